"""What files from spreadsheets, Spark and data archives hold, beyond a plain table."""

import csv
import io
import re
import zipfile
from datetime import UTC, date, datetime, time
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse

import leidendb
from leidendb.errors import InputError
from leidendb.sources.protocol import LASTS
from tests.reader.forms import saved, workbook, zipped
from tests.reader.helpers import Ledger, T, read

EDGES = [("a", "b", T, 2), ("b", "c", T + 1, 3)]
BODY = f"a,b,{T},2\nb,c,{T + 1},3\n"


def test_int96_times_are_utc_instants(write):
    times = {"ts": [datetime.fromtimestamp(T, UTC)], "end": [datetime(9999, 12, 31, tzinfo=UTC)]}
    table = pa.table({"src": ["a"], "dst": ["b"], "tags": [[1]]} | times)
    path = write(
        saved(
            lambda file: pq.write_table(table, file, use_deprecated_int96_timestamps=True, store_schema=False)
        )
    )
    ledger = Ledger(timezone="America/Los_Angeles")
    assert ledger.read(path, until="end") == [("a", "b", T, 1)]
    assert ledger.rows["until"][0].value == LASTS


@pytest.mark.parametrize("options", [{}, {"time_unit": "s"}])
@pytest.mark.parametrize("name", ["contact_time", "seconds", "timeStamp_s"])
def test_a_weak_name_does_not_beat_a_better_column_without_a_question(write, name, options):
    path = write(f"{name},day,id1,id2\n0,22,1,2\n20,22,2,3\n90000,23,1,3\n90020,23,1,2\n")
    with pytest.raises(InputError, match=f"day, {name}. Say which with --time"):
        read(path, **options)
    assert [row[2] for row in read(path, time=name)] == [0, 20, 90_000, 90_020]


def test_rising_epochs_rival_a_weak_name_whatever_they_are_called(write):
    with pytest.raises(InputError, match="year, zeit"):
        read(write("src,dst,year,zeit\n" + "".join(f"a,b,2024,{T + row}\n" for row in range(20))))


@pytest.mark.parametrize(
    "day", [date(2024, 3, 1), "2024-03-01 00:00:00", "01-Mar-2024 12:00:00 AM", "2024-03-01T00:00:00Z"]
)
@pytest.mark.parametrize("clock", [time(11), datetime(1900, 1, 1, 11), "11:00"])
def test_a_date_cell_and_a_time_cell_make_one_time(write, day, clock):
    assert (
        read(write(workbook(Calls=[["Date", "From", "To", "Call time"], [day, "a", "b", clock]])))[0][2] == T
    )


def test_a_frames_date_and_time_of_day_make_one_time_but_a_duration_does_not():
    frame = pd.DataFrame({"u": ["a"], "v": ["b"], "date": pd.to_datetime(["2024-03-01"]), "time": [time(11)]})
    assert read(frame)[0][2] == T
    assert read(frame.rename(columns={"time": "duration"}))[0][2] == T - 11 * 3_600


@pytest.mark.parametrize(
    ("lost", "cause"),
    [
        ("#N/A", "a spreadsheet's error"),
        ("#REF!", "a spreadsheet's error"),
        (1.23456789012345e18, "rounded"),
        (4111111111111110, "rounded"),
        ("1.23457E+11", "rounded"),
    ],
)
def test_an_id_that_a_spreadsheet_lost_is_a_bad_row(write, lost, cause):
    rows = [["src", "dst", "time"], ["#1", "+44", T * 10**6], ["a", lost, T * 10**6]]
    path = write(workbook(Calls=rows))
    with pytest.raises(InputError, match=f"row 3: the dst id is .*{cause}"):
        read(path)
    assert read(path, skip_bad_rows=True) == [("#1", "+44", T, 1)]
    assert read(path, exact_ids=True)[1][1] == str(lost)


def test_a_decimal_id_has_no_exponent():
    ids = pa.array([Decimal(0), Decimal(10)], pa.decimal128(30, 10))
    assert [row[0] for row in read(pa.table({"src": ids, "dst": [1, 2], "ts": [T, T]}))] == ["0", "10"]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("block", [7, 40, 1 << 20])
def test_line_ends_within_quotes_stay_as_written(write, monkeypatch, end, block):
    monkeypatch.setattr("leidendb.sources.files.text_lines.BLOCK_BYTES", block)
    rows = [("a\rb", "a\nb", T, 1), ("c\x1f\x1fd", "e", T, 1), ("a\r\nb", "a\n\r\r\nb", T, 1)] * 3
    text = io.StringIO()
    csv.writer(text, lineterminator=end, quoting=csv.QUOTE_NONNUMERIC).writerows(
        [["u", "v", "t", "w"], *rows]
    )
    assert read(write(text.getvalue())) == rows


@pytest.mark.parametrize("counts", [[2] * 3, [4] * 3, [172] * 3, [1, 3, 9]])
def test_a_last_name_may_cover_a_list_of_numbers(write, counts):
    rows = "".join(f"{row},{row + 5},{T}.0,0{',-0.5' * count}\n" for row, count in enumerate(counts))
    path = write(f"user_id,item_id,timestamp,label,features\n{rows}")
    assert read(path) == [(str(row), str(row + 5), T, 1) for row in range(3)]


def test_a_stray_separator_is_no_list(write):
    with pytest.raises(InputError, match="5 fields where 4"):
        read(write(f"src,dst,time,weights\na,b,{T},1,5\nb,c,{T},2,5\n"))
    path = write(f"src,dst,time,note\na,b,{T},so,so\nb,c,{T},good\n")
    with pytest.raises(InputError, match="--ignore note"):
        read(path)
    assert len(read(path, ignore="note")) == 2


@pytest.mark.parametrize(
    "header",
    [
        "SOURCE_ACCOUNT,TARGET_ACCOUNT,time,w,SOURCE_COUNTRY_TYPE,TARGET_COUNTRY_TYPE",
        "src_ip,dst_ip,time,w,src_port,dst_port",
        "nameOrig,nameDest,time,w,newbalanceOrig,newbalanceDest",
        "start station id,end station id,time,w,start station name,end station name",
        "from_airport,to_airport,time,w,valid_from,valid_to",
        "src,dst,time,w,src_city,dst_city",
    ],
)
def test_names_that_differ_only_in_their_side_are_the_ends(write, header):
    assert read(write(f"{header}\n" + BODY.replace("\n", ",x,y\n"))) == EDGES


def test_a_flag_finds_a_name_in_another_style(write):
    assert read(write(f"u,v,Sent At,Call Count\n{BODY}"), time="sent_at", weight="call-count") == EDGES


def test_units_and_totals_may_stand_under_unused_columns(write, ledger):
    rows = ledger.read(write(f"src,dst,time,amount\n,,,EUR\n{BODY},,,5\n"))
    assert (len(rows), len(ledger.notes)) == (2, 2)


def test_a_row_of_spreadsheet_errors_is_no_comment(write):
    with pytest.raises(InputError, match="line 2: the src id is #N/A"):
        read(write(f"src,dst,time\n#N/A,#N/A,#N/A\na,b,{T}\n"))


def test_two_such_pairs_are_asked_about(write):
    with pytest.raises(InputError, match="from_bank/to_bank, from_account/to_account"):
        read(write(f"from_bank,from_account,to_bank,to_account,time\n1,2,3,4,{T}\n"))


@pytest.mark.parametrize("totals", ["Total,,,5", "Grand total,5", ",,TOTAL:,5", ",,,5", "(2 rows)"])
@pytest.mark.parametrize("units", [",,s,EUR", "id,id,[s],[-]", "-,-,unix time,", ",,,-"])
def test_units_and_totals_are_set_aside_and_named(write, ledger, units, totals):
    assert ledger.read(write(f"src,dst,time,weight\n{units}\n{BODY}{totals}\n")) == EDGES
    assert [note.partition(": ")[2] for note in ledger.notes] == [
        "line 2 is set aside: it is a row of units, not an edge.",
        "line 5 is set aside: it is a row of totals, not an edge.",
    ]
    assert [row["line"] for row in ledger.rejected] == [2, 5]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (f"Subtotal,,,5\n{BODY}", "line 2: it looks like a row of totals"),
        (f"x,y,seconds,kg\n{BODY}", "line 2: it looks like a row of units"),
        (f"{BODY}Total,Shell,{T},-1\n", "line 4: .*weight -1 is negative"),
        (f"{BODY}Total,,{T},1\n", "line 4: .*the dst id is empty"),
        (f"{BODY}c,d,{T},\n", "line 4: the weight is empty"),
        (f"{BODY}c,d,{T}\n", "line 4: .*the weight or another cell is empty"),
    ],
)
def test_what_may_be_an_edge_is_not_set_aside(write, rows, cause):
    with pytest.raises(InputError, match=cause):
        read(write(f"src,dst,time,weight\n{rows}"))


@pytest.mark.parametrize("head", ["u,v,time (ms)\n", "u,v,time\n,,ms\n"])
def test_small_times_count_what_the_file_says(write, head):
    rows = "a,b,100000\nb,c,200000\nc,d,300000\n"
    assert [row[2] for row in read(write(head + rows))] == [100, 200, 300]
    assert read(write(head.replace("ms", "min") + rows))[0][2] == 6_000_000


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_a_matrix_may_be_symmetric_up_to_rounding(kind):
    matrix = np.array([[0, 0.3, 1e-20], [0.3, 0, 2], [0, 2, 0]], kind)
    matrix[1, 0] = np.nextafter(matrix[1, 0], kind(1))
    *_, weights = leidendb.from_scipy(scipy.sparse.csr_array(matrix)).edges()
    assert sorted(weights) == pytest.approx([0.3, 2])
    matrix[1, 0] = 0.31
    with pytest.raises(InputError, match="neither symmetric"):
        leidendb.from_scipy(scipy.sparse.csr_array(matrix))


def test_names_are_listed_whole_so_that_they_can_be_given(write):
    long = "a_folder_with_a_rather_long_name/in_it_another/edges.csv"
    path = write(zipped({long: "u,v,t,w\n" + BODY, "edges.csv": f"x,y,{T}\n"}))
    with pytest.raises(InputError, match=f"{long}, edges.csv. Name one"):
        read(path)
    assert read(path, member=long) == EDGES
    assert read(path, member="edges.csv") == [("x", "y", T, 1)]


def edited(content, old, new):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return zipped({name: archive.read(name).replace(old, new) for name in archive.namelist()})


def test_a_formula_with_no_saved_value_is_a_bad_row(write, ledger):
    rows = [["src", "dst", "time", "end", "note"], ["a", "b", T, None, "=1"], ["b", "c", T, "=C3+60"]]
    with pytest.raises(InputError, match="row 3: the until is a formula with no saved value"):
        read(write(content := workbook(Calls=rows)), until="end")
    cell = re.search(
        rb'<c r="D3">.*?</c>', zipfile.ZipFile(io.BytesIO(content)).read("xl/worksheets/sheet2.xml")
    )[0]
    for value, end in (
        (f"><f>C3+60</f><v>{T + 60}</v>", (T + 60) * 10**6),
        (' t="str"><f>""</f><v></v>', LASTS),
    ):
        path = write(edited(content, cell, f'<c r="D3"{value}</c>'.encode()))
        assert [one.value for one in ledger.table(path, until="end")["until"]] == [LASTS, end]


def test_a_strict_workbook_and_the_members_of_a_zip_are_named_truly(write):
    usual = b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    strict = edited(
        workbook(Calls=[["a", "b", T]]), usual, b"http://purl.oclc.org/ooxml/officeDocument/relationships"
    )
    with pytest.raises(InputError, match="Strict Open XML"):
        read(write(strict))
    with pytest.raises(InputError, match=r"holds a.csv, b.csv\. Name one"):
        read(write(zipped(dict.fromkeys(["__MACOSX/._a.csv", "a.csv", "b.csv", ".DS_Store"], "x"))))
