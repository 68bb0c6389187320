"""One wrong time must not shut the feed out."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.admission.support import column
from tests.streams import add, clique, day, history, table

WEEK = [row for number in range(7) for row in clique(day(number), "abc")]


@pytest.fixture
def store(make):
    return make(max_lateness="2d")


def test_lateness_counts_from_no_later_than_now(store):
    now = datetime.now(UTC)
    store.ingest(table(clique(now - timedelta(hours=5), "abc") + clique(now + timedelta(days=150), "uvwxyz")))
    commit = store.ingest(
        table([add(now - timedelta(hours=4), "a", "d"), add(now - timedelta(days=3), "a", "e")])
    )
    assert (commit.rows, commit.rejected_rows) == (1, 1)
    assert len(store.status(max_lag="1h").problems) == 2


def test_a_time_in_the_future_is_named_once(store, write, warnings):
    now = datetime.now(UTC)
    store.ingest(write("1.csv", f"a,b,{now}", f"a,c,{now + timedelta(hours=12)}"))
    assert warnings() == ""
    store.ingest(write("2.csv", f"a,b,{now + timedelta(days=9)}", f"a,d,{now}"))
    assert f"2.csv, line 2: the time {now + timedelta(days=9):%F}" in warnings()
    store.ingest(write("3.csv", f"a,b,{now + timedelta(days=10)}"))
    assert "future" not in warnings()


def test_one_stored_row_does_not_outvote_the_feed(store, warnings):
    store.ingest(table([*WEEK, add(day(150), "a", "z")]))
    commit = store.ingest(table([*clique(day(7), "abc"), add(day(1), "a", "late")]))
    assert (commit.rows, commit.rejected_rows) == (3, 1)
    assert "Source 1 has a row dated 2024-08-22" in warnings()
    assert store.ingest(table([add(day(8), "a", "b")])).rows == 1


def test_a_feed_of_single_rows_gets_in_at_the_second(store):
    store.ingest(table([*WEEK, add(day(150), "a", "z")]))
    assert [store.ingest(table([add(day(number), "a", "b")])).rows for number in (7, 8, 9)] == [0, 1, 1]


def test_a_feed_that_has_truly_moved_on_is_not_outvoted(store):
    store.ingest(table(WEEK + clique(day(50), "uvwxyz")))
    assert store.ingest(table(clique(day(20), range(30)))).rows == 0


def _shut_out(store):
    store.ingest(table(WEEK))
    store.ingest(table(clique(day(150), "uvwxyz")))
    store.ingest(table(clique(day(7), ["a", "b,c", ' "d'])))
    store.ingest(table([add(day(12), "a", "b"), add(day(2), "truly", "late")]))
    store.ingest(table([add(day(8), "late", "after day 12")]))
    assert store.status().rejected_rows == 6


@pytest.mark.slow
def test_late_rows_are_judged_again_after_a_retraction(store, make):
    _shut_out(store)
    commit = store.retract(commit=2)
    assert (commit.rows, commit.retracted_rows, commit.versions) == (4, 15, 13)
    query = "SELECT rows, rejected_rows FROM sources WHERE source_id > 2 ORDER BY source_id"
    assert store.sql(query).fetchall() == [(3, 0), (1, 1), (0, 1)]
    assert column(store, "SELECT source_id FROM rejected_rows ORDER BY 1") == [4, 5]
    (fresh := make()).ingest(table([*WEEK, *clique(day(7), ["a", "b,c", ' "d']), add(day(12), "a", "b")]))
    assert history(store) == history(fresh)


@pytest.mark.slow
def test_late_rows_are_judged_again_by_rebuild(store, tmp_path):
    _shut_out(store)
    assert store.rebuild(tmp_path / "unlimited", max_lateness=None).status().rejected_rows == 0
    same = store.rebuild(tmp_path / "same")
    assert same.status().rejected_rows == 6
    assert same.retract(source_id=2).rows == 4


def test_rows_made_late_by_an_advance_come_back_with_their_keys_once(store):
    store.ingest(table(WEEK))
    wrong = store.advance(day(150))
    rows = table([add(day(7), "a", other) for other in "xyz"]).append_column("id", [[1, 2, 3]])
    for export in (rows[:2], rows[1:]):
        assert store.ingest(export, key="id").rejected_rows == 2
    assert store.retract(commit=wrong.commit_id).rows == 3
    assert column(store, "SELECT key FROM edges WHERE key IS NOT NULL ORDER BY 1") == ["1", "2", "3"]


def test_late_rows_of_skipping_sources_come_back_once(store):
    store.ingest(table(WEEK))
    wrong = store.advance(day(150))
    rows = table([add(day(7), "a", other) for other in "xxyz"])
    for export in (rows[:3], rows[1:]):
        store.ingest(export, on_overlap="skip")
    assert store.retract(commit=wrong.commit_id).rows == 4


def test_strays_are_judged_again_when_what_they_strayed_from_goes(make):
    store = make()
    store.ingest(table(clique(day(-9_000), "uvwxyz")))
    store.ingest(table([add(day(-9_000), "u", "t"), *clique(day(0), "abc")]), skip_bad_rows=True)
    assert store.retract(source_id=1).rows == 3


def test_a_store_that_holds_only_the_future_takes_the_present(make):
    store, now = make(step="1y"), datetime.now(UTC)
    store.ingest(table(clique(now + timedelta(days=365 * 300), "abc")))
    assert store.ingest(table([add(now, "a", "b")])).rows == 1


def test_a_row_is_late_by_its_start_and_its_end_moves_no_time(store, write):
    header = "src,dst,time,end"
    store.ingest(write("1.csv", "a,b,2024-01-10,2999-01-01", "a,c,2024-01-09,", header=header), until="end")
    commit = store.ingest(write("2.csv", "b,c,2024-01-09,", "b,d,2024-01-02,", header=header), until="end")
    assert (commit.rows, commit.rejected_rows, commit.versions) == (1, 1, 2)
    rebuilt = store.rebuild(store.path.with_name("rebuilt"), max_lateness=None)
    assert column(rebuilt, "SELECT count(*) FROM edges WHERE until = 'infinity'") == [3]
