"""What a source's kept columns are read as. These need no store."""

import json
import sqlite3
from contextlib import closing
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import networkx
import pandas
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from leidendb.errors import InputError, SettingsError
from leidendb.sources.kinds import resolve_sources
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import KeptTypes, ReadContext
from leidendb.steps import Calendar
from leidendb.store import kept_columns


def kept(source, stored=None, keep="x", **options):
    """The type in SQL and the values of each kept column."""
    context = ReadContext(Calendar(), lambda _: [], print, kept=KeptTypes(stored or {}))
    (source,) = resolve_sources([source], ReadOptions(keep=keep, **options))
    rows = kept_columns.joined("log", (batch.rows.drop_columns("op") for batch in source.read(context)))
    return {
        name: (kept_columns.sql_type(kind), rows[kept_columns.stored_name(name)].to_pylist())
        for name, kind in kept_columns.types_by_name(rows.schema).items()
    }


@pytest.fixture
def text(tmp_path):
    def write(cells, mark=",", name="x"):
        rows = [("src", "dst", "time", name), *(("a", "b", "2024-01-01", cell) for cell in cells)]
        (tmp_path / "rows.csv").write_text("".join(mark.join(row) + "\n" for row in rows))
        return tmp_path / "rows.csv"

    return write


def frame(**columns):
    count = len(next(iter(columns.values())))
    return pa.table({"src": ["a"] * count, "dst": ["b"] * count, "time": ["2024-01-01"] * count, **columns})


@pytest.mark.parametrize(
    ("cells", "kind", "values"),
    [
        (["7", "-12", "", "NA", "0"], "BIGINT", [7, -12, None, None, 0]),
        (["4111111111111111111"], "BIGINT", [4111111111111111111]),
        (["7", "0.50", "-0.5", "1e+05", "\\N"], "DOUBLE", [7, 0.5, -0.5, 1e5, None]),
        (["True", "FALSE", ""], "BOOLEAN", [True, False, None]),
        (["2024-02-29", "null"], "DATE", [date(2024, 2, 29), None]),
        (
            ["2024-02-29", "2024-02-29 10:30"],
            "TIMESTAMP",
            [datetime(2024, 2, 29), datetime(2024, 2, 29, 10, 30)],
        ),
        (["2024-02-29T10:30:00+01:00"], "TIMESTAMPTZ", [datetime(2024, 2, 29, 9, 30, tzinfo=UTC)]),
        (["", ""], "VARCHAR", [None, None]),
    ],
)
def test_text_gets_the_type_that_all_its_cells_have(text, cells, kind, values):
    assert kept(text(cells)) == {"x": (kind, values)}


@pytest.mark.parametrize(
    "odd",
    [
        "007",
        "-07",
        "00.5",
        "+4930123",
        "0x1F",
        "12E3",
        "1_000",
        "5.",
        "1/2",
        "-",
        "1" * 20,
        "1.2.3",
        "2024-02-30",
    ],
)
@pytest.mark.parametrize("usual", ["7", "7.5", "2024-01-01"])
def test_text_that_would_lose_by_a_type_stays_text(text, usual, odd):
    cells = [*[usual] * 100, odd]
    assert kept(text(cells)) == {"x": ("VARCHAR", cells)}


def test_namibia_is_no_missing_number_and_a_long_number_is_not_rounded(text):
    assert kept(text(["NA"])) == {"x": ("VARCHAR", ["NA"])}
    assert kept(text(["0.5", "9007199254740993"])) == {"x": ("VARCHAR", ["0.5", "9007199254740993"])}


def test_decimal_commas_are_read_unless_they_could_set_off_thousands(text):
    assert kept(text(["12,50", "3"], ";")) == {"x": ("DOUBLE", [12.5, 3])}
    assert kept(text(["1.200", "3"], ";")) == {"x": ("VARCHAR", ["1.200", "3"])}
    assert kept(text(["1.200", "3"], ";"), keep="x::double", decimal=",") == {"x": ("DOUBLE", [1200, 3])}


def test_the_stores_type_goes_before_a_guess(text):
    assert kept(text(["7", "1.50"]), {"X": pa.string()}) == {"X": ("VARCHAR", ["7", "1.50"])}
    assert kept(text(["7"]), {"x": pa.float64()}) == {"x": ("DOUBLE", [7])}
    assert kept(text(["7.5"]), {"x": pa.int64()}) == {"x": ("DOUBLE", [7.5])}
    assert kept(text(["7.5"]), {"x": pa.decimal128(9, 2)}) == {"x": ("DECIMAL(9,2)", [Decimal("7.50")])}
    with pytest.raises(InputError, match=r"line 3: x '007' is no BIGINT.*--keep 'x::text'"):
        kept(text(["7", "007"]), {"x": pa.int64()})
    assert kept(text(["7", "007"]), {"x": pa.int64()}, skip_bad_rows=True) == {"x": ("BIGINT", [7])}
    with pytest.raises(
        InputError, match=r"holds VARCHAR values, but the store has DOUBLE.*--keep 'x as NAME'"
    ):
        kept(frame(x=["7"]), {"x": pa.float64()})


@pytest.mark.slow
def test_whole_numbers_become_text_when_a_later_block_of_the_file_is(text, monkeypatch):
    monkeypatch.setattr("leidendb.sources.files.text_lines.BLOCK_BYTES", 1_000)
    cells = [*map(str, range(9_000)), "007"]
    assert kept(text(cells)) == {"x": ("VARCHAR", cells)}


def test_a_type_and_a_name_can_be_stated(text):
    assert kept(text(["007"]), keep="x::int as agent") == {"agent": ("BIGINT", [7])}
    assert kept(text(["7"]), keep="4::VARCHAR") == {"x": ("VARCHAR", ["7"])}
    assert kept(frame(x=[7, None]), keep="x::text") == {"x": ("VARCHAR", ["7", None])}
    assert kept(text(["yes"], name="a as b::c"), keep="a as b::c") == {"a as b::c": ("VARCHAR", ["yes"])}
    with pytest.raises(SettingsError, match="unknown type"):
        kept(text(["7"]), keep="x::money")
    with pytest.raises(InputError, match="--keep y matches no column"):
        kept(text(["7"]), keep="y")


@pytest.mark.parametrize("name", ["line", "Source_ID", "side"])
def test_a_name_of_our_own_is_refused_with_a_way_out(text, name):
    with pytest.raises(InputError, match=f"--keep '{name} as NAME'"):
        kept(text(["7"], name=name), keep="all")
    assert kept(text(["7"], name=name), keep=["all", f"{name} as other"]) == {"other": ("BIGINT", [7])}
    assert kept(text(["7"], name=name), keep="all", ignore=name) == {}


def test_names_that_differ_only_in_case_are_refused():
    with pytest.raises(InputError, match="upper from lower case"):
        kept(frame(fee=[1], Fee=[2]), keep="all")


def test_parquet_keeps_its_types(tmp_path):
    columns = {
        "VARCHAR": pa.array(["7"]).dictionary_encode(),
        "SMALLINT": pa.array([7], pa.int16()),
        "DECIMAL(9,2)": pa.array([Decimal("1.10")], pa.decimal128(9, 2)),
        "TIMESTAMPTZ": pa.array([datetime(2024, 1, 1, tzinfo=UTC)], pa.timestamp("ns", "Asia/Tokyo")),
        "TIME": pa.array([time(10, 30)], pa.time32("ms")),
        "BLOB": pa.array([b"\xff"], pa.large_binary()),
        "VARCHAR[]": pa.array([["a"]], pa.large_list(pa.large_string())),
        'STRUCT("n" BIGINT)': pa.array([{"n": 1}]),
    }
    rows = frame(**columns, wait=[timedelta(minutes=1)]).drop_columns("time")
    pq.write_table(rows, tmp_path / "rows.parquet")
    expected = {kind: (kind, values.to_pylist()) for kind, values in columns.items()}
    assert kept(tmp_path / "rows.parquet", keep="all", at="2024-01-01") == expected | {
        "wait": ("DOUBLE", [60])
    }


def test_an_interval_is_its_seconds():
    assert kept(frame(x=[pa.MonthDayNano([0, 1, 10**9]), None])) == {"x": ("DOUBLE", [86_401, None])}


def test_json_keeps_its_types_and_nested_values_as_their_text(tmp_path):
    rows = [{"zip": "7", "n": 7, "ok": True, "more": {"a": [1]}, "tags": ["x"]}, {"n": 1.5, "ok": None}]
    edge = {"src": "a", "dst": "b", "time": "2024-01-01"}
    (tmp_path / "rows.jsonl").write_text("".join(json.dumps(edge | row) + "\n" for row in rows))
    assert kept(tmp_path / "rows.jsonl", keep="all") == {
        "zip": ("VARCHAR", ["7", None]),
        "n": ("DOUBLE", [7, 1.5]),
        "ok": ("BOOLEAN", [True, None]),
        "more": ("VARCHAR", ['{"a":[1]}', None]),
        "tags": ("VARCHAR", ['["x"]', None]),
    }


def test_the_objects_of_pandas_keep_their_types():
    objects = {"ok": [True, None], "on": [date(2024, 1, 1), None], "tags": [[1], None], "mixed": [1, "a"]}
    rows = (
        frame(zip=["7", None])
        .to_pandas()
        .assign(**{n: pandas.Series(v, dtype=object) for n, v in objects.items()})
    )
    assert kept(rows, keep="all") == {
        "zip": ("VARCHAR", ["7", None]),
        "ok": ("BOOLEAN", objects["ok"]),
        "on": ("DATE", objects["on"]),
        "tags": ("BIGINT[]", objects["tags"]),
        "mixed": ("VARCHAR", ["1", "a"]),
    }


def test_a_database_keeps_its_types(tmp_path):
    with closing(sqlite3.connect(tmp_path / "rows.db")) as database, database:
        database.execute("CREATE TABLE t (id, src, dst, time, zip TEXT, fee NUMERIC)")
        database.executemany("INSERT INTO t VALUES (?, 'a', 'b', '2024-01-01', '7', ?)", [(1, 2), (2, 2.5)])
    assert kept(f"sqlite:///{tmp_path / 'rows.db'}", keep="all", table="t", cursor="id") == {
        "id": ("BIGINT", [1, 2]),
        "zip": ("VARCHAR", ["7", "7"]),
        "fee": ("DOUBLE", [2, 2.5]),
    }


@pytest.mark.parametrize(
    "write", [None, networkx.write_graphml, networkx.write_gexf, networkx.write_edgelist]
)
def test_graphs_keep_their_types(tmp_path, write):
    graph = networkx.Graph([("a", "b", {"zip": "7", "fee": 2.0, "n": 3, "ok": True}), ("b", "c", {"n": 4})])
    if write:
        write(graph, tmp_path / "graph")
    assert kept(tmp_path / "graph" if write else graph, keep=["zip", "fee", "n", "ok"], at="2024-01-01") == {
        "zip": ("VARCHAR", ["7", None]),
        "fee": ("DOUBLE", [2, None]),
        "n": ("BIGINT", [3, 4]),
        "ok": ("BOOLEAN", [True, None]),
    }


def test_each_recipient_gets_the_values_of_its_line():
    rows = frame(x=[7]).set_column(1, "dst", pa.array([["b", "c"]]))
    assert kept(rows) == {"x": ("BIGINT", [7, 7])}
