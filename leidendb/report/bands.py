"""Chooses the communities that get a band of their own, and counts the nodes that move between bands."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from leidendb.store.catalog import Database

_TURNOVER = 4  # bands in all, for each that is allowed at one time
MAX_MOVES = 20_000
POOL = 0  # stands for every community without a band; real ids count from 1
_SLIVER = 0.3  # of an even share of the fullest column: thinner bands are clutter, once there are many

_CANDIDATES = """
    WITH cell AS NOT MATERIALIZED (
        SELECT community, size, unnest(range(since, until)) AS place FROM in_columns('community_stats')
    ), leading_somewhere AS (
        SELECT community FROM cell WHERE size >= $min_size
        QUALIFY row_number() OVER (PARTITION BY place ORDER BY size DESC, community) <= $at_once
    )
    SELECT community, place, size FROM cell
    WHERE community IN (FROM leading_somewhere UNION ALL SELECT unnest($named::BIGINT[]))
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
    communities: np.ndarray
    sizes: np.ndarray  # shape (communities, columns)
    moves: np.ndarray  # rows of: the column of arrival, from, to, nodes; largest first


def choose_bands(database: Database, columns: int, at_once: int, min_size: int, named: list[int]) -> Bands:
    """Also registers the chosen communities as the relation `bands`."""
    cells = database.execute(
        _CANDIDATES, {"min_size": min_size, "at_once": at_once, "named": named}
    ).fetchnumpy()
    communities, rows = np.unique(cells["community"], return_inverse=True)
    sizes = np.zeros((len(communities), columns), np.int64)
    sizes[rows, cells["place"]] = cells["size"]
    chosen = _largest(sizes, at_once, np.isin(communities, named))

    database.register("bands", pa.table({"community": pa.array(communities[chosen], pa.int64())}))
    moves = database.execute(_MOVES, {"pool": POOL, "most": MAX_MOVES}).fetchnumpy()
    return Bands(communities[chosen], sizes[chosen], np.column_stack([*moves.values()]))


def _largest(sizes: np.ndarray, at_once: int, is_named: np.ndarray) -> list[int]:
    """Rows by the area of their bands, after the named ones and the largest of the end, which readers look for."""
    is_first = np.zeros(len(sizes), bool)
    is_first[np.argsort(-sizes[:, -1], kind="stable")[: at_once // 4]] = True
    thinnest = _SLIVER * sizes.sum(axis=0).max() / at_once
    chosen: list[int] = []
    crowd = np.zeros(sizes.shape[1], np.int64)
    for row in np.lexsort((-sizes.sum(axis=1), ~is_first | (sizes[:, -1] == 0), ~is_named)):
        alive = sizes[row] > 0
        is_worthy = len(chosen) < at_once * (_TURNOVER if sizes[row].max() >= thinnest else 1)
        fills_a_hole = crowd[alive].min() == 0
        if (is_worthy or is_named[row] or fills_a_hole) and crowd[alive].max() < at_once:
            chosen.append(row)
            crowd += alive
    return chosen
