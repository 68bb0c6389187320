from datetime import UTC, datetime, timedelta

import pytest

import leidendb
from tests.streams import add, clique, day, table

WEEK = [row for number in range(7) for row in clique(day(number), "abc")]


def stray(year):
    return add(datetime(year, 1, 1, tzinfo=UTC), "a", "z")


@pytest.fixture
def store(tmp_path):
    return leidendb.create(tmp_path / "store", window="3d")


@pytest.mark.parametrize("year", [1970, 2999])
@pytest.mark.parametrize("dry_run", [False, True])
def test_a_stray_time_stops_the_ingest(store, year, dry_run):
    with pytest.raises(leidendb.InputError, match=rf"row 4: the time {year}-01-01.*--allow-gaps"):
        store.ingest(table([*WEEK[:3], stray(year), *WEEK[3:]]), dry_run=dry_run)
    assert store.status().commit_id == 0
    assert not list((store.path / "data").iterdir())


@pytest.mark.parametrize("year", [1970, 2999])
def test_a_stray_time_alone_is_held_against_the_store(store, year):
    store.ingest(table(WEEK))
    with pytest.raises(leidendb.InputError, match="far from the other rows"):
        store.ingest(table([stray(year)]))


def test_a_time_next_year_does_not_expire_the_window(store):
    now = datetime.now(UTC)
    with pytest.raises(leidendb.InputError, match="row 4"):
        store.ingest(table([*clique(now, "abc"), add(now + timedelta(days=365), "a", "z")]))


def test_strays_can_be_set_aside(store):
    commit = store.ingest(table([stray(1970), *WEEK, stray(2999)]), skip_bad_rows=True)
    assert (commit.rows, commit.rejected_rows, commit.versions) == (21, 2, 7)
    assert store.sql("SELECT line FROM rejected_rows ORDER BY 1").fetchall() == [(1,), (23,)]
    assert store.sql("SELECT rows, rejected_rows FROM sources").fetchall() == [(21, 2)]


def test_a_true_gap_can_be_allowed(store):
    assert store.ingest(table([stray(2015), *WEEK]), allow_gaps=True).versions == 3_378


def test_a_pause_of_a_year_is_no_stray(store):
    assert store.ingest(table([*WEEK, add(day(400), "a", "z")])).versions == 401


def test_the_number_of_versions_is_limited(tmp_path):
    store = leidendb.create(tmp_path / "store", step="1s")
    with pytest.raises(leidendb.InputError, match=r"at most 1,000,000 versions\. Use a longer --step"):
        store.ingest(table([add(day(0), "a", "b"), add(day(30), "a", "b")]))
    store.ingest(table([add(day(0), "a", "b")]))
    with pytest.raises(leidendb.InputError, match="at most 1,000,000 versions"):
        store.advance(day(30))
