"""How code outside `store/` reaches a store's files: by their records, never by a path."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from leidendb.store import catalog, disk, intervals, log
from leidendb.store.layout import HISTORY, SCRATCH, File
from leidendb.store.transaction import Transaction


class FileAccess:
    def __init__(self, transaction: Transaction) -> None:
        self.transaction = transaction

    @property
    def scratch(self) -> Path:
        """A folder for any work. It is deleted when the transaction ends."""
        return self.transaction.root / SCRATCH

    def read(self, file: File) -> pa.Table:
        """Verified, and with the columns of the newest format."""
        return log.read_whole(self.transaction.root, file)

    def columns(self, file: File, *names: str) -> pa.Table:
        with pq.ParquetFile(self.transaction.root / file.path, page_checksum_verification=True) as parquet:
            return parquet.read(list(names))

    def scan(self, files: Sequence[File], kind: str = "log") -> str:
        """A subquery for the rows of one kind among these files."""
        return f"({catalog.scan(self.transaction.root, files, kind)})"

    def replace(self, file: File, rows: pa.Table) -> File | None:
        """Puts these rows in the place of a file of any kind. For the log, it returns the new file."""
        self.transaction.drop([file])
        if file.kind == "log":
            return log.append(self.transaction, rows)
        if file.kind not in HISTORY:
            self.transaction.add_parquet(
                file.kind, file.first, file.last, [intervals.in_order(file.kind, rows)]
            )
            return None
        intervals.add(
            self.transaction,
            file.timeline,
            file.kind,
            file.first,
            file.last,
            intervals.in_order(file.kind, rows),
        )
        return None

    def copy_in(self, root: Path, file: File) -> None:
        """From the store at `root`. Rejected rows and nodes then belong to the first commit."""

        def write(path: Path) -> int:
            disk.copy(log.verified(root, file), path)
            return file.rows

        bounds = (file.first, file.last) if file.kind == "log" else (1, 1)
        self.transaction.add_file(file.kind, *bounds, write, file.format, kept=file.kept)
