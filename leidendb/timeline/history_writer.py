"""Writes what the tracker found as segments: the files of one run of versions."""

from __future__ import annotations

import struct
import zlib
from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.kernels.sorting import sorted_by_high_half
from leidendb.kernels.threads import run_together, team_size
from leidendb.store import intervals, memory
from leidendb.store.layout import HISTORY, INTERVALS, KINDS, TIME
from leidendb.store.records.stored_timeline import StoredTimeline
from leidendb.store.version_bounds import Steps
from leidendb.timeline.loader import Arrays
from leidendb.timeline.loader.names import Names
from leidendb.timeline.loader.window import Window
from leidendb.tracking import EVENTS, Step

SEGMENT_ROWS = 2_000_000  # writing them takes about 50 bytes for each
_NULL_IF_ZERO = ("valid_to", "from_community", "to_community", "other", "parent")


class Summary(NamedTuple):
    """A version's graph and communities, in figures."""

    nodes: int
    edges: int
    communities: int
    pairs: int  # edges that are not self-loops
    modularity: float


_Parts = list[tuple[int, int, Arrays]]  # each version, its number of rows, and those


class _Segment(NamedTuple):
    first: int
    last: int
    rows: int
    parts: dict[str, _Parts]  # by kind


def digest(step: Step, summary: Summary) -> int:
    """Never 0, which marks a version without change. Shows whether a replay repeats the stored history."""
    value = zlib.crc32(struct.pack("<qqq", *summary[:3]))
    tables = step.joined, step.left, step.events, *step.levels.values()
    # A fingerprint changes when a node is forgotten.
    columns = [table[name] for table in tables for name in sorted(table) if name != "fingerprint"]
    value = zlib.crc32(np.concatenate(columns, dtype="<i8", casting="unsafe").data, value)
    return value + 1


class HistoryWriter:
    """Writes versions from `first` on. `before` is the version before that."""

    def __init__(
        self, stored: StoredTimeline, steps: Steps, names: Names, first: int, before: Summary
    ) -> None:
        self._stored, self._transaction, self._steps, self._names = stored, stored.transaction, steps, names
        self._first = self._segment_start = first
        self._changes: list[tuple[float, ...]] = [(first - 1, 0, 0, *before)]
        self._parts: dict[str, _Parts] = defaultdict(list)
        self._rows = 0

    def add(self, version: int, step: Step, summary: Summary) -> None:
        self._changes.append((version, step.moved, digest(step, summary), *summary))
        tables = {
            "membership": step.joined,
            "membership_ends": step.left,
            "stats": step.stats_opened,
            "stats_ends": step.stats_closed,
            "flows": step.flows,
            "events": step.events,
            **step.levels,
        }
        for kind, table in tables.items():
            if rows := _length(table):
                self._parts[kind].append((version, rows, table))
                self._rows += rows
        if self._rows >= SEGMENT_ROWS:
            self._transaction.in_background(partial(self._write, self._taken(version), threads=1))

    def add_confirmed(self, events: Arrays | None) -> None:
        """Before the `add` of the version that confirmed them, if that has a step."""
        if events:
            self._parts["confirmed"].append((0, _length(events), events))

    def end_segment(self, last: int) -> None:
        self._transaction.catch_up()
        self._write(self._taken(last), self._transaction.threads)

    def _taken(self, last: int) -> _Segment:
        segment = _Segment(self._segment_start, last, self._rows, self._parts)
        self._parts, self._rows, self._segment_start = defaultdict(list), 0, max(segment.first, last + 1)
        return segment

    def _write(self, segment: _Segment, threads: int) -> None:
        kinds = iter([kind for kind in HISTORY if not kind.endswith("_ends")])  # each thread takes the next

        def write() -> None:
            for kind in kinds:
                self._write_with_ends(segment, kind)

        with memory.handed_over(segment.rows):
            run_together(team_size(threads, segment.rows), write)

    def _write_with_ends(self, segment: _Segment, kind: str) -> None:
        kinds = [name for name in (kind, f"{kind}_ends") if name in segment.parts]
        tables = {name: _stacked(segment.parts.pop(name)) for name in kinds}
        if kind in INTERVALS:
            _resolve(tables.get(kind), tables.get(f"{kind}_ends"), INTERVALS[kind])
        for name in kinds:
            if _length(tables[name]):
                rows = self._table(name, tables.pop(name))
                intervals.add(self._transaction, self._stored.name, name, segment.first, segment.last, rows)

    def finish(self, window: Window, basis: int | np.ndarray, commit_id: int | np.ndarray) -> np.ndarray:
        """Writes the rows of `versions`, and ends the last segment. Returns their digests."""
        steps = self._steps
        changed, moved, digests, *counts, modularity = map(np.array, zip(*self._changes, strict=True))
        versions = np.arange(self._first, steps.count + 1)
        latest = np.searchsorted(changed, versions, "right") - 1
        is_change = changed[latest] == versions
        window_start = window.horizon(steps, versions) if steps.window else [None] * len(versions)
        rows = {
            "version": versions,
            "as_of": pa.array(steps.as_of(versions), TIME),
            "local_as_of": pa.array(steps.calendar.on_the_clock(steps.as_of(versions)), pa.timestamp("us")),
            "window_start": pa.array(window_start, TIME),
            **{name: count[latest] for name, count in zip(Summary._fields, counts, strict=False)},
            "modularity": pa.array(modularity[latest], pa.float64(), mask=counts[0][latest] == 0),
            "moved": moved[latest] * is_change,
            "commit_id": np.full(len(versions), commit_id),
            "basis": np.full(len(versions), basis),
            "digest": digests[latest] * is_change,
        }
        self._stored.replace_versions(self._first, pa.table(rows))
        self.end_segment(steps.count)
        return rows["digest"]

    def _table(self, kind: str, columns: Arrays) -> pa.Table:
        table = pa.table(
            {
                name: pa.array(column, mask=column == 0 if name in _NULL_IF_ZERO else None)
                for name, column in columns.items()
            }
        )
        if kind in ("membership", "leaves"):
            return self._by_node(table, columns["vertex"])
        if kind in ("events", "confirmed"):
            table = table.append_column("as_of", pa.array(self._steps.as_of(columns["version"]), TIME))
            names = pa.array(EVENTS).take(table["event"])
            table = table.drop_columns("event").append_column("event", names)
        if kind in ("events", "confirmed", "flows"):
            return table
        if kind in INTERVALS:  # sorted already
            return table
        return table.take(_by_key(columns[KINDS[kind].order[0]]))

    def _by_node(self, table: pa.Table, vertices: np.ndarray) -> pa.Table:
        """The rows come sorted by vertex, so each name need only be ranked once."""
        starts = np.flatnonzero(np.r_[True, vertices[1:] != vertices[:-1]])
        names = self._names.of(vertices[starts])
        by_name = pc.sort_indices(names).to_numpy().astype(np.int64)
        lengths = np.diff(np.r_[starts, len(vertices)])[by_name]
        order = np.repeat(starts[by_name] - (np.cumsum(lengths) - lengths), lengths) + np.arange(
            len(vertices)
        )
        return table.take(order).append_column("node", names.take(np.repeat(by_name, lengths)))


def _length(table: Arrays) -> int:
    return len(next(iter(table.values())))


def _stacked(parts: _Parts) -> Arrays:
    versions, lengths, tables = zip(*parts, strict=True)
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    return {"version": np.array(versions, np.int32).repeat(lengths), **columns}


def _by_key(keys: np.ndarray) -> np.ndarray:
    """A stable order: the rows of a key stay in order of time."""
    return sorted_by_high_half(keys.astype(np.int64) << 32 | np.arange(len(keys))).astype(np.uint32)


def _resolve(opened: Arrays | None, ends: Arrays | None, key: str) -> None:
    """Sorts the opened intervals, and moves into them the ends that fall in the same segment."""
    if ends:
        ends["valid_to"] = ends.pop("version")
    if not opened:
        return
    opened["valid_from"] = opened.pop("version")
    order = _by_key(opened[key])
    opened.update({name: column.take(order) for name, column in opened.items()})
    opened["valid_to"] = np.zeros(len(order), np.int32)
    if ends:
        inside = ends["valid_from"] >= opened["valid_from"].min()
        ended = inside.nonzero()[0].take(_by_key(ends[key][inside]))
        ids = intervals.ids(opened[key], opened["valid_from"])
        places = ids.searchsorted(intervals.ids(ends[key].take(ended), ends["valid_from"].take(ended)))
        opened["valid_to"][places] = ends["valid_to"].take(ended)
        ends.update({name: column[~inside] for name, column in ends.items()})
