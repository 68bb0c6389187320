"""Chooses the communities that get a band of their own, and counts the nodes that move between bands."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from leidendb.store.catalog import Database

MAX_BANDS = 400
MAX_MOVES = 20_000
POOL = 0  # stands for every community without a band; real ids count from 1
_SLIVER = 1 / 50  # of the largest community: thinner bands would be clutter

_CANDIDATES = """
    WITH cell AS NOT MATERIALIZED (
        SELECT community, size, unnest(range(since, until)) AS place FROM in_columns('community_stats')
    ), leading_somewhere AS (
        SELECT community FROM cell WHERE size >= $min_size
        QUALIFY row_number() OVER (PARTITION BY place ORDER BY size DESC, community) <= $at_once
    )
    SELECT community, place, size FROM cell SEMI JOIN leading_somewhere USING (community)
"""
# From memberships, not from `flows`: the flows of skipped versions do not add up to who went where.
_MOVES = """
    WITH stay AS MATERIALIZED (
        SELECT node, since, until, coalesce(bands.community, $pool) AS band
        FROM in_columns('membership') spans LEFT JOIN bands ON bands.community = spans.community
        WHERE node IN (SELECT node FROM membership SEMI JOIN bands USING (community))
    )
    SELECT later.since AS place, earlier.band AS source, later.band AS target, count(*) AS nodes
    FROM stay earlier JOIN stay later ON earlier.node = later.node AND earlier.until = later.since
    WHERE earlier.band <> later.band
    GROUP BY ALL ORDER BY nodes DESC, place, source, target LIMIT $most
"""


class Bands(NamedTuple):
    communities: np.ndarray  # largest first
    sizes: np.ndarray  # shape (communities, columns)
    moves: np.ndarray  # rows of: the column of arrival, from, to, nodes; largest first


def choose_bands(database: Database, columns: int, at_once: int, min_size: int) -> Bands:
    """Takes communities by peak size while no column has more than `at_once`. Registers them as `bands`."""
    cells = database.execute(_CANDIDATES, {"min_size": min_size, "at_once": at_once}).fetchnumpy()
    communities, rows = np.unique(cells["community"], return_inverse=True)
    sizes = np.zeros((len(communities), columns), np.int64)
    sizes[rows, cells["place"]] = cells["size"]
    peaks = sizes.max(axis=1)
    # Judged against its own time, so that the small beginnings of a large graph keep their bands.
    visible = (sizes >= np.maximum(1, _SLIVER * sizes.max(axis=0, initial=0))).any(axis=1)

    chosen: list[int] = []
    crowd = np.zeros(columns, np.int64)
    for row in np.argsort(-peaks, kind="stable"):
        alive = sizes[row] > 0
        if visible[row] and len(chosen) < MAX_BANDS and crowd[alive].max() < at_once:
            chosen.append(row)
            crowd += alive

    database.register("bands", pa.table({"community": pa.array(communities[chosen], pa.int64())}))
    moves = database.execute(_MOVES, {"pool": POOL, "most": MAX_MOVES}).fetchnumpy()
    return Bands(communities[chosen], sizes[chosen], np.column_stack([*moves.values()]))
