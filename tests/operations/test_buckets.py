"""Objects behave as files do. The bucket here is obstore's in memory; test_minio.py has a real one."""

import gzip
import sys

import pytest

import leidendb
from leidendb.sources.buckets import client
from leidendb.sources.buckets.objects import list_objects
from tests.commands import run
from tests.operations.support import HEADER, holding, lines, pairs_in, watch
from tests.reader.forms import FORMS

stores = pytest.importorskip("obstore.store", reason="the extra `cloud` is not installed")


class Memory:
    def __init__(self):
        self._store, self.fetched = stores.MemoryStore(), []
        self.head, self.list, self.put = self._store.head, self._store.list, self._store.put

    def write(self, key, day, *pairs):
        self.put(key, (HEADER + lines(day, *pairs)).encode())

    def get(self, key, options):
        self.fetched.append(key)
        return self._store.get(key, options=options)


@pytest.fixture(autouse=True)
def bucket(monkeypatch):
    memory = Memory()
    monkeypatch.setattr(client, "_connect", lambda url: memory)
    return memory


KEYS = [
    "in/10.csv",
    "in/9.csv",
    "in/day=1/a.csv.gz",
    "in/day=1/_SUCCESS",
    "in/day=1/_temporary/0/b.csv",
    "in/day=2/deep/c.csv",
    "in/copy/catalog.duckdb",
    "in/copy/data/log.parquet",
    "in2/d.csv",
    "odd[1]/e.csv",
    "odd1/f?.csv",
    "_raw/g.csv",
]


@pytest.mark.parametrize(
    "given, found",
    [
        ("in/", "9.csv 10.csv a.csv.gz c.csv"),
        ("in", "9.csv 10.csv a.csv.gz c.csv"),
        ("", "d.csv 9.csv 10.csv a.csv.gz c.csv f?.csv e.csv"),
        ("in/*.csv", "9.csv 10.csv"),
        ("in/**/*.csv", "9.csv 10.csv c.csv"),
        ("in/*/", "a.csv.gz c.csv"),
        ("in/day=[2-9]", "c.csv"),
        ("in?/*", "d.csv"),
        ("in/*/_temporary/", "b.csv"),
        ("in/day=1/_SUCCESS", "_SUCCESS"),
        ("odd[1]/", "e.csv"),
        ("odd1/f?.csv", "f?.csv"),
        ("_raw/", "g.csv"),
        ("i", ""),
    ],
)
def test_what_a_url_stands_for(bucket, given, found):
    for key in KEYS:
        bucket.put(key, b"x")
    bucket.put("in/day=2", b"")  # how a console marks a folder
    listing = list_objects(f"gs://calls/{given}", growing=True)
    assert [one.key.rpartition("/")[2] for one in listing.files] == found.split()


def test_only_what_changed_is_fetched_and_an_edit_is_refused(bucket, store, warnings):
    bucket.write("in/1.csv", 1, "ab", "bc")
    bucket.put("in/2.gz", gzip.compress((HEADER + lines(2, "cd")).encode()))
    bucket.put("in/_temporary/3.csv", b"half")
    assert store.ingest("s3://calls/in/").rows == 3
    assert "side file: s3://calls/in/_temporary. " in warnings()[0]
    bucket.write("in/1.csv", 1, "ab", "bc", "de")
    assert store.ingest("s3://calls/in/").rows == 1
    bucket.write("in/1.csv", 1, "ab", "bc", "df")
    with pytest.raises(leidendb.InputError, match=r"s3://calls/in/1\.csv: it was changed after"):
        store.ingest("s3://calls/in/")
    store.ingest("s3://calls/in/*.csv", on_overlap="replace")
    assert store.ingest("s3://calls/in/1.csv", "s3://calls/in/2.gz").commit_id is None
    assert pairs_in(store) == ["ab", "bc", "cd", "df"]
    assert bucket.fetched == ["in/1.csv", "in/2.gz", *["in/1.csv"] * 3]
    store.retract("s3://calls/in/1.csv")
    assert pairs_in(store) == ["cd"]


@pytest.mark.slow
def test_retract_and_forget(bucket, store):
    bucket.write("alice77/1.csv", 1, ("alice77", "b"))
    bucket.write("alice77/2.csv", 2, "cd")
    bucket.write("alice778/3.csv", 3, "ef")
    store.ingest("az://calls")
    store.forget("alice77")
    assert holding(store.path, "alice77", whole_word=True) == []
    store.retract("az://calls/alice77")
    assert store.ingest("az://calls").commit_id is None and pairs_in(store) == ["ef"]
    store.ingest("az://calls/alice77/2.csv")
    store.retract("az://calls/*/3.csv")
    assert pairs_in(store) == ["cd"] and len(bucket.fetched) == 4


def test_a_watch_takes_new_objects_and_reports_a_bad_one_once(bucket, store, warnings):
    def script():
        yield
        assert warnings() == ["s3://calls/in/: nothing is there yet."]
        bucket.write("in/1.csv", 1, "ab")
        bucket.put("in/2.csv", (HEADER + "c,d,soon\n").encode())
        yield
        yield
        assert [text.partition(",")[0].partition(": ")[0] for text in warnings()] == ["s3://calls/in/2.csv"]
        bucket.write("in/2.csv", 2, "cd")
        yield

    watch(store, script, "s3://calls/in/")
    assert pairs_in(store) == ["ab", "cd"] and bucket.fetched == ["in/1.csv", "in/2.csv", "in/2.csv"]


@pytest.mark.slow
def test_the_present_content_of_a_reused_key_is_retracted(bucket, store):
    for day, pair in enumerate(["ab", "cd"], 1):
        bucket.write("latest.csv", day, pair)
        store.ingest("s3://calls/latest.csv")
    store.retract("s3://calls/latest.csv")
    assert pairs_in(store) == ["ab"]


@pytest.mark.slow
def test_an_older_copy_adds_nothing(bucket, store):
    bucket.write("1.csv", 1, "ab", "bc", "cd")
    bucket.write("2.csv", 1, "ab", "bc")
    assert store.ingest("s3://calls").rows == 3


@pytest.mark.slow
def test_at_next_gives_an_untouched_object_one_step(bucket, store):
    bucket.put("graph.csv", b"src,dst\na,b\n")
    assert [store.ingest("s3://calls/graph.csv", at="next").rows for _ in range(2)] == [1, 0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tabs.tsv", "edges.csv.zst", "edges.zip", "edges.parquet.gz"])
def test_an_object_in_many_ranges_is_the_same_source_as_its_file(bucket, store, tmp_path, monkeypatch, name):
    monkeypatch.setattr(client, "RANGE_BYTES", 100)
    bucket.put(name, FORMS[name])
    (tmp_path / name).write_bytes(FORMS[name])
    assert [store.ingest(given).rows for given in ("s3://calls", tmp_path / name)] == [60, 0]
    assert len(bucket.fetched) == -(-len(FORMS[name]) // 100)


def test_two_versions_are_never_mixed(bucket, store, monkeypatch):
    def replaced_meanwhile(key, options, get=bucket.get):
        reply = get(key, options)
        bucket.write(key, 2, "cd")
        return reply

    monkeypatch.setattr(client, "RANGE_BYTES", 16)
    bucket.write("1.csv", 1, "ab")
    bucket.get = replaced_meanwhile
    with pytest.raises(leidendb.SourceUnavailableError, match="replaced or removed just now"):
        store.ingest("s3://calls")
    assert pairs_in(store) == []


@pytest.mark.parametrize("command", ["ingest", "watch --every 1s", "retract"])
def test_credentials_in_a_url_are_refused_unshown(store, command):
    for url in ("s3://key:s3cr/et@calls/in/", "s3://s3cr@calls", "az://calls/1.csv?sv=1&sig=s3cr"):
        printed = run(*command.split(), store.path, url, exit_code=1).output
        assert "belong in the environment" in printed and "s3cr" not in printed


def test_a_missing_extra_or_object_is_named(store, monkeypatch):
    with pytest.raises(leidendb.InputError, match="s3://calls/in/: no object to read"):
        store.ingest("s3://calls/in/")
    monkeypatch.setitem(sys.modules, "obstore", None)
    for command in ("ingest", "watch --every 1s"):
        assert ".[cloud]" in run(*command.split(), store.path, "s3://calls", exit_code=1).output
