"""The steps and windows that are worth trying: round lengths, with about seven steps to a window."""

from __future__ import annotations

from typing import NamedTuple

from leidendb.steps import DAY, Duration

_LADDER = """1s/6s 2s/12s 5s/30s 10s/1m 20s/2m 30s/3m 1m/6m 2m/12m 3m/18m 5m/30m 10m/1h 20m/2h 30m/3h 40m/4h 1h/6h
    2h/12h 4h/1d 8h/2d 12h/3d 12h/4d 1d/7d 2d/14d 3d/21d 4d/28d 1w/6w 1w/8w 2w/12w 3w/18w 1mo/6mo 1mo/8mo 2mo/1y
    3mo/18mo 4mo/2y 6mo/3y 6mo/4y 1y/6y 1y/8y 2y/12y 3y/18y 5y/30y 10y/60y 25y/150y"""
_UNITS = [Duration(1, unit) for unit in ("y", "mo", "w", "d", "h", "m", "s")]
_SLACK = 0.08  # February is this much shorter than the mean month


class Lengths(NamedTuple):
    step: Duration
    window: Duration


LADDER = [Lengths(*(Duration.parse(text, "") for text in pair.split("/"))) for pair in _LADDER.split()]


def rounded(length: float) -> Duration:
    """In the largest unit of which it is about a whole number."""
    for unit in _UNITS:
        count = round(length / unit.length)
        if count and abs(count * unit.length - length) <= _SLACK * unit.length:
            return Duration(count, unit.unit)
        if count >= 2 and unit.unit not in ("y", "mo", "w"):
            return Duration(count, unit.unit)
    return Duration(1, "s") if length < _UNITS[-2].length else Duration(round(length / 1e6), "s")


def divides(part: Duration, whole: Duration) -> bool:
    """Whether every step of `whole` begins where one of `part` does."""
    if whole.months and not part.months:
        return DAY % part.length == 0
    weeks = [one.length % (7 * DAY) == 0 for one in (part, whole)]  # these start on Mondays
    aligned = weeks[0] == weeks[1] or DAY % part.length == 0
    return bool(part.months) == bool(whole.months) and whole.length % part.length == 0 and aligned


def with_step(step: Duration) -> list[Lengths]:
    """Windows of a few steps, and then of about the ladder's lengths."""
    counts = {1, 2, 3, 4, *(round(one.window.length / step.length) for one in LADDER)} - {0, 5}
    return [Lengths(step, Duration(count * step.count, step.unit)) for count in sorted(counts)]


def from_step(finest: Duration) -> list[Lengths]:
    """Windows of a few of the finest steps, and then the ladder."""
    coarser = [one for one in LADDER if one.step.length >= finest.length]
    end = coarser[0].window.length if coarser else LADDER[-1].window.length
    return [one for one in with_step(finest) if one.window.length < end] + coarser


def step_of(window: Duration, finest: Duration) -> Duration:
    """The round step that is nearest to a seventh of the window, among those that it is made of."""
    steps = [finest, Duration(1, window.unit), *(one.step for one in LADDER)]
    fitting = [
        step
        for step in steps
        if step.length >= finest.length and bool(step.months) == bool(window.months)
        if window.length % step.length == 0
    ]
    return min([*fitting, window], key=lambda step: max(ratio := 7 * step.length / window.length, 1 / ratio))
