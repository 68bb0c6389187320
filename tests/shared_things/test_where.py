"""Timelines that count only some of the log's rows."""

from datetime import date

import duckdb
import pyarrow as pa
import pytest

import leidendb
from leidendb.errors import InputError, SettingsError
from tests.commands import run
from tests.operations.support import holding
from tests.streams import add, clear, clique, day, feed, history, remove, table


def pairs(reader, number=99):
    return sorted(src + dst for src, dst, _ in reader.sql("FROM graph_at(?)", [day(number + 1)]).fetchall())


def test_removes_count_unless_the_condition_is_false_and_clears_always(tmp_path):
    store = leidendb.create(
        tmp_path, where="weight IS DISTINCT FROM 1 AND src = 'a' AND nullif(dst, 'c') > ''"
    )
    adds = [
        add(day(0), "a", "b", 2),
        add(day(0), "a", "c", 2),
        add(day(0), "a", "d", 2),
        add(day(0), "a", "e"),
    ]
    store.ingest(table([*adds, remove(day(1), "a", "b"), remove(day(1), "d", "a"), clear(day(2))]))
    assert [pairs(store, number) for number in range(3)] == [["ab", "ad"], ["ad"], []]
    assert store.sql("SELECT list(edges ORDER BY version) FROM versions").fetchall() == [([2, 1, 0],)]
    assert store.status().rows == 7


def test_times_are_those_of_the_store_for_every_reader(tmp_path):
    store = leidendb.create(tmp_path, timezone="Asia/Tokyo", where="hour(ts) < 12 AND ts >= '2024-03-26'")
    store.ingest(
        table([add(day(0, hour), "a", hour) for hour in (1, 14, 15, 23)] + [add(day(1, 3), "a", "x")])
    )
    assert pairs(store) == ["15a", "23a"]
    with duckdb.connect(tmp_path / "catalog.duckdb", read_only=True) as plain:
        plain.execute("SET TimeZone = 'America/Lima'")
        assert plain.execute("SELECT src FROM graph_at(?) ORDER BY 1", [day(9)]).fetchall() == [
            ("15",),
            ("23",),
        ]


@pytest.mark.slow
def test_the_text_of_a_condition_stays_text(tmp_path):
    odd = ["main", "_leidendb.log_files", "main.versions", "graph_at(", "o'x @ {0} \x01 ?"]
    where = f"src IN ({', '.join(repr(one) for one in odd[:-1])}, 'o''x @ {{0}} \x01 ?') -- 'main'"
    store = leidendb.create(tmp_path / "store", where="src = 'other'")
    store.ingest(table([add(day(0), src, "z") for src in [*odd, "other"]]))
    timeline = store.add_timeline("odd", where=where)
    assert pairs(timeline) == sorted(src + "z" for src in odd) and timeline.settings.where == where
    assert len(pairs(store.add_timeline("whole", where=None))) == 6
    assert store.check().faults == []
    assert pairs(store.rebuild(tmp_path / "again").timeline("odd")) == pairs(timeline)


@pytest.mark.slow
def test_a_bad_condition_leaves_nothing_behind(tmp_path):
    (source := tmp_path / "rows.csv").write_text("src,dst,time\na,b,2024-03-01\n")
    for where, fault in (
        ("random() < 1", "random"),
        ("amout > 1", "'amout'.*--keep"),
        ("line < 3", "arrive"),
    ):
        with pytest.raises(SettingsError, match=fault):
            leidendb.create(tmp_path / where[:3], where=where).ingest(source)
        run("ingest", tmp_path / "store", source, "--where", where, exit_code=1)
        run("ingest", tmp_path / "store", source, "--where", where, "--dry-run", exit_code=1)
        assert not (tmp_path / "store").exists()


@pytest.mark.slow
def test_a_condition_that_fails_on_a_later_row_names_it(tmp_path):
    store = leidendb.create(tmp_path)
    store.ingest(table(clique(day(0), range(5))))
    store.add_timeline("low", where="src::INTEGER < 3")
    rows = table([*clique(day(1), range(9)), add(day(1, 2), "x7", 1)])
    with pytest.raises(
        InputError, match=r"Timeline low.*from 'x7' to '1' at 2024-03-26 02:00.*try\(.*Nothing"
    ):
        store.ingest(rows)
    with pytest.raises(InputError, match=r"Nothing was forgotten.*--rows"):
        store.forget("4")
    assert store.status().commit_id == 2
    store.drop_timeline("low")
    low = store.add_timeline("low", where="try(src::INTEGER) < 3")
    store.ingest(rows)
    assert pairs(low) == ["01", "02", "12"]


@pytest.mark.slow
def test_forget_takes_the_id_out_of_a_condition_and_replays_where_answers_change(tmp_path):
    people = ["alice", "albert", "bob", "carol", "dave"]
    store = leidendb.create(tmp_path / "store", where="'alice' NOT IN (src, dst)")
    store.ingest(table([row for number in range(4) for row in clique(day(number), people)]))
    store.add_timeline("al", where="dst LIKE 'al%'")
    before = history(store)
    assert store.forget("alice").replayed_from is None
    assert history(store) == before and holding(store.path, "alice") == []
    store.ingest(table(clique(day(4), people)))
    assert len(pairs(store)) == 6 and "forgotten-" in store.settings.where
    assert pairs(store.timeline("al"), 0) == ["albertbob", "albertcarol", "albertdave"]
    assert store.check(samples=None).faults == []


def payments(number, **columns):
    rows = {"src": ["a", "b"], "dst": [f"x{number}"] * 2, "time": [date(2024, 3, 25 + number)] * 2}
    return pa.table(rows | columns)


@pytest.mark.slow
def test_kept_columns_may_be_lacking_widen_and_go(tmp_path):
    settings = {"where": "Amount // 2 > 2 OR hour(seen) = 9", "timezone": "Asia/Tokyo"}
    store = leidendb.create(tmp_path / "store", **settings)
    store.ingest(payments(0, amount=[5, 6], seen=pa.array([None, day(0, 9)])), keep="all")
    store.ingest(payments(1))
    store.ingest(payments(2, seen=[day(0), day(0, 9)]), keep="all")
    assert pairs(store) == ["ax2", "bx0"]
    assert store.ingest(payments(3, amount=[0.5, None]), keep="all").replayed_from == 1
    assert pairs(store) == ["ax0", "ax2", "bx0"]  # 5.0 // 2 is 2.5
    assert history(store) == history(store.rebuild(tmp_path / "again"))
    store.retract(commit=[1, 3])
    assert pairs(store) == [] and store.check(samples=None).faults == []
    assert "no add meets its `where`" in store.status().verdict


@pytest.mark.slow
def test_a_timeline_whose_column_went_does_not_stop_a_recovery(tmp_path):
    store = leidendb.create(tmp_path / "store")
    store.ingest(payments(0, amount=[5, 6]), keep="amount")
    store.ingest(payments(1))
    store.add_timeline("small", where="coalesce(amount, 0) < 6")
    store.retract(commit=1)
    store.recover(tmp_path / "saved")
    assert pairs(leidendb.open(tmp_path / "saved").timeline("small")) == ["ax1", "bx1"]


@pytest.mark.slow
def test_a_forgotten_node_leaves_a_timeline_of_its_kept_values(tmp_path):
    store = leidendb.create(tmp_path)
    store.ingest(*(payments(number, amount=[5, 6]) for number in range(3)), keep="amount")
    large = store.add_timeline("large", where="amount > 1")
    assert store.forget("a").replayed_from is None
    assert pairs(large) == ["bx0", "bx1", "bx2"] and store.check(samples=None).faults == []


@pytest.mark.slow
def test_auto_judges_the_rows_that_count(tmp_path):
    rows = [row for n in range(60) for row in clique(day(n), range(n % 4 * 6, n % 4 * 6 + 6))]
    noise = [add(day(n / 9), n % 24, n % 17, 9) for n in range(530)]
    store = feed(leidendb.create(tmp_path / "store", window="auto", where="weight < 9"), rows + noise)
    assert history(store) == history(feed(leidendb.create(tmp_path / "plain", window="auto"), rows))
