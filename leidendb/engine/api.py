"""The public face of the engine. It checks all input before any of it reaches a kernel."""

from __future__ import annotations

import threading
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from leidendb.kernels.jit import kernel

from . import argument_checks
from .core import Engine
from .graph import Graph, sum_by_pair
from .graph.adjacency import Batch
from .graph.rows import ordered_sum
from .ledger.partition import Partition
from .run_report import Report
from .run_settings import Settings
from .static.components import Communities
from .static.moving import Assignment
from .tuning import LEAST_REMAINDER, STATIC_ITERATIONS


@dataclass(frozen=True, eq=False)
class Clustering:
    """The communities of a graph, numbered from 0. A vertex without edges is a community of its own."""

    membership: np.ndarray
    modularity: float
    seconds: dict[str, float]


@dataclass(frozen=True, eq=False)
class UpdateReport:
    """What `DynamicLeiden.update` did."""

    moved: np.ndarray  # the vertices whose label changed, and the new ones; ascending
    labels: np.ndarray  # their labels now
    affected_vertices: int
    changed_communities: int
    seconds: dict[str, float]

    def __len__(self) -> int:
        return len(self.moved)


def leiden(
    graph: Graph,
    resolution: float = 1.0,
    seed: int = 0,
    threads: int | None = None,
    *,
    objective: str = "modularity",
    initial: ArrayLike | None = None,
) -> Clustering:
    """Find connected communities, starting from singletons or from the `initial` label of each vertex."""
    settings, report = Settings(objective, resolution, seed, threads), Report()
    found = _cluster(graph, settings, initial, report)
    modularity, volume = 0.0, ordered_sum(found.volume)
    if volume > 0:
        expected = settings.modularity_resolution * ordered_sum((found.volume / volume) ** 2)
        modularity = 2 * ordered_sum(found.inner) / volume - expected
    return Clustering(found.label.view(np.int32), modularity, report.seconds)


def _cluster(graph: Graph, settings: Settings, initial: ArrayLike | None, report: Report) -> Communities:
    if not isinstance(graph, Graph):
        raise TypeError(
            f"graph must be made by Graph.from_edges(src, dst), but it is a {type(graph).__name__}."
        )
    degree = graph._adjacency.degree
    level = settings.level(graph._adjacency.rows, degree, graph.num_edges)
    start = None
    if initial is not None:
        label = argument_checks.dense_labels(initial, graph.num_vertices)
        start = Assignment(label, np.bincount(label, level.mass).astype(np.float64))
    weight = 0.5 * ordered_sum(degree)
    return settings.leiden(weight, weight, 0, report).run(level, degree, start, STATIC_ITERATIONS)


class DynamicLeiden:
    """The communities of a graph that changes. It works on its own copy of `graph`."""

    def __init__(
        self,
        graph: Graph,
        method: str = "adaptive",
        threads: int | None = None,
        *,
        objective: str = "modularity",
        resolution: float = 1.0,
        seed: int = 0,
        initial: ArrayLike | None = None,
        steady: bool = False,
        evidence: str = "weights",
    ) -> None:
        self._lock = threading.Lock()
        self._engine = engine = Engine(method, objective, resolution, seed, threads, steady, evidence)
        found = _cluster(graph, engine.settings, initial, Report())
        engine.graph = graph._adjacency.copy()
        engine.partition = Partition.from_communities(engine.graph.rows, found, graph.num_edges)
        if engine.is_steady:
            engine.split_distinct_groups()

    @property
    def membership(self) -> np.ndarray:
        """A copy of each vertex's label. Labels are below `num_vertices`, and last while communities do."""
        with self._lock:
            return self._engine.partition.label.astype(np.int32)

    @property
    def modularity(self) -> float:
        with self._lock:
            return self._engine.modularity

    @property
    def num_vertices(self) -> int:
        with self._lock:
            return self._engine.partition.num_vertices

    @property
    def num_edges(self) -> int:
        with self._lock:
            return self._engine.num_edges

    @property
    def graph(self) -> Graph:
        """A copy of the present graph."""
        with self._lock:
            return Graph(self._engine.graph.copy(), self._engine.num_edges)

    def update(self, src: ArrayLike, dst: ArrayLike, delta: ArrayLike) -> UpdateReport:
        """Add signed changes to the weights of pairs, which may name new vertices.

        An edge whose weight reaches 0 is gone. If this raises, even by Ctrl-C, nothing has changed.
        """
        report = Report()
        keys = argument_checks.pair_keys(src, dst)
        lower, higher, weight, size = sum_by_pair(
            keys, argument_checks.weights("delta", delta, len(keys), signed=True)
        )
        if not len(keys):
            return UpdateReport(lower, higher, 0, 0, {})
        with self._lock:
            engine, known = self._engine, self._engine.partition.num_vertices
            batch = Batch(lower, higher, weight, engine.graph.weights(lower, higher))
            if (pair := _add_previous(batch, size)) >= 0:
                raise ValueError(
                    f"The update takes {-weight[pair]} from the pair ({lower[pair]}, {higher[pair]}), "
                    f"whose weight is {batch.previous[pair]}. A weight cannot fall below 0."
                )
            engine.savepoint()
            try:
                moved = engine.apply(batch, max(known, int(higher[higher.argmax()]) + 1), report).relabelled
                if engine.partition.num_vertices > known:
                    new = np.arange(known, engine.partition.num_vertices, dtype=np.int32)
                    moved = np.concatenate((moved[moved < known], new))
                labels = engine.partition.label.take(moved).view(np.int32)
            except BaseException:
                engine.rollback()
                raise
            engine.release()
        return UpdateReport(
            moved, labels, report.affected_vertices, report.changed_communities, report.seconds
        )

    def __getstate__(self) -> tuple[object, ...]:
        """For pickling and copying: neither the lock nor the views into the engine's arrays would survive."""
        with self._lock:
            engine = self._engine
            return engine.graph.edges(), engine.state(), engine.method, vars(engine.settings)

    def __setstate__(self, saved: tuple) -> None:
        (src, dst, weight), state, method, settings = saved
        self._lock = threading.Lock()
        self._engine = Engine.restore(src, dst, weight, len(state["label"]), state, method=method, **settings)

    def __repr__(self) -> str:
        return (
            f"<DynamicLeiden {self._engine.method}: {self.num_vertices:,} vertices, {self.num_edges:,} edges>"
        )


@kernel
def _add_previous(batch: Batch, size: np.ndarray) -> int:
    """Turn the batch's changes into new weights. Return the first pair that would go negative, or -1."""
    for pair in range(len(size)):
        weight, scale = batch.previous[pair] + batch.weight[pair], batch.previous[pair] + size[pair]
        exact = scale < 2.0**53 and weight == np.floor(weight)  # whole numbers are never rounded
        if abs(weight) <= LEAST_REMAINDER * scale and not exact:
            weight = 0.0
        if weight < 0.0:
            return pair
        batch.weight[pair] = weight
    return -1
