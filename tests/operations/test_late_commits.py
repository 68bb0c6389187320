"""Transactions at the source commit in another order than that of their cursors, and every row still comes once."""

import random
from contextlib import ExitStack

import pytest
import sqlalchemy as sa

import leidendb
from tests.operations.test_database_cursors import BY_ID, Feed

pytestmark = pytest.mark.xdist_group("databases")
TABLES = {
    "postgresql": "id BIGSERIAL PRIMARY KEY, src TEXT, dst TEXT, ts TIMESTAMPTZ DEFAULT now()",
    "mysql": "id BIGINT AUTO_INCREMENT PRIMARY KEY, src TEXT, dst TEXT, ts TIMESTAMP(6) DEFAULT now(6)",
}


@pytest.fixture(autouse=True)
def no_patience(monkeypatch):
    monkeypatch.setattr("leidendb.sources.database.in_flight.WAIT_SECONDS", 0)


class Writers:
    def __init__(self, calls, stack):
        self.calls, self._stack, self.committed, self._count = calls, stack, [], 0
        calls.execute("DROP TABLE calls")
        calls.execute(f"CREATE TABLE calls ({TABLES[calls.engine.name]})")

    def begin(self):
        connection = self._stack.enter_context(self.calls.engine.connect())
        connection.exec_driver_sql("SELECT 1")
        return connection, []

    def insert(self, transaction, count):
        names = [f"n{self._count + number}" for number in range(count)]
        self._count += count
        values = ", ".join(f"('{name}', 'hub')" for name in names)
        transaction[0].exec_driver_sql(f"INSERT INTO calls (src, dst) VALUES {values}")
        transaction[1].extend(names)
        return transaction

    def end(self, transaction, commit=True):
        if commit:
            transaction[0].commit()
            self.committed += transaction[1]
        transaction[0].close()

    def add(self, count):
        self.end(self.insert(self.begin(), count))


@pytest.fixture(params=["server", "mysql"])
def writers(request):
    with ExitStack() as stack:
        yield Writers(request.getfixturevalue(request.param), stack)


def has_each_once(feed, writers):
    return sorted(row["src"] for row in feed.rows) == sorted(writers.committed)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("cursor", ["id", "ts"])
def test_any_mix_of_slow_transactions(writers, cursor, seed):
    rng, feed, running = random.Random(seed), Feed(writers.calls.url, table="calls", cursor=cursor), []
    for _ in range(90):
        luck = rng.random()
        if luck < 0.25 or not running:
            running.append(writers.begin())
        elif luck < 0.6:
            writers.insert(rng.choice(running), rng.randint(1, 4))
        elif luck < 0.82:
            writers.end(running.pop(rng.randrange(len(running))), commit=rng.random() < 0.9)
        else:
            feed.read()
            assert has_each_once(feed, writers)
    for transaction in running:
        writers.end(transaction)
    writers.add(1)
    feed.read()
    assert has_each_once(feed, writers) and feed.told == []
    assert (position := feed.receipts[0].position)["floor"] == position["top"]


@pytest.mark.parametrize("before", [0, 5], ids=["below the first row", "after a read"])
def test_a_gap_that_many_rows_follow(writers, before):
    feed = Feed(writers.calls.url, **BY_ID)
    if before:
        writers.add(before)
        feed.read()
    slow = writers.insert(writers.begin(), 3)
    writers.add(25_000)
    assert feed.read() == 25_000
    writers.end(slow)
    assert feed.read() == 3 and has_each_once(feed, writers) and feed.told == []


def test_where_too_much_would_be_held_the_loss_is_found_and_the_advice_works(store, writers, monkeypatch):
    monkeypatch.setattr("leidendb.sources.database.in_flight.MOST_HELD", 10)
    slow = writers.insert(writers.begin(), 30)
    writers.add(40)
    store.ingest(writers.calls.url, **BY_ID)
    writers.end(slow)
    with pytest.raises(
        leidendb.InputError, match=r"\(30 or more\).*set --overlap.*once with --on-overlap skip"
    ):
        store.ingest(writers.calls.url, **BY_ID)
    assert store.ingest(writers.calls.url, on_overlap="skip", **BY_ID).rows == 30


def test_an_engine_that_asks_for_snapshots_misses_nothing(server, monkeypatch):
    """The transaction ends while the read waits for it."""
    with ExitStack() as stack:
        writers = Writers(server, stack)
        slow = writers.insert(writers.begin(), 2)
        writers.add(2)
        monkeypatch.setattr("leidendb.sources.database.in_flight.WAIT_SECONDS", 60)
        monkeypatch.setattr("time.sleep", lambda _: slow[0].closed or writers.end(slow))
        engine = sa.create_engine(server.url, isolation_level="REPEATABLE READ", poolclass=sa.NullPool)
        assert Feed(engine, **BY_ID).read() == 4


@pytest.mark.parametrize("gap", [0, 3], ids=["below the first row", "among the rows"])
def test_a_database_that_cannot_say_has_the_loss_found(sqlite, gap, monkeypatch):
    """Rows tie, so none is a landmark, and more follow the gap than are always counted."""
    monkeypatch.setattr("leidendb.sources.database.position_check._COUNTED_ROWS", 8)
    feed = Feed(sqlite.url, **BY_ID)
    for id in {*range(12)} - {gap}:
        sqlite.add(id, "ab", "cd")
    feed.read()
    sqlite.add(gap, "ab", "cd")
    assert feed.read() == 0 and "rows have since appeared below that (2 or more)" in feed.told[0]
