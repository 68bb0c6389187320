"""A column of times to instants, whether it holds timestamps, dates as text, or numbers in some unit."""

from __future__ import annotations

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from leidendb.sources.columns.dates import UNREADABLE, from_wall_clock, parse_dates
from leidendb.sources.columns.values import NUMBER, Mask, Values, as_text, byte_range, matches, to_numbers
from leidendb.sources.limits import MAX_STEP_NUMBER
from leidendb.sources.options import unit_spelt
from leidendb.steps import DAY, EARLIEST, LATEST, SECOND, Calendar, Instants

DATES = "date"  # stands where a unit would, for times that are not numbers
UNIT_NAMES = {
    "s": "seconds since 1970",
    "ms": "milliseconds since 1970",
    "us": "microseconds since 1970",
    "ns": "nanoseconds since 1970",
    "minute": "minutes since 1970",
    "hour": "hours since 1970",
    "day": "days since 1970",
    "julian": "Julian days",
    "year": "years",
    "step": "step numbers",
    "excel": "spreadsheet days",
}
_MICROSECONDS = {"day": DAY, "hour": 3_600 * SECOND, "minute": 60 * SECOND, "s": SECOND, "ms": 1_000, "us": 1}
_DAYS_TO_1970 = {"excel": 25_569, "julian": 2_440_587.5}
_JULIAN_DAYS = 2_415_020, 2_488_070  # the years 1900 to 2100
_YEAR_MONTH = r"(18|19|20)\d\d(0[1-9]|1[0-2])"
_YEAR_AND_PART = r"^(18|19|20)\d\d(0[1-9]|[1-4]\d|5[0-3])(\.0)?$"  # a month or a week
_PACKED_DATE = rf"^{_YEAR_MONTH}(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])[0-5]\d([0-5]\d)?)?$"


def from_timestamps(values: Values, calendar: Calendar) -> Instants:
    """An Arrow column of timestamps or dates."""
    if pa.types.is_date(values.type):
        values = values.cast(pa.timestamp("ms"), safe=False)
    counts = np.asarray(values.cast(pa.int64()).fill_null(UNREADABLE))
    instants = np.where(counts == UNREADABLE, UNREADABLE, _scaled(counts, values.type.unit))
    return instants if values.type.tz else from_wall_clock(instants, calendar.zone)


def from_numbers(
    values: Values, unit: str, decimal: str | None, calendar: Calendar, stated: bool
) -> Instants:
    """UNREADABLE where a value is no number of this unit; LATEST where it is out of range.

    Years have fractions only where the caller `stated` the unit, since 2019.03 may as well be a month.
    """
    if unit in (*_MICROSECONDS, "ns") and (counts := _whole_numbers(values)) is not None:
        return _scaled(counts, unit)
    numbers = loose_numbers(values, decimal)
    readable = ~np.isnan(numbers)
    if unit == "step" or (unit == "year" and not stated):
        readable &= numbers == np.floor(numbers)
    numbers = np.clip(np.where(readable, numbers, 0), -9e18, 9e18)
    floors = np.floor(numbers)
    counts = floors.astype(np.int64)
    if unit == "year":
        years = (np.clip(counts, 0, 10_000) - 1970).astype("M8[Y]")
        start, end = ((years + ahead).astype("M8[us]").astype(np.int64) for ahead in (0, 1))
        seconds = np.round((numbers - floors) * ((end - start) // SECOND)).astype(np.int64)
        instants = from_wall_clock(start + seconds * SECOND, calendar.zone)
    elif unit == "step":
        instants = _from_steps(counts, calendar)
    elif unit in _DAYS_TO_1970:  # such floats keep a time of day to the millisecond at best
        days = np.clip(numbers - _DAYS_TO_1970[unit], -1e7, 1e7)
        instants = np.round(days * (DAY // 1_000)).astype(np.int64) * 1_000
        instants = from_wall_clock(instants, calendar.zone) if unit == "excel" else instants
    elif unit == "ns":
        instants = np.where(np.abs(numbers) < 9e18, _exact(values, counts) // 1_000, LATEST)
    else:
        instants = _scaled(counts, unit) + np.round((numbers - floors) * _MICROSECONDS[unit]).astype(np.int64)
    return np.where(readable, instants, UNREADABLE)


def _whole_numbers(values: Values) -> Instants | None:
    """The quick way, if every value is an integer. Arrow would also take 0x10 for one."""
    if pa.types.is_integer(values.type) or (values.type == pa.string() and byte_range(values)[1] <= ord("9")):
        with suppress(pa.ArrowInvalid):
            values[:16].cast(pa.int64())
            return None if values.null_count else np.asarray(values.cast(pa.int64()))
    return None


def _scaled(counts: Instants, unit: str) -> Instants:
    if unit == "ns":
        return counts // 1_000
    bound = 2 * LATEST // _MICROSECONDS[unit]  # out of range still, and safe to multiply
    return np.clip(counts, -bound, bound) * _MICROSECONDS[unit]


def _exact(values: Values, rounded: Instants) -> Instants:
    """Nanoseconds have more digits than a float holds, so whole numbers are read again as integers."""
    text = as_text(values)
    integer = matches(text, r"^-?[0-8]?\d{1,18}$")
    return np.where(integer, np.asarray(pc.if_else(integer, text, "0").cast(pa.int64())), rounded)


def _from_steps(numbers: Instants, calendar: Calendar) -> Instants:
    lowest, highest = (int(0.95 * bound / calendar.step.length) for bound in (EARLIEST, LATEST))
    fits = (numbers >= max(lowest, -MAX_STEP_NUMBER)) & (numbers <= min(highest, MAX_STEP_NUMBER))
    return np.where(fits, calendar.start_of_numbered(numbers * fits), LATEST)


def loose_numbers(values: Values, decimal: str | None = None) -> NDArray[np.float64]:
    """With the other decimal mark where this one does not fit."""
    numbers = to_numbers(values, decimal)
    unread, other = np.isnan(numbers), "." if decimal == "," else ","
    return np.where(unread, to_numbers(values, other), numbers) if unread.any() else numbers


def look_like_times(text: Values) -> Mask:
    """The values that would pass for a time without being called one: dates, and epochs from 1979 to 2039."""
    numeric = matches(text, NUMBER)
    found = matches(text, _PACKED_DATE)
    if numeric.any():
        numbers = loose_numbers(text)
        for scale in (1, 1e3, 1e6, 1e9):
            found = found | ((numbers >= 3e8 * scale) & (numbers <= 2.2e9 * scale))
    if (~numeric & matches(text, r"\d\d")).any():
        for order in ("dmy", "mdy"):
            found = found | (~numeric & (parse_dates(text, order, None) != UNREADABLE))
    return found


def guess_unit(sample: Values, everything: Values) -> str | None:
    """The unit of a column of numbers, from a sample as text. None if they could as well count something else."""
    numbers = loose_numbers(sample)
    numeric = np.isfinite(numbers)
    numbers = numbers[numeric]
    if matches(sample, _PACKED_DATE)[numeric].mean() > 0.9:
        return DATES
    if matches(sample, _YEAR_AND_PART)[numeric].mean() > 0.9:
        return None
    typical = np.sort(np.abs(numbers))[len(numbers) // 2]
    for unit, least in (("ns", 1e17), ("us", 1e14), ("ms", 1e11), ("s", 86_400)):
        if typical >= least:
            return unit
    if look_like_years(numbers):
        return "year"
    # Step numbers and spreadsheet days stay below a day's worth of seconds. One stray value proves nothing.
    return (
        "s" if (loose_numbers(as_text(everything)) >= 86_400).sum() > max(1, len(everything) // 100) else None
    )


def stated_unit(name: str, first_cell: str) -> str | None:
    """As in the name `time (ms)` or `time_ms`, or in a row of units. `created_day` says which, not how many."""
    named = re.search(r"[\s_(\[](?!(?:minute|hour|day)$)(\w+)[)\]]?$", name[-40:], re.IGNORECASE)
    return unit_spelt(first_cell.strip("()[] ")) or unit_spelt(named[1] if named else "")


def typical_seconds(sample: Values, unit: str) -> float:
    """The median of numbers that count `unit` since 1970."""
    return float(np.nanmedian(loose_numbers(sample))) * _MICROSECONDS.get(unit, 1e-3) / SECOND


def look_like_julian_days(numbers: NDArray[np.float64]) -> bool:
    """They are also the seconds of the 28th day of a count from 0."""
    return bool(((numbers >= _JULIAN_DAYS[0]) & (numbers <= _JULIAN_DAYS[1])).mean() > 0.9)


def look_like_years(numbers: NDArray[np.float64]) -> bool:
    return bool(((numbers >= 1800) & (numbers <= 2100) & (numbers == np.floor(numbers))).mean() > 0.9)
