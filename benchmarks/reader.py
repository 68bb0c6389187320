"""Reading and checking text, beside DuckDB's bare `read_csv` into a table.

    python -m benchmarks.reader [ROWS]

Each figure is the best of three runs, each in a process of its own, and leaves out the imports.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import print_table

# Name: how DuckDB writes it, and the most that reading it may take, as a multiple of DuckDB's time.
FILES = {
    "CSV, ISO times": ("SELECT src, dst, make_timestamp(seconds * 1000000) AS ts FROM edges", "HEADER", 2),
    "CSV, epochs": ("FROM edges", "HEADER", 2),
    "whitespace text": ("FROM edges", "HEADER false, DELIMITER ' '", 4),
}
MOST_GROWTH = 12


def write(path, name, rows):
    import duckdb

    query, options, _ = FILES[name]
    duckdb.sql(
        f"""COPY (WITH edges AS (
            SELECT hash(range) % 1000000 AS src, hash(range, 1) % 1000000 AS dst, 1704067200 + range AS seconds
            FROM range({int(rows)})
        ) {query}) TO '{path}' (FORMAT csv, {options})"""
    )


def with_duckdb(path):
    import duckdb

    connection = duckdb.connect()
    connection.execute("SET enable_progress_bar = false")
    with open(path) as file:  # left to itself, DuckDB takes whitespace text for a single column
        options = "" if "," in file.readline() else ", delim = ' ', header = false"
    started = time.perf_counter()
    connection.execute(f"CREATE TABLE edges AS FROM read_csv(?{options})", [path])
    return time.perf_counter() - started, connection.sql("SELECT count(*) FROM edges").fetchall()[0][0]


def with_leidendb(path):
    import pyarrow

    from leidendb.sources.kinds import resolve_sources
    from leidendb.sources.options import ReadOptions
    from leidendb.sources.protocol import ReadContext
    from leidendb.steps import Calendar

    pyarrow.array([0])  # imports pandas, if that is installed
    started = time.perf_counter()
    (source,) = resolve_sources([path], ReadOptions())
    rows = sum(len(batch.rows) for batch in source.read(ReadContext(Calendar(), lambda _: [], print)))
    return time.perf_counter() - started, rows


def child(*arguments):
    command = [sys.executable, "-m", "benchmarks.reader", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split()


def best(reader, path, rows):
    """Seconds, and peak megabytes."""
    runs = [child(reader, path) for _ in range(3)]
    assert all(int(run[1]) == rows for run in runs), runs
    return min(float(run[0]) for run in runs), max(float(run[2]) for run in runs)


def main(rows):
    speed, growth = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "edges.txt"
        for name, (_, _, target) in FILES.items():
            child("write", path, name, rows // 10)
            small, small_peak = best("leidendb", path, rows // 10)
            child("write", path, name, rows)
            (peer, _), (own, peak) = best("duckdb", path, rows), best("leidendb", path, rows)
            speed.append([name, f"{own:.2f} s", f"{peer:.2f} s", f"{own / peer:.2f}x", f"at most {target}x"])
            memory = f"{small_peak:.0f} MB to {peak:.0f} MB"
            size = f"{path.stat().st_size / 1e6:.0f} MB"
            growth.append([name, f"{own / small:.1f}x", f"at most {MOST_GROWTH}x", memory, size])
    print_table([f"Reading {rows:,} rows", "leidendb", "DuckDB read_csv", "Ratio", "Target"], speed)
    print_table([f"From {rows // 10:,} to {rows:,} rows", "Time", "Target", "Peak memory", "File"], growth)


if __name__ == "__main__":
    task, *rest = sys.argv[1:] or ["10000000"]
    if task == "write":
        write(*rest)
    elif task in ("duckdb", "leidendb"):
        import resource

        seconds, count = (with_duckdb if task == "duckdb" else with_leidendb)(*rest)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        print(seconds, count, peak)
    else:
        main(int(task))
