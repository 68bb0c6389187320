import pickle
import random
import zoneinfo
from datetime import UTC, datetime, timedelta
from importlib import resources
from itertools import groupby

import duckdb
import numpy as np
import pytest

from leidendb import SettingsError
from leidendb.steps import Calendar, Duration, load_zone, to_datetime, to_instant


def starts(step, zone, first, last, before=0):
    calendar = Calendar(step, zone)
    return [
        calendar.format(at)
        for at in calendar.boundaries(calendar.instant(first), calendar.instant(last), before)
    ]


@pytest.mark.parametrize(
    ("step", "start", "end"),
    [
        ("30s", "2024-05-15 13:47:30", "2024-05-15 13:48:00"),
        ("15m", "2024-05-15 13:45:00", "2024-05-15 14:00:00"),
        ("6h", "2024-05-15 12:00:00", "2024-05-15 18:00:00"),
        ("1d", "2024-05-15 00:00:00", "2024-05-16 00:00:00"),
        ("1w", "2024-05-13 00:00:00", "2024-05-20 00:00:00"),
        ("1mo", "2024-05-01 00:00:00", "2024-06-01 00:00:00"),
        ("3mo", "2024-04-01 00:00:00", "2024-07-01 00:00:00"),
        ("1y", "2024-01-01 00:00:00", "2025-01-01 00:00:00"),
        ("10y", "2020-01-01 00:00:00", "2030-01-01 00:00:00"),
    ],
)
def test_steps_align_to_the_local_calendar(step, start, end):
    time = "2024-05-15 13:47:41"
    assert starts(step, "Asia/Kathmandu", time, time) == [f"{start}+05:45", f"{end}+05:45"]


def test_a_repeated_hour_is_two_steps():
    found = starts("1h", "Europe/Paris", "2024-10-27 01:30", "2024-10-27 03:00")
    assert [at[11:] for at in found] == [
        "01:00:00+02:00",
        "02:00:00+02:00",
        "02:00:00+01:00",
        "03:00:00+01:00",
        "04:00:00+01:00",
    ]


@pytest.mark.parametrize(
    ("zone", "year"),
    [("Europe/Paris", 2024), ("America/Havana", 2023), ("America/Sao_Paulo", 2017), ("Pacific/Apia", 2011)],
)
def test_each_local_date_is_one_step(zone, year):
    """These zones have skipped midnight, repeated it, and skipped a whole day."""
    calendar = Calendar("1d", zone)
    hours = [datetime(year, 1, 5, tzinfo=UTC) + timedelta(hours=hour) for hour in range(24 * 400)]
    firsts = [
        to_instant(next(run)) for _, run in groupby(hours, lambda at: at.astimezone(calendar.zone).date())
    ]
    assert calendar.boundaries(firsts[1], firsts[-2]).tolist() == firsts[1:]


@pytest.mark.parametrize("step", ["1s", "20m", "1h", "2h", "7h", "1d", "1w", "1mo"])
@pytest.mark.parametrize("zone", ["UTC", "Europe/Paris", "Australia/Lord_Howe"])
def test_boundaries_do_not_depend_on_the_span_asked_for(step, zone):
    calendar, rng = Calendar(step, zone), random.Random(0)
    for change in ("2024-03-31T01:00Z", "2024-10-27T01:00Z", "2024-04-06T15:00Z"):
        middle, length = calendar.instant(change), calendar.step.length
        whole = calendar.boundaries(middle - 40 * length, middle + 40 * length)
        for _ in range(10):
            at, before = middle + rng.randrange(-4 * length, 4 * length), rng.randrange(30)
            index = np.searchsorted(whole, at, "right")
            assert (
                calendar.boundaries(at, at, before).tolist() == whole[index - 1 - before : index + 1].tolist()
            )


def test_numbered_steps_count_from_1970():
    found = Calendar("1mo").start_of_numbered(np.array([0, 14, -1]))
    assert [str(to_datetime(at).date()) for at in found] == ["1970-01-01", "1971-03-01", "1969-12-01"]


def test_a_month_earlier_never_passes_the_end_of_a_short_month():
    calendar, month = Calendar(), Duration(1, "mo")
    earlier = [calendar.earlier(calendar.instant(at), month) for at in ("2023-03-15", "2023-03-31")]
    assert [calendar.format(at)[:10] for at in earlier] == ["2023-02-15", "2023-03-01"]


@pytest.mark.parametrize("time", ["yesterday", "2024-13-01", 17, "0001-01-01"])
def test_a_bad_time_is_explained(time):
    with pytest.raises(SettingsError, match=r"not a time|out of range"):
        Calendar().instant(time)


def test_every_zone_is_known_to_duckdb_and_survives_pickling():
    database = duckdb.connect()
    for name in (resources.files("tzdata") / "zones").read_text().split():
        if name != "Factory":
            database.execute(f"SET TimeZone = '{Calendar('1d', name.lower()).timezone}'")
    assert pickle.loads(pickle.dumps(Calendar("1d", "asia/tokyo"))).zone.key == "Asia/Tokyo"


def test_the_zones_of_the_system_are_not_used(tmp_path):
    (tmp_path / "Asia").mkdir()
    (tmp_path / "Asia" / "Seoul").write_bytes((resources.files("tzdata") / "zoneinfo" / "UTC").read_bytes())
    load_zone.cache_clear()
    zoneinfo.ZoneInfo.clear_cache()
    zoneinfo.reset_tzpath([tmp_path])
    try:
        assert starts("1d", "Asia/Seoul", "2024-01-01", "2024-01-01")[0] == "2024-01-01 00:00:00+09:00"
    finally:
        zoneinfo.reset_tzpath()
