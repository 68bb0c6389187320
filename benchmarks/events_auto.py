"""The parts of `benchmarks.events` that give `window="auto"` and no other setting."""

from __future__ import annotations

import json
import subprocess
import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

import leidendb
from benchmarks import graphs, nuisance, real_stories, rival, stories
from benchmarks.engine_data import DATA, FILES, THREADS, Verdict, available, print_section, timed
from benchmarks.events_options import Options, ingested
from leidendb.settings import changed, window_steps
from leidendb.store import catalog
from leidendb.store.log import LogReader
from leidendb.timeline.choosing import choose

SPARSE = nuisance.KINDS[:6]
OTHER_WINDOWS = {"1d": "1d", "7d": "1d", "56d": "7d"}  # each with its step
STORIES = [("quiet", 1.5), ("quiet", 0.7), ("scripted", 1.5), ("scripted", 0.7), ("random", 0.3)]
KNOWN_GROUPS = {
    "Workplace 2015": ("workplace_InVS15_tij.dat.gz", "workplace_InVS15_metadata.txt", 0.65),
    "Primary school": ("primaryschool.csv.gz", "primaryschool_metadata.txt", 0.80),
}
_SHOWN = ("found", "false", "adjusted_rand")
_STORY_SCORES = """import json, sys; from benchmarks import stories
print(json.dumps([stories.run(stories.make(kind, nodes, rate, seed=seed))["confirmed_events"]
                  for kind, nodes, rate, seed in json.loads(sys.argv[1])]))"""


def _ends_between(store: Any, first: float, last: float) -> int:
    """Confirmed deaths between two times in seconds, or within a window after."""
    query = """SELECT count(*) FROM confirmed_events WHERE event = 'death' AND epoch(as_of) > ?
        AND version <= (SELECT min(version) FROM versions WHERE epoch(as_of) > ?) + ?"""
    return store.sql(query, [first, last, window_steps(store.settings)]).fetchall()[0][0]


def _scored(options: Options, title: str, kinds: tuple[str, ...]) -> dict[tuple[str, int], dict[str, Any]]:
    runs = {}
    for kind, seed in product([kind for kind in kinds if kind in options.kinds], options.seeds):
        stream = nuisance.make(kind, seed)
        with ingested(stream.rows, window="auto") as store:
            runs[kind, seed] = run = nuisance.score(store, stream) | {"settings": store.settings}
            run["rival"] = nuisance.score(rival.beside(store), stream) if options.with_rival else {}
            if kind == "outage":
                days = nuisance.START + np.array([nuisance.OUTAGE.start, nuisance.OUTAGE.stop]) * nuisance.DAY
                run["from_outage"] = _false_between(store, stream, *days.tolist())
            if kind == "collapse":
                window = window_steps(store.settings) * np.ptp(_version_ends(store)[:2])
                run["in_time"] = nuisance.score(store, stream._replace(slack=int(3 * window)))["found"]
    header = ["Stream", "Seed", "Step", "Window", "Planted", "Found", "False", "Adjusted Rand"]
    print_section(
        title,
        [*header, "igraph: found", "false", "adjusted Rand"],
        (
            [*case, run["settings"].step, run["settings"].window, run["planted"], *map(run.get, _SHOWN)]
            + [run["rival"].get(name, "") for name in _SHOWN]
            for case, run in runs.items()
        ),
    )
    return runs


def _version_ends(store: Any) -> list[int]:
    return [end for (end,) in store.sql("SELECT epoch(as_of)::BIGINT FROM versions ORDER BY 1").fetchall()]


def _false_between(store: Any, stream: nuisance.Stream, first: int, last: int) -> int:
    """From the first time until a window after the last, as the false events since each differ."""
    last += window_steps(store.settings) * int(np.ptp(_version_ends(store)[:2]))
    since = [nuisance.score(store, stream._replace(warm=time))["false"] for time in (first, last)]
    return int(since[0] - since[1])


def sparse(options: Options) -> Iterator[Verdict]:
    if not (runs := _scored(options, "Sparse streams, each with a nuisance", SPARSE)):
        return
    planted, found, false, from_outage = (
        [sum(run.get(name, 0) for case, run in runs.items() if case[1] == seed) for seed in options.seeds]
        for name in ("planted", "found", "false", "from_outage")
    )
    least = planted[0] * 44 / 48
    yield Verdict(
        f"Nuisance: found of {planted[0]}, by seed", f"{least:.0f}", str(found), min(found) >= least
    )
    yield Verdict("Nuisance: false, by seed", "5", str(false), max(false) <= 5)
    yield Verdict(
        "Nuisance: false in the outage or a window after", "0", str(from_outage), not any(from_outage)
    )


def dense(options: Options) -> Iterator[Verdict]:
    if runs := _scored(options, "A complete graph, whose weights show the groups", ("dense",)).values():
        rand, found = (min(run[name] for run in runs) for name in ("adjusted_rand", "found"))
        yield Verdict("Dense: adjusted Rand, worst", "0.95", f"{rand:.3f}", rand >= 0.95)
        yield Verdict("Dense: found of 4, worst", "3", str(found), found >= 3)


def collapse(options: Options) -> Iterator[Verdict]:
    if runs := _scored(options, "Two groups in three end on one day", ("collapse",)).values():
        missed = [run["planted"] - run["in_time"] for run in runs]
        yield Verdict("Collapse: deaths not found within three windows", "0", str(missed), not any(missed))


def ungrouped(options: Options) -> Iterator[Verdict]:
    counts = {}
    for kind, seed in product(options.kinds, options.seeds):
        rows = nuisance.make(kind, seed, grouped=False).rows
        tails = rows["weight"].to_numpy() * (1 + np.random.default_rng(seed).pareto(1.1, len(rows)))
        heavy = rows.drop_columns("weight").append_column("weight", [tails])
        cases = [(table, {"window": "auto"}) for table in (rows, heavy)]
        cases += [(rows, {"window": window, "step": step}) for window, step in OTHER_WINDOWS.items()]
        counts[kind, seed] = []
        for table, settings in cases:
            with ingested(table, **settings) as store:
                counts[kind, seed] += store.sql("SELECT count(established) FROM communities").fetchall()[0]
    print_section(
        "Communities established in streams without groups",
        ["Stream", "Seed", "auto", "auto, heavy-tailed weights", *OTHER_WINDOWS],
        ([*case, *row] for case, row in counts.items()),
    )
    total = sum(map(sum, counts.values()))
    yield Verdict(f"No groups: established in {5 * len(counts)} stores", "0", str(total), not total)


def against_release(options: Options) -> Iterator[Verdict]:
    if options.release is None:
        print("The part stories is left out. It needs --release, with a checkout of the last release.\n")
        return
    cases = [(kind, options.sizes[0], rate, seed) for kind, rate in STORIES for seed in options.seeds]
    command = [sys.executable, "-c", _STORY_SCORES, json.dumps(cases)]
    theirs, ours = (
        json.loads(subprocess.run(command, cwd=checkout, stdout=subprocess.PIPE, check=True).stdout)
        for checkout in (options.release, Path(__file__).parents[1])
    )
    print_section(
        "The stories, and in brackets under the release",
        ["Stream", "Nodes", "Rate", "Seed", "Found", "False", "Adjusted Rand"],
        (
            [*case, *(f"{new[name]} ({old[name]})" for name in _SHOWN)]
            for case, new, old in zip(cases, ours, theirs, strict=True)
        ),
    )
    worse = sum(
        (new["found"] < old["found"])
        + (new["false"] > old["false"])
        + (case[0] != "random" and new["adjusted_rand"] < old["adjusted_rand"])
        for case, new, old in zip(cases, ours, theirs, strict=True)
    )
    yield Verdict("Stories: scores below the release's", "0", str(worse), not worse)


def canada(options: Options) -> Iterator[Verdict]:
    if not (path := DATA / "canada-votes.csv.gz").exists():
        return
    year, src, dst, weight = np.loadtxt(path, str, delimiter=",").T
    rows = pa.table({"src": src, "dst": dst, "ts": year.astype("M8[Y]").astype("M8[s]"), "weight": weight})
    query = """SELECT avg(share) FROM (SELECT coalesce(sum(size) FILTER (strength >= 1), 0) / sum(size) AS share
        FROM versions, communities_at(as_of) GROUP BY version)"""
    shares = []
    for seed in options.seeds:
        with ingested(rows, window="auto", seed=seed) as store:
            shares += store.sql(query).fetchall()[0]
    yield Verdict(
        "Canada: members in solid communities, worst", "90 %", f"{min(shares):.1%}", min(shares) >= 0.9
    )


def _agreement(store: Any, group: dict[str, str]) -> float:
    """The mean over the versions after the first fifth. A node outside the established communities is alone."""
    query = """SELECT list(node::VARCHAR), list(if(established IS NULL, -1 - node::INT, community))
        FROM versions JOIN membership ON valid_from <= version AND coalesce(valid_to > version, true)
        LEFT JOIN communities USING (community)
        WHERE 5 * version > (SELECT max(version) FROM versions) GROUP BY version"""
    scores = []
    for nodes, found in store.sql(query).fetchall():
        known = [place for place, node in enumerate(nodes) if node in group]
        truth = np.unique([group[nodes[place]] for place in known], return_inverse=True)[1]
        scores += [stories.adjusted_rand(truth, np.array(found)[known])] if len(set(truth)) > 1 else []
    return round(float(np.mean(scores)), 3)


def known_groups(options: Options) -> Iterator[Verdict]:
    for name, (contacts, metadata, target) in KNOWN_GROUPS.items():
        if not (DATA / contacts).exists():
            continue
        rows = real_stories.table_of(np.loadtxt(DATA / contacts, np.int64, usecols=(1, 2, 0)))
        lines = (line.split() for line in (DATA / metadata).read_text().splitlines())
        group, runs = {node: label for node, label, *_ in lines if label != "Teachers"}, []
        for seed in options.seeds:
            with ingested(rows, window="auto", seed=seed) as store:
                theirs = _agreement(rival.beside(store), group) if options.with_rival else ""
                runs.append(
                    [seed, store.settings.step, store.settings.window, _agreement(store, group), theirs]
                )
        print_section(name, ["Seed", "Step", "Window", "Adjusted Rand", "igraph"], runs)
        worst = min(run[3] for run in runs)
        yield Verdict(f"{name}: adjusted Rand, worst", f"{target:.2f}", f"{worst:.3f}", worst >= target)


def gap(options: Options) -> Iterator[Verdict]:
    for name in available("email-Eu-core"):
        rows = np.loadtxt(DATA / FILES[name], np.int64)
        times = np.sort(rows[:, 2])
        before, deaths = int(np.diff(times).argmax()), {True: [], False: []}
        for elastic, seed in product(deaths, options.seeds):
            with ingested(real_stories.table_of(rows), window="auto", seed=seed, elastic=elastic) as store:
                deaths[elastic].append(_ends_between(store, *times[before : before + 2].tolist()))
        measured = f"{deaths[True]}; with --no-elastic {deaths[False]}"
        yield Verdict(f"{name}: deaths in its gap or a window after", "0", measured, not any(deaths[True]))


def choosing(options: Options) -> Iterator[Verdict]:
    """The largest stream has 200 times the largest of --nodes in rows."""
    large = dict(zip(("src", "dst", "ts"), graphs.stream(20 * max(options.sizes)), strict=True))
    streams = {kind: nuisance.make(kind, options.seeds[0]).rows for kind in ("plain", "bursty", "dense")}
    for name in available("CollegeMsg", "email-Eu-core", "MathOverflow"):
        streams[name] = real_stories.table_of(np.loadtxt(DATA / FILES[name], np.int64))
    for name, rows in (streams | {"large": pa.table(large)}).items():
        with ingested(rows[:0], window="auto") as store:
            whole, _ = timed(store.ingest, rows)
            with leidendb.connect(store.path) as database:
                files = [file for file in catalog.read_manifest(database).files if file.kind == "log"]
            wanted = changed(store.settings, {"window": "auto"})
            seconds, _ = timed(choose, LogReader(store.path, files), wanted, None, THREADS)
        most = whole / 10 if len(rows) >= 10_000_000 else max(whole / 2, 2)
        measure = (
            f"Choosing {store.settings.window} for {name} ({len(rows):,} rows, ingested in {whole:.1f} s)"
        )
        yield Verdict(measure, f"{most:.1f} s", f"{seconds:.2f} s", seconds <= most)


PARTS = {
    "nuisance": sparse,
    "dense": dense,
    "collapse": collapse,
    "ungrouped": ungrouped,
    "stories": against_release,
    "canada": canada,
    "known": known_groups,
    "gap": gap,
    "choosing": choosing,
}
