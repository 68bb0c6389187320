"""`adaptive` leaves alone what has not changed, and still finds what has."""

import random
import tracemalloc

import igraph
import numpy as np
import pytest

from benchmarks import graphs
from benchmarks.engine_data import contacts, slide
from benchmarks.rival import fresh_run
from leidendb.engine import DynamicLeiden, Graph, leiden
from leidendb.engine.core import Engine
from tests.engine.support import blocks, columns, graph_of, groups, planted, ring_of_cliques


@pytest.mark.parametrize(("count", "size"), [(6, 4), (10, 5), (30, 5), (31, 5), (40, 4), (100, 6)])
def test_an_edge_that_comes_and_goes_changes_nothing_in_a_ring_of_cliques(count, size):
    live = DynamicLeiden(graph_of(ring_of_cliques(count, size)))
    rng = np.random.default_rng(0)
    for _ in range(200):
        src = rng.integers(count * size, size=1)
        dst = (src + rng.integers(1, rng.choice([2, count]) * size)) % (count * size)
        assert (len(live.update(src, dst, 1)), len(live.update(src, dst, -1))) == (0, 0)


def test_a_disturbance_changes_nothing_elsewhere():
    pairs = planted(66, 30, 0.4, 0.001)
    live = DynamicLeiden(graph_of(pairs))
    before = live.membership
    inside = pairs[pairs[:, 1] < 30]
    live.update(*inside.T, -1)
    live.update(*planted(2, 15, 0.9, 0).T, 1)
    elsewhere = before != np.bincount(before[:30]).argmax()
    assert np.array_equal(live.membership[elsewhere], before[elsewhere])
    assert live.membership[0] != live.membership[29]


def test_a_newcomer_with_one_edge_moves_only_itself():
    src, dst = graphs.social(3_000)
    live = DynamicLeiden(Graph.from_edges(src, dst, num_vertices=3_000))
    for newcomer, host in enumerate(src[::400], 3_000):
        report = live.update([host], [newcomer], [1])
        assert (report.moved.tolist(), report.labels.tolist()) == ([newcomer], [live.membership[host]])


def crossing(pairs, vertices, size):
    """Whether a pair joins two blocks of `size` among the first `vertices`."""
    return (pairs[:, 1] < vertices) & (pairs[:, 0] // size != pairs[:, 1] // size)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("count", "ways", "steps"), [(20, 2, 50), (5, 4, 1), (5, 4, 50)])
def test_a_split_is_found_however_slowly_it_builds(count, ways, steps, seed):
    pairs = planted(count, 80, 0.4, 0.001, seed)
    live = DynamicLeiden(graph_of(pairs), seed=seed)
    assert groups(live.membership) == blocks(count, 80)
    doomed = np.random.default_rng(seed).permutation(pairs[crossing(pairs, 80, 80 // ways)])[2:]
    for batch in np.array_split(doomed, steps):
        live.update(*batch.T, -1)
    assert groups(live.membership) == blocks(ways, 80 // ways) | blocks(count, 80) - blocks(1, 80)


def test_a_merge_is_found_however_slowly_it_builds():
    live = DynamicLeiden(graph_of(planted(20, 40, 0.4, 0.001)))
    pairs = np.random.default_rng(0).permutation(planted(1, 80, 0.1, 0))
    for pair in pairs[crossing(pairs, 80, 40)]:
        live.update(*pair[:, None], 1)
    assert groups(live.membership) == blocks(1, 80) | blocks(20, 40) - blocks(2, 40)


def test_growth_elsewhere_shifts_the_scale_of_untouched_communities():
    live = DynamicLeiden(graph_of(ring_of_cliques(8, 5)))
    for first in range(40, 2_000, 2):
        live.update([first], [first + 1], [1])
    assert len(groups(live.membership[:40])) <= 4


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", graphs.CLASSES)
def test_quality_lasts_while_half_of_the_graph_is_replaced(kind):
    src, dst = np.random.default_rng(0).permutation(np.transpose(graphs.CLASSES[kind](6_000))).T
    window, stride = len(src) * 2 // 3, len(src) // 600
    live = DynamicLeiden(Graph.from_edges(src[:window], dst[:window]))
    for first in range(0, 200 * stride, stride):
        rows = np.r_[first : first + stride, first + window : first + window + stride]
        live.update(src[rows], dst[rows], np.repeat([-1, 1], stride))
    assert live.modularity >= leiden(live.graph).modularity - 0.01


@pytest.mark.slow_after_first
@pytest.mark.parametrize("story", ["greene-birth-death", "greene-merge-split"])
def test_whole_snapshots_match_their_planted_truth(shared_data, story):
    engine, label, edges = Engine(), np.full(1_100, -1), {}
    for step in range(1, 11):
        pairs = np.sort(np.loadtxt(shared_data / story / "edges" / str(step), int), axis=1)
        gone, edges = dict.fromkeys(edges, 0.0), dict.fromkeys(map(tuple, pairs.tolist()), 1.0)
        change = engine.assign(*columns(gone | edges), len(label))
        label[change.vertices] = change.labels
        [truth_file] = (shared_data / story / "truth").glob(f"*.t0{step}.comm")
        truth = {
            int(node): row
            for row, line in enumerate(truth_file.read_text().splitlines())
            for node in line.split()
        }
        nodes = [node for node in truth if label[node] >= 0]
        assert (
            igraph.compare_communities(label[nodes].tolist(), [truth[node] for node in nodes], "nmi") > 0.97
        )


def test_a_small_update_and_its_rollback_allocate_nothing_of_the_graphs_size():
    src, dst = graphs.road(90_000)
    engine = Engine()
    engine.assign(src, dst, np.ones(len(src)), 90_000)

    def delete_and_undo(edge):
        engine.savepoint()
        engine.assign(src[edge : edge + 1], dst[edge : edge + 1], np.zeros(1), 90_000)
        engine.rollback()
        return engine.report.affected_vertices

    edges = range(0, len(src), 5_000)
    assert max(map(delete_and_undo, edges)) < 50  # this also compiles
    tracemalloc.start()
    peaks = []
    for edge in edges:
        tracemalloc.clear_traces()
        delete_and_undo(edge)
        peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert 0 < max(peaks) < 20_000


def test_storage_does_not_grow_under_a_steady_window():
    engine, rng, sizes = Engine(), np.random.default_rng(0), []
    present = {}
    for step in range(300):
        hub = step % 200
        gone, present = (
            dict.fromkeys(present, 0.0),
            {(hub, int(leaf)): 1.0 for leaf in rng.integers(200, 400, 99)},
        )
        engine.assign(*columns(gone | present), 400)
        sizes.append(len(engine.graph.rows.neighbor))
    assert max(sizes[200:]) <= 1.2 * max(sizes[:100])


@pytest.mark.parametrize("steady", [False, True])
def test_a_hub_is_not_looked_at_for_each_of_its_edges_but_still_follows_them(steady):
    """Vertex 0 has 5,000 leaves, and then its weight shifts to a clique."""
    star = [(0, leaf) for leaf in range(1, 5_001)]
    live = DynamicLeiden(
        graph_of(star + [pair for pair in ring_of_cliques(1_200, 10) if min(pair) > 6_000]), steady=steady
    )
    looks = [live.update([0], [leaf], -0.5).affected_vertices - 1 for leaf in range(1, 201)]
    assert sum(looks) < 20
    live.update([0], [11_000], 100_000)
    assert live.membership[0] == live.membership[11_000]


@pytest.mark.slow
def test_weak_communities_keep_up_with_a_fresh_run_under_a_long_window(shared_data):
    random.seed(0)  # igraph draws from it
    src, dst, size = contacts("MathOverflow")
    live, gaps = DynamicLeiden(Graph.from_edges(src[:100_000], dst[:100_000], num_vertices=size)), []
    for step, batch in enumerate(slide(src, dst, 100_000, 2_500)):
        live.update(*batch)
        if step % 8 == 7:
            gaps.append(live.modularity - fresh_run(*live.graph.edges())[1])
    assert np.mean(gaps) > -0.001
