"""The demo finds its story, can be run again, and touches nothing that is not its own."""

import re
from datetime import date

import pytest

import leidendb
from leidendb.demonstration import walkthrough
from leidendb.demonstration.company_stream import PLANTED, STORY_SETTINGS, story
from tests.commands import run
from tests.report.pages import embedded


@pytest.fixture(autouse=True)
def working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_the_demo_finds_what_was_planted_and_runs_twice(tmp_path):
    output = run("demo").stdout
    assert output.startswith("Synthetic data")
    assert f"Found {len(PLANTED)} of {len(PLANTED)} planted events" in output
    assert "0 confirmed events that nobody planted" in output
    community = re.search(r"leidendb explain demo (\d+)", output)[1]
    assert " ".join(leidendb.open("demo").explain(int(community)).split()) in " ".join(output.split())
    assert "demo.html" in output.splitlines()[-1]
    assert re.search("<h1>.*synthetic", (tmp_path / "demo.html").read_text("utf-8"))
    assert set(embedded(tmp_path / "demo.html")["names"].values()) == {
        planted.team.title() for planted in PLANTED
    }
    queries = re.findall(r"^  (SELECT .*)", output, re.MULTILINE)
    assert [len(leidendb.open("demo").sql(query)) > 0 for query in queries] == [True] * 3

    before = files(tmp_path)
    assert run("demo").stdout == output
    assert files(tmp_path) == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["demo", "demo.html"]


@pytest.mark.slow
def test_the_demo_owns_up_to_an_event_that_it_does_not_find(monkeypatch, capsys):
    monkeypatch.setattr(walkthrough, "PLANTED", (PLANTED[0], PLANTED[0]._replace(day=date(2025, 2, 12))))
    assert leidendb.demo("deep/it's here").path.name == "it's here"
    output = capsys.readouterr().out
    assert "not found" in output
    assert "Found 1 of 2" in output


STRANGERS = {
    "a folder": lambda here: (here / "demo").mkdir(),
    "a file": lambda here: (here / "demo").write_text("mine"),
    "a page": lambda here: (here / "demo.html").write_text("<title>Mine</title>"),
    "an empty store": lambda here: leidendb.create(here / "demo", **STORY_SETTINGS),
    "a similar store": lambda here: leidendb.create(here / "demo", **STORY_SETTINGS).ingest(
        story().slice(0, 500)
    ),
}


@pytest.mark.parametrize("stranger", STRANGERS)
def test_the_demo_leaves_alone_what_it_did_not_make(tmp_path, stranger):
    STRANGERS[stranger](tmp_path)
    before = files(tmp_path)
    assert "did not make it" in run("demo", exit_code=1).stderr
    assert files(tmp_path) == before


def test_an_interrupted_demo_leaves_nothing_behind(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(leidendb.Store, "ingest", interrupt)
    run("demo", exit_code=1)
    assert files(tmp_path) == {}
