import os
import shutil
import subprocess
import sys

import duckdb
import pandas as pd
import pytest
import sqlalchemy

import leidendb
from tests.streams import clique, day, history, table


@pytest.mark.slow
def test_each_new_connection_sees_the_newest_commit(tmp_path):
    store = leidendb.create(tmp_path / "store")
    engine = sqlalchemy.create_engine(f"leidendb:///{store.path}")
    count = "SELECT count(*) FROM edges"
    earlier = []
    for number in range(3):
        earlier.append((leidendb.connect(store.path), store.sql(count)))
        assert pd.read_sql(count, engine).iloc[0, 0] == 3 * number
        store.ingest(table(clique(day(number), "abc")))
    assert [connection.cursor().sql(count).fetchall()[0] for connection, _ in earlier] == [(0,), (3,), (6,)]
    assert [relation.fetchall()[0] for _, relation in earlier] == [(0,), (3,), (6,)]


def test_sqlalchemy_reflects_and_queries(told):
    engine = sqlalchemy.create_engine(f"leidendb:///{told.path}")
    metadata = sqlalchemy.MetaData()
    metadata.reflect(engine, views=True)
    assert {"membership", "events", "versions", "flows"} <= set(metadata.tables)
    events = metadata.tables["events"]
    assert events.comment and events.c.other.comment and events.c.as_of.type.timezone
    query = (
        sqlalchemy.select(events.c.as_of)
        .where(events.c.event.in_(["split", "death"]))
        .order_by(events.c.version)
    )
    with engine.connect() as connection:
        assert connection.scalars(query.offset(1)).all() == [day(7)]
        assert connection.scalars(query.limit(1)).all() == [day(2)]
        with pytest.raises(sqlalchemy.exc.DBAPIError, match="nowhere"):
            connection.exec_driver_sql("FROM nowhere")
    assert pd.read_sql("versions", engine).sort_values("version").closed.tolist() == [True] * 6 + [False]


def test_times_without_an_offset_are_in_the_zone_of_the_store(tmp_path):
    store = leidendb.create(tmp_path / "store", timezone="America/Los_Angeles")
    store.ingest(table(clique(day(0, 12), "abc")))
    assert len(store.sql("FROM membership_at('2024-03-26')")) == 3
    assert len(store.sql("FROM membership_at('2024-03-25 23:59')")) == 0


def test_a_callers_tables_join_in_and_never_stand_in_for_ours(told):
    teams = pd.DataFrame({"node": ["a", "q"], "team": ["red", "blue"]})
    assert told.sql("SELECT team FROM current_membership JOIN teams USING (node)").fetchall() == [
        (teams.team[0],)
    ]
    connection = leidendb.connect(told.path)
    connection.execute(
        "CREATE TEMP TABLE versions AS SELECT 1 AS x; CREATE TEMP TABLE membership AS SELECT 1 AS x"
    )
    assert (
        len(connection.sql("FROM membership_at('2030-01-01')"))
        == len(connection.sql("FROM current_membership"))
        == 4
    )


def test_a_client_can_attach_the_catalog(told):
    client = duckdb.connect()
    client.execute(f"ATTACH '{told.path / 'catalog.duckdb'}' AS calls (READ_ONLY); USE calls")
    assert len(client.sql("FROM node_history('d')")) == 3


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", ['it\'s a "store"', "glob[1]*", "version=9", "café %s"])
def test_any_folder_name_works(tmp_path, name):
    store = leidendb.create(tmp_path / name)
    store.ingest(table(clique(day(0), "abc")))
    store.ingest(table(clique(day(1), "xyz") + clique(day(2), "pqr")))
    store.compact()
    assert store.sql("SELECT version FROM events ORDER BY 1").fetchall() == [(1,), (2,), (3,)]


def test_a_question_mark_in_the_path_is_refused(tmp_path):
    with pytest.raises(leidendb.StoreError, match="question mark"):
        leidendb.create(tmp_path / "why?")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_copy_is_relinked_and_leaves_the_original_alone(told, tmp_path):
    before = {path: path.stat().st_mtime_ns for path in told.path.rglob("*")}
    copy = leidendb.open(shutil.copytree(told.path, tmp_path / "copy"))
    with duckdb.connect(copy.path / "catalog.duckdb", read_only=True) as client:
        views = " ".join(sql for (sql,) in client.sql("SELECT sql FROM duckdb_views()").fetchall())
    assert str(copy.path) in views and str(told.path) not in views
    copy.ingest(table(clique(day(0), "pqr")))
    copy.compact(grace="0s")
    assert {path: path.stat().st_mtime_ns for path in told.path.rglob("*")} == before


@pytest.mark.slow
def test_a_moved_store_opens_where_it_cannot_be_written(told, tmp_path, monkeypatch):
    first = leidendb.open(shutil.copytree(told.path, tmp_path / "first"))
    moved = first.path.rename(tmp_path / "moved")
    before = (moved / "catalog.duckdb").read_bytes()
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions would not stop root
    assert history(leidendb.open(moved)) == history(told)
    assert (moved / "catalog.duckdb").read_bytes() == before


def test_a_query_loads_neither_numba_nor_alembic(told):
    script = (
        "import sys; from leidendb.cli import main; "
        f"main(['sql', {str(told.path)!r}, 'FROM events'], standalone_mode=False); "
        "print(sorted({'numba', 'alembic', 'sqlalchemy', 'pyspark'} & set(sys.modules)))"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "birth" in printed and printed.endswith("[]\n")


def test_a_callers_frame_named_nodes_counts_until_the_store_has_attributes(tmp_path):
    def teams():
        nodes = pd.DataFrame({"node": ["a"], "team": ["red"]})  # noqa: F841
        return store.sql("SELECT team FROM current_membership JOIN nodes USING (node)").fetchall()

    store = leidendb.create(tmp_path / "store")
    store.ingest(table(clique(day(0), "abc")))
    assert teams() == [("red",)] and store.sql("FROM nodes").fetchall() == []
    store.nodes({"a": {"team": "blue"}})
    assert teams() == [("blue",)]
