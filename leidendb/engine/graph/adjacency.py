"""The changing graph: sorted rows with slack, in one arena.

A row that outgrows its room moves to the arena's end, and a full arena is packed anew. Rows stay sorted
and a degree is always the sum of its row, so nothing a kernel reads depends on the graph's history.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from leidendb.kernels.intrinsics import atomic_add, prefetch, signed
from leidendb.kernels.jit import inlined, kernel
from leidendb.kernels.sorting import sorted_by_high_half
from leidendb.kernels.threads import claim_range, lower_bound, new_counter, run_together, team_size

from ..tuning import ENTRIES_PER_CHANGE, LONG_ROW, MOST_SHIFTS, PREFETCHED_ENTRIES
from .construction import count_neighbors, fill_rows
from .long_rows import SUMMARY, change_long_row, long_row_degree, sum_long_row
from .rows import INDEX, Rows, allocate_entries, row_degree

_LOW_BITS = 2**32 - 1


class Batch(NamedTuple):
    """Pairs, each once, with `src <= dst`, sorted. A weight of 0 stands for no edge."""

    src: np.ndarray
    dst: np.ndarray
    weight: np.ndarray
    previous: np.ndarray


class _Arena(NamedTuple):
    rows: Rows
    limit: np.ndarray  # by vertex: where its room ends
    degree: np.ndarray
    used: np.ndarray  # one number: where the free end begins; past the arena's end if rows found no room


class _Changes(NamedTuple):
    keys: np.ndarray  # `row << 32 | pair`, for both ends of each pair, ascending
    src: np.ndarray
    dst: np.ndarray
    weight: np.ndarray


def enlarged(array: np.ndarray, size: int) -> np.ndarray:
    """A longer copy, padded with zeros."""
    result = np.zeros(size, array.dtype)
    result[: len(array)] = array
    return result


class Adjacency:
    """An undirected weighted graph whose edges can be reassigned."""

    def __init__(self, arena: _Arena, num_vertices: int) -> None:
        self._arena = arena
        self.resize(num_vertices)

    @classmethod
    def empty(cls) -> Adjacency:
        return cls(_lay_out(np.empty(0, INDEX), 0), 0)

    @classmethod
    def from_edges(cls, src: np.ndarray, dst: np.ndarray, weight: np.ndarray, num_vertices: int) -> Adjacency:
        """From distinct pairs with `src <= dst` and positive weights, in any order."""
        lower, length = np.zeros(num_vertices, INDEX), np.zeros(num_vertices, INDEX)
        count_neighbors(src, dst, lower, length)
        arena = _lay_out(length, 0)
        fill_rows(arena.rows, arena.degree, src, dst, weight, lower, np.empty_like(lower))
        _sum_long_rows(arena)
        return cls(arena, num_vertices)

    def copy(self) -> Adjacency:
        return Adjacency(self._packed(0), self.num_vertices)

    def __setstate__(self, saved: dict) -> None:
        """joblib and Dask unpickle into buffers that may be read-only or unaligned. Those are copied."""
        rows, *others = saved["_arena"]
        owned = partial(np.require, requirements="CAWE")
        self._arena = _Arena(Rows(*map(owned, rows)), *map(owned, others))
        self.resize(saved["num_vertices"])

    def resize(self, num_vertices: int) -> None:
        """Add vertices without edges, or drop the last ones, which must have none."""
        rows, limit, degree, used = self._arena
        if num_vertices > len(limit):
            size = num_vertices + num_vertices // 2
            rows = rows._replace(start=enlarged(rows.start, size), stop=enlarged(rows.stop, size))
            limit, degree = enlarged(limit, size), enlarged(degree, size)
            self._arena = _Arena(rows, limit, degree, used)
        self.num_vertices = num_vertices
        self.rows = Rows(rows.start[:num_vertices], rows.stop[:num_vertices], rows.neighbor, rows.weight)
        self.degree = degree[:num_vertices]

    def weights(self, src: np.ndarray, dst: np.ndarray) -> np.ndarray:
        """The weight of each pair: 0 where there is no such edge, or no such vertex."""
        found = np.zeros(len(src))
        _look_up(self.rows, src, dst, found)
        return found

    def edges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each edge once, as sorted `src <= dst`, with its weight."""
        length = (self.rows.stop - self.rows.start).astype(np.int64)
        src = np.repeat(np.arange(self.num_vertices, dtype=np.int32), length)
        entry = np.arange(len(src)) + (self.rows.stop - np.cumsum(length))[src]
        dst = self.rows.neighbor[entry].view(np.int32)
        once = src <= dst
        return src[once], dst[once], self.rows.weight[entry[once]]

    def assign(self, src: np.ndarray, dst: np.ndarray, weight: np.ndarray, threads: int | None) -> None:
        """Give sorted pairs their new weights. Doing so again, even after an interruption, is harmless."""
        keys = np.empty(2 * len(src), np.int64)
        changes = _Changes(sorted_by_high_half(keys[: _list_row_changes(src, dst, keys)]), src, dst, weight)
        while True:
            work = partial(_merge_rows, self._arena, changes, new_counter())
            run_together(team_size(threads, ENTRIES_PER_CHANGE * len(changes.keys)), work)
            if (missing := int(self._arena.used[0]) - len(self.rows.neighbor)) <= 0:
                return
            self._arena = self._packed(missing)
            self.resize(self.num_vertices)

    def _packed(self, reserve: int) -> _Arena:
        arena = _lay_out(self._arena.rows.stop - self._arena.rows.start, reserve)
        _copy_rows(self._arena, arena)
        _sum_long_rows(arena)
        return arena


def _lay_out(length: np.ndarray, reserve: int) -> _Arena:
    """An arena with room for rows of these lengths, and with at least `reserve` entries free at its end."""
    room = length + (length >> 3) + np.minimum(length, 2)
    limit = np.cumsum(room, dtype=np.int64)
    used = int(limit[-1]) if len(limit) else 0
    # Counting the vertices in spreads the cost of packing over enough changes, however few edges there are.
    entries = allocate_entries(used + (used + len(length)) // 4 + reserve + 64)
    start = (limit - room).astype(INDEX)
    rows = Rows(start, start + length, *entries)
    return _Arena(rows, limit.astype(INDEX), np.zeros(len(length)), np.array([used], np.int64))


@inlined
def _copy_entries(source: Rows, first: int, end: int, target: Rows, to: int) -> None:
    for entry in range(first, end):
        target.neighbor[to + entry - first] = source.neighbor[entry]
        target.weight[to + entry - first] = source.weight[entry]


@kernel
def _copy_rows(old: _Arena, new: _Arena) -> None:
    for vertex in range(len(old.limit)):
        first, end = signed(old.rows.start[vertex]), signed(old.rows.stop[vertex])
        _copy_entries(old.rows, first, end, new.rows, signed(new.rows.start[vertex]))
        new.degree[vertex] = old.degree[vertex]


@kernel
def _sum_long_rows(arena: _Arena) -> None:
    rows = arena.rows
    for vertex in range(len(arena.limit)):
        if rows.stop[vertex] >= rows.start[vertex] + LONG_ROW:
            arena.degree[vertex] = sum_long_row(rows, vertex, signed(arena.limit[vertex]))


@kernel
def _look_up(rows: Rows, src: np.ndarray, dst: np.ndarray, found: np.ndarray) -> None:
    for pair in range(len(src)):
        if pair + 16 < len(src) and src[pair + 16] < len(rows.start):
            prefetch(rows.start, src[pair + 16])
            prefetch(rows.stop, src[pair + 16])
            prefetch(rows.neighbor, rows.start[src[pair + 8]])
            prefetch(rows.weight, rows.start[src[pair + 8]])
        if src[pair] < len(rows.start):
            first, end = signed(rows.start[src[pair]]), signed(rows.stop[src[pair]])
            entry = lower_bound(rows.neighbor, first, end, signed(dst[pair]))
            if entry < end and rows.neighbor[entry] == dst[pair]:
                found[pair] = rows.weight[entry]


@kernel
def _list_row_changes(src: np.ndarray, dst: np.ndarray, changes: np.ndarray) -> int:
    """Write `row << 32 | pair` for both ends. Pairs are sorted, so these sort by row, then by neighbour."""
    count = 0
    for pair in range(len(src)):
        changes[count] = signed(src[pair]) << 32 | pair
        changes[count + 1] = signed(dst[pair]) << 32 | pair
        count += 1 + (src[pair] != dst[pair])
    return count


@kernel
def _merge_rows(arena: _Arena, changes: _Changes, counter: np.ndarray) -> None:
    """Apply the changes. A row belongs to the thread that claimed its first one."""
    keys = changes.keys
    while True:
        low, end = claim_range(counter, len(keys))
        if low == end:
            return
        while 0 < low < end and keys[low] >> 32 == keys[low - 1] >> 32:
            low += 1
        while low < end:
            if low + 16 < len(keys):
                _prefetch_change(arena, keys[low + 16] >> 32, keys[low + 8] >> 32)
                prefetch(changes.weight, keys[low + 8] & _LOW_BITS)
                prefetch(changes.src, keys[low + 8] & _LOW_BITS)
                prefetch(changes.dst, keys[low + 8] & _LOW_BITS)
            high = low + 1
            while high < len(keys) and keys[high] >> 32 == keys[low] >> 32:
                high += 1
            _merge_row(arena, changes, low, high)
            low = high


@inlined
def _merge_row(arena: _Arena, changes: _Changes, low: int, high: int) -> None:
    rows, vertex, arriving = arena.rows, changes.keys[low] >> 32, 0
    if rows.stop[vertex] >= rows.start[vertex] + LONG_ROW and high - low <= MOST_SHIFTS:
        limit = signed(arena.limit[vertex])
        while low < high and change_long_row(rows, vertex, limit, *_new_entry(changes, low)):
            low += 1
        if low == high:
            arena.degree[vertex] = long_row_degree(rows.weight, limit)
            return
    # Forwards, reweigh or drop the entries that the batch names.
    kept = entry = signed(rows.start[vertex])
    end = signed(rows.stop[vertex])
    for change in range(low, high):
        other, new_weight = _new_entry(changes, change)
        place = lower_bound(rows.neighbor, entry, end, other)
        kept, entry = _close_gap(rows, kept, entry, place), place
        if entry == end or rows.neighbor[entry] != other:
            arriving += new_weight > 0.0
        elif new_weight > 0.0:
            rows.weight[entry] = new_weight
        else:
            entry += 1
    kept = _close_gap(rows, kept, entry, end)
    rows.stop[vertex] = kept
    needed = arriving + SUMMARY * (kept + arriving >= rows.start[vertex] + LONG_ROW)
    if kept + needed > arena.limit[vertex] and not _relocate(arena, vertex, arriving):
        arriving = 0  # they come once the arena has been packed

    # Backwards, merge in the new ones.
    first, entry = signed(rows.start[vertex]), signed(rows.stop[vertex])
    rows.stop[vertex] = entry + arriving
    while arriving:
        high -= 1
        other, new_weight = _new_entry(changes, high)
        while entry > first and rows.neighbor[entry - 1] > other:
            entry -= 1
            rows.neighbor[entry + arriving] = rows.neighbor[entry]
            rows.weight[entry + arriving] = rows.weight[entry]
        if new_weight > 0.0 and (entry == first or rows.neighbor[entry - 1] != other):
            arriving -= 1
            rows.neighbor[entry + arriving], rows.weight[entry + arriving] = other, new_weight

    if rows.stop[vertex] < first + LONG_ROW:
        arena.degree[vertex] = row_degree(rows, vertex)
    else:
        arena.degree[vertex] = sum_long_row(rows, vertex, signed(arena.limit[vertex]))


@inlined
def _close_gap(rows: Rows, kept: int, first: int, end: int) -> int:
    """Move the entries from `first` to `end` down to `kept`, and return where they then end."""
    if kept < first:
        _copy_entries(rows, first, end, rows, kept)
    return kept + end - first


@inlined
def _new_entry(changes: _Changes, position: int) -> tuple[int, float]:
    """The neighbour that a change names in its row, and the weight."""
    row, pair = changes.keys[position] >> 32, changes.keys[position] & _LOW_BITS
    return changes.src[pair] + changes.dst[pair] - row, changes.weight[pair]


@inlined
def _prefetch_change(arena: _Arena, far: int, near: int) -> None:
    prefetch(arena.rows.start, far)
    prefetch(arena.rows.stop, far)
    prefetch(arena.limit, far)
    prefetch(arena.degree, far)
    first = signed(arena.rows.start[near])
    for entry in range(first, min(signed(arena.rows.stop[near]), first + PREFETCHED_ENTRIES), 8):
        prefetch(arena.rows.neighbor, entry)
        prefetch(arena.rows.weight, entry)
    prefetch(arena.rows.neighbor, arena.rows.stop[near])
    prefetch(arena.rows.weight, arena.rows.stop[near])


@inlined
def _relocate(arena: _Arena, vertex: int, arriving: int) -> bool:
    """Move a row to the arena's end, with room to grow by half. Say whether it fitted."""
    rows = arena.rows
    first, end = signed(rows.start[vertex]), signed(rows.stop[vertex])
    room = (end - first + arriving) * 3 // 2 + 2
    to = atomic_add(arena.used, 0, room)
    limit = to + room
    if limit > len(rows.neighbor):
        return False
    _copy_entries(rows, first, end, rows, to)
    rows.start[vertex], rows.stop[vertex], arena.limit[vertex] = to, to + end - first, limit
    return True
