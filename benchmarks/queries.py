"""Queries and space on a long history: 1M nodes, 1,000 versions, 0.1 % of the nodes moving in each.

    python -m benchmarks.queries [STORE]

The store is kept if you name it, and reused if it exists. Its last 100 versions are one commit each, so it has
the loose segments of a store in use. Times are medians, through `leidendb.connect`, with every row fetched as Arrow.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa

import leidendb
from benchmarks.harness import print_table

NODES, VERSIONS, GROUPS, LOOSE = 1_000_000, 1_000, 2_000, 100
START = np.datetime64("2020-01-01", "s")


def steps():
    """Each member is tied to the two hubs of its group, and moves by changing hubs."""
    rng = np.random.default_rng(0)
    name = rng.permutation(NODES)
    group = rng.integers(0, GROUPS, NODES)
    members = np.arange(2 * GROUPS, NODES)

    def ties(day, nodes, op):
        ends = {"src": name[np.r_[nodes, nodes]], "dst": name[np.r_[2 * group[nodes], 2 * group[nodes] + 1]]}
        return pa.table(
            {**ends, "ts": np.full(2 * len(nodes), START + day * 86_400), "op": [op] * 2 * len(nodes)}
        )

    yield ties(0, members, "add")
    for day in range(1, VERSIONS):
        movers = rng.choice(members, NODES // 1_000, replace=False)
        removes = ties(day, movers, "remove")
        group[movers] = rng.integers(0, GROUPS, len(movers))
        yield pa.concat_tables([removes, ties(day, movers, "add")])


def build(path):
    rows = list(steps())
    with leidendb.create(path) as store:
        for part in [pa.concat_tables(rows[:-LOOSE]), *rows[-LOOSE:]]:
            store.ingest(part)


def milliseconds(database, queries):
    times = []
    for query in queries:
        started = time.perf_counter()
        database.sql(query).to_arrow_table()
        times.append(time.perf_counter() - started)
    return 1_000 * statistics.median(times)


def main(path, scratch):
    if not path.exists():
        build(path)
    database, rows = leidendb.connect(path), []
    for version in (100, 500, VERSIONS):
        at, snapshot = f"membership_at('{START + version * 86_400}')", scratch / f"{version}.parquet"
        database.execute(f"COPY (FROM {at}) TO '{snapshot}'")
        ours, plain = (milliseconds(database, [f"FROM {source}"] * 11) for source in (at, f"'{snapshot}'"))
        figures = [f"{ours:.1f} ms", f"{plain:.1f} ms for a plain snapshot", f"{ours / plain:.2f}x", "3x"]
        rows.append([f"`membership_at`, version {version:,}", *figures])

    scan = milliseconds(database, ["FROM membership"] * 11)
    for macro, largest in (("node_history", NODES), ("community_history", GROUPS)):
        ours = milliseconds(database, [f"FROM {macro}({id})" for id in range(7, largest, largest // 21)])
        rows.append(
            [
                f"`{macro}`",
                f"{ours:.1f} ms",
                f"{scan:.1f} ms for all `membership`",
                f"{ours / scan:.2f}x",
                "0.1x",
            ]
        )

    snapshots = VERSIONS * snapshot.stat().st_size
    query = "SELECT sum(bytes) FROM _leidendb.files WHERE kind NOT IN ('log', 'state', 'graph')"
    size = database.sql(query).fetchall()[0][0] + (path / "catalog.duckdb").stat().st_size
    figures = [
        f"{size / 1e6:.1f} MB",
        f"{snapshots / 1e6:,.0f} MB of snapshots",
        f"{size / snapshots:.2%}",
        "2%",
    ]
    print_table(
        ["Measure", "leidendb", "Beside", "Ratio", "Target"], [*rows, ["Space of the history", *figures]]
    )
    print(f"Nodes moved in a step: {database.sql('SELECT avg(moved) FROM versions').fetchall()[0][0]:,.0f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1] if sys.argv[1:] else f"{folder}/store"), Path(folder))
