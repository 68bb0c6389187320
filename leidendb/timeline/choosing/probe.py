"""Tries windows that end at one moment: how well do their communities fit the rows that come next?"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from leidendb.engine.core import Engine
from leidendb.settings import Settings
from leidendb.store.log import LogReader
from leidendb.store.row_ops import ADD
from leidendb.timeline.loader import Loader, StepRows
from leidendb.timeline.loader.decoding import Decoder
from leidendb.timeline.loader.log_rows import ADD_UNTIL, NO_ROWS, Rows, chosen, unpack
from leidendb.timeline.loader.names import Names
from leidendb.timeline.loader.projection import packing

_MOST_EDGES = 250_000  # Leiden on more would take a large part of the ingest's own time


class Trial(NamedTuple):
    fit: float  # the modularity of the window's communities on the later rows; NaN if it is too large to try
    neighbours: float  # of the typical node of those rows, in the window


class Adds:
    """The log's adds, each taken for an event at its start. What has been decoded is kept."""

    def __init__(self, log: LogReader, settings: Settings) -> None:
        self._log, self._settings, self._names = log, settings, Names()
        self.is_projected = bool(settings.project)
        self._decoder = Decoder(self._names, packing(settings))

    def loader(self) -> Loader:
        return Loader(self._settings, self._names)

    def between(self, start: int, end: int) -> Rows:
        rows, _ = self._decoder.read(self._log, self._log.row_groups(start, end), start, end)
        is_add = (rows.op == ADD) | (rows.op == ADD_UNTIL)
        return rows if is_add.all() else chosen(rows, is_add)


class Probe:
    """Leiden never sees the later rows, those from `moment` to `until`."""

    def __init__(self, adds: Adds, moment: int, until: int, seed: int, threads: int | None) -> None:
        self._adds, self._start, self._loader = adds, moment, adds.loader()
        self._engine = Engine("static", seed=seed, threads=threads)
        rows = adds.between(moment, until)
        self._active = np.unique(unpack(rows.pair))  # as keys
        self._pairs = np.empty(0, np.int64)  # of the window, that have an active node
        later = adds.loader().apply(StepRows(0, rows, NO_ROWS))
        apart = later.src != later.dst
        self._ends, weight = np.stack([later.src[apart], later.dst[apart]]), later.weight[apart]
        # One busy pair must not pass for a group.
        self._weight = np.log1p(weight / np.median(weight)) if len(weight) else weight
        self._trial = Trial(0.0, 0.0)

    def reach_back(self, start: int) -> Trial:
        """Each window is at least as long as the last, so a row is loaded once."""
        if start < self._start:
            rows, self._start = self._adds.between(start, self._start), start
            if len(rows.ts) and len(self._weight):
                self._trial = Trial(self._fit(rows), self._neighbours(rows))
        return self._trial

    def _fit(self, rows: Rows) -> float:
        if np.isnan(self._trial.fit):
            return np.nan
        edges = self._loader.apply(StepRows(0, rows, NO_ROWS))
        if self._loader.num_edges > _MOST_EDGES:
            return np.nan
        self._engine.assign(*edges)
        one, other = labels = self._engine.partition.label[self._ends].astype(np.int64)
        share = self._weight / self._weight.sum()
        volume = np.bincount(labels.ravel(), np.tile(share / 2, 2))
        return float(share[one == other].sum() - np.square(volume).sum())

    def _neighbours(self, rows: Rows) -> float:
        if self._adds.is_projected:  # its rows are not its pairs
            graph = self._loader.graph()
            degrees = np.bincount(np.r_[graph.src, graph.dst], minlength=graph.num_vertices)
            return float(np.median(degrees[np.unique(self._ends)]))
        low, high = ends = np.stack(unpack(rows.pair))
        is_wanted = np.isin(ends, self._active, kind="table").any(axis=0) & (low != high)
        pairs = np.sort(np.r_[self._pairs, rows.pair[is_wanted]])
        self._pairs = pairs[np.diff(pairs, prepend=-1) != 0]
        degrees = np.bincount(np.concatenate(unpack(self._pairs)), minlength=self._active[-1] + 1)
        return float(np.median(degrees[self._active]))
