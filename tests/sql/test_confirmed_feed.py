"""What a person or an alert reads: the confirmed feed, members, explanations and the verdict."""

import json
from threading import Event

import duckdb
import pytest

import leidendb
from leidendb.watch.announcer import Announcer
from tests.commands import run
from tests.streams import add, clique, day, table
from tests.tracking.stores import cliques, query, store_of

A, B, C = list(range(8)), list(range(10, 22)), list(range(30, 38))
OTHERS = [list(range(start, start + 8)) for start in (100, 110, 120)]
# B is community 1 and A is 2. A merges in version 4; C is born in version 5, and trades a member in version 8.
DAYS = [[A, B]] * 3 + [[A + B]] + [[A + B, C]] * 3 + [[A + B, [*C[1:], 40]]] * 2


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    days = [[(*pair, 1 + 4 * (31 in pair)) for pair in cliques(*groups, *OTHERS)] for groups in DAYS]
    days[-1] += [(31, 100, 5), (32, 32, 1)]
    return store_of(tmp_path_factory.mktemp("store"), days)


def feed(store, *flags):
    printed = run("events", store.path, "--confirmed", "--format", "json", *flags).stdout
    return [
        (row["event"], row["community"], row["version"], row["confirmed_version"])
        for row in json.loads(printed)
    ]


def test_since_counts_in_the_version_that_confirmed(store):
    assert feed(store, "--since", 5) == [("merge", 2, 4, 6), ("birth", 6, 5, 7)]
    assert feed(store, "--since", 6) == feed(store, "--since", 3, "--type", "birth") == [("birth", 6, 5, 7)]
    assert feed(store, "--min-size", 9) == [("birth", 1, 1, 3)]
    assert (
        "not a type of confirmed event"
        in run("events", store.path, "--confirmed", "--type", "grow", exit_code=1).stderr
    )


def test_min_size_filters_plain_events_too(store):
    assert [row[2:4] for row in store.events(min_size=13).events.fetchall()] == [("grow", 1)]


def test_members_are_ranked_by_their_ties_to_the_others(store):
    rows = query(store, "SELECT node, joined, inner_weight, inner_share, rank FROM members(6, 9)")
    assert rows[0] == ("31", 5, 35, 35 / 40, 1) and rows[1] == ("32", 5, 11, 1, 2)
    assert rows[-1] == ("40", 8, 11, 1, 8) and len(rows) == 8
    assert query(store, "FROM members(6, 4)") == []


def test_member_changes(store):
    assert query(store, "FROM member_changes(7, 9)") == [("30", 6, None), ("40", None, 6)]
    assert query(store, "FROM member_changes(4, 3)") == [(str(node), 1, 2) for node in A]
    assert len(query(store, "FROM member_changes(0, 1)")) == 44


@pytest.mark.parametrize(
    "call",
    [
        "changed_communities(9, 99)",
        "changed_communities(11, 10) WHERE community = 1",
        "member_changes(2, 10)",
        "members(1, 10)",
        "members(77, 10)",
    ],
)
def test_a_version_beyond_the_newest_is_an_error(store, call):
    with pytest.raises(duckdb.Error, match=r"no version \d+ yet: its newest is 9"):
        query(store, f"SELECT count(*) FROM {call}")


def test_changes_until_a_version_beyond_the_newest_are_still_listed(store):
    assert query(store, "FROM changed_communities(7, 99)") == [(6, 1, 1)]
    assert query(store, "FROM changed_communities(8, 9)") == []


@pytest.mark.slow
def test_explain_tells_origin_core_changes_and_end(store):
    ring = run("explain", store.path, 6).stdout
    assert ring == store.explain(6) + "\n"
    for words in (
        "born by 2024-01-06 00:00:00 UTC (version 5)",
        "confirmed by 2024-01-08 00:00:00 UTC (version 7), with 8 members",
        "8 were not in the graph",
        "inside: 31 (88%), 32 (100%)",
        "1 joined (40) and 1 left (30)",
        "It has not ended.",
    ):
        assert words in ring
    assert "merged into community 1 by 2024-01-05" in store.explain(2)
    assert "community 2 (8 members) merged into it by 2024-01-05" in store.explain(1)


def test_explain_knows_nothing_later_than_the_time_asked(store):
    assert "not established: it has been solid in 2 versions" in store.explain(6, at="2024-01-07")
    assert "not confirmed yet" in store.explain(2, at="2024-01-05")
    with pytest.raises(leidendb.SettingsError, match="first had members by 2024-01-06"):
        store.explain(6, at="2024-01-03")
    assert "There is no community 99" in run("explain", store.path, 99, exit_code=1).stderr


def test_explain_shows_ids_as_text(tmp_path):
    store = leidendb.create(tmp_path / "store")
    store.ingest(table(clique(day(0), ["a\x1b[2J", "b\nEnd: forged", "it's"])))
    text = store.explain(1)
    assert "a\\x1b[2J" in text and "it's" in text and text.count("\nEnd:") == 1


def test_the_verdict_counts_what_is_established(store):
    status = store.status()
    assert (status.established, status.established_share) == (5, 1)
    assert "5 communities are established, with 100% of the 52 nodes" in run("status", store.path).stdout


@pytest.mark.parametrize(("days", "advice"), [(1, "shorter --step"), (5, "longer --window")])
def test_a_first_ingest_that_establishes_nothing_says_what_to_try(tmp_path, days, advice):
    lines = [f"a{number},b{number},2024-01-0{1 + number % days}" for number in range(20)]
    (tmp_path / "calls.csv").write_text("\n".join(["src,dst,time", *lines, ""]))
    said = run("ingest", tmp_path / "store", tmp_path / "calls.csv", "--window", "2d").stderr.splitlines()[-1]
    assert said.startswith("No community is established.") and advice in said


@pytest.mark.slow
def test_a_watch_announces_each_confirmed_event_once(tmp_path):
    store, stop, heard = leidendb.create(tmp_path / "store"), Event(), []
    store.ingest(
        table([row for group in (A, *OTHERS) for row in clique(day(0), group)] + [add(day(4), "x", "y")])
    )
    late = [add(day(2), 0, 1)]
    waiting = [clique(day(5), C), [add(day(7), "x", "y")], [add(day(8), "x", "y")], late]

    def feed_next(_=None):
        heard.append("commit")
        if not waiting:
            return stop.set()
        name = tmp_path / f"{len(waiting)}.parquet"
        duckdb.from_arrow(table(waiting.pop(0))).write_parquet(str(name))

    feed_next()
    store.watch(
        str(tmp_path / "*.parquet"), every="1s", on_commit=feed_next, on_event=heard.append, stop=stop
    )
    event = heard.pop(4)
    assert heard == ["commit"] * 5
    assert (event.event, event.version, event.confirmed_version, event.size) == ("birth", 6, 8, 8)


@pytest.mark.slow
def test_a_watch_withdraws_an_event_that_another_writer_has_retracted(tmp_path, caplog):
    store, heard = leidendb.create(tmp_path / "store"), []
    store.ingest(
        table([row for group in (A, *OTHERS) for row in clique(day(0), group)] + [add(day(4), 0, 1)])
    )
    announce, ring = Announcer(store._reading, heard.append), table(clique(day(1), C))
    for change, count, warnings in ((store.ingest, 1, 0), (store.retract, 1, 1), (store.ingest, 2, 1)):
        store.advance(day(6))
        change(ring)
        announce()
        assert (len(heard), caplog.text.count("Withdrawn")) == (count, warnings)
    assert f"from version 2 and ids may have changed: {heard[0]}" in caplog.text
