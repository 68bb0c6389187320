"""The catalog's table `sources`, as typed records.

The reads of one growing file or database are its *parts*, and share `first_part`. A retracted part leaves a hole,
until a later read takes its place; it is then detached, by making its `first_part` its own negative id.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pyarrow as pa

from leidendb.sql.quoting import among
from leidendb.store.catalog import Database
from leidendb.store.layout import TIME
from leidendb.store.transaction import Transaction

_COMPUTED = {
    "read_at": "epoch_us(read_at)",
    "name": "source",
    "path": "(position ->> 'path')",
    "keyed": "contains(reading, 'key = ')",
    "numbered": "contains(reading, '(step numbers')",
    "retracted": "(retracted_by IS NOT NULL)",
    "lost": "(lost_rows IS NOT NULL)",
}


class Part(NamedTuple):
    """A row of `sources`, without what only a later read needs."""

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
    lost: bool = False  # `recover` could not save all its rows, and they have not been read again

    def __str__(self) -> str:
        return f"source {self.source_id} ({self.name})"


@dataclass(frozen=True)
class Receipt:
    """How far a source was read. It is saved in the commit of its rows, which makes ingestion happen once."""

    kind: str  # "file", "frame", "database", ...
    identity: str  # what a later read of the same source looks up
    reading: str  # one line for people: how the source was understood
    position: dict[str, Any] = field(default_factory=dict)  # JSON; part of the store format
    # What the store adds to a receipt that it hands out.
    source_id: int = field(default=0, compare=False)
    first_part: int = field(default=0, compare=False)  # the id of the first read of a source that grows
    name: str = field(default="", compare=False)
    stamp: str | None = field(default=None, compare=False)
    lacking: bool = field(default=False, compare=False)  # rows that it covers were retracted

    @property
    def ends(self) -> dict[str, str]:
        """The columns that were read as src, dst, dst2 and so on, by role."""
        columns = self.position.get("layout", {}).get("columns", {})
        return {role: name for role, name in columns.items() if role.startswith(("src", "dst"))}


class Survey(NamedTuple):
    next_id: int
    any_reduced: bool
    holes: dict[int, int]  # by first part: the first part that lacks its rows
    any_lost: bool


class Prefix(str):
    """As a filter, it stands for any text that begins so."""


def parts(database: Database, after: int = 0, **filters: object) -> list[Part]:
    """Oldest first. A filter gives a field's value, a collection of values, or a Prefix."""
    return [Part(*row) for row in _select(database, Part._fields, after, filters)]


def receipts(database: Database, **filters: object) -> list[Receipt]:
    """Newest first."""
    columns = "kind", "identity", "reading", "position", "source_id", "first_part", "name", "stamp"
    rows = reversed(_select(database, columns, 0, filters))
    return [Receipt(kind, key, reading, json.loads(text), *rest) for kind, key, reading, text, *rest in rows]


def _select(database: Database, fields: Sequence[str], after: int, filters: Mapping[str, Any]) -> list[Any]:
    conditions, parameters = [f"source_id > {after:d}"], list[object]()
    for name, value in filters.items():
        column, several = _COMPUTED.get(name, name), isinstance(value, list | tuple | set)
        if several and all(isinstance(one, int) for one in value):
            conditions.append(f"{column} {among(value) if value else 'IN (NULL)'}")
            continue
        test = "starts_with({}, ?)" if isinstance(value, Prefix) else "{} = ?"
        conditions.append(("{} IN (SELECT unnest(?::VARCHAR[]))" if several else test).format(column))
        parameters.append(list(value) if several else value)
    columns = ", ".join(_COMPUTED.get(name, name) for name in fields)
    query = f"SELECT {columns} FROM _leidendb.sources WHERE {' AND '.join(conditions)} ORDER BY source_id"
    return database.execute(query, parameters).fetchall()


def survey(database: Database) -> Survey:
    query = """SELECT coalesce(max(source_id), 0) + 1, bool_or(reduced), count(retracted_by), count(lost_rows)
        FROM _leidendb.sources"""
    next_id, any_reduced, retracted, lost = database.execute(query).fetchall()[0]
    # A database has one position, so it can be read again only as a whole.
    query = """SELECT first_part, min(source_id) FILTER (retracted_by IS NOT NULL OR lost_rows > 0) AS hole
        FROM _leidendb.sources GROUP BY first_part
        HAVING hole IS NOT NULL AND (any_value(kind) <> 'database' OR count(retracted_by) = count(*))"""
    holes = dict(database.execute(query).fetchall() if retracted or lost else ())
    return Survey(next_id, bool(any_reduced), holes, bool(lost))


def identities_and_stamps(database: Database) -> list[tuple[str, str | None]]:
    return _select(database, ("identity", "stamp"), 0, {})


def last_layout(database: Database, src: str, dst: str) -> dict[str, Any] | None:
    """How the newest standing source was read whose ends were in these two columns."""
    query = """SELECT position FROM _leidendb.sources
        WHERE retracted_by IS NULL AND (contains(position, ?) AND contains(position, ?)
            OR contains(position, ?) AND contains(position, ?))
        ORDER BY source_id DESC LIMIT 1"""
    pairs = ("src", src), ("dst", dst), ("src", dst), ("dst", src)
    found = database.execute(query, [f'"{role}":{json.dumps(name)}' for role, name in pairs])
    return next((json.loads(position).get("layout") for (position,) in found.fetchall()), None)


def add(transaction: Transaction, new: Sequence[tuple[Part, Receipt, int]]) -> None:
    """Each comes with its number of rejected rows."""
    own = ("source_id", "first_part", "commit_id", "kind", "rows", "repeated_rows", "reduced", "on_overlap")
    rows = [
        {name: getattr(part, name) for name in own}
        | {"source": receipt.name, "reading": receipt.reading, "rejected_rows": rejected}
        | {"identity": receipt.identity, "stamp": receipt.stamp, "position": _as_text(receipt.position)}
        for part, receipt, rejected in new
    ]
    for _, receipt, _ in new:
        if receipt.kind == "database":
            _drop_earlier_positions(transaction, receipt)
    read_at = pa.array([part.read_at for part, _, _ in new], TIME)
    transaction.insert("sources", pa.Table.from_pylist(rows).append_column("read_at", read_at))


def _drop_earlier_positions(transaction: Transaction, new: Receipt) -> None:
    """A database's position replaces the one before. Kept, they would slow every later commit."""
    alike = receipts(transaction.database, identity=new.identity, name=new.name)
    ids = among(one.source_id for one in alike if {*one.ends.values()} == {*new.ends.values()})
    transaction.run(f"UPDATE _leidendb.sources SET identity = '', position = '{{}}' WHERE source_id {ids}")


def retract(transaction: Transaction, source_ids: Collection[int]) -> None:
    statement = (
        f"UPDATE _leidendb.sources SET retracted_by = ?, lost_rows = NULL WHERE source_id {among(source_ids)}"
    )
    transaction.edit(statement, [transaction.head.commit_id + 1])


def fill_holes(transaction: Transaction, first_part: int, after: int, before: int) -> None:
    """A new part has taken the place of the retracted ones between these two."""
    statement = """UPDATE _leidendb.sources SET first_part = -source_id
        WHERE retracted_by IS NOT NULL AND first_part = ? AND source_id > ? AND source_id < ?"""
    transaction.edit(statement, [first_part, after, before])


def mark_found(transaction: Transaction, source_ids: Collection[int]) -> None:
    """Their lost rows have been read again."""
    transaction.edit(f"UPDATE _leidendb.sources SET lost_rows = NULL WHERE source_id {among(source_ids)}")


def recount(transaction: Transaction, **changes: Mapping[int, int]) -> None:
    """Adds to `rows`, `rejected_rows` or `repeated_rows`, by source."""
    for column, change in changes.items():
        if change:
            transaction.edit(
                f"UPDATE _leidendb.sources SET {column} = {column} + change.number "
                "FROM (SELECT unnest(?) AS id, unnest(?) AS number) change WHERE source_id = change.id",
                [list(change), list(change.values())],
            )


def reword(transaction: Transaction, receipt: Receipt) -> None:
    """Replaces the name, the reading and the position."""
    statement = "UPDATE _leidendb.sources SET source = ?, reading = ?, position = ? WHERE source_id = ?"
    transaction.edit(
        statement, [receipt.name, receipt.reading, _as_text(receipt.position), receipt.source_id]
    )


def scrubbed(receipt: Receipt, scrub: Callable[[str], str]) -> Receipt:
    """With all its text for people passed through `scrub`."""
    # Only format 1 has an ending: the last rows of a file.
    position = {name: value for name, value in receipt.position.items() if name != "ending"}
    if path := position.get("path"):
        position["path"] = scrub(path)
    name, reading = (scrub(storable(text)) for text in (receipt.name, receipt.reading))
    return replace(receipt, name=name, reading=reading, position=position)


def storable(text: str) -> str:
    """A file's name need not be valid UTF-8."""
    return text.encode("utf-8", "backslashreplace").decode()


def _as_text(position: dict[str, Any]) -> str:
    return json.dumps(position, separators=(",", ":"))
