"""Turns the log into one net change of the graph for each step, reading many steps at a time."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from leidendb.kernels.sorting import stable_order
from leidendb.settings import Settings
from leidendb.store.log import LogReader
from leidendb.store.row_ops import ADD, FOREVER, NO_END
from leidendb.store.version_bounds import Steps
from leidendb.timeline.loader.decoding import Decoder
from leidendb.timeline.loader.log_rows import (
    ADD_UNTIL,
    NO_ENDS,
    NO_ROWS,
    Ends,
    Reals,
    Rows,
    Words,
    chosen,
    joined,
    unpack,
)
from leidendb.timeline.loader.names import Names, Numbers
from leidendb.timeline.loader.pairs import Pairs
from leidendb.timeline.loader.pending_ends import PendingEnds
from leidendb.timeline.loader.projection import ProjectedPairs, packing, with_keys, with_names
from leidendb.timeline.loader.window import Window

ROWS_AT_A_TIME = 250_000
Arrays = dict[str, np.ndarray]


class Edges(NamedTuple):
    """Each pair once, with src <= dst. In a change, a weight of 0 removes its pair."""

    src: Numbers
    dst: Numbers
    weight: Reals
    num_vertices: int


class StepRows(NamedTuple):
    version: int
    entering: Rows
    leaving: Rows  # with the window, or by their own end
    ends: Ends = NO_ENDS  # of the entering rows
    horizon: int = NO_END  # see Steps.horizon


class Loader:
    """Holds the graph of one version, as exact weights by pair."""

    def __init__(self, settings: Settings, names: Names | None = None, window: Arrays | None = None) -> None:
        self.names = names or Names()
        self.window = Window(window)
        self._pairs = ProjectedPairs(settings) if settings.project else Pairs(settings.repeats == "once")
        self._pending_ends = PendingEnds()
        self._decoder = Decoder(self.names, packing(settings))
        self._saved: tuple[int, PendingEnds] | None = None  # with the number of vertices
        self._journal: Any = None

    @property
    def num_edges(self) -> int:
        return len(self._pairs)

    @property
    def num_beside_edges(self) -> int:
        """What else a checkpoint holds: rows that wait for their end, and ties to things."""
        ties = len(self._pairs.ties) if isinstance(self._pairs, ProjectedPairs) else 0
        return len(self._pending_ends) + ties

    def rows(self, log: LogReader, steps: Steps, first: int, last: int) -> Iterator[StepRows]:
        """The rows that enter and leave, for each version in first..last that has any.

        Apply each before asking for the next: that is how the rows with an end become known.
        """
        lags = [0, steps.window] if steps.window else [0]
        for low, high in _spans(log, steps, first, last, lags):
            starts = steps.start(np.arange(low, high + 2))
            self._forget_unneeded(log, steps, low, high)
            entering, ends = self._read(log, starts)
            arrivals, endings = entering.ts.searchsorted(starts), ends.ts.searchsorted(starts)
            self.window.take_in(steps, low, entering, arrivals)
            horizons = self.window.horizon(steps, np.arange(low - 1, high + 1))
            leaving = self._read(log, horizons)[0] if steps.window else NO_ROWS
            departures = leaving.ts.searchsorted(horizons)
            busy = np.flatnonzero(np.diff(arrivals) + np.diff(departures))
            for at in self._with_ends(horizons, busy.tolist()):
                version, horizon = low + at, int(horizons[at + 1])
                left = chosen(leaving, slice(departures[at], departures[at + 1]))
                yield StepRows(
                    version,
                    chosen(entering, slice(arrivals[at], arrivals[at + 1])),
                    joined([left, self._pending_ends.due(horizon)]) if self._pending_ends else left,
                    chosen(ends, slice(endings[at], endings[at + 1])) if len(ends.ts) else NO_ENDS,
                    horizon,
                )

    def apply(self, step: StepRows) -> Edges:
        """Moves on to the step's version, and returns the edges that changed, sorted."""
        pairs, weights, journal = self._pairs.apply(step.entering, step.leaving)
        self._journal = journal if self._saved else None
        if self._pending_ends or len(step.ends.ts):
            # Under a savepoint the merging would be undone, and paid for again at every commit.
            self._pending_ends = (self._pending_ends if self._saved else self._pending_ends.merged()).after(
                step.horizon, step.ends
            )
        pairs = self.names.as_vertices(pairs)
        order = stable_order(pairs)
        return Edges(*unpack(pairs.take(order)), weights.take(order), self.names.num_vertices)

    def graph(self) -> Edges:
        """All edges, in no particular order."""
        pairs = self.names.as_vertices(self._pairs.pairs())
        return Edges(*unpack(pairs), self._pairs.weights(), self.names.num_vertices)

    def savepoint(self) -> None:
        """Lets `rollback` take back the one `apply` that follows."""
        self._pending_ends = self._pending_ends.merged()
        self._saved = self.names.num_vertices, self._pending_ends

    def rollback(self) -> None:
        if self._saved and self._journal is not None:
            self._pairs.undo(self._journal)
            num_vertices, self._pending_ends = self._saved
            self.names.truncate(num_vertices)
        self.release()

    def release(self) -> None:
        self._saved = self._journal = None

    def graph_state(self, windowed: bool) -> Arrays:
        ends, with_since = self._pending_ends.all(), windowed or bool(self._pending_ends)
        if isinstance(self._pairs, ProjectedPairs):
            ties = self._pairs.ties
            return with_names({"pair": ties.pairs(), **ties.sums(with_since), **_ending(ends)}, self.names)
        pairs = self.names.as_vertices(self._pairs.pairs())
        # A row that was cancelled in its first step may name a node that has no vertex. It can take nothing.
        ends = chosen(ends, np.logical_and(*map(self.names.have_vertices, unpack(ends.pair))))
        ends = ends._replace(pair=self.names.as_vertices(ends.pair))
        return {"pair": pairs, **self._pairs.sums(with_since), **_ending(ends)}

    @classmethod
    def restore(
        cls, settings: Settings, names: Arrays, graph: Arrays, window: Arrays | None = None
    ) -> Loader:
        loader = cls(settings, Names.restore(names), window)
        graph = with_keys(graph, loader.names) if settings.project else graph
        loader._pairs.restore(graph["pair"], graph)
        if "ending_ts" in graph:
            loader._pending_ends = PendingEnds().after(
                NO_END, Ends._make(graph[f"ending_{name}"] for name in Ends._fields)
            )
        return loader

    @classmethod
    def from_log(
        cls,
        settings: Settings,
        names: Arrays,
        log: LogReader,
        steps: Steps,
        version: int,
        window: Arrays | None = None,
    ) -> Loader:
        """The graph of a version, from the rows of its window and the earlier ones that reach into it."""
        loader = cls(settings, Names.restore(names), window)
        horizon = int(loader.window.horizon(steps, version))
        start = horizon if steps.window else NO_END
        reaching = {group for group in log.row_groups(NO_END, start) if log.latest_end(group) > start}
        first = max(1, int(steps.version_of(min([start, *(group.first for group in reaching)]))))
        for low, high in _spans(log, steps, first, version, [0]):
            span = int(steps.start(low)), int(steps.start(high + 1))
            groups = log.row_groups(*span)
            groups = [one for one in groups if one.last >= start or one in reaching or not log.only_adds(one)]
            loader._decoder.keep_only(log, groups)
            rows, ends = loader._decoder.read(log, groups, *span)
            counts = (rows.op != ADD) | (rows.ts >= start)
            counts[rows.op == ADD_UNTIL] = ends.last >= horizon
            loader._pairs.apply(rows if counts.all() else chosen(rows, counts), NO_ROWS)
            loader._pending_ends = loader._pending_ends.merged().after(horizon, ends)
        return loader

    def _read(self, log: LogReader, bounds: Words) -> tuple[Rows, Ends]:
        span = int(bounds[0]), int(bounds[-1])
        return self._decoder.read(log, log.row_groups(*span) if span[0] < span[1] else [], *span)

    def _forget_unneeded(self, log: LogReader, steps: Steps, low: int, high: int) -> None:
        """Keeps what enters in the versions low..high, and what may leave the window."""
        needed, oldest = log.row_groups(int(steps.start(low)), int(steps.as_of(high))), FOREVER
        if steps.window:
            oldest = int(self.window.horizon(steps, low - 1))
            needed += log.row_groups(oldest, int(steps.horizon(high)))
        self._decoder.keep_only(log, needed, oldest)

    def _with_ends(self, horizons: Words, busy: list[int]) -> Iterator[int]:
        """The busy places of a span, and between them those at which a row's end takes effect.

        `horizons` begins with that of the version before the span.
        """
        done, count = -1, len(horizons) - 1
        for place in [*busy, count]:
            while self._pending_ends:
                end = self._pending_ends.next_end(int(horizons[done + 1]))
                if (done := int(horizons.searchsorted(end, "right")) - 1) >= place:
                    break
                yield done
            if (done := place) < count:
                yield place


def _ending(ends: Ends) -> Arrays:
    return {f"ending_{name}": column for name, column in ends._asdict().items()} if len(ends.ts) else {}


def _spans(log: LogReader, steps: Steps, first: int, last: int, lags: list[int]) -> Iterator[tuple[int, int]]:
    """Cuts first..last into runs of versions with about ROWS_AT_A_TIME rows to read."""
    rows = np.zeros(last - first + 1)
    for lag in lags if first < last else ():
        if groups := log.row_groups(int(steps.start(first - lag)), int(steps.start(last + 1 - lag))):
            *times, sizes = np.array([(group.first, group.last, group.rows) for group in groups]).T
            for time in times:
                np.add.at(rows, np.clip(steps.version_of(time) + lag, first, last) - first, sizes / 2)
    cuts = first + 1 + np.flatnonzero(np.diff(np.cumsum(rows) // ROWS_AT_A_TIME))
    for low, end in pairwise([first, *cuts.tolist(), last + 1]):
        yield low, end - 1
