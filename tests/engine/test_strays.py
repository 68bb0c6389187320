"""One edge between two small communities of a large graph is a gain for modularity, but no reason to merge."""

from itertools import combinations

import pytest

from leidendb.engine import DynamicLeiden, Graph, leiden

SIZE, CLIQUES = 5, 400
EDGES = [
    pair for first in range(0, SIZE * CLIQUES, SIZE) for pair in combinations(range(first, first + SIZE), 2)
]


def after_linking(links):
    """Every weight changes too, so the whole graph is revisited."""
    live = DynamicLeiden(Graph.from_edges(*zip(*EDGES, strict=True), weight=0.5))
    live.update(*zip(*EDGES, *links, strict=True), [0.5] * len(EDGES) + [1] * len(links))
    return live


@pytest.mark.parametrize(("links", "merges"), [([(0, 5)], 0), ([(0, 5), (1, 6)], 1)])
def test_it_takes_a_second_edge_to_merge(links, merges):
    live = after_linking(links)
    assert len(set(live.membership)) == CLIQUES - merges
    fresh = leiden(live.graph)
    assert len(set(fresh.membership)) == CLIQUES - 1
    assert live.modularity > fresh.modularity - 0.0005


def test_many_stray_edges_together_do_merge():
    live = after_linking([(first, first + SIZE) for first in range(0, 200, 2 * SIZE)])
    assert len(set(live.membership)) == CLIQUES - 20
