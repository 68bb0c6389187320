"""Whole columns as text, numbers or operations. A value that cannot be read is marked, never guessed."""

from __future__ import annotations

import json
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from leidendb.store.row_ops import ADD, CLEAR, REMOVE

if TYPE_CHECKING:
    import duckdb

Mask = NDArray[np.bool_]
Values: TypeAlias = pa.Array | pa.ChunkedArray

OP_WORDS = {
    **dict.fromkeys(("add", "added", "insert", "+"), ADD),
    **dict.fromkeys(("remove", "removed", "delete", "deleted", "-"), REMOVE),
    "clear": CLEAR,
}
_OP_SPELLINGS = OP_WORDS | {"": ADD, "1": ADD, "+1": ADD, "1.0": ADD, "-1": REMOVE, "-1.0": REMOVE}
UNKNOWN_OP = -1

DUMPED_NULL = "\\N"  # as MySQL and PostgreSQL write it
SHEET_ERROR = r"#(N/A|NV|N/D|(REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC|ERROR|BEZUG|WERT)!|NAME\?)"
# In a column of text, the first stands for an object, whose JSON may follow, and a list is its JSON with the second
# for its bracket. No id may hold a NUL, so they are never taken for one.
AN_OBJECT, A_LIST = "\0{...}", "\0["
UNSAVED_FORMULA = "\0="  # likewise, for a cell of a workbook whose value was never computed
NESTED = list | dict | tuple | set | np.ndarray

_SPACES = "[ \u00a0\u202f'\u2019]"
_FITS_EITHER_MARK = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"


def _number_pattern(decimal: str, thousands: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands}]\d{{3}})+|[1-9]\d{{0,2}}({_SPACES}\d{{3}})+)"
    return rf"^[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d{{1,4}})?$"


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
NUMBER = "|".join(_NUMBERS.values())


def mask(flags: Values) -> Mask:
    return np.asarray(flags.fill_null(False) if flags.null_count else flags, dtype=np.bool_)


def matches(text: Values, pattern: str) -> Mask:
    return mask(pc.match_substring_regex(text, pattern))


def whole(values: Values) -> pa.Array:
    """In one piece."""
    return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values


def is_number(values: Values) -> bool:
    kind = values.type
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def is_date(values: Values) -> bool:
    return bool(pa.types.is_timestamp(values.type) or pa.types.is_date(values.type))


def is_list(values: Values) -> bool:
    kinds = pa.ListType | pa.LargeListType | pa.FixedSizeListType | pa.ListViewType | pa.LargeListViewType
    return isinstance(values.type, kinds) and not pa.types.is_map(values.type)


def decoded(values: Values) -> Values:
    """Without dictionary or run-length encoding."""
    if pa.types.is_run_end_encoded(values.type):
        values = pc.run_end_decode(values)
    if pa.types.is_dictionary(values.type):
        values = whole(values)
        labels = values.dictionary
        values = (labels.cast(pa.string()) if labels.type == pa.string_view() else labels).take(
            values.indices
        )
    return values


def scratch_database(**tables: pa.Table) -> duckdb.DuckDBPyConnection:
    """A private connection that sees these tables, and neither files nor the network."""
    import duckdb

    connection = duckdb.connect(
        config={"enable_external_access": False, "autoinstall_known_extensions": False}
    )
    for name, table in tables.items():
        connection.register(name, table)
    return connection


def as_text(values: Values) -> Values:
    """Trimmed, with "" for null. Raises ArrowException for a type that has no text, such as a list."""
    if getattr(values.type, "extension_name", "") == "arrow.uuid":
        with scratch_database(ids=pa.table({"id": values})) as database:
            values = database.sql("SELECT id::UUID::VARCHAR FROM ids").to_arrow_table().column(0)
    text = values.cast(pa.string())
    text = text.fill_null("") if text.null_count else text
    least, most = byte_range(text)
    if least < ord(" ") or most >= 128:
        return pc.utf8_trim_whitespace(text)
    return pc.ascii_trim_whitespace(text) if least == ord(" ") else text


def cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return str(value)


def nested_text(value: Any) -> str:
    """For a Python list, set, array or dict in a column of text. Vectors of floats are many and long, and no ids."""
    if isinstance(value, dict):
        return AN_OBJECT
    if getattr(value, "ndim", 1) != 1 or (len(value) > 8 and all(map(_is_fraction, islice(value, 8)))):
        return A_LIST + "{}]"
    items = [_list_item(item) for item in (value.tolist() if isinstance(value, np.ndarray) else value)]
    return "\0" + json.dumps(sorted(items, key=str) if isinstance(value, set) else items)


def _is_fraction(value: object) -> bool:
    return isinstance(value, float | np.floating) and not value.is_integer()


def _list_item(item: object) -> object:
    if item is None or type(item).__name__ == "NAType" or (isinstance(item, float) and np.isnan(item)):
        return None
    return {} if isinstance(item, NESTED) else cell_text(item)


def byte_range(text: Values) -> tuple[int, int]:
    """The lowest and highest byte in a column: a far quicker test than any that looks at each value."""
    least, most = 255, 0
    for piece in text.chunks if isinstance(text, pa.ChunkedArray) else [text]:
        if len(data := text_bytes(piece)):
            least, most = min(least, int(data.min())), max(most, int(data.max()))
    return least, most


def has_byte(text: Values, letter: str) -> bool:
    pieces = text.chunks if isinstance(text, pa.ChunkedArray) else [text]
    return any((text_bytes(piece) == ord(letter)).any() for piece in pieces)


def text_bytes(text: pa.Array) -> NDArray[np.uint8]:
    """Of all the values of a string or large_binary array, end to end."""
    _, offsets, data = text.buffers()
    if not len(text) or data is None:
        return np.empty(0, np.uint8)
    ends = np.frombuffer(
        offsets, np.int32 if text.type == pa.string() else np.int64, text.offset + len(text) + 1
    )
    return np.frombuffer(data, np.uint8)[ends[text.offset] : ends[-1]]


def text_or_blank(values: Values) -> Values:
    try:
        return as_text(values)
    except pa.ArrowException:
        return pa.repeat("", len(values))


def to_numbers(values: Values, decimal: str | None) -> NDArray[np.float64]:
    """NaN where a value is no number."""
    if pa.types.is_integer(values.type) or values.type == pa.float64():
        return np.asarray(values.cast(pa.float64(), safe=False))
    text = as_text(values)  # by way of its digits, a float32 or decimal 0.1 is the 0.1 of a text file
    decimal = "." if is_number(values) else decimal or "."
    if decimal == ".":
        with suppress(pa.ArrowInvalid):
            text[:16].cast(pa.float64())  # a cast that fails is slow, so fail early
            return np.asarray(text.cast(pa.float64()))
    text = pc.if_else(matches(text, _NUMBERS[decimal]), text, None)
    text = pc.replace_substring_regex(text, rf"{_SPACES}|[{',' if decimal == '.' else '.'}]", "")
    return np.asarray(pc.replace_substring(text, ",", ".").cast(pa.float64()))


def decimal_votes(text: Values) -> tuple[int, int, Mask]:
    """How many values need a decimal point, how many a comma, and which ones change with the choice."""
    if byte_range(text)[0] > ord("."):
        return 0, 0, np.zeros(len(text), bool)
    point, comma = matches(text, _NUMBERS["."]), matches(text, _NUMBERS[","])
    return int((point & ~comma).sum()), int((comma & ~point).sum()), matches(text, _FITS_EITHER_MARK)


def to_ops(values: Values) -> NDArray[np.int8]:
    places = pc.index_in(pc.ascii_lower(as_text(values)), pa.array(list(_OP_SPELLINGS)))
    return np.array([*_OP_SPELLINGS.values(), UNKNOWN_OP], np.int8)[np.asarray(places.fill_null(-1))]


def shown(value: object, most: int = 60) -> str:
    """A user's text for a message: short, and with nothing that a terminal would act on."""
    text = str(value)
    text = text if len(text) <= most else text[:most] + "..."
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
