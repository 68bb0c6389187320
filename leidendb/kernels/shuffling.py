"""Randomness as a pure function of a seed, so that no thread shares a generator."""

from __future__ import annotations

import numpy as np

from .intrinsics import signed
from .jit import inlined

_FACTOR, _INCREMENT = 6364136223846793005, 1442695040888963407


@inlined
def scramble(value: int | np.uint64) -> np.uint64:
    """The SplitMix64 hash of a 64-bit integer."""
    bits = np.uint64(value) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def shuffle(values: np.ndarray, low: int, high: int, seed: int) -> None:
    """Put `values[low:high]` in a random order."""
    for position in range(low + 1, high):
        draw = signed(scramble(seed + position) >> np.uint64(33))
        other = low + ((draw * (position - low + 1)) >> 31)
        values[position], values[other] = values[other], values[position]


def next_seed(seed: int, salt: int = 0) -> int:
    """Another seed, small enough for kernels to add to."""
    return ((seed + salt * 0x9E3779B97F4A7C15) * _FACTOR + _INCREMENT) % 2**64 >> 2


@inlined
def following_seed(seed: int) -> int:
    """`next_seed`, for kernels."""
    return signed((np.uint64(seed) * np.uint64(_FACTOR) + np.uint64(_INCREMENT)) >> np.uint64(2))
