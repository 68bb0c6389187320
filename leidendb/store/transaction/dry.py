"""A transaction that is never published, for a dry run. It needs no lock, and writes nothing into the store."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa

from leidendb.settings import Settings
from leidendb.store import catalog, damage
from leidendb.store.layout import CATALOG, SCRATCH, File
from leidendb.store.reading import connect
from leidendb.store.transaction import Resources, Transaction, explained, initialize
from leidendb.store.transaction.draft import Draft


class _DryTransaction(Transaction):
    """Reads the store's files where they are, and writes its own into `folder`."""

    def __init__(self, folder: Path, root: Path, database: catalog.Database) -> None:
        super().__init__(folder, Draft(folder, database))
        self.files = [file._replace(path=str(root / file.path)) for file in self.files]
        (folder / SCRATCH).mkdir()

    def drop(self, files: Iterable[File]) -> None:
        dropped = set(files)
        self.files = [file for file in self.files if file not in dropped]

    def insert(self, table: str, rows: pa.Table) -> None:
        """Its catalog is the published one."""

    def run(self, *statements: str) -> None:
        """Likewise."""


@contextmanager
def dry_transaction(root: Path, settings: Callable[[], Settings]) -> Iterator[Transaction]:
    """On the store if there is one, and otherwise on an empty one with these settings."""
    with explained(Path(tempfile.gettempdir())), tempfile.TemporaryDirectory() as folder:
        if not (root / CATALOG).exists():
            initialize(root := Path(folder), settings(), Resources())
        with damage.diagnosed(root), connect(root) as database:
            yield _DryTransaction(Path(folder), root, database)
