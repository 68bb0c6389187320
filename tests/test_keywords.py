"""The keywords that editors and type checkers see are those that the functions take."""

import dataclasses
import inspect
import re
from pathlib import Path
from typing import get_type_hints

import pytest

import leidendb
from leidendb.api.keywords import IngestKeywords, ReadKeywords, ReportKeywords, SettingKeywords
from leidendb.sources.options import ReadOptions
from tests.release.surface import RELEASES, released

CALLS = [
    "leidendb.create('s', threads=1, window='7d')",
    "leidendb.open('s', wait=0, step='1d')",
    "leidendb.recover('s', 't', seed=1)",
    "store.recover('t', steady=False)",
    "store.rebuild('t', recall=None)",
    "store.ingest('a.csv', allow_gaps=True, spark='local', step='1d', time=3).commit_id",
    "store.ingest('a.csv', dry_run=True, skip_bad_rows=True).first_rows",
    "store.watch('inbox', every='5m', ignore=['note', 4])",
    "store.report('a.html', max_communities=5).suffix",
]


def named(function):
    parameters = inspect.signature(function).parameters.values()
    return {one.name for one in parameters if one.kind is one.KEYWORD_ONLY}


@pytest.mark.parametrize(
    ("keywords", "classes"),
    [(SettingKeywords, [leidendb.Settings]), (ReadKeywords, [leidendb.Settings, ReadOptions])],
)
def test_each_field_has_its_line_in_the_keywords(keywords, classes):
    fields = {one.name: get_type_hints(cls)[one.name] for cls in classes for one in dataclasses.fields(cls)}
    assert get_type_hints(keywords) == fields, "Give the field the same line in leidendb/api/keywords.py."


def test_the_overloads_have_the_keywords_of_their_functions():
    assert set(ReportKeywords.__annotations__) == named(leidendb.Store.report)
    assert set(IngestKeywords.__annotations__) >= named(leidendb.Store.ingest) - {"dry_run"}


@pytest.mark.parametrize("release", RELEASES)
def test_no_released_option_is_unknown_to_a_type_checker(release):
    assert set(released(release, "ingest_options")) <= set(IngestKeywords.__annotations__)


def test_no_public_function_hides_its_keywords():
    public = [getattr(leidendb, name) for name in leidendb.__all__]
    public += [method for name, method in inspect.getmembers(leidendb.Store) if name[0] != "_"]
    for function in filter(inspect.isfunction, public):
        for one in inspect.signature(function).parameters.values():
            assert one.kind is not one.VAR_KEYWORD or one.annotation.startswith("Unpack["), function


@pytest.mark.slow
def test_mypy_finds_each_misspelt_keyword_and_wrong_type_and_nothing_else(tmp_path, monkeypatch):
    from mypy import api

    right = ["import leidendb", "store = leidendb.open('s')", *CALLS]
    misspelt = [re.sub(r"=(?=[^=]*$)", "x=", call) for call in CALLS]
    mistyped = [re.sub(r"=[^=]*$", "=1j)", call) for call in CALLS]
    (program := tmp_path / "program.py").write_text("\n".join(right + misspelt + mistyped))
    monkeypatch.chdir(Path(__file__).parents[1])
    output, _, _ = api.run([str(program), "--follow-imports=silent"])
    faulty = {int(line) for line in re.findall(r"program.py:(\d+): error", output)}
    assert faulty == set(range(len(right) + 1, len(right) + 2 * len(CALLS) + 1)), output
