"""Which values can be a cursor, and how far below one a read must begin."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo, available_timezones

from leidendb.errors import SettingsError
from leidendb.steps import Duration

Overlap = int | timedelta | None

_YEAR_2000 = 946_684_800


def parse_overlap(given: str | int | None) -> Overlap:
    if given is None:
        return None
    if re.fullmatch(r"[0-9]{1,18}", str(given).strip()):
        return int(given)
    try:
        return timedelta(microseconds=Duration.parse(given, "--overlap", least=0).length)
    except (SettingsError, OverflowError):
        raise SettingsError(
            f"--overlap {given!r} is invalid. Give a whole number, or a duration such as 5m for a time cursor."
        ) from None


def as_time(cursor: object) -> datetime | None:
    """SQLite keeps times as text."""
    if isinstance(cursor, str | date) and re.match(r"\d{4}-\d\d-\d\d", str(cursor)):
        with suppress(ValueError):
            return datetime.fromisoformat(str(cursor))
    return None


def lowered(cursor: Any, overlap: Overlap) -> Any:
    """The cursor less the overlap. None if the two do not go together."""
    if not overlap:
        return cursor
    if isinstance(overlap, int):
        return cursor - overlap if isinstance(cursor, int | float | Decimal) else None
    if (time := as_time(cursor)) is None:
        return None
    time -= min(overlap, time.replace(tzinfo=None) - datetime(1, 1, 3))
    if isinstance(cursor, str):  # cut to a beginning that sorts before every spelling of that time
        return time.isoformat(cursor[10:11] or " ")[: min(len(cursor), 16)]
    return time if isinstance(cursor, datetime) else time.date()


def setback(cursor: object) -> timedelta:
    """How far a clock that shows this time may yet be put back. Whose clock it is, the database does not say."""
    time = as_time(cursor)
    # Text is compared by its digits, even if it ends in an offset.
    if time is None or len(str(cursor)) <= len("2024-11-03") or getattr(cursor, "tzinfo", None):
        return timedelta()
    return _longest_setback(time.replace(second=0, microsecond=0, tzinfo=None))


@lru_cache(maxsize=16)
def _longest_setback(time: datetime) -> timedelta:
    none, again = timedelta(), time.replace(fold=1)
    return max(
        ((zone.utcoffset(time) or none) - (zone.utcoffset(again) or none) for zone in _zones()), default=none
    )


@lru_cache(maxsize=1)
def _zones() -> list[ZoneInfo]:
    return [*map(ZoneInfo, available_timezones())]


def is_endless(cursor: object) -> bool:
    """Nothing can follow it. psycopg2 gives infinity as the last day that Python has."""
    if isinstance(cursor, float | Decimal):
        return not math.isfinite(cursor)
    return cursor == "infinity" or (isinstance(cursor, date) and str(cursor).startswith(str(date.max)))


def hex_digits(cursor: object) -> str | None:
    """Of a UUID or a hash, in any type that may hold one."""
    text = (
        cursor.hex() if isinstance(cursor, bytes) else str(cursor) if isinstance(cursor, str | UUID) else ""
    )
    digits = text.strip("{}").replace("-", "").lower()
    return digits if re.fullmatch("[0-9a-f]{16,}", digits) and not digits.isdigit() else None


def look_random(lowest: str, highest: str) -> bool:
    """Whether values between these, as `hex_digits`, are in no order of time.

    Ids that rise begin with a time or a count, and so fill only a narrow part of their range.
    """
    if _YEAR_2000 < int(highest[:12], 16) / 1_000 < datetime.now().timestamp() + 86_400:
        return False  # a ULID, whose other digits may look like a version by chance
    spread = (int(highest[:8], 16) - int(lowest[:8], 16)) / 16**8
    version = UUID(highest).version if len(highest) == 32 else None
    if version == 4:  # some frameworks put a time in front of these
        return lowest == highest or spread > 1 / 16
    # SQL Server sorts by the last digits, which its sequential ids share.
    scattered = len(lowest) == len(highest) and spread > 1 / 2 and lowest[-12:] != highest[-12:]
    return version in (1, 2, 3, 5) or scattered
