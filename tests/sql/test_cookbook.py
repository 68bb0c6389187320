"""Runs docs/sql.md and the examples, and holds their answers against the demo's script."""

import re
import runpy
from pathlib import Path

import pytest

import leidendb
from leidendb.demonstration.company_stream import PLANTED, STORY_SETTINGS, story

CHECKOUT = Path(__file__).parents[2]
MANUAL = (CHECKOUT / "docs" / "sql.md").read_text()
RECIPES = dict(re.findall(r"\*\*(.+?)\*\*.*?```sql\n(.*?)```", MANUAL.partition("## Cookbook")[2], re.S))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    store = leidendb.create(tmp_path_factory.mktemp("cookbook") / "demo", **STORY_SETTINGS)
    store.ingest(story())
    return store


def planted(event):
    return sum(one.event == event for one in PLANTED)


ANSWERS = {
    "Who was in Ada's": lambda rows: len(rows) == 60 - 22 + 9 and ("ada.khan",) in rows,
    "Who was in community 1": lambda rows: len(rows) == 60 - 22 + 9,
    "Who was at the core": lambda rows: (
        [len(set(core)) for _, core in rows] == [3] * (planted("birth") + planted("split"))
    ),
    "Where did the members": lambda rows: (
        {(row[1], row[2] is None) for row in rows} == {("death", True), ("merge", False)}
    ),
    "Who bridges": lambda rows: len(rows) == 10 and rows[0][1] >= 2,
    "How do my own": lambda rows: rows == [(1, "Oslo", 1)],
}


@pytest.mark.parametrize("question", RECIPES)
def test_recipe(store, question):
    (is_right,) = [check for start, check in ANSWERS.items() if question.startswith(start)]
    rows = store.sql(RECIPES[question]).fetchall()
    assert is_right(rows), rows


def test_the_manual_lists_every_relation_macro_and_column(store):
    listed = {
        name: re.findall(r"`(\w+)`", columns)
        for name, columns in re.findall(r"^\| `(.+?)` \|.*\| (.*) \|$", MANUAL, re.M)
    }
    listed["timelines"] += vars(leidendb.Settings())
    ours = "database_name = current_database() AND schema_name = 'main' AND NOT internal"
    query = f"""SELECT view_name FROM duckdb_views() WHERE {ours}
        UNION SELECT function_name FROM duckdb_functions() WHERE {ours}"""
    assert {name.partition("(")[0] for name in listed} == {name for (name,) in store.sql(query).fetchall()}
    assert len(RECIPES) == len(ANSWERS)
    for name, columns in listed.items():
        call = re.sub(r"\w+(?=[,)])", "NULL", name)
        assert store.sql(f"FROM {call}").columns == columns


def test_the_example_of_queries(capsys):
    runpy.run_path(str(CHECKOUT / "examples" / "query_history.py"))
    printed = capsys.readouterr().out
    assert "[eve, fay, gil]" in printed and printed.count("ancestor") == 2


@pytest.mark.slow
def test_the_example_of_the_change_feed(capsys):
    runpy.run_path(str(CHECKOUT / "examples" / "watch_births_and_deaths.py"))
    assert capsys.readouterr().out.splitlines() == [
        "Version 1: birth of community 1",
        "Version 2: birth of community 2",
        "Version 3: death of community 1",
        "Correction: forget what was said from version 2 on.",
        "Version 2: birth of community 2",
        "Version 4: death of community 1",
    ]
