"""An elastic window stretches by a plain rule, whatever way the rows arrive."""

import random
from itertools import pairwise
from statistics import median_low

import numpy as np
import pytest

import leidendb
from leidendb.timeline.loader.window import stretches
from tests.commands import run
from tests.streams import day, feed, graph_of, history, random_rows, table, with_spells
from tests.windows.support import confirmed, contacts


def plain_stretches(volumes, length):
    """The manual's rule, one version at a time."""
    oldest, found = 1 - length, []
    for version in range(1, len(volumes) + 1):
        whole = [sum(volumes[at : at + length]) for at in range(0, version - length, length)]
        recent = [volume for volume in whole if volume][-8:]
        usual = median_low(recent) if recent else 0
        while oldest <= version - length and 10 * sum(volumes[max(oldest, 0) : version]) >= 7 * usual:
            oldest += 1
        found.append(version - length + 1 - oldest)
    return found


@pytest.mark.parametrize("length", [1, 2, 5])
def test_the_rule_is_the_plain_one_from_wherever_it_goes_on(length):
    rng = np.random.default_rng(length)
    volumes = rng.poisson(rng.choice([0, 0, 1, 10, 40], 30).repeat(rng.integers(1, 9, 30)))
    expected, total = plain_stretches(volumes.tolist(), length), np.r_[0, volumes.cumsum()]
    assert max(expected) > length
    for first, before in enumerate([0, *expected[:-1]], 1):
        assert stretches(total, length, first, before).tolist() == expected[first - 1 :]


def uneven_rows(seed):
    """With removes, clears and ends, a pause, and a time when few rows come."""
    rng = random.Random(seed)
    rows = [
        row
        for row in random_rows(seed, count=700, days=24)
        if not day(7) <= row[0] < day(12) and not (day(15) <= row[0] < day(20) and rng.random() < 0.8)
    ]
    return with_spells(rows, seed) if seed % 2 else rows


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_any_arrival_gives_one_history_with_the_graphs_of_its_window_starts(tmp_path, seed):
    rng, rows, settings = random.Random(seed), uneven_rows(seed), {"window": "3d", "elastic": True}
    whole = feed(leidendb.create(tmp_path / "whole", **settings), rows)
    whole.advance(day(30))

    disorder = [1, 3, 100][seed % 3] * 86_400
    arriving = sorted(rows, key=lambda row: row[0].timestamp() + rng.random() * disorder)
    store = leidendb.create(tmp_path / "pieces", **settings)
    mistake = table([(day(9), "x", f"y{node}", 1.0, "add") for node in range(200)])
    for place, (start, end) in enumerate(pairwise([0, *sorted(rng.sample(range(1, len(rows)), 4)), None])):
        store = leidendb.open(store.path) if rng.random() < 0.5 else store
        feed(store, arriving[start:end])
        if place == 2:
            store.ingest(mistake)
    store.advance(day(30))
    leidendb.open(store.path).retract(mistake)
    assert history(store) == history(whole)

    versions = store.sql("SELECT window_start, as_of, edges FROM versions ORDER BY version").fetchall()
    assert max((end - start).days for start, end, _ in versions) > 6
    assert [edges for *_, edges in versions] == [
        len(graph_of(rows, start, end)) for start, end, _ in versions
    ]
    assert store.check(samples=4).faults == []


def test_a_pause_ends_nothing_and_status_tells_of_the_stretch(tmp_path):
    store = leidendb.create(tmp_path / "store", window="4d", elastic=True)
    store.ingest(contacts(range(16)))
    assert store.status().window_stretch == 0
    assert store.sql("SELECT DISTINCT (as_of - window_start)::VARCHAR FROM versions").fetchall() == [
        ("4 days",)
    ]
    store.advance("2024-02-01")
    assert store.status().window_stretch == 15
    assert "stretched from 4d to 19d" in run("status", store.path).stdout
    store.ingest(contacts(range(32, 40)))
    assert confirmed(store, "death") == [] and store.status().window_stretch == 0
    assert len(confirmed(store.rebuild(tmp_path / "rigid", elastic=False), "death")) == 6


def test_a_true_collapse_shows_within_three_windows(tmp_path):
    store = leidendb.create(tmp_path / "store", window="4d", elastic=True)
    store.ingest(contacts(range(40), groups=lambda day: 9 if day < 20 else 3))
    deaths = confirmed(store, "death")
    assert len(deaths) == 6 and 20 < min(deaths) <= max(deaths) <= 20 + 3 * 4


def test_repeated_rows_do_not_count_twice(tmp_path):
    """So a log that Spark has summed has the same windows."""
    rows = [row for row in uneven_rows(0) if row[4] == "add"]
    bursts = [row for row in rows if day(15) <= row[0] < day(20)] * 9
    starts = [
        feed(leidendb.create(tmp_path / name, window="3d", elastic=True), given)
        .sql("SELECT window_start FROM versions ORDER BY version")
        .fetchall()
        for name, given in (("once", rows), ("often", rows + bursts))
    ]
    assert starts[0] == starts[1]
