"""What a small commit costs, as the store grows and as commits pile up.

    python -m benchmarks.commits [size] [age]

`size` commits 1,000 rows at a time to stores of 1M and 10M rows, with no window: 20 commits into new steps, ten to a
step, and then 5 into the busy last step of the bulk load. `age` makes 2,000 commits under a steady window.
"""

import os
import random
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import leidendb
from benchmarks import graphs
from benchmarks.harness import leidendb_command, print_table, run_measured

ROWS = 1_000
START = np.datetime64("2024-01-01", "s")


def more_rows(src, dst, rng, seconds):
    """Further contacts among the stream's pairs, and a fifth between any two of its nodes."""
    one, other = rng.integers(0, len(src), (2, ROWS))
    other = np.where(rng.random(ROWS) < 0.2, other, one)
    return pa.table({"src": src[one], "dst": dst[other], "ts": np.full(ROWS, START + seconds)})


def timed(function, *arguments):
    started = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - started


def igraph_seconds(src, dst):
    """Leiden alone, at its defaults, on a graph that is built already."""
    import igraph

    pairs, weights = np.unique(src.astype(np.int64) << 32 | dst, return_counts=True)
    graph, weights = igraph.Graph(edges=np.c_[pairs >> 32, pairs & 0xFFFFFFFF]), weights.tolist()
    random.seed(0)
    return timed(lambda: graph.community_leiden("modularity", weights=weights))


def measure_size(folder, nodes):
    src, dst, ts = graphs.stream(nodes)
    rng, path = np.random.default_rng(0), folder / "store"
    with leidendb.create(path) as store:
        store.ingest(pa.table({"src": src, "dst": dst, "ts": ts}))
        busy = [timed(store.ingest, more_rows(src, dst, rng, 100 * 86_400 - 1)) for _ in range(5)]
        warm = [
            timed(store.ingest, more_rows(src, dst, rng, 100 * 86_400 + 8_640 * turn)) for turn in range(20)
        ]
    cold = []
    for turn in range(3):
        pq.write_table(more_rows(src, dst, rng, 102 * 86_400 + turn), folder / "more.parquet")
        cold.append(run_measured(leidendb_command("ingest", path, folder / "more.parquet")).seconds)
    shutil.rmtree(path)
    return {
        "Open store, median": statistics.median(warm),
        "Open store, mean": statistics.mean(warm),
        "Open store, into a step with 1 % of all rows": statistics.median(busy),
        "Cold `leidendb ingest`": statistics.median(cold),
        "Fresh igraph run": igraph_seconds(src, dst),
    }


def size(folder):
    small, large = measure_size(folder, 100_000), measure_size(folder, 1_000_000)
    rows = [
        [
            name,
            f"{small[name]:.3f} s",
            f"{seconds:.3f} s",
            f"{seconds / small[name]:.2f}x",
            f"1/{large['Fresh igraph run'] / seconds:.1f}",
        ]
        for name, seconds in large.items()
    ]
    print_table(["1,000 new rows", "1M rows", "10M rows", "Growth", "Share of igraph"], rows)
    print("Targets: open, at most 2x and 1/20; cold, at most 1/3.\n")


def age(folder, commits=2_000):
    src, dst, _ = graphs.stream(10_000)
    rng, times, marks = np.random.default_rng(0), [], []
    with leidendb.create(folder / "aging", step="1h", window="12h") as store:
        for number in range(1, commits + 1):
            times.append(timed(store.ingest, more_rows(src, dst, rng, 900 * number)))
            if number in (100, commits):
                resident = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
                marks.append(
                    [1_000 * statistics.mean(times[-40:]), len(os.listdir("/proc/self/fd")), resident / 1e6]
                )
    names = ["Milliseconds (mean of the last 40)", "Open files", "Resident memory, MB"]
    rows = [
        [name, f"{early:.0f}", f"{late:.0f}", f"{late / early:.2f}x"]
        for name, early, late in zip(names, *marks, strict=True)
    ]
    print_table(["Target: 1.5x", "Commit 100", f"Commit {commits:,}", "Ratio"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        # `age` comes first, since it measures this process's memory.
        for part in (age, size):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(Path(scratch))
