"""No value of any option or argument gives a traceback. `python -m benchmarks.fuzz_commands` runs this for longer."""

import os
from dataclasses import fields

import pytest

import leidendb
from leidendb.settings import Settings
from tests.commands import run
from tests.operations.odd_commands import ODD, try_commands
from tests.streams import clique, day, table


@pytest.mark.slow
def test_a_seeded_run_of_odd_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    codes, faults = try_commands(tmp_path, seed=1, count=150)
    assert faults == [] and codes[0] > 10 and codes[1] > 10


@pytest.mark.parametrize("url", ["postgresql://reader:s3cret@db/crm", "jdbc:mysql://db/crm?password=s3cret"])
@pytest.mark.parametrize(
    "command", [["ingest", "calls.csv"], ["watch", "calls.csv", "--every", "1s"], ["status"]]
)
def test_a_url_is_no_store_and_its_password_is_not_shown(tmp_path, monkeypatch, url, command):
    monkeypatch.chdir(tmp_path)
    message = run(command[0], url, *command[1:], exit_code=1).output
    assert "must be a folder" in message and "s3cret" not in message and os.listdir() == []


def test_a_path_that_is_not_utf_8_is_refused(tmp_path):
    assert "not UTF-8" in run("ingest", tmp_path / "caf\udce9", "calls.csv", exit_code=1).stderr
    assert os.listdir(tmp_path) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "setting",
    [
        pytest.param(one.name, marks=[pytest.mark.slow] * (one.name != "resolution"))
        for one in fields(Settings)
    ],
)
def test_each_odd_value_of_a_setting_works_or_is_refused_at_once(tmp_path, setting):
    rows = table([*clique(day(0), "abc"), *clique(day(0, 1), "cde")])
    for number, value in enumerate(ODD):
        try:
            store = leidendb.create(tmp_path / str(number), **{setting: value})
        except leidendb.SettingsError:
            assert not (tmp_path / str(number)).exists()
            continue
        try:
            assert store.ingest(rows).rows == len(rows), value
        except leidendb.SettingsError as error:  # only the first rows can tell which columns there are
            assert setting == "where" and "but the rows have only the columns" in str(error)
