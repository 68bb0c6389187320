"""Carries one change down the tree, level by level, and only into the communities whose fingerprints it changed.

Every community that changes costs its user a summary, so the parts stay as they are unless a change gains clearly.
After each level, every part is connected and lies in one parent, and a parent has either no parts or several.
"""

from __future__ import annotations

import numpy as np

from .. import tuning
from ..graph.rows import Rows
from ..run_settings import Settings
from .local_repairs import find_loose_pieces, move_to_best_parts
from .moved_subtrees import MovedSubtrees, find_moved_subtrees
from .subdivision import InnerGraphs
from .tree import Tree, leaves


def descend(tree: Tree, rows: Rows, max_size: int, settings: Settings) -> None:
    """Comes after the changed edges have been recorded, and the vertices have been moved at level 0."""
    tree.set_known_members(tree.touched(), 0)
    level = 1
    while _LevelUpdate(tree, rows, max_size, settings, level).run():
        level += 1


class _LevelUpdate:
    """Brings the parts at `level` up to date with their parents."""

    def __init__(self, tree: Tree, rows: Rows, max_size: int, settings: Settings, level: int) -> None:
        self._tree, self._rows, self._settings, self._level = tree, rows, settings, level
        self._max_size = max_size
        self._least_size = max(2, max_size + 1 - max(1, max_size // tuning.LEVEL_SLACK))
        touched, path = tree.touched(), tree.arrays.path
        touched = touched[path[touched, level - 1] > 0]
        parent = path[touched, level - 1]
        # A vertex that left and came back has changed no fingerprint, but has lost its part.
        is_changed = self._differ(parent, parent) | (leaves(path[touched]) != leaves(tree.old_path[touched]))
        self._parents = np.unique(parent[is_changed]).astype(np.int64)

    def run(self) -> bool:
        """False if no community above has changed, and so none below has."""
        if not len(self._parents):
            return False
        self._tree.note(self._parents)
        self._remove_parts((self._field("parts") > 0) & (self._field("size") < self._least_size))
        self._place_arrivals()
        self._move_locally()
        self._cut()
        self._remove_parts(self._field("parts") == 1)
        self._divide()
        self._repair()
        self._tree.set_known_members(self._tree.touched(), self._level)
        return True

    def _field(self, name: str, slots: np.ndarray | None = None) -> np.ndarray:
        return self._tree.arrays.records[name][self._parents if slots is None else slots]

    def _differ(self, slots: np.ndarray, old_slots: np.ndarray) -> np.ndarray:
        return self._field("fingerprint", slots) != self._tree.old_records["fingerprint"][old_slots]

    def _touched(self) -> tuple[np.ndarray, np.ndarray]:
        """The touched members of the parents, and their parts."""
        vertices, path = self._tree.touched(), self._tree.arrays.path
        vertices = vertices[_among(path[vertices, self._level - 1], self._parents)]
        return vertices, path[vertices, self._level]

    def _create_parts(self, vertices: np.ndarray, group: np.ndarray) -> None:
        """Makes a new part of each group."""
        tree = self._tree
        _, first, group = np.unique(group, return_index=True, return_inverse=True)
        slots = tree.new_slots(self._level, tree.arrays.path[vertices[first], self._level - 1])
        tree.move(self._rows, vertices, self._level, slots[group])

    def _place_arrivals(self) -> None:
        """Those who came together stay together as a part; any other starts alone, if its parent has parts."""
        tree, (vertices, part) = self._tree, self._touched()
        vertices = vertices[part == 0]
        parent = tree.arrays.path[vertices, self._level - 1].astype(np.int64)
        is_large = self._field("size", parent) >= self._least_size
        vertices, parent = vertices[is_large], parent[is_large]
        if not len(vertices):
            return
        subtree, has_parts = np.zeros(len(vertices), np.int64), self._field("parts", parent) > 0
        if (is_known := tree.old_path[vertices, 0] > 0).any():
            found = find_moved_subtrees(
                tree.arrays.records, tree.old_records, tree.old_path[vertices[is_known]], parent[is_known]
            )
            subtree[is_known] = found.subtree
            has_parts |= _among(parent, self._reuse_old_parts(parent, found))
        vertices, parent, subtree = vertices[has_parts], parent[has_parts], subtree[has_parts]
        if len(vertices):
            self._create_parts(vertices, np.where(subtree > 0, parent << 32 | subtree, -1 - vertices))
            # A subtree may have lost the members that held it together.
            tree.arrays.damage[vertices] = np.maximum(tree.arrays.damage[vertices], self._level + 2)

    def _reuse_old_parts(self, parent: np.ndarray, found: MovedSubtrees) -> np.ndarray:
        """Of the parents that consist of arrivals, those that start from old parts instead of being divided afresh.

        One that has a predecessor takes over its churn, and needs no more work if it equals it.
        """
        parents, arrivals = np.unique(parent, return_counts=True)
        is_new = arrivals == self._field("size", parents)
        kept = is_new[parents.searchsorted(found.successor)]
        successor, predecessor, jaccard = found.successor[kept], found.predecessor[kept], found.jaccard[kept]
        old, inner = self._tree.old_records[predecessor], self._field("inner", successor)
        is_same, had_parts = ~self._differ(successor, predecessor), old["parts"] > 0
        churn = old["churn"] + (1 - jaccard) * inner + abs(inner - old["inner"])
        self._tree.arrays.records["churn"][successor[had_parts | is_same]] = churn[had_parts | is_same]
        self._parents = self._parents[~_among(self._parents, successor[is_same])]
        large = parents[is_new & (self._field("size", parents) > self._max_size)]
        return np.union1d(successor[had_parts], np.intersect1d(large, found.receiver))

    def _move_locally(self, only_alone: bool = False) -> None:
        tree = self._tree
        for _ in range(tuning.LEVEL_SWEEPS):
            vertices, part = self._touched()
            vertices = vertices[self._field("size", part) == 1 if only_alone else part > 0]
            rules = self._level, self._settings.resolution, tuning.LEVEL_INERTIA, tree.tally
            moved = len(vertices) and move_to_best_parts(tree.arrays, self._rows, vertices, *rules)
            if not moved or only_alone:
                return

    def _cut(self) -> None:
        """Makes a part of each piece that has lost touch with its own."""
        while True:
            tree, (vertices, part) = self._tree, self._touched()
            seeds = vertices[(part > 0) & (tree.arrays.damage[vertices] > self._level + 1)]
            if not len(seeds):
                return
            marks, queue = tree.walk
            queue[: len(seeds)] = seeds
            searches = np.empty((2, len(seeds)), np.int64)
            end = find_loose_pieces(
                tree.arrays.path, self._rows, self._level, tree.walk, searches, tree.tally.weight
            )
            reached, piece = queue[:end].copy(), marks[queue[:end]]
            marks[reached] = 0
            if not piece.any():
                return
            self._create_parts(reached[piece > 0], piece[piece > 0])
            self._move_locally(only_alone=True)

    def _remove_parts(self, which: np.ndarray) -> None:
        if len(chosen := self._parents[which]):
            vertices, _ = self._tree.members(self._rows, chosen)
            self._tree.move(self._rows, vertices, self._level, np.zeros_like(vertices))
            self._tree.arrays.records["churn"][chosen] = np.inf

    def _is_due(self) -> np.ndarray:
        return self._field("churn") > tuning.LEVEL_DUE_SHARE * self._field("inner")

    def _inner_graphs(self, parents: np.ndarray) -> tuple[np.ndarray, InnerGraphs]:
        tree = self._tree
        vertices, group = tree.members(self._rows, parents)
        graphs = InnerGraphs(self._rows, vertices, group, self._settings, tree.walk.marks)
        tree.arrays.records["inner"][parents], tree.arrays.records["churn"][parents] = graphs.weight, 0.0
        return vertices, graphs

    def _divide(self) -> None:
        size = self._field("size")
        wanted = (
            (self._field("parts") == 0)
            & (size > self._max_size)
            & (self._is_due() | (size <= tuning.LEVEL_CHEAP_SIZE))
        )
        if wanted.any():
            vertices, graphs = self._inner_graphs(self._parents[wanted])
            part, gain = graphs.divide()
            if (divides := (gain > 0)[graphs.group]).any():
                self._create_parts(vertices[divides], part[divides])

    def _repair(self) -> None:
        """Runs Leiden from the present parts, in the parents that have changed enough."""
        if not (due := (self._field("parts") > 0) & self._is_due()).any():
            return
        tree, level = self._tree, self._level
        vertices, graphs = self._inner_graphs(self._parents[due])
        present = tree.arrays.path[vertices, level]
        slots, start = np.unique(present, return_inverse=True)
        tree.note(slots)
        tree.arrays.records["volume"][slots] = np.bincount(start, graphs.degree)
        present_gain = graphs.gain(start, self._field("inner", slots))
        part, gain = graphs.divide(start)
        replaced = ((gain > present_gain + tuning.LEVEL_CLEAR_GAIN) | (present_gain == 0))[graphs.group]

        # A part keeps its slot, and with it the parts below, if it is mostly the same.
        pairs, shared = np.unique(part << 32 | start, return_counts=True)
        new, old = pairs >> 32, pairs & 0xFFFFFFFF
        is_same = 2 * shared > np.maximum(np.bincount(part)[new], np.bincount(start)[old])
        target = np.zeros(part.max() + 1, np.int64)
        target[new[is_same]] = slots[old[is_same]]
        divides = (gain > 0)[graphs.group]
        target = target[part] * divides
        moves = replaced & (target != present)
        tree.move(self._rows, vertices[moves], level, target[moves])
        if (is_new := moves & divides & (target == 0)).any():
            self._create_parts(vertices[is_new], part[is_new])


def _among(values: np.ndarray, ascending: np.ndarray) -> np.ndarray:
    """Quicker than `np.isin` on the few values of a small change."""
    return ascending.searchsorted(values, "right") > ascending.searchsorted(values)
