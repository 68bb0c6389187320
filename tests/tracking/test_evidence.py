"""The evidence `weights`: dense graphs, evidence that adds up, ids that follow the group, and no groups in noise."""

from itertools import pairwise

import numpy as np
import pytest

import leidendb
from leidendb.store.layout import CHECKPOINTS
from tests.streams import history
from tests.tracking.stores import cliques, communities_in, query, store_of

OTHERS = [list(range(start, start + 8)) for start in (100, 110, 120, 130)]
ESTABLISHED = "SELECT count(established) FROM communities"
STRENGTHS = "SELECT version, community, strength FROM versions, communities_at(as_of) ORDER BY ALL"


def complete(group, inner, rng, activity=0.5, noise=0.3):
    """Every pair is linked, and some nodes are far busier than others."""
    src, dst = np.triu_indices(len(group), 1)
    busy = np.random.default_rng(0).lognormal(0, activity, len(group))
    weight = busy[src] * busy[dst] * rng.lognormal(0, noise, len(src))
    return np.c_[src, dst, weight * np.where(group[src] == group[dst], inner, 1)]


def faint(rng):
    """Ten groups of ten, none of which one day's edges can prove."""
    src, dst = np.triu_indices(100, 1)
    return np.c_[src, dst][rng.random(len(src)) < np.where(src // 10 == dst // 10, 0.65, 0.08)]


@pytest.mark.parametrize("unit", [1, 1e-12, 1e12])
@pytest.mark.slow_after_first
def test_weights_alone_show_groups_and_their_split(tmp_path, unit):
    rng, before = np.random.default_rng(1), np.arange(120) // 30
    after = np.where(np.arange(120) < 15, 9, before)
    days = [complete(group, 3, rng) * [1, 1, unit] for group in [before] * 4 + [after] * 4]
    store = store_of(tmp_path, days)
    events = query(store, "SELECT version, event, size FROM confirmed_events ORDER BY ALL")
    assert events == [(1, "birth", 30)] * 4 + [(5, "split", 15)]


def test_pairs_alone_do_not(tmp_path):
    days = [complete(np.arange(60) // 20, 100, np.random.default_rng(1))] * 3
    store = store_of(tmp_path, days, evidence="pairs")
    assert query(store, ESTABLISHED) == [(0,)]
    assert "--evidence weights" in store.status().verdict


def test_votes_for_a_few_hubs_show_two_camps(tmp_path):
    """A link to a node that half of the graph has is less of a chance than the counts suppose."""
    rng = np.random.default_rng(1)
    hub, voter = np.mgrid[:16, 16:300].reshape(2, -1)
    votes = np.c_[hub, voter][(hub < 6) | (rng.random(len(hub)) < np.where(hub % 2 == voter % 2, 0.85, 0.15))]
    counts = [
        query(store_of(tmp_path / name, [votes] * 3, evidence=name), ESTABLISHED)
        for name in ("pairs", "weights")
    ]
    assert counts == [[(0,)], [(2,)]]


def test_evidence_adds_up_over_fresh_edges_and_not_over_the_same(tmp_path):
    rng = np.random.default_rng(1)
    days = [faint(rng) for _ in range(20)]
    assert query(store_of(tmp_path / "fresh", days), ESTABLISHED) == [(10,)]
    # Every weight changes each day, so each day is measured.
    same = [np.c_[days[0], np.full(len(days[0]), 1 + day % 2)] for day in range(20)]
    strongest = "SELECT max(strength) FROM versions, communities_at(as_of) GROUP BY version ORDER BY version"
    strengths = np.ravel(query(store_of(tmp_path / "same", same), strongest))
    assert strengths.max() <= 1.1 * strengths[0]


@pytest.mark.parametrize("density", [0.1, 1, 0.5])
@pytest.mark.parametrize("tail", [0.8, 3])
@pytest.mark.slow_after_first
def test_lasting_favourites_with_heavy_tails_are_no_groups(tmp_path, density, tail):
    rng = np.random.default_rng(2)
    pairs = complete(np.zeros(90), 1, rng, activity=1, noise=1.5)
    chance = density * rng.exponential(1, len(pairs)) if density < 1 else 1
    days = [pairs[rng.random(len(pairs)) < chance] for _ in range(15)]
    for day in days:
        day[:, 2] *= 1 + rng.pareto(tail, len(day))
    assert query(store_of(tmp_path, days), ESTABLISHED) == [(0,)]


def test_a_lone_clique_has_nothing_to_stand_out_from(tmp_path):
    rng = np.random.default_rng(1)
    store = store_of(tmp_path, [complete(np.zeros(10), 1, rng) for _ in range(6)])
    assert query(store, ESTABLISHED) == [(0,)]


EIGHT, TWELVE = list(range(8)), list(range(20, 32))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("mixed", "settings", "keeper"),
    [
        ([[EIGHT + TWELVE]] * 2, {}, EIGHT),
        ([[EIGHT + TWELVE]] * 2, {"max_size": 10}, EIGHT),
        ([[EIGHT[:5] + TWELVE[:7], EIGHT[5:] + TWELVE[7:]]] * 2, {}, EIGHT),
        ([[EIGHT + TWELVE]] * 2, {"evidence": "pairs"}, TWELVE),
        ([[EIGHT + TWELVE]] * 3, {}, TWELVE),  # by then they belong
    ],
)
def test_an_id_stays_with_its_long_standing_members(tmp_path, mixed, settings, keeper):
    days = [[EIGHT]] * 4 + mixed + [[EIGHT, TWELVE]] * 3
    store = store_of(tmp_path, [cliques(*groups, *OTHERS) for groups in days], **settings)
    [id] = [id for id, members in communities_in(store, 1).items() if members == set(EIGHT)]
    assert communities_in(store, len(days))[id] == set(keeper)
    assert store.check(samples=None).faults == []


def test_a_window_lengthens_a_visit_but_not_its_claim(tmp_path):
    days = [[EIGHT]] * 6 + [[EIGHT + TWELVE]] * 2 + [[EIGHT, TWELVE]] * 6
    rows = store_of(tmp_path / "rows", [cliques(*groups, *OTHERS) for groups in days])
    store = leidendb.create(tmp_path / "store", window="4d")
    store.ingest(rows.sql("SELECT ts, src, dst FROM edges WHERE op = 'add'").to_arrow_table())
    assert set(EIGHT + TWELVE) in communities_in(store, 8).values()
    first, last = (
        {frozenset(nodes): id for id, nodes in communities_in(store, at).items()} for at in (1, 14)
    )
    assert first[frozenset(EIGHT)] == last[frozenset(EIGHT)]


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """Faint groups with telling weights, of which some fall silent for a while."""
    rng, days = np.random.default_rng(3), []
    for day in range(16):
        pairs = faint(rng)
        pairs = pairs[pairs.max(axis=1) < (70 if day in (7, 8) else 100)]
        inner = pairs[:, 0] // 10 == pairs[:, 1] // 10
        days.append(np.c_[pairs, rng.lognormal(0.3 * inner, 0.5)])
    return store_of(tmp_path_factory.mktemp("measured"), days)


def test_sql_has_the_strength_that_the_tracker_used(measured):
    starts = """SELECT e.strength, c.strength FROM confirmed_events e
        JOIN (FROM versions, communities_at(as_of)) c ON c.version = confirmed_version AND c.community = e.community
        WHERE event NOT IN ('merge', 'death')"""
    tracked, in_sql = zip(*query(measured, starts), strict=True)
    assert len(tracked) >= 10 and tracked == pytest.approx(in_sql)
    solid = """SELECT community, list(version ORDER BY version)[3] AS third FROM versions, communities_at(as_of)
        WHERE strength >= 1 GROUP BY ALL HAVING third IS NOT NULL ORDER BY ALL"""
    established = "SELECT community, established FROM communities WHERE established IS NOT NULL ORDER BY ALL"
    assert query(measured, solid) == query(measured, established)


@pytest.mark.parametrize("restart", ["from checkpoints", "never", "from nothing"])
@pytest.mark.slow_after_first
def test_batches_restarts_and_late_rows_change_no_bit(measured, tmp_path, restart):
    rows = measured.sql("SELECT ts, src, dst, weight, op FROM edges ORDER BY ts, op DESC")
    rows, store = rows.to_arrow_table(), leidendb.create(tmp_path / "store")
    cuts = np.linspace(0, len(rows), 8).astype(int)
    parts = [rows[start:stop] for start, stop in pairwise(cuts)]
    parts[4:] = [parts[4][:-30], *parts[5:], parts[4][-30:]]
    for part in parts:
        if restart == "from nothing":
            for file in (store.path / CHECKPOINTS).glob("*"):
                file.unlink()
        store = store if restart == "never" else leidendb.open(store.path)
        store.ingest(part)
    assert query(store, STRENGTHS) == query(measured, STRENGTHS)
    assert history(store) == history(measured)
