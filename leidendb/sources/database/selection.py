"""The queries on a table or a query. The database makes every comparison of cursors, in its own collation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import Any

import sqlalchemy as sa

from leidendb.sources.chunks import distinct_names
from leidendb.sources.columns.values import shown
from leidendb.sources.database import backends
from leidendb.sources.database.access import short_digest
from leidendb.sources.database.cursor_values import lowered, setback
from leidendb.sources.database.position import Position, fingerprint
from leidendb.sources.database_options import DatabaseOptions

# A fetched row ends with its cursor, whether the store may have it, and whether the next read will meet it again.
CURSOR, MAY_BE_KNOWN, COMES_AGAIN = -3, -2, -1
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Row = Sequence[Any]
Condition = sa.ColumnElement[bool]


def selected(options: DatabaseOptions) -> tuple[str, Any]:
    """What to call the rows, and the rows. A query is named by a digest, since its text may hold a secret."""
    cursor: sa.ColumnClause[Any] = sa.column(str(options.cursor))
    if options.table is not None:
        schema, _, table = options.table.rpartition(".")
        rows = sa.table(table, cursor, schema=schema or None).alias("source_rows")
        return f"table {shown(options.table, 1_000)}", rows
    query = str(options.query).strip().rstrip("; \t\r\n")
    text = sa.text(query.replace(":", r"\:") + "\n")  # no colon is a parameter, and a last comment must end
    return f"query {short_digest(' '.join(query.split()))}", text.columns(cursor).subquery("source_rows")


class Fetched:
    """Rows in the order of their cursor. Between their own columns and the cursor stand the `zoned` as epochs."""

    def __init__(self, result: sa.CursorResult[Any], zoned: list[str]) -> None:
        self.result = result
        names = list(result.keys())
        self.names = distinct_names(names[: CURSOR - len(zoned)])
        self._epochs = {names.index(name): len(self.names) + at for at, name in enumerate(zoned)}

    def columns(self, rows: Sequence[Row]) -> list[Sequence[Any]]:
        columns: list[Sequence[Any]] = list(zip(*rows, strict=True))
        for place, epochs in self._epochs.items():
            columns[place] = [
                _EPOCH + timedelta(microseconds=int(seconds * 10**6)) if seconds else None  # 0 is 0000-00-00
                for seconds in columns[epochs]
            ]
        return columns[: len(self.names)]

    def marker(self, columns: Iterable[str], format_1: bool = False) -> Callable[[Row], bytes]:
        """Gives a row's fingerprint. Format 1 took a zoned time as it arrived."""
        places = [CURSOR, *map(self.names.index, columns)]
        places = places if format_1 else [self._epochs.get(place, place) for place in places]
        return lambda row: fingerprint(row[place] for place in places)


class Selection:
    def __init__(self, connection: sa.Connection, rows: Any, cursor_name: str) -> None:
        self._connection, self._rows = connection, rows
        self._zoned = backends.zoned_columns(connection, rows)
        self._column = self._cursor = rows.c[cursor_name]
        if cursor_name.lower() in map(str.lower, self._zoned):
            # It is sorted as an instant, but arrives and is compared as a time on the clock. Use that alone.
            self._cursor = sa.func.timestamp(self._column)

    def at_least(self, value: Any) -> Condition:
        """Here and below, None is lower than any cursor."""
        if value is None:
            return self._column.is_not(None)
        exact: Condition = self._cursor >= value
        if self._cursor is self._column:
            return exact
        # For the index, which takes a time that the clock shows twice for either instant.
        return exact & (self._column >= lowered(value, setback(value)))

    def below(self, value: Any) -> Condition:
        return sa.false() if value is None else self._cursor < value

    def among(self, values: list[Any]) -> Condition:
        return sa.or_(*(self._column == value for value in values))

    def has_null(self) -> bool:
        return self.has(self._column.is_(None))

    def has(self, condition: Condition) -> bool:
        return self._connection.execute(sa.select(self._column).where(condition).limit(1)).first() is not None

    def above(self, value: Any) -> Condition:
        return self.at_least(value) & (self._cursor > value)

    def between(self, low: Any, high: Any) -> Condition:
        return self.at_least(low) & (self._cursor <= high)

    def count(self, *conditions: Condition) -> int:
        return self._connection.scalar(sa.select(sa.func.count(self._column)).where(*conditions)) or 0

    def highest_first(self, condition: Condition, most: int) -> list[Any]:
        query = sa.select(self._cursor).where(condition).order_by(self._cursor.desc()).limit(most)
        return [*map(plain, self._connection.scalars(query))]

    def highest(self, *conditions: Condition) -> Any:
        return self._first(self._cursor.desc(), *conditions)

    def lowest(self) -> Any:
        return self._first(self._cursor)

    def _first(self, order: Any, *conditions: Condition) -> Any:
        query = sa.select(self._cursor).where(self._column.is_not(None), *conditions)
        return plain(self._connection.scalar(query.order_by(order).limit(1)))

    @contextmanager
    def fetch(
        self, earlier: Position | None, floor: Any, top: Any, only: Condition | None = None
    ) -> Iterator[Fetched]:
        """The rows from the earlier floor up to `top`, or `only` those. From `floor` on, they come again."""

        def flag(condition: Condition) -> sa.ColumnElement[Any]:
            return sa.case((condition, sa.literal_column("1")), else_=sa.literal_column("0"))

        cursor = self._cursor
        query = sa.select(
            sa.text(f"{self._rows.name}.*"),
            *(sa.func.unix_timestamp(sa.column(name)) for name in self._zoned),
            cursor.label("leidendb_cursor"),
            (flag(cursor <= earlier.top) if earlier else sa.literal_column("0")).label("leidendb_known"),
            flag(self.at_least(floor)).label("leidendb_again"),
        ).where(cursor <= top)
        if earlier:
            query = query.where(self.at_least(earlier.floor) if only is None else only)
        with self._connection.execute(
            query.order_by(cursor).execution_options(stream_results=True)
        ) as result:
            yield Fetched(result, self._zoned)


def plain(value: Any) -> Any:
    """psycopg2 gives a view where other drivers give bytes."""
    return bytes(value) if isinstance(value, memoryview | bytearray) else value
