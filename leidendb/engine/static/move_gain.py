"""What a local move gains, and the choice among moves. Every phase and method that moves a vertex asks here.

A vertex, or a group that moves as one, is first thought of as alone. Its `cost` is the penalty times its own mass.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from leidendb.kernels.intrinsics import signed
from leidendb.kernels.jit import inlined

from ..tuning import TIE


class Move(NamedTuple):
    target: int
    gain: float  # over being alone
    weight: float  # of the edges to the target


@inlined
def move_gain(weight: float, cost: float, mass: float) -> float:
    """Of joining a community of this mass, to which edges of this weight lead."""
    return weight - cost * mass


@inlined
def tie_margin(weight: float, cost: float, mass: float) -> float:
    """How much of that gain may be rounding."""
    return TIE * (weight + cost * mass)


@inlined
def better_move(best: Move, weights: np.ndarray, target: int, cost: float, mass: float, barred: int) -> Move:
    """The move to `target` if that gains more and is not the `barred` one, else `best`. Clears its weight."""
    weight, weights[target] = weights[target], 0.0
    gain = move_gain(weight, cost, mass)
    return Move(signed(target), gain, weight) if (gain > best.gain) & (target != barred) else best
