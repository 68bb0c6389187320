"""A verdict names the true cause, and the command that it gives helps."""

import re
import shlex

import pytest

import leidendb
from tests.commands import run
from tests.streams import add, clique, day, table
from tests.windows.support import contacts

TEAMS = [range(start, start + 8) for start in (0, 10, 20)]


def teams(days, groups=TEAMS):
    return [row for number in days for group in groups for row in clique(day(number), group)]


def passing_teams():
    """Other teams every day."""
    return [
        row for at in range(5) for row in teams([at], [[f"{at}-{one}" for one in team] for team in TEAMS])
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "settings", "cause"),
    [
        (contacts(range(24), rate=0.8, size=20), {"window": "2d"}, "too few to tell groups from chance"),
        (table(teams([0])), {}, "3 are solid now"),
        (table([*passing_teams(), add(day(5), "x", "y")]), {"window": "1d"}, "none was solid for that long"),
        (table(teams(range(4))), {"min_size": 20}, "largest solid one has 8 members"),
        (table(teams(range(4))), {"objective": "cpm", "resolution": 10}, "too light for a cpm resolution"),
        (table([*teams(range(6)), add(day(12), "x", "y")]), {"window": "2d"}, "Rows have thinned out"),
    ],
    ids=["short window", "one version", "brief groups", "min_size", "cpm", "lull"],
)
def test_the_command_of_a_verdict_finds_the_groups(tmp_path, rows, settings, cause):
    store = leidendb.create(tmp_path / "store", **settings)
    store.ingest(rows)
    status = store.status()
    assert status.established == 0 and cause in status.verdict
    (flags,) = re.findall(r"`leidendb timeline add STORE NAME ([^`]*)`", status.verdict)
    run("timeline", "add", store.path, "other", *shlex.split(flags))
    assert store.timeline("other").sql("FROM confirmed_events WHERE event = 'birth'").fetchall()


def test_a_lone_clique_is_told_that_it_is_the_whole_graph_also_by_events(tmp_path):
    store = leidendb.create(tmp_path / "store")
    store.ingest(table(teams(range(5), [range(10)])))
    said = run("events", store.path, "--confirmed").stderr
    assert "The whole graph is one close group" in said and "stands out" not in said


@pytest.mark.slow_after_first
@pytest.mark.parametrize("rate", [0.05, 4])
def test_a_store_without_a_window_is_not_told_to_lengthen_it(tmp_path, rate):
    store = leidendb.create(tmp_path / "store")
    store.ingest(contacts(range(10), rate=rate, mixing=1, size=40))
    assert store.status().established == 0 and "longer" not in store.status().verdict
    assert ("--window auto" in store.status().verdict) == (rate > 1)
