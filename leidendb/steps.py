"""Cuts time into steps aligned to the calendar of a time zone. Instants are microseconds since 1970, UTC."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cache
from importlib import resources
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from leidendb.errors import SettingsError

Instants = NDArray[np.int64]

AUTO = "auto"  # a step or a window that the first rows will choose
DEFAULT_STEP = "1d"
SECOND = 1_000_000
DAY = 86_400 * SECOND
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MEAN_MONTH = 2_629_746 * SECOND
_A_MONDAY = -3 * DAY
_LENGTHS = {"s": SECOND, "m": 60 * SECOND, "h": 3_600 * SECOND, "d": DAY, "w": 7 * DAY}
_MONTHS = {"mo": 1, "y": 12}


def to_instant(time: datetime) -> int:
    return (time - EPOCH) // timedelta(microseconds=1)


def now() -> int:
    return to_instant(datetime.now(UTC))


def to_datetime(instant: int) -> datetime:
    return EPOCH + timedelta(microseconds=int(instant))


# Python's datetime holds these in every zone, with room for a step on either side.
EARLIEST = to_instant(datetime(200, 1, 1, tzinfo=UTC))
LATEST = to_instant(datetime(9800, 1, 1, tzinfo=UTC))


@dataclass(frozen=True)
class Duration:
    """A whole number of one unit, such as `15m` or `3mo`."""

    count: int
    unit: str

    @classmethod
    def parse(cls, text: object, setting: str, least: int = 1) -> Duration:
        match = re.fullmatch(r"([0-9]{1,9})\s*(s|m|h|d|w|mo|y)", str(text).strip())
        if not match or int(match[1]) < least:
            raise SettingsError(
                f"{setting} {text!r} is not a duration. Write a whole number of at least {least} and a unit, "
                "as in 30s, 15m, 1h, 1d, 1w, 1mo or 1y."
            )
        return cls(int(match[1]), match[2])

    @property
    def months(self) -> int:
        """0 for the units of fixed length."""
        return self.count * _MONTHS.get(self.unit, 0)

    @property
    def length(self) -> int:
        """Microseconds on the wall clock; the mean, for months and years."""
        return self.months * _MEAN_MONTH or self.count * _LENGTHS[self.unit]

    def times(self, factor: int) -> Duration:
        """In the largest unit that is exact, short of weeks."""
        whole = Duration(self.count * factor, self.unit)
        units = [Duration(1, unit) for unit in (("y", "mo") if self.months else "dhms")]
        unit = next(unit for unit in units if whole.length % unit.length == 0)
        return whole if self.unit == "w" else Duration(whole.length // unit.length, unit.unit)

    def __str__(self) -> str:
        return f"{self.count}{self.unit}"


class _PackagedZone(ZoneInfo):
    def __reduce__(self) -> tuple[Any, ...]:
        return load_zone, (self.key,)


@cache
def load_zone(name: str) -> ZoneInfo:
    """From the tzdata package: a system's own zones may be years old, and steps must not depend on the machine."""
    package = resources.files("tzdata")
    names = {known.lower(): known for known in (package / "zones").read_text().split() if known != "Factory"}
    if not (key := names.get(name.lower())):
        raise SettingsError(f"timezone {name!r} is unknown. Use an IANA name such as UTC or Europe/Paris.")
    with package.joinpath(f"zoneinfo/{key}").open("rb") as file:
        return _PackagedZone.from_file(file, key)


def by_our_zones(time: datetime) -> datetime:
    """DuckDB hands times over under the system's or pytz's copy of their zone, which may disagree with the steps'."""
    name = getattr(time.tzinfo, "key", None) or getattr(time.tzinfo, "zone", None)
    with suppress(SettingsError, OverflowError):
        return time.astimezone(load_zone(name)) if name else time
    return time


class Calendar:
    """A step begins whenever the zone's wall clock reaches, or jumps over, a multiple of its length.

    An hour that the clocks repeat has its short steps twice; a longer step just lasts longer.
    """

    def __init__(self, step: str = DEFAULT_STEP, timezone: str = "UTC") -> None:
        """Rows must be read before they can choose a step, and until then it is the default."""
        self.step = Duration.parse(DEFAULT_STEP if step == AUTO else step, "step")
        self.zone = load_zone(str(timezone))
        self.timezone = str(self.zone)

    def boundaries(self, first: int, last: int, before: int = 0) -> Instants:
        """The starts of the steps from `before` steps ahead of `first` through `last`, and the last one's end."""
        margin = 2 * self.step.length + (0 if self.timezone == "UTC" else min(DAY, 7_200 * self.step.length))
        lead = before * self.step.length
        starts = self._starts(first - lead - lead // 50 - margin, last + margin)
        low, high = np.searchsorted(starts, [first, last], "right")
        return starts[low - 1 - before : high + 1]

    def start_of_numbered(self, numbers: Instants) -> Instants:
        """Where steps begin that are merely numbered: step 0 is the one that holds 1970-01-01 00:00."""
        zero = self.instant(datetime(1970, 1, 1))
        before, after = max(0, -int(numbers.min(initial=0))), int(numbers.max(initial=0))
        reach = (after + after // 50 + 2) * self.step.length
        return self.boundaries(zero, zero + reach, before)[numbers + before]

    def instant(self, time: datetime | date | str) -> int:
        """A time as a caller gives it. Without an offset it is on this zone's wall clock."""
        if isinstance(time, str):
            try:
                text = time.strip()
                time = datetime.now(UTC) if text == "now" else datetime.fromisoformat(text)
            except ValueError:
                raise SettingsError(
                    f"{time!r} is not a time. Write it as 2024-03-01, 2024-03-01T14:30+01:00 or now."
                ) from None
        if not isinstance(time, date):
            raise SettingsError(f"{time!r} is not a time. Give a datetime, or text such as 2024-03-01.")
        if not isinstance(time, datetime):
            time = datetime(time.year, time.month, time.day)
        instant = to_instant(time if time.tzinfo else time.replace(tzinfo=self.zone))
        if not EARLIEST <= instant < LATEST:
            raise SettingsError(f"{time.isoformat()} is out of range. Use a year from 200 to 9799.")
        return instant

    def format(self, instant: int) -> str:
        return to_datetime(instant).astimezone(self.zone).isoformat(" ", "seconds")

    def on_the_clock(self, instants: Instants) -> Instants:
        """What the zone's clock shows at these rising instants, as microseconds since it showed 1970."""
        changes = self._clock_changes(int(instants[0]), int(instants[-1]) + 1)
        offsets = np.array([*map(self._offset, [int(instants[0]), *changes])])
        return instants + offsets[np.searchsorted(changes, instants, "right")]

    def earlier(self, instant: int, duration: Duration) -> int:
        """`duration` before `instant`: elapsed time, or calendar months."""
        if not duration.months:
            return instant - duration.length
        moment = np.datetime64(instant, "us")
        month = moment.astype("M8[M]")
        start, end = (month - duration.months + np.arange(2)).astype("M8[us]")
        return int(min(start + (moment - month), end).astype(np.int64))

    def _starts(self, low: int, high: int) -> Instants:
        """Every step start in [low, high)."""
        changes = self._clock_changes(low, high)
        pieces = []
        for begin, end in pairwise([low, *changes, high]):
            offset, former = self._offset(begin), self._offset(max(low, begin - SECOND))
            since = begin + offset
            if former < offset or self.step.length > former - offset:
                since = begin + former  # takes in a skipped start, and leaves out a repeated one
            pieces.append(np.maximum(self._wall_starts(since, end + offset) - offset, begin))
        starts = np.concatenate(pieces)
        return starts[np.r_[True, starts[1:] > starts[:-1]]]

    def _wall_starts(self, low: int, high: int) -> Instants:
        """Wall-clock times in [low, high) that are multiples of the step."""
        if months := self.step.months:
            first, last = np.array([low, high], "M8[us]").astype("M8[M]").astype(np.int64)
            first -= (first + 1970 * 12) % months
            starts = np.arange(first, last + 1, months).astype("M8[M]").astype("M8[us]").astype(np.int64)
            return starts[(starts >= low) & (starts < high)]
        length = self.step.length
        anchor = _A_MONDAY if length % (7 * DAY) == 0 else 0
        return np.arange(low + (anchor - low) % length, high, length, dtype=np.int64)

    def _offset(self, instant: int) -> int:
        local = to_datetime(min(max(instant, EARLIEST), LATEST)).astimezone(self.zone)
        return (local.utcoffset() or timedelta()) // timedelta(microseconds=1)

    def _clock_changes(self, low: int, high: int) -> list[int]:
        """The instants in (low, high) at which the offset changes. No zone has changed twice in three days."""
        if self.timezone == "UTC":
            return []
        probes = range(low - low % DAY, high + 3 * DAY, 3 * DAY)
        changes = []
        for (early, old), (late, new) in pairwise((probe, self._offset(probe)) for probe in probes):
            if old != new:
                while late - early > SECOND:
                    middle = early + (late - early) // (2 * SECOND) * SECOND
                    early, late = (middle, late) if self._offset(middle) == old else (early, middle)
                changes.append(late)
        return [change for change in changes if low < change < high]
