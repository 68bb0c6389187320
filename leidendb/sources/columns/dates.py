"""Dates as people write them, to instants. Each value is read by itself, apart from the order of day and month."""

from __future__ import annotations

from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.errors import SettingsError
from leidendb.sources.columns.compact_dates import restored
from leidendb.sources.columns.values import Mask, Values, mask, matches, scratch_database, text_bytes, whole
from leidendb.steps import DAY, EARLIEST, LATEST, SECOND, Instants

UNREADABLE = np.iinfo(np.int64).min

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], "sept" if number == 9 else name)
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = (
    r"(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?"
    r"(?:[ \x{a0}\x{202f}]?(?P<half>[ap])\.?m\.?)?"
)
# A zone's name, as in -0700 (PDT), is passed over only where an offset has said the same.
_ZONE_NAME = r"(?: ?\([^()]{1,50}\)|\[[\w/+-]+\]| [a-z]{3,5})?"
_OFFSET = r"(?P<sign>[+-])(?P<hours>\d\d)(?::?(?P<minutes>\d\d))?"
_UTC = r"(?P<utc>(?:z|utc|gmt)(?: ?\((?:utc|gmt)\)|\[[\w/+-]+\])?)?"
_ZONE = rf"(?: ?{_UTC}(?:{_OFFSET}{_ZONE_NAME})?| (?P<abbreviation>(?-i:[A-Z]{{3,5}})))"
_TIME = rf"(?:(?:t|:|,? +(?:at +)?){_CLOCK}{_ZONE})?"
_SHORT_DATE = r"(?P<first>\d\d?)[-/.] ?(?P<middle>\d\d?)[-/.] ?"
_PATTERNS = [
    f"(?i)^{pattern}$"
    for pattern in (
        rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_TIME}",
        rf"{_WEEKDAY}{_SHORT_DATE}{_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_NAME}[-/ ] ?{_DAY}(?:, ?|[-/ ]){_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
        rf"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK} (?P<year>\d{{4}}){_ZONE}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}{_TIME}",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
        rf"(?:[t ]?(?P<hour>\d\d)(?P<minute>\d\d)(?:(?P<second>\d\d)(?:\.(?P<fraction>\d+))?)?{_ZONE})?",
        rf"(?P<year>\d{{4}})(?P<month>\d\d)(?P<day>\d\d)[t ]{_CLOCK}{_ZONE}",
        r"(?P<year>\d{4})-(?P<month>\d\d)",
        rf"{_NAME} (?P<year>\d{{4}})",
    )
]


class OrderVotes(NamedTuple):
    """Which rows of a column say what about the order of their day, month and year."""

    day_first: Mask
    month_first: Mask
    either: Mask
    year_may_lead: bool


def order_votes(text: Values) -> OrderVotes | None:
    """None if no value is written as 01/02/2024."""
    if _all_begin_with_a_year(text) or not matches(text, r"^(\pL+\.?,? +)?\d\d?[-/.] ?\d").any():
        return None
    parts = _Parts(pc.extract_regex(whole(text), _PATTERNS[1]))
    first, middle, last = (parts.number(name) for name in ("first", "middle", "year"))
    found = (first > 0) & (first <= 31) & (middle > 0) & (middle <= 31)
    # In 24-03-01, 24-03-02 the field that varies is more likely the day than the year.
    year_may_lead = bool(
        found.any()
        and (last[found] <= 31).all()
        and (middle[found] <= 12).all()
        and len(np.unique(last[found])) > len(np.unique(first[found]))
    )
    return OrderVotes(
        found & (first > 12) & (middle <= 12),
        found & (middle > 12) & (first <= 12),
        found & (first <= 12) & (middle <= 12) & (first != middle),
        year_may_lead,
    )


def _all_begin_with_a_year(text: Values) -> bool:
    """Or are empty. Three digits will do, and looking at them costs far less than parsing."""
    for piece in text.chunks if isinstance(text, pa.ChunkedArray) else [text]:
        sizes = np.asarray(pc.binary_length(piece))
        starts, data = (np.cumsum(sizes) - sizes)[sizes > 2], text_bytes(piece)
        if any((data[starts + place] - np.uint8(ord("0")) > 9).any() for place in range(3)):
            return False
    return True


def parse_dates(text: Values, order: str | None, zone: tzinfo | None) -> Instants:
    """UNREADABLE where a value is no date. A time without an offset is on the zone's wall clock.

    It may bear a name such as EST only if the zone has that name then. No zone is for telling what could be a date.
    """
    if (timestamps := _from_iso(text)) is not None:
        instants = np.asarray(timestamps.cast(pa.int64()))
        return instants if timestamps.type.tz else from_wall_clock(instants, zone or UTC)
    instants = np.full(len(text), UNREADABLE)
    if not (filled := mask(pc.not_equal(text, ""))).all():  # open ends must not cost the quick way
        instants[filled] = parse_dates(text.filter(filled), order, zone)
        return instants
    rest, text = np.arange(len(text)), whole(text)
    for pattern in _PATTERNS:
        found = matches(text, pattern)
        if found.any():
            instants[rest[found]] = _Parts(pc.extract_regex(text.filter(found), pattern)).instants(
                order, zone
            )
            rest, text = rest[~found], text.filter(~found)
    return instants


def _from_iso(text: Values) -> Values | None:
    """The quick way, if all values are ISO 8601 and either all or none have an offset."""
    for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
        with suppress(pa.ArrowInvalid):
            text[:16].cast(kind)  # a cast that fails is slow, so fail early
            return text.cast(kind)
    return None


def parse_formatted(text: Values, time_format: str, zone: tzinfo) -> Instants:
    """By a strptime format. DuckDB's is used because Arrow's lacks %f and turns 30 February into 1 March."""
    import duckdb

    # DuckDB would take the words "epoch" and "infinity" for times.
    query = (
        "SELECT CASE WHEN regexp_matches(text, '[0-9]') THEN epoch_us(try_strptime(text, ?)) END FROM times"
    )
    with scratch_database(times=pa.table({"text": restored(text, time_format)})) as database:
        try:
            found = database.sql(query, params=[time_format]).to_arrow_table().column(0)
        except duckdb.Error as error:
            cause = str(error).splitlines()[0].rpartition(": ")[2]
            raise SettingsError(
                f"--time-format {time_format!r} cannot be used: {cause}. Write it as in '%d/%m/%Y %H:%M'."
            ) from None
    instants = np.asarray(found.fill_null(UNREADABLE))
    if "%Z" in time_format:  # DuckDB has zone data of its own, in which BST is Bangladesh
        return np.where(matches(text, r"(?i)(^|[^a-z/])(z|utc|gmt)($|[^a-z])"), instants, UNREADABLE)
    return instants if "%z" in time_format else from_wall_clock(instants, zone)


def from_wall_clock(wall: Instants, zone: tzinfo) -> Instants:
    """As `Calendar.instant` does: a repeated or skipped time keeps the offset from before the change."""
    valid = (wall >= EARLIEST - DAY) & (wall < LATEST + DAY)
    if zone is UTC or str(zone) == "UTC" or not valid.any():
        return wall

    def offset(time: int) -> int:
        local = datetime(1970, 1, 1) + timedelta(microseconds=time)
        return (zone.utcoffset(local) or timedelta()) // timedelta(microseconds=1)

    since, offsets = [], []
    for early in (np.unique(wall[valid] // DAY) * DAY).tolist():
        late, before = early + DAY, offset(early)
        since.append(early)
        offsets.append(before)
        if offset(late) != before:
            while late - early > SECOND:
                middle = (early + late) // (2 * SECOND) * SECOND
                early, late = (middle, late) if offset(middle) == before else (early, middle)
            since.append(late)
            offsets.append(offset(late))
    return wall - np.array(offsets)[np.searchsorted(since, wall, "right") - 1] * valid


def _from_named_clock(wall: Instants, names: pa.Array, zone: tzinfo) -> Instants:
    """A name such as CST means several offsets, so only those count that the zone itself has on that day."""
    days, day_of = np.unique(np.clip(wall, EARLIEST, LATEST) // DAY, return_inverse=True)
    instants = np.full(len(wall), UNREADABLE)
    for later in (0, 1):
        midnights = [datetime(1970, 1, 1) + timedelta(day + later, 2 * later - 1) for day in days.tolist()]
        called = pa.array([zone.tzname(time) for time in midnights], pa.string()).take(day_of)
        offsets = np.array(
            [(zone.utcoffset(time) or timedelta()) // timedelta(microseconds=1) for time in midnights]
        )
        instants = np.where(mask(pc.equal(called, names)), wall - offsets[day_of], instants)
    return instants


class _Parts:
    """The named groups of one pattern, over a column."""

    def __init__(self, groups: pa.StructArray) -> None:
        self._groups = dict(zip(groups.type.names, groups.flatten(), strict=True))
        self._blank = pa.repeat("", len(groups))

    def text(self, name: str) -> pa.Array:
        return self._groups.get(name, self._blank).fill_null("")

    def given(self, name: str) -> Mask:
        return mask(pc.not_equal(self.text(name), ""))

    def number(self, name: str) -> Instants:
        return np.asarray(pc.ascii_lpad(self.text(name), 1, "0").cast(pa.int64()))

    def instants(self, order: str | None, zone: tzinfo | None) -> Instants:
        (days, real_day), (clock, real_clock) = self._days(order), self._clock()
        wall = days * DAY + clock
        hours, minutes = self.number("hours"), self.number("minutes")
        offset = (
            (hours * 60 + minutes) * 60 * SECOND * np.where(mask(pc.equal(self.text("sign"), "-")), -1, 1)
        )
        fixed = self.given("utc") | self.given("sign")
        real = real_day & real_clock & (hours < 24) & (minutes < 60)
        instants = from_wall_clock(np.where(real & ~fixed, wall, UNREADABLE), zone or UTC)
        if zone and (named := real & self.given("abbreviation")).any():
            instants[named] = _from_named_clock(wall[named], self.text("abbreviation").filter(named), zone)
        return np.where(real & fixed, wall - offset, instants)

    def _days(self, order: str | None) -> tuple[Instants, Mask]:
        """Days since 1970, and which of them exist."""
        year, month = self.number("year"), self.number("month")
        day = np.where(self.given("day"), self.number("day"), 1)
        short_year = mask(pc.equal(pc.binary_length(self.text("year")), 2))
        if "first" in self._groups:
            day, month = self.number("first"), self.number("middle")
            if order == "mdy":
                day, month = month, day
            elif order == "ymd":
                day, year = year, day
        elif "name" in self._groups:
            places = pc.index_in(pc.utf8_lower(self.text("name")), pa.array(list(_MONTHS)))
            month = np.array([*_MONTHS.values(), 0])[np.asarray(places.fill_null(-1))]
        year = year + short_year * np.where(year < 69, 2000, 1900)
        months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
        start, end = ((months + ahead).astype("M8[D]").astype(np.int64) for ahead in (0, 1))
        return start + day - 1, (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)

    def _clock(self) -> tuple[Instants, Mask]:
        """Microseconds since midnight, and which of them exist."""
        hour, minute, second = (self.number(name) for name in ("hour", "minute", "second"))
        digits = pc.utf8_slice_codeunits(pc.ascii_rpad(self.text("fraction"), 6, "0"), 0, 6)
        twelve_hours = self.given("half")
        afternoon = mask(pc.equal(pc.ascii_lower(self.text("half")), "p"))
        real = (minute < 60) & (second <= 60) & ~(twelve_hours & (hour > 12))
        hour = np.where(twelve_hours, hour % 12 + 12 * afternoon, hour)
        clock = (hour * 3_600 + minute * 60 + np.minimum(second, 59)) * SECOND  # 60 is a leap second
        clock += np.asarray(digits.cast(pa.int64()))
        return clock, real & (clock <= DAY)
