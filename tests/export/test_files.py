"""Exported files, read back by other programs."""

import csv

import igraph
import networkx as nx
import pyarrow.parquet as pq
import pytest

import leidendb
from tests.commands import run
from tests.export.graphs import AT, IDS, essence, expected
from tests.streams import clique, day, table

pytestmark = pytest.mark.xdist_group("export")


def csv_rows(path, encoding="utf-8"):
    with path.open(encoding=encoding, newline="") as file:
        return list(csv.DictReader(file))


def from_rows(rows):
    graph = nx.Graph()
    for row in rows:
        graph.add_edge(row["src"], row["dst"], weight=float(row["weight"]))
        for end in ("src", "dst"):
            graph.add_node(row[end], community=int(row[f"{end}_community"]))
    assert graph.number_of_edges() == len(rows)
    return graph


READERS = {
    "graphml": nx.read_graphml,
    "gexf": nx.read_gexf,
    "csv": lambda path: from_rows(csv_rows(path)),
    "parquet": lambda path: from_rows(pq.read_table(path).to_pylist()),
}


@pytest.mark.parametrize("format", READERS)
def test_networkx_reads_the_graph_back_unchanged(store, tmp_path, format):
    path = tmp_path / f'it\'s "my" graph?.{format}'
    result = run("export", store.path, "-o", path, "--at", AT.isoformat())
    graph = READERS[format](path)
    assert essence(graph) == essence(expected(store))
    assert set(IDS) < set(graph)
    assert "Version 8" in result.stderr


def test_igraph_reads_graphml(store, tmp_path):
    graph = igraph.Graph.Read_GraphML(str(store.export(tmp_path / "graph.xml", at=AT, format="graphml")))
    assert not graph.is_directed()
    assert sorted(graph.es["weight"]) == sorted(weight for *_, weight in expected(store).edges(data="weight"))


def test_without_a_time_the_newest_version_is_written(store, tmp_path):
    graph = nx.read_gexf(store.export(tmp_path / "graph.GEXF"))
    assert essence(graph) == essence(expected(store, store.status().as_of))
    assert len(graph) == store.status().nodes > 0


@pytest.mark.parametrize("format", READERS)
def test_an_empty_store_gives_an_empty_graph(tmp_path, format):
    path = tmp_path / f"graph.{format}"
    assert "no rows" in run("export", leidendb.create(tmp_path / "store").path, "-o", path).stderr
    assert len(READERS[format](path)) == 0


def test_a_spreadsheet_gets_no_formula(store, tmp_path):
    path = tmp_path / "graph.csv"
    assert "--spreadsheet" in run("export", store.path, "-o", path, "--at", AT.isoformat()).stderr
    run("export", store.path, "-o", path, "--at", AT.isoformat(), "--spreadsheet")
    safe = nx.relabel_nodes(expected(store), {"=1+1": "'=1+1"})
    assert essence(from_rows(csv_rows(path, "utf-8-sig"))) == essence(safe)


@pytest.mark.slow
def test_control_codes_become_symbols_in_xml_unless_ids_would_collide(tmp_path):
    store, path = leidendb.create(tmp_path / "store"), tmp_path / "graph.graphml"
    store.ingest(table(clique(day(0), ["\x1b[31mred", "bell\x07", "x\uffff"])))
    assert "3 of the ids" in run("export", store.path, "-o", path).stderr
    assert set(nx.read_graphml(path)) == {"␛[31mred", "bell␇", "x\ufffd"}
    assert "\x1b[31mred" in READERS["csv"](store.export(tmp_path / "graph.csv"))
    store.ingest(table(clique(day(0), ["bell␇", "other"])))
    assert "CSV or Parquet" in run("export", store.path, "-o", path, exit_code=1).stderr


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("graph.txt", [], "graphml, gexf, csv, parquet"),
        ("graph.csv", ["--at", "2020-01-01"], "the first version ends at 2024-03-26"),
        ("graph.csv", ["--at", "then"], "is not a time"),
        ("graph.gexf", ["--spreadsheet"], "is for CSV"),
        ("missing/graph.csv", [], "cannot be written"),
        ("", ["--format", "csv"], "is a folder"),
    ],
)
def test_a_mistake_is_explained_and_nothing_is_written(store, tmp_path, name, flags, message):
    assert message in run("export", store.path, "-o", tmp_path / name, *flags, exit_code=1).stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow_after_first
@pytest.mark.parametrize("command", [["report"], ["export", "--format", "parquet"]])
def test_the_files_of_a_store_are_never_overwritten_and_damage_is_named(tmp_path, command):
    store = leidendb.create(tmp_path / "store")
    store.ingest(table(clique(day(0), "abc")))
    segments = sorted(store.path.rglob("*.parquet"))
    for target in (store.path / "catalog.duckdb", segments[0]):
        assert "belongs to the store" in run(*command, store.path, "-o", target, exit_code=1).stderr
    assert store.check().faults == []
    for segment in segments:
        segment.unlink()
    assert "leidendb check" in run(*command, store.path, "-o", tmp_path / "out", exit_code=1).stderr
