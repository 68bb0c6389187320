"""The last step of every run: cut communities into their connected pieces, and add up their totals.

Connectedness is thus checked, not inferred from how the run went. Threads share a lock-free union-find
that always hangs the higher root under the lower, so each piece ends under its lowest vertex whatever
the timing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from leidendb.kernels.intrinsics import compare_and_swap, prefetch
from leidendb.kernels.jit import inlined, kernel
from leidendb.kernels.threads import claim_range, new_counter, run_together

from ..graph.rows import INDEX, Rows
from .level import Level


class Communities(NamedTuple):
    """Connected communities, numbered from 0 in order of their lowest vertex."""

    label: np.ndarray
    inner: np.ndarray
    volume: np.ndarray


def connected_communities(level: Level, degree: np.ndarray, label: np.ndarray, team: int) -> Communities:
    size = len(label)
    parent, inner, counter = np.arange(size, dtype=INDEX), np.empty(size), new_counter()
    run_together(team, lambda: _unite(level.rows, label, parent, inner, counter))
    volume = np.empty(size)
    count = _number(parent, inner, degree, volume)
    return Communities(parent, inner[:count].copy(), volume[:count].copy())


@inlined
def find_root(parent: np.ndarray, vertex: int) -> int:
    above = parent[vertex]
    while parent[above] != above:
        parent[vertex] = parent[above]  # any ancestor will do, so this write may race
        vertex, above = above, parent[above]
    return above


@kernel
def _unite(rows: Rows, label: np.ndarray, parent: np.ndarray, inner: np.ndarray, counter: np.ndarray) -> None:
    """Join each vertex to its lower neighbours in the same community; `inner` gets those edges' weight."""
    while True:
        low, high = claim_range(counter, len(label))
        if low == high:
            return
        for vertex in range(low, high):
            if vertex + 8 < high:
                for entry in range(rows.start[vertex + 8], rows.stop[vertex + 8]):
                    other = min(rows.neighbor[entry], INDEX(vertex + 8))
                    prefetch(label, other)
                    prefetch(parent, other)
            if vertex + 4 < high and rows.start[vertex + 4] < rows.stop[vertex + 4]:
                prefetch(parent, parent[rows.neighbor[rows.start[vertex + 4]]])
            weight, mine = 0.0, INDEX(vertex)
            for entry in range(rows.start[vertex], rows.stop[vertex]):
                other = rows.neighbor[entry]
                if other <= vertex and label[other] == label[vertex]:
                    weight += rows.weight[entry]
                    while parent[other] != mine:
                        mine, other = find_root(parent, mine), find_root(parent, other)
                        mine, other = min(mine, other), max(mine, other)
                        if mine == other or compare_and_swap(parent, other, other, mine):
                            break
            inner[vertex] = weight


@kernel
def _number(parent: np.ndarray, inner: np.ndarray, degree: np.ndarray, volume: np.ndarray) -> int:
    """In place: parents become labels, and `inner` goes from vertices to labels, which are never higher."""
    count = 0
    for vertex in range(len(parent)):
        if vertex + 16 < len(parent):
            prefetch(parent, parent[vertex + 16])
        if parent[vertex] == vertex:
            parent[vertex], inner[count], volume[count] = count, inner[vertex], degree[vertex]
            count += 1
        else:
            community = parent[vertex] = parent[parent[vertex]]
            inner[community] += inner[vertex]
            volume[community] += degree[vertex]
    return count
