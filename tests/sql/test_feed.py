import json

import pytest

import leidendb
from tests.commands import run
from tests.sql.conftest import ingest_snapshots
from tests.streams import clique, day, table


def test_only_closed_versions_unless_asked(told):
    def listed(**options):
        return told.events(type="merge,death", **options).events.select("version, event").fetchall()

    assert listed() == listed(since=3) == [(4, "merge")]
    assert listed(since=4) == []
    assert listed(since=4, include_open=True) == [(7, "death")]
    with pytest.raises(leidendb.SettingsError, match="'dead' is not a type"):
        told.events(type=["dead"])


def test_the_caller_learns_of_a_replay(tmp_path):
    store = ingest_snapshots(tmp_path / "store")
    seen = store.events()
    assert (seen.version, seen.commit_id, seen.rewritten_from) == (6, 7, None)
    store.ingest(table(clique(day(2), "pqr")))
    assert store.events(6).rewritten_from == store.events(6, since_commit=7).rewritten_from == 3
    assert store.events(2).rewritten_from is store.events(6, since_commit=8).rewritten_from is None

    result = run("events", store.path, "--since", 6, "--since-commit", 7, "--format", "json", exit_code=3)
    assert json.loads(result.stdout) == [] and "--since 2" in result.stderr
    assert "rewritten from version 3" in run("events", store.path, "--since", 6).stderr

    store.advance(day(9))
    assert store.events(store.events().version).rewritten_from is None


def test_a_position_from_another_history_counts_as_a_rewrite(told):
    assert told.events(41).rewritten_from == told.events(2, since_commit=8).rewritten_from == 1
    assert told.events(7, since_commit=7).rewritten_from is None
