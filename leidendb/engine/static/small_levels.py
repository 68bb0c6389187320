"""The way up from a small level to the top, and down again, in one kernel.

This is the loop of `multilevel` a second time, over the same kernels, and a test holds it to the same bits. Most
repairs are this small, and without it they take twice as long: allocating for each step and launching it from Python
costs more than the step. Nor can it serve large levels, as a kernel starts no threads and frees no memory.
"""

from __future__ import annotations

import threading
from typing import NamedTuple

import numpy as np

from leidendb.kernels.intrinsics import clock_ticks, signed
from leidendb.kernels.jit import inlined, kernel, subroutine
from leidendb.kernels.shuffling import following_seed

from ..graph.rows import INDEX, NO_INDEX, Rows, Tally, allocate_entries
from ..run_report import Report
from ..tuning import LEAST_TOLERANCE, MAX_SWEEPS, MIN_PARALLEL_ENTRIES, POLISH_TOLERANCE, SLAB, TOLERANCE_DROP
from .aggregation import RESERVED, WRITTEN, sum_rows
from .level import Groups, Level, counting_sort
from .moving import BORDER, NUM_COUNTERS, OPENED, Assignment, Plan, Rules, Shared, take_chunks
from .polish import Outcome, carry_down
from .refinement import Draft, Parts, merge_members, number_parts

# The rows of the workspace. In those named first, the levels lie side by side; the others are scratch.
_START, _STOP, _LABEL, _PART_OF = range(4)
_BEFORE, _OFFSETS, _MEMBERS, _KEYS, _SIZE, _JOINED, _FIRST_PART, _PART_OFFSETS, _PART_MEMBERS = range(4, 13)
_MASS, _COMMUNITY_MASS, _TALLY, _DRAFT_MASS, _GAIN = range(5)
_STATUS, _MOVED, _ACTIVE = range(3)
_COUNTERS, _CLAIMED, _MOVERS, _TICKS, _BOUNDS = range(5)

MOVED, WARM_START, COLD_START = range(3)
_PHASES = ("refinement", "aggregation", "moving")


class RunState(NamedTuple):
    """Where the run stands."""

    penalty: float
    inertia: float
    weight: float
    tolerance: float
    seed: int
    max_depth: int
    polish_all: bool  # polish every border, not only where something moved
    opening: int  # what is yet to be done on the first level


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


def run_small(
    level: Level, start: Assignment, run: RunState, report: Report
) -> tuple[Outcome, int, int, float, float]:
    """Also return how many communities were refined, the last seed, and the gains of the way up and of the polish."""
    size = len(level.mass)
    space = _workspace(max(4 * size, len(start.mass) + size, MAX_SWEEPS) + 2, run.max_depth)
    while (result := _up_and_down(level, start, run, space))[0] < 0:
        space = _workspace(2 * len(space.selected), run.max_depth)
    report.shared_lap(_PHASES, space.numbers[_TICKS, : len(_PHASES)].tolist())
    label, mass = space.indices[_LABEL, :size].copy(), space.reals[_COMMUNITY_MASS, : result[0]].copy()
    status, moved = space.flags[_STATUS, :size].copy(), space.flags[_MOVED, :size].copy()
    return Outcome(label, mass, status, moved), *result[1:]


def _workspace(width: int, max_depth: int) -> _Workspace:
    """This thread's, which only grows."""
    space = getattr(_kept, "space", None)
    if space is None or len(space.selected) < width or space.numbers.shape[1] < max_depth + 2:
        width += width // 2
        space = _kept.space = _Workspace(
            np.empty((_PART_MEMBERS + 1, width), INDEX),
            np.zeros((_GAIN + 1, width)),
            np.empty((_ACTIVE + 1, width + 8), np.uint8),
            np.zeros((_BOUNDS + 1, max(NUM_COUNTERS, max_depth + 2)), np.int64),
            np.ones(width, np.bool_),
            *allocate_entries(4 * width + 8 * SLAB),
        )
    return space


@kernel
def _up_and_down(
    first: Level, start: Assignment, run: RunState, space: _Workspace
) -> tuple[int, int, int, float, float]:
    """The first result counts the labels, or is -1 if the workspace is too small."""
    indices, reals, flags, numbers = space.indices, space.reals, space.flags, space.numbers
    bounds, ticks, counters, fixed = numbers[_BOUNDS], numbers[_TICKS], numbers[_CLAIMED], first.num_fixed
    bounds[1], tally = len(first.mass), Tally(reals[_TALLY], indices[_KEYS])
    ticks[0] = ticks[1] = ticks[2] = counters[RESERVED] = 0
    depth, refined, seed, cold = signed(0), signed(0), run.seed, run.opening == COLD_START
    num_labels = len(start.mass) + len(first.mass) * (run.opening == WARM_START)
    for label in range(num_labels):
        reals[_COMMUNITY_MASS, label] = start.mass[label] if label < len(start.mass) else 0.0
    for vertex in range(len(first.mass)):
        indices[_LABEL, vertex], reals[_MASS, vertex] = start.label[vertex], first.mass[vertex]
        flags[_STATUS, vertex], flags[_ACTIVE, vertex] = BORDER, 1
    if run.opening != MOVED:
        seed = following_seed(seed)
        _move(first.rows, space, depth, run, run.tolerance, seed, -1 if cold else len(start.mass), cold)
    for vertex in range(len(first.mass)):
        flags[_MOVED, vertex] = 0

    tolerance, entries, gain, polished = run.tolerance, first.num_entries, 0.0, 0.0
    while depth < run.max_depth:
        low, high, since = bounds[depth], bounds[depth + 1], clock_ticks()
        needed = counters[RESERVED] + entries + entries // 8 + SLAB
        if 2 * high - low > len(space.selected) or needed > len(space.neighbor):
            return -1, refined, seed, gain, polished
        rows, seed = _rows(first, space, depth), following_seed(seed)
        count, size = _refine(rows, space, low, high, num_labels, fixed, run.penalty, seed)
        refined = refined if depth else count - fixed
        ticks[0] += clock_ticks() - since
        if size < 0:
            break

        since = clock_ticks()
        counters[0] = counters[WRITTEN] = 0
        bounds[depth + 2] = high + size
        coarse = _rows(first, space, depth + 1)
        parts = Groups(indices[_PART_OFFSETS][: size + 1], indices[_PART_MEMBERS])
        sum_rows(rows, parts, indices[_PART_OF][low:high], coarse, tally, counters)
        depth, entries, num_labels = depth + 1, counters[WRITTEN], count + size
        ticks[1] += clock_ticks() - since

        for vertex in range(size):
            flags[_STATUS, high + vertex], flags[_MOVED, high + vertex], flags[_ACTIVE, vertex] = BORDER, 0, 1
            reals[_COMMUNITY_MASS, count + vertex] = 0.0
        tolerance, seed = max(tolerance / TOLERANCE_DROP, LEAST_TOLERANCE), following_seed(seed)
        gain += _move(coarse, space, high, run, tolerance, seed, count, False)

    for position in range(bounds[depth], bounds[depth + 1]):
        flags[_STATUS, position] = BORDER
        flags[_MOVED, position] |= run.polish_all
    while depth:
        depth -= 1
        low, high = bounds[depth], bounds[depth + 1]
        above, below = _outcome(space, high), _outcome(space, low)
        part_of, mass = indices[_PART_OF][low:high], reals[_MASS][low:high]
        num_labels, num_active = carry_down(above, part_of, mass, below, flags[_ACTIVE], num_labels)
        if num_active:
            rows, seed = _rows(first, space, depth), following_seed(seed)
            polished += _move(rows, space, low, run, POLISH_TOLERANCE, seed, -1, False)
    return num_labels, refined, seed, gain, polished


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
    counter[0], groups.offsets[size] = 0, len(communities.members)
    number_parts(mass, communities, draft, first_part, parts, counter)
    return count, size


@subroutine
def _move(
    rows: Rows,
    space: _Workspace,
    low: int,
    run: RunState,
    tolerance: float,
    seed: int,
    spare: int,
    cold: bool,
) -> float:
    """Sweep from the active vertices, and return the gain. New communities get labels from `spare` on, unless -1."""
    indices, reals, flags, numbers = space.indices, space.reals, space.flags, space.numbers
    size, since, one = len(rows.start), clock_ticks(), signed(1)
    shared = Shared(
        reals[_MASS][low:],
        indices[_LABEL][low : low + size],
        reals[_COMMUNITY_MASS],
        flags[_STATUS][low : low + size],
        flags[_ACTIVE],
        indices[_MEMBERS],
        reals[_DRAFT_MASS],
        numbers[_MOVERS],
        reals[_GAIN],
        numbers[_COUNTERS],
    )
    for vertex in range(size):
        indices[_BEFORE, vertex], shared.active[size + vertex] = shared.label[vertex], cold
    for slot in range(NUM_COUNTERS):
        shared.counters[slot] = slot == OPENED
    for sweep in range(MAX_SWEEPS):
        shared.gain[sweep] = 0.0
    rules = Rules(run.penalty, run.inertia, tolerance * run.weight, seed, cold, spare >= 0)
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
def _outcome(space: _Workspace, low: int) -> Outcome:
    label, flags = space.indices[_LABEL][low:], space.flags
    return Outcome(label, space.reals[_COMMUNITY_MASS], flags[_STATUS][low:], flags[_MOVED][low:])
