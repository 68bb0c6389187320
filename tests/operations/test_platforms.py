"""Notebooks are tried for real. Of Windows and macOS, only the calls that they need are checked."""

import errno
import os
import stat
import sys
from pathlib import Path

import pytest

import leidendb
from leidendb.store import disk
from leidendb.store.layout import CATALOG
from tests.operations.support import on_disk_calls
from tests.streams import clique, day, table

CELL = """
import leidendb, pyarrow as pa
store = leidendb.create({path!r})
store.ingest(pa.table({{"src": ["a"], "dst": ["b"], "time": ["2024-01-01"]}}))
print(len(leidendb.open({path!r}).sql("FROM membership")), len(leidendb.connect({path!r}).sql("FROM edges")))
"""


@pytest.mark.slow
@pytest.mark.parametrize("widgets", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_jupyter_kernel_with_and_without_ipywidgets(tmp_path, widgets):
    manager = pytest.importorskip("jupyter_client.manager")
    pytest.importorskip("ipywidgets" if widgets else "ipykernel")
    kernel, client = manager.start_new_kernel(kernel_name="python3", cwd=Path(__file__).parents[2])
    first = "import ipywidgets" if widgets else "import sys; sys.modules['ipywidgets'] = None"
    printed = []
    try:
        reply = client.execute_interactive(
            first + CELL.format(path=str(tmp_path / "store")),
            output_hook=lambda message: printed.append(message["content"]),
            timeout=600,
        )
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok", reply["content"]
    assert "".join(one["text"] for one in printed if one.get("name") == "stdout") == "2 1\n"


@pytest.mark.slow
@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="open files are listed in /proc")
def test_the_writer_has_neither_catalog_open_when_it_renames_one_over_the_other(store, monkeypatch):
    rename, held = disk.rename, []

    def watched(*paths):
        held.append({path.resolve() for path in Path("/proc/self/fd").iterdir()} & {*paths})
        rename(*paths)

    monkeypatch.setattr(disk, "rename", watched)
    store.ingest(table(clique(day(0), "abc")))
    store.sql("FROM edges").fetchall()
    store.forget("a")
    leidendb.open(store.path.rename(store.path.with_name("moved"))).compact()
    assert held == [set()] * 4


@pytest.mark.skipif(sys.platform == "win32", reason="there is no fcntl")
@pytest.mark.parametrize("refusal", [None, errno.ENOTSUP, errno.EIO])
def test_macos_is_asked_to_empty_the_drives_cache(store, monkeypatch, refusal):
    calls = []

    def full_sync(_, command):
        calls.append(command)
        if refusal:
            raise OSError(refusal, "refused")

    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(disk.fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(disk.fcntl, "fcntl", full_sync)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("fsync"))
    if refusal == errno.EIO:
        with pytest.raises(OSError, match="refused"):
            disk.sync(store.path / CATALOG)
    else:
        disk.sync(store.path / CATALOG)
    assert calls == [51, "fsync"][: 1 + (refusal == errno.ENOTSUP)]


def test_a_client_that_has_the_catalog_open_for_writing_is_not_overwritten(store, python):
    script = (
        "import duckdb, sys; held = duckdb.connect(sys.argv[1]); print('open', flush=True); sys.stdin.read()"
    )
    assert python("-c", script, store.path / CATALOG).stdout.readline() == "open\n"
    with (
        on_disk_calls(lambda *_: None) as calls,
        pytest.raises(leidendb.StoreError, match="open for writing"),
    ):
        store.ingest(table(clique(day(0), "abc")))
    assert calls == []


def test_a_store_can_be_written_where_a_folder_cannot_be_synced(tmp_path, monkeypatch):
    refused = [stat.S_ISDIR]

    def fsync(descriptor):
        if any(is_kind(os.fstat(descriptor).st_mode) for is_kind in refused):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(disk, "_flush", fsync)
    store = leidendb.create(tmp_path / "store")
    assert store.ingest(table(clique(day(0), "abc"))).rows == 3
    refused.append(stat.S_ISREG)
    with pytest.raises(leidendb.StoreError, match="cannot be written"):
        store.ingest(table(clique(day(1), "abc")))


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_without_locks_is_no_other_writer(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    store = leidendb.create(tmp_path / "store", wait=5)
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    with pytest.raises(leidendb.StoreError, match="cannot lock files"):
        store.ingest(table(clique(day(0), "abc")))
