"""Many rough changes, without a store: the rows that the levels write, replayed and held against the graph."""

import random
from collections import defaultdict

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

from leidendb.engine.core import Engine
from leidendb.timeline.level_follower import LevelFollower
from leidendb.timeline.loader import Edges
from leidendb.tracking import Chronicle, Rules

NODES = 120
WEIGHTS = [[1.0], [0.1, 1 / 3, 2.5], [1e-6, 1.0, 1e12]]


class Numerals:
    def of(self, vertices):
        return pa.array(vertices.astype(str), pa.string())


class Driver:
    def __init__(self, seed):
        rng = random.Random(seed)
        self.options = {
            "method": rng.choice(["adaptive", "adaptive", "static", "dynamic-frontier"]),
            "resolution": rng.choice([0.2, 1.0, 1.0, 2.0]),
            "steady": rng.random() < 0.5,
        }
        self.cap, self.rules = rng.choice([1, 3, 5, 10]), (3, 3, 1, rng.choice([0, 20]))
        self.engine, self.chronicle = Engine(**self.options), Chronicle(Rules(*self.rules))
        self.levels = LevelFollower(self.cap, self.engine, Numerals(), self.chronicle.tracker, None)

    def step(self, version, changes):
        src, dst = np.array(sorted(changes), np.int32).T
        size = max(self.engine.graph.num_vertices, int(dst.max()) + 1)
        edges = Edges(src.copy(), dst.copy(), np.array([changes[pair] for pair in sorted(changes)]), size)
        self.chronicle.wait(version - 1, self.engine)
        previous = self.engine.graph.weights(edges.src, edges.dst)
        step = self.chronicle.step(version, *self.engine.assign(*edges)[:3], self.engine, edges[:2])
        tables = self.levels.step(version, edges, previous, step) | {"joined": step.joined, "left": step.left}
        return {
            kind: list(zip(*map(np.ndarray.tolist, rows.values()), strict=True))
            for kind, rows in tables.items()
        }

    def try_and_take_back(self, version, changes):
        for part in (parts := (self.engine, self.chronicle, self.levels)):
            part.savepoint()
        self.step(version, changes)
        for part in parts:
            part.rollback()

    def restore_levels(self):
        self.levels = LevelFollower(
            self.cap, self.engine, Numerals(), self.chronicle.tracker, self.levels.state()
        )


def next_graph(rng, graph, past, weights):
    """A few edges more or fewer, nodes that leave, ballast that rescales modularity, or an earlier graph."""
    graph, luck = dict(graph), rng.random()
    if luck < 0.1:
        return rng.choice(past)
    if luck < 0.25:
        graph.pop((0, 0), None) or graph.update({(0, 0): 3_000.0})
    elif luck < 0.4:
        leaving = set(rng.sample(range(NODES), rng.choice([1, 5, 40])))
        graph = {pair: weight for pair, weight in graph.items() if leaving.isdisjoint(pair)}
    elif luck < 0.55:
        graph = dict(rng.sample(sorted(graph.items()), int(len(graph) * rng.choice([0.5, 0.9, 0.99]))))
    for _ in range(rng.choice([0, 1, 10, 150])):
        one, reach = rng.randrange(NODES), rng.choices([5, 20, NODES], [12, 6, 1])[0]
        graph[tuple(sorted((one, one // reach * reach + rng.randrange(reach))))] = rng.choice(weights)
    return graph


def difference(old, new):
    return {pair: new.get(pair, 0.0) for pair in old.keys() | new.keys() if old.get(pair) != new.get(pair)}


class Replay:
    def __init__(self):
        self.top, self.leaves, self.tree, self.contents = {}, {}, {}, {}

    def add(self, version, rows):
        for kind, table in (("leaves", self.leaves), ("tree", self.tree)):
            for key, valid_from in rows[f"{kind}_ends"]:
                assert table.pop(key)[-1] == valid_from
            for key, *row in rows[kind]:
                assert key not in table
                table[key] = (*row, version)
        for vertex, _ in rows["left"]:
            del self.top[vertex]
        self.top.update(rows["joined"])

    def check(self, weights):
        members, parts, graph = defaultdict(set), defaultdict(list), nx.Graph(list(weights))
        assert self.leaves.keys() == set(graph)
        for vertex, (community, _) in self.leaves.items():
            for level in range(self.tree[community][0], -1, -1):
                assert self.tree[community][0] == level
                assert level or self.top[vertex] == community
                members[community].add(vertex)
                community = self.tree[community][1]
            assert community == 0
        for community, (_, parent, size, fingerprint, _) in self.tree.items():
            nodes = frozenset(members[community])
            inside = nx.Graph([pair for pair in graph.edges(nodes) if nodes.issuperset(pair)])
            inside.add_nodes_from(nodes)
            assert size == len(nodes)
            assert nx.is_connected(inside)
            content = (
                nodes,
                frozenset((*sorted(pair), weights[min(pair), max(pair)]) for pair in inside.edges),
            )
            assert self.contents.setdefault(fingerprint, content) == content
            assert self.contents.setdefault(content, fingerprint) == fingerprint
            parts[parent].append(size)
        parts.pop(0, None)
        assert all(len(sizes) > 1 and sum(sizes) == self.tree[parent][2] for parent, sizes in parts.items())


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 60))]
)
def test_the_levels_stay_sound_and_neither_a_rollback_nor_a_restore_leaves_a_trace(seed):
    rng, weights = random.Random(seed), WEIGHTS[seed % len(WEIGHTS)]
    straight, troubled, replay, past = Driver(seed), Driver(seed), Replay(), [{}]
    for version in range(1, 40):
        graph, other = (next_graph(rng, past[-1], past, weights) for _ in range(2))
        if rng.random() < 0.3 and other != past[-1]:
            troubled.try_and_take_back(version, difference(past[-1], other))
        if rng.random() < 0.2:
            troubled.restore_levels()
        if changes := difference(past[-1], graph):
            rows = straight.step(version, changes)
            assert rows == troubled.step(version, changes)
            replay.add(version, rows)
            replay.check(graph)
            past.append(graph)
    assert len(replay.contents) > 100
