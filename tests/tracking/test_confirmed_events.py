"""Strength, establishment and confirmed events: small scripts with known answers, and the contract on noisy ones."""

import random
from itertools import combinations

import duckdb
import pytest

import leidendb
from tests.streams import history
from tests.tracking.stores import cliques, linked, noisy_snapshots, query, store_of

A, B, C, D = (list(range(start, start + 8)) for start in (0, 10, 20, 30))
OTHERS = [list(range(start, start + 8)) for start in (100, 110, 120, 130)]


def confirmed(tmp_path, *days, **settings):
    """Each day is a list of groups, beside four that never change. Leaves out the births of version 1."""
    store = store_of(tmp_path, [cliques(*groups, *OTHERS) for groups in days], **settings)
    columns = "version, confirmed_version, event, size, other IS NOT NULL"
    return query(store, f"SELECT {columns} FROM confirmed_events WHERE version > 1 ORDER BY ALL")


def test_each_kind_is_confirmed_once_it_has_held(tmp_path):
    days = [[A, B, C + D]] * 3 + [[A + B, C + D]] * 3 + [[A + B, C, D]] * 3 + [[C, D]] * 3 + [[C, D, A]] * 4
    assert confirmed(tmp_path, *days, revive=0) == [
        (4, 6, "merge", 8, True),
        (7, 9, "split", 8, True),
        (10, 12, "death", 16, False),
        (13, 15, "birth", 8, False),
    ]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("settle", [1, 2, 5])
def test_settle_is_how_long_a_change_must_hold(tmp_path, settle):
    days = [[A]] * 5 + [[B]] * 5
    expected = [(6, 5 + settle, event, 8, False) for event in ("birth", "death")]
    assert confirmed(tmp_path, *days, settle=settle) == expected


def test_a_blip_and_a_short_absence_are_not_confirmed(tmp_path):
    assert confirmed(tmp_path, *[[A]] * 3, [B], [B], *[[A]] * 5) == []


def test_a_return_after_a_confirmed_death_is_a_resurgence(tmp_path):
    days = [[A]] * 3 + [[]] * 3 + [[A]] * 3
    assert confirmed(tmp_path, *days) == [(4, 6, "death", 8, False), (7, 9, "resurgence", 8, False)]


def test_a_triangle_that_swells_is_born_when_it_has_half_of_its_members(tmp_path):
    ring = list(range(12))
    assert confirmed(tmp_path, [], *[[ring[:3]]] * 4, *[[ring]] * 3) == [(6, 8, "birth", 12, False)]


@pytest.mark.parametrize(("versions", "event"), [(2, "birth"), (3, "split")])
def test_newcomers_that_only_passed_through_a_community_do_not_split_from_it(tmp_path, versions, event):
    days = [[A + B]] * 3 + [[A + B + C]] * versions + [[A + B, C]] * 3
    assert confirmed(tmp_path, *days) == [(4 + versions, 6 + versions, event, 8, event == "split")]


def test_a_group_that_fades_into_another_has_died(tmp_path):
    store = store_of(
        tmp_path, [cliques(A, *OTHERS)] * 3 + [[*cliques(*OTHERS), (0, 100), (1, 100), (2, 100)]] * 3
    )
    assert query(store, "SELECT event, size FROM confirmed_events WHERE version > 1") == [("death", 8)]


def test_stars_chains_and_triangles_are_never_solid(tmp_path):
    """Beside dense groups, where any few edges that keep to themselves would look surprising."""
    dense = [list(range(start, start + 60)) for start in (100, 200, 300)]
    sparse = [(0, leaf) for leaf in range(1, 30)] + cliques([40, 41, 42]) + [(50, 51), (51, 52), (52, 53)]
    loops = [(node, node) for node in range(60)]
    store = store_of(tmp_path, [cliques(*dense) + sparse + loops] * 4)
    assert query(store, "SELECT size FROM communities WHERE established IS NOT NULL") == [(60,)] * 3


def test_self_loops_are_no_evidence(tmp_path):
    rng = random.Random(1)
    edges = [pair for pair in combinations(range(60), 2) if rng.random() < 0.2]
    store = store_of(tmp_path, [edges + [(node, node) for node in range(2_000)]] * 3)
    assert query(store, "FROM confirmed_events") == []


def test_a_group_that_was_the_whole_graph_is_established_once_there_is_a_rest(tmp_path):
    store = store_of(tmp_path, [cliques(A)] * 4 + [cliques(A, *OTHERS)] * 3)
    assert query(store, "SELECT version, confirmed_version FROM confirmed_events WHERE community = 1") == [
        (1, 7)
    ]


def test_time_that_passes_without_rows_confirms_too(tmp_path):
    store = store_of(tmp_path, [linked(A, B, C)])
    assert query(store, "FROM confirmed_events") == []
    store.advance("2024-01-09")
    assert query(store, "SELECT DISTINCT version, confirmed_version FROM confirmed_events") == [(1, 3)]
    assert store.status().established == 3


@pytest.fixture(scope="module", params=[{}, {"recall": "6d", "settle": 2}, {"steady": False, "settle": 4}])
def noisy(request, tmp_path_factory):
    snapshots = noisy_snapshots(len(request.param))
    return store_of(tmp_path_factory.mktemp("noisy"), snapshots, **request.param), snapshots, request.param


@pytest.mark.slow_after_first
def test_established_is_the_version_of_the_last_solid_one_needed(noisy):
    store = noisy[0]
    solid = """SELECT community, list(version ORDER BY version)[?] AS established
        FROM versions, communities_at(as_of) WHERE strength >= 1 GROUP BY ALL HAVING established IS NOT NULL"""
    established = query(store, "SELECT community, established FROM communities WHERE established IS NOT NULL")
    assert sorted(established) == sorted(query(store, solid, store.settings.settle))
    starts = "SELECT community, confirmed_version FROM confirmed_events WHERE event IN ('birth', 'split')"
    assert sorted(query(store, starts)) == sorted(established) and len(established) > 8


@pytest.mark.slow_after_first
def test_a_start_is_dated_to_when_half_of_its_members_had_gathered(noisy):
    store = noisy[0]
    stays = query(store, "SELECT community, node, valid_from, coalesce(valid_to, 999) FROM membership")

    def members(community, version):
        return {node for id, node, first, end in stays if id == community and first <= version < end}

    starts = """SELECT version, confirmed_version, community, size, e.strength, (
            SELECT strength FROM versions v, communities_at(v.as_of) c
            WHERE v.version = confirmed_version AND c.community = e.community)
        FROM confirmed_events e WHERE event NOT IN ('merge', 'death')"""
    for version, known, community, size, strength, in_sql in query(store, starts):
        founders = members(community, known)
        held = [2 * len(founders & members(community, at)) >= size for at in range(version - 1, known + 1)]
        assert held == [False] + [True] * (known - version + 1)
        assert (size, strength) == (len(founders), pytest.approx(in_sql))


@pytest.mark.slow_after_first
def test_starts_and_ends_alternate_and_every_lasting_end_is_confirmed(noisy):
    store, newest = noisy[0], len(noisy[1])
    lives = """SELECT list(event ORDER BY confirmed_version), any_value(died)
        FROM confirmed_events JOIN communities USING (community) GROUP BY community"""
    for events, died in query(store, lives):
        assert events[0] in ("birth", "split") and set(events[2::2]) <= {"resurgence"}
        assert set(events[1::2]) <= {"merge", "death"}
        assert len(events) % 2 == 0 or died is None or died + store.settings.settle > newest + 1
    kinds = {kind for (kind,) in query(store, "SELECT event FROM confirmed_events")}
    assert kinds >= {"birth", "resurgence" if store.settings.recall else "split", "merge", "death"}


@pytest.mark.slow
def test_no_later_row_and_no_restart_changes_what_was_confirmed(noisy, tmp_path):
    whole, snapshots, settings = noisy
    rows = whole.sql("SELECT ts, src, dst, op FROM edges").to_arrow_table()
    store, rng = leidendb.create(tmp_path / "store", **settings), random.Random(0)
    for last in [*sorted(rng.sample(range(1, len(snapshots)), 7)), len(snapshots)]:
        days = (
            duckdb.from_arrow(rows)
            .filter(f"epoch(ts) // 86400 - 19722 BETWEEN {store.status().versions + 1} AND {last}")
            .to_arrow_table()
        )
        store = leidendb.open(store.path) if rng.random() < 0.6 else store
        store.ingest(days.slice(0, len(days) - 40))
        store.ingest(days.slice(len(days) - 40))
        so_far = query(whole, "FROM confirmed_events WHERE confirmed_version <= ? ORDER BY ALL", last)
        assert query(store, "FROM confirmed_events ORDER BY ALL") == so_far
    assert history(store) == history(whole)
