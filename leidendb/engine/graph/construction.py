"""Builds sorted rows from distinct pairs with `src <= dst`, in any order.

It sorts without comparing: mirroring the rows in the order of their vertices yields sorted rows.
"""

from __future__ import annotations

import numpy as np

from leidendb.kernels.intrinsics import prefetch, signed
from leidendb.kernels.jit import inlined, kernel, subroutine

from .rows import Rows, row_degree


@kernel
def count_neighbors(src: np.ndarray, dst: np.ndarray, lower: np.ndarray, length: np.ndarray) -> None:
    """Into zeros, by vertex: how many of its neighbours have a lower number, and how many it has."""
    for pair in range(len(src)):
        if pair + 32 < len(src):
            prefetch(length, src[pair + 32])
            prefetch(lower, dst[pair + 32])
        length[src[pair]] += 1
        lower[dst[pair]] += src[pair] != dst[pair]
    for vertex in range(len(length)):
        length[vertex] += lower[vertex]


@kernel
def fill_rows(
    rows: Rows,
    degree: np.ndarray,
    src: np.ndarray,
    dst: np.ndarray,
    weight: np.ndarray,
    lower: np.ndarray,
    cursor: np.ndarray,
) -> None:
    """`rows` has its bounds already, and `degree` is all zeros. Both are filled; the last two are overwritten."""
    size, middle = len(degree), lower
    for vertex in range(size):
        middle[vertex] = cursor[vertex] = rows.start[vertex] + lower[vertex]
    for pair in range(len(src)):
        if pair + 32 < len(src):
            prefetch(cursor, src[pair + 32])
            _prefetch_entry(rows, signed(cursor[src[pair + 16]]))
        _append(rows, cursor, signed(src[pair]), signed(dst[pair]), weight[pair])

    # The unsorted upper halves fill the lower halves, which then rewrite the upper ones.
    for vertex in range(size):
        cursor[vertex] = rows.start[vertex]
    _mirror(rows, middle, rows.stop, cursor, degree)
    _mirror(rows, rows.start, middle, cursor, degree)
    for vertex in range(size):
        degree[vertex] = row_degree(rows, vertex)


@subroutine
def _mirror(rows: Rows, first: np.ndarray, end: np.ndarray, cursor: np.ndarray, loop: np.ndarray) -> None:
    """Append each row's entries from `first` to `end` to their neighbours' rows.

    One call sets a self-loop aside in `loop`; the next puts it between the halves of its row.
    """
    for vertex in range(len(loop)):
        if vertex + 6 < len(loop):
            for entry in range(first[vertex + 6], end[vertex + 6]):
                prefetch(cursor, rows.neighbor[entry])
            for entry in range(first[vertex + 3], end[vertex + 3]):
                _prefetch_entry(rows, signed(cursor[rows.neighbor[entry]]))
        if loop[vertex] > 0.0:
            _append(rows, cursor, vertex, vertex, loop[vertex])
        for entry in range(first[vertex], end[vertex]):
            if rows.neighbor[entry] == vertex:
                loop[vertex] = rows.weight[entry]
            else:
                _append(rows, cursor, signed(rows.neighbor[entry]), vertex, rows.weight[entry])


@inlined
def _append(rows: Rows, cursor: np.ndarray, vertex: int, neighbor: int, weight: float) -> None:
    entry = cursor[vertex]
    rows.neighbor[entry], rows.weight[entry] = neighbor, weight
    cursor[vertex] = entry + 1


@inlined
def _prefetch_entry(rows: Rows, entry: int) -> None:
    prefetch(rows.neighbor, entry)
    prefetch(rows.weight, entry)
