"""Leiden inside many communities at once, each on its own edges and totals.

It is one run on the disjoint union of their inner edges. Modularity's penalty is `resolution / 2m`, with another m
in each community; dividing each vertex's mass by `sqrt(2m)` leaves `resolution` as the penalty of all.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from leidendb.kernels.jit import kernel

from ..graph.rows import INDEX, Rows, allocate_entries, count_entries, ordered_sum
from ..run_report import Report
from ..run_settings import Settings
from ..static.level import Level
from ..static.moving import Assignment
from ..tuning import DIVISION_TIE, STATIC_ITERATIONS


class Division(NamedTuple):
    part: np.ndarray  # by vertex, from 0; parts are connected
    gain: np.ndarray  # by group, as a share of its weight; 0 if it is best left whole


class InnerGraphs:
    """The edges inside each group. Vertex i stands for `vertices[i]`, and `group` ascends from 0 without gaps."""

    def __init__(
        self, rows: Rows, vertices: np.ndarray, group: np.ndarray, settings: Settings, marks: np.ndarray
    ) -> None:
        """`marks` is scratch with a zero for each vertex of `rows`."""
        self.group, self._settings, vertices = group, settings, vertices.astype(INDEX)
        start, stop = np.empty((2, len(vertices)), INDEX)
        self.rows = Rows(start, stop, *allocate_entries(count_entries(rows, vertices) + 1))
        self.degree = np.empty(len(vertices))
        bounds = np.r_[0, np.bincount(group).cumsum()]
        self._entries = _copy_inner_edges(rows, vertices, bounds, marks, self.rows, self.degree)
        self.weight = np.bincount(group, self.degree) / 2
        self._scale = np.where(self.weight > 0, self.weight, 1.0)
        self._mass = (
            np.ones(len(group)) if settings.by_size else self.degree / np.sqrt(2 * self._scale)[group]
        )

    def divide(self, start: np.ndarray | None = None, iterations: int = STATIC_ITERATIONS) -> Division:
        """From singletons, or from the parts `start`, which are numbered from 0."""
        label = None if start is None else start.astype(INDEX)
        # A total weight of one half makes the resolution the penalty.
        leiden = self._settings.leiden(0.5, ordered_sum(self.weight), 0, Report())
        found = leiden.run(
            Level(self.rows, self._mass, self._entries),
            self.degree,
            None if label is None else Assignment(label, np.bincount(label, self._mass)),
            iterations,
        )
        part = found.label.astype(np.intp)
        return Division(part, self.gain(part, found.inner))

    def gain(self, part: np.ndarray, inner: np.ndarray) -> np.ndarray:
        """By group, what these parts, with these inner weights, gain over leaving it whole."""
        owner = np.empty(len(inner), np.intp)
        owner[part] = self.group
        penalty = self._settings.resolution / 2
        divided = np.bincount(owner, inner - penalty * np.bincount(part, self._mass) ** 2)
        whole = self.weight - penalty * np.bincount(self.group, self._mass) ** 2
        gain = (divided - whole) / self._scale
        return np.where((gain > DIVISION_TIE) & (np.bincount(owner) > 1), gain, 0.0)


@kernel
def _copy_inner_edges(
    rows: Rows, vertices: np.ndarray, bounds: np.ndarray, marks: np.ndarray, inner: Rows, degree: np.ndarray
) -> int:
    """Only one group is marked at a time, so one lookup tells whether a neighbour is inside, and its number."""
    count = 0
    for group in range(len(bounds) - 1):
        for position in range(bounds[group], bounds[group + 1]):
            marks[vertices[position]] = position + 1
        for position in range(bounds[group], bounds[group + 1]):
            vertex, total = vertices[position], 0.0
            inner.start[position] = count
            for entry in range(rows.start[vertex], rows.stop[vertex]):
                mark, weight = marks[rows.neighbor[entry]], rows.weight[entry]
                inner.neighbor[count], inner.weight[count] = mark - 1, weight
                count += mark > 0
                total += weight * (int(mark > 0) + int(mark == position + 1))
            inner.stop[position], degree[position] = count, total
        for position in range(bounds[group], bounds[group + 1]):
            marks[vertices[position]] = 0
    return count
