"""The rows that a commit adds. They are written as they come, and a file is rewritten if some must go after all."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.store import kept_columns, log
from leidendb.store.files import FileAccess
from leidendb.store.layout import KINDS, File
from leidendb.store.records.forgotten import Forgotten, any_hidden
from leidendb.store.transaction import Transaction


class Staging(FileAccess):
    def __init__(self, transaction: Transaction) -> None:
        super().__init__(transaction)
        self._files: list[File] = []
        self._pending: dict[str, list[pa.Table]] = {"log": [], "rejected": []}
        self._pending_rows = self._pending_bytes = 0

    @property
    def files(self) -> list[File]:
        """Of the log, in the order in which their rows came."""
        self.transaction.catch_up()
        return self._files

    @property
    def stored(self) -> list[File]:
        """The rest of the log."""
        staged = set(self.files)
        return [file for file in self.transaction.files_of("log") if file not in staged]

    def add(self, kind: str, rows: pa.Table) -> None:
        if len(rows):
            self._pending[kind].append(rows)
            self._pending_rows += len(rows)
            self._pending_bytes += sum(rows[one.name].nbytes for one in kept_columns.fields_in(rows.schema))
        # From this many rows on, compaction leaves a file alone.
        if self._pending_rows >= log.FILE_ROWS // 2 or self._pending_bytes >= log.KEPT_BYTES:
            self.transaction.in_background(partial(self._write, self._taken()))

    def flush(self) -> None:
        self.transaction.catch_up()
        self._write(self._taken())

    def _taken(self) -> dict[str, list[pa.Table]]:
        pending, self._pending = self._pending, {"log": [], "rejected": []}
        self._pending_rows = self._pending_bytes = 0
        return pending

    def _write(self, pending: dict[str, list[pa.Table]]) -> None:
        if pending["log"] and (
            file := log.append(self.transaction, kept_columns.joined("log", pending["log"]))
        ):
            self._files.append(file)
        if pending["rejected"]:
            commit_id = self.transaction.head.commit_id + 1
            self.transaction.add_parquet("rejected", commit_id, commit_id, pending["rejected"])

    def remove(self, file: File, unwanted: np.ndarray) -> pa.Table:
        """Takes rows out of a file of the log or of rejected rows, staged or stored, and returns them."""
        if not unwanted.any():
            return KINDS[file.kind].schema.empty_table()
        rows = self.read(file)
        shorter = self.replace(file, kept_columns.without_emptied(rows.filter(~unwanted), rows))
        if file in self.files:
            place = self.files.index(file)
            self.files[place : place + 1] = [shorter] if shorter else []
        return rows.filter(unwanted)

    def reject(self, rows: pa.Table, reason: str) -> None:
        """The rows are kept whole, so that they can be judged again."""
        fields = [rows[name].cast(pa.string()) for name in ("src", "dst", "ts", "weight", "op")]
        content = pc.binary_join_element_wise(*fields, ",", null_handling="replace")
        rows = rows.append_column("content", content).append_column("reason", pa.repeat(reason, len(rows)))
        self.add("rejected", rows)

    def remove_known_keys(self, forgotten: Forgotten) -> Counter[int]:
        """The first line to arrive with a key counts, with all its rows. Returns how many went, by source."""
        repeated: Counter[int] = Counter()
        earlier = self.stored
        for file in list(self.files):
            rows = self.columns(file, "key", "source_id", "line")
            place = self.files.index(file)
            if rows["key"].null_count < len(rows):
                firsts = self.positions(
                    rows, _first_with_key(self.scan(earlier + self.files[:place]), rows, forgotten)
                )
                repeated += count_by_source(self.remove(file, ~firsts & np.array(rows["key"].is_valid())))
        return repeated

    def positions(self, rows: pa.Table, query: str) -> np.ndarray:
        """Which rows a query picks. It sees them as `arriving`, and gives their `position`."""
        database, picked = self.transaction.database, np.zeros(len(rows), bool)
        database.register("arriving", rows.append_column("position", [np.arange(len(rows))]))
        (positions,) = database.execute(query).fetchnumpy().values()
        database.unregister("arriving")
        picked[positions] = True
        return picked


def _first_with_key(stored: str, arriving: pa.Table, forgotten: Forgotten) -> str:
    """A key that held a forgotten id is stored as its hash, which may meet the key itself in another row."""
    hashed = forgotten.hidden_key_sql() if forgotten.entries else "key"
    known = f"SELECT {hashed} AS id FROM {stored} SEMI JOIN arriving USING (key)"
    if forgotten.entries:
        stored_id = hashed if any_hidden(arriving["key"]) else "key"  # hashing the whole log is slow
        known += f" UNION SELECT id FROM (SELECT {stored_id} AS id FROM {stored}) SEMI JOIN new USING (id)"
    return f"""WITH new AS (SELECT *, {hashed} AS id FROM arriving), known AS ({known})
        SELECT position FROM new ANTI JOIN known USING (id) WHERE id IS NOT NULL
        QUALIFY rank() OVER (PARTITION BY id ORDER BY source_id, line) = 1"""


def count_by_source(rows: pa.Table) -> Counter[int]:
    counts = pc.value_counts(rows["source_id"])
    return Counter(dict(zip(counts.field(0).to_pylist(), counts.field(1).to_pylist(), strict=True)))


def span_of(files: Iterable[File]) -> tuple[int, int] | None:
    bounds = [instant for file in files for instant in (file.first, file.last)]
    return (min(bounds), max(bounds)) if bounds else None
