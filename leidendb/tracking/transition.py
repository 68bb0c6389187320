"""How the communities before a step overlap those after it, found from the vertices that moved.

The labels that a step involves are numbered as *slots*, and slot 0 stands for outside the graph. A slot names
two communities that may have nothing in common: the one with its label before the step, and the one after.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from leidendb.kernels.jit import inlined, kernel
from leidendb.tracking.arrays import Columns

if TYPE_CHECKING:
    from leidendb.engine.graph.adjacency import Adjacency

SLOT = np.dtype(
    [(name, np.int64) for name in ("old_size", "new_size", "stayers", "predecessor", "rank")]
    + [(name, np.int32) for name in ("last_move", "shared")]  # scratch
    + [
        (name, np.bool_)
        for name in ("was_reported", "is_reported", "stable", "disputed", "unlisted", "unchanged")
    ]
    + [(name, np.bool_) for name in ("taken", "named", "ended", "starting", "fallen")],  # see `Succession`
    align=True,
)


class Partition(Protocol):
    """The engine's communities after a step. A label without members has a size of 0."""

    @property
    def graph(self) -> Adjacency: ...

    @property
    def num_live_vertices(self) -> int: ...

    @property
    def num_pairs(self) -> int: ...

    def members(self, labels: NDArray) -> NDArray:
        """The vertices of these communities, one community after another."""

    def totals(self, labels: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Size, internal weight and volume of each."""

    def pair_totals(self, labels: NDArray) -> tuple[NDArray, NDArray]:
        """The pairs inside each, and the sum of its members' numbers of neighbours, without self-loops."""


class Moves(NamedTuple):
    """Vertices, ascending, each with its slot before and after."""

    vertex: NDArray
    source: NDArray
    target: NDArray

    def including(self, vertices: NDArray, slots: NDArray) -> Moves:
        """With those of `vertices` that are not listed yet, as staying in their `slots`."""
        if not len(self.vertex):
            return Moves(*np.array([vertices, slots, slots], np.int64))
        stays = self.vertex.take(self.vertex.searchsorted(vertices), mode="clip") != vertices
        vertex = np.concatenate((self.vertex, vertices[stays]))
        order = vertex.argsort(kind="stable")
        source, target = (np.concatenate((side, slots[stays]))[order] for side in (self.source, self.target))
        return Moves(vertex[order], source, target)


class Claims(NamedTuple):
    """Ids that are fixed beforehand: by recall, or by a stored history."""

    holder: NDArray  # labels for the tracker, and slots within it
    community: NDArray


class Overlaps(NamedTuple):
    """Each pair of an old and a new community that share vertices, and how many."""

    source: NDArray
    target: NDArray
    shared: NDArray

    def where(self, index: NDArray) -> Overlaps:
        return Overlaps(self.source[index], self.target[index], self.shared[index])


class Transition:
    """Sizes and overlaps by slot.

    A slot is *stable* if its stayers are most of it before and after, and it does not cross `min_size`. It is
    sure to keep its id, so nobody needs its members. Any other slot has at most as many stayers as movers, or
    fewer than `min_size`: listing them all costs no more than the change did. A claim on an id overrides this,
    and makes its slots `disputed`.
    """

    def __init__(self, moves: Moves, old: NDArray, min_size: int, disputed: NDArray) -> None:
        """`old` holds each slot's community before the step."""
        self.moves, self.slots = moves, np.zeros(len(old), SLOT)
        if len(disputed):
            self.slots["disputed"][disputed] = True
        self.is_contested, self.has_unlisted = _count_members(self.slots, moves, old, min_size)
        table = np.empty((3, len(moves.vertex) + len(old)), np.int64)
        count = _list_overlaps(self.slots, moves, np.empty(len(moves.vertex), np.int32), table)
        self.overlaps = Overlaps(table[0, :count], table[1, :count], table[2, :count])

    def flows(self, old: NDArray, new: NDArray) -> Columns:
        """Every overlap but those of a community with its unchanged self."""
        table = np.empty((4, len(self.overlaps.source)), np.int64)
        count = _list_flows(self.slots, self.overlaps, old, new, table)
        flows = table[1:].take(table[0, :count].argsort(), axis=1).astype(np.int32)
        return {"from_community": flows[0], "to_community": flows[1], "nodes": flows[2]}


def find_moves(
    stored: NDArray, slot_of: NDArray, vertices: NDArray, labels: NDArray, touched: NDArray
) -> tuple[NDArray, Moves]:
    """The stored label of each slot, and the moves between slots. `slot_of` is scratch by stored label."""
    involved = np.empty(min(2 * len(vertices) + len(touched) + 1, len(slot_of)), np.int32)
    table = np.empty((3, len(vertices)), np.int64)
    num_slots, count = _find_moves(stored, slot_of, vertices, labels, touched, involved, table)
    return involved[:num_slots], Moves(table[0, :count], table[1, :count], table[2, :count])


@inlined
def _involve(slot_of: NDArray, involved: NDArray, count: int, label: int) -> int:
    """What earlier steps left in `slot_of` does no harm, since `involved` must agree."""
    if slot_of[label] < count and involved[slot_of[label]] == label:
        return count
    slot_of[label], involved[count] = count, label
    return count + 1


@kernel
def _find_moves(
    stored: NDArray,
    slot_of: NDArray,
    vertices: NDArray,
    labels: NDArray,
    touched: NDArray,
    involved: NDArray,
    moves: NDArray,
) -> tuple[int, int]:
    involved[0], num_slots, count = 0, 1, 0
    for position in range(len(vertices)):
        before, after = stored[vertices[position]], labels[position] + 1
        if before != after:
            num_slots = _involve(slot_of, involved, _involve(slot_of, involved, num_slots, before), after)
            moves[0, count] = vertices[position]
            moves[1, count], moves[2, count] = slot_of[before], slot_of[after]
            count += 1
    for label in touched:
        num_slots = _involve(slot_of, involved, num_slots, label + 1)
    return num_slots, count


@kernel
def _count_members(slots: NDArray, moves: Moves, old: NDArray, min_size: int) -> tuple[bool, bool]:
    """Says whether any slot in use is not stable, and whether any of those has stayers, which `moves` lacks."""
    for move in range(len(moves.vertex)):
        slots[moves.source[move]].stayers -= 1
        slots[moves.target[move]].new_size += 1
    slots[0].stayers = slots[0].new_size = 0
    is_contested = has_unlisted = False
    for number in range(1, len(slots)):
        slot = slots[number]
        slot.old_size = old[number].size
        slot.stayers += slot.old_size
        slot.new_size += slot.stayers
        slot.was_reported, slot.is_reported = slot.old_size >= min_size, slot.new_size >= min_size
        larger = max(slot.old_size, slot.new_size)
        slot.stable = (
            2 * slot.stayers > larger and slot.was_reported == slot.is_reported and not slot.disputed
        )
        slot.predecessor = number * slot.stable
        is_contested |= larger > 0 and not slot.stable
        slot.unlisted = slot.stayers > 0 and not slot.stable
        has_unlisted |= slot.unlisted
    return is_contested, has_unlisted


@kernel
def _list_overlaps(slots: NDArray, moves: Moves, earlier: NDArray, overlaps: NDArray) -> int:
    """Each source's moves are chained, counted from 1."""
    for move in range(len(moves.vertex)):
        source = slots[moves.source[move]]
        earlier[move], source.last_move = source.last_move, move + 1
    count = 0
    for number in range(len(slots)):
        first, move = count, slots[number].last_move
        while move:
            target = moves.target[move - 1]
            overlaps[1, count] = target
            count += slots[target].shared == 0
            slots[target].shared += 1
            move = earlier[move - 1]
        if slots[number].stayers:
            overlaps[1, count], slots[number].shared = number, slots[number].stayers
            count += 1
        for pair in range(first, count):
            overlaps[0, pair], overlaps[2, pair] = number, slots[overlaps[1, pair]].shared
            slots[overlaps[1, pair]].shared = 0
    return count


@kernel
def _list_flows(slots: NDArray, overlaps: Overlaps, old: NDArray, new: NDArray, flows: NDArray) -> int:
    """The first row is for sorting."""
    count = 0
    for pair in range(len(overlaps.source)):
        source, target, shared = overlaps.source[pair], overlaps.target[pair], overlaps.shared[pair]
        flows[0, count] = old[source].id << 32 | new[target].id
        flows[1, count], flows[2, count], flows[3, count] = old[source].id, new[target].id, shared
        count += shared != slots[source].old_size or shared != slots[target].new_size
    return count
