import csv
import io
import json

import pyarrow.parquet as pq
import pytest

import leidendb
from tests.commands import run
from tests.streams import clique, day, table

GOOD = "src,dst,time,weight\na,b,2024-01-01,1\nb,c,2024-01-01,2\na,c,2024-01-01,1\nx,y,2024-01-03,1\n"
AWKWARD = ["=1+1", "\x1b[31mred", "O'Neil", 'a,"b"', "two\rlines", "</script>"]


@pytest.fixture
def store(tmp_path):
    (tmp_path / "good.csv").write_text(GOOD)
    result = run("ingest", tmp_path / "store", tmp_path / "good.csv", "--window", "2d")
    assert result.stdout == "" and "4 rows added, 3 versions in all" in result.stderr
    return tmp_path / "store"


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    store = leidendb.create(tmp_path_factory.mktemp("awkward") / "store")
    store.ingest(table(clique(day(0), AWKWARD)))
    return store.path


def contents(folder):
    return {
        path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != "writer.lock"
    }


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("p,q,2024-01-05,-3", "negative"),
        ("p,q,2024-01-05,0", "weight"),
        ("p,q,2024-01-05,NaN", "weight"),
        ("p,q,2024-01-05,inf", "weight"),
        ("p,q,soon,1", "soon"),
        (",q,2024-01-05,1", "empty"),
    ],
)
def test_a_bad_row_gets_one_message_and_changes_nothing(store, tmp_path, row, cause):
    (tmp_path / "bad.csv").write_text(f"src,dst,time,weight\nm,n,2024-01-04,1\n{row}\n")
    before = contents(store)
    (message,) = run("ingest", store, tmp_path / "bad.csv", exit_code=1).stderr.splitlines()
    assert "bad.csv, line 3" in message and cause in message
    assert contents(store) == before
    run("ingest", tmp_path / "new", tmp_path / "bad.csv", exit_code=1)
    assert not (tmp_path / "new").exists()


def test_mistakes_are_explained(store, tmp_path):
    for arguments, message in [
        (["ingest", store, tmp_path / "good.csv", "--step", "1h"], "leidendb rebuild"),
        (["ingest", tmp_path / "new", tmp_path / "good.csv", "--src", "caller"], "caller"),
        (["ingest", store, tmp_path / "good.csv", "--memory-limit", "lots"], "500MB"),
        (["ingest", store, tmp_path / "absent.csv"], "absent.csv"),
        (["sql", store, "SELEC 1"], "syntax error"),
        (["sql", store, "FROM events", "-o", tmp_path / "absent" / "out.csv"], "cannot be written"),
        (["sql", store, " "], "empty"),
        (["advance", store, "--to", "2204-01-01"], "more than ten years ahead"),
        (
            ["sql", store, "FROM events", "--format", "csv", "-o", store / "catalog.duckdb"],
            "belongs to the store",
        ),
        (["events", store, "-o", store / "data" / "out.csv"], "belongs to the store"),
        (["sql", tmp_path / "absent", "FROM events"], "not a leidendb store"),
        (["advance", store, "--to", "later"], "not a time"),
    ]:
        assert message in run(*arguments, exit_code=1).stderr


def test_a_dry_run_writes_nothing(store, tmp_path):
    printed = run("ingest", tmp_path / "new", tmp_path / "good.csv", "--dry-run", "--step", "12h").stdout
    assert "4 rows would be added" in printed and "5 versions, from 2024-01-01" in printed
    assert not (tmp_path / "new").exists()
    assert "0 rows would be added" in run("ingest", store, tmp_path / "good.csv", "--dry-run").stdout


def test_result_formats(store, tmp_path):
    query = "SELECT version, as_of, closed, NULL AS nothing FROM versions WHERE version = 1"
    assert run("sql", store, query).stdout.splitlines()[2].split() == [
        "1",
        "2024-01-02",
        "00:00:00+00:00",
        "true",
    ]
    assert (
        run("sql", store, "-", "--format", "csv", input=query).stdout.splitlines()[1]
        == "1,2024-01-02 00:00:00+00:00,true,"
    )
    assert json.loads(run("sql", store, query, "--format", "json").stdout) == [
        {"version": 1, "as_of": "2024-01-02T00:00:00+00:00", "closed": True, "nothing": None}
    ]
    run("sql", store, "FROM edges", "-o", tmp_path / "edges.parquet")
    assert len(pq.read_table(tmp_path / "edges.parquet")) == 4


def test_ids_stay_text(awkward, tmp_path):
    query = "SELECT node FROM current_membership ORDER BY node"
    shown = run("sql", awkward, query).stdout
    assert "\\x1b[31mred" in shown and "two\\rlines" in shown and "\x1b" not in shown
    assert [
        row["node"] for row in json.loads(run("sql", awkward, query, "--format", "json").stdout)
    ] == sorted(AWKWARD)

    def as_csv(*flags):
        result = run("sql", awkward, query, "-o", tmp_path / "out.csv", *flags)
        text = (tmp_path / "out.csv").read_bytes().decode("utf-8-sig")
        return [node for (node,) in csv.reader(io.StringIO(text, newline=""))][1:], result.stderr

    nodes, warning = as_csv()
    assert nodes == sorted(AWKWARD) and "--spreadsheet" in warning
    assert as_csv("--spreadsheet") == ([node.replace("=1", "'=1") for node in sorted(AWKWARD)], "")


def test_status_serves_monitoring(store):
    status = json.loads(run("status", store, "--json").stdout)
    expected = {"commit_id": 1, "rows": 4, "rejected_rows": 0, "versions": 3, "nodes": 2, "problems": []}
    assert status.items() >= expected.items() and status["lag_seconds"] > 86_400 and status["bytes"] > 0
    assert "older than 1h" in run("status", store, "--max-lag", "1h", exit_code=3).stdout
    next(store.glob("data/log-*")).unlink()
    assert "is missing" in run("status", store, exit_code=3).stdout


@pytest.mark.slow
def test_advance_rebuild_and_upkeep(store, tmp_path):
    assert "6 versions" in run("advance", store, "--to", "2024-01-06").stderr
    rebuilt = run("rebuild", store, tmp_path / "weekly", "--step", "1w", "--window", "none").stderr
    assert "4 rows, 1 version" in rebuilt and "No community is established" in rebuilt
    assert "now has" in run("compact", store).stderr
    assert "format 3" in run("migrate", store).stderr
    assert run("check", store, "--all").stdout.startswith("0 faults")


def test_a_dash_is_never_a_file_to_write(store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("sql", store, "SELECT 1 AS one", "-o", "-", "--format", "csv").stdout.split() == ["one", "1"]
    for command in (["report"], ["export", "--format", "csv"]):
        assert "Name a file" in run(*command, store, "-o", "-", exit_code=1).stderr
    assert not (tmp_path / "-").exists()


def test_a_source_in_the_place_of_the_store_is_explained(tmp_path):
    (source := tmp_path / "calls.csv").write_text("a,b,2024-01-01\n")
    assert "named before its sources" in run("ingest", source, tmp_path / "calls", exit_code=1).stderr


def test_a_position_beyond_the_history_is_called_that(store):
    assert "--since 99 is beyond the newest closed version" in run("events", store, "--since", 99).stderr


def test_a_format_is_never_guessed(store, tmp_path):
    assert "--format" in run("sql", store, "FROM events", "-o", tmp_path / "out.xlsx", exit_code=2).stderr


def test_other_flags_on_a_known_file_are_not_passed_over_in_silence(store, tmp_path):
    message = run("ingest", store, tmp_path / "good.csv", "--ignore", "weight").stderr
    assert "ingested before" in message and "weight = weight" in message and "Nothing new" in message


def test_sql_refuses_a_change_that_would_vanish(tmp_path):
    path = leidendb.create(tmp_path / "store").path
    assert "would be lost" in run("sql", path, "CREATE TABLE mine AS FROM edges", exit_code=1).stderr
    assert "42" in run("sql", path, "CREATE TABLE mine AS SELECT 42; FROM mine").stdout
    run("sql", path, f"ATTACH '{tmp_path / 'own.db'}' AS own; CREATE TABLE own.mine AS FROM edges")


@pytest.mark.parametrize("existed", [False, True])
def test_a_watch_that_made_no_commit_leaves_no_new_store(tmp_path, monkeypatch, existed):
    monkeypatch.setattr("leidendb.watch.schedule.Schedule.wait", lambda _, stop: stop.set())
    if existed:
        leidendb.create(tmp_path / "store")
    run("watch", tmp_path / "store", tmp_path / "inbox", "--every", "1s")
    assert (tmp_path / "store").exists() == existed
