"""The catalog's `sources`, together with what the running commit adds to them and retracts.

The reads of one growing file or database are its *parts*, and share `first_part`. A retracted part leaves a hole,
until a later read takes its place; it is then detached, by making its `first_part` its own negative id.
"""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any, NamedTuple

import pyarrow as pa

from leidendb.sources.protocol import Receipt, ends_of
from leidendb.steps import to_instant
from leidendb.store.catalog import Database
from leidendb.store.layout import TIME
from leidendb.store.transaction import Transaction

PATH = "(position ->> 'path')"


class Part(NamedTuple):
    """A row of `sources`."""

    source_id: int
    first_part: int
    commit_id: int
    read_at: int
    name: str
    kind: str
    path: str | None
    rows: int
    repeated_rows: int
    reduced: bool
    keyed: bool
    on_overlap: str | None
    retracted: bool

    def __str__(self) -> str:
        return f"source {self.source_id} ({self.name})"


@dataclass
class Arrival:
    """A source that the running commit reads."""

    source_id: int
    name: str = ""
    unit: str = "row"
    receipt: Receipt | None = None
    stamp: str | None = None
    follows: Receipt | None = None  # of the content that it begins with
    restores: bool = False  # it is read from its start again, to fill the holes up to `follows`
    stands_for: int | None = None  # when the source was read whose place it takes
    reduced: bool = False
    keyed: bool = False
    span: tuple[int, int] | None = None  # of its sound rows
    rows: int = 0
    rejected_rows: int = 0
    repeated_rows: int = 0

    @property
    def first_part(self) -> int:
        return self.follows.first_part if self.follows else self.source_id

    @property
    def origin(self) -> str:
        """As in "calls.csv, line"."""
        return f"{self.name}, {self.unit}"

    @property
    def path(self) -> str | None:
        return self.receipt.position.get("path") if self.receipt else None

    def continues(self, part: Part) -> bool:
        follows = self.follows
        return bool(follows and part.first_part == follows.first_part and part.source_id <= follows.source_id)


def stored_parts(database: Database, condition: str = "true", *parameters: object) -> list[Part]:
    query = f"""SELECT source_id, first_part, commit_id, epoch_us(read_at), source, kind, {PATH}, rows,
            repeated_rows, reduced, contains(reading, 'key = '), on_overlap, retracted_by IS NOT NULL
        FROM _leidendb.sources WHERE {condition} ORDER BY source_id"""
    return [Part(*row) for row in database.execute(query, parameters).fetchall()]


def among(numbers: Iterable[int]) -> str:
    """The SQL for being one of them."""
    return f"IN ({', '.join(f'{number:d}' for number in numbers) or '0'})"


class ReceiptBook:
    def __init__(self, transaction: Transaction) -> None:
        self.arrivals: dict[int, Arrival] = {}  # by source id
        self.retracted: set[int] = set()  # by this commit
        self.commit_id = transaction.head.commit_id + 1
        self.now = to_instant(datetime.now(UTC))
        self._transaction = transaction
        self._filed: dict[str, list[Receipt]] = defaultdict(list)
        self._layouts: dict[
            frozenset[str], dict[str, Any] | None
        ] = {}  # the newest, by the columns of the ends
        self.first_new, self.any_reduced, self._holes = transaction.recall("sources", self._survey)
        self._seen = transaction.recall("seen", self._marks) if transaction.is_warm else None

    @property
    def database(self) -> Database:
        return self._transaction.database

    def _marks(self) -> set[int]:
        rows = self.database.execute("SELECT identity, stamp FROM _leidendb.sources").fetchall()
        return {hash(mark) for row in rows for mark in row}

    def _may_know(self, mark: str | None) -> bool:
        """Whether a stored source may have this identity or stamp. A feed's new rows need no query."""
        return mark is not None and (self._seen is None or hash(mark) in self._seen)

    def _survey(self) -> tuple[int, bool, dict[int, int]]:
        """The next id, whether any source is reduced, and the first retracted part of each source that has one."""
        query = """SELECT coalesce(max(source_id), 0) + 1, bool_or(reduced), count(retracted_by)
            FROM _leidendb.sources"""
        first_new, any_reduced, retracted = self.database.execute(query).fetchall()[0]
        # A database has one position, so it can be read again only as a whole.
        query = """SELECT first_part, min(source_id) FILTER (retracted_by IS NOT NULL) AS hole
            FROM _leidendb.sources GROUP BY first_part
            HAVING hole IS NOT NULL AND (any_value(kind) <> 'database' OR count(retracted_by) = count(*))"""
        return (
            first_new,
            bool(any_reduced),
            dict(self.database.execute(query).fetchall() if retracted else ()),
        )

    def receipts(self, identity: str) -> list[Receipt]:
        """Newest first."""
        stored = self._receipts("identity = ?", identity) if self._may_know(identity) else []
        return self._filed.get(identity, [])[::-1] + stored

    def every_receipt(self) -> list[Receipt]:
        return self._receipts("true")

    def by_stamp(self, stamps: Sequence[str | None]) -> dict[str | None, Receipt]:
        if not any(map(self._may_know, stamps)):
            return {}
        query = """SELECT stamp, max(source_id), arg_max(first_part, source_id) FROM _leidendb.sources
            WHERE stamp IN (SELECT unnest(?::VARCHAR[])) GROUP BY stamp"""
        rows = self.database.execute(query, [stamps]).fetchall()
        return {stamp: self._placed(Receipt("file", "", ""), *place) for stamp, *place in rows}

    def last_layout(self, src: str, dst: str) -> dict[str, Any] | None:
        """How the newest source was read whose ends were in these two columns."""
        if (ends := frozenset((src, dst))) not in self._layouts:
            self._layouts[ends] = self._transaction.recall(ends, lambda: self._stored_layout(src, dst))
        return self._layouts[ends]

    def _stored_layout(self, src: str, dst: str) -> dict[str, Any] | None:
        query = """SELECT position FROM _leidendb.sources
            WHERE retracted_by IS NULL AND (contains(position, ?) AND contains(position, ?)
                OR contains(position, ?) AND contains(position, ?))
            ORDER BY source_id DESC LIMIT 1"""
        pairs = ("src", src), ("dst", dst), ("src", dst), ("dst", src)
        found = self.database.execute(query, [f'"{role}":{json.dumps(name)}' for role, name in pairs])
        return next((json.loads(position).get("layout") for (position,) in found.fetchall()), None)

    def add(self, arrival: Arrival, receipt: Receipt) -> None:
        arrival.receipt = replace(receipt, source_id=arrival.source_id, first_part=arrival.first_part)
        self.arrivals[arrival.source_id] = arrival
        self._filed[receipt.identity].append(arrival.receipt)
        self._layouts[frozenset(ends_of(receipt))] = receipt.position.get("layout")

    def parts_beside(self, source_ids: Collection[int]) -> list[Part]:
        """The standing parts of the files and databases that these sources are parts of."""
        parts = stored_parts(self.database, f"source_id {among(source_ids)}")
        new = [self.part_of(self.arrivals[one]) for one in source_ids if one in self.arrivals]
        wanted = {part.first_part for part in parts + new}
        if any(part.kind != "frame" for part in parts + new):  # a frame has no other parts
            parts = stored_parts(self.database, f"first_part {among(wanted)}")
        parts += [self.part_of(one) for one in self.arrivals.values() if one.first_part in wanted]
        return [part for part in parts if not part.retracted and part.source_id not in self.retracted]

    def part_of(self, one: Arrival) -> Part:
        kind = one.receipt.kind if one.receipt else ""
        place = one.source_id, one.first_part, self.commit_id, self.now, one.name, kind, one.path
        counts = one.rows, one.repeated_rows
        return Part(*place, *counts, one.reduced, one.keyed, None, one.source_id in self.retracted)

    def save(self, on_overlap: str | None) -> None:
        transaction = self._transaction
        self._remember()
        if rows := [self._row(one, one.receipt, on_overlap) for one in self.arrivals.values() if one.receipt]:
            read_at = pa.repeat(pa.scalar(self.now, TIME), len(rows))
            transaction.insert("sources", pa.Table.from_pylist(rows).append_column("read_at", read_at))
        if self.retracted:
            transaction.edit(
                f"UPDATE _leidendb.sources SET retracted_by = ? WHERE source_id {among(self.retracted)}",
                [self.commit_id],
            )
        for one in self.arrivals.values():
            if one.follows and (one.restores or self.retracted or self._has_hole_after(one.follows)):
                transaction.edit(
                    """UPDATE _leidendb.sources SET first_part = -source_id
                    WHERE retracted_by IS NOT NULL AND first_part = ? AND source_id > ? AND source_id < ?""",
                    [one.first_part, 0 if one.restores else one.follows.source_id, one.source_id],
                )

    def _remember(self) -> None:
        """Spares a feed's next commit the queries whose time grows with the number of sources."""
        arrivals = self.arrivals.values()
        if not any(one.first_part in self._holes for one in arrivals):
            reduced = self.any_reduced or any(one.reduced for one in arrivals)
            self._transaction.remember("sources", (self.first_new + len(arrivals), reduced, self._holes))
        if self._seen is not None:
            self._seen.update(
                hash(mark) for one in arrivals if one.receipt for mark in (one.receipt.identity, one.stamp)
            )
            self._transaction.remember("seen", self._seen)
        for ends, layout in self._layouts.items():
            self._transaction.remember(ends, layout)

    def _has_hole_after(self, receipt: Receipt) -> bool:
        condition = "retracted_by IS NOT NULL AND first_part = ? AND source_id > ?"
        return receipt.first_part in self._holes and bool(
            stored_parts(self.database, condition, receipt.first_part, receipt.source_id)
        )

    def _receipts(self, condition: str, *parameters: object) -> list[Receipt]:
        query = f"""SELECT kind, identity, reading, position, source_id, first_part
            FROM _leidendb.sources WHERE {condition} ORDER BY source_id DESC"""
        rows = self.database.execute(query, parameters).fetchall()
        return [
            self._placed(Receipt(kind, identity, reading, json.loads(position)), *place)
            for kind, identity, reading, position, *place in rows
        ]

    def _placed(self, receipt: Receipt, source_id: int, first_part: int) -> Receipt:
        lacking = self._holes.get(first_part, source_id + 1) <= source_id
        return replace(receipt, source_id=source_id, first_part=first_part, lacking=lacking)

    def _row(self, one: Arrival, receipt: Receipt, on_overlap: str | None) -> dict[str, object]:
        return {
            **{name: getattr(one, name) for name in ("source_id", "first_part", "reduced", "stamp")},
            **{name: getattr(one, name) for name in ("rows", "rejected_rows", "repeated_rows")},
            "commit_id": self.commit_id,
            "source": storable(one.name),
            "kind": receipt.kind,
            "reading": storable(receipt.reading),
            "identity": receipt.identity,
            "position": json.dumps(receipt.position, separators=(",", ":")),
            "on_overlap": on_overlap,
        }


def storable(text: str) -> str:
    """A file's name need not be valid UTF-8."""
    return text.encode("utf-8", "backslashreplace").decode()
