"""Finds each row of a damaged store once: in the files in use if they are whole, and otherwise in older ones."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from leidendb.progress import progress
from leidendb.sql.quoting import identifier, parquet_scan
from leidendb.store import catalog, damage, disk, kept_columns, log
from leidendb.store.layout import DATA, KINDS, File
from leidendb.store.records.forgotten import Forgotten
from leidendb.store.recovery.surviving_records import UNREADABLE, Records, data_files

COUNTS = {"log": "rows", "rejected": "rejected_rows"}  # columns of `sources`


class SavedRows:
    """Rows that must be picked out of other files are written to `folder`."""

    def __init__(self, root: Path, records: Records, database: catalog.Database, folder: Path) -> None:
        self.files: list[File] = []
        self.damaged: list[str] = []  # files of the log
        self._root, self._records, self._database, self._folder = root, records, database, folder
        listed = [file for file in records.files if file.kind in COUNTS]
        with progress("Checking files", "files", len(listed)) as count:
            for file in listed:
                if damage.is_whole(root, file):
                    self.files.append(file)
                elif file.kind == "log":
                    self.damaged.append(file.path)
                count(1)
        for kind in COUNTS:
            if copies := self._copies(kind):
                self._add_once(kind, copies)

    def scan(self, kind: str) -> str:
        return f"({catalog.scan(self._root, self.files, kind)})"

    def by_source(self, kind: str) -> Counter[int]:
        query = f"SELECT source_id, count(*) FROM {self.scan(kind)} GROUP BY ALL"
        return Counter(dict(self._database.execute(query).fetchall()))

    def _copies(self, kind: str) -> list[Path]:
        """Of the other files, with the rows of the sources that lack some, or that came after the records."""
        records, found = self._records, self.by_source(kind)
        sources = records.tables["sources"]
        standing = (row for row in sources if not row.get("retracted_by"))
        short = [row["source_id"] for row in standing if found[row["source_id"]] < row[COUNTS[kind]]]
        newest = max((row["source_id"] for row in sources), default=0)
        forgotten, copies = Forgotten.read(self._database), []
        for path in data_files(self._root, kind):
            if not (records.is_later(path) or (short and records.is_replaced(path))):
                continue
            if (rows := _read(path, kind)) is None:
                self.damaged += [f"{DATA}/{path.name}"] * (kind == "log" and records.is_later(path))
                continue
            ids = rows["source_id"].to_numpy()
            rows = rows.filter(np.isin(ids, short) | ((ids > newest) & records.is_later(path)))
            if len(rows := forgotten.applied(rows) if forgotten.entries else rows):
                copies.append(self._folder / path.name)
                disk.write_parquet(copies[-1], rows.schema, [rows])
        return copies

    def _add_once(self, kind: str, copies: list[Path]) -> None:
        """A merge leaves a row in several files. Rows that are alike within one file are different rows."""
        own = [*map(identifier, KINDS[kind].schema.names)]
        numbered = f"SELECT *, row_number() OVER (PARTITION BY {', '.join(own)}) AS copy FROM"
        alike = " AND ".join(f"found.{name} IS NOT DISTINCT FROM held.{name}" for name in [*own, "copy"])
        query = f"""
            WITH found AS ({" UNION ALL BY NAME ".join(f"{numbered} {parquet_scan([one])}" for one in copies)}),
            held AS ({numbered} {self.scan(kind)} WHERE source_id IN (SELECT source_id FROM found))
            FROM (SELECT DISTINCT ON ({", ".join(own)}, copy) * FROM found ANTI JOIN held ON {alike})"""
        schema = kept_columns.full_schema(kind, map(pq.read_schema, copies))
        if kind == "rejected":  # a row that was judged again and taken is in the log now
            query += f" ANTI JOIN {self.scan('log')} USING (source_id, line)"
        ordered = self._database.sql(f"{query} ORDER BY {', '.join(KINDS[kind].order)}")
        with ordered.to_arrow_reader(log.FILE_ROWS) as batches:
            for number, rows in enumerate(map(pa.table, batches)):
                path = self._folder / f"saved-{kind}-{number}.parquet"
                disk.write_parquet(path, schema, [rows])
                first, last = (rows["ts"][0].value, rows["ts"][-1].value) if kind == "log" else (1, 1)
                content = len(rows), damage.size(path), disk.checksum(path)
                self.files.append(
                    File(str(path), kind, first, last, *content, kept=kept_columns.to_record(schema))
                )


def _read(path: Path, kind: str) -> pa.Table | None:
    """Such a file has no checksum in the catalog, but each of its pages has one."""
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as parquet:
            rows, stated = parquet.read(), parquet.metadata.num_rows
        rows.validate(full=True)
        names = rows.column_names[: rows.num_columns - len(kept_columns.fields_in(rows.schema))]
        whole = len(rows) == stated and names == KINDS[kind].schema.names[: len(names)]
        return kept_columns.joined(kind, [rows]) if whole else None
    except UNREADABLE:
        return None


def saved_nodes(
    root: Path, records: Records, database: catalog.Database, folder: Path
) -> tuple[list[File], bool]:
    """The newest copy of the nodes' attributes that can be read, and whether there was a newer one."""
    listed = [file for file in records.files if file.kind == "nodes"]
    others = [
        path
        for path in data_files(root, "nodes")
        if records.is_later(path) or (listed and records.is_replaced(path))
    ]
    paths = sorted(
        {*others, *(root / file.path for file in listed)}, key=lambda path: path.name.split("-")[1].zfill(20)
    )
    broken = [root / file.path for file in listed if not damage.is_whole(root, file)]
    for path in reversed(paths):
        if path not in broken and (rows := _read(path, "nodes")) is not None:
            rows, copy = Forgotten.read(database).applied(rows), folder / path.name
            content = disk.write_parquet(copy, rows.schema, [rows]), damage.size(copy), disk.checksum(copy)
            return [
                File(str(copy), "nodes", 1, 1, *content, kept=kept_columns.to_record(rows.schema))
            ], path != paths[-1]
    return [], bool(paths)
