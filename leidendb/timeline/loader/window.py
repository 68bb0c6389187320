"""Where each version's window begins. An elastic one stretches while rows come at well under their usual rate.

A step's volume is the number of distinct pairs that it adds and keeps, so a burst counts once, and rows that Spark has
summed count as they did before. The rule uses no later step, and a window's start never moves back.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from leidendb.kernels.sorting import stable_order
from leidendb.store.row_ops import CLEAR, REMOVE
from leidendb.store.version_bounds import Steps
from leidendb.timeline.loader.growth import reserve
from leidendb.timeline.loader.log_rows import Rows, Words

KEPT_PERCENT = 70  # a step leaves only once this much of a usual window's volume has come after it
REMEMBERED_WINDOWS = 8  # the usual volume is the median of the last so many that had rows


class Window:
    """It needs no rollback: a version that is read again overwrites its own entries."""

    def __init__(self, state: dict[str, Words] | None = None) -> None:
        # By version: the volume up to its end, and the steps by which its window is longer than the setting.
        self._total, self._stretch = (
            state[name].copy() if state else np.zeros(1, np.int64) for name in ("total", "stretch")
        )

    def state(self, version: int) -> dict[str, Words]:
        return {"total": self._total[: version + 1].copy(), "stretch": self._stretch[: version + 1].copy()}

    def horizon(self, steps: Steps, version: Any) -> Any:
        """`Steps.horizon`, for versions that have been read."""
        return steps.horizon(version - self._stretch[version] if steps.is_elastic else version)

    def take_in(self, steps: Steps, first: int, rows: Rows, arrivals: Words) -> None:
        """`arrivals` are the positions in `rows` at which the versions from `first` on begin, and the last ends."""
        if not steps.is_elastic:
            return
        end = first + len(arrivals) - 1
        self._total, self._stretch = (reserve(one, first, end) for one in (self._total, self._stretch))
        self._total[first:end] = self._total[first - 1] + _volumes(rows, arrivals).cumsum()
        self._stretch[first:end] = stretches(self._total[:end], steps.window, first, self._stretch[first - 1])


def stretches(total: Words, length: int, first: int, before: int) -> Words:
    """For each version from `first` on, the steps that its window holds beyond `length`.

    `total[v]` is the volume of versions 1 to v, and `before` is the stretch of the version before `first`.
    """
    versions = np.arange(first, len(total))
    needed = -(-KEPT_PERCENT * _usual(total, length, versions) // 100)
    # The last version to have left the window: by its age, by the volume since, and as it was before.
    by_age, by_volume = versions - length, total.searchsorted(total[first:] - needed, "right") - 1
    gone = np.maximum(np.minimum(by_age, by_volume), first - 1 - length - before)
    return by_age - np.maximum.accumulate(gone)


def _usual(total: Words, length: int, versions: Words) -> Words:
    """The lower median over windows laid end to end from version 1; 0 until one with rows is over."""
    volumes = np.diff(total[::length])
    busy = volumes.nonzero()[0]
    known, place = np.unique(busy.searchsorted((versions - 1) // length), return_inverse=True)
    recent = known[:, None] - np.arange(REMEMBERED_WINDOWS)
    ranked = np.sort(np.r_[0, volumes[busy]][recent.clip(0)])  # those that are lacking come first, as 0
    return ranked[np.arange(len(known)), -1 - known.clip(max=REMEMBERED_WINDOWS) // 2][place]


def _volumes(rows: Rows, arrivals: Words) -> Words:
    """For each step, the pairs whose last row in it is an add that no clear follows."""
    count = len(arrivals) - 1
    step, begins = np.arange(count).repeat(np.diff(arrivals)), np.zeros(count, np.int64)
    clears = np.flatnonzero(rows.op == CLEAR)
    np.maximum.at(begins, step[clears], clears + 1)
    order = stable_order(rows.pair)
    order = order[order >= begins[step[order]]] if len(clears) else order
    is_last = (np.diff(rows.pair[order], append=-1) != 0) | (np.diff(step[order], append=-1) != 0)
    last = order[is_last]
    return np.bincount(step[last[rows.op[last] != REMOVE]], minlength=count)
