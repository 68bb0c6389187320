import pytest

import leidendb
from leidendb.timeline.follower import Follower
from tests.streams import add, day, history, random_rows, table

ROWS = random_rows(2, count=1_500, days=60)


@pytest.fixture
def store(tmp_path):
    store = leidendb.create(tmp_path / "store", window="5d")
    store.ingest(table(ROWS))
    return leidendb.open(store.path)


@pytest.fixture
def stepped(store, monkeypatch):
    """The versions that are computed from now on."""
    versions, step = [], Follower.step
    monkeypatch.setattr(
        Follower, "step", lambda self, rows: versions.append(rows.version) or step(self, rows)
    )
    return versions


def assert_as_if_unbroken(store, row):
    whole = leidendb.create(store.path.with_name("whole"), window="5d")
    whole.ingest(table([*ROWS, row]))
    assert history(store) == history(whole)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("lateness", [0, 1, 8])
def test_a_row_replays_from_a_checkpoint_near_it(store, stepped, lateness):
    newest = store.status().versions
    row = add(day(newest - 1 - lateness), "1", "new")
    store.ingest(table([row]))
    assert 0 < len(stepped) <= 4 * lateness + 1
    assert_as_if_unbroken(store, row)


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["*", "graph-*", "state-*"])
@pytest.mark.parametrize("harm", ["delete", "overwrite"])
def test_a_lost_checkpoint_is_rebuilt_from_the_log(store, pattern, harm):
    paths = list((store.path / "checkpoints").glob(pattern))
    for path in paths:
        path.unlink() if harm == "delete" else path.write_bytes(path.read_bytes()[::-1])
    checked = store.check(samples=1)
    assert checked.faults == [] and len(checked.notes) == len(paths) > 0
    row = add(day(62), "1", "new")
    assert store.ingest(table([row])).replayed_from is None
    assert_as_if_unbroken(store, row)


@pytest.mark.slow
def test_files_and_checkpoints_stay_few(tmp_path):
    store = leidendb.create(tmp_path / "store", window="5d")
    for number in range(60):
        store.ingest(table([row for row in ROWS if (row[0] - day(0)).days == number]))
    assert 2 <= len(list((store.path / "checkpoints").glob("state-*"))) <= 5
    assert store.status().files < 70
    before = history(store)
    result = store.compact(grace="0s")
    assert len(list((store.path / "data").iterdir())) == result.files_after <= 12
    assert history(store) == before
