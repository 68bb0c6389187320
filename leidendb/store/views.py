"""Installs a catalog's views and macros, and points them at the files that are in use."""

from __future__ import annotations

import glob
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path

from leidendb.settings import MAIN, Settings
from leidendb.sql import interface
from leidendb.sql.quoting import literal
from leidendb.store import catalog, kept_columns
from leidendb.store.catalog import Database, TimelineHead
from leidendb.store.layout import BOOKKEEPING, FORMAT_VERSION, HISTORY, INTERVALS, KINDS, File
from leidendb.store.row_filter import RowFilter

_OF_THE_LOG = [kind for kind in KINDS if kind not in (*HISTORY, *BOOKKEEPING)]
_FOLDER = "\x01"  # stands for the store's folder in a scan; no kept column has it in its name


def make_current(database: Database, root: Path, format_version: int) -> None:
    """Upgrades a private copy to this release's tables and views, over the files under `root`."""
    if format_version < FORMAT_VERSION:
        from leidendb.migrations import upgrade

        upgrade(database)
    manifest = catalog.read_manifest(database)
    timelines, files = manifest.timelines, manifest.files
    database.execute(f"{_file_views(MAIN, root)}; {interface.log_script()} {interface.history_script(MAIN)}")
    for name in [*timelines][1:]:
        database.execute(installation(name, root))
    database.execute(";".join(_pointing(timelines, [], files)))
    _restamp(database, root)


def relocate(database: Database, root: Path) -> None:
    """For a current catalog without files or added timelines."""
    database.execute(_file_views(MAIN, root))
    _restamp(database, root)


def installation(timeline: str, root: Path) -> str:
    """The statements that give an added timeline its schemas, as yet over no files."""
    schemas, history = interface.schemas_script(timeline), interface.history_script(timeline)
    return f"{schemas} {_file_views(timeline, root)}; {history}"


def relisting(
    timelines: Mapping[str, TimelineHead],
    files: Sequence[File],
    added: Sequence[File],
    dropped: Collection[File],
) -> list[str]:
    """The statements that make `files` the files in use."""
    statements = _pointing(timelines, [*{*files} - {*added}, *dropped], files)
    if dropped:
        names = ", ".join(literal(file.path) for file in dropped)
        statements.append(f"DELETE FROM _leidendb.files WHERE path IN ({names})")
    if added:
        statements.append(catalog.insertion("files", File._fields, added))
    return statements


def graph_rules(timeline: str, settings: Settings, files: Sequence[File]) -> list[str]:
    """The statements by which a timeline's graph differs from the plain one. They open no file."""
    statements = [interface.projection_script(timeline, settings)] if settings.project else []
    if settings.where:
        rows = RowFilter(settings, files).query("_leidendb.log_files")
        statements.append(interface.chosen_rows_script(timeline, rows))
    return statements


def _pointing(
    timelines: Mapping[str, TimelineHead], before: Sequence[File], files: Sequence[File]
) -> list[str]:
    rules = (graph_rules(name, timeline.settings, files) for name, timeline in timelines.items())
    return [*_redeclaring(before, files), linking(timelines, files), *chain.from_iterable(rules)]


def _redeclaring(before: Sequence[File], files: Sequence[File]) -> list[str]:
    """A view follows its files by itself, but `information_schema` lists the columns that it had when it was made."""
    old, new = (
        {kind: kept_columns.schema_of(some, kind) for kind in _OF_THE_LOG} for some in (before, files)
    )
    if old == new:
        return []
    return [_macro(MAIN, {kind: catalog.no_rows(kind, *new[kind]) for kind in new}), interface.log_script()]


def linking(timelines: Iterable[str], files: Sequence[File]) -> str:
    """Statements that point the views at the files."""
    return ";".join(_scan_macro(name, files) for name in dict.fromkeys(timelines))


def _scan_macro(timeline: str, files: Sequence[File]) -> str:
    """The views run the text that this macro gives them. Unlike a view, it is replaced without opening any file."""

    def scan(kind: str, sealed: bool) -> str:
        return catalog.scan_with(reader, [file for file in own if file.sealed == sealed], kind)

    def reader(paths: list[str]) -> str:
        return f"read_parquet([{', '.join(literal(f'{_FOLDER}/{path}') for path in paths)}], hive_partitioning = false)"

    own = [file for file in files if (file.timeline or MAIN) == timeline]
    parts = {kind: scan(kind, False) for kind in (*(_OF_THE_LOG if timeline == MAIN else ()), *HISTORY)}
    parts |= {f"{kind}_sealed": scan(kind, True) for kind in INTERVALS}
    return _macro(timeline, parts)


def _macro(timeline: str, parts: dict[str, str]) -> str:
    cases = " ".join(f"WHEN '{name}' THEN {literal(query)}" for name, query in parts.items())
    return (
        f"CREATE OR REPLACE MACRO {interface.private_schema(timeline)}.scan(kind, folder) AS "
        f"replace(CASE kind {cases} END, {literal(_FOLDER)}, folder)"
    )


def _file_views(timeline: str, root: Path) -> str:
    schema = interface.private_schema(timeline)
    # The path is absolute, since a view resolves others in its reader's folder.
    folder = literal(literal(glob.escape(str(root)))[1:-1])
    views = {kind: f"FROM query(_leidendb.scan('{kind}', {folder}))" for kind in _OF_THE_LOG}
    views |= {kind: f"FROM query({schema}.scan('{kind}', {folder}))" for kind in HISTORY}
    for kind in INTERVALS:
        views[f"{kind}_open"] = views.pop(kind)
        views[f"{kind}_sealed"] = f"FROM query({schema}.scan('{kind}_sealed', {folder}))"
        views[kind] = f"FROM {schema}.{kind}_open_files UNION ALL FROM {schema}.{kind}_sealed_files"
    statements = (f"CREATE OR REPLACE VIEW {schema}.{name}_files AS {query}" for name, query in views.items())
    # The views are made over no files, so that a damaged one fails only the queries that need it.
    return ";".join([linking([MAIN, timeline], []), *statements])


def _restamp(database: Database, root: Path) -> None:
    database.execute(
        "UPDATE _leidendb.store SET format_version = ?, root = ?, interface = ?",
        [*catalog.current_stamp(root)],
    )
