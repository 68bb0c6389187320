"""Divides each community of a region into connected parts, by Leiden on that community's own edges and totals."""

from __future__ import annotations

import math

import numpy as np

from leidendb.kernels.intrinsics import signed
from leidendb.kernels.jit import kernel

from ..graph.rows import INDEX, Rows, ordered_sum
from ..static.level import Level
from .region import Region
from .update import Update


def divide(update: Update, region: Region) -> np.ndarray:
    """Each vertex's part. One run serves all communities, as their inner edges do not touch."""
    rows, label = region.level.rows, region.start.label
    stop, mass, volume = np.empty(len(label), INDEX), np.empty(len(label)), np.zeros(len(region.start.mass))
    num_entries = _put_inner_edges_first(rows, label, stop, mass, volume)
    leiden = update.settings.leiden(0.5, 0.5 * ordered_sum(volume), update.number, update.report)
    leiden.penalty = max(update.settings.resolution, 1.0)
    return leiden.run_once(
        Level(Rows(rows.start, stop, rows.neighbor, rows.weight), mass, num_entries), mass, None, 1, None
    ).label


@kernel
def _put_inner_edges_first(
    rows: Rows, label: np.ndarray, stop: np.ndarray, mass: np.ndarray, volume: np.ndarray
) -> int:
    """Write where they `stop` in each row, and return their number.

    `mass` is such that with a penalty of 1, each community is judged by modularity on its own total.
    """
    count = 0
    for vertex in range(len(label)):
        end, degree = signed(rows.start[vertex]), 0.0
        for entry in range(rows.start[vertex], rows.stop[vertex]):
            neighbor, weight = rows.neighbor[entry], rows.weight[entry]
            rows.neighbor[entry], rows.weight[entry] = rows.neighbor[end], rows.weight[end]
            rows.neighbor[end], rows.weight[end] = neighbor, weight
            inner = (label[neighbor] == label[vertex]) & (neighbor != vertex)
            degree += weight * inner
            end += inner
        stop[vertex], mass[vertex] = end, degree
        volume[label[vertex]] += degree
        count += end - signed(rows.start[vertex])
    for vertex in range(len(label)):
        if mass[vertex] > 0.0:
            mass[vertex] /= math.sqrt(volume[label[vertex]])
    return count
