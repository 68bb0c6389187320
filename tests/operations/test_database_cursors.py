"""No row is lost to a cursor that was renumbered, does not rise, or is put back with the clocks."""

import hashlib
import json
import logging
import random
import sqlite3
from collections import Counter
from pathlib import Path
from uuid import UUID

import pytest
import sqlalchemy as sa

import leidendb
from leidendb.sources.database.cursor_source import DatabaseSource
from leidendb.sources.database_options import DatabaseOptions
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import ReadContext, Receipt
from leidendb.steps import Calendar
from tests.operations.servers import Calls
from tests.operations.support import watch

pytestmark = pytest.mark.xdist_group("databases")
BY_ID = {"table": "calls", "cursor": "id"}
BY_ROWID = {"table": "calls", "cursor": "rowid"}


class Feed:
    """Reads a source as a store does, and keeps its rows. Far quicker than a commit."""

    def __init__(self, url, key=None, **options):
        self.source = DatabaseSource(url, DatabaseOptions(**options), ReadOptions(key=key))
        self.rows, self.told, self.receipts = [], [], []

    def read(self):
        context = ReadContext(Calendar("1d", "UTC"), lambda _: self.receipts, self.told.append)
        rows = [row for batch in self.source.read(context) for row in batch.rows.to_pylist()]
        if receipt := self.source.receipt:
            self.go_on_from(json.loads(json.dumps(receipt.position)))
        self.rows += rows
        return len(rows)

    def go_on_from(self, position):
        self.receipts = [Receipt("database", "", "", position)]


def vacuum(calls):
    with calls.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        connection.exec_driver_sql("VACUUM")


@pytest.mark.slow_after_first
@pytest.mark.parametrize("added", [20, 120])
def test_rowids_that_vacuum_renumbered_are_refused_and_the_advice_works(store, sqlite, added):
    sqlite.add_many(range(100))
    store.ingest(sqlite.url, **BY_ROWID)
    sqlite.execute("DELETE FROM calls WHERE id < 50")
    vacuum(sqlite)
    sqlite.add_many(range(100, 100 + added))
    with pytest.raises(leidendb.InputError, match=r"not the ones that were read.*VACUUM.*--on-overlap skip"):
        store.ingest(sqlite.url, **BY_ROWID)
    assert store.ingest(sqlite.url, on_overlap="skip", **BY_ROWID).rows == added
    sqlite.add(999, "ab")
    assert store.ingest(sqlite.url, **BY_ROWID).rows == 1
    assert store.sql("SELECT count(*), count(DISTINCT src) FROM edges").fetchall() == [(101 + added,) * 2]


def test_with_a_key_renumbered_rows_are_read_again_unasked(store, sqlite):
    sqlite.add_many(range(100))
    store.ingest(sqlite.url, key="id", **BY_ROWID)
    sqlite.execute("DELETE FROM calls WHERE id < 50")
    vacuum(sqlite)
    sqlite.add_many(range(100, 220))
    assert store.ingest(sqlite.url, key="id", **BY_ROWID).rows == 120


@pytest.mark.parametrize("seed", range(25))
def test_whatever_is_deleted_no_rowid_is_missed_in_silence(sqlite, seed):
    dice, feed, written = random.Random(seed), Feed(sqlite.url, **BY_ROWID), 0
    for _ in range(6):
        count = dice.choice([1, 3, 40, 300])
        sqlite.add_many(range(written, written + count))
        written += count
        try:
            feed.read()
        except leidendb.InputError as error:
            assert "not the ones that were read" in str(error)
            return
        assert feed.told or Counter(row["src"] for row in feed.rows) == {f"n{id}": 1 for id in range(written)}
        cut = dice.randrange(written)
        sqlite.execute(
            f"DELETE FROM calls WHERE {dice.choice([f'id < {cut}', f'id > {cut}', 'id % 7 = 3', '1'])}"
        )
        if dice.random() < 0.3:
            vacuum(sqlite)


@pytest.mark.parametrize("overlap", [None, 30])
def test_deletes_and_corrections_raise_no_alarm(calls, overlap):
    feed = Feed(calls.url, overlap=overlap, **BY_ID)
    changes = [
        "DELETE FROM calls WHERE id < 60",
        "DELETE FROM calls WHERE id % 2 = 1",
        "DELETE FROM calls",
        "DELETE FROM calls WHERE id > 396",
        "UPDATE calls SET note = 'billed'",
        "UPDATE calls SET src = 'mended' WHERE id = 535",
    ]
    for number, change in enumerate(changes):
        calls.add_many(range(100 * number, 100 * number + 100))
        assert feed.read() == 100
        calls.execute(change)
        assert feed.read() == 0
    assert feed.told == []


@pytest.mark.parametrize("cursor", ["id", "ts"])
def test_engines_made_with_a_creator_keep_positions_of_their_own(store, tmp_path, cursor):
    engines = []
    for name, count in (("a", 100), ("b", 120)):
        Calls(f"sqlite:///{tmp_path / name}").add_many(range(count), name)
        engines.append(
            sa.create_engine("sqlite://", creator=lambda name=name: sqlite3.connect(tmp_path / name))
        )
    counts = [store.ingest(engine, table="calls", cursor=cursor).rows for engine in engines * 2]
    assert counts == [100, 120, 0, 0]


def test_a_server_behind_a_creator_says_where_it_is(calls):
    calls.add(1, "ab")
    arguments, options = calls.engine.dialect.create_connect_args(calls.engine.url)
    engine = sa.create_engine(
        f"{calls.engine.url.drivername}://",
        creator=lambda: calls.engine.dialect.connect(*arguments, **options),
        poolclass=sa.NullPool,
    )
    feed = Feed(engine, **BY_ID)
    assert feed.read() == 1 and feed.source.name.endswith(f"{calls.engine.url.database}, table calls")


@pytest.mark.parametrize("count", [1, 1_000])
@pytest.mark.parametrize(
    "form", ["note::uuid", "note", "upper(note)", "decode(replace(note, '-', ''), 'hex')"]
)
def test_a_random_uuid_is_refused(server, form, count):
    dice = random.Random(count)
    rows = [{"note": str(UUID(int=dice.getrandbits(128), version=4))} for _ in range(count)]
    server.execute("INSERT INTO calls VALUES (1, 'a', 'b', '2024-01-01', :note)", rows)
    with pytest.raises(leidendb.InputError, match="in no order of time"):
        Feed(server.url, query=f"SELECT src, dst, ts, {form} AS place FROM calls", cursor="place").read()


def test_a_hash_is_refused_and_a_uuid_that_begins_with_a_time_is_not(calls):
    calls.add_many(range(20))
    update, feed = (
        "UPDATE calls SET note = :note WHERE id = :id",
        Feed(calls.url, table="calls", cursor="note"),
    )
    calls.execute(update, [{"id": id, "note": hashlib.sha1(bytes([id])).hexdigest()} for id in range(20)])
    with pytest.raises(leidendb.InputError, match="in no order of time"):
        feed.read()
    calls.execute(
        update, [{"id": id, "note": f"018cc251-f4{id:02x}-{id % 8}abc-9def-0123456789ab"} for id in range(20)]
    )
    assert feed.read() == 20


def test_any_other_cursor_that_does_not_rise_is_refused_at_the_next_read(calls):
    ids, feed = random.Random(1).sample(range(10**9), 600), Feed(calls.url, **BY_ID)
    calls.add_many(ids[:300])
    feed.read()
    calls.add_many(ids[300:])
    with pytest.raises(leidendb.InputError, match=r"appeared below that.*a column that rises"):
        feed.read()


def test_a_row_that_commits_out_of_order_is_told_of_once_and_can_be_fetched(store, sqlite, caplog):
    caplog.set_level(logging.INFO, "leidendb")
    for ids in ([*range(40), *range(41, 50)], [40, 50], [51]):
        sqlite.add_many(ids)
        store.ingest(sqlite.url, **BY_ID)
    assert caplog.text.count("rows have since appeared below that (1 or more). If transactions commit") == 1
    assert store.ingest(sqlite.url, on_overlap="skip", **BY_ID).rows == 1
    assert store.sql("SELECT count(*), count(DISTINCT src) FROM edges").fetchall() == [(52, 52)]


@pytest.mark.parametrize(("day", "hour"), [("2024-11-03", 1), ("2024-10-27", 2), ("2025-04-06", 2)])
def test_the_hour_that_clocks_repeat_is_not_lost(calls, day, hour):
    """In New York, Berlin and Sydney."""
    feed = Feed(calls.url, table="calls", cursor="ts")
    for minutes in (-5, 20, 59, 0, 20, 58, 61, 200):
        calls.add(1, "ab", ts=f"{day} {hour + minutes // 60:02}:{minutes % 60:02}:00")
        assert feed.read() == 1
    assert feed.read() == 0 and feed.told == []
    position = feed.receipts[0].position
    assert position["floor"] == position["top"]


@pytest.mark.parametrize("index", ["", ", INDEX (ts)"])
@pytest.mark.parametrize("cursor", ["id", "ts"])
def test_a_mysql_timestamp_is_an_instant(mysql, cursor, index):
    mysql.execute(f"CREATE OR REPLACE TABLE calls (id INT, src TEXT, dst TEXT, ts TIMESTAMP(6){index})")
    in_utc = sa.create_engine(f"{mysql.url}?init_command=SET time_zone = '%2B00:00'", poolclass=sa.NullPool)
    feed, mysql.engine = Feed(mysql.url, table="calls", cursor=cursor), in_utc
    times = ["03:00:00.000001", "05:20:00.000000", "05:59:00.000000", "06:10:00.000000", "06:20:00.000000"]
    times += ["07:30:00.000000"]  # at 06:00 the server's clock goes back to 01:00
    for id, time in enumerate(times):
        mysql.add(id, "ab", ts=f"2024-11-03 {time}")
        assert feed.read() == 1
    assert [f"{row['ts']:%T.%f%z}" for row in feed.rows] == [f"{time}+0000" for time in times]
    assert feed.read() == 0 and feed.told == []


@pytest.mark.parametrize("cursor", ["id", "ts"])
def test_positions_of_format_1_go_on(calls, cursor):
    """The fixture holds what the release saved after reading these three rows."""
    saved = json.loads((Path(__file__).parent / "fixtures" / "database_positions.json").read_text())
    if calls.engine.name == "mysql":
        calls.execute("ALTER TABLE calls MODIFY ts TIMESTAMP")
    calls.add_many([1, 2, 3])
    feed = Feed(calls.url, table="calls", cursor=cursor)
    position = saved[calls.engine.name][cursor] | {"addresses": [feed.source.name.rpartition(", ")[0]]}
    feed.go_on_from(position)
    assert feed.read() == 0
    calls.add(3, "ab", ts="2024-01-01 10:00:02")
    calls.add(4, "bc", ts="2024-01-01 10:00:03")
    assert (feed.read(), feed.read(), feed.told) == (2, 0, [])
    feed.go_on_from(position)
    calls.execute("UPDATE calls SET dst = 'other', ts = ts")
    with pytest.raises(leidendb.InputError, match="not the ones that were read"):
        feed.read()


@pytest.mark.slow
def test_a_retracted_read_stays_out_until_the_whole_table_is_retracted(store, sqlite):
    def script():
        yield
        yield

    def stored():
        return sorted(int(src[1:]) for (src,) in store.sql("SELECT src FROM edges").fetchall())

    for ids in (range(100), range(100, 120)):
        sqlite.add_many(ids)
        last = store.ingest(sqlite.url, **BY_ID)
    store.retract(commit=last.commit_id)
    sqlite.execute("DELETE FROM calls WHERE id < 50")
    sqlite.add_many(range(120, 125))
    watch(store, script, sqlite.url, **BY_ID)
    assert stored() == [*range(100), *range(120, 125)]
    sqlite.add_many(range(125, 130))
    store.ingest(sqlite.url, **BY_ID)
    assert stored() == [*range(100), *range(120, 130)]
    store.retract(sqlite.url)
    store.ingest(sqlite.url, **BY_ID)
    assert stored() == [*range(50, 130)]


@pytest.mark.parametrize(("other", "is_instant"), [("ts", True), ("written", False)])
def test_a_mysql_timestamp_that_passes_through_a_union(mysql, other, is_instant):
    mysql.execute(
        "CREATE OR REPLACE TABLE calls (id INT, src TEXT, dst TEXT, ts TIMESTAMP, written DATETIME)"
    )
    mysql.execute(
        "INSERT INTO calls VALUES (1, 'a', 'b', '2024-01-01 07:00', '2024-01-01 07:00')"
    )  # in New York
    query = f"SELECT id, src, dst, ts FROM calls UNION SELECT id + 1, dst, src, {other} FROM calls"
    feed, plain = (
        Feed(mysql.url, query=one, cursor="id")
        for one in (query, "SELECT id, src, dst, written ts FROM calls")
    )
    assert (feed.read(), plain.read()) == (2, 1) and plain.told == []
    if is_instant:
        assert [row["ts"].hour for row in feed.rows] == [12, 12] and feed.told == []
    else:
        assert "turns a TIMESTAMP into the DATETIME ts" in feed.told[0]
