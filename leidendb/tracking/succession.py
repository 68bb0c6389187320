"""Decides which id each community has after a step, and which events that makes."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from leidendb.kernels.jit import kernel
from leidendb.tracking.events import BIRTH, DEATH, GROW, MERGE, RESURGENCE, SHRINK, SPLIT, EventRows
from leidendb.tracking.ids import Ids
from leidendb.tracking.matching import main_partners, match, related
from leidendb.tracking.transition import Claims, Moves, Overlaps, Transition


class Succession:
    """`old` and `new` are community records by slot. Of `new`, this decides id, died and size_at_event.

    `predecessor` is, for each new community, the old slot whose id it carries on, or 0. `held_by` is, for each
    claim, the old slot that has its id, or 0.
    """

    def __init__(self, change: Transition, old: NDArray, ids: Ids, claims: Claims, held_by: NDArray) -> None:
        self.change = change
        self.old = old
        self.ids = ids
        self.events = events = EventRows(2 * len(old))
        self.predecessor = change.slots["predecessor"]
        self._claims, self._recalled = claims, claims.holder
        if len(claims.holder):
            self.predecessor[claims.holder], change.slots["named"][claims.holder] = held_by, True
        if change.is_contested:
            self._resolve_contested()
        else:
            self.new = old.take(self.predecessor)
        events.count = _note_resizing(change.slots, self.new, events.table, events.count)

    def _resolve_contested(self) -> None:
        slots, old = self.change.slots, self.old
        self._pass_ids()
        any_starts, any_ends = _mark_starts_and_ends(slots, old, self.ids.vanished.opened(old["id"]))
        self.new = old.take(self.predecessor)
        claimed, ids = self._claims
        if len(claimed):
            self._recalled = claimed[(self.predecessor[claimed] == 0) & (ids < self.ids.next_id)]
            self.new["id"][claimed] = ids
            self.ids.fresh(max(0, int(ids.max()) + 1 - self.ids.next_id))
            self.ids.vanished.write(self.new["id"][self._recalled], 0)
        if any_starts:
            self._start(slots["starting"])
        else:
            self._give_fresh_ids()
        if any_ends:
            self._end(slots["ended"], slots["fallen"])

    def _pass_ids(self) -> None:
        """Fill in `predecessor`."""
        change = self.change
        _rank(change.slots, change.moves)
        table = np.empty((5, len(change.overlaps.source)), np.int64)
        if count := _list_heirs(change.slots, change.overlaps, self.old, self.ids.since, table):
            source, target, shared, old_id, rank = table[:, :count]
            pairs = match(Overlaps(source, target, shared), old_id, rank)
            self.predecessor[pairs.target] = pairs.source

    def _give_fresh_ids(self) -> None:
        moves, size = self.change.moves, self.change.slots["new_size"]
        is_nameless = (self.new["id"] == 0) & (size > 0)
        if self.ids.inherited_ids and (asks := is_nameless[moves.target]).any():
            heirs, ids = self.ids.inherited_ids(moves.vertex[asks], moves.target[asks], size)
            self.new["id"][heirs], is_nameless[heirs] = ids, False
        if len(fresh := is_nameless.nonzero()[0]):
            self.new["id"][fresh[self.change.slots["rank"][fresh].argsort()]] = self.ids.fresh(len(fresh))

    def _start(self, starting: NDArray) -> None:
        """Births, splits and resurgences: the communities that have `min_size` and did not have it before."""
        change, new = self.change, self.new
        source, target, shared = change.overlaps.where(change.slots["was_reported"][change.overlaps.source])
        parent, from_parent = main_partners(target, self.old["id"][source], shared, change.slots["new_size"])
        is_new = self.predecessor == 0
        parent, from_parent = parent * is_new, from_parent * is_new

        is_back = starting & (new["died"] > 0)
        is_back[self._recalled] = True
        unclaimed = starting & ~is_back
        unclaimed[self._claims.holder] = False
        is_back[self._revive(unclaimed, from_parent)] = True
        self._give_fresh_ids()

        slots = starting.nonzero()[0]
        is_back, parent, size = is_back[slots], parent[slots], change.slots["new_size"][slots]
        event = np.where(is_back, RESURGENCE, np.where(parent > 0, SPLIT, BIRTH))
        size_before = change.slots["old_size"][self.predecessor[slots]]
        self.events.add(event, new["id"][slots], parent * ~is_back, size_before, size)
        new["died"][slots] = 0
        new["size_at_event"][slots] = size

    def _revive(self, candidate: NDArray, from_parent: NDArray) -> NDArray:
        """Give vanished communities' ids to related candidates, and return their slots."""
        moves = self.change.moves
        rosters = self.ids.revivable(moves.vertex[candidate[moves.target]])
        if not len(rosters.vertex):
            return np.zeros(0, np.intp)
        slot = moves.target[moves.vertex.searchsorted(rosters.vertex)]
        _, row, shared = np.unique(
            rosters.community * len(candidate) + slot, return_index=True, return_counts=True
        )
        pairs = Overlaps(rosters.community[row], slot[row], shared)
        is_related = related(shared, rosters.size[row], self.change.slots["new_size"][pairs.target])
        pairs = pairs.where(is_related & (shared >= from_parent[pairs.target]))
        community, slot, _ = match(pairs, pairs.source, self.change.slots["rank"][pairs.target])
        self.new["id"][slot] = community
        self.predecessor[slot] = 0
        self.ids.vanished.write(community, 0)
        return slot

    def _end(self, ended: NDArray, fallen: NDArray) -> None:
        """Merges and deaths: old slots that `ended`, and new ones that have `fallen` below `min_size`."""
        change, old, new = self.change, self.old, self.new
        source, target, shared = change.overlaps
        survivor, _ = main_partners(source, new["id"][target], shared, change.slots["old_size"])
        event = np.where(survivor[ended] > 0, MERGE, DEATH)
        self.events.add(event, old["id"][ended], survivor[ended], change.slots["old_size"][ended], 0)
        self.events.add(DEATH, new["id"][fallen], 0, new["size"][fallen], change.slots["new_size"][fallen])

        dead = ended & (survivor == 0)
        self.ids.vanished.write(old["id"][dead], self.ids.version)
        new["died"][fallen] = self.ids.version
        dead[self.predecessor[fallen]] = True
        if dead.any():
            has_died = dead[change.moves.source]
            slot = change.moves.source[has_died]
            self.ids.remember(change.moves.vertex[has_died], old["id"][slot], change.slots["old_size"][slot])


@kernel
def _rank(slots: NDArray, moves: Moves) -> None:
    """Orders the new communities that are not stable: largest first, then by lowest vertex."""
    for move in range(len(moves.vertex) - 1, -1, -1):
        slot = slots[moves.target[move]]
        slot.rank = move - slot.new_size * len(moves.vertex)


@kernel
def _list_heirs(slots: NDArray, overlaps: Overlaps, old: NDArray, since: int, pairs: NDArray) -> int:
    """The related overlaps whose ends are both free, each with its old id and new rank."""
    for slot in slots:
        slots[slot.predecessor].taken = True
    count = 0
    for pair in range(len(overlaps.source)):
        source, target, shared = overlaps.source[pair], overlaps.target[pair], overlaps.shared[pair]
        giver, heir = slots[source], slots[target]
        if giver.taken or heir.named or heir.stable or target == 0:
            continue
        # A remnant that is too late for a resurgence must not start a second time.
        if 2 * shared >= min(giver.old_size, heir.new_size) and not (
            0 < old[source].died < since and heir.is_reported
        ):
            pairs[0, count], pairs[1, count], pairs[2, count] = source, target, shared
            pairs[3, count], pairs[4, count] = old[source].id, heir.rank
            count += 1
    return count


@kernel
def _mark_starts_and_ends(slots: NDArray, old: NDArray, vanished: NDArray) -> tuple[bool, bool]:
    """Says whether any reported community starts, and whether any ends or falls below `min_size`."""
    for slot in slots:
        slots[slot.predecessor].taken = True
    any_starts = any_ends = False
    for number in range(len(slots)):
        slot = slots[number]
        if slot.old_size > 0 and not slot.taken:
            vanished[old[number].id], slot.ended = old[number].died, slot.was_reported
        was_reported = slots[slot.predecessor].was_reported
        slot.starting, slot.fallen = slot.is_reported > was_reported, slot.is_reported < was_reported
        any_starts |= slot.starting
        any_ends |= slot.ended | slot.fallen
    return any_starts, any_ends


@kernel
def _note_resizing(slots: NDArray, new: NDArray, events: NDArray, count: int) -> int:
    for number in range(len(slots)):
        before, after = new[number].size_at_event, slots[number].new_size
        if slots[number].is_reported and 10 * abs(after - before) >= before:
            events[0, count], events[1, count] = GROW if after > before else SHRINK, new[number].id
            events[2, count], events[3, count], events[4, count] = 0, before, after
            new[number].size_at_event = after
            count += 1
    return count
