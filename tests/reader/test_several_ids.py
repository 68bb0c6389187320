"""Several recipients in a row, and ids that mean "unknown"."""

import csv
import io
import json
import random
import sqlite3

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import leidendb
from leidendb.errors import InputError, SettingsError
from leidendb.sources.protocol import Receipt
from tests.commands import run
from tests.reader.helpers import Ledger, T, age, read

A, B, C = "a@x.test", "b@x.test", "o'c@x.test"
MAILS = [(A, [B, C]), (B, [A]), (C, []), (C, [A, B, A])]
PAIRS = [(src, dst) for src, dsts in MAILS for dst in dsts]
COLUMNS = {"from": [src for src, _ in MAILS], "to": [dsts for _, dsts in MAILS], "time": [T] * 4}


def as_csv(*rows, head=("from", "to", "time")):
    csv.writer(text := io.StringIO()).writerows([head, *([*row, T] for row in rows)])
    return text.getvalue()


def ends(source, ledger=None, **options):
    return [row[:2] for row in (ledger or Ledger()).read(source, **options)]


@pytest.mark.parametrize(
    ("write_list", "separator"),
    [
        (", ".join, ","),
        (";".join, ";"),
        (lambda ids: "".join(f"{one}; " for one in ids), ";"),
        ("|".join, "|"),
        (" ".join, " "),
        (repr, ","),
        (json.dumps, ","),
        (lambda ids: repr(tuple(ids)), ","),
        (lambda ids: str(np.array(ids)), ","),
        (lambda ids: f"c({json.dumps(ids)[1:-1]})", ","),
        (lambda ids: f"[{', '.join(ids)}]", ","),
        (lambda ids: "{" + ",".join(ids) + "}", ","),
    ],
)
def test_a_list_in_text_is_split_when_asked_and_refused_when_not(write, ledger, write_list, separator):
    path = write(as_csv(*((src, write_list(dsts)) for src, dsts in MAILS)))
    with pytest.raises(InputError, match=rf"line 2: the dst .* give --dst-separator '[{separator}]'"):
        read(path, skip_bad_rows=True)
    assert ends(path, ledger, dst_separator=separator) == PAIRS
    assert ledger.rows["line"].to_pylist() == [2, 2, 3, 5, 5, 5]
    assert "no edge comes of 1 of the 4 rows read, such as line 4" in ledger.notes[0]
    assert ends(path, dst_separator="", skip_bad_rows=True)[0] == (A, write_list([B, C]).strip())


def test_a_second_separator_is_noticed_and_can_be_given(write):
    path = write(as_csv((A, f"{B}, {C}"), (B, f"{A};{C}")))
    with pytest.raises(InputError, match=r"line 3.*--dst-separator ',' --dst-separator ';'"):
        read(path, dst_separator=",")
    assert ends(path, dst_separator=[",", "semicolon"]) == [(A, B), (A, C), (B, A), (B, C)]


def test_quotes_and_brackets_that_belong_to_an_id_stay(write):
    smith = '"Smith, J" <js@x.test>'
    path = write(
        as_csv((A, f"{smith}, {B}"), (A, f"{B}, {smith}"), (A, "[deleted]"), (A, r"['Zo\xeb', 'x, y']"))
    )
    assert [dst for _, dst in ends(path, dst_separator=",")] == [
        smith,
        B,
        B,
        smith,
        "[deleted]",
        "Zoë",
        "x, y",
    ]
    assert ends(write(as_csv(("p", "Lee, A and Ito, K"))), dst_separator=" and ") == [
        ("p", "Lee, A"),
        ("p", "Ito, K"),
    ]


def test_lists_of_the_sources_own_ids_are_noticed(write, ledger):
    with pytest.raises(InputError, match="line 2: the dst 2;3 looks like a list"):
        read(write(as_csv((1, "2;3"), (2, "1;3"), (3, 1))))
    ledger.read(write(as_csv(("p1", "Ito|Lee"), ("p2", "Lee"), ("p3", "Kim|Lee"))))
    assert "--dst-separator '|'" in ledger.notes[0]


def test_lists_in_the_src_bring_a_warning(write, ledger):
    assert len(ledger.read(write(as_csv((f"{A}, {B}", "p1"), (A, "p2"))))) == 2
    assert "make its column the --dst and give --dst-separator ','" in ledger.notes[0]


@pytest.mark.parametrize(
    "cell", ['"' + " " * 300_000 + "x", "[" + "'a'" * 60 + "x(", "[" + "'" * 90 + "x("], ids=range(3)
)
def test_a_cell_that_nearly_is_a_list_is_one_id(write, ledger, cell):
    rows = ends(write(as_csv((A, cell), (B, A))), ledger, dst_separator=",", skip_bad_rows=True)
    assert rows == [(A, cell)] * (len(cell) < 4_096) + [(B, A)]


@pytest.mark.parametrize(
    "rows",
    [
        [("Lee, A", "Ito, K"), ("Ito, K", "Lee, A"), ("Lee", "Ito")],
        [("u1", "Matrix, The"), ("u2", "Good, the Bad and the Ugly, The"), ("u2", "Up")],
        [(A, f"{B} <{B}>"), (B, f"Smith, J <{A}>")],
        [("('a', 'b')", "('b', 'c')")],
    ],
)
def test_names_with_marks_are_one_id(write, ledger, rows):
    assert (ends(write(as_csv(*rows)), ledger), ledger.notes) == (rows, [])


def test_list_columns_need_no_flag(write, tmp_path):
    pq.write_table(table := pa.table(COLUMNS), path := tmp_path / "mails.parquet")
    records = table.to_pylist()
    sources = [
        *(
            path,
            pd.DataFrame(COLUMNS),
            pd.read_parquet(path),
            pl.DataFrame(COLUMNS),
            duckdb.from_arrow(table),
        ),
        write(json.dumps(records)),
        write("".join(json.dumps(row | {"to": A} if row["to"] == [A] else row) + "\n" for row in records)),
    ]
    assert [ends(source) for source in sources] == [PAIRS] * len(sources)


def test_numbers_in_lists_keep_their_digits(write):
    big = 2**63 - 1
    row = {"src": 1, "dst": [big, None, 7], "time": T}
    for source in (write(json.dumps(row) + "\n"), pa.Table.from_pylist([row]), pd.DataFrame([row])):
        assert ends(source) == [("1", str(big)), ("1", "7")]
    fixed = pa.array([[2.0, 3.0]], pa.list_(pa.float64(), 2))
    assert ends(pa.table({"src": [1], "dst": fixed, "time": [T]})) == [("1", "2"), ("1", "3")]
    with pytest.raises(InputError, match="holds list<item: struct"):
        read(pa.table({"src": [1], "dst": [[{"id": 2}]], "time": [T]}))


def test_a_frame_is_known_by_its_lists_and_by_the_receipt_of_a_release(ledger):
    frame = pd.DataFrame({"src": ["a"], "dst": ["b"], "time": [T], "tags": [["x", "y"]]})
    assert len(ledger.read(frame, dst="tags")) == 2
    assert len(ledger.read(frame.assign(tags=[["z"]]), dst="tags")) == 1
    assert ledger.read(frame, dst="tags") == []
    (ledger := Ledger()).receipts["a402096ed7e2b8d35ad3d5294625e126"].append(Receipt("frame", "", ""))
    assert ledger.read(frame) == []


def test_several_columns_each_with_its_prefix(write, ledger):
    path = write(f"user,device,card,time,weight\n1,7,7.0,{T},2\n2,,8.0,{T},3\n3,,,{T},4\n")
    options = {"src": "user", "dst": ["device", "card"]}
    rows = ledger.read(path, **options, dst_prefix=["d:", "c:"])
    assert rows == [("1", "d:7", T, 2), ("1", "c:7", T, 2), ("2", "c:8", T, 3)]
    assert "dst = 'd:' + device and 'c:' + card" in ledger.source.receipt.reading
    assert ends(path, **options, dst_prefix="x") == [("1", "x7"), ("1", "x7"), ("2", "x8")]
    assert len(read(path, src="user", dst=["card", "card"], dst_prefix=["c", "c"], skip_bad_rows=True)) == 2
    for dst, prefixes in (
        (["device", "card"], ["a", "b", "c"]),
        (None, ["a", "b"]),
        (["card"] * 2, ["a", "b"]),
    ):
        with pytest.raises(SettingsError, match="one for each --dst"):
            read(path, dst=dst, dst_prefix=prefixes)


def test_one_bad_id_sets_its_whole_line_aside_once(write, ledger):
    path = write(as_csv((A, rf"{B};\N;#N/A", C), (B, A, C), head=("from", "to", "cc", "time")))
    assert ends(path, ledger, dst=["to", "cc"], dst_separator=";", skip_bad_rows=True) == [(B, A), (B, C)]
    assert [(row["line"], row["reason"][:16]) for row in ledger.rejected] == [(2, r"the dst id is \N")]
    ledger.read(pa.table({"src": ["", "a"], "dst": [[1, 2], [3]], "time": [T, T]}), skip_bad_rows=True)
    assert ledger.rejected[0]["content"] == f",1 2,{T}"


def test_removes_repeat_and_clears_do_not(write):
    path = write(f"src,dst,op,time\na,b;c,remove,{T}\n,b;c,clear,{T}\n")
    assert ends(path, dst_separator=";") == [("a", "b"), ("a", "c"), (None, None)]


def test_a_snapshot_whose_rows_make_no_edge_is_an_empty_graph(write):
    path = write(f"src,dst,time\na,b;c,{T}\na,?,{T + 1}\n")
    rows = read(path, dst_separator=";", null_id="?", snapshot=True)
    assert [row[:3] for row in rows] == [(None, None, T), ("a", "b", T), ("a", "c", T), (None, None, T + 1)]


def test_any_lists_give_the_pairs_of_a_plain_loop(write, small_blocks, monkeypatch):
    monkeypatch.setattr("leidendb.sources.columns.id_lists.CHUNK_BYTES", 200)
    rng, ids = random.Random(1), ["a", "b c", "é", "?", "007"]
    rows = [(rng.choice(ids), *(rng.sample(ids, rng.randrange(4)) for _ in "12")) for _ in range(200)]
    written = [(src, ";".join(to), repr(cc)) for src, to, cc in rows]
    path = write(as_csv(*written, head=("from", "to", "cc", "time")))
    assert ends(path, dst=["to", "cc"], dst_separator=";", null_id="?") == [
        (src, dst) for src, to, cc in rows for dst in to + cc if "?" not in (src, dst)
    ]


def test_a_row_has_a_limit_of_ids():
    with pytest.raises(InputError, match="row 1: it has over 100,000 dst ids"):
        read(pa.table({"src": [1], "dst": [np.arange(100_001)], "time": [T]}))


def test_a_growing_file_goes_on_as_it_began(write, ledger):
    path = write(as_csv(("a", "b", "c"), head=("from", "to", "cc", "time")))
    ledger.read(path, dst=["to", "cc"], dst_prefix=["t:", "c:"], dst_separator=";", null_id="?")
    for line, options, new in (("b;?,d;e", {}, ["t:b", "c:d", "c:e"]), ("f,g", {"dst": "cc"}, ["c:g"])):
        with path.open("a", newline="") as file:
            file.write(f"a,{line},{T}\r\n")
        assert [dst for _, dst in ends(age(path), ledger, **options)] == new


@pytest.mark.parametrize("word", ["NA", "NULL", "nan", "None"])
@pytest.mark.parametrize("one", ["1", "1.0"])
def test_a_word_for_nothing_among_numbers_is_a_bad_row(write, word, one):
    path = write(as_csv((2, one), (3, word), (4, word), (5, word)))
    with pytest.raises(InputError, match=f"line 3: the dst id is {word} among numbers.*--null-id '{word}'"):
        read(path)
    assert ends(path, null_id=word) == ends(path, skip_bad_rows=True) == [("2", "1")]
    assert ends(path, exact_ids=True)[1] == ("3", word)


def test_among_coded_ids_it_brings_a_warning_and_among_countries_nothing(write, ledger):
    assert ends(write(as_csv(("ZA", "NA"), ("NA", "BW"))), ledger) == [("ZA", "NA"), ("NA", "BW")]
    assert ledger.notes == []
    ledger.read(write(as_csv(("u1", "d1"), ("u2", "NULL"))), dst_prefix="device:")
    assert "--null-id 'NULL'" in ledger.notes[0]


def test_null_ids_of_any_type_at_either_end(write):
    table = pa.table({"src": [1, -1, 2, 3, 4], "dst": [2.0, 3.0, 0.0, None, 5.0], "time": [T] * 5})
    assert ends(table, null_id=[-1, "0", ""], src_prefix="u") == [("u1", "2"), ("u4", "5")]
    assert ends(write(as_csv(("a", r"\N"), ("a", "b"))), null_id=r"\N") == [("a", "b")]
    with pytest.raises(InputError, match=r"row 4: the dst id is empty.*--null-id ''"):
        read(table, null_id=0)


def test_round_numbers_as_r_writes_them(write):
    path = write(as_csv(("1e+05", 7), (100000, "1.5e+07"), ("2e+11", 15000000)))
    assert ends(path) == [("100000", "7"), ("100000", "15000000"), ("200000000000", "15000000")]
    assert ends(path, exact_ids=True)[0] == ("1e+05", "7")
    assert ends(write(as_csv(("a", "b"), ("c", "d"), ("1e+05", "e"))))[2] == ("1e+05", "e")
    with pytest.raises(InputError, match="rounded"):
        read(write(as_csv((1, 2), ("1.23457e+06", 3))))


def test_a_key_names_a_line_with_all_its_rows_and_flags_are_remembered(write, tmp_path):
    head, path = ("id", "from", "to", "cc", "time"), tmp_path / "store"
    flags = "--dst", "to", "--dst", "cc", "--dst-separator", ";", "--null-id", "?", "--key", "id"
    run("ingest", path, write(as_csv((1, "a", "b;c", "d"), (1, "a", "x;y", ""), head=head)), *flags)
    later = run("ingest", path, write(as_csv((2, "b", "a;?;c", "e"), (1, "a", "b;c", "d"), head=head)))
    assert "read with --dst cc, and this one is not" in later.stderr
    rows = leidendb.open(path).sql("SELECT key || src || dst, line FROM edges ORDER BY ALL").fetchall()
    assert rows == [("1ab", 2), ("1ac", 2), ("1ad", 2), ("2ba", 2), ("2bc", 2)]


def test_a_database_is_read_on_by_its_own_rows(tmp_path, ledger):
    options = {"table": "mails", "cursor": "id", "dst": ["to", "cc"], "dst_separator": ";"}
    database = sqlite3.connect(path := tmp_path / "mail.db", isolation_level=None)
    database.execute('CREATE TABLE mails (id INTEGER PRIMARY KEY, "from", "to", cc, time)')
    for to, cc, new in (("b;c", None, ["b", "c"]), (None, None, []), ("d", "e", ["d", "e"])):
        database.execute("INSERT INTO mails VALUES (NULL, 'a', ?, ?, ?)", [to, cc, T])
        assert [dst for _, dst in ends(f"sqlite:///{path}", ledger, **options)] == new
    database.close()
    assert ledger.rows["line"].to_pylist() == [3, 3]
