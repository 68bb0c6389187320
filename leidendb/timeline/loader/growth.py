"""What the loader's two hash tables share."""

from __future__ import annotations

import numpy as np

from leidendb.kernels.jit import inlined

AHEAD = 12  # rows between asking for memory and needing it


def reserve(array: np.ndarray, used: int, needed: int) -> np.ndarray:
    """The array, or a larger one with its first `used` rows. Spare rows cost no memory until written."""
    if needed <= len(array):
        return array
    larger = np.empty((2 * needed, *array.shape[1:]), array.dtype)
    larger[:used] = array[:used]
    return larger


def slot_count(entries: int) -> int:
    """A power of two that keeps a table at most two thirds full."""
    return 1 << max(10, (entries * 3 // 2).bit_length())


@inlined
def spread(key: int) -> int:
    """Mixes all of a key's bits into the low ones."""
    key = (key ^ (key >> 32)) * -7_046_029_254_386_353_131
    key = (key ^ (key >> 29)) * -4_658_895_280_553_007_687
    return key ^ (key >> 32)
