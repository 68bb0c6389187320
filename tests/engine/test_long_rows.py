"""A hub's row is changed in place, and stays what building the graph afresh would give, to the last bit."""

import math

import numpy as np
import pytest

from leidendb.engine.graph import adjacency
from leidendb.engine.graph.adjacency import Adjacency
from leidendb.engine.tuning import LONG_ROW
from tests.engine.support import columns

SIZE, HUB = 3 * LONG_ROW, LONG_ROW


def row(graph):
    rows = graph.rows
    return [column[rows.start[HUB] : rows.stop[HUB]].tolist() for column in (rows.neighbor, rows.weight)]


def assert_as_if_built(graph, weights):
    built = Adjacency.from_edges(*columns(weights), SIZE)
    assert row(graph) == row(built)
    assert graph.degree.tobytes() == built.degree.tobytes()
    assert all(map(np.array_equal, graph.edges(), built.edges()))
    exact = math.fsum([*weights.values(), weights.get((HUB, HUB), 0.0)])
    assert graph.degree[HUB] == pytest.approx(exact, rel=1e-12)


def spokes(others, weights):
    return {(min(other, HUB), max(other, HUB)): weight for other, weight in zip(others, weights, strict=True)}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("decades", [0, 3, 300, None])
@pytest.mark.parametrize(("length", "adding"), [(LONG_ROW - 3, 0.5), (LONG_ROW, 1.0), (LONG_ROW + 300, 0.1)])
def test_changes_at_a_hub_leave_no_trace_of_their_order(decades, length, adding):
    rng = np.random.default_rng(length + (decades or 0))

    def draw(count):
        if decades is None:  # an odd weight comes and goes among equal ones
            return np.where(rng.random(count) < 0.1 / count, 2.5, 0.3)
        return 10 ** rng.uniform(-decades, decades, count)

    weights = spokes(rng.permutation(SIZE)[:length].tolist(), draw(length))
    graph = Adjacency.from_edges(*columns(weights), SIZE)
    for step in range(240):
        count = rng.choice([1, 2, 5, 30], p=[0.4, 0.3, 0.2, 0.1])
        if rng.random() < adding:
            batch = spokes(
                [*rng.integers(SIZE, size=count).tolist(), HUB][: count + step % 2], draw(count + step % 2)
            )
        else:
            batch = spokes(rng.choice(row(graph)[0], count).tolist(), np.zeros(count))
        if decades is None and step % 5 == 0:
            batch |= {pair: 0.0 for pair, weight in weights.items() if weight == 2.5}
        graph.assign(*columns(batch), 1)
        weights = {pair: weight for pair, weight in (weights | batch).items() if weight}
        if step % 8 == 7:
            assert_as_if_built(graph, weights)
    assert_as_if_built(graph.copy(), weights)


def test_a_hub_can_be_set_back_after_memory_ran_out(monkeypatch):
    weights = spokes(range(LONG_ROW + 50), np.linspace(0.1, 7, LONG_ROW + 50))
    graph = Adjacency.from_edges(*columns(weights), SIZE)
    batch = spokes([3], [0.5]) | spokes(range(2 * LONG_ROW, SIZE), np.ones(LONG_ROW))

    def fail(*_):
        raise MemoryError

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(adjacency, "allocate_entries", fail)
        graph.assign(*columns(batch), 1)
    graph.assign(*columns({pair: weights.get(pair, 0.0) for pair in batch}), 1)
    assert_as_if_built(graph, weights)
