"""The edge log: Parquet files sorted by time, read back a span at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from leidendb.errors import StoreError
from leidendb.settings import Settings
from leidendb.steps import Instants
from leidendb.store import disk, kept_columns
from leidendb.store.catalog import DAMAGE_ADVICE
from leidendb.store.layout import KINDS, File
from leidendb.store.row_filter import RowFilter
from leidendb.store.row_ops import ADD, NO_END, OPS
from leidendb.store.transaction import Transaction

FILE_ROWS = 2_000_000
KEPT_BYTES = 256 << 20  # of kept values: a file is sorted in memory, and Arrow holds 2 GB of text in a column
SCHEMA = KINDS["log"].schema
# What a NULL is read as, in the type of its column.
_NULLS: dict[str, Any] = {
    "weight": np.float64(0),
    "residue": np.float64(0),
    "op": np.int8(ADD),
    "until": np.int64(NO_END),
}


def instants(rows: pa.Table, column: str = "ts") -> Instants:
    return rows[column].cast(pa.int64()).to_numpy()


def in_time_order(rows: pa.Table) -> pa.Table:
    times = instants(rows)
    if (times[1:] >= times[:-1]).all():
        return rows
    order = pa.array(np.argsort(times, kind="stable"))
    columns = [one if one.null_count == len(rows) else one.take(order) for one in rows.columns]
    return pa.table(columns, schema=rows.schema)


def append(transaction: Transaction, rows: pa.Table) -> File | None:
    """Adds rows to the log as one file."""
    if not len(rows):
        return None
    rows = in_time_order(rows)
    return transaction.add_parquet("log", rows["ts"][0].value, rows["ts"][-1].value, [rows])


def bulk(root: Path, file: File) -> int:
    """Its rows, or more if it keeps long values: KEPT_BYTES of those count as half a full file."""
    if not (file.kept and file.kind == "log"):
        return file.rows
    metadata = _footer(root, file).metadata
    size = sum(metadata.row_group(number).total_byte_size for number in range(metadata.num_row_groups))
    return int(max(file.rows, size * (FILE_ROWS // 2) // KEPT_BYTES))


def verified(root: Path, file: File) -> Path:
    """The file's path, once its checksum holds: damage must not be copied into a file with a new checksum."""
    path = root / file.path
    with _damage_explained(path):
        if disk.checksum(path) != file.sha256:
            raise OSError("its checksum is wrong")
    return path


def read_whole(root: Path, file: File) -> pa.Table:
    with pq.ParquetFile(verified(root, file)) as parquet:
        rows = parquet.read()
    return disk.conformed(rows, kept_columns.full_schema(file.kind, [kept_columns.from_record(file.kept)]))


class RowGroup(NamedTuple):
    """The unit in which the log is read. Files never change, so equal groups hold equal rows."""

    file: File
    number: int
    first: int
    last: int
    rows: int
    position: int  # of its first row in the file


class LogReader:
    """Reads only the row groups that a span of time touches."""

    def __init__(self, root: Path, files: Sequence[File]) -> None:
        self._root = root
        self.files = sorted(files, key=lambda file: file.first)  # so that rows mostly come sorted

    def row_groups(self, start: int, end: int) -> list[RowGroup]:
        """The row groups that touch [start, end)."""
        files = (file for file in self.files if file.first < end and file.last >= start)
        groups = (group for file in files for group in _footer(self._root, file).groups)
        return [group for group in groups if group.first < end and group.last >= start]

    def latest_end(self, group: RowGroup) -> int:
        """The highest `until` in the group, or NO_END."""
        statistics = _footer(self._root, group.file).statistics(group, "until")
        return statistics.max_raw if statistics is not None and statistics.has_min_max else NO_END

    def read(self, group: RowGroup, with_nodes: bool = True) -> dict[str, Any]:
        """What the graph depends on, in time order: `src` and `dst` as Arrow text, the rest as NumPy numbers.

        Most columns hold one value throughout. The footer tells which, and those are not decoded.
        """
        footer = _footer(self._root, group.file)
        constants = {name: footer.constant(group, name) for name in _NULLS}
        nodes = ("src", "dst") if with_nodes else ()
        wanted = ["ts", *nodes, *(name for name, value in constants.items() if value is None)]
        rows = self.columns(group, wanted)
        columns = {"ts": instants(rows), **{name: rows[name] for name in nodes}}
        for name, value in constants.items():
            null = _NULLS[name]
            values = _numbers(rows[name]).fill_null(null.item()).to_numpy() if value is None else value
            columns[name] = np.broadcast_to(np.asarray(values, null.dtype), group.rows)
        return columns

    def columns(self, group: RowGroup, names: list[str]) -> pa.Table:
        """Without those that the file does not have."""
        path, metadata = self._root / group.file.path, _footer(self._root, group.file).metadata
        with (
            _damage_explained(path),
            pq.ParquetFile(path, metadata=metadata, page_checksum_verification=True) as parquet,
        ):
            return parquet.read_row_group(group.number, names, use_threads=False)

    def only_adds(self, group: RowGroup) -> bool:
        return _footer(self._root, group.file).constant(group, "op") == ADD


class _FilteredLog(LogReader):
    """Its `read` leaves rows out. All else describes the whole log."""

    def __init__(self, root: Path, files: Sequence[File], row_filter: RowFilter) -> None:
        super().__init__(root, files)
        self._filter = row_filter

    def read(self, group: RowGroup, with_nodes: bool = True) -> dict[str, Any]:
        wanted = dict.fromkeys(["op", *self._filter.columns.names, "ts", "src", "dst"])
        counts = self._filter.counts(self.columns(group, [*wanted]))
        return {
            name: column[counts] if isinstance(column, np.ndarray) else column.filter(counts)
            for name, column in super().read(group, with_nodes).items()
        }


def as_seen_by(settings: Settings, root: Path, files: Sequence[File]) -> LogReader:
    """The log among a store's files, for a timeline with these settings."""
    files = [file for file in files if file.kind == "log"]
    return _FilteredLog(root, files, RowFilter(settings, files)) if settings.where else LogReader(root, files)


class _Footer:
    def __init__(self, file: File, metadata: pq.FileMetaData) -> None:
        self.metadata = metadata
        self._positions = {metadata.schema.column(at).path: at for at in range(metadata.num_columns)}
        self.groups, position = [], 0
        for number, group in enumerate(map(metadata.row_group, range(metadata.num_row_groups))):
            if group.num_rows:
                times = group.column(self._positions["ts"]).statistics
                self.groups.append(
                    RowGroup(file, number, times.min_raw, times.max_raw, group.num_rows, position)
                )
                position += group.num_rows

    def statistics(self, group: RowGroup, name: str) -> pq.Statistics | None:
        """None for a column that the file's format did not have."""
        if name not in self._positions:
            return None
        return self.metadata.row_group(group.number).column(self._positions[name]).statistics

    def constant(self, group: RowGroup, name: str) -> Any:
        """The number that every row has in this column, or None if they differ."""
        statistics = self.statistics(group, name)
        if statistics is None or statistics.null_count == group.rows:
            return _NULLS[name]
        if statistics.null_count or not statistics.has_min_max or statistics.min_raw != statistics.max_raw:
            return None
        return OPS.index(statistics.min) if name == "op" else statistics.min_raw


@lru_cache(maxsize=256)
def _footer(root: Path, file: File) -> _Footer:
    with _damage_explained(root / file.path), pq.ParquetFile(root / file.path) as parquet:
        return _Footer(file, parquet.metadata)


def _numbers(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_string(column.type):
        return pc.index_in(column, pa.array(OPS))
    return column.cast(pa.int64()) if pa.types.is_timestamp(column.type) else column


@contextmanager
def _damage_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowInvalid) as error:
        raise StoreError(f"{path} cannot be read: {error}. {DAMAGE_ADVICE}") from error
