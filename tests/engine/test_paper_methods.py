"""The corner cases that the paper names, and what each of its methods looks at."""

import itertools

import numpy as np
import pytest

from leidendb.engine import DynamicLeiden, leiden
from leidendb.engine.core import METHODS
from tests.engine.support import blocks, clique, graph_of, groups, planted, ring_of_cliques

DYNAMIC = ["naive-dynamic", "delta-screening", "dynamic-frontier"]
HALVES = clique(range(6)) + clique(range(6, 12))
ACROSS = list(itertools.product(range(6), range(6, 12)))
BYSTANDER = clique(range(12, 18))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("left", [0, 1])
def test_an_isolated_community_splits_after_inner_deletions(method, left):
    live = DynamicLeiden(graph_of(HALVES + ACROSS + BYSTANDER), method)
    assert len(groups(live.membership)) == 2
    live.update(*np.transpose(ACROSS[left:]), -1)
    assert groups(live.membership) == blocks(3, 6)


@pytest.mark.parametrize("method", METHODS)
def test_an_isolated_community_splits_after_inner_insertions(method):
    live = DynamicLeiden(graph_of(HALVES + ACROSS + BYSTANDER), method)
    live.update(*np.transpose(HALVES), 20)
    assert groups(live.membership) == blocks(3, 6)


@pytest.mark.parametrize("method", DYNAMIC)
def test_subset_refinement_does_not_confuse_a_vertex_with_its_old_label(method):
    """Vertex 0 leaves community 0 for another, which is later refined while community 0 is not."""
    live = DynamicLeiden(graph_of(ring_of_cliques(4, 8)), method)
    assert live.membership[0] == 0
    live.update([0] * 15, [*range(1, 8), *range(16, 24)], [-1] * 7 + [1] * 8)
    expected = np.r_[2, np.arange(1, 32) // 8]
    assert np.array_equal(live.membership, expected)
    assert live.update([16], [17], [-1]).changed_communities == 1
    assert np.array_equal(live.membership, expected)


@pytest.mark.parametrize("method", DYNAMIC)
def test_passes_go_on_when_the_first_moves_nothing(method):
    """Stopping there would leave each refined community in pieces."""
    pairs = planted(6, 40, 0.4, 0.01)
    live = DynamicLeiden(graph_of(pairs), method)
    report = live.update(*pairs[::40].T, -1)
    assert (len(report), report.changed_communities) == (0, 6)
    assert groups(live.membership) == blocks(6, 40)


@pytest.mark.parametrize(
    ("pair", "delta", "affected", "changed"),
    [
        ((2, 3), -1, [48, 8, 2], 1),
        ((2, 3), 1, [48, 0, 0], 1),
        ((2, 19), 1, [48, 16, 2], 0),
        ((0, 9), -1, [48, 0, 0], 0),
    ],
    ids=["inner deletion", "inner insertion", "outer insertion", "outer deletion"],
)
def test_each_method_marks_what_the_paper_marks(pair, delta, affected, changed):
    for method, count in zip(DYNAMIC, affected, strict=True):
        report = DynamicLeiden(graph_of(ring_of_cliques(6, 8)), method).update(pair[:1], pair[1:], delta)
        assert (report.affected_vertices, report.changed_communities) == (count, changed)
        assert {"graph", "marking", "moving", "refinement", "aggregation"} <= set(report.seconds)


def test_the_static_method_is_leiden_with_lasting_labels():
    pairs = planted(8, 30, 0.2, 0.02)
    live = DynamicLeiden(graph_of(pairs[30:]), "static", seed=4)
    live.update(*pairs[:30].T, 1)
    assert groups(live.membership) == groups(leiden(graph_of(pairs), seed=4).membership)
    assert len(live.update([0], [1], [0])) == 0
