"""What the search for repeated rows adds to a feed that moves forward, and to rows that share all their time.

    python -m benchmarks.overlap [--nodes 20000]    # 10 rows for each node

Each feed is a stream of 100 days under a window of 7. The first 90 days are loaded untimed, and the rest arrives in
30 commits. The time inside the search is set against the rest of each ingest, so that noise hits both alike. It is
processor time, on one thread.
"""

import argparse
import tempfile
import time
from unittest.mock import patch

import numpy as np
import pyarrow as pa

import leidendb
from benchmarks import graphs
from benchmarks.harness import print_table
from leidendb.log.admission.overlap import Overlaps

COMMITS = 30
DAY = 86_400
START = np.datetime64("2024-01-01", "s")


def feeds(nodes):
    """By name: the rows that are there before, and the tables of each commit."""
    src, dst, times = graphs.stream(nodes)
    seconds = (times - START).astype(np.int64)
    loaded = int(np.searchsorted(seconds, 90 * DAY))

    def table(resolution):
        return pa.table({"src": src, "dst": dst, "ts": START + seconds // resolution * resolution})

    for name, resolution in (("seconds", 1), ("minutes", 60), ("dates, three commits a day", DAY)):
        rows, parts = table(resolution), np.array_split(np.arange(loaded, len(src)), COMMITS)
        yield f"forward, in {name}", rows[:loaded], [[rows.take(part)] for part in parts]
    rows = table(DAY)
    yield (
        "one ingest of 50 files that each span all dates",
        rows[:1],
        [[rows.take(np.arange(1 + part, len(rows), 50)) for part in range(50)]],
    )


def measure(before, commits):
    resolve, searching = Overlaps.resolve, []

    def timed(overlaps):
        started = time.process_time()
        resolve(overlaps)
        searching.append(time.process_time() - started)

    with tempfile.TemporaryDirectory() as folder, leidendb.create(folder, window="7d", threads=1) as store:
        store.ingest(before)
        started = time.process_time()
        with patch.object(Overlaps, "resolve", timed):
            for tables in commits:
                store.ingest(*tables)
        return time.process_time() - started - sum(searching), sum(searching)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--nodes", type=int, default=20_000)
    results = []
    for name, before, commits in feeds(parser.parse_args().nodes):
        rest, search = (1_000 * seconds / len(commits) for seconds in measure(before, commits))
        rows = sum(len(table) for tables in commits for table in tables) // len(commits)
        results.append([name, f"{rows:,}", f"{rest:,.0f}", f"{search:,.1f}", f"{search / rest:.1%}"])
    print_table(["Feed", "Rows a commit", "The rest, ms", "Search, ms", "Added"], results)


if __name__ == "__main__":
    main()
