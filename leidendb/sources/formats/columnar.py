"""Parquet and Arrow files as a stream of batches."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from leidendb.sources.chunks import CHUNK_BYTES, Chunk, to_chunks
from leidendb.sources.files.packing import Content, cut_short, damaged
from leidendb.sources.table_reader import TableReader

_BATCH_ROWS = 1 << 16
_SMALL_COLUMN_BYTES = 1 << 18
_LAST_BYTES = {b"PAR1": b"PAR1", b"ARRO": b"ARROW1", b"\xff" * 4: b"\xff" * 4 + bytes(4)}


class Columnar:
    def __init__(self, content: Content, reader: TableReader) -> None:
        said = reader.options.format or ("parquet" if content.head.startswith(b"PAR1") else "arrow")
        self._content, self.form = content, said.capitalize()

    def chunks(self) -> Iterator[Chunk]:
        return to_chunks(_batches(self._content, self.form))


def _batches(content: Content, form: str) -> Iterator[pa.RecordBatch | pa.Table]:
    file = content.view()
    ending = _LAST_BYTES.get(content.head[:4], b"")
    file.seek(max(0, content.size - len(ending)))
    if file.read() != ending or content.size < 12:
        raise cut_short(content.origin, f"{form} file")
    file.seek(0)
    try:
        if form == "Parquet":
            schema, batches = _open_parquet(file)
        elif ending == b"ARROW1":
            reader = pa.ipc.open_file(file)
            schema, batches = reader.schema, map(reader.get_batch, range(reader.num_record_batches))
        else:
            batches = pa.ipc.open_stream(file)
            schema = batches.schema
        yield pa.Table.from_batches([], schema)
        for batch in batches:
            batch.validate(full=True)  # kernels trust offsets and UTF-8
            yield batch
    except (pa.ArrowException, OSError, ValueError) as error:
        raise damaged(content.origin, f"{form} file", error) from None


def _open_parquet(file: Any) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    """Spark's INT96 times are UTC instants, which Arrow gives without a zone, and by default only up to 2262."""
    parquet = pq.ParquetFile(
        file,
        buffer_size=1 << 20,
        pre_buffer=False,
        page_checksum_verification=True,
        coerce_int96_timestamp_unit="us",
    )
    instants = {column.path for column in parquet.schema if column.physical_type == "INT96"}
    utc = pa.timestamp("us", "UTC")
    schema = pa.schema(
        field.with_type(utc) if field.name in instants and pa.types.is_timestamp(field.type) else field
        for field in parquet.schema_arrow
    )
    batches = _parquet_batches(file, parquet)
    return schema, (batch.cast(schema) for batch in batches) if instants else batches


def _parquet_batches(file: Any, parquet: pq.ParquetFile) -> Iterator[pa.RecordBatch]:
    """Each fits in a chunk even if every row has the longest text of each column's dictionary.

    Such a text is stored once, so no size in the footer shows what it comes to. Measuring takes time, so a
    column that is large on disk is measured in its first row group alone.
    """
    longest: dict[str, int] = {}
    for group in range(parquet.num_row_groups):
        stored = parquet.metadata.row_group(group)
        paths = [
            column.path_in_schema
            for column in map(stored.column, range(stored.num_columns))
            if column.physical_type == "BYTE_ARRAY"
            and column.total_uncompressed_size * stored.num_rows > CHUNK_BYTES
            and (column.total_compressed_size < _SMALL_COLUMN_BYTES or column.path_in_schema not in longest)
        ]
        if paths:
            longest |= dict.fromkeys(paths, 0) | _longest_texts(file, parquet.metadata, group, paths)
        rows = min(_BATCH_ROWS, 1 + CHUNK_BYTES // (1 + sum(longest.values())))
        yield from parquet.iter_batches(rows, [group], use_threads=False)


def _longest_texts(file: Any, footer: pq.FileMetaData, group: int, paths: list[str]) -> dict[str, int]:
    """The first row brings a column's whole dictionary."""
    parquet = pq.ParquetFile(
        file, metadata=footer, read_dictionary=paths, buffer_size=1 << 20, pre_buffer=False
    )
    return {
        name: pc.max(pc.binary_length(column.dictionary)).as_py() or 0
        for first in islice(parquet.iter_batches(1, [group], paths, use_threads=False), 1)
        for name, column in zip(first.column_names, first.columns, strict=True)
        if pa.types.is_dictionary(column.type)
    }
