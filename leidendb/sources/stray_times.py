"""Finds rows dated far from the rest, which would add years of empty versions or expire the whole window."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from leidendb.settings import Settings, window_steps
from leidendb.steps import DAY, Calendar, Instants, to_instant

STRAY_REASON = "its time is far from the other rows"
FAR_STEPS = 200
FAR_TIME = 5 * 365 * DAY


@dataclass(frozen=True)
class Cluster:
    """Rows with no wide gap among them."""

    first: int
    last: int
    rows: int
    place: str = ""  # of one of its rows; empty for the rows that the store already has

    def joined(self, other: Cluster) -> Cluster:
        place = self.place if other.place else ""
        return Cluster(
            min(self.first, other.first), max(self.last, other.last), self.rows + other.rows, place
        )


class Strays:
    def __init__(self, settings: Settings, stored: Cluster | None) -> None:
        self._calendar = Calendar(settings.step, settings.timezone)
        step = self._calendar.step.length
        self._far = max(FAR_TIME, FAR_STEPS * step)
        self._far_ahead = max(2, window_steps(settings) or FAR_STEPS) * step
        self._tomorrow = to_instant(datetime.now(UTC)) + DAY
        self.clusters = [stored] if stored else []
        self._stored = stored

    def take_in(self, first: int, last: int, rows: int) -> bool:
        """Notes rows by their span alone, if that shows them to go on from the store's own."""
        stored, near = self._stored, min(self._far, self._far_ahead)
        if stored is None or first < stored.first or last - min(first, stored.last) > near:
            return False
        self.clusters.append(Cluster(first, last, rows))
        return True

    def note(self, times: Instants, place_of: Callable[[int], str]) -> None:
        """`place_of` names the row at a position, as in "calls.csv, line 7"."""
        if not len(times):
            return
        narrow = np.ptp(times) <= min(self._far, self._far_ahead)
        ordered = times if narrow or (times[1:] >= times[:-1]).all() else np.sort(times)
        for part in np.split(ordered, 1 + np.flatnonzero(self._is_wide_gap(ordered[:-1], ordered[1:]))):
            place = place_of(int(np.argmax(times == part.min())))
            self.clusters.append(Cluster(int(part.min()), int(part.max()), len(part), place))

    def divide(self) -> tuple[Cluster | None, list[Cluster]]:
        """The span that is accepted, and the clusters outside it."""
        clusters = self.merged()
        if not clusters:
            return None, []
        main = max(
            clusters, key=lambda one: (not one.place, one.rows, one.first <= self._tomorrow, one.first)
        )
        others = sorted((one for one in clusters if one is not main), key=lambda one: _gap(main, one))
        for cluster in others:
            if not self._is_stray(cluster, main):
                main = main.joined(cluster)
        return main, [one for one in others if _gap(main, one) > 0]

    def describe(self, stray: Cluster, main: Cluster) -> str:
        show = self._calendar.format
        more = f" and {stray.rows - 1:,} more like it are" if stray.rows > 1 else " is"
        return (
            f"{stray.place}: the time {show(stray.first)}{more} far from the other rows "
            f"({show(main.first)} to {show(main.last)}). Correct it, use --skip-bad-rows to set such rows "
            "aside, or use --allow-gaps if the time is right."
            + (
                ""
                if main.place
                else " If the store's own times are wrong, `leidendb retract` takes them back."
            )
        )

    def _is_wide_gap(self, before: Instants, after: Instants) -> np.ndarray:
        into_future = (before <= self._tomorrow) & (after > self._tomorrow)
        return after - before > np.where(into_future, min(self._far, self._far_ahead), self._far)

    def _is_stray(self, cluster: Cluster, main: Cluster) -> bool:
        gap = _gap(main, cluster)
        if cluster.first > self._tomorrow >= main.last:
            return gap > min(self._far, self._far_ahead)
        if main.first > self._tomorrow >= cluster.last and not main.place:
            return False  # stored rows that all lie in the future are the strays
        return gap > max(self._far, 3 * (main.last - main.first)) and cluster.rows <= main.rows

    def merged(self) -> list[Cluster]:
        merged: list[Cluster] = []
        for cluster in sorted(self.clusters, key=lambda one: one.first):
            if merged and not self._is_wide_gap(np.array(merged[-1].last), np.array(cluster.first)):
                merged[-1] = merged[-1].joined(cluster)
            else:
                merged.append(cluster)
        return merged


def _gap(one: Cluster, other: Cluster) -> int:
    return max(one.first - other.last, other.first - one.last)
