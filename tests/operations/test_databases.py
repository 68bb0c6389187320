import errno
import logging
import shutil
import sqlite3
import sys
import traceback
from datetime import UTC, datetime

import pytest

import leidendb
from leidendb.store import disk
from tests.commands import run
from tests.operations.servers import Calls
from tests.operations.support import contents, pairs_in, watch
from tests.streams import history, random_rows, table

pytestmark = pytest.mark.xdist_group("databases")  # so that one server serves them all


@pytest.mark.slow
@pytest.mark.parametrize("cursor", ["id", "ts"])
def test_ties_are_neither_lost_nor_doubled(store, calls, cursor, monkeypatch):
    monkeypatch.setattr("leidendb.sources.database.cursor_source.FETCHED_ROWS", 2)

    def ingest():
        return leidendb.open(store.path).ingest(calls.url, table="calls", cursor=cursor)

    assert ingest().commit_id is None
    calls.add(1, "ab", "ab", "bc")
    assert ingest().rows == 3 and ingest().commit_id is None
    calls.add(1, "ab", "cd")
    assert ingest().rows == 2
    calls.execute("ALTER TABLE calls ADD COLUMN extra TEXT")
    calls.execute("UPDATE calls SET note = 'billed'")
    assert ingest().commit_id is None
    calls.add(1, "bc")
    calls.add(2**40, "de", ts="2024-01-02 10:00:00.000001")
    assert ingest().rows == 2 and ingest().commit_id is None
    assert pairs_in(store) == ["ab", "ab", "ab", "bc", "bc", "cd", "de"]
    assert store.sql("SELECT count(*) FROM _leidendb.sources WHERE position <> '{}'").fetchall() == [(1,)]


def test_a_table_read_in_parts_gives_the_history_of_one_ingest(store, calls, tmp_path):
    rows = random_rows(5, count=150)
    calls.execute("ALTER TABLE calls ADD COLUMN weight DOUBLE PRECISION")
    calls.execute("ALTER TABLE calls ADD COLUMN op TEXT")
    records = [row | {"id": at // 7} for at, row in enumerate(table(rows).to_pylist())]
    for record in records:
        record["ts"] = str(record["ts"].replace(tzinfo=None))
    insert = "INSERT INTO calls (id, ts, src, dst, weight, op) VALUES (:id, :ts, :src, :dst, :weight, :op)"
    for start in range(0, len(records), 52):
        calls.execute(insert, records[start : start + 52])
        store.ingest(calls.url, table="calls", cursor="id")
    whole = leidendb.create(tmp_path / "whole")
    whole.ingest(table(rows))
    assert history(store) == history(whole)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("cursor", "overlap"), [("id", 10), ("ts", "5m")])
def test_an_overlap_finds_rows_that_commit_out_of_order(store, calls, cursor, overlap):
    options = {"table": "calls", "cursor": cursor, "overlap": overlap}
    calls.add(1, "ab", ts="2024-01-01 09:00:00")
    calls.add(15, "bc", ts="2024-01-01 09:58:00")
    calls.add(20, "cd", ts="2024-01-01 10:00:00")
    store.ingest(calls.url, **options)
    calls.add(12, "de", ts="2024-01-01 09:56:30")
    assert store.ingest(calls.url, **options).rows == 1
    calls.add(21, "ef", ts="2024-01-01 10:01:00")
    for options["overlap"] in (1_000 if cursor == "id" else "1d", None, overlap):
        store.ingest(calls.url, **options)
    assert pairs_in(store) == ["ab", "bc", "cd", "de", "ef"]


@pytest.mark.slow
def test_the_position_is_saved_in_the_commit_of_its_rows(store, sqlite, monkeypatch):
    def failing(*_):
        raise OSError(errno.EIO, "Input/output error")

    sqlite.add(1, "ab")
    with monkeypatch.context() as patch, pytest.raises(leidendb.StoreError):
        patch.setattr(disk, "rename", failing)
        store.ingest(sqlite.url, table="calls", cursor="id")
    assert store.ingest(sqlite.url, table="calls", cursor="id", dry_run=True).rows == 1
    assert store.ingest(sqlite.url, sqlite.url, table="calls", cursor="id").rows == 1
    rebuilt = store.rebuild(store.path.with_name("weekly"), step="1w")
    assert rebuilt.ingest(sqlite.engine, table="calls", cursor="id").commit_id is None


def test_a_query_is_sent_as_written(store, calls):
    calls.add(1, "ab", "xy")
    query = (
        "SELECT id AS \"Row id\", src || ':x%' AS a, dst AS b, ts FROM calls WHERE src LIKE 'a%' -- no :y;"
    )
    if calls.engine.name == "mysql":
        query = query.replace("src || ':x%'", "concat(src, ':x%')")
    run("ingest", store.path, calls.url, "--query", query, "--cursor", "Row id", "--src", "a", "--dst", "b")
    assert pairs_in(store) == ["a:x%b"]


@pytest.mark.parametrize(
    "cursor",
    [
        "id::numeric / 10",
        "id::float8 / 10",
        "ts::date + id::int",
        "(ts + id * interval '1 microsecond') AT TIME ZONE 'Asia/Tokyo'",
        "'n' || id",
        "lpad(id::text, 32, '0')::uuid",
        "int8send(id)",
    ],
)
def test_cursors_of_other_types(store, server, cursor):
    options = {"query": f"SELECT src, dst, ts, {cursor} AS place FROM public.calls", "cursor": "place"}
    server.add(7, "ab")
    store.ingest(server.url, time="ts", **options)
    server.add(7, "bc")
    server.add(8, "cd")
    # Another address, and another time zone in which to write the same instants.
    store.ingest(f"{server.url}?options=-c%20timezone%3DAmerica/Lima", **options)
    assert pairs_in(store) == ["ab", "bc", "cd"]


def test_a_cursor_that_does_not_equal_itself_is_refused(store, server):
    server.add(7, "ab")
    for tenths in ("0.7", "0.1"):
        with pytest.raises(leidendb.InputError, match="exact type"):
            store.ingest(server.url, query=f"SELECT *, {tenths}::real AS place FROM calls", cursor="place")


def test_sqlite_columns_of_mixed_types_keep_their_digits(store, tmp_path):
    with sqlite3.connect(tmp_path / "loose.db") as database:
        database.execute("CREATE TABLE calls (src, dst, time)")
        rows = [(2**60 + 1, "007", 1704103200), (1.5, 7, 1704103200.5)]
        database.executemany("INSERT INTO calls VALUES (?, ?, ?)", rows)
    store.ingest(f"sqlite:///{tmp_path / 'loose.db'}", table="calls", cursor="rowid")
    assert store.sql("SELECT src, dst, ts FROM edges ORDER BY ts").fetchall() == [
        (str(2**60 + 1), "007", datetime(2024, 1, 1, 10, tzinfo=UTC)),
        ("1.5", "7", datetime(2024, 1, 1, 10, 0, 0, 500_000, UTC)),
    ]


def test_a_bad_row_stops_the_ingest_or_is_set_aside_once(store, sqlite):
    sqlite.add(1, "ab", ("c", None))
    with pytest.raises(leidendb.InputError, match=r"table calls, row 2: the dst id is empty"):
        store.ingest(sqlite.url, table="calls", cursor="id")
    options = {"table": "calls", "cursor": "id", "skip_bad_rows": True}
    assert store.ingest(sqlite.url, **options).rejected_rows == 1
    assert store.ingest(sqlite.url, **options).commit_id is None


def test_a_moved_database_goes_on_and_another_starts_afresh(store, sqlite, tmp_path):
    sqlite.add(5, "ab")
    store.ingest(sqlite.url, table="calls", cursor="id")
    sqlite.add(6, "bc")
    shutil.copy(tmp_path / "calls #1.db", tmp_path / "moved.db")
    shard = Calls(f"sqlite:///{tmp_path / 'shard.db'}")
    shard.add(1, "wx")
    shard.add(5, "yz")
    for url in (f"sqlite:///{tmp_path / 'moved.db'}", sqlite.url, shard.url):
        store.ingest(url, table="calls", cursor="id")
    assert pairs_in(store) == ["ab", "bc", "wx", "yz"]
    with pytest.raises(leidendb.InputError, match=r"ingested from table calls, up to id 6.*count twice"):
        store.ingest(sqlite.url, query="SELECT * FROM calls", cursor="id")
    sqlite.add(7, "cd")
    assert store.ingest(sqlite.url, query="SELECT * FROM calls WHERE id > 6", cursor="id").rows == 1


def test_rows_that_no_read_will_reach_are_told_of_once(store, calls, warnings):
    def script():
        calls.add(5, "ab")
        calls.add(None, "xy")
        yield
        yield
        (message,) = warnings()
        assert "rows whose id is NULL are not read" in message
        calls.execute("UPDATE calls SET id = 6 WHERE id IS NULL")
        yield
        assert pairs_in(store) == ["ab", "xy"] and warnings() == []
        calls.execute("DELETE FROM calls")
        calls.add(1, "cd")
        yield
        assert "cursor was reset" in warnings()[0]

    watch(store, script, calls.url, table="calls", cursor="id")


def test_a_server_that_is_down_is_tried_again_and_holds_time_back(store, server, postgresql, warnings):
    def script():
        server.add(1, "ab")
        store.ingest(server.url, table="calls", cursor="id")
        server.add(2, "bc")
        postgresql.stop()
        try:
            assert (yield) == []
            assert (yield) == []
        finally:
            postgresql.start()
        (message,) = warnings()
        assert "the database is unavailable" in message
        assert [commit.rows for commit in (yield)] == [1, 0]

    watch(store, script, server.url, table="calls", cursor="id", advance=True)


@pytest.mark.parametrize(
    "form", ["reader:{}@127.0.0.1:{}/postgres", "reader@127.0.0.1:{1}/postgres?password={0}"]
)
def test_a_password_reaches_neither_store_nor_log_nor_error(store, server, postgresql, caplog, form):
    caplog.set_level(logging.INFO, "leidendb")
    url = "postgresql://" + form.format("s3cr%40t%2Fp%3Aw", postgresql.port)
    server.add(1, "ab")
    assert store.ingest(url, query="SELECT * FROM calls -- s3cr", cursor="id").rows == 1
    told = [caplog.text, str(store.sql("FROM _leidendb.sources").fetchall()), str(contents(store.path))]
    repeats_it = f"SELECT *, '{postgresql.password}'::int FROM calls"
    for address, query in [(url, repeats_it), (url.replace("s3cr", "s3cr-wrong"), "SELECT 1")]:
        with pytest.raises(leidendb.InputError) as caught:
            store.ingest(address, query=query, cursor="id")
        told += traceback.format_exception(caught.value)
        assert caught.value.__context__ is None
    assert not [text for text in told if "s3cr" in text]
    assert '"***"' in "".join(told) and "password authentication failed" in "".join(told)


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("postgres://me:s3cr@127.0.0.1/db", r"pip install 'psycopg[binary]'"),
        ("mysql+pymysql://me:s3cr@127.0.0.1/db", "pip install 'pymysql'"),
        ("mssql+pyodbc:///?odbc_connect=UID%3Dme%3BPWD%3D%7Bs3cr%3Bx%7D", "pip install 'pyodbc'"),
        ("nosuch://s3cr@127.0.0.1/db?token=s3cr", "no dialect nosuch"),
        ("postgresql://me:a@s3cr@127.0.0.1/db", "%40"),
        ("postgresql://127.0.0.1:1/db?password=a@s3cr", "%40"),
        ("postgresql://me:s3cr/db", "cannot be read"),
        ("jdbc:postgresql://me:s3cr@127.0.0.1/db", "cannot be read"),
    ],
)
def test_an_unusable_url_is_explained_without_its_password(store, monkeypatch, url, message):
    for driver in ("psycopg", "psycopg2", "pymysql", "pyodbc"):  # so that nothing can connect
        monkeypatch.setitem(sys.modules, driver, None)
    printed = run("ingest", store.path, url, "--table", "calls", "--cursor", "id", exit_code=1).output
    assert message in printed and "s3cr" not in printed


def test_mistakes_are_explained(store, calls):
    calls.add(1, "ab")
    for options, message in [
        ({"cursor": "id"}, "either --table"),
        ({"table": "calls"}, "needs --cursor"),
        ({"table": "cals", "cursor": "id"}, "cals"),
        ({"table": "calls; DROP TABLE calls", "cursor": "id"}, "cannot be read"),
        ({"table": "calls", "cursor": "Absent"}, "Absent"),
        ({"table": "calls", "cursor": "id", "overlap": "5m"}, "does not suit"),
        ({"table": "calls", "cursor": "id", "overlap": "-1"}, "is invalid"),
        ({"table": "calls", "cursor": "id", "snapshot": True, "at": "now"}, "whole graph"),
    ]:
        with pytest.raises(leidendb.LeidenDBError, match=message):
            store.ingest(calls.url, **options)
    assert store.ingest(calls.url, table="calls", cursor="id").commit_id == 1


def test_a_missing_sqlite_file_is_not_created(store, tmp_path):
    with pytest.raises(leidendb.SourceUnavailableError, match="no such file"):
        store.ingest(f"sqlite:///{tmp_path / 'absent.db'}", table="calls", cursor="id")
    assert not (tmp_path / "absent.db").exists()
