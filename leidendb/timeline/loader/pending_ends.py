"""The rows that are in the graph and have yet to end, by their ends.

The log is sorted by start, so it cannot say what ends in a step without being read whole. This can.
"""

from __future__ import annotations

import numpy as np

from leidendb.store.row_ops import ADD, FOREVER
from leidendb.timeline.loader.log_rows import NO_ENDS, Ends, Rows, chosen, joined


class PendingEnds:
    """A few sorted runs. It never changes, so whoever keeps an old one can go back to it."""

    def __init__(self, runs: tuple[Ends, ...] = ()) -> None:
        self._runs = tuple(run for run in runs if len(run.ts))

    def __len__(self) -> int:
        return sum(len(run.ts) for run in self._runs)

    def __bool__(self) -> bool:
        return bool(self._runs)

    def all(self) -> Ends:
        return joined([NO_ENDS, *self._runs])

    def next_end(self, horizon: int) -> int:
        """The first `last` from the horizon on, or FOREVER."""
        return min((int(run.last[0]) for run in self.after(horizon)._runs), default=FOREVER)

    def due(self, horizon: int) -> Rows:
        """The rows that end before the horizon, as adds that leave."""
        ends = joined([NO_ENDS, *(chosen(run, slice(run.last.searchsorted(horizon))) for run in self._runs)])
        return Rows(*ends[:-1], np.full(len(ends.ts), ADD, np.int8))

    def after(self, horizon: int, new: Ends = NO_ENDS) -> PendingEnds:
        """Without what is due at the horizon, and with the new rows. One that lasts needs no entry."""
        runs = [*self._runs, _by_end(chosen(new, new.last != FOREVER))] if len(new.ts) else self._runs
        return PendingEnds(tuple(chosen(run, slice(run.last.searchsorted(horizon), None)) for run in runs))

    def merged(self) -> PendingEnds:
        """Each run is over twice as long as the next, so they are few and a row is seldom moved."""
        runs: list[Ends] = []
        for run in self._runs:
            while runs and len(runs[-1].ts) <= 2 * len(run.ts):
                run = _by_end(joined([runs.pop(), run]))
            runs.append(run)
        return PendingEnds(tuple(runs))


def _by_end(ends: Ends) -> Ends:
    return chosen(ends, np.argsort(ends.last, kind="stable"))
