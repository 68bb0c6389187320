"""What publishing a commit of 1,000 rows costs, from a store and from one ten times its size.

    python -m benchmarks.publish [--nodes 10000]    # 10 rows for each node

Each store is loaded as in `commits`, and mirrored into a SQLite file. Both then take 20 commits in turn, five to a day.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa

import leidendb
from benchmarks import graphs
from benchmarks.commits import DAY, more_rows
from benchmarks.harness import print_table


class Feed:
    def __init__(self, folder, nodes):
        self.src, self.dst, ts = graphs.stream(nodes)
        self.store, self.url = leidendb.create(folder / str(nodes)), f"sqlite:///{folder / str(nodes)}.db"
        self.store.ingest(pa.table({"src": self.src, "dst": self.dst, "ts": ts}))
        self.first, self.later = self.publish(), []

    def publish(self):
        started = time.perf_counter()
        rows = self.store.publish(self.url).rows
        return time.perf_counter() - started, rows


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nodes", type=int, default=10_000)
    nodes, rng = parser.parse_args().nodes, np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        feeds = [Feed(Path(folder), size) for size in (nodes, 10 * nodes)]
        for seconds in range(100 * DAY, 104 * DAY, DAY // 5):
            for feed in feeds:
                feed.store.ingest(more_rows(feed.src, feed.dst, rng, seconds))
                feed.later.append(feed.publish())
    medians = [[*map(statistics.median, zip(*feed.later, strict=True))] for feed in feeds]
    print_table(
        ["Rows in the store", "First: seconds", "Rows sent", "Then: median ms", "Rows sent", "Relative"],
        [
            [
                f"{len(feed.src):,}",
                f"{feed.first[0]:.1f}",
                f"{feed.first[1]:,}",
                f"{1_000 * seconds:.0f}",
                f"{rows:,.0f}",
                f"{seconds / medians[0][0]:.2f}x",
            ]
            for feed, (seconds, rows) in zip(feeds, medians, strict=True)
        ],
    )


if __name__ == "__main__":
    main()
