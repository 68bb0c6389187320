"""Keeps a stray edge from merging two solid communities, as long as that costs next to no modularity.

In a large graph one edge between two small communities is enough to make their merge a gain: modularity's
resolution limit. Followed over time, each such edge would read as a merge, and its expiry as a split.
"""

from __future__ import annotations

import numpy as np

from leidendb.kernels.intrinsics import signed
from leidendb.kernels.jit import kernel

from ..graph.rows import INDEX, Rows, ordered_sum
from ..tuning import STRAY_BUDGET, STRAY_LEAST_SIZE
from .level import Level
from .moving import Assignment

_SIZE, _ENTRIES, _TARGET, _LINKS = range(4)
_SCATTERED = -1


def undo_stray_merges(
    level: Level, before: Assignment, after: Assignment, penalty: float, weight: float
) -> np.ndarray:
    """The labels of `after`, except that a community of `before` stays apart if one edge ties it to the rest."""
    old, new = np.zeros((len(before.mass), 4), np.int64), np.zeros((len(after.mass), 4), np.int64)
    link = np.zeros(len(before.mass))
    _count_links(level.rows, before.label, after.label, old, new, link)
    strays = np.flatnonzero(old[:, _LINKS] == 1)
    own = before.mass[strays]
    gains = link[strays] - penalty * own * (after.mass[old[strays, _TARGET]] - own)
    if not len(strays) or ordered_sum(np.maximum(gains, 0.0)) > STRAY_BUDGET * weight:
        return after.label
    apart = (old[:, _LINKS] == 1).take(before.label)
    return np.where(apart, before.label + INDEX(len(after.mass)), after.label)


@kernel
def _count_links(
    rows: Rows, before: np.ndarray, after: np.ndarray, old: np.ndarray, new: np.ndarray, link: np.ndarray
) -> None:
    """For each old community that went whole into a larger one, count its links to the rest, up to two.

    Both sides must be solid, with more edges than a tree: chains and twigs merge as usual.
    """
    for vertex in range(len(before)):
        source, target = before[vertex], signed(after[vertex])
        entries = signed(rows.stop[vertex]) - signed(rows.start[vertex])
        whole = old[source, _SIZE] == 0 or old[source, _TARGET] == target
        old[source, _TARGET] = target if whole else _SCATTERED
        old[source, _SIZE] += 1
        old[source, _ENTRIES] += entries
        new[target, _SIZE] += 1
        new[target, _ENTRIES] += entries
    for vertex in range(len(before)):
        source = before[vertex]
        size, entries, target = old[source, _SIZE], old[source, _ENTRIES], old[source, _TARGET]
        if target == _SCATTERED or old[source, _LINKS] > 1 or size < STRAY_LEAST_SIZE or entries <= 2 * size:
            continue
        rest = new[target, _SIZE] - size
        if rest < STRAY_LEAST_SIZE or new[target, _ENTRIES] - entries <= 2 * rest:
            continue
        for entry in range(rows.start[vertex], rows.stop[vertex]):
            other = rows.neighbor[entry]
            if after[other] == target and before[other] != source:
                old[source, _LINKS] += 1
                link[source] = rows.weight[entry]
