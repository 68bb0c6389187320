"""Stands in for the engine, and gives the communities that the store already has. Its labels are their ids."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from leidendb.engine.core import Change
from leidendb.engine.graph.adjacency import Adjacency
from leidendb.errors import StoreError
from leidendb.sql.quoting import literal
from leidendb.store.catalog import Database
from leidendb.timeline.loader import Arrays
from leidendb.tracking import EVENTS
from leidendb.tracking.arrays import JournaledArray

_ROWS_AT_A_TIME = 2_000_000
_FIGURES = np.dtype(
    [("size", int), ("internal_weight", float), ("volume", float), ("pairs", int), ("ends", int)]
)
_SPAN = "BETWEEN $low AND $high"
_QUERIES = {
    "moves": f"""SELECT version, vertex, max(community) AS community FROM (
            SELECT valid_from AS version, vertex, community FROM _leidendb.membership WHERE valid_from {_SPAN}
            UNION ALL SELECT valid_to, vertex, 0 FROM _leidendb.membership WHERE valid_to {_SPAN}
        ) GROUP BY ALL ORDER BY version, vertex""",
    "stats": f"""SELECT valid_from AS version, community, size, internal_weight, volume
        FROM _leidendb.stats WHERE valid_from {_SPAN} ORDER BY version, community""",
    "events": f"""SELECT version, list_position([{", ".join(map(literal, EVENTS))}], event) - 1 AS event, community,
            coalesce(other, 0) AS other, size_before, size_after
        FROM _leidendb.events_files WHERE version {_SPAN} ORDER BY ALL""",
    "versions": f"""SELECT version, nodes, edges, communities, coalesce(modularity, 0) AS modularity
        FROM _leidendb.versions WHERE version {_SPAN} ORDER BY version""",
}


def stored_names(database: Database, first_vertex: int, version: int) -> pa.Array:
    """The nodes up to that version, by vertex. The log cannot tell: a token sorts otherwise than its name did."""
    query = "SELECT DISTINCT vertex, node FROM _leidendb.membership WHERE vertex >= ? AND valid_from <= ? ORDER BY 1"
    nodes = database.sql(query, params=[first_vertex, version]).to_arrow_table()["node"]
    return nodes.cast(pa.large_string()).combine_chunks()


class StoredHistory:
    def __init__(self, database: Database, last: int) -> None:
        self.graph = Adjacency.empty()
        self.community = JournaledArray(np.int32)  # by vertex
        self.events: Arrays = {}  # of the present version
        self.num_live_vertices = self.num_edges = self.num_communities = self.num_pairs = 0
        self.modularity = 0.0
        self._figures = JournaledArray(_FIGURES)  # by id
        self._versions = _changed_versions(database, last)
        self.expected = 0  # the version that `assign` is about to be given

    def assign(self, src: NDArray, dst: NDArray, weight: NDArray, num_vertices: int) -> Change:
        version, rows = next(self._versions, (0, {}))
        if version != self.expected:
            raise StoreError(
                f"The stored history does not fit the log in version {self.expected}. Run `leidendb check`; "
                "`leidendb rebuild` computes a new history from the log alone."
            )
        gained = (weight > 0).astype(int) - (self.graph.weights(src, dst) > 0)
        self.graph.resize(num_vertices)
        self.graph.assign(src, dst, weight, None)
        moves, stats, self.events = rows["moves"], rows["stats"], rows["events"]
        vertices, ids = moves["vertex"].astype(np.int32), moves["community"].astype(np.int32)
        self.community.reserve(num_vertices)
        self._figures.reserve(int(ids.max(initial=0)) + 1)
        left = self.community.read(vertices)
        self._count_pairs(src, dst, gained)
        # A pair of two movers is met from both ends.
        mover, neighbor = self._edges_of(vertices)
        once = ~np.isin(neighbor, vertices) | (mover < neighbor)
        mover, neighbor = mover[once], neighbor[once]
        self._count_pairs(mover, neighbor, -1)
        self.community.write(vertices, ids)
        self._count_pairs(mover, neighbor, 1)
        np.subtract.at(self._figures.values["size"], left[left > 0], 1)
        np.add.at(self._figures.values["size"], ids[ids > 0], 1)
        for name in ("internal_weight", "volume"):
            self._figures.values[name][stats["community"]] = stats[name]
        totals = (column[0].item() for column in rows["versions"].values())
        self.num_live_vertices, self.num_edges, self.num_communities, self.modularity = totals
        touched = np.unique(np.r_[left, ids, stats["community"]]).astype(np.int32)
        return Change(
            vertices, np.where(ids > 0, ids, np.int32(-1)), touched[self.totals(touched)[0] > 0], vertices
        )

    def members(self, labels: NDArray) -> NDArray:
        vertices = np.isin(self.community.values, labels).nonzero()[0].astype(np.int32)
        order = labels.argsort()
        place = order[labels.searchsorted(self.community.read(vertices), sorter=order)]
        return vertices[place.argsort(kind="stable")]

    def totals(self, labels: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        figures = self._figures.read(labels)
        return figures["size"], figures["internal_weight"].copy(), figures["volume"].copy()

    def pair_totals(self, labels: NDArray) -> tuple[NDArray, NDArray]:
        figures = self._figures.read(labels)
        return figures["pairs"], figures["ends"]

    def _edges_of(self, vertices: NDArray) -> tuple[NDArray, NDArray]:
        rows = self.graph.rows
        stop = rows.stop[vertices].astype(int)
        length = stop - rows.start[vertices]
        entries = np.arange(length.sum()) + (stop - length.cumsum()).repeat(length)
        return vertices.repeat(length), rows.neighbor[entries]

    def _count_pairs(self, src: NDArray, dst: NDArray, change: NDArray | int) -> None:
        change, figures = change * (src != dst), self._figures.values
        one, other = self.community.read(src), self.community.read(dst)
        np.add.at(figures["pairs"], one, change * (one == other))
        np.add.at(figures["ends"], np.r_[one, other], np.r_[change, change])
        self.num_pairs += int(change.sum())


def _changed_versions(database: Database, last: int) -> Iterator[tuple[int, dict[str, Arrays]]]:
    query = """SELECT version, coalesce(any_value(stays), 0) AS stays FROM _leidendb.versions
        LEFT JOIN (SELECT valid_from AS version, count(*) AS stays FROM _leidendb.membership GROUP BY 1) USING (version)
        WHERE digest > 0 AND version <= ? GROUP BY version ORDER BY version"""
    versions, stays = database.execute(query, [last]).fetchnumpy().values()
    cuts = 1 + np.flatnonzero(np.diff(np.cumsum(stays) // _ROWS_AT_A_TIME))
    for start, end in pairwise([0, *cuts.tolist(), len(versions)] if len(versions) else []):
        span = {"low": int(versions[start]), "high": int(versions[end - 1])}
        tables = {name: database.execute(text, span).fetchnumpy() for name, text in _QUERIES.items()}
        times = {name: table.pop("version") for name, table in tables.items()}
        for version in versions[start:end].tolist():
            parts = {
                name: slice(*column.searchsorted([version, version + 1])) for name, column in times.items()
            }
            yield (
                version,
                {
                    name: {key: np.asarray(column[parts[name]]) for key, column in table.items()}
                    for name, table in tables.items()
                },
            )
