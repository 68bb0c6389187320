"""An ending, and a start that was long in coming, are told alike by SQL, `explain` and the report."""

import pytest

import leidendb
from leidendb.report.fates import _ending, spelled
from tests.report.pages import embedded
from tests.streams import add, clique, day, table

HOSTS = [[f"{team}{member}" for member in range(size)] for team, size in (("a", 14), ("b", 13), ("c", 12))]
NINE = [f"n{member}" for member in range(9)]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Nine go 4, 3 and 2 to three other groups. A star of four gains eight members who all know each other."""
    scattered = [host + guests for host, guests in zip(HOSTS, (NINE[:4], NINE[4:7], NINE[7:]), strict=True)]
    late = [f"s{member}" for member in range(12)]
    rows = []
    for number in range(16):
        rows += [
            row
            for group in ([*HOSTS, NINE] if number < 5 else scattered)
            for row in clique(day(number), group)
        ]
        members = late[: min(max(4, 2 * number - 12), 12)]
        rows += (
            clique(day(number), late)
            if number >= 12
            else [add(day(number), "s0", one) for one in members[1:]]
        )
    store = leidendb.create(tmp_path_factory.mktemp("fates") / "store", window="1d")
    store.ingest(table(rows))
    return store


def id_of(store, node):
    return store.sql("SELECT community FROM membership_at_version(1) WHERE node = ?", [node]).fetchall()[0][0]


def test_destinations_lists_where_the_members_went(store):
    rows = store.sql(f"SELECT to_community, nodes, share FROM destinations({id_of(store, 'n0')})").fetchall()
    assert rows == [(1, 4, 4 / 9), (2, 3, 3 / 9), (3, 2, 2 / 9)]
    assert store.sql("FROM destinations(1)").fetchall() == store.sql("FROM destinations(99)").fetchall() == []


def test_the_last_solid_members_count_and_not_a_remnant(tmp_path):
    store = leidendb.create(tmp_path / "store", window="1d")
    fading = [clique(day(number), NINE[:size]) for number, size in enumerate([9, 9, 9, 8, 3, 2, 2, 2])]
    hosts = [clique(day(number), group) for number in range(8) for group in HOSTS]
    store.ingest(table([row for rows in fading + hosts for row in rows]))
    assert store.sql("SELECT to_community, nodes FROM destinations(4)").fetchall() == [(None, 6), (4, 2)]
    assert "Of its 8 members, 2 stayed behind and 6 left the graph." in store.explain(4)


def test_explain_and_the_report_tell_it_in_the_same_words(store, visit, tmp_path):
    nine, told = id_of(store, "n0"), "Of its 9 members, 4 went to {}, 3 to {} and 2 to {}."
    assert told.format("community 1", "community 2", "community 3") in store.explain(nine)
    report = store.report(tmp_path / "report.html")
    page, names = visit(report), [embedded(report)["names"][id] for id in "123"]
    assert told.format(*names) in page.locator("#headlines .background").all_text_contents()
    page.dispatch_event(f'.band[data-community="{nine}"]', "click")
    assert page.text_content("#destinations") == told.format(
        *(f"{name} #{id}" for id, name in enumerate(names, 1))
    )


def test_a_community_that_long_existed_is_not_formed_when_it_becomes_solid(store, visit, tmp_path):
    text = store.explain(id_of(store, "s0"))
    assert "loose community since 2024-03-26" in text and "born" not in text
    news = visit(store.report(tmp_path / "report.html")).text_content("#headlines")
    assert "became a clear group, with 12 members.It had been a loose community since 2024-03-26." in news
    assert "formed" not in news


def test_many_destinations_are_summed_up():
    places = [(host, 9 - host) for host in range(1, 8)]
    assert spelled(_ending(20, [*places, (None, 1)]), "#{}".format) == (
        "Of its 36 members, 8 went to #1, 7 to #2, 6 to #3, 5 to #4, 9 to 3 other communities and 1 left the graph."
    )
