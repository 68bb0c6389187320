"""Everything is compiled at once, ahead of its use, so that no later command waits for the compiler."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import leidendb
from leidendb.kernels import disk_cache
from leidendb.timeline import compilation
from tests.commands import run

# In a process of its own, as other tests have called kernels in this one.
REHEARSE_THEN_WORK = """
import sys
import numpy as np, pyarrow as pa
import leidendb
from leidendb.kernels.jit import Kernel
from leidendb.timeline.precompile_workload import PARTS, rehearse

def signatures():
    return {
        f"{value.__module__}.{value.__name__}": list(value.variants)
        for name, module in list(sys.modules.items()) if name.startswith("leidendb.")
        for value in vars(module).values() if isinstance(value, Kernel)
    }

rehearse(list(PARTS))
rehearsed = signatures()
assert len(rehearsed) > 40
assert all(rehearsed.values()), f"Never rehearsed: {[name for name in rehearsed if not rehearsed[name]]}"

rng = np.random.default_rng(0)
def table(rows, first, days):
    src = rng.integers(5_000, size=rows)
    time = np.datetime64("2024-01-01") + first + rng.integers(days, size=rows)
    dst, weight = src + rng.integers(20, size=rows), rng.random(rows) + 0.1
    return pa.table({"src": src, "dst": dst, "time": time, "weight": weight})

screening = {"method": "delta-screening", "objective": "cpm", "resolution": 0.1}
for number, settings in enumerate([{"max_size": 40}, {"steady": False}, screening]):
    path = f"{sys.argv[1]}/{number}"
    store = leidendb.create(path, window="2d", **settings)
    store.ingest(table(45_000, 0, 3))
    store.ingest(table(300, 2, 1))
    leidendb.open(path).ingest(table(50, 2, 2))
    leidendb.open(path).ingest(table(5, 1, 1))
    assert not store.check().faults
later = {name: found for name, found in signatures().items() if found != rehearsed.get(name)}
assert not later, f"Compiled later: {later}"
"""
PRINT_RESULTS = """
for number in range(3):
    for relation in ("membership", "communities", "events", "confirmed_events"):
        rows = leidendb.open(f"{sys.argv[1]}/{number}").sql(f"FROM {relation} ORDER BY ALL").fetchall()
        print(*rows, sep="\\n")

from leidendb.engine.core import METHODS
for method in METHODS:
    start, change = (table(rows, 0, 1).select(["src", "dst", "weight"]).columns for rows in (45_000, 500))
    engine = leidendb.engine.DynamicLeiden(leidendb.engine.Graph.from_edges(*start), method)
    print(engine.update(*change).moved.tolist(), engine.membership.tolist(), engine.modularity.hex())
"""


def rehearse_then_work(folder, choice, then=""):
    folder.mkdir(exist_ok=True)
    result = subprocess.run(
        [sys.executable, "-c", REHEARSE_THEN_WORK + then, folder],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"LEIDENDB_KERNELS": choice},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.slow
def test_the_rehearsal_reaches_every_kernel_with_the_types_of_real_work(tmp_path):
    rehearse_then_work(tmp_path, "loader")


@pytest.mark.slow
def test_plain_numba_gives_the_same_results_to_the_bit(tmp_path):
    ours, plain = (rehearse_then_work(tmp_path / one, one, PRINT_RESULTS) for one in ("loader", "numba"))
    assert ours.count("\n") > 10_000
    assert ours.splitlines() == plain.splitlines()


@pytest.fixture
def workers(tmp_path, monkeypatch):
    """An empty cache, and workers that each log their share and claim to compile two functions."""
    log = tmp_path / "shares"
    log.touch()
    script = f"import sys; print(sys.argv[1], file=open({str(log)!r}, 'a'), flush=True); print(); print()"
    monkeypatch.setattr(disk_cache, "_cache_folders", lambda _: [tmp_path / "cache"])
    monkeypatch.setattr(compilation, "_WORKER", script)
    monkeypatch.delenv("LEIDENDB_KERNELS", raising=False)
    monkeypatch.setattr(compilation, "_is_ready", False)
    monkeypatch.setattr(compilation.memory, "capacity", lambda: 8e9)
    return lambda: sorted(log.read_text().splitlines())


def test_the_command_shares_the_work_among_processes(workers):
    assert "Compiled 4 functions." in run("compile", "--threads", "2").output
    assert workers() == ["rest", "updates"]


@pytest.mark.parametrize(("threads", "memory"), [(1, 8e9), (2, 1e9)])
def test_one_core_or_little_memory_gets_one_worker(workers, monkeypatch, threads, memory):
    monkeypatch.setattr(compilation.memory, "capacity", lambda: memory)
    assert compilation.compile(threads) == 2
    assert workers() == ["updates rest"]


def test_only_the_first_process_compiles_ahead(workers, monkeypatch):
    for _ in range(2):
        monkeypatch.setattr(compilation, "_is_ready", False)
        with compilation.compiled_kernels(1):
            assert workers() == ["updates rest"]


def test_a_failed_worker_fails_the_command_but_not_an_ingest(workers, monkeypatch):
    monkeypatch.setattr(compilation, "_WORKER", "raise SystemExit('no compiler')")
    with pytest.raises(leidendb.LeidenDBError, match="no compiler"):
        compilation.compile(1)
    with compilation.compiled_kernels(1):
        assert compilation._is_ready


@pytest.mark.parametrize(
    ("choice", "tries"), [("auto", ["loader 0", "auto None"]), ("numba", ["numba None"])]
)
def test_plain_numba_compiles_ahead_with_its_own_optimiser(workers, monkeypatch, tmp_path, choice, tries):
    """These workers have a loader that fails."""
    script = f"""
import os
choice = os.environ["LEIDENDB_KERNELS"]
print(choice, os.environ.get("NUMBA_OPT"), file=open({str(tmp_path / "tries")!r}, "a"), flush=True)
assert choice != "loader"
"""
    monkeypatch.setattr(compilation, "_WORKER", script)
    monkeypatch.setenv("LEIDENDB_KERNELS", choice)
    compilation.compile(1)
    assert (tmp_path / "tries").read_text().splitlines() == tries


def test_an_unknown_runtime_is_refused(workers, monkeypatch, tmp_path):
    monkeypatch.setenv("LEIDENDB_KERNELS", "nmuba")
    (calls := tmp_path / "calls.csv").write_text("src,dst,time\na,b,2024-01-01\n")
    for command in (["compile"], ["ingest", tmp_path / "store", calls]):
        said = run(*command, exit_code=1).output
        assert "LEIDENDB_KERNELS is 'nmuba'" in said
        assert "auto, loader, numba" in said


def test_nothing_is_compiled_ahead_if_it_cannot_be_kept(workers, tmp_path):
    (tmp_path / "cache").touch()
    with pytest.raises(leidendb.LeidenDBError, match="NUMBA_CACHE_DIR"):
        compilation.compile()
    with compilation.compiled_kernels(None):
        assert workers() == []
