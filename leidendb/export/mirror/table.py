"""One relation of a store as a table of another database, and the statements that make the two equal."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import UTC
from itertools import islice
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import mysql

from leidendb.sources.database.backends import MYSQL
from leidendb.sql.quoting import identifier
from leidendb.store.catalog import Database

Row = tuple[Any, ...]
Groups = dict[Row, set[Row]]  # by key

MOST_COMPARED = 500_000  # rows, in memory; a table with more to compare is written again whole
_BATCH = 20_000
_KEYS_AT_ONCE = 500
_TEXT_INDEX = {"postgresql_using": "hash", "mysql_length": 100, "mariadb_length": 100}


class MirrorTable:
    """The first index is the key: rows with the same key are compared and replaced together."""

    def __init__(
        self, name: str, indexes: Sequence[str], store: Database, mirror: sa.Connection, schema: str | None
    ) -> None:
        self.name, self._store, self._mirror = name, store, mirror
        self.sent = 0  # rows that were inserted
        relation = store.sql(f"FROM {name}")
        self.names = relation.columns
        columns = [
            _column(identifier(column), str(kind), mirror.dialect)
            for column, kind in zip(self.names, relation.types, strict=True)
        ]
        self._query = f"SELECT {', '.join(value for value, _ in columns)} FROM {name}"
        # Users name the columns of `nodes`, so parameters go by position.
        own = [sa.Column(self.names[at], kind, key=f"c{at}") for at, (_, kind) in enumerate(columns)]
        self.table = sa.Table(name, sa.MetaData(), *own, schema=schema)
        self.layout = [[column.name, str(kind)] for column, kind in zip(own, relation.types, strict=True)]
        self._key = [self.names.index(column) for column in indexes[0].split()]
        for index in indexes:
            parts = [own[self.names.index(column)] for column in index.split()]
            how: dict[str, Any] = {}
            if isinstance(parts[0].type, sa.Text):  # an id may be too long for a tree, and has few rows
                parts, how = parts[:1], _TEXT_INDEX
            sa.Index(f"leidendb_{name}_{'_'.join(index.split())}", *parts, **how)

    def key_of(self, row: Row) -> Row:
        return tuple(row[place] for place in self._key)

    def reload(self) -> None:
        self._mirror.execute(self.table.delete())
        result = self._store.execute(self._query)
        while rows := result.fetchmany(_BATCH):
            self._insert(map(self._as_stored, rows))

    def compare(self, condition: str) -> tuple[Groups, Groups] | None:
        """The rows that meet a condition in plain SQL: the mirror's, and the store's. None if they are too many."""
        new = self._store.execute(f"{self._query} WHERE {condition} LIMIT {MOST_COMPARED + 1}").fetchall()
        if len(new) > MOST_COMPARED:
            return None
        old = self._mirror.execute(
            self.table.select().where(sa.text(condition)).limit(MOST_COMPARED + 1)
        ).all()
        return None if len(old) > MOST_COMPARED else (self._grouped(old), self._grouped(new))

    def compare_keys(self, values: Collection[Any]) -> tuple[Groups, Groups]:
        """The same, for the rows that have one of these values in the key's first column."""
        column, waiting = self.table.c[self._key[0]], iter(values)
        old: list[Any] = []
        while some := [*islice(waiting, _KEYS_AT_ONCE)]:
            old += self._mirror.execute(self.table.select().where(column.in_(some))).all()
        query = f"{self._query} WHERE {identifier(column.name)} IN (SELECT unnest(?))"
        new = self._store.execute(query, [[*values]]).fetchall() if values else []
        return self._grouped(old), self._grouped(new)

    def replace(self, old: Groups, new: Groups) -> list[Row]:
        """Returns the keys whose rows differed."""
        keys = [key for key in old.keys() | new.keys() if old.get(key) != new.get(key)]
        if gone := [{f"k{at}": value for at, value in enumerate(key)} for key in keys if key in old]:
            same = (self.table.c[place] == sa.bindparam(f"k{at}") for at, place in enumerate(self._key))
            self._mirror.execute(self.table.delete().where(*same), gone)
        self._insert(row for key in keys for row in new.get(key, ()))
        return keys

    def _insert(self, rows: Iterable[Row]) -> None:
        if named := [dict(zip(self.table.c.keys(), row, strict=True)) for row in rows]:
            self._mirror.execute(self.table.insert(), named)
            self.sent += len(named)

    def _grouped(self, rows: Iterable[Sequence[Any]]) -> Groups:
        groups = defaultdict(set)
        for row in map(self._as_stored, rows):
            groups[self.key_of(row)].add(row)
        return dict(groups)

    def _as_stored(self, row: Sequence[Any]) -> Row:
        """Only PostgreSQL keeps a time's zone, so the others get UTC."""
        if self._mirror.dialect.name == "postgresql":
            return tuple(row)
        return tuple(
            one.astimezone(UTC).replace(tzinfo=None) if getattr(one, "tzinfo", None) else one for one in row
        )


def _column(name: str, kind: str, dialect: sa.Dialect) -> tuple[str, sa.types.TypeEngine[Any]]:
    """What to select in the store, and its type in the mirror."""
    if kind in ("TINYINT", "SMALLINT", "INTEGER", "UTINYINT", "USMALLINT", "UINTEGER", "BIGINT"):
        return name, sa.BigInteger()
    if kind.startswith("DECIMAL") and kind.endswith(")") and dialect.name != "sqlite":
        precision, scale = map(int, kind.removeprefix("DECIMAL(")[:-1].split(","))
        return name, sa.Numeric(precision, scale)
    if kind in ("DOUBLE", "FLOAT") or (kind.startswith("DECIMAL") and kind.endswith(")")):
        finite = (
            f"CASE WHEN isfinite({name}::DOUBLE) THEN {name}::DOUBLE END"  # few databases have the others
        )
        return finite, sa.Double(asdecimal=False)
    if kind.startswith("TIMESTAMP") and not kind.endswith("]"):
        return name, mysql.DATETIME(fsp=6) if dialect.name in MYSQL else sa.DateTime(timezone="ZONE" in kind)
    if kind in ("BOOLEAN", "DATE"):
        return name, sa.Boolean() if kind == "BOOLEAN" else sa.Date()
    text = f"to_json({name})::VARCHAR" if kind.endswith(("]", ")")) else f"{name}::VARCHAR"
    if dialect.name not in MYSQL:
        return text, sa.Text()
    # By default it would take `a`, `A` and `a ` for one id.
    return text, sa.Text(
        collation="utf8mb4_nopad_bin" if getattr(dialect, "is_mariadb", False) else "utf8mb4_0900_bin"
    )
