"""A store has the same history whether its rows came raw or through Spark."""

import random
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pytest

import leidendb
from tests.spark.support import ONE_JVM, assert_same, rows_of, write_parts
from tests.streams import add, clear, clique, day, history, random_rows, remove, table

pytestmark = ONE_JVM


def test_files_with_a_window_a_time_zone_and_late_rows(spark, twins, tmp_path):
    raw, reduced = twins(window="4d", timezone="Europe/Paris", max_lateness="6d")
    rows = random_rows(1, count=3_000, nodes=24)
    # The late adds must heed the removes and clears that the store has by then.
    late = [add(time + timedelta(minutes=5), *edge) for time, *edge, op in rows[::3] if op == "add"]
    for name, arrival in (("first", rows), ("late", late)):
        folder = write_parts(tmp_path / name, arrival, 3)
        expected, commit = raw.ingest(folder), reduced.ingest(folder, spark=spark)
        assert_same(raw, reduced)
        assert 0 < commit.rows < expected.rows
    assert commit.replayed_from and commit.rejected_rows
    assert len(history(reduced)["events"]) > 10
    assert rows_of(reduced, "SELECT DISTINCT reduced FROM sources") == [(True,)]
    most = """SELECT max(count) FROM (SELECT count(*) AS count FROM edges JOIN sources USING (source_id)
        GROUP BY commit_id, ts::DATE, least(src, dst), greatest(src, dst), op)"""
    assert rows_of(reduced, most) == [(1,)]
    assert reduced.check(samples=None).faults == []

    raw, reduced = (store.rebuild(f"{store.path}-weeks", step="1w", window="1w") for store in (raw, reduced))
    assert history(reduced) == history(raw)


def test_several_recipients_and_unknown_ids(spark, twins):
    rng = random.Random(2)
    mails = pa.Table.from_pylist(
        [
            {
                "from": rng.choice("abc?"),
                "to": rng.sample("abcdef?", rng.randrange(4)),
                "cc": "g;h"[: row % 4],
                "time": day(row // 20),
            }
            for row in range(60)
        ]
    )
    raw, reduced = twins()
    options = {"dst": ["to", "cc"], "dst_prefix": ["", "cc:"], "dst_separator": ";", "null_id": "?"}
    raw.ingest(mails, **options)
    reduced.ingest(spark.createDataFrame(mails).repartition(3), **options)
    assert_same(raw, reduced)
    assert rows_of(reduced, "SELECT count(DISTINCT node) FROM membership") == [(8,)]


def test_a_frame_with_cancelled_ends_ties_and_weights_far_apart(spark, twins):
    raw, reduced = twins(window="2d")
    rng = random.Random(0)
    rows = [
        *(add(day(0, 1), "a", "b"), remove(day(0, 2), "b", "a")),  # all that version 1 has
        *(
            add(day(1, hour), one, two, rng.random())
            for hour in range(9)
            for one, two in ("cd", "dc", "ce", "ee")
        ),
        remove(day(1, 4), "c", "e"),
        *(add(day(2, hour), "f", "g", weight) for hour, weight in enumerate([1e21, 1e-18, 0.1])),
        *(
            *clique(day(4, 3), "hijk"),
            *clique(day(4, 5), "hij"),
            clear(day(4, 5)),
            remove(day(4, 1), "h", "i"),
        ),
        *(add(day(7, 1), "x", "y"), clear(day(7, 2))),  # and the last version
    ]
    raw.ingest(table(rows))
    reduced.ingest(spark.createDataFrame(table(rows)).repartition(3))
    assert_same(raw, reduced)
    assert rows_of(reduced, "SELECT count(*) FROM versions") == [(8,)]
    assert rows_of(reduced, "FROM edges WHERE op = 'add' AND src IN ('a', 'x')") == []


def test_snapshots_by_time_and_at(spark, twins, tmp_path):
    raw, reduced = twins()
    rows = [*clique(day(0, 1), "abcd"), *clique(day(0, 9), "abe") * 2, *clique(day(1, 9), "efgh")]
    folder = write_parts(tmp_path / "snapshots", rows, 2)
    raw.ingest(folder, snapshot=True)
    reduced.ingest(folder, snapshot=True, spark=spark)
    for number, nodes in ((2, "aefgh"), (3, "")):
        graph = table(clique(day(0), nodes)).select(["src", "dst"])
        raw.ingest(graph, snapshot=True, at=day(number))
        reduced.ingest(spark.createDataFrame(graph), snapshot=True, at=day(number))
    assert_same(raw, reduced)
    assert rows_of(reduced, "SELECT nodes FROM versions ORDER BY version") == [(3,), (4,), (5,), (0,)]


def test_stray_dates_are_judged_by_the_raw_rows(spark, twins, tmp_path):
    raw, reduced = twins()
    # Reduced, the strays would outnumber the rest.
    rows = [add(day(0, 1), "a", "b")] * 30 + clique(datetime(1970, 1, 1, tzinfo=UTC), "uvwx") * 2
    folder = write_parts(tmp_path / "calls", rows, 2)
    with pytest.raises(leidendb.InputError, match="11 more like it") as expected:
        raw.ingest(folder)
    with pytest.raises(leidendb.InputError) as error:
        reduced.ingest(folder, spark=spark)
    assert str(error.value) == str(expected.value)

    raw.ingest(folder, skip_bad_rows=True)
    assert reduced.ingest(folder, skip_bad_rows=True, spark=spark).rejected_rows == 12
    assert_same(raw, reduced)
    with pytest.raises(leidendb.InputError, match="far from the other rows"):
        reduced.ingest(table(rows[30:]))


def test_a_remove_among_summed_adds_cancels_nothing_on_spark_either(spark, twins):
    raw, reduced = twins()
    first = [add(day(0, hour), *pair) for hour in (4, 8) for pair in ("ab", "cd")]
    reduced.ingest(spark.createDataFrame(table(first)))
    cutting = [remove(day(0, 8), "b", "a"), clear(day(0, 5))]
    harmless = [add(day(0, 1), "a", "b"), remove(day(0, 2), "a", "b"), add(day(0, 3), "a", "b")]
    harmless += [remove(day(0, 9), "c", "d"), add(day(0, 3), "e", "f")]
    commit = reduced.ingest(spark.createDataFrame(table(cutting + harmless)), skip_bad_rows=True)
    assert commit.rejected_rows == 2
    assert rows_of(reduced, "SELECT line FROM rejected_rows ORDER BY line") == [(1,), (2,)]
    raw.ingest(table(first + harmless))
    assert history(reduced) == history(raw)
