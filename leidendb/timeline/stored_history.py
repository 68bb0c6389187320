"""Stands in for the engine, and gives the communities that the store already has. Its labels are their ids."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from leidendb.engine.core import Change
from leidendb.engine.graph.adjacency import Adjacency
from leidendb.errors import StoreError
from leidendb.store.records.stored_timeline import StoredTimeline
from leidendb.timeline.loader import Arrays
from leidendb.tracking import EVENTS
from leidendb.tracking.arrays import JournaledArray

_FIGURES = np.dtype(
    [("size", int), ("internal_weight", float), ("volume", float), ("pairs", int), ("ends", int)]
)


class StoredHistory:
    def __init__(self, stored: StoredTimeline, last: int) -> None:
        self.graph = Adjacency.empty()
        self.community = JournaledArray(np.int32)  # by vertex
        self.events: Arrays = {}  # of the present version
        self.num_live_vertices = self.num_edges = self.num_communities = self.num_pairs = 0
        self.modularity = 0.0
        self._figures = JournaledArray(_FIGURES)  # by id
        self._changes = stored.changes(last)
        self.expected = 0  # the version that `assign` is about to be given

    def assign(self, src: NDArray, dst: NDArray, weight: NDArray, num_vertices: int) -> Change:
        stored = next(self._changes, None)
        if stored is None or stored.version != self.expected:
            raise StoreError(
                f"The stored history does not fit the log in version {self.expected}. Run `leidendb check`; "
                "`leidendb rebuild` computes a new history from the log alone."
            )
        gained = (weight > 0).astype(int) - (self.graph.weights(src, dst) > 0)
        self.graph.resize(num_vertices)
        self.graph.assign(src, dst, weight, None)
        moves, stats, events = stored.moves, stored.stats, stored.events
        events = events | {"event": np.array([*map(EVENTS.index, events["event"])], np.int32)}
        order = np.lexsort((events["community"], events["event"]))
        self.events = {name: column[order] for name, column in events.items()}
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
        totals = (column[0].item() for column in stored.totals.values())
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
        return figures["pairs"].copy(), figures["ends"].copy()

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
