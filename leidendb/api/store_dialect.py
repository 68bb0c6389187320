"""The `leidendb:///path` dialect for SQLAlchemy."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import duckdb
import sqlalchemy as sa

from leidendb.errors import StoreError
from leidendb.sql.dialect import CatalogDialect, Connection
from leidendb.store import catalog
from leidendb.store.reading import callers_table, connect, locate

_WRITES = (duckdb.StatementType.CREATE, duckdb.StatementType.INSERT)


class LeidenDialect(CatalogDialect):
    supports_statement_cache = True

    def connect(self, *arguments: Any, **options: Any) -> Any:
        return _StoreConnection(arguments[0])

    @classmethod
    def engine_created(cls, engine: sa.Engine) -> None:
        sa.event.listen(engine, "checkout", _require_newest_commit)
        if not isinstance(engine.pool, sa.StaticPool | sa.SingletonThreadPool):  # those keep their connection
            sa.event.listen(engine, "engine_connect", _Watchful.adopt)


class _StoreConnection(Connection):
    def __init__(self, path: str) -> None:
        self._root = locate(path)
        self._seen = catalog.file_identity(
            self._root
        )  # taken first, so that a commit meanwhile shows as a change
        super().__init__(connect(path))

    def is_outdated(self) -> bool:
        return catalog.file_identity(self._root) != self._seen

    def unread_table(self) -> str | None:
        """A table of the caller's that is not temporary, if the last thing done here was to write."""
        with suppress(duckdb.Error):
            if any(one.type in _WRITES for one in self.database.extract_statements(self.last_statement)[-1:]):
                return callers_table(self.database)
        return None


def _require_newest_commit(connection: Any, *_: object) -> None:
    """A pool answers this error with a new connection."""
    if isinstance(connection, _StoreConnection):
        connection.last_statement = ""
        if connection.is_outdated():
            raise sa.exc.DisconnectionError("the store has a newer commit")


class _Watchful(sa.Connection):
    """Tables of one's own are there to be joined. One that is written and then dropped unread was meant to be kept."""

    @classmethod
    def adopt(cls, connection: sa.Connection) -> None:
        connection.__class__ = cls  # no event can make `close` fail without costing the pool a connection

    def close(self) -> None:
        driver = None if self.closed or self.invalidated else self.connection.dbapi_connection
        table = driver.unread_table() if isinstance(driver, _StoreConnection) else None
        if table is not None:
            self.invalidate()
        super().close()
        if table is not None:
            raise StoreError(
                f"The table {table} was not saved: a store changes only by ingesting, and tables of your own "
                "last as long as their connection. To join one, write and query it inside one "
                "`with engine.connect() as connection`. To add edges, use `leidendb.open(path).ingest(frame)`."
            )
