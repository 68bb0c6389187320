"""The column of --until."""

from datetime import UTC, date, datetime

import pyarrow as pa
import pytest

from leidendb.errors import InputError
from leidendb.sources.protocol import LASTS
from leidendb.steps import SECOND
from tests.reader.helpers import Ledger, T

MARCH_1, DAY = T - 11 * 3_600, 86_400


def spans(source, ledger=None, **options):
    rows = (ledger or Ledger()).table(source, **options)
    starts, ends = (rows[name].cast(pa.int64()).to_pylist() for name in ("ts", "until"))
    return [
        (start / SECOND, end if end in (None, LASTS) else end / SECOND)
        for start, end in zip(starts, ends, strict=True)
    ]


@pytest.mark.parametrize(
    "open_end", ["", "infinity", "NULL", "\\N", "NA", "9999-12-31", "9999-12-31 23:59:59"]
)
def test_an_open_end_lasts(write, open_end):
    path = write(f"src,dst,start_date,end_date\na,b,2024-03-01,2024-03-03\nb,c,2024-03-01,{open_end}\n")
    assert spans(path, until="end_date") == [(MARCH_1, MARCH_1 + 2 * DAY), (MARCH_1, LASTS)]


def test_typed_ends():
    ends = [date(2024, 3, 2), None, date(9999, 12, 31)]
    table = pa.table({"u": [1] * 3, "v": [2] * 3, "t": [datetime(2024, 3, 1, tzinfo=UTC)] * 3, "to": ends})
    assert [end for _, end in spans(table, until="to")] == [MARCH_1 + DAY, LASTS, LASTS]
    assert [end for _, end in spans(table)] == [None] * 3


def test_ends_are_written_like_the_times(write):
    assert spans(write(f"a b {T}000 {T + 5}000\n"), until=4) == [(T, T + 5)]
    assert spans(write("u,v,began,left\na,b,1970,1971\nb,c,1970,\n"), until="left") == [
        (0, 365 * DAY),
        (0, LASTS),
    ]
    assert spans(write("u,v,time,end\na,b,01/03/2024,14/03/2024\n"), until="end") == [
        (MARCH_1, MARCH_1 + 13 * DAY)
    ]
    assert spans(write("u,v,end\na,b,5\n"), at="1970-01-01", until="end", time_unit="s") == [(0, 5)]
    path = write("u,v,start_date,start_time,end_date,end_time\na,b,2024-03-01,11:00,2024-03-01,12:00\n")
    assert spans(path, until="end_date") == [(T, T + 3_600)]


def test_only_an_add_has_an_end(write):
    path = write(f"u,v,t,op,end\na,b,{T},add,{T}\na,b,{T},remove,x\n")
    assert spans(path, until="end") == [(T, T), (T, None)]


@pytest.mark.parametrize(
    ("end", "cause"),
    [
        (T - 1, "is before its time"),
        ("soon", "end 'soon' is not in seconds"),
        (f"{T}000", "outside the years"),
    ],
)
def test_a_bad_end_is_a_bad_row(write, end, cause):
    with pytest.raises(InputError, match=f"line 3: .*{cause}"):
        spans(write(f"u,v,t,end\na,b,{T},{T}\na,b,{T},{end}\n"), until="end")


@pytest.mark.parametrize("name", ["end_date", "End", "validTo", "until", "expires_at", "date_to"])
def test_an_unused_end_brings_a_warning(write, name):
    path = write(f"src,dst,date,{name}\na,b,2024-03-01,2024-03-03\nb,c,2024-03-01,\n")
    for options, count in (({}, 1), ({"ignore": name}, 0), ({"until": name}, 0)):
        spans(path, ledger := Ledger(), **options)
        assert [f"--until {name}" in note for note in ledger.notes] == [True] * count


@pytest.mark.parametrize(
    ("name", "value"), [("weekend", "2024-03-02"), ("end_station", "Paris"), ("sender", T)]
)
def test_other_columns_bring_none(write, ledger, name, value):
    ledger.read(write(f"src,dst,date,{name}\na,b,2024-03-01,{value}\n"))
    assert ledger.notes == []


def test_a_second_date_without_a_name_brings_a_warning(write, ledger):
    ledger.read(write("a,b,2024-03-01,2024-03-02\n"), time=3)
    assert "--until 4" in ledger.notes[0]


def test_a_column_named_like_a_start_does_not_beat_the_time(write):
    with pytest.raises(InputError, match="opened, time"):
        spans(write(f"u,v,opened,time,end\na,b,{T},{T},{T}\n"), until="end")


def test_a_start_and_an_end_without_flags_are_asked_about(write):
    with pytest.raises(InputError, match="--until end_date"):
        spans(write("src,dst,start_date,end_date\na,b,2024-03-01,2024-03-03\n"))
