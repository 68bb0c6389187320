"""Compiled kernels are reused, but never stale, and a cache that cannot be used is no error."""

import sys
import tempfile
from importlib import import_module

import numba
import pytest

import leidendb.kernels
from leidendb.kernels import compiling, kernel_cache, machine_code, runtime
from leidendb.kernels.compiling import compiler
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
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(runtime, "_loader_failed", False)
    monkeypatch.setenv("LEIDENDB_KERNELS", "loader")
    yield folder
    for name in ("cached_caller", "cached_callee"):
        sys.modules.pop(name, None)


def run_afresh():
    """As a new process would: the kernel's result, and whether it came from the cache."""
    runtime._loader_failed = False
    kernel_cache._source_digest.cache_clear()
    kernel_cache._read_source.cache_clear()
    scale = import_module("cached_caller").scale
    compiled = []
    with on_compilation(lambda: compiled.append(1)):
        result = scale(10)
    del sys.modules["cached_caller"], sys.modules["cached_callee"]
    return result, not compiled


@pytest.mark.slow
@pytest.mark.parametrize(("choice", "files"), [("loader", "*.kernel"), ("numba", "*.nbc")])
def test_editing_a_callee_in_another_file_recompiles(source, monkeypatch, caplog, choice, files):
    monkeypatch.setenv("LEIDENDB_KERNELS", choice)
    assert [run_afresh(), run_afresh()] == [(20, False), (20, True)]
    (source / "cached_callee.py").write_text(CALLEE.format(3))
    assert [run_afresh(), run_afresh()] == [(30, False), (30, True)]
    assert len(list(source.rglob(files))) == 1
    assert not caplog.messages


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


def test_numba_does_without_a_cache_that_it_cannot_read(source, monkeypatch):
    monkeypatch.setenv("LEIDENDB_KERNELS", "numba")
    run_afresh()
    [path] = source.rglob("*.nbc")
    path.write_bytes(path.read_bytes()[:-100])
    assert run_afresh() == (20, False)


def forget_module(patch, package, name):
    patch.delattr(package, name)
    patch.delitem(sys.modules, f"{package.__name__}.{name}")


def without_a_part_of_numba(patch):
    forget_module(patch, compiling, "compiler")
    patch.setitem(sys.modules, "leidendb.kernels.compiling.spans", None)


def without_a_part_of_llvmlite(patch):
    forget_module(patch, leidendb.kernels, "machine_code")
    patch.delattr(machine_code.llvm, "ObjectFileRef")


def on_another_platform(patch):
    forget_module(patch, leidendb.kernels, "machine_code")
    patch.setattr(sys, "platform", "plan9")


FAULTS = {
    "import": without_a_part_of_numba,
    "llvmlite": without_a_part_of_llvmlite,
    "platform": on_another_platform,
    "compile": lambda patch: patch.setattr(compiler, "entry_point", None),
    "symbol": lambda patch: patch.setattr(compiler, "_outside_symbols", lambda _: ["no_such_symbol"]),
    "load": lambda patch: patch.setattr(
        machine_code.llvm.ExecutionEngine, "get_function_address", lambda *_: 0
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_plain_numba_takes_over_from_a_loader_that_fails(source, monkeypatch, caplog, fault):
    monkeypatch.delenv("LEIDENDB_KERNELS")
    FAULTS[fault](monkeypatch)
    scale = import_module("cached_caller").scale
    assert [scale(10), scale(0.25), scale(10)] == [20, 0.5, 20]
    [warning] = caplog.messages
    assert "LEIDENDB_KERNELS=numba" in warning
    assert len(list(source.rglob("*.nbc"))) == 2


def test_the_loader_can_be_insisted_on(source, monkeypatch):
    FAULTS["symbol"](monkeypatch)
    with pytest.raises(ImportError, match="no_such_symbol"):
        run_afresh()


def test_a_fault_of_the_kernel_is_not_laid_to_the_loader(source, monkeypatch, caplog):
    monkeypatch.delenv("LEIDENDB_KERNELS")
    (source / "cached_callee.py").write_text(CALLEE.format("None"))
    with pytest.raises(numba.TypingError):
        run_afresh()
    assert runtime.uses_loader()
    assert not caplog.messages
