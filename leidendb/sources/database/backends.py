"""What particular databases and drivers need, so that a read is the same on all of them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from datetime import timedelta
from typing import Any

import sqlalchemy as sa

LOCK_SECONDS = 5  # as long as SQLite's driver waits; the store's own lock is held meanwhile
MYSQL = ("mysql", "mariadb")
_MYSQL_TIMESTAMP, _MYSQL_DATETIME, _MYSQL_LOCK_TIMEOUT = 7, 12, 1205
_POSTGRESQL_LOCK_TIMEOUT = "55P03"
_WHEREABOUTS = {
    "sqlite": "SELECT NULL, NULL, file FROM pragma_database_list WHERE name = 'main'",
    "postgresql": "SELECT host(inet_server_addr()), current_setting('port')::int, current_database()",
    **dict.fromkeys(MYSQL, "SELECT @@hostname, @@port, database()"),
}


@contextmanager
def reading_session(connection: sa.Connection) -> Iterator[None]:
    """The connection may be from the caller's pool, so it is left as it was found."""
    driver: Any = connection.connection.dbapi_connection

    def undo(step: Any, *arguments: object) -> None:
        with suppress(Exception):  # the connection is lost, and the error that says so must stand
            step(*arguments)

    with ExitStack() as stack:
        if connection.dialect.name == "postgresql":
            if getattr(driver, "autocommit", False):  # a cursor on the server lives in a transaction
                driver.autocommit = False
                stack.callback(undo, setattr, driver, "autocommit", True)
                stack.callback(undo, connection.rollback)
            # Each query must see what has committed by then, even if the caller's engine asks for a snapshot.
            connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
            connection.exec_driver_sql(
                f"SELECT set_config('lock_timeout', '{LOCK_SECONDS}s', true) "
                "WHERE current_setting('lock_timeout') = '0'"
            )
            if connection.dialect.driver == "psycopg":
                sa.event.listen(connection, "before_cursor_execute", _load_as_text)
        elif connection.dialect.name in MYSQL:
            former = connection.exec_driver_sql(
                "SELECT @@lock_wait_timeout, @@innodb_lock_wait_timeout"
            ).one()
            setting = "SET SESSION lock_wait_timeout = {:d}, innodb_lock_wait_timeout = {:d}"
            connection.exec_driver_sql(setting.format(*(min(wait, LOCK_SECONDS) for wait in former)))
            stack.callback(undo, connection.exec_driver_sql, setting.format(*former))
        yield


@contextmanager
def uncommitted(connection: sa.Connection) -> Iterator[None]:
    """On MySQL, the block's one query sees rows that are not committed. Later ones see what has committed since."""
    connection.rollback()
    connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED")
    yield
    connection.rollback()


def savepoint(connection: sa.Connection) -> AbstractContextManager[object]:
    """On PostgreSQL a failed query would end the transaction, and with it the settings of the session."""
    return connection.begin_nested() if connection.dialect.name == "postgresql" else nullcontext()


def is_lock_timeout(error: Exception) -> bool:
    cause = getattr(error, "orig", error)
    state = getattr(cause, "sqlstate", None) or getattr(cause, "pgcode", None)
    return (
        state == _POSTGRESQL_LOCK_TIMEOUT
        or cause.args[:1] == (_MYSQL_LOCK_TIMEOUT,)
        or "database is locked" in str(cause)
    )


def whereabouts(connection: sa.Connection) -> sa.URL | None:
    """Where the database itself says that it is."""
    if (query := _WHEREABOUTS.get(connection.dialect.name)) is None:
        return None
    host, port, database = connection.exec_driver_sql(query).one()
    return sa.URL.create(connection.dialect.name, host=host, port=port, database=database)


def zoned_columns(connection: sa.Connection, rows: Any) -> list[str]:
    """MySQL's TIMESTAMP columns: instants, which arrive as times on the session's clock with no zone.

    Setting the session to UTC would mend them, but also change what NOW() and FROM_UNIXTIME() mean in a query.
    """
    return _mysql_columns(connection, rows, _MYSQL_TIMESTAMP)


def follows_session_zone(
    connection: sa.Connection, rows: Any, column: str, which: Any, offset: timedelta
) -> bool:
    """Whether a MySQL DATETIME is shown on the session's clock, and that is not at this offset from UTC.

    It is where a query made it from a TIMESTAMP, as a UNION with a DATETIME does.
    """
    if column not in _mysql_columns(connection, rows, _MYSQL_DATETIME):
        return False
    zone, seconds = connection.exec_driver_sql(
        "SELECT @@time_zone, timestampdiff(SECOND, utc_timestamp(), now())"
    ).one()
    if seconds == offset.total_seconds():
        return False
    query = (
        sa.select(sa.func.count(), sa.func.sum(sa.func.to_seconds(sa.column(column))))
        .select_from(rows)
        .where(which)
    )
    count, total = connection.execute(query).one()
    connection.execute(sa.text("SET time_zone = :zone"), {"zone": "+00:00" if seconds else "+01:00"})
    try:
        other_count, other_total = connection.execute(query).one()
    finally:
        connection.execute(sa.text("SET time_zone = :zone"), {"zone": zone})
    return count == other_count and total != other_total


def _mysql_columns(connection: sa.Connection, rows: Any, type_code: int) -> list[str]:
    if connection.dialect.name not in MYSQL:
        return []
    with connection.execute(sa.select(sa.text("*")).select_from(rows).limit(0)) as result:
        return [name for name, kind, *_ in result.cursor.description if kind == type_code]


def _load_as_text(_: sa.Connection, cursor: Any, *rest: object) -> None:
    """psycopg fails a whole query over one time that Python lacks, such as infinity, 24:00 or a year BC.

    And it makes objects of addresses and records, which Python spells otherwise than the server and psycopg2 do.
    """
    import psycopg
    from psycopg.types.string import TextLoader

    for kind in cursor.adapters.types:
        if kind.name in ("inet", "cidr", "record") or kind.name.endswith("multirange"):
            cursor.adapters.register_loader(kind.oid, TextLoader)

    def lenient(strict: Any) -> Any:
        class Lenient(psycopg.adapt.Loader):
            def __init__(self, *arguments: Any) -> None:
                super().__init__(*arguments)
                self._load = strict(*arguments).load

            def load(self, data: Any) -> Any:
                try:
                    return self._load(data)
                except psycopg.DataError:
                    return bytes(data).decode()

        return Lenient

    for name in ("date", "time", "timetz", "timestamp", "timestamptz", "interval"):
        oid = cursor.adapters.types[name].oid
        cursor.adapters.register_loader(oid, lenient(cursor.adapters.get_loader(oid, psycopg.pq.Format.TEXT)))
