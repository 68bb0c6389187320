"""The dynamic GEXF holds, at each version's time, that version's graph and communities."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise
from xml.etree import ElementTree

import networkx as nx
import pytest

import leidendb
from tests.commands import run
from tests.report.pages import AWKWARD_IDS
from tests.streams import START, clique, day, feed, random_rows, table, with_spells

# How Gephi reads each `timeformat`, and a version's `as_of` in the same terms.
FORMATS = {
    "date": (datetime.fromisoformat, lambda time: time.replace(tzinfo=None)),  # a bare date is its midnight
    "dateTime": (datetime.fromisoformat, lambda time: time),
    "double": (float, lambda time: time.timestamp()),
}


def values_at(graph, tag, moment, parse):
    found = {}
    for element in graph.iterfind(f".//{{*}}{tag}"):
        spells, values = (
            [
                (parse(span.get("start")), parse(span.get("end")), span.get("value"))
                for span in element.iterfind(f".//{{*}}{kind}")
            ]
            for kind in ("spell", "attvalue")
        )
        assert all(
            one[0] <= one[1] < other[0] for spans in (spells, values) for one, other in pairwise(spans)
        )
        now = [float(value) for start, end, value in values if start <= moment <= end]
        assert len(now) == sum(start <= moment <= end for start, end, _ in spells)
        if now:
            found[element.get("id") if tag == "node" else (element.get("source"), element.get("target"))] = (
                now[0]
            )
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("timeformat", "settings"),
    [
        ("date", {"window": "3d", "timezone": "Europe/Paris"}),
        ("dateTime", {"step": "12h", "window": "1d", "timezone": "Europe/Paris", "repeats": "once"}),
        ("double", {}),
    ],
)
def test_every_version_can_be_read_back(tmp_path, timeformat, settings):
    rows = random_rows(5, count=200) + clique(day(2), AWKWARD_IDS)
    if timeformat == "double":
        rows = [(datetime(1970, 1, 1, tzinfo=UTC) + (time - START), *rest) for time, *rest in rows]
    store = feed(leidendb.create(tmp_path / "store", **settings), with_spells(rows, 1))
    run("export", store.path, "-o", tmp_path / "history.gexf", "--history")
    graph = ElementTree.parse(tmp_path / "history.gexf").getroot()[0]
    assert (graph.get("mode"), graph.get("timeformat")) == ("dynamic", timeformat)
    parse, moment_of = FORMATS[timeformat]
    for (as_of,) in store.sql("SELECT as_of FROM versions").fetchall():
        members = store.sql("FROM membership_at(?)", [as_of]).fetchall()
        edges = store.sql("SELECT (src, dst), weight FROM graph_at(?)", [as_of]).fetchall()
        for moment in (as_of, as_of + timedelta(hours=10)):
            assert values_at(graph, "node", moment_of(moment), parse) == dict(members)
            assert values_at(graph, "edge", moment_of(moment), parse) == dict(edges)


def test_it_ends_at_the_time_given_and_networkx_reads_it(tmp_path):
    store = leidendb.create(tmp_path / "store", window="1d")
    store.ingest(
        table([*clique(day(0), "abc"), *clique(day(1), "abc"), *clique(day(3), "ab"), *clique(day(4), "xy")])
    )
    graph = nx.read_gexf(store.export(tmp_path / "history.gexf", history=True, at=day(4)))
    assert sorted(graph) == ["a", "b", "c"]
    assert graph.edges["a", "b"]["spells"] == [
        ("2024-03-26", "2024-03-27T23:59:59.999"),
        ("2024-03-29", "2024-03-29T23:59:59.999"),
    ]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("step", ["1d", "12h"])
def test_it_can_be_ingested_again(tmp_path, step):
    store = leidendb.create(tmp_path / "store", step=step, window="1d")
    store.ingest(table([*clique(day(0), "abc"), *clique(day(1), "ab") * 2, *clique(day(3), "ab")]))
    copy = leidendb.create(tmp_path / "copy", step=step)
    copy.ingest(path := store.export(tmp_path / "history.gexf", history=True))
    query = "SELECT version, src, dst, weight FROM versions, graph_at(as_of) ORDER BY ALL"
    # The file shows a version from the end of its step, and the copy begins there.
    assert copy.sql(query).fetchall() == store.sql(query).fetchall()
    path.write_text(
        path.read_text().replace('timeformat="dateTime"', 'timeformat="date"')
    )  # as the manual says
    assert sorted(nx.read_gexf(path)) == ["a", "b", "c"]


def test_other_formats_and_an_empty_store_are_refused(store, tmp_path):
    assert "GEXF only" in run("export", store.path, "-o", tmp_path / "x.csv", "--history", exit_code=1).stderr
    empty = leidendb.create(tmp_path / "empty")
    assert (
        "no rows yet" in run("export", empty.path, "-o", tmp_path / "x.gexf", "--history", exit_code=1).stderr
    )
    assert [path.name for path in tmp_path.iterdir()] == ["empty"]
