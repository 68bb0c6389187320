"""The four methods of Sahu, "A Starting Point for Dynamic Community Detection with Leiden Algorithm"
(arXiv 2405.11658). They differ only in where the first level starts and which vertices it looks at."""

from __future__ import annotations

import numpy as np

from leidendb.kernels.intrinsics import signed
from leidendb.kernels.jit import kernel

from ..graph.adjacency import Batch
from ..graph.rows import NONE, Rows, Tally, add_to_tally
from ..static.move_gain import Move, better_move
from ..static.multilevel import Focus
from ..tuning import STATIC_ITERATIONS
from .update import Update


def static(update: Update) -> None:
    """Start over from singletons."""
    update.run_everywhere(warm=False, iterations=STATIC_ITERATIONS)


def naive_dynamic(update: Update) -> None:
    """Start from the old communities, and look at every vertex."""
    _run(update, update.graph.degree > 0, confined=False)


def dynamic_frontier(update: Update) -> None:
    """Start at the ends of weakened inner edges and strengthened outer ones; spread with each move."""
    batch, label = update.batch, update.partition.label
    inner = label.take(batch.src) == label.take(batch.dst)
    adverse = np.where(inner, batch.weight < batch.previous, batch.weight > batch.previous)
    affected = np.zeros(len(label), np.bool_)
    affected[batch.src[adverse]] = affected[batch.dst[adverse]] = True
    _run(update, affected, confined=False)


def delta_screening(update: Update) -> None:
    """Look only at the ends of such edges, their neighbours, and the communities that they point to."""
    label, graph, batch = update.partition.label, update.graph, update.batch
    both_ways = Batch(
        np.concatenate((batch.src, batch.dst)),
        np.concatenate((batch.dst, batch.src)),
        np.tile(batch.weight, 2),
        np.tile(batch.previous, 2),
    )
    order = np.argsort(both_ways.src, kind="stable")
    by_source = Batch(*(column.take(order) for column in both_ways))
    affected, screened = np.zeros((2, len(label)), np.bool_)
    level = update.settings.level(graph.rows, graph.degree, 0)
    cost = level.mass * update.settings.objective_at(update.partition.totals["weight"]).penalty
    mass = update.present_assignment().mass
    _screen(graph.rows, by_source, label, cost, mass, update.partition.scratch.tally, affected, screened)
    _run(update, affected | screened.take(label), confined=True)


def _run(update: Update, affected: np.ndarray, confined: bool) -> None:
    batch, label = update.batch, update.partition.label
    if update.partition.totals["communities"] == 0:
        return static(update)  # there is no earlier snapshot to start from
    ends = label.take(batch.src)
    changed = np.zeros(len(label), np.bool_)
    changed[ends[(ends == label.take(batch.dst)) & (batch.weight != batch.previous)]] = True
    update.run_everywhere(
        warm=True, iterations=1, salt=update.number, focus=Focus(affected, confined, changed)
    )


@kernel
def _screen(
    rows: Rows,
    batch: Batch,
    label: np.ndarray,
    cost: np.ndarray,
    mass: np.ndarray,
    tally: Tally,
    affected: np.ndarray,
    screened: np.ndarray,
) -> None:
    """Flag vertices in `affected` and whole communities in `screened`. The batch is grouped by source."""
    pair = 0
    while pair < len(batch.src):
        vertex, count, weakened = batch.src[pair], 0, False
        while pair < len(batch.src) and batch.src[pair] == vertex:
            delta, community = batch.weight[pair] - batch.previous[pair], label[batch.dst[pair]]
            if delta < 0.0 and community == label[vertex]:
                weakened = screened[community] = True
            elif delta > 0.0 and community != label[vertex]:
                count = add_to_tally(tally, count, community, delta)
            pair += 1
        best = Move(signed(label[vertex]), -np.inf, 0.0)
        for community in tally.keys[:count]:
            best = better_move(best, tally.weight, community, cost[vertex], mass[community], NONE)
        if weakened or count:
            affected[vertex] = screened[best.target] = True
            for entry in range(rows.start[vertex], rows.stop[vertex]):
                affected[rows.neighbor[entry]] = True
