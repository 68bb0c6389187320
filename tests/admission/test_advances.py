"""An advance is a fact of the log: it outlives a retraction and a rebuild, as a row does."""

import pytest

import leidendb
from tests.streams import add, day, table


def test_an_advance_behind_a_wrong_row_counts_once_that_is_retracted(store):
    store.ingest(table([add(day(0), "a", "b")]))
    wrong = store.ingest(table([add(day(29), "c", "d")]))
    assert store.advance(day(9)).commit_id is None
    retraction = store.retract(commit=wrong.commit_id)
    assert retraction.versions == 10
    assert store.retract(commit=retraction.commit_id).versions == 1  # which takes that advance back
    with pytest.raises(leidendb.InputError, match="cannot be taken back"):
        store.retract(commit=retraction.commit_id)


@pytest.mark.slow
def test_a_row_that_an_advance_shut_out_stays_out(make, tmp_path):
    store = make(max_lateness="2d")
    store.ingest(table([add(day(0), "a", "b")]))
    store.ingest(table([add(day(0), "x", "y")]))
    store.advance(day(9))
    assert store.ingest(table([add(day(3), "late", "b")])).rejected_rows == 1
    rebuilt = store.rebuild(tmp_path / "once")
    assert rebuilt.retract(source_id=2).rows == 0
    status = rebuilt.rebuild(tmp_path / "twice").status()
    assert (status.rows, status.rejected_rows, status.versions) == (1, 1, 10)
