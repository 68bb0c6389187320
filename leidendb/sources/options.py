"""What a caller can say about how to read a source. Anything left unsaid is worked out from the source."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from leidendb.errors import SettingsError
from leidendb.sources.database_options import DatabaseOptions
from leidendb.sources.formats import FORMATS
from leidendb.sources.limits import MAX_PREFIX_LETTERS

Column = str | int  # a name, or a position counted from 1

ROLES = ("src", "dst", "time", "weight", "op", "key", "until")
UNIT_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "[uµμ]s|micros|microseconds?",
    "ns": "ns|nanos|nanoseconds?",
    "minute": "mins?|minutes?",
    "hour": "h|hrs?|hours?",
    "day": "d|days?",
    "julian": "jd|julian(days?)?",
}
CHOICES = {
    "time_unit": (*UNIT_SPELLINGS, "year", "step", "excel"),
    "date_order": ("dmy", "mdy", "ymd"),
    "on_overlap": ("count", "skip", "replace", "refuse"),
    "decimal": (".", ","),
    "format": tuple(FORMATS),
}
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
_MARKS = DELIMITERS | {"\\t": "\t"}


@dataclass(frozen=True, kw_only=True)
class ReadOptions(DatabaseOptions):
    """Each field is a keyword of `ingest`, and a flag of the same name."""

    src: Column | None = None
    dst: Column | Sequence[Column] | None = None
    time: Column | None = None
    weight: Column | None = None
    op: Column | None = None
    key: Column | None = None
    ignore: Column | Sequence[Column] | None = ()
    time_format: str | None = None
    time_unit: str | None = None
    date_order: str | None = None
    at: datetime | date | str | None = None
    snapshot: bool = False
    skip_bad_rows: bool = False
    exact_ids: bool = False
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    comments: bool | None = None
    decimal: str | None = None
    sheet: str | None = None
    member: str | None = None
    until: Column | None = None
    src_prefix: str | None = None
    dst_prefix: str | Sequence[str] | None = None
    on_overlap: str | None = None
    dst_separator: str | Sequence[str] | None = None
    null_id: str | int | Sequence[str | int] | None = None
    keep: Column | Sequence[Column] | None = None

    def __post_init__(self) -> None:
        for name in ("dst", "dst_prefix", "dst_separator", "null_id", "keep"):
            if not _several(getattr(self, name)):  # as a repeatable flag that was not given is
                object.__setattr__(self, name, None)
        if isinstance(
            self.time_unit, str
        ):  # m is a minute here as in a duration, though not in a column's name
            unit = "minute" if self.time_unit == "m" else unit_spelt(self.time_unit)
            object.__setattr__(self, "time_unit", unit or self.time_unit)
        self._check_types()
        self._check_prefixes()
        self._check_text()
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                listed = ", ".join(map(repr, choices))
                raise SettingsError(f"{flag(name)} {getattr(self, name)!r} is unknown. Use one of {listed}.")
        for name in ("time", "time_format", "time_unit") if self.until is None else ("time",):
            if self.at is not None and getattr(self, name) is not None:
                raise SettingsError(f"--at gives every row one time, so it excludes {flag(name)}. Drop one.")
        if self.time_format is not None and self.time_unit is not None:
            raise SettingsError("--time-format is for dates and --time-unit for numbers. Drop one.")

    @property
    def ignored(self) -> tuple[Column, ...]:
        return _several(self.ignore)

    @property
    def kept(self) -> tuple[Column, ...]:
        return _several(self.keep)

    @property
    def columns(self) -> dict[str, Column]:
        """Those that were given, by role."""
        given = {role: getattr(self, role) for role in ROLES if getattr(self, role) is not None}
        dsts = _several(self.dst)
        distinct = (column for place, column in enumerate(dsts) if column not in dsts[:place])
        return given | {dst_role(place): column for place, column in enumerate(distinct)}

    def prefix_of(self, role: str) -> str | None:
        if role == "src":
            return self.src_prefix
        prefixes = _several(self.dst_prefix) or (None,)
        return prefixes[_several(self.dst).index(self.columns[role]) if len(set(prefixes)) > 1 else 0]

    @property
    def separators(self) -> list[str] | None:
        """Empty if the caller said that no cell is to be split."""
        marks = [_MARKS.get(mark, mark) for mark in _several(self.dst_separator) if mark]
        return None if self.dst_separator is None else sorted(set(marks), key=lambda mark: (-len(mark), mark))

    @property
    def null_ids(self) -> list[str] | None:
        return None if self.null_id is None else sorted({str(one).strip() for one in _several(self.null_id)})

    def _check_types(self) -> None:
        given = [*self.columns.items(), *(("keep", column) for column in self.kept)]
        for name, column in given + [("ignore", column) for column in self.ignored]:
            if not (column if isinstance(column, str) else type(column) is int and column >= 1):
                raise SettingsError(
                    f"{flag(name)} {column!r} is not a column. Give a name, or a position counted from 1."
                )
        for name in ("snapshot", "skip_bad_rows", "exact_ids", "header", "comments"):
            if not isinstance(getattr(self, name), bool | None):
                raise SettingsError(f"{name} is {getattr(self, name)!r}. Give True or False.")
        for name in ("time_format", "encoding", "delimiter", "sheet", "member", "src_prefix"):
            if not isinstance(getattr(self, name), str | None):
                raise SettingsError(f"{name} is {getattr(self, name)!r}. Give it as text.")
        for name, kinds in (("dst_prefix", str), ("dst_separator", str), ("null_id", (str, int))):
            if not all(
                isinstance(one, kinds) and _is_unicode(str(one)) for one in _several(getattr(self, name))
            ):
                raise SettingsError(
                    f"{name} is {getattr(self, name)!r}. Give it as text, or a list of texts."
                )
        if not isinstance(self.at, date | str | None):
            raise SettingsError(f"--at {self.at!r} is not a time. Give one such as 2024-03-01, now or next.")

    def _check_prefixes(self) -> None:
        dsts, prefixes = _several(self.dst), _several(self.dst_prefix)
        if len(set(prefixes)) > 1 and not (
            len(prefixes) == len(dsts) and len(set(zip(dsts, prefixes, strict=True))) == len(set(dsts))
        ):
            raise SettingsError(
                f"--dst-prefix is given {len(prefixes)} times, for {len(set(dsts)) or 1} --dst. "
                "Give one for each --dst, in the same order, or one for all."
            )
        for name, prefix in [
            ("src_prefix", self.src_prefix or ""),
            *(("dst_prefix", one) for one in prefixes),
        ]:
            if not prefix.isprintable() or prefix != prefix.lstrip() or len(prefix) > MAX_PREFIX_LETTERS:
                raise SettingsError(
                    f"{flag(name)} {prefix[:60]!r} cannot begin an id. "
                    f"Give up to {MAX_PREFIX_LETTERS} printable characters, as in user:"
                )

    def _check_text(self) -> None:
        if self.time_format is not None and not any(f"%{code}" in self.time_format for code in "YyGcx"):
            raise SettingsError(
                f"--time-format {self.time_format!r} has no year. Write it as in '%d/%m/%Y %H:%M'."
            )
        if self.encoding is not None:
            try:
                io.TextIOWrapper(io.BytesIO(), self.encoding)
                b"a\xff\n ".decode(self.encoding, "replace")
            except (LookupError, ValueError):
                raise SettingsError(
                    f"--encoding {self.encoding!r} is unknown. Use a name such as utf-8, cp1252 or shift_jis."
                ) from None
        if self.delimiter is not None:
            mark = _MARKS.get(self.delimiter, self.delimiter)
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
                raise SettingsError(
                    f"--delimiter {self.delimiter!r} cannot separate fields. "
                    f"Give one punctuation mark, or one of {', '.join(DELIMITERS)}."
                )
            object.__setattr__(self, "delimiter", mark)


def _several(given: Any) -> tuple[Any, ...]:
    """The values of an option that can be repeated."""
    return tuple(given) if isinstance(given, list | tuple) else () if given is None else (given,)


def _is_unicode(text: str) -> bool:
    """Python holds the bytes of an argument that is not UTF-8 as surrogates."""
    return text.encode(errors="replace").decode() == text


def unit_spelt(word: str) -> str | None:
    return next(
        (unit for unit, spellings in UNIT_SPELLINGS.items() if re.fullmatch(spellings, word.lower())), None
    )


def dst_role(place: int) -> str:
    """The roles of the columns of --dst are dst, dst2, dst3 and so on."""
    return f"dst{place + 1}" if place else "dst"


def flag(name: str) -> str:
    """Of an option or a role."""
    return "--" + name.replace("_", "-").rstrip("0123456789")
