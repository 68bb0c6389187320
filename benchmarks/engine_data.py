"""Graphs, batches and table printing for the engine's benchmarks."""

from __future__ import annotations

import functools
import gzip
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from benchmarks import graphs
from benchmarks.harness import print_table
from leidendb.engine import Graph, leiden

THREADS = 2
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
CLASS_SIZES = {"web": 500_000, "social": 500_000, "road": 2_000_000, "kmer": 2_000_000}
FILES = {
    "DBLP": "dblp.csv.gz",
    "Enron": "email-Enron.txt.gz",
    "MathOverflow": "sx-mathoverflow.txt.gz",
    "email-Eu-core": "email-Eu-core-temporal.txt.gz",
    "CollegeMsg": "CollegeMsg.txt.gz",
}

Result = TypeVar("Result")
Changes = tuple[np.ndarray, np.ndarray, np.ndarray]


class Edges(NamedTuple):
    """A simple unweighted graph: each edge once, with `src < dst`, sorted."""

    src: np.ndarray
    dst: np.ndarray
    num_vertices: int

    def graph(self) -> Graph:
        return Graph.from_edges(self.src, self.dst, num_vertices=self.num_vertices)


class Verdict(NamedTuple):
    measure: str
    target: str
    measured: str
    met: bool


def available(*names: str) -> list[str]:
    """Those of the named public graphs that are there."""
    return [name for name in names if (DATA / FILES[name]).exists()]


def real_graphs() -> list[str]:
    return available("DBLP", "Enron", "MathOverflow")


@functools.cache
def contacts(name: str) -> tuple[np.ndarray, np.ndarray, int]:
    """A public file's rows, in time order or else shuffled, with the vertices numbered from 0."""
    with gzip.open(DATA / FILES[name], "rt") as lines:
        rows = np.loadtxt(lines, np.int64)
    timed = rows.shape[1] > 2
    order = (
        np.argsort(rows[:, 2], kind="stable") if timed else np.random.default_rng(0).permutation(len(rows))
    )
    names, ends = np.unique(rows[order, :2], return_inverse=True)
    src, dst = ends.reshape(-1, 2).T
    return src, dst, len(names)


@functools.cache
def load(name: str, shrink: int = 1) -> Edges:
    if name in CLASS_SIZES:
        size = CLASS_SIZES[name] // shrink
        return Edges(*graphs.CLASSES[name](size), size)
    src, dst, size = contacts(name)
    src, dst, _ = Graph.from_edges(src[src != dst], dst[src != dst]).edges()
    return Edges(src, dst, size)


def random_batches(edges: Edges, size: int, count: int, seed: int = 0) -> Iterator[Changes]:
    """Successive batches of 80 % insertions and 20 % deletions, as `(src, dst, delta)`."""
    (src, dst), deleted = graphs.batch(edges[:2], edges.num_vertices, size * count, seed)
    delta = np.r_[np.ones(len(src)), -np.ones(len(deleted))]
    order = np.random.default_rng(seed).permutation(len(delta))
    columns = np.r_[src, edges.src[deleted]][order], np.r_[dst, edges.dst[deleted]][order], delta[order]
    for first in range(0, len(delta), size):
        yield (
            columns[0][first : first + size],
            columns[1][first : first + size],
            columns[2][first : first + size],
        )


def slide(src: np.ndarray, dst: np.ndarray, window: int, stride: int) -> Iterator[Changes]:
    """The changes as a window of so many rows moves on from the start of a stream."""
    for first in range(0, len(src) - window - stride + 1, stride):
        rows = np.r_[first : first + stride, first + window : first + window + stride]
        yield src[rows], dst[rows], np.repeat([-1.0, 1.0], stride)


def timed(function: Callable[..., Result], *arguments: object, **options: object) -> tuple[float, Result]:
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


@functools.cache
def static_runs(name: str, threads: int = THREADS) -> tuple[float, float, np.ndarray]:
    """Over a few seeds: the median time, the mean modularity, and the first seed's labels."""
    graph = load(name).graph()
    runs = [
        timed(leiden, graph, seed=seed, threads=threads) for seed in range(3 if name in CLASS_SIZES else 5)
    ]
    seconds = float(np.median([seconds for seconds, _ in runs]))
    return seconds, float(np.mean([found.modularity for _, found in runs])), runs[0][1].membership


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def print_section(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"### {title}\n")
    print_table(header, rows)
