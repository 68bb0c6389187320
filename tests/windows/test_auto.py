"""`window="auto"` chooses from the first rows, says why, and leaves ordinary settings."""

import logging
from datetime import datetime, timedelta
from threading import Event

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import leidendb
from leidendb.steps import Duration
from leidendb.timeline.choosing import lengths as ladder
from leidendb.timeline.choosing import probe
from tests.commands import run
from tests.streams import history
from tests.windows.support import DAY, at_times, confirmed, contacts, lengths

pytestmark = pytest.mark.xdist_group("auto")

ROWS = contacts(range(60), rate=1.5, groups=lambda day: 6 if day < 30 else 5, size=20)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    store = leidendb.create(tmp_path_factory.mktemp("auto") / "store", window="auto")
    assert lengths(store) == ("auto", "auto") and store.status().versions == 0
    store.ingest(ROWS)
    return store


def chosen(tmp_path, rows, settings=None, **flags):
    """What a dry run would choose, and why."""
    preview = leidendb.create(tmp_path / "empty", window="auto", **settings or {}).ingest(
        rows, dry_run=True, **flags
    )
    return (*lengths(preview), preview.choice)


def seconds(duration):
    return Duration.parse(duration, "").length / 1e6


def test_the_choice_finds_the_groups_and_their_one_event(store):
    assert 4 * DAY <= seconds(store.settings.window) <= 14 * DAY and store.settings.elastic
    assert (len(confirmed(store, "birth")), len(confirmed(store, "death"))) == (6, 1)


def test_afterwards_the_settings_are_ordinary_and_auto_agrees_with_them(store, tmp_path):
    step, window = lengths(store)
    assert dict(store.sql("FROM settings WHERE name IN ('step', 'window')").fetchall()) == {
        "step": step,
        "window": window,
    }
    given = leidendb.create(tmp_path / "given", step=step, window=window, elastic=True)
    given.ingest(ROWS)
    assert history(given) == history(store)
    assert leidendb.create(store.path, window="auto").settings == given.settings
    with pytest.raises(leidendb.SettingsError, match=f"has window {window}, not 99d"):
        leidendb.open(store.path, window="99d")
    leidendb.create(tmp_path / "plain")
    with pytest.raises(leidendb.SettingsError, match="has window none, not auto"):
        leidendb.open(tmp_path / "plain", window="auto")


@pytest.mark.slow
def test_the_choice_depends_on_neither_order_nor_files_nor_threads(tmp_path):
    rng = np.random.default_rng(0)
    rows = ROWS.append_column("weight", [rng.lognormal(size=len(ROWS))])
    mixed = rows.take(rng.permutation(len(rows)))
    commits = [
        leidendb.create(tmp_path / f"{threads}", window="auto", threads=threads).ingest(*parts)
        for threads, parts in ((1, [rows]), (2, [mixed[:900], mixed[900:]]))
    ]
    assert commits[0].choice == commits[1].choice and "modularity of 0." in commits[0].choice


def test_a_dry_run_and_the_ingest_say_the_same(store, tmp_path):
    pq.write_table(ROWS, tmp_path / "rows.parquet")
    command = "ingest", tmp_path / "store", tmp_path / "rows.parquet", "--window", "auto"
    told = "a step of {} and a window of {}. Its communities fit".format(*lengths(store))
    assert told in run(*command, "--dry-run").stdout and not (tmp_path / "store").exists()
    assert told in run(*command).stderr
    assert "Nothing new" in run(*command).stderr


@pytest.mark.slow
def test_a_new_timeline_and_a_rebuild_choose_alike(store, tmp_path):
    plain = leidendb.create(tmp_path / "plain", step="1mo")
    plain.add_timeline("early", window="auto")
    plain.ingest(ROWS)
    for other in (
        plain.timeline("early"),
        plain.add_timeline("late", window="auto"),
        plain.add_timeline("late", window="auto"),
        plain.rebuild(tmp_path / "rebuilt", window="auto"),
    ):
        assert lengths(other) == lengths(store) and history(other) == history(store)
    assert lengths(plain) == ("1mo", None)


@pytest.mark.slow
def test_a_handle_that_was_opened_before_the_choice_goes_on(tmp_path):
    early = leidendb.create(tmp_path / "store", window="auto")
    early.advance("2024-01-01")
    leidendb.open(early.path).ingest(ROWS)
    assert early.ingest(contacts([61])).choice == "" and "auto" not in lengths(early)
    assert lengths(
        leidendb.recover(early.path, tmp_path / "saved") and leidendb.open(tmp_path / "saved")
    ) == lengths(early)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("unit", [120, 3_600, 30 * DAY])
def test_the_window_follows_the_pace_of_the_rows(tmp_path, unit):
    step, window, _ = chosen(tmp_path, contacts(range(90), rate=1.5, size=20, unit=unit))
    assert 4 <= seconds(window) / unit <= 18 and 6 <= seconds(window) / seconds(step) <= 8


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("times", "step"),
    [
        ([datetime(2000 + year, 1, 1) for year in range(8)], "1y"),
        ([datetime(2000 + 4 * year, 11, 5) for year in range(6)], "4y"),
        ([datetime(2020, 1 + month, 1) for month in range(12)], "1mo"),
        ([datetime(2020, 1, 3) + timedelta(weeks=week) for week in range(9)], "1w"),
        ([datetime(2020, 1, 1) + timedelta(seconds=20 * tick) for tick in range(9)], "20s"),
        ([datetime(2020, 1, 1), datetime(2020, 1, 2)], "1d"),
    ],
)
def test_whole_graphs_at_regular_times_get_a_version_each(tmp_path, times, step):
    assert chosen(tmp_path, at_times(times))[:2] == (step, step)


@pytest.mark.slow
def test_a_given_step_or_window_stays(tmp_path):
    step, window, _ = chosen(tmp_path, ROWS, {"step": "5d"})
    assert step == "5d" and window in ("5d", "10d", "15d")
    store = leidendb.create(tmp_path / "store", step="auto", window="21d")
    store.ingest(ROWS)
    assert lengths(store) == ("3d", "21d") and not store.settings.elastic


@pytest.mark.slow
def test_numbered_steps_keep_their_meaning(tmp_path):
    rows = contacts(range(120), rate=0.5, size=20)
    numbers = (rows["ts"].cast(pa.int64()).to_numpy() - rows["ts"][0].value // DAY * DAY) // DAY
    store = leidendb.create(tmp_path / "store", window="auto")
    store.ingest(rows.set_column(2, "time", [numbers]), time_unit="step")
    assert store.settings.step == "1d" and seconds(store.settings.window) >= 14 * DAY
    assert store.ingest(pa.table({"src": [1], "dst": [2], "time": [120]}), time_unit="step").versions == 121
    assert store.rebuild(tmp_path / "rebuilt", window="auto").settings.step == "1d"


@pytest.mark.slow
def test_rows_that_say_when_edges_end_get_no_window(tmp_path):
    ops = np.where(np.arange(len(ROWS)) % 5, "add", "remove")
    lasting, brief = (
        ROWS.append_column("end", [ROWS["ts"].to_numpy() + length]) for length in (20 * DAY, 60)
    )
    for rows, flags, reason in (
        (ROWS.append_column("op", [ops]), {}, "until a row removes them"),
        (lasting, {"until": "end"}, "say when they end"),
        (at_times([datetime(2020, 1, 1 + day) for day in range(4)]), {"snapshot": True}, "snapshots"),
    ):
        _, window, why = chosen(tmp_path, rows, **flags)
        assert window is None and reason in why
    assert chosen(tmp_path, brief, until="end") == chosen(tmp_path, ROWS)


@pytest.mark.slow
def test_without_groups_or_with_too_many_edges_the_neighbours_decide(tmp_path, monkeypatch):
    *_, why = chosen(tmp_path, contacts(range(60), mixing=1, size=30))
    assert "No window's communities say much" in why and "enough neighbours" in why
    monkeypatch.setattr(probe, "_MOST_EDGES", 50)
    _, window, why = chosen(tmp_path, ROWS)
    assert "too large to try" in why and window in ("7d", "14d")


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("rows", "step", "message"),
    [
        (ROWS[:99], "auto", "only 99"),
        (at_times([datetime(2020, 1, 1)]), "auto", "same time"),
        (contacts([0], rate=0.5, groups=80), "auto", "seldom come again"),
        (ROWS, "1y", "under two steps of 1y"),
    ],
)
def test_rows_that_cannot_tell_get_a_message_and_are_not_stored(tmp_path, rows, step, message):
    store = leidendb.create(tmp_path / "store", step=step, window="auto")
    with pytest.raises(leidendb.InputError, match=message):
        store.ingest(rows)
    assert store.status().rows == 0 and lengths(store) == (step, "auto")


@pytest.mark.slow
def test_a_watch_waits_until_the_rows_can_tell(store, tmp_path):
    (inbox := tmp_path / "inbox").mkdir()
    pq.write_table(ROWS[:50], inbox / "1.parquet")
    stop, watching = Event(), leidendb.create(tmp_path / "store", window="auto")

    class Deliver(logging.Handler):
        def emit(self, record):
            if "only 50" in record.getMessage():
                pq.write_table(ROWS[50:], inbox / "2.parquet")

    logging.getLogger("leidendb").addHandler(handler := Deliver())
    try:
        watching.watch(inbox, every=timedelta(seconds=0.05), stop=stop, on_commit=lambda _: stop.set())
    finally:
        logging.getLogger("leidendb").removeHandler(handler)
    assert history(watching) == history(store)


def test_every_length_that_can_be_chosen_is_a_valid_setting():
    for finest in (ladder.rounded(length * 1e6) for length in np.geomspace(0.01, 1e9, 120)):
        for step, window in ladder.from_step(finest):
            assert leidendb.Settings(step=str(step), window=str(window)) and step.length >= finest.length
