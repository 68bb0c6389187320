"""Whatever fails, the store is at a whole commit, and the retry gives what an unbroken run gives."""

import errno
import os
import shutil
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from unittest.mock import patch

import pytest

import leidendb
from leidendb.store import disk
from leidendb.store.layout import CATALOG, LOCK
from tests.operations.support import contents, leftovers, on_disk_calls
from tests.streams import add, clique, day, history, random_rows, table

ROWS = sorted(random_rows(3, count=200, days=6), key=lambda row: row[0])
NODE = next(row[1] for row in ROWS[150:] if row[1])
CHANGES = {
    "ingest": lambda store: store.ingest(
        table([*clique(day(8), "abc"), add(day(8), "a", "")]), skip_bad_rows=True
    ),
    "replay": lambda store: store.ingest(table(clique(day(4), ["a", "b", "1"]))),
    "compaction": lambda store: store.compact(grace="0s"),
    "retraction": lambda store: store.retract(source_id=2),
    "replacement": lambda store: store.ingest(table(ROWS[125:]), on_overlap="replace"),
    "forgetting": lambda store: store.forget(NODE, rows=True),
    "timeline": lambda store: store.add_timeline("weekly", step="1w", window="1w"),
}
# The others take the same steps, and more of them.
EACH_CHANGE = pytest.mark.parametrize(
    "name",
    [
        name if name in ("ingest", "compaction") else pytest.param(name, marks=pytest.mark.slow)
        for name in CHANGES
    ],
)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    store = leidendb.create(tmp_path_factory.mktemp("original") / "store", window="3d")
    store.ingest(table(ROWS[:120]))
    store.ingest(table(ROWS[120:]))
    return store.path


def copy_of(original, path):
    return leidendb.open(shutil.copytree(original, path), wait=0)


@contextmanager
def failing_call(failing):
    """That call fails as on a full disk: a write leaves half a file, and a rename does nothing."""
    rename = disk.rename

    def fail(number, name, path):
        if number == failing:
            if name not in ("sync", "rename"):
                os.truncate(path, path.stat().st_size // 2)
            raise OSError(errno.ENOSPC, "No space left on device")

    with (
        patch.object(disk, "rename", lambda *paths: len(calls) + 1 == failing or rename(*paths)),
        on_disk_calls(fail) as calls,
    ):
        yield calls


@pytest.mark.slow
@EACH_CHANGE
def test_a_failure_at_every_write_sync_and_rename(original, tmp_path, name):
    change, unbroken = CHANGES[name], copy_of(original, tmp_path / "unbroken")
    with failing_call(None) as calls:
        change(unbroken)
    assert {"write_parquet", "copy", "sync", "rename"} <= {call for call, _ in calls}
    store = copy_of(original, tmp_path / "store")
    before = contents(store.path)
    for failing in range(1, [call for call, _ in calls].index("rename") + 3):
        assert contents(store.path) == before
        with failing_call(failing), pytest.raises(leidendb.StoreError, match="No space left"):
            change(store)
    # The last call syncs the folder, when the new catalog is already in place.
    assert history(store) == history(unbroken) and leftovers(store.path) == []
    change(store)
    assert store.status().commit_id == unbroken.status().commit_id
    assert store.check().faults == []


@pytest.mark.slow
def test_a_warm_writer_does_not_run_ahead_of_a_failed_commit(original, tmp_path):
    store, unbroken = copy_of(original, tmp_path / "store"), copy_of(original, tmp_path / "unbroken")
    for one in (store, unbroken):
        one.advance(day(7))
    with failing_call(4), pytest.raises(leidendb.StoreError):
        store.ingest(table(clique(day(8), "123xyz")))
    for one in (store, unbroken):
        one.ingest(table(clique(day(10), "abc")))
    assert history(store) == history(unbroken)


@pytest.mark.slow
def test_a_failure_at_every_call_of_creation(tmp_path):
    with failing_call(None) as calls:
        leidendb.create(tmp_path / "unbroken")
    for failing in range(1, len(calls) + 1):
        path = tmp_path / str(failing)
        with failing_call(failing), pytest.raises(leidendb.StoreError, match="No space left"):
            leidendb.create(path, window="3d")
        assert leidendb.create(path, window="3d").ingest(table(ROWS[:3])).commit_id == 1
        assert leftovers(path) == []


def test_all_that_a_commit_names_is_synced_before_it_and_the_commit_after(original, tmp_path):
    store = copy_of(original, tmp_path / "store")
    before = set(store.path.glob("*/*"))
    with failing_call(None) as calls:
        CHANGES["ingest"](store)
    new = set(store.path.glob("*/*")) - before
    (draft,) = [path for name, path in calls if name == "copy"]
    assert calls[-3:] == [("sync", draft), ("rename", store.path / CATALOG), ("sync", store.path)]
    assert new and {("sync", path) for file in new for path in (file, file.parent)} <= set(calls[:-3])


def with_growing_room(disk, attempt, stride=1):
    """Yields after each attempt that fails on a really full disk, and gives the next one more room."""
    ballast = disk / "ballast"
    with suppress(OSError), ballast.open("wb", buffering=0) as file:
        while file.write(bytes(1 << 16)):
            pass
    for pages in count(1, stride):
        try:
            attempt()
        except leidendb.StoreError as error:
            assert "No space left" in str(error)
            yield
            os.truncate(ballast, ballast.stat().st_size - pages * 4096)
        else:
            ballast.unlink()
            assert pages > 5
            return


@pytest.mark.slow
@EACH_CHANGE
def test_a_really_full_disk(original, tmp_path, small_disk, name):
    store, unbroken = copy_of(original, small_disk / "store"), copy_of(original, tmp_path / "unbroken")
    before = contents(store.path)
    for _ in with_growing_room(small_disk, lambda: CHANGES[name](store)):
        assert contents(store.path) == before
    CHANGES[name](unbroken)
    assert history(store) == history(unbroken) and store.check(samples=2).faults == []


@pytest.mark.slow
def test_replacing_an_id_on_a_really_full_disk(original, small_disk):
    store = copy_of(original, small_disk / "store")
    before, events = contents(store.path), store.sql("FROM events").fetchall()
    for _ in with_growing_room(small_disk, lambda: store.forget(NODE), stride=4):
        assert contents(store.path) == before
    assert not store.sql("FROM node_history(?)", [NODE]).fetchall() and store.check(samples=2).faults == []
    assert store.sql("FROM events").fetchall() == events


@pytest.mark.slow
def test_recovery_on_a_really_full_disk(original, tmp_path, small_disk):
    damaged = shutil.copytree(original, tmp_path / "damaged", ignore=shutil.ignore_patterns(CATALOG))
    before, path = contents(damaged), small_disk / "store"
    for _ in with_growing_room(small_disk, lambda: leidendb.recover(damaged, path), stride=4):
        assert not (path / CATALOG).exists() or leidendb.open(path).status().commit_id == 0
    assert contents(damaged) == before and history(leidendb.open(path)) == history(leidendb.open(original))


@pytest.mark.slow
def test_creation_on_a_really_full_disk(small_disk):
    path = small_disk / "store"
    for _ in with_growing_room(small_disk, lambda: leidendb.create(path)):
        assert [entry.name for entry in path.iterdir()] == [LOCK]
    assert leidendb.open(path).ingest(table(ROWS[:3])).commit_id == 1


def test_duckdb_failing_to_write_the_catalog_is_noticed(original, tmp_path):
    resource = pytest.importorskip("resource", reason="there are no limits on the size of a file here")
    store, limits = copy_of(original, tmp_path / "store"), resource.getrlimit(resource.RLIMIT_FSIZE)
    before = contents(store.path)

    def limit_after_the_data(_, name, path):
        if path.name.startswith("journal") and name == "write_parquet":
            resource.setrlimit(resource.RLIMIT_FSIZE, (16_384, limits[1]))

    with on_disk_calls(limit_after_the_data), pytest.raises(leidendb.StoreError, match="File too large"):
        try:
            CHANGES["ingest"](store)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(store.path) == before


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="the soak forks its writers")
def test_real_kills_and_readers_in_other_processes(python, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    process = python("-m", "benchmarks.soak", "--kills", 5, "--commits", 20)
    printed, errors = process.communicate()
    assert process.returncode == 0, errors
    assert "Kills" in printed and "Reads" in printed
