"""`analyze` goes from a file to words and a report, and leaves nothing else."""

import re
import tempfile

import pyarrow.csv
import pytest

import leidendb
from tests.commands import run
from tests.streams import clique, day, table
from tests.windows.support import contacts

ROWS = contacts(range(30), groups=lambda day: 5 if day < 15 else 4, size=14)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, which also takes the temporary files."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path


def left_in(folder):
    return sorted(path.name for path in folder.iterdir() if not path.name.startswith("leidendb-kernels"))


def test_it_tells_settings_communities_and_events_and_leaves_only_the_report(folder):
    pyarrow.csv.write_csv(ROWS, "calls.csv")
    result = run("analyze", "calls.csv")
    assert left_in(folder) == ["calls-report.html", "calls.csv"]
    assert result.output.count("Chose a step of") == 1
    for words in (
        f"{len(ROWS):,} rows among 70 nodes",
        "4 communities are established",
        "5 communities were there",
    ):
        assert words in result.stdout
    dissolved = re.search(r"around (\d+), (\d+) and (\d+), dissolved\. Of its \d+ members, ", result.stdout)
    assert {int(node) // 14 for node in dissolved.groups()} == {4}


@pytest.mark.slow
def test_with_a_store_it_keeps_the_history_and_may_be_run_again(folder):
    found = leidendb.analyze(ROWS, store="kept", output="page.html", window="7d")
    assert (found.settings.step, found.settings.window) == ("1d", "7d") and found.report.name == "page.html"
    again = leidendb.analyze(ROWS, store="kept", output="page.html")
    assert leidendb.open(again.store).status().rows == len(ROWS)
    assert str(again).split("\n\n")[1:] == str(found).split("\n\n")[1:]


@pytest.mark.slow
def test_no_groups_is_an_answer(folder):
    text = leidendb.analyze(contacts(range(40), mixing=1, size=30)).text
    assert "no group stands out from chance" in text and "`leidendb analyze SOURCE --window" in text


@pytest.mark.slow
@pytest.mark.parametrize("columns", [["src", "dst"], ["src", "dst", "ts"]])
def test_one_time_or_none_is_one_graph_and_ids_stay_text(folder, columns):
    groups = [[f"{team}\x1b[2J\n- {member}" for member in range(8)] for team in "abc"]
    found = leidendb.analyze(
        table([row for group in groups for row in clique(day(0), group)]).select(columns)
    )
    assert (found.settings.window, found.settings.settle) == (None, 1)
    assert "3 communities are established" in found.text and "\x1b" not in found.text
    assert found.text.count("\n- ") == 3


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        (ROWS[:20], {"store": "kept"}, "only 20"),
        (ROWS, {"output": "page.pdf"}, "cannot be written as .pdf"),
        (ROWS, {"output": "nowhere/page.html"}, "writable folder"),
        (ROWS[:0], {"store": "kept"}, "no rows"),
    ],
)
def test_a_failure_is_explained_and_leaves_nothing(folder, rows, flags, message):
    with pytest.raises(leidendb.LeidenDBError, match=message):
        leidendb.analyze(rows, **flags)
    assert left_in(folder) == []
