import pytest

import leidendb
from tests.spark.support import ONE_JVM
from tests.streams import add, day, random_rows, table

pytestmark = ONE_JVM
RELATIONS = [
    "versions",
    "membership",
    "current_membership",
    "communities",
    "community_stats",
    "flows",
    "events",
]


def in_order(rows):
    return rows.sort_by([(name, "ascending") for name in rows.column_names])


def test_the_views_show_one_commit_as_duckdb_does(spark, tmp_path):
    store = leidendb.create(tmp_path / "a [1] {b} 50%", window="3d", timezone="Europe/Paris")
    assert store.create_spark_views(spark, prefix="calls_") == 0
    assert spark.table("calls_membership").count() == spark.table("calls_versions").count() == 0

    rows = sorted(random_rows(2), key=lambda row: row[0])
    store.ingest(table(rows[:200]))
    store.ingest(table(rows[200:]))
    expected = {name: store.sql(f"FROM {name}").to_arrow_table() for name in RELATIONS}
    assert store.create_spark_views(spark, prefix="calls_") == 2
    store.ingest(table([add(day(1), "late", "row"), add(day(20), "new", "row")]))
    for name, rows in expected.items():
        assert len(rows)
        assert in_order(spark.table(f"calls_{name}").toArrow().cast(rows.schema)) == in_order(rows), name


def test_a_prefix_is_a_plain_name(spark, tmp_path):
    with pytest.raises(leidendb.SettingsError, match="letters, digits and underscores"):
        leidendb.create(tmp_path / "store").create_spark_views(spark, prefix="a; b")
