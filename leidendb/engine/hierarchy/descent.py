"""Carries one change down the tree, level by level, and only into the communities whose fingerprints it changed.

Every community that changes costs its user a summary, so the parts stay as they are unless a change gains clearly.
After each level, every part is connected and lies in one parent, and a parent has either no parts or several.
"""

from __future__ import annotations

import numpy as np

from ..graph.rows import Rows
from ..run_settings import Settings
from ..tuning import (
    LEVEL_CHEAP_SIZE,
    LEVEL_CLEAR_GAIN,
    LEVEL_DUE_SHARE,
    LEVEL_INERTIA,
    LEVEL_SLACK,
    LEVEL_SWEEPS,
)
from .local_repairs import find_loose_pieces, settle
from .moved_subtrees import Companies, former_companies
from .subdivision import InnerGraphs
from .tree import Tree, leaves


def descend(tree: Tree, rows: Rows, max_size: int, settings: Settings) -> None:
    """Comes after the changed edges have been booked, and the vertices have been moved at level 0."""
    tree.name_members(tree.touched(), 0)
    level = 1
    while _Step(tree, rows, max_size, settings, level).run():
        level += 1


class _Step:
    """Brings the parts at `level` up to date with their parents."""

    def __init__(self, tree: Tree, rows: Rows, max_size: int, settings: Settings, level: int) -> None:
        self._tree, self._rows, self._settings, self._level = tree, rows, settings, level
        self._max_size, self._least_size = max_size, max(2, max_size + 1 - max(1, max_size // LEVEL_SLACK))
        touched, path = tree.touched(), tree.books.path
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
        self._undivide((self._field("parts") > 0) & (self._field("size") < self._least_size))
        self._place_arrivals()
        self._settle()
        self._cut()
        self._undivide(self._field("parts") == 1)
        self._divide()
        self._reconsider()
        self._tree.name_members(self._tree.touched(), self._level)
        return True

    def _field(self, name: str, slots: np.ndarray | None = None) -> np.ndarray:
        return self._tree.books.records[name][self._parents if slots is None else slots]

    def _differ(self, slots: np.ndarray, old_slots: np.ndarray) -> np.ndarray:
        return self._field("fingerprint", slots) != self._tree.old_records["fingerprint"][old_slots]

    def _touched(self) -> tuple[np.ndarray, np.ndarray]:
        """The touched members of the parents, and their parts."""
        vertices, path = self._tree.touched(), self._tree.books.path
        vertices = vertices[_among(path[vertices, self._level - 1], self._parents)]
        return vertices, path[vertices, self._level]

    def _found_parts(self, vertices: np.ndarray, group: np.ndarray) -> None:
        """Makes a new part of each group."""
        tree = self._tree
        _, first, group = np.unique(group, return_index=True, return_inverse=True)
        slots = tree.new_slots(self._level, tree.books.path[vertices[first], self._level - 1])
        tree.move(self._rows, vertices, self._level, slots[group])

    def _place_arrivals(self) -> None:
        """Those who came together stay together as a part; any other starts alone, if its parent has parts."""
        tree, (vertices, part) = self._tree, self._touched()
        vertices = vertices[part == 0]
        parent = tree.books.path[vertices, self._level - 1].astype(np.int64)
        is_large = self._field("size", parent) >= self._least_size
        vertices, parent = vertices[is_large], parent[is_large]
        if not len(vertices):
            return
        company, has_parts = np.zeros(len(vertices), np.int64), self._field("parts", parent) > 0
        if (is_known := tree.old_path[vertices, 0] > 0).any():
            found = former_companies(
                tree.books.records, tree.old_records, tree.old_path[vertices[is_known]], parent[is_known]
            )
            company[is_known] = found.company
            has_parts |= _among(parent, self._revive(parent, found))
        vertices, parent, company = vertices[has_parts], parent[has_parts], company[has_parts]
        if len(vertices):
            self._found_parts(vertices, np.where(company > 0, parent << 32 | company, -1 - vertices))
            # A company may have lost the members that held it together.
            tree.books.damage[vertices] = np.maximum(tree.books.damage[vertices], self._level + 2)

    def _revive(self, parent: np.ndarray, found: Companies) -> np.ndarray:
        """Of the parents that consist of arrivals, those that start from old parts instead of being divided afresh.

        One that has a former self takes over its churn, and needs no more work if it is that self unchanged.
        """
        parents, arrivals = np.unique(parent, return_counts=True)
        is_new = arrivals == self._field("size", parents)
        kept = is_new[parents.searchsorted(found.heir)]
        heir, former, likeness = found.heir[kept], found.former[kept], found.likeness[kept]
        old, inner = self._tree.old_records[former], self._field("inner", heir)
        is_same, had_parts = ~self._differ(heir, former), old["parts"] > 0
        churn = old["churn"] + (1 - likeness) * inner + abs(inner - old["inner"])
        self._tree.books.records["churn"][heir[had_parts | is_same]] = churn[had_parts | is_same]
        self._parents = self._parents[~_among(self._parents, heir[is_same])]
        large = parents[is_new & (self._field("size", parents) > self._max_size)]
        return np.union1d(heir[had_parts], np.intersect1d(large, found.host))

    def _settle(self, only_alone: bool = False) -> None:
        tree = self._tree
        for _ in range(LEVEL_SWEEPS):
            vertices, part = self._touched()
            vertices = vertices[self._field("size", part) == 1 if only_alone else part > 0]
            rules = self._level, self._settings.resolution, LEVEL_INERTIA, tree.tally
            if not len(vertices) or not settle(tree.books, self._rows, vertices, *rules) or only_alone:
                return

    def _cut(self) -> None:
        """Makes a part of each piece that has lost touch with its own."""
        while True:
            tree, (vertices, part) = self._tree, self._touched()
            seeds = vertices[(part > 0) & (tree.books.damage[vertices] > self._level + 1)]
            if not len(seeds):
                return
            marks, queue = tree.walk
            queue[: len(seeds)] = seeds
            searches = np.empty((2, len(seeds)), np.int64)
            end = find_loose_pieces(
                tree.books.path, self._rows, self._level, tree.walk, searches, tree.tally.weight
            )
            reached, piece = queue[:end].copy(), marks[queue[:end]]
            marks[reached] = 0
            if not piece.any():
                return
            self._found_parts(reached[piece > 0], piece[piece > 0])
            self._settle(only_alone=True)

    def _undivide(self, which: np.ndarray) -> None:
        if len(chosen := self._parents[which]):
            vertices, _ = self._tree.members(self._rows, chosen)
            self._tree.move(self._rows, vertices, self._level, np.zeros_like(vertices))
            self._tree.books.records["churn"][chosen] = np.inf

    def _is_due(self) -> np.ndarray:
        return self._field("churn") > LEVEL_DUE_SHARE * self._field("inner")

    def _inner_graphs(self, parents: np.ndarray) -> tuple[np.ndarray, InnerGraphs]:
        tree = self._tree
        vertices, group = tree.members(self._rows, parents)
        graphs = InnerGraphs(self._rows, vertices, group, self._settings, tree.walk.marks)
        tree.books.records["inner"][parents], tree.books.records["churn"][parents] = graphs.weight, 0.0
        return vertices, graphs

    def _divide(self) -> None:
        size = self._field("size")
        wanted = (
            (self._field("parts") == 0)
            & (size > self._max_size)
            & (self._is_due() | (size <= LEVEL_CHEAP_SIZE))
        )
        if wanted.any():
            vertices, graphs = self._inner_graphs(self._parents[wanted])
            part, gain = graphs.divide()
            if (divides := (gain > 0)[graphs.group]).any():
                self._found_parts(vertices[divides], part[divides])

    def _reconsider(self) -> None:
        """Runs Leiden from the present parts, in the parents that have changed enough."""
        if not (due := (self._field("parts") > 0) & self._is_due()).any():
            return
        tree, level = self._tree, self._level
        vertices, graphs = self._inner_graphs(self._parents[due])
        present = tree.books.path[vertices, level]
        slots, start = np.unique(present, return_inverse=True)
        tree.note(slots)
        tree.books.records["volume"][slots] = np.bincount(start, graphs.degree)
        standing = graphs.gain(start, self._field("inner", slots))
        part, gain = graphs.divide(start)
        replaced = ((gain > standing + LEVEL_CLEAR_GAIN) | (standing == 0))[graphs.group]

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
        if (founds := moves & divides & (target == 0)).any():
            self._found_parts(vertices[founds], part[founds])


def _among(values: np.ndarray, ascending: np.ndarray) -> np.ndarray:
    """Quicker than `np.isin` on the few values of a small change."""
    return ascending.searchsorted(values, "right") > ascending.searchsorted(values)
