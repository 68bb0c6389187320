"""A mirror equals the store after every kind of change, and never shows half of one."""

import math
import shutil
import signal
from datetime import UTC, date
from decimal import Decimal

import pyarrow as pa
import pytest
import sqlalchemy as sa

import leidendb
from leidendb.export.mirror.changes import RELATIONS, WITH_LEVELS
from tests.commands import run
from tests.operations.support import HEADER, lines, watch
from tests.streams import add, clique, day, random_rows, table

pytestmark = pytest.mark.xdist_group("databases")
ROWS = random_rows(5, count=240, days=8)
ROWS += [
    row for number in range(8) for group in ("ABCDEF", "abcdef") for row in clique(day(number, 23), group)
]
ROWS.sort(key=lambda row: row[0])
PARTS = [ROWS[start : start + 90] for start in range(0, len(ROWS), 90)]


class Mirror:
    def __init__(self, calls):
        self.url, self.engine, self.execute = calls.url, calls.engine, calls.execute

    def tables(self, names=RELATIONS, schema=None):
        with self.engine.connect() as connection:
            options = {
                "autoload_with": connection,
                "schema": schema,
                "listeners": [("column_reflect", as_floats)],
            }
            found = (sa.Table(name, sa.MetaData(), **options) for name in names)
            return {one.name: (one.c.keys(), plain(connection.execute(one.select()))) for one in found}

    def equals(self, reader, names=RELATIONS, schema=None):
        relations = {name: reader.sql(f"FROM {name}") for name in names}
        assert self.tables(names, schema) == {
            name: (one.columns, plain(one.fetchall())) for name, one in relations.items()
        }
        return True


def as_floats(_inspector, _table, column):
    """SQLAlchemy would round MySQL's doubles to ten digits."""
    if isinstance(column["type"], sa.Float):
        column["type"].asdecimal = False


def plain(rows):
    def value(one):
        if getattr(one, "tzinfo", None):
            return one.astimezone(UTC).replace(tzinfo=None)
        return int(one) if isinstance(one, bool) else one  # MySQL has no booleans

    return sorted((tuple(map(value, row)) for row in rows), key=repr)


@pytest.fixture
def mirror(calls):
    for name in (*RELATIONS, *WITH_LEVELS, "leidendb_mirror"):
        calls.execute(f"DROP TABLE IF EXISTS {name}")
    return Mirror(calls)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    store = leidendb.create(
        tmp_path_factory.mktemp("published") / "store", window="3d", timezone="Asia/Kolkata"
    )
    for part in PARTS[:3]:
        store.ingest(table(part))
    return store.path


@pytest.fixture
def store(original, tmp_path):
    return leidendb.open(shutil.copytree(original, tmp_path / "store"))


@pytest.mark.slow
def test_it_follows_every_kind_of_change(store, mirror):
    def keyed(end):
        return pa.table({"id": ["again", end], "src": ["x", "x"], "dst": [end, end], "time": [day(6)] * 2})

    changes = {
        "the first time": lambda: None,
        "new steps": lambda: store.ingest(table(PARTS[3])),
        "an advance": lambda: store.advance(day(14)),
        "two late commits": lambda: [store.ingest(table(part)) for part in PARTS[:3:-1]],
        "fewer versions": lambda: store.retract(commit=5),
        "a retraction": lambda: store.retract(commit=3),
        "attributes": lambda: store.nodes(pa.table({"id": ["A", "a", "b"], "risk %": [0.1, None, 1 / 3]})),
        "another one": lambda: store.nodes(pa.table({"id": ["a", "c"], "Since": [day(1), day(2)]})),
        "a new value": lambda: store.nodes(pa.table({"id": ["b"], "risk %": [0.5]})),
        "a new name": lambda: store.forget("A"),
        "a node's rows": lambda: store.forget("b", rows=True),
        "a compaction": lambda: store.compact(grace="0s"),
        "rows with keys": lambda: [store.ingest(keyed(end), key="id") for end in "yz"],
        "other version numbers": lambda: store.retract(commit=1),
    }
    for name, change in changes.items():
        change()
        assert store.publish(mirror.url).commit_id == store.status().commit_id
        assert mirror.equals(store), name
    assert len(store.sql("FROM commits")) > 9 and len(leidendb.open(store.path).sql("FROM confirmed_events"))


def test_it_sends_what_changed(store, sqlite):
    first = store.publish(sqlite.url).rows
    assert store.publish(sqlite.url).rows == 0
    store.ingest(table([add(PARTS[2][-1][0], "new", "newer")]))
    assert 0 < store.publish(sqlite.url).rows < first / 5


@pytest.mark.slow
def test_tables_too_large_to_compare_are_written_again(store, sqlite, monkeypatch):
    monkeypatch.setattr("leidendb.export.mirror.table.MOST_COMPARED", 1)
    mirror = Mirror(sqlite)
    for change in (store.status, lambda: store.ingest(table(PARTS[3])), lambda: store.retract(commit=2)):
        change()
        store.publish(mirror.url)
        assert mirror.equals(store)


KILLED = """
import os, signal, sys, leidendb
from leidendb.export import mirror
setattr(mirror._State, "record", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
leidendb.open(sys.argv[1]).publish(sys.argv[2])
"""


@pytest.mark.slow
def test_a_kill_changes_nothing(store, mirror, python):
    assert python("-c", KILLED, store.path, mirror.url).wait() == -signal.SIGKILL
    store.publish(mirror.url)
    assert mirror.equals(store)
    before = mirror.tables()
    store.retract(commit=2)
    assert python("-c", KILLED, store.path, mirror.url).wait() == -signal.SIGKILL
    assert mirror.tables() == before
    store.publish(mirror.url)
    assert mirror.equals(store)


@pytest.mark.slow
def test_it_touches_no_table_that_it_did_not_make(store, mirror):
    mirror.execute("CREATE TABLE events (mine INTEGER)")
    mirror.execute("INSERT INTO events VALUES (7)")
    with pytest.raises(leidendb.SettingsError, match="a table events that leidendb did not make"):
        store.publish(mirror.url, replace=True)
    assert mirror.tables(["events"]) == {"events": (["mine"], [(7,)])}
    mirror.execute("DROP TABLE events")
    store.publish(mirror.url)
    mirror.execute("DROP TABLE flows")
    mirror.execute("CREATE TABLE flows (mine INTEGER)")
    with pytest.raises(leidendb.SettingsError, match="a table flows that"):
        store.publish(mirror.url)
    mirror.execute("DROP TABLE flows")
    store.publish(mirror.url)
    assert mirror.equals(store)


@pytest.mark.slow
def test_another_store_or_timeline_is_refused_until_it_is_told_to_replace(store, mirror, tmp_path):
    store.publish(mirror.url)
    levels = store.add_timeline("levels", max_size=3, window="2d")
    recovered = leidendb.open(store.recover(tmp_path / "recovered").path)
    for other, names in (
        (recovered, RELATIONS),
        (levels, RELATIONS | WITH_LEVELS),
        (store.rebuild(tmp_path / "other", seed=1), RELATIONS),
    ):
        with pytest.raises(
            leidendb.SettingsError, match=r"holds a mirror of timeline \w+ of the store begun at"
        ):
            other.publish(mirror.url)
        other.publish(mirror.url, replace=True)
        assert mirror.equals(other, names)
    assert not sa.inspect(mirror.engine).has_table("current_tree")


@pytest.mark.slow
def test_a_restored_store_goes_on(store, original, sqlite, tmp_path):
    store.ingest(table(PARTS[3]))
    store.publish(sqlite.url)
    restored = leidendb.open(shutil.copytree(original, tmp_path / "restored"))
    restored.ingest(table(clique(day(5), "xyz")))
    restored.publish(sqlite.url)
    assert Mirror(sqlite).equals(restored)


def test_a_schema_keeps_mirrors_apart_and_ids_stay_text(tmp_path, server):
    store = leidendb.create(tmp_path / "store")
    store.ingest(table([add(day(0), "'; DROP TABLE calls; --", "".join(map(str, range(1_200))))]))
    schema = 'odd "name" 100%'
    run("publish", store.path, server.url, "--schema", schema)
    assert Mirror(server).equals(store, schema=schema) and sa.inspect(server.engine).has_table("calls")


def test_attributes_that_a_database_lacks_become_text_or_null(store, mirror):
    columns = {
        "tags": [["x", "y"]],
        "score": [math.inf],
        "limit": [Decimal("1.50")],
        "opened": [date(2024, 1, 2)],
    }
    store.nodes(pa.table({"id": ["a"], **columns}))
    store.publish(mirror.url)
    assert mirror.tables(["nodes"])["nodes"][1] == [("a", '["x","y"]', None, 1.5, date(2024, 1, 2))]


@pytest.mark.slow
def test_a_watch_goes_on_while_the_mirror_is_down(tmp_path, warnings):
    store, folder, inbox = leidendb.create(tmp_path / "store"), tmp_path / "mirror", tmp_path / "inbox"
    url = f"sqlite:///{folder}/mirror.db"
    inbox.mkdir()

    def nodes():
        with sa.create_engine(url, poolclass=sa.NullPool).connect() as connection:
            return connection.scalar(sa.text("SELECT count(*) FROM current_membership"))

    def script():
        (inbox / "1.csv").write_text(HEADER + lines(1, "ab"))
        assert len((yield)) == 1
        yield
        assert len([one for one in warnings() if "cannot be written" in one]) == 1
        folder.mkdir()
        yield
        assert nodes() == 2
        (inbox / "2.csv").write_text(HEADER + lines(2, "cd"))
        yield
        assert nodes() == 4

    watch(store, script, inbox, publish=url)


def test_mistakes_are_explained_without_the_password(store, postgresql):
    assert "as a URL" in run("publish", store.path, "mirror.db", exit_code=1).stderr
    told = run("publish", store.path, postgresql.url.replace("s3cr", "wrong"), exit_code=1).stderr
    assert "cannot be written" in told and "wrong" not in told
