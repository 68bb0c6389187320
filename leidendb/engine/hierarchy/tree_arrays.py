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


class Books(NamedTuple):
    path: np.ndarray  # by vertex and level: its slot. The last column is all zeros.
    name_hash: np.ndarray  # by vertex
    records: np.ndarray  # by slot
    # By vertex: 0 if this update has not touched it; else 1 + the levels at which it lost an inner edge.
    damage: np.ndarray
    touched: np.ndarray  # vertices
    noted: np.ndarray  # slots
    counts: np.ndarray  # of those two


@inlined
def note(books: Books, slot: int) -> None:
    if not books.records[slot].noted:
        books.records[slot].noted = 1
        books.noted[books.counts[NOTED]] = slot
        books.counts[NOTED] += 1


@inlined
def touch(books: Books, vertex: int, damaged_levels: int) -> None:
    if not books.damage[vertex]:
        books.touched[books.counts[TOUCHED]] = vertex
        books.counts[TOUCHED] += 1
    books.damage[vertex] = max(books.damage[vertex], 1 + damaged_levels)


@inlined
def _edge_hash(books: Books, one: int, other: int, weight: float) -> np.uint64:
    return scramble(books.name_hash[one] + books.name_hash[other] + np.float64(weight).view(np.uint64))


@kernel
def book_edges(
    books: Books, src: np.ndarray, dst: np.ndarray, weight: np.ndarray, previous: np.ndarray
) -> None:
    """Enter the new weights of these pairs, while their ends are where they were."""
    path, records = books.path, books.records
    for pair in range(len(src)):
        one, other, change = signed(src[pair]), signed(dst[pair]), weight[pair] - previous[pair]
        term = _edge_hash(books, one, other, weight[pair]) if weight[pair] > 0 else np.uint64(0)
        if previous[pair] > 0:
            term -= _edge_hash(books, one, other, previous[pair])
        level = 0
        while path[one, level] and path[one, level] == path[other, level]:
            slot = signed(path[one, level])
            note(books, slot)
            records[slot].inner += change
            records[slot].churn += abs(change)
            records[slot].fingerprint += term
            level += 1
            _add_volume(books, signed(path[one, level]), change)
            _add_volume(books, signed(path[other, level]), change)
        if level:
            touch(books, one, level if weight[pair] == 0 else 0)
            touch(books, other, level if weight[pair] == 0 else 0)


@inlined
def _add_volume(books: Books, slot: int, change: float) -> None:
    if slot:
        note(books, slot)
        books.records[slot].volume += change


@subroutine
def _book_member(books: Books, rows: Rows, vertex: int, level: int, sign: int) -> None:
    """Add a vertex to the totals of its deepest community, which is at `level`, or take it out of them."""
    path, slot = books.path, signed(books.path[vertex, level])
    record = books.records[slot]
    inner, volume, terms = 0.0, 0.0, books.name_hash[vertex]
    for entry in range(rows.start[vertex], rows.stop[vertex]):
        neighbor, weight = signed(rows.neighbor[entry]), rows.weight[entry]
        if level and path[neighbor, level - 1] == record.parent:
            volume += 2 * weight if neighbor == vertex else weight
        if path[neighbor, level] == slot:
            inner += weight
            terms += _edge_hash(books, vertex, neighbor, weight)
            _add_volume(books, signed(path[neighbor, level + 1]), sign * weight)
            if sign < 0:
                touch(books, neighbor, level + 1)
    note(books, slot)
    record.inner += sign * inner
    record.volume += sign * volume
    record.churn += inner
    record.fingerprint += terms * np.uint64(sign)
    record.size += sign
    if level and record.size == (sign > 0):
        note(books, signed(record.parent))
        books.records[record.parent].parts += sign


@subroutine
def move(books: Books, rows: Rows, vertex: int, level: int, slot: int) -> None:
    """Take a vertex out of its communities from `level` down, and put it in `slot` at that level, if not 0."""
    touch(books, vertex, 0)
    for deeper in range(books.path.shape[1] - 2, level - 1, -1):
        if books.path[vertex, deeper]:
            _book_member(books, rows, vertex, deeper, signed(-1))
            books.path[vertex, deeper] = 0
    if slot:
        books.path[vertex, level] = slot
        _book_member(books, rows, vertex, level, signed(1))


@kernel
def move_all(books: Books, rows: Rows, vertices: np.ndarray, level: int, slots: np.ndarray) -> None:
    for position in range(len(vertices)):
        move(books, rows, vertices[position], level, slots[position])
