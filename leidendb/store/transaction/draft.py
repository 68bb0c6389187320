"""The writer's private copy of the catalog. The published file is only ever copied, and replaced.

A draft's name is the token that ends the name of each file written with it. Publishing renames the draft, so
while it lies in the scratch folder, that proves that no commit has listed those files.
"""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from leidendb.sql.quoting import literal
from leidendb.store import catalog, disk, views
from leidendb.store.catalog import Database, Manifest, Stamp
from leidendb.store.layout import CATALOG, FORMAT_VERSION, SCRATCH
from leidendb.store.transaction.editor import Editor

Memo = dict[Hashable, Any]
_SUFFIX = ".draft"
_OPTIONS = "TYPE duckdb, RECOVERY_MODE no_wal_writes"  # a draft needs no write-ahead log
# Small blocks keep it small; the storage version lets 1.5 clients open it.
_NEW_OPTIONS = f"{_OPTIONS}, STORAGE_VERSION 'v1.5.0', BLOCK_SIZE 16384"
_HEADERS = 3 * 4_096  # bytes; they name the database, and count its checkpoints
_last_published: dict[object, tuple[Manifest, Memo]] = {}


class Draft:
    stamp: Stamp

    def __init__(self, root: Path, database: Database) -> None:
        self._database, self.editor = database, Editor(database)
        self._attaching: Future[object] | None = None
        # It keeps a name from ever meaning other content, even in a copy of the store.
        self._token = os.urandom(4).hex()
        self._root, self._path = root, root / SCRATCH / f"{self._token}{_SUFFIX}"
        self._file_numbers, self._has_files = itertools.count(1), False
        self._attached = self._is_over = False
        self._known: Manifest | None = None
        self.memo: Memo = {}

    @property
    def database(self) -> Database:
        if self._attaching:
            self._attaching.result()
        return self._database

    @property
    def is_known(self) -> bool:
        """Whether this process published the catalog that it is a copy of."""
        return self._known is not None

    def copied(self) -> AbstractContextManager[Draft]:
        """Starts as the published catalog."""
        return self._opened(self._copy)

    def filled(self, content: bytes) -> AbstractContextManager[Draft]:
        def fill() -> None:
            self._path.write_bytes(content)
            self._attach(self._path, "draft", _OPTIONS)

        return self._opened(fill)

    def empty(self) -> AbstractContextManager[Draft]:
        return self._opened(lambda: self._attach(self._path, "draft", _NEW_OPTIONS))

    @contextmanager
    def _opened(self, attach: Callable[[], None]) -> Iterator[Draft]:
        """Makes it the connection's current database. After a failure the connection must be closed."""
        try:
            attach()
            yield self
            database = self.database
        finally:
            self._is_over = True
            self.editor.close()
        if self._attached:
            database.execute("USE memory; DETACH draft")
            if not self._has_files:
                self._path.unlink()  # spares the search for its files

    def _copy(self) -> None:
        def attach() -> None:
            with catalog.opening(self._root):
                self._attach(self._path, "draft", _OPTIONS)

        with catalog.opening(self._root):
            disk.require_unlocked(self._root / CATALOG)
        self._known, self.memo = _last_published.get(_identity(self._root), (None, {}))
        disk.copy(self._root / CATALOG, self._path)
        if self._known:  # a feed's next rows can be read without it
            self.stamp, self._attaching = catalog.current_stamp(self._root), self.editor.start(attach)
        else:
            attach()
            with catalog.opening(self._root):
                self.stamp = catalog.read_stamp(self.database, self._root)

    def file_name(self, kind: str, commit_id: int) -> str:
        """Several threads may ask. One that outlives a failed transaction must not begin a file after its cleanup."""
        if self._is_over:
            raise CancelledError
        self._has_files = True
        return f"{kind}-{commit_id:09d}-{next(self._file_numbers):05d}-{self._token}"

    def manifest(self) -> Manifest:
        return self._known or catalog.read_manifest(self.database)

    def close(self, afresh: bool = False) -> None:
        """`afresh` writes a new file, since the free blocks of an edited one keep what was deleted."""
        if afresh:
            fresh = self._path.with_suffix(".fresh")
            self._attach(fresh, "fresh", _NEW_OPTIONS)
            catalog.copy_tables(self.database, "draft")
            views.make_current(self.database, self._root, FORMAT_VERSION)
            self.database.execute(
                "CHECKPOINT fresh; CHECKPOINT draft; USE memory; DETACH fresh; DETACH draft"
            )
            fresh.replace(self._path)
        else:
            # Detaching would write the changes too, but keep quiet about a full disk.
            self.database.execute("CHECKPOINT draft; USE memory; DETACH draft")
        self._attached = False

    def take(self) -> bytes:
        """Ends it, unpublished."""
        self.close()
        content = self._path.read_bytes()
        self._path.unlink()
        return content

    def publish(self, known: tuple[Manifest, Memo] | None = None) -> None:
        """The next draft need not read back what is `known`, if no one else has written by then."""
        disk.sync(self._path)
        disk.rename(self._path, self._root / CATALOG)
        disk.sync(self._root)
        _last_published.clear()
        if known:
            _last_published[_identity(self._root)] = known

    def _attach(self, path: Path, name: str, options: str) -> None:
        self._database.execute(f"ATTACH {literal(path)} AS {name} ({options}); USE {name}")
        self._attached = True


def _identity(root: Path) -> object:
    with (root / CATALOG).open("rb") as file:
        status = os.fstat(file.fileno())
        return (
            catalog.current_stamp(root),
            status.st_ino,
            status.st_ctime_ns,
            status.st_size,
            file.read(_HEADERS),
        )


def unpublished_files(root: Path) -> list[Path]:
    """The files of the drafts that lie in the scratch folder."""
    tokens = [path.stem for path in root.glob(f"{SCRATCH}/*{_SUFFIX}")]
    return [path for token in tokens for path in root.glob(f"*/*-*-*-{token}.*")]
