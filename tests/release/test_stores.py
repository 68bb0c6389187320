"""A store that a release wrote keeps its history, and goes on under the rules that it was made with."""

import shutil

import pytest

import leidendb
from tests.release import story
from tests.release.surface import RELEASED, RELEASES, released

CONTINUED = released(RELEASES[-1], "continued")


def assert_history(store, recorded):
    for name, found in story.answers(store, recorded).items():
        assert found["rows"] == recorded[name]["rows"] != [], name


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def path(release, tmp_path):
    return shutil.copytree(RELEASED / release / "store", tmp_path / "store")


def test_a_reader_finds_what_the_release_wrote(release, path):
    assert_history(leidendb.open(path, threads=1), released(release, "history"))


@pytest.mark.parametrize("checkpoints", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_it_goes_on_as_under_the_newest_release(release, path, checkpoints):
    if not checkpoints:
        shutil.rmtree(path / "checkpoints")
    store = leidendb.open(path, threads=1)
    for stage in story.go_on(store):
        recorded = CONTINUED[f"{release}, {stage}"]
        assert_history(store, recorded)
    assert len(recorded["confirmed_events"]["rows"]) >= 10
    assert store.check(samples=3).faults == []


@pytest.mark.slow
def test_the_first_write_needs_no_migrate_before_it(release, path, monkeypatch):
    monkeypatch.setattr(leidendb.Store, "migrate", lambda _: None)
    store = leidendb.open(path, threads=1)
    assert "more rows" in story.go_on(store)  # and stops there
    assert_history(store, CONTINUED[f"{release}, more rows"])
