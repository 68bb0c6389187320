"""Moves vertices from a queue of the batch's endpoints, straight on the ledger. A tie stays put."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from leidendb.kernels.intrinsics import prefetch, signed
from leidendb.kernels.jit import inlined, kernel
from leidendb.kernels.shuffling import scramble

from ..graph.adjacency import Batch
from ..graph.rows import Rows, Tally, add_to_tally, prefetch_rows
from ..ledger.reconnection import add_lost_link, add_lost_links_of, place_loose_pieces, search_from_lost_links
from ..ledger.records import NONE, Ledger, Objective, Scratch, community_mass, label_for_leaver, move_vertex
from ..static.move_gain import Move, better_move, move_gain, tie_margin
from ..tuning import HUB_EDGES, HUB_LOOKS, MAX_ABSORBED
from .distinctness import is_clear_move
from .update import Update


class _Inertia(NamedTuple):
    share: float  # of a vertex's weight, that a move must gain
    weighs: bool  # a smaller gain will do if the weights show that it is no noise


def move_and_reconnect(update: Update, objective: Objective) -> None:
    """Move vertices, and cut off the pieces that came loose."""
    ledger, scratch = update.partition.ledger, update.partition.scratch
    rows, degree = update.graph.rows, update.graph.degree
    inertia = _Inertia(update.inertia, update.steady and update.settings.evidence == "weights")
    visited, num_nodes = _move(ledger, rows, degree, objective, inertia, update.batch, scratch)
    update.report.affected_vertices += visited
    update.report.lap("moving")
    if num_nodes:
        num_nodes = search_from_lost_links(ledger, rows, scratch.nodes, num_nodes, scratch.vertices)
        max_absorbed = MAX_ABSORBED if update.steady else len(degree)
        place_loose_pieces(ledger, rows, objective, scratch, num_nodes, max_absorbed)
        update.report.lap("connectivity")


@kernel
def _move(
    ledger: Ledger,
    rows: Rows,
    degree: np.ndarray,
    objective: Objective,
    inertia: _Inertia,
    batch: Batch,
    scratch: Scratch,
) -> tuple[int, int]:
    """Return the number of vertices looked at, and of nodes with lost links that must be searched from."""
    label, size, (tally, queue, _, nodes) = ledger.label, len(degree), scratch
    end = num_nodes = 0
    for pair in range(len(batch.src)):
        src, dst = signed(batch.src[pair]), signed(batch.dst[pair])
        weight, previous = batch.weight[pair], batch.previous[pair]
        inner = label[src] == label[dst] and src != dst
        if weight < previous if inner else weight > previous:
            for vertex, other in ((src, dst), (dst, src)):
                # A newcomer with this one edge comes to the vertex; it gives the vertex no cause to move.
                newcomer = previous == 0.0 and _is_leaf(rows, other) and not _is_leaf(rows, vertex)
                if not newcomer and _is_affected(ledger, rows, degree, vertex, other, abs(weight - previous)):
                    end = _enqueue(ledger, queue, size, end, vertex)
            if inner and weight == 0.0:
                num_nodes = add_lost_link(ledger, nodes, num_nodes, src, dst)

    visited = moves = 0
    while visited < end:
        position = visited % size
        ahead = min(size, position + end - visited)
        prefetch_rows(rows, label, queue, position, ahead)
        if position + 8 < ahead:
            prefetch(degree, queue[position + 8])
            prefetch(ledger.vertices, queue[position + 8])
        vertex = signed(queue[position])
        visited += 1
        ledger.vertices[vertex].queued = False
        # The cap ends a cycle that rounding could cause, and bounds the number of nodes.
        if moves == size or degree[vertex] == 0.0:
            continue
        target = _best_community(ledger, rows, objective, tally, vertex, degree, inertia)
        if target != label[vertex]:
            moves += 1
            num_nodes = add_lost_links_of(ledger, rows, nodes, num_nodes, vertex)
            move_vertex(ledger, rows, vertex, target)
            for entry in range(rows.start[vertex], rows.stop[vertex]):
                other = signed(rows.neighbor[entry])
                if label[other] != target and _is_affected(
                    ledger, rows, degree, other, vertex, rows.weight[entry]
                ):
                    end = _enqueue(ledger, queue, size, end, other)
    return visited, num_nodes


@inlined
def _is_leaf(rows: Rows, vertex: int) -> bool:
    return rows.start[vertex] + 1 == rows.stop[vertex]


@inlined
def _is_affected(
    ledger: Ledger, rows: Rows, degree: np.ndarray, vertex: int, other: int, change: float
) -> bool:
    """A hub is looked at with a chance that follows the change's share of its weight, so its degree costs nothing."""
    if rows.stop[vertex] - rows.start[vertex] <= HUB_EDGES:
        return True
    draw = scramble((vertex << 32 | other) + signed(scramble(ledger.totals[0].updates))) * 2.0**-64
    return draw * degree[vertex] <= HUB_LOOKS * change


@inlined
def _enqueue(ledger: Ledger, queue: np.ndarray, size: int, end: int, vertex: int) -> int:
    if ledger.vertices[vertex].queued:
        return end
    ledger.vertices[vertex].queued = True
    queue[end % size] = vertex
    return end + 1


@inlined
def _best_community(
    ledger: Ledger,
    rows: Rows,
    objective: Objective,
    tally: Tally,
    vertex: int,
    degrees: np.ndarray,
    inertia: _Inertia,
) -> int:
    count = 0
    for entry in range(rows.start[vertex], rows.stop[vertex]):
        if rows.neighbor[entry] != vertex:
            count = add_to_tally(tally, count, ledger.label[rows.neighbor[entry]], rows.weight[entry])
    own, degree = signed(ledger.label[vertex]), degrees[vertex]
    mass, own_weight = 1.0 if objective.by_size else degree, tally.weight[own]
    cost, own_mass = objective.penalty * mass, community_mass(ledger, objective, own)
    stay = move_gain(own_weight, cost, own_mass - mass) + tie_margin(own_weight, cost, own_mass)
    best = Move(own, stay, own_weight) if stay >= 0.0 else Move(NONE, 0.0, 0.0)
    for label in tally.keys[:count]:
        best = better_move(best, tally.weight, label, cost, community_mass(ledger, objective, label), own)
    if best.gain > stay + inertia.share * degree:
        return label_for_leaver(ledger, vertex) if best.target == NONE else best.target
    is_near = inertia.weighs and best.target != own and best.target != NONE
    return (
        best.target
        if is_near and is_clear_move(ledger, rows, degrees, vertex, best.target, best.gain - stay)
        else own
    )
