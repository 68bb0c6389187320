"""A command imports only what it uses."""

import io
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import pytest

import leidendb
from leidendb.progress import progress
from tests.commands import run

INGEST_THEN_COMPUTE = """
import sys
from concurrent.futures import ThreadPoolExecutor
from leidendb.cli import main

main(standalone_mode=False)
assert not {"numba", "pandas", "pyarrow._compute", "pyarrow._parquet"} & sys.modules.keys()

import pyarrow, pyarrow.compute as pc
with ThreadPoolExecutor(4) as pool:
    assert list(pool.map(lambda end: pc.sum(list(range(end))).as_py(), range(1, 5))) == [0, 1, 3, 6]
assert pyarrow.compute.sum is pc.sum
"""


@pytest.mark.slow
def test_an_ingest_that_finds_nothing_new_imports_no_engine(tmp_path):
    (calls := tmp_path / "calls.csv").write_text("src,dst,time\na,b,2024-01-01\n")
    run("ingest", tmp_path / "store", calls)
    command = [sys.executable, "-c", INGEST_THEN_COMPUTE, "ingest", tmp_path / "store", calls]
    result = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "Nothing new" in result.stderr


@pytest.mark.slow
def test_compiled_kernels_run_without_numba(tmp_path):
    (calls := tmp_path / "calls.csv").write_text("src,dst,time\na,b,2024-01-01\n")
    leidendb.compile()
    script = "import sys; from leidendb.cli import main; main(standalone_mode=False); assert 'numba' not in sys.modules"
    command = [sys.executable, "-c", script, "ingest", tmp_path / "store", calls]
    subprocess.run(command, cwd=Path(__file__).parents[1], check=True)
    assert leidendb.open(tmp_path / "store").status().edges == 1


def test_importing_a_notebooks_kernel_puts_no_bar_in_a_log(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", ModuleType("ipykernel"))
    monkeypatch.setitem(sys.modules, "tqdm", None)  # so that a bar would fail
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())
    with progress("Reading", "rows") as count:
        count(1)
    assert log.getvalue() == ""
