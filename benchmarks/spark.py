"""Raw rows that repeat few pairs, ingested with and without Spark on this machine.

    python -m benchmarks.spark [ROWS]

Each run is a process of its own on 2 cores, timed from start to exit, so Spark's time includes starting Java.
"""

import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import leidendb
from benchmarks.harness import leidendb_command, print_table, run_measured

NODES, GROUP, PAIRS, DAYS, FILES = 2_000, 50, 10_000, 16, 16
START, DAY = 1_704_067_200, 86_400


def write_calls(folder, rows):
    """Each file holds the next stretch of time, and repeats the same pairs with fractional weights."""
    rng = np.random.default_rng(0)
    callers = rng.integers(NODES, size=PAIRS)
    near = callers // GROUP * GROUP + rng.integers(GROUP, size=PAIRS)
    callees = np.where(rng.random(PAIRS) < 0.9, near, rng.integers(NODES, size=PAIRS))
    folder.mkdir()
    size, seconds = rows // FILES, DAYS * DAY // FILES
    for number in range(FILES):
        pairs = rng.integers(PAIRS, size=size)
        times = START + number * seconds + np.sort(rng.integers(seconds, size=size))
        calls = {
            "src": callers[pairs],
            "dst": callees[pairs],
            "time": pa.array(times, pa.timestamp("s", "UTC")),
            "weight": rng.integers(1, 600, size=size) / 10,
        }
        pq.write_table(pa.table(calls), folder / f"{number}.parquet")


def history(store):
    return [
        store.sql(f"FROM {name} ORDER BY ALL").fetchall()
        for name in ("membership", "events", "community_stats")
    ]


def main(rows=8_000_000):
    if find_spec("pyspark") is None:
        sys.exit('This benchmark needs Spark: pip install ".[spark]"')
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_calls(folder / "calls", rows)
        write_calls(folder / "few", 100_000)
        (folder / "late.csv").write_text(f"src,dst,time\n1,2,{START}\n")

        def ingest(store, source, *flags):
            settings = "--step", "1d", "--window", "7d", "--threads", "2"
            command = leidendb_command("ingest", folder / store, folder / source, *settings, *flags)
            return f"{run_measured(command).seconds:.1f}"

        ingest("warm-up", "few")
        results, histories = [], []
        for label, store, flags in (
            ("Without Spark", "raw", []),
            ("`--spark local[2]`", "reduced", ["--spark", "local[2]"]),
        ):
            seconds, opened = ingest(store, "calls", *flags), leidendb.open(folder / store)
            status = opened.status()
            histories.append(history(opened))
            results.append(
                [
                    label,
                    seconds,
                    f"{status.rows:,}",
                    f"{status.bytes / 1e6:.1f} MB",
                    ingest(store, "late.csv"),
                ]
            )

    print_table(
        [
            f"{rows:,} rows, {PAIRS:,} pairs, {DAYS} steps",
            "Ingest (s)",
            "Rows in the log",
            "Store",
            "Replay for a late row (s)",
        ],
        results,
    )
    same = histories[0] == histories[1]
    print(f"The same membership, events and community_stats: {'yes' if same else 'NO'} (target: yes)")
    sys.exit(not same)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
