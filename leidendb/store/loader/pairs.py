"""The weight of every present pair, kept exactly as rows enter and leave the window.

A weight is a 186-bit fixed-point sum in three limbs. Integer sums do not depend on their order and cancel
to nothing, so a pair's weight is the same whether it was carried for years or just read from the log.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leidendb.engine.jit import kernel
from leidendb.ingest.source import ADD, CLEAR, REMOVE
from leidendb.store.loader.growth import reserve, slot_count, spread

Words = NDArray[np.int64]
Slots = NDArray[np.int32]  # an entry's position plus 1; 0 is free

# An entry's columns. The pair's adds from SINCE on are in its sum; earlier ones were cancelled.
PAIR, HIGH, MIDDLE, LOW, SINCE = range(5)
# A journal row is an entry as it was, then its position and the time of its newest remove in this step.
POSITION, REMOVED_AT = 5, 6
_HIGH_UNIT, _MIDDLE_UNIT, _LOW_UNIT = 2.0**40, 2.0**-22, 2.0**-84
_LIMB_BITS = 62
_LIMB = 2**_LIMB_BITS - 1
_NEVER, _ALWAYS = 2**63 - 1, 1 - 2**63


class Rows(NamedTuple):
    ts: Words
    pair: Words  # the lower key << 32 | the higher key
    weight: NDArray[np.float64]
    residue: NDArray[np.float64]
    op: NDArray[np.int8]

    def part(self, start: int, end: int) -> Rows:
        return Rows._make(column[start:end] for column in self)


@kernel
def _find(slots: Slots, entries: Words, pair: int) -> int:
    """The pair's slot, or the free one where it belongs."""
    mask = len(slots) - 1
    slot = spread(pair) & mask
    while slots[slot] and entries[slots[slot] - 1, PAIR] != pair:
        slot = (slot + 1) & mask
    return slot


@kernel
def _index(slots: Slots, entries: Words, count: int) -> None:
    mask = len(slots) - 1
    for position in range(count):
        slot = spread(entries[position, PAIR]) & mask
        while slots[slot]:
            slot = (slot + 1) & mask
        slots[slot] = position + 1


@kernel
def _delete(slots: Slots, entries: Words, count: int, pair: int) -> None:
    """Closes the gap in the pair's probe run, and fills its entry with the last one."""
    mask = len(slots) - 1
    hole = _find(slots, entries, pair)
    position = slots[hole] - 1
    slot = (hole + 1) & mask
    while slots[slot]:
        home = spread(entries[slots[slot] - 1, PAIR]) & mask
        if (slot - home) & mask >= (slot - hole) & mask:
            slots[hole] = slots[slot]
            hole = slot
        slot = (slot + 1) & mask
    slots[hole] = 0
    if position != count - 1:
        slots[_find(slots, entries, entries[count - 1, PAIR])] = position + 1
        for column in range(5):
            entries[position, column] = entries[count - 1, column]


@kernel
def _accumulate(entries: Words, position: int, weight: float) -> None:
    sign = 1 if weight > 0 else -1
    rest = abs(weight)
    high = int(rest / _HIGH_UNIT)
    rest -= high * _HIGH_UNIT
    middle = int(rest / _MIDDLE_UNIT)
    rest -= middle * _MIDDLE_UNIT
    low = entries[position, LOW] + sign * int(rest / _LOW_UNIT)
    middle = entries[position, MIDDLE] + sign * middle + (low >> _LIMB_BITS)
    entries[position, HIGH] += sign * high + (middle >> _LIMB_BITS)
    entries[position, MIDDLE], entries[position, LOW] = middle & _LIMB, low & _LIMB


@kernel
def _cancel(entries: Words, position: int) -> None:
    entries[position, HIGH] = entries[position, MIDDLE] = entries[position, LOW] = 0
    entries[position, SINCE] = _NEVER


@kernel
def _note(entries: Words, marks: Slots, journal: Words, noted: int, position: int) -> int:
    """Journals an entry before its first change in a step. `marks` holds its journal row plus 1."""
    if marks[position]:
        return noted
    for column in range(5):
        journal[noted, column] = entries[position, column]
    journal[noted, POSITION], journal[noted, REMOVED_AT] = position, _ALWAYS
    marks[position] = noted + 1
    return noted + 1


@kernel
def _apply(
    slots: Slots, entries: Words, marks: Slots, count: int, journal: Words, entering: Rows, leaving: Rows
) -> tuple[int, int]:
    """One step, whatever the order of its rows. Returns the numbers of entries and of journal rows."""
    noted = count - count  # a literal 0 would compile `_note` twice
    cleared_at = _ALWAYS
    for row in range(len(entering.ts)):
        if entering.op[row] == CLEAR:
            cleared_at = max(cleared_at, entering.ts[row])
    for position in range(count if cleared_at != _ALWAYS else 0):
        noted = _note(entries, marks, journal, noted, position)
        _cancel(entries, position)

    for row in range(len(leaving.ts)):
        if leaving.op[row] == ADD:
            position = slots[_find(slots, entries, leaving.pair[row])] - 1
            if position >= 0 and leaving.ts[row] >= entries[position, SINCE]:
                noted = _note(entries, marks, journal, noted, position)
                _accumulate(entries, position, -leaving.weight[row])
                _accumulate(entries, position, -leaving.residue[row])

    for op in (REMOVE, ADD):
        for row in range(len(entering.ts)):
            ts = entering.ts[row]
            if entering.op[row] != op or ts < cleared_at:
                continue
            slot = _find(slots, entries, entering.pair[row])
            if not slots[slot]:
                entries[count, PAIR], marks[count] = entering.pair[row], 0
                _cancel(entries, count)
                count += 1
                slots[slot] = count
            position = slots[slot] - 1
            noted = _note(entries, marks, journal, noted, position)
            removed_at = journal[marks[position] - 1, REMOVED_AT]
            if op == REMOVE:
                _cancel(entries, position)
                journal[marks[position] - 1, REMOVED_AT] = max(removed_at, ts)
            elif ts >= removed_at:
                _accumulate(entries, position, entering.weight[row])
                _accumulate(entries, position, entering.residue[row])
                entries[position, SINCE] = min(entries[position, SINCE], ts)
    return count, noted


@kernel
def _weight(entries: Words, position: int, once: bool) -> float:
    fraction = entries[position, MIDDLE] * _MIDDLE_UNIT + entries[position, LOW] * _LOW_UNIT
    weight = entries[position, HIGH] * _HIGH_UNIT + fraction
    return 1.0 if once and weight > 0 else weight


@kernel
def _weights(entries: Words, once: bool) -> NDArray[np.float64]:
    weights = np.empty(len(entries))
    for position in range(len(entries)):
        weights[position] = _weight(entries, position, once)
    return weights


@kernel
def _settle(
    slots: Slots, entries: Words, marks: Slots, count: int, journal: Words, once: bool
) -> tuple[int, NDArray[np.float64]]:
    """Drops the pairs that are gone. Returns the number of entries, and each journalled pair's weight."""
    weights = np.empty(len(journal))
    for row in range(len(journal)):
        marks[journal[row, POSITION]] = 0
        weights[row] = _weight(entries, journal[row, POSITION], once)
    for row in range(len(journal)):
        if weights[row] == 0:
            _delete(slots, entries, count, journal[row, PAIR])
            count -= 1
    return count, weights


@kernel
def _undo(slots: Slots, entries: Words, marks: Slots, count: int, journal: Words) -> int:
    for row in range(len(journal)):
        slot = _find(slots, entries, journal[row, PAIR])
        if journal[row, HIGH] | journal[row, MIDDLE] | journal[row, LOW]:
            if not slots[slot]:
                marks[count] = 0
                count += 1
                slots[slot] = count
            for column in range(5):
                entries[slots[slot] - 1, column] = journal[row, column]
        elif slots[slot]:
            _delete(slots, entries, count, journal[row, PAIR])
            count -= 1
    return count


class Pairs:
    def __init__(self, once: bool, columns: tuple[Words, ...] = ()) -> None:
        """`columns` restores what `entries` held."""
        self._once = once
        self._count = len(columns[0]) if columns else 0
        self._entries = np.empty((2 * self._count, 5), np.int64)
        if columns:
            np.stack(columns, axis=1, out=self._entries[: self._count])
        self._marks = np.zeros(len(self._entries), np.int32)
        self._slots = np.zeros(0, np.int32)

    @property
    def entries(self) -> Words:
        return self._entries[: self._count]

    def weights(self) -> NDArray[np.float64]:
        return _weights(self.entries, self._once)

    def apply(self, entering: Rows, leaving: Rows) -> tuple[Words, NDArray[np.float64], Words]:
        """Returns the pairs whose weight changed, their new weights, and a journal for `undo`."""
        most = self._count + len(entering.ts)
        self._entries = reserve(self._entries, self._count, most)
        self._marks = reserve(self._marks, self._count, most)
        if slot_count(most) > len(self._slots):
            self._slots = np.zeros(slot_count(most), np.int32)
            _index(self._slots, self._entries, self._count)
        cleared = self._count if (entering.op == CLEAR).any() else 0
        journal = np.empty((cleared + len(entering.ts) + len(leaving.ts), 7), np.int64)

        table = self._slots, self._entries, self._marks
        count, noted = _apply(*table, self._count, journal, entering, leaving)
        journal = journal[:noted]
        self._count, weights = _settle(*table, count, journal, self._once)
        changed = weights != _weights(journal, self._once)
        return journal[changed, PAIR], weights[changed], journal

    def undo(self, journal: Words) -> None:
        self._count = _undo(self._slots, self._entries, self._marks, self._count, journal)
