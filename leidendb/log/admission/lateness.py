"""From when `max_lateness` counts. That is the newest row, unless its time looks wrong."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from leidendb.settings import Settings
from leidendb.steps import EARLIEST, Calendar, Duration, Instants

MOST_OUTVOTED = 10  # rows; more than these at the head of the log are the feed itself
_VOTES_FOR_EACH_MORE = 20
LATE_REASON = "later than max_lateness"


class StoredRow(NamedTuple):
    time: int
    read_at: int
    source_id: int


class Lateness:
    def __init__(self, settings: Settings) -> None:
        self.is_limited = settings.max_lateness is not None
        self._allowed = Duration.parse(settings.max_lateness or "0s", "max_lateness", least=0)
        self._calendar = Calendar(settings.step, settings.timezone)

    def cutoff(self, newest: int | None, now: int) -> int:
        """Rows before this instant are too late."""
        if newest is None or not self.is_limited:
            return EARLIEST
        return self._calendar.earlier(min(newest, now), self._allowed)

    def outvoted(self, newest: Sequence[StoredRow], waiting: Instants, now: int) -> int:
        """How many of the store's `newest` rows are so few, and so far ahead, that they would shut out the feed.

        The feed is the `waiting` rows that go on from the others. Two outvote one row, and each further row takes
        many more. Once the feed has been let in behind such rows, they stay outvoted.
        """
        count = 0
        for ahead in range(1, min(len(newest), MOST_OUTVOTED) + 1):
            shut = self.cutoff(newest[ahead - 1].time, now)
            behind = newest[ahead] if ahead < len(newest) else StoredRow(EARLIEST, 0, 0)
            votes = np.count_nonzero((waiting >= behind.time) & (waiting < shut))
            let_in = behind.time < shut and behind.read_at > max(row.read_at for row in newest[:ahead])
            if let_in or votes > 1 + _VOTES_FOR_EACH_MORE * (ahead - 1):
                count = ahead
        return count

    def cutoff_after_vote(
        self, newest: Sequence[StoredRow], advanced_to: int | None, waiting: Instants, now: int
    ) -> int:
        """An advance was asked for, and is not outvoted."""
        standing = newest[self.outvoted(newest, waiting, now) :]
        return max(self.cutoff(standing[0].time if standing else None, now), self.cutoff(advanced_to, now))

    def reason(self, cutoff: int) -> str:
        return (
            f"{LATE_REASON} {self._allowed}: the store takes no rows before {self._calendar.format(cutoff)}"
        )
