"""Refuses work that cannot fit in memory. Linux would grant it, and later kill the process without a word."""

from __future__ import annotations

import ctypes
import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import pyarrow as pa

from leidendb.errors import StoreError
from leidendb.kernels.processors import control_groups

# Lower bounds, so that nothing is refused that would have fitted.
_BYTES_PER_EDGE, _BYTES_PER_VERTEX, _BYTES_PER_ROW = 130, 200, 100
_MANY_ROWS = 200_000  # for fewer, asking for the memory again would cost more than it is worth


def require_room_for_graph(version: int, edges: int, vertices: int) -> None:
    if (needed := edges * _BYTES_PER_EDGE + vertices * _BYTES_PER_VERTEX) > capacity():
        raise _refusal(
            needed,
            f"The graph of version {version:,}, with {edges:,} edges among {vertices:,} nodes,",
            "The graph cannot spill to disk: use a shorter --window, or a machine with more memory.",
        )


def require_room_for_rows(rows: int) -> None:
    if (needed := rows * _BYTES_PER_ROW) > capacity():
        raise _refusal(
            needed,
            f"A step with about {rows:,} rows",
            "Use a shorter --step, reduce the rows with --spark, or use a machine with more memory.",
        )


def require_room_for_shares(pairs: int) -> None:
    if (needed := pairs * _BYTES_PER_ROW) > capacity():
        raise _refusal(
            needed,
            f"A step whose shared things link {pairs:,} pairs",
            "Use a lower --max-shared, a shorter --window, or a machine with more memory.",
        )


@contextmanager
def handed_over(rows: int) -> Iterator[None]:
    """For work in Arrow between work in NumPy."""
    give_back(rows)
    yield
    give_back(rows)


def give_back(rows: int) -> None:
    """After work on so many. Arrow and glibc both keep what was freed, and neither can use the other's."""
    if rows < _MANY_ROWS:
        return
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _refusal(needed: int, subject: str, way_out: str) -> StoreError:
    return StoreError(
        f"{subject} needs at least {needed / 1e9:.1f} GB of memory, and {capacity() / 1e9:.1f} GB can be had. "
        f"{way_out} The store is at its last commit."
    )


@cache
def capacity(system: Path = Path("/")) -> float:
    """Bytes of memory and swap, or the limit of this process's control group; infinite where unknown."""
    limits = [container_limit(system)]
    with suppress(OSError):
        totals = re.findall(r"(?:Mem|Swap)Total: +(\d+) kB", (system / "proc/meminfo").read_text())
        limits.append(1_024 * sum(map(int, totals)) or math.inf)
    return min(limits)


def container_limit(system: Path = Path("/")) -> float:
    """The tightest limit of this process's control group and those around it, in either version of them."""
    limits = [math.inf]
    for group in control_groups("memory", system):
        for name in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((system / "sys/fs/cgroup" / name).read_text()))
    # In version 1 this also counts the groups above, which a container cannot see.
    with suppress(OSError):
        statistics = (system / "sys/fs/cgroup/memory/memory.stat").read_text()
        limits += map(int, re.findall(r"hierarchical_memory_limit (\d+)", statistics))
    return min(limits)
