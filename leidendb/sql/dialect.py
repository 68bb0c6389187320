"""SQLAlchemy over a DuckDB connection that holds a catalog: for users' queries, and for Alembic's migrations."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from typing import Any

import duckdb
import sqlalchemy
from sqlalchemy import exc, pool, types
from sqlalchemy.engine import default

from leidendb.sql.dialect_compilers import StatementCompiler, TypeCompiler

_TYPES: dict[str, types.TypeEngine[Any]] = {
    "BIGINT": types.BigInteger(),
    "BLOB": types.LargeBinary(),
    "BOOLEAN": types.Boolean(),
    "DATE": types.Date(),
    "DOUBLE": types.Double(),
    "FLOAT": types.REAL(),
    **dict.fromkeys(("HUGEINT", "UBIGINT", "UINTEGER"), types.BigInteger()),
    **dict.fromkeys(("INTEGER", "SMALLINT", "TINYINT"), types.Integer()),
    "TIMESTAMP": types.TIMESTAMP(),
    "TIMESTAMP WITH TIME ZONE": types.TIMESTAMP(timezone=True),
    "VARCHAR": types.String(),
}
_IN_SCHEMA = "database_name = current_database() AND schema_name = coalesce(?, 'main') AND NOT internal"


class Cursor:
    """DuckDB's own cursor is a second connection, outside the transaction; this one shares the first."""

    rowcount = -1
    arraysize = 1

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._rows: Iterator[tuple[Any, ...]] = iter(())
        self.description: list[tuple[Any, ...]] | None = None

    def execute(self, statement: str, parameters: Any = None) -> None:
        self._keep(statement, self._connection.database.execute(statement, parameters))

    def executemany(self, statement: str, parameters: Any) -> None:
        self._keep(statement, self._connection.database.executemany(statement, parameters))

    def _keep(self, statement: str, result: duckdb.DuckDBPyConnection) -> None:
        if _IN_SCHEMA not in statement:
            self._connection.last_statement = statement
        # Fetched at once, because the next statement on the connection would discard them.
        self.description = [
            (name, str(kind), *rest) for name, kind, *rest in result.description or []
        ] or None
        self._rows = iter(result.fetchall() if self.description else ())

    def fetchone(self) -> tuple[Any, ...] | None:
        return next(self._rows, None)

    def fetchmany(self, size: int | None = None) -> list[tuple[Any, ...]]:
        return list(islice(self._rows, size or self.arraysize))

    def fetchall(self) -> list[tuple[Any, ...]]:
        return list(self._rows)

    def close(self) -> None:
        self._rows = iter(())


class Connection:
    """A DB-API connection in autocommit: it only ever writes to a private copy of the catalog."""

    def __init__(self, database: duckdb.DuckDBPyConnection, owned: bool = True) -> None:
        self.database = database
        self.last_statement = ""  # of the caller's: reflection does not count
        self._owned = owned

    def cursor(self) -> Cursor:
        return Cursor(self)

    def commit(self) -> None:
        pass

    rollback = commit

    def close(self) -> None:
        if self._owned:
            self.database.close()


class _Interval(types.TypeEngine[timedelta]):
    """Passed as it is. SQLAlchemy's stand-in would turn it into a date in 1970."""

    __visit_name__ = "interval"

    @classmethod
    def adapt_emulated_to_native(cls, *_: Any, **options: Any) -> _Interval:
        return cls()


class _Bytes(types.LargeBinary):
    def bind_processor(self, dialect: Any) -> None:
        """DuckDB takes bytes as they are, and has no `Binary` to wrap them in."""


class CatalogDialect(default.DefaultDialect):
    name = "leidendb"
    driver = "duckdb"
    statement_compiler = StatementCompiler
    type_compiler_cls = TypeCompiler
    colspecs = {types.Interval: _Interval, types.LargeBinary: _Bytes}  # noqa: RUF012
    _json_serializer = _json_deserializer = None  # SQLAlchemy then uses the module json
    div_is_floordiv = False
    supports_comments = True
    supports_native_boolean = True
    supports_native_decimal = True
    supports_sane_rowcount = False
    supports_sane_multi_rowcount = False
    supports_statement_cache = True

    def __init__(self, paramstyle: Any = None, **options: Any) -> None:
        # With ?, an expression in GROUP BY would differ from itself in SELECT.
        super().__init__(paramstyle=paramstyle or "numeric_dollar", **options)

    @classmethod
    def import_dbapi(cls) -> Any:
        return duckdb

    @classmethod
    def get_pool_class(cls, url: sqlalchemy.URL) -> type[pool.Pool]:
        return pool.NullPool  # each connection holds a copy of the catalog in memory

    def create_connect_args(self, url: sqlalchemy.URL) -> Any:
        return [url.database or ""], {}

    def initialize(self, connection: sqlalchemy.Connection) -> None:
        super().initialize(connection)
        query = "SELECT keyword_name FROM duckdb_keywords() WHERE keyword_category <> 'unreserved'"
        preparer = self.identifier_preparer
        preparer.reserved_words = {*preparer.reserved_words, *connection.exec_driver_sql(query).scalars()}

    def get_isolation_level_values(self, connection: Any) -> Any:
        """A connection sees one commit and shares nothing, which satisfies every level."""
        return ["AUTOCOMMIT", "READ UNCOMMITTED", "READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"]

    def get_isolation_level(self, connection: Any) -> Any:
        return "AUTOCOMMIT"

    def set_isolation_level(self, connection: Any, level: str) -> None:
        pass

    def _get_default_schema_name(self, connection: sqlalchemy.Connection) -> str:
        return "main"

    def get_schema_names(self, connection: sqlalchemy.Connection, **options: Any) -> list[str]:
        return [name for (name,) in connection.exec_driver_sql("SELECT name FROM main.timelines")]

    def get_table_names(self, connection: Any, schema: str | None = None, **options: Any) -> list[str]:
        """The relations are views inside DuckDB, but tools that list only tables should find them."""
        return sorted(self._comments(connection, schema))

    def has_table(self, connection: Any, table_name: str, schema: str | None = None, **options: Any) -> bool:
        return table_name in self._comments(connection, schema)

    def get_table_comment(
        self, connection: Any, table_name: str, schema: str | None = None, **options: Any
    ) -> Any:
        return {"text": self._comments(connection, schema).get(table_name)}

    def get_columns(self, connection: Any, table_name: str, schema: str | None = None, **options: Any) -> Any:
        rows = connection.exec_driver_sql(
            "SELECT column_name, data_type, comment FROM duckdb_columns() "
            f"WHERE {_IN_SCHEMA} AND table_name = ? ORDER BY column_index",
            (schema, table_name),
        ).all()
        if not rows:
            raise exc.NoSuchTableError(table_name)
        common = {"nullable": True, "default": None}
        return [
            {"name": name, "type": _TYPES.get(kind, types.NULLTYPE), "comment": comment, **common}
            for name, kind, comment in rows
        ]

    def get_pk_constraint(self, *arguments: Any, **options: Any) -> Any:
        return {"constrained_columns": [], "name": None}

    def get_indexes(self, *arguments: Any, **options: Any) -> Any:
        return []

    get_view_names = get_foreign_keys = get_unique_constraints = get_check_constraints = get_indexes

    def _comments(self, connection: Any, schema: str | None) -> dict[str, str | None]:
        query = (
            f"SELECT view_name, comment FROM duckdb_views() WHERE {_IN_SCHEMA} UNION ALL "
            f"SELECT table_name, comment FROM duckdb_tables() WHERE {_IN_SCHEMA}"
        )
        return dict(connection.exec_driver_sql(query, (schema, schema)).all())
