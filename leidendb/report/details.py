"""What a click on a band shows: the community's life and lineage, its core and their ties, and its parts."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from leidendb.progress import progress
from leidendb.store.catalog import Database
from leidendb.store.records import community_records

MEMBERS = 24
TIES = 120
LISTED = 12  # of those who joined or left, and of the parts
LINKS = 20
ROWS_TO_READ = 200_000_000  # of the log, over all the graphs that are rebuilt to rank members
_TYPICAL = 1.34  # a size within this factor of its median shows a community as it mostly was

_LIVES = """
    SELECT community, born, died, size, peak_size AS peak, established
    FROM communities SEMI JOIN bands USING (community)
"""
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
# One pass over a version's graph serves all the communities that are shown in it. The ranks are those of `members`.
_CORES = """
    WITH member AS MATERIALIZED (
        FROM membership_at_version($version) WHERE list_contains($communities, community)
    ), edge AS MATERIALIZED (
        SELECT src, dst, weight, one.community AS home, one.community = other.community AS is_inner
        FROM graph_at((SELECT as_of FROM versions WHERE version = $version))
        LEFT JOIN member one ON one.node = src LEFT JOIN member other ON other.node = dst
        WHERE src <> dst AND coalesce(one.community, other.community) IS NOT NULL
    ), weighed AS (
        SELECT community, node, coalesce(fsum(weight) FILTER (is_inner), 0) AS inside, fsum(weight) AS whole
        FROM member LEFT JOIN (SELECT unnest([src, dst]) AS node, weight, is_inner FROM edge) USING (node)
        GROUP BY community, node
    ), core AS MATERIALIZED (
        SELECT *, row_number() OVER (PARTITION BY community ORDER BY inside DESC, whole, node) - 1 AS place
        FROM weighed QUALIFY place < $members
    ), tie AS (
        SELECT home AS community, one.place AS one, other.place AS other, weight,
               count(*) OVER (PARTITION BY home) AS total
        FROM edge JOIN core one ON one.node = src JOIN core other ON other.node = dst WHERE is_inner
        QUALIFY row_number() OVER (PARTITION BY home ORDER BY weight DESC, one.place, other.place) <= $ties
    )
    SELECT community, members, coalesce(ties, []) AS ties, coalesce(tieCount, 0) AS tieCount, strength,
           size AS sizeThen, $version AS membersVersion
    FROM (
        SELECT community, list((node, inside, coalesce(inside / whole, 0), value, shade) ORDER BY place) AS members
        FROM core LEFT JOIN attribute USING (node) LEFT JOIN shades USING (node) GROUP BY community
    )
    LEFT JOIN (
        SELECT community, list((one, other, weight) ORDER BY one, other) AS ties, max(total) AS tieCount
        FROM tie GROUP BY community
    ) USING (community)
    JOIN communities_at((SELECT as_of FROM versions WHERE version = $version)) USING (community)
"""
_CHANGES = """
    WITH asked AS (SELECT unnest($communities) AS community, unnest($early) AS early, unnest($late) AS late), moved AS (
        SELECT community, node, bool_or(valid_from <= early AND coalesce(valid_to > early, true)) AS was,
               bool_or(valid_from <= late AND coalesce(valid_to > late, true)) AS stays
        FROM membership JOIN asked USING (community) GROUP BY community, node HAVING was <> stays
    )
    SELECT community, stays, count(*), min(node, $most),
           coalesce(list(node) FILTER (node IN (SELECT unnest($core))), [])
    FROM moved GROUP BY community, stays
"""

Details = dict[int, dict[str, Any]]


def describe_bands(
    database: Database,
    sizes: dict[int, np.ndarray],
    versions: np.ndarray,
    favoured: list[int],
    rows_per_graph: int,
    has_levels: bool,
) -> Details:
    """`sizes` are those of the relation `bands`, in the columns. The `favoured` are ranked if any are."""
    details: Details = {community: {"links": [], "members": []} for community in sizes}
    _add_columns(details, database.execute(_LIVES))
    for band, count, *link in database.execute(_LINKS, [LINKS]).fetchall():
        details[band]["links"].append(link)
        details[band]["linkCount"] = count

    communities = np.array([*sizes], np.int64)
    grid = np.array([*sizes.values()]).reshape(len(sizes), len(versions))
    visits = list(
        _visits(grid, np.isin(communities, favoured), max(3, ROWS_TO_READ // max(1, rows_per_graph)))
    )
    with progress("Ranking members", "versions", len(visits)) as count_done:
        for column, rows in visits:
            asked = {"version": int(versions[column]), "communities": communities[rows].tolist()}
            _add_columns(details, database.execute(_CORES, asked | {"members": MEMBERS, "ties": TIES}))
            if has_levels:
                _add_parts(database, details, asked)
            count_done(1)
    _add_changes(database, details)
    return details


def _add_columns(details: Details, result: Database) -> None:
    names = [name for name, *_ in result.description[1:]]
    for community, *values in result.fetchall():
        details[community].update(zip(names, values, strict=True))


def _add_parts(database: Database, details: Details, asked: dict[str, Any]) -> None:
    """Each as its id, its size and the places of the core members in it."""
    places = {
        member[0]: place for id in asked["communities"] for place, member in enumerate(details[id]["members"])
    }
    parts = community_records.parts(database, asked["communities"], asked["version"], [*places])
    for parent, part, size, nodes in parts:
        detail = details[parent]
        detail["partCount"] = detail.get("partCount", 0) + 1
        if nodes or detail["partCount"] <= LISTED:
            detail.setdefault("parts", []).append([part, size, sorted(places[node] for node in nodes)])


def _add_changes(database: Database, details: Details) -> None:
    """Who joined and left by the version that is shown: since it was established, or else since it began."""
    compared = {}
    for community, detail in details.items():
        starts = (start for start in (detail["established"], detail["born"]) if start)
        if since := next((start for start in starts if start < detail.get("membersVersion", 0)), None):
            compared[community] = detail
            detail.update(since=since, joined=[0, []], left=[0, []])
    if compared:
        early, late = ([detail[key] for detail in compared.values()] for key in ("since", "membersVersion"))
        asked = {"communities": [*compared], "early": early, "late": late, "most": LISTED}
        asked["core"] = [member[0] for detail in compared.values() for member in detail["members"]]
        for community, stays, count, listed, core in database.execute(_CHANGES, asked).fetchall():
            detail = details[community]
            detail["joined" if stays else "left"] = [count, listed]
            if stays:
                detail["members"] = [(*member, member[0] in core) for member in detail["members"]]


def _visits(sizes: np.ndarray, is_favoured: np.ndarray, most: int) -> Iterator[tuple[int, np.ndarray]]:
    """A few late columns that between them show each band as it mostly was, or as it is, with their rows."""
    medians = np.array([np.sort(row[row > 0])[np.count_nonzero(row) // 2] for row in sizes]).reshape(-1, 1)
    typical = (sizes * _TYPICAL >= medians) & (sizes <= _TYPICAL * medians)
    is_current = sizes[:, -1] * _TYPICAL >= medians[:, 0]
    typical[is_current] = np.arange(sizes.shape[1]) == sizes.shape[1] - 1
    wanted = typical * np.where(is_favoured, len(sizes), 1)[:, None]
    columns: list[int] = []
    while wanted.any() and len(columns) < most:
        columns.append(sizes.shape[1] - 1 - int(wanted.sum(axis=0)[::-1].argmax()))
        wanted[typical[:, columns[-1]]] = 0
    for index, column in enumerate(columns):
        best = np.where(typical, sizes.max() + 1, sizes)[:, columns].argmax(axis=1)
        if len(rows := np.flatnonzero((best == index) & (sizes[:, column] > 0))):
            yield column, rows
