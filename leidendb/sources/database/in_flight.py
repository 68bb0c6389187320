"""From which cursor on a server may yet add rows, because a transaction that holds them has not committed.

Ask after the highest cursor is known, and before the rows are fetched: a transaction that begins later gets a higher
cursor, and one that ends sooner is fetched.
"""

from __future__ import annotations

import time
from collections import Counter
from typing import Any, NamedTuple

import sqlalchemy as sa

from leidendb.sources.database import backends
from leidendb.sources.database.position import Position
from leidendb.sources.database.selection import Condition, Selection

WAIT_SECONDS = 1.0  # most transactions end sooner, and then nothing need be read again
MOST_HELD = 500_000  # rows that are read again, and take 11 bytes each in the catalog
_POLL_SECONDS = 0.02
# Those that have written nothing count too, since now() is the time at which a transaction began.
# Any user may read these columns. A standby cannot see the transactions of its primary.
_OPEN_TRANSACTIONS = """
SELECT virtualxid || ' ' || pid FROM pg_locks JOIN pg_stat_activity USING (pid)
WHERE locktype = 'virtualxid' AND virtualxid = virtualtransaction AND pid <> pg_backend_pid()
  AND datname = current_database() AND usesysid IS NOT NULL
UNION ALL SELECT transaction::text FROM pg_prepared_xacts WHERE database = current_database()
UNION ALL SELECT NULL WHERE pg_is_in_recovery()
"""


class InFlight(NamedTuple):
    floor: Any  # all rows below it have committed; None if no cursor is that low
    transactions: list[tuple[str, Any]]  # as in Position


def in_flight(
    connection: sa.Connection, table: Selection, earlier: Position | None, top: Any
) -> InFlight | None:
    """None if the server cannot say, or if too many rows would have to be read again."""
    if connection.dialect.name == "postgresql":
        found = _by_transactions(connection, earlier, top)
    elif connection.dialect.name in backends.MYSQL:
        found = _by_uncommitted_rows(connection, table, table.between(earlier and earlier.floor, top), top)
    else:
        return None
    return (
        None
        if found and found.floor != top and table.count(table.between(found.floor, top)) > MOST_HELD
        else found
    )


def _by_transactions(connection: sa.Connection, earlier: Position | None, top: Any) -> InFlight | None:
    """A transaction's rows lie at or above the top of the last read before it began."""
    if (running := _open_transactions(connection)) is None:
        return None
    known = dict(earlier.transactions or () if earlier else ())
    deadline = time.monotonic() + WAIT_SECONDS
    while running - known.keys() and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
        running &= _open_transactions(connection) or set()
    since = earlier and (earlier.floor if earlier.transactions is None else earlier.top)
    oldest_first = [
        (name, known.get(name, since)) for name in known | dict.fromkeys(running) if name in running
    ]
    return InFlight(oldest_first[0][1] if oldest_first else top, oldest_first)


def _open_transactions(connection: sa.Connection) -> set[str] | None:
    try:
        with backends.savepoint(connection):
            connection.exec_driver_sql("SELECT pg_stat_clear_snapshot()")
            names = set(connection.exec_driver_sql(_OPEN_TRANSACTIONS).scalars())
    except sa.exc.DBAPIError as error:
        if error.connection_invalidated:
            raise
        return None  # another kind of server that speaks PostgreSQL's protocol, or one that hides these views
    return None if None in names else names


def _by_uncommitted_rows(
    connection: sa.Connection, table: Selection, unread: Condition, top: Any
) -> InFlight | None:
    """MySQL shows such rows to any user who asks for them."""
    with backends.uncommitted(connection):
        count = table.count(unread)
    if count == table.count(unread):
        return InFlight(top, [])
    with backends.uncommitted(connection):
        cursors = Counter(table.highest_first(unread, MOST_HELD + 1))
    pending = [*(cursors - Counter(table.highest_first(unread, MOST_HELD + 1)))]
    return InFlight(pending[-1] if pending else top, []) if pending or count <= MOST_HELD else None
