"""What a commit of 1,000 rows into an open store costs: beside a release, as the store grows, and as it ages.

    python -m benchmarks.commits [--release CHECKOUT] [--nodes 100000]    # 10 rows for each node
    python -m benchmarks.commits --large 1000000
    python -m benchmarks.commits --timelines
    python -m benchmarks.commits --age 20000

Each store has a process of its own, and they commit in turn, so that noise hits all alike. A store is loaded with
100 days and no window. It then takes 10 commits into its last day, which holds 1 % of its rows, and 40 into new days,
ten to a day. For `--age`, two stores with a window of 12 steps take 100 and N commits, four to a step, and then 80
in turn. 20,000 take a quarter of an hour. `--timelines` adds two stores with three timelines each: under other
seeds, which is three times the same work, and under windows of 7 and 30 days.
"""

import argparse
import multiprocessing
import os
import statistics
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks import graphs
from benchmarks.harness import print_table

ROWS = 1_000
START = np.datetime64("2024-01-01", "s")
DAY = 86_400


def more_rows(src, dst, rng, seconds):
    """Further contacts among the stream's pairs, and a fifth between any two of its nodes."""
    one, other = rng.integers(0, len(src), (2, ROWS))
    other = np.where(rng.random(ROWS) < 0.2, other, one)
    return pa.table({"src": src[one], "dst": dst[other], "ts": np.full(ROWS, START + seconds)})


def use_release(checkout):
    """Makes `import leidendb` give that checkout's code, in a process that has not imported it yet."""
    import tomllib

    from sqlalchemy.dialects import registry

    sys.path.insert(0, str(checkout))
    project = tomllib.loads((checkout / "pyproject.toml").read_text())["project"]
    for name, target in project["entry-points"]["sqlalchemy.dialects"].items():
        registry.register(name, *target.split(":"))


def serve(pipe, path, nodes, release, earlier_commits, timelines=()):
    """Commits at each time that it is sent, and answers with the seconds, the CPU seconds and the open files."""
    if release:
        use_release(release)
    import leidendb

    (src, dst, ts), rng = graphs.stream(nodes), np.random.default_rng(0)
    if earlier_commits:
        store = leidendb.create(path, step="1h", window="12h")
        for number in range(-earlier_commits, 0):
            store.ingest(more_rows(src, dst, rng, 900 * number))
    else:
        store = leidendb.create(path)
        store.ingest(pa.table({"src": src, "dst": dst, "ts": ts}))
    for number, settings in enumerate(timelines):
        store.add_timeline(f"added_{number}", **settings)
    pipe.send("ready")
    while (seconds := pipe.recv()) is not None:
        rows = more_rows(src, dst, rng, seconds)
        started, busy = time.perf_counter(), time.process_time()
        assert store.ingest(rows).rows == ROWS
        pipe.send((time.perf_counter() - started, time.process_time() - busy, len(os.listdir("/dev/fd"))))


@contextmanager
def stores(folder, plans):
    """Yields a function that has all of them commit at some times, and returns their answers by name."""
    context, pipes, processes = multiprocessing.get_context("spawn"), {}, []
    for number, (name, plan) in enumerate(plans.items()):
        pipes[name], theirs = context.Pipe()
        processes.append(
            context.Process(target=serve, args=(theirs, folder / str(number), *plan), daemon=True)
        )
        processes[-1].start()
        theirs.close()
        pipes[name].recv()

    def commit(times):
        answers = {name: [] for name in pipes}
        for seconds in times:
            for name, pipe in pipes.items():
                pipe.send(seconds)
                answers[name].append(pipe.recv())
        return answers

    yield commit
    for pipe, process in zip(pipes.values(), processes, strict=True):
        pipe.send(None)
        process.join()


def show(answers, base):
    medians = {name: statistics.median(answer[0] for answer in some) for name, some in answers.items()}
    rows = []
    for name, some in answers.items():
        seconds, busy, files = zip(*some, strict=True)
        times = (medians[name], statistics.mean(seconds), statistics.median(busy))
        rows.append(
            [
                name,
                *(f"{1_000 * one:.1f}" for one in times),
                f"{medians[name] / medians[base]:.2f}x",
                files[-1],
            ]
        )
    print_table(
        ["1,000 new rows", "Median ms", "Mean ms", "Median CPU ms", "Median, relative", "Open files"], rows
    )


def size(folder, nodes, large, release, timelines):
    base = f"{10 * nodes:,} rows"
    plans = {base: (nodes, None, 0)}
    if large:
        plans[f"{10 * large:,} rows"] = (large, None, 0)
    if release:
        plans[f"{base}, the release"] = (nodes, release.resolve(), 0)
    if timelines:
        plans[f"{base}, three seeds"] = (nodes, None, 0, [{"seed": 1}, {"seed": 2}])
        plans[f"{base}, three windows"] = (nodes, None, 0, [{"window": "7d"}, {"window": "30d"}])
    with stores(folder, plans) as commit:
        busy = commit(range(100 * DAY - 10, 100 * DAY))
        new = commit(range(100 * DAY, 104 * DAY, DAY // 10))
    show(new | {f"{name}, into a step with 1 % of them": answers for name, answers in busy.items()}, base)


def age(folder, commits):
    plans = {f"After {number:,} commits": (10_000, None, number) for number in (100, commits)}
    with stores(folder, plans) as commit:
        show(commit(range(0, 80 * 900, 900)), "After 100 commits")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--release", type=Path, metavar="CHECKOUT")
    parser.add_argument("--nodes", type=int, default=100_000)
    parser.add_argument("--large", type=int, metavar="NODES")
    parser.add_argument("--age", type=int, metavar="COMMITS")
    parser.add_argument("--timelines", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.age:
            age(Path(folder), options.age)
        else:
            size(Path(folder), options.nodes, options.large, options.release, options.timelines)


if __name__ == "__main__":
    main()
