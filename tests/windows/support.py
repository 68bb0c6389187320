"""Small seeded streams of groups whose members meet at random."""

import numpy as np
import pyarrow as pa

START = np.datetime64("2024-01-01T00:00:00")
DAY = 86_400


def contacts(days, rate=4.0, groups=6, size=12, seed=0, mixing=0.1, unit=DAY):
    """`rate` rows a node on each of `days`. The first `groups` groups take part; that may be a function of the day."""
    rng, parts = np.random.default_rng(seed), []
    for day in days:
        nodes = size * (groups(day) if callable(groups) else groups)
        src = rng.integers(nodes, size=int(rate * nodes / 2))
        mate = src // size * size + (src + rng.integers(1, size, len(src))) % size
        dst = np.where(rng.random(len(src)) < mixing, rng.integers(nodes, size=len(src)), mate)
        parts.append(np.c_[src, dst, ((day + rng.random(len(src))) * unit).astype(int)])
    src, dst, seconds = np.concatenate(parts).T
    return pa.table({"src": src, "dst": dst, "ts": START + seconds})


def at_times(times, **shape):
    """One snapshot of the groups at each time."""
    rows = [contacts([0], rate=30, seed=seed, **shape).drop_columns("ts") for seed in range(len(times))]
    return pa.concat_tables(
        one.append_column("ts", pa.repeat(time, len(one))) for one, time in zip(rows, times, strict=True)
    )


def lengths(timeline):
    return timeline.settings.step, timeline.settings.window


def confirmed(store, event):
    query = "SELECT version FROM confirmed_events WHERE event = ? ORDER BY 1"
    return [version for (version,) in store.sql(query, [event]).fetchall()]
