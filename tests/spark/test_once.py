"""Nothing counts twice, with Spark or without."""

import shutil

import pytest

import leidendb
from tests.spark.support import ONE_JVM, assert_same, rows_of, write_parts
from tests.streams import clique, day, table

pytestmark = ONE_JVM


def calls(*numbers):
    return "src,dst,time\n" + "".join(f"a,n{number % 3},{1_700_000_000 + number}\n" for number in numbers)


def test_a_folder_adds_only_what_it_gained(spark, twins, tmp_path, monkeypatch):
    raw, reduced = twins()
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "calls"
    folder.mkdir()
    (folder / "1.csv").write_text(calls(*range(6)))
    for store in (raw, reduced):
        store.ingest("calls")

    (folder / "1.csv").write_text(calls(*range(9)))
    (folder / "2.csv").write_text(calls(*range(20, 26)))
    shutil.copy(folder / "2.csv", folder / "3-a-copy.csv")
    (folder / "4-a-longer-copy.csv").write_text(calls(*range(20, 30)))
    raw.ingest("calls")
    assert reduced.ingest("calls", spark=spark).rows == 3
    assert_same(raw, reduced)
    assert rows_of(reduced, "SELECT sum(weight) FROM edges") == [(19,)]
    names = "SELECT source FROM sources ORDER BY source_id"
    assert rows_of(reduced, names) == rows_of(raw, names)

    assert reduced.ingest("calls", spark=spark).commit_id is None
    assert reduced.ingest("calls").commit_id is None


def test_a_frame_is_known_by_its_values_in_any_order(spark, tmp_path):
    store = leidendb.create(tmp_path / "store")
    frame = spark.createDataFrame(table(clique(day(0), "abcd") * 2))
    assert store.ingest(frame).rows == 6
    assert store.ingest(frame.repartition(2).sortWithinPartitions("dst")).commit_id is None
    assert store.ingest(frame.distinct().coalesce(1)).rows == 6
    assert rows_of(store, "SELECT sum(weight) FROM edges") == [(18,)]


def test_a_file_and_a_frame_that_reads_it_do_not_both_count(spark, twins, tmp_path, caplog):
    file_first, frame_first = twins()
    folder = write_parts(tmp_path / "my calls", clique(day(0), "abcd"), 1)
    frame = spark.read.parquet(str(folder))
    file_first.ingest(folder)
    with pytest.raises(leidendb.InputError, match=r"0\.parquet, which was ingested as a file"):
        file_first.ingest(frame)
    frame_first.ingest(frame)
    with pytest.raises(leidendb.InputError, match=r"0\.parquet: a Spark DataFrame that read it was ingested"):
        frame_first.ingest(folder)
    assert "counts twice" not in caplog.text
    assert frame_first.ingest(frame.where("dst = 'a'"), dry_run=True).rows == 3
    assert "counts twice" in caplog.text
    assert frame_first.status().commit_id == 1
