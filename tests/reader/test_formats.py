import gzip
import io
import json
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import leidendb
from leidendb.errors import InputError, SourceUnavailableError
from leidendb.sources.chunks import Origin, to_chunks
from leidendb.sources.columns.column_layout import Layout
from leidendb.sources.columns.row_checks import check_rows
from leidendb.sources.kinds import resolve_sources
from leidendb.sources.options import ReadOptions
from leidendb.sources.table_reader import TableReader
from leidendb.steps import Calendar
from tests.reader.forms import CSV, DATED, FORMS, NAMES, OPTIONS, STREAM, TABLE, saved, workbook, zipped
from tests.reader.helpers import T, read

FRAMES = {
    "table": lambda: TABLE,
    "reader": lambda: TABLE.to_reader(7),
    "pandas": TABLE.to_pandas,
    "indexed": lambda: TABLE.to_pandas().astype({"source": "category"}).set_index("time"),
    "polars": lambda: pl.from_arrow(TABLE).cast({"source": pl.Categorical, "weight": pl.Float32}),
    "lazy": lambda: pl.from_arrow(TABLE).lazy(),
    "duckdb": lambda: duckdb.from_arrow(TABLE).project(
        "* REPLACE (weight::DECIMAL(9, 3) AS weight), [1] AS tags"
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_rows(write, name, monkeypatch):
    monkeypatch.setattr("leidendb.sources.files.text_lines.BLOCK_BYTES", len(FORMS[name]) // 3)
    assert read(write(FORMS[name], "no-suffix"), **OPTIONS.get(name, {})) == STREAM


@pytest.mark.parametrize("name", FRAMES)
def test_every_frame_gives_the_same_rows_once(ledger, name):
    assert ledger.read(FRAMES[name]()) == STREAM
    assert ledger.read(FRAMES[name]()) == []
    assert ledger.source.receipt is None


@pytest.mark.slow
def test_every_form_gives_the_same_history(write, tmp_path):
    def history(name, source):
        with leidendb.create(tmp_path / "stores" / name, step="1w", window="2w") as store:
            store.ingest(source, **OPTIONS.get(name, {}))
            return [
                store.sql(f"FROM {table} ORDER BY ALL").fetchall()
                for table in ("membership", "events", "flows")
            ]

    expected = history("frame", TABLE)
    assert len({community for _, community, *_ in expected[0]}) > 1
    for name, content in FORMS.items():
        assert history(name, write(content, name)) == expected, name


def test_standard_input(monkeypatch, ledger):
    for expected in (STREAM, []):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CSV))))
        assert ledger.read("-") == expected


def test_folders_and_globs_are_listed_in_a_stable_order(write, tmp_path):
    wanted = [write("", name) for name in ("in/2.csv", "in/10.csv", "in/a [1].csv", "in/more/1.csv")]
    for name in (
        ".x.csv",
        "3.csv.tmp",
        "4.csv.part",
        "_SUCCESS",
        "~$5.xlsx",
        "README.md",
        "db/catalog.duckdb",
    ):
        write("", f"in/{name}")

    def paths(given, growing=False):
        return [source.path for source in resolve_sources([given], ReadOptions(), growing)]

    assert paths(tmp_path / "in") == paths(f"{tmp_path}/in/*") == paths(f"{tmp_path}/**/*.csv") == wanted
    assert paths(wanted[2]) == [wanted[2]]
    (tmp_path / "empty").mkdir()
    for missing in (tmp_path / "empty", f"{tmp_path}/*.tsv", tmp_path / "nothing.csv"):
        assert paths(missing, growing=True) == []
        with pytest.raises(InputError, match="Check the path"):
            paths(missing)


def test_what_is_no_source_is_refused():
    for given in (5, {"src": [1]}, pa.chunked_array([[1]]), "https://ann:secret@localhost/db"):
        with pytest.raises(InputError) as error:
            read(given)
        assert "secret" not in str(error.value)


@pytest.mark.parametrize(
    "name",
    [name for name in FORMS if name.startswith("edges") and name not in ("edges.jsonl", "edges.edgelist")],
)
def test_a_file_that_is_cut_short_is_never_taken_for_whole(write, name):
    content = FORMS[name]
    for size in (3, 30, len(content) // 2, len(content) - 9):
        with pytest.raises(SourceUnavailableError, match="cut short"):
            read(write(content[:size], name), skip_bad_rows=True)


def test_several_sheets_or_members_need_a_name(write, ledger):
    book = write(workbook(March=[NAMES, *DATED], April=[NAMES, *DATED[:2]]))
    archive = write(zipped({"nodes.csv": "x", "edges.csv": CSV}))
    for path, flag in ((book, "--sheet"), (archive, "--member")):
        with pytest.raises(InputError, match=flag):
            read(path)
    assert ledger.read(book, sheet="march") == read(archive, member="edges.csv") == STREAM
    assert ledger.lines(book, sheet="April") == [2, 3]


def test_an_archive_may_not_expand_without_bound(write, monkeypatch):
    monkeypatch.setattr("leidendb.sources.files.packing.FREE_EXPANSION_BYTES", 1_000)
    bomb = f"1 2 {T}\n".encode() * 100_000
    for content in (gzip.compress(bomb), zipped({"x": bomb}), gzip.compress(gzip.compress(bomb))):
        with pytest.raises(InputError, match="expands to over 200 times"):
            read(write(content))


def test_json_numbers_keep_their_digits_and_keys_may_be_absent(write, ledger, small_blocks):
    lines = [f'{{"src": 18446744073709551616, "dst": "007", "ts": {T}, "tags": [{{"a": "]"}}]}}'] * 9
    lines += [f'{{"weight": 0.5, "dst": 7, "src": "a\\"", "ts": {T}.5}}']
    lines += [f'{{"src": 1, "dst": 2, "ts": {T}, "op": "remove"}}']
    expected = [("18446744073709551616", "007", T, 1)] * 9 + [('a"', "7", T + 0.5, 0.5), ("1", "2", T, None)]
    assert read(write("\n".join(lines))) == read(write(f"[{','.join(lines)}]")) == expected


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ('{"src": 1, "dst": }', "not a valid JSON"),
        (f'{{"src": {{"id": 1}}, "dst": 2, "ts": {T}}}', "src is an object. Flatten it"),
        (f'{{"src": 1, "dst": 2, "ts": {T}, "weight": null}}', "weight is empty"),
        ("[" * 100_000 + "]" * 100_000, "nested over 64 deep"),
    ],
    ids=range(4),
)
def test_bad_json_is_named(write, row, cause):
    good = json.dumps({"src": 1, "dst": 2, "ts": T})
    for text, place in ((f"{good}\n\n{row}\n", "line 3"), (f"[{good}, {row}]", "row 2")):
        with pytest.raises(InputError, match=f"{place}: .*{cause}"):
            read(write(text))
        assert len(read(write(text), skip_bad_rows=True)) == 1


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (pa.array([7.0, 1.5]), ["7", "1.5"]),
        (pa.array([7, 2**64 - 1], pa.uint64()), ["7", "18446744073709551615"]),
        (pa.array([Decimal("7.00"), Decimal("100.00")]), ["7", "100"]),
        (pa.array([b"a", b" b "]), ["a", "b"]),
        (pa.array(["a", "b"], pa.string_view()), ["a", "b"]),
        (pa.array([bytes(16)] * 2, pa.uuid()), ["00000000-0000-0000-0000-000000000000"] * 2),
    ],
)
def test_typed_ids(column, expected):
    assert [row[0] for row in read(pa.table({"src": column, "dst": [1, 2], "ts": [T, T]}))] == expected


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        ("src", [1.0, float("nan")], "row 2: the src id is empty"),
        ("src", [1, None], "row 2: the src id is empty"),
        ("src", [1.0, 2.0**60], "row 2: .*too large"),
        ("src", [[1], [2]], "holds list"),
        ("ts", [datetime(2024, 1, 1), None], "row 2: the time is empty"),
        ("ts", pa.array([0, 2**60], pa.timestamp("s")), "row 2: .*outside the years"),
        ("ts", [timedelta(1)] * 2, "holds duration"),
        ("weight", [1.0, float("inf")], "row 2: .*infinite"),
    ],
)
def test_bad_frames_are_named(name, values, cause):
    with pytest.raises(InputError, match=cause):
        read(pa.table({"src": [1, 2], "dst": [3, 4], "ts": [T, T]} | {name: values}))


def test_pandas_columns_of_mixed_objects():
    times = [
        datetime(2024, 3, 1, 12, tzinfo=timezone(timedelta(hours=1))),
        datetime(2024, 3, 1, 11, tzinfo=UTC),
    ]
    frame = pd.DataFrame({"src": [2**64, 7], "dst": ["a", 7.0], "ts": times, "extra": [object(), {}]})
    assert read(frame) == [("18446744073709551616", "a", T, 1), ("7", "7", T, 1)]
    assert read(pd.DataFrame([[1, 2, date(1970, 1, 2)]])) == [("1", "2", 86_400, 1)]


def test_a_layout_decided_once_reads_other_rows_the_same_way():
    options, calendar, origin = ReadOptions(), Calendar(), Origin("calls")
    reader = TableReader(origin, options, calendar)
    list(reader.read(to_chunks([pa.table({"u": ["a"], "v": ["b"], "date": ["14/03/2024"]})])))
    layout = Layout.from_json(json.loads(json.dumps(reader.layout.to_json())))
    good, bad = (pa.table({"u": ["a"], "v": ["b"], "date": [day]}) for day in ("01/03/2024", "03/14/2024"))
    rows = check_rows(next(to_chunks([good])), layout, options, calendar, origin).rows
    assert rows["ts"].to_pylist() == [datetime(2024, 3, 1, tzinfo=UTC)]
    with pytest.raises(
        InputError, match="calls, row 501: time '03/14/2024' is not a date with its day first"
    ):
        check_rows(next(to_chunks([bad], first_row=501)), layout, options, calendar, origin)


def test_a_long_text_that_many_rows_share_is_decoded_a_chunk_at_a_time(write, monkeypatch):
    for module in ("chunks", "formats.columnar"):
        monkeypatch.setattr(f"leidendb.sources.{module}.CHUNK_BYTES", 100_000)
    sizes = []
    monkeypatch.setattr(
        "leidendb.sources.table_reader.check_rows",
        lambda *given: sizes.append(len(given[0].table)) or check_rows(*given),
    )
    notes = pa.DictionaryArray.from_arrays([0] + [1] * 99, ["short", "x" * 10_000])
    table = pa.table({"src": range(100), "dst": range(100), "ts": [T] * 100, "note": notes})
    for source in (table, write(saved(lambda file: pq.write_table(table, file, store_schema=False)))):
        assert len(read(source)) == 100
    assert max(sizes) <= 11
