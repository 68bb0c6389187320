"""The rows of the log that are alike to another, in the times where a new source meets an earlier one.

Two rows are *alike* if they agree in time, ends and op, and *equal* if they agree in weight and `until` too.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.steps import Instants
from leidendb.store import disk, log
from leidendb.store.layout import File

Span = tuple[int, int]  # inclusive

SLICE_ROWS = 1_000_000  # compared at a time, unless one instant has more
_COLUMNS = pa.schema(map(log.SCHEMA.field, ["ts", "src", "dst", "op", "weight", "until", "key", "source_id"]))
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


class Duplicates(NamedTuple):
    """One entry for each row, in order of time."""

    ts: Instants
    alike: Instants  # a number that rows share if they are alike; it rises with time
    equal: Instants
    source: Instants
    at_instant: Instants  # how many rows its source has at its instant
    is_edge: np.ndarray  # not a clear
    is_keyed: np.ndarray
    file: Instants  # its place in the list of files
    position: Instants  # in that file

    def part(self, chosen: slice | np.ndarray) -> Duplicates:
        return Duplicates(*(column[chosen] for column in self))

    def within(self, span: Span) -> Duplicates:
        return self.part(slice(*np.searchsorted(self.ts, [span[0], span[1] + 1])))


def shared_spans(arriving: Sequence[Span], stored: Sequence[File]) -> list[Span]:
    """Spans, apart and in order, that cover every time at which a new source meets an earlier one."""
    bounds = np.array([*((file.first, file.last) for file in stored), *arriving], np.int64).reshape(-1, 2)
    shared = []
    for place, (first, last) in enumerate(arriving, len(stored)):
        earlier = bounds[:place]
        if len(met := earlier[(earlier[:, 0] <= last) & (earlier[:, 1] >= first)]):
            shared.append((max(first, int(met[:, 0].min())), min(last, int(met[:, 1].max()))))
    spans: list[Span] = []
    for first, last in sorted(shared):
        if spans and first <= spans[-1][1]:
            first, last = spans[-1][0], max(last, spans.pop()[1])
        spans.append((first, last))
    return spans


def find_duplicates(root: Path, files: Sequence[File], spans: Sequence[Span]) -> Duplicates | None:
    if not spans:
        return None
    firsts, lasts = np.array(spans).T

    def is_met(one: File | log.RowGroup) -> bool:
        place = np.searchsorted(lasts, one.first)
        return bool(place < len(spans) and firsts[place] <= one.last)

    reader, places = (
        log.LogReader(root, [*filter(is_met, files)]),
        {file: place for place, file in enumerate(files)},
    )
    groups = [*filter(is_met, reader.row_groups(spans[0][0], spans[-1][1] + 1))]
    groups.sort(key=lambda group: places[group.file])
    found, numbered = [], 0
    for first, last in _slices(groups):
        tables = []
        for group in (group for group in groups if group.first <= last and group.last >= first):
            rows = _read(reader, group, places[group.file])
            times = log.instants(rows)
            shared = np.searchsorted(firsts, times, "right") > np.searchsorted(lasts, times)
            tables.append(rows.filter(shared & (times >= first) & (times <= last)))
        if duplicates := tables and _duplicates_among(pa.concat_tables(tables), numbered):
            found.append(duplicates)
            numbered += len(duplicates.ts)
    return Duplicates(*map(np.concatenate, zip(*found, strict=True))) if found else None


def _slices(groups: list[log.RowGroup]) -> Iterator[Span]:
    """Cuts time so that only so many rows are in memory at once."""
    if not groups:
        return
    groups = sorted(groups, key=lambda group: group.first)
    start, rows = groups[0].first, 0
    for group in groups:
        if rows >= SLICE_ROWS and group.first > start:
            yield start, group.first - 1
            start, rows = group.first, 0
        rows += group.rows
    yield start, max(group.last for group in groups)


def _read(reader: log.LogReader, group: log.RowGroup, place: int) -> pa.Table:
    rows = disk.conformed(reader.columns(group, _COLUMNS.names), _COLUMNS)
    rows = rows.append_column("file", pa.repeat(place, len(rows)))
    return rows.append_column("position", [np.arange(group.position, group.position + len(rows))])


def _duplicates_among(rows: pa.Table, first_number: int) -> Duplicates | None:
    times, sources = log.instants(rows), rows["source_id"].to_numpy()
    keys = [times, *(_codes(rows[name]) for name in ("src", "dst", "op"))]
    # Hashes only pick the candidates, which are few; those are then compared in full.
    if not len(chosen := np.flatnonzero(_copies(_hashed(keys)) > 1)):
        return None
    at_instant, rows = _copies(_hashed([times, sources]))[chosen], rows.take(chosen)
    alike = _numbered([key[chosen] for key in keys])
    equal = _numbered([alike, _codes(rows["weight"]), _codes(rows["until"])])
    duplicates = Duplicates(
        times[chosen],
        first_number + alike,
        first_number + equal,
        sources[chosen],
        at_instant,
        pc.not_equal(rows["op"], "clear").to_numpy(),
        rows["key"].is_valid().to_numpy(),
        rows["file"].to_numpy(),
        rows["position"].to_numpy(),
    )
    return duplicates.part(np.argsort(alike, kind="stable"))


def _codes(column: pa.ChunkedArray) -> Instants:
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    return np.concatenate([np.empty(0, np.int64), *(chunk.indices.to_numpy() for chunk in encoded.chunks)])


def _hashed(keys: list[Instants]) -> np.ndarray:
    mixed = np.zeros(len(keys[0]), np.uint64)
    for key in keys:
        mixed = (mixed ^ key.view(np.uint64)) * _SPREAD
        mixed ^= mixed >> np.uint64(32)
    return mixed


def _copies(values: np.ndarray) -> Instants:
    """How often each value occurs."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return counts[which]


def _numbered(keys: list[Instants]) -> Instants:
    """Numbers the distinct rows of these columns in their order."""
    order = np.lexsort(keys[::-1])
    differs = np.logical_or.reduce([key[order][1:] != key[order][:-1] for key in keys])
    numbers = np.empty(len(order), np.int64)
    numbers[order] = np.cumsum(np.r_[0, differs])
    return numbers
