"""When a log's rows fall, and what kind they are. No figure depends on their order, or on the files that hold them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from leidendb.store.log import LogReader
from leidendb.store.row_ops import ADD, CLEAR, FOREVER, NO_END, REMOVE
from leidendb.timeline.loader.log_rows import Words

_BINS = 2**18  # times closer than this part of the log's span count as one


class Survey:
    """`times` are the distinct times of the adds, and `before[i]` counts the adds before `times[i]`."""

    def __init__(self, log: LogReader, versions: int) -> None:
        """A row with an end is `standing` if it outlasts one of so many equal parts of the log's span."""
        groups = log.row_groups(NO_END, FOREVER)
        first, last = min(group.first for group in groups), max(group.last for group in groups)
        width = (last - first) // _BINS + 1
        counts, earliest = np.zeros(_BINS, np.int64), np.full(_BINS, FOREVER)
        self.removes = self.clears = self.standing = 0
        for group in groups:
            rows = log.read(group, with_nodes=False)
            is_add = rows["op"] == ADD
            times = rows["ts"][is_add]
            bins, starts, sizes = np.unique((times - first) // width, return_index=True, return_counts=True)
            counts[bins] += sizes
            earliest[bins] = np.minimum(earliest[bins], times[starts])
            self.removes += int(np.count_nonzero(rows["op"] == REMOVE))
            self.standing += int(np.count_nonzero(rows["until"][is_add] > times + (last - first) // versions))
            self.clears += int(np.count_nonzero(rows["op"] == CLEAR))
        self.times: Words = earliest[counts > 0]
        self.before: Words = np.r_[0, counts[counts > 0].cumsum()]
        self.adds = int(self.before[-1])

    def adds_before(self, time: int) -> int:
        return int(self.before[self.times.searchsorted(time)])

    def time_of(self, add: int) -> int:
        """Of the add with this number, counted from 0 in the order of time; FOREVER past the last."""
        place = self.before.searchsorted(max(add, 0), "right") - 1
        return int(self.times[place]) if place < len(self.times) else FOREVER

    def time_after(self, start: int, adds: int) -> int:
        """The end of a span that holds so many adds from `start` on, and all those of its last time."""
        place = self.before.searchsorted(self.adds_before(start) + max(adds, 1))
        return int(self.times[place]) if place < len(self.times) else FOREVER

    @cached_property
    def grain(self) -> int:
        """How long after the time before it the typical add comes. Snapshots have a coarse grain."""
        gaps, sizes = np.diff(self.times), np.diff(self.before)
        weights = np.minimum(sizes[:-1], sizes[1:])  # so that one large load beside a stream does not count
        order = gaps.argsort(kind="stable")
        reached = weights[order].cumsum()
        return int(gaps[order][reached.searchsorted(reached[-1] / 2)])

    def busy_span(self) -> int:
        """The span, if the first and the last twentieth of the adds came at the pace of the others."""
        first, last = (self.time_of(self.adds * twentieths // 20) for twentieths in (1, 19))
        return min((last - first) * 10 // 9, int(self.times[-1] - self.times[0]))

    def usual_adds(self, length: int) -> int:
        """The median over those windows of this length that have any."""
        starts = np.unique((self.times - self.times[0]) // length, return_index=True)[1]
        return int(np.median(np.diff(self.before[[*starts, -1]])))
