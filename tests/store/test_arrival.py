"""The history is a function of the log and the settings, however the rows arrive."""

import random
import shutil
from datetime import UTC, datetime
from itertools import pairwise

import pyarrow.csv
import pyarrow.parquet
import pytest

import leidendb
from leidendb.settings import METHODS
from leidendb.timeline import history_run
from tests.streams import add, clique, day, history, random_rows, remove, table


def in_one_go(path, rows, **settings):
    store = leidendb.create(path / "whole", **settings)
    store.ingest(table(rows))
    return history(store)


def save(rows, path):
    write = pyarrow.parquet.write_table if path.suffix == ".parquet" else pyarrow.csv.write_csv
    write(table(rows), path)
    return path


@pytest.mark.parametrize("seed", range(15))
def test_any_split_and_order_gives_one_history(tmp_path, seed):
    rng, rows = random.Random(seed), random_rows(seed)
    settings = {
        "method": METHODS[seed % 5] if seed < 10 else "adaptive",
        "timezone": "Europe/Paris",
        "repeats": rng.choice(["sum", "sum", "once"]),
        **rng.choice([{}, {"window": "4d"}, {"step": "12h", "window": "2d"}]),
    }
    # From nearly in order, which exercises the warm engine, to anyhow, which replays from the start.
    disorder = rng.choice([0, 1, 3, 100]) * 86_400
    arriving = sorted(rows, key=lambda row: row[0].timestamp() + rng.random() * disorder)
    cuts = [0, *sorted(rng.sample(range(1, len(rows)), 11)), len(rows)]
    files = [
        save(arriving[start:end], tmp_path / f"{start}.{rng.choice(['csv', 'parquet'])}")
        for start, end in pairwise(cuts)
    ]

    store = leidendb.create(tmp_path / "pieces", **settings)
    for index, file in enumerate(files):
        if rng.random() < 0.3:
            store = leidendb.open(store.path)
        store.ingest(file, rng.choice(files[: index + 1]), threads=rng.choice([1, 2]))
        if rng.random() < 0.1:
            store.compact()
    assert history(store) == in_one_go(tmp_path, rows, **settings)
    assert store.status().rows == len(rows)


def test_a_remove_may_arrive_before_its_add(tmp_path):
    store = leidendb.create(tmp_path / "store")
    store.ingest(table([remove(day(1), "a", "b"), remove(day(1), "c", "d")]))
    store.ingest(table([add(day(0), "a", "b"), add(day(1), "c", "d")]))
    assert store.sql("FROM graph_at(?)", [day(2)]).fetchall() == [("c", "d", 1.0)]
    assert sorted(store.sql("SELECT node FROM current_membership").fetchall()) == [("c",), ("d",)]


def test_only_a_row_of_a_closed_version_is_a_replay(tmp_path):
    store = leidendb.create(tmp_path / "store")
    commits = [
        store.ingest(table([add(day(number), "a", index)]))
        for index, number in enumerate([0, 5, 5, 6, 2, -1])
    ]
    assert [commit.replayed_from for commit in commits] == [None, None, None, None, 3, 1]
    query = "SELECT list(replayed_from ORDER BY commit_id), list(versions ORDER BY commit_id) FROM commits"
    assert store.sql(query).fetchall()[0] == ([None, None, None, None, 3, 1], [1, 6, 6, 7, 7, 8])
    assert store.sql("SELECT version FROM versions WHERE NOT closed").fetchall() == [(8,)]


@pytest.mark.slow
def test_two_warm_writers_can_take_turns(tmp_path):
    rows = sorted(random_rows(3), key=lambda row: row[0])
    stores = [leidendb.create(tmp_path / "store", window="3d") for _ in range(2)]
    for turn, start in enumerate(range(0, len(rows), 70)):
        stores[turn % 2].ingest(table(rows[start : start + 70]))
    assert history(stores[0]) == in_one_go(tmp_path, rows, window="3d")


def test_advance_lets_edges_expire(tmp_path):
    store = leidendb.create(tmp_path / "store", window="2d")
    assert store.advance(day(0)).commit_id is None
    store.ingest(table(clique(day(0), "abc")))
    assert store.advance(day(3)).versions == 4
    assert store.advance(day(2)).commit_id is None
    assert store.sql("SELECT version, event FROM events ORDER BY 1").fetchall() == [
        (1, "birth"),
        (3, "death"),
    ]
    assert store.ingest(table(clique(day(1), "abc"))).replayed_from == 2
    assert store.sql("SELECT version, event FROM events ORDER BY 1").fetchall() == [
        (1, "birth"),
        (4, "death"),
    ]


def test_max_lateness_rejects_old_rows_and_freezes_their_versions(tmp_path):
    store = leidendb.create(tmp_path / "store", max_lateness="2d")
    store.ingest(table(clique(day(0), "abc") + clique(day(5), "xyz")))
    commit = store.ingest(table([add(day(3, -1), "a", "too late"), add(day(3), "a", "in time")]))
    assert (commit.rows, commit.rejected_rows, commit.replayed_from) == (1, 1, 4)
    ((line, reason, content),) = store.sql("SELECT line, reason, content FROM rejected_rows").fetchall()
    assert line == 1 and "max_lateness 2d" in reason and "too late" in content
    assert store.sql("SELECT max(commit_id) FROM versions WHERE version < 4").fetchall()[0] == (1,)


def test_a_key_drops_repeats_across_overlapping_exports(tmp_path):
    rows = table([add(day(number // 3), "a", number) for number in range(9)]).append_column(
        "id", [list(range(9))]
    )
    store = leidendb.create(tmp_path / "store", max_lateness="1d")
    store.ingest(rows[:5], rows[2:7], key="id")
    commit = store.ingest(rows, key="id")
    assert (commit.rows, commit.repeated_rows, commit.rejected_rows, commit.replayed_from) == (2, 7, 0, None)
    assert store.sql("SELECT count(*), count(DISTINCT key) FROM edges").fetchall()[0] == (9, 9)


@pytest.mark.slow
def test_rebuild_equals_a_fresh_ingest_and_remembers_its_sources(tmp_path):
    rows = random_rows(4)
    store = leidendb.create(tmp_path / "old", window="2d", seed=5)
    store.ingest(table(rows[:100]))
    store.ingest(table(rows[100:]))
    rebuilt = store.rebuild(tmp_path / "new", step="12h", method="static")
    assert history(rebuilt) == in_one_go(tmp_path, rows, window="2d", seed=5, step="12h", method="static")
    assert rebuilt.ingest(table(rows[:100])).commit_id is None
    with pytest.raises(leidendb.StoreError, match="is a store already"):
        store.rebuild(tmp_path / "new")


def test_rebuild_keeps_an_advance_only_up_to_now(tmp_path):
    now = datetime.now(UTC)
    store = leidendb.create(tmp_path / "store", step="1y")
    store.ingest(table(clique(now.replace(year=now.year - 4), "abc")))
    assert store.advance(now.replace(year=now.year + 4)).versions == 9
    assert store.rebuild(tmp_path / "new").status().versions == 5


def test_a_handle_does_not_write_to_a_store_that_took_its_place(tmp_path):
    store = leidendb.create(tmp_path / "store")
    shutil.rmtree(store.path)
    leidendb.create(store.path, timezone="Asia/Tokyo")
    with pytest.raises(leidendb.StoreError, match="Open it again"):
        store.ingest(table(clique(day(0), "abc")))


@pytest.mark.slow
@pytest.mark.parametrize("max_size", [None, 4])
def test_a_loader_that_runs_ahead_changes_neither_history_nor_checkpoints(tmp_path, monkeypatch, max_size):
    rows, late = random_rows(0, 600, 40, 30), clique(day(20), ["a", "b", "1"])
    stores = []
    for team in (1, 2):
        monkeypatch.setattr(history_run, "team_size", lambda *_, team=team: team)
        with leidendb.create(tmp_path / str(team), window="5d", max_size=max_size) as store:
            store.ingest(table(rows))
        states = [file.read_bytes() for file in sorted(store.path.glob("checkpoints/state-*"))]
        assert len(states) > 1
        store.ingest(table(late))
        stores.append((states, history(store), store.sql("FROM current_hierarchy ORDER BY ALL").fetchall()))
    assert stores[0] == stores[1]
