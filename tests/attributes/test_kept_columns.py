"""Kept columns in a store: from source to source, and through every change to the log."""

import duckdb
import pyarrow as pa
import pytest

import leidendb
from leidendb.errors import InputError, SettingsError
from leidendb.sources.chunks import Origin, to_chunks
from leidendb.sources.columns.column_layout import Layout
from leidendb.sources.options import ReadOptions
from leidendb.sources.table_reader import TableReader
from leidendb.steps import Calendar
from leidendb.store.layout import CATALOG
from tests.commands import run

ODD = 'it\'s "@/data" \\1\né'


def rows(day, **columns):
    count = len(next(iter(columns.values()), [0]))
    ends = {"src": ["a"] * count, "dst": [f"n{day}"] * count, "time": [f"2024-01-{day:02}"] * count}
    return pa.table(ends | columns)


def kept(store):
    """By name, the type and the values in order of time."""
    edges = store.sql("FROM edges ORDER BY ts, line")
    columns = zip(edges.columns, map(str, edges.types), zip(*edges.fetchall(), strict=True), strict=True)
    return {name: (kind, [*values]) for name, kind, values in [*columns][9:]}


@pytest.fixture
def store(tmp_path):
    with leidendb.create(tmp_path / "store", threads=1, max_lateness="5d") as store:
        yield store


def test_sources_may_lack_add_and_widen_columns_and_any_client_sees_them(store, tmp_path):
    store.ingest(rows(1, fee=[1], residue=["007"]), keep="all")
    store.ingest(rows(2))
    store.ingest(rows(3, FEE=[2.5], **{ODD: [["x"]]}), keep=ODD)
    expected = {
        "fee": ("DOUBLE", [1, None, 2.5]),
        "residue": ("VARCHAR", ["007", None, None]),
        ODD: ("VARCHAR[]", [None, None, ["x"]]),
    }
    assert kept(store) == expected
    with duckdb.connect(store.path / CATALOG, read_only=True) as client:
        listed = "SELECT column_name, data_type FROM information_schema.columns WHERE table_name = 'edges'"
        assert client.sql(listed).fetchall()[9:] == [(name, kind) for name, (kind, _) in expected.items()]
        assert kept(client) == expected
    store.compact(grace="0s")
    assert kept(store) == kept(store.rebuild(tmp_path / "rebuilt")) == expected


def test_a_clash_changes_nothing_and_each_way_out_works(store, tmp_path):
    first = store.ingest(rows(1, zip=[10115], fee=[1.5]), keep="all")
    (later := tmp_path / "later.csv").write_text("src,dst,time,zip,fee\na,b,2024-01-02,01067,free\n")
    with pytest.raises(InputError, match=r"later.csv, line 2: zip '01067' is no BIGINT.*--keep 'zip::text'"):
        store.ingest(later)
    with pytest.raises(InputError, match=r"fee 'free' is no DOUBLE.*--keep 'fee as NAME'"):
        store.ingest(later, keep="zip::text")
    run("ingest", store.path, later, "--keep", "zip::text", "--keep", "fee as terms")
    store.compact()
    assert kept(store) == {
        "zip": ("VARCHAR", ["10115", "01067"]),
        "fee": ("DOUBLE", [1.5, None]),
        "terms": ("VARCHAR", [None, "free"]),
    }
    store.retract(commit=first.commit_id)
    assert kept(store) == {"zip": ("VARCHAR", ["01067"]), "terms": ("VARCHAR", ["free"])}


def test_long_values_are_never_merged_into_more_than_memory_holds(store, monkeypatch):
    monkeypatch.setattr("leidendb.store.log.KEPT_BYTES", 100_000)
    store.ingest(*(rows(day, body=[str(day) * 1_000] * 120) for day in (1, 2, 3)), keep="body")
    store.compact(grace="0s")
    assert len([*store.path.glob("data/log-*")]) == 3


def test_a_long_number_is_never_rounded_by_a_later_fraction(store):
    store.ingest(rows(1, card=[2**53 + 1]), keep="card")
    with pytest.raises(InputError, match="too long for a DOUBLE"):
        store.ingest(rows(2, card=[1.5]))


def test_a_feed_goes_on_keeping_until_a_column_is_ignored(store, tmp_path, caplog):
    (feed := tmp_path / "feed.csv").write_text("src,dst,time,fee,secret\na,b,2024-01-01,1,x\n")
    store.ingest(feed, keep="all", ignore="secret")
    feed.write_text(feed.read_text() + "a,b,2024-01-02,2,y\n")
    store.ingest(feed)
    store.ingest(rows(3, fee=[3]), ignore="fee")
    assert not caplog.messages
    store.ingest(rows(4, fee=[4]))
    assert "the store keeps a column fee, but not this source's" in caplog.text
    assert kept(store) == {"fee": ("BIGINT", [1, 2, None, None])}


def test_the_first_sources_of_an_ingest_may_lack_a_column(store, caplog):
    assert store.ingest(rows(1), rows(2, fee=[2]), keep="fee", dry_run=True).first_rows[
        "fee"
    ].to_pylist() == [
        None,
        2,
    ]
    assert "it has no fee to keep" in caplog.text


def test_a_late_row_has_its_values_once_it_is_taken(store):
    store.ingest(rows(1))
    ahead = store.ingest(rows(20))
    assert store.ingest(rows(2, fee=[2]), keep="fee").rejected_rows == 1
    store.retract(commit=ahead.commit_id)
    assert kept(store) == {"fee": ("BIGINT", [None, 2])}


@pytest.mark.slow
@pytest.mark.parametrize("lost", [["data/log-*4-*"], [CATALOG], [CATALOG, "data/journal-*"]])
def test_recover_saves_them(store, tmp_path, lost):
    store.ingest(rows(1, fee=[1, 1]), keep="fee")
    store.ingest(rows(2, fee=[2.5], memo=["x"]), keep="memo")
    store.ingest(rows(3))
    store.compact()
    expected = kept(store)
    for pattern in lost:
        assert [path.unlink() for path in store.path.glob(pattern)]
    leidendb.recover(store.path, tmp_path / "saved")
    assert kept(leidendb.open(tmp_path / "saved")) == expected


def test_spark_says_that_it_cannot_keep():
    pytest.importorskip("pyspark")
    from leidendb.sources.spark.spark_source import SparkReduction

    with pytest.raises(SettingsError, match="--keep cannot be used on Spark"):
        SparkReduction([], ReadOptions(keep="fee"), "local", None)
    before = Layout({"src": "src", "dst": "dst"}, kept=[["fee", "fee", None]]).to_json()
    reader = TableReader(Origin("rows"), ReadOptions(), Calendar(), last_layout=lambda *_: before)
    with pytest.raises(InputError, match=r"kept fee, which Spark cannot.*--ignore fee"):
        next(reader.read(to_chunks([rows(1, fee=[1])])))
