"""The Leiden loop that every method shares: move, refine and aggregate up the levels, then polish down.

As in Traag, Waltman and van Eck's Leiden, a part starts the next level in its old community, and may
leave it for another or for a new one. So a run only changes what gains, and can still split a community.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from leidendb.kernels.shuffling import next_seed
from leidendb.kernels.threads import team_size

from .. import tuning
from ..graph.rows import INDEX, ordered_sum
from ..run_report import Report
from .aggregation import aggregate
from .components import Communities, connected_communities
from .level import Level, group_by_label
from .moving import BORDER, FROZEN, Assignment, Rules, move_vertices
from .polish import Outcome, carry_down
from .refinement import Parts, refine
from .small_levels import COLD_START, MOVED, WARM_START, RunState, is_small, run_small
from .stray_merges import undo_stray_merges


class Focus(NamedTuple):
    """How the paper's dynamic methods narrow the first level."""

    affected: np.ndarray  # by vertex: it is looked at first
    confined: bool  # no other vertex may move
    changed: np.ndarray  # by label: it is refined even if no vertex enters or leaves


class _Step(NamedTuple):
    """What the way down needs of a level."""

    level: Level | None  # None if it was too large to keep
    mass: np.ndarray
    part_of: np.ndarray
    moved: np.ndarray  # on the way up


@dataclass
class Leiden:
    """One run. `weight` is the edge weight in play, to which tolerances are relative."""

    penalty: float
    inertia: float
    weight: float
    seed: int
    threads: int | None
    report: Report
    _gain: float = 0.0

    def run(
        self,
        level: Level,
        degree: np.ndarray,
        start: Assignment | None,
        iterations: int,
        focus: Focus | None = None,
    ) -> Communities:
        """Improve on `start`, or on singletons, in up to so many iterations."""
        if start is None and level.num_entries <= tuning.TINY_ENTRIES:
            tries = [self.run_once(level, degree, None, iterations, None) for _ in range(tuning.TINY_TRIES)]
            return max(tries, key=lambda found: self.quality(level, found))
        return self.run_once(level, degree, start, iterations, focus)

    def quality(self, level: Level, found: Communities) -> float:
        squares = ordered_sum(np.bincount(found.label, level.mass) ** 2)
        return ordered_sum(found.inner) - 0.5 * self.penalty * squares

    def run_once(
        self, level: Level, degree: np.ndarray, start: Assignment | None, iterations: int, focus: Focus | None
    ) -> Communities:
        cold, tolerance = start is None, tuning.WARM_TOLERANCE
        if start is None:
            start = Assignment(np.arange(len(level.mass), dtype=INDEX), level.mass)
            tolerance = 1.0 if level.num_entries <= tuning.MODEST_ENTRIES else tuning.COLD_TOLERANCE
        undoes_strays = self.inertia and not level.num_fixed
        if iterations == 1 and not (focus or undoes_strays) and is_small(level, start):
            top, _ = self._run_small(level, start, tolerance, 0, False, COLD_START if cold else WARM_START)
            return self._connected(level, degree, top.label)

        first = assignment = self._move(level, start, tolerance, cold, focus)
        changed = _changed_communities(focus, start, first) if focus else None
        for _ in range(iterations):
            self._gain = 0.0
            steps, top, polished = self._ascend(level, assignment, changed, tolerance, iterations > 1)
            # After a cold start, only what the polish still finds says that the way up was hasty.
            self._gain = polished if cold else self._gain + polished
            assignment = self._descend(steps, top)
            if self._gain <= tuning.ITERATION_TOLERANCE * self.weight:
                break
            cold, tolerance, changed = False, tuning.WARM_TOLERANCE, None
        label = assignment.label
        if undoes_strays:
            label = undo_stray_merges(level, first, assignment, self.penalty, self.weight)
        return self._connected(level, degree, label)

    def _ascend(
        self,
        level: Level,
        assignment: Assignment,
        changed: np.ndarray | None,
        tolerance: float,
        polish_all: bool,
    ) -> tuple[list[_Step], Outcome, float]:
        """Refine, aggregate and move, until refinement finds nothing to merge. Also return what polish has gained.

        The way down is to look at every border if `polish_all`, and else where something moved.
        """
        steps: list[_Step] = []
        moved, room = np.zeros(len(level.mass), np.uint8), level.num_entries
        for depth in range(tuning.MAX_LEVELS):
            if changed is None and is_small(level, assignment):
                top, polished = self._run_small(level, assignment, tolerance, depth, polish_all, MOVED)
                return steps, top._replace(moved=top.moved | moved), polished
            if not (parts := self._refine(level, assignment, changed, depth)):
                break
            is_kept = level.num_entries <= max(room, tuning.MODEST_ENTRIES)
            room = level.num_entries // 2 if is_kept else room  # kept levels halve, which bounds their memory
            steps.append(_Step(level if is_kept else None, level.mass, parts.of_vertex, moved))
            level = aggregate(level, parts, self._team(level))
            self.report.lap("aggregation")
            tolerance, changed = max(tolerance / tuning.TOLERANCE_DROP, tuning.LEAST_TOLERANCE), None
            assignment = self._move(level, Assignment(parts.community, parts.community_mass), tolerance)
            moved = (assignment.label != parts.community).view(np.uint8)
        return steps, Outcome(*assignment, np.full(len(moved), BORDER, np.uint8), moved | polish_all), 0.0

    def _descend(self, steps: list[_Step], above: Outcome) -> Assignment:
        """Carry the communities down, and polish their borders."""
        while steps:
            level, vertex_mass, part_of, moved = steps.pop()
            status, active = np.empty((2, len(part_of)), np.uint8)
            below = Outcome(np.empty_like(part_of), np.append(above.mass, vertex_mass), status, moved)
            num_labels, num_active = carry_down(above, part_of, vertex_mass, below, active, len(above.mass))
            assignment = Assignment(below.label, below.mass[:num_labels])
            if level and num_active:
                assignment = self._sweep(level, assignment, active, status, tuning.POLISH_TOLERANCE)
                moved |= assignment.label != below.label
            above = Outcome(*assignment, status, moved)
        return Assignment(above.label, above.mass)

    def _move(
        self,
        level: Level,
        start: Assignment,
        tolerance: float,
        cold: bool = False,
        focus: Focus | None = None,
    ) -> Assignment:
        active = status = np.full(len(level.mass), BORDER, np.uint8)
        if focus:
            active = focus.affected
            if focus.confined:
                status[~active] = FROZEN
        return self._sweep(level, start, active, status, tolerance, cold, not cold)

    def _sweep(
        self,
        level: Level,
        start: Assignment,
        active: np.ndarray,
        status: np.ndarray,
        tolerance: float,
        cold: bool = False,
        allow_new: bool = False,
    ) -> Assignment:
        rules = Rules(self.penalty, self.inertia, tolerance * self.weight, self._next_seed(), cold, allow_new)
        assignment, gain = move_vertices(level, start, active, status, rules, self._team(level))
        self._gain += gain
        self.report.lap("moving")
        return assignment

    def _refine(
        self, level: Level, assignment: Assignment, changed: np.ndarray | None, depth: int
    ) -> Parts | None:
        """None if every vertex stays a part of its own."""
        communities, labels = group_by_label(level, assignment.label, len(assignment.mass))
        selected = np.ones(len(labels), np.bool_) if changed is None else changed[labels]
        if not depth:
            self.report.changed_communities = int(np.count_nonzero(selected)) - level.num_fixed
        parts = refine(level, communities, selected, self.penalty, self._next_seed(), self._team(level))
        self.report.lap("refinement")
        return parts if len(parts.mass) - level.num_fixed < len(communities.members) else None

    def _run_small(
        self, level: Level, start: Assignment, tolerance: float, depth: int, polish_all: bool, opening: int
    ) -> tuple[Outcome, float]:
        """Up from this level and back down to it. Also return what the polish gained."""
        rules = self.penalty, self.inertia, self.weight, tolerance
        run = RunState(*rules, self.seed, tuning.MAX_LEVELS - depth, polish_all, opening)
        top, refined, self.seed, gain, polished = run_small(level, start, run, self.report)
        self._gain += gain
        if not depth:
            self.report.changed_communities = refined
        return top, polished

    def _connected(self, level: Level, degree: np.ndarray, label: np.ndarray) -> Communities:
        communities = connected_communities(level, degree, label, self._team(level))
        self.report.lap("connectivity")
        return communities

    def _team(self, level: Level) -> int:
        return team_size(self.threads, level.num_entries)

    def _next_seed(self) -> int:
        self.seed = next_seed(self.seed)
        return self.seed


def _changed_communities(focus: Focus, before: Assignment, after: Assignment) -> np.ndarray:
    """By label: the batch changed the community's inner edges, or a vertex entered or left it."""
    changed = np.zeros(len(after.mass), np.bool_)
    changed[: len(focus.changed)] = focus.changed
    moved = np.flatnonzero(before.label != after.label)
    changed[before.label[moved]] = changed[after.label[moved]] = True
    return changed
