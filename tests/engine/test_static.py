"""`leiden`: its quality, objectives, seeds and warm starts."""

import igraph
import numpy as np
import pytest

from benchmarks import graphs
from leidendb.engine import DynamicLeiden, Graph, leiden, tuning
from leidendb.engine.core import METHODS
from tests.engine.support import assert_sound, blocks, clique, graph_of, groups, planted, ring_of_cliques

KARATE = igraph.Graph.Famous("Zachary").get_edgelist()


def test_the_karate_club_is_near_its_optimum_for_every_seed():
    graph = graph_of(KARATE)
    assert min(leiden(graph, seed=seed).modularity for seed in range(50)) >= 0.4188


@pytest.mark.parametrize("resolution", [0, 0.5, 1, 3])
def test_modularity_is_igraphs_with_weights_and_self_loops(resolution):
    rng = np.random.default_rng(0)
    src, dst = rng.integers(0, 90, (2, 400))
    dst[:30] = src[:30]
    weight = rng.random(400) + 0.1
    found = leiden(Graph.from_edges(src, dst, weight, 100), resolution)
    assert_sound(src, dst, weight, found.membership, found.modularity, resolution)
    assert np.array_equal(np.unique(found.membership), np.arange(found.membership.max() + 1))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", graphs.CLASSES)
def test_quality_is_on_a_par_with_igraph(kind):
    src, dst = graphs.CLASSES[kind](20_000)
    found = leiden(Graph.from_edges(src, dst, num_vertices=20_000))
    assert_sound(src, dst, np.ones(len(src)), found.membership, found.modularity)
    peer = igraph.Graph(20_000, np.c_[src, dst].tolist()).community_leiden("modularity")
    assert found.modularity >= peer.modularity - 0.003


def test_a_path_of_rising_weights_needs_few_levels(monkeypatch):
    monkeypatch.setattr(tuning, "MAX_LEVELS", 12)
    step = np.arange(40_000)
    assert leiden(Graph.from_edges(step, step + 1, step + 1)).modularity > 0.985


@pytest.mark.parametrize("size", [0, 3])
def test_a_graph_without_edges_has_only_singletons(size):
    found = leiden(Graph.from_edges([], [], num_vertices=size))
    assert (found.membership.tolist(), found.modularity) == (list(range(size)), 0.0)


def test_the_seed_decides_the_result():
    graph = graph_of(planted(1, 300, 0.03, 0))
    first, again, other = (leiden(graph, seed=seed).membership for seed in (-(2**70), -(2**70), 2))
    assert np.array_equal(first, again)
    assert groups(first) != groups(other)


@pytest.mark.parametrize("scale", [2.0**-300, 2.0**300])
def test_the_unit_of_weight_does_not_matter(scale):
    found, scaled = leiden(graph_of(KARATE)), leiden(graph_of(KARATE, scale))
    assert (scaled.membership.tolist(), scaled.modularity) == (found.membership.tolist(), found.modularity)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("settings", [{"objective": "cpm", "resolution": 0.5}, {"resolution": 4}], ids=str)
def test_cpm_and_a_high_resolution_see_cliques_that_modularity_merges(method, settings):
    pairs = ring_of_cliques(40, 4)
    assert len(groups(leiden(graph_of(pairs)).membership)) < 25
    live = DynamicLeiden(graph_of(pairs[6:]), method, **settings)
    live.update(*np.transpose(pairs[:6]), 1)
    assert groups(live.membership) == blocks(40, 4)


@pytest.mark.parametrize(
    "initial",
    [
        np.zeros(40, int),
        np.arange(40) % 2,
        np.arange(40, dtype=np.uint64) // 20 + 2**63,
        [(-1, 2**64 - 1, 2**64 - 2, 10**30)[vertex // 10] for vertex in range(40)],
    ],
    ids=["one", "disconnected", "huge", "beyond-64-bits"],
)
def test_any_warm_start_ends_in_connected_communities(initial):
    graph = graph_of([pair for first in range(0, 40, 10) for pair in clique(range(first, first + 10))])
    assert groups(leiden(graph, initial=initial).membership) == blocks(4, 10)
    assert groups(DynamicLeiden(graph, initial=initial).membership) == blocks(4, 10)


@pytest.mark.parametrize("shift", [0, 5])
def test_a_warm_start_keeps_its_side_of_a_tie(shift):
    initial = (np.arange(150) + shift) % 150 // 10
    assert groups(leiden(graph_of(ring_of_cliques(30, 5)), initial=initial).membership) == groups(initial)


def test_edges_may_come_in_any_order_and_repeats_sum():
    graph = Graph.from_edges([3, 1, 0, 2, 1, 2], [1, 3, 3, 2, 0, 2], [1, 2, 4, 8, 16, 32])
    assert np.transpose(graph.edges()).tolist() == [[0, 1, 16], [0, 3, 4], [1, 3, 3], [2, 2, 40]]
    assert (graph.num_vertices, graph.num_edges) == (4, 4)
