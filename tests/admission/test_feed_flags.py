"""`--at next`, and the flags that a feed keeps."""

import os

import pyarrow as pa
import pytest

from tests.admission.support import column, lines, senders, watch

NEXT = {"at": "next", "snapshot": True}


def test_each_graph_gets_the_step_after_the_newest(make, write):
    store, graph = make(step="1mo", timezone="Asia/Tokyo"), pa.table({"src": ["a"], "dst": ["b"]})
    assert [store.ingest(graph, **NEXT).versions for _ in range(2)] == [1, 2]
    path = write("graph.csv", "a,b", "b,c", header="src,dst")
    assert store.ingest(path, dry_run=True, **NEXT).versions == store.ingest(path, **NEXT).versions == 3
    assert store.ingest(path, **NEXT).commit_id is None
    os.utime(path, (1, 1))
    assert store.ingest(path, **NEXT).versions == 4
    assert column(store, "SELECT edges FROM versions ORDER BY version") == [1, 1, 2, 2]
    assert column(store, "SELECT min(ts)::VARCHAR FROM edges") == ["1970-01-01 00:00:00+09"]


def test_an_empty_frame_is_an_empty_graph(store):
    graph = pa.table({"src": ["a"], "dst": ["b"]})
    for rows in (graph, graph[:0]):
        store.ingest(rows, **NEXT)
    assert column(store, "SELECT edges FROM versions ORDER BY version") == [1, 0]


def test_a_watch_gives_each_file_a_step_once(store, write):
    for number in (1, 2, 10):
        folder = write(f"in/{number}.csv", f"n{number},b", header="src,dst").parent
    assert [len(watch(store, folder, **NEXT)) for _ in range(2)] == [3, 0]
    assert column(store, "SELECT src FROM edges WHERE op = 'add' ORDER BY ts") == ["n1", "n2", "n10"]


def test_prefixes_stay_with_their_columns(store, write):
    def ratings(number, **options):
        store.ingest(
            write(f"{number}.csv", f"1,1,2024-01-0{number}", header="user_id,item_id,time"), **options
        )

    ratings(1, src_prefix="u:", dst_prefix="i:")
    ratings(2)
    ratings(3, src="item_id", dst="user_id")
    store.ingest(pa.table({"user_id": [1], "item_id": [1], "time": ["2024-01-04"]}))
    store.ingest(write("friends.csv", "1,2,2024-01-05"))
    ratings(6, src_prefix="", dst_prefix="")
    ratings(7)
    assert senders(store) == ["u:1", "u:1", "i:1", "u:1", "1", "1", "1"]


def test_a_growing_file_does_not_take_the_prefixes_of_another(store, write):
    store.ingest(write("log", *lines(0, 1)))
    store.ingest(write("other", *lines(1, 2)), src_prefix="u:")
    store.ingest(write("log", *lines(0, 1), *lines(2, 3)))
    assert senders(store) == ["a0", "u:a1", "a2"]


def test_a_key_is_remembered(store, write, warnings):
    def export(name, first, last):
        return write(
            name,
            *(f"{line},{row}" for row, line in enumerate(lines(first, last), first)),
            header="src,dst,time,id",
        )

    store.ingest(export("1.csv", 0, 6), key="id")
    assert store.ingest(export("2.csv", 3, 9)).repeated_rows == 3
    assert store.ingest(export("2.csv", 3, 10)).rows == 1
    assert column(store, "SELECT count(key) FROM edges") == [10]
    assert warnings().count("2.csv: it is read with --key id") == 1
    assert store.ingest(export("3.csv", 7, 11), ignore="id", dry_run=True).rows == 4
    assert "it repeats 3 of" in warnings()
    store.ingest(write("4.csv", *lines(20, 22)))
    assert "was read with --key id" in warnings()


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("role", "value"), [("weight", "5"), ("until", "2024-02-01"), ("op", "remove")])
def test_a_column_that_the_feed_had_is_not_dropped_in_silence(store, write, warnings, role, value):
    def export(number):
        return write(f"{number}.csv", f"a,b{number},2024-01-0{number},{value}", header="src,dst,time,extra")

    store.ingest(export(1), **{role: "extra"})
    warnings()
    store.ingest(export(2), ignore="extra", dry_run=True)
    store.ingest(write("other.csv", "a,b,2024-01-03"), dry_run=True)
    assert warnings() == ""
    store.ingest(export(2))
    (warning,) = warnings().splitlines()
    assert f"2.csv: the source before it was read with --{role} extra, and this one is not" in warning
