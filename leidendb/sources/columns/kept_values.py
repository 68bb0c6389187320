"""The values of a user's own column, in a type that the store can hold.

Text from a format without types is given one only if no value loses by it: `007` and `+49301234` are no numbers.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, tzinfo
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.sources.columns.dates import UNREADABLE, parse_dates
from leidendb.sources.columns.values import (
    AN_OBJECT,
    Mask,
    Values,
    as_text,
    byte_range,
    decimal_votes,
    decoded,
    has_byte,
    is_list,
    mask,
    matches,
    text_bytes,
    to_numbers,
    whole,
)
from leidendb.store.kept_columns import MOST_DIGITS
from leidendb.store.layout import TIME

TEXT, WHOLE, REAL, CLOCK_TIME = pa.string(), pa.int64(), pa.float64(), pa.timestamp("us")
# By their names after `::`, in the order in which they are tried.
TYPES = {
    "bigint": WHOLE,
    "double": REAL,
    "boolean": pa.bool_(),
    "date": pa.date32(),
    "timestamp": CLOCK_TIME,
    "timestamptz": TIME,
    "text": TEXT,
}
EXACT_IN_A_DOUBLE = 2**53
_NO_VALUE = pa.array(["na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n"])  # unless the column is text
_DIGITS = r"(0|[1-9]\d*)"
_CLOCK = r"[T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?"
_PATTERNS = {
    WHOLE: rf"^-?{_DIGITS}$",
    # 12E3 is more likely a code, and a double would round a longer whole number.
    REAL: rf"^-?(0|[1-9]\d{{0,14}}|{_DIGITS}?\.\d+|\d(\.\d+)?[eE][+-]\d\d?|\d\.\d+[eE]-?\d{{1,3}}|(?i:inf(inity)?))$",
    pa.date32(): r"^\d{4}-\d\d-\d\d$",
    CLOCK_TIME: rf"^\d{{4}}-\d\d-\d\d({_CLOCK})?$",
    TIME: rf"^\d{{4}}-\d\d-\d\d{_CLOCK} ?(Z|UTC|[+-]\d\d(:?\d\d)?)$",
}
_TRUTHS = ("false", "true", "f", "t", "no", "yes", "n", "y", "0", "1")


class Notation(NamedTuple):
    """How a source writes its values."""

    zone: tzinfo
    decimal: str | None = None
    european: bool = False  # see decide_layout


def storable(values: Values) -> Values:
    """Of a source that has types. One that Parquet and DuckDB do not share becomes a number of seconds, or text."""
    values = decoded(values)
    if pa.types.is_duration(values.type):
        return pc.divide(values.cast(pa.duration("us"), safe=False).cast(WHOLE).cast(REAL, safe=False), 1e6)
    if values.type == pa.month_day_nano_interval():
        spans = (
            one and (30 * one.months + one.days) * 86_400 + one.nanoseconds / 1e9
            for one in values.to_pylist()
        )
        return pa.array(spans, REAL)
    if (kind := _storable_type(values.type)) is not None:
        with suppress(pa.ArrowException):
            return values.cast(options=pc.CastOptions(kind, allow_time_truncate=True))
    return written(values)


def _storable_type(kind: pa.DataType) -> pa.DataType | None:
    types = pa.types
    if types.is_dictionary(kind):
        return _storable_type(kind.value_type)
    if types.is_map(kind):
        return _storable_type(pa.list_(pa.struct({"key": kind.key_type, "value": kind.item_type})))
    if types.is_struct(kind):
        parts = {field.name: _storable_type(field.type) for field in kind}
        distinct = len({name.lower() for name in parts if name and name.isprintable()}) == len(kind) > 0
        return pa.struct(parts) if distinct and all(part is not None for part in parts.values()) else None
    if is_list(pa.nulls(0, kind)):
        item = _storable_type(kind.value_type)
        return None if item is None else pa.list_(item)
    if types.is_decimal(kind):
        fits = 0 <= kind.scale <= kind.precision <= MOST_DIGITS
        return pa.decimal128(kind.precision, kind.scale) if fits else None
    if types.is_timestamp(kind):
        return TIME if kind.tz else CLOCK_TIME
    if types.is_floating(kind):
        return REAL if kind == REAL else pa.float32()
    if types.is_integer(kind) or types.is_boolean(kind) or types.is_null(kind):
        return kind
    families = {"string": TEXT, "binary": pa.binary(), "date": pa.date32(), "time": pa.time64("us")}
    return next((one for word, one in families.items() if word in str(kind).partition("<")[0]), None)


def from_python(values: Sequence[Any]) -> Values:
    """Values of several types become text, since Arrow would force them into the first one's."""
    if isinstance(values, np.ndarray) and values.dtype != object:
        return storable(pa.array(values))
    values = [value.item() if isinstance(value, np.number | np.bool_) else value for value in values]
    kinds = {(type(value), getattr(value, "tzinfo", None) is None) for value in values if value is not None}
    if len(kinds) < 2 or {kind for kind, _ in kinds} == {int, float}:
        with suppress(pa.ArrowException, OverflowError, TypeError, UnicodeError):
            return storable(pa.array(values, from_pandas=True))
    return pa.array([*map(python_text, values)], TEXT)


def written(values: Values) -> Values:
    """As text, and as JSON if they are nested. NULL stays."""
    if values.type == TEXT:
        return values
    try:
        return pc.if_else(values.is_valid(), as_text(values), None)
    except pa.ArrowException:
        return pa.array([*map(python_text, values.to_pylist())], TEXT)


def python_text(value: object) -> str | None:
    if isinstance(value, list | tuple | dict):
        with suppress(TypeError, ValueError):
            return json.dumps(value, default=str, ensure_ascii=False)
    return None if value is None else str(value).encode(errors="backslashreplace").decode()


def cells(text: Values, trimmed: bool) -> Values:
    """Of a format that gives all as text: NULL for a blank, and a list or an object as its JSON."""
    least, most = byte_range(text)
    if least == 0:
        text = pc.replace_substring_regex(text, rf"^\x00(?:\Q{AN_OBJECT[1:]}\E|(\[))", r"\1")
    if trimmed and (least <= ord(" ") or most >= 128):
        text = as_text(text)
    sizes = pc.binary_length(text)
    return pc.if_else(pc.equal(sizes, 0), None, text) if pc.min(sizes).as_py() == 0 else text


def parsed(text: Values, kind: pa.DataType, notation: Notation, stated: bool = False) -> tuple[Values, Mask]:
    """The values, and which cells are none of that type. A `stated` type also takes 007 for 7, and yes for true."""
    if kind == TEXT:
        return text, np.zeros(len(text), bool)
    text = whole(text)
    if kind in (WHOLE, REAL):
        values = _stated_numbers(text, kind, notation) if stated else _numbers(text, kind, notation)
    elif kind == pa.bool_():
        places = pc.index_in(pc.ascii_lower(text), pa.array(_TRUTHS[: None if stated else 2]))
        values = pc.equal(pc.bit_wise_and(places, 1), 1)
    else:
        values = _times(text, kind, notation.zone if stated else None)
    lost = np.zeros(len(text), bool)
    if values.null_count > text.null_count:
        lost = mask(values.is_null()) & mask(text.is_valid())
        lost[lost] = ~mask(pc.is_in(pc.ascii_lower(text.filter(lost)), _NO_VALUE))
    return values, lost


def _matching(text: Values, kind: pa.DataType) -> Values:
    fits = matches(text, _PATTERNS[kind])
    return text if fits.sum() + text.null_count == len(text) else pc.if_else(fits, text, None)


def _numbers(text: pa.Array, kind: pa.DataType, notation: Notation) -> Values:
    if kind == REAL:
        text = _with_points(text, notation)
    if _are_plain(text):
        with suppress(pa.ArrowInvalid):
            text[:16].cast(kind)  # a cast that fails is slow, so fail early
            return text.cast(kind)
    return _cast(_matching(text, kind), kind)


def _are_plain(text: pa.Array) -> bool:
    """Whether all are short, of digits, points and signs, and without a leading zero. Far quicker than a pattern."""
    data, sizes = text_bytes(text), np.asarray(pc.binary_length(text).fill_null(0))
    if (
        not len(data)
        or sizes.sum() != len(data)
        or sizes.max() > 15
        or data.min() < ord("-")
        or data.max() > ord("9")
    ):
        return False
    ends = np.cumsum(sizes := sizes[sizes > 0])
    starts = ends - sizes + (data[ends - sizes] == ord("-"))
    starts = starts[starts + 1 < ends]
    return (
        not ((data[starts] == ord("0")) & (data[starts + 1] != ord("."))).any()
        and (data[ends - 1] >= ord("0")).all()
    )


def _with_points(text: pa.Array, notation: Notation) -> pa.Array:
    """With a point as the decimal mark, and NULL where the mark could set off thousands."""
    decimal = notation.decimal
    if decimal is None and notation.european:
        points, commas, either = decimal_votes(text)
        if not (points or commas):
            return pc.if_else(either, None, text)
        decimal = "," if commas > points else "."
    if decimal != ",":
        return text
    return pc.replace_substring(pc.if_else(pc.match_substring(text, "."), None, text), ",", ".")


def _cast(text: Values, kind: pa.DataType) -> Values:
    """All are numbers, but some may be too large."""
    try:
        return text.cast(kind)
    except pa.ArrowInvalid:
        numbers = (None if cell is None or len(cell) > 20 else int(cell) for cell in text.to_pylist())
        return pa.array([None if one is None or abs(one) >= 2**63 else one for one in numbers], kind)


def _stated_numbers(text: pa.Array, kind: pa.DataType, notation: Notation) -> Values:
    if kind == WHOLE:
        digits = pc.replace_substring_regex(text, r"^\+|\.0$", "")
        return _cast(pc.if_else(matches(digits, r"^-?\d+$"), digits, None), kind)
    if notation.decimal is None and notation.european and (has_byte(text, ",") or has_byte(text, ".")):
        return pa.array(to_numbers(_with_points(text, notation), "."), from_pandas=True)
    return pa.array(to_numbers(text, notation.decimal), from_pandas=True)


def _times(text: pa.Array, kind: pa.DataType, zone: tzinfo | None) -> Values:
    """Of ISO 8601 alone. With a zone, an instant needs no offset."""
    with suppress(pa.ArrowInvalid):
        text[:16].cast(kind)
        return text.cast(kind)
    fitting = _matching(text, kind)
    if zoned := zone and kind == TIME:
        fitting = pc.coalesce(fitting, _matching(text, CLOCK_TIME))
    instants = parse_dates(as_text(fitting), None, zone if zoned else UTC)
    return pa.array(instants, TIME if kind == TIME else CLOCK_TIME, mask=instants == UNREADABLE).cast(kind)
