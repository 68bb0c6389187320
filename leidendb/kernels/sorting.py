"""Stable sorts of 64-bit keys by their digits. Where NumPy has no vector sort, its own take four times as long."""

from __future__ import annotations

import numpy as np

from .jit import kernel

_FEW = 800  # keys; comparing them is quicker than counting digits
_NO_PAYLOAD = np.empty((2, 0), np.int64)


def sorted_by_high_half(keys: np.ndarray) -> np.ndarray:
    """The keys are not negative, and their low halves ascend already. They are overwritten."""
    if len(keys) <= _FEW:
        keys.sort()
        return keys
    spare = np.empty_like(keys)
    return spare if _sort(keys, spare, _NO_PAYLOAD, 32, _counts(keys)) else keys


def stable_order(keys: np.ndarray) -> np.ndarray:
    """`argsort`, for keys that are not negative."""
    if len(keys) <= _FEW or (keys[1:] >= keys[:-1]).all():
        return keys.argsort(kind="stable")
    order = np.empty((2, len(keys)), np.int64)
    order[0] = np.arange(len(keys))
    return order[_sort(keys.astype(np.int64), np.empty(len(keys), np.int64), order, 0, _counts(keys))]


def _counts(keys: np.ndarray) -> np.ndarray:
    """One for each value of a digit: fewer than the keys, and few enough for the cache."""
    return np.empty(1 << min(len(keys).bit_length() - 1, 11), np.int64)


@kernel
def _sort(keys: np.ndarray, spare: np.ndarray, payload: np.ndarray, shift: int, counts: np.ndarray) -> int:
    """By the bits from `shift` on. Each pass fills the other array, and the other row of `payload`; says which."""
    varying, mask, side = 0, len(counts) - 1, 0
    for key in keys:
        varying |= (key ^ keys[0]) >> shift << shift
    while varying:
        while not varying >> shift & 1:
            shift += 1
        for digit in range(len(counts)):
            counts[digit] = 0
        for key in keys:
            counts[key >> shift & mask] += 1
        total = 0
        for digit in range(len(counts)):
            counts[digit], total = total, total + counts[digit]
        for position in range(len(keys)):
            digit = keys[position] >> shift & mask
            spare[counts[digit]] = keys[position]
            if payload.shape[1]:
                payload[1 - side, counts[digit]] = payload[side, position]
            counts[digit] += 1
        keys, spare, side, varying = spare, keys, 1 - side, varying & ~(mask << shift)
    return side
