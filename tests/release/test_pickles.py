"""What a release pickled loads as it was, and goes on."""

import pickle

import igraph
import numpy as np
import pytest

from leidendb.engine import DynamicLeiden, leiden
from tests.release.surface import RELEASED, RELEASES, released

CONTENTS = {(one, name): held for one in RELEASES for name, held in released(one, "pickles").items()}


def loaded(release, name):
    thing = pickle.loads((RELEASED / release / "pickles" / f"{name}.pickle").read_bytes())
    graph = getattr(thing, "graph", thing)
    assert graph.num_vertices == CONTENTS[release, name]["num_vertices"]
    assert [column.tolist() for column in graph.edges()] == CONTENTS[release, name]["edges"]
    assert graph.num_edges == len(CONTENTS[release, name]["edges"][0])
    return thing


def assert_sound(graph, found, resolution=1.0):
    src, dst, weight = (column.tolist() for column in graph.edges())
    peer = igraph.Graph(graph.num_vertices, list(zip(src, dst, strict=True)))
    labels = np.unique(found.membership, return_inverse=True)[1].tolist()
    assert found.modularity == pytest.approx(peer.modularity(labels, weight, resolution))
    assert found.modularity > 0.5
    assert all(part.is_connected() for part in igraph.VertexClustering(peer, labels).subgraphs())


@pytest.mark.parametrize("release", RELEASES)
def test_a_graph(release):
    graph = loaded(release, "graph")
    assert_sound(graph, leiden(graph, threads=1))
    engine = DynamicLeiden(graph, threads=1)
    engine.update([0, 70], [70, 71], [1.0, 1.0])
    assert_sound(engine.graph, engine)


@pytest.mark.parametrize(("release", "name"), [key for key in CONTENTS if key[1] != "graph"])
def test_an_engine(release, name):
    engine = loaded(release, name)
    assert engine.membership.tolist() == CONTENTS[release, name]["membership"]
    assert engine.modularity == pytest.approx(CONTENTS[release, name]["modularity"])

    # Vertex 0 loses its edges, and joins the fourth group.
    src, dst, weight = engine.graph.edges()
    engine.update(src[src == 0], dst[src == 0], -weight[src == 0])
    engine = pickle.loads(pickle.dumps(engine))
    assert 0 in engine.update([0] * 10, range(30, 40), [2.0] * 10).moved
    assert engine.membership[0] in engine.membership[30:40]
    assert_sound(engine.graph, engine)
