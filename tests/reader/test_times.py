import sqlite3
from datetime import UTC, datetime, timedelta

import pytest

from leidendb.errors import InputError, SettingsError
from leidendb.sources.protocol import LASTS
from leidendb.steps import SECOND
from tests.reader.helpers import Ledger, T

MARCH_14 = datetime(2024, 3, 14, tzinfo=UTC).timestamp()
AFTERNOON = MARCH_14 + 15.5 * 3_600


@pytest.fixture
def times(write):
    def times(*values, ledger=None, name="time", **options):
        path = write(f"src;dst;{name}\n" + "".join(f"a;b;{value}\n" for value in values))
        return [row[2] for row in (ledger or Ledger()).read(path, **options)]

    return times


def test_spellings_of_one_instant(times):
    iso = [
        "2024-03-14 15:30",
        "2024-03-14T15:30:00Z",
        "2024-03-14T17:30:00+02:00",
        "2024-03-14 10:30:00 -0500",
    ]
    iso += [
        "2024-03-14 16:30:00.000000000+01",
        "2024/3/14 3:30 pm",
        "20240314T153000Z",
        "2024-03-14 15:30 UTC",
    ]
    named = [
        "14 Mar 2024 15:30",
        "March 14th, 2024 at 3:30\u202fPM",
        "14-MAR-24 15:30",
        "14/Mar/2024:08:30:00 -0700",
    ]
    named += ["Thu, 14 Mar 2024 15:30:00 GMT", "Thu Mar 14 15:30:00 +0000 2024", "Thu Mar 14 15:30:00 2024"]
    alone = ["3/14/24 3:30 PM", "14.03.2024 15:30", "14-03-2024, 15:30:00", "20240314153000", "202403141530"]
    alone += [int(AFTERNOON) * scale for scale in (1, 10**3, 10**6, 10**9)] + ["1.7104302e9"]
    assert times(*iso, *named) == [AFTERNOON] * len(iso + named)
    for value in iso + named + alone:
        assert times(value) == [AFTERNOON], value


def test_midnight_and_noon(times):
    values = ["3/14/24 12:00 AM", "3/14/24 12:00 PM", "3/14/24", "2024-03-13 24:00"]
    assert times(*values) == [MARCH_14, MARCH_14 + 43_200, MARCH_14, MARCH_14]
    assert times(20240314) == [MARCH_14]


@pytest.mark.parametrize("day", ["14.03.2024", "3/14/24", "2024-03-14", "20240314", "14 Mar 2024"])
def test_a_time_of_day_in_its_own_column_is_not_lost(write, ledger, day):
    assert ledger.read(write(f"src;dst;date;time\na;b;{day};15:30\n"))[0][2] == AFTERNOON


def test_fractions_are_exact(write, ledger):
    for value in (
        f"{T}.728361",
        f"{T},728361",
        f"{T}728361999",
        f"{T}728.361",
        "2024-03-01T11:00:00.7283619",
    ):
        rows = ledger.table(write(f"src;dst;time\na;b;{value}\n"), decimal="," if "," in value else ".")
        assert rows["ts"].cast("int64").to_pylist() == [T * SECOND + 728_361]


@pytest.mark.parametrize(
    "value",
    [
        "2024-02-30",
        "2024-13-01",
        "2024-03-14 25:00",
        "2024-03-14 13:00 PM",
        "2024-03-14 10:00 EST",
        "0001-01-01",
        "7",
    ],
)
def test_impossible_dates_are_bad_rows(times, value):
    with pytest.raises(InputError, match=f"line 3: time '?{value}"):
        times("2024-03-14", value)


def test_day_order_is_decided_by_the_last_row_of_a_long_file(times, small_blocks):
    assert times(*["01/03/2024"] * 50, "14/03/2024") == [MARCH_14 - 13 * 86_400] * 50 + [MARCH_14]
    assert times(*["03/01/2024"] * 50, "03/14/2024") == [MARCH_14 - 13 * 86_400] * 50 + [MARCH_14]


def test_a_doubtful_order_is_asked_for(times):
    for values in (["01/03/2024"], ["14/03/2024", "03/14/2024"], ["24-03-01", "24-03-14"]):
        with pytest.raises(InputError, match="--date-order"):
            times(*values)
    assert times("01/03/2024", date_order="dmy") == times("03/01/24", date_order="mdy") == [T - 11 * 3_600]
    assert times("24-03-14", date_order="ymd") == [MARCH_14]
    assert times("01/01/1970") == [0]


def test_small_numbers_need_a_unit(times):
    for values in ([1, 2, 3], [45365.5], [202403]):
        with pytest.raises(InputError, match="--time-unit"):
            times(*values)
    assert times(1, 2, time_unit="s") == [1, 2]
    assert times(1500, time_unit="ms") == [1.5]
    assert times(45365.6458333333, time_unit="excel") == [AFTERNOON]
    assert times(0, 2, -1, time_unit="step") == times(0, 2, -1, name="step") == [0, 2 * 86_400, -86_400]
    assert times(1970, 1971) == times(1970, 1971, time_unit="year") == [0, 365 * 86_400]
    assert times(0, 50, 90_000, 100_000) == [0, 50, 90_000, 100_000]


@pytest.mark.parametrize("step", ["1s", "1d", "1y"])
@pytest.mark.parametrize("value", [T, -T, "1e300", 1.5])
def test_step_numbers_are_bounded(times, step, value):
    with pytest.raises(InputError, match="line 3"):
        times(1, value, time_unit="step", ledger=Ledger(step))


def test_time_format(times):
    assert times("14|03|2024 15h30", time_format="%d|%m|%Y %Hh%M") == [AFTERNOON]
    assert times("2024 074 1630 +0100", time_format="%Y %j %H%M %z", ledger=Ledger("1d", "Asia/Tokyo")) == [
        AFTERNOON
    ]
    for value in ("30|02|2024", "epoch", "14|03|24"):
        with pytest.raises(InputError, match="line 2"):
            times(value, time_format="%d|%m|%Y")
    with pytest.raises(SettingsError, match="--time-format"):
        times("2024", time_format="%Y %Q")


@pytest.mark.parametrize("zone", ["Europe/Paris", "Australia/Lord_Howe", "America/Sao_Paulo"])
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%d %b %Y %H:%M"])
def test_times_without_an_offset_are_in_the_stores_zone(times, zone, form):
    days = [
        (2018, 2, 17),
        (2018, 3, 24),
        (2018, 3, 31),
        (2018, 10, 6),
        (2018, 10, 27),
        (2018, 11, 3),
        (2060, 7, 1),
    ]
    walls = [datetime(*day) + timedelta(minutes=15 * quarter) for day in days for quarter in range(192)]
    ledger = Ledger("1d", zone)
    expected = [ledger.context.calendar.instant(wall) / SECOND for wall in walls]
    assert times(*(wall.strftime(form) for wall in walls), ledger=ledger) == expected
    assert times(T, ledger=ledger) == times("2024-03-01T11:00Z", ledger=ledger) == [T]


def test_a_zones_name_is_read_where_the_stores_zone_has_it(times):
    def in_new_york(*values):
        return times(*values, ledger=Ledger(timezone="America/New_York"))

    def utc(*fields):
        return datetime(*fields, tzinfo=UTC).timestamp()

    assert in_new_york("2024-01-10 12:00:00 EST", "Thu Mar 14 11:30:00 EDT 2024") == [
        utc(2024, 1, 10, 17),
        AFTERNOON,
    ]
    repeated = in_new_york("2024-11-03 01:30 EDT", "2024-11-03 1:30 AM EST")
    assert repeated == [utc(2024, 11, 3, 5, 30), utc(2024, 11, 3, 6, 30)]
    with pytest.raises(InputError, match="--date-order"):
        in_new_york("01/02/2024 12:00 EST")
    for value in ("2024-07-10 12:00:00 EST", "2024-01-10 12:00:00 CST"):
        with pytest.raises(InputError, match=r"line 2: .*America/New_York.*--timezone"):
            in_new_york(value)


@pytest.mark.parametrize(
    ("text", "warnings"),
    [
        ("a b 2024-01-10 12:00:00 EST\n", 1),
        ("src,dst,time,tz\na,b,2024-01-10 12:00,Europe/Paris\n", 1),
        ("src,dst,time,tz\na,b,2024-01-10 12:00,+00:00\n", 0),
        ("src,dst,time,unit\na,b,2024-01-10 12:00,EUR\n", 0),
    ],
)
def test_a_zone_in_a_column_of_its_own_brings_a_warning(write, ledger, text, warnings):
    ledger.read(write(text))
    assert ["looks like the zone" in note for note in ledger.notes] == [True] * warnings


def test_dates_as_git_writes_them(times):
    assert times("Thu Mar 14 16:30:00 2024 +0100", "Thu Mar 14 15:30:00 2024") == [AFTERNOON] * 2


@pytest.mark.parametrize(
    ("units", "seconds"), [(("minute", "m", "minutes"), 60), (("hour", "h"), 3_600), (("day", "d"), 86_400)]
)
def test_minutes_hours_and_days(times, units, seconds):
    for unit in units:
        assert times(3, 4, time_unit=unit) == [3 * seconds, 4 * seconds]
    assert times(0, "2.5", name=f"time ({units[0]}s)") == [0, 2.5 * seconds]
    with pytest.raises(InputError, match="--time-unit"):
        times(3, 4, name=f"created_{units[0]}", time=3)


def test_a_year_has_a_fraction_only_when_the_unit_is_given(times):
    assert times("1585.5", time_unit="year") == [datetime(1585, 7, 2, 12, tzinfo=UTC).timestamp()]
    with pytest.raises(InputError, match=r"2019\.03.*--time-unit"):
        times("2019.03", name="year")


def test_julian_days_are_never_taken_for_seconds_in_silence(times):
    (day,) = sqlite3.connect(":memory:").execute("SELECT julianday('2024-03-14 15:30:00')").fetchone()
    with pytest.raises(InputError, match="--time-unit julian"):
        times(day)
    assert times(day, time_unit="julian", ledger=Ledger(timezone="Asia/Tokyo")) == [AFTERNOON]
    assert times(2_460_384, ledger=(ledger := Ledger())) == [2_460_384]
    assert "--time-unit julian" in ledger.notes[0]


@pytest.mark.parametrize(
    ("names", "cells", "options", "time"),
    [
        ("year,month,day", "2024,3,14", {}, MARCH_14),
        ("Day,Month,Year", "14,March,2024", {"time": "year"}, MARCH_14),
        ("year,month", "2024.0,03", {}, MARCH_14 - 13 * 86_400),
        ("year,month,day", "2024,3,Thu", {"time": "year"}, MARCH_14 - 13 * 86_400),
        ("year,month,day,hour", "2024,3,14,5", {}, MARCH_14 + 5 * 3_600),
        ("year,month,day,hour,minute,second", "2024,3,14,15,30,1.5", {}, AFTERNOON + 1.5),
        ("year,month,day,time", "2024,3,14,15:30", {}, AFTERNOON),
        ("yr,mo,dy", "2024,3,14", {"time": "yr"}, MARCH_14),
        ("iyear,imonth,iday", "2024,3,14", {"time": "iyear"}, MARCH_14),
        ("year,month,day", "1970,3,14", {"time": "year", "ignore": "month"}, 0),
        ("year,month,day", "1970,3,14", {"time": "year", "time_unit": "year"}, 0),
    ],
)
def test_a_date_in_several_columns(write, ledger, names, cells, options, time):
    assert ledger.read(write(f"src,dst,{names}\na,b,{cells}\n"), **options) == [("a", "b", time, 1)]


def test_a_start_and_an_end_in_several_columns(write, ledger):
    head = "src,dst,start_year,start_month,end_year,end_month\n"
    rows = ledger.table(write(f"{head}a,b,2024,3,2024,5\na,c,2024,3,,\n"), until="end_year")
    assert [end.value for end in rows["until"]] == [
        datetime(2024, 5, 1, tzinfo=UTC).timestamp() * SECOND,
        LASTS,
    ]
    with pytest.raises(InputError, match=r"line 3: time '2023-02-29' is not a date.*--time-unit year"):
        ledger.read(write("src,dst,year,month,day\na,b,2024,2,29\na,b,2023,2,29\n"))
