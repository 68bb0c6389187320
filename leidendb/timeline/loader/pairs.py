"""The weight of every present pair, kept exactly as rows enter and leave the window.

A weight is a 186-bit fixed-point sum in three limbs. Integer sums do not depend on their order and cancel
to nothing, so a pair's weight is the same whether it was carried for years or just read from the log.
Counts fit in the middle limb, so entries get the other two only once some weight needs them.
"""

from __future__ import annotations

import math

import numpy as np

from leidendb.kernels.jit import inlined, kernel
from leidendb.store.row_ops import ADD, CLEAR, REMOVE
from leidendb.timeline.loader.growth import AHEAD, reserve, slot_count
from leidendb.timeline.loader.log_rows import Reals, Rows, Words
from leidendb.timeline.loader.pair_table import (
    PAIR,
    Slots,
    delete,
    expect,
    expect_entry,
    expect_position,
    expect_run,
    find,
    index,
    point,
    position_in,
)

# An entry's other columns. SINCE is twice a time: the pair's adds from then on are in its sum, and earlier
# ones were cancelled. It is odd while a step has the entry in its journal.
SINCE, MIDDLE, HIGH, LOW = range(1, 5)
_NARROW, _WIDE = 3, 5
_LIMBS = {"middle": MIDDLE, "high": HIGH, "low": LOW}
_HIGH_UNIT, _MIDDLE_UNIT, _LOW_UNIT = 2.0**40, 2.0**-22, 2.0**-84
_LIMB_BITS = 62
_LIMB = 2**_LIMB_BITS - 1
_NEVER = 2**63 - 1


@inlined
def _accumulate(entries: Words, position: int, weight: float) -> None:
    if entries.shape[1] == _NARROW:
        entries[position, MIDDLE] += int(weight / _MIDDLE_UNIT)
    elif weight != 0:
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


@inlined
def _weight(entries: Words, position: int, once: bool) -> float:
    weight = entries[position, MIDDLE] * _MIDDLE_UNIT
    if entries.shape[1] == _WIDE:
        weight = entries[position, HIGH] * _HIGH_UNIT + (weight + entries[position, LOW] * _LOW_UNIT)
    return 1.0 if once and weight > 0 else weight


@kernel
def _load_on_middle_limb(rows: Rows) -> float:
    """The most that these rows can add to a sum; infinite if one is too fine for that limb."""
    total = 0.0
    for row in range(len(rows.ts)):
        units = rows.weight[row] / _MIDDLE_UNIT
        total += rows.weight[row] if units == np.floor(units) and rows.residue[row] == 0 else math.inf
    return total


@inlined
def _cancel(entries: Words, position: int) -> None:
    entries[position, SINCE] = _NEVER
    for limb in range(MIDDLE, entries.shape[1]):
        entries[position, limb] = 0


@inlined
def _note(entries: Words, journal: Words, positions: Words, noted: int, position: int) -> int:
    """Journals an entry before its first change in a step."""
    if entries[position, SINCE] & 1:
        return noted
    for column in range(entries.shape[1]):
        journal[noted, column] = entries[position, column]
    positions[noted] = position
    entries[position, SINCE] |= 1
    return noted + 1


@inlined
def _look_ahead(slots: Slots, entries: Words, pairs: Words, row: int) -> None:
    expect(slots, pairs[min(row + 2 * AHEAD, len(pairs) - 1)])
    expect_entry(slots, entries, pairs[min(row + AHEAD, len(pairs) - 1)])


@kernel
def _apply(
    slots: Slots,
    entries: Words,
    count: int,
    journal: Words,
    positions: Words,
    entering: Rows,
    leaving: Rows,
    last_clear: int,
) -> tuple[int, int]:
    """One step, whose entering rows are in order. Returns the numbers of entries and of journal rows."""
    noted = 0
    for position in range(count if last_clear >= 0 else 0):
        noted = _note(entries, journal, positions, noted, position)
        _cancel(entries, position)

    for row in range(len(leaving.ts) if last_clear < 0 else 0):
        if leaving.op[row] == ADD:
            _look_ahead(slots, entries, leaving.pair, row)
            position = position_in(slots, find(slots, entries, leaving.pair[row]))
            if position >= 0 and 2 * leaving.ts[row] + 1 >= entries[position, SINCE]:
                noted = _note(entries, journal, positions, noted, position)
                _accumulate(entries, position, -leaving.weight[row])
                _accumulate(entries, position, -leaving.residue[row])

    for row in range(last_clear + 1, len(entering.ts)):
        _look_ahead(slots, entries, entering.pair, row)
        slot = find(slots, entries, entering.pair[row])
        if not slots[slot]:
            _cancel(entries, count)
            entries[count, PAIR], entries[count, SINCE] = entering.pair[row], _NEVER - 1
            point(slots, slot, entering.pair[row], count)
            count += 1
        position = position_in(slots, slot)
        noted = _note(entries, journal, positions, noted, position)
        if entering.op[row] == REMOVE:
            _cancel(entries, position)
        else:
            _accumulate(entries, position, entering.weight[row])
            _accumulate(entries, position, entering.residue[row])
            entries[position, SINCE] = min(entries[position, SINCE], 2 * entering.ts[row] + 1)
    return count, noted


@kernel
def _read_weights(entries: Words, once: bool, weights: Reals) -> None:
    for position in range(len(entries)):
        weights[position] = _weight(entries, position, once)


@kernel
def _list_changed(
    slots: Slots,
    entries: Words,
    count: int,
    journal: Words,
    positions: Words,
    once: bool,
    pairs: Words,
    weights: Reals,
) -> tuple[int, int]:
    """Lists the pairs whose weight changed, and drops those that are gone. Returns both new counts."""
    changed = gone = 0
    for row in range(len(journal)):
        expect_position(entries, positions[min(row + AHEAD, len(journal) - 1)])
        entries[positions[row], SINCE] -= 1
        weight = _weight(entries, positions[row], once)
        pairs[changed], weights[changed] = journal[row, PAIR], weight
        changed += weight != _weight(journal, row, once)
        positions[gone] = journal[row, PAIR]  # the positions up to here have served
        gone += weight == 0
    for row in range(gone):
        expect(slots, positions[min(row + 2 * AHEAD, gone - 1)])
        expect_run(slots, entries, positions[min(row + AHEAD, gone - 1)])
        delete(slots, entries, count, positions[row])
        count -= 1
    return count, changed


@kernel
def _undo(slots: Slots, entries: Words, count: int, journal: Words, once: bool) -> int:
    for row in range(len(journal)):
        expect(slots, journal[min(row + 2 * AHEAD, len(journal) - 1), PAIR])
        expect_entry(slots, entries, journal[min(row + AHEAD, len(journal) - 1), PAIR])
        slot = find(slots, entries, journal[row, PAIR])
        if _weight(journal, row, once):
            if not slots[slot]:
                point(slots, slot, journal[row, PAIR], count)
                count += 1
            for column in range(entries.shape[1]):
                entries[position_in(slots, slot), column] = journal[row, column]
        elif slots[slot]:
            delete(slots, entries, count, journal[row, PAIR])
            count -= 1
    return count


class Pairs:
    def __init__(self, once: bool) -> None:
        self._once = once
        self._count = 0
        self._entries = np.empty((0, _NARROW), np.int64)
        self._slots = np.zeros(0, np.uint32)
        self._load = 0.0  # no pair's sum is larger

    def __len__(self) -> int:
        return self._count

    def pairs(self) -> Words:
        return self._entries[: self._count, PAIR]

    def weights(self) -> Reals:
        weights = np.empty(self._count)
        _read_weights(self._entries[: self._count], self._once, weights)
        return weights

    def sums(self, with_since: bool) -> dict[str, Words]:
        """All that `restore` needs beside the pairs. Only a row that leaves reads `since`."""
        entries = self._entries[: self._count]
        limbs = {name: entries[:, limb] for name, limb in _LIMBS.items() if limb < entries.shape[1]}
        return {**limbs, "since": entries[:, SINCE] >> 1} if with_since else limbs

    def restore(self, pairs: Words, sums: dict[str, Words]) -> None:
        """For one that is still empty."""
        limbs = {limb: sums[name] for name, limb in _LIMBS.items() if name in sums and sums[name].any()}
        self._count, self._load = len(pairs), sums["middle"].max(initial=0) * _MIDDLE_UNIT
        self._entries = np.zeros((2 * len(pairs), _WIDE if limbs.keys() - {MIDDLE} else _NARROW), np.int64)
        for column, values in {PAIR: pairs, SINCE: 2 * sums.get("since", 0), **limbs}.items():
            self._entries[: len(pairs), column] = values

    def apply(self, entering: Rows, leaving: Rows) -> tuple[Words, Reals, Words]:
        """Returns the pairs whose weight changed, their new weights, and a journal for `undo`."""
        self._make_room(entering, leaving)
        clears = (entering.op == CLEAR).nonzero()[0]
        last_clear = int(clears[-1]) if len(clears) else -1
        most = len(entering.ts) + (self._count if len(clears) else len(leaving.ts))
        journal, positions = np.empty((most, self._entries.shape[1]), np.int64), np.empty(most, np.int64)

        table = self._slots, self._entries
        count, noted = _apply(*table, self._count, journal, positions, entering, leaving, last_clear)
        journal, pairs, weights = journal[:noted], np.empty(noted, np.int64), np.empty(noted)
        self._count, changed = _list_changed(*table, count, journal, positions, self._once, pairs, weights)
        return pairs[:changed], weights[:changed], journal

    def undo(self, journal: Words) -> None:
        self._count = _undo(self._slots, self._entries, self._count, journal, self._once)

    def _make_room(self, entering: Rows, leaving: Rows) -> None:
        most = self._count + len(entering.ts)
        if self._entries.shape[1] == _NARROW:
            self._load += _load_on_middle_limb(entering) + _load_on_middle_limb(leaving)
            if self._load >= _HIGH_UNIT / 2:  # half, to allow for rounding in the load
                narrow, self._entries = self._entries[: self._count], np.zeros((2 * most, _WIDE), np.int64)
                self._entries[: self._count, :_NARROW] = narrow
        self._entries = reserve(self._entries, self._count, most)
        if slot_count(most) > len(self._slots):
            self._slots = np.zeros(slot_count(most), np.uint32)
            index(self._slots, self._entries, self._count)
