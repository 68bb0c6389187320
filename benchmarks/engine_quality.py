"""Whether `adaptive` stays good, and stays still, over a thousand steps of a sliding window."""

from __future__ import annotations

import random
from collections.abc import Iterator
from typing import NamedTuple

import igraph
import numpy as np

from benchmarks.engine_data import THREADS, Verdict, available, contacts, print_section, slide, timed
from leidendb.engine import DynamicLeiden, Graph

STEPS = 1_200
WINDOW_SHARE = 0.2  # of a stream's rows
# Steps between comparisons with igraph and with a rerun of static, which take seconds on DBLP.
CHECK_EVERY = {"MathOverflow": 20, "email-Eu-core": 10, "DBLP": 100}


class Drift(NamedTuple):
    steps: int
    checks: int
    mean_gap: float
    worst_gap: float
    disconnected: int
    moves: float
    static_moves: float
    seconds: float


def _against_igraph(live: DynamicLeiden) -> tuple[float, int]:
    """The lead in modularity over a fresh igraph run, and the number of surplus pieces."""
    src, dst, weight = live.graph.edges()
    label = live.membership
    graph = igraph.Graph(live.num_vertices, np.c_[src, dst])
    # igraph's own node weights leave self-loops out, which would make it optimise something else.
    degree = graph.strength(weights=weight)
    fresh = graph.community_leiden("CPM", weight, 1 / sum(degree), node_weights=degree).membership
    gap = graph.modularity(label.tolist(), weight) - graph.modularity(fresh, weight)
    inner = igraph.Graph(live.num_vertices, np.c_[src, dst][label[src] == label[dst]])
    return gap, len(inner.connected_components()) - len(np.unique(label))


def drift(name: str) -> Drift:
    """A move is a change of label by a vertex that has edges before and after the step."""
    src, dst, size = contacts(name)
    window = int(WINDOW_SHARE * len(src))
    live = DynamicLeiden(Graph.from_edges(src[:window], dst[:window], num_vertices=size), threads=THREADS)
    degree = np.bincount(np.r_[src[:window], dst[:window]], minlength=size).astype(float)
    random.seed(0)
    checks, moves, static_moves, times = [], [], [], []
    for step, batch in enumerate(slide(src, dst, window, (len(src) - window) // STEPS), 1):
        rerun = DynamicLeiden(live.graph, "static", THREADS) if step % CHECK_EVERY[name] == 0 else None
        staying = degree > 0
        np.add.at(degree, np.r_[batch[0], batch[1]], np.tile(batch[2], 2))
        staying &= degree > 0
        seconds, report = timed(live.update, *batch)
        times.append(seconds)
        moves.append(staying[report.moved].sum())
        if rerun:
            static_moves.append(staying[rerun.update(*batch).moved].sum())
            checks.append(_against_igraph(live))
    gaps, pieces = np.transpose(checks)
    means = map(np.mean, (moves, static_moves, times))
    return Drift(len(moves), len(gaps), gaps.mean(), gaps.min(), int(pieces.sum()), *means)


def quality() -> Iterator[Verdict]:
    runs = {name: drift(name) for name in available(*CHECK_EVERY)}
    if not runs:
        return
    formats = ["{:,}", "{}", "{:+.4f}", "{:+.4f}", "{}", "{:,.1f}", "{:,.1f}", "{:.4f}"]
    print_section(
        f"Adaptive under a window of {WINDOW_SHARE:.0%} of the rows",
        [
            "Stream",
            "Steps",
            "Checks",
            "Against igraph: mean",
            "worst",
            "Disconnected",
            "Moves a step",
            "by static",
            "Seconds a step",
        ],
        ([name, *map(str.format, formats, run)] for name, run in runs.items()),
    )
    mean, worst = min(run.mean_gap for run in runs.values()), min(run.worst_gap for run in runs.values())
    disconnected = sum(run.disconnected for run in runs.values())
    share = max(run.moves / run.static_moves for run in runs.values())
    yield Verdict(
        "Windows: mean modularity against igraph, worst stream", "-0.002", f"{mean:+.4f}", mean >= -0.002
    )
    yield Verdict("... at the worst check", "-0.01", f"{worst:+.4f}", worst >= -0.01)
    yield Verdict("... disconnected communities", "0", str(disconnected), disconnected == 0)
    yield Verdict(
        "... moves against rerunning static, worst stream", "under 10 %", f"{share * 100:.1f} %", share < 0.1
    )
