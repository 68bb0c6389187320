import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest
import sqlalchemy

import leidendb
from leidendb.steps import to_instant
from leidendb.store.layout import CATALOG
from leidendb.timeline.history_run import HistoryRun
from tests.commands import run
from tests.operations.support import contents, leftovers, watch
from tests.release.surface import macros, relations
from tests.streams import add, clique, day, history, table

SHORT = {"step": "12h", "window": "12h", "settle": 1, "max_size": 4}
WRITES = "copy", "write_parquet", "write_arrow"
GROUPS = "abcdef", "ghijkl", "mnopqr", "stuvwx", "yz0123"
ROWS = [
    row for number in range(4) for group in GROUPS[: 5 - number // 3] for row in clique(day(number), group)
]
ROWS += [(day(number, 12), *row[1:]) for number in range(4) for row in ROWS if row[0] == day(number)]


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """A store with the timeline `short`, and a store whose main is that."""
    folder = tmp_path_factory.mktemp("timelines")
    store, own = leidendb.create(folder / "store"), leidendb.create(folder / "own", **SHORT)
    store.add_timeline("short", **SHORT)
    for one in (store, own):
        one.ingest(table(ROWS))
    assert history(store) != history(own) and len(own.sql("FROM confirmed_events WHERE event = 'death'"))
    return store, own


@pytest.fixture
def store(pair, tmp_path):
    return leidendb.open(shutil.copytree(pair[0].path, tmp_path / "copy"))


def test_every_relation_and_macro_about_history_is_in_its_schema(pair):
    store, own = pair
    arguments = {"at_time": "'2024-03-28'", "node_id": "'a'", "node_a": "'a'", "node_b": "'b'", "id": "1"}
    calls = [
        f"{name}({', '.join(arguments.get(one, '2' if one == 'from_version' else '8') for one in facts['arguments'])})"
        for name, facts in macros(own).items()
    ]
    calls += relations(own).keys() - {"edges", "nodes", "sources", "rejected_rows", "timelines", "commits"}
    with duckdb.connect(store.path / CATALOG, read_only=True) as client:
        for call in calls:
            query = f"SELECT COLUMNS(lambda name: name <> 'commit_id') FROM {{}}{call} ORDER BY ALL"
            expected = own.sql(query.format("")).fetchall()
            assert client.sql(query.format("short.")).fetchall() == expected, call


def test_a_query_on_a_timeline_still_reaches_main_and_the_log(pair):
    store, own = pair
    short = store.timeline("short")
    for query in ("FROM {}members(1, 2)", "SELECT count(*) FROM {}versions"):
        assert short.sql(query.format("main.")).fetchall() == store.sql(query.format("")).fetchall()
        assert short.sql(query.format("")).fetchall() == own.sql(query.format("")).fetchall()
    assert len(short.sql("FROM edges")) == len(ROWS)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "command",
    [
        ("sql", "FROM communities ORDER BY ALL"),
        ("events", "--confirmed", "--include-open"),
        ("explain", 5),
        ("export", "-o", "graph.graphml", "--at", "2024-03-27"),
        ("export", "-o", "history.gexf", "--history"),
        ("report", "-o", "figure.svg", "--title", "Groups"),
    ],
    ids=lambda command: command[0],
)
def test_a_command_reads_a_timeline_as_it_would_a_store_of_its_own(pair, command, tmp_path, monkeypatch):
    def output(store, *flags):
        return run(command[0], store.path, *command[1:], *flags).stdout, contents(tmp_path)

    monkeypatch.chdir(tmp_path)
    assert output(pair[0], "--timeline", "short") == output(pair[1]) != output(pair[0])


def test_status_and_list(pair):
    store, own = pair
    found, expected = (
        json.loads(run("status", *words, "--json").stdout)
        for words in ([store.path, "--timeline=short"], [own.path])
    )
    for name in ("settings", "versions", "as_of", "nodes", "verdict", "rows"):
        assert found[name] == expected[name]
    assert found["timelines"] == store.status().timelines == ["main", "short"]
    listed = json.loads(run("timeline", "list", store.path, "--format", "json").stdout)
    assert [(one["name"], one["window"], one["settle"]) for one in listed] == [
        ("main", None, 3),
        ("short", "12h", 1),
    ]


def test_sqlalchemy_finds_the_schema(pair):
    inspector = sqlalchemy.inspect(sqlalchemy.create_engine(f"leidendb:///{pair[0].path}"))
    assert inspector.get_schema_names() == ["main", "short"]
    assert "confirmed_events" in inspector.get_table_names("short")


@pytest.mark.slow
def test_the_log_is_stored_once_and_a_dropped_timeline_leaves_nothing(store):
    def files():
        store.compact(grace="0s")
        return {path.name for path in store.path.glob("*/*") if not path.name.startswith("journal")}

    before = files()
    run("timeline", "add", store.path, "long", "--window", "3d")
    assert store.timeline("long").settings == leidendb.Settings(window="3d")
    assert files() > before and not any(name.startswith("log") for name in files() - before)
    run("timeline", "drop", store.path, "long")
    assert files() == before
    with pytest.raises(duckdb.Error, match="long"):
        store.sql("FROM long.events")


@pytest.mark.parametrize(
    "name",
    [
        "",
        "Weekly",
        "7d",
        "a b",
        'x"; DROP',
        "é",
        "_leidendb",
        "x\n",
        "a" * 41,
        "temp",
        "catalog",
        "select",
        3,
    ],
)
def test_a_name_that_is_unsafe_as_a_schema_is_refused(pair, name):
    with pytest.raises(leidendb.SettingsError, match="cannot name a timeline"):
        pair[0].add_timeline(name)


def test_what_cannot_be_done_is_refused_and_changes_nothing(store):
    before = contents(store.path / "data"), store.status().commit_id
    for attempt, message in [
        (lambda: store.add_timeline("short", window="1d"), "The timeline short has window 12h, not 1d"),
        (lambda: store.add_timeline("main", window="1d"), "The timeline main has window none"),
        (lambda: store.add_timeline("paris", timezone="Europe/Paris"), "timezone belongs to the log"),
        (lambda: store.add_timeline("strict", max_lateness="1d"), "max_lateness belongs to the log"),
        (lambda: store.drop_timeline("main"), "cannot be dropped"),
        (lambda: store.drop_timeline("shrot"), "has no timeline 'shrot'; it has main, short"),
        (lambda: store.timeline("shrot"), "has no timeline 'shrot'"),
    ]:
        with pytest.raises(leidendb.SettingsError, match=message):
            attempt()
    assert store.add_timeline("short", window="720m", timezone="UTC").name == "short"
    assert (contents(store.path / "data"), store.status().commit_id) == before


def test_a_failure_in_one_timeline_leaves_the_whole_commit_unpublished(store, monkeypatch):
    def fail_in_short(run, *arguments):
        if run._stored.name == "short":
            raise leidendb.StoreError("The graph does not fit.")
        return rewrite(run, *arguments)

    before, rewrite, rows = contents(store.path / "data"), HistoryRun.rewrite, clique(day(5), "abcxyz")
    with monkeypatch.context() as patch:
        patch.setattr(HistoryRun, "rewrite", fail_in_short)
        with pytest.raises(
            leidendb.StoreError, match=r"Timeline short: The graph does not fit\. Nothing was"
        ):
            store.ingest(table(rows))
    assert contents(store.path / "data") == before and store.status().versions == 4
    assert store.ingest(table(rows)).rows == len(rows)
    assert store.check(samples=2).faults == []


KILLED_AT = """
import os, signal, sys, leidendb
from tests.operations.support import on_disk_calls
with on_disk_calls(lambda _, name, path: name == sys.argv[2] and os.kill(os.getpid(), signal.SIGKILL)):
    leidendb.open(sys.argv[1]).add_timeline("late", window="2d")
"""


@pytest.mark.slow
@pytest.mark.parametrize("call", ["sync", *(pytest.param(one, marks=pytest.mark.slow) for one in WRITES)])
def test_a_kill_while_adding_leaves_the_store_as_it_was(store, call):
    before = contents(store.path)
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_AT, store.path, call], cwd=Path(__file__).parents[2]
    )
    assert killed.returncode == -signal.SIGKILL and leftovers(store.path)
    assert before.items() <= contents(store.path).items() and store.status().timelines == ["main", "short"]
    store.migrate()  # any write clears away what was left
    assert contents(store.path) == before
    assert store.add_timeline("late", window="2d").check(samples=1).faults == []


@pytest.mark.slow
def test_the_feed_of_a_timeline_counts_its_own_versions(store):
    short = store.timeline("short")
    first, of_main = short.events(), store.events()
    assert (first.version, of_main.version) == (7, 3)
    store.ingest(table([add(day(3, 1), "a", "z")]))  # in main's open version, and in a closed one of short
    assert store.events(3, since_commit=first.commit_id).rewritten_from is None
    second = short.events(7, since_commit=first.commit_id)
    assert second.rewritten_from == 7
    store.drop_timeline("short")
    with pytest.raises(leidendb.SettingsError, match="has no timeline 'short'"):
        short.events()
    store.add_timeline("short", step="6h")
    assert short.events(7, since_commit=second.commit_id).rewritten_from == 1


@pytest.mark.slow
def test_rebuild_and_recover_bring_the_timelines_along(pair, store, tmp_path):
    rebuilt = store.rebuild(tmp_path / "rebuilt", window="2d", max_lateness="9d")
    assert rebuilt.timeline("short").settings == leidendb.Settings(**SHORT, max_lateness="9d")
    (store.path / CATALOG).unlink()
    leidendb.recover(store.path, tmp_path / "recovered")
    for one in (rebuilt, leidendb.open(tmp_path / "recovered")):
        assert history(one.timeline("short")) == history(pair[1])


def test_check_finds_a_fault_in_any_timeline(store):
    with duckdb.connect(store.path / CATALOG) as database:
        database.execute(
            "UPDATE _leidendb.timeline_versions SET edges = 1 WHERE timeline = 'short' AND version = 8"
        )
    (fault,) = store.check(samples=1).faults
    assert fault.startswith("timeline short: version 8: nodes, edges and communities are stored as")


def test_a_watch_announces_the_events_of_the_timeline_that_it_is_told(store, tmp_path):
    def script():
        yield
        store.ingest(table([row for hours in (0, 12) for row in clique(day(4, hours), "abcdef")]))
        yield
        yield

    (tmp_path / "inbox").mkdir()
    told = []
    watch(store, script, tmp_path / "inbox", on_event=told.append, timeline="short")
    assert [(event.version, event.event) for event in told] == [(9, "death")] * 3


def test_a_watch_advances_by_the_shortest_step(store, tmp_path, monkeypatch):
    def script():
        yield
        yield

    monkeypatch.setattr("leidendb.watch.loop.now", lambda: to_instant(day(4, 13)))
    (tmp_path / "inbox").mkdir()
    watch(store, script, tmp_path / "inbox", advance=True)
    assert (store.status().versions, store.timeline("short").status().versions) == (5, 10)
