"""What explanations, reports and exports need to know of communities, beyond the public relations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from leidendb.store.catalog import Database

_LIFE = """
SELECT version, size, _leidendb.strength(size, inner_pairs, pair_ends, measured_strength, nodes, pairs),
       2 * internal_weight / volume
FROM (FROM _leidendb.stats WHERE community = $id)
JOIN _leidendb.versions ON version >= valid_from AND version < coalesce(valid_to, 2147483647)
WHERE version <= $version ORDER BY version
"""
_PLACES = """
SELECT valid_from, least(valid_to - 1, $version), level, parent, size FROM _leidendb.tree
WHERE community = $id AND valid_from <= $version ORDER BY valid_from
"""
_AT_THE_SAME_LEVEL = """(
    SELECT node, arg_max(community, level) AS community FROM _leidendb.hierarchy_in($then)
    WHERE level <= (SELECT level FROM _leidendb.stored_tree_in($held) WHERE community = $id) GROUP BY node
)"""
_PARTS = """
SELECT parent, part.community, size, coalesce(list(node) FILTER (list_contains($nodes, node)), [])
FROM _leidendb.stored_tree_in($version) part
JOIN _leidendb.hierarchy_in($version) member ON member.community = part.community
WHERE list_contains($parents, parent) GROUP BY parent, part.community, size ORDER BY parent, size DESC, part.community
"""


class Standing(NamedTuple):
    version: int
    size: int
    strength: float
    inward: float  # the share of its edges' weight that stays inside


class Place(NamedTuple):
    """Where a community was in the tree of levels, from its first version there to its last."""

    first: int
    last: int
    level: int
    parent: int | None
    size: int


class Part(NamedTuple):
    parent: int
    community: int
    size: int
    nodes: list[str]  # its members among those asked for


def life(database: Database, community: int, version: int) -> list[Standing]:
    """Each version up to this one in which it had members at level 0."""
    return [Standing(*row) for row in _rows(database, _LIFE, id=community, version=version)]


def places(database: Database, community: int, version: int) -> list[Place]:
    return [Place(*row) for row in _rows(database, _PLACES, id=community, version=version)]


def parts(database: Database, parents: Sequence[int], version: int, nodes: Sequence[str] = ()) -> list[Part]:
    """Each parent's, the largest first."""
    return [Part(*row) for row in _rows(database, _PARTS, parents=parents, version=version, nodes=[*nodes])]


def first_version(database: Database, community: int) -> int | None:
    query = """SELECT min(valid_from) FROM (SELECT community, valid_from FROM _leidendb.stats_files
        UNION ALL SELECT community, valid_from FROM _leidendb.tree_files) WHERE community = $id"""
    return _rows(database, query, id=community)[0][0]


def whereabouts(
    database: Database, community: int, held: int, then: int, is_part: bool
) -> list[tuple[int | None, int]]:
    """The communities in version `then` of its members in version `held`, with their counts, the largest first."""
    there = _AT_THE_SAME_LEVEL if is_part else "membership_at_version($then)"
    query = f"""SELECT community, count(*) FROM _leidendb.members_of($id, $held) LEFT JOIN {there} USING (node)
        GROUP BY ALL ORDER BY 2 DESC, 1"""
    return _rows(database, query, id=community, held=held, then=then)


def destinations(
    database: Database, communities: Sequence[int]
) -> dict[tuple[int, int], list[tuple[int | None, int]]]:
    """The rows of the macro `destinations` for every confirmed end, by community and confirming version."""
    query = "FROM _leidendb.scattering($ids) ORDER BY nodes DESC, to_community"
    found: dict[tuple[int, int], list[tuple[int | None, int]]] = {}
    for community, version, host, nodes in _rows(database, query, ids=[*communities]) if communities else ():
        found.setdefault((community, version), []).append((host, nodes))
    return found


def members_only_in(database: Database, community: int, present: int, absent: int) -> list[str]:
    query = """SELECT node FROM _leidendb.members_of($id, $present)
        ANTI JOIN _leidendb.members_of($id, $absent) USING (node) ORDER BY node"""
    return [node for (node,) in _rows(database, query, id=community, present=present, absent=absent)]


def _rows(database: Database, query: str, **parameters: object) -> list[Any]:
    return database.execute(query, parameters).fetchall()
