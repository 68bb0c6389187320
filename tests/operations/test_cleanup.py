"""A file goes only when that is proved safe."""

import shutil
from datetime import timedelta

import pytest

import leidendb
from leidendb.store.layout import CATALOG, SCRATCH
from leidendb.store.transaction import cleanup
from tests.commands import run
from tests.operations.support import contents, leftovers, on_disk_calls
from tests.streams import clique, day, table


def data_files(store):
    return set(store.path.glob("data/*"))


@pytest.fixture
def old_catalog(store):
    """The catalog of the first of two commits."""
    store.ingest(table(clique(day(0), "abc")))
    saved = (store.path / CATALOG).read_bytes()
    store.ingest(table(clique(day(1), "xyz")))
    return saved


@pytest.mark.parametrize("crashed", [False, True])
def test_an_old_catalog_over_compacted_files_loses_nothing(store, old_catalog, crashed):
    store.compact(grace="0s")
    (store.path / CATALOG).write_bytes(old_catalog)
    before = contents(store.path)
    for change in (lambda: store.ingest(table(clique(day(2), "pqr"))), lambda: store.compact(grace="0s")):
        if crashed:
            (store.path / SCRATCH).mkdir()
        with pytest.raises(leidendb.StoreError, match=r"data/log-.*leidendb recover.*leidendb check"):
            change()
        assert contents(store.path) == before


def test_the_files_of_a_later_commit_outlive_new_commits_of_its_number(store, old_catalog):
    later = set(store.path.glob("data/*-000000002-*"))
    (store.path / CATALOG).write_bytes(old_catalog)
    for number in (2, 3):
        (store.path / SCRATCH).mkdir()
        store.ingest(table(clique(day(number), "pqr")))
        with pytest.raises(leidendb.InputError):
            store.ingest(table([(day(4), "a", "b", -1.0, "add")]))
        store.compact(grace="0s")
    assert later and later <= data_files(store)


def test_a_kill_just_after_a_commit_does_not_mark_its_files_as_unpublished(store, old_catalog, tmp_path):
    def snapshot(_, name, path):
        if name == "rename":
            shutil.copytree(store.path, tmp_path / "killed")

    with on_disk_calls(snapshot):
        store.ingest(table(clique(day(2), "pqr")))
    (tmp_path / "killed" / CATALOG).write_bytes(old_catalog)
    before = set(tmp_path.glob("killed/data/*"))
    leidendb.open(tmp_path / "killed").migrate()
    assert set(tmp_path.glob("killed/data/*")) >= before


def test_nothing_is_deleted_while_a_listed_file_is_missing(store, old_catalog, monkeypatch, tmp_path):
    monkeypatch.setattr(cleanup, "GRACE", timedelta())
    ((name,),) = store.sql("SELECT min(path) FROM _leidendb.files WHERE kind = 'flows'").fetchall()
    aside = (store.path / name).rename(tmp_path / "aside")
    before = set(store.path.glob("*/*"))
    store.ingest(table(clique(day(2), "pqr")))
    assert before <= set(store.path.glob("*/*"))
    aside.rename(store.path / name)
    store.ingest(table(clique(day(3), "pqr")))
    assert len(data_files(store)) == len(store.sql("FROM _leidendb.files WHERE path LIKE 'data/%'"))


@pytest.mark.slow
def test_many_retired_files_leave_the_catalog_and_are_still_deleted_in_time(store, monkeypatch):
    monkeypatch.setattr(cleanup, "LIST_ROWS", 8)
    made = set()
    for number in range(8):
        store.ingest(table(clique(day(0, number), ["a", "b", number])))
        made |= data_files(store)
    assert made == data_files(store) and leftovers(store.path) == []
    assert len(store.sql("FROM _leidendb.retired")) < 20 < len(made)
    monkeypatch.setattr(cleanup, "GRACE", timedelta(microseconds=1))
    store.advance(day(1))
    store.advance(day(2))
    assert not store.sql("FROM _leidendb.files WHERE kind = 'retired'").fetchall()
    assert len(made & data_files(store)) < 10 and leftovers(store.path) == []


def test_the_longest_grace_keeps_everything(store, old_catalog):
    before = data_files(store)
    for grace in ("5000y", "999999999y"):
        run("compact", store.path, "--grace", grace)
    assert before < data_files(store)
