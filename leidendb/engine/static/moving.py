"""Local moving: vertices go to the neighbouring community that gains most (the paper's `leidenMove`).

The result never depends on the number of threads. A sweep is a fixed series of rounds, and a round is a
few chunks of vertices from distant parts of the graph. Within its chunk a thread sees its own proposals;
beyond it, the state at the start of the round. The thread that finishes a round commits its proposals in
order, and drops those that the true community masses no longer favour. A small graph is one chunk, whose
moves take effect at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from leidendb.kernels.intrinsics import (
    any_of_eight,
    atomic_add,
    atomic_load,
    compare_and_swap,
    prefetch,
    signed,
    unsigned,
    yield_processor,
)
from leidendb.kernels.jit import inlined, kernel, subroutine
from leidendb.kernels.shuffling import shuffle
from leidendb.kernels.threads import run_together

from ..graph.rows import INDEX, NONE, Rows, Tally, add_to_tally, new_tally, prefetch_rows
from ..tuning import (
    CACHED_VERTICES,
    CHUNKS_PER_ROUND,
    MAX_ROUNDS,
    MAX_SWEEPS,
    MIN_CHUNK,
    MIN_PARALLEL_ENTRIES,
    MIN_ROUNDS,
    SHUFFLED_TOGETHER,
    SPINS_BEFORE_YIELD,
)
from .level import Level
from .move_gain import Move, better_move, move_gain, tie_margin

# A vertex's status: whether it was last seen with a neighbour in another community, or may not move.
INTERIOR, BORDER, FROZEN = 0, 1, 2


# Slots of the shared counters, a cache line apart.
_CLAIMED, _FINISHED, OPENED, _STOPPED, _JOINED = 0, 8, 16, 17, 18
NUM_COUNTERS = 24


class Assignment(NamedTuple):
    """The communities of one level."""

    label: np.ndarray  # by vertex
    mass: np.ndarray  # by label


class Rules(NamedTuple):
    penalty: float
    inertia: float  # a move must gain more than this share of the weight on the vertex's edges
    tolerance: float  # sweeps end with the first that gains no more than this
    seed: int
    cold: bool  # from singletons, where nearly every vertex moves and so wakes nearly all others
    allow_new: bool  # a vertex may leave for a new community of its own


class Plan(NamedTuple):
    rules: Rules
    team: int
    lanes: int  # chunks in a round
    rounds: int
    chunk: int
    proposed: int  # `label[proposed + v]` is v's proposal; 0 where moves take effect at once
    spare: int  # label `spare + v` is v's way into a community of its own


class Shared(NamedTuple):
    vertex_mass: np.ndarray
    label: np.ndarray
    mass: np.ndarray
    status: np.ndarray
    active: np.ndarray  # each thread has its own flags, for even and for odd sweeps, and shares no cache line
    movers: np.ndarray  # by lane, `chunk` slots each
    advantage: np.ndarray  # beside `movers`: the weight to the target, less that to the present community
    num_movers: np.ndarray  # by lane
    gain: np.ndarray  # by sweep
    counters: np.ndarray


def move_vertices(
    level: Level, start: Assignment, active: np.ndarray, status: np.ndarray, rules: Rules, team: int
) -> tuple[Assignment, float]:
    """Sweep from the `active` vertices, keeping `status` current. Also return the total gain."""
    size = len(level.mass)
    rounds = min(MAX_ROUNDS, size // (CHUNKS_PER_ROUND * MIN_CHUNK))
    serial = level.num_entries < MIN_PARALLEL_ENTRIES or rounds < MIN_ROUNDS
    team, lanes, rounds = (1, 1, 1) if serial else (team, CHUNKS_PER_ROUND, rounds)
    chunk = -(-size // (lanes * rounds))
    plan = Plan(rules, team, lanes, rounds, chunk, 0 if serial else size, len(start.mass))
    mass = np.zeros(len(start.mass) + size * rules.allow_new)
    mass[: len(start.mass)] = start.mass
    flags = np.zeros(2 * size * team + 8, np.uint8)  # they are read eight at a time
    flags[:size], flags[size : 2 * size] = active, rules.cold
    shared = Shared(
        level.mass,
        start.label.copy() if serial else np.concatenate((start.label, start.label)),
        mass,
        status,
        flags,
        np.empty(lanes * chunk, INDEX),
        np.empty(lanes * chunk),
        np.zeros(lanes, np.int64),
        np.zeros(MAX_SWEEPS),
        np.zeros(NUM_COUNTERS, np.int64),
    )
    shared.counters[OPENED] = lanes
    run_together(team, lambda: take_chunks(level.rows, shared, plan, new_tally(len(mass))))
    return Assignment(shared.label[:size], mass), sum(shared.gain.tolist())


@kernel
def take_chunks(rows: Rows, shared: Shared, plan: Plan, tally: Tally) -> None:
    """Take chunks until the sweeps end. A waiting thread holds no chunk, so nobody ever waits for it."""
    counters = shared.counters
    thread, spins = atomic_add(counters, _JOINED, 1), 0
    while not atomic_load(counters, _STOPPED):
        ticket = atomic_load(counters, _CLAIMED)
        if ticket >= atomic_load(counters, OPENED):
            spins += 1
            if spins > SPINS_BEFORE_YIELD:
                yield_processor()
        elif compare_and_swap(counters, _CLAIMED, ticket, ticket + 1):
            spins = 0
            lane, turn = ticket % plan.lanes, ticket // plan.lanes
            sweep = turn // plan.rounds
            chunk = lane * plan.rounds + (turn + plan.rules.seed) % plan.rounds
            _propose(rows, shared, plan, tally, thread, lane, chunk * plan.chunk, sweep)
            if (atomic_add(counters, _FINISHED, 1) + 1) % plan.lanes == 0:
                _commit(shared, plan, sweep)
                converged = shared.gain[sweep] <= plan.rules.tolerance or sweep == MAX_SWEEPS - 1
                if converged and (turn + 1) % plan.rounds == 0:
                    atomic_add(counters, _STOPPED, 1)
                else:
                    atomic_add(counters, OPENED, plan.lanes)


@inlined
def _propose(
    rows: Rows, shared: Shared, plan: Plan, tally: Tally, thread: int, lane: int, low: int, sweep: int
) -> None:
    label, movers, active = shared.label, shared.movers, shared.active
    size = len(shared.status)
    now, later = _flags(shared, signed(0), sweep), _flags(shared, thread, sweep + 1)
    first = end = kept = lane * plan.chunk
    high = min(low + plan.chunk, size)
    for other in range(1, plan.team):
        theirs = _flags(shared, other, sweep)
        for block in range(low, high, 8):
            if any_of_eight(active, theirs + block):
                for vertex in range(block, min(block + 8, high)):
                    active[now + vertex] |= active[theirs + vertex]
                    active[theirs + vertex] = 0
    for block in range(low, high, 8):  # in later sweeps few are active
        if any_of_eight(active, now + block):
            for vertex in range(block, min(block + 8, high)):
                movers[end] = vertex
                end += active[now + vertex]
                active[now + vertex] = 0
    everyone_again = plan.rules.cold and sweep == 0
    # In a fixed order, each vertex on a slope of weights would follow a neighbour that then leaves.
    stretch = SHUFFLED_TOGETHER if plan.proposed else max(size, 1)
    for position in range(first, end, stretch):
        shuffle(movers, position, min(position + stretch, end), plan.rules.seed + sweep * size + low)

    for position in range(first, end):
        prefetch_rows(rows, label, movers, position, end)
        if plan.rules.cold and size > CACHED_VERTICES and position + 3 < end:
            _prefetch_candidates(rows, shared, tally, movers[position + 3])
        vertex = movers[position]
        if shared.status[vertex] == FROZEN or rows.start[vertex] == rows.stop[vertex]:
            continue
        own = label[vertex]
        best, advantage = _best_community(rows, shared, plan, tally, vertex, low)
        if best == own:
            continue

        label[plan.proposed + vertex] = best
        if plan.proposed == 0:
            _transfer(shared, plan, vertex, own, best, advantage, sweep)
        else:
            movers[kept], shared.advantage[kept] = vertex, advantage
            kept += 1
        if everyone_again:
            continue
        for entry in range(rows.start[vertex], rows.stop[vertex]):
            neighbor = rows.neighbor[entry]
            active[later + neighbor] |= _label_seen(label, plan, low, neighbor) != best
    shared.num_movers[lane] = kept - first


@inlined
def _best_community(
    rows: Rows, shared: Shared, plan: Plan, tally: Tally, vertex: int, low: int
) -> tuple[int, float]:
    """Where the vertex should be, and how much more weight ties it there, beyond the margin it must clear."""
    label, mass = shared.label, shared.mass
    count, degree = 0, 0.0
    for entry in range(rows.start[vertex], rows.stop[vertex]):
        neighbor = rows.neighbor[entry]
        if neighbor != vertex:
            degree += rows.weight[entry]
            count = add_to_tally(tally, count, _label_seen(label, plan, low, neighbor), rows.weight[entry])

    own, vertex_mass = label[vertex], shared.vertex_mass[vertex]
    cost = plan.rules.penalty * vertex_mass
    own_weight = tally.weight[own]
    margin = tie_margin(own_weight, cost, mass[own]) + plan.rules.inertia * degree
    best = Move(signed(own), move_gain(own_weight, cost, mass[own] - vertex_mass) + margin, own_weight)
    for index in range(count):
        best = better_move(best, tally.weight, tally.keys[index], cost, mass[tally.keys[index]], NONE)
    if (
        plan.rules.allow_new
        and best.gain < 0.0
        and best.gain < move_gain(0.0, cost, mass[plan.spare + vertex])
    ):
        best = Move(plan.spare + vertex, 0.0, 0.0)
    shared.status[vertex] = BORDER if count > (own_weight > 0.0) or best.target != own else INTERIOR
    return INDEX(best.target), best.weight - own_weight - margin


@inlined
def _prefetch_candidates(rows: Rows, shared: Shared, tally: Tally, vertex: int) -> None:
    """Worth its cost only while communities are many and scattered."""
    prefetch(shared.mass, shared.label[vertex])
    prefetch(tally.weight, shared.label[vertex])
    for entry in range(rows.start[vertex], rows.stop[vertex]):
        prefetch(shared.mass, shared.label[rows.neighbor[entry]])
        prefetch(tally.weight, shared.label[rows.neighbor[entry]])


@inlined
def _flags(shared: Shared, thread: int, sweep: int) -> int:
    """Where the flags begin that this thread sets for this sweep."""
    return (2 * thread + (sweep & 1)) * len(shared.status)


@inlined
def _label_seen(label: np.ndarray, plan: Plan, low: int, vertex: int) -> int:
    in_chunk = unsigned(vertex - low) < unsigned(plan.chunk)
    return label[vertex + plan.proposed * in_chunk]


@inlined
def _transfer(
    shared: Shared, plan: Plan, vertex: int, own: int, target: int, advantage: float, sweep: int
) -> bool:
    """Shift the vertex's mass, unless this is a proposal that has stopped paying."""
    vertex_mass = shared.vertex_mass[vertex]
    added_mass = shared.mass[target] - shared.mass[own] + vertex_mass
    gain = move_gain(advantage, plan.rules.penalty * vertex_mass, added_mass)
    if gain <= 0.0 and plan.proposed != 0:
        return False
    shared.mass[own] -= vertex_mass
    shared.mass[target] += vertex_mass
    shared.gain[sweep] += gain
    return True


@subroutine
def _commit(shared: Shared, plan: Plan, sweep: int) -> None:
    label = shared.label
    later = _flags(shared, signed(0), sweep + 1)
    for lane in range(plan.lanes):
        end = lane * plan.chunk + shared.num_movers[lane]
        for position in range(lane * plan.chunk, end):
            if position + 16 < end:
                prefetch(shared.mass, label[shared.movers[position + 16]])
                prefetch(shared.mass, label[plan.proposed + shared.movers[position + 16]])
            vertex = shared.movers[position]
            own, target = label[vertex], label[plan.proposed + vertex]
            if _transfer(shared, plan, vertex, own, target, shared.advantage[position], sweep):
                label[vertex] = target
            else:
                label[plan.proposed + vertex] = own
                shared.active[later + vertex] = 1
