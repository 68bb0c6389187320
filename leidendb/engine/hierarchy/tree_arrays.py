"""The tree of communities as arrays, and the two changes that keep its totals: of an edge, and of one member.

A community has a *slot*, which is tied to one level and one parent; slot 0 is none. A fingerprint is a sum, modulo
2**64, of one hash for each member and each inner edge, so a change adds and subtracts its own terms. Users keep
fingerprints, and sql/levels.sql computes them too: the function must never change.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from leidendb.kernels.intrinsics import signed
from leidendb.kernels.jit import inlined, kernel, subroutine
from leidendb.kernels.shuffling import scramble

from ..graph.rows import Rows

RECORD = np.dtype(
    [
        ("level", np.int32),
        ("parent", np.int32),
        ("size", np.int32),
        ("parts", np.int32),  # its children that have members
        ("member", np.int32),  # any one; the others are found by walking its edges
        ("noted", np.int32),
        ("inner", np.float64),
        ("volume", np.float64),  # of its members' edges inside its parent
        ("churn", np.float64),  # inner weight that came or went since Leiden last ran in it
        ("fingerprint", np.uint64),
    ]
)
TOUCHED, NOTED = 0, 1


class TreeArrays(NamedTuple):
    path: np.ndarray  # by vertex and level: its slot. The last column is all zeros.
    name_hash: np.ndarray  # by vertex
    records: np.ndarray  # by slot
    # By vertex: 0 if this update has not touched it; else 1 + the levels at which it lost an inner edge.
    damage: np.ndarray
    touched: np.ndarray  # vertices
    noted: np.ndarray  # slots
    counts: np.ndarray  # of those two


@inlined
def note(arrays: TreeArrays, slot: int) -> None:
    if not arrays.records[slot].noted:
        arrays.records[slot].noted = 1
        arrays.noted[arrays.counts[NOTED]] = slot
        arrays.counts[NOTED] += 1


@inlined
def touch(arrays: TreeArrays, vertex: int, damaged_levels: int) -> None:
    if not arrays.damage[vertex]:
        arrays.touched[arrays.counts[TOUCHED]] = vertex
        arrays.counts[TOUCHED] += 1
    arrays.damage[vertex] = max(arrays.damage[vertex], 1 + damaged_levels)


@inlined
def _edge_hash(arrays: TreeArrays, one: int, other: int, weight: float) -> np.uint64:
    return scramble(arrays.name_hash[one] + arrays.name_hash[other] + np.float64(weight).view(np.uint64))


@kernel
def record_edges(
    arrays: TreeArrays, src: np.ndarray, dst: np.ndarray, weight: np.ndarray, previous: np.ndarray
) -> None:
    """Enter the new weights of these pairs, while their ends are where they were."""
    path, records = arrays.path, arrays.records
    for pair in range(len(src)):
        one, other, change = signed(src[pair]), signed(dst[pair]), weight[pair] - previous[pair]
        term = _edge_hash(arrays, one, other, weight[pair]) if weight[pair] > 0 else np.uint64(0)
        if previous[pair] > 0:
            term -= _edge_hash(arrays, one, other, previous[pair])
        level = 0
        while path[one, level] and path[one, level] == path[other, level]:
            slot = signed(path[one, level])
            note(arrays, slot)
            records[slot].inner += change
            records[slot].churn += abs(change)
            records[slot].fingerprint += term
            level += 1
            _add_volume(arrays, signed(path[one, level]), change)
            _add_volume(arrays, signed(path[other, level]), change)
        if level:
            touch(arrays, one, level if weight[pair] == 0 else 0)
            touch(arrays, other, level if weight[pair] == 0 else 0)


@inlined
def _add_volume(arrays: TreeArrays, slot: int, change: float) -> None:
    if slot:
        note(arrays, slot)
        arrays.records[slot].volume += change


@subroutine
def _count_member(arrays: TreeArrays, rows: Rows, vertex: int, level: int, sign: int) -> None:
    """Add a vertex to the totals of its deepest community, which is at `level`, or take it out of them."""
    path, slot = arrays.path, signed(arrays.path[vertex, level])
    record = arrays.records[slot]
    inner, volume, terms = 0.0, 0.0, arrays.name_hash[vertex]
    for entry in range(rows.start[vertex], rows.stop[vertex]):
        neighbor, weight = signed(rows.neighbor[entry]), rows.weight[entry]
        if level and path[neighbor, level - 1] == record.parent:
            volume += 2 * weight if neighbor == vertex else weight
        if path[neighbor, level] == slot:
            inner += weight
            terms += _edge_hash(arrays, vertex, neighbor, weight)
            _add_volume(arrays, signed(path[neighbor, level + 1]), sign * weight)
            if sign < 0:
                touch(arrays, neighbor, level + 1)
    note(arrays, slot)
    record.inner += sign * inner
    record.volume += sign * volume
    record.churn += inner
    record.fingerprint += terms * np.uint64(sign)
    record.size += sign
    if level and record.size == (sign > 0):
        note(arrays, signed(record.parent))
        arrays.records[record.parent].parts += sign


@subroutine
def move(arrays: TreeArrays, rows: Rows, vertex: int, level: int, slot: int) -> None:
    """Take a vertex out of its communities from `level` down, and put it in `slot` at that level, if not 0."""
    touch(arrays, vertex, 0)
    for deeper in range(arrays.path.shape[1] - 2, level - 1, -1):
        if arrays.path[vertex, deeper]:
            _count_member(arrays, rows, vertex, deeper, signed(-1))
            arrays.path[vertex, deeper] = 0
    if slot:
        arrays.path[vertex, level] = slot
        _count_member(arrays, rows, vertex, level, signed(1))


@kernel
def move_all(arrays: TreeArrays, rows: Rows, vertices: np.ndarray, level: int, slots: np.ndarray) -> None:
    for position in range(len(vertices)):
        move(arrays, rows, vertices[position], level, slots[position])
