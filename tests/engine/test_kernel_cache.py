"""Compiled kernels are reused, but never stale, and a cache that cannot be used is no error."""

import importlib
import sys
import tempfile

import pytest

from leidendb.kernels import jit, kernel_cache
from leidendb.kernels.compiling import compiler, entry_point
from leidendb.progress import on_compilation

CALLEE = "from leidendb.kernels.jit import inlined\n@inlined\ndef factor(): return {}\n"
CALLER = """
from cached_callee import factor
from leidendb.kernels.jit import kernel
@kernel
def scale(x): return x * factor()
"""


@pytest.fixture
def source(tmp_path, monkeypatch):
    folder = tmp_path / "source"
    folder.mkdir()
    (folder / "cached_callee.py").write_text(CALLEE.format(2))
    (folder / "cached_caller.py").write_text(CALLER)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(kernel_cache, "_kernel_sources", {})
    return folder


def run_afresh():
    """As a new process would: the kernel's result, and whether it came from the cache."""
    kernel_cache._source_digest.cache_clear()
    kernel_cache._read_source.cache_clear()
    scale = importlib.import_module("cached_caller").scale
    compiled = []
    with on_compilation(lambda: compiled.append(1)):
        result = scale(10)
    del sys.modules["cached_caller"], sys.modules["cached_callee"]
    return result, not compiled


def test_editing_a_callee_in_another_file_recompiles(source):
    assert [run_afresh(), run_afresh()] == [(20, False), (20, True)]
    (source / "cached_callee.py").write_text(CALLEE.format(3))
    assert [run_afresh(), run_afresh()] == [(30, False), (30, True)]
    assert len(list(source.rglob("*.kernel"))) == 1


def test_a_damaged_file_is_replaced(source):
    run_afresh()
    [path] = source.rglob("*.kernel")
    path.write_bytes(path.read_bytes()[:-100])
    assert [run_afresh(), run_afresh()] == [(20, False), (20, True)]


def test_folders_that_cannot_be_written_are_passed_over(source, tmp_path):
    """A file in a folder's place refuses writes even to the superuser."""
    (source / "__pycache__").touch()
    (tmp_path / "home").touch()
    assert [run_afresh(), run_afresh()] == [(20, False), (20, True)]
    [private] = tmp_path.glob("leidendb-kernels-*")
    private.chmod(0o777)
    assert [run_afresh(), run_afresh()] == [(20, False), (20, False)]


def test_kernels_compile_if_the_private_parts_of_numba_change(source, monkeypatch, caplog):
    jit._warn_once.cache_clear()
    monkeypatch.setattr(compiler, "IS_TRIED", False)
    monkeypatch.setattr(entry_point, "entry_point", None)
    assert [run_afresh(), run_afresh()] == [(20, False), (20, False)]
    [warning] = caplog.messages
    assert "each run compiles again" in warning


def test_an_untried_numba_compiles_in_its_own_way(source, monkeypatch):
    monkeypatch.setattr(compiler, "IS_TRIED", False)
    assert [run_afresh(), run_afresh()] == [(20, False), (20, True)]
