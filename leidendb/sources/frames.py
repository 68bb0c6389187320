"""Arrow tables and readers, pandas and Polars frames, and DuckDB relations as sources."""

from __future__ import annotations

import hashlib
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.errors import InputError
from leidendb.progress import logger
from leidendb.sources.chunks import Chunk, Origin, distinct_names, to_chunks
from leidendb.sources.columns.column_layout import Layout
from leidendb.sources.columns.keeping import Originals
from leidendb.sources.columns.values import (
    A_LIST,
    NESTED,
    byte_range,
    cell_text,
    decoded,
    nested_text,
    shown,
    text_bytes,
)
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import Batch, ReadContext, Receipt, Source, identity_of
from leidendb.sources.table_reader import TableReader

_KINDS = {"pandas": "pandas frame", "polars": "Polars frame", "duckdb": "DuckDB relation"}
_ONE_TYPE = ({str}, {int}, {float}, {bytes})


def _library(frame: object) -> str:
    libraries = [kind.__module__.split(".")[0].lstrip("_") for kind in type(frame).__mro__]
    return next((library for library in libraries if library in _KINDS), "")


def is_frame(candidate: object) -> bool:
    kind = type(candidate)
    if kind.__name__ in ("Series", "ChunkedArray"):
        return False
    return hasattr(kind, "__arrow_c_stream__") or (
        _library(candidate) == "polars" and hasattr(kind, "collect")
    )


class FrameSource(Source):
    """Known by its values, so that the same frame adds nothing a second time."""

    def __init__(self, frame: object, options: ReadOptions, originals: Originals | None = None) -> None:
        self.name = _KINDS.get(_library(frame), "Arrow table")
        self._frame, self._options = frame, options
        self._originals = _objects_of(frame) if originals is None else originals

    def read(self, context: ReadContext) -> Iterator[Batch]:
        self.receipt = None
        reader = TableReader.within(context, Origin(self.name), self._options)
        reader.originals = self._originals
        with ExitStack() as stack:
            digest = _Digest()
            batches = self._digested(digest, stack)
            identity = identity_of(digest.value(), reader.at)
            earlier = context.receipts(identity)
            if not earlier and digest.lists:  # releases that read no lists did not look into them
                earlier = context.receipts(identity_of(digest.value(with_lists=False), reader.at))
            if earlier and context.resume(earlier[0]):
                return
            yielded = False
            for batch in reader.read(to_chunks(batches)):
                yielded = True
                yield batch
        if yielded:
            position = {"rows": digest.rows, "layout": (reader.layout or Layout({})).to_json()}
            self.receipt = Receipt("frame", identity, reader.reading, position)
        else:
            logger.info("%s: it has no rows.", self.name)

    def chunks(self, reader: TableReader) -> Iterator[Chunk]:
        """All of it, for what is no edges."""
        reader.origin, reader.originals = Origin(self.name), self._originals
        with ExitStack() as stack:
            yield from to_chunks(self._digested(_Digest(), stack))

    def _digested(self, digest: _Digest, stack: ExitStack) -> Iterable[pa.RecordBatch | pa.Table]:
        """The rows, after one pass for the digest. A stream runs only once, so it is kept in a temporary file."""
        try:
            frame = _to_arrow(self._frame)
            if isinstance(frame, pa.Table):
                for batch in frame.to_batches():
                    digest.update(batch)
                return [frame]
            file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            with pa.ipc.new_stream(file, frame.schema) as writer:
                for batch in frame:
                    digest.update(batch)
                    writer.write_batch(batch)
        except MemoryError:
            raise
        except Exception as error:  # each library has errors of its own, and a lazy query runs only here
            raise InputError(
                f"{self.name}: its rows cannot be fetched: {shown(error, 300)}. Give a table with named columns."
            ) from None
        file.seek(0)
        return pa.ipc.open_stream(file) if digest.rows else [frame.schema.empty_table()]


def _to_arrow(frame: Any) -> pa.Table | pa.RecordBatchReader:
    library = _library(frame)
    if library == "pandas":
        return _from_pandas(frame)
    if library == "polars":
        return (frame.collect() if hasattr(frame, "collect") else frame).to_arrow()
    if isinstance(frame, pa.Table | pa.RecordBatch):
        return pa.table(frame)
    return pa.RecordBatchReader.from_stream(frame)


def _from_pandas(frame: Any) -> pa.Table:
    """An index counts as columns if it has names or holds times."""
    if any(frame.index.names) or frame.index.dtype.kind == "M":
        names = [name or "time" if frame.index.nlevels == 1 else name or "" for name in frame.index.names]
        if not set(names) & set(frame.columns):
            frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
    columns = []
    for _, series in frame.items():
        if str(series.dtype).startswith("period"):
            series = series.dt.start_time
        try:
            # Arrow would give mixed objects one type: all the first one's time zone, say, or rounded to floats.
            mixed = series.dtype == object and set(map(type, series.dropna())) not in _ONE_TYPE
            column = None if mixed else pa.array(series, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError):
            column = None
        if column is None:
            column = pa.array(
                series.astype(object).map(_as_written, na_action="ignore"), pa.string(), from_pandas=True
            )
        columns.append(column)
    return pa.table(columns, [str(name) for name in frame.columns])


def _objects_of(frame: Any) -> Originals:
    """The columns in which pandas holds Python's objects, since most of those become text in Arrow."""
    if _library(frame) != "pandas":
        return {}
    names = distinct_names([str(name) for name in frame.columns])
    return {
        name: partial(series.to_numpy, copy=True, na_value=None)
        for name, (label, series) in zip(names, frame.items(), strict=True)
        if series.dtype == object and name == str(label).strip()
    }


def _as_written(value: object) -> str:
    return nested_text(value) if isinstance(value, NESTED) else cell_text(value)


class _Digest:
    """Of the values of a table, however it is cut into batches and whichever library held it."""

    def __init__(self) -> None:
        self.rows = 0
        self.lists: dict[str, Any] = {}  # the items of those that are nested in columns of text
        self._parts: dict[str, Any] = {}

    def update(self, batch: pa.RecordBatch) -> None:
        self.rows += len(batch)
        for position, (name, column) in enumerate(zip(batch.schema.names, batch.columns, strict=True)):
            if len(column):
                self._column(f"{position} {name}", column)

    def value(self, with_lists: bool = True) -> bytes:
        parts = self._parts | (self.lists if with_lists else {})
        return b"".join(name.encode() + parts[name].digest() for name in sorted(parts))

    def _add(self, part: str, data: Any) -> None:
        self._parts.setdefault(part, hashlib.sha256()).update(data)

    def _column(self, part: str, values: pa.Array) -> None:
        values = decoded(values.storage if isinstance(values, pa.ExtensionArray) else values)
        self._add(f"{part} nulls", np.asarray(values.is_null()))
        kind = values.type
        if kind in (pa.string(), pa.string_view(), pa.large_string(), pa.binary_view(), pa.binary()):
            values = values.cast(pa.large_binary())
        if values.type == pa.large_binary():
            values = values.drop_null()
            if byte_range(values)[0] == 0 and len(
                some := values.filter(lists := pc.starts_with(values, A_LIST))
            ):
                self.lists.setdefault(f"{part} lists", hashlib.sha256()).update(text_bytes(some))
                values = pc.if_else(lists, pa.scalar(b"\0[...]", values.type), values)
            self._add(f"{part} sizes", np.asarray(pc.binary_length(values)))
            self._add(f"{part} text", text_bytes(values))
        elif pa.types.is_primitive(kind) and not pa.types.is_null(kind) and kind.bit_width in (8, 16, 32, 64):
            self._add(f"{part} {kind}", np.asarray(values.drop_null().view(f"int{kind.bit_width}")))
        elif pa.types.is_decimal(kind) or pa.types.is_boolean(kind):
            self._column(f"{part} {kind}", values.cast(pa.string()))
        else:
            self._add(f"{part} {kind}", "".join(map(repr, values.to_pylist())).encode())
