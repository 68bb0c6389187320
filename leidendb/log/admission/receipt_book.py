"""The stored sources and their receipts, together with those that the running commit adds and retracts."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from leidendb.sources.protocol import Receipt, ends_of
from leidendb.steps import now
from leidendb.store.catalog import Database
from leidendb.store.records import source_records
from leidendb.store.records.forgotten import Forgotten
from leidendb.store.records.source_records import Part, Survey
from leidendb.store.transaction import Transaction

_UNREAD = Receipt("", "", "")


@dataclass
class Arrival:
    """A source that the running commit reads."""

    source_id: int
    name: str = ""
    unit: str = "row"
    receipt: Receipt = _UNREAD
    follows: Receipt | None = None  # of the content that it begins with
    restores: bool = False  # it is read from its start again, to fill the holes up to `follows`
    stands_for: int | None = None  # when the source was read whose place it takes
    on_overlap: str | None = None
    finds: list[Part] = field(default_factory=list)  # the parts whose lost rows it reads again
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
    def path(self) -> str | None:
        return self.receipt.position.get("path")

    def continues(self, part: Part) -> bool:
        follows = self.follows
        return bool(follows and part.first_part == follows.first_part and part.source_id <= follows.source_id)


class ReceiptBook:
    def __init__(self, transaction: Transaction) -> None:
        self.arrivals: dict[int, Arrival] = {}  # by source id
        self.retracted: set[int] = set()  # by this commit
        self.commit_id = transaction.head.commit_id + 1
        self.now = now()
        self._transaction = transaction
        self._filed: dict[str, list[Receipt]] = defaultdict(list)
        self._layouts: dict[frozenset[str], dict[str, Any] | None] = {}  # the newest, by the ends' columns
        self.forgotten = transaction.recall("forgotten", lambda: Forgotten.read(self.database))
        transaction.remember("forgotten", self.forgotten)
        survey = transaction.recall("sources", lambda: source_records.survey(self.database))
        self.first_new, self.any_reduced, self._holes, self.any_lost = survey
        self._seen = transaction.recall("seen", self._marks) if transaction.is_warm else None

    @property
    def database(self) -> Database:
        return self._transaction.database

    def _marks(self) -> set[int]:
        return {hash(mark) for row in source_records.identities_and_stamps(self.database) for mark in row}

    def _may_know(self, mark: str | None) -> bool:
        """Whether a stored source may have this identity or stamp. A feed's new rows need no query."""
        return mark is not None and (self._seen is None or hash(mark) in self._seen)

    def parts(self, after: int = 0, **filters: object) -> list[Part]:
        """Of the stored sources."""
        return source_records.parts(self.database, after, **filters)

    def parts_by(self, field: str, text: str, after: int = 0, **filters: object) -> list[Part]:
        """By `name` or `path`, as it was before any id in it was forgotten."""
        spellings = map(type(text), self.forgotten.as_stored(text))
        return sorted({part for one in spellings for part in self.parts(after, **{field: one}, **filters)})

    def stored_receipts(self, **filters: object) -> list[Receipt]:
        """Newest first."""
        return [
            replace(one, lacking=True) if one.source_id >= self._holes.get(one.first_part, math.inf) else one
            for one in source_records.receipts(self.database, **filters)
        ]

    def receipts(self, identity: str) -> list[Receipt]:
        """Newest first, with those of the running commit."""
        stored = self.stored_receipts(identity=identity) if self._may_know(identity) else []
        return self._filed.get(identity, [])[::-1] + stored

    def by_stamp(
        self, stamps: Sequence[str | None], fits: Callable[[Receipt], bool]
    ) -> dict[str | None, Receipt]:
        known = [stamp for stamp in stamps if self._may_know(stamp)]
        return (
            {one.stamp: one for one in reversed(self.stored_receipts(stamp=known)) if fits(one)}
            if known
            else {}
        )

    def last_layout(self, src: str, dst: str) -> dict[str, Any] | None:
        """How the newest source was read whose ends were in these two columns."""
        if (ends := frozenset((src, dst))) not in self._layouts:
            self._layouts[ends] = self._transaction.recall(
                ends, lambda: source_records.last_layout(self.database, src, dst)
            )
        return self._layouts[ends]

    def add(self, arrival: Arrival, receipt: Receipt, stamp: str | None) -> None:
        arrival.receipt = replace(
            receipt,
            source_id=arrival.source_id,
            first_part=arrival.first_part,
            name=arrival.name,
            stamp=stamp,
        )
        self.arrivals[arrival.source_id] = arrival
        self._filed[receipt.identity].append(arrival.receipt)
        self._layouts[frozenset(ends_of(receipt))] = receipt.position.get("layout")

    def parts_beside(self, source_ids: Collection[int]) -> list[Part]:
        """The standing parts of the files and databases that these sources are parts of."""
        parts = self.parts(source_id=set(source_ids))
        new = [self.part_of(self.arrivals[one]) for one in source_ids if one in self.arrivals]
        wanted = {part.first_part for part in parts + new}
        if any(part.kind != "frame" for part in parts + new):  # a frame has no other parts
            parts = self.parts(first_part=wanted)
        parts += [self.part_of(one) for one in self.arrivals.values() if one.first_part in wanted]
        return [part for part in parts if not part.retracted and part.source_id not in self.retracted]

    def part_of(self, one: Arrival) -> Part:
        place = one.source_id, one.first_part, self.commit_id, self.now, one.name, one.receipt.kind, one.path
        counts = one.rows, one.repeated_rows
        return Part(*place, *counts, one.reduced, one.keyed, one.on_overlap, one.source_id in self.retracted)

    def save(self) -> None:
        transaction = self._transaction
        self._remember()
        new = [
            (
                self.part_of(one),
                source_records.scrubbed(one.receipt, self.forgotten.scrubbed),
                one.rejected_rows,
            )
            for one in self.arrivals.values()
        ]
        if new:
            source_records.add(transaction, new)
        if found := [part.source_id for one in self.arrivals.values() for part in one.finds]:
            source_records.mark_found(transaction, found)
        if self.retracted:
            source_records.retract(transaction, self.retracted)
        for one in self.arrivals.values():
            if one.follows and (one.restores or self.retracted or self._has_hole_after(one.follows)):
                after = 0 if one.restores else one.follows.source_id
                source_records.fill_holes(transaction, one.first_part, after, one.source_id)

    def _remember(self) -> None:
        """Spares a feed's next commit the queries whose time grows with the number of sources."""
        arrivals = self.arrivals.values()
        if not any(one.first_part in self._holes for one in arrivals):
            reduced = self.any_reduced or any(one.reduced for one in arrivals)
            survey = Survey(self.first_new + len(arrivals), reduced, self._holes, self.any_lost)
            self._transaction.remember("sources", survey)
        if self._seen is not None:
            self._seen.update(
                hash(mark) for one in arrivals for mark in (one.receipt.identity, one.receipt.stamp)
            )
            self._transaction.remember("seen", self._seen)
        for ends, layout in self._layouts.items():
            self._transaction.remember(ends, layout)

    def _has_hole_after(self, receipt: Receipt) -> bool:
        first = receipt.first_part
        return first in self._holes and bool(self.parts(receipt.source_id, first_part=first, retracted=True))


def by_first_part(parts: Iterable[Part]) -> dict[int, list[Part]]:
    grouped = defaultdict(list)
    for part in parts:
        grouped[part.first_part].append(part)
    return grouped
