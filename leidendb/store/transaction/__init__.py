"""A change to a store. New files are synced first; renaming a new catalog into place then commits it."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import duckdb
import pyarrow as pa

from leidendb.errors import LeidenDBError, StoreError
from leidendb.kernels.processors import available_processors
from leidendb.progress import logger
from leidendb.settings import MAIN, Settings, as_text
from leidendb.store import catalog, damage, disk, kept_columns, views
from leidendb.store.catalog import Database, Head, Manifest
from leidendb.store.layout import (
    CATALOG,
    CHECKPOINTS,
    DATA,
    FORMAT_VERSION,
    GIVEN,
    HOLDER,
    KINDS,
    LOCK,
    SCRATCH,
    SPILL,
    File,
)
from leidendb.store.row_filter import RowFilter
from leidendb.store.transaction import cleanup, commit_journal, instances
from leidendb.store.transaction.blank import blank_catalog
from leidendb.store.transaction.draft import Draft, Memo
from leidendb.store.transaction.lock import writer_lock

T = TypeVar("T")
Parameters = Sequence[object] | Mapping[str, object]


@dataclass(frozen=True)
class Resources:
    """What a writer may use. None of it changes a result."""

    threads: int | None = None
    memory_limit: str | None = None
    wait: float | None = None  # seconds to wait for another writer; None is for ever


class Transaction:
    """Collects files and catalog rows. Until `publish`, `database` shows the last commit's catalog."""

    def __init__(self, root: Path, draft: Draft, threads: int = 1) -> None:
        self.root, self.threads, self._draft = root, threads, draft
        self._adding: Future[object] | None = None
        manifest = draft.manifest()
        self.timelines, self.head, self._files = dict(manifest.timelines), manifest.head, list(manifest.files)
        self.grace = cleanup.GRACE
        self.erasing = False  # leave no trace of what is replaced, on disk or in the catalog's free blocks
        self.missing = damage.missing(root, self.files)
        self._published = set(manifest.files)
        self._rows: dict[str, list[pa.Table]] = defaultdict(list)
        self._edits: list[tuple[str, Parameters]] = []
        self._memo: Memo = {}

    @property
    def settings(self) -> Settings:
        """Those of main, by which the log reads and admits rows."""
        return self.timelines[MAIN].settings

    @property
    def database(self) -> Database:
        return self._draft.database

    @property
    def is_warm(self) -> bool:
        """Whether this process made the commit before, and so is likely to make more."""
        return self._draft.is_known

    @property
    def files(self) -> list[File]:
        self.catch_up()
        return self._files

    @files.setter
    def files(self, files: list[File]) -> None:
        self.catch_up()
        self._files = files

    def in_background(self, add: Callable[[], object]) -> None:
        """Runs work on another thread, if there is one. It may add files, but neither list nor drop any."""
        self.catch_up()
        if self.threads > 1:
            self._adding = self._draft.editor.start(add)
        else:
            add()

    def catch_up(self) -> None:
        """Waits for the work of `in_background`. If that failed, so does each call."""
        if self._adding:
            self._adding.result()

    @property
    def published_files(self) -> list[File]:
        return sorted(self._published)

    def files_of(self, *kinds: str) -> list[File]:
        return [file for file in self.files if file.kind in kinds]

    def add_file(
        self,
        kind: str,
        first: int,
        last: int,
        write: Callable[[Path], int],
        format: int | None = None,
        sealed: bool = False,
        timeline: str | None = None,
        kept: str | None = None,
    ) -> File | None:
        """Lists the file that `write` makes, unless it reports no rows. A copy keeps its `format`.

        Several threads may add files at once.
        """
        folder, suffix = (DATA, "parquet") if kind in KINDS else (CHECKPOINTS, "arrow")
        name = f"{folder}/{self._draft.file_name(kind, self.head.commit_id + 1)}.{suffix}"
        path = self.root / name
        if not os.path.isdir(f"{self.root}/{folder}"):
            path.parent.mkdir(exist_ok=True)
        if not (rows := write(path)):
            path.unlink()
            return None
        content = rows, path.stat().st_size, disk.checksum(path), format or FORMAT_VERSION, sealed, timeline
        self._files.append(file := File(name, kind, int(first), int(last), *content, kept))
        return file

    def add_parquet(self, kind: str, first: int, last: int, tables: list[pa.Table]) -> File | None:
        schema = kept_columns.full_schema(kind, (table.schema for table in tables))
        kept = kept_columns.to_record(schema)
        return self.add_file(
            kind, first, last, lambda path: disk.write_parquet(path, schema, tables), kept=kept
        )

    def drop(self, files: Iterable[File]) -> None:
        dropped = set(files)
        self.files = [file for file in self.files if file not in dropped]
        for file in dropped - self._published:
            (self.root / file.path).unlink()

    def insert(self, table: str, rows: pa.Table) -> None:
        self._rows[table].append(rows)
        editor = self._draft.editor
        if statement := catalog.short_insertion(table, rows):
            editor.run(statement)
        else:
            editor.change(lambda database: catalog.insert(database, table, rows))

    def run(self, *statements: str) -> None:
        """Changes the catalog at once, in order with the inserts. The journal's tables need `edit` instead."""
        self._draft.editor.run(*statements)

    def edit(self, statement: str, parameters: Parameters = ()) -> None:
        """Changes rows of the catalog. The statement runs in `publish`, after the inserts."""
        self._edits.append((statement, parameters))

    def recall(self, key: Hashable, query: Callable[[], T]) -> T:
        """What the commit before this one gave to `remember`, if this process made it; otherwise the query's answer.

        That is kept, even if this commit fails, so it must depend on the published catalog alone.
        """
        if key not in (memo := self._draft.memo):
            memo[key] = query()
        return memo[key]

    def remember(self, key: Hashable, value: object) -> None:
        """Spares the next commit a query. The value must hold after this one's inserts; an `edit` voids it."""
        self._memo[key] = value

    def publish(self) -> None:
        database, editor = self.database, self._draft.editor
        tables = {name: pa.concat_tables(parts) for name, parts in self._rows.items()}
        for statement, parameters in self._edits:
            editor.caught_up().execute(statement, parameters)
        self._renew_journal(tables)
        backlog = self.recall("retired", lambda: cleanup.backlog(database))
        retirement = cleanup.Retirement(
            self.root, database, backlog, self.grace, self.erasing, bool(self.missing)
        )
        self.drop(retirement.spent_lists(self.files))
        if (listed := retirement.overflow()) is not None:
            self.add_parquet("retired", *cleanup.time_span(listed), [listed])
        added = [file for file in self.files if file not in self._published]
        dropped = self._published - set(self.files)

        paths = [self.root / file.path for file in added]
        statements = [
            *retirement.statements(dropped),
            *views.relisting(self.timelines, self.files, added, dropped),
        ]
        editor.caught_up()
        # The disk works while DuckDB does.
        synced = editor.start(lambda: [*map(disk.sync, [*paths, *{path.parent for path in paths}])])
        editor.commit(*statements)
        self._draft.close(afresh=self.erasing)
        synced.result()
        self.remember("retired", retirement.backlog)
        self._draft.publish(None if self._edits else (self._manifest_after(tables), self._memo))
        retirement.delete_expired()

    def _renew_journal(self, tables: Mapping[str, pa.Table]) -> None:
        newest = self.head.commit_id + ("commits" in tables)
        journals = self.files_of("journal")
        former = [file for file in self._published if file.kind == "journal"]
        lost = [file.first for file in former if file not in journals or file in self.missing]
        changed = {file.kind for file in self._published ^ set(self.files)} & set(GIVEN)
        rewritten = self._edits or self.erasing
        if not newest or not (tables or rewritten or changed or lost or not journals):
            return
        first = commit_journal.first_commit(journals, 1 if rewritten else min(lost, default=newest), newest)
        self.drop(file for file in journals if file.last >= first)
        if first > self.head.commit_id and not rewritten:
            rows = commit_journal.new_rows(tables)
        else:
            rows = commit_journal.stored_rows(self._draft.editor.caught_up(), first)
        entries = commit_journal.entries(self.timelines, self.files, former, rows)
        # A retraction or an advance leaves no file of rows to show for it, so its record is kept twice.
        for _ in range(2 if rewritten or (tables and "sources" not in tables) else 1):
            self.add_parquet("journal", first, newest, [entries])

    def _manifest_after(self, tables: Mapping[str, pa.Table]) -> Manifest:
        head = self.head
        if commits := tables.get("commits"):
            head = Head(*(commits[name].cast(pa.int64())[-1].as_py() for name in Head._fields))
        return Manifest(self.timelines, head, sorted(self.files))


@contextmanager
def transaction(root: Path, resources: Resources) -> Iterator[Transaction]:
    """Locks the store, brings its catalog up to date, and clears away what a killed writer left."""
    catalog.require_store(root)
    catalog.require_writable_path(root)
    with _writing(root, resources) as database:
        with Draft(root, database).copied() as draft:
            if (stamp := draft.stamp).is_current(root):
                yield _started(root, draft, resources)
                return
            views.make_current(database, root, stamp.format_version)
            Transaction(root, draft).publish()
        if stamp.format_version < FORMAT_VERSION:
            logger.info("Migrated %s from format %d to %d.", root, stamp.format_version, FORMAT_VERSION)
        with Draft(root, database).copied() as draft:
            yield _started(root, draft, resources)


def initialize(root: Path, settings: Settings, resources: Resources) -> bool:
    """Makes an empty store. Returns False if there already is one."""
    catalog.require_writable_path(root)
    if settings.where:
        RowFilter(settings, []).verify(needs_columns=False)
    with explained(root):
        if root.exists() and not _is_vacant(root) and not (root / CATALOG).exists():
            catalog.refuse_remains(root)
            raise StoreError(f"{root} exists and is not a leidendb store. Name a new or empty folder.")
        root.mkdir(parents=True, exist_ok=True)
    with _writing(root, resources) as database:
        if (root / CATALOG).exists():
            return False
        with Draft(root, database).filled(blank_catalog(root, database)) as draft:
            views.relocate(database, root)
            database.execute(catalog.insertion("settings", ("name", "value"), as_text(settings).items()))
            draft.close()
            draft.publish()
        for folder in (DATA, CHECKPOINTS):
            (root / folder).mkdir(exist_ok=True)
        disk.sync(root)
        disk.sync(root.parent)
    return True


def relinked_settings(root: Path, threads: int | None) -> Settings:
    """Reads the settings, and points a moved or copied catalog at its own files for plain DuckDB clients."""
    with (
        instances.borrowed(threads, None, root / SCRATCH / SPILL) as database,
        catalog.published(database, root) as stamp,
    ):
        settings = catalog.read_settings(database)
    if stamp.root != str(root) and stamp.format_version == FORMAT_VERSION and os.access(root, os.W_OK):
        # A store that is busy or cannot be written is relinked in memory by each reader instead.
        with suppress(StoreError), transaction(root, Resources(wait=0)):
            pass
    return settings


def discard_if_empty(root: Path, keep_folder: bool) -> None:
    """Takes back `initialize`, unless some writer has committed since. Each step leaves a store or a vacant folder."""
    with suppress(OSError, LeidenDBError):
        with transaction(root, Resources(wait=0)) as current:
            if current.head.commit_id:
                return
            for folder in (root / DATA, root / CHECKPOINTS):
                with suppress(FileNotFoundError):
                    folder.rmdir()
            (root / CATALOG).unlink()
        # Under the lock, or a writer that had just taken it would share the store with the next one.
        with writer_lock(root, wait=0):
            if (root / CATALOG).exists():
                return
            (root / HOLDER).unlink(missing_ok=True)
            (root / LOCK).unlink()
        if not keep_folder:
            root.rmdir()


@contextmanager
def explained(root: Path) -> Iterator[None]:
    """Turns a failure of the machine into an error that says what to do."""
    try:
        with damage.diagnosed(root):
            yield
    except (MemoryError, duckdb.OutOfMemoryException) as error:
        raise StoreError(
            f"{root}: out of memory. {catalog.first_line(error) if str(error) else ''} The store is at its last "
            "commit. The graph of one window must fit in memory: use a shorter window or a larger machine, "
            "or another --memory-limit if you set one."
        ) from error
    except (OSError, duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
        raise StoreError(
            f"{root} cannot be written: {catalog.first_line(error)} No commit is half written. "
            "Check free space and permissions, then try again."
        ) from error


def _started(root: Path, draft: Draft, resources: Resources) -> Transaction:
    """A commit on top of an incomplete log would give a history of rows that the store cannot show."""
    current = Transaction(root, draft, resources.threads or available_processors())
    if lost := [file for file in current.missing if file.kind == "log"]:
        raise damage.error(root, lost)
    return current


def _is_vacant(root: Path) -> bool:
    """True for an empty folder, or for what a crash during creation leaves."""
    if not root.is_dir():
        return False
    names = set(os.listdir(root))  # once, since another writer may be creating the store
    return names <= {"lost+found", *((LOCK, HOLDER, SCRATCH) if LOCK in names else ())}


@contextmanager
def _writing(root: Path, resources: Resources) -> Iterator[Database]:
    scratch = root / SCRATCH
    with explained(root), writer_lock(root, resources.wait):
        if scratch.exists():
            cleanup.after_crash(root)
        scratch.mkdir()
        try:
            with instances.borrowed(resources.threads, resources.memory_limit, scratch / SPILL) as database:
                yield database
        finally:
            # If this fails, the scratch folder stays and tells the next writer to do it.
            with suppress(OSError):
                cleanup.discard_drafts(root)
