"""Small cases of `benchmarks.events`: with the default settings, the confirmed events are the true ones."""

import numpy as np
import pytest

import leidendb
from benchmarks import real_stories, stories


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "mixing"), [(0.7, 0.2), (1.5, 0.4)])
def test_groups_that_never_change_make_no_events(rate, mixing):
    scores = stories.run(stories.make("quiet", 3_000, rate, mixing, seed=7))
    assert scores["confirmed_events"]["false"] == 0
    assert scores["events"]["false"] <= 0.05 * scores["events"]["groups"]
    assert scores["events"]["communities"] == scores["events"]["groups"]
    assert scores["events"]["adjusted_rand"] >= 0.97


@pytest.mark.slow
def test_planted_events_are_confirmed_and_no_others():
    score = stories.run(stories.make("scripted", 2_500, seed=7))["confirmed_events"]
    assert score["f1"] >= 0.95
    assert score["median_delay"] < stories.WINDOW


def test_a_stream_without_groups_confirms_nothing():
    scores = stories.run(stories.make("random", 1_000, 0.3, seed=7))
    assert scores["confirmed_events"]["false"] == 0 < scores["events"]["false"]


@pytest.mark.slow
def test_rings_in_a_real_stream_are_confirmed_in_time(shared_data, tmp_path):
    rows = np.loadtxt(shared_data / "sx-mathoverflow.txt.gz", np.int64)
    day = (rows[:, 2] - rows[:, 2].min()) // real_stories.DAY
    stream, rings = real_stories.plant_rings(rows[(day >= 1_000) & (day < 1_200)], seed=7)
    with leidendb.create(tmp_path, step="1d", window="30d") as store:
        store.ingest(real_stories.table_of(stream))
        assert sum(real_stories.days_to_confirm(store, ring) is not None for ring in rings) >= 10


@pytest.mark.slow
def test_school_classes_get_their_ids_back(shared_data, tmp_path):
    with leidendb.create(tmp_path, step="10m", window="1h", recall="1d") as store:
        store.ingest(real_stories.school_contacts(shared_data))
        periods = real_stories.class_ids(store, shared_data)
    assert min(map(len, periods)) >= 8
    assert np.mean(real_stories.ids_kept(periods)) >= 0.9
