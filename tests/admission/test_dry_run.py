"""A dry run is the ingest, unpublished; and both warn of settings that do not suit the rows."""

import random
import statistics
import tempfile
from collections import Counter
from datetime import timedelta

import pytest

from leidendb.store.transaction.lock import writer_lock
from tests.admission.support import lines
from tests.commands import run
from tests.streams import add, clique, day, graph_of, random_rows, table


def test_a_dry_run_needs_no_lock_and_leaves_nothing(make, write, tmp_path, monkeypatch):
    store = make(max_lateness="3d")
    store.ingest(write("1.csv", *lines(20, 30)))
    path = write("2.csv", *lines(0, 2), "a,b,never", *lines(25, 40))
    options = {"skip_bad_rows": True, "on_overlap": "replace"}
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    with writer_lock(store.path, 0):
        before = {file: file.stat().st_mtime_ns for file in [store.path, *store.path.rglob("*")]}
        preview = store.ingest(path, dry_run=True, **options)
        assert {file: file.stat().st_mtime_ns for file in [store.path, *store.path.rglob("*")]} == before
    assert not any(temporary.iterdir())
    commit = store.ingest(path, **options)
    for name in ("rows", "rejected_rows", "repeated_rows", "retracted_rows", "versions"):
        assert getattr(preview, name) == getattr(commit, name)


@pytest.mark.parametrize("seed", range(3))
def test_the_typical_degree_is_that_of_the_graph(make, seed):
    rows = random_rows(seed, days=5)
    last = max(row[0] for row in rows).replace(hour=0)
    degrees = Counter(node for pair in graph_of(rows, None, last + timedelta(days=1)) for node in set(pair))
    preview = make(window="10d").ingest(table(rows), dry_run=True)
    assert preview.typical_degree == statistics.median(degrees.values())


def contacts():
    rng = random.Random(0)
    pairs = (rng.sample(range(group, group + 12), 2) for group in rng.choices(range(0, 120, 12), k=8_640))
    return table([add(day(0) + timedelta(seconds=20 * tick), *pair) for tick, pair in enumerate(pairs)])


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({}, "only 2 versions of them, too few to show change. Unless many more rows follow, try --step 10m"),
        ({"step": "1m", "window": "2m"}, "Try a longer window"),
        ({"step": "10m", "window": "30d"}, "no edge will ever leave it"),
        ({"step": "10m", "window": "2h"}, None),
    ],
)
def test_a_step_or_window_that_is_plainly_wrong(make, settings, advice):
    said = make(**settings).ingest(contacts(), dry_run=True).warnings
    assert [advice in one for one in said] == [True] * bool(advice)


def test_the_command_shows_the_degree_and_the_ends(write, tmp_path):
    path = write(
        "1.csv", "a,b,2024-01-01,", "a,c,2024-01-01,2024-02-02", "b,c,2024-01-01,", header="src,dst,time,end"
    )
    printed = run("ingest", tmp_path / "new", path, "--dry-run", "--until", "end").stdout
    assert "would have 2 edges in a window" in printed and "2024-02-02" in printed


@pytest.mark.parametrize(("step", "warned"), [("1d", True), ("1y", False)])
def test_daily_steps_for_years(make, write, warnings, step, warned):
    make(step=step).ingest(write("1.csv", "a,b,2001", "b,c,2002", "a,c,2003"))
    assert ("Use --step 1y" in warnings()) == warned


@pytest.mark.parametrize(("resolution", "copies", "warned"), [(1, 1, True), (0.05, 1, False), (1, 3, False)])
def test_cpm_on_unit_weights(make, warnings, resolution, copies, warned):
    store = make(objective="cpm", resolution=resolution)
    store.ingest(table(clique(day(0), "abcde") * copies))
    assert ("Use a --resolution" in warnings()) == warned == (store.status().communities == 5)


def test_the_first_rows_are_shown_in_the_zone_of_the_store(write, tmp_path):
    path = write("1.csv", "a,b,2024-03-02T04:00Z", "b,c,2024-03-02T05:00Z")
    shown = run("ingest", tmp_path / "new", path, "--timezone", "America/Los_Angeles", "--dry-run").stdout
    assert "2024-03-01 20:00:00-08:00  a" in shown
