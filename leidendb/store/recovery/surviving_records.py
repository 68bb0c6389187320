"""What a damaged store still says about itself: in its catalog, in its journal, or in neither."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from leidendb.errors import LeidenDBError
from leidendb.settings import MAIN, Settings
from leidendb.store import catalog, damage
from leidendb.store.layout import CATALOG, DATA, SCRATCH, File
from leidendb.store.reading import connect
from leidendb.store.transaction import cleanup, commit_journal
from leidendb.store.transaction.commit_journal import State
from leidendb.store.transaction.draft import unpublished_files

Rows = list[dict[str, Any]]
UNREADABLE = (OSError, ValueError, TypeError, KeyError, pa.ArrowException)


@dataclass
class Records:
    settings: Settings | None = None
    tables: dict[str, Rows] = field(default_factory=lambda: defaultdict(list))
    files: list[File] = field(default_factory=list)  # in use
    replaced: set[str] = field(default_factory=set)  # were in use, and may hold the rows of a damaged file
    is_last: bool = False  # True if later files can only be from a commit that was never made
    timelines: dict[str, Settings] = field(default_factory=dict)  # those that were added

    @cached_property
    def commit_id(self) -> int:
        return max((row["commit_id"] for row in self.tables["commits"]), default=0)

    def knows(self, path: Path) -> bool:
        return f"{DATA}/{path.name}" in self.replaced or self._lists(path)

    def is_replaced(self, path: Path) -> bool:
        return self.knows(path) and not self._lists(path)

    def is_later(self, path: Path) -> bool:
        """True for a file of a commit that the records do not reach. Without a list of files, that is any."""
        if self.is_last or self.knows(path):
            return False
        number = path.name.split("-")[1]
        return not self.files or (number.isdecimal() and int(number) > self.commit_id)

    def _lists(self, path: Path) -> bool:
        return any(file.path.endswith(path.name) for file in self.files)


def data_files(root: Path, kind: str = "*") -> list[Path]:
    return sorted({*root.glob(f"{DATA}/{kind}-*-*-*.parquet")} - {*unpublished_files(root)})


def best_records(root: Path) -> Records:
    """The catalog's, unless the journal knows of later commits, as when an old catalog was put back."""
    records = _from_catalog(root)
    known = {*(file.path for file in records.files), *records.replaced} if records else set()
    states = {}
    for path in data_files(root, "journal"):
        if (name := f"{DATA}/{path.name}") not in known:
            with suppress(*UNREADABLE):
                states[name] = commit_journal.read(path)[0]
    tips = sorted(
        states.keys() - {state.parent for state in states.values()}, key=lambda name: states[name].written_at
    )
    commits = records.tables["commits"] if records else []
    if tips and all(row["committed_at"].timestamp() * 1e9 < states[tips[-1]].written_at for row in commits):
        return _from_journal(root, tips[-1], states, records)
    return records or _from_broken_catalog(root)


def _from_catalog(root: Path) -> Records | None:
    try:
        with connect(root) as database:
            manifest = catalog.read_manifest(database)
            tables = {name: _rows(database, name) for name in commit_journal.TABLES}
            replaced = set(cleanup.retired_paths(root, database))
    except catalog.NewerFormatError:
        raise
    except (LeidenDBError, duckdb.Error, *UNREADABLE):
        return None
    # Each commit of format 2 ends with a journal file. Format 1 has only the sign of a crash.
    is_last = any(file.kind == "journal" for file in manifest.files) or (root / SCRATCH).exists()
    added = {name: one.settings for name, one in manifest.timelines.items() if name != MAIN}
    return Records(manifest.settings, tables, manifest.files, replaced, is_last, added)


def _from_journal(root: Path, newest: str, states: dict[str, State], older: Records | None) -> Records:
    state = states[newest]
    catalog.require_known_format(root, state.format)
    records = Records(catalog.settings_from(state.settings), files=state.files)
    records.timelines = {name: catalog.settings_from(one) for name, one in (state.timelines or {}).items()}
    journals = (file for file in state.files if file.kind == "journal")
    whole = {file.first: file.path for file in journals if damage.is_whole(root, file)}  # some are kept twice
    for name in [*whole.values(), newest]:
        for table, rows in commit_journal.read(root / name)[1].items():
            records.tables[table] += rows
    written = {state.written_at}
    while state.parent in states:
        state = states[state.parent]
        written.add(state.written_at)
        records.replaced |= {file.path for file in state.files}
    records.replaced |= {name for name, one in states.items() if one.written_at in written}
    if older and state.parent in {file.path for file in older.files}:
        records.replaced |= {*older.replaced, *(file.path for file in older.files)}
    return records


def _from_broken_catalog(root: Path) -> Records:
    """Format 1 has no journal, but damage to one block of its catalog may spare the other tables."""
    records = Records()
    for name in ("settings", *commit_journal.TABLES):
        with (
            suppress(duckdb.Error, LeidenDBError, *UNREADABLE),
            catalog.new_database(threads=1) as database,
            catalog.attached(database, root / CATALOG, "broken", "TYPE duckdb, READ_ONLY"),
        ):
            if name == "settings":
                records.settings = catalog.read_settings(database)
            else:
                records.tables[name] = _rows(database, name)
    return records


def _rows(database: catalog.Database, table: str) -> Rows:
    return database.sql(f"FROM _leidendb.{table}").to_arrow_table().to_pylist()
