"""What goes into a report: its versions, bands, ribbons and budgets."""

import json
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

import leidendb
from leidendb.report import content, details, drawn_versions, listings
from leidendb.report.picture.ordering import order_bands
from leidendb.report.picture.scene import POOL, Bands
from tests.commands import run
from tests.report.pages import embedded
from tests.streams import clique, day, random_rows, table

pytestmark = pytest.mark.xdist_group("report")


def versions_of(history):
    return [column["version"] for column in history["columns"]]


@pytest.mark.slow
@pytest.mark.parametrize(("most_columns", "at_once", "shades"), [(120, 20, 0), (5, 3, 0), (120, 3, 3)])
def test_bands_and_ribbons_count_the_members_of_the_drawn_versions(
    tmp_path, monkeypatch, most_columns, at_once, shades
):
    monkeypatch.setattr(drawn_versions, "MAX_COLUMNS", most_columns)
    counted, count_bands = [], content.count_bands
    monkeypatch.setattr(
        content, "count_bands", lambda *given: counted.append(count_bands(*given)) or counted[-1]
    )
    store = leidendb.create(tmp_path / "store", window="3d")
    store.ingest(table(random_rows(3)))
    nodes = sorted({node for node, *_ in store.sql("FROM membership").fetchall()})
    shade_of = {node: place % (shades + 1) for place, node in enumerate(nodes)}
    values = {node: shade for node, shade in shade_of.items() if shade} or None
    history = embedded(
        store.report(tmp_path / "report.html", start=day(1), max_communities=at_once, nodes=values)
    )
    versions, bands = versions_of(history), counted[-1]
    ids = bands.communities.tolist()
    assert (versions[0], versions[-1]) == (2, store.status().versions)
    assert len(versions) <= most_columns
    assert np.count_nonzero(bands.sizes, axis=0).max() <= at_once
    assert [
        next(band["sizes"] for band in history["bands"] if band["id"] == id) for id in ids
    ] == bands.sizes.tolist()

    memberships = [store.sql(f"FROM membership_at_version({version})").fetchall() for version in versions]
    lanes = [{node: label if label in ids else POOL for node, label in rows} for rows in memberships]
    stripes = [Counter((lane, shade_of[node]) for node, lane in column.items()) for column in lanes]
    assert bands.stripes.tolist() == [
        [[column[lane, shade] for column in stripes] for shade in range(shades + 1)] for lane in [*ids, POOL]
    ]
    moves = Counter(
        (column, before[node], lane, shade_of[node])
        for column, (before, after) in enumerate(pairwise(lanes), 1)
        for node, lane in after.items()
        if before.get(node, lane) != lane
    )
    assert {(*move[:3], move[4]): move[3] for move in bands.moves.tolist()} == moves != {}


def test_the_time_range_keeps_the_versions_that_end_in_it(story_store, tmp_path):
    page = tmp_path / "report.html"
    result = run("report", story_store.path, "-o", page, "--start", "2025-02-01", "--end", "2025-02-10T12:00")
    history = embedded(page)
    assert (result.stdout, versions_of(history)) == ("", [*range(27, 36)])
    query = "SELECT * EXCLUDE as_of FROM events WHERE version BETWEEN 27 AND 35"
    assert sorted(map(tuple, history["views"]["all"]["events"])) == sorted(story_store.sql(query).fetchall())
    live = {
        node
        for version in range(27, 36)
        for node, _ in story_store.sql(f"FROM membership_at_version({version})").fetchall()
    }
    assert embedded(page, "paths")[0] == sorted(live)


@pytest.mark.slow
def test_a_long_silence_is_cut_short_and_thinning_keeps_the_bursts(tmp_path, monkeypatch):
    store = leidendb.create(tmp_path / "store", window="1d")
    store.ingest(table([row for number in (0, 13, 27, 40) for row in clique(day(number), "abc")]))
    history = embedded(store.report(tmp_path / "report.html"))
    assert versions_of(history) == [1, 2, 13, 14, 15, 27, 28, 29, 40, 41]
    assert history["views"]["all"]["layers"][0]["behind"].count('class="break"') == 3
    monkeypatch.setattr(drawn_versions, "MAX_COLUMNS", 5)
    assert versions_of(embedded(store.report(tmp_path / "report.html"))) == [1, 11, 14, 28, 41]


@pytest.mark.slow
def test_a_named_community_gets_a_band_however_small(story_store, tmp_path):
    smallest = story_store.sql("SELECT community FROM communities ORDER BY peak_size").fetchall()[0][0]
    page = tmp_path / "report.html"
    run(
        "report",
        story_store.path,
        "-o",
        page,
        "--max-communities",
        2,
        "--name",
        f"{smallest}=a=b",
        "--title",
        "Ours",
    )
    assert smallest in [band["id"] for band in embedded(page)["bands"]]
    assert embedded(page)["names"][str(smallest)] == "a=b"
    assert "<title>Ours</title>" in page.read_text("utf-8")


@pytest.mark.slow
def test_budgets_keep_what_matters_most(story_store, tmp_path, monkeypatch):
    monkeypatch.setattr(listings, "MAX_EVENTS", 18)
    monkeypatch.setattr(listings, "PATH_BYTES", 24_000)
    monkeypatch.setattr(details, "MEMBERS", 4)
    monkeypatch.setattr(details, "LISTED", 1)
    monkeypatch.setattr(details, "ROWS_TO_READ", 1)
    page = story_store.report(tmp_path / "report.html")
    history, paths = embedded(page), embedded(page, "paths")
    assert not {"grow", "shrink"} & {event[1] for event in history["views"]["all"]["events"]}
    # The pictures take more than that budget, which leaves the paths a sixth of it.
    assert 3_900 < len(json.dumps(paths, separators=(",", ":"))) <= 4_007
    assert {node for band in history["bands"] for node, *_ in band["members"]} <= set(paths[0])
    assert len({band["membersVersion"] for band in history["bands"] if band["members"]}) <= 3


def test_bands_that_trade_nodes_become_neighbours():
    chain = np.random.default_rng(0).permutation(12)
    moves = np.array([[1, one + 1, other + 1, 5, 0] for one, other in pairwise(chain)])
    order = order_bands(Bands(np.arange(1, 13), np.full((13, 1, 2), 10), moves))
    assert order in (chain.tolist(), chain[::-1].tolist())


@pytest.mark.slow
def test_the_same_store_gives_the_same_file_with_the_licence_of_its_library(
    story_store, story_report, tmp_path
):
    assert story_store.report(tmp_path / "again.html").read_bytes() == story_report.read_bytes()
    assert "Permission to use, copy, modify" in story_report.read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "message", "exit_code"),
    [
        (["--start", "2030-01-01"], "the newest at 2025-03-07", 1),
        (["--start", "2025-02-02", "--end", "2025-02-01"], "start before the end", 1),
        (["--end", "soon"], "is not a time", 1),
        (["--max-communities", "0"], "from 1 to 100", 1),
        (["--name", "999=Sales"], "no community 999", 1),
        (["--name", "Sales=3"], "'Sales' is invalid", 1),
        (["--name", "Sales"], "3=Sales", 2),
        (["--label-by", "team"], "--nodes FILE", 1),
        (["--nodes", "absent.csv"], "absent.csv: there is no such file", 1),
    ],
)
def test_a_mistake_is_explained_and_the_old_report_stays(story_store, tmp_path, flags, message, exit_code):
    page = tmp_path / "report.html"
    page.write_text("old")
    assert message in run("report", story_store.path, "-o", page, *flags, exit_code=exit_code).stderr
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_notebook_shows_a_summary_with_the_path_as_text(story_store, tmp_path):
    status = story_store.status()
    assert (
        f"{status.nodes} nodes, {status.edges:,} edges, {status.communities} communities"
        in story_store._repr_html_()
    )
    empty = leidendb.create(tmp_path / "<b>store")._repr_html_()
    assert "&lt;b&gt;store" in empty
    assert "no rows yet" in empty
