import numpy as np
import pytest

from benchmarks import graphs
from leidendb.engine import DynamicLeiden, Graph


@pytest.mark.parametrize("large_batches", [1, 2, 3])
def test_large_batches_leave_no_repairs_for_a_small_one(large_batches):
    src, dst = graphs.web(20_000)
    live, rng = DynamicLeiden(Graph.from_edges(src, dst)), np.random.default_rng(0)
    weight = np.ones(len(src))
    for _ in range(large_batches):  # each changes 6 % of the weight, and keeps its total
        chosen = rng.choice(np.flatnonzero(weight == 1), len(src) // 15, replace=False)
        delta = rng.choice([-0.9, 0.9], len(chosen))
        weight[chosen] += delta
        live.update(src[chosen], dst[chosen], delta)
    few = rng.choice(len(src), 50, replace=False)
    assert live.update(src[few], dst[few], 0.01).affected_vertices < 1_000
