"""Summed rows are taken back whole, or not at all."""

import pytest

import leidendb
from leidendb import InputError, SettingsError
from tests.spark.support import ONE_JVM, rows_of, write_parts
from tests.streams import clique, day, history, remove, table

pytestmark = ONE_JVM


def calls(path, first, last, header="user,item,time"):
    path.write_text(
        f"{header}\n" + "".join(f"1,{row % 3},{1_700_000_000 + row}\n" for row in range(first, last))
    )
    return path


def test_sources_that_were_summed_together_go_together(spark, twins, tmp_path):
    raw, reduced = twins()
    folder = write_parts(tmp_path / "calls", clique(day(0), "abcd") * 3, 2)
    reduced.ingest(folder, spark=spark)
    with pytest.raises(InputError, match=r"cannot be told apart.*--commit 1"):
        reduced.retract(folder / "0.parquet")
    assert reduced.retract(commit=1).versions == 0
    assert reduced.ingest(folder, spark=spark).commit_id is None
    for store, options in ((raw, {}), (reduced, {"spark": spark})):
        store.ingest(folder / "1.parquet", **options)
    assert history(reduced) == history(raw)


def test_a_remove_that_a_later_sum_relied_on_stays(spark, tmp_path):
    store = leidendb.create(tmp_path / "store")
    store.ingest(table([remove(day(0, 5), "b", "a")]))
    store.ingest(spark.createDataFrame(table(clique(day(0), "abc"))))
    with pytest.raises(InputError, match="Retract both"):
        store.retract(source_id=1)
    assert store.retract(source_id=[1, 2]).versions == 0


def test_an_edited_file_is_refused_or_replaces_and_keeps_its_prefixes(spark, tmp_path):
    store, ends = leidendb.create(tmp_path / "store"), {"src": "user", "dst": "item"}
    store.ingest(calls(tmp_path / "first.csv", -9, -8), src_prefix="u", dst_prefix="i", **ends)
    store.ingest(calls(tmp_path / "calls.csv", 0, 9), spark=spark, **ends)
    path = calls(tmp_path / "calls.csv", 2, 12)
    for options in ({}, {"spark": spark}):
        with pytest.raises(InputError, match="changed after it was ingested"):
            store.ingest(path, **options, **ends)
    with pytest.raises(InputError, match="cannot be skipped"):
        store.ingest(path, on_overlap="skip", **ends)
    store.ingest(path, spark=spark, on_overlap="replace", **ends)
    assert rows_of(store, "SELECT sum(weight) FROM edges WHERE 'u1' IN (src, dst)") == [(11,)]


def test_ends_and_skipping_are_refused(spark, tmp_path):
    store, path = leidendb.create(tmp_path / "store"), tmp_path / "spells.csv"
    path.write_text("src,dst,time,end\na,b,2024-01-01,2024-01-05\n")
    for options, flag in (({"until": "end"}, "--until"), ({"on_overlap": "skip"}, "--on-overlap skip")):
        with pytest.raises(SettingsError, match=f"{flag}.* on Spark"):
            store.ingest(path, spark=spark, **options)


def test_other_ends_make_a_new_source(spark, tmp_path):
    store, path = leidendb.create(tmp_path / "store"), tmp_path / "mail.csv"
    path.write_text("src,dst,cc,time\na,b,c,2024-01-01\n")
    counts = [
        store.ingest(path, dst=dst, spark=spark, on_overlap="count").rows for dst in ("dst", "cc", "cc")
    ]
    assert counts == [1, 1, 0]
