"""`hierarchical_leiden`, beside the function of graspologic-native that it stands in for."""

import gc
import inspect
from collections import defaultdict
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from leidendb.engine import hierarchical_leiden
from tests.levels.support import nested_rows

FIELDS = ("node", "cluster", "level", "parent_cluster", "is_final_cluster")
PAIR = [(*pair, 1.0) for pair in [*combinations("abcde", 2), *combinations("vwxyz", 2), "av"]]
BALLAST = [("heavy", "heavier", 1000.0)]


@pytest.fixture
def peer():
    return pytest.importorskip("graspologic_native")


def nested_edges(seed):
    rows = nested_rows(seed, days=4, per_day=3_000, nodes=2_000)
    return [(*pair, weight) for pair, weight in {tuple(sorted(row[1:3])): row[3] for row in rows}.items()]


def shape(entries):
    """The clusters without their numbers: members, level, the parent's members, and whether it is final."""
    members = defaultdict(set)
    for entry in entries:
        members[entry.cluster].add(entry.node)
    return {
        (
            frozenset(members[e.cluster]),
            e.level,
            frozenset(members.get(e.parent_cluster, ())),
            e.is_final_cluster,
        )
        for e in entries
    }


def test_it_takes_the_arguments_of_the_peer_and_gives_its_fields(peer):
    theirs = list(inspect.signature(peer.hierarchical_leiden).parameters.values())
    ours = list(inspect.signature(hierarchical_leiden).parameters.values())
    assert [(one.name, one.default) for one in ours[: len(theirs)]] == [
        (one.name, one.default) for one in theirs
    ]
    for mine, its in zip(
        *(f(PAIR[:1]) for f in (hierarchical_leiden, peer.hierarchical_leiden)), strict=True
    ):
        assert [repr(getattr(mine, name)) for name in FIELDS] == [repr(getattr(its, name)) for name in FIELDS]


@pytest.mark.parametrize(
    ("edges", "options", "clusters"),
    [
        (PAIR + BALLAST, {"max_cluster_size": 10}, 4),  # divided at the cap
        (PAIR + BALLAST, {"max_cluster_size": 11}, 2),
        (PAIR + BALLAST, {"max_cluster_size": 0, "iterations": 3}, 4),
        ([("hub", str(spoke), 1.0) for spoke in range(20)], {"max_cluster_size": 5}, 1),
        ([*PAIR, ("v", "a", 500.0), ("a", "lonely", 0.0)], {}, 3),  # the first of a repeated pair counts
        (PAIR, {"use_modularity": False, "resolution": 0.01, "max_cluster_size": 5}, 1),
        (PAIR, {"use_modularity": False, "resolution": 0.5}, 2),
        (PAIR, {"starting_communities": dict.fromkeys("abcdez", 0) | dict.fromkeys("vwxy", 3)}, 2),
    ],
)
def test_it_finds_what_the_peer_finds_where_that_is_clear(peer, edges, options, clusters):
    found = shape(hierarchical_leiden(edges, seed=1, **options))
    assert found == shape(peer.hierarchical_leiden(edges, seed=1, **options))
    assert len(found) == clusters


def test_its_modularity_is_the_peers(peer):
    def modularities(function):
        entries = function(edges, max_cluster_size=10, seed=1)
        top, leaves = ([e for e in entries if not e.level], [e for e in entries if e.is_final_cluster])
        return [peer.modularity(edges, {e.node: e.cluster for e in chosen}) for chosen in (top, leaves)]

    edges = [edge for edge in nested_edges(1) if edge[0] != edge[1]]
    (top, leaves), (peer_top, peer_leaves) = map(
        modularities, (hierarchical_leiden, peer.hierarchical_leiden)
    )
    assert top >= peer_top - 0.001
    assert leaves == pytest.approx(peer_leaves, abs=0.01)


@pytest.mark.parametrize("seed", [1, 2])
def test_clusters_nest_are_connected_and_are_numbered_after_their_parents(seed):
    edges = nested_edges(seed)
    entries = hierarchical_leiden(edges, max_cluster_size=6, seed=seed, threads=1)
    graph, clusters = nx.Graph(edge[:2] for edge in edges), shape(entries)
    assert sorted(entry.node for entry in entries if entry.is_final_cluster) == sorted(graph)
    assert {entry.cluster for entry in entries} == set(range(len(clusters)))
    assert all(entry.cluster > entry.parent_cluster for entry in entries if entry.level)
    assert {parent for _, _, parent, _ in clusters if parent} == {
        nodes for nodes, *_, final in clusters if not final
    }
    for nodes, level, parent, _ in clusters:
        assert nx.is_connected(graph.subgraph(nodes))
        assert nodes < parent and len(parent) >= 6 if level else not parent
    assert max(entry.level for entry in entries) >= 2
    assert entries == hierarchical_leiden(iter(edges), max_cluster_size=6, seed=seed, threads=2)
    assert gc.isenabled()


def test_starting_communities_break_a_tie():
    ring = [(node, (node + 1) % 12, 1) for node in range(12)]
    for shift in range(3):
        start = {node: (node + shift) % 12 // 3 for node in range(12)}
        found = {nodes for nodes, *_ in shape(hierarchical_leiden(ring, start))}
        assert found == {frozenset(node for node in start if start[node] == label) for label in range(4)}


def test_a_lone_self_loop_and_a_stranger_among_the_starting_communities_do_no_harm():
    found = hierarchical_leiden([("a", "a", 1.0)], {"stranger": 7}, max_cluster_size=1)
    assert found == [("a", 0, 0, None, True)]


def test_lists_and_numpy_values_are_edges_too():
    edges = [[np.str_(src), dst, np.float32(weight)] for src, dst, weight in PAIR]
    assert hierarchical_leiden(edges) == hierarchical_leiden(PAIR)


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        ([], {}, "edges is empty"),
        ([*PAIR, ("a", "b")], {}, r"edges\[21\] is \('a', 'b'\)"),
        ([*PAIR, ("a", None, 1.0)], {}, r"edges\[21\]"),
        ([*PAIR, ("a", 7, 1.0)], {}, "all nodes text or all whole numbers"),
        ([(1, 2, 1.0), (2, 2.5, 1.0)], {}, r"edges\[1\]"),
        ([("a", "b", "1")], {}, r"edges\[0\]"),
        ([*PAIR, ("a", "q", -1.0)], {}, r"edges\[21\] has the weight -1"),
        ([("a", "b", float("nan"))], {}, "has the weight nan"),
        (PAIR, {"resolution": 0}, "resolution must be a number above 0"),
        (PAIR, {"randomness": 0}, "randomness must be"),
        (PAIR, {"iterations": 0}, "iterations must be at least 1"),
        (PAIR, {"max_cluster_size": -1}, "max_cluster_size must be"),
        (PAIR, {"starting_communities": {"a": -1}}, r"starting_communities\['a'\]"),
    ],
)
def test_bad_input_is_named(edges, options, message):
    with pytest.raises(ValueError, match=message):
        hierarchical_leiden(edges, **options)
