"""What a confirmed event alone leaves out: where the members went, and what came before a start.

`explain`, the report and `analyze` all take their words from here.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from leidendb.results import counted
from leidendb.settings import Settings, window_steps
from leidendb.store.catalog import Database
from leidendb.store.records import community_records

Words = list[str | int]  # a number stands for a community, which each reader names in its own way
_NAMED = 4  # destinations in one sentence

# The plain start, from which it has had `min_size` members, that comes last before each confirmed one.
_PLAIN_STARTS = """
SELECT community, max(plain.version)
FROM confirmed_events told JOIN events plain USING (community)
WHERE list_contains($ids, community) AND told.event = 'birth' AND plain.event IN ('birth', 'split')
GROUP BY community, told.version HAVING max(plain.version) < told.version - $lingering
"""


def endings(database: Database, communities: Sequence[int]) -> dict[tuple[int, int], Words]:
    """A sentence for each confirmed end of these, by community and the version that confirmed it."""
    found = community_records.destinations(database, communities)
    return {key: _ending(key[0], places) for key, places in found.items()}


def loose_since(database: Database, settings: Settings, communities: Sequence[int]) -> dict[int, int]:
    """For those that existed, unproven, for over a window before their confirmed birth: from which version."""
    asked = {"ids": [*communities], "lingering": max(settings.settle, window_steps(settings))}
    return dict(database.execute(_PLAIN_STARTS, asked).fetchall()) if communities else {}


def spelled(words: Words, name: Callable[[int], str] = "community {}".format) -> str:
    return "".join(word if isinstance(word, str) else name(word) for word in words)


def _ending(community: int, places: Sequence[tuple[int | None, int]]) -> Words:
    counts = dict(places)
    members, remained, gone = sum(counts.values()), counts.pop(community, 0), counts.pop(None, 0)
    hosts = [(host, count) for host, count in counts.items() if host]
    rest = hosts[_NAMED:] if len(hosts) > _NAMED + 1 else []
    clauses: list[Words] = [
        [f"{count:,} {'' if place else 'went '}to ", host]
        for place, (host, count) in enumerate(hosts[: len(hosts) - len(rest)])
    ]
    if rest:
        clauses.append([f"{sum(count for _, count in rest):,} to {len(rest):,} other communities"])
    for count, deed in ((remained, "stayed behind"), (gone, "left the graph")):
        if count:
            clauses.append([f"{count:,} {deed}"])
    words: Words = [f"Of its {counted(members, 'member')}, "]
    for place, clause in enumerate(clauses):
        words += [*([" and " if place == len(clauses) - 1 else ", "] if place else []), *clause]
    return [*words, "."]
