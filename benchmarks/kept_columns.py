"""An ingest that keeps five columns, beside an ingest of the same file that keeps none.

    python -m benchmarks.kept_columns [ROWS]

Each figure is the best of three runs, each in a process of its own, and leaves out the imports.
"""

import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

from benchmarks.harness import print_table

MOST = 1.3
# Steps and windows. With a single version, reading and writing the rows are most of the work.
HISTORIES = {"1d": "14d", "52w": None}
# Payments over 100 days, nine in ten of them within a group of 50 accounts.
PAYMENTS = """
    SELECT hash(range) % {nodes} AS src,
           CASE WHEN hash(range, 1) % 10 > 0 THEN src // 50 * 50 + hash(range, 2) % 50
                ELSE hash(range, 2) % {nodes} END AS dst,
           make_timestamp((1704067200 + range * 8640000 // {rows}) * 1000000) AS ts,
           (hash(range, 3) % 100000) / 100 AS amount, (hash(range, 4) % 9000 + 1000)::BIGINT AS merchant,
           ['card', 'app', 'branch', 'transfer'][(hash(range, 5) % 4 + 1)::INTEGER] AS channel,
           hash(range, 6) % 50 = 0 AS flagged, left(md5(range::VARCHAR), 16) AS reference
    FROM range({rows})
"""


def write(path, rows):
    import duckdb

    duckdb.sql(f"COPY ({PAYMENTS.format(rows=int(rows), nodes=int(rows) // 20)}) TO '{path}'")


def ingest(path, step, *keep):
    import leidendb

    with tempfile.TemporaryDirectory() as folder:
        leidendb.create(Path(folder, "warm")).ingest(_one_row(folder))  # loads the kernels
        started, cpu = time.perf_counter(), time.process_time()
        store = leidendb.create(Path(folder, "store"), step=step, window=HISTORIES[step])
        store.ingest(path, keep=keep)
        print(time.perf_counter() - started, time.process_time() - cpu, len(store.sql("FROM edges").columns))


def _one_row(folder):
    (path := Path(folder, "row.csv")).write_text("src,dst,time\na,b,2024-01-01\n")
    return path


def child(*arguments):
    command = [sys.executable, "-m", "benchmarks.kept_columns", *map(str, arguments)]
    return [
        *map(float, subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split())
    ]


def main(rows):
    table = []
    with tempfile.TemporaryDirectory() as folder:
        for form, step in product(("csv", "parquet"), HISTORIES):
            child("write", path := Path(folder, f"payments.{form}"), rows)
            runs = [(child("ingest", path, step), child("ingest", path, step, "all")) for _ in range(3)]
            plain, kept = ([*map(min, zip(*some, strict=True))] for some in zip(*runs, strict=True))
            assert kept[2] == plain[2] + 5
            for clock, one, other in zip(("elapsed", "CPU"), plain, kept, strict=False):
                table.append(
                    [
                        f"{form}, step {step}, {clock}",
                        f"{one:.2f} s",
                        f"{other:.2f} s",
                        f"{other / one:.2f}x",
                        f"at most {MOST}x",
                    ]
                )
    print_table([f"Ingesting {rows:,} rows", "None kept", "Five kept", "Ratio", "Target"], table)


if __name__ == "__main__":
    task, *rest = sys.argv[1:] or ["1000000"]
    {"write": write, "ingest": ingest}.get(task, lambda: main(int(task)))(*rest)
