"""The default method: an update costs what changed, and slow drift is repaired where it builds up.

1. Move vertices from the batch's endpoints, and cut off the pieces that came loose.
2. Each community feels the weight changed at its members as pressure. Once that passes a share of its
   volume, Leiden runs on it alone. This finds splits and merges, at a cost of the change over that share.
3. When much of the graph is due, or its total weight has drifted, Leiden revisits all of it.

From the old communities Leiden merges readily, but cannot halve one: no small part gains by going first. Where the
structure is weak that leaves too few communities, so there a repair now and then also starts from their parts.
"""

from __future__ import annotations

import numpy as np

from leidendb.kernels.shuffling import next_seed

from ..graph.rows import INDEX, ordered_sum
from ..ledger.adoption import adopt_region
from ..static.moving import Assignment
from ..tuning import INERTIA, LEAST_LIVE, MAX_DRIFT, MOST_CHANGED, MOST_DUE, RESTART_LEAD, TURNOVER
from .division import divide
from .frontier import move_and_reconnect
from .paper import static
from .pressure import weigh_pressure
from .region import extract_region
from .small_communities import merge_small_and_list_due
from .update import Update


def adaptive(update: Update) -> None:
    partition, totals = update.partition, update.partition.totals
    weight, reference = float(totals["weight"]), float(totals["reference"])
    if reference == 0:
        return static(update)
    update.inertia = INERTIA
    due_volume, pressure = weigh_pressure(partition.ledger, TURNOVER)
    drifted = not reference / MAX_DRIFT < weight < reference * MAX_DRIFT
    if (
        drifted
        or len(update.batch.src) > MOST_CHANGED * totals["edges"]
        or due_volume > MOST_DUE * 2 * weight
    ):
        return _revisit(update, iterations=2 if pressure > weight else 1)

    objective = update.settings.objective_at(weight)
    move_and_reconnect(update, objective)
    if len(due := merge_small_and_list_due(update, objective)):
        vertices = partition.sorted_members(due).view(INDEX)
        _repair(update, vertices, weight, 1, _is_time_to_restart(update, due))


def _revisit(update: Update, iterations: int) -> None:
    partition = update.partition
    restart = _is_time_to_restart(update, partition.noted_labels)
    if restart or 0 < partition.totals["live_vertices"] < LEAST_LIVE * update.graph.num_vertices:
        live = np.flatnonzero(update.graph.degree > 0).astype(INDEX)
        _repair(update, live, update.begin_revisit(), iterations, restart)
    else:
        update.run_everywhere(warm=True, iterations=iterations, salt=update.number)


def _repair(
    update: Update, vertices: np.ndarray, total_weight: float, iterations: int, restart: bool
) -> None:
    """Run Leiden on the communities of these vertices alone."""
    region = level, start, fixed, _ = extract_region(update, vertices)
    weight = 0.5 * ordered_sum(update.graph.degree.take(vertices))
    leiden = update.settings.leiden(total_weight, weight, update.number, update.report, update.inertia)
    found = leiden.run(level, level.mass, start, iterations)
    if restart:
        part_of = divide(update, region)
        other = leiden.run(level, level.mass, Assignment(part_of, np.bincount(part_of, level.mass)), 1)
        if leiden.quality(level, other) - leiden.quality(level, found) > RESTART_LEAD * weight:
            found = other
    adopt_region(update.partition, update.graph.rows, level, found.label, vertices, fixed)
    update.report.lap("bookkeeping")


def _is_time_to_restart(update: Update, labels: np.ndarray) -> bool:
    """With a chance of these communities' mixing, squared: often where it is a half, hardly ever at a tenth."""
    records = update.partition.ledger.communities.take(labels)
    volume = ordered_sum(records["volume"].copy())
    mixing = 1 - 2 * ordered_sum(records["inner"].copy()) / volume if volume > 0 else 0.0
    return next_seed(next_seed(update.settings.seed, update.number)) < mixing * mixing * 2**62
