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

    def __init__(self) -> None:
        self._blocks = [np.zeros((len(_COLUMNS), 0), np.int64)]

    def add(self, event: NDArray | int, *columns: NDArray | int) -> None:
        """`columns` are community, other, size_before and size_after. One number stands for every row."""
        block = np.empty((len(_COLUMNS), np.size(columns[0])), np.int64)
        for row, values in enumerate((event, *columns)):
            block[row] = values
        self._blocks.append(block)

    def columns(self) -> Columns:
        """In order of event, then community."""
        table = np.concatenate(self._blocks, axis=1)
        columns = dict(zip(_COLUMNS, table.take(np.lexsort((table[1], table[0])), axis=1), strict=True))
        return columns | {"event": columns["event"].astype(np.int8)}
