import shutil
import subprocess

import duckdb
import pytest

import leidendb
from leidendb.kernels import disk_cache
from leidendb.store.layout import CATALOG
from tests.commands import run
from tests.operations.support import contents
from tests.streams import clique, day, history, table


@pytest.fixture
def original(store):
    for number, nodes in enumerate(["abc", "xyz"]):
        store.ingest(table(clique(day(number), nodes)))
    return store


@pytest.mark.slow
def test_a_copy_neither_reads_nor_deletes_the_files_of_the_original(original, tmp_path):
    before, expected = contents(original.path), history(original)
    copy = leidendb.open(shutil.copytree(original.path, tmp_path / "copy"))
    copy.compact(grace="0s")
    assert contents(original.path) == before
    shutil.rmtree(original.path)
    assert history(copy) == expected


def test_a_moved_store_serves_a_plain_client_once_it_was_opened(original, tmp_path):
    moved = original.path.rename(tmp_path / "moved")
    run("status", moved)
    with duckdb.connect(str(moved / CATALOG), read_only=True) as database:
        assert database.sql("SELECT count(node) FROM current_membership").fetchall() == [(6,)]


@pytest.mark.slow
def test_a_store_on_a_read_only_file_system_opens(original, small_disk):
    expected, path = history(original), shutil.move(original.path, small_disk / "store")
    subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    store = leidendb.open(path)
    assert history(store) == expected and store.check().faults == store.status().problems == []
    with pytest.raises(leidendb.StoreError, match="Read-only file system"):
        store.advance(day(9))


@pytest.mark.slow
def test_a_backup_that_takes_the_catalog_first_is_whole_while_commits_go_on(original, tmp_path):
    expected, backup = history(original), tmp_path / "backup"
    backup.mkdir()
    shutil.copy(original.path / CATALOG, backup)
    original.ingest(table(clique(day(0), "late")))
    original.compact()
    shutil.copytree(original.path / "data", backup / "data")
    restored = leidendb.open(backup)
    assert history(restored) == expected and restored.check().faults == []
    restored.ingest(table(clique(day(0), "late")))
    assert history(restored) == history(original)


def test_a_new_store_is_the_same_with_and_without_a_cached_catalog(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_cache, "_cache_folders", lambda _: [tmp_path / "cache"])
    schemas = []
    for name, window in (("first-of-all", "2d"), ("second", "5d")):
        store = leidendb.create(tmp_path / name, window=window)
        assert (store.settings.window, len(list((tmp_path / "cache").iterdir()))) == (window, 1)
        with duckdb.connect(store.path / CATALOG, read_only=True) as database:
            views = database.sql("SELECT sql FROM duckdb_views() WHERE NOT internal ORDER BY view_name")
            schemas.append([text.replace(str(store.path), "") for (text,) in views.fetchall()])
        monkeypatch.setattr(
            "leidendb.store.views.make_current", lambda *_, **__: pytest.fail("it was made again")
        )
    assert schemas[0] == schemas[1]
    assert b"first-of-all" not in (tmp_path / "second" / CATALOG).read_bytes()
