"""From fetched rows to tables of those that the store lacks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import pyarrow as pa

from leidendb.sources.chunks import text_field
from leidendb.sources.columns.values import nested_text
from leidendb.sources.database.position import Position, as_written
from leidendb.sources.database.selection import COMES_AGAIN, CURSOR, MAY_BE_KNOWN, Fetched, Row

_ARROW_TYPES = {str, int, float, bool, Decimal, datetime, date}


class NewRows:
    """Of equal rows, as many are left out as the store has."""

    def __init__(self, fetched: Fetched, earlier: Position | None) -> None:
        self.last = earlier.rows if earlier else 0  # the number of the last row
        self.coming_again: list[Row] = []
        self.notable: list[tuple[int, Row]] = []  # numbered rows that can be landmarks
        self._fetched = fetched
        self._unmet = earlier.seen.copy() if earlier else Counter()
        self._mark = fetched.marker(earlier.columns, earlier.landmarks is None) if earlier else None

    def tables(self, size: int) -> Iterator[pa.Table]:
        for rows in self._fetched.result.partitions(size):
            if rows[-1][COMES_AGAIN]:  # they are in order, so most batches have neither sort of row
                self.coming_again += [row for row in rows if row[COMES_AGAIN]]
            doubtful = [row for row in rows if row[MAY_BE_KNOWN]] if rows[0][MAY_BE_KNOWN] else []
            beyond = rows[len(doubtful) :]
            if fresh := [*filter(self._is_new, doubtful), *beyond]:
                self.last += len(fresh)
                self._note(beyond)
                yield as_table(self._fetched.names, self._fetched.columns(fresh))

    def _is_new(self, row: Row) -> bool:
        assert self._mark
        mark = self._mark(row)
        self._unmet[mark] -= 1
        return self._unmet[mark] < 0

    def _note(self, rows: Sequence[Row]) -> None:
        """Only rows without ties: one that had many would bring them all along each time that it is looked up."""
        distances = {*range(8), *(2**power for power in range(3, len(rows).bit_length())), len(rows) - 1}
        for at in sorted(len(rows) - 1 - distance for distance in distances if 0 <= distance < len(rows)):
            if sum(row[CURSOR] == rows[at][CURSOR] for row in rows[max(at - 1, 0) : at + 2]) == 1:
                self.notable.append((self.last - (len(rows) - 1 - at), rows[at]))


def as_table(names: Sequence[str], columns: Sequence[Sequence[Any]]) -> pa.Table:
    arrays = [*map(_to_arrow, columns)]
    return pa.table(arrays, pa.schema(map(_field, names, arrays, columns)))


def _to_arrow(values: Sequence[Any]) -> pa.Array:
    """A column of mixed types, as SQLite allows, becomes text: Arrow would round its integers to floats."""
    kinds = set(map(type, values)) - {type(None)}
    if len(kinds) == 1 and kinds <= _ARROW_TYPES:
        with suppress(pa.ArrowException, OverflowError, TypeError):
            return pa.array(values)
    return pa.array([None if value is None else _as_text(value) for value in values], pa.string())


def _field(name: str, array: pa.Array, values: Sequence[Any]) -> pa.Field:
    """Tells `--keep` which text stands for other values."""
    first = next((value for value in values if value is not None), None)
    if array.type != pa.string() or isinstance(first, str):
        return pa.field(name, array.type)
    return text_field(name, "" if isinstance(first, int | float | Decimal | None) else "text")


def _as_text(value: object) -> str:
    """Bytes that are not plain text are written as PostgreSQL writes them, so that no two become one id."""
    if isinstance(value, list):
        return nested_text([_as_text(item) if isinstance(item, bytes) else item for item in value])
    if not isinstance(value, bytes | bytearray | memoryview):
        return as_written(value)
    text = bytes(value).decode(errors="surrogateescape")
    is_plain = text.isprintable() and text == text.strip() and not text.startswith("\\x")
    return text if is_plain else f"\\x{value.hex()}"
