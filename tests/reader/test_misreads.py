"""Files that could be read in a wrong way without a word."""

import json
import random
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

from leidendb.errors import InputError
from leidendb.store.row_ops import ADD, REMOVE
from tests.reader.helpers import Ledger, T, age, read

AT = "2024-03-01T11:00"


def timed(*values):
    return "src,dst,date\n" + "".join(f"a,b,{value}\n" for value in values)


def pairs(rows):
    return "src,dst,time\n" + "".join(f"{row},{T}\n" for row in rows)


def test_in_a_snapshot_a_key_holds_for_one_instant(write, ledger):
    path = write(f"id,src,dst,time\ne1,a,b,{T}\ne1,a,b,{T + 86_400}\n")
    keys = ledger.table(path, key="id", snapshot=True)["key"].drop_null().to_pylist()
    assert keys == ["e1@2024-03-01T11:00:00.000000Z", "e1@2024-03-02T11:00:00.000000Z"]
    assert Ledger().table(path, key="id")["key"].to_pylist() == ["e1", "e1"]


@pytest.mark.parametrize(
    "form",
    [
        "%y%m%d",
        "%d%m%y",
        "%d%m%Y",
        "%m%d%Y",
        "%Y%m%d%H",
        "%y%m%d%H%M",
        "%y%m%d%H%M%S",
        "%d%m%Y%H%M%S",
        "%Y%j",
    ],
)
@pytest.mark.parametrize("held_as", [str, int, float])
def test_compact_dates_are_not_taken_for_epochs(write, form, held_as):
    days = [datetime(2024, 1, day, tzinfo=UTC) for day in (1, 15, 28)]
    path = write(timed(*(held_as(day.strftime(form)) for day in days)))
    with pytest.raises(InputError, match=f"--time-format {form}[ ,].*--time-unit"):
        read(path)
    assert [row[2] for row in read(path, time_format=form)] == [day.timestamp() for day in days]


def test_compact_dates_among_the_usual_epochs_show_by_their_number(write):
    days = (datetime(2015, 1, 1) + timedelta(hours=31 * step) for step in range(40))
    with pytest.raises(InputError, match="--time-format %y%m%d%H%M"):
        read(write(timed(*(day.strftime("%y%m%d%H%M") for day in days))))


def test_epochs_that_look_like_dates_by_chance_are_read(write):
    rng = random.Random(2)
    for _ in range(40):
        start, step = rng.randrange(4 * 10**8, 18 * 10**8, 100), rng.choice([1, 60, 3_600, 86_400])
        epochs = [start + step * row for row in range(rng.choice([1, 3, 50]))]
        assert [row[2] for row in read(write(timed(*epochs)))] == epochs
    assert read(write(timed(240101)), time_unit="s")[0][2] == 240101


@pytest.mark.parametrize(
    "header", ["person_a,person_b", "author,coauthor", "Character1,Character2", "From City,To City"]
)
def test_a_pair_of_column_names_is_a_header(write, header):
    assert [row[:2] for row in read(write(f"{header}\nann,bob\n"), at=AT)] == [("ann", "bob")]
    assert read(write(f"{header}\n"), at=AT) == []


@pytest.mark.parametrize("first", ["employee,manager", "Room A,Room B", "inviter,invitee", "mine,yours"])
def test_what_may_be_column_names_is_asked_about(write, first):
    path = write(f"{first}\na@x,b@x\nc@x,d@x\ne@x,f@x\n")
    with pytest.raises(InputError, match="--header or --no-header"):
        read(path, at=AT)
    assert len(read(path, at=AT, header=False)) == 4


@pytest.mark.parametrize(
    "text", ["ann,bob\ncy,di\n", "n1,n2\nx,y\n", "srv1,srv2\nsrv3,srv4\n", "gene_a,gene_b\ngene_b,x\n"]
)
def test_a_first_edge_is_not_taken_for_column_names(write, text):
    assert len(read(write(text), at=AT)) == 2


def test_numbered_names_above_ids_of_their_kind(write):
    assert len(read(write("user_a,user_b\nuser3,user4\n"), at=AT)) == 1
    with pytest.raises(InputError, match="--header or --no-header"):
        read(write("user1,user2\nuser3,user4\n"), at=AT)


@pytest.mark.parametrize("coarse", ["year", "day", "step"])
@pytest.mark.parametrize("full", [AT, T])
def test_full_dates_beat_a_coarse_time(write, coarse, full):
    assert read(write(f"src,dst,{coarse},sent_at\na,b,2024,{full}\n"))[0][2] == T


def test_a_year_beats_a_long_id_and_follows_its_unit(write):
    assert read(write(f"src,dst,year,paper\na,b,1970,{T}\n"))[0][2] == 0
    assert read(write(f"src,dst,year,checked\na,b,1970,{AT}\n"), time_unit="year")[0][2] == 0
    with pytest.raises(InputError, match="any of sent_at, read_at"):
        read(write(f"src,dst,year,sent_at,read_at\na,b,2024,{AT},{AT}\n"))


def test_a_dumped_null_is_a_bad_row(write, ledger):
    path = write(pairs(["7.0,8.0", "\\N,8.0"]))
    with pytest.raises(InputError, match=r"line 3: the src id is \\N.*--exact-ids"):
        read(path)
    assert read(path, skip_bad_rows=True) == [("7", "8", T, 1)]
    assert read(path, exact_ids=True)[1][0] == "\\N"
    with pytest.raises(InputError, match=r"the key is \\N"):
        read(write(f"id,src,dst,time\n\\N,a,b,{T}\n"), key="id")


@pytest.mark.parametrize(
    ("name", "add", "remove"),
    [("action", "follow", "unfollow"), ("type", 1, -1), ("event_type", "add", "remove")],
)
def test_unread_removals_are_warned_of_once(write, small_blocks, name, add, remove):
    path = write(f"src,dst,time,{name}\n" + f"a,b,{T},{add}\n" * 30 + f"a,b,{T},{remove}\n" * 30)
    for options, warnings in (({}, 1), ({"ignore": name}, 0), ({"ignore": "op"}, 0)):
        ledger = Ledger()
        assert set(ledger.table(path, **options)["op"].to_pylist()) == {ADD}
        assert [f"'{remove}'" in note and f"--op {name}" in note for note in ledger.notes] == [
            True
        ] * warnings


def test_labels_and_read_operations_bring_no_warning(write, ledger):
    ledger.read(write(f"src,dst,time,type\na,b,{T},Undirected\n"))
    assert ledger.table(write(f"src,dst,time,type\na,b,{T},-1\n"), op="type")["op"].to_pylist() == [REMOVE]
    assert ledger.notes == []


@pytest.mark.parametrize(
    ("early", "late"),
    [("7.0,8.0", "7,8"), ("7,8", "7.0,8.0"), ("7.0,8", "7.0,7.0"), ("7.0,7", "nan,7"), ("7.0,x", "7.0,7.0")],
)
@pytest.mark.parametrize("count", [2, 60])
def test_ids_written_two_ways_are_neither_merged_nor_split(write, small_blocks, early, late, count):
    path = write(pairs([early] * count + [late]))
    with pytest.raises(InputError, match="--exact-ids"):
        read(path)
    assert [",".join(row[:2]) for row in read(path, exact_ids=True)] == [early] * count + [late]


def test_a_file_that_grows_is_held_to_its_way_of_writing_ids(write, ledger):
    ledger.read(age(write(pairs(["7.0,8.0"]), "log.csv")))
    path = age(write(pairs(["7.0,8.0", "7.0,1.5"]), "log.csv"))
    with pytest.raises(InputError, match=r"line 3: the dst id 1\.5"):
        ledger.read(path)
    assert ledger.read(path, exact_ids=True) == [("7.0", "1.5", T, 1)]
    assert "7.0 is another node" in ledger.notes[0]


def test_among_names_a_point_zero_stays(write, small_blocks):
    assert read(write(pairs(["web,net"] * 60 + ["2.0,web"])))[-1][0] == "2.0"


@pytest.mark.parametrize("role", ["src", "dst", "time", "weight", "op"])
@pytest.mark.parametrize(("value", "kind"), [({"id": 1}, "an object. Flatten"), (["b", "c"], "a list. Give")])
def test_nested_values_are_named(write, role, value, kind):
    row = {"src": "a", "dst": "b", "time": T} | {role: value}
    if role == "dst" and isinstance(value, list):  # which may hold ids, but no further lists
        row, kind = row | {role: [value]}, "a list of other things"
    for source in (write(json.dumps(row) + "\n"), write(json.dumps([row])), pd.DataFrame([row])):
        with pytest.raises(InputError, match=f"the {role} is {kind}"):
            read(source)


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table"])
@pytest.mark.parametrize("indent", [0, 2])
def test_other_json_layouts_of_pandas_name_the_right_one(write, orient, indent):
    frame = pd.DataFrame({"src": ["a", "b"], "dst": ["b", "c"], "date": [T, T]})
    with pytest.raises(InputError, match=r"an object or a list.*orient='records'"):
        read(age(write(frame.to_json(orient=orient, indent=indent))))


def test_a_zone_name_is_passed_over_only_after_an_offset(write):
    dates = ["Mon, 14 May 2001 16:39:00 -0700 (PDT)", "2001-05-14 16:39:00 -0700 PDT"]
    dates += ["Mon May 14 2001 16:39:00 GMT-0700 (Pacific Daylight Time)", "2001-05-14T23:39Z[UTC]"]
    for date in dates:
        for text in (timed(f'"{date}"'), f"a\tb\t{date}\n"):
            assert read(write(text))[0][2] == datetime(2001, 5, 14, 23, 39, tzinfo=UTC).timestamp()
    for date in ("14 May 2001 16:39:00 (PDT)", "2001-05-14T16:39[America/Vancouver]"):
        with pytest.raises(InputError, match="line 2: time"):
            read(write(timed(date)))


def test_every_kind_of_local_time_follows_the_packaged_zones(write):
    """Vancouver stays at -07:00 from 2026 on, which older zone files do not know."""
    noon = datetime(2026, 12, 15, 12)
    for source, options in (
        (write(timed(noon)), {}),
        (write(timed("15 Dec 2026 12:00")), {}),
        (write(timed("2026121512")), {"time_format": "%Y%m%d%H"}),
        (write(timed(46371.5)), {"time_unit": "excel"}),
        (write("a,b\n"), {"at": "2026-12-15 12:00"}),
        (pd.DataFrame({"src": ["a"], "dst": ["b"], "time": [noon]}), {}),
    ):
        (row,) = Ledger("1d", "America/Vancouver").read(source, **options)
        assert row[2] == datetime(2026, 12, 15, 19, tzinfo=UTC).timestamp()


def test_a_time_format_takes_no_zone_names_but_those_of_utc(write):
    form = "%Y-%m-%d %H:%M %Z"
    assert read(write(timed("2024-03-01 11:00 GMT")), time_format=form)[0][2] == T
    for zone in ("BST", "America/Vancouver"):
        with pytest.raises(InputError, match="line 2: time"):
            read(write(timed(f"2024-03-01 11:00 {zone}")), time_format=form)
