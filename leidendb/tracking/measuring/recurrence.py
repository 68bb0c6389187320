"""Evidence that adds up: a running mean, for each pair of members, of whether it is linked over the chance of that.

By chance that ratio is 1 on average, however much one measurement repeats the last. So a bet on it is fair, and the
logarithm of its winnings is evidence. The same links again win nothing more, where links between other members do.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from leidendb.kernels.intrinsics import signed
from leidendb.kernels.jit import inlined, subroutine
from leidendb.tracking.arrays import Columns

if TYPE_CHECKING:
    from leidendb.engine.graph.rows import Rows

MEMORY = (
    4  # measurements: a new one is at least this part of the mean, and a pair unlinked in so many is dropped
)
PAIR = np.dtype([("low", np.int32), ("high", np.int32), ("ratio", np.float32), ("absences", np.int32)])


class PairsById:
    """Each community's pairs, ascending. An array is replaced and never edited, so a journal need only keep it."""

    def __init__(self) -> None:
        self._pairs: dict[int, NDArray] = {}
        self.journal: list[tuple[int, NDArray | None]] | None = None

    def joined(self, ids: list[int]) -> tuple[NDArray, NDArray]:
        """Their pairs, one community after another, and the bounds between those."""
        arrays: list[Any] = [self._pairs.get(id, b"") for id in ids]
        # For records, this is many times quicker than `concatenate`.
        return np.frombuffer(bytearray().join(arrays), PAIR), np.array([0, *accumulate(map(len, arrays))])

    def put(self, id: int, pairs: NDArray | None) -> None:
        old = self._pairs.pop(id, None)
        if self.journal is not None:
            self.journal.append((id, old))
        if pairs is not None:
            self._pairs[id] = pairs

    def undo(self) -> None:
        journal, self.journal = self.journal or [], None
        for id, pairs in reversed(journal):
            self.put(id, pairs)

    def state(self) -> Columns:
        pairs, bounds = self.joined(ids := sorted(self._pairs))
        return {"pair_ids": np.array(ids, np.int64), "pair_bounds": bounds, "pairs": pairs.view(np.int32)}

    def restore(self, state: Mapping[str, NDArray]) -> None:
        pairs = np.split(state["pairs"].view(PAIR), state["pair_bounds"][1:])
        self._pairs = dict(zip(state["pair_ids"].tolist(), pairs, strict=False))


@subroutine
def merge_pairs(
    rows: Rows, label: NDArray, members: NDArray, pairs: int, count: int, old: NDArray, new: NDArray
) -> int:
    """Takes the present edges of the ascending `members` into the `old` mean, as its `count`th. Returns the length."""
    share, own, read, written = 1 / min(count, MEMORY), signed(label[members[0]]), 0, 0
    for low in members:
        for entry in range(rows.start[low], rows.stop[low]):
            high = rows.neighbor[entry]
            if high <= low or label[high] != own:
                continue
            while read < len(old) and _key(old[read].low, old[read].high) < _key(low, high):
                written, read = _fade(old, read, new, written, share, label, own), read + 1
            ratio = share / _chance(rows, low, high, pairs)
            if read < len(old) and old[read].low == low and old[read].high == high:
                ratio, read = ratio + (1 - share) * old[read].ratio, read + 1
            pair, written = new[written], written + 1
            pair.low, pair.high, pair.ratio, pair.absences = low, high, ratio, 0
    for unread in range(read, len(old)):
        written = _fade(old, unread, new, written, share, label, own)
    return written


@inlined
def _key(low: int, high: int) -> int:
    return signed(low) << 32 | signed(high)


@inlined
def _chance(rows: Rows, first: int, second: int, pairs: int) -> float:
    """That these two are linked, going by their numbers of neighbours."""
    one, other = float(rows.stop[first] - rows.start[first]), float(rows.stop[second] - rows.start[second])
    return min(one * other / max(2 * pairs - (one + other) / 2, 1.0), 1.0)


@inlined
def _fade(old: NDArray, read: int, new: NDArray, written: int, share: float, label: NDArray, own: int) -> int:
    """Carries over a pair that is not linked now, if it still counts."""
    pair = old[read]
    if (
        pair.absences + 1 == MEMORY
        or pair.high >= len(label)
        or label[pair.low] != own
        or label[pair.high] != own
    ):
        return written
    new[written] = pair
    new[written].ratio, new[written].absences = (1 - share) * pair.ratio, pair.absences + 1
    return written + 1


@subroutine
def winnings(seen: NDArray, size: int) -> float:
    """The stake on each possible pair is the share of them that have been seen."""
    possible = size * (size - 1) // 2
    stake = len(seen) / possible
    total = (possible - len(seen)) * math.log(1 - stake) if stake < 1 else 0.0
    for pair in seen:
        total += math.log(1 - stake + stake * pair.ratio)
    return total
