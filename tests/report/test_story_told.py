"""What a report opens on, and what a click adds, checked against SQL in a real browser."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import leidendb
from leidendb.report import details, drawn_versions, headlines
from leidendb.report.picture.figure import mixed_stretches
from tests.report.pages import AWKWARD_IDS, cells, collisions, embedded, ring_under_hubs, texts
from tests.streams import add, clique, day, table

pytestmark = pytest.mark.xdist_group("report")

FORMAT_1 = Path(__file__).parents[1] / "operations" / "fixtures" / "format_1"
DEEDS = {
    "birth": "{0} formed, with {2} members.",
    "split": "{0} split from {1}, with {2} members.",
    "merge": "{0} merged into {1}; it had {2} members.",
    "death": "{0} dissolved; it had {2} members.",
    "resurgence": "{0} came back, with {2} members.",
}


def drawn(page):
    return sorted(page.locator(".band").evaluate_all("bands => bands.map(band => +band.dataset.community)"))


def test_the_sentences_are_the_confirmed_events_with_the_strongest_first(
    visit, story_store, tmp_path, monkeypatch
):
    monkeypatch.setattr(headlines, "HEADLINES", 20)
    report = story_store.report(tmp_path / "report.html")
    page, names = visit(report), embedded(report)["names"]
    query = """SELECT event, community, other, size, as_of::DATE, strength FROM confirmed_events
        WHERE version > 1 ORDER BY strength DESC"""
    events = story_store.sql(query).fetchall()
    assert {event for event, *_ in events} == set(DEEDS)
    assert page.locator("#headlines p").all_text_contents() == [
        line
        for event, community, other, size, date, strength in events
        for line in (
            DEEDS[event].format(names[str(community)], names.get(str(other)), size),
            f"By {date} · strength {strength:.1f}",
        )
    ]
    founders = len(story_store.sql("FROM confirmed_events WHERE version = 1"))
    assert page.locator("#waves li").all_text_contents() == [
        f"{founders} communities were there from the start."
    ]
    listed = "SELECT as_of::DATE, event, size FROM confirmed_events ORDER BY version, community"
    assert [[row[0], row[1], row[4]] for row in cells(page, "#event-table")] == texts(story_store, listed)


def test_each_sentence_leads_to_its_place(visit, story_report):
    page = visit(story_report)
    for index, (version, event, community, *_) in enumerate(embedded(story_report)["headlines"]):
        page.locator(".locate").nth(index).click()
        ring, picture = page.locator(".target").bounding_box(), page.locator("#timeline").bounding_box()
        assert 60 * (ring["x"] + ring["width"] / 2 - picture["x"]) / picture["width"] == pytest.approx(
            version - 1, abs=1
        )
        assert (
            page.locator(f'.mark[data-event={event}][data-community="{community}"]:not(.dimmed)').count() == 1
        )
        assert page.text_content(f'.badge[data-community="{community}"]:has-text("{index + 1}")')


def test_a_ring_stands_alone_at_first_and_is_no_hairline_under_the_hubs(visit, ring_store, tmp_path):
    page = visit(ring_store.report(tmp_path / "report.html"))
    ((ring,),) = ring_store.sql("SELECT community FROM current_membership WHERE node = 'mule0'").fetchall()
    assert drawn(page) == [ring]
    assert page.locator(".sentence").all_text_contents() == [
        "burner0, burner1 & co. formed, with 12 members."
    ]
    page.click("#views [value=all]")
    assert len(drawn(page)) == 20
    assert page.locator(f'.band[data-community="{ring}"]').bounding_box()["height"] >= 15
    assert {"burner0, burner1 & co.", "kiosk0 & co."} <= set(page.locator(".label").all_text_contents())


@pytest.mark.slow
def test_a_weak_new_community_is_listed_beside_strong_old_ones(tmp_path):
    old = [
        row
        for number in range(16)
        for team in range(min(number, 10))
        for row in clique(day(number), [f"{team}-{member}" for member in range(14)])
    ]
    store = leidendb.create(tmp_path / "store", window="1d")
    store.ingest(table(old + [row for number in (13, 14, 15) for row in clique(day(number), "abcdef")]))
    history = embedded(store.report(tmp_path / "report.html", max_communities=10))
    weakest = store.sql("SELECT community FROM current_membership WHERE node = 'a'").fetchall()[0][0]
    assert len(store.sql("FROM confirmed_events")) > len(history["headlines"])
    assert history["headlines"][-1][2] == weakest
    assert str(weakest) in history["views"]["established"]["spans"]


def test_a_lull_is_one_piece_of_news_and_hides_no_birth(visit, tmp_path):
    teams = [[f"{team}{member}" for member in range(8)] for team in "abcde"]
    days = [(number, teams[:4]) for number in range(4)] + [(number, teams) for number in range(9, 13)]
    store = leidendb.create(tmp_path / "store", window="1d", recall="30d")
    store.ingest(
        table([row for number, present in days for team in present for row in clique(day(number), team)])
    )
    page = visit(store.report(tmp_path / "report.html"))
    assert page.locator(".sentence").all_text_contents() == ["e0, e1 & co. formed, with 8 members."]
    assert page.locator("#waves li").all_text_contents() == [
        "4 communities were there from the start.",
        "4 ended as edges ran out, by 2024-03-30.",
        "4 came back after a lull, by 2024-04-04.",
    ]


@pytest.mark.slow
def test_thinning_does_not_skip_a_community_in_the_news(tmp_path, monkeypatch):
    monkeypatch.setattr(drawn_versions, "MAX_COLUMNS", 4)
    store = leidendb.create(tmp_path / "store", window="1d")
    rows = ring_under_hubs(5, 2) + [add(day(number), "kiosk0", "guest") for number in range(5, 30)]
    store.ingest(table(rows))
    history = embedded(store.report(tmp_path / "report.html"))
    assert str(history["headlines"][0][2]) in history["views"]["established"]["spans"]


def test_the_network_and_the_changes_are_those_of_sql(visit, story_store, story_report):
    page, changes = visit(story_report), 0
    for band in embedded(story_report)["bands"]:
        community, version = band["id"], band["membersVersion"]
        page.dispatch_event(f'.band[data-community="{community}"]', "click")
        members = story_store.sql(
            "SELECT node, inner_share FROM members(?, ?) ORDER BY rank", [community, version]
        ).fetchall()
        core = members[: details.MEMBERS]
        assert page.locator("#network circle").evaluate_all(
            "all => all.map(one => [one.__data__.id, one.__data__.share])"
        ) == [*map(list, core)]
        assert page.text_content("#community h2").startswith(core[0][0])
        assert page.locator("#network text").all_text_contents()[:3] == [node for node, _ in core[:3]]

        graph = story_store.sql(
            "FROM graph_at((SELECT as_of FROM versions WHERE version = ?))", [version]
        ).fetchall()
        among = {(src, dst): weight for src, dst, weight in graph if {src, dst} <= dict(core).keys()}
        ties = page.locator("#network line").evaluate_all(
            "all => all.map(({__data__: tie}) => [tie.source.id, tie.target.id, tie.weight])"
        )
        assert all(among[src, dst] == weight for src, dst, weight in ties)
        assert sorted(weight for *_, weight in ties) == sorted(among.values())[-details.TIES :]

        for verb, column in (("joined", "to_community"), ("left", "from_community")):
            query = f"SELECT node FROM member_changes(?, ?) WHERE {column} = ? ORDER BY node"
            nodes = [
                node for (node,) in story_store.sql(query, [band["since"], version, community]).fetchall()
            ]
            assert page.locator(f"#{verb} button").all_text_contents() == nodes[: details.LISTED]
            assert page.text_content(f"#{verb}").startswith(f"{len(nodes) or 'Nobody'} {verb}")
            changes += len(nodes)
            if verb == "joined":
                assert page.locator("#network ellipse").count() == len({*nodes} & dict(core).keys())
        assert collisions(page) == []
    assert changes > 50


def test_a_community_with_levels_shows_its_parts(visit, tmp_path):
    parts = [[f"{team}{part}{member}" for member in range(5)] for team in "ab" for part in "xy"]
    rows = [row for part in parts for row in clique(day(0), part)]
    rows += [add(day(0), f"{team}x{member}", f"{team}y{member}") for team in "ab" for member in range(5)]
    store = leidendb.create(tmp_path / "store", max_size=6, steady=False, resolution=0.7)
    store.ingest(table(rows))
    page = visit(store.report(tmp_path / "report.html"))
    page.dispatch_event('.band[data-community="1"]', "click")
    query = """SELECT '#' || community, min(node), size FROM current_tree JOIN current_hierarchy USING (community)
        WHERE parent = 1 GROUP BY community, size ORDER BY community"""
    assert cells(page, "#parts") == texts(store, query)
    assert page.locator("#network .part").count() == 2


def test_a_report_says_when_nothing_is_established_and_draws_what_there_is(visit, tmp_path):
    store = leidendb.create(tmp_path / "store")
    store.ingest(
        table(
            [
                add(day(number), hub, f"{hub}{leaf}")
                for number in range(5)
                for hub in "ab"
                for leaf in range(9)
            ]
        )
    )
    page = visit(store.report(tmp_path / "report.html"))
    assert page.text_content("#notice").startswith("No community is established.")
    assert drawn(page) == [1, 2]
    assert not page.is_visible("#views")


def test_a_store_of_format_1_gets_a_report_that_says_how_to_get_the_rest(visit, tmp_path):
    store = leidendb.open(shutil.copytree(FORMAT_1, tmp_path / "store"))
    page = visit(store.report(tmp_path / "report.html"))
    assert "leidendb migrate" in page.text_content("#notice")
    page.locator(".band").first.dispatch_event("click")
    assert page.locator("#network circle").count() > 2
    assert "strength" not in page.text_content("#standing")
    assert store.report(tmp_path / "figure.svg").stat().st_size > 1_000


@pytest.mark.parametrize(
    ("step", "span", "tick"),
    [("1h", "from day 1, 09:00 to day 3, 09:00", "Day 2"), ("1d", "from day 1 to day 3", "Day 3")],
)
def test_times_counted_from_0_read_as_days(visit, tmp_path, step, span, tick):
    (tmp_path / "rows.txt").write_text("".join(f"a b {30_000 + 3_600 * hour}\n" for hour in range(49)))
    store = leidendb.create(tmp_path / "store", step=step)
    store.ingest(tmp_path / "rows.txt", time=3, time_unit="s")
    page = visit(store.report(tmp_path / "report.html"))
    assert span in page.text_content("#summary")
    assert tick in page.locator("#axis text").all_text_contents()
    assert "1970" not in page.text_content("main")


def test_awkward_ids_and_values_stay_text_in_the_page_and_the_figure(visit, tmp_path):
    awkward = [*AWKWARD_IDS, "]]>\x1b\uffff", "長い名前" * 9]
    groups = [[name, *(f"{name}~{member}" for member in range(6))] for name in awkward]
    store = leidendb.create(tmp_path / "store", window="1d")
    store.ingest(
        table(
            [
                row
                for number in range(14)
                for group in groups[: number + 2]
                for row in clique(day(number), group)
            ]
        )
    )
    values = {node: group[0] for group in groups for node in group}
    for nodes, ending in ((None, " & co."), (values, "")):
        page = visit(store.report(tmp_path / "report.html", nodes=nodes, title=awkward[0]))
        figure = visit(store.report(tmp_path / "figure.svg", nodes=nodes, title=awkward[0]))
        for shown in (page, figure):
            labels = shown.locator(".label").all_text_contents()
            for text in ("<!--<script>", '"a" & $paths ${b} \\', "]]>\\x1b"):
                assert any(label.startswith(text) and label.endswith(ending) for label in labels)
            assert shown.locator("img, svg script, parsererror").count() == 0
            assert collisions(shown) == []
        for band in page.locator(".band").all():
            band.dispatch_event("click")
            assert page.locator("#network text").count() > 0
        assert page.locator("img, main script").count() == 0


def test_a_time_of_mixing_is_told_in_words(visit, tmp_path):
    classes = [range(0, 8), range(8, 16), range(16, 24)]
    tables = [range(first, 24, 3) for first in range(3)]
    rows = [
        row
        for hour in range(8, 20)
        for group in (tables if 12 <= hour < 15 else classes)
        for row in clique(day(0).replace(hour=hour), group)
    ]
    store = leidendb.create(tmp_path / "store", step="1h", window="1h")
    store.ingest(table(rows))
    report = store.report(tmp_path / "report.html", nodes={node: "ABC"[node // 8] for node in range(24)})
    told = f"The groups mix and form again: {day(0):%F} 13:00 to 15:00."
    assert visit(report).text_content("#mixes") == told


def test_a_share_that_hovers_around_the_limit_is_no_time_of_mixing():
    assert mixed_stretches(np.array([0.22] * 6 + [0.28] * 4 + [np.nan])) == []
    assert mixed_stretches(np.array([0.05] * 6 + [0.28] * 4 + [np.nan])) == [(6, 10)]
