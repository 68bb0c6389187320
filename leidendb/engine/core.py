"""The engine that a store drives: absolute edge weights in, label changes out. It trusts its input.

Everything it shows is a function of its settings and its `assign` calls, to the last bit. The number of
threads, a rollback, and a trip through `state` and `restore` leave no trace.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .dynamic import paper
from .dynamic.adaptive import adaptive
from .dynamic.steady import regroup_all, steady
from .dynamic.update import Update
from .graph.adjacency import Adjacency, Batch
from .ledger.journal import record_batch
from .ledger.partition import Change, Partition, State
from .run_report import Report
from .run_settings import Settings
from .static.components import connected_communities

__all__ = ["METHODS", "Change", "Engine"]

METHODS: dict[str, Callable[[Update], None]] = {
    "adaptive": adaptive,
    "static": paper.static,
    "naive-dynamic": paper.naive_dynamic,
    "delta-screening": paper.delta_screening,
    "dynamic-frontier": paper.dynamic_frontier,
}


@dataclass
class _Savepoint:
    totals: bytes
    num_vertices: int
    batch: Batch | None = None


def _plain(array: np.ndarray, dtype: type) -> np.ndarray:
    """A kernel refuses a strided array, and would be compiled again for a read-only one."""
    array = np.asarray(array, dtype)
    return array if array.flags.carray else array.copy()


class Engine:
    """A graph, empty at first, and its communities."""

    def __init__(
        self,
        method: str = "adaptive",
        objective: str = "modularity",
        resolution: float = 1.0,
        seed: int = 0,
        threads: int | None = None,
        steady: bool = False,
        evidence: str = "pairs",
    ) -> None:
        if not isinstance(method, str) or method not in METHODS:
            raise ValueError(f"Unknown method {method!r}. Choose from: {', '.join(METHODS)}.")
        self.method = method
        self.settings = Settings(objective, resolution, seed, threads, steady, evidence)
        self.graph = Adjacency.empty()
        self.partition = Partition()
        self.report = Report()
        self._savepoint: _Savepoint | None = None

    @classmethod
    def restore(
        cls,
        src: np.ndarray,
        dst: np.ndarray,
        weight: np.ndarray,
        num_vertices: int,
        state: State,
        **settings: Any,
    ) -> Engine:
        """Continue from `state()` and the edges of that moment: each once, `src <= dst`, in any order."""
        self = cls(**settings)
        src, dst = _plain(src, np.int32), _plain(dst, np.int32)
        if len(state["label"]) > num_vertices or dst.max(initial=-1) >= len(state["label"]):
            raise ValueError("The saved state is for other vertices than these edges have.")
        self.graph = Adjacency.from_edges(src, dst, _plain(weight, np.float64), len(state["label"]))
        self.partition = Partition.from_state(self.graph.rows, state)
        if self.num_edges != len(src):
            raise ValueError(f"The saved state is for {self.num_edges:,} edges, but {len(src):,} were given.")
        return self

    @classmethod
    def starting_from(
        cls, src: np.ndarray, dst: np.ndarray, weight: np.ndarray, label: np.ndarray, **options: Any
    ) -> Engine:
        """With exactly these connected communities, under labels of its own. The edges are as for `restore`."""
        self = cls(**options)
        self.graph = graph = Adjacency.from_edges(
            _plain(src, np.int32), _plain(dst, np.int32), _plain(weight, np.float64), len(label)
        )
        level = self.settings.level(graph.rows, graph.degree, len(src))
        found = connected_communities(level, graph.degree, label.astype(np.uint32), 1)
        self.partition = Partition.from_communities(graph.rows, found, len(src))
        return self

    def state(self) -> State:
        """Copies of all that `restore` needs beside the edges."""
        return self.partition.state()

    @property
    def is_steady(self) -> bool:
        """Whether `steady` is set, and acts."""
        return self.settings.steady and self.method == "adaptive" and not self.settings.by_size

    def split_distinct_groups(self) -> None:
        """Bring a partition that was found by modularity alone under the rules of `steady`."""
        no_batch = Batch(*np.empty((2, 0), np.int32), *np.empty((2, 0)))
        regroup_all(Update(self.graph, self.partition, no_batch, self.settings, Report()))
        self.partition.close(self.graph.rows, revisited=True)

    @property
    def threads(self) -> int | None:
        return self.settings.threads

    @threads.setter
    def threads(self, threads: int | None) -> None:
        self.settings = replace(self.settings, threads=threads)

    @property
    def num_live_vertices(self) -> int:
        return int(self.partition.totals["live_vertices"])

    @property
    def num_edges(self) -> int:
        return int(self.partition.totals["edges"])

    @property
    def num_pairs(self) -> int:
        """The edges other than self-loops."""
        return int(self.partition.totals["ends"]) // 2

    @property
    def num_communities(self) -> int:
        return int(self.partition.totals["communities"])

    @property
    def modularity(self) -> float:
        totals = self.partition.totals
        if totals["edges"] == 0:
            return 0.0
        scale = totals["reference"] / (2 * totals["weight"])
        expected = self.settings.modularity_resolution * totals["squares"] * scale * scale
        return float(totals["inner"] / totals["weight"] - expected)

    def members(self, labels: np.ndarray) -> np.ndarray:
        """The vertices of these communities, concatenated."""
        return self.partition.members(_plain(labels, np.int32))

    def totals(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Size, internal weight and volume of these communities; zeros for a label that is not in use."""
        records = self.partition.ledger.communities.take(_plain(labels, np.int32))
        volume = records["volume"].copy()
        return np.multiply(records["size"], volume > 0, dtype=np.int64), records["inner"].copy(), volume

    def pair_totals(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Internal weight and volume as they would be if each edge weighed 1, and self-loops nothing."""
        records = self.partition.ledger.communities.take(_plain(labels, np.int32))
        return records["pairs"].astype(np.int64), records["ends"].astype(np.int64)

    def assign(self, src: np.ndarray, dst: np.ndarray, weight: np.ndarray, num_vertices: int) -> Change:
        """Give pairs their new weights, 0 for none. Each pair comes once, with `src <= dst`, sorted."""
        report = Report()
        src, dst = np.array(src, np.int32), np.array(dst, np.int32)  # copies, as a savepoint keeps them
        batch = Batch(src, dst, _plain(weight, np.float64), self.graph.weights(src, dst))
        report.lap("graph")
        return self.apply(batch, int(num_vertices), report)

    def apply(self, batch: Batch, num_vertices: int, report: Report) -> Change:
        """`assign`, for a caller that has looked up the previous weights."""
        partition = self.partition
        if self._savepoint:
            if self._savepoint.batch:
                raise ValueError("A savepoint covers one assign. Call release() or rollback() first.")
            self._savepoint.batch = batch
        partition.forget_journal()
        if num_vertices > partition.num_vertices:
            self.graph.resize(num_vertices)
            partition.grow(self.graph.rows)
        if self.graph.num_vertices < 2 * len(batch.src) and self.num_edges == 0 and batch.weight.all():
            self.graph = Adjacency.from_edges(batch.src, batch.dst, batch.weight, self.graph.num_vertices)
        else:
            self.graph.assign(batch.src, batch.dst, batch.weight, self.threads)
        record_batch(partition.ledger, self.graph.rows, batch)
        report.lap("graph")
        update = Update(self.graph, partition, batch, self.settings, report)
        (steady if self.is_steady else METHODS[self.method])(update)
        change = partition.close(self.graph.rows, update.revisited)
        report.lap("bookkeeping")
        self.report = report
        return change

    def savepoint(self) -> None:
        """Allow the next `assign` to be undone, even if it fails or is interrupted."""
        self.partition.forget_journal()
        self._savepoint = _Savepoint(self.partition.ledger.totals.tobytes(), self.partition.num_vertices)

    def rollback(self) -> None:
        """Go back to the savepoint, and end it."""
        if not (savepoint := self._savepoint):
            raise ValueError("There is no savepoint to go back to.")
        if savepoint.batch:
            src, dst, _, previous = savepoint.batch
            self.graph.resize(max(self.graph.num_vertices, int(dst.max(initial=-1)) + 1))
            self.graph.assign(src, dst, previous, self.threads)
            self.graph.resize(savepoint.num_vertices)
            self.partition.undo(savepoint.totals, savepoint.num_vertices)
        self._savepoint = None

    def release(self) -> None:
        """Keep what happened since the savepoint, and end it."""
        self._savepoint = None
