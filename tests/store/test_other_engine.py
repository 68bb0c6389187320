"""An upgrade changes no closed version, even where the new engine would have found other communities."""

import shutil
from datetime import UTC, datetime

import duckdb
import pytest

import leidendb
from leidendb.store.layout import CATALOG
from leidendb.timeline import follower, stored_follower
from tests.commands import run
from tests.operations.fixtures.make import FIXTURES
from tests.streams import clique, day, history, random_rows, table
from tests.tracking.stores import noisy_snapshots, store_of

AS_THEN = "* REPLACE (CASE WHEN valid_to <= $v THEN valid_to END AS valid_to)"
PAST = [
    f"SELECT {AS_THEN} FROM membership WHERE valid_from <= $v",
    f"SELECT {AS_THEN} FROM community_stats WHERE valid_from <= $v",
    "FROM events WHERE version <= $v",
    "FROM flows WHERE version <= $v",
    "SELECT * EXCLUDE closed FROM versions WHERE version <= $v",
]


def past(store, version):
    return [store.sql(f"{query} ORDER BY ALL", {"v": version}).fetchall() for query in PAST]


@pytest.fixture
def change_engine(monkeypatch):
    def change():
        options = {"method": "adaptive", "objective": "modularity", "resolution": 4.0, "seed": 1}
        for module in (follower, stored_follower):
            monkeypatch.setattr(module, "engine_options", lambda _: options)

    return change


def without_checkpoints(store):
    shutil.rmtree(store.path / "checkpoints")
    return leidendb.open(store.path)


def assert_sound(store):
    assert store.check(samples=None).faults == []
    starts = "SELECT community FROM events WHERE event IN ('birth', 'split') GROUP BY ALL HAVING count(*) > 1"
    assert store.sql(starts).fetchall() == []
    sizes = "SELECT version FROM versions, communities_at(as_of) GROUP BY version, nodes HAVING sum(size) <> nodes"
    assert store.sql(sizes).fetchall() == []


@pytest.mark.slow
@pytest.mark.parametrize("checkpoints", [True, False])
def test_a_store_of_format_1_takes_newer_rows_and_keeps_its_past(tmp_path, change_engine, checkpoints):
    store = leidendb.open(shutil.copytree(FIXTURES / "format_1", tmp_path / "store"))
    store = store if checkpoints else without_checkpoints(store)
    closed = store.status().versions - 1
    before = past(store, closed)
    change_engine()
    commit = store.ingest(table(clique(datetime(2024, 1, 7, tzinfo=UTC), "pqs")))
    assert (commit.replayed_from, past(store, closed)) == (None, before)
    assert past(store.rebuild(tmp_path / "afresh"), closed) != before
    assert_sound(store)


@pytest.mark.slow
@pytest.mark.parametrize("checkpoints", [True, False])
@pytest.mark.parametrize("row_day", [20, 31, 3])
def test_only_the_versions_from_a_row_on_are_rewritten(tmp_path, change_engine, checkpoints, row_day):
    store = leidendb.create(tmp_path / "store", window="5d")
    store.ingest(table(random_rows(2, count=900, days=30)))
    store = leidendb.open(store.path) if checkpoints else without_checkpoints(store)
    kept = min(row_day, store.status().versions - 1)
    before = past(store, kept)
    change_engine()
    commit = store.ingest(table(clique(day(row_day), "wxyz")))
    assert commit.replayed_from == (None if row_day > 30 else row_day + 1)
    assert past(store, kept) == before != past(store.rebuild(tmp_path / "afresh"), kept)
    assert_sound(store)


@pytest.mark.slow
def test_after_an_upgrade_lost_checkpoints_still_change_nothing(tmp_path, change_engine):
    rows = sorted(random_rows(3, count=900, days=30), key=lambda row: row[0])
    leidendb.create(tmp_path / "one", window="5d").ingest(table(rows[:400]))
    shutil.copytree(tmp_path / "one", tmp_path / "other")
    change_engine()
    one, other = (without_checkpoints(leidendb.open(tmp_path / name)) for name in ("one", "other"))
    one.ingest(table(rows[400:]))
    other.ingest(table(rows[400:700]))
    without_checkpoints(other).ingest(table(rows[700:]))
    assert history(one) == history(other)


def as_format_1_left_it(store):
    """Without confirmed events or counts of pairs, as just after the catalog's migration."""
    with duckdb.connect(str(store.path / CATALOG)) as database:
        database.execute("DELETE FROM _leidendb.files WHERE kind = 'confirmed'")
        database.execute("UPDATE _leidendb.timeline_versions SET pairs = NULL, basis = NULL")
        database.execute("UPDATE _leidendb.store SET interface = ''")
    return leidendb.open(store.path)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"steady": False}, {"recall": "5d"}, {"min_size": 9, "revive": 9}])
def test_migrate_confirms_the_stored_history_as_an_ingest_would_have(tmp_path, settings):
    store = store_of(tmp_path / "store", noisy_snapshots(1), **settings)
    strengths = "SELECT version, community, strength FROM versions, communities_at(as_of) ORDER BY ALL"
    before = history(store), store.sql(strengths).fetchall()
    store = as_format_1_left_it(store)
    store.migrate()
    assert (history(store), store.sql(strengths).fetchall()) == before
    assert len(before[0]["confirmed_events"]) > 10


@pytest.mark.slow
def test_until_then_a_store_of_format_1_says_how_to_get_confirmed_events(tmp_path):
    path = shutil.copytree(FIXTURES / "format_1", tmp_path / "store")
    for query in (
        "FROM confirmed_events",
        "SELECT count(*) FROM confirmed_events",
        "SELECT community FROM confirmed_events WHERE event = 'death' AND version > 900",
    ):
        assert "leidendb migrate" in run("sql", path, query, exit_code=1).stderr
    assert "leidendb migrate" in run("events", path, "--confirmed", exit_code=1).stderr
    assert "leidendb migrate" in run("explain", path, 1, exit_code=1).stderr
    assert "leidendb migrate" in run("status", path).stdout
    run("migrate", path)
    assert (
        run("sql", path, "SELECT count(*) FROM confirmed_events", "--format", "csv").stdout.split()[1] == "0"
    )
    assert leidendb.open(path).sql("SELECT count(strength) FROM communities_at('2024-01-03')").fetchall() == [
        (2,)
    ]
