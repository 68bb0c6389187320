"""The adjacency rows that every kernel reads, and the scan of one row that they share."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from leidendb.kernels.intrinsics import prefetch, signed
from leidendb.kernels.jit import inlined, kernel

from ..tuning import CACHED_VERTICES

INDEX: Any = np.uint32
NO_INDEX = 2**32 - 1
NONE = -1  # the same among signed numbers


class Rows(NamedTuple):
    """Vertex v's edges are `neighbor[start[v]:stop[v]]`, with positive weights. There may be gaps between
    rows. An edge is in the rows of both its ends; a self-loop is there once."""

    start: np.ndarray
    stop: np.ndarray
    neighbor: np.ndarray
    weight: np.ndarray


class Tally(NamedTuple):
    """Scratch for adding up weight by key. `weight` is all zeros between uses; `keys` has one spare slot."""

    weight: np.ndarray
    keys: np.ndarray


def new_tally(num_keys: int) -> Tally:
    return Tally(np.zeros(num_keys), np.empty(num_keys + 1, INDEX))


def allocate_entries(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Uninitialised `neighbor` and `weight` arrays."""
    if count >= NO_INDEX:
        raise ValueError("The graph is too large: the engine holds up to about a billion edges.")
    return np.empty(count, INDEX), np.empty(count)


@kernel
def count_entries(rows: Rows, vertices: np.ndarray) -> int:
    count = 0
    for vertex in vertices:
        count += signed(rows.stop[vertex]) - signed(rows.start[vertex])
    return count


@inlined
def add_to_tally(tally: Tally, count: int, key: int, weight: float) -> int:
    """Return the new number of distinct keys. It has no branch, as that one could not be predicted."""
    before = tally.weight[key]
    tally.keys[count] = key
    tally.weight[key] = before + weight
    return count + (before == 0.0)


@inlined
def prefetch_rows(rows: Rows, by_vertex: np.ndarray, vertices: np.ndarray, position: int, end: int) -> None:
    """While `vertices[position]` is scanned, fetch in three stages what the scans after it will read."""
    if position + 18 < end:
        prefetch(rows.start, vertices[position + 18])
        prefetch(rows.stop, vertices[position + 18])
    if position + 12 < end:
        vertex = vertices[position + 12]
        for entry in range(rows.start[vertex], rows.stop[vertex], 8):
            prefetch(rows.neighbor, entry)
            prefetch(rows.weight, entry)
        prefetch(rows.neighbor, rows.stop[vertex] - 1)
        prefetch(rows.weight, rows.stop[vertex] - 1)
    if position + 6 < end and len(by_vertex) > CACHED_VERTICES:
        prefetch_neighbors(rows, by_vertex, vertices[position + 6])


@inlined
def prefetch_neighbors(rows: Rows, by_vertex: np.ndarray, vertex: int) -> None:
    """Four at a time, so that the loop's end can be predicted for short rows."""
    first, last = signed(rows.start[vertex]), signed(rows.stop[vertex]) - 1
    while first <= last:
        for step in range(4):
            prefetch(by_vertex, rows.neighbor[min(first + step, last)])
        first += 4


@inlined
def row_degree(rows: Rows, vertex: int) -> float:
    """The weighted degree, in which a self-loop counts twice."""
    degree = 0.0
    for entry in range(rows.start[vertex], rows.stop[vertex]):
        degree += rows.weight[entry] * (2.0 if rows.neighbor[entry] == vertex else 1.0)
    return degree


@kernel
def ordered_sum(values: np.ndarray) -> float:
    """Adds left to right. NumPy leaves its order open, and the last bit must not depend on the machine."""
    total = 0.0
    for value in values:
        total += value
    return total
