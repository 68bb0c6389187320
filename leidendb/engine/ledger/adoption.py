"""Writes the result of a Leiden run into the ledger, keeping old labels where communities persist."""

from __future__ import annotations

import numpy as np

from leidendb.kernels.intrinsics import prefetch, signed
from leidendb.kernels.jit import kernel

from ..graph.rows import Rows, Tally, add_to_tally
from ..static.components import Communities
from ..static.level import Groups, Level, group_by_label
from .partition import Partition
from .records import NONE, Ledger, clear_pressure, label_for_leaver, move_vertex, relabel, set_totals


def adopt_all(partition: Partition, level: Level, found: Communities) -> None:
    """Take over communities of the whole graph, with their totals."""
    groups, numbers = group_by_label(level, found.label, len(found.volume))
    labels = np.full(len(numbers), NONE)
    _adopt(partition, level.rows, groups, labels)
    _set_all_totals(partition.ledger, labels, found.volume.take(numbers), found.inner.take(numbers))


def adopt_region(
    partition: Partition,
    rows: Rows,
    region: Level,
    found: np.ndarray,
    vertices: np.ndarray,
    fixed: np.ndarray,
) -> np.ndarray:
    """Take over a region's communities. Its vertices stand for the `fixed` labels, then for `vertices`.

    Return the labels that they got, in the order of their numbers in `found`.
    """
    groups, numbers = group_by_label(region, found, len(found))
    labels = np.full(len(numbers), NONE)
    labels[: len(fixed)] = fixed
    groups = Groups(groups.offsets, vertices.take(groups.members - len(fixed)))
    _adopt(partition, rows, groups, labels)
    return labels


def _adopt(partition: Partition, rows: Rows, groups: Groups, labels: np.ndarray) -> None:
    _inherit_labels(partition.ledger.label, groups, labels, np.zeros(len(labels)), partition.scratch.tally)
    _move_groups(partition.ledger, rows, groups, labels)


@kernel
def _inherit_labels(
    old_label: np.ndarray, groups: Groups, labels: np.ndarray, shared: np.ndarray, tally: Tally
) -> None:
    """A group without a label asks for the one that most of its members have. The largest claim wins."""
    offsets, members = groups
    for group in range(len(labels)):
        if labels[group] == NONE:
            count = 0
            for position in range(offsets[group], offsets[group + 1]):
                count = add_to_tally(tally, count, old_label[members[position]], 1.0)
            for index in range(count):
                label = tally.keys[index]
                if tally.weight[label] > shared[group]:
                    labels[group], shared[group] = label, tally.weight[label]
                tally.weight[label] = 0.0
    for group in range(len(labels)):
        tally.weight[labels[group]] = max(tally.weight[labels[group]], shared[group])
    for group in range(len(labels)):
        if tally.weight[labels[group]] == shared[group]:
            tally.weight[labels[group]] = 0.0
        else:
            labels[group] = NONE


@kernel
def _move_groups(ledger: Ledger, rows: Rows, groups: Groups, labels: np.ndarray) -> None:
    """Groups that have a label go first: after that, a label that is empty is truly free."""
    offsets, members = groups
    for is_new in (False, True):
        for group in range(len(labels)):
            if (labels[group] == NONE) != is_new:
                continue
            if is_new:
                labels[group] = label_for_leaver(ledger, signed(members[offsets[group]]))
            for position in range(offsets[group], offsets[group + 1]):
                if position + 16 < len(members):
                    prefetch(ledger.label, members[position + 16])
                    if ledger.label[members[position + 8]] != labels[group]:
                        prefetch(ledger.vertices, members[position + 8])
                        prefetch(rows.start, members[position + 8])
                        prefetch(rows.stop, members[position + 8])
                        prefetch(ledger.communities, ledger.label[members[position + 8]])
                    if ledger.label[members[position + 4]] != labels[group]:
                        prefetch(rows.neighbor, rows.start[members[position + 4]])
                        prefetch(rows.weight, rows.start[members[position + 4]])
                        prefetch(ledger.vertices, ledger.vertices[members[position + 4]].next)
                        prefetch(ledger.vertices, ledger.vertices[members[position + 4]].previous)
                vertex = signed(members[position])
                if ledger.label[vertex] != labels[group]:
                    move_vertex(ledger, rows, vertex, labels[group])


@kernel
def _set_all_totals(ledger: Ledger, labels: np.ndarray, volume: np.ndarray, inner: np.ndarray) -> None:
    for group in range(len(labels)):
        clear_pressure(ledger, labels[group])
        set_totals(ledger, labels[group], volume[group], inner[group])


@kernel
def evict_isolated(ledger: Ledger) -> None:
    """Make each vertex that has just lost its last edge a community of its own."""
    for index in range(ledger.totals[0].noted_vertices):
        vertex = signed(ledger.vertex_notes[index].vertex)
        if not ledger.vertices[vertex].live:
            label = label_for_leaver(ledger, vertex)
            if label != ledger.label[vertex]:
                relabel(ledger, vertex, label)
            clear_pressure(ledger, label)
            set_totals(ledger, label, 0.0, 0.0)
