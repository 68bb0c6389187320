"""Every write, sync and rename that a commit depends on."""

from __future__ import annotations

import hashlib
import os
import shutil
from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

ROW_GROUP = 32_768
_FEW_VALUES = {"op", "event", "weight", "source_id", "reason", "community", "valid_from", "valid_to"}
_ENCODINGS = {
    **dict.fromkeys(("ts", "line", "vertex", "version"), "DELTA_BINARY_PACKED"),
    **dict.fromkeys(("node", "src", "dst"), "DELTA_LENGTH_BYTE_ARRAY"),  # quicker to decode than plain text
}


def write_parquet(path: Path, schema: pa.Schema, tables: Iterable[pa.Table]) -> int:
    """Returns the number of rows."""
    options = {
        "compression": "zstd",
        "use_dictionary": [name for name in schema.names if name in _FEW_VALUES],
        "column_encoding": {name: _ENCODINGS[name] for name in schema.names if name in _ENCODINGS},
        "store_schema": False,
        "write_page_checksum": True,
    }
    rows = 0
    with pa.OSFile(str(path), "wb") as sink, pq.ParquetWriter(sink, schema, **options) as writer:
        for table in tables:
            writer.write_table(table.select(schema.names).cast(schema), ROW_GROUP)
            rows += len(table)
    return rows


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
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def rename(source: Path, target: Path) -> None:
    os.replace(source, target)


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
