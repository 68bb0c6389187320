"""Spares a repair to small communities that no split could improve: they merge whole if at all."""

from __future__ import annotations

import numpy as np

from leidendb.kernels.intrinsics import signed
from leidendb.kernels.jit import kernel

from ..graph.rows import Rows
from ..ledger.reconnection import best_target
from ..ledger.records import NONE, Ledger, Objective, Scratch, clear_pressure, move_vertex, sorted_members
from ..tuning import MAX_ABSORBED, SMALL_SIZE
from .pressure import list_due
from .update import Update


def merge_small_and_list_due(update: Update, objective: Objective) -> np.ndarray:
    """Merge the small communities that are due where that gains, and return the labels of all that still are."""
    ledger, scratch = update.partition.ledger, update.partition.scratch
    if count := list_due(ledger, scratch.labels):
        _merge_small(ledger, update.graph.rows, objective, scratch, count, update.steady)
        count = list_due(ledger, scratch.labels)
    return scratch.labels[:count]


@kernel
def _merge_small(
    ledger: Ledger, rows: Rows, objective: Objective, scratch: Scratch, count: int, steady: bool
) -> None:
    tally, members, due, _ = scratch
    for label in due[:count]:
        community = ledger.communities[label]
        if not 0 < community.size <= SMALL_SIZE:
            continue
        size = sorted_members(ledger, signed(label), members)
        lightest, alone = np.inf, True
        for position in range(size):
            for entry in range(rows.start[members[position]], rows.stop[members[position]]):
                if ledger.label[rows.neighbor[entry]] == label:
                    lightest = min(lightest, rows.weight[entry])
                else:
                    alone = False
        half = 0.5 * (size if objective.by_size else community.volume)
        if size > 1 and objective.penalty * half * half > lightest:
            continue
        if steady and (community.pairs > size if alone else size > MAX_ABSORBED or community.pairs >= size):
            continue  # it may be a group, or hold two, which only a repair can tell
        for position in range(size):
            ledger.vertices[members[position]].mark = position
        target = best_target(ledger, rows, objective, tally, members, size)
        for position in range(size):
            ledger.vertices[members[position]].mark = NONE
            if target != NONE:
                move_vertex(ledger, rows, signed(members[position]), target)
        if alone or size == 1 or steady:
            clear_pressure(ledger, label)
