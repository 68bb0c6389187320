"""Builds real stores from daily snapshots, and reads their history back."""

from datetime import UTC, datetime, timedelta
from itertools import combinations

import numpy as np
import pyarrow as pa

import leidendb

FIRST_DAY = datetime(2024, 1, 1, tzinfo=UTC)


def cliques(*groups):
    return [edge for group in groups for edge in combinations(group, 2)]


def linked(*groups):
    """Cliques in a ring, so that Leiden has to tell them apart and not mere connectivity."""
    return cliques(*groups) + [(groups[index - 1][-1], group[0]) for index, group in enumerate(groups)]


def store_of(path, snapshots, **settings):
    """Version n of the open store is the nth list of edges: pairs, or pairs with weights."""
    edges = np.concatenate(snapshots)
    days = np.arange(len(snapshots)).repeat([len(snapshot) for snapshot in snapshots])
    times = pa.array([FIRST_DAY + timedelta(day) for day in range(len(snapshots))]).take(days)
    columns = dict(zip(("src", "dst", "weight"), edges.T, strict=False))
    store = leidendb.create(path, step="1d", **settings)
    store.ingest(pa.table({**columns, "ts": times}), snapshot=True)
    return store


def query(store, sql, *parameters):
    return store.sql(sql, list(parameters)).fetchall()


def later_events(store):
    """All but the births of version 1."""
    columns = "version, event::VARCHAR, community, other, size_before, size_after"
    return query(store, f"SELECT {columns} FROM events WHERE version > 1 ORDER BY ALL")


def communities_in(store, version):
    sql = "SELECT community, list(node::INTEGER) FROM membership_at_version(?) GROUP BY ALL"
    return {community: set(nodes) for community, nodes in query(store, sql, version)}
