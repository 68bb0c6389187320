"""Keeps a copy of a timeline's relations in another database. One transaction moves it from one commit to another."""

from __future__ import annotations

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from leidendb.errors import SettingsError, StoreError
from leidendb.export.mirror import changes
from leidendb.export.mirror.table import MirrorTable
from leidendb.export.target import reading
from leidendb.progress import logger
from leidendb.results import Publication
from leidendb.sources.database.access import Access
from leidendb.sources.database_options import is_database
from leidendb.sql.feed import upgrade_advice
from leidendb.store import catalog
from leidendb.store.catalog import Database
from leidendb.store.reading import Address

STATE = "leidendb_mirror"


def publish(address: Address, url: object, schema: str | None, replace: bool) -> Publication:
    if not is_database(url):
        raise SettingsError(
            "Name the database as a URL, such as postgresql://user@host/name or sqlite:///mirror.db."
        )
    if schema is not None and not (isinstance(schema, str) and schema.strip()):
        raise SettingsError("--schema is empty or is not text. Give a name, or leave it out.")
    access = Access(url, writing=True)
    with access.transaction() as connection:
        state = _State(connection, schema, access.address)
        # The store is read only once the mirror is locked, so that a slower publisher cannot move it back.
        with reading(address) as store:
            if advice := upgrade_advice(store):
                raise StoreError(advice)
            if not (commits := _commits(store, [1])):
                return Publication(0, 0)
            source = f"timeline {address.timeline} of the store begun at {commits[1]}"
            if not replace:
                state.require_source(source)
            wanted = changes.RELATIONS | (
                changes.WITH_LEVELS if catalog.read_settings(store).max_size else {}
            )
            tables = {
                name: MirrorTable(name, indexes, store, connection, schema)
                for name, indexes in wanted.items()
            }
            state.make_tables(tables, source)
            _send(store, tables, state, source)
            head = catalog.read_head(store).commit_id
            state.record(source, head, _commits(store, [head])[head])
    return Publication(head, sum(table.sent for table in tables.values()))


def _send(store: Database, tables: Mapping[str, MirrorTable], state: _State, source: str) -> None:
    shown = {(row.source, row.commit_id, row.committed_at) for row in state.rows().values()}
    held_source, commit_id, committed_at = shown.pop()
    if shown or held_source != source or not commit_id:  # a table is new, or the mirror is taken over
        changes.send_all(tables)
    elif _commits(store, [commit_id]).get(commit_id) == committed_at:
        changes.send_since(store, tables, commit_id)
    else:
        logger.warning(
            "The mirror shows a commit that this store lacks, as after a restore. All of it is compared."
        )
        changes.send_all(tables)


def _commits(store: Database, ids: list[int]) -> dict[int, str]:
    """When each was made, which tells it from any other store's."""
    rows = store.execute(
        "SELECT commit_id, committed_at FROM commits WHERE list_contains(?, commit_id)", [ids]
    )
    return {commit_id: _spelt(time) for commit_id, time in rows.fetchall()}


def _spelt(time: datetime) -> str:
    return time.astimezone(UTC).isoformat(" ", "microseconds")


class _State:
    """The table that says which tables are ours, and which commit of which store they show."""

    def __init__(self, connection: sa.Connection, schema: str | None, address: str) -> None:
        self._connection, self._schema, self._address = connection, schema, address
        if schema is not None and connection.dialect.name == "sqlite":
            raise SettingsError(
                f"{address}: SQLite has no schemas. Leave out --schema, and use a file for each mirror."
            )
        if schema is not None and not sa.inspect(connection).has_schema(schema):
            connection.execute(sa.schema.CreateSchema(schema))
        self._table = sa.Table(
            STATE,
            sa.MetaData(),
            sa.Column("table_name", sa.String(64), primary_key=True),
            sa.Column("source", sa.Text),
            sa.Column("commit_id", sa.BigInteger),
            sa.Column("committed_at", sa.Text),
            sa.Column("layout", sa.Text),
            schema=schema,
        )
        self._table.create(connection, checkfirst=True)
        self._lock()

    def rows(self) -> dict[str, Any]:
        return {row.table_name: row for row in self._connection.execute(self._table.select())}

    def require_source(self, source: str) -> None:
        if others := {row.source for row in self.rows().values()} - {source}:
            raise SettingsError(
                f"{self._address} holds a mirror of {others.pop()}, and this is {source}. Publish to another "
                "database or --schema, or add --replace to take that mirror over."
            )

    def make_tables(self, tables: Mapping[str, MirrorTable], source: str) -> None:
        """MySQL commits each change of a table at once, so a table is noted as ours and empty before it is made."""
        inspector, rows = sa.inspect(self._connection), self.rows()
        present = {*inspector.get_table_names(self._schema), *inspector.get_view_names(self._schema)}
        for name in present & {*tables, *rows}:
            if name not in rows or (rows[name].commit_id and not self._has_its_columns(rows[name])):
                raise SettingsError(
                    f"{self._address} has a table {name} that leidendb did not make, or that was altered. "
                    "Publish to an empty database or another --schema, or drop that table."
                )
        stale = [
            name
            for name in {**rows, **tables}
            if name not in present
            or name not in tables
            or not rows[name].commit_id
            or json.loads(rows[name].layout) != tables[name].layout
        ]
        for name in stale:
            own = self._table.c.table_name == name
            self._connection.execute(self._table.delete().where(own))
            layout = json.dumps(tables[name].layout if name in tables else [])
            self._connection.execute(
                self._table.insert().values(table_name=name, source=source, commit_id=0, layout=layout)
            )
            if name in present:
                sa.Table(name, sa.MetaData(), schema=self._schema).drop(self._connection)
            if name in tables:
                tables[name].table.create(self._connection)
            else:
                self._connection.execute(self._table.delete().where(own))
        if stale:
            self._lock()

    def record(self, source: str, commit_id: int, committed_at: str) -> None:
        self._connection.execute(
            self._table.update().values(source=source, commit_id=commit_id, committed_at=committed_at)
        )

    def _has_its_columns(self, row: Any) -> bool:
        query = sa.select(sa.text("*")).select_from(sa.table(row.table_name, schema=self._schema)).limit(0)
        with self._connection.execute(query) as result:
            return len(result.keys()) == len(layout := json.loads(row.layout)) and all(
                name.startswith(found) for found, (name, _) in zip(result.keys(), layout, strict=True)
            )

    def _lock(self) -> None:
        self._connection.execute(self._table.update().values(commit_id=self._table.c.commit_id))
