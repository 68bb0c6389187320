"""To and from NetworkX, igraph and SciPy."""

import sys
from datetime import datetime, timedelta, timezone

import igraph
import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import leidendb
from leidendb.engine import Graph, leiden
from tests.export.graphs import AT, essence, expected
from tests.streams import day

pytestmark = pytest.mark.xdist_group("export")

LIBRARIES = ["networkx", "igraph", "scipy"]


def edges_of(graph):
    return [*zip(*(column.tolist() for column in graph.edges()), strict=True)]


def test_each_library_gets_the_graph_and_communities_that_sql_gives(store):
    wanted = expected(store)
    assert essence(store.to_networkx(AT)) == essence(wanted)
    assert essence(store.to_igraph(AT).to_networkx(vertex_attr_hashable="name")) == essence(wanted)
    adjacency = store.to_scipy(AT)
    assert (adjacency.matrix != nx.to_scipy_sparse_array(wanted, adjacency.nodes)).nnz == 0
    assert dict(zip(adjacency.nodes, adjacency.communities, strict=True)) == essence(wanted)[1]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("library", LIBRARIES)
def test_a_graph_goes_into_another_store_unchanged_and_only_once(store, tmp_path, library):
    graph, copy = getattr(store, f"to_{library}")(AT), leidendb.create(tmp_path / "copy")
    assert len(copy.to_networkx()) == copy.to_igraph().vcount() == len(copy.to_scipy().nodes) == 0
    copy.ingest(graph, at=day(0))
    assert essence(copy.to_networkx())[2] == essence(expected(store))[2]
    assert copy.ingest(graph, at=day(0)).commit_id is None


def test_edge_attributes_give_times_and_weights(tmp_path):
    graph = nx.MultiDiGraph()
    graph.add_edge(1, 2, sent=day(0), calls=2, weight=9, note={"not": "read"})
    graph.add_edge(2, 1, sent=datetime(2024, 3, 26, 1, tzinfo=timezone(timedelta(hours=1))), calls=0.5)
    graph.add_edge(1, (3, 4), sent="2024-03-27T00:00Z")
    store = leidendb.create(tmp_path / "store")
    store.ingest(graph, time="sent", weight="calls")
    assert store.sql("SELECT ts, src, dst, weight FROM edges ORDER BY ts").fetchall() == [
        (day(0), "1", "2", 2),
        (day(1), "2", "1", 0.5),
        (day(2), "1", "(3, 4)", 1),
    ]


@pytest.mark.parametrize("number", [int, float, np.int64])
def test_numeric_times_are_read_as_in_a_table(tmp_path, number):
    store = leidendb.create(tmp_path / "store")
    store.ingest(igraph.Graph([(0, 1)], edge_attrs={"t": [number(day(0).timestamp())]}), time="t")
    assert store.sql("SELECT ts, src, dst FROM edges").fetchall() == [(day(0), "0", "1")]


def test_graphs_as_snapshots_replace_each_other(tmp_path):
    store = leidendb.create(tmp_path / "store")
    for number, graph in enumerate([nx.complete_graph(4), nx.path_graph(3), nx.Graph()]):
        store.ingest(graph, at=day(number), snapshot=True)
    assert store.sql("SELECT edges FROM versions ORDER BY version").fetchall() == [(6,), (2,), (0,)]


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (nx.path_graph(3), {}, "needs a time"),
        (nx.path_graph(3), {"time": "when"}, "attribute 'when'"),
        (nx.path_graph(3), {"at": day(0), "weight": "calls"}, "attribute 'calls'"),
        (nx.path_graph(3), {"at": day(0), "src": "dst"}, "does not apply"),
        (nx.Graph([(7, "7")]), {"at": day(0)}, "the id '7'"),
        (nx.Graph([(1, 2, {"weight": -1})]), {"at": day(0)}, "negative"),
        (sparse.csr_array([[0, 1], [2, 0]]), {"at": day(0)}, "neither symmetric nor triangular"),
        (sparse.csr_array([[0, 1, 1]]), {"at": day(0)}, "square"),
        (sparse.csr_array([[0, np.nan], [np.nan, 0]]), {"at": day(0)}, "NaN"),
    ],
)
def test_a_graph_that_could_be_misread_is_refused(tmp_path, graph, options, message):
    store = leidendb.create(tmp_path / "store")
    with pytest.raises(leidendb.InputError, match=message):
        store.ingest(graph, **options)
    assert store.status().rows == 0


@pytest.mark.parametrize("library", LIBRARIES)
def test_the_graph_of_the_engine_goes_there_and_back(library):
    graph = Graph.from_edges([0, 1, 3], [1, 3, 3], [0.1, 2, 5], num_vertices=5)
    back = getattr(leidendb, f"from_{library}")(getattr(leidendb, f"to_{library}")(graph))
    assert (back.num_vertices, edges_of(back)) == (5, edges_of(graph))
    with pytest.raises(leidendb.InputError, match="Give a"):
        getattr(leidendb, f"from_{library}")(graph)


def test_the_libraries_agree_with_the_engine_on_modularity():
    club = nx.relabel_nodes(nx.karate_club_graph(), lambda node: f"member {node}")
    club.add_edge("member 3", "member 3", weight=4)
    graph = leidendb.from_networkx(club)
    found = leiden(graph)
    groups = nx.utils.groups(dict(zip(club, found.membership, strict=True))).values()
    assert nx.community.modularity(club, groups) == pytest.approx(found.modularity)
    labelled = leidendb.to_igraph(graph, found.membership)
    assert labelled.modularity(labelled.vs["community"], "weight") == pytest.approx(found.modularity)
    assert leidendb.from_networkx(club, weight=None).edges()[2].tolist() == [1] * 79
    with pytest.raises(leidendb.SettingsError, match="each of 34"):
        leidendb.to_networkx(graph, [1, 2])


@pytest.mark.parametrize("part", [sparse.triu, sparse.tril, sparse.csc_matrix])
def test_either_triangle_of_a_matrix_means_the_same_as_the_whole(part):
    whole = sparse.csr_array([[3, 1, 0], [1, 0, 2], [0, 2, 0]])
    assert edges_of(leidendb.from_scipy(part(whole))) == [(0, 0, 3), (0, 1, 1), (1, 2, 2)]


def test_a_missing_library_is_named_with_the_way_to_get_it(store, monkeypatch):
    monkeypatch.setitem(sys.modules, "igraph", None)
    with pytest.raises(ImportError, match="pip install igraph"):
        store.to_igraph()
