"""What `explain` says about the things that tie a projected community together."""

from __future__ import annotations

from leidendb.results import counted
from leidendb.settings import Settings, node_and_thing
from leidendb.store.catalog import Database

_LISTED = 8
# Strength takes each pair of a thing for evidence of its own. Chance seldom gives one pair two things.
_QUERY = """
WITH tie AS MATERIALIZED (
    SELECT DISTINCT {} AS node, {} AS thing FROM community_edges(?, ?) WHERE side = 'inside'
), twice AS (
    SELECT one.node FROM tie one JOIN tie other USING (thing)
    WHERE one.node <> other.node GROUP BY one.node, other.node HAVING count(*) > 1
)
SELECT thing, count(*) AS members, count(*) OVER (), (SELECT count(DISTINCT node) FROM twice)
FROM tie GROUP BY thing ORDER BY members DESC, thing LIMIT ?
"""


def described(database: Database, settings: Settings, community: int, version: int) -> str:
    if not settings.project:
        return ""
    query = _QUERY.format(*node_and_thing(settings))
    if not (rows := database.execute(query, [community, version, _LISTED]).fetchall()):
        return ""
    things, repeating = rows[0][2:]
    named = ", ".join(f"{thing} ({counted(members, 'member')})" for thing, members, *_ in rows)
    more = f" and {things - len(rows):,} more" * (things > len(rows))
    if repeating:
        return f"{named}{more}. {repeating:,} members share two things or more with the same other member."
    return (
        f"{named}{more}. No two members share a second thing. Where things are commonly shared, chance makes such "
        "groups too, and strength does not allow for that."
    )
