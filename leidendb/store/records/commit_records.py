"""The catalog's commits and advances, as typed records.

An advance that moved time is a commit. The table `advances` has the others: those that a rebuild took over, which
are in its commit, and those that moved no time. One of these is in no commit until a retraction lets it move time.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from leidendb._version import __version__
from leidendb.sql.quoting import among
from leidendb.store import catalog
from leidendb.store.catalog import Database, Head
from leidendb.store.layout import TIME
from leidendb.store.transaction import Transaction

# What a rebuilt store takes from the other's catalog. All of it then belongs to its first commit.
_ADOPTED = {"sources": "1 AS commit_id, sign(retracted_by) AS retracted_by", "forgotten": "1 AS commit_id"}


class Change(NamedTuple):
    """What a commit does to the log and to time."""

    action: str
    since: int | None = None  # the earliest time whose rows changed
    rows: int = 0
    rejected_rows: int = 0
    repeated_rows: int = 0
    retracted_rows: int = 0
    advanced_to: int | None = None
    retracted_advances: Collection[int] = ()  # by commit
    is_summed: bool = False  # some of its rows, by Spark
    is_numbered: bool = False  # some of its times were step numbers
    since_in: Mapping[str, int] = {}  # as `since`, for timelines whose `where` alone sees a change


class Advance(NamedTuple):
    commit_id: int | None
    made_at: int
    to: int


def add(transaction: Transaction, head: Head, change: Change, replayed_from: int | None) -> None:
    times = {name: getattr(head, name) for name in ("committed_at", "first_time", "last_time")}
    told = ("action", "rows", "rejected_rows", "repeated_rows", "retracted_rows")
    row = {
        "commit_id": [head.commit_id],
        "versions": [head.versions],
        "replayed_from": pa.array([replayed_from], pa.int32()),
        "release": [__version__],
        "advanced_to": pa.array([change.advanced_to], TIME),
        **{name: pa.array([time], TIME) for name, time in times.items()},
        **{name: [getattr(change, name)] for name in told},
    }
    transaction.insert("commits", pa.table(row))
    # A store without rows has no time that an advance could have moved.
    if change.retracted_advances or head.last_time is None:
        for table, own in (("commits", "true"), ("advances", "in_commit")):
            chosen = f"{own} AND commit_id {among(change.retracted_advances)}"
            transaction.edit(
                f"UPDATE _leidendb.{table} SET retracted_by = ? WHERE advanced_to IS NOT NULL "
                f"AND retracted_by IS NULL AND (? OR {chosen})",
                [head.commit_id, head.last_time is None],
            )
    if change.retracted_advances or change.retracted_rows:
        transaction.edit(
            "UPDATE _leidendb.advances SET commit_id = ?, in_commit = true "
            "WHERE NOT in_commit AND retracted_by IS NULL AND epoch_us(advanced_to) = ?",
            [head.commit_id, head.last_time],
        )


def add_advances(transaction: Transaction, new: Sequence[Advance]) -> None:
    """Those that are no commits of their own."""
    rows = {
        "commit_id": [one.commit_id or transaction.head.commit_id for one in new],  # for the journal
        "made_at": pa.array([one.made_at for one in new], TIME),
        "advanced_to": pa.array([one.to for one in new], TIME),
        "in_commit": [one.commit_id is not None for one in new],
    }
    transaction.insert("advances", pa.table(rows))


def find(database: Database, commit_id: int) -> Change | None:
    """Its action and its retracted rows."""
    query = "SELECT action, retracted_rows FROM _leidendb.commits WHERE commit_id = ?"
    rows = database.execute(query, [commit_id]).fetchall()
    return next((Change(action, retracted_rows=retracted) for action, retracted in rows), None)


def advances(database: Database, but: Collection[int] = ()) -> list[Advance]:
    """Those that stand, but for the ones of these commits."""
    return [Advance(*row) for row in database.execute(_standing_advances(but)).fetchall()]


def advanced_to(database: Database, but: Collection[int] = ()) -> int | None:
    return database.execute(f"SELECT max(time) FROM ({_standing_advances(but)})").fetchall()[0][0]


def has_advance(database: Database, to: int) -> bool:
    return bool(database.execute(f"FROM ({_standing_advances(())}) WHERE time = ?", [to]).fetchall())


def _standing_advances(but: Collection[int]) -> str:
    return f"""SELECT commit_id, epoch_us(made_at), epoch_us(advanced_to) AS time FROM (
            SELECT commit_id, committed_at AS made_at, advanced_to, retracted_by FROM _leidendb.commits UNION ALL
            SELECT CASE WHEN in_commit THEN commit_id END, made_at, advanced_to, retracted_by FROM _leidendb.advances)
        WHERE advanced_to IS NOT NULL AND retracted_by IS NULL AND (commit_id {among(but)}) IS NOT TRUE"""


def last_time_before(database: Database, then: int) -> int | None:
    """The store's latest time, as it was at that moment."""
    query = "SELECT epoch_us(arg_max(last_time, commit_id)) FROM _leidendb.commits WHERE epoch_us(committed_at) < ?"
    return database.execute(query, [then]).fetchall()[0][0]


def adopt(transaction: Transaction, other: Database) -> None:
    """Takes over what another store's catalog says about its log."""
    for table, columns in _ADOPTED.items():
        if len(rows := other.sql(f"SELECT * REPLACE ({columns}) FROM _leidendb.{table}").to_arrow_table()):
            transaction.insert(table, rows)


class NewestCommit:
    """Follows the commits that anyone makes to a store."""

    def __init__(self, root: Path) -> None:
        self.was_replaced = False  # at the last change, by a store that lacks the commit seen before
        self._root, self._head = root, Head()
        self._seen: object = None

    def has_changed(self) -> bool:
        catalog.require_store(self._root)
        if (seen := catalog.file_identity(self._root)) == self._seen:
            return False
        with catalog.new_database(threads=1) as database, catalog.published(database, self._root):
            query = "FROM _leidendb.commits WHERE commit_id = ? AND epoch_us(committed_at) = ?"
            self.was_replaced = (
                self._head.commit_id > 0 and not database.execute(query, self._head[:2]).fetchall()
            )
            self._seen, self._head = seen, catalog.read_head(database)
        return True
