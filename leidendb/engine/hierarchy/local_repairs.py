"""The work on one level that looks no further than a change reaches: moves, cuts, and walks of a community."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from leidendb.kernels.intrinsics import signed
from leidendb.kernels.jit import kernel

from ..graph.rows import Rows, Tally, add_to_tally
from ..static.components import find_root
from ..static.move_gain import Move, better_move, move_gain
from .tree_arrays import TreeArrays, move


class Walk(NamedTuple):
    """Scratch by vertex. `marks` is all zeros between uses."""

    marks: np.ndarray
    queue: np.ndarray


@kernel
def move_to_best_parts(
    arrays: TreeArrays,
    rows: Rows,
    vertices: np.ndarray,
    level: int,
    resolution: float,
    inertia: float,
    tally: Tally,
) -> int:
    """Move each to the part of its parent that gains most of the parent's modularity. Return how many moved.

    A move must gain `inertia` times the vertex's weight, unless the vertex is alone.
    """
    path, records, moved = arrays.path, arrays.records, 0
    for vertex in vertices:
        own, parent = signed(path[vertex, level]), path[vertex, level - 1]
        if records[parent].inner <= 0:  # rounding, after a huge weight has left
            continue
        count, degree = 0, 0.0
        for entry in range(rows.start[vertex], rows.stop[vertex]):
            neighbor, weight = rows.neighbor[entry], rows.weight[entry]
            if neighbor == vertex:
                degree += 2 * weight
            elif path[neighbor, level - 1] == parent:
                degree += weight
                count = add_to_tally(tally, count, path[neighbor, level], weight)
        cost = resolution * degree / (2 * records[parent].inner)
        stay = move_gain(tally.weight[own], cost, records[own].volume - degree) + inertia * degree
        best = Move(own, stay if records[own].size > 1 else 0.0, 0.0)
        for part in tally.keys[:count]:
            best = better_move(best, tally.weight, part, cost, records[part].volume, own)
        if best.target != own:
            move(arrays, rows, vertex, level, best.target)
            moved += 1
    return moved


@kernel
def find_loose_pieces(
    path: np.ndarray, rows: Rows, level: int, walk: Walk, searches: np.ndarray, running: np.ndarray
) -> int:
    """Search from each seed at the head of the queue, until one search is left in each community.

    Every piece of a community has a seed. Searches that meet unite, and one that runs out has found a whole piece.
    Returns the length of the queue, whose vertices are marked with the number of their piece, or 0 for the rest.
    `searches` is scratch with two rows and a column for each seed, and `running` has a zero for each slot.

    `ledger.reconnection` does this job at level 0, but its searches take turns, so another piece may be the one that
    is left. That piece keeps the community's id, and so neither can replace the other without changing histories.
    """
    marks, queue = walk
    parents, waiting = searches[0], searches[1]
    head, end = signed(0), len(parents)
    for search in range(end):
        marks[queue[search]], parents[search], waiting[search] = search + 1, search, 1
        running[path[queue[search], level]] += 1
    while head < end:
        vertex = queue[head]
        head += 1
        slot = path[vertex, level]
        if running[slot] == 1:
            continue
        mine = find_root(parents, marks[vertex] - 1)
        for entry in range(rows.start[vertex], rows.stop[vertex]):
            neighbor = rows.neighbor[entry]
            if path[neighbor, level] != slot:
                continue
            if not marks[neighbor]:
                marks[neighbor], queue[end] = mine + 1, neighbor
                waiting[mine] += 1
                end += 1
            other = find_root(parents, marks[neighbor] - 1)
            if other != mine:
                parents[other] = mine
                waiting[mine] += waiting[other]
                running[slot] -= 1
        if running[slot] > 1:
            waiting[mine] -= 1
            running[slot] -= waiting[mine] == 0
    for position in range(end):
        vertex = queue[position]
        mine = find_root(parents, marks[vertex] - 1)
        marks[vertex] = 0 if waiting[mine] else mine + 1
        running[path[vertex, level]] = 0
    return end


@kernel
def list_members(
    arrays: TreeArrays, rows: Rows, slots: np.ndarray, marks: np.ndarray, found: np.ndarray
) -> None:
    """Fill `found` with the members of these connected communities, one after the other."""
    end = 0
    for slot in slots:
        record, first = arrays.records[slot], end
        found[end], marks[record.member] = record.member, 1
        head, end = first, first + 1
        while head < end < first + record.size:
            for entry in range(rows.start[found[head]], rows.stop[found[head]]):
                neighbor = rows.neighbor[entry]
                if arrays.path[neighbor, record.level] == slot and not marks[neighbor]:
                    found[end], marks[neighbor] = neighbor, 1
                    end += 1
            head += 1
        if end < first + record.size:
            raise RuntimeError("A community in the levels is not connected. This is a fault in leidendb.")
        for vertex in found[first:end]:
            marks[vertex] = 0
