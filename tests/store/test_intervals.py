"""However the intervals are spread over open and sealed files, they say the same."""

import pyarrow.parquet as pq
import pytest

import leidendb
from leidendb.store import disk, intervals, log
from leidendb.store.upkeep import compaction
from tests.streams import history, random_rows, table

ROWS = sorted(random_rows(5, count=900, nodes=90, days=24), key=lambda row: row[0])
SNAPSHOTS = "SELECT version, node, community FROM versions, membership_at_version(version) ORDER BY ALL"


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    store = leidendb.create(tmp_path_factory.mktemp("plain") / "store", window="3d")
    store.ingest(table(ROWS))
    assert not store.sql("FROM _leidendb.files WHERE sealed").fetchall()
    return store


@pytest.fixture
def tiny_files(monkeypatch):
    for module, name, value in (
        (intervals, "SEAL_ROWS", 8),
        (compaction, "SMALL_ROWS", 40),
        (compaction, "FAN_IN", 3),
        (disk, "SMALL_GROUP", 16),
        (log, "FILE_ROWS", 800),
    ):
        monkeypatch.setattr(module, name, value)


@pytest.mark.slow
def test_late_rows_open_sealed_intervals_again(plain, tiny_files, tmp_path):
    store = leidendb.create(tmp_path / "store", window="3d")
    blocks = [ROWS[start : start + 50] for start in range(0, len(ROWS), 50)]
    blocks.insert(9, blocks.pop(4))
    blocks.append(blocks.pop(12))
    for block in blocks:
        store.ingest(table(block))
    for _ in range(2):
        sealed = store.sql("SELECT DISTINCT kind FROM _leidendb.files WHERE sealed ORDER BY 1").fetchall()
        assert sealed == [("membership",), ("stats",)]
        assert history(store) == history(plain)
        assert store.sql(SNAPSHOTS).fetchall() == plain.sql(SNAPSHOTS).fetchall()
        store.compact()


def test_a_version_touches_few_row_groups_of_a_sealed_file(plain, tiny_files, tmp_path):
    store = plain.rebuild(tmp_path / "store")
    store.compact()
    query = "SELECT path FROM _leidendb.files WHERE sealed AND kind = 'membership' ORDER BY rows DESC"
    parquet = pq.ParquetFile(store.path / store.sql(query).fetchall()[0][0])
    groups = [parquet.read_row_group(number).to_pydict() for number in range(parquet.num_row_groups)]
    touched = [group for group in groups if min(group["valid_from"]) <= 12 < max(group["valid_to"])]
    assert 0 < len(touched) < len(groups) / 3
    assert all(group["node"] == sorted(group["node"], key=str.encode) for group in groups)


@pytest.mark.slow
def test_a_damaged_history_file_does_not_stop_a_feed(plain, tiny_files, tmp_path, caplog):
    store = leidendb.create(tmp_path / "store", window="3d")
    store.ingest(table(ROWS[:100]))
    min(store.path.glob("data/flows-*")).write_bytes(b"damaged")
    for start in range(100, 500, 50):
        assert store.ingest(table(ROWS[start : start + 50])).rows == 50
    assert "leidendb recover" in caplog.text
    with pytest.raises(leidendb.StoreError, match="leidendb recover"):
        store.compact()
