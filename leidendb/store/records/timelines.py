"""Adds timelines to a transaction's catalog, and drops them."""

from __future__ import annotations

import re

from leidendb.errors import SettingsError
from leidendb.settings import MAIN, Settings, as_text
from leidendb.sql import interface
from leidendb.sql.quoting import literal
from leidendb.store import catalog, views
from leidendb.store.catalog import TimelineHead
from leidendb.store.row_filter import RowFilter
from leidendb.store.transaction import Transaction

# A schema cannot be told from a database of its name: DuckDB's own, a client's `catalog`, and our copies of that.
_TAKEN = (
    "memory",
    "system",
    "temp",
    "information_schema",
    "pg_catalog",
    "catalog",
    "published",
    "draft",
    "fresh",
)
_KEYWORD = (
    "FROM duckdb_keywords() WHERE keyword_name = ? AND keyword_category IN ('reserved', 'type_function')"
)


def add(transaction: Transaction, name: str, settings: Settings) -> None:
    """It has no versions until it is updated."""
    if not (isinstance(name, str) and re.fullmatch("[a-z][a-z0-9_]{0,39}", name)):
        raise SettingsError(
            f"{name!r} cannot name a timeline, since that becomes a schema in SQL. Begin with a letter, and use up to "
            "40 lower-case letters, digits and underscores, as in last_30_days."
        )
    if name in _TAKEN or transaction.database.execute(_KEYWORD, [name]).fetchall():
        raise SettingsError(
            f"{name!r} cannot name a timeline, since it means something else in SQL. Try {name}_1."
        )
    if settings.where:
        RowFilter(settings, transaction.files).verify(needs_columns=False)
    set_settings(transaction, name, settings)
    transaction.run(views.installation(name, transaction.root))


def set_settings(transaction: Transaction, name: str, settings: Settings) -> None:
    """Its versions stay, so any that it has must follow from the new settings too."""
    transaction.timelines[name] = transaction.timelines.get(name, TimelineHead(settings))._replace(
        settings=settings
    )
    transaction.run(settings_statements(name, settings))


def settings_statements(name: str, settings: Settings) -> str:
    rows = as_text(settings).items()
    if name == MAIN:
        return f"DELETE FROM _leidendb.settings; {catalog.insertion('settings', ('name', 'value'), rows)}"
    columns, own = ("timeline", "name", "value"), ((name, *row) for row in rows)
    return f"{_deletion('settings', name)}; {catalog.insertion('timeline_settings', columns, own)}"


def drop(transaction: Transaction, name: str) -> None:
    catalog.require_timeline(transaction.root, name, transaction.timelines)
    if name == MAIN:
        raise SettingsError(
            "The timeline main cannot be dropped. `leidendb rebuild` makes a store whose main has other settings."
        )
    del transaction.timelines[name]
    transaction.drop([file for file in transaction.files if file.timeline == name])
    deletions = (_deletion(table, name) for table in ("settings", "versions", "commits"))
    transaction.run(*deletions, interface.dropping_script(name))


def _deletion(table: str, name: str) -> str:
    return f"DELETE FROM _leidendb.timeline_{table} WHERE timeline = {literal(name)}"
