"""Changes one edge in a hub's row without reading the row.

The last slots of a long row's room sum the row up. They hold its weight as digits of 32 bits, each added up on its
own and without carries. Those sums are exact, so the degree does not depend on the order of changes. To make or close
a gap, the shorter side of the row is shifted; in an unweighted graph only the neighbours need to be.
"""

from __future__ import annotations

import numpy as np

from leidendb.kernels.intrinsics import bits_of, copy_within, real_from_bits, signed
from leidendb.kernels.jit import inlined, subroutine
from leidendb.kernels.threads import lower_bound

from ..tuning import LONG_ROW
from .rows import Rows

_DIGITS = 66  # reach from the smallest float to the largest
SUMMARY = _DIGITS + 1  # slots

# Counted from the first slot. Among the neighbours: where the room begins, and how many weights are not the usual one.
_FLOOR, _UNUSUAL = 0, 1
_USUAL = _DIGITS  # among the weights, after the digits
_DIGIT_MASK = 2**32 - 1


@subroutine
def sum_long_row(rows: Rows, vertex: int, limit: int) -> float:
    """Fill the slots of a row whose room ends at `limit`, and return its degree."""
    summary = limit - SUMMARY
    rows.neighbor[summary + _FLOOR], rows.neighbor[summary + _UNUSUAL] = rows.start[vertex], 0
    rows.weight[summary + _USUAL] = rows.weight[rows.start[vertex]]
    for digit in range(summary, summary + _DIGITS):
        rows.weight[digit] = 0.0
    for entry in range(rows.start[vertex], rows.stop[vertex]):
        _count(rows, summary, rows.weight[entry], 1, rows.neighbor[entry] == vertex)
    return long_row_degree(rows.weight, limit)


@inlined
def long_row_degree(slots: np.ndarray, limit: int) -> float:
    degree, unit = 0.0, 5e-324
    for digit in range(limit - SUMMARY, limit - SUMMARY + _DIGITS):
        degree += bits_of(slots[digit]) * unit
        unit *= 2.0**32
    return degree


@subroutine
def change_long_row(rows: Rows, vertex: int, limit: int, neighbor: int, weight: float) -> bool:
    """Give one entry its new weight. False, with nothing done, if the row would outgrow its room or get short."""
    first, end, summary = signed(rows.start[vertex]), signed(rows.stop[vertex]), limit - SUMMARY
    entry = lower_bound(rows.neighbor, first, end, neighbor)
    previous = rows.weight[entry] if entry < end and rows.neighbor[entry] == neighbor else 0.0
    growth, floor = signed(weight > 0.0) - signed(previous > 0.0), signed(rows.neighbor[summary + _FLOOR])
    length = end - first + growth
    if not LONG_ROW <= length <= summary - floor:
        return False
    if growth:
        before, after = entry - first, end - entry - (growth < 0)
        start = first - growth if before < after else first
        if start < floor or start + length > summary:
            start = floor + ((summary - floor - length) >> 1)  # the slack is shared out anew
        _shift(rows.neighbor, first, end, start, start + length, before, after)
        if rows.neighbor[summary + _UNUSUAL]:
            _shift(rows.weight, first, end, start, start + length, before, after)
        else:
            for position in range(start, first):
                rows.weight[position] = rows.weight[summary + _USUAL]
            for position in range(end, start + length):
                rows.weight[position] = rows.weight[summary + _USUAL]
        rows.start[vertex], rows.stop[vertex], entry = start, start + length, start + before
    if previous > 0.0:
        _count(rows, summary, previous, -1, neighbor == vertex)
    if weight > 0.0:
        rows.neighbor[entry], rows.weight[entry] = neighbor, weight
        _count(rows, summary, weight, 1, neighbor == vertex)
    return True


@inlined
def _shift(
    column: np.ndarray, first: int, end: int, new_first: int, new_end: int, head: int, tail: int
) -> None:
    """Move a row's first `head` and last `tail` entries to its new ends, each to where the other no longer is."""
    if new_first < first:
        copy_within(column, new_first, first, head)
    if new_end != end:
        copy_within(column, new_end - tail, end - tail, tail)
    if new_first > first:
        copy_within(column, new_first, first, head)


@inlined
def _count(rows: Rows, summary: int, weight: float, sign: int, is_loop: bool) -> None:
    slots, bits = rows.weight, bits_of(weight)
    rows.neighbor[summary + _UNUSUAL] += sign * (weight != slots[summary + _USUAL])
    exponent = (bits >> 52) - (bits >> 52 > 0)  # of the lowest bit, counted from the smallest float
    mantissa, digit, offset = bits - (exponent << 52), summary + (exponent >> 5), exponent & 31
    part, rest = (mantissa << offset) & _DIGIT_MASK, mantissa >> (32 - offset)
    for position in range(digit, digit + 3):
        slots[position] = real_from_bits(bits_of(slots[position]) + sign * (1 + is_loop) * part)
        part, rest = rest & _DIGIT_MASK, rest >> 32
