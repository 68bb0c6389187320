"""A hash table of pairs: densely packed entries, found through slots with linear probing.

A slot has 32 bits. The low ones, as many as it takes to number the slots, hold its entry's position plus 1.
The rest are those of its pair's hash, so a probe seldom reads another entry.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from leidendb.kernels.intrinsics import prefetch
from leidendb.kernels.jit import inlined, kernel
from leidendb.timeline.loader.growth import AHEAD, spread
from leidendb.timeline.loader.log_rows import Words

Slots = NDArray[np.uint32]
PAIR = 0  # an entry's first column


@inlined
def _hash(pair: int) -> int:
    return spread(pair) & (2**32 - 1)


@inlined
def position_in(slots: Slots, slot: int) -> int:
    """-1 for a free slot."""
    return (slots[slot] & (len(slots) - 1)) - 1


@inlined
def point(slots: Slots, slot: int, pair: int, position: int) -> None:
    slots[slot] = _hash(pair) & -len(slots) | position + 1


@inlined
def _candidate(slots: Slots, slot: int, hashed: int) -> int:
    """The first slot from this one on that is free or has these bits of the hash."""
    slot &= len(slots) - 1
    while slots[slot] and slots[slot] ^ hashed >= len(slots):
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@inlined
def find(slots: Slots, entries: Words, pair: int) -> int:
    """The pair's slot, or the free one where it belongs."""
    hashed = _hash(pair)
    slot = _candidate(slots, hashed, hashed)
    while slots[slot] and entries[position_in(slots, slot), PAIR] != pair:
        slot = _candidate(slots, slot + 1, hashed)
    return slot


@inlined
def expect(slots: Slots, pair: int) -> None:
    prefetch(slots, _hash(pair) & (len(slots) - 1))


@inlined
def expect_entry(slots: Slots, entries: Words, pair: int) -> None:
    """Starts loading the pair's entry. Call `expect` well before."""
    expect_position(entries, position_in(slots, _candidate(slots, _hash(pair), _hash(pair))))


@inlined
def expect_run(slots: Slots, entries: Words, pair: int) -> None:
    """Starts loading the entries that `delete` will read. Call `expect` well before."""
    slot = _candidate(slots, _hash(pair), _hash(pair))
    while slots[slot]:
        prefetch(entries, position_in(slots, slot) * entries.shape[1])
        slot = (slot + 1) & (len(slots) - 1)


@inlined
def expect_position(entries: Words, position: int) -> None:
    """Both ends, since an entry may lie across two cache lines."""
    prefetch(entries, position * entries.shape[1])
    prefetch(entries, (position + 1) * entries.shape[1] - 1)


@kernel
def index(slots: Slots, entries: Words, count: int) -> None:
    for position in range(count):
        expect(slots, entries[min(position + AHEAD, count - 1), PAIR])
        pair = entries[position, PAIR]
        point(slots, find(slots, entries, pair), pair, position)


@inlined
def delete(slots: Slots, entries: Words, count: int, pair: int) -> None:
    """Closes the gap in the pair's probe run, and fills its entry with the last one."""
    mask = len(slots) - 1
    hole = find(slots, entries, pair)
    position = position_in(slots, hole)
    slot = (hole + 1) & mask
    while slots[slot]:
        if (slot - _hash(entries[position_in(slots, slot), PAIR])) & mask >= (slot - hole) & mask:
            slots[hole] = slots[slot]
            hole = slot
        slot = (slot + 1) & mask
    slots[hole] = 0
    expect(slots, entries[max(count - AHEAD, 0), PAIR])
    if position != count - 1:
        last = entries[count - 1, PAIR]
        point(slots, find(slots, entries, last), last, position)
        for column in range(entries.shape[1]):
            entries[position, column] = entries[count - 1, column]
