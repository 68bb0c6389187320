"""One graph of the Leiden hierarchy, and its vertices grouped by community."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from leidendb.kernels.intrinsics import prefetch, signed
from leidendb.kernels.jit import kernel

from ..graph.rows import INDEX, Rows


class Level(NamedTuple):
    """Both objectives are `inner weight - penalty * sum(community mass ** 2) / 2`.

    A vertex's mass is its degree for modularity and 1 for CPM. The first `num_fixed` vertices stand for
    communities outside the graph: they have no row, never move, and vertex j always has label j.
    """

    rows: Rows
    mass: np.ndarray
    num_entries: int
    num_fixed: int = 0


class Groups(NamedTuple):
    """Group g is `members[offsets[g]:offsets[g + 1]]`."""

    offsets: np.ndarray
    members: np.ndarray


def group_by_label(level: Level, label: np.ndarray, num_labels: int) -> tuple[Groups, np.ndarray]:
    """The vertices that have edges, by community, and each group's label. Fixed labels always get a group."""
    capacity = min(num_labels, len(label))
    offsets, members = np.empty(capacity + 1, INDEX), np.empty(len(label), INDEX)
    labels = np.empty(capacity + 1, INDEX)
    cursor = np.zeros(num_labels, INDEX)
    count = counting_sort(level.rows, label, level.num_fixed, cursor, Groups(offsets, members), labels)
    return Groups(offsets[: count + 1], members[: offsets[count]]), labels[:count]


@kernel
def counting_sort(
    rows: Rows, label: np.ndarray, num_fixed: int, cursor: np.ndarray, groups: Groups, labels: np.ndarray
) -> int:
    for vertex in range(len(label)):
        cursor[label[vertex]] += rows.stop[vertex] > rows.start[vertex]
    count = total = 0
    for community in range(len(cursor)):
        size = signed(cursor[community])
        cursor[community] = total
        groups.offsets[count], labels[count] = total, community
        count += (size > 0) | (community < num_fixed)
        total += size
    groups.offsets[count] = total
    for vertex in range(len(label)):
        if vertex + 32 < len(label):
            prefetch(cursor, label[vertex + 32])
            prefetch(groups.members, cursor[label[vertex + 16]])
        if rows.stop[vertex] > rows.start[vertex]:
            groups.members[cursor[label[vertex]]] = vertex
            cursor[label[vertex]] += 1
    return count
