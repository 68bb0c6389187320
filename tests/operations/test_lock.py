import logging
import os
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

import leidendb
from leidendb.store.transaction import discard_if_empty
from leidendb.store.transaction.lock import writer_lock
from tests.commands import run
from tests.operations.support import leftovers, pairs_in
from tests.streams import add, day, table

HALF_A_COMMIT = """
import sys, pathlib
from leidendb.store.transaction import Resources, transaction
with transaction(pathlib.Path(sys.argv[1]), Resources()) as current:
    current.add_file("log", 0, 0, lambda path: path.write_bytes(b"half"))
    print("writing", flush=True)
    sys.stdin.read()
"""
ROW = table([add(day(0), "a", "b")])


@pytest.mark.slow
def test_a_second_writer_names_the_first_and_a_dead_one_leaves_no_lock(store, python):
    first = python("-c", HALF_A_COMMIT, store.path)
    assert first.stdout.readline() == "writing\n"
    for wait in (0, 0.05):
        with pytest.raises(leidendb.StoreLockedError, match=f"process {first.pid} on "):
            leidendb.open(store.path, wait=wait).ingest(ROW)
    assert f"process {first.pid}" in run("compact", store.path, "--wait", 0, exit_code=1).stderr
    assert store.status().commit_id == 0

    first.kill()
    first.wait()
    assert any(name.startswith("data/log") for name in leftovers(store.path))
    (store.path / "data" / "notes.txt").write_text("not the store's to delete")
    assert leidendb.open(store.path, wait=0).ingest(ROW).commit_id == 1
    assert leftovers(store.path) == ["data/notes.txt"]


def test_a_second_writer_waits_by_default(store, caplog):
    caplog.set_level(logging.INFO, "leidendb")
    waiting = Event()
    caplog.handler.addFilter(notice := lambda _: waiting.set() or True)
    with ThreadPoolExecutor() as pool, writer_lock(store.path, 0):
        second = pool.submit(store.ingest, ROW)
        assert waiting.wait(60) and not second.done()
    caplog.handler.removeFilter(notice)
    assert f"Waiting for process {os.getpid()}" in caplog.text and second.result().commit_id == 1


@pytest.mark.slow
@pytest.mark.parametrize("stores", [1, 4])
def test_writers_that_start_together_lose_nothing(tmp_path, stores):
    def write(number):
        leidendb.create(tmp_path / str(number % stores)).ingest(table([add(day(0), "a", number)]))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, range(4)))
    found = [pair for path in tmp_path.iterdir() for pair in pairs_in(leidendb.open(path))]
    assert sorted(found) == ["a0", "a1", "a2", "a3"]


def test_a_store_whose_discarding_was_cut_short_can_be_made_again(store, monkeypatch):
    def failing(*_):
        raise OSError("the machine stopped here")

    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.rmdir", failing)
        discard_if_empty(store.path, keep_folder=False)
    assert leidendb.create(store.path).ingest(ROW).commit_id == 1
