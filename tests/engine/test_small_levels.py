"""Small levels are worked through in one kernel, which must give the bits that the loop in Python gives."""

import threading

import numpy as np
import pytest

from leidendb.engine import DynamicLeiden, Graph, leiden
from leidendb.engine.static import multilevel, small_levels


def history(seed, size, method, objective):
    """Each step's labels and count of refined communities, on a sparse graph with loops and lone vertices."""
    rng = np.random.default_rng(seed)

    def edges(count):
        src = rng.integers(size, size=count)
        return src, (src + rng.geometric(0.1, count) - 1) % size, rng.random(count) + 0.1

    graph = Graph.from_edges(*edges(size * (1 + seed % 3)), size + 5)
    resolution = 0.05 if objective == "cpm" else 1.0
    live = DynamicLeiden(graph, method, 1, objective=objective, resolution=resolution, seed=seed)
    steps = [live.membership.tolist()]
    for _ in range(12):
        report = live.update(*edges(size // 30 + 1))
        steps.append((live.membership.tolist(), report.changed_communities))
    return steps


@pytest.mark.slow_after_first
@pytest.mark.parametrize("objective", ["modularity", "cpm"])
@pytest.mark.parametrize("method", ["adaptive", "static", "dynamic-frontier"])
def test_one_kernel_gives_what_many_launches_give(method, objective, monkeypatch):
    cases = [(seed, size, method, objective) for seed, size in enumerate([2, 9, 60, 400, 1_500, 9_000])]
    fused = [history(*case) for case in cases]
    monkeypatch.setattr(multilevel, "is_small", lambda *_: False)
    assert [history(*case) for case in cases] == fused


def test_a_workspace_that_is_too_small_grows(monkeypatch):
    step = np.arange(3_000)
    graph, widths, provide = Graph.from_edges(step, step + 1), [], small_levels._workspace
    expected = leiden(graph).membership

    def tight_at_first(width, max_depth):
        widths.append(width if widths else len(step))
        return provide(widths[-1], max_depth)

    monkeypatch.setattr(small_levels, "_kept", threading.local())
    monkeypatch.setattr(small_levels, "_workspace", tight_at_first)
    assert np.array_equal(leiden(graph).membership, expected)
    assert widths[1] == 2 * (widths[0] + widths[0] // 2)


def test_each_phase_is_timed():
    step = np.arange(300)
    seconds = leiden(Graph.from_edges(step, step + 1)).seconds
    assert min(seconds[phase] for phase in ("moving", "refinement", "aggregation", "connectivity")) > 0
