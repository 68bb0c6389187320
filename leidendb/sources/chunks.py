"""Rows as a format gives them, before anything is known of what their columns mean."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from leidendb.errors import InputError
from leidendb.sources.protocol import REJECTED
from leidendb.store.layout import KEPT_LINE

if TYPE_CHECKING:
    from leidendb.sources.columns.values import Values

Lines = NDArray[np.int64]

CHUNK_ROWS = 1 << 20
CHUNK_BYTES = 64 << 20
_WRITTEN_AS = b"leidendb.written_as"
_TEXTS = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


class Chunk(NamedTuple):
    table: pa.Table  # columns have distinct names
    lines: Lines  # the line or row that each row came from
    broken: pa.Table | None = None  # REJECTED: what could not even be split into columns


class Origin(NamedTuple):
    """What messages call a source and its rows."""

    name: str
    unit: str = "row"

    def error(self, message: str, line: int | None = None) -> InputError:
        place = self.name if line is None else f"{self.name}, {self.unit} {line:,}"
        return InputError(f"{place}: {message}")


def rejects(lines: Lines, reason: str | Values, content: Values) -> pa.Table:
    reasons = pa.repeat(reason, len(lines)) if isinstance(reason, str) else reason
    return pa.table([lines, reasons, pc.utf8_slice_codeunits(content, 0, KEPT_LINE)], schema=REJECTED)


def gather(tables: Iterable[pa.Table | None]) -> pa.Table | None:
    """Rejected rows in the order of their lines, or None if there are none."""
    filled = [table for table in tables if table is not None and len(table)]
    return pa.concat_tables(filled).sort_by("line") if filled else None


def text_field(name: str, written_as: str) -> pa.Field:
    """For values that a format gives as text: with the name of their type in `--keep`, or "" if it is to be guessed."""
    return pa.field(name, pa.string(), metadata={_WRITTEN_AS: written_as})


def written_as(field: pa.Field) -> str | None:
    said = (field.metadata or {}).get(_WRITTEN_AS)
    return None if said is None else said.decode()


def unnamed(position: int) -> str:
    return f"column {position + 1}"


def distinct_names(names: Sequence[str]) -> list[str]:
    """Blank names become `column 3`, and repeated ones `time (column 3)`."""
    names = [name.strip() for name in names]
    counts = Counter(names)
    made = [
        unnamed(position) if not name else name if counts[name] == 1 else f"{name} ({unnamed(position)})"
        for position, name in enumerate(names)
    ]
    return made if len(set(made)) == len(made) else [f"{name} ({unnamed(n)})" for n, name in enumerate(names)]


def to_chunks(batches: Iterable[pa.RecordBatch | pa.Table], first_row: int = 1) -> Iterator[Chunk]:
    """Number the rows of Arrow batches, and regroup them into chunks of a size that is quick to check."""
    for table in _regrouped(batches):
        lines = np.arange(first_row, first_row + len(table), dtype=np.int64)
        yield Chunk(table.rename_columns(distinct_names(table.column_names)), lines)
        first_row += len(table)


def _size(table: pa.Table) -> int:
    """Once it is decoded: a value that a dictionary holds once is copied for each row that has it."""
    try:
        size = int(table.nbytes)
    except pa.ArrowTypeError:  # older Arrow cannot size a slice of string views
        size = int(table.get_total_buffer_size())
    for piece in (piece for column in table.columns for piece in column.chunks):
        if pa.types.is_dictionary(piece.type) and piece.dictionary.type in _TEXTS:
            size += pc.sum(pc.binary_length(piece.dictionary).take(piece.indices)).as_py() or 0
            size -= piece.dictionary.nbytes
    return size


def _pieces(batch: pa.RecordBatch | pa.Table) -> Iterator[tuple[pa.Table, int]]:
    """Of at most a chunk's rows and about its bytes, each with its size."""
    for start in range(0, max(len(batch), 1), CHUNK_ROWS):
        table = pa.table(batch.slice(start, CHUNK_ROWS))
        if (size := _size(table)) <= CHUNK_BYTES or len(table) == 1 or not _has_dictionary(table):
            yield table, size
        else:
            yield from _pieces(table.slice(0, len(table) // 2))
            yield from _pieces(table.slice(len(table) // 2))


def _has_dictionary(table: pa.Table) -> bool:
    return any(map(pa.types.is_dictionary, table.schema.types))


def _regrouped(batches: Iterable[pa.RecordBatch | pa.Table]) -> Iterator[pa.Table]:
    held: list[pa.Table] = []
    rows = size = 0
    for piece, its_size in chain.from_iterable(map(_pieces, batches)):
        full = rows + len(piece) > CHUNK_ROWS or size + its_size > CHUNK_BYTES
        if held and ((full and rows) or piece.schema != held[0].schema):
            yield pa.concat_tables(held)
            held, rows, size = [], 0, 0
        held.append(piece)
        rows, size = rows + len(piece), size + its_size
    if held:
        yield pa.concat_tables(held)
