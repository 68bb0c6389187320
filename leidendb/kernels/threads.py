"""Runs one kernel on several threads.

Kernels release the GIL and claim their work from a shared counter, so any number of threads, arriving
at any time, finish the same job. Numba's own thread layers are avoided: one aborts when two Python
threads use it, the other kills a forked child.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait

import numpy as np

from .intrinsics import atomic_add, signed
from .jit import inlined
from .processors import available_processors

MAX_THREADS = 16
_ENTRIES_PER_THREAD = 15_000  # below this, waking a thread costs more than it saves
_CLAIMS_PER_JOB = 256

_pool: ThreadPoolExecutor


def _start_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="leidendb")


_start_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_pool)


def team_size(threads: int | None, entries: int) -> int:
    """How many threads to put on a graph with this many row entries; None allows every available core."""
    if entries < 2 * _ENTRIES_PER_THREAD:
        return 1
    if threads is None:
        threads = available_processors()
    return min(threads, MAX_THREADS, entries // _ENTRIES_PER_THREAD)


def run_together(team: int, work: Callable[[], object]) -> None:
    """Call `work` on this thread and on up to `team - 1` others, and return when the job is done."""
    if team == 1:
        work()
        return
    others: list[Future[object]] = []
    try:
        # With no thread to be had, as during interpreter shutdown, this one does it all.
        with contextlib.suppress(RuntimeError):
            others.extend(_pool.submit(work) for _ in range(team - 1))
        work()
        _join(others)
    except BaseException:
        _join(others)  # even after Ctrl-C, no thread may go on writing behind the caller's back
        raise


def _join(others: list[Future[object]]) -> None:
    """One thread's failure is raised only once all have stopped."""
    begun = [other for other in others if not other.cancel()]
    wait(begun)
    for other in begun:
        other.result()


def new_counter() -> np.ndarray:
    """The shared position of one job, for `claim_range` and `claim_groups`."""
    return np.zeros(1, np.int64)


@inlined
def claim_range(counter: np.ndarray, total: int) -> tuple[int, int]:
    """The next unclaimed stretch of `range(total)`; empty when none is left."""
    length = total // _CLAIMS_PER_JOB + 64
    low = min(atomic_add(counter, 0, length), total)
    return low, min(low + length, total)


@inlined
def lower_bound(values: np.ndarray, low: int, high: int, wanted: int) -> int:
    """The first position in the ascending `values[low:high]` that holds `wanted` or more."""
    length = high - low
    while length > 1:  # without a branch on the values, which could not be predicted
        half = length >> 1
        low += half * (values[low + half - 1] < wanted)
        length -= half
    return low + (length == 1 and values[low] < wanted)


@inlined
def claim_groups(counter: np.ndarray, offsets: np.ndarray) -> tuple[int, int]:
    """The next unclaimed groups, balanced by their number of members; an empty range when none is left."""
    count = len(offsets) - 1
    while True:
        low, high = claim_range(counter, offsets[count] + 1)
        first = lower_bound(offsets, signed(0), count, low)
        last = lower_bound(offsets, first, count, high)
        if first < last or low == high:
            return first, last
