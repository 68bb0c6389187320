"""The state that lasts from step to step, and the step itself.

Everything is kept by vertex or by engine label, so a step reads and writes only what it involves. Labels only
find things: every choice goes by sizes, ids and vertex numbers. They are stored plus one, so that the zeros
of a newly grown array mean "outside the graph".
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leidendb.tracking.arrays import Columns, JournaledArray, highest
from leidendb.tracking.ids import Ids, InheritedIds
from leidendb.tracking.intervals import member_intervals, stats_intervals
from leidendb.tracking.rosters import RosterIndex
from leidendb.tracking.succession import Succession
from leidendb.tracking.transition import Claims, Moves, Partition, Transition, find_moves

_FIELDS = {
    "id": np.int64,  # 0: the label is not in use. Ids index arrays, so they stay far below 2**31
    "size": np.int64,
    "internal_weight": np.float64,  # as last written, like volume
    "volume": np.float64,
    "stats_from": np.int32,
    "died": np.int32,  # of a remnant, which lives on below min_size; else 0
    "size_at_event": np.int64,
}
_COMMUNITY = np.dtype(list(_FIELDS.items()))
NO_CLAIMS = Claims(np.zeros(0, np.int32), np.zeros(0, np.int64))


class Step(NamedTuple):
    """The rows that one version adds to the history. Community 0 stands for NULL."""

    joined: Columns  # vertex, community; by vertex
    left: Columns  # vertex, valid_from; by vertex
    stats_opened: Columns  # community, size, internal_weight, volume; by community
    stats_closed: Columns  # community, valid_from; by community
    flows: Columns  # from_community, to_community, nodes; by the first two
    events: Columns  # event, community, other, size_before, size_after; by the first two
    moved: int
    levels: Mapping[str, Columns] = {}  # by kind of file; only under max_size


class Labelled(NamedTuple):
    """The tracker's arrays, for kernels to read. Labels are as it stores them."""

    label: NDArray  # by vertex, as far as any is in the graph
    communities: NDArray  # by label
    holder: NDArray  # by id: its label


class Tracker:
    """Follows the engine's partitions, and gives each community an id that lasts."""

    def __init__(self, min_size: int = 3, revive: int = 3) -> None:
        if min_size < 1 or revive < 0:
            raise ValueError(f"min_size must be 1 or more and revive 0 or more, not {min_size} and {revive}.")
        self._min_size = min_size
        self._ids = Ids(revive)
        self._label = JournaledArray(np.int32)  # by vertex
        self._member_from = JournaledArray(np.int32)  # by vertex
        self._communities = JournaledArray(_COMMUNITY)  # by label
        self._slot = JournaledArray(np.int32)  # by label; scratch for one step
        self._holder = JournaledArray(np.int32)  # by id: its label
        self._journaled = self._holder, self._label, self._member_from, self._communities, self._ids.vanished
        self._saved: tuple[int, int, RosterIndex] | None = None

    def step(
        self,
        version: int,
        vertices: NDArray,
        labels: NDArray,
        touched: NDArray,
        partition: Partition,
        claims: Claims = NO_CLAIMS,
    ) -> Step:
        """Take in one version. Versions rise; those in which nothing changed may be left out.

        `vertices`, ascending, are all whose label changed, and `labels` their new ones (-1: left the graph).
        `touched` holds at least the labels in use whose members, internal weight or volume changed.
        """
        if version <= self._ids.version:
            raise ValueError(f"Version {version} does not come after version {self._ids.version}.")
        self._ids.version = version
        held_by = disputed = claims.holder
        if len(claims.holder):
            holders = self.labels_of(claims.community)
            unmet = holders != claims.holder
            touched = np.concatenate((touched, claims.holder[unmet], holders[unmet]), dtype=np.int32)
        involved, moves = self._find_moves(vertices, labels, touched)
        old = self._communities.read(involved)
        if len(claims.holder):
            claims, held_by = self._in_slots(claims, holders, involved)
            unmet = claims.holder != held_by
            disputed = np.concatenate((claims.holder[unmet], held_by[unmet]))
        change = Transition(moves, old, self._min_size, disputed)
        if change.has_unlisted:
            self._list_stayers(change, involved, partition)
        succession = Succession(change, old, self._ids, claims, held_by)
        new, listed = succession.new, change.moves.vertex
        joined, left, moved = member_intervals(
            change.moves, old, new, self._member_from.opened(listed), version
        )
        stats_opened, stats_closed = stats_intervals(change.slots, old, new, involved, partition, version)
        self._label.write(moves.vertex, involved.take(moves.target))
        self._communities.write(involved, new)
        if change.is_contested:
            self._holder.reserve(self._ids.next_id)
            self._holder.write(old["id"], 0)
            self._holder.write(new["id"], involved)
            self._holder.values[0] = 0
        flows = change.flows(old, new)
        return Step(joined, left, stats_opened, stats_closed, flows, succession.events.columns(), moved)

    def labelled(self) -> Labelled:
        return Labelled(self._label.values, self._communities.values, self._holder.values)

    def labels_of(self, ids: NDArray) -> NDArray:
        """-1 for an id that is not in use."""
        self._holder.reserve(highest(ids) + 1)
        return self._holder.read(ids) - 1

    def ids_of(self, vertices: NDArray) -> NDArray:
        """0 for a vertex outside the graph."""
        self._label.reserve(highest(vertices) + 1)
        return self._communities.values["id"].take(self._label.read(vertices))

    def share_ids(self, inherited_ids: InheritedIds) -> Callable[[int], NDArray]:
        """Lets deeper levels draw so many fresh ids after a step, and pass theirs up in place of fresh ones."""
        self._ids.inherited_ids = inherited_ids
        return self._ids.fresh

    def savepoint(self) -> None:
        """Remember this state until `rollback` or `release`, at the cost of what changes meanwhile."""
        if self._saved is not None:
            raise RuntimeError("A savepoint is already open.")
        self._saved = (self._ids.version, self._ids.next_id, self._ids.dead)
        for array in self._journaled:
            array.journal = []

    def rollback(self) -> None:
        """Go back to the savepoint, and close it."""
        if self._saved is None:
            raise RuntimeError("No savepoint is open.")
        self._ids.version, self._ids.next_id, self._ids.dead = self._saved
        for array in self._journaled:
            array.undo()
        self.release()

    def release(self) -> None:
        """Keep what happened since the savepoint, if one is open, and close it."""
        self._saved = None
        for array in self._journaled:
            array.journal = None

    def state(self) -> Columns:
        """Copies of all that `restore` needs: the living and the lately dead, not the whole past."""
        if self._saved is not None:
            raise RuntimeError("A savepoint is open.")
        vertices = int(self._label.values.nonzero()[0].max(initial=-1)) + 1
        in_use = self._communities.values["id"].nonzero()[0]
        communities = self._communities.read(in_use)
        return {
            "vertex_label": self._label.values[:vertices] - 1,
            "vertex_valid_from": self._member_from.values[:vertices].copy(),
            "community_label": in_use - 1,
            **{f"community_{name}": communities[name].copy() for name in _FIELDS},
            **self._ids.state(),
        }

    @classmethod
    def restore(cls, state: Mapping[str, NDArray], min_size: int = 3, revive: int = 3) -> Tracker:
        """A tracker that goes on exactly as the one that gave `state` would, given the same settings."""
        tracker = cls(min_size, revive)
        tracker._ids.load(state)
        vertices = np.arange(len(state["vertex_label"]))
        tracker._label.load(vertices, state["vertex_label"] + 1)
        tracker._member_from.load(vertices, state["vertex_valid_from"])
        communities = np.zeros(len(state["community_label"]), _COMMUNITY)
        for name in _FIELDS:
            communities[name] = state[f"community_{name}"]
        tracker._communities.load(state["community_label"] + 1, communities)
        tracker._holder.load(communities["id"], state["community_label"] + 1)
        return tracker

    def _find_moves(self, vertices: NDArray, labels: NDArray, touched: NDArray) -> tuple[NDArray, Moves]:
        """The stored label of each slot, and the moves between slots."""
        if len(vertices):
            self._label.reserve(int(vertices[-1]) + 1)
            self._member_from.reserve(int(vertices[-1]) + 1)
        self._communities.reserve(max(highest(labels), highest(touched)) + 2)
        self._slot.reserve(len(self._communities.values))
        return find_moves(self._label.values, self._slot.values, vertices, labels, touched)

    def _in_slots(self, claims: Claims, holders: NDArray, involved: NDArray) -> tuple[Claims, NDArray]:
        """The claims of the involved labels, and the slot that holds each one's id."""
        slots = self._slot.read(claims.holder + 1).clip(max=len(involved) - 1)
        counts = involved[slots] == claims.holder + 1
        return Claims(slots[counts], claims.community[counts]), self._slot.read(holders[counts] + 1)

    def _list_stayers(self, change: Transition, involved: NDArray, partition: Partition) -> None:
        """After this, `change.moves` has every old and new member of the slots that are not stable."""
        members = np.sort(partition.members(involved[change.slots["unlisted"]] - 1))
        # The stored label of a member that moved is stale, but `including` leaves those out.
        change.moves = change.moves.including(members, self._slot.read(self._label.read(members)))
