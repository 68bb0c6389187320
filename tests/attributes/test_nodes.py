"""The attributes of nodes: how they are read and stored, and where they show."""

import shutil
import sqlite3
from contextlib import closing
from datetime import date

import networkx
import pandas
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import leidendb
from leidendb.errors import InputError, SettingsError
from leidendb.sources.node_table import NodeTable
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import KeptTypes
from leidendb.steps import Calendar
from leidendb.store.layout import CATALOG
from tests.commands import run
from tests.operations.support import holding
from tests.report.pages import embedded
from tests.streams import clique, day, history, table

RING, OTHERS = ["007", "7", "8", "9"], ["a", "b", "c", "d"]
ACCOUNTS = "risk,account,country,community\n" + "".join(
    f"{risk},{node},{country},<é & co>\n"
    for risk, node, country in zip(
        [0.9, 0.8, 0.7, 0.6, 0.1, 0.2, "", 0.3], RING + OTHERS, "NNNNDDDN", strict=True
    )
)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nodes")
    (folder / "accounts.csv").write_text(ACCOUNTS)
    with leidendb.create(folder / "store", threads=1) as store:
        rows = table(clique(day(0), RING) + clique(day(0), OTHERS))
        store.ingest(rows.append_column("amount", [[10.5] * len(rows)]), keep="amount")
        before = history(store)
        run("nodes", store.path, folder / "accounts.csv")
        assert history(store) == before
    return store


@pytest.fixture
def store(original, tmp_path):
    with leidendb.open(shutil.copytree(original.path, tmp_path / "store"), threads=1) as store:
        yield store


def read(source, known=("7", "a"), **options):
    nodes = NodeTable(source, ReadOptions(**options), Calendar(), pa.array(known, pa.string()))
    rows = nodes.one_row_each(nodes.rows(options.get("src") or nodes.id_column(), ["all"], KeptTypes()))
    return {name.removeprefix("kept:"): values for name, values in rows.to_pydict().items()}


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("name,team\n007,x\na,y", {"node": ["007", "a"], "team": ["x", "y"]}),
        (
            "Our staff\nteam;who;fee\nx;a;1,5\ny;b\n",
            {"node": ["a", "b"], "team": ["x", "y"], "fee": [1.5, None]},
        ),
        ("a\tx\nb\ty\n", {"node": ["a", "b"], "column 2": ["x", "y"]}),
        ("b x\nc x\n", {"node": ["b", "c"], "column 2": ["x", "x"]}),
        (",team\n7.0,x\n,y\n", {"node": ["7"], "team": ["x"]}),
        ('id,2024,note\na,1,\na,1,"two\nlines"\n', {"node": ["a"], "2024": [1], "note": ["two\nlines"]}),
        ('{"id": 7}\n{"id": "a", "zip": "7"}\n', {"node": ["7", "a"], "zip": [None, "7"]}),
    ],
)
def test_a_file_is_read_as_it_comes(tmp_path, text, rows):
    (tmp_path / "nodes").write_text(text)
    assert read(tmp_path / "nodes") == rows


def test_frames_dicts_parquet_and_databases_are_read_too(tmp_path):
    rows = {"node": ["7", "8"], "since": [date(2024, 1, 1), None]}
    frame = pa.table({"since": rows["since"], "id": [7.0, 8.0]})
    pq.write_table(frame, tmp_path / "nodes.parquet")
    series = pandas.Series(rows["since"], [7, 8], name="since")
    for source in (
        frame,
        frame.to_pandas(),
        series,
        tmp_path / "nodes.parquet",
        {7: {"since": rows["since"][0]}, 8: {}},
    ):
        assert read(source) == rows
    with closing(sqlite3.connect(tmp_path / "bank.db")) as database, database:
        database.execute("CREATE TABLE accounts AS SELECT 7 AS id, 0.5 AS risk")
    for options in ({"table": "accounts"}, {"query": "SELECT * FROM accounts"}):
        assert read(f"sqlite:///{tmp_path / 'bank.db'}", **options) == {"node": ["7"], "risk": [0.5]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,account,x\n1,a,x\n", "the ids could be in id, account. Say which with --id"),
        ("id,team\na,x\na,y\n", "node 'a' has both 'x' and 'y' in team"),
        (
            "id,team\na,x\n1.23457E+15,y\n",
            "line 3: the id is 1.23457E.15, a number that a spreadsheet has rounded",
        ),
        ("id,team\na,x\nb,y,z\n", "line 3: it has 3 fields"),
    ],
)
def test_a_doubt_is_named(tmp_path, text, message):
    (tmp_path / "nodes").write_text(text)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "nodes")


def test_a_source_replaces_its_own_cells_and_no_others(store):
    update = pa.table({"who": ["007", "new"], "RISK": [None, 1], "vip": [True, False]})
    assert store.nodes(update).commit_id == 3
    assert store.nodes(update, "who").commit_id is None
    query = "SELECT node, risk, country, vip FROM nodes WHERE node IN ('007', '7', 'new') ORDER BY node"
    expected = [("007", None, "N", True), ("7", 0.8, "N", None), ("new", 1, None, False)]
    assert store.sql(query).fetchall() == expected
    with pytest.raises(InputError, match="holds VARCHAR values, but the store has DOUBLE"):
        store.nodes({"7": {"risk": "high"}})
    store.nodes({node: {"risk": "high", "country": None} for node in [*RING, *OTHERS, "new"]})
    assert store.sql("FROM nodes").columns == ["node", "risk", "community", "vip"]
    assert store.sql("SELECT DISTINCT risk FROM nodes").fetchall() == [("high",)]
    with pytest.raises(InputError, match="cannot be taken back"):
        store.retract(commit=3)
    with pytest.raises(SettingsError, match="'time' is not an option of nodes"):
        store.nodes(update, time="who")


@pytest.mark.slow
def test_they_survive_a_rebuild_and_a_lost_catalog_and_their_own_loss_is_told(store, tmp_path):
    def rows(path):
        return leidendb.open(path).sql("FROM nodes ORDER BY node").fetchall()

    earlier = rows(store.path)
    store.nodes({"7": {"risk": 1.0}})
    latest = rows(store.path)
    assert rows(store.rebuild(tmp_path / "rebuilt").path) == latest != earlier
    (tmp_path / "rebuilt" / CATALOG).unlink()
    assert not leidendb.recover(tmp_path / "rebuilt", tmp_path / "whole").losses
    assert rows(tmp_path / "whole") == latest

    max(store.path.glob("data/nodes-*")).write_bytes(b"damaged")
    assert "data/nodes-" in store.check().faults[0]
    assert "leidendb nodes" in leidendb.recover(store.path, tmp_path / "saved").losses[0]
    assert rows(tmp_path / "saved") == earlier


@pytest.mark.slow
def test_forget_erases_them_now_and_later(store):
    people = {"marie": {"note": "secret"}, "a": {"note": "knows marie"}}
    store.nodes(people)
    store.forget("marie")
    assert store.nodes(people).commit_id is None
    assert not holding(store.path, "secret") and not holding(store.path, "marie")
    assert store.sql("SELECT node, left(note, 16) FROM nodes WHERE note NOTNULL").fetchall() == [
        ("a", "knows forgotten-")
    ]


@pytest.mark.slow
def test_a_report_names_communities_by_them_and_numbers_by_their_mean(original, tmp_path):
    def names(**options):
        return set(embedded(original.report(tmp_path / "page.html", **options))["names"].values())

    assert names() == {"N", "D"}
    assert names(label_by="risk") == {"mean risk 0.75", "mean risk 0.2"}
    assert "risk 0.1 to 0.2" in (tmp_path / "page.html").read_text()
    flags = pa.table({"id": RING + OTHERS, "flagged": [1] * 3 + [0] * 5, "floor": [1] * 4 + [2] * 4})
    assert names(nodes=flags, label_by="flagged") == {"75% flagged", "0% flagged"}
    assert names(nodes=flags, label_by="floor") == {"floor 1", "floor 2"}
    with pytest.raises(SettingsError, match="They have risk, country, community"):
        names(label_by="age")


def test_explain_tells_them_and_the_sums_of_kept_columns(original):
    ((ring,),) = original.sql("SELECT community FROM current_membership WHERE node = '007'").fetchall()
    told = original.explain(ring)
    assert "risk averages 0.75 in 4 members (from 0.6 to 0.9), and 0.514 in all nodes." in told
    assert "country is N for 4 (62% of all nodes have that)." in told
    assert "Rows: 6 inside (total amount 63)." in told


@pytest.mark.slow
def test_exports_carry_them(original, tmp_path):
    expected = {"risk": 0.9, "country": "N", "node_community": "<é & co>"}
    graphs = [
        original.to_networkx(),
        networkx.read_graphml(original.export(tmp_path / "graph.graphml")),
        networkx.read_gexf(original.export(tmp_path / "graph.gexf")),
        networkx.read_gexf(original.export(tmp_path / "history.gexf", history=True)),
    ]
    for graph in graphs:
        assert expected.items() <= graph.nodes["007"].items() and "risk" not in graph.nodes["c"]
    assert expected.items() <= original.to_igraph().vs.find("007").attributes().items()
    for rows in (
        pandas.read_parquet(original.export(tmp_path / "graph.parquet")),
        pandas.read_csv(original.export(tmp_path / "graph.csv")),
        pandas.read_csv(original.export(tmp_path / "sheet.csv", spreadsheet=True)),
    ):
        assert rows.loc[0, ["src_risk", "dst_risk", "dst_country"]].tolist() == [0.9, 0.8, "N"]
