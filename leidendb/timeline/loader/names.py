"""Node ids as numbers.

Every name gets a *key* when this process first sees it. It gets its *vertex* when it first has an edge:
by version, then by name. So vertices follow from the log alone, whatever order it was read in.
"""

from __future__ import annotations

import threading

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from leidendb.kernels.intrinsics import prefetch, signed
from leidendb.kernels.jit import kernel
from leidendb.timeline.loader.growth import AHEAD, reserve, slot_count, spread
from leidendb.timeline.loader.log_rows import Words

Numbers = NDArray[np.int32]
_SHORT = 7  # a name of up to this many bytes is its own tag, so a lookup touches only its slot
_LOW_BITS = 2**32 - 1
_FEW = 256  # names that Python sorts in less time than a call to Arrow takes


@kernel
def _write_tags(text: NDArray[np.uint8], offsets: NDArray[np.int64], tags: NDArray[np.int64]) -> None:
    """Never 0. Positive for a short name; negative, and a hash, for a long one."""
    for row in range(len(tags)):
        start, end = offsets[row], offsets[row + 1]
        tag = 1
        if end - start <= _SHORT:
            for position in range(start, end):
                tag = tag << 8 | text[position]
        else:
            for position in range(start, end):
                tag = (tag ^ text[position]) * 1_099_511_628_211
            tag |= -(2**62) * 2
        tags[row] = tag


@kernel
def _place(slots: NDArray[np.int64], old_slots: NDArray[np.int64]) -> None:
    mask = len(slots) - 1
    for old in range(len(old_slots)):
        tag = old_slots[old, 0]
        if tag:
            slot = spread(tag) & mask
            while slots[slot, 0]:
                slot = (slot + 1) & mask
            slots[slot, 0] = tag
            slots[slot, 1] = old_slots[old, 1]


@kernel
def _intern(
    slots: NDArray[np.int64],
    known_text: NDArray[np.uint8],
    known_offsets: NDArray[np.int64],
    count: int,
    text: NDArray[np.uint8],
    offsets: NDArray[np.int64],
    tags: NDArray[np.int64],
    keys: Numbers,
) -> int:
    """Fills `keys`, adds the new names, and returns the new count. A slot is a tag and a key."""
    mask = len(slots) - 1
    for row in range(len(tags)):
        prefetch(slots, 2 * (spread(tags[min(row + AHEAD, len(tags) - 1)]) & mask))
        tag, start = tags[row], offsets[row]
        length = offsets[row + 1] - start
        slot = spread(tag) & mask
        while slots[slot, 0]:
            if slots[slot, 0] == tag:
                if tag > 0:
                    break
                known = known_offsets[slots[slot, 1]]
                if known_offsets[slots[slot, 1] + 1] - known == length:
                    same = 0
                    while same < length and known_text[known + same] == text[start + same]:
                        same += 1
                    if same == length:
                        break
            slot = (slot + 1) & mask
        if not slots[slot, 0]:
            slots[slot, 0], slots[slot, 1] = tag, count
            end = known_offsets[count]
            for position in range(length):
                known_text[end + position] = text[start + position]
            count += 1
            known_offsets[count] = end + length
        keys[row] = slots[slot, 1]
    return count


@kernel
def _list_unnumbered(pairs: Words, vertex_of: Numbers, new: Numbers) -> int:
    """Each once."""
    count = 0
    for row in range(len(pairs)):
        ahead = pairs[min(row + AHEAD, len(pairs) - 1)]
        prefetch(vertex_of, ahead >> 32)
        prefetch(vertex_of, ahead & _LOW_BITS)
        for key in (pairs[row] >> 32, pairs[row] & _LOW_BITS):
            if vertex_of[key] == -1:
                vertex_of[key], new[count] = -2, key
                count += 1
    for key in new[:count]:
        vertex_of[key] = -1
    return count


@kernel
def _renumber(pairs: Words, vertex_of: Numbers) -> None:
    for row in range(len(pairs)):
        one, other = signed(vertex_of[pairs[row] >> 32]), signed(vertex_of[pairs[row] & _LOW_BITS])
        pairs[row] = min(one, other) << 32 | max(one, other)


class Names:
    """While one thread adds names, another may ask for those of the vertices that it knows."""

    def __init__(self) -> None:
        self._growing = threading.Lock()
        self.num_vertices = 0
        self.num_keys = 0
        self._slots = np.zeros((slot_count(0), 2), np.int64)
        self._text = np.empty(0, np.uint8)
        self._offsets = np.zeros(1, np.int64)
        self._vertex_of = np.empty(0, np.int32)  # by key; -1 until it has an edge
        self._key_of = np.empty(0, np.int32)  # by vertex

    def keys(self, names: pa.ChunkedArray) -> Numbers:
        """A null, as in a clear, counts as the empty name."""
        keys = np.empty(len(names), np.int32)
        done = 0
        for batch in pa.table({"name": names}).to_batches(max_chunksize=65_536):
            if len(batch):
                with self._growing:
                    self._add(batch["name"].cast(pa.large_string()), keys[done : done + len(batch)])
                done += len(batch)
        return keys

    def as_vertices(self, pairs: Words) -> Words:
        """Pairs of keys as pairs of vertices. Keys that have no vertex yet get one, by name."""
        pairs, new = pairs.copy(), np.empty(min(2 * len(pairs), self.num_keys), np.int32)
        if count := _list_unnumbered(pairs, self._vertex_of, new):
            self.number(self._by_name(new[:count]))
        _renumber(pairs, self._vertex_of)
        return pairs

    def have_vertices(self, keys: Numbers) -> NDArray[np.bool_]:
        return self._vertex_of[keys] >= 0

    def of(self, vertices: NDArray[np.integer]) -> pa.Array:
        with self._growing:
            return self._all().take(self._key_of[vertices])

    def truncate(self, num_vertices: int) -> None:
        """Takes back the newest vertices."""
        self._vertex_of[self._key_of[num_vertices : self.num_vertices]] = -1
        self.num_vertices = num_vertices

    def state(self, num_vertices: int | None = None) -> dict[str, np.ndarray]:
        """Of the first so many vertices, or of all."""
        return _spelled(self.of(np.arange(self.num_vertices if num_vertices is None else num_vertices)))

    def spell(self, keys: NDArray[np.integer]) -> dict[str, np.ndarray]:
        """As `state`, for names that need have no vertex."""
        return _spelled(self._all().take(keys))

    def keys_of_spelled(self, state: dict[str, np.ndarray]) -> Numbers:
        offsets = np.r_[0, np.cumsum(state["lengths"], dtype=np.int64)]
        return self.keys(pa.chunked_array([_strings(state["text"], offsets)]))

    @classmethod
    def restore(cls, state: dict[str, np.ndarray]) -> Names:
        """In the result, each restored name's key equals its vertex."""
        names = cls()
        names._slots = np.zeros((slot_count(len(state["lengths"]) + 1), 2), np.int64)
        names.number(names.keys_of_spelled(state))
        return names

    def _add(self, names: pa.Array, keys: Numbers) -> None:
        text, offsets = _buffers(names)
        before, most = self.num_keys, self.num_keys + len(names)
        if slot_count(most) > len(self._slots):
            old, self._slots = self._slots, np.zeros((slot_count(most), 2), np.int64)
            _place(self._slots, old)
        used = int(self._offsets[before])
        self._text = reserve(self._text, used, used + int(offsets[-1] - offsets[0]))
        self._offsets = reserve(self._offsets, before + 1, most + 1)
        _write_tags(text, offsets, tags := np.empty(len(names), np.int64))
        self.num_keys = _intern(self._slots, self._text, self._offsets, before, text, offsets, tags, keys)
        self._vertex_of = reserve(self._vertex_of, before, self.num_keys)
        self._vertex_of[before : self.num_keys] = -1

    def number(self, keys: Numbers) -> None:
        """Gives these keys the next vertices, in order."""
        start, end = self.num_vertices, self.num_vertices + len(keys)
        self._key_of = reserve(self._key_of, start, end)
        self._key_of[start:end] = keys
        self._vertex_of.put(keys, np.arange(start, end, dtype=np.int32))
        self.num_vertices = end

    def _by_name(self, keys: Numbers) -> Numbers:
        if len(keys) <= _FEW:
            text, starts, ends = self._text.data, self._offsets.take(keys), self._offsets.take(keys + 1)
            names = [
                text[start:end].tobytes() for start, end in zip(starts.tolist(), ends.tolist(), strict=True)
            ]
            return keys.take(sorted(range(len(keys)), key=names.__getitem__))
        return keys[pc.sort_indices(self._all().take(keys)).to_numpy()]

    def _all(self) -> pa.Array:
        return _strings(self._text, self._offsets[: self.num_keys + 1])


def _spelled(names: pa.Array) -> dict[str, np.ndarray]:
    text, offsets = _buffers(names)
    return {"text": text[: offsets[-1]], "lengths": np.diff(offsets).astype(np.int32)}


def _strings(text: NDArray[np.uint8], offsets: NDArray[np.int64]) -> pa.Array:
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(text)]
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)


def _buffers(names: pa.Array) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """Read-only views, so that each kernel is compiled for one signature."""
    _, offsets, text = names.buffers()
    views = (
        np.frombuffer(text or b"", np.uint8),
        np.frombuffer(offsets, np.int64)[names.offset : names.offset + len(names) + 1],
    )
    for view in views:
        view.flags.writeable = False
    return views
