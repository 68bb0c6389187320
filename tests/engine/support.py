"""Graphs, random streams and an independent check of the engine's answers."""

import itertools

import igraph
import numpy as np
import pytest

from leidendb.engine import Graph


def columns(weights):
    """`{(src, dst): weight}` as the sorted arrays that `Engine.assign` takes."""
    pairs = sorted(weights)
    src, dst = np.array(pairs, np.int32).reshape(-1, 2).T.copy()
    return src, dst, np.array([weights[pair] for pair in pairs], float)


def graph_of(pairs, weight=None, num_vertices=None):
    return Graph.from_edges(*np.array(pairs).T, weight, num_vertices)


def clique(vertices):
    return list(itertools.combinations(vertices, 2))


def ring_of_cliques(count, size):
    pairs = [pair for first in range(0, count * size, size) for pair in clique(range(first, first + size))]
    return pairs + [(first, (first + size + 1) % (count * size)) for first in range(0, count * size, size)]


def planted(blocks, size, inner, outer, seed=0):
    """Pairs that are edges with chance `inner` within a block of consecutive vertices, else `outer`."""
    src, dst = np.triu_indices(blocks * size, 1)
    chance = np.where(src // size == dst // size, inner, outer)
    keep = np.random.default_rng(seed).random(len(src)) < chance
    return np.c_[src[keep], dst[keep]]


def groups(membership):
    """A partition in a form that ignores which label each community has."""
    return {frozenset(np.flatnonzero(membership == label).tolist()) for label in np.unique(membership)}


def blocks(count, size):
    return groups(np.arange(count * size) // size)


def assert_sound(src, dst, weight, membership, modularity, resolution=1.0):
    """Every community is connected, and the modularity is igraph's."""
    inner = membership[src] == membership[dst]
    pieces = igraph.Graph(len(membership), np.c_[src[inner], dst[inner]].tolist()).connected_components()
    assert len(pieces) == len(np.unique(membership))
    graph = igraph.Graph(len(membership), np.c_[src, dst].tolist())
    dense = np.unique(membership, return_inverse=True)[1].tolist()
    expected = graph.modularity(dense, weight.tolist(), resolution=resolution) if len(src) else 0.0
    assert modularity == pytest.approx(expected, rel=1e-9, abs=1e-9)


def random_stream(seed, steps, size, draw_weight):
    """Yield `(changes, num_vertices)`: a growing sparse graph with blocks, self-loops and sudden losses."""
    rng = np.random.default_rng(seed)
    present = {}
    for step in range(steps):
        known = min(size, size // 2 + step * size // steps)
        changes = {}
        for _ in range(size * 2 if step == 0 else rng.choice([1, 1, 2, 3, 5, 8, size // 8, size // 2])):
            first = int(rng.integers(known))
            second = first + int(rng.integers(-6, 7)) if rng.random() < 0.9 else int(rng.integers(known))
            second = min(max(second, 0), known - 1)
            changes[min(first, second), max(first, second)] = draw_weight(rng)
        pairs = sorted(present)
        lost = len(pairs) if rng.random() < 0.02 else min(len(pairs), rng.poisson(len(changes) * 1.3))
        if lost == len(pairs) > 0:
            changes = {}
        changes |= {pairs[index]: 0.0 for index in rng.choice(len(pairs), lost, replace=False)}
        if pairs and rng.random() < 0.2:
            victim = pairs[rng.integers(len(pairs))][0]
            changes |= {pair: 0.0 for pair in pairs if victim in pair}
        present = {pair: weight for pair, weight in (present | changes).items() if weight}
        yield changes, known


class Mirror:
    """Follows an engine through its reported changes alone, and checks them against the edges."""

    def __init__(self, engine):
        self.engine = engine
        self.weights = {}
        self.label = np.empty(0, int)
        self.totals = {}

    def assign(self, changes, num_vertices):
        change = self.engine.assign(*columns(changes), num_vertices)
        self.weights = {pair: weight for pair, weight in (self.weights | changes).items() if weight}
        self.label = np.r_[self.label, np.full(num_vertices - len(self.label), -1)]
        assert change.vertices.dtype == change.labels.dtype == change.touched.dtype == np.int32
        assert (np.diff(change.vertices) > 0).all()
        assert (self.label[change.vertices] != change.labels).all()
        regrouped = set(self.label[change.vertices]) | set(change.labels)
        self.label[change.vertices] = change.labels
        assert regrouped & set(self.label) - {-1} <= set(change.touched) <= set(self.label) - {-1}
        assert len(set(change.touched)) == len(change.touched)
        self.totals |= zip(change.touched, np.transpose(self.engine.totals(change.touched)), strict=True)
        self.check()
        return change

    def check(self):
        engine, label = self.engine, self.label
        src, dst, weight = columns(self.weights)
        live = np.flatnonzero(label >= 0)
        in_use = np.unique(label[live])
        assert np.array_equal(live, np.union1d(src, dst))
        assert (engine.num_live_vertices, engine.num_edges) == (len(live), len(src))
        assert engine.num_communities == len(in_use)
        own_label = np.where(label >= 0, label, -1 - np.arange(len(label)))
        assert_sound(src, dst, weight, own_label, engine.modularity, engine.settings.modularity_resolution)
        assert np.array_equal(label[engine.members(in_use)], np.sort(label[live]))
        assert np.array_equal(np.sort(engine.members(np.arange(len(label)))), live)
        size = np.bincount(label[live], minlength=len(label))
        inner = np.bincount(label[src], weight * (label[src] == label[dst]), len(label))
        volume = np.bincount(label[src], weight, len(label)) + np.bincount(label[dst], weight, len(label))
        expected = np.c_[size, inner, volume]
        np.testing.assert_allclose(np.transpose(engine.totals(np.arange(len(label)))), expected, rtol=1e-9)
        first, second = label[src[src != dst]], label[dst[src != dst]]
        counts = [
            np.bincount(ends, minlength=len(label)) for ends in (first[first == second], np.r_[first, second])
        ]
        assert np.array_equal(engine.pair_totals(np.arange(len(label))), counts)
        assert engine.num_pairs == len(first)
        reported = np.reshape([self.totals[community] for community in in_use], (-1, 3))
        np.testing.assert_allclose(reported, expected[in_use], rtol=1e-9)
