"""Every deletion of a file that has outlived its transaction.

A file that the catalog does not know may be the only copy of a later commit's rows, as when an old catalog was
put back. So a data file is deleted only on proof: a commit retired it, or its draft was never published.
And nothing is deleted while the catalog lists a missing file.
"""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from leidendb.sql.quoting import literal
from leidendb.steps import EPOCH, LATEST, to_datetime, to_instant
from leidendb.store import catalog, damage
from leidendb.store.catalog import Database
from leidendb.store.layout import CATALOG, CHECKPOINTS, DATA, KINDS, SCRATCH, TIME, File
from leidendb.store.transaction.draft import unpublished_files

# How long a replaced file stays, for readers that still hold a commit which names it.
GRACE = timedelta(hours=24)
LIST_ROWS = 2_048  # more retired files than this move to a list of their own, so that the catalog stays small


class Backlog(NamedTuple):
    """The table `retired`, in figures."""

    rows: int
    oldest: int  # an instant


def backlog(database: Database) -> Backlog:
    query = f"SELECT count(*), coalesce(epoch_us(min(retired_at)), {LATEST}) FROM _leidendb.retired"
    return Backlog(*database.execute(query).fetchall()[0])


class Retirement:
    """A commit's changes to the table `retired`.

    A file whose grace has run out is deleted after the commit. Its row stays, dated 1970, until a later commit
    finds the file gone: so a kill in between loses track of nothing.
    """

    def __init__(
        self, root: Path, database: Database, backlog: Backlog, grace: timedelta, at_once: bool, held: bool
    ) -> None:
        self.backlog = backlog
        self._root, self._database, self._held = root, database, held
        self._now = to_instant(datetime.now(UTC))
        self._deadline = (
            LATEST - 1 if at_once or not grace else max(0, self._now - grace // timedelta(microseconds=1))
        )
        self._expired: list[str] = []
        self._cleared_to: int | None = None
        if backlog.oldest <= self._deadline:
            query = f"""SELECT list(path) FILTER (due), count(*) FILTER (NOT due),
                    coalesce(epoch_us(min(retired_at) FILTER (NOT due)), {LATEST})
                FROM (SELECT *, epoch_us(retired_at) <= ? AS due FROM _leidendb.retired)"""
            expired, *left = database.execute(query, [self._deadline]).fetchall()[0]
            self._expired, self.backlog, self._cleared_to = expired or [], Backlog(*left), self._deadline

    def spent_lists(self, files: Sequence[File]) -> list[File]:
        """The lists whose files may all go now. Those of a damaged list stay for ever, as strays."""
        spent = [file for file in files if file.kind == "retired" and file.last <= self._deadline]
        self._expired += _listed(self._root, spent)
        return spent

    def overflow(self) -> pa.Table | None:
        """Takes the waiting files out of the table, if they are many."""
        if self.backlog.rows < LIST_ROWS:
            return None
        query = f"FROM _leidendb.retired WHERE epoch_us(retired_at) > {self._deadline:d} ORDER BY retired_at"
        self.backlog, self._cleared_to = Backlog(0, LATEST), LATEST
        return self._database.sql(query).to_arrow_table()

    def statements(self, dropped: Iterable[File]) -> list[str]:
        retired = {}
        for file in dropped:
            # No reader uses a checkpoint, so those go at once.
            if self._now <= self._deadline or file.kind not in KINDS:
                self._expired.append(file.path)
            else:
                retired[file.path] = self._now
        self._expired = [path for path in self._expired if os.path.lexists(f"{self._root}/{path}")]
        retired |= dict.fromkeys(self._expired, 0)
        statements = []
        if self._cleared_to is not None:
            statements.append(
                f"DELETE FROM _leidendb.retired WHERE epoch_us(retired_at) <= {self._cleared_to:d}"
            )
        if retired:
            self.backlog = Backlog(
                self.backlog.rows + len(retired), min(self.backlog.oldest, *retired.values())
            )
            rows = ((path, to_datetime(time)) for path, time in retired.items())
            statements.append(catalog.insertion("retired", ("path", "retired_at"), rows))
        return statements

    def delete_expired(self) -> None:
        if not self._held:
            _delete(self._root / path for path in self._expired)


def time_span(retired: pa.Table) -> tuple[int, int]:
    times = retired["retired_at"].cast(TIME)
    return times[0].value, times[-1].value


def retired_paths(root: Path, database: Database) -> list[str]:
    waiting = [path for (path,) in database.execute("SELECT path FROM _leidendb.retired").fetchall()]
    return waiting + _listed(root, [file for file in catalog.read_files(database) if file.kind == "retired"])


def strays(root: Path, database: Database) -> list[Path]:
    """The data files that the catalog does not know."""
    known = {*(file.path for file in catalog.read_files(database)), *retired_paths(root, database)}
    return sorted(path for path in root.glob(f"{DATA}/*-*-*-*.parquet") if f"{DATA}/{path.name}" not in known)


def sweep(root: Path, database: Database) -> None:
    """Deletes the checkpoints that the catalog does not list. They are only a cache."""
    files = catalog.read_files(database)
    if not damage.missing(root, files):
        _delete({*root.glob(f"{CHECKPOINTS}/*-*-*-*.arrow")} - {root / file.path for file in files})


def discard_drafts(root: Path) -> None:
    """Ends the work of the running writer."""
    for path in unpublished_files(root):
        path.unlink()
    shutil.rmtree(root / SCRATCH)


def after_crash(root: Path) -> None:
    if (root / CATALOG).exists():
        with catalog.new_database() as database, catalog.published(database, root):
            files = catalog.read_files(database)
            query = f"SELECT path FROM _leidendb.retired WHERE retired_at = {literal(EPOCH)}"
            expired = [root / path for (path,) in database.execute(query).fetchall()]
        if not damage.missing(root, files):
            # A store that was copied during a commit can have the draft as well as the catalog that it became.
            _delete({*unpublished_files(root), *expired} - {root / file.path for file in files})
    shutil.rmtree(root / SCRATCH)


def _listed(root: Path, lists: Iterable[File]) -> list[str]:
    whole = [root / file.path for file in lists if damage.is_whole(root, file)]
    return [path for one in whole for path in pq.ParquetFile(one).read()["path"].to_pylist()]


def _delete(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()
