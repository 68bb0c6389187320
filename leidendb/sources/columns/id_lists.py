"""Cells that hold several ids, such as the recipients of a mail, and the rows that are made of them.

A list is one of Arrow, one that JSON or a frame nested in a column of text, or text with a separator.
Text is never split unasked, since `Smith, John` is one id.
"""

from __future__ import annotations

import ast
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from leidendb.sources.chunks import CHUNK_BYTES
from leidendb.sources.columns.values import (
    A_LIST,
    AN_OBJECT,
    Mask,
    Values,
    as_text,
    byte_range,
    decoded,
    is_list,
    is_number,
    mask,
    matches,
    whole,
)

Positions = NDArray[np.int64]

_QUOTED = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_OPEN, _CLOSE = r"(?:c?\(|[\[{])", r"[\]})]"
# As Python, NumPy, R and JSON print a list of texts; and any list, as DuckDB and PostgreSQL do too.
QUOTED_LIST = rf"^{_OPEN}\s*{_QUOTED}(?:[,\s]+{_QUOTED})*[,\s]*{_CLOSE}$"
_BRACKETED = rf"^{_OPEN}(?:{_QUOTED}|[^\[\]{{}}()])*{_CLOSE}$"
_CELLS_JUDGED = 1_000
_ROW_BYTES = 50  # besides its text


def may_be_lists(text: Values, separators: Sequence[str]) -> Mask:
    """The cells of a column of text that are not surely one id."""
    marks = [_literal(separator) for separator in separators] + [f"^{_OPEN}"] * bool(separators)
    return matches(text, "|".join([r"^\x00\[", *marks]))


def holds_lists(values: Values, separators: Sequence[str]) -> bool:
    if values.type != pa.string():
        return is_list(values)
    return bool(separators or (byte_range(values)[0] == 0 and may_be_lists(values, ()).any()))


def all_bracketed(text: Values) -> bool | None:
    """Then `[a]` is a list of one, and otherwise an id such as `[deleted]`. None if every cell is blank."""
    filled = text.filter(pc.not_equal(text, ""))[:_CELLS_JUDGED]
    return bool(matches(filled, _BRACKETED).all()) if len(filled) else None


def split_ids(values: Values, separators: Sequence[str], bracketed: bool) -> tuple[Values, Positions]:
    """The ids of all cells, as numbers or trimmed text, and the cell that each came from."""
    if not holds_lists(values, separators):
        return values, np.arange(len(values))
    if not is_list(values):
        values = _as_lists(whole(values), separators, bracketed)
    ids, counts = decoded(pc.list_flatten(values)), np.asarray(pc.list_value_length(values).fill_null(0))
    return ids if is_number(ids) else as_text(ids), np.repeat(np.arange(len(values)), counts)


def _as_lists(text: pa.Array, separators: Sequence[str], bracketed: bool) -> pa.Array:
    """Arrow splits the plain cells, and Python each distinct one that has quotes or brackets."""
    parsed = matches(text, rf'^\x00\[|"|^{_OPEN}') if separators else may_be_lists(text, ())
    plain, distinct = text.filter(~parsed), pc.dictionary_encode(text.filter(parsed))
    separator = "|".join(map(_literal, separators))
    if separators:
        lists = pc.split_pattern_regex(plain, separator)
    else:
        lists = pa.ListArray.from_arrays(np.arange(len(plain) + 1, dtype=np.int32), plain)
    cells = distinct.dictionary
    # Arrow's patterns take linear time, where Python's could take for ever.
    enclosed = matches(cells, _BRACKETED) & (bracketed | matches(cells, f"{separator}|^{_OPEN}{_CLOSE}"))
    kinds = zip(cells.to_pylist(), matches(cells, QUOTED_LIST), enclosed, strict=True)
    items = [_items(cell, separator, *kind) for cell, *kind in kinds]
    places = np.cumsum(~parsed) - 1
    places[parsed] = len(plain) + np.asarray(distinct.indices)
    return pa.concat_arrays([lists, pa.array(items, lists.type)]).take(places)


def _items(cell: str, separator: str, quoted: bool, enclosed: bool) -> list[str]:
    if cell.startswith(A_LIST):
        try:
            items = json.loads(cell[1:], parse_int=str, parse_float=str, parse_constant=str)
        except (ValueError, RecursionError):
            return [cell]
        return [_json_item(item) for item in items if item is not None and item != ""]
    if quoted:
        return [_unquoted(item) for item in re.findall(_QUOTED, cell)]
    if enclosed:
        return [_unquoted(item.strip()) for item in _split(cell.removeprefix("c")[1:-1], separator, _QUOTED)]
    return _split(cell, separator, '"[^"]*"')


def _split(text: str, separator: str, quoted: str) -> list[str]:
    """A separator within quotes belongs to its id, as in `"Smith, J" <js@x.test>`."""
    return re.findall(rf"(?s)((?:\s{{0,9}}?{quoted})?.*?)(?:{separator}|\Z)", text)


def _json_item(item: object) -> str:
    return item if isinstance(item, str) else json.dumps(item) if isinstance(item, bool) else AN_OBJECT


def _unquoted(item: str) -> str:
    if not re.fullmatch(_QUOTED, item):
        return item
    if "\\" in item:
        with suppress(ValueError, SyntaxError):
            text = json.loads(item) if item[0] == '"' else ast.literal_eval(item)
            return str(text.encode().decode())  # half a surrogate pair is no text
    return item[1:-1]


def _literal(text: str) -> str:
    """A pattern that Python and Arrow both take."""
    return "".join(f"\\x{ord(letter):02x}" if letter.isascii() else letter for letter in text)


def gathered(pieces: Sequence[tuple[Values, Positions]], count: int) -> pa.Array:
    """For each of `count` rows the list of its ids, in the order of the pieces. Nulls are left out."""
    ids = pa.concat_arrays([whole(ids) for ids, _ in pieces])
    rows = np.concatenate([rows for _, rows in pieces])
    order = np.argsort(rows, kind="stable")
    order = order[mask(ids.is_valid())[order]]
    return pa.LargeListArray.from_arrays(np.searchsorted(rows[order], np.arange(count + 1)), ids.take(order))


def row_for_each(rows: pa.Table) -> Iterator[pa.Table]:
    """Where `dst` holds lists, a copy of the row for each id. The rows of one line are never in two tables."""
    if not is_list(rows["dst"]):
        yield rows
        return
    lists = whole(rows["dst"])
    counts = np.asarray(pc.list_value_length(lists).fill_null(1))  # a clear has no list
    ids = pc.list_flatten(lists.fill_null(pa.scalar([None], lists.type)))
    rows = rows.set_column(place := rows.column_names.index("dst"), "dst", pa.nulls(len(rows), pa.string()))
    texts = (column for column in rows.columns if column.type == pa.string())
    sizes = counts * sum(
        (np.asarray(pc.binary_length(text).fill_null(0), np.int64) for text in texts), _ROW_BYTES
    )
    cuts = 1 + np.flatnonzero(np.diff(np.cumsum(sizes) // CHUNK_BYTES))
    done = 0
    for some in np.split(np.arange(len(rows)), cuts):
        copies = rows.take(np.repeat(some, counts[some]))
        yield copies.set_column(place, "dst", ids[done : done + len(copies)])
        done += len(copies)
