"""What `project` and `where` cost, and how often random logins give an established community.

    python -m benchmarks.projection [speed] [chance] [--logins 1000000]

Logins span 100 days, under a window of 7. Their pairs are what a user would work out by hand: a row for each two users
of a device in each week, at the first time that both had used it. Times are processor time, on one thread, for
ingesting a table into a new store.
"""

import argparse
import tempfile
import time
from itertools import product

import duckdb
import numpy as np
import pyarrow as pa

import leidendb
from benchmarks.harness import print_table

START, DAY = np.datetime64("2024-01-01", "s"), 86_400
PAIRS = """
WITH used AS (SELECT src, dst, week(ts) AS week, min(ts) AS ts FROM rows GROUP BY ALL),
     tie AS (SELECT *, count(*) OVER (PARTITION BY dst, week) AS users FROM used QUALIFY users <= 100)
SELECT one.src, other.src AS dst, greatest(one.ts, other.ts) AS ts, 1 / (one.users - 1) AS weight
FROM tie one JOIN tie other USING (dst, week) WHERE one.src < other.src ORDER BY ts, one.src, other.src
"""
PLANTED = 10**6  # and higher ids
# The established communities of the newest version, and those in which most members share two things with one fellow.
RINGS = f"""
WITH tie AS (
    SELECT DISTINCT community, node, dst FROM edges JOIN current_membership ON node = src
    WHERE ts >= (SELECT max(window_start) FROM versions)
), twice AS (
    SELECT community, one.node FROM tie one JOIN tie other USING (community, dst)
    WHERE one.node <> other.node GROUP BY community, one.node, other.node HAVING count(*) > 1
), judged AS (
    SELECT min(member.node::BIGINT) >= {PLANTED} AS planted,
           2 * count(DISTINCT twice.node) > count(DISTINCT member.node) AS repeats
    FROM communities JOIN current_membership member USING (community) LEFT JOIN twice USING (community, node)
    WHERE established IS NOT NULL GROUP BY community
)
SELECT count(*) FILTER (planted), count(*) FILTER (planted AND repeats),
       count(*) FILTER (NOT planted), count(*) FILTER (NOT planted AND repeats)
FROM judged
"""


def table(users, devices, rng, days=100):
    times = START + np.sort(rng.integers(days * DAY, size=len(users)))
    return pa.table({"src": users, "dst": devices + 10**8, "ts": times})


def logins(count, rng):
    """Circles of 12 users have 6 devices. One login in 20 is on any device at all."""
    users = rng.integers(count // 40, size=count)
    devices = users // 12 * 6 + rng.integers(6, size=count)
    return table(users, np.where(rng.random(count) < 0.05, rng.permutation(devices), devices), rng)


def measure(rows, **settings):
    """The seconds, and the edges of the newest version."""
    with tempfile.TemporaryDirectory() as folder, leidendb.create(folder, threads=1, **settings) as store:
        started = time.process_time()
        store.ingest(rows)
        return time.process_time() - started, store.status().edges


def speed(count):
    rng, week = np.random.default_rng(1), {"window": "7d"}
    rows = logins(count, rng)
    pairs = duckdb.sql(PAIRS).to_arrow_table()
    crowd = table(np.arange(count // 10), np.zeros(count // 10, int), rng)
    measure(rows[:5_000], project="src", where="src <> dst")  # loads what the others need
    runs = [
        ("The pairs, in a plain store", pairs, week),
        ("The logins, projected", rows, {**week, "project": "src"}),
        ("The logins, in a plain store", rows, week),
        ("The same, with a where that all pass", rows, {**week, "where": "src <> dst AND hour(ts) < 24"}),
        ("One thing that all share, in a plain store", crowd, {}),
        ("The same, projected", crowd, {"project": "src"}),
    ]
    results = []
    for name, source, settings in runs:
        seconds, edges = measure(source, **settings)
        results.append([name, f"{len(source):,}", f"{edges:,}", f"{seconds:.2f}"])
    print_table(["Ingest", "Rows", "Edges at the end", "Seconds"], results)


def chance(users=5_000, rings=20):
    """Each login is of any user on any device. Beside those, each ring has 8 users who take turns on 3 devices."""
    results, rng = [], np.random.default_rng(1)
    for per_user, per_device in product((0.3, 1, 3), (1, 3, 10)):
        weekly = int(users * per_user)
        by_chance = rng.integers([[users], [weekly // per_device]], size=(2, 6 * weekly))
        mules = rng.integers(8 * rings, size=6 * 5 * 8 * rings)
        planted = PLANTED + np.array([mules, mules // 8 * 3 + rng.integers(3, size=len(mules))])
        rows = table(*rng.permutation(np.c_[by_chance, planted], axis=1), rng, days=42)
        with tempfile.TemporaryDirectory() as folder:
            store = leidendb.create(folder, window="7d", project="src", threads=1)
            store.ingest(rows)
            results.append([per_user, per_device, *store.sql(RINGS).fetchall()[0]])
    header = ["Logins a week, by user", "By device", "Rings established", "On two things"]
    print_table([*header, "Established by chance", "On two things"], results)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["speed", "chance"])
    parser.add_argument("--logins", type=int, default=1_000_000)
    arguments = parser.parse_args()
    if "speed" in arguments.parts:
        speed(arguments.logins)
    if "chance" in arguments.parts:
        chance()


if __name__ == "__main__":
    main()
