"""The Leiden loop that every method shares: move, refine and aggregate up the levels, then polish down."""

from __future__ import annotations

import time
from dataclasses import dataclass, field

import numpy as np

from .aggregation import aggregate
from .components import Communities, connected_communities
from .level import Level, group_by_label
from .moving import BORDER, FROZEN, INTERIOR, Assignment, move_vertices
from .refinement import refine
from .rows import INDEX, NO_INDEX
from .shuffling import next_seed
from .threads import team_size

TOL = 1e-3
PTOL = 1e-4
DROP = 3
KEEP = 0.5
_MAX_LEVELS = 40


@dataclass
class Report:
    """What one run or update did."""

    affected_vertices: int = 0
    changed_communities: int = 0
    seconds: dict[str, float] = field(default_factory=dict)
    _since: float = field(default_factory=time.perf_counter, repr=False)

    def lap(self, phase: str) -> None:
        """Book the time since the last lap to `phase`."""
        now = time.perf_counter()
        self.seconds[phase] = self.seconds.get(phase, 0.0) + now - self._since
        self._since = now


@dataclass
class Focus:
    """How the paper's dynamic methods narrow the first level."""

    affected: np.ndarray  # by vertex: it is looked at first
    confined: bool  # no other vertex may move
    changed: np.ndarray  # by label: it is refined even if no vertex enters or leaves


@dataclass
class _Step:
    """The way back down from one level to the one below."""

    level: Level | None  # None if it was too large to keep
    part_of: np.ndarray
    finished_mass: np.ndarray  # of its vertices without edges, which are numbered after the parts


def singletons(level: Level) -> Assignment:
    return Assignment(np.arange(len(level.mass), dtype=INDEX), level.mass)


@dataclass
class Leiden:
    """One run. `weight` is the edge weight in play, to which tolerances are relative."""

    penalty: float
    weight: float
    seed: int
    threads: int | None
    report: Report

    def run(
        self,
        level: Level,
        degree: np.ndarray,
        start: Assignment | None,
        iterations: int,
        focus: Focus | None = None,
    ) -> Communities:
        """Improve on `start`, or on singletons. Only strict gains change a community."""
        assignment = start
        for iteration in range(iterations):
            assignment, status, steps = self._climb(level, assignment, focus, iteration == 0)
            assignment = self._descend(assignment, status, steps)
        assert assignment is not None
        communities = connected_communities(level, degree, assignment.label, self._team(level))
        self.report.lap("connectivity")
        return communities

    def _climb(
        self, level: Level, start: Assignment | None, focus: Focus | None, unsettled: bool
    ) -> tuple[Assignment, np.ndarray, list[_Step]]:
        steps: list[_Step] = []
        tolerance, kept_entries = TOL, np.inf
        while True:
            status = np.full(len(level.mass), BORDER, np.uint8)
            awake = focus.affected if focus else status
            if focus and focus.confined:
                status[~focus.affected] = FROZEN
            assignment = start or singletons(level)
            if unsettled:
                assignment = self._move(
                    level, assignment, awake, status, tolerance, may_found=start is not None
                )

            communities, labels = group_by_label(level, assignment.label, len(assignment.mass))
            selected = np.ones(len(labels), np.bool_)
            if focus and start:
                selected = _changed(focus, start, assignment)[labels]
                self.report.changed_communities = int(np.count_nonzero(selected))
            parts = refine(level, communities, selected, self.penalty, self._next_seed(), self._team(level))
            self.report.lap("refinement")
            if len(parts.mass) - level.num_fixed == len(communities.members) or len(steps) == _MAX_LEVELS:
                return assignment, status, steps

            coarse = aggregate(level, parts, self._team(level))
            finished = np.flatnonzero(parts.of_vertex == NO_INDEX)
            parts.of_vertex[finished] = np.arange(len(parts.mass), len(parts.mass) + len(finished))
            keep = level.num_entries <= max(kept_entries * KEEP, 0)
            kept_entries = level.num_entries if keep else kept_entries
            steps.append(_Step(level if keep else None, parts.of_vertex, level.mass[finished]))
            self.report.lap("aggregation")
            level, start = coarse, Assignment(parts.community, parts.community_mass)
            focus, unsettled, tolerance = None, True, tolerance / DROP

    def _descend(self, assignment: Assignment, status: np.ndarray, steps: list[_Step]) -> Assignment:
        """Carry the communities down, and at each level let the vertices on their borders move again."""
        while steps:
            step = steps.pop()
            label, mass = assignment
            if finished := len(step.finished_mass):
                label = np.concatenate((label, np.arange(len(mass), len(mass) + finished, dtype=INDEX)))
                mass = np.concatenate((mass, step.finished_mass))
                status = np.concatenate((status, np.full(finished, INTERIOR, np.uint8)))
            assignment, status = Assignment(label.take(step.part_of), mass), status.take(step.part_of)
            self.report.lap("project")
            if step.level:
                assignment = self._move(
                    step.level, assignment, status != INTERIOR, status, PTOL, may_found=False
                )
        return assignment

    def _move(
        self,
        level: Level,
        start: Assignment,
        awake: np.ndarray,
        status: np.ndarray,
        tolerance: float,
        may_found: bool,
    ) -> Assignment:
        assignment, _ = move_vertices(
            level,
            start,
            awake,
            status,
            penalty=self.penalty,
            tolerance=tolerance * self.weight,
            may_found=may_found,
            seed=self._next_seed(),
            team=self._team(level),
        )
        self.report.lap("moving" if tolerance != PTOL else "polish")
        return assignment

    def _team(self, level: Level) -> int:
        return team_size(self.threads, level.num_entries)

    def _next_seed(self) -> int:
        self.seed = next_seed(self.seed)
        return self.seed


def _changed(focus: Focus, before: Assignment, after: Assignment) -> np.ndarray:
    """By label: the batch changed the community's inner edges, or a vertex entered or left it."""
    changed = np.zeros(len(after.mass), np.bool_)
    changed[: len(focus.changed)] = focus.changed
    moved = np.flatnonzero(before.label != after.label)
    changed[before.label[moved]] = changed[after.label[moved]] = True
    return changed
