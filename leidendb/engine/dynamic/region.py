"""A few communities copied out of the graph, with each community around them as one fixed vertex."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from leidendb.kernels.intrinsics import signed
from leidendb.kernels.jit import kernel

from ..graph.rows import INDEX, Rows, Tally, allocate_entries, count_entries, prefetch_rows
from ..ledger.records import NONE, Ledger, Objective, clear_pressure, community_mass
from ..static.level import Level
from ..static.moving import Assignment
from .update import Update


class Region(NamedTuple):
    """The level's vertices stand for the `fixed` labels, and then for `vertices`."""

    level: Level
    start: Assignment
    fixed: np.ndarray
    vertices: np.ndarray


def extract_region(update: Update, vertices: np.ndarray) -> Region:
    """`vertices` holds every member of some communities, which from now on count as repaired."""
    graph, partition = update.graph, update.partition
    num_entries = count_entries(graph.rows, vertices)
    most = min(num_entries + len(vertices), len(graph.degree))  # vertices of the level, or its communities
    indices, masses, entries = np.empty((3, most), INDEX), np.empty((2, most)), allocate_entries(num_entries)
    tally, objective = partition.scratch.tally, update.settings.objective_at(0.0)
    num_own, num_fixed = _extract(
        partition.ledger, graph.rows, graph.degree, objective, vertices, tally, *entries, indices, masses
    )
    size = num_fixed + len(vertices)
    level = Level(
        Rows(indices[0, :size], indices[1, :size], *entries), masses[0, :size], num_entries, num_fixed
    )
    start = Assignment(indices[2, :size], masses[1, : num_fixed + num_own])
    fixed = tally.keys[num_own : num_own + num_fixed].copy()
    update.report.affected_vertices += len(vertices)
    update.report.lap("marking")
    return Region(level, start, fixed, vertices)


@kernel
def _extract(
    ledger: Ledger,
    rows: Rows,
    degree: np.ndarray,
    objective: Objective,
    vertices: np.ndarray,
    tally: Tally,
    neighbor: np.ndarray,
    weight: np.ndarray,
    indices: np.ndarray,
    masses: np.ndarray,
) -> tuple[int, int]:
    """Copy the region's rows. Return how many communities it has, and how many lie around it.

    `tally.keys` lists both kinds, in that order, and `tally.weight` maps a label to its place in that list,
    counted from 1. `indices` gets each vertex's start, stop and label, and `masses` those of vertices and communities.
    """
    place, count = tally.weight, 0
    for position in range(len(vertices)):
        community = ledger.label[vertices[position]]
        ledger.vertices[vertices[position]].mark = position
        if place[community] == 0.0:
            clear_pressure(ledger, community)
            tally.keys[count], count = community, count + 1
            place[community] = count
    num_own, written = count, 0
    for position in range(len(vertices)):
        prefetch_rows(rows, ledger.label, vertices, position, len(vertices))
        for entry in range(rows.start[vertices[position]], rows.stop[vertices[position]]):
            other = rows.neighbor[entry]
            community = ledger.label[other]
            if place[community] == 0.0:
                tally.keys[count], count = community, count + 1
                place[community] = count
            fixed = signed(place[community]) - 1 - num_own
            neighbor[written] = len(vertices) + fixed if fixed >= 0 else ledger.vertices[other].mark
            weight[written] = rows.weight[entry]
            written += 1
    # Only now is the number of fixed vertices known; they go in front.
    num_fixed = count - num_own
    for entry in range(written):
        other = neighbor[entry]
        neighbor[entry] = other - len(vertices) if other >= len(vertices) else other + num_fixed
    written = 0
    for position in range(len(vertices)):
        vertex, at = vertices[position], num_fixed + position
        indices[0, at], written = written, written + signed(rows.stop[vertex]) - signed(rows.start[vertex])
        indices[1, at], indices[2, at] = written, num_fixed + signed(place[ledger.label[vertex]]) - 1
        masses[0, at], ledger.vertices[vertex].mark = 1.0 if objective.by_size else degree[vertex], NONE
    for index in range(count):
        at = index - num_own if index >= num_own else num_fixed + index
        masses[1, at], place[tally.keys[index]] = community_mass(ledger, objective, tally.keys[index]), 0.0
        if at < num_fixed:
            indices[0, at], indices[1, at], indices[2, at], masses[0, at] = 0, 0, at, masses[1, at]
    return num_own, num_fixed
