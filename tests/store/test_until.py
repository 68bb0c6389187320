"""Edges with an end: the history, `graph_at` and `check` agree with the plain model, however the rows arrive."""

import random
import shutil
from datetime import UTC, datetime
from itertools import pairwise

import pytest

import leidendb
from tests.store.test_graph import assert_versions_match
from tests.streams import (
    add,
    clear,
    clique,
    day,
    feed,
    history,
    random_rows,
    remove,
    spell,
    table,
    with_spells,
)


def new_store(path, **settings):
    return leidendb.create(path, threads=1, **settings)


def weights(store, last_day):
    """The pair a-b in each daily version up to that day, on which the engine and `graph_at` must agree."""
    store.advance(day(last_day))
    found = []
    for number in range(last_day + 1):
        query = """SELECT (SELECT coalesce(sum(weight), 0) FROM graph_at($at) WHERE src = 'a'),
            (SELECT coalesce(sum(volume), 0) / 2 FROM communities_at($at) JOIN membership_at($at) USING (community)
             WHERE node = 'a')"""
        ((in_log, in_history),) = store.sql(query, {"at": day(number + 1)}).fetchall()
        assert in_log == in_history
        found.append(in_log)
    return found


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_random_spells_in_any_order(tmp_path, seed):
    rng, rows = random.Random(seed), with_spells(random_rows(seed, count=300, days=12), seed)
    settings = {"window": [None, "3d", "1d"][seed % 3], "repeats": "once" if seed == 4 else "sum"}
    settings["timezone"] = "Europe/Paris" if seed % 2 else "UTC"
    disorder = [0, 2, 100][seed // 2] * 86_400
    arriving = sorted(rows, key=lambda row: row[0].timestamp() + rng.random() * disorder)
    store = new_store(tmp_path / "pieces", **settings)
    for start, end in pairwise([0, *sorted(rng.sample(range(1, len(rows)), 4)), len(rows)]):
        if rng.random() < 0.5:
            store.close()
        feed(store, arriving[start:end], on_overlap="count")
    store.close()
    store.advance(day(18))
    assert_versions_match(store, rows)
    assert store.check(samples=3).faults == []
    assert history(store) == history(store.rebuild(tmp_path / "rebuilt"))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("start", "until", "window", "expected"),
    [
        (day(0), day(0), None, [1, 0, 0, 0, 0]),
        (day(0, 5), day(1), None, [1, 0, 0, 0, 0]),
        (day(0, 5), day(1, 0.001), None, [1, 1, 0, 0, 0]),
        (day(0), day(0), "2d", [1, 1, 0, 0, 0]),
        (day(0, 5), day(3), "2d", [1, 1, 1, 1, 0]),
        (day(0), None, "2d", [1, 1, 1, 1, 1]),
    ],
)
def test_a_row_counts_in_the_steps_that_it_overlaps(tmp_path, start, until, window, expected):
    store = feed(new_store(tmp_path / "store", window=window), [spell(start, "a", "b", until)])
    assert weights(store, 4) == expected


@pytest.mark.slow_after_first
@pytest.mark.parametrize("window", [None, "1d"])
@pytest.mark.parametrize("cancel", [remove(day(1), "b", "a"), clear(day(1))])
def test_a_cancelled_row_stays_cancelled_and_takes_nothing_at_its_end(tmp_path, cancel, window):
    rows = [spell(day(0), "a", "b", day(4), 5), spell(day(0), "a", "b", None, 2), cancel]
    store = feed(new_store(tmp_path / "store", window=window), [*rows, spell(day(3), "a", "b", day(5), 1)])
    assert weights(store, 5) == [7, 0, 0, 1, 1, 0]


def test_rows_of_a_pair_sum(tmp_path):
    rows = [spell(day(0), "a", "b", day(2), 1), spell(day(1), "b", "a", day(3), 2), add(day(1), "a", "b", 4)]
    assert weights(feed(new_store(tmp_path / "store"), rows), 3) == [1, 7, 6, 4]


def test_a_snapshot_ends_the_spells_before_it(tmp_path):
    store = feed(new_store(tmp_path / "store"), [spell(day(0), "a", "b", None)])
    store.ingest(table(clique(day(2), "xyz")), snapshot=True)
    assert weights(store, 3) == [1, 1, 0, 0]


def test_an_end_in_the_future_does_not_move_time(tmp_path):
    rows = [spell(day(0), "a", "b", datetime(9000, 1, 1, tzinfo=UTC)), spell(day(1), "x", "y", day(3))]
    store = feed(new_store(tmp_path / "store"), rows)
    assert (store.status().versions, store.status().edges, store.status().last_row_time) == (2, 2, day(1))
    store.advance(day(3))
    assert store.status().edges == 1


@pytest.mark.slow
@pytest.mark.parametrize("lost", ["graph-*", "*"])
def test_a_store_goes_on_without_its_checkpoints(tmp_path, lost):
    rows = with_spells(random_rows(7, count=600, days=10), 7)
    store = feed(new_store(tmp_path / "store", window="2d"), rows)
    copy = leidendb.open(shutil.copytree(store.path, tmp_path / "copy"), threads=1)
    files = list(copy.path.glob(f"checkpoints/{lost}"))
    assert files
    for file in files:
        file.unlink()
    for one in (store, copy):
        one.advance(day(16))
    assert_versions_match(copy, rows)
    assert (
        store.sql("SELECT edges FROM versions").fetchall()
        == copy.sql("SELECT edges FROM versions").fetchall()
    )
