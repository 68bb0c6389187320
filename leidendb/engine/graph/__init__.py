"""The graph that callers hand to the engine."""

from __future__ import annotations

import sys

import numpy as np
from numpy.typing import ArrayLike

from leidendb.kernels.jit import kernel
from leidendb.kernels.sorting import stable_order

from .. import argument_checks
from ..value_bounds import MAX_VERTICES
from . import adjacency, rows
from .adjacency import Adjacency

# Pickles of a Graph from format 1 name this module first, and then these two where they then were.
sys.modules.update({"leidendb.engine.adjacency": adjacency, "leidendb.engine.rows": rows})


class Graph:
    """An undirected weighted graph on the vertices `0 .. num_vertices - 1`. It never changes.

    Make one with `Graph.from_edges`.
    """

    def __init__(self, adjacency: Adjacency, num_edges: int) -> None:
        if not isinstance(adjacency, Adjacency):
            raise TypeError("Make a graph with Graph.from_edges(src, dst).")
        self._adjacency = adjacency
        self._num_edges = num_edges

    @classmethod
    def from_edges(
        cls, src: ArrayLike, dst: ArrayLike, weight: ArrayLike | None = None, num_vertices: int | None = None
    ) -> Graph:
        """Give each edge once, in either direction. Repeats sum, and a missing weight is 1."""
        keys = argument_checks.pair_keys(src, dst)
        if weight is None:
            keys.sort()  # in place, where an order would take thrice the memory
        values = argument_checks.weights("weight", 1.0 if weight is None else weight, len(keys), signed=False)
        lower, higher, total, _ = sum_by_pair(keys, values)
        del keys, values, _
        needed = int(higher.max(initial=-1)) + 1
        size = needed
        if num_vertices is not None:
            size = argument_checks.whole_number("num_vertices", num_vertices, least=0)
        if size < needed:
            raise ValueError(f"num_vertices is {size:,}, but the edges name vertex {needed - 1:,}.")
        if size > MAX_VERTICES:
            raise ValueError(f"num_vertices is {size:,}; the engine holds up to {MAX_VERTICES:,}.")
        return cls(Adjacency.from_edges(lower, higher, total, size), len(total))

    @property
    def num_vertices(self) -> int:
        return self._adjacency.num_vertices

    @property
    def num_edges(self) -> int:
        """Distinct pairs, self-loops included."""
        return self._num_edges

    def edges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`src`, `dst` and `weight`: each edge once, with `src <= dst`, sorted."""
        return self._adjacency.edges()

    def __repr__(self) -> str:
        return f"<Graph: {self.num_vertices:,} vertices, {self.num_edges:,} edges>"


def sum_by_pair(
    keys: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The distinct pairs in order: both ends, the sum of their values, and the sum of those values' sizes."""
    order = stable_order(keys)
    lower, higher = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    total, size = np.zeros(len(keys)), np.zeros(len(keys))
    count = _sum_in_order(keys, values, order, lower, higher, total, size)
    return lower[:count], higher[:count], total[:count], size[:count]


@kernel
def _sum_in_order(
    keys: np.ndarray,
    values: np.ndarray,
    order: np.ndarray,
    lower: np.ndarray,
    higher: np.ndarray,
    total: np.ndarray,
    size: np.ndarray,
) -> int:
    pair, last_key = -1, -1
    for position in order:
        pair += keys[position] != last_key
        last_key = keys[position]
        lower[pair], higher[pair] = last_key >> 32, last_key & 0xFFFFFFFF
        total[pair] += values[position]
        size[pair] += abs(values[position])
    return pair + 1
