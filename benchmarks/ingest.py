"""The whole ingest of a stream, beside what users write without leidendb.

    python -m benchmarks.ingest [NODES]

Each side runs in a process of its own, on 2 threads, timed from start to exit. Kernels are compiled first.
"""

import random
import sys
import tempfile
from pathlib import Path

import duckdb
import numpy as np

from benchmarks.harness import leidendb_command, print_table, run_measured, write_stream

WINDOW_DAYS = 30


def by_hand(stream, folder):
    """For each step: a DuckDB query, igraph's Leiden at its defaults, and a Parquet write."""
    import igraph
    import pyarrow as pa
    import pyarrow.parquet as pq

    random.seed(0)
    database = duckdb.connect(config={"threads": 2})
    database.execute("CREATE TABLE log AS FROM read_parquet(?)", [stream])
    for (day,) in database.execute("SELECT DISTINCT ts::DATE FROM log ORDER BY 1").fetchall():
        edges = database.execute(
            f"""SELECT least(src, dst) AS a, greatest(src, dst) AS b, count(*) AS weight FROM log
            WHERE ts >= $day - {WINDOW_DAYS - 1} AND ts < $day + 1 GROUP BY ALL""",
            {"day": day},
        ).fetchnumpy()
        nodes, ends = np.unique(np.r_[edges["a"], edges["b"]], return_inverse=True)
        graph = igraph.Graph(len(nodes), ends.reshape(2, -1).T)
        found = graph.community_leiden("modularity", weights=edges["weight"].tolist())
        result = {
            "node": nodes,
            "community": found.membership,
            "modularity": pa.repeat(found.quality, len(nodes)),
        }
        pq.write_table(pa.table(result), Path(folder, f"{day}.snapshot.parquet"))


def main(nodes=200_000):
    import leidendb

    with tempfile.TemporaryDirectory() as folder:
        small, stream, store = (Path(folder, name) for name in ("small.parquet", "stream.parquet", "store"))
        write_stream(small, 20_000)
        write_stream(stream, nodes)
        settings = ["--step", "1d", "--window", f"{WINDOW_DAYS}d", "--threads", "2"]
        run_measured(leidendb_command("ingest", Path(folder, "warm-up"), small, *settings))
        ours = run_measured(leidendb_command("ingest", store, stream, *settings))
        theirs = run_measured([sys.executable, "-m", "benchmarks.ingest", "by-hand", stream, folder])
        (our_modularity,) = leidendb.connect(store).sql("SELECT avg(modularity) FROM versions").fetchall()[0]
        query = "SELECT avg(q) FROM (SELECT max(modularity) AS q FROM read_parquet(?) GROUP BY filename)"
        (their_modularity,) = duckdb.execute(query, [f"{folder}/*.snapshot.parquet"]).fetchall()[0]

    print_table(
        [f"{10 * nodes:,} rows", "Seconds", "Peak memory", "Mean modularity"],
        [
            [name, f"{run.seconds:.1f}", f"{run.peak_bytes / 1e9:.2f} GB", f"{modularity:.4f}"]
            for name, run, modularity in (
                ("`leidendb ingest`", ours, our_modularity),
                ("DuckDB, igraph and Parquet for each step", theirs, their_modularity),
            )
        ],
    )
    print(f"Speed-up: {theirs.seconds / ours.seconds:.1f}x (target: 10x, in under 2 GB)")


if __name__ == "__main__":
    if sys.argv[1:2] == ["by-hand"]:
        by_hand(*sys.argv[2:])
    else:
        main(*map(int, sys.argv[1:]))
