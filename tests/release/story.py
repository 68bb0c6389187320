"""A stream that each release writes the first half of into a store, and that later releases go on with.

It must stay as it is. It uses public names only, so it runs on any release.
"""

import dataclasses
import json
import random
from datetime import UTC, datetime, timedelta
from itertools import combinations

import pyarrow as pa

import leidendb

_SETTINGS = {"window": "4d", "recall": "12d", "max_size": 14}
_WRITTEN_DAYS, _DAYS, _LATE_DAY = 18, 34, 9
# Each group's nodes, and the days on which they meet.
_GROUPS = [
    (range(12), range(_DAYS)),
    (range(12, 32), [*range(6), *range(22, _DAYS)]),  # splits into the next two, which merge again
    (range(12, 22), range(6, 22)),
    (range(22, 32), range(6, 22)),
    (range(32, 44), [*range(4), *range(11, 14), *range(22, 26)]),  # pauses, once across the upgrade
    (range(44, 56), range(16, _DAYS)),  # is not yet confirmed when the store is written
]
# All these pairs are linked. From day 20 on they are two groups, which only the weights can tell.
_DENSE = range(56, 72)
_QUERIES = {
    "membership": "FROM membership",
    "events": "FROM events",
    "flows": "FROM flows",
    "community_stats": "FROM community_stats",
    "communities": "FROM communities",
    "versions": "FROM versions",
    "confirmed_events": "FROM confirmed_events",
    "communities_at": "SELECT version, found.* FROM versions, communities_at(as_of) found",
    "tree_at": "SELECT version, found.* FROM versions, tree_at(as_of) found",
    "current_hierarchy": "FROM current_hierarchy",
}
_OF_FORMAT_1 = list(_QUERIES)[:6]


def write(path):
    known = {field.name for field in dataclasses.fields(leidendb.Settings)}
    store = leidendb.create(path, threads=1, **{name: _SETTINGS[name] for name in known & set(_SETTINGS)})
    store.ingest(_table(row for row in _rows() if row[0] < _WRITTEN_DAYS))
    return store


def go_on(store):
    """Yields the name of each stage, once the store has reached it."""
    store.migrate()
    yield "migrated"
    store.ingest(_table(row for row in _rows() if row[0] >= _WRITTEN_DAYS))
    yield "more rows"
    store.ingest(_table([(_LATE_DAY, 0, 12, 60.0)]))
    yield "a late row"


def answers(store, recorded=None):
    """Each relation's columns and rows as JSON values; with `recorded`, only the columns that it has."""
    if recorded is None:
        names = _OF_FORMAT_1 if store.status().format_version == 1 else _QUERIES
        recorded = {name: {"columns": store.sql(_QUERIES[name]).columns} for name in names}
    found = {}
    for name, then in recorded.items():
        listed = ", ".join(f'"{column}"' for column in then["columns"])
        rows = store.sql(f"SELECT {listed} FROM ({_QUERIES[name]}) ORDER BY ALL").fetchall()
        found[name] = {"columns": then["columns"], "rows": rows}
    # The last bits of a logarithm depend on the platform.
    return json.loads(json.dumps(found, default=str), parse_float=lambda text: round(float(text), 6))


def _rows():
    chance = random.Random(0).random  # the one method whose results Python promises to keep
    for day in range(_DAYS):
        for nodes, days in _GROUPS:
            pairs = combinations(nodes if day in days else (), 2)
            yield from ((day, *pair, 1.0 + int(chance() * 3)) for pair in pairs if chance() < 0.3)
        for one, other in combinations(_DENSE if day % 4 == 0 else (), 2):
            yield day, one, other, 8.0 if day >= 20 and one % 2 == other % 2 else 1.0
        yield day, int(chance() * 12), 12 + int(chance() * 20), 1.0


def _table(rows):
    start = datetime(2024, 1, 1, 12, tzinfo=UTC)
    return pa.Table.from_pylist(
        [
            {"time": start + timedelta(days=day), "src": f"n{src}", "dst": f"n{dst}", "weight": weight}
            for day, src, dst, weight in rows
        ]
    )
