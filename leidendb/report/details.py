"""What a click on a band shows: the community's life, its lineage and its best-connected members."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from leidendb.progress import progress
from leidendb.report.bands import Bands
from leidendb.store.catalog import Database

MEMBERS = 8
LINKS = 20
ROWS_TO_READ = 200_000_000  # of the log, over all the graphs that are rebuilt to rank members
_NEAR_PEAK = 0.75

_LIVES = "SELECT community, born, died, size, peak_size FROM communities SEMI JOIN bands USING (community)"
_LINKS = """
    WITH link AS (
        SELECT unnest([community, other]) AS band, version, event, community, other,
               greatest(size_before, size_after) AS nodes
        FROM events WHERE event IN ('split', 'merge')
    )
    SELECT band, count(*) OVER (PARTITION BY band), version, event, link.community, other
    FROM link SEMI JOIN bands ON bands.community = band
    QUALIFY row_number() OVER (
        PARTITION BY band ORDER BY link.community = band DESC, nodes DESC, version, link.community
    ) <= ?
    ORDER BY version, link.community
"""
_MEMBERS = """
    WITH member AS MATERIALIZED (
        FROM membership_at_version($version) WHERE list_contains($communities, community)
    ), tie AS (
        SELECT unnest([src, dst]) AS node, weight
        FROM graph_at((SELECT as_of FROM versions WHERE version = $version))
        JOIN member one ON one.node = src JOIN member other ON other.node = dst
        WHERE one.community = other.community AND src <> dst
    )
    SELECT community, node, coalesce(fsum(weight), 0) AS inside
    FROM member LEFT JOIN tie USING (node) GROUP BY community, node
    QUALIFY row_number() OVER (PARTITION BY community ORDER BY inside DESC, node) <= $most
    ORDER BY community, inside DESC, node
"""


def describe_bands(
    database: Database, bands: Bands, versions: np.ndarray, rows_per_graph: int
) -> dict[int, dict[str, Any]]:
    details: dict[int, dict[str, Any]] = {
        community: {"born": born, "died": died, "size": size, "peak": peak, "links": [], "members": []}
        for community, born, died, size, peak in database.execute(_LIVES).fetchall()
    }
    for band, count, *link in database.execute(_LINKS, [LINKS]).fetchall():
        details[band]["links"].append(link)
        details[band]["linkCount"] = count

    visits = list(_visits(bands.sizes, max(3, ROWS_TO_READ // max(1, rows_per_graph))))
    with progress("Ranking members", "versions", len(visits)) as count_done:
        for column, rows in visits:
            version, communities = int(versions[column]), bands.communities[rows].tolist()
            asked = {"version": version, "communities": communities, "most": MEMBERS}
            for community, *member in database.execute(_MEMBERS, asked).fetchall():
                details[community]["members"].append(member)
                details[community]["membersVersion"] = version
            count_done(1)
    return details


def _visits(sizes: np.ndarray, most: int) -> Iterator[tuple[int, np.ndarray]]:
    """A few columns that between them show the bands near their peaks, each with the rows to rank there."""
    near_peak = sizes * (sizes >= _NEAR_PEAK * sizes.max(axis=1, keepdims=True))
    columns: list[int] = []
    while near_peak.any() and len(columns) < most:
        columns.append(int(near_peak.sum(axis=0).argmax()))
        near_peak[near_peak[:, columns[-1]] > 0] = 0
    for index, column in enumerate(columns):
        rows = np.flatnonzero((sizes[:, columns].argmax(axis=1) == index) & (sizes[:, column] > 0))
        if len(rows):
            yield column, rows
