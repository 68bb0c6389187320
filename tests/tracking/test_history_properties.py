"""What must hold of any history, on seeded streams with removals, a window and idle days."""

import random
import re
from datetime import timedelta

import pyarrow as pa
import pytest

import leidendb
from leidendb.settings import METHODS
from leidendb.tracking import EVENTS
from tests.tracking.reference import Reference
from tests.tracking.stores import FIRST_DAY, communities_in, query

DAYS = 50


def random_stream(seed):
    """Groups that talk among themselves, fall silent and trade members."""
    rng = random.Random(seed)
    group_of, rows = [rng.randrange(10) for _ in range(80)], []
    for day in range(DAYS):
        for node in rng.sample(range(80), 4):
            group_of[node] = rng.randrange(10)
        if day % 10 == 5:
            group_of = [group if group != group_of[0] else group_of[1] for group in group_of]
        for group in rng.sample(range(10), 0 if day in (20, 21, 22, 23) else 5):
            nodes = [node for node in range(80) if group_of[node] == group]
            for src in nodes * 2:
                dst = rng.choice(nodes) if rng.random() < 0.9 else rng.randrange(80)
                time = FIRST_DAY + timedelta(day, rng.randrange(86_400))
                rows.append(
                    {"src": src, "dst": dst, "ts": time, "op": "add" if rng.random() < 0.85 else "remove"}
                )
    return rows


@pytest.fixture(scope="module", params=METHODS)
def recipe(request):
    seed = METHODS.index(request.param)
    return random_stream(seed), {"step": "1d", "window": "3d", "method": request.param, "seed": seed}


@pytest.fixture(scope="module")
def store(recipe, tmp_path_factory):
    """Ingested in three parts that end inside a step, so the open version is redone."""
    rows, settings = recipe
    rows = sorted(rows, key=lambda row: row["ts"])
    with leidendb.create(tmp_path_factory.mktemp("history") / "store", **settings) as store:
        third = len(rows) // 3 + 1
        for start in range(0, len(rows), third):
            store.ingest(pa.Table.from_pylist(rows[start : start + third]))
        yield store


def test_a_nodes_intervals_neither_overlap_nor_repeat_a_community(store):
    neighbours = query(
        store,
        """
        SELECT valid_from, valid_to, community, lead(valid_from) OVER next, lead(community) OVER next
        FROM membership WINDOW next AS (PARTITION BY node ORDER BY valid_from)
        """,
    )
    assert len(neighbours) > 200
    for start, end, community, next_start, next_community in neighbours:
        assert end is None or start < end
        assert next_start is None or end < next_start or (end == next_start and community != next_community)


@pytest.mark.parametrize(("side", "lag"), [("to_community", 0), ("from_community", 1)])
def test_flows_add_up_to_sizes(store, side, lag):
    totals = query(
        store,
        f"""
        SELECT sum(nodes), any_value(size) FROM flows LEFT JOIN community_stats
        ON community = {side} AND valid_from <= version - {lag} AND coalesce(valid_to > version - {lag}, true)
        WHERE {side} IS NOT NULL GROUP BY version, {side}
        """,
    )
    assert len(totals) > 100
    assert [nodes for nodes, _ in totals] == [size for _, size in totals]


def test_every_reported_community_has_one_start_and_an_orderly_life(store):
    lives = dict(
        query(store, "SELECT community, string_agg(event, ' ' ORDER BY version) FROM events GROUP BY ALL")
    )
    assert lives.keys() == {
        id_ for (id_,) in query(store, "SELECT community FROM community_stats WHERE size >= 3")
    }
    assert {event for life in lives.values() for event in life.split()} == set(EVENTS)
    for life in lives.values():
        assert re.fullmatch(r"(birth|split)( grow| shrink| death resurgence)*( death| merge)?", life)


def test_nothing_refers_to_an_unknown_id(store):
    mentions = """
        SELECT community FROM membership UNION SELECT community FROM community_stats
        UNION SELECT unnest([from_community, to_community]) FROM flows
        UNION SELECT unnest([community, other]) FROM events
    """
    assert set(query(store, mentions)) - {(None,)} == set(query(store, "SELECT community FROM communities"))


def test_stored_ids_flows_and_events_follow_the_definitions(store):
    first_seen = query(
        store, "SELECT node::INTEGER FROM membership GROUP BY node ORDER BY min(valid_from), node"
    )
    order = {node: position for position, (node,) in enumerate(first_seen)}
    flows = query(
        store, "SELECT version, ifnull(from_community, 0), ifnull(to_community, 0), nodes FROM flows"
    )
    events = query(
        store, "SELECT version, event, community, ifnull(other, 0), size_before, size_after FROM events"
    )
    reference = Reference()
    for version in range(1, DAYS + 1):
        stored = {
            id_: {order[node] for node in nodes} for id_, nodes in communities_in(store, version).items()
        }
        expected = reference.step(version, stored.values())
        assert stored == reference.communities
        assert (
            tuple(sorted(row[1:] for row in table if row[0] == version) for table in (flows, events))
            == expected
        )


def test_later_rows_leave_the_past_alone(store, recipe, tmp_path):
    rows, settings = recipe
    time = FIRST_DAY + timedelta(33.5)
    with leidendb.create(tmp_path / "past", **settings) as past:
        past.ingest(pa.Table.from_pylist([row for row in rows if row["ts"] <= time]))
        expected = query(past, "FROM membership_at(?) ORDER BY node", time)
    assert expected
    assert query(store, "FROM membership_at(?) ORDER BY node", time) == expected
