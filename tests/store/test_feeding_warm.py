"""A writer that stays open answers from memory, and changes its catalog in the background. Neither may show."""

import errno
import threading
from concurrent.futures import CancelledError

import duckdb
import pytest

import leidendb
from leidendb.store import catalog, disk
from leidendb.store.transaction import Resources, transaction
from tests.streams import clique, day, table


def test_an_open_writer_knows_each_source_whoever_stored_it(tmp_path):
    store, frames = leidendb.create(tmp_path / "store"), [table(clique(day(at), "abc")) for at in range(6)]
    (file := tmp_path / "calls.csv").write_text("src,dst,time\nx,y,2024-01-09\n")
    for writer, sources in (
        (store, frames[:3]),
        (leidendb.open(store.path), frames[3:4]),
        (store, [*frames[4:], file]),
    ):
        for source in sources:
            assert writer.ingest(source).commit_id
    assert [store.ingest(source).commit_id for source in (*frames, file)] == [None] * 7


@pytest.mark.slow
def test_a_failed_change_of_the_catalog_fails_the_commit(tmp_path, monkeypatch):
    store = leidendb.create(tmp_path / "store")
    store.ingest(table(clique(day(0), "abc")))
    with monkeypatch.context() as patch, pytest.raises(duckdb.Error, match="no room"):
        insertion = catalog.short_insertion
        patch.setattr(
            catalog,
            "short_insertion",
            lambda name, rows: "SELECT error('no room')" if name == "sources" else insertion(name, rows),
        )
        store.ingest(table(clique(day(1), "abc")))
    assert store.status().commit_id == 1
    assert store.ingest(table(clique(day(1), "abc"))).rows == 3
    assert store.check().faults == []


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["log", "membership", "state"])
def test_a_file_that_fails_in_the_background_fails_the_commit(tmp_path, monkeypatch, kind):
    monkeypatch.setattr("leidendb.store.log.FILE_ROWS", 20)
    monkeypatch.setattr("leidendb.timeline.history_writer.SEGMENT_ROWS", 20)
    rows = table([row for at in range(40) for row in clique(day(at), [f"{at}{name}" for name in "abcd"])])
    store, checksum, caller = (
        leidendb.create(tmp_path / "store", threads=2),
        disk.checksum,
        threading.get_ident(),
    )

    def failing(path):
        if path.name.startswith(f"{kind}-") and threading.get_ident() != caller:
            raise OSError(errno.ENOSPC, "No space left on device")
        return checksum(path)

    with monkeypatch.context() as patch, pytest.raises(leidendb.StoreError, match="No space left"):
        patch.setattr(disk, "checksum", failing)
        store.ingest(rows)
    assert list(store.path.glob("*/*")) == []
    store.ingest(rows)
    alone = leidendb.create(tmp_path / "alone", threads=1)
    alone.ingest(rows)
    query = "FROM membership ORDER BY ALL"
    assert store.sql(query).fetchall() == alone.sql(query).fetchall() != []


def test_work_that_outlives_its_transaction_begins_no_file(tmp_path):
    store = leidendb.create(tmp_path / "store")
    with pytest.raises(KeyboardInterrupt), transaction(store.path, Resources()) as current:
        raise KeyboardInterrupt
    with pytest.raises(CancelledError):
        current.add_file("log", 0, 0, lambda path: path.write_text("rows"))
    assert list(store.path.glob("*/*")) == []
