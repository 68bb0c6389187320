import random
import sqlite3

import pytest

import leidendb
from leidendb import InputError, SettingsError
from tests.admission.support import column, lines, numbered, senders, watch
from tests.commands import run
from tests.streams import add, clique, day, history, random_rows, table


@pytest.mark.slow
def test_a_file_read_with_wrong_flags_is_read_again(store, make, write):
    path = write("calls.csv", "a,b,01/02/2024", "b,c,01/03/2024")
    store.ingest(path, date_order="dmy")
    assert "2 rows retracted" in run("retract", store.path, path).stderr
    assert (store.status().versions, store.status().rows, store.check().faults) == (0, 0, [])
    assert store.retract(path).commit_id is None
    assert store.ingest(path, date_order="mdy").versions == 2
    assert store.ingest(path, date_order="mdy").commit_id is None
    query = "SELECT action, rows, retracted_rows, versions, replayed_from FROM commits ORDER BY commit_id"
    assert store.sql(query).fetchall() == [
        ("ingest", 2, 0, 30, None),
        ("retract", 0, 2, 0, 1),
        ("ingest", 2, 0, 2, None),
    ]


def test_only_naming_a_file_brings_it_back(store, write, monkeypatch):
    monkeypatch.setattr("leidendb.sources.files.file_source._CLOCK_TICK", -1)
    path, folder = write("in/1.csv", *lines(0, 4)), write("in/2.csv", *lines(4, 8)).parent
    store.ingest(folder)
    store.retract(path)
    write("in/copy.csv", *lines(0, 4))
    assert store.ingest(folder).commit_id is store.ingest(f"{folder}/*.csv").commit_id is None
    assert watch(store, folder, path) == []
    assert store.ingest(path).rows == 4
    assert store.ingest(path, folder).commit_id is None
    assert store.retract(folder).retracted_rows == 8


@pytest.mark.slow
@pytest.mark.parametrize("part", [1, 2, 3])
def test_a_retracted_part_of_a_log_comes_back_once(store, write, part):
    for count in (3, 6, 9):
        store.ingest(write("log", *lines(0, count)))
    store.retract(source_id=part)
    path = write("log", *lines(0, 10))
    assert [commit.rows for commit in watch(store, path)] == [1]
    assert store.ingest(path).rows == 3
    assert store.ingest(path).commit_id is None
    assert store.ingest(write("log", *lines(0, 11))).rows == 1
    assert senders(store) == numbered(0, 11)
    assert store.retract(path).retracted_rows == 11


def test_a_file_is_found_by_its_content_or_by_its_path(store, write, warnings):
    store.ingest(
        write("export", *lines(0, 3)), gone := write("gone", *lines(3, 5)), table(clique(day(0), "xyz"))
    )
    store.ingest(path := write("export", *lines(10, 14)))
    gone.unlink()
    assert store.retract(gone, table(clique(day(0), "xyz"))).retracted_rows == 5
    path.write_text("other content")
    with pytest.raises(InputError, match=r"sources 1 and 4.*--source-id"):
        store.retract(path)
    assert store.retract(write("export", *lines(10, 14))).retracted_rows == 4
    assert "stays, as source 1" in warnings()
    assert store.retract(path).commit_id is None
    assert store.retract(write("renamed", *lines(0, 3))).retracted_rows == 3


@pytest.mark.slow
def test_an_advance_is_taken_back_and_the_feed_says_so(make):
    store, fresh = make(window="2d"), make(window="2d")
    for one in (store, fresh):
        one.ingest(table(clique(day(0), "abc") + clique(day(2), "xyz")))
        one.advance(day(3))
    seen = store.advance(day(30))
    commit = store.retract(commit=seen.commit_id)
    assert (commit.versions, commit.replayed_from) == (4, 4)
    assert store.events(since=30, since_commit=seen.commit_id).rewritten_from == 4
    assert history(store) == history(fresh)
    assert store.retract(commit=seen.commit_id).commit_id is None
    assert store.rebuild(store.path.with_name("rebuilt")).status().versions == 4


def test_what_cannot_be_retracted_is_refused_whole(store, write):
    store.ingest(path := write("calls.csv", *lines(0, 3)), write("other.csv", *lines(3, 4)))
    store.retract(source_id=2)
    for error, message, sources, ids in [
        (SettingsError, "Say what", [], {}),
        (SettingsError, "--commit 'x' is invalid", [], {"commit": "x"}),
        (SettingsError, "is empty", [""], {}),
        (InputError, "read nothing from it", ["a\0\udcff"], {}),
        (InputError, "no source 9", [path], {"source_id": [1, 9]}),
        (InputError, "no commit 9", [], {"commit": 9}),
        (InputError, "Commit 2 is a retract", [], {"commit": 2}),
        (InputError, "read nothing from it", [path, write("never.csv", *lines(5, 6))], {}),
    ]:
        with pytest.raises(error, match=message):
            store.retract(*sources, **ids)
    assert store.status().rows == 3


def test_rows_that_a_later_source_left_out_are_mentioned(store, write, warnings):
    store.ingest(write("1.csv", *lines(0, 4)))
    store.ingest(second := write("2.csv", *lines(2, 6)), on_overlap="skip")
    store.retract(commit=1)
    assert "2.csv) left out 2 rows" in warnings()
    store.retract(second)
    assert store.ingest(second).rows == 4


def test_a_database_is_read_again_only_as_a_whole(store, tmp_path):
    url, options = f"sqlite:///{tmp_path}/calls.db", {"table": "calls", "cursor": "id"}
    database = sqlite3.connect(tmp_path / "calls.db", isolation_level=None)
    database.execute("CREATE TABLE calls (id INTEGER PRIMARY KEY, src, dst, time)")
    for _ in range(2):
        database.executemany("INSERT INTO calls VALUES (NULL, ?, 'b', '2024-01-01')", "xyz")
        assert store.ingest(url, on_overlap="refuse", **options).rows == 3
    database.close()
    store.retract(commit=2)
    assert store.ingest(url, **options).commit_id is None
    assert store.retract(url).retracted_rows == 3
    assert watch(store, url, **options) == []
    assert [store.ingest(url, **options).rows for _ in range(2)] == [6, 0]


def test_a_rebuilt_store_remembers_what_was_retracted(store, write, tmp_path):
    store.ingest(write("in/1.csv", *lines(0, 4)), path := write("in/2.csv", *lines(4, 8)))
    store.retract(path)
    rebuilt = store.rebuild(tmp_path / "rebuilt")
    assert column(rebuilt, "SELECT retracted_by FROM sources ORDER BY source_id") == [None, 1]
    assert [rebuilt.ingest(source).rows for source in (path.parent, path)] == [0, 4]


def _as_line(row):
    time, src, dst, weight, op = row
    return f"{time:%FT%TZ},{src or ''},{dst or ''},{weight or ''},{op}"


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 16))]
)
def test_any_mix_of_corrections_ends_in_the_history_of_a_fresh_store(make, write, seed):
    rng = random.Random(seed)
    settings = {"window": rng.choice([None, "2d", "5d"]), "recall": rng.choice([None, "3d"]), "settle": 2}
    store = make(**settings)
    # No two rows are alike, so that only what is meant as a replacement overlaps.
    unused = sorted({row[:3]: row for row in random_rows(seed, 600)}.values(), key=lambda row: row[0])
    files, live, advances = {}, set(), {}

    def fresh_rows():
        start = rng.randrange(len(unused))
        rows = unused[start : start + rng.randint(8, 80) : 2] or [add(day(1), "late", rng.random())]
        unused[:] = [row for row in unused if row not in rows]
        return rows

    def ingest(name, rows, **options):
        files[name] = rows
        live.add(name)
        store.ingest(write(name, *map(_as_line, rows), header="time,src,dst,weight,op"), **options)

    for turn in range(12):
        deed = rng.choice(["new", "new", "grow", "replace", "retract", "retract", "again", "advance", "undo"])
        name = rng.choice(sorted(live)) if live else None
        if deed == "again" and (gone := sorted(files.keys() - live)):
            ingest(gone[0], files[gone[0]])
        elif deed == "undo" and advances:
            store.retract(commit=advances.popitem()[0])
        elif deed == "advance" and name:
            if (to := day(rng.randrange(10, 20))) > column(
                store, "SELECT max_by(last_time, commit_id) FROM commits"
            )[0]:
                advances[store.advance(to).commit_id] = to
        elif deed == "grow" and name:
            ingest(name, files[name] + fresh_rows())
        elif deed == "replace" and name and len(files[name]) > 5:
            place = rng.randrange(len(files[name]))
            rows = files[name][:place] + fresh_rows() + files[name][place + 1 :]
            ingest(name, rows, on_overlap="replace")
        elif deed == "retract" and name:
            store.retract(store.path.with_name(name))
            live.remove(name)
            advances = advances if live else {}
        else:
            ingest(f"{turn}.csv", fresh_rows())
        if rng.random() < 0.3:
            store = leidendb.open(store.path, threads=1)
        if turn % 4 == 3:
            fresh = make(**settings)
            fresh.ingest(table([row for name in sorted(live) for row in files[name]]))
            for to in advances.values():
                fresh.advance(to)
            assert history(store) == history(fresh)
    assert store.check().faults == []
