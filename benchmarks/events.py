"""Whether the events can be trusted, as Markdown: `python -m benchmarks.events [PART...]`."""

from __future__ import annotations

import contextlib
import random
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import pyarrow as pa

import leidendb
from benchmarks import events_auto, graphs, nuisance, real_stories, rival, stories
from benchmarks.engine_data import DATA, FILES, THREADS, Verdict, available, load, print_section, timed
from benchmarks.events_options import Options, ingested
from leidendb.engine import DynamicLeiden
from tests.tracking import test_greene

WINDOWS = {"MathOverflow": ("7d", "91d"), "email-Eu-core": ("1d", "30d"), "CollegeMsg": ("1d", "14d")}
CHECKS = 40  # versions of each real stream that are compared with igraph
RELEASED_GREENE = {"birth": 1.0, "death": 0.990, "merge": 1.0, "split": 0.976}
RING_STREAM_DAYS = 400


def _scores(story: stories.Story) -> tuple[dict[str, float], dict[str, float], float]:
    """Of the plain and the confirmed events, and the median versions from an event to its confirmation."""
    with ingested(story.rows, step="1d", window=f"{stories.WINDOW}d") as store:
        query = f"SELECT median(confirmed_version - version) FROM confirmed_events WHERE version > {stories.WARM_UP}"
        [(wait,)] = store.sql(query).fetchall()
        return stories.score(store, story, "events"), stories.score(store, story), wait


def _rows_of(name: str) -> np.ndarray:
    return np.loadtxt(DATA / FILES[name], np.int64)


def quiet(options: Options) -> Iterator[Verdict]:
    runs = {
        (nodes, *shape, seed): _scores(stories.make("quiet", nodes, *shape, seed))
        for nodes in options.sizes
        for shape in ((1.5, 0.2), (0.7, 0.2), (1.5, 0.4))
        for seed in options.seeds_for(nodes)
    }
    figures = [
        [plain["groups"], plain["communities"], confirmed["false"], plain["false"], plain["adjusted_rand"]]
        for plain, confirmed, _ in runs.values()
    ]
    print_section(
        "Groups that never change",
        [
            "Nodes",
            "Rate",
            "Mixing",
            "Seed",
            "Groups",
            "Communities",
            "Confirmed",
            "Plain events",
            "Adjusted Rand",
        ],
        ([*case, *row] for case, row in zip(runs, figures, strict=True)),
    )
    groups, communities, confirmed, plain, rand = np.transpose(figures)
    for measure, count, limit in (
        ("confirmed events", confirmed, 1),
        ("plain starts and ends", plain, 5),
        ("communities too many or too few", abs(communities - groups), 2),
    ):
        worst = max(100 * count / groups)
        yield Verdict(f"Quiet: {measure} for 100 groups, worst", f"{limit}", f"{worst:.2f}", worst <= limit)
    yield Verdict("Quiet: adjusted Rand, worst", "0.97", f"{min(rand):.3f}", min(rand) >= 0.97)


def scripted(options: Options) -> Iterator[Verdict]:
    targets = {1.5: 0.95, 0.7: 0.90}
    runs = {
        (nodes, rate, seed): _scores(stories.make("scripted", nodes, rate, seed=seed))
        for nodes in options.sizes
        for rate in targets
        for seed in options.seeds_for(nodes)
    }
    shown = ("planted", "found", "false", "f1", "median_delay")
    print_section(
        "Planted events, as confirmed. Delay and wait are medians, in versions",
        [
            "Nodes",
            "Rate",
            "Seed",
            "Planted",
            "Found",
            "False",
            "F1",
            "Delay",
            "Then until confirmed",
            "Plain F1",
        ],
        (
            [*case, *map(confirmed.get, shown), wait, plain["f1"]]
            for case, (plain, confirmed, wait) in runs.items()
        ),
    )
    for rate, target in targets.items():
        worst = min(run[1]["f1"] for case, run in runs.items() if case[1] == rate)
        yield Verdict(f"Scripted: F1 at rate {rate}, worst", f"{target:.2f}", f"{worst:.3f}", worst >= target)
    delay = max(confirmed["median_delay"] for _, confirmed, _ in runs.values())
    yield Verdict(
        "Scripted: median delay, worst", f"under {stories.WINDOW}", f"{delay}", delay < stories.WINDOW
    )


def no_groups(options: Options) -> Iterator[Verdict]:
    cases = [(2_000, rate, seed) for rate in (0.1, 0.3, 1.5) for seed in options.seeds] + [(20_000, 0.3, 1)]
    counts = []
    for nodes, rate, seed in cases:
        with ingested(stories.make("random", nodes, rate, seed=seed).rows, step="1d", window="14d") as store:
            counts += store.sql("SELECT count(*) FROM confirmed_events").fetchall()[0]
    yield Verdict(f"Random: confirmed events in {len(cases)} streams", "0", str(sum(counts)), not any(counts))


def against_rival(options: Options) -> Iterator[Verdict]:
    rows, nodes = [], options.sizes[0]
    for kind, rate in (("quiet", 1.5), ("scripted", 1.5), ("scripted", 0.7), ("random", 0.3)):
        story = stories.make(kind, nodes, rate)
        scores = {
            "leidendb, confirmed": _scores(story)[1],
            "leidendb --no-steady, plain": stories.run(story, steady=False)["events"],
            **{
                f"igraph and dynamic-multiplex, {method}": stories.score(
                    rival.follow(story, method), story, "events"
                )
                for method in ("jaccard", "hungarian")
            },
        }
        shown = ("planted", "found", "false", "f1", "groups", "communities", "adjusted_rand")
        rows += [[kind, rate, name, *map(score.get, shown)] for name, score in scores.items()]
    header = [
        "Stream",
        "Rate",
        "By",
        "Planted",
        "Found",
        "False",
        "F1",
        "Groups",
        "Communities",
        "Adjusted Rand",
    ]
    print_section(f"Beside a fresh run for each version, on {nodes:,} nodes", header, rows)
    yield from ()


def rings(options: Options) -> Iterator[Verdict]:
    if not available("MathOverflow"):
        return
    rows, delays = _rows_of("MathOverflow"), {}
    day = (rows[:, 2] - rows[:, 2].min()) // real_stories.DAY
    for seed in options.seeds:
        first = np.random.default_rng(seed).integers(day.max() - RING_STREAM_DAYS)
        stream, planted = real_stories.plant_rings(
            rows[(first <= day) & (day < first + RING_STREAM_DAYS)], seed
        )
        with ingested(
            real_stories.table_of(stream), step="1d", window=f"{real_stories.RING_WINDOW}d"
        ) as store:
            delays[seed] = sorted(
                filter(None, (real_stories.days_to_confirm(store, ring) for ring in planted))
            )
    print_section(
        f"{real_stories.RINGS} rings in {RING_STREAM_DAYS} days of MathOverflow",
        ["Seed", "Confirmed in time", "Days until confirmed"],
        ([seed, len(days), " ".join(map(str, days))] for seed, days in delays.items()),
    )
    worst = min(map(len, delays.values()))
    yield Verdict(
        f"Rings confirmed within {real_stories.RING_DEADLINE} days, worst", "10", str(worst), worst >= 10
    )


def school(options: Options) -> Iterator[Verdict]:
    if not (DATA / "primaryschool.csv.gz").exists():
        return
    contacts, rows = real_stories.school_contacts(DATA), []
    for seed in options.seeds:
        with ingested(contacts, step="10m", window="1h", recall="1d", seed=seed) as store:
            periods = real_stories.class_ids(store, DATA)
        kept = real_stories.ids_kept(periods)
        rows.append([seed, *map(len, periods), sum(kept), len(kept)])
    header = ["Seed", *real_stories.SCHOOL_PERIODS, "Same id", "of"]
    print_section("Classes of the primary school with a community of their own", header, rows)
    fewest, share = min(min(row[1:-2]) for row in rows), min(row[-2] / row[-1] for row in rows)
    yield Verdict("School: classes with their own community, worst", "8", str(fewest), fewest >= 8)
    yield Verdict("School: the same id in two periods, worst", "90 %", f"{100 * share:.0f} %", share >= 0.9)


def _churn(store: leidendb.Store) -> tuple[float, float, int, int]:
    """The mean and the worst lead in modularity over igraph; the moves; the plain splits and merges."""
    versions = store.sql(
        "SELECT as_of::VARCHAR, modularity FROM versions WHERE edges > 0 ORDER BY version"
    ).fetchall()
    random.seed(0)
    gaps = []
    for as_of, modularity in versions[:: max(1, len(versions) // CHECKS)]:
        edges = store.sql(
            f"SELECT src::INT, dst::INT, weight FROM graph_at('{as_of}') ORDER BY ALL"
        ).fetchnumpy()
        gaps.append(modularity - rival.fresh_run(*edges.values())[1])
    query = "SELECT sum(moved), (SELECT count(*) FROM events WHERE event IN ('split', 'merge')) FROM versions"
    return float(np.mean(gaps)), min(gaps), *store.sql(query).fetchall()[0]


def real(_: Options) -> Iterator[Verdict]:
    runs = {}
    for name in available(*WINDOWS):
        (step, window), rows = WINDOWS[name], real_stories.table_of(_rows_of(name))
        for steady in (True, False):
            with ingested(rows, step=step, window=window, steady=steady) as store:
                runs[name, steady] = _churn(store)
    print_section(
        "Real streams",
        [
            "Stream",
            "Step",
            "Window",
            "steady",
            "Modularity against igraph",
            "worst",
            "Moves",
            "Splits and merges",
        ],
        (
            [name, *WINDOWS[name], "on" if steady else "off", *map(format, run, ("+.4f", "+.4f", ",", ","))]
            for (name, steady), run in runs.items()
        ),
    )
    for name in available(*WINDOWS):
        (gap, _worst, moves, events), off = runs[name, True], runs[name, False]
        measured = f"{gap:+.4f}; {moves / off[2]:.2f}x; {events / off[3]:.2f}x"
        met = gap >= -0.02 and moves < off[2] and events <= off[3]
        yield Verdict(f"{name}: modularity; moves; splits and merges", "-0.02; under 1x; 1x", measured, met)


def greene(_: Options) -> Iterator[Verdict]:
    if not (DATA / "greene-merge-split").exists():
        return
    for steady in (True, False):
        with tempfile.TemporaryDirectory() as folder:
            scores = test_greene.f1_scores(DATA, Path(folder), steady=steady)
        ours = {kind: round(scores[kind][0], 3) for kind in RELEASED_GREENE}
        yield Verdict(
            f"Greene, steady {'on' if steady else 'off'}: F1 of {', '.join(ours)}",
            *(" ".join(f"{score:.3f}" for score in side.values()) for side in (RELEASED_GREENE, ours)),
            all(ours[kind] >= least for kind, least in RELEASED_GREENE.items()),
        )


def cost(_: Options) -> Iterator[Verdict]:
    """In time, on the stream of `benchmarks.ingest`; and in modularity."""

    def ingest(nodes: int, steady: bool) -> tuple[float, float]:
        rows = pa.table(dict(zip(("src", "dst", "ts"), graphs.stream(nodes), strict=True)))
        with contextlib.ExitStack() as stack:
            seconds, store = timed(
                stack.enter_context, ingested(rows, step="1d", window="30d", steady=steady)
            )
            return seconds, store.sql("SELECT avg(modularity) FROM versions").fetchall()[0][0]

    for steady in (True, False):
        ingest(10_000, steady)  # loads the kernels
    (seconds, modularity), (seconds_off, modularity_off) = ingest(200_000, True), ingest(200_000, False)
    rows = [["The whole ingest, mean", f"{modularity:.4f}", "", f"{modularity_off:.4f}", ""]]
    for name in available("DBLP", "Enron"):
        rows.append([name])
        for steady in (True, False):
            found = DynamicLeiden(load(name).graph(), threads=THREADS, steady=steady)
            rows[-1] += f"{found.modularity:.4f}", f"{len(np.unique(found.membership)):,}"
    print_section(
        "What steady costs in modularity", ["Graph", "With", "communities", "Without", "communities"], rows
    )
    measured = f"{seconds / seconds_off:.2f}x ({seconds:.1f} s against {seconds_off:.1f} s)"
    yield Verdict("Whole ingest, with steady against without", "1.5x", measured, seconds <= 1.5 * seconds_off)


PARTS = {
    "quiet": quiet,
    "scripted": scripted,
    "random": no_groups,
    "rival": against_rival,
    "rings": rings,
    "school": school,
    "real": real,
    "greene": greene,
    "cost": cost,
    **events_auto.PARTS,
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--seeds", default=5, show_default=True, help="How many; streams over 20,000 nodes get fewer.")
@click.option("--first-seed", default=1, show_default=True)
@click.option("--nodes", "sizes", multiple=True, default=(3_000, 50_000), show_default=True)
@click.option("--kind", "kinds", multiple=True, type=click.Choice(nuisance.KINDS), default=nuisance.KINDS)
@click.option(
    "--rival/--no-rival", "with_rival", default=True, help="Whether igraph runs beside window=auto."
)
@click.option(
    "--release", type=click.Path(exists=True, path_type=Path), help="A checkout, for the part stories."
)
def main(parts: tuple[str, ...], seeds: int, first_seed: int, **chosen: Any) -> None:
    """Run the named parts, or all. One stream of one seed: nuisance --kind bursty --first-seed 4 --seeds 1"""
    if not DATA.is_dir():
        print(f"The real streams are left out, as they are not in {DATA}.\n")
    options = Options(range(first_seed, first_seed + seeds), **chosen)
    verdicts = [verdict for part in parts or PARTS for verdict in PARTS[part](options)]
    rows = ([*verdict[:3], "yes" if verdict.met else "NO"] for verdict in verdicts)
    print_section("Targets", ["Measure", "Target", "Measured", "Met"], rows)


if __name__ == "__main__":
    main()
