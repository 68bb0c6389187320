"""Gathers the parts of a region into communities, on the small graph between those parts.

Only linked groups are joined, so connected parts make connected communities.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from leidendb.kernels.intrinsics import signed
from leidendb.kernels.jit import inlined, kernel, subroutine

from ..graph.rows import INDEX, Rows
from ..ledger.records import NONE
from ..static.level import Groups, group_by_label
from ..static.move_gain import Move, better_move, move_gain
from .distinctness import Limits, belong_together, coupling
from .region import Region

# One record for each part. The first part of a group stands for it, and holds its totals.
_PART = np.dtype(
    [
        ("volume", np.float64),
        ("inner", np.float64),
        ("link_weight", np.float64),  # to the group that is being looked at; zeros between uses
        ("link_squares", np.float64),
        ("link_pairs", np.int64),
        ("squares", np.float64),  # of its inner edges' weights, each over the degrees of both ends
        ("pairs", np.int64),
        ("size", np.int64),
        ("start", np.int64),  # of its links
        ("stop", np.int64),
        ("home", np.int32),  # the community that it was in
        ("group", np.int32),
        ("next", np.int32),  # part of the same group
        ("queued", np.int32),
    ]
)
_LINK = np.dtype([("weight", np.float64), ("squares", np.float64), ("pairs", np.int32), ("part", np.int32)])


class PartGraph(NamedTuple):
    parts: np.ndarray
    links: np.ndarray
    num_fixed: int  # the first parts are whole communities around the region, and have no links of their own
    linked: np.ndarray  # scratch: the parts whose `link_weight` is in use
    queue: np.ndarray


def part_graph(region: Region, part_of: np.ndarray, around: np.ndarray) -> PartGraph:
    """`around` holds the ledger's records of the fixed communities."""
    level = region.level
    members, _ = group_by_label(level, part_of, len(part_of))
    count = len(members.offsets) - 1
    parts = np.zeros(count, _PART)
    linked, queue = np.empty(count + 1, INDEX), np.empty(count + 1, INDEX)
    graph = PartGraph(parts, np.empty(level.num_entries, _LINK), len(around), linked, queue)
    _link_parts(level.rows, level.mass, region.start.label, members, part_of, around, graph)
    return graph


@kernel
def _link_parts(
    rows: Rows,
    degree: np.ndarray,
    label: np.ndarray,
    members: Groups,
    part_of: np.ndarray,
    around: np.ndarray,
    graph: PartGraph,
) -> None:
    parts, written = graph.parts, 0
    for index in range(len(parts)):
        part, count = parts[index], 0
        part.home, part.group, part.next = index, index, NONE
        if index < graph.num_fixed:
            whole = around[index]
            part.volume, part.inner = whole.volume, whole.inner
            part.pairs, part.size = whole.pairs, whole.size
        for position in range(members.offsets[index], members.offsets[index + 1]):
            vertex = members.members[position]
            part.home = label[vertex]
            part.size += 1
            part.volume += degree[vertex]
            for entry in range(rows.start[vertex], rows.stop[vertex]):
                if rows.neighbor[entry] == vertex:
                    part.inner += rows.weight[entry]
                else:
                    neighbor, weight = signed(rows.neighbor[entry]), rows.weight[entry]
                    # A community around the region is one vertex, and its members count as equals.
                    equals = around[neighbor].size if neighbor < graph.num_fixed else 1
                    squares = weight / degree[vertex] * (weight / degree[neighbor]) * equals
                    count = _add_link(graph, count, signed(part_of[neighbor]), weight, squares, 1)
        part.start = written
        for position in range(count):
            other = parts[graph.linked[position]]
            if graph.linked[position] == index:
                part.inner += 0.5 * other.link_weight
                part.pairs, part.squares = other.link_pairs // 2, 0.5 * other.link_squares
            else:
                link = graph.links[written]
                link.part, link.squares = graph.linked[position], other.link_squares
                link.weight, link.pairs = other.link_weight, other.link_pairs
                written += 1
            other.link_weight, other.link_squares, other.link_pairs = 0.0, 0.0, 0
        part.stop = written


@inlined
def _add_link(graph: PartGraph, count: int, index: int, weight: float, squares: float, pairs: int) -> int:
    other = graph.parts[index]
    graph.linked[count] = index
    count += other.link_pairs == 0
    other.link_weight += weight
    other.link_squares += squares
    other.link_pairs += pairs
    return count


@kernel
def rehome(graph: PartGraph, volume: np.ndarray, weight: np.ndarray, penalty: float, inertia: float) -> None:
    """Move parts to the community that gains most. `volume` and `weight`, all zeros, are by community."""
    parts = graph.parts
    for index in range(graph.num_fixed, len(parts)):
        part = parts[index]
        for entry in range(part.start, part.stop):
            weight[parts[graph.links[entry].part].home] += graph.links[entry].weight
        cost, own = penalty * part.volume, signed(part.home)
        volume[own] -= part.volume
        stay = max(move_gain(weight[own], cost, volume[own]), 0.0) + inertia * part.volume
        best = Move(own, stay if weight[own] else np.inf, 0.0)
        for entry in range(part.start, part.stop):
            home = parts[graph.links[entry].part].home
            best = better_move(best, weight, home, cost, volume[home], NONE)
        part.home = best.target
        volume[best.target] += part.volume


@kernel
def gather(graph: PartGraph, penalty: float, limits: Limits, at_home: bool) -> None:
    """Join groups that belong together, tightest first; if `at_home`, only those from one community.

    The smaller of two has the first choice, or a large group would take in a fragment that is closer to another.
    """
    parts, size = graph.parts, len(graph.queue)
    visited = end = 0
    for index in range(graph.num_fixed, len(parts)):
        end = _enqueue(graph, end, signed(parts[index].group))
    while visited < end:
        index = signed(graph.queue[visited % size])
        visited += 1
        group = parts[index]
        group.queued = False
        if group.group != index:
            continue
        best, weight, squares, pairs = _tightest_partner(graph, index, penalty, limits, at_home)
        if best == NONE:
            continue
        other = parts[best]
        if other.volume < group.volume and other.queued:
            end = _enqueue(graph, end, index)
            continue
        other.volume += group.volume
        other.inner += group.inner + weight
        other.squares += group.squares + squares
        other.pairs += group.pairs + pairs
        other.size += group.size
        last = index
        while True:
            parts[last].group = best
            if parts[last].next == NONE:
                break
            last = signed(parts[last].next)
        parts[last].next, other.next = other.next, index
        end = _enqueue(graph, end, best)


@subroutine
def _enqueue(graph: PartGraph, end: int, index: int) -> int:
    if index < graph.num_fixed or graph.parts[index].queued:
        return end
    graph.parts[index].queued = True
    graph.queue[end % len(graph.queue)] = index
    return end + 1


@inlined
def _tightest_partner(
    graph: PartGraph, index: int, penalty: float, limits: Limits, at_home: bool
) -> tuple[int, float, float, int]:
    """The group that this one belongs with most, or NONE; and the totals of the edges between them."""
    parts, count, member = graph.parts, 0, index
    while member != NONE:
        for entry in range(parts[member].start, parts[member].stop):
            link = graph.links[entry]
            count = _add_link(
                graph, count, signed(parts[link.part].group), link.weight, link.squares, signed(link.pairs)
            )
        member = signed(parts[member].next)
    group, best, tightest, weight, squares, pairs = parts[index], NONE, 0.0, 0.0, 0.0, 0
    for position in range(count):
        candidate = signed(graph.linked[position])
        other = parts[candidate]
        # A smaller community around the region chooses when its own turn comes.
        waits = candidate < graph.num_fixed and other.volume < group.volume
        if candidate != index and not waits and (other.home == group.home or not at_home):
            tightness = coupling(group.inner, other.inner, other.link_weight)
            if tightness > tightest and belong_together(
                group, other, penalty * group.volume * other.volume, limits
            ):
                best, tightest = candidate, tightness
                weight, squares, pairs = other.link_weight, other.link_squares, other.link_pairs
        other.link_weight, other.link_squares, other.link_pairs = 0.0, 0.0, 0
    return best, weight, squares, pairs
