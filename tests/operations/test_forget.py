import json
import logging
import shutil

import pytest

import leidendb
from leidendb.store.layout import CATALOG
from tests.commands import run
from tests.operations.fixtures.make import FIXTURES
from tests.operations.support import HEADER, holding, leftovers, on_disk_calls
from tests.streams import add, clique, day, history, random_rows, table

NAME = "m.curie@example.org"
ROWS = [
    tuple(NAME if field == busy else field for field in row)
    for rows in [sorted(random_rows(2, count=400, days=10), key=lambda row: row[0])]
    for busy in [next(row[1] for row in rows[150:] if row[1])]
    for row in rows
]


def token_in(store):
    ((token,),) = store.sql("SELECT DISTINCT token FROM _leidendb.forgotten WHERE scope = 'id'").fetchall()
    return token


def renamed(relations, token):
    return {
        name: sorted((tuple(token if field == NAME else field for field in row) for row in rows), key=str)
        for name, rows in relations.items()
    }


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """The name is in rows, keys, rejected rows, a file's name, retracted rows, checkpoints and retired files."""
    folder = tmp_path_factory.mktemp("original")
    store = leidendb.create(folder / "store", window="4d", max_lateness="6d", max_size=6)
    for start in range(0, len(ROWS), 140):
        store.ingest(table(ROWS[start : start + 140]))
    (folder / f"calls of {NAME}.csv").write_text(
        f"src,dst,time,id\n{NAME},b,2024-04-03,{NAME}1\nc,d,2024-04-03,via {NAME}\n{NAME},c,2024-04-03,k3\n"
        f"{NAME},b,never,k4\nb,{NAME},2024-03-25,k5\nb,c,{NAME},k6\n"
    )
    store.ingest(folder / f"calls of {NAME}.csv", key="id", skip_bad_rows=True)
    store.retract(commit=store.ingest(table([add(day(9, 3), NAME, "wrong")])).commit_id)
    kinds = {name.partition("-")[0] for name in holding(store.path, NAME)}
    assert kinds >= {"log", "rejected", "membership", "leaves", "journal", "state", CATALOG}
    return store.path


@pytest.fixture
def store(original, tmp_path):
    return leidendb.open(shutil.copytree(original, tmp_path / "store"))


def test_the_id_is_in_no_file_and_the_history_is_the_same(store):
    queries = [
        "edges WHERE key IS NULL",
        "(SELECT * EXCLUDE fingerprint FROM current_tree)",
        "current_hierarchy",
    ]

    def answers():
        return history(store) | {query: store.sql(f"FROM {query}").fetchall() for query in queries}

    before = answers()
    assert "forgot 1 node" in run("forget", store.path, NAME).stderr
    assert holding(store.path, NAME) == holding(store.path, "curie") == leftovers(store.path) == []
    assert renamed(answers(), None) == renamed(before, token_in(store))
    assert store.sql("SELECT action, replayed_from FROM commits").fetchall()[-1] == ("forget", None)
    assert store.sql("SELECT count(*) FROM edges WHERE key = 'k3'").fetchall() == [(1,)]
    assert store.check(samples=3).faults == []
    assert store.forget(NAME).commit_id is None


@pytest.mark.slow
def test_later_rows_get_the_token_and_closed_versions_stay(store, tmp_path):
    store.ingest(table([add(day(9, 5), "b", "c")]))  # warms the engine, which knows the name
    store.forget(NAME)
    closed = "FROM membership_at_version(8) ORDER BY ALL"
    before = store.sql(closed).fetchall()
    (tmp_path / "more.csv").write_text(
        f"src,dst,time,id\n{NAME},b,2024-04-03,{NAME}1\nc,d,2024-04-03,via {NAME}\n{NAME},z,2024-04-05,n{NAME}\n"
        f'"{NAME}",b,never,k7\n{NAME},b,2024-03-25,k8\n'
    )
    commit = store.ingest(tmp_path / "more.csv", key="id", skip_bad_rows=True)
    assert (commit.rows, commit.repeated_rows, commit.rejected_rows) == (1, 2, 2)
    assert store.sql("SELECT src FROM edges WHERE dst = 'z'").fetchall() == [(token_in(store),)]
    assert store.sql(closed).fetchall() == before
    rebuilt = store.rebuild(tmp_path / "rebuilt", max_lateness="none")
    rebuilt.ingest(table([add(day(12), NAME, "y")]))
    assert holding(store.path, NAME) == holding(rebuilt.path, NAME) == []


@pytest.mark.slow
@pytest.mark.parametrize("in_two_steps", [False, True])
def test_with_rows_the_history_is_that_of_a_store_without_them(tmp_path, caplog, in_two_steps):
    store, fresh = (leidendb.create(tmp_path / name, window="4d") for name in ("store", "fresh"))
    store.ingest(table([add(day(-3), NAME, "first"), *ROWS]))
    fresh.ingest(table(kept := [row for row in ROWS if NAME not in row]))
    if in_two_steps:
        store.forget(NAME)
    commit = store.forget([NAME], rows=True)
    assert (commit.retracted_rows, commit.replayed_from) == (len(ROWS) + 1 - len(kept), 1)
    assert store.sql("SELECT rows FROM sources").fetchall() == [(len(kept),)]
    later = clique(day(11), "abc")
    assert store.ingest(table([*later, add(day(11), "a", NAME)])).rows == fresh.ingest(table(later)).rows
    assert "Left out 1 row" in caplog.text
    assert history(store) == history(fresh)
    assert holding(store.path, NAME) == []


@pytest.mark.slow
def test_with_rows_every_kind_of_file_is_cleared(store):
    store.forget(NAME, rows=True)
    assert holding(store.path, NAME) == [] and store.check(samples=3).faults == []
    assert not store.sql("FROM edges WHERE ? IN (src, dst)", [token_in(store)]).fetchall()


@pytest.mark.slow
def test_a_short_id_spares_longer_ids_and_numbers_that_look_like_it(tmp_path):
    store = leidendb.create(tmp_path / "store", max_lateness="1d")
    (tmp_path / "1.csv").write_text(HEADER + "1,11,2024-01-09\n11,12,2024-01-09\n")
    store.ingest(tmp_path / "1.csv")
    store.ingest(table([add(day(-80), 1, 12), add(day(-80), 12, 11)]))
    store.forget(1)
    token = token_in(store)
    assert store.sql("SELECT src, dst FROM edges ORDER BY line").fetchall() == [(token, "11"), ("11", "12")]
    rejected = [
        content for (content,) in store.sql("SELECT content FROM rejected_rows ORDER BY line").fetchall()
    ]
    assert rejected == [f"{ends},2024-01-05 00:00:00.000000Z,1,add" for ends in (f"{token},12", "12,11")]
    assert store.ingest(tmp_path / "1.csv").commit_id is None


@pytest.mark.slow
def test_the_files_of_an_abandoned_commit_lose_the_id_and_keep_their_rows(store):
    old = (store.path / CATALOG).read_bytes()
    store.ingest(table([add(day(9, 7), NAME, "only here")]))
    (store.path / CATALOG).write_bytes(old)
    store.forget(NAME)
    assert holding(store.path, NAME) == [] and holding(store.path, "only here")


@pytest.mark.slow
def test_the_next_writer_ends_a_forget_that_was_killed_after_its_commit(store, tmp_path):
    with on_disk_calls(
        lambda _, name, __: name == "rename" and shutil.copytree(store.path, tmp_path / "killed")
    ):
        store.forget(NAME)
    assert holding(tmp_path / "killed", NAME)
    leidendb.open(tmp_path / "killed").migrate()
    assert holding(tmp_path / "killed", NAME) == []


@pytest.mark.slow
def test_a_store_of_format_1(tmp_path):
    store = leidendb.open(shutil.copytree(FIXTURES / "format_1", tmp_path / "store"))
    store.forget("a")
    assert not store.sql("FROM membership WHERE node = 'a'").fetchall() and store.check().faults == []
    assert store.sql("SELECT content FROM rejected_rows").fetchall() == [(f"{token_in(store)},b,never",)]
    positions = store.sql("SELECT position FROM _leidendb.sources").fetchall()
    assert not any("ending" in json.loads(position) for (position,) in positions)


def test_what_cannot_be_forgotten_is_said(store, caplog):
    (store.path / "report.html").write_text(NAME)
    with caplog.at_level(logging.WARNING):
        store.forget("nobody")
    assert "No row names the node 'nobody'" in caplog.text and "report.html" in caplog.text
    for node in ("", "\udc80"):
        assert "is not the id of a node" in run("forget", store.path, node, exit_code=1).stderr
    min(store.path.glob("data/membership-*")).unlink()
    assert "leidendb recover" in run("forget", store.path, NAME, exit_code=1).stderr
