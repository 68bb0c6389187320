"""Owns the arrays of the tree: growing them, handing out slots, taking an update back, saving and restoring.

It keeps the paths and records twice. An update changes `arrays`, while `old_path` and `old_records` stay as they
were until `close`, which copies only what was touched.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..graph.adjacency import enlarged
from ..graph.rows import Rows, new_tally
from .local_repairs import Walk, list_members
from .tree_arrays import NOTED, RECORD, TOUCHED, TreeArrays, move_all

_SAVED_SUMS = ("inner", "volume", "churn")


class TreeChange(NamedTuple):
    """The vertices and slots that an update may have changed, ascending, as they were and as they are."""

    vertices: np.ndarray
    old_path: np.ndarray
    new_path: np.ndarray
    slots: np.ndarray
    old: np.ndarray
    new: np.ndarray


class Tree:
    def __init__(self) -> None:
        self.num_vertices, self.num_slots = 0, 1
        self._free = np.zeros(0, np.int64)
        self.old_path, self.old_records = np.zeros((0, 2), np.int32), np.zeros(0, RECORD)
        none = np.zeros(0, np.int64)
        self.arrays = TreeArrays(
            self.old_path, np.zeros(0, np.uint64), self.old_records, none, none, none, np.zeros(2, np.int64)
        )
        self._saved: tuple[int, int, np.ndarray] | None = None
        self._closed: TreeChange | None = None
        self._reshape(0, 2)
        self._reserve_slots()

    def add_vertices(self, name_hashes: np.ndarray) -> None:
        first, end = self.num_vertices, self.num_vertices + len(name_hashes)
        if end > len(self.old_path):
            self._reshape(end + first // 2, self.old_path.shape[1])
        self.arrays.name_hash[first:end], self.num_vertices = name_hashes, end

    def new_slots(self, level: int, parents: np.ndarray) -> np.ndarray:
        """One under each of `parents`. Each must get a member in this update."""
        if level + 2 > self.old_path.shape[1]:
            self._reshape(len(self.old_path), level + 3)
        self._free, reused = np.split(self._free, [max(0, len(self._free) - len(parents))])
        first, self.num_slots = self.num_slots, self.num_slots + len(parents) - len(reused)
        self._reserve_slots()
        slots = np.concatenate((reused, np.arange(first, self.num_slots)))
        self.arrays.records["level"][slots], self.arrays.records["parent"][slots] = level, parents
        return slots

    def move(self, rows: Rows, vertices: np.ndarray, level: int, slots: np.ndarray) -> None:
        """Takes the vertices out of their communities from `level` down, and puts them in `slots`, where not 0."""
        if len(vertices):
            move_all(self.arrays, rows, vertices.astype(np.int64), level, slots.astype(np.int64))

    def touched(self) -> np.ndarray:
        return np.sort(self.arrays.touched[: self.arrays.counts[TOUCHED]])

    def note(self, slots: np.ndarray) -> None:
        """Comes before a write to the records of these distinct slots."""
        arrays = self.arrays
        slots = slots[arrays.records["noted"][slots] == 0]
        arrays.records["noted"][slots] = 1
        arrays.noted[arrays.counts[NOTED] :][: len(slots)] = slots
        arrays.counts[NOTED] += len(slots)

    def set_known_members(self, vertices: np.ndarray, level: int) -> None:
        """Makes these vertices the known members of their communities at this level."""
        self.arrays.records["member"][self.arrays.path[vertices, level]] = vertices

    def members(self, rows: Rows, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The vertices of each in turn, ascending, and beside each the position of its slot."""
        group = np.arange(len(slots)).repeat(self.arrays.records["size"][slots])
        found = np.empty(len(group), np.int64)
        list_members(self.arrays, rows, slots.astype(np.int64), self.walk.marks, found)
        return np.sort(group << 32 | found) & 0xFFFFFFFF, group

    def close(self) -> TreeChange:
        """Ends an update."""
        arrays, vertices = self.arrays, self.touched()
        slots = np.sort(arrays.noted[: arrays.counts[NOTED]])
        arrays.damage[vertices] = arrays.records["noted"][slots] = arrays.counts[:] = 0
        emptied = slots[arrays.records["size"][slots] == 0]
        arrays.records[emptied] = 0
        self._free = np.concatenate((self._free, emptied))
        path, records = arrays.path[vertices], arrays.records[slots]
        change = TreeChange(vertices, self.old_path[vertices], path, slots, self.old_records[slots], records)
        self.old_path[vertices], self.old_records[slots] = path, records
        self._closed = change if self._saved else None
        return change

    def savepoint(self) -> None:
        """Lets `rollback` take back the one update that follows."""
        self._saved = self.num_vertices, self.num_slots, self._free

    def rollback(self) -> None:
        if self._saved and (change := self._closed):
            self.num_vertices, self.num_slots, self._free = self._saved
            self.arrays.path[change.vertices] = self.old_path[change.vertices] = change.old_path
            self.arrays.records[change.slots] = self.old_records[change.slots] = change.old
        self.release()

    def release(self) -> None:
        self._saved = self._closed = None

    def state(self) -> dict[str, np.ndarray]:
        """Nothing in it depends on the names of the vertices."""
        records = self.old_records[: self.num_slots]
        return {
            "leaf": leaves(self.old_path[: self.num_vertices]),
            "free": self._free,
            **{name: records[name].copy() for name in ("level", "parent", *_SAVED_SUMS)},
        }

    @classmethod
    def restore(cls, rows: Rows, name_hashes: np.ndarray, state: Mapping[str, np.ndarray]) -> Tree:
        """A state without the sums will do: they are then counted afresh."""
        tree, level, parent = cls(), state["level"], state["parent"]
        tree.num_slots, depth = len(level), int(level.max()) + 1
        tree._reserve_slots()
        tree._reshape(len(name_hashes), depth + 1)
        tree.add_vertices(name_hashes)
        records = tree.arrays.records[: tree.num_slots]
        records["level"], records["parent"] = level, parent
        ancestors = np.zeros((len(level), depth), np.int32)
        for at in range(depth):
            slots = (level == at).nonzero()[0]
            ancestors[slots] = ancestors[parent[slots]]
            ancestors[slots, at] = slots
        for at in range(depth):
            slots = ancestors[state["leaf"], at]
            vertices = slots.nonzero()[0]
            tree.move(rows, vertices, at, slots[vertices])
            tree.set_known_members(vertices, at)
        records["churn"] = 0
        for name in state.keys() & _SAVED_SUMS:
            records[name] = state[name]
        tree.close()
        tree._free = state["free"]
        return tree

    def _reshape(self, capacity: int, width: int) -> None:
        arrays = self.arrays
        path, old_path = np.zeros((2, capacity, width), np.int32)
        for new, old in ((path, arrays.path), (old_path, self.old_path)):
            new[: len(old), : old.shape[1]] = old
        by_vertex = {
            name: enlarged(getattr(arrays, name), capacity) for name in ("name_hash", "damage", "touched")
        }
        self.arrays, self.old_path = arrays._replace(path=path, **by_vertex), old_path
        self.walk = Walk(np.zeros(capacity, np.int32), np.empty(capacity, np.int64))

    def _reserve_slots(self) -> None:
        if self.num_slots > len(self.old_records):
            arrays, capacity = self.arrays, self.num_slots + self.num_slots // 2
            self.arrays = arrays._replace(
                records=enlarged(arrays.records, capacity), noted=enlarged(arrays.noted, capacity)
            )
            self.old_records, self.tally = enlarged(self.old_records, capacity), new_tally(capacity)


def leaves(path: np.ndarray) -> np.ndarray:
    """The last slot of each path; 0 for an empty one."""
    return path[np.arange(len(path)), np.count_nonzero(path, axis=1) - 1]
