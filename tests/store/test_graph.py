"""Each version's graph and communities, held against the plain definition and igraph."""

import igraph
import pytest

import leidendb
from leidendb.settings import METHODS
from leidendb.store import log
from leidendb.timeline import loader
from tests.streams import add, clear, clique, day, graph_of, history, random_rows, remove, table


def assert_versions_match(store, rows):
    query = """SELECT version, window_start, as_of, lag(as_of) OVER (ORDER BY version),
        nodes, edges, communities, modularity FROM versions"""
    for version, start, end, step_start, *stored in store.sql(query).fetchall():
        weights = graph_of(rows, start, end, step_start)
        if store.settings.repeats == "once":
            weights = dict.fromkeys(weights, 1.0)
        edges = store.sql("FROM graph_at(?)", [end]).fetchall()
        assert {(src, dst): weight for src, dst, weight in edges} == pytest.approx(weights)
        members = store.sql("FROM membership_at_version(?)", [version]).fetchall()
        assert sorted(node for node, _ in members) == sorted({node for pair in weights for node in pair})
        if not weights:
            assert stored == [0, 0, 0, None]
            continue

        graph, community = igraph.Graph.TupleList(weights), dict(members)
        ids = sorted(set(community.values()))
        labels = [ids.index(community[node]) for node in graph.vs["name"]]
        modularity = graph.modularity(labels, weights=list(weights.values()))
        assert stored == [len(members), len(weights), len(ids), pytest.approx(modularity, abs=1e-6)]
        assert all(part.is_connected() for part in igraph.VertexClustering(graph, labels).subgraphs())
        for id, *totals in store.sql("SELECT * EXCLUDE strength FROM communities_at(?)", [end]).fetchall():
            ends = [
                ((community[a] == id) + (community[b] == id), weight) for (a, b), weight in weights.items()
            ]
            inside, volume = sum(w for n, w in ends if n == 2), sum(n * w for n, w in ends)
            assert totals == pytest.approx([labels.count(ids.index(id)), inside, volume])


def ingested(tmp_path, rows, **settings):
    store = leidendb.create(tmp_path / "store", **settings)
    store.ingest(table(rows))
    return store


@pytest.mark.parametrize("seed", range(10))
def test_random_streams(tmp_path, seed):
    rows = random_rows(seed, days=9)
    window, repeats = [None, "3d", "1d"][seed % 3], "once" if seed % 4 == 3 else "sum"
    store = ingested(
        tmp_path, rows, window=window, method=METHODS[seed % 5], repeats=repeats, timezone="Europe/Paris"
    )
    assert_versions_match(store, rows)


@pytest.mark.parametrize("method", METHODS)
def test_a_window_empties_and_refills(tmp_path, method):
    rows = clique(day(0), "abcd") + clique(day(4), "cdef")
    store = ingested(tmp_path, rows, window="2d", method=method)
    assert store.sql("SELECT list(nodes ORDER BY version) FROM versions").fetchall()[0] == ([4, 4, 0, 0, 4],)
    assert_versions_match(store, rows)


@pytest.mark.parametrize("method", METHODS)
def test_a_star_loses_its_hub(tmp_path, method):
    rows = [add(day(0), "hub", leaf) for leaf in range(8)] + [add(day(0), 0, 1), add(day(0), 2, 3)]
    rows += [remove(day(1), leaf, "hub") for leaf in range(8)]
    store = ingested(tmp_path, rows, method=method)
    groups = store.sql(
        "SELECT list(node ORDER BY node) FROM current_membership GROUP BY community ORDER BY 1"
    )
    assert groups.fetchall() == [(["0", "1"],), (["2", "3"],)]
    assert_versions_match(store, rows)


def test_a_graph_that_never_has_an_edge(tmp_path):
    rows = [remove(day(0), "a", "b"), add(day(1), "a", "b"), clear(day(1, 1)), clear(day(2))]
    store = ingested(tmp_path, rows)
    assert store.sql("SELECT count(*), max(nodes) FROM versions").fetchall()[0] == (3, 0)
    assert store.check().faults == []


def test_a_cancelled_add_takes_nothing_when_it_expires(tmp_path):
    rows = [
        add(day(0), "a", "b", 5.0),
        remove(day(0, 1), "b", "a"),
        add(day(1), "a", "b", 2.0),
        add(day(2), "x", "y"),
    ]
    store = ingested(tmp_path, rows, window="2d")
    assert sorted(store.sql("SELECT internal_weight FROM communities_at(?)", [day(3)]).fetchall()) == [
        (1.0,),
        (2.0,),
    ]


def test_a_tiny_weight_outlives_a_huge_one(tmp_path):
    rows = [add(day(0), "a", "b", 1e21), add(day(1), "a", "b", 1e-9), add(day(2), "x", "y", 1e-9)]
    store = ingested(tmp_path, rows, window="2d")
    weights = store.sql("SELECT internal_weight FROM communities_at(?)", [day(3)]).fetchall()
    assert weights == [(pytest.approx(1e-9, rel=1e-9, abs=0),)] * 2
    assert_versions_match(store, rows)


def test_ids_are_text(tmp_path):
    names = ["7", "007", "7.5", "abcdefg", "abcdefgh", "abcdefgi", "O'Neil", "节点", "x" * 300]
    store = ingested(tmp_path, clique(day(0), names))
    assert sorted(node for node, _ in store.sql("FROM current_membership").fetchall()) == sorted(names)
    assert store.sql("SELECT node FROM node_history(7)").fetchall() == [("7",)]


@pytest.mark.slow
def test_the_size_of_files_and_reads_changes_nothing(tmp_path, monkeypatch):
    rows = random_rows(1, count=6_000, nodes=1_500, days=20)
    expected = history(ingested(tmp_path / "whole", rows, window="5d"))
    monkeypatch.setattr(loader, "ROWS_AT_A_TIME", 700)
    monkeypatch.setattr(log, "FILE_ROWS", 500)
    monkeypatch.setattr("leidendb.store.disk.ROW_GROUP", 64)
    monkeypatch.setattr("leidendb.timeline.history_writer.SEGMENT_ROWS", 2_000)
    store = leidendb.create(tmp_path / "pieces", window="5d")
    store.ingest([table(rows[start : start + 600]) for start in range(0, len(rows), 600)])
    assert history(store) == expected
