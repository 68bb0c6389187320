"""`adaptive` under `steady`: distinct groups stay apart, and noise neither merges nor splits any.

Vertices move, and communities come due, as in `adaptive`. The repair differs:

1. Leiden divides each community into parts, on that community's own edges and totals.
2. A part goes over to another community if that clearly gains.
3. The parts of a community are gathered again, unless they are clearly distinct or clearly better apart.
4. The results join their neighbours where that clearly gains, unless they are at all distinct.

Between the limits of steps 3 and 4 lies a band in which things stay as they are.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from leidendb.kernels.sorting import sorted_by_high_half
from leidendb.kernels.threads import team_size

from ..graph.rows import INDEX
from ..ledger.adoption import adopt_all, adopt_region
from ..ledger.partition import Partition
from ..static.components import connected_communities
from ..tuning import (
    DENSE,
    MAX_DIVISIONS,
    MAX_DRIFT,
    PART_INERTIA,
    PORTION_ENTRIES,
    STEADY_INERTIA,
    STEADY_MOST_CHANGED,
    STEADY_TURNOVER,
    TO_JOIN,
    TO_STAY,
)
from .distinctness import Limits
from .division import divide
from .frontier import move_and_reconnect
from .gathering import PartGraph, gather, part_graph, rehome
from .paper import static
from .pressure import weigh_pressure
from .region import extract_region
from .small_communities import merge_small_and_list_due
from .update import Update


def steady(update: Update) -> None:
    partition, totals = update.partition, update.partition.totals
    weight, reference = float(totals["weight"]), float(totals["reference"])
    if reference == 0:
        static(update)
        return regroup_all(update)
    drifted = not reference / MAX_DRIFT < weight < reference * MAX_DRIFT
    weigh_pressure(partition.ledger, STEADY_TURNOVER)
    if replaced := len(update.batch.src) > STEADY_MOST_CHANGED * totals["edges"]:
        _cut_into_pieces(update)
    update.inertia, update.steady = STEADY_INERTIA, True
    objective = update.settings.objective_at(weight)
    move_and_reconnect(update, objective)
    if drifted or replaced:
        regroup_all(update, MAX_DIVISIONS if replaced else 1)
    elif len(due := merge_small_and_list_due(update, objective)):
        for vertices in _in_portions(update.partition, due):
            _regroup(update, vertices, weight)


def _cut_into_pieces(update: Update) -> None:
    """Keep only what still hangs together, or vertices would follow labels that have lost their meaning."""
    update.begin_revisit()
    graph, partition = update.graph, update.partition
    level = update.settings.level(graph.rows, graph.degree, int(partition.totals["edges"]))
    team = team_size(update.settings.threads, level.num_entries)
    adopt_all(partition, level, connected_communities(level, graph.degree, partition.label, team))


def regroup_all(update: Update, divisions: int = MAX_DIVISIONS) -> None:
    """Repair every community, and in further `divisions` those that it split into, which may hold further groups."""
    partition, weight = update.partition, update.begin_revisit()
    volume = partition.ledger.communities["volume"][: partition.num_vertices]
    due = np.flatnonzero(volume > 0).astype(np.int32)
    for _ in range(divisions):
        split = [_from_splits(*_regroup(update, some, weight)) for some in _in_portions(partition, due)]
        due = np.unique(np.concatenate([due[:0], *split]))


def _in_portions(partition: Partition, labels: np.ndarray) -> Iterator[np.ndarray]:
    """The members of these communities, a few at a time, since a repair holds their edges several times over.

    Repair each portion before asking for the next, whose members that may change.
    """
    portions = [labels]
    if partition.totals["ends"] > PORTION_ENTRIES:
        entries = partition.ledger.communities.take(labels)["ends"].cumsum(dtype=np.int64)
        if len(labels) and entries[-1] > PORTION_ENTRIES:
            portions = np.split(labels.copy(), 1 + np.flatnonzero(np.diff(entries // PORTION_ENTRIES)))
    return (vertices for some in portions if len(vertices := partition.sorted_members(some)))


def _regroup(update: Update, vertices: np.ndarray, total_weight: float) -> tuple[PartGraph, np.ndarray]:
    """Repair the communities of these ascending vertices. Return their parts, and the label of each group of those."""
    partition, resolution = update.partition, update.settings.resolution
    # With members side by side, Leiden works within the cache.
    keys = sorted_by_high_half(partition.label.take(vertices).astype(np.int64) << 32 | vertices)
    region = extract_region(update, keys.astype(INDEX))
    part_of = divide(update, region)
    graph = part_graph(region, part_of, partition.ledger.communities.take(region.fixed))
    penalty, volume = update.settings.objective_at(total_weight).penalty, region.start.mass
    rehome(graph, volume.copy(), np.zeros(len(volume)), penalty, PART_INERTIA)
    to_stay, to_join = _limits(resolution, update.settings.evidence == "weights")
    gather(graph, penalty, to_stay, True)
    gather(graph, penalty, to_join, False)
    update.report.lap("aggregation")
    found = graph.parts["group"].take(part_of).view(INDEX)
    labels = adopt_region(partition, update.graph.rows, region.level, found, region.vertices, region.fixed)
    update.report.lap("bookkeeping")
    return graph, labels


def _from_splits(graph: PartGraph, labels: np.ndarray) -> np.ndarray:
    home = graph.parts["home"][graph.parts["group"] == np.arange(len(graph.parts))]
    return labels[(np.bincount(home).take(home) > 1) & (home >= graph.num_fixed)].astype(np.int32)


@lru_cache
def _limits(resolution: float, weighs: bool) -> tuple[Limits, Limits]:
    dense = DENSE if weighs else 1.0
    return Limits(**TO_STAY, dense=dense).at(resolution), Limits(**TO_JOIN, dense=dense).at(resolution)
