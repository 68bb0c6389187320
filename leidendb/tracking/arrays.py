"""Small array tools, and an array whose writes can be taken back."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike, NDArray

Columns = dict[str, NDArray]


def tally(values: NDArray) -> tuple[NDArray, NDArray]:
    """The distinct values, ascending, and how often each occurs. Quicker than `np.unique`."""
    values = np.sort(values)
    is_bound = np.empty(len(values) + 1, bool)
    is_bound[0] = is_bound[-1] = True
    np.not_equal(values[1:], values[:-1], out=is_bound[1:-1])
    bounds = is_bound.nonzero()[0]
    return values[bounds[:-1]], bounds[1:] - bounds[:-1]


def highest(values: NDArray) -> int:
    """0 if there are none. Several times quicker than `max`, on few."""
    return int(values[values.argmax()]) if len(values) else 0


class JournaledArray:
    """Grows on demand, filled with zeros. While a journal is open, it keeps what each write replaced."""

    def __init__(self, dtype: DTypeLike) -> None:
        self.values = np.zeros(1, dtype)
        self.journal: list[tuple[NDArray, NDArray]] | None = None

    def reserve(self, length: int) -> None:
        if length > len(self.values):
            larger = np.zeros(max(length, 2 * len(self.values)), self.values.dtype)
            larger[: len(self.values)] = self.values
            self.values = larger

    def read(self, index: NDArray) -> NDArray:
        return self.values.take(index)

    def opened(self, index: NDArray) -> NDArray:
        """All values, for a kernel that may write at these places."""
        if self.journal is not None:
            self.journal.append((index.copy(), self.read(index)))
        return self.values

    def write(self, index: NDArray, values: NDArray | int) -> None:
        self.opened(index).put(index, values)

    def undo(self) -> None:
        for index, values in reversed(self.journal or []):
            self.values.put(index, values)

    def load(self, index: NDArray, values: NDArray) -> None:
        self.reserve(highest(index) + 1)
        self.write(index, values)
