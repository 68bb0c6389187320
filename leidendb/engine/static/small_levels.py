"""The way up from a small level to the top, and down again, in one kernel.

It takes the steps of `multilevel` with the same kernels, and gives the same bits. On a level too small to share
among threads, allocating for each step and launching it from Python would cost twice what the steps do.
"""

from __future__ import annotations

import threading
from typing import NamedTuple

import numpy as np

from leidendb.engine.run_report import Report
from leidendb.kernels.intrinsics import clock_ticks, signed
from leidendb.kernels.jit import inlined, kernel, subroutine
from leidendb.kernels.shuffling import following_seed

from ..graph.rows import INDEX, NO_INDEX, Rows, Tally, allocate_entries
from ..tuning import LEAST_TOLERANCE, MAX_SWEEPS, MIN_PARALLEL_ENTRIES, POLISH_TOLERANCE, SLAB, TOLERANCE_DROP
from .aggregation import sum_rows
from .level import Groups, Level, counting_sort
from .moving import BORDER, INTERIOR, NUM_COUNTERS, OPENED, Assignment, Plan, Rules, Shared, take_chunks
from .refinement import Draft, Parts, merge_members, number_parts

# The rows of the workspace. In those named first, the levels lie side by side; the others are scratch.
_START, _STOP, _LABEL, _PART_OF = range(4)
_BEFORE, _OFFSETS, _MEMBERS, _KEYS, _SIZE, _JOINED, _FIRST_PART, _PART_OFFSETS, _PART_MEMBERS = range(4, 13)
_MASS, _COMMUNITY_MASS, _TALLY, _DRAFT_MASS, _GAIN = range(5)
_STATUS, _MOVED, _AWAKE = range(3)
_COUNTERS, _CLAIMED, _RESERVED, _WRITTEN, _MOVERS, _TICKS, _BOUNDS = range(7)

MOVED, WARM_START, COLD_START = range(3)
_PHASES = ("refinement", "aggregation", "moving")


class Course(NamedTuple):
    """Where the run stands."""

    penalty: float
    inertia: float
    weight: float
    tolerance: float
    seed: int
    max_depth: int
    everywhere: bool  # polish every border, not only where something moved
    opening: int  # what is yet to be done on the first level


class Outcome(NamedTuple):
    """A level on the way down."""

    assignment: Assignment
    status: np.ndarray
    moved: np.ndarray
    gain: float = 0.0  # of the polish so far


class _Workspace(NamedTuple):
    indices: np.ndarray
    reals: np.ndarray
    flags: np.ndarray
    numbers: np.ndarray
    selected: np.ndarray  # all true
    neighbor: np.ndarray  # the entries of every level above the first
    weight: np.ndarray


_kept = threading.local()


def is_small(level: Level, assignment: Assignment) -> bool:
    return max(level.num_entries, len(level.mass), len(assignment.mass) // 2) < MIN_PARALLEL_ENTRIES


def up_and_down(
    level: Level, assignment: Assignment, course: Course, report: Report
) -> tuple[Outcome, float, int, int]:
    """Also return the gain of the way up, the last seed used, and the number of communities that were refined."""
    size = len(level.mass)
    space = _workspace(max(4 * size, len(assignment.mass) + size, MAX_SWEEPS) + 2, course.max_depth)
    while True:
        num_labels, refined, seed, climbed, polished = _up_and_down(level, assignment, course, space)
        if num_labels >= 0:
            break
        space = _workspace(2 * len(space.selected), course.max_depth)
    report.shared_lap(_PHASES, space.numbers[_TICKS, : len(_PHASES)].tolist())
    if num_labels:
        assignment = Assignment(
            space.indices[_LABEL, :size].copy(), space.reals[_COMMUNITY_MASS, :num_labels].copy()
        )
    status, moved = space.flags[_STATUS, :size].copy(), space.flags[_MOVED, :size].copy()
    return Outcome(assignment, status, moved.view(np.bool_), polished), climbed, seed, refined


def _workspace(width: int, max_depth: int) -> _Workspace:
    """This thread's, which only grows."""
    space = getattr(_kept, "space", None)
    if space is None or len(space.selected) < width or space.numbers.shape[1] < max_depth + 2:
        width += width // 2
        space = _kept.space = _Workspace(
            np.empty((_PART_MEMBERS + 1, width), INDEX),
            np.zeros((_GAIN + 1, width)),
            np.empty((_AWAKE + 1, width + 8), np.uint8),
            np.zeros((_BOUNDS + 1, max(NUM_COUNTERS, max_depth + 2)), np.int64),
            np.ones(width, np.bool_),
            *allocate_entries(4 * width + 8 * SLAB),
        )
    return space


@kernel
def _up_and_down(
    first: Level, start: Assignment, course: Course, space: _Workspace
) -> tuple[int, int, int, float, float]:
    """The first result counts the labels: 0 if they are as they were, and -1 if the workspace is too small."""
    indices, reals, flags, numbers = space.indices, space.reals, space.flags, space.numbers
    bounds, ticks, fixed = numbers[_BOUNDS], numbers[_TICKS], first.num_fixed
    bounds[1] = len(first.mass)
    ticks[0] = ticks[1] = ticks[2] = numbers[_RESERVED, 0] = 0
    for vertex in range(len(first.mass)):
        indices[_LABEL, vertex], reals[_MASS, vertex] = start.label[vertex], first.mass[vertex]

    depth, refined, num_labels, seed = signed(0), signed(0), len(start.mass), course.seed
    if course.opening != MOVED:
        seed = following_seed(seed)
        num_labels = _open(first, start, course, space, seed)
    for vertex in range(len(first.mass)):
        flags[_MOVED, vertex] = 0
    tolerance, entries, climbed, polished = course.tolerance, first.num_entries, 0.0, 0.0
    while depth < course.max_depth:
        low, high, since = bounds[depth], bounds[depth + 1], clock_ticks()
        needed = numbers[_RESERVED, 0] + entries + entries // 8 + SLAB
        if 2 * high - low > len(space.selected) or needed > len(space.neighbor):
            return -1, refined, seed, climbed, polished
        rows = _rows(first, space, depth)
        seed = following_seed(seed)
        count, size = _refine(rows, space, low, high, num_labels, fixed, course.penalty, seed)
        refined = refined if depth else count - fixed
        ticks[0] += clock_ticks() - since
        if size < 0:
            break

        since = clock_ticks()
        numbers[_CLAIMED, 0] = numbers[_WRITTEN, 0] = 0
        bounds[depth + 2] = high + size
        coarse = _rows(first, space, depth + 1)
        sum_rows(
            rows,
            Groups(indices[_PART_OFFSETS][: size + 1], indices[_PART_MEMBERS]),
            indices[_PART_OF][low:high],
            coarse,
            Tally(reals[_TALLY], indices[_KEYS]),
            numbers[_CLAIMED],
            numbers[_RESERVED],
            numbers[_WRITTEN],
        )
        depth, entries, num_labels = depth + 1, numbers[_WRITTEN, 0], count + size
        ticks[1] += clock_ticks() - since

        for vertex in range(size):
            flags[_STATUS, high + vertex], flags[_MOVED, high + vertex], flags[_AWAKE, vertex] = BORDER, 0, 1
            reals[_COMMUNITY_MASS, count + vertex] = 0.0
        tolerance, seed = max(tolerance / TOLERANCE_DROP, LEAST_TOLERANCE), following_seed(seed)
        climbed += _move(coarse, space, high, course, tolerance, seed, count, False)

    for position in range(bounds[depth], bounds[depth + 1]):
        flags[_STATUS, position] = BORDER
        flags[_MOVED, position] |= course.everywhere
    if depth == 0:
        return num_labels * (course.opening != MOVED), refined, seed, climbed, polished
    while depth:
        depth -= 1
        low, high = bounds[depth], bounds[depth + 1]
        num_labels, is_awake = _carry_down(space, low, high, num_labels)
        if is_awake:
            rows = _rows(first, space, depth)
            seed = following_seed(seed)
            polished += _move(rows, space, low, course, POLISH_TOLERANCE, seed, -1, False)
    return num_labels, refined, seed, climbed, polished


@inlined
def _open(first: Level, start: Assignment, course: Course, space: _Workspace, seed: int) -> int:
    """The first moves of a run. Return the number of labels."""
    is_cold, spare = course.opening == COLD_START, len(start.mass)
    num_labels = spare + len(first.mass) * (not is_cold)
    for label in range(num_labels):
        space.reals[_COMMUNITY_MASS, label] = start.mass[label] if label < spare else 0.0
    for vertex in range(len(first.mass)):
        space.flags[_STATUS, vertex], space.flags[_AWAKE, vertex] = BORDER, 1
    _move(first.rows, space, 0, course, course.tolerance, seed, -1 if is_cold else spare, is_cold)
    return num_labels


@inlined
def _rows(first: Level, space: _Workspace, depth: int) -> Rows:
    low, high = space.numbers[_BOUNDS, depth], space.numbers[_BOUNDS, depth + 1]
    start, stop = space.indices[_START][low:high], space.indices[_STOP][low:high]
    return Rows(start, stop, space.neighbor, space.weight) if depth else first.rows


@inlined
def _refine(
    rows: Rows, space: _Workspace, low: int, high: int, num_labels: int, fixed: int, penalty: float, seed: int
) -> tuple[int, int]:
    """Lay the parts out as the next level. Return the number of communities, and of parts or -1 if none merged."""
    indices, reals, counter = space.indices, space.reals, space.numbers[_CLAIMED]
    cursor, offsets, first_part = indices[_SIZE][:num_labels], indices[_OFFSETS], indices[_FIRST_PART]
    for label in range(num_labels):
        cursor[label] = 0
    label_of, members = indices[_LABEL][low:high], indices[_MEMBERS]
    count = counting_sort(rows, label_of, fixed, cursor, Groups(offsets, members), indices[_KEYS])
    communities = Groups(offsets[: count + 1], members[: offsets[count]])

    mass, part_of = reals[_MASS][low:high], indices[_PART_OF][low:high]
    for vertex in range(high - low):
        part_of[vertex] = NO_INDEX
    draft = Draft(part_of, reals[_DRAFT_MASS], indices[_SIZE], indices[_JOINED])
    tally = Tally(reals[_TALLY], indices[_KEYS])
    counter[0], first_part[0] = 0, fixed
    merge_members(rows, mass, communities, space.selected, draft, first_part, tally, penalty, seed, counter)
    for community in range(count):
        first_part[community + 1] += first_part[community]
    size = signed(first_part[count])
    if size - fixed == len(communities.members):
        return count, -1

    groups = Groups(indices[_PART_OFFSETS], indices[_PART_MEMBERS])
    parts = Parts(groups, part_of, reals[_MASS][high:], indices[_LABEL][high:], reals[_COMMUNITY_MASS])
    for community in range(count):
        parts.community_mass[community] = mass[community] if community < fixed else 0.0
    for vertex in range(fixed):
        part_of[vertex] = parts.community[vertex] = vertex
        parts.mass[vertex], groups.offsets[vertex] = mass[vertex], 0
    counter[0], groups.offsets[size] = 0, len(communities.members)
    number_parts(communities, draft, first_part, parts, counter)
    return count, size


@subroutine
def _move(
    rows: Rows,
    space: _Workspace,
    low: int,
    course: Course,
    tolerance: float,
    seed: int,
    spare: int,
    cold: bool,
) -> float:
    """Sweep from the awake vertices, and return the gain. Labels from `spare` on may be founded, unless it is -1."""
    indices, reals, flags, numbers = space.indices, space.reals, space.flags, space.numbers
    size, since, one = len(rows.start), clock_ticks(), signed(1)
    shared = Shared(
        reals[_MASS][low:],
        indices[_LABEL][low : low + size],
        reals[_COMMUNITY_MASS],
        flags[_STATUS][low : low + size],
        flags[_AWAKE],
        indices[_MEMBERS],
        reals[_DRAFT_MASS],
        numbers[_MOVERS],
        reals[_GAIN],
        numbers[_COUNTERS],
    )
    for vertex in range(size):
        indices[_BEFORE, vertex], shared.awake[size + vertex] = shared.label[vertex], cold
    for slot in range(NUM_COUNTERS):
        shared.counters[slot] = slot == OPENED
    for sweep in range(MAX_SWEEPS):
        shared.gain[sweep] = 0.0
    rules = Rules(course.penalty, course.inertia, tolerance * course.weight, seed, cold, spare >= 0)
    plan = Plan(rules, one, one, one, size, signed(0), spare)
    take_chunks(rows, shared, plan, Tally(reals[_TALLY], indices[_KEYS]))
    for vertex in range(size):
        flags[_MOVED, low + vertex] |= indices[_BEFORE, vertex] != shared.label[vertex]
    gain = 0.0
    for sweep in range(MAX_SWEEPS):
        gain += shared.gain[sweep]
    numbers[_TICKS, 2] += clock_ticks() - since
    return gain


@inlined
def _carry_down(space: _Workspace, low: int, high: int, num_labels: int) -> tuple[int, int]:
    """Each vertex takes after its part. Return the new number of labels, and 1 if any vertex is awake."""
    indices, flags, is_awake = space.indices, space.flags, 0
    for position in range(low, high):
        if indices[_PART_OF, position] == NO_INDEX:
            label, status, moved = num_labels, signed(INTERIOR), signed(0)
            space.reals[_COMMUNITY_MASS, label] = space.reals[_MASS, position]
            num_labels += 1
        else:
            part = high + indices[_PART_OF, position]
            label, status = signed(indices[_LABEL, part]), signed(flags[_STATUS, part])
            moved = signed(flags[_MOVED, part])
        indices[_LABEL, position], flags[_STATUS, position] = label, status
        flags[_MOVED, position] |= moved
        flags[_AWAKE, position - low] = awake = moved & (status == BORDER)
        is_awake |= awake
    return num_labels, is_awake
