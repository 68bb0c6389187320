"""What `forget` needs of the store: new names in the history's files, and no old file left in its folder."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from leidendb.errors import StoreError
from leidendb.progress import logger
from leidendb.results import counted
from leidendb.sql.interface import for_timeline
from leidendb.store import checkpoints, damage, disk, intervals
from leidendb.store.files import FileAccess
from leidendb.store.layout import CATALOG, CHECKPOINTS, DATA, HISTORY, HOLDER, KINDS, LOCK, SCRATCH
from leidendb.store.records import source_records
from leidendb.store.records.source_records import Receipt
from leidendb.store.records.stored_timeline import StoredTimeline
from leidendb.store.transaction import Transaction, cleanup

Scrub = Callable[[pa.Table], pa.Table]


class Erasure(FileAccess):
    """Makes a transaction one that leaves no trace of what it replaces. Call `finish` once that is published."""

    def __init__(self, transaction: Transaction) -> None:
        super().__init__(transaction)
        if transaction.missing:
            raise damage.error(transaction.root, transaction.missing)
        self._strays = cleanup.strays(transaction.root, transaction.database)
        cleanup.sweep(transaction.root, transaction.database)
        transaction.erasing = True

    def rename_in_history(self, nodes: Sequence[str], scrub: Scrub) -> None:
        for file in self.transaction.files_of(
            *(kind for kind in HISTORY if "node" in KINDS[kind].schema.names)
        ):
            if not (new := scrub(rows := self.read(file))).equals(rows):
                self.replace(file, new)
        for name in self.transaction.timelines:
            self._drop_fingerprints(StoredTimeline(self.transaction, name), nodes)

    def _drop_fingerprints(self, stored: StoredTimeline, nodes: Sequence[str]) -> None:
        """A fingerprint is a hash of the members' ids. One that is NULL is computed when it is read."""
        if not (trees := stored.files_of("tree")):
            return
        query = for_timeline(
            stored.name, "SELECT DISTINCT community, valid_from FROM _leidendb.tree_rows_holding(?)"
        )
        holding = intervals.ids(*self.transaction.database.execute(query, [nodes]).fetchnumpy().values())
        for file in trees:
            rows = self.read(file)
            prints = pc.if_else(np.isin(intervals.ids_of("tree", rows), holding), None, rows["fingerprint"])
            new = rows.set_column(rows.column_names.index("fingerprint"), "fingerprint", prints)
            if not new.equals(rows):
                self.replace(file, new)

    def rename_in_checkpoints(self, scrub: Scrub) -> None:
        """They stay of use, since a vertex keeps its number under its new name."""
        for name in self.transaction.timelines:
            stored = StoredTimeline(self.transaction, name)
            checkpoints.rename(
                stored, lambda names: scrub(pa.table({"node": names}))["node"].combine_chunks()
            )

    def finish(self, scrub: Scrub, scrub_text: Callable[[str], str]) -> None:
        root = self.transaction.root
        for path in self._strays:
            self._scrub_stray(path, scrub, scrub_text)
        for folder in (root / DATA, root / CHECKPOINTS):
            if folder.exists():
                disk.sync(folder)
        ours = {*(root / file.path for file in self.transaction.files), *self._strays}
        ours |= {root / name for name in (CATALOG, LOCK, HOLDER)}
        others = [path for path in root.rglob("*") if path.is_file() and path not in ours]
        others = [path for path in others if not path.is_relative_to(root / SCRATCH)]
        if left := [path for path in others if path.match("*-*-*-*.parquet") or path.suffix == ".arrow"]:
            raise StoreError(
                f"The commit is made, but {left[0]} could not be deleted, and may still hold the id. "
                "Close the programs that read the store, and run the command again."
            )
        if others:
            logger.warning(
                "Not searched, since the store did not write them: %s in its folder, such as %s.",
                counted(len(others), "file"),
                others[0],
            )

    def _scrub_stray(self, path: Path, scrub: Scrub, scrub_text: Callable[[str], str]) -> None:
        """A file that the catalog does not list may be the only copy of other rows, so it is changed in place."""
        try:
            with pq.ParquetFile(path) as parquet:
                rows = parquet.read()
        except (OSError, pa.ArrowException):
            logger.warning("Deleted %s, which the catalog does not list and which cannot be read.", path)
            path.unlink()
            return
        if path.name.startswith("journal"):
            new = rows.set_column(
                1,
                "content",
                pa.array(_scrubbed_entry(one, scrub_text) for one in rows["content"].to_pylist()),
            )
        else:
            new = scrub(rows)
        if not new.equals(rows):
            disk.write_parquet(draft := self.scratch / path.name, rows.schema, [new])
            disk.sync(draft)
            disk.rename(draft, path)


def _scrubbed_entry(entry: str, scrub_text: Callable[[str], str]) -> str:
    """Of a journal. Only a source has text that may hold an id."""
    if "reading" not in (row := json.loads(entry)):
        return entry
    old = Receipt("", "", row["reading"], json.loads(row["position"]), name=row["source"])
    new = source_records.scrubbed(old, scrub_text)
    return json.dumps(
        row
        | {
            "source": new.name,
            "reading": new.reading,
            "position": json.dumps(new.position, separators=(",", ":")),
        }
    )
