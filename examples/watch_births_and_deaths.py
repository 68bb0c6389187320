"""Follows the change feed while rows arrive, and takes back what a late row rewrites."""

import tempfile
from itertools import combinations

import pyarrow as pa

import leidendb

DELIVERIES = [
    ("2024-03-01", "ann bob cy"),
    ("2024-03-02", "xia yan zed"),
    ("2024-03-04", "xia yan zed"),
    ("2024-03-02", "ann bob cy"),  # late: they lasted a day longer than it seemed
    ("2024-03-06", "xia yan zed"),
]


def announce(store, version, commit_id):
    """Prints what is new after that position, and returns the next. A real job would save it between runs."""
    feed = store.events(version, ["birth", "death"], since_commit=commit_id)
    if feed.rewritten_from:
        print(f"Correction: forget what was said from version {feed.rewritten_from} on.")
        return announce(store, feed.rewritten_from - 1, feed.commit_id)
    for number, event, community in feed.events.select("version, event, community").fetchall():
        print(f"Version {number}: {event} of community {community}")
    return feed.version, feed.commit_id


with tempfile.TemporaryDirectory() as folder, leidendb.create(folder, step="1d", window="2d") as store:
    position = (0, 0)
    for day, group in DELIVERIES:
        pairs = combinations(group.split(), 2)
        store.ingest(pa.Table.from_pylist([{"src": one, "dst": other, "time": day} for one, other in pairs]))
        position = announce(store, *position)
