"""A forgotten id leaves paths, keys and rejected lines, and what these served to recognise is still known."""

import json

import pytest

import leidendb
from leidendb.store.records.forgotten import Forgotten
from leidendb.timeline.follower import Follower
from tests.admission.support import column, lines, senders
from tests.operations.support import holding
from tests.streams import add, clique, day, history, table

KEYED = {"header": "src,dst,time,id"}


@pytest.mark.slow
def test_a_key_is_known_whether_or_not_its_row_names_the_node(store, write):
    store.ingest(write("a.csv", "1,2,2024-01-01,101", "2,3,2024-01-01,212", **KEYED), key="id")
    store.forget(1)
    assert "101" not in column(store, "SELECT key FROM edges")
    again = ["7,8,2024-01-02,101", "1,8,2024-01-02,212", "7,8,2024-01-02,313", "1,9,2024-01-02,313"]
    for count, rows in ((0, again[:1]), (1, again)):
        assert store.ingest(write(f"{count}.csv", *rows, **KEYED), key="id").rows == count


@pytest.mark.slow
def test_a_folder_with_the_id_in_its_name_is_retracted_whole(store, write):
    store.ingest(write("other.csv", *lines(0, 1)))
    store.ingest(folder := write("alice77/one.csv", *lines(1, 3)).parent)
    store.forget("alice77")
    write("alice77/two.csv", *lines(3, 5))
    assert store.ingest(folder).rows == 2 and holding(store.path, "alice77") == []
    store.forget("two")
    assert store.retract(folder).retracted_rows == 4 and senders(store) == ["a0"]


def test_an_edited_file_with_the_id_in_its_name_is_refused(store, write):
    store.ingest(write("alice77.csv", *lines(0, 6)))
    store.forget("alice77")
    with pytest.raises(leidendb.InputError, match="changed after it was ingested"):
        store.ingest(write("alice77.csv", *lines(1, 7)))


@pytest.mark.slow
@pytest.mark.parametrize(("prefix", "bare"), [("user:", "alice77"), ("u/", "alice77"), ("", "a126")])
def test_the_id_leaves_names_and_keys_even_short_or_without_its_prefix(store, write, prefix, bare):
    rows = f"{bare},b,2024-01-01,x{bare}1", f"c,b,2024-01-01,for {bare}", f"{bare},b,never,3"
    path = write(f"calls-{bare}.csv", *rows, **KEYED)
    store.ingest(path, key="id", src_prefix=prefix, skip_bad_rows=True)
    store.forget(prefix + bare)
    assert holding(store.path, bare, whole_word=not prefix) == []
    assert f"x{bare}1" not in column(store, "SELECT key FROM edges")
    assert store.ingest(path).commit_id is None


@pytest.mark.slow
@pytest.mark.parametrize("forgotten_first", [False, True])
def test_the_id_leaves_rejected_lines_when_escaped_or_cut(store, write, forgotten_first):
    node, good = "acme/alice77", {"src": "a", "dst": "b", "time": "2024-01-01"}
    bad = [
        r'{"src": "acme\/alice77", "dst"',
        r'{"src": "\u0061cme/alice77", "dst"',
        json.dumps(good | {"time": "x" * 49 + " " + node}),
        '{"note": "' + "x" * 979 + " " + node,
        '{"src": "acme/bob", "dst"',
    ]
    path = write("rows.jsonl", json.dumps(good | {"src": node}), *bad, header=json.dumps(good))
    steps = [lambda: store.ingest(path, skip_bad_rows=True), lambda: store.forget(node)]
    for step in steps[:: -1 if forgotten_first else 1]:
        step()
    contents = column(store, "SELECT content FROM rejected_rows ORDER BY line")
    assert len(contents) == 5 and contents[-1] == bad[-1] and holding(store.path, "alice") == []
    assert store.forget(node).commit_id is None


@pytest.mark.parametrize("nodes", [["al", "al-7"], ["al-7", "al"], ["7.csv", "al-7", "forgotten"]])
def test_a_path_is_scrubbed_alike_at_once_and_in_steps(nodes):
    forgotten, path = Forgotten([]), "/in/al/al-7.csv"
    stored = path
    for node in nodes:
        forgotten.add_node(node, False, ())
        stored = forgotten.scrubbed(stored)
    assert stored == forgotten.scrubbed(path) != path


@pytest.mark.slow
@pytest.mark.parametrize("max_size", [None, 3])
@pytest.mark.parametrize("node", ["a", "nobody"])
def test_the_next_write_does_not_replay_the_history(make, monkeypatch, node, max_size):
    store = make(window="3d", max_size=max_size)
    store.ingest(table([row for at in range(60) for row in clique(day(at), "abcdefg"[at % 3 :])]))
    store.forget(node)
    closed, steps, step = history(store)["events"], [], Follower.step
    for kind in (Follower, *Follower.__subclasses__()):
        monkeypatch.setattr(kind, "step", lambda self, one: steps.append(one.version) or step(self, one))
    assert store.ingest(table([add(day(59, 1), node, "z")])).replayed_from is None
    assert min(steps) > 45 and set(closed[:-3]) <= set(history(store)["events"])
    assert store.check(samples=3).faults == []
