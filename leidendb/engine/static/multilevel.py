"""The Leiden loop that every method shares: move, refine and aggregate up the levels, then polish down.

As in Traag, Waltman and van Eck's Leiden, a part starts the next level in its old community, and may
leave it for another or for a new one. So a run only changes what gains, and can still split a community.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from leidendb.engine.run_report import Report
from leidendb.kernels.jit import kernel
from leidendb.kernels.shuffling import next_seed
from leidendb.kernels.threads import claim_range, new_counter, run_together, team_size

from ..graph.rows import INDEX, NO_INDEX, ordered_sum
from ..tuning import (
    COLD_TOLERANCE,
    COPIES_PER_ENTRY,
    ITERATION_TOLERANCE,
    LEAST_TOLERANCE,
    MAX_LEVELS,
    MODEST_ENTRIES,
    POLISH_TOLERANCE,
    TINY_ENTRIES,
    TINY_TRIES,
    TOLERANCE_DROP,
    WARM_TOLERANCE,
)
from .aggregation import aggregate
from .components import Communities, connected_communities
from .level import Level, group_by_label
from .moving import BORDER, FROZEN, INTERIOR, Assignment, Rules, move_vertices
from .refinement import refine
from .small_levels import COLD_START, MOVED, WARM_START, Course, Outcome, is_small, up_and_down
from .stray_merges import undo_stray_merges


class Focus(NamedTuple):
    """How the paper's dynamic methods narrow the first level."""

    affected: np.ndarray  # by vertex: it is looked at first
    confined: bool  # no other vertex may move
    changed: np.ndarray  # by label: it is refined even if no vertex enters or leaves


class _Step(NamedTuple):
    """The way back down from one level to the one below."""

    level: Level | None  # None if it was too large to keep
    part_of: np.ndarray
    finished_mass: np.ndarray  # of its vertices without edges, which are numbered after the parts
    moved: np.ndarray  # by part: it changed community on the way up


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
        if start is None and level.num_entries <= TINY_ENTRIES:
            tries = [self.run_once(level, degree, None, iterations, None) for _ in range(TINY_TRIES)]
            return max(tries, key=lambda found: self.quality(level, found))
        return self.run_once(level, degree, start, iterations, focus)

    def quality(self, level: Level, found: Communities) -> float:
        return ordered_sum(found.inner) - 0.5 * self.penalty * ordered_sum(
            np.bincount(found.label, level.mass) ** 2
        )

    def run_once(
        self, level: Level, degree: np.ndarray, start: Assignment | None, iterations: int, focus: Focus | None
    ) -> Communities:
        cold, tolerance = start is None, WARM_TOLERANCE
        if start is None:
            start = Assignment(np.arange(len(level.mass), dtype=INDEX), level.mass)
            tolerance = 1.0 if level.num_entries <= MODEST_ENTRIES else COLD_TOLERANCE
        minds_strays = self.inertia and not level.num_fixed
        if iterations == 1 and not (focus or minds_strays) and is_small(level, start):
            top = self._up_and_down(level, start, tolerance, 0, False, COLD_START if cold else WARM_START)
            return self._connected(level, degree, top.assignment.label)

        awake = status = np.full(len(level.mass), BORDER, np.uint8)
        if focus:
            awake = focus.affected
            if focus.confined:
                status[~awake] = FROZEN
        assignment = self._move(level, start, awake, status, tolerance, cold=cold, may_found=not cold)
        standing = assignment
        changed = _changed_communities(focus, start, assignment) if focus else None

        for _ in range(iterations):
            self._gain = 0.0
            top, steps = self._climb(level, assignment, changed, tolerance, everywhere=iterations > 1)
            # After a cold start, only what the polish still finds says that the climb was hasty.
            self._gain = top.gain if cold else self._gain + top.gain
            assignment = self._descend(top, steps)
            if self._gain <= ITERATION_TOLERANCE * self.weight:
                break
            cold, tolerance, changed = False, WARM_TOLERANCE, None
        label = assignment.label
        if minds_strays:
            label = undo_stray_merges(level, standing, assignment, self.penalty, self.weight)
        return self._connected(level, degree, label)

    def _connected(self, level: Level, degree: np.ndarray, label: np.ndarray) -> Communities:
        communities = connected_communities(level, degree, label, self._team(level))
        self.report.lap("connectivity")
        return communities

    def _climb(
        self,
        level: Level,
        assignment: Assignment,
        changed: np.ndarray | None,
        tolerance: float,
        everywhere: bool,
    ) -> tuple[Outcome, list[_Step]]:
        """Refine, aggregate and move, until refinement finds nothing to merge.

        The polish on the way down is to look at every border if `everywhere`, and else where something moved.
        """
        steps: list[_Step] = []
        room = level.num_entries  # kept levels must halve in size, which bounds their memory
        while len(steps) < MAX_LEVELS:
            if (steps or changed is None) and is_small(level, assignment):
                return self._up_and_down(level, assignment, tolerance, len(steps), everywhere, MOVED), steps
            communities, labels = group_by_label(level, assignment.label, len(assignment.mass))
            selected = np.ones(len(labels), np.bool_) if steps or changed is None else changed[labels]
            if not steps:
                self.report.changed_communities = int(np.count_nonzero(selected)) - level.num_fixed
            parts = refine(level, communities, selected, self.penalty, self._next_seed(), self._team(level))
            self.report.lap("refinement")
            if len(parts.mass) - level.num_fixed == len(communities.members):
                break

            finished = np.flatnonzero(parts.of_vertex == NO_INDEX)
            parts.of_vertex[finished] = np.arange(len(parts.mass), len(parts.mass) + len(finished))
            kept, finished_mass = None, level.mass[finished]
            if level.num_entries <= max(room, MODEST_ENTRIES):
                kept, room = level, level.num_entries // 2
            level = aggregate(level, parts, self._team(level))
            self.report.lap("aggregation")

            tolerance = max(tolerance / TOLERANCE_DROP, LEAST_TOLERANCE)
            status = np.full(len(level.mass), BORDER, np.uint8)
            start = Assignment(parts.community, parts.community_mass)
            assignment = self._move(level, start, status, status, tolerance, may_found=True)
            steps.append(_Step(kept, parts.of_vertex, finished_mass, assignment.label != start.label))
        status = np.full(len(level.mass), BORDER, np.uint8)
        return Outcome(assignment, status, np.full(len(status), everywhere)), steps

    def _up_and_down(
        self, level: Level, start: Assignment, tolerance: float, depth: int, everywhere: bool, opening: int
    ) -> Outcome:
        rules = self.penalty, self.inertia, self.weight, tolerance
        course = Course(*rules, self.seed, MAX_LEVELS - depth, everywhere, opening)
        top, gain, self.seed, refined = up_and_down(level, start, course, self.report)
        self._gain += gain
        if not depth:
            self.report.changed_communities = refined
        return top

    def _descend(self, top: Outcome, steps: list[_Step]) -> Assignment:
        """Carry the communities down, and polish their borders."""
        assignment, status, moved, _ = top
        while steps:
            step = steps.pop()
            (label, mass), moved = assignment, moved | step.moved
            if finished := len(step.finished_mass):
                label = np.concatenate((label, np.arange(len(mass), len(mass) + finished, dtype=INDEX)))
                mass = np.concatenate((mass, step.finished_mass))
                status = np.concatenate((status, np.full(finished, INTERIOR, np.uint8)))
                moved = np.concatenate((moved, np.zeros(finished, np.bool_)))
            assignment = start = Assignment(np.empty_like(step.part_of), mass)
            above = label, status, moved
            status, moved = np.empty(len(step.part_of), np.uint8), np.empty(len(step.part_of), np.bool_)
            spread = partial(
                _take_after_parts, step.part_of, *above, start.label, status, moved, new_counter()
            )
            run_together(team_size(self.threads, len(step.part_of) // COPIES_PER_ENTRY), spread)
            if step.level and (awake := moved & (status == BORDER)).any():
                assignment = self._move(step.level, start, awake, status, POLISH_TOLERANCE)
                moved |= assignment.label != start.label
        return assignment

    def _move(
        self,
        level: Level,
        start: Assignment,
        awake: np.ndarray,
        status: np.ndarray,
        tolerance: float,
        cold: bool = False,
        may_found: bool = False,
    ) -> Assignment:
        rules = Rules(self.penalty, self.inertia, tolerance * self.weight, self._next_seed(), cold, may_found)
        assignment, gain = move_vertices(level, start, awake, status, rules, self._team(level))
        self._gain += gain
        self.report.lap("moving")
        return assignment

    def _team(self, level: Level) -> int:
        return team_size(self.threads, level.num_entries)

    def _next_seed(self) -> int:
        self.seed = next_seed(self.seed)
        return self.seed


@kernel
def _take_after_parts(
    part_of: np.ndarray,
    part_label: np.ndarray,
    part_status: np.ndarray,
    part_moved: np.ndarray,
    label: np.ndarray,
    status: np.ndarray,
    moved: np.ndarray,
    counter: np.ndarray,
) -> None:
    while True:
        low, high = claim_range(counter, len(part_of))
        if low == high:
            return
        for vertex in range(low, high):
            part = part_of[vertex]
            label[vertex], status[vertex], moved[vertex] = (
                part_label[part],
                part_status[part],
                part_moved[part],
            )


def _changed_communities(focus: Focus, before: Assignment, after: Assignment) -> np.ndarray:
    """By label: the batch changed the community's inner edges, or a vertex entered or left it."""
    changed = np.zeros(len(after.mass), np.bool_)
    changed[: len(focus.changed)] = focus.changed
    moved = np.flatnonzero(before.label != after.label)
    changed[before.label[moved]] = changed[after.label[moved]] = True
    return changed
