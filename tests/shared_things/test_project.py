"""Timelines whose nodes are linked by the things that they share."""

import random
import runpy
from pathlib import Path
from xml.etree import ElementTree

import duckdb
import pytest

import leidendb
from leidendb.errors import SettingsError
from leidendb.timeline.loader import projection
from tests.commands import run
from tests.operations.support import holding
from tests.streams import add, day, feed, history, remove, table


def graph(reader, number=99):
    rows = reader.sql("FROM graph_at(?)", [day(number + 1)]).fetchall()
    return {src + dst: weight for src, dst, weight in rows}


def circles(days=40, seed=1):
    """Ten circles of eight users, each with four devices."""
    rng = random.Random(seed)
    users = [(rng.random() * days, rng.randrange(80)) for _ in range(25 * days)]
    return [add(day(time), f"user{user}", f"device{user // 8}-{rng.randrange(4)}") for time, user in users]


@pytest.fixture(scope="module")
def crossing(tmp_path_factory):
    """A kiosk with three users, then four, then three again. Main has a plainer timeline beside it."""
    store = leidendb.create(tmp_path_factory.mktemp("crossing"), window="2d", project="src", max_shared=3)
    store.add_timeline("rows", project=None)
    store.add_timeline("devices", project="dst")
    store.ingest(table([add(day(0), "a", "kiosk", 50), *(add(day(1), user, "kiosk") for user in "bbc")]))
    store.ingest(table([add(day(1, 1), "b", "pad"), add(day(1, 1), "c", "pad")]))
    store.ingest(table([add(day(2), "a", "kiosk"), add(day(2), "d", "kiosk")]))
    store.ingest(table([add(day(3), "b", "kiosk"), remove(day(3), "kiosk", "a")]))
    return store


def test_a_thing_links_nobody_while_too_many_share_it(crossing):
    assert [graph(crossing, number) for number in range(4)] == [
        {},
        {"ab": 0.5, "ac": 0.5, "bc": 1.5},
        {"bc": 1.0},
        {"ab": 0.5, "ad": 0.5, "bd": 0.5},
    ]
    assert crossing.sql("SELECT list(edges ORDER BY version) FROM versions").fetchall() == [([0, 3, 1, 3],)]


@pytest.mark.slow
def test_each_timeline_has_its_own_graph_for_every_reader(crossing, tmp_path):
    assert graph(crossing.timeline("devices"), 1) == {"kioskpad": 2.0}
    assert graph(crossing.timeline("rows"), 0) == {"akiosk": 50.0}
    assert crossing.check(samples=None).faults == []
    with duckdb.connect(crossing.path / "catalog.duckdb", read_only=True) as plain:
        assert plain.execute("FROM devices.graph_at(?)", [day(2)]).fetchall() == [("kiosk", "pad", 2.0)]
    run("report", crossing.path, "--timeline", "devices", "-o", tmp_path / "devices.html")
    assert "Shared" not in crossing.timeline("rows").explain(1)
    for name, edges in (("main", 5), ("devices", 1)):
        run("export", crossing.path, "--timeline", name, "--history", "-o", path := tmp_path / f"{name}.gexf")
        assert len(ElementTree.parse(path).findall(".//{*}edge")) == edges


@pytest.mark.slow
@pytest.mark.parametrize(("project", "away"), [("src", "out"), ("dst", "in")])
def test_the_things_that_tie_a_community(tmp_path, project, away):
    """The thing 2 is not the node 2, the thing 9 is shared by too many, and 7 by one node alone."""
    ties = [
        (1, 2),
        (2, 2),
        (3, 2),
        (1, 8),
        (3, 8),
        (1, 7),
        *((node, 9) for node in range(1, 6)),
        (4, 1),
        (5, 1),
    ]
    store = leidendb.create(tmp_path, project=project, max_shared=4)
    store.ingest(table([add(day(0), *(tie if project == "src" else tie[::-1])) for tie in ties]))
    thing = "dst" if project == "src" else "src"
    query = f"SELECT {thing}, side, count(*) FROM community_edges(1, 1) GROUP BY ALL ORDER BY ALL"
    assert store.sql(query).fetchall() == [
        ("2", "inside", 3),
        ("7", away, 1),
        ("8", "inside", 2),
        ("9", away, 3),
    ]
    query = f"SELECT node, {away}_weight, out_weight + in_weight FROM members(1, 1) ORDER BY node"
    assert store.sql(query).fetchall() == [("1", 4, 4), ("2", 2, 2), ("3", 3, 3)]
    query = "SELECT community, count(*) FROM communities, community_edges(community, 1) GROUP BY 1 ORDER BY 1"
    assert store.sql(query).fetchall() == [(1, 9), (2, 4)]
    assert "Shared: 2 (3 members), 8 (2 members). 2 members share two things" in store.explain(1)
    assert "Shared: 1 (2 members). No two members share a second thing" in store.explain(2)


def test_the_nodes_of_a_thing_that_too_many_share_are_never_paired(tmp_path, monkeypatch):
    counts = []
    monkeypatch.setattr(projection, "require_room_for_shares", counts.append)
    store = leidendb.create(tmp_path, project="src")
    crowd = [add(day(user % 3), user, "gateway") for user in range(3_000)]
    store.ingest(table([*crowd, add(day(0), 1, "pad"), add(day(0), 2, "pad")]))
    assert (graph(store), counts) == ({"12": 1.0}, [1])


def test_too_many_pairs_are_refused_before_they_are_made(tmp_path, monkeypatch):
    monkeypatch.setattr("leidendb.store.memory.capacity", lambda: 1e9)
    store = leidendb.create(tmp_path, project="src", max_shared=10**6)
    with pytest.raises(leidendb.StoreError, match=r"49,995,000 pairs.*--max-shared"):
        store.ingest(table([add(day(0), user, "gateway") for user in range(10_000)]))


@pytest.mark.slow
@pytest.mark.parametrize("node", ["device3-1", "user17"])
def test_a_forgotten_thing_or_node_is_in_no_file(tmp_path, node):
    rows = sorted(circles(days=12))
    store = leidendb.create(tmp_path / "store", window="7d", project="src")
    store.ingest(table(rows[:-30]))
    assert any("graph" in path.name for path in (store.path / "checkpoints").iterdir())
    store.forget(node)
    assert holding(store.path, node) == []
    store = leidendb.open(store.path)
    store.ingest(table(rows[-30:]))
    assert store.check(samples=2).faults == []


@pytest.mark.slow
def test_auto_judges_the_projected_graph(tmp_path):
    store = leidendb.create(tmp_path / "store", window="auto", project="src")
    store.ingest(table(rows := circles(days=120)))
    # A user who shared no device in the last window is not live, but every live one is in a whole circle.
    query = "SELECT list(peak_size), sum(size) FROM communities WHERE established IS NOT NULL"
    assert store.sql(query).fetchall() == [([8] * 10, store.status().nodes)]
    fixed = feed(leidendb.create(tmp_path / "fixed", **vars(store.settings)), rows)
    assert history(fixed) == history(store)


@pytest.mark.slow
def test_the_verdict_suggests_it_while_the_columns_share_no_id(tmp_path):
    store = feed(leidendb.create(tmp_path), circles(days=3))
    assert "NAME --project src" in store.status().verdict
    store.add_timeline("users", project="src")
    assert "--project" not in store.status().verdict
    store.drop_timeline("users")
    assert "--project" not in feed(store, [add(day(3), "device0-0", "user1")]).status().verdict


@pytest.mark.parametrize("settings", [{"project": "user"}, {"max_shared": 1}, {"where": ""}, {"where": 1}])
def test_bad_settings(settings):
    with pytest.raises(SettingsError, match=next(iter(settings))):
        leidendb.Settings(**settings)


@pytest.mark.slow
def test_the_example_finds_its_ring_with_its_devices(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "shared_devices.py"))
    printed = capsys.readouterr().out
    assert printed.count("Community ") == 1 and "It has 9 members" in printed
    assert all(printed.count(f"emulator{number}") == 2 for number in range(3))  # in words, and with amounts
    assert "kiosk" not in printed
