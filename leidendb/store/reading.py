"""Connections for readers. Each holds its own copy of one commit's catalog, so it locks nothing."""

from __future__ import annotations

import os
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import duckdb

from leidendb.errors import SettingsError
from leidendb.settings import MAIN
from leidendb.sql import interface
from leidendb.sql.quoting import identifier, literal
from leidendb.store import catalog, views
from leidendb.store.layout import CATALOG

_AS_MAIN = """
DELETE FROM _leidendb.files WHERE timeline <> {name};
UPDATE _leidendb.files SET timeline = 'main' WHERE timeline = {name};
DELETE FROM _leidendb.timeline_versions WHERE timeline <> {name};
UPDATE _leidendb.timeline_versions SET timeline = 'main';
DELETE FROM _leidendb.settings;
INSERT INTO _leidendb.settings SELECT name, value FROM _leidendb.timeline_settings WHERE timeline = {name};
UPDATE _leidendb.commits SET versions = NULL, replayed_from = NULL;
UPDATE _leidendb.commits whole SET versions = own.versions, replayed_from = own.replayed_from
FROM _leidendb.timeline_commits own WHERE timeline = {name} AND own.commit_id = whole.commit_id
"""


class Address(NamedTuple):
    """Where a history is."""

    root: Path
    timeline: str = MAIN


def locate(path: str | os.PathLike[str]) -> Path:
    text = os.fspath(path)
    # The message leaves the URL out, because it may hold a password.
    if (url := re.match(r"([A-Za-z][\w+.:-]+):/", text)) and not Path(text, CATALOG).exists():
        raise SettingsError(
            f"The store is given as a URL ({url[1].partition(':')[0]}://...), but it must be a folder. "
            "A database is a source, and comes second: leidendb ingest STORE URL."
        )
    try:
        root = Path(text).expanduser().resolve()
        str(root).encode()
    except UnicodeError:
        raise SettingsError(
            f"The path {text!a} is not UTF-8, or lies in a folder that is not, and DuckDB cannot open it. "
            "Use another folder for the store."
        ) from None
    except (RuntimeError, ValueError, OSError) as error:
        raise SettingsError(f"{text!r} cannot be the path of a store: {catalog.first_line(error)}") from None
    return root.parent if root.name == CATALOG and root.is_file() else root


def connect(path: str | os.PathLike[str]) -> catalog.Database:
    """A plain DuckDB connection to the store's newest commit, in the store's time zone.

    It goes on seeing that commit. Tables that you create in it are yours alone, and vanish when it closes.
    """
    root = locate(path)
    database = catalog.new_database()
    # Spilled rows would otherwise land in the caller's working folder.
    spill = Path(tempfile.gettempdir(), f"leidendb-{os.urandom(8).hex()}")
    database.execute(f"SET temp_directory = {literal(spill)}; SET parquet_metadata_cache = true")
    with catalog.published(database, root) as stamp, catalog.opening(root):
        if not (stamp.is_current(root) and _copy_whole(database)):
            # A store that was moved, is of an older format or lacks a file. It may be read-only.
            database.execute("USE memory")
            catalog.copy_tables(database, "published")
            views.make_current(database, root, stamp.format_version)
    database.execute(f"SET GLOBAL TimeZone = {literal(catalog.read_settings(database).timezone)}")
    return database


def connect_in_schema(address: Address) -> catalog.Database:
    """For users' queries: a name without a schema is the timeline's, and the other timelines are there too."""
    database = connect(address.root)
    if address.timeline != MAIN:
        catalog.require_timeline(*address, catalog.timeline_names(database))
        database.execute(f"USE memory.{identifier(address.timeline)}")
    return database


def connect_as_main(address: Address) -> catalog.Database:
    """For our own queries, which are written for main: this copy of the catalog has the timeline in its place."""
    database = connect(address.root)
    if address.timeline != MAIN:
        catalog.require_timeline(*address, catalog.timeline_names(database))
        main = catalog.read_settings(database)
        database.execute(_AS_MAIN.format(name=literal(address.timeline)))
        files, plain = catalog.read_files(database), interface.plain_graph_script()
        rules = views.graph_rules(MAIN, catalog.read_settings(database), files)
        database.execute(
            ";".join([views.linking([MAIN], files), plain * bool(main.where or main.project), *rules])
        )
    return database


def callers_table(database: catalog.Database) -> str | None:
    """One of the tables that the caller made in a connection, and that are not temporary."""
    query = "SELECT max(table_name) FROM duckdb_tables() WHERE database_name = 'memory' AND schema_name <> '_leidendb'"
    return database.execute(query).fetchall()[0][0]


def _copy_whole(database: catalog.Database) -> bool:
    """Copying a view opens one of its files."""
    try:
        database.execute("COPY FROM DATABASE published TO memory")
    except duckdb.Error:
        return False
    return True
