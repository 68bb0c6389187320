"""The way down the levels: each vertex takes its part's community, and borders that moved are swept again."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from leidendb.kernels.intrinsics import signed
from leidendb.kernels.jit import kernel

from ..graph.rows import NO_INDEX
from .moving import BORDER, INTERIOR


class Outcome(NamedTuple):
    """A level's communities on the way down."""

    label: np.ndarray
    mass: np.ndarray  # by label
    status: np.ndarray
    moved: np.ndarray  # 1 if the vertex, or a part that holds it, changed community


@kernel
def carry_down(
    above: Outcome, part_of: np.ndarray, mass: np.ndarray, below: Outcome, active: np.ndarray, num_labels: int
) -> tuple[int, int]:
    """Fill `below`, which has its own moves and the masses of `above` already, and flag the vertices to polish.

    A vertex without edges is in no part, and gets a new label. Return the number of labels, and of those flagged.
    """
    num_active = 0
    for vertex in range(len(part_of)):
        part = part_of[vertex]
        if part == NO_INDEX:
            label, status, moved = num_labels, signed(INTERIOR), signed(0)
            below.mass[label] = mass[vertex]
            num_labels += 1
        else:
            label, status = signed(above.label[part]), signed(above.status[part])
            moved = signed(above.moved[part])
        below.label[vertex], below.status[vertex] = label, status
        below.moved[vertex] |= moved
        active[vertex] = is_active = moved & (status == BORDER)
        num_active += is_active
    return num_labels, num_active
