"""The engine's resident memory, measured in fresh processes. Needs Linux."""

from __future__ import annotations

import multiprocessing
import re
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks import graphs
from benchmarks.engine_data import THREADS, Edges, Verdict, load, print_section, random_batches, slide
from leidendb.engine import DynamicLeiden, Graph
from leidendb.engine.core import METHODS

_STATUS = Path("/proc/self/status")
_STEADY_BATCHES = 10_000


def warm_up() -> None:
    """Compile or load every kernel."""
    edges = Edges(*graphs.social(5_000), 5_000)
    for method in METHODS:
        live = DynamicLeiden(edges.graph(), method, THREADS)
        for batch in random_batches(edges, 200, 60 if method == "adaptive" else 1):
            live.update(*batch)


def _resident(field: str = "VmRSS") -> int:
    return int(re.findall(rf"{field}:\s+(\d+)", _STATUS.read_text())[0]) * 1024


def _peak_bytes_per_edge(path: Path) -> list[float]:
    """Beyond the caller's arrays: after building and clustering, then after updates that revisit it all."""
    warm_up()
    saved = dict(np.load(path))
    before = _resident()
    live = DynamicLeiden(Graph.from_edges(saved["src"], saved["dst"]), threads=THREADS)
    peaks = [(_resident("VmHWM") - before) / live.num_edges]
    for batch in zip(saved["batch_src"], saved["batch_dst"], saved["batch_delta"], strict=True):
        live.update(*batch)
    return [*peaks, (_resident("VmHWM") - before) / live.num_edges]


def _steady_window() -> list[int]:
    """The most resident memory in each fifth of the run."""
    warm_up()
    src, dst, _ = graphs.stream(120_000)
    window = 200_000
    live = DynamicLeiden(Graph.from_edges(src[:window], dst[:window], num_vertices=120_000), threads=THREADS)
    resident = []
    for batch in slide(src, dst, window, (len(src) - window) // _STEADY_BATCHES):
        live.update(*batch)
        resident.append(_resident())
    return [max(part) for part in np.array_split(resident, 5)]


def _in_new_process(function: Callable[..., list], *arguments: object) -> list:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def memory() -> Iterator[Verdict]:
    if not _STATUS.exists():
        return
    peaks = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in ("web", "social"):
            edges, path = load(name), Path(folder, f"{name}.npz")
            batches = list(random_batches(edges, len(edges.src) // 100, 21))[:-1]
            src, dst, delta = map(np.array, zip(*batches, strict=True))
            np.savez(path, src=edges.src, dst=edges.dst, batch_src=src, batch_dst=dst, batch_delta=delta)
            peaks[name] = _in_new_process(_peak_bytes_per_edge, path)
    print_section(
        "Peak memory, in bytes for each edge",
        ["Graph", "Building and clustering", "And 20 updates of 1 %"],
        ([name, *(f"{peak:.0f}" for peak in figures)] for name, figures in peaks.items()),
    )
    peak = max(map(max, peaks.values()))
    yield Verdict("Peak memory for each edge, web and social", "100 bytes", f"{peak:.0f} bytes", peak <= 100)
    resident = _in_new_process(_steady_window)
    measured = ", ".join(f"{size / 1e6:.0f}" for size in resident) + " MB"
    title = f"Memory in each fifth of {_STEADY_BATCHES:,} batches of a steady window"
    yield Verdict(title, "no growth (2 % after the first)", measured, resident[-1] <= 1.02 * resident[1])
