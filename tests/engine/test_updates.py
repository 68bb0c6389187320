"""`DynamicLeiden.update`: what it reports, what it refuses, and what it survives."""

import copy
import multiprocessing
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import leidendb.engine
from benchmarks import graphs
from leidendb.engine import DynamicLeiden, Graph, leiden
from leidendb.engine.core import METHODS
from tests.engine.support import assert_sound, columns, graph_of, random_stream, ring_of_cliques


def snapshot(live):
    return live.membership.tolist(), live.modularity, np.transpose(live.graph.edges()).tolist()


@pytest.fixture
def ring():
    return DynamicLeiden(graph_of(ring_of_cliques(4, 5)))


@pytest.mark.parametrize("method", METHODS)
def test_reports_replay_the_membership(method):
    live, label, weights = DynamicLeiden(Graph.from_edges([], []), method), np.empty(0, int), {}
    for changes, _ in random_stream(0, 60, 120, lambda rng: rng.random() + 0.1):
        report = live.update(*columns({pair: new - weights.get(pair, 0) for pair, new in changes.items()}))
        weights = {pair: weight for pair, weight in (weights | changes).items() if weight}
        label = np.r_[label, np.full(live.num_vertices - len(label), -1)]
        assert np.array_equal(report.moved, np.flatnonzero(label != live.membership))
        label[report.moved] = report.labels
        assert np.array_equal(label, live.membership)
        assert 0 <= label.min() <= label.max() < live.num_vertices
        assert_sound(*columns(weights), label, live.modularity)


def test_the_callers_graph_and_arrays_stay_as_they_are():
    graph = graph_of(ring_of_cliques(4, 5))
    live = DynamicLeiden(graph)
    live.membership[:] = 0
    src, dst, delta = np.array([7, 1]), np.array([2, 0]), np.array([1.0, -1.0])
    live.update(src, dst, delta)
    assert (src.tolist(), dst.tolist(), delta.tolist()) == ([7, 1], [2, 0], [1, -1])
    assert np.array_equal(graph.edges(), graph_of(ring_of_cliques(4, 5)).edges())
    assert np.array_equal(live.membership, leiden(graph).membership)


@pytest.mark.parametrize(
    ("deltas", "left"),
    [
        ([0.1, 0.2, -0.3], 0),
        ([0.3, -0.1, -0.2], 0),
        ([0.1] * 99 + [-0.1] * 99, 0),
        ([1e15, 1, -1e15], 1),
        ([1e-18], 1),
    ],
)
@pytest.mark.parametrize("at_once", [False, True])
def test_weights_cancel_despite_rounding(ring, deltas, left, at_once):
    before = ring.num_edges
    for batch in [deltas] if at_once else np.reshape(deltas, (-1, 1)):
        ring.update([2] * len(batch), [12] * len(batch), batch)
    assert ring.num_edges == before + left


@pytest.mark.parametrize(
    ("src", "dst", "delta", "error", "message"),
    [
        ([0, 1], [2], [1, 1], ValueError, "dst has 1 entries"),
        ([0, 1], [2, 3], [1], ValueError, "delta has 1 entries"),
        ([0, -1], [2, 3], 1, ValueError, r"src\[1\] is -1"),
        ([0], [2**40], 1, ValueError, r"dst\[0\] is 1099511627776"),
        ([0], np.array([2**64 - 1], np.uint64), 1, ValueError, r"dst\[0\] is 1844"),
        ([0.5], [2], 1, TypeError, "integer vertex ids"),
        (["0"], [2], 1, TypeError, "integer vertex ids"),
        ([[0]], [[2]], 1, ValueError, "one-dimensional"),
        (np.ma.array([0, 1], mask=[0, 1]), [2, 3], 1, ValueError, "masked"),
        ([0, 1], [2, 3], [1, np.nan], ValueError, r"delta\[1\] is nan"),
        ([0], [2], [-np.inf], ValueError, "is -inf"),
        ([0], [2], [1e300], ValueError, r"to 1e\+100"),
        ([0], [2], ["1"], TypeError, "numbers"),
        ([0, 2], [99, 1], [1, -1.5], ValueError, r"takes 1.5 from the pair \(1, 2\), whose weight is 1.0"),
        ([0], [99], [-1e-30], ValueError, "whose weight is 0.0"),
    ],
)
def test_a_bad_update_says_why_and_changes_nothing(ring, src, dst, delta, error, message):
    before = snapshot(ring)
    with pytest.raises(error, match=message):
        ring.update(src, dst, delta)
    assert len(ring.update([], [], [])) == 0
    assert snapshot(ring) == before


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda _: Graph.from_edges([0], [1], [0]), ValueError, "must be positive"),
        (lambda _: Graph.from_edges([0], [1], [-2]), ValueError, "must be positive"),
        (lambda _: Graph.from_edges([0], [5], num_vertices=5), ValueError, "name vertex 5"),
        (lambda _: Graph.from_edges([0], [5], num_vertices=2**40), ValueError, "holds up to"),
        (lambda _: Graph([0], [1]), TypeError, "Graph.from_edges"),
        (lambda _: leiden([(0, 1)]), TypeError, "Graph.from_edges"),
        (lambda graph: leiden(graph, resolution=-1), ValueError, "resolution"),
        (lambda graph: leiden(graph, resolution=np.nan), ValueError, "resolution"),
        (lambda graph: leiden(graph, resolution="1"), TypeError, "resolution"),
        (lambda graph: leiden(graph, seed=0.5), TypeError, "seed"),
        (lambda graph: leiden(graph, threads=0), ValueError, "threads"),
        (lambda graph: leiden(graph, objective="rb"), ValueError, "modularity, cpm"),
        (lambda graph: leiden(graph, initial=[0]), ValueError, "each of the 2 vertices"),
        (lambda graph: leiden(graph, initial=[0.0, np.nan]), TypeError, "integer labels"),
        (lambda graph: DynamicLeiden(graph, "louvain"), ValueError, "adaptive, static"),
    ],
)
def test_bad_arguments_say_why(call, error, message):
    with pytest.raises(error, match=message):
        call(graph_of([(0, 1)]))


def interrupt_at(line_count):
    """A trace function that acts as Ctrl-C at the engine's n-th line of Python."""
    lines = iter(range(line_count, -1, -1))
    folder = str(Path(leidendb.engine.__file__).parent)

    def trace(frame, event, _):
        # In its last lines, `update` is done already.
        if frame.f_code.co_filename.startswith(folder) and frame.f_code.co_name not in ("update", "release"):
            if event == "line" and next(lines, None) == 0:
                raise KeyboardInterrupt
            return trace

    return trace


@pytest.mark.slow_after_first
@pytest.mark.parametrize("method", ["adaptive", "dynamic-frontier"])
def test_ctrl_c_at_any_line_changes_nothing(method):
    start = DynamicLeiden(graph_of(ring_of_cliques(30, 5)), method)
    batch = [0, 0, 0, 0, *[20] * 30, 7], [1, 2, 3, 4, *range(150, 180), 40], [-1] * 4 + [0.1] * 30 + [5]
    undisturbed = copy.copy(start)
    undisturbed.update(*batch)
    tracer = sys.gettrace()
    for line_count in range(100_000):
        live = copy.copy(start)
        sys.settrace(interrupt_at(line_count))
        try:
            live.update(*batch)
            break
        except KeyboardInterrupt:
            pass
        finally:
            sys.settrace(tracer)
        assert snapshot(live) == snapshot(start)
        live.update(*batch)
        assert snapshot(live) == snapshot(undisturbed)
    assert line_count > 100


def cluster_on_two_threads(seed):
    return leiden(Graph.from_edges(*graphs.social(6_000)), seed=seed, threads=2).membership.tolist()


def test_python_threads_can_cluster_at_once():
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(cluster_on_two_threads, range(4))) == list(map(cluster_on_two_threads, range(4)))


def test_python_threads_can_share_one_graph(ring):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda step: ring.update([step % 20], [step % 23], [1]), range(400)))
    assert ring.graph.edges()[2].sum() == 44 + 400
    assert_sound(*ring.graph.edges(), ring.membership, ring.modularity)


@pytest.mark.slow_after_first
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("start", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_a_child_process_works_after_its_parent_used_threads(start):
    expected = cluster_on_two_threads(0)
    with multiprocessing.get_context(start).Pool(1) as pool:
        assert pool.apply_async(cluster_on_two_threads, [0]).get(120) == expected


def test_a_pickle_carries_on_like_the_original(ring):
    ring.update([0, 3], [11, 25], [0.7, 0.2])
    twin = pickle.loads(pickle.dumps(ring))
    for live in (ring, twin):
        live.update([0, 0, 5], [1, 12, 26], [-1, 9, 1])
    assert snapshot(twin) == snapshot(ring)
