"""One ingest of 1M, 10M and 100M rows: time by stage, peak memory and bytes on disk.

    python -m benchmarks.scale [MILLIONS ...] [--window 30d]

The rows are contacts on a planted graph with one node for every 20 rows, over 100 daily steps. Each size runs in a
process of its own, on 2 threads, with compiled kernels already on disk. The loader works beside the engine, so
the stages may add up to more than the total.
"""

import argparse
import json
import sys
import tempfile
import time
from collections import Counter
from itertools import pairwise
from pathlib import Path

from benchmarks.harness import print_table, run_measured

DAYS = 100
STAGES = {
    "Read and log": ["pipeline.admission.intake.Intake.take"],
    "Loader": ["loader.Loader._read", "loader.Loader.apply"],
    "Engine": ["engine.core.Engine.assign"],
    "Tracking": ["tracking.chronicle.Chronicle.step"],
    "History": ["timeline.history_writer.HistoryWriter.end_segment", "store.upkeep.compaction.compact"],
    "Checkpoints": ["timeline.follower.Follower.checkpoint", "store.checkpoints.save"],
}


def write_rows(path, rows):
    import numpy as np
    import pyarrow as pa
    import pyarrow.parquet as pq

    from benchmarks.graphs import _planted

    src, dst = _planted(rows // 20, 12, 0.15, (30, 5_000), seed=1)
    rng = np.random.default_rng(1)
    schema = pa.schema({"src": pa.int32(), "dst": pa.int32(), "ts": pa.timestamp("s")})
    with pq.ParquetWriter(path, schema) as writer:
        for day in range(DAYS):
            pick = rng.integers(0, len(src), rows // DAYS)
            ts = np.datetime64("2024-01-01", "s") + day * 86_400 + np.sort(rng.integers(0, 86_400, len(pick)))
            writer.write_table(pa.table([src[pick], dst[pick], ts], schema))


def ingest(source, path, window, report):
    from pkgutil import resolve_name

    import leidendb

    seconds = Counter()

    def clock(stage, owner, name):
        function = getattr(owner, name)

        def clocked(*arguments, **options):
            started = time.perf_counter()
            result = function(*arguments, **options)
            seconds[stage] += time.perf_counter() - started
            return result

        setattr(owner, name, clocked)

    for stage, functions in STAGES.items():
        for owner, _, name in (function.rpartition(".") for function in functions):
            clock(stage, resolve_name(f"leidendb.{owner}"), name)
    store = leidendb.create(path, window=window, threads=2)
    store.ingest(source)
    status = store.status()
    facts = {"nodes": status.nodes, "edges": status.edges, "bytes": status.bytes}
    facts["cache"] = sum(file.stat().st_size for file in Path(path, "checkpoints").iterdir())
    Path(report).write_text(json.dumps({**seconds, **facts}))


def in_child(function, *arguments):
    call = f"from benchmarks import scale; scale.{function.__name__}(*{arguments!r})"
    return run_measured([sys.executable, "-c", call])


def measure(rows, window):
    with tempfile.TemporaryDirectory() as folder:
        source, report = f"{folder}/rows.parquet", f"{folder}/report.json"
        in_child(write_rows, source, rows)
        run = in_child(ingest, source, f"{folder}/store", window, report)
        facts = json.loads(Path(report).read_text())
    return (run.seconds, run.peak_bytes, facts["edges"]), {
        "Nodes, last version": f"{facts['nodes']:,}",
        "Edges, last version": f"{facts['edges']:,}",
        **{stage: f"{facts[stage]:.1f} s" for stage in STAGES},
        "Total": f"{run.seconds:.1f} s",
        "Peak memory": f"{run.peak_bytes / 1e9:.2f} GB",
        "Log and history on disk": f"{(facts['bytes'] - facts['cache']) / 1e6:,.0f} MB",
        "Checkpoints on disk": f"{facts['cache'] / 1e6:,.0f} MB",
    }


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("millions", nargs="*", type=int, default=[1, 10, 100])
    parser.add_argument("--window", default="30d")
    options = parser.parse_args()
    measure(400_000, options.window)  # compiles
    totals, columns = zip(
        *(measure(size * 1_000_000, options.window) for size in options.millions), strict=True
    )
    slower = [f"{new[0] / old[0]:.1f}x" for old, new in pairwise(totals)]
    per_edge = [f"{(new[1] - old[1]) / (new[2] - old[2]):.0f} bytes" for old, new in pairwise(totals)]
    print_table(
        [f"Window {options.window}", *(f"{size}M rows" for size in options.millions)],
        [
            *([name, *(column[name] for column in columns)] for name in columns[0]),
            ["Against the size before", "", *slower],
            ["Peak memory for each further edge", "", *per_edge],
        ],
    )


if __name__ == "__main__":
    main()
