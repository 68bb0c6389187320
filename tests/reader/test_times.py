from datetime import UTC, datetime, timedelta

import pytest

from leidendb.errors import InputError, SettingsError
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
