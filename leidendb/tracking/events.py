"""The kinds of event, and the table of those in one step."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from leidendb.tracking.arrays import Columns

EVENTS = ("birth", "split", "merge", "death", "resurgence", "grow", "shrink")
BIRTH, SPLIT, MERGE, DEATH, RESURGENCE, GROW, SHRINK = range(len(EVENTS))

_COLUMNS = ("event", "community", "other", "size_before", "size_after")


class EventRows:
    """Collects a step's events. A community has at most one in a step."""

    def __init__(self, capacity: int) -> None:
        self.table, self.count = np.empty((len(_COLUMNS), capacity), np.int64), 0

    def add(self, event: NDArray | int, *columns: NDArray | int) -> None:
        """`columns` are community, other, size_before and size_after. One number stands for every row."""
        first, self.count = self.count, self.count + np.size(columns[0])
        for row, values in enumerate((event, *columns)):
            self.table[row, first : self.count] = values

    def columns(self) -> Columns:
        """In order of event, then community."""
        table = self.table.take(np.lexsort(self.table[1::-1, : self.count]), axis=1)
        return {name: table[row] if row else table[0].astype(np.int8) for row, name in enumerate(_COLUMNS)}
