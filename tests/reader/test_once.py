import gzip
import json
import os
import random
import subprocess
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import leidendb
from leidendb.errors import InputError, SourceUnavailableError
from leidendb.sources.kinds import resolve_sources
from leidendb.sources.options import ReadOptions
from tests.reader.forms import FORMS, OPTIONS, TABLE
from tests.reader.helpers import T, age

HEADER = "src,dst,time\n"


@pytest.fixture
def store(tmp_path):
    return leidendb.create(tmp_path / "store", threads=1)


def rows(first, last):
    return "".join(f"a{row},b,{T + row}\n" for row in range(first, last))


def append(path, text):
    with open(path, "a", newline="") as file:
        file.write(text)
    return path


@pytest.mark.parametrize("name", FORMS)
def test_content_counts_once_under_any_name_or_packing(write, ledger, name):
    options = OPTIONS.get(name, {})
    assert len(ledger.read(write(FORMS[name]), **options)) == 60
    assert ledger.read(write(FORMS[name]), write(gzip.compress(FORMS[name])), **options) == []
    assert ledger.source.receipt is None


def test_equal_rows_in_one_file_count_twice(write, ledger):
    path = write(rows(0, 1) * 2)
    assert ledger.lines(path) == [1, 2]
    assert ledger.lines(append(path, rows(0, 1))) == [3]


def test_a_log_that_grows_and_is_rotated(write, ledger, small_blocks):
    path = write(HEADER, "log")
    assert ledger.lines(path) == []
    assert ledger.lines(append(path, rows(0, 1))) == [2]
    assert ledger.lines(append(path, "# note\n" + rows(1, 31))) == list(range(4, 34))
    rotated = write(gzip.compress(append(path, rows(31, 33)).read_bytes()), "log.1.gz")
    assert ledger.lines(rotated) == [34, 35]
    assert ledger.lines(write(HEADER + rows(33, 35), "log"), rotated) == [2, 3]
    with pytest.raises(InputError, match="line 4: time 'x'"):
        ledger.lines(append(path, "a,b,x\n"))


def test_new_lines_are_read_as_the_first_ones_were(write, ledger):
    path = write("to;from;date;weight\nb;a;14/03/2024;1,5\nb;a;oops;1\n")
    assert len(ledger.read(path, skip_bad_rows=True)) == 1
    assert ledger.read(append(path, "d;c;01/03/2024 11:00;1.200\n")) == [("c", "d", T, 1200)]


def test_a_flag_decides_what_only_new_lines_put_in_doubt(write, ledger):
    path = write("a,b,03/03/2024\n")
    ledger.read(path)
    path.write_bytes(path.read_bytes() + "é,b,01/03/2024 11:00\n".encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2: .*--date-order"):
        ledger.read(path, encoding="cp1252")
    assert ledger.read(path, encoding="cp1252", date_order="dmy") == [("é", "b", T, 1)]


def test_files_that_only_begin_alike_are_both_read_whole(write, ledger):
    assert len(ledger.read(write(HEADER + rows(0, 9)))) == 9
    assert len(ledger.read(write(HEADER + rows(0, 5) + rows(20, 22)))) == 7
    assert len(ledger.read(write(HEADER + rows(0, 5) + rows(30, 40)))) == 15


def test_an_older_copy_adds_nothing(write, ledger):
    path = write(HEADER + rows(0, 3))
    ledger.read(path)
    ledger.read(append(path, rows(3, 9)))
    for count in (1, 3, 6):
        assert ledger.read(write(HEADER + rows(0, count))) == []
    path.unlink()
    assert ledger.read(write(HEADER + rows(0, 3))) == []
    assert len(ledger.read(write(HEADER + rows(0, 2)))) == 2


def test_the_same_content_at_another_time_is_new(write, ledger):
    for source in (write("1 2\n"), pa.table({"u": [1], "v": [2]}), write('[{"u": 1, "v": 2}]')):
        counts = [
            len(ledger.read(source, at=at, snapshot=True))
            for at in ("2024-01-01", "2024-01-02", "2024-01-01")
        ]
        assert counts == [2, 2, 0]


def test_frames_are_known_by_all_their_values(ledger):
    assert len(ledger.read(TABLE)) == 60
    assert ledger.read(TABLE.to_reader(7), TABLE.to_pandas()) == []
    assert len(ledger.read(TABLE[1:], TABLE[:-1])) == 118
    assert len(ledger.read(*(TABLE.append_column("id", pa.repeat(id, 60)) for id in "xy"))) == 120


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "edited",
    [
        HEADER + rows(0, 9).replace("a4", "x4"),
        HEADER + rows(0, 4) + rows(5, 12),
        HEADER + rows(0, 5),
        HEADER + rows(20, 21) + rows(0, 9),
        "from,to,time\n" + rows(0, 9),
        HEADER + rows(0, 9).replace("a0", "x0"),
        HEADER + rows(4, 15),
        HEADER + rows(20, 30) + rows(0, 9),
        (HEADER + rows(0, 9)).replace(",", ";"),
    ],
)
def test_a_file_edited_in_place_is_refused(write, store, edited):
    store.ingest(write(HEADER + rows(0, 9), "log"))
    with pytest.raises(InputError, match=r"changed after it was ingested.*--key"):
        store.ingest(write(edited, "log"))


def test_a_store_refuses_a_rolling_export(write, tmp_path):
    with leidendb.create(tmp_path / "store") as store:
        store.ingest(write(HEADER + rows(0, 9), "export"))
        with pytest.raises(InputError, match="changed after it was ingested"):
            store.ingest(write(HEADER + rows(4, 15), "export"))
        assert store.sql("SELECT count(*) FROM edges").fetchall() == [(9,)]


def test_a_path_may_be_reused_for_other_rows(write, store):
    for text in (rows(0, 5), rows(4, 9), f"a,b,{T}", f"a,b,{T + 1}"):
        assert store.ingest(write(text, "export")).rows == len(text.splitlines())


def test_a_key_lets_a_file_be_rewritten_only_if_the_old_rows_have_one(write, store):
    store.ingest(write(HEADER + rows(0, 3), "keyed"), key="src")
    commit = store.ingest(write(HEADER + rows(0, 1) + rows(2, 5), "keyed"), key="src")
    assert (commit.rows, commit.repeated_rows) == (2, 2)
    store.ingest(write(HEADER + rows(10, 13), "plain"))
    with pytest.raises(InputError, match="from the first ingest on"):
        store.ingest(write(HEADER + rows(10, 11) + rows(12, 15), "plain"), key="src")


def test_a_rewritten_parquet_file_is_refused(tmp_path, store):
    path = tmp_path / "edges.parquet"
    pq.write_table(TABLE[:30], path)
    store.ingest(path)
    for overlapping in (TABLE, TABLE[10:]):
        pq.write_table(overlapping, path)
        with pytest.raises(InputError, match="changed after it was ingested"):
            store.ingest(path)
    pq.write_table(TABLE[30:], path)
    assert store.ingest(path).rows == 30


@pytest.mark.slow
def test_lookups_stay_small_as_a_log_keeps_growing(write, ledger):
    path = write(HEADER)
    for part in range(300):
        ledger.fetched.clear()
        assert ledger.lines(append(path, rows(part, part + 1))) == [part + 2]
        assert len(ledger.fetched) <= 7 and max(ledger.fetched) <= 15 * 3  # for each hexadecimal digit
    assert len(json.dumps(ledger.source.receipt.position)) < 600
    path.unlink()
    for count in (1, 16, 17, 100, 256, 271, 300):
        assert ledger.lines(write(HEADER + rows(0, count))) == []
    assert ledger.lines(write(HEADER + rows(0, 100) + rows(500, 501))) == [102]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("seed", range(3))
def test_a_file_read_while_it_is_written_gives_each_row_once(tmp_path, ledger, small_blocks, encoding, seed):
    rng = random.Random(seed)
    lines = [
        f'é{row},"b\r\n{row}",{T + row}\r\n' if row % 4 == 3 else f"é{row},b,{T + row}\r\n"
        for row in range(25)
    ]
    content, path, found = (HEADER + "".join(lines)).encode(encoding), tmp_path / "log", []
    with open(path, "wb", buffering=0) as file:
        while file.tell() < len(content):
            file.write(content[file.tell() :][: rng.randint(1, 40)])
            found += ledger.read(path)
    assert [(src, time) for src, _, time, _ in found] == [(f"é{row}", T + row) for row in range(25)]


def test_a_line_that_another_process_is_writing_waits(write, ledger):
    path = age(write(rows(0, 2) + "a,b,17"))
    with open(path, "a") as file:
        writer = subprocess.Popen(
            [sys.executable, "-c", "print(input())"], stdin=subprocess.PIPE, stdout=file
        )
    assert ledger.lines(path) == [1, 2]
    assert ledger.source.held_back and "line 3 is still being written" in ledger.notes[-1]
    with pytest.raises(SourceUnavailableError):
        ledger.lines(path, growing=True)
    writer.communicate(b"09290800\n")
    assert ledger.read(path) == [("a", "b", T, 1)]


def test_a_writer_is_seen_without_a_lease(write, ledger, monkeypatch):
    monkeypatch.setattr("leidendb.sources.files.unfinished._surely_closed", lambda file: False)
    path = age(write(rows(0, 2).rstrip()))
    with open(path, "a"):
        assert ledger.lines(path) == [1]
    monkeypatch.setattr(os, "geteuid", lambda: path.stat().st_uid + 1)
    assert ledger.lines(age(path, 60)) == []
    assert ledger.lines(age(path)) == [2]


def test_a_fresh_line_that_looks_cut_waits_although_the_file_is_closed(write, ledger):
    path = write(rows(0, 2) + "a,b,17092")
    assert ledger.lines(path) == [1, 2]
    assert ledger.read(append(path, "90800")) == []
    assert ledger.read(age(path)) == [("a", "b", T, 1)]


def test_a_finished_file_without_a_line_end_loads_at_once(write, ledger, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda seconds: pytest.fail("it slept"))
    path = write(rows(0, 2).rstrip())
    assert ledger.lines(path) == [1, 2]
    assert ledger.lines(path) == ledger.lines(append(path, "\n")) == []
    assert ledger.lines(append(path, rows(2, 3))) == [3]


def test_when_watching_a_fresh_unended_line_waits(write, ledger):
    path = write(rows(0, 2).rstrip())
    assert ledger.lines(path, growing=True) == [1]
    assert ledger.lines(age(path), growing=True) == [2]


@pytest.mark.parametrize("before", [0, 3])
def test_a_line_that_grew_after_it_was_taken_is_reported(write, ledger, before):
    path = write("time,src,dst\n" + f"{T},a,b\n" * before + f"{T},a,c")
    ledger.read(path)
    append(path, f"d\n{T},e,f\n")
    with pytest.raises(InputError, match=f"line {before + 2}: it was ingested while it had no line end"):
        ledger.read(path)
    assert ledger.lines(path, skip_bad_rows=True) == [before + 3]
    assert ledger.rejected[0]["line"] == before + 2
    assert ledger.lines(append(path, f"{T},g,h\n")) == [before + 4]


def test_a_file_rotated_away_before_it_is_read_can_be_retried(write, ledger):
    (source,) = resolve_sources([write(rows(0, 1))], ReadOptions())
    source.path.unlink()
    with pytest.raises(SourceUnavailableError, match="Try again"):
        ledger.read(source)


def test_half_a_snapshot_is_not_taken(write, ledger):
    path = write("1 2\n")
    with open(path, "a"), pytest.raises(SourceUnavailableError, match="still being written"):
        ledger.read(path, snapshot=True, at="2024-01-01")
