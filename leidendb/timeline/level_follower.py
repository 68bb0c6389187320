"""Keeps the levels below `max_size` in step with level 0, gives them lasting ids, and says which rows they change."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from leidendb.engine.core import Engine
from leidendb.engine.hierarchy.descent import descend
from leidendb.engine.hierarchy.tree import Tree, TreeChange, leaves
from leidendb.engine.hierarchy.tree_arrays import record_edges
from leidendb.engine.run_settings import Settings as RunSettings
from leidendb.store.records.stored_timeline import StoredLevels
from leidendb.timeline.loader import Arrays, Edges
from leidendb.timeline.loader.names import Names
from leidendb.tracking import Step, Tracker, level_matching
from leidendb.tracking.arrays import JournaledArray

_SHOWN = ("level", "parent", "size", "fingerprint")
# A community's open row of the tree. `was_top`: its id has been at level 0.
_ROW = np.dtype(
    [(name, np.int64) for name in ("id", "parent", "fingerprint")]
    + [(name, np.int32) for name in ("level", "size", "valid_from", "was_top")]
)
_STAY = np.dtype([("id", np.int64), ("valid_from", np.int32)])  # a vertex's open row of the leaves


class LevelFollower:
    def __init__(
        self,
        max_size: int,
        engine: Engine,
        names: Names,
        tracker: Tracker,
        state: Mapping[str, NDArray] | None,
    ) -> None:
        self._max_size, self._engine, self._names = max_size, engine, names
        self._fresh_ids = tracker.share_ids(self._inherited_ids)
        self._rows = JournaledArray(_ROW)  # by slot
        self._stays = JournaledArray(_STAY)  # by vertex
        self._slot_of = JournaledArray(np.int32)  # by id
        self._journaled = (self._rows, self._stays, self._slot_of)
        self._tree = Tree()
        if state:
            self._restore(state)

    def step(self, version: int, edges: Edges, previous: NDArray, step: Step) -> dict[str, Arrays]:
        """The rows of a version, by kind of file. `previous` has the weights that `edges` replaced."""
        tree, settings = self._tree, self._engine.settings
        tree.add_vertices(self._name_hashes(tree.num_vertices, edges.num_vertices))
        record_edges(
            tree.arrays, edges.src.astype(np.int64), edges.dst.astype(np.int64), edges.weight, previous
        )
        top_slots, top_ids = self._move_at_top(step)
        # Inside one of its communities CPM would find that community again, so parts are always by modularity.
        inside = RunSettings("modularity", settings.modularity_resolution, settings.seed, settings.threads)
        descend(tree, self._engine.graph.rows, self._max_size, inside)
        change = tree.close()
        self._rows.reserve(tree.num_slots)
        self._stays.reserve(tree.num_vertices)

        old = self._rows.read(change.slots)
        new = self._carry_ids_on(change, old, top_slots, top_ids)
        self._slot_of.write(old["id"], 0)
        self._slot_of.reserve(int(new["id"].max(initial=0)) + 1)
        self._slot_of.write(new["id"], change.slots * (new["id"] > 0))
        self._rows.write(change.slots, new)

        # Under a community whose id has changed, its parts get another parent, or its members another leaf.
        renamed = change.slots[(old["id"] > 0) & (new["id"] > 0) & (old["id"] != new["id"])]
        members, _ = tree.members(self._engine.graph.rows, renamed)
        others = np.setdiff1d(tree.old_path[members], np.r_[0, change.slots])
        slots, old = np.r_[change.slots, others], np.concatenate((old, self._rows.read(others)))
        return self._tree_rows(version, slots, old) | self._leaf_rows(
            version, np.union1d(change.vertices, members)
        )

    def savepoint(self) -> None:
        self._tree.savepoint()
        for array in self._journaled:
            array.journal = []

    def rollback(self) -> None:
        self._tree.rollback()
        for array in self._journaled:
            array.undo()
        self.release()

    def release(self) -> None:
        self._tree.release()
        for array in self._journaled:
            array.journal = None

    def state(self) -> Arrays:
        rows = self._rows.values[: self._tree.num_slots]
        return {
            **self._tree.state(),
            **{name: rows[name].copy() for name in ("id", "valid_from", "was_top")},
            "leaf_from": self._stays.values["valid_from"][: self._tree.num_vertices].copy(),
        }

    def _restore(self, state: Mapping[str, NDArray]) -> None:
        ids, leaf = state["id"], state["leaf"]
        self._tree = Tree.restore(self._engine.graph.rows, self._name_hashes(0, len(leaf)), state)
        slots, rows, stays = np.arange(len(ids)), np.zeros(len(ids), _ROW), np.zeros(len(leaf), _STAY)
        for name in ("id", "valid_from", "was_top"):
            rows[name] = state[name]
        self._rows.load(slots, rows)
        self._rows.write(slots, self._present(slots))
        self._slot_of.load(ids, slots * (ids > 0))
        stays["id"], stays["valid_from"] = ids[leaf], state["leaf_from"]
        self._stays.load(np.arange(len(leaf)), stays)

    def _name_hashes(self, first: int, end: int) -> NDArray:
        """The first 64 bits of each name's MD5, which any SQL client can compute too."""
        names = self._names.of(np.arange(first, end)).to_pylist()
        digests = b"".join([hashlib.md5(name.encode(), usedforsecurity=False).digest() for name in names])
        return np.frombuffer(digests, ">u8")[::2].astype(np.uint64)

    def _inherited_ids(self, vertices: NDArray, group: NDArray, size: NDArray) -> tuple[NDArray, NDArray]:
        """The new communities of level 0 that were parts until now, and their ids.

        An id that has ended at level 0 does not come back this way: there, a merge is final.
        """
        known = vertices < self._tree.num_vertices
        path = self._tree.old_path[vertices[known]]
        rows = self._rows.read(path)
        successors, slots = level_matching.former_selves(
            path * (1 - rows["was_top"]), group[known], size, rows["size"]
        )
        return successors, self._rows.read(slots)["id"]

    def _move_at_top(self, step: Step) -> tuple[NDArray, NDArray]:
        """Returns the new slots of level 0, and their ids."""
        tree, rows = self._tree, self._engine.graph.rows
        ids, position = np.unique(step.joined["community"], return_inverse=True)
        self._slot_of.reserve(int(ids.max(initial=0)) + 1)
        slots = self._slot_of.read(ids).astype(np.int64)
        is_below = tree.old_records["level"][slots] > 0
        tree.note(slots[is_below])  # they lose their ids, even if nothing else happens to them
        is_new = is_below | (slots == 0)
        slots[is_new] = tree.new_slots(0, np.zeros(np.count_nonzero(is_new), np.int64))
        gone = np.setdiff1d(step.left["vertex"], step.joined["vertex"], assume_unique=True)
        tree.move(rows, np.r_[gone, step.joined["vertex"]], 0, np.r_[np.zeros_like(gone), slots[position]])
        return slots[is_new], ids[is_new]

    def _carry_ids_on(
        self, change: TreeChange, old: NDArray, top_slots: NDArray, top_ids: NDArray
    ) -> NDArray:
        """For each slot, the row that it carries on, which has its id. The ids of level 0 are given."""
        is_live = change.new["size"] > 0
        is_top = is_live & (change.new["level"] == 0)
        new = np.zeros_like(old)
        new[is_top] = old[is_top]
        new["id"][change.slots.searchsorted(top_slots)], new["was_top"] = top_ids, is_top

        moved = (change.old_path != change.new_path).any(axis=1)
        pairs = level_matching.overlaps(
            change.slots, old["size"], change.old_path[moved], change.new_path[moved]
        )
        is_taken = is_top | np.isin(old["id"], top_ids)
        pairs = pairs.where(~is_taken[pairs.source] & ~is_top[pairs.target])
        pairs = level_matching.successions(pairs, old, change.new)
        new[pairs.target] = old[pairs.source]
        fresh = (is_live & (new["id"] == 0)).nonzero()[0]
        new["id"][fresh[change.new["level"][fresh].argsort(kind="stable")]] = self._fresh_ids(len(fresh))
        return new

    def _present(self, slots: NDArray) -> NDArray:
        """The rows of these slots, with what the tree holds now."""
        rows, records = self._rows.read(slots), self._tree.old_records[slots]
        rows["level"], rows["size"] = records["level"], records["size"]
        rows["parent"] = self._rows.read(records["parent"])["id"]
        rows["fingerprint"] = records["fingerprint"].view(np.int64)
        return rows

    def _tree_rows(self, version: int, slots: NDArray, old: NDArray) -> dict[str, Arrays]:
        new = self._present(slots)
        opens = new != self._rows.read(slots)
        new["valid_from"][opens] = version
        self._rows.write(slots, new)
        opened, closed = new[opens], old[(old["id"] > 0) & ~np.isin(old["id"], new["id"][~opens])]
        opened, closed = opened[opened["id"].argsort()], closed[closed["id"].argsort()]
        return {
            "tree": {"community": opened["id"], **{name: opened[name] for name in _SHOWN}},
            "tree_ends": {"community": closed["id"], "valid_from": closed["valid_from"]},
        }

    def _leaf_rows(self, version: int, vertices: NDArray) -> dict[str, Arrays]:
        old, ids = self._stays.read(vertices), self._rows.read(leaves(self._tree.old_path[vertices]))["id"]
        differs = old["id"] != ids
        vertices, old, new = vertices[differs].astype(np.int32), old[differs], np.zeros(differs.sum(), _STAY)
        new["id"], new["valid_from"] = ids[differs], version
        self._stays.write(vertices, new)
        joins, goes = new["id"] > 0, old["id"] > 0
        return {
            "leaves": {"vertex": vertices[joins], "community": new["id"][joins]},
            "leaves_ends": {"vertex": vertices[goes], "valid_from": old["valid_from"][goes]},
        }


def state_from(stored: StoredLevels, num_vertices: int) -> Arrays:
    """The state of a follower that was given these levels."""
    tree, stays, _ = stored
    state = {name: np.r_[0, column].astype(np.int64) for name, column in tree.items()}
    ids = state["id"] = state.pop("community")
    state["parent"], state["free"] = ids.searchsorted(state["parent"]), np.zeros(0, np.int64)
    for name, column in (("leaf", ids.searchsorted(stays["community"])), ("leaf_from", stays["valid_from"])):
        state[name] = np.zeros(num_vertices, np.int32)
        state[name][stays["vertex"]] = column
    return state
