"""How far a database was read.

The store has every row below `floor`. From `floor` up to `top` it has the rows whose fingerprints are in `seen`,
and more may yet appear there: rows that tie with `top`, or whose transaction was slow. That stretch is read again.
If `floor` is None, it is the whole table.
`landmarks` are a few of the rows that were read, by which the next read knows that it faces the same table.
"""

from __future__ import annotations

import base64
import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any, NamedTuple
from uuid import UUID

_FINGERPRINT_BYTES = 8
_CURSOR_TYPES: dict[str, Callable[[str], Any]] = {
    "int": int,
    "float": float,
    "Decimal": Decimal,
    "datetime": datetime.fromisoformat,
    "date": date.fromisoformat,
    "str": str,
    "UUID": UUID,
    "bytes": bytes.fromhex,
}


class Landmark(NamedTuple):
    """A row that had its cursor to itself. All rows with a higher cursor were read after it."""

    row: int  # counted from 1 over all reads
    cursor: Any
    mark: bytes  # the fingerprint of its nodes and time; a weight may be filled in later


class Stretch(NamedTuple):
    """So many rows were read with low <= cursor < high. If there are more later, those were missed."""

    low: Any
    high: Any
    rows: int


@dataclass(frozen=True)
class Position:
    """Saved in receipts, so a field may be added but never changed."""

    addresses: list[str]  # under which this database has been reached
    selection: str  # the table, or a digest of the query
    floor: Any
    top: Any
    columns: list[str]  # what a fingerprint covers, besides the cursor
    seen: Counter[bytes]
    rows: int
    layout: dict[str, Any]
    landmarks: list[Landmark] | None = None  # oldest first; None in format 1
    incomplete: bool = False  # rows below the floor may have been missed, and the user was told
    stretches: Sequence[Stretch] = ()  # of the last reads, oldest first
    # Those that were open, oldest first, each with the lowest cursor that it may have. None if that is unknown.
    transactions: list[tuple[str, Any]] | None = None

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {
            "floor": _saved(self.floor),
            "top": _saved(self.top),
            "seen": base64.b64encode(b"".join(self.seen.elements())).decode(),
            "landmarks": [[row, _saved(cursor), mark.hex()] for row, cursor, mark in self.landmarks or ()],
            "stretches": [[_saved(low), _saved(high), rows] for low, high, rows in self.stretches],
            "transactions": None
            if self.transactions is None
            else [[name, _saved(low)] for name, low in self.transactions],
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Position:
        packed = base64.b64decode(saved["seen"])
        seen = Counter(
            packed[at : at + _FINGERPRINT_BYTES] for at in range(0, len(packed), _FINGERPRINT_BYTES)
        )
        fields: dict[str, Any] = saved | {
            "floor": _loaded(*saved["floor"]),
            "top": _loaded(*saved["top"]),
            "seen": seen,
            "stretches": [
                Stretch(_loaded(*low), _loaded(*high), rows) for low, high, rows in saved.get("stretches", ())
            ],
        }
        if saved.get("transactions"):
            fields["transactions"] = [(name, _loaded(*low)) for name, low in saved["transactions"]]
        if "landmarks" in saved:
            fields["landmarks"] = [
                Landmark(row, _loaded(*cursor), bytes.fromhex(mark))
                for row, cursor, mark in saved["landmarks"]
            ]
        return cls(**fields)


def thinned(landmarks: list[Landmark], rows: int) -> list[Landmark]:
    """The last 8, and the oldest for each doubling of the distance from the end."""
    kept = {max(3, (rows - one.row).bit_length()): one for one in reversed(landmarks[:-8])}
    return [*reversed(kept.values()), *landmarks[-8:]]


def is_cursor(value: object) -> bool:
    return type(value).__name__ in _CURSOR_TYPES


def fingerprint(values: Iterable[object]) -> bytes:
    text = ascii([None if value is None else as_written(value) for value in values])
    return hashlib.blake2b(text.encode(), digest_size=_FINGERPRINT_BYTES).digest()


def as_written(value: object) -> str:
    """The same text, whichever driver fetched the value and whatever its session's time zone."""
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value).decode(errors="backslashreplace")
    if isinstance(value, datetime) and value.tzinfo:
        return str(value.astimezone(UTC))
    return str(value)


def _saved(cursor: object) -> list[str]:
    return [type(cursor).__name__, cursor.hex() if isinstance(cursor, bytes) else str(cursor)]


def _loaded(kind: str, text: str) -> Any:
    return None if kind == "NoneType" else _CURSOR_TYPES[kind](text)
