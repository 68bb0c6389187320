"""`hierarchical_leiden`, with the arguments and results of graspologic-native's function of that name."""

from __future__ import annotations

import gc
import numbers
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from .. import argument_checks
from ..api import leiden
from ..graph import Graph
from ..run_settings import Settings
from .edge_tuples import Edge, numbered_graph
from .subdivision import InnerGraphs


class HierarchicalCluster(NamedTuple):
    """One node's cluster at one level. Clusters are numbered from 0 across all levels, parents first."""

    node: Any
    cluster: int
    level: int
    parent_cluster: int | None
    is_final_cluster: bool


def hierarchical_leiden(
    edges: Iterable[Edge],
    starting_communities: Mapping[Any, int] | None = None,
    resolution: float = 1.0,
    randomness: float = 0.001,
    iterations: int = 1,
    use_modularity: bool = True,
    max_cluster_size: int = 1000,
    seed: int | None = None,
    max_local_moving_iterations: int | None = None,
    *,
    threads: int | None = None,
) -> list[HierarchicalCluster]:
    """Find clusters, and divide each with `max_cluster_size` nodes or more on its own edges, and so on.

    `edges` are `(node, node, weight)`, with all nodes text or all whole numbers.
    Of a repeated pair the first counts, as in graspologic-native. A cluster
    that Leiden leaves whole stays whole. Level 0 gets `iterations` runs of `leiden`, and each level below it up to
    so many of Leiden's iterations. `randomness` and `max_local_moving_iterations` are checked, and have no effect.
    """
    settings = Settings(
        "modularity" if use_modularity else "cpm", resolution, 0 if seed is None else seed, threads
    )
    cap = argument_checks.whole_number("max_cluster_size", max_cluster_size, least=0)
    argument_checks.whole_number("iterations", iterations, least=1)
    argument_checks.whole_number("max_local_moving_iterations", max_local_moving_iterations or 0, least=0)
    for name, value in (("resolution", resolution), ("randomness", randomness)):
        if not (isinstance(value, numbers.Real) and value > 0):
            raise ValueError(f"{name} must be a number above 0, not {value!r}.")

    nodes, graph = numbered_graph(edges)
    label: Any = None if starting_communities is None else _starting_labels(nodes, starting_communities)
    for turn in range(iterations):
        found = leiden(
            graph, resolution, settings.seed + turn, threads, objective=settings.objective, initial=label
        )
        label = found.membership
    with _collector_paused():
        return _entries(nodes, _levels(graph, label.astype(np.intp), max(cap, 2), settings, iterations))


class _Level(NamedTuple):
    """By row: a vertex, its cluster and its parent, each counted within its own level."""

    vertex: np.ndarray
    cluster: np.ndarray
    parent: np.ndarray
    is_final: np.ndarray


def _levels(
    graph: Graph, cluster: np.ndarray, cap: int, settings: Settings, iterations: int
) -> Iterator[_Level]:
    rows, marks = graph._adjacency.rows, np.zeros(graph.num_vertices, np.int32)
    vertex = place = np.arange(graph.num_vertices)  # `place` is the vertex's number in `rows`
    parent = np.zeros_like(cluster)
    while len(vertex):
        is_large = np.bincount(cluster) >= cap
        chosen = is_large[cluster].nonzero()[0]
        chosen = np.sort(cluster[chosen] << 32 | chosen) & 0xFFFFFFFF
        is_final = np.ones(len(vertex), bool)
        if not len(chosen):
            yield _Level(vertex, cluster, parent, is_final)
            return
        inner = InnerGraphs(rows, place[chosen], (is_large.cumsum() - 1)[cluster[chosen]], settings, marks)
        part, gain = inner.divide(iterations=iterations)
        rows, place = inner.rows, (gain > 0)[inner.group].nonzero()[0]
        chosen, part = chosen[place], part[place]
        is_final[chosen] = False
        yield _Level(vertex, cluster, parent, is_final)
        vertex, parent = vertex[chosen], cluster[chosen]
        cluster = ((np.bincount(part) > 0).cumsum() - 1)[part]


def _entries(nodes: np.ndarray, levels: Iterable[_Level]) -> list[HierarchicalCluster]:
    """Builds each entry without a call in Python, and shares the objects for nodes and numbers among them."""
    above, first = np.array([None]), 0
    entries: list[Any] = []
    for depth, level in enumerate(levels):
        numbers = np.arange(first, first + level.cluster.max() + 1).astype(object)
        node, cluster, parent = nodes[level.vertex], numbers[level.cluster], above[level.parent]
        fields = zip(node.flat, cluster.flat, repeat(depth), parent.flat, level.is_final.tolist())
        entries += map(tuple.__new__, repeat(HierarchicalCluster), fields)
        above, first = numbers, first + len(numbers)
    return entries


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Making millions of tuples sets off the garbage collector so often that it would take most of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            if not gc.get_freeze_count():  # this makes them old, where two collections would walk them
                gc.freeze()
                gc.unfreeze()
            gc.enable()


def _starting_labels(nodes: np.ndarray, communities: Mapping[Any, int]) -> list[int]:
    """A node that is not named starts alone."""
    if not isinstance(communities, Mapping):
        raise TypeError(
            f"starting_communities must map nodes to numbers, but is a {type(communities).__name__}."
        )
    return [
        argument_checks.whole_number(f"starting_communities[{node!r}]", communities[node], least=0)
        if node in communities
        else -1 - vertex
        for vertex, node in enumerate(nodes)
    ]
