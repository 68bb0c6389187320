"""Every write, sync and rename that a commit depends on."""

from __future__ import annotations

import errno
import hashlib
import inspect
import os
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

if sys.platform != "win32":
    import fcntl

ROW_GROUP = 32_768
SMALL_GROUP = 16_384  # for files that are read by two times at once, and so skipped less precisely
_FEW_ROWS = 4_096  # so few are soon merged or replaced, and quick writing matters more than size
_FEW_VALUES = {"op", "event", "weight", "source_id", "reason", "community", "valid_from", "valid_to"}
_NEVER_BY_RANGE = {"src", "dst", "line"}  # their bounds would let no query skip a row group
_ENCODINGS = {
    **dict.fromkeys(("ts", "line", "vertex", "version"), "DELTA_BINARY_PACKED"),
    **dict.fromkeys(("node", "src", "dst"), "DELTA_LENGTH_BYTE_ARRAY"),  # quicker to decode than plain text
}


def write_parquet(
    path: Path, schema: pa.Schema, tables: Iterable[pa.Table], lookup: str | None = None
) -> int:
    """Returns the number of rows. The column `lookup` gets Bloom filters, where pyarrow can write them."""
    options: dict[str, object] = {"store_schema": False, "write_page_checksum": True}
    if isinstance(tables, list) and sum(map(len, tables)) <= _FEW_ROWS:
        options |= {"compression": "snappy", "use_dictionary": False}
    else:
        options |= {
            "compression": "zstd",
            "write_batch_size": 4_096,
            "write_statistics": [name for name in schema.names if name not in _NEVER_BY_RANGE],
            "use_dictionary": [name for name in schema.names if name in _FEW_VALUES],
            "column_encoding": {name: _ENCODINGS[name] for name in schema.names if name in _ENCODINGS},
        }
    if lookup and "bloom_filter_options" in inspect.signature(pq.ParquetWriter).parameters:
        options["bloom_filter_options"] = {lookup: {"ndv": SMALL_GROUP, "fpp": 0.05}}
    rows = 0
    with pa.OSFile(str(path), "wb") as sink, pq.ParquetWriter(sink, schema, **options) as writer:
        for table in tables:
            writer.write_table(conformed(table, schema), ROW_GROUP)
            rows += len(table)
    return rows


def conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """The schema's columns, with NULL for those that the table lacks."""
    if table.schema == schema:
        return table
    names = table.column_names
    columns = [
        table[field.name] if field.name in names else pa.nulls(len(table), field.type) for field in schema
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def write_arrow(path: Path, table: pa.Table) -> None:
    options = pa.ipc.IpcWriteOptions(compression=pa.Codec("zstd", 1))
    with pa.OSFile(str(path), "wb") as sink, pa.ipc.new_file(sink, table.schema, options=options) as writer:
        writer.write_table(table)


def copy(source: Path, target: Path) -> None:
    shutil.copyfile(source, target)


def sync(path: Path) -> None:
    """Makes a file's content, or a folder's names, survive a power cut."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        _flush(descriptor)
    except OSError as error:
        # Some mounts cannot sync a folder at all, and keep its names as best they can.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS) or not path.is_dir():
            raise
    finally:
        os.close(descriptor)


def _flush(descriptor: int) -> None:
    if sys.platform == "darwin":
        # There fsync leaves the data in the drive's cache. Some file systems offer nothing better.
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in (errno.ENOTSUP, errno.EINVAL, errno.ENOTTY):
                raise
    os.fsync(descriptor)


def require_unlocked(path: Path) -> None:
    """Raises BlockingIOError if a DuckDB client has the file open for writing. Windows refuses the copy itself."""
    if sys.platform != "win32":
        with path.open("rb") as file:
            try:
                fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    raise BlockingIOError("another process holds its lock") from None


def rename(source: Path, target: Path) -> None:
    os.replace(source, target)


def checksum(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb", buffering=0) as file:
        while data := file.read(1 << 16):
            digest.update(data)
    return digest.hexdigest()
