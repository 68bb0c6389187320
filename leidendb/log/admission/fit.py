"""Whether the settings suit the data: warnings that come before the work, and the figures of a dry run."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from leidendb.log.admission.staging import Staging, span_of
from leidendb.results import counted
from leidendb.steps import Duration, Instants
from leidendb.store import log
from leidendb.store.layout import File
from leidendb.store.version_bounds import Steps

_SAMPLED_WINDOWS = 7
_MOST_TIMES = 5_000  # with more distinct times than this, the rows are taken for a continuous stream
_ROUND = [
    Duration.parse(text, "")
    for text in ["1s", "10s", "1m", "10m", "1h", "6h", "1d", "1w", "1mo", "3mo", "1y"]
]
_TOO_MANY_ALONE = 0.2
_GOOD_VERSIONS = 50  # a history of about this many shows change


class Window(NamedTuple):
    """A version's graph, in figures."""

    degree: float  # the median
    weight: float
    weak_nodes: float  # the share that have no edge heavier than the resolution


class Fit:
    """Of the log with its staged rows, of which there must be some."""

    def __init__(self, staging: Staging) -> None:
        self._staging, self._database = staging, staging.transaction.database
        self._settings, self._files = staging.transaction.settings, staging.transaction.files_of("log")
        self._first, self._last = span_of(self._files) or (0, 0)
        self._steps = Steps(self._settings, self._first, self._last)
        self._step = Duration.parse(self._settings.step, "step")

    @cached_property
    def _times(self) -> Instants:
        """The distinct ones, or more than `_MOST_TIMES` of them."""
        times = np.empty(0, np.int64)
        for own in map(self._times_of, self._files):
            if len(times := np.union1d(times, own[: _MOST_TIMES + 1])) > _MOST_TIMES:
                break
        return times

    def _times_of(self, file: File) -> Instants:
        times = log.instants(self._staging.columns(file, "ts"))
        return times[np.r_[True, times[1:] != times[:-1]]]

    def waste(self) -> Iterator[str]:
        """Settings that make a useless store, whatever rows follow."""
        if 1 < len(self._times) <= _MOST_TIMES and self._steps.count >= _GOOD_VERSIONS:
            gap = float(np.median(np.diff(self._times)))
            if gap >= 6.5 * self._step.length:
                better = max((one for one in _ROUND if one.length <= 1.1 * gap), key=lambda one: one.length)
                yield (
                    f"The rows have only {len(self._times):,} distinct times, so most of the {self._steps.count:,} "
                    f"versions of {self._step} will have no rows. Use --step {better} in a new store."
                )
        if self._settings.objective == "cpm" and (windows := self._windows(1)):
            (window,) = windows
            if window.weak_nodes >= _TOO_MANY_ALONE:
                yield (
                    f"Under cpm, an edge joins two nodes only if it weighs more than the resolution, "
                    f"{self._settings.resolution:g}. Here {window.weak_nodes:.0%} of the nodes have no such edge, and "
                    f"will be alone. Use a --resolution well below a typical weight in a new store, such as "
                    f"{min(window.weight, self._settings.resolution) / 20:.2g}."
                )

    def typical_degree(self) -> float | None:
        """The edges of the median node that has any, in the median of some windows spread over the new rows."""
        windows = self._windows(_SAMPLED_WINDOWS)
        return float(np.median([window.degree for window in windows])) if windows else None

    def misfits(self, degree: float | None) -> Iterator[str]:
        """Settings that are wrong if these rows are all, or like those to come."""
        span, window, steps = self._last - self._first, self._settings.window, self._steps
        finer = max(
            (one for one in _ROUND if one.length * _GOOD_VERSIONS <= span),
            key=lambda one: one.length,
            default=None,
        )
        if finer and steps.count <= self._settings.settle + 1 and len(self._times) >= 4 * _GOOD_VERSIONS:
            yield (
                f"The rows have {'over ' * (len(self._times) > _MOST_TIMES)}{min(len(self._times), _MOST_TIMES):,} "
                f"distinct times, but --step {self._step} makes only {counted(steps.count, 'version')} of them, too "
                f"few to show change. Unless many more rows follow, try --step {finer}."
            )
        elif window and steps.window >= 2 * steps.count >= _GOOD_VERSIONS:
            yield (
                f"--window {window} is far longer than the rows last, so no edge will ever leave it. "
                "Unless many more rows follow, try a shorter one."
            )
        if window and degree is not None and degree < 2 and steps.window < steps.count:
            yield (
                f"A typical active node has a single edge in a --window of {window}, too few to show a group. "
                "Try a longer window."
            )

    def _windows(self, count: int) -> list[Window]:
        """Of versions that have new rows, and a whole window behind them if any has. Without a window, the last."""
        steps = self._steps
        if self._settings.where or self._settings.project:
            return []  # the graph is not that of the rows
        own = [np.unique(steps.version_of(self._times_of(file))) for file in self._staging.files]
        versions = np.unique(np.concatenate(own))
        versions = versions[versions >= min(steps.window or versions[-1], versions[-1])]
        chosen = np.unique(versions[(np.arange(count) * 2 + 1) * len(versions) // (2 * count)])
        return [window for version in chosen.tolist() if (window := self._window(version))]

    def _window(self, version: int) -> Window | None:
        steps = self._steps
        end, start = int(steps.as_of(version)), int(steps.start(version + 1 - max(1, steps.window)))
        since = f"epoch_us(ts) >= {start}" if steps.window else "true"
        oldest = min(start, self._first_with_end) if steps.window else self._first
        scan = self._staging.scan([file for file in self._files if file.first < end and file.last >= oldest])
        lasts = f"until > make_timestamptz({start}) OR epoch_us(ts) >= {start}"
        weight = "1" if self._settings.repeats == "once" else "sum(weight)"
        query = f"""
            WITH rows AS NOT MATERIALIZED (
                SELECT ts, least(src, dst) AS low, greatest(src, dst) AS high, op, weight, until
                FROM {scan} WHERE ts >= make_timestamptz({oldest}) AND ts < make_timestamptz({end})
            ), removes AS (SELECT low, high, max(ts) AS removed FROM rows WHERE op = 'remove' GROUP BY ALL
            ), pairs AS (
                SELECT low, high, {weight} AS weight FROM rows LEFT JOIN removes USING (low, high)
                WHERE op = 'add' AND CASE WHEN until IS NULL THEN {since} ELSE {lasts} END
                  AND ts = greatest(ts, removed, (SELECT max(ts) FROM rows WHERE op = 'clear'))
                GROUP BY low, high
            ), nodes AS (
                SELECT count(*) AS degree, max(weight) AS heaviest
                FROM (SELECT unnest(list_distinct([low, high])) AS node, weight FROM pairs) GROUP BY node)
            SELECT median(degree), (SELECT median(weight) FROM pairs), avg((heaviest <= ?)::INTEGER) FROM nodes"""
        figures = self._database.execute(query, [self._settings.resolution]).fetchall()[0]
        return None if figures[0] is None else Window(*map(float, figures))

    @cached_property
    def _first_with_end(self) -> int:
        """The time of the first row that may outlast its window."""
        query = f"SELECT epoch_us(min(ts)) FROM {self._staging.scan(self._files)} WHERE until IS NOT NULL"
        (first,) = self._database.execute(query).fetchall()[0]
        return self._last if first is None else first
