import random
from dataclasses import fields

import click
import pytest
from click.testing import CliRunner

from leidendb.cli.flags import database_flags
from leidendb.cli.read_flags import read_flags
from leidendb.errors import InputError, SettingsError
from leidendb.sources.options import ReadOptions
from leidendb.store.row_ops import ADD, CLEAR, REMOVE
from tests.reader.helpers import T, read

AT = "2024-03-01T11:00"


@pytest.mark.parametrize(
    "ends",
    [
        "source target",
        "From To",
        "SRC DST",
        "u v",
        "i j",
        "u i",
        "id1 id2",
        "Sender Recipient",
        "from_id to_id",
    ],
)
def test_columns_are_found_by_name_in_any_order(write, ends):
    src, dst = ends.split()
    for time, weight in zip(["time", "Timestamp", "TS", "t", "date"], ["weight", "Count"] * 3, strict=False):
        assert read(write(f"{weight},{dst},x,{time},{src}\n2,b,9,{T},a\n")) == [("a", "b", T, 2)]


def test_flags_take_names_or_positions(write):
    path = write(f"w,when,to,from,n\n2,{T},b,a,3\n")
    assert read(path, src="TO", dst=4, time="2", weight="n") == [("b", "a", T, 3)]
    assert (
        read(path, ignore="weight") == read(path, ignore=["w"]) == read(path, ignore=1) == [("a", "b", T, 1)]
    )


@pytest.mark.parametrize(
    ("text", "options", "way_out"),
    [
        ("1 2 100\n", {}, "--time"),
        ("1 2 3\n2 3 1\n1 3 2\n" * 20, {}, "--time.*--at"),
        ("28840 574 1362\n", {}, "--time"),
        (f"a b {T} 3\n", {}, "--weight 4 or --ignore weight"),
        (f"a likes b {T}\n", {}, "--src, --dst"),
        (f"a b {T} {T}\n", {}, "--time"),
        (f"target,time,weight\na,{T},1\n", {}, "--src, --dst"),
        (f"target,time,note\na,{T},x\n", {}, "--src, --dst"),
        (f"source,target,from,to,time\na,b,c,d,{T}\n", {}, "--src and --dst"),
        (f"src,dst,time,time\na,b,{T},{T}\n", {}, "--time"),
        (f"src,dst,time\na,b,{T}\n", {"weight": "cost"}, "--weight cost matches no column. .*src, dst, time"),
        (f"src,dst,time\na,b,{T}\n", {"src": 4}, "--src 4 matches no column"),
        (f"src,dst,time\na,b,{T}\n", {"src": 1, "dst": "src"}, "two roles"),
        ("28840 574 1362\n", {"time_unit": "s"}, "--time"),
        ("src,dst,date,time\na,b,2024-03-01,1030\n", {}, "--time"),
        ("src,dst,year,day\na,b,2024,3\n", {}, "--time"),
        ("alice,bob,yesterday\n", {}, "--time"),
        ("a:b:1\nc:d:2\n", {}, "--delimiter"),
        ("".join(f"{row} {row % 5} {row % 7} {T}\n" for row in range(40)), {}, "--src, --dst"),
    ],
)
def test_an_unclear_layout_names_the_flag(write, text, options, way_out):
    with pytest.raises(InputError, match=way_out):
        read(write(text), **options)


@pytest.mark.parametrize(
    "template", ["{t} {i} {j}", "{i} {j} {t}", "{i} {j}\t1 {t}", "{t}\t{i}\t{j}\t3B\t1A"]
)
def test_seconds_from_zero_are_told_from_ids(write, template):
    rng = random.Random(1)
    rows = [(str(rng.randrange(30)), str(rng.randrange(30)), 900 * row, 1) for row in range(200)]
    assert read(write("".join(template.format(i=i, j=j, t=t) + "\n" for i, j, t, _ in rows))) == rows


def test_with_a_unit_small_times_are_found_in_a_small_file(write):
    expected = [("3", "1", 1, 1), ("1", "2", 1, 1), ("4", "1", 2, 1)]
    assert read(write("3 1 1\n1 2 1\n4 1 2\n"), time_unit="s") == expected


def test_phone_numbers_are_not_taken_for_epochs(write):
    rows = [(str(2_125_550_100 + row % 3), str(2_125_550_100 + row % 4), T + row, 1) for row in range(12)]
    assert read(write("".join(f"{i},{j},{t}\n" for i, j, t, _ in rows))) == rows


def test_at_dates_every_row(write):
    assert read(write("1 2\n"), at=AT) == [("1", "2", T, 1)]
    assert read(write("1 2 0.5\n"), at=AT) == [("1", "2", T, 0.5)]
    assert read(write("1 2 1,5\n"), at=AT) == [("1", "2", T, 1.5)]
    assert read(write(f"1 2 {T + 5}\n"), at=AT) == [("1", "2", T, 1)]
    assert read(write("Ann Lee\tBob Ray\n"), at=AT) == [("Ann Lee", "Bob Ray", T, 1)]
    assert read(write("%%MatrixMarket matrix coordinate real symmetric\n% x\n9 9 1\n1 2 4\n"), at=AT) == [
        ("1", "2", T, 4)
    ]


def test_operations(write, ledger):
    rows = ledger.table(
        write(f"src,dst,time,weight,op\na,b,{T},2,Add\na,b,{T},,remove\n,,{T},,clear\na,b,{T},3,\n")
    )
    assert rows["op"].to_pylist() == [ADD, REMOVE, CLEAR, ADD]
    assert rows["weight"].to_pylist() == [2, None, None, 3]
    assert rows["src"].to_pylist() == ["a", "a", None, "a"]
    assert ledger.table(write(f"+ a b {T}\n- a b {T}\n"))["op"].to_pylist() == [ADD, REMOVE]
    with pytest.raises(InputError, match="line 2: op 'upsert' is not add, remove or clear"):
        read(write(f"src,dst,time,op\na,b,{T},upsert\n"))


def test_minus_one_removes_only_in_a_dynamic_konect_network(write, ledger):
    rows = f"% 2 2 2\n1 2 +1 {T}\n1 2 -1 {T + 1}\n"
    assert ledger.table(write("% sym dynamic\n" + rows))["op"].to_pylist() == [ADD, REMOVE]
    with pytest.raises(InputError, match="line 4: weight -1 is negative"):
        read(write("% sym signed\n" + rows))
    assert read(write(rows), op=3)[1][3] is None


def test_a_snapshot_clears_once_for_each_time(write, ledger, small_blocks):
    path = write("".join(f"a b {T + row % 3}\n" for row in range(60)))
    rows = ledger.table(path, snapshot=True).to_pylist()
    assert [row["ts"].timestamp() for row in rows if row["op"] == CLEAR] == [T, T + 1, T + 2]
    assert len(rows) == 63


def test_a_snapshot_with_a_header_and_no_rows_is_an_empty_graph(write, ledger):
    assert ledger.table(write("src,dst\n"), snapshot=True, at=AT)["op"].to_pylist() == [CLEAR]
    assert len(ledger.table(write(""), snapshot=True, at=AT)) == 0


def test_keys_are_text_and_never_empty(write, ledger):
    path = write(f"id,src,dst,time\n007,a,b,{T}\n,a,b,{T}\n")
    assert ledger.table(path, key="id", skip_bad_rows=True)["key"].to_pylist() == ["007"]
    assert ledger.rejected[0]["reason"].startswith("the key is empty")


def test_the_reading_is_one_line(write, ledger):
    ledger.read(write(f"From;To;ts;Count;note\na;b;{T}000;1,5;x\n"))
    assert ledger.source.receipt.reading == (
        "semicolon-separated, a header; src = From, dst = To, time = ts (milliseconds since 1970), "
        "weight = Count, decimal comma; not used: note"
    )


@pytest.mark.parametrize(
    "options",
    [
        {"src": 0},
        {"src": True},
        {"ignore": [1.5]},
        {"time_unit": "fortnights"},
        {"null_id": [None]},
        {"dst_separator": 5},
        {"at": "now", "time": 3},
        {"at": 5},
        {"time_format": "%H:%M"},
        {"time_format": "%Y", "time_unit": "s"},
        {"encoding": "klingon"},
        {"encoding": "base64"},
        {"delimiter": "::"},
        {"header": "yes"},
    ],
)
def test_invalid_options_are_refused(options):
    with pytest.raises(SettingsError):
        ReadOptions(**options)


def test_each_option_has_a_flag_with_help():
    seen = []
    command = click.command()(
        read_flags(database_flags(lambda **keywords: seen.append(ReadOptions(**keywords))))
    )
    assert {flag.name for flag in command.params if flag.help} == {
        field.name for field in fields(ReadOptions)
    }
    CliRunner().invoke(command, [])
    CliRunner().invoke(command, ["--no-header", "--ignore", "weight", "--delimiter", "tab"])
    assert seen == [ReadOptions(), ReadOptions(header=False, ignore=("weight",), delimiter="\t")]


@pytest.mark.parametrize("number", [0, 3])
def test_a_number_among_other_columns_is_not_taken_for_the_weight(write, number):
    path, flags = write(f"a,b,sms,{number},{T}\nb,c,call,2,{T}\n"), {"src": 1, "dst": 2, "time": 5}
    with pytest.raises(InputError, match=r"column 4 holds numbers.*--weight 4 or --ignore weight"):
        read(path, **flags)
    assert read(path, **flags, ignore="weight")[1] == ("b", "c", T, 1)
    assert read(path, **flags, weight=4, skip_bad_rows=True)[-1] == ("b", "c", T, 2)
