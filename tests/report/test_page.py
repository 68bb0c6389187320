"""The report in a real browser: what it shows is what SQL says."""

import re
from collections import Counter

import pytest

import leidendb
from leidendb.report import details, drawn_versions, listings
from leidendb.report.picture import figure
from tests.report.pages import AWKWARD_IDS, cells, embedded, texts
from tests.streams import add, clique, day, random_rows, remove, table

pytestmark = pytest.mark.xdist_group("report")

EVENTS = """
    SELECT as_of::DATE, event, '#' || community, '#' || other, size_before, size_after, version
    FROM events WHERE {} ORDER BY version, community
"""
POINT_ON_BAND = """band => {
    const { left, top, width, height } = band.getBoundingClientRect();
    const points = d3.range(top, top + height).map(y => [left + width / 2, y]);
    const inside = points.filter(point => band.contains(document.elementFromPoint(...point)));
    return inside[inside.length >> 1];
}"""


def point_on(page, community):
    return page.locator(f'.band[data-community="{community}"]').evaluate(POINT_ON_BAND)


def by_id(rows):
    """Without the names, which SQL does not have."""
    return [[re.sub(r".* (#\d+)$", r"\1", cell) for cell in row] for row in rows]


@pytest.mark.slow
def test_every_community_has_a_band_and_every_start_and_end_a_mark(visit, story_store, story_report):
    page = visit(story_report, everything=True)
    bands = page.locator(".band").evaluate_all("shapes => shapes.map(shape => +shape.dataset.community)")
    assert sorted(bands) == [row[0] for row in story_store.sql("FROM communities ORDER BY ALL").fetchall()]
    marks = page.locator(".mark").evaluate_all("shapes => shapes.map(shape => shape.dataset.event)")
    query = "SELECT event, count(*) FROM events WHERE event NOT IN ('grow', 'shrink') GROUP BY ALL"
    assert Counter(marks) == dict(story_store.sql(query).fetchall())
    assert page.locator(".ribbon").count() == len(
        story_store.sql("FROM flows WHERE from_community <> to_community")
    )


def test_a_band_is_as_thick_as_its_size_and_overlaps_no_other(visit, story_store, story_report):
    page, version = visit(story_report), 25
    pixels = page.locator(".band").evaluate_all(
        """(shapes, x) => shapes.map(shape => {
            const { height } = shape.ownerSVGElement.getBoundingClientRect();
            const inside = d3.range(height).filter(y => shape.firstChild.isPointInFill(new DOMPoint(x, y)));
            return [+shape.dataset.community, inside];
        })""",
        figure.WIDTH * (version - 0.5) / 60,
    )
    sizes = dict(
        story_store.sql(
            f"SELECT community, count(*) FROM membership_at_version({version}) GROUP BY ALL"
        ).fetchall()
    )
    covered = [y for _, inside in pixels for y in inside]
    assert len(set(covered)) == len(covered) > 200
    scale = len(covered) / sum(sizes.values())
    for community, inside in pixels:
        assert len(inside) == pytest.approx(scale * sizes.get(community, 0), abs=1.5)


def test_bands_next_to_each_other_differ_in_colour(visit, story_report):
    bands = (
        visit(story_report)
        .locator(".band")
        .evaluate_all(
            "shapes => shapes.map(shape => [shape.firstChild.getAttribute('fill'), shape.__data__])"
        )
    )
    sizes = {band["id"]: band["sizes"] for band in embedded(story_report)["bands"]}
    for column in range(60):
        colours = [colour for colour, id in bands if sizes[id][column]]
        assert all(map(str.__ne__, colours, colours[1:]))


@pytest.mark.slow
@pytest.mark.parametrize("chosen", ["event = 'split'", "event = 'grow'"])
def test_a_click_shows_the_life_lineage_and_members_that_sql_gives(visit, story_store, story_report, chosen):
    page = visit(story_report, everything=True)
    community = story_store.sql(f"SELECT community FROM events WHERE {chosen} ORDER BY version").fetchall()[
        0
    ][0]
    page.mouse.click(*point_on(page, community))

    assert page.text_content("#community h2").endswith(f" #{community}")
    life = """
        SELECT began.as_of::DATE, coalesce(ended.as_of::DATE::VARCHAR, size::VARCHAR), peak_size FROM communities
        JOIN versions began ON began.version = born LEFT JOIN versions ended ON ended.version = died
        WHERE community = ?
    """
    assert [value for _, value in cells(page, "#life")[:3]] == texts(story_store, life, community)[0]
    lineage = """
        SELECT as_of::DATE, CASE (event, relation)::VARCHAR
            WHEN '(split, ancestor)' THEN 'split from' WHEN '(split, descendant)' THEN 'spun off'
            WHEN '(merge, ancestor)' THEN 'took in' ELSE 'merged into' END, '#' || community
        FROM lineage(?) WHERE depth = 1 ORDER BY version
    """
    assert by_id(cells(page, "#lineage")) == texts(story_store, lineage, community) != []

    time = page.text_content("#standing").split()[-1].rstrip(".")
    members = {
        node
        for node, label in story_store.sql("FROM membership_at(?)", [time]).fetchall()
        if label == community
    }
    inside = Counter()
    for src, dst, weight in story_store.sql("FROM graph_at(?)", [time]).fetchall():
        if {src, dst} <= members:
            inside.update({src: int(weight), dst: int(weight)})
    shown = [(node, int(weight)) for node, weight, _ in cells(page, "#members")]
    assert set(shown) <= set(inside.items())
    assert [weight for _, weight in shown] == [weight for _, weight in inside.most_common(details.MEMBERS)]

    page.click("#its-events")
    assert by_id(cells(page, "#event-table")) == texts(
        story_store, EVENTS.format("? IN (community, other)"), community
    )


def test_the_filters_list_the_events_that_sql_gives(visit, story_store, story_report):
    page = visit(story_report, everything=True)
    assert by_id(cells(page, "#event-table")) == texts(
        story_store, EVENTS.format("event NOT IN ('grow', 'shrink')")
    )
    for kind in ("birth", "death", "resurgence", "grow"):
        page.click(f"#kinds [value={kind}]")
    kinds = "event IN ('split', 'merge', 'grow')"
    assert by_id(cells(page, "#event-table")) == texts(story_store, EVENTS.format(kinds))
    page.fill("#event-community", "#1")
    assert (
        by_id(cells(page, "#event-table"))
        == texts(story_store, EVENTS.format(f"{kinds} AND 1 IN (community, other)"))
        != []
    )


def test_the_search_gives_the_path_that_sql_gives(visit, story_store, story_report):
    page = visit(story_report, everything=True)
    node = story_store.sql(
        "SELECT node FROM membership GROUP BY node ORDER BY count(*) DESC, node"
    ).fetchall()[0][0]
    page.fill("#search", node[:-1].upper())
    page.locator("#found button", has_text=node).click()
    path = """
        SELECT '#' || community, from_time::DATE, coalesce(to_time::DATE::VARCHAR, 'still there')
        FROM node_history(?)
    """
    assert by_id(cells(page, "#path")) == texts(story_store, path, node)
    assert page.locator(".route path").count() > 0
    page.fill("#search", "nobody")
    assert "No node" in page.text_content("#found")
    assert page.locator(".route path, .dimmed").count() == 0


def test_the_trends_give_the_figures_of_the_version_under_the_pointer(visit, story_store, story_report):
    page = visit(story_report, everything=True)
    box = page.locator("#trends").bounding_box()
    page.mouse.move(box["x"] + box["width"] * 19.5 / 60, box["y"] + 40)
    query = """
        SELECT printf('%s, version 20\n%,d nodes, %,d edges\n%d communities, modularity %.3f',
                      as_of::DATE, nodes, edges, communities, modularity) FROM versions WHERE version = 20
    """
    assert page.text_content("#tip") == texts(story_store, query)[0][0]


def test_a_phone_shows_the_whole_timeline_and_can_zoom(visit, story_report):
    page = visit(story_report, width=360)
    whole = page.locator("#timeline").bounding_box()
    assert whole["x"] + whole["width"] <= 360
    page.click("#zoom-in")
    page.locator(".band").first.press("Enter")
    assert page.locator("#timeline").bounding_box()["width"] == 2 * whole["width"]
    assert page.locator("#members").is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 360


@pytest.mark.quick
def test_awkward_text_stays_text(visit, tmp_path):
    store = leidendb.create(tmp_path / "it's <b> a store")
    store.ingest(table([*clique(day(0), AWKWARD_IDS), *clique(day(0), ["\x1b[31mred", "b", "c"])]))
    page = visit(store.report(tmp_path / 'my "report".html', names={1: "</text><i>&amp;"}))
    assert page.title() == page.text_content("h1") == "Communities of it's <b> a store"
    assert {"</text><i>&amp;", "\\x1b[31mred, b & co."} <= set(page.locator(".label").all_text_contents())
    page.click('#largest [data-community="1"]')
    assert [node for node, *_ in cells(page, "#members")] == sorted(AWKWARD_IDS)
    for node in AWKWARD_IDS:
        page.fill("#search", node)
        assert page.text_content("#found h3") == node
        assert store.sql(page.text_content("#found code")).fetchall()[0][:2] == (node, 1)
    assert page.locator("img, b").count() == 0


def test_times_are_on_the_wall_clock_of_the_store(visit, tmp_path):
    store = leidendb.create(tmp_path / "store", step="12h", window="12h", timezone="Europe/Paris")
    store.ingest(table([row for number in (4, 7) for row in clique(day(number), "abc")]))
    shown = [row[0] for row in cells(visit(store.report(tmp_path / "report.html")), "#event-table")]
    assert shown == ["2024-03-29 12:00", "2024-03-30 00:00", "2024-04-01 12:00"]


def test_a_cut_report_says_what_it_leaves_out(visit, story_store, tmp_path, monkeypatch):
    monkeypatch.setattr(drawn_versions, "MAX_COLUMNS", 11)
    monkeypatch.setattr(figure, "MOST_MARKS", 1)
    monkeypatch.setattr(listings, "MAX_EVENTS", 10)
    monkeypatch.setattr(listings, "PATH_BYTES", 12_000)
    page = visit(story_store.report(tmp_path / "report.html", max_communities=2), everything=True)
    notes = page.text_content("#notes")
    assert "Thinned to 11 of 60 versions" in notes
    assert "pooled" in notes
    assert "are marked" in notes
    assert page.locator(".mark").count() == 1
    assert f"holds 10 of the {len(story_store.sql('FROM events'))}" in page.text_content("#event-count")

    covered = page.evaluate("JSON.parse(document.getElementById('paths').textContent)[0]")
    nodes = {node for node, *_ in story_store.sql("FROM membership").fetchall()}
    assert f"Covers {len(covered)} of {len(nodes)} nodes" in page.text_content("#coverage")
    page.fill("#search", min(nodes - set(covered)))
    assert "may still have it" in page.text_content("#found")
    assert len(story_store.sql(page.text_content("#found code"))) > 0
    page.locator("#event-table button").last.click()
    assert "lineage" in page.text_content("#community code")


def test_an_empty_store_says_how_to_fill_it(visit, tmp_path):
    page = visit(leidendb.create(tmp_path / "store").report(tmp_path / "report.html"))
    assert "leidendb ingest" in page.text_content("#summary")
    assert not page.locator("#timeline").is_visible()


@pytest.mark.parametrize(
    ("rows", "settings", "summary"),
    [
        ([add(day(0), "a", "a")], {}, "1 node in 1 version, as of 2024-03-26."),
        ([remove(day(0), "a", "b"), remove(day(9), "a", "b")], {}, "0 nodes in 10 versions"),
        (
            [*clique(day(0), "abc"), *clique(day(3), "abc")],
            {"step": "1h", "window": "1h"},
            "3 nodes in 73 versions",
        ),
        (random_rows(1), {"step": "2h", "window": "1d", "min_size": 1}, "40 nodes"),
    ],
    ids=["one loop", "no edges", "a long silence", "thinned noise"],
)
def test_odd_histories_draw(visit, tmp_path, rows, settings, summary):
    store = leidendb.create(tmp_path / "store", **settings)
    store.ingest(table(rows))
    page = visit(store.report(tmp_path / "report.html"))
    assert page.text_content("#summary").startswith(summary)
    drawn = page.inner_html("main")
    assert "NaN" not in drawn
    assert "undefined" not in drawn
    assert page.locator("#axis text").count() > 0
