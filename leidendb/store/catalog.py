"""Reads `catalog.duckdb`, and edits private copies of it. The published file is never opened for writing."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import duckdb
import pyarrow as pa

from leidendb.errors import SettingsError, StoreError
from leidendb.kernels.processors import available_processors, processor_quota
from leidendb.settings import MAIN, Settings
from leidendb.sql import interface
from leidendb.sql.quoting import identifier, literal, parquet_scan
from leidendb.store import kept_columns, memory
from leidendb.store.layout import CATALOG, DATA, FORMAT_VERSION, KINDS, File, missing_fields

Database = duckdb.DuckDBPyConnection

DAMAGE_ADVICE = (
    "Save what is left with `leidendb recover STORE NEW_STORE`, or restore a backup; "
    "`leidendb check` verifies a store."
)
_FEW_ROWS = 16


class NewerFormatError(StoreError):
    """Unlike other failures to open a catalog, this is no damage."""


class Head(NamedTuple):
    """The newest commit. The times are instants, and None until there is a row."""

    commit_id: int = 0
    committed_at: int = 0
    versions: int = 0
    first_time: int | None = None
    last_time: int | None = None


class Stamp(NamedTuple):
    """What wrote a catalog, and where. Every format keeps these columns."""

    format_version: int
    root: str
    interface: str

    def is_current(self, root: Path) -> bool:
        return self == current_stamp(root)


def current_stamp(root: Path) -> Stamp:
    return Stamp(FORMAT_VERSION, str(root), interface.fingerprint())


class TimelineHead(NamedTuple):
    settings: Settings
    versions: int = 0


@dataclass(frozen=True)
class Manifest:
    timelines: dict[str, TimelineHead]  # main comes first
    head: Head
    files: list[File]

    @property
    def settings(self) -> Settings:
        return self.timelines[MAIN].settings


def new_database(threads: int | None = None, memory_limit: str | None = None) -> Database:
    """An empty in-memory DuckDB. Attaching to one sees the newest catalog, where `connect` may not."""
    database = duckdb.connect(config={"autoinstall_known_extensions": False})
    # In a notebook without ipywidgets DuckDB has no bar, and refuses any change of this setting.
    with suppress(duckdb.InvalidInputException):
        database.execute("SET enable_progress_bar = false")
    # DuckDB takes 80 % of the memory, but does not see the limits of the groups around its own.
    if not memory_limit and (limit := memory.container_limit()) == memory.capacity() < math.inf:
        memory_limit = f"{0.8 * limit:.0f}B"
    # DuckDB does not see the quotas of the groups around its own either.
    if threads or processor_quota() < math.inf:
        database.execute(f"SET threads = {min(threads or 1_024, available_processors()):d}")
    if memory_limit:
        try:
            database.execute(f"SET memory_limit = {literal(memory_limit)}")
        except duckdb.Error:
            raise SettingsError(
                f"memory limit {memory_limit!r} is invalid. Write it as 500MB or 4GB."
            ) from None
    return database


@contextmanager
def attached(database: Database, path: Path, name: str, options: str) -> Iterator[None]:
    """Makes the file the connection's current database."""
    (former,) = database.execute("SELECT current_database()").fetchall()[0]
    database.execute(f"ATTACH {literal(path)} AS {name} ({options}); USE {name}")
    try:
        yield
    finally:
        database.execute(f"USE {identifier(former)}; DETACH {name}")


@contextmanager
def published(database: Database, root: Path) -> Iterator[Stamp]:
    """Attaches the store's catalog read-only."""
    require_store(root)
    with ExitStack() as stack:
        with opening(root):
            stack.enter_context(attached(database, root / CATALOG, "published", "TYPE duckdb, READ_ONLY"))
            stamp = read_stamp(database, root)
        yield stamp


@contextmanager
def opening(root: Path) -> Iterator[None]:
    """For a block that reads nothing but the catalog."""
    try:
        yield
    except duckdb.OutOfMemoryException:
        raise
    except (duckdb.Error, BlockingIOError, UnicodeError) as error:
        advice = f"It may be damaged. {DAMAGE_ADVICE}"
        if isinstance(error, BlockingIOError) or re.search(
            "set lock|another process|already open", str(error)
        ):
            advice = "Close the program that has it open for writing."
        raise StoreError(f"{root / CATALOG} cannot be opened: {first_line(error)} {advice}") from error


def read_stamp(database: Database, root: Path) -> Stamp:
    """Refuses a catalog that this release cannot understand."""
    stamp = Stamp(
        *database.execute("SELECT format_version, root, interface FROM _leidendb.store").fetchall()[0]
    )
    require_known_format(root, stamp.format_version)
    return stamp


def require_known_format(root: Path, format_version: int) -> None:
    if format_version > FORMAT_VERSION:
        raise NewerFormatError(
            f"{root} has format {format_version}, from a newer leidendb; this one knows "
            f"formats up to {FORMAT_VERSION}. Upgrade leidendb to open it."
        )


def exists(root: Path) -> bool:
    return (root / CATALOG).is_file()


def file_identity(root: Path) -> object:
    """Differs once the catalog has been replaced, by a commit or a restore. None if there is no catalog."""
    with suppress(OSError):
        status = (root / CATALOG).stat()
        return status.st_ino, status.st_ctime_ns, status.st_size
    return None


def require_store(root: Path) -> None:
    if not exists(root):
        refuse_remains(root)
        raise StoreError(
            f"{root} is not a leidendb store. Check the path, or make one with `leidendb ingest`."
        )


def refuse_remains(root: Path) -> None:
    """For a folder without a catalog."""
    if any(root.glob(f"{DATA}/*-*-*-*.parquet")):
        raise StoreError(f"{root} has the files of a store, but {CATALOG} is missing. {DAMAGE_ADVICE}")


def require_writable_path(root: Path) -> None:
    if "?" in str(root):
        raise StoreError(
            f"DuckDB cannot write under {root}, because of the question mark. Use a path without one."
        )


def first_line(error: BaseException) -> str:
    return re.sub(r"\.?$", ".", str(error).strip().partition("\n")[0].rstrip(), count=1)


def read_files(database: Database) -> list[File]:
    return [File(*row) for row in database.execute("FROM _leidendb.files ORDER BY path").fetchall()]


def read_settings(database: Database) -> Settings:
    return settings_from(dict(database.execute("SELECT name, value FROM _leidendb.settings").fetchall()))


def settings_from(stored: Mapping[str, Any]) -> Settings:
    """Also before an upgrade, when an older store has no row for `steady` or `evidence`."""
    return Settings(**{"steady": False, "evidence": "pairs", **stored})


def timeline_names(database: Database) -> list[str]:
    query = "SELECT DISTINCT timeline FROM _leidendb.timeline_settings ORDER BY 1"
    return [MAIN, *(name for (name,) in database.execute(query).fetchall())]


def require_timeline(root: Path, name: str, names: Collection[str]) -> None:
    if not (isinstance(name, str) and name in names):
        raise SettingsError(
            f"{root} has no timeline {name!r}; it has {', '.join(names)}. `leidendb timeline add` makes one."
        )


def read_manifest(database: Database) -> Manifest:
    """Of a catalog in this release's format."""
    head = read_head(database)
    timelines = {MAIN: TimelineHead(read_settings(database), head.versions)}
    added = f"""SELECT timeline, list(name), list(value), any_value(versions) FROM _leidendb.timeline_settings
        LEFT JOIN (FROM _leidendb.timeline_commits WHERE commit_id = {head.commit_id:d}) USING (timeline)
        GROUP BY timeline ORDER BY timeline"""
    for name, keys, values, versions in database.execute(added).fetchall():
        timelines[name] = TimelineHead(settings_from(dict(zip(keys, values, strict=True))), versions or 0)
    return Manifest(timelines, head, read_files(database))


def read_head(database: Database) -> Head:
    newest = database.execute(
        "SELECT commit_id, epoch_us(committed_at), versions, epoch_us(first_time), epoch_us(last_time) "
        "FROM _leidendb.commits WHERE commit_id = (SELECT max(commit_id) FROM _leidendb.commits)"
    ).fetchall()
    return Head(*newest[0]) if newest else Head()


def verify(database: Database) -> None:
    """Reads every block of the current database's tables, so that DuckDB compares its checksum."""
    for table in _tables(database, "current_database()"):
        database.execute(f"SELECT max(hash(COLUMNS(*))) FROM _leidendb.{table}").fetchall()


def copy_tables(database: Database, source: str) -> None:
    """Fills the current database with the tables of an attached catalog."""
    database.execute("CREATE SCHEMA _leidendb")
    for table in _tables(database, literal(source)):
        database.execute(f"CREATE TABLE _leidendb.{table} AS FROM {source}._leidendb.{table}")


def _tables(database: Database, name: str) -> list[str]:
    query = (
        f"SELECT table_name FROM duckdb_tables() WHERE database_name = {name} AND schema_name = '_leidendb'"
    )
    return [identifier(table) for (table,) in database.execute(query).fetchall()]


def short_insertion(table: str, rows: pa.Table) -> str | None:
    """For a few rows a statement is several times quicker than `insert`, but it cannot hold a NUL."""
    statement = insertion(table, rows.column_names, plain_rows(rows)) if 0 < len(rows) <= _FEW_ROWS else None
    return None if statement is None or "\0" in statement else statement


def insert(database: Database, table: str, rows: pa.Table) -> None:
    database.register("new_rows", rows)
    database.execute(f"INSERT INTO _leidendb.{table} BY NAME FROM new_rows")
    database.unregister("new_rows")


def insertion(table: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    values = (", ".join("NULL" if value is None else literal(value) for value in row) for row in rows)
    return f"INSERT INTO _leidendb.{table} ({', '.join(map(identifier, columns))}) VALUES ({'), ('.join(values)})"


def plain_rows(rows: pa.Table) -> Iterator[tuple[object, ...]]:
    """With times as text."""
    columns = (one.cast(pa.string()) if pa.types.is_timestamp(one.type) else one for one in rows.columns)
    return zip(*(column.to_pylist() for column in columns), strict=True)


def scan(root: Path, files: Sequence[File], kind: str) -> str:
    """A query for the rows of one kind among these files."""
    return scan_with(lambda paths: parquet_scan(root / path for path in paths), files, kind)


def scan_with(reader: Callable[[list[str]], str], files: Sequence[File], kind: str) -> str:
    alike: dict[tuple[int, str | None], list[str]] = {}
    for file in files:
        if file.kind == kind:
            alike.setdefault((file.format, file.kept), []).append(file.path)
    kept = kept_columns.schema_of(files, kind)
    scans = [
        f"SELECT {', '.join(_columns(kind, *shape, kept))} FROM {reader(paths)}"
        for shape, paths in alike.items()
    ]
    return " UNION ALL ".join(scans) or no_rows(kind)


def _columns(kind: str, format: int, record: str | None, kept: pa.Schema) -> Iterator[str]:
    """What to select from a file, so that it has all columns of the newest format, and all that are kept."""
    own = kept_columns.from_record(record).names
    yield f"* EXCLUDE ({', '.join(map(identifier, own))})" if own else "*"
    yield from map(_null, missing_fields(kind, format))
    yield from (_typed(identifier(field.name) if field.name in own else "NULL", field) for field in kept)


@cache
def no_rows(kind: str, *kept: pa.Field) -> str:
    return f"SELECT {', '.join(map(_null, [*KINDS[kind].schema, *kept]))} WHERE false"


def _null(field: pa.Field) -> str:
    return _typed("NULL", field)


def _typed(value: str, field: pa.Field) -> str:
    return f"{value}::{kept_columns.sql_type(field.type)} AS {identifier(field.name)}"
