"""`auto` and `elastic` on rows that Spark has summed."""

import pyarrow.parquet as pq

import leidendb
from tests.spark.support import ONE_JVM, write_parts
from tests.streams import history
from tests.windows.support import contacts, lengths
from tests.windows.test_elastic import uneven_rows

pytestmark = ONE_JVM


def test_an_elastic_window_is_that_of_the_raw_rows(spark, twins, tmp_path):
    raw, reduced = twins(window="3d", elastic=True)
    folder = write_parts(tmp_path / "rows", uneven_rows(0) * 2, 1)
    assert reduced.ingest(folder, spark=spark).rows < raw.ingest(folder).rows
    assert history(reduced) == history(raw)


def test_auto_cuts_no_sum(spark, tmp_path):
    """Unsummed, these rows would get a step of hours."""
    pq.write_table(contacts(range(240), unit=3_600), tmp_path / "rows.parquet")
    store = leidendb.create(tmp_path / "store", window="auto")
    assert "Spark summed" in store.ingest(tmp_path / "rows.parquet", spark=spark).choice
    coarser = store.rebuild(tmp_path / "coarser", step="3d", window="3d")
    assert coarser.rebuild(tmp_path / "chosen", window="auto").settings.step == "3d"
    assert lengths(store) == lengths(store.add_timeline("again", window="auto")) == ("1d", "1d")
