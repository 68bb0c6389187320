"""Locks at the source, engines of the caller's own, and values that drivers give in different ways."""

import threading
import time
from contextlib import contextmanager

import pytest
import sqlalchemy as sa

import leidendb
from tests.operations.support import pairs_in

pytestmark = pytest.mark.xdist_group("databases")
BY_ID = {"table": "calls", "cursor": "id"}


@pytest.fixture(params=["psycopg", "psycopg2"])
def url(request, server):
    pytest.importorskip(request.param)
    return server.url.replace("postgresql:", f"postgresql+{request.param}:")


@contextmanager
def locked(calls):
    statements = {"sqlite": "BEGIN EXCLUSIVE", "postgresql": "LOCK calls", "mysql": "LOCK TABLES calls WRITE"}
    with calls.engine.connect() as holder:
        holder.exec_driver_sql(statements[calls.engine.name])
        yield


def test_a_lock_at_the_source_is_not_waited_out(store, calls, monkeypatch):
    monkeypatch.setattr("leidendb.sources.database.backends.LOCK_SECONDS", 1)
    url = calls.url + ("?timeout=0.1" if calls.engine.name == "sqlite" else "")
    calls.add(1, "ab")
    with locked(calls), pytest.raises(leidendb.SourceUnavailableError, match="another client has locked it"):
        store.ingest(url, **BY_ID)
    assert store.ingest(url, **BY_ID).rows == 1


def test_a_watch_stops_during_a_query_and_cancels_it(store, server, url):
    def running():
        with server.engine.connect() as connection:
            return connection.scalar(
                sa.text("SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'")
            )

    def becomes(count):
        return any(running() == count or time.sleep(0.05) for _ in range(600))

    server.add(None, "ab")
    stop, options = threading.Event(), {"query": "SELECT calls.* FROM calls, pg_sleep(600)", "cursor": "id"}
    watch = threading.Thread(target=lambda: store.watch(url, every="1s", stop=stop, **options), daemon=True)
    watch.start()
    assert becomes(1)
    stop.set()
    watch.join(30)
    assert not watch.is_alive() and becomes(0)


@pytest.mark.parametrize("options", [{"isolation_level": "AUTOCOMMIT"}, {}])
def test_an_engine_of_the_caller_is_left_as_it_was(store, calls, options):
    def state():
        with engine.connect() as connection:
            autocommit = getattr(connection.connection.dbapi_connection, "autocommit", None)
            return autocommit, connection.exec_driver_sql(waits[engine.name]).scalar()

    waits = {
        "sqlite": "PRAGMA busy_timeout",
        "postgresql": "SHOW lock_timeout",
        "mysql": "SELECT @@lock_wait_timeout",
    }
    engine = sa.create_engine(calls.url, pool_size=1, max_overflow=0, **options)
    before = state()
    calls.add(1, "ab")
    assert store.ingest(engine, **BY_ID).rows == 1
    assert state() == before
    engine.dispose()


def test_infinity_matters_only_in_a_column_that_is_used(store, server, url):
    server.execute(
        "ALTER TABLE calls ADD expires TIMESTAMPTZ DEFAULT 'infinity', ADD paid DATE DEFAULT '-infinity'"
    )
    server.add(1, "ab")
    assert store.ingest(url, time="ts", **BY_ID).rows == 1
    with pytest.raises(leidendb.InputError, match="nothing can rise above expires"):
        store.ingest(url, time="ts", table="calls", cursor="expires")
    server.add(2, "bc", ts="infinity")
    with pytest.raises(leidendb.InputError, match="row 2: "):
        store.ingest(url, **BY_ID)


def test_ids_do_not_depend_on_the_driver(store, server, url):
    server.execute("DROP TABLE calls")
    server.execute(
        "CREATE TABLE calls (id BYTEA, src BYTEA, dst NUMERIC(30, 10), ts DATE DEFAULT '2024-01-01')"
    )
    server.execute(r"INSERT INTO calls VALUES ('1', 'ann', 0), ('2', '\xff00', 7), ('3', '\x0a', 100)")
    store.ingest(url, **BY_ID)
    server.execute(r"INSERT INTO calls VALUES ('4', '\x20', 0)")
    store.ingest(url, **BY_ID)
    assert pairs_in(store) == [r"\x0a100", r"\x200", r"\xff007", "ann0"]


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("::ffff:1.2.3.4", "inet"),
        ("::ffff:1.2.3.0/120", "cidr"),
        ("::1.2.3.4", "inet"),
        ("{[1,2)}", "int4multirange"),
    ],
)
def test_an_id_is_spelt_as_the_server_spells_it(store, server, url, text, kind):
    query = f"SELECT 1 AS id, '{text}'::{kind} AS src, row(1, 'a') AS dst, now() AS ts"
    store.ingest(url, query=query, cursor="id")
    assert store.sql("SELECT src, dst FROM edges").fetchall() == [(text, "(1,a)")]
