"""Under `steady`, groups that the edges show to be distinct stay apart, and real changes still come through."""

import pickle
import tracemalloc

import numpy as np
import pytest

from benchmarks import graphs
from leidendb.engine import DynamicLeiden, Graph, leiden
from leidendb.engine.core import METHODS, Engine
from tests.engine.support import blocks, clique, graph_of, groups, planted, ring_of_cliques


def cliques(count, size):
    return [pair for first in range(0, count * size, size) for pair in clique(range(first, first + size))]


@pytest.mark.parametrize(("count", "size"), [(30, 5), (400, 5), (3_000, 6)])
def test_a_ring_of_cliques_has_no_resolution_limit(count, size):
    graph = graph_of(ring_of_cliques(count, size))
    assert len(set(leiden(graph).membership)) < count
    filled = DynamicLeiden(Graph.from_edges([], []), steady=True)
    filled.update(*graph.edges())
    for live in (DynamicLeiden(graph, steady=True), filled):
        assert np.array_equal(live.membership, live.membership[::size].repeat(size))
        assert len(set(live.membership)) == count


@pytest.mark.parametrize("size", [3, 4, 8])
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_stray_edges_merge_nothing(size, scale):
    live = DynamicLeiden(graph_of(cliques(300, size), scale), steady=True)
    for first in range(0, 300 * size, 2 * size):
        assert not live.update([first], [first + size], scale)


def test_there_is_a_band_in_which_two_groups_stay_as_they_are():
    live = DynamicLeiden(graph_of(cliques(200, 12)), steady=True)
    across = np.random.default_rng(0).permutation(
        [(one, other) for one in range(12) for other in range(12, 24)]
    )
    rising, falling = [], []
    for pair in across:
        live.update(*pair[:, None], 1)
        rising.append(len(set(live.membership[:24])))
    for pair in across[::-1]:
        falling.insert(0, len(set(live.membership[:24])))
        live.update(*pair[:, None], -1)
    assert rising == sorted(rising, reverse=True)
    assert falling == sorted(falling, reverse=True)
    assert 0 < falling.count(2) < rising.count(2) - 15 < 60
    assert groups(live.membership) == blocks(200, 12)


def test_heavy_pairs_do_not_shatter_a_group():
    """Each class is a clique, in which friends meet fifty times as often."""
    pairs = np.array(cliques(40, 24))
    weight = np.where(pairs[:, 0] // 6 == pairs[:, 1] // 6, 50, 1)
    assert groups(DynamicLeiden(graph_of(pairs, weight), steady=True).membership) == blocks(40, 24)


def test_a_low_resolution_still_asks_for_large_communities():
    graph = graph_of(ring_of_cliques(60, 6))
    counts = [
        len(set(DynamicLeiden(graph, steady=True, resolution=value).membership)) for value in (0, 0.1, 1)
    ]
    assert 1 == counts[0] < counts[1] < counts[2] == 60


@pytest.mark.parametrize(
    "settings", [{"method": name} for name in METHODS if name != "adaptive"] + [{"objective": "cpm"}], ids=str
)
def test_it_acts_with_adaptive_and_modularity_only(settings):
    graph, seen = graph_of(ring_of_cliques(100, 5)), []
    for steady in (False, True):
        live = DynamicLeiden(
            graph, resolution=0.01 if "objective" in settings else 1, steady=steady, **settings
        )
        live.update(np.arange(0, 400, 5), np.arange(7, 407, 5), 1)
        seen.append(live.membership.tolist())
    assert seen[0] == seen[1]
    assert len(set(seen[0])) < 100


def test_a_pickle_stays_steady():
    live = pickle.loads(pickle.dumps(DynamicLeiden(graph_of(cliques(300, 5)), steady=True)))
    assert not live.update([0, 1], [5, 6], 1)


def test_steady_must_be_a_truth_value():
    with pytest.raises(TypeError, match="steady must be True or False"):
        DynamicLeiden(graph_of(planted(2, 5, 1, 0)), steady="no")


def test_a_repair_reads_its_own_community_and_not_the_giant_beside_it():
    src, dst = graphs.web(40_000)
    engine, size = Engine(steady=True), 40_010
    engine.assign(src, dst, np.ones(len(src)), size)
    giant = engine.members(np.array([np.bincount(engine.partition.label).argmax()]))

    def plant():
        engine.savepoint()
        pairs = np.array(sorted([*clique(range(40_000, size)), (giant[0], 40_000)]))
        engine.assign(*pairs.T, np.ones(len(pairs)), size)
        assert groups(engine.partition.label[40_000:]) == blocks(1, 10)
        engine.rollback()

    plant()  # this also compiles
    tracemalloc.start()
    plant()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert engine.report.changed_communities < 10
    assert engine.report.affected_vertices < 50 < len(giant)
    assert peak < 4 * size


def test_a_graph_that_is_repaired_in_portions_gets_the_same_groups(monkeypatch):
    members = [range(start, start + 8) for start in range(0, 1_600, 8)]
    ring = [(group[0], (group[-1] + 2) % 1_600) for group in members]
    graph = graph_of([*ring, *(pair for group in members for pair in clique(group))])
    monkeypatch.setattr("leidendb.engine.dynamic.steady.PORTION_ENTRIES", 500)
    assert len(set(leiden(graph).membership)) < len(members)
    membership = DynamicLeiden(graph, steady=True).membership.reshape(-1, 8)
    assert (membership == membership[:, :1]).all() and len(set(membership[:, 0])) == len(members)


def complete_graph(group, inner):
    src, dst = np.triu_indices(len(group), 1)
    noise = np.random.default_rng(0).lognormal(0, 0.02, len(src))
    return src, dst, np.where(group[src] == group[dst], inner, 1) * noise


FOUR, FIVE = np.arange(120) // 30, np.r_[[4] * 15, np.arange(15, 120) // 30]
TEN, ELEVEN = np.arange(300) // 30, np.r_[[10] * 15, np.arange(15, 300) // 30]
HALVES = np.arange(100) // 50


@pytest.mark.parametrize(
    ("before", "after", "inner"),
    [(FOUR, FIVE, 2), (ELEVEN, TEN, 2), (HALVES, np.r_[1, HALVES[1:-1], 0], 1.1)],
    ids=["split", "merge", "move"],
)
def test_where_all_pairs_are_linked_the_weights_decide(before, after, inner):
    src, dst, old = complete_graph(before, inner)
    change = complete_graph(after, inner)[2] - old
    for evidence, expected in (("weights", after), ("pairs", before)):
        live = DynamicLeiden(Graph.from_edges(src, dst, old), steady=True, evidence=evidence)
        live.update(src[change != 0], dst[change != 0], change[change != 0])
        assert groups(live.membership) == groups(expected)


def test_noise_in_dense_weights_moves_nobody():
    src, dst, mean = complete_graph(FOUR, 1.5)
    rng, weight = np.random.default_rng(1), mean
    live = DynamicLeiden(Graph.from_edges(src, dst, weight), steady=True)
    for _ in range(10):
        old, weight = weight, mean * rng.lognormal(0, 0.3, len(src))
        assert not live.update(src, dst, weight - old)
