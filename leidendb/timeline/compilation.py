"""Compiles every kernel ahead of its use, in worker processes, so that no later command has to wait for one."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import leidendb.timeline.follower  # noqa: F401  # the note is about the kernels that are imported
from leidendb.errors import LeidenDBError
from leidendb.kernels import runtime
from leidendb.kernels.disk_cache import Entry
from leidendb.kernels.kernel_cache import note_about_kernels
from leidendb.kernels.processors import available_processors
from leidendb.progress import compilation_progress, logger
from leidendb.settings import whole_number
from leidendb.store import memory
from leidendb.timeline.precompile_workload import PARTS, rehearse

_BYTES_PER_WORKER = 600_000_000
_DONE = b"complete"
_WORKER = (
    "import sys; parts, sys.path[:] = sys.argv[1].split(), sys.argv[2:]; "
    "from leidendb.timeline.precompile_workload import work; work(parts)"
)
# The loader optimises each kernel as a whole, so Numba need not do so for each part. Plain Numba must not run this way.
_LOADER_ONLY = {runtime.VARIABLE: "loader", "NUMBA_OPT": "0"}

_is_ready = False


def compile(threads: int | None = None) -> int:
    """Compiles the engine for this machine, for every method and setting, as the first ingest otherwise would.

    Returns the number of functions that had to be compiled.
    """
    threads = None if threads is None else whole_number("threads", threads, 1)
    note = _completion_note()
    if not (note and _can_be_kept()):
        raise LeidenDBError(
            "Compiled code cannot be kept: leidendb's source files must be readable, and a cache folder writable. "
            "Set NUMBA_CACHE_DIR to such a folder."
        )
    with compilation_progress() as counter:
        if failure := _rehearse_all(threads, counter.add):
            raise LeidenDBError(f"The engine could not be compiled:\n{failure}")
    note.write(_DONE)
    return counter.total


@contextmanager
def compiled_kernels(threads: int | None) -> Iterator[None]:
    """For work that runs kernels. One that could not be compiled ahead is compiled when it is called."""
    global _is_ready
    with compilation_progress() as counter:
        note = None if _is_ready else _completion_note()
        if note and not note.read() and _can_be_kept():
            if failure := _rehearse_all(threads, counter.add):
                logger.debug("Compiling ahead failed:\n%s", failure)
            note.write(_DONE)  # another try would fail too, and delay every command
        _is_ready = True
        yield


def _completion_note() -> Entry | None:
    try:
        return note_about_kernels(_DONE)
    except ValueError as error:  # the choice of runtime is misspelt
        raise LeidenDBError(str(error)) from None


def _can_be_kept() -> bool:
    trial = note_about_kernels("a trial")
    return trial is not None and trial.write(b"")


def _rehearse_all(threads: int | None, count: Callable[[], object]) -> str:
    """Returns what went wrong, if anything did."""
    if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.lower().startswith("python"):
        rehearse(list(PARTS))  # embedded in another program, which cannot be started as a worker
        return ""
    workers = min(threads or available_processors(), memory.capacity() / _BYTES_PER_WORKER - 1)
    shares = list(PARTS) if workers >= len(PARTS) else [" ".join(PARTS)]
    try:
        if runtime.uses_loader() and not _run_workers(shares, count, _LOADER_ONLY):
            return ""
        return _run_workers(shares, count, {})
    except OSError as error:
        return str(error)


def _run_workers(shares: Sequence[str], count: Callable[[], object], variables: dict[str, str]) -> str:
    """A worker writes an empty line for each function that it compiles, and anything else only if it fails."""
    reading, writing = os.pipe()
    workers, said = [], b""
    with open(reading, "rb") as lines, ExitStack() as running:
        with open(writing, "wb") as pipe:
            for share in shares:
                command = [sys.executable, "-c", _WORKER, share, *map(str, sys.path)]
                worker = subprocess.Popen(
                    command, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, env=os.environ | variables
                )
                workers.append(running.enter_context(worker))
                running.callback(worker.kill)  # after Ctrl-C; each kernel is saved whole or not at all
        for line in lines:
            if line.strip():
                said += line
            else:
                count()
        codes = [code for worker in workers if (code := worker.wait())]
    return (said.decode(errors="replace") or f"A worker ended with code {codes[0]}.") if codes else ""
