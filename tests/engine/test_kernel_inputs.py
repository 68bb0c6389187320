"""Whatever reaches a kernel from outside has a form that it was compiled for, and a broken invariant says which."""

import pickle

import numpy as np
import pytest

from leidendb.engine import DynamicLeiden, Graph, leiden
from leidendb.engine.hierarchy.tree import Tree
from leidendb.kernels.jit import Kernel
from tests.engine.support import graph_of, ring_of_cliques


@pytest.fixture(params=["read-only", "unaligned", "memory-mapped"])
def handed_over(request, tmp_path):
    """Pickles with the arrays out of band, as Dask and joblib do."""

    def lent(data):
        if request.param == "memory-mapped" and data:
            (path := tmp_path / str(len(list(tmp_path.iterdir())))).write_bytes(data)
            return np.memmap(path, mode="r")
        return memoryview(bytearray(b"\0" + data))[1:] if request.param == "unaligned" else data

    def hand_over(thing):
        buffers = []
        rest = pickle.dumps(thing, protocol=5, buffer_callback=buffers.append)
        assert buffers
        return pickle.loads(rest, buffers=[lent(bytes(buffer)) for buffer in buffers])

    return hand_over


def results(given):
    graph = graph_of(ring_of_cliques(4, 5))
    found = leiden(given(graph), initial=given(np.arange(20) // 2))
    engines = [DynamicLeiden(given(graph)), given(DynamicLeiden(Graph.from_edges(*given(graph.edges()))))]
    for engine in engines:
        engine.update(*given((np.array([0, 3]), np.array([11, 25]), np.array([7.0, 0.2]))))
    return [(one.membership.tolist(), one.modularity) for one in (found, *engines)]


def test_borrowed_buffers_give_the_same_results_by_the_same_code(handed_over, monkeypatch):
    expected = results(lambda thing: thing)
    monkeypatch.setattr(Kernel, "_prepared", lambda kernel, form: pytest.fail(f"{kernel.__name__}: {form}"))
    assert results(handed_over) == expected


def test_a_broken_invariant_gives_its_own_message():
    rows, tree = Graph.from_edges([0, 2], [1, 3])._adjacency.rows, Tree()
    tree.add_vertices(np.arange(4, dtype=np.uint64))
    slots = tree.new_slots(0, np.zeros(1, np.int64))
    tree.move(rows, np.arange(4), 0, slots.repeat(4))
    with pytest.raises(RuntimeError, match="A community in the levels is not connected"):
        tree.members(rows, slots)
