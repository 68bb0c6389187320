"""Lays out the files of intervals, so that reading a version costs about as much as its live rows.

Intervals that have ended go to *sealed* files, which no query joins to the ends and no merge of open files reads.
In a large file of nodes, a row group holds intervals of about the same times, so that most groups can be skipped.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.read_ahead import read_ahead
from leidendb.store import disk, log
from leidendb.store.layout import INTERVALS, KINDS, File
from leidendb.store.transaction import Transaction

SEAL_ROWS = 8_192  # fewer ended rows than this are not worth a file of their own
_SAMPLE = 1_024  # rows; enough to tell which of two times varies more


def add(
    transaction: Transaction, timeline: str | None, kind: str, first: int, last: int, rows: pa.Table
) -> None:
    """Adds rows of any kind of the history, which come in that kind's order."""
    if kind in INTERVALS and len(rows) - rows["valid_to"].null_count >= min(SEAL_ROWS, len(rows)) > 0:
        ended = rows["valid_to"].is_valid()
        sealed, rows = rows.filter(ended), rows.filter(pc.invert(ended))
        span = pc.min(sealed["valid_from"]).as_py(), pc.max(sealed["valid_to"]).as_py()
        _write(transaction, timeline, kind, *span, sealed, sealed=True)
    if len(rows):
        _write(transaction, timeline, kind, first, last, rows, sealed=False)


def in_order(kind: str, rows: pa.Table) -> pa.Table:
    return rows.sort_by([(name, "ascending") for name in KINDS[kind].order])


def fold_ends(transaction: Transaction, kind: str, opened: list[File], ends: list[File]) -> None:
    """Moves the ends into their intervals, and leaves one open file. Holds the ends and the live rows in memory."""
    ended_ids, valid_to = _sorted_ends(transaction, kind, ends)
    first, last = min(file.first for file in opened), max(file.last for file in (*opened, *ends))
    kept = []
    for file in opened:
        log.verified(
            transaction.root, file
        )  # before anything is added, so that damage leaves the files as they are
    for file in opened:
        rows = log.read_whole(transaction.root, file)
        if len(ended_ids):
            own = ids_of(kind, rows)
            place = np.minimum(np.searchsorted(ended_ids, own), len(ended_ids) - 1)
            found = pa.array(valid_to[place], mask=ended_ids[place] != own)
            rows = _with_valid_to(rows, pc.coalesce(rows["valid_to"], found))
        if len(rows) - rows["valid_to"].null_count >= log.FILE_ROWS // 8:
            add(
                transaction,
                opened[0].timeline,
                kind,
                first,
                last,
                in_order(kind, rows.filter(rows["valid_to"].is_valid())),
            )
            rows = rows.filter(rows["valid_to"].is_null())
        kept.append(rows)
    add(transaction, opened[0].timeline, kind, first, last, in_order(kind, pa.concat_tables(kept)))
    transaction.drop([*opened, *ends])


def until(kind: str, rows: pa.Table, last: int) -> pa.Table:
    """The rows as they were after version `last`."""
    if kind in INTERVALS:
        rows = rows.filter(pc.less_equal(rows["valid_from"], last))
        return _with_valid_to(rows, pc.if_else(pc.less_equal(rows["valid_to"], last), rows["valid_to"], None))
    # Rows that are no intervals are sorted first by the version that wrote them.
    return rows.filter(
        pc.less_equal(rows["valid_to" if kind.endswith("_ends") else KINDS[kind].order[0]], last)
    )


def _write(
    transaction: Transaction,
    timeline: str | None,
    kind: str,
    first: int,
    last: int,
    rows: pa.Table,
    sealed: bool,
) -> None:
    def write(path: Path) -> int:
        if "node" not in rows.column_names or len(rows) <= disk.SMALL_GROUP:
            return disk.write_parquet(path, KINDS[kind].schema, [rows])
        times = rows["valid_from"].to_numpy(), rows["valid_to"].fill_null(last + 1).to_numpy()
        cells = map(rows.combine_chunks().take, _cells(np.arange(len(rows), dtype=np.int32), *times))
        with closing(read_ahead(cells, lambda _: transaction.threads > 1)) as groups:
            return disk.write_parquet(path, KINDS[kind].schema, groups, "node")

    transaction.add_file(kind, first, last, write, sealed=sealed, timeline=timeline)


def _cells(chosen: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Iterator[np.ndarray]:
    """Halves the rows by whichever time varies more, down to row groups. Each keeps the order of its rows."""
    if len(chosen) <= disk.SMALL_GROUP:
        yield chosen
        return
    sample = chosen[:: len(chosen) // _SAMPLE + 1]
    times = max(starts, ends, key=lambda times: times.take(sample).std()).take(chosen)
    half = -(-len(chosen) // disk.SMALL_GROUP) // 2 * disk.SMALL_GROUP
    limit = np.partition(times, half)[half]
    early = times < limit
    early[np.flatnonzero(times == limit)[: half - early.sum()]] = True
    yield from _cells(chosen[early], starts, ends)
    yield from _cells(chosen[~early], starts, ends)


def _sorted_ends(transaction: Transaction, kind: str, files: list[File]) -> tuple[np.ndarray, np.ndarray]:
    if not files:
        return np.empty(0, np.int64), np.empty(0, np.int32)
    ends = pa.concat_tables(log.read_whole(transaction.root, file) for file in files)
    order = np.argsort(ended := ids_of(kind, ends))
    return ended[order], ends["valid_to"].to_numpy()[order]


def ids(keys: np.ndarray, valid_from: np.ndarray) -> np.ndarray:
    """One number for each interval."""
    return keys.astype(np.int64) << 21 | valid_from  # versions stay below 2**21


def ids_of(kind: str, rows: pa.Table) -> np.ndarray:
    return ids(rows[INTERVALS[kind]].to_numpy(), rows["valid_from"].to_numpy())


def _with_valid_to(rows: pa.Table, valid_to: pa.ChunkedArray) -> pa.Table:
    return rows.set_column(rows.column_names.index("valid_to"), "valid_to", valid_to)
