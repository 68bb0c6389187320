"""What people do without leidendb: igraph's Leiden afresh for each version, tracked by dynamic-multiplex."""

from __future__ import annotations

import random
from collections.abc import Iterable, Sequence

import duckdb
import igraph
import numpy as np
import pyarrow as pa

import leidendb
from benchmarks.stories import DAYS, WINDOW, Story
from leidendb.settings import window_steps

# dynamic-multiplex gives lasting ids and no events, so those follow by the rule of a store's own.
_EVENTS = """
CREATE TABLE membership AS
SELECT node, community, version AS valid_from, version + 1 AS valid_to FROM snapshots;
CREATE TABLE current_membership AS SELECT node, community FROM snapshots WHERE version = {days};
CREATE TABLE sizes AS SELECT version, community, count(*) AS size FROM snapshots GROUP BY ALL HAVING size >= 3;
CREATE TABLE events AS
WITH shared AS (
    SELECT here.version, here.community, there.version - here.version AS direction, count(*) AS nodes
    FROM snapshots here JOIN snapshots there ON here.node = there.node AND abs(here.version - there.version) = 1
    SEMI JOIN sizes ON sizes.version = there.version AND sizes.community = there.community
    GROUP BY here.version, here.community, there.version, there.community
), edge AS (
    FROM sizes, (VALUES (-1), (1)) AS _(direction)
    WHERE version + direction BETWEEN 1 AND {days}
      AND (version + direction, community) NOT IN (SELECT (version, community) FROM sizes)
), judged AS (
    SELECT version, community, direction, coalesce(bool_or(2 * nodes >= size), false) AS related
    FROM edge LEFT JOIN shared USING (version, community, direction) GROUP BY ALL
)
SELECT version + greatest(direction, 0) AS version, community,
       if(direction < 0, if(related, 'split', 'birth'), if(related, 'merge', 'death')) AS event
FROM judged
"""


def fresh_run(src: np.ndarray, dst: np.ndarray, weight: np.ndarray) -> tuple[dict[int, int], float]:
    """Each node's community, and the modularity."""
    nodes, ends = np.unique(np.r_[src, dst], return_inverse=True)
    graph = igraph.Graph(len(nodes), ends.reshape(2, -1).T)
    # igraph's own node weights leave self-loops out, which would make it optimise something else.
    degree = graph.strength(weights=weight)
    found = graph.community_leiden("CPM", weight, 1 / sum(degree), node_weights=degree).membership
    return dict(zip(nodes.tolist(), found, strict=True)), graph.modularity(found, weight)


def follow(story: Story, method: str) -> duckdb.DuckDBPyConnection:
    """A database with the relations that `stories.score` reads."""
    src, dst, ts = (column.to_numpy() for column in story.rows.columns)
    age = (ts - ts[0]).astype("timedelta64[D]").astype(int)
    windows = ((day - WINDOW < age) & (age <= day) for day in range(DAYS))
    return _tracked(((src[rows], dst[rows], np.ones(rows.sum())) for rows in windows), method)


def beside(store: leidendb.Store, method: str = "hungarian") -> duckdb.DuckDBPyConnection:
    """The same under a store's own step and window, which does not stretch. All that it finds counts as confirmed."""
    length = window_steps(store.settings)
    versions = store.sql("SELECT version, as_of FROM versions ORDER BY version").to_arrow_table()
    query = "SELECT src::INT, dst::INT, weight, epoch_us(ts) FROM edges ORDER BY ts, 1, 2"
    *columns, times = store.sql(query).fetchnumpy().values()
    ends = times.searchsorted(versions["as_of"].cast(pa.int64()).to_numpy())
    starts = np.r_[np.zeros(length, int), ends]
    windows = ([column[start:end] for column in columns] for start, end in zip(starts, ends, strict=False))
    database = _tracked(windows, method)
    database.register("versions", versions)
    return database.execute(
        """CREATE VIEW confirmed_events AS FROM events;
        CREATE VIEW communities AS SELECT community, min(version) AS established FROM sizes GROUP BY community"""
    )


def _tracked(windows: Iterable[Sequence[np.ndarray]], method: str) -> duckdb.DuckDBPyConnection:
    from dynamic_multiplex import fit_multilayer_from_partitions

    random.seed(0)
    partitions = [fresh_run(*window)[0] if len(window[0]) else None for window in windows]
    # The library takes no empty graph, so it matches across a pause.
    versions = [version for version, found in enumerate(partitions, 1) if found]
    fit = fit_multilayer_from_partitions([*filter(None, partitions)], method)
    snapshots = {
        "version": np.repeat(versions, [len(nodes) for nodes in fit["nodes"]]),
        "node": np.concatenate(fit["nodes"]),
        "community": np.concatenate(fit["meta_communities"]),
    }
    database = duckdb.connect()
    database.register("snapshots", pa.table(snapshots))
    return database.execute(_EVENTS.format(days=len(partitions)))
