"""Gathers what is left of a damaged store into a catalog in memory, from which a new store is built.

Nothing in the damaged store is written, not even its lock.
"""

from __future__ import annotations

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from leidendb.errors import StoreError
from leidendb.results import Commit, counted
from leidendb.settings import MAIN, Settings
from leidendb.sql.quoting import literal
from leidendb.store import catalog, views
from leidendb.store.catalog import Database
from leidendb.store.layout import CATALOG, DATA, File
from leidendb.store.reading import connect
from leidendb.store.records import timelines
from leidendb.store.recovery.saved_rows import SavedRows, saved_nodes
from leidendb.store.recovery.surviving_records import UNREADABLE, Rows, best_records, data_files
from leidendb.store.transaction.commit_journal import TABLES

_NAMED = 10  # files or sources of one sort that the report names
_STAND_IN = {"source": "unknown", "kind": "recovered", "reading": "its receipt was lost", "position": "{}"}


class Salvage:
    def __init__(self, root: Path) -> None:
        if not (root / CATALOG).exists() and not data_files(root):
            raise StoreError(f"{root} has neither the catalog nor the data files of a store. Check the path.")
        self._root, self._records = root, best_records(root)
        self._is_format_1 = all(map(_lacks_until, data_files(root, "log")))
        self.settings = self._records.settings or Settings(steady=not self._is_format_1)
        self.losses: list[str] = []
        self.lost_rows = 0

    def gather(self, database: Database, wanted: Settings, folder: Path) -> None:
        """Fills an empty database, with the help of an empty folder."""
        records = self._records
        database.execute(f"SET temp_directory = {literal(folder / 'spill')}")
        views.make_current(database, self._root, format_version=0)
        for name, settings in {MAIN: records.settings or wanted, **records.timelines}.items():
            database.execute(timelines.settings_statements(name, settings))
        for table in TABLES:
            _insert(database, table, records.tables[table])
        saved = SavedRows(self._root, records, database, folder)
        nodes, is_outdated = saved_nodes(self._root, records, database, folder)
        if files := saved.files + nodes:
            database.execute(catalog.insertion("files", File._fields, files))

        if is_outdated:
            self.losses.append(
                f"The {'last changes to the ' * bool(nodes)}attributes of the nodes are lost. "
                "Give them again with `leidendb nodes`."
            )
        if records.settings is None:
            self.losses.append(
                "The settings are lost. The new store has those that were given, and otherwise the defaults; "
                "`leidendb rebuild` changes them. If there were further timelines, add them again."
            )
        unknown = self._stand_in_for_receipts(database, saved)
        shortfalls = self._correct_receipts(database, saved)
        # Where all receipts are there and agree with the rows, other files had those of the damaged ones.
        if self.lost_rows or unknown or self._has_gaps():
            self.losses += _shortened([f"{path} is missing or damaged." for path in saved.damaged])
        self.losses += _shortened(shortfalls)
        if self.lost_rows:
            self.losses.append("To bring lost rows back, ingest their sources again with the same flags.")
        if self._has_gaps() and not self._is_format_1:
            self.losses.append(
                "The record of some commits is lost. If they retracted rows or forgot nodes, do that again."
            )
        self.losses += _shortened(
            [
                f"{DATA}/{path.name} belongs to no commit of this store, and was left out. If an old catalog was "
                "put back and written to, it has rows from before that: ingest their sources again."
                for path in data_files(self._root, "log")
                if not (records.knows(path) or records.is_later(path))
            ]
        )

    def saved_in(self, database: Database, new_root: Path) -> Commit | None:
        """The commit of an earlier run, if that store holds just what was gathered in `database`."""
        query = "SELECT source_id, source, rows + rejected_rows, position FROM _leidendb.sources ORDER BY ALL"
        with connect(new_root) as new:
            same = new.execute(query).fetchall() == database.execute(query).fetchall()
            commits = new.execute("SELECT action, versions, rows, rejected_rows FROM commits").fetchall()
        return Commit(1, *commits[0][1:]) if same and [one[0] for one in commits] == ["recover"] else None

    def _has_gaps(self) -> bool:
        records = self._records
        recorded = [*data_files(self._root, "log"), *data_files(self._root, "journal")]
        return len(records.tables["commits"]) < records.commit_id or any(map(records.is_later, recorded))

    def _stand_in_for_receipts(self, database: Database, saved: SavedRows) -> bool:
        """True if some rows have lost their source."""
        rows, rejected = saved.by_source("log"), saved.by_source("rejected")
        if unknown := sorted(
            {*rows, *rejected} - {row["source_id"] for row in self._records.tables["sources"]}
        ):
            query = f"SELECT DISTINCT source_id FROM {saved.scan('log')} WHERE earliest IS NOT NULL"
            reduced = {source_id for (source_id,) in database.execute(query).fetchall()}
            stand_ins: Rows = [
                {
                    "source_id": one,
                    "rows": rows[one],
                    "rejected_rows": rejected[one],
                    "reduced": one in reduced,
                }
                for one in unknown
            ]
            _insert(database, "sources", [row | _STAND_IN for row in stand_ins])
            self.losses.append(
                f"The receipts of {counted(len(unknown), 'source')} are lost, but not their rows. "
                "Ingest old sources again only with --on-overlap skip."
            )
        # The order of `read_at` decides which rejected rows were late.
        database.execute(
            "UPDATE _leidendb.sources SET first_part = coalesce(first_part, source_id), "
            "identity = coalesce(identity, ''), repeated_rows = coalesce(repeated_rows, 0), "
            "read_at = coalesce(read_at, now() - INTERVAL 1 MINUTE + to_microseconds(source_id))"
        )
        return bool(unknown)

    def _correct_receipts(self, database: Database, saved: SavedRows) -> list[str]:
        """A receipt must not claim rows that are lost, or their source could never bring them back."""
        rows, rejected, shortfalls = saved.by_source("log"), saved.by_source("rejected"), []
        for source in self._records.tables["sources"]:
            source_id = source["source_id"]
            had = source["rows"] + (source.get("lost_rows") or 0)  # an earlier recovery may have lost some
            lost, lost_rejected = had - rows[source_id], source["rejected_rows"] - rejected[source_id]
            if source.get("retracted_by") or max(lost, lost_rejected) <= 0:
                continue
            database.execute(
                "UPDATE _leidendb.sources SET rows = ?, rejected_rows = ?, lost_rows = ? WHERE source_id = ?",
                [rows[source_id], rejected[source_id], lost if lost > 0 else None, source_id],
            )
            subject = f"{source['source']} (source {source_id})"
            if lost_rejected > 0:
                shortfalls.append(f"{subject} lost {counted(lost_rejected, 'rejected row')}.")
            if lost > 0:
                self.lost_rows += lost
                advice = " They were summed on Spark, so retract it first." * bool(source["reduced"])
                shortfalls.append(f"{subject} lost {lost:,} of its {counted(had, 'row')}.{advice}")
                # A database has one position, which covers the lost rows too.
                database.execute(
                    "UPDATE _leidendb.sources SET stamp = NULL, "
                    "identity = CASE WHEN kind = 'database' THEN '' ELSE identity END WHERE first_part = ?",
                    [source.get("first_part") or source_id],
                )
        return shortfalls


def _insert(database: Database, table: str, rows: Rows) -> None:
    """As text, since the journal has its times so."""
    if names := {name for row in rows for name in row}:
        columns = {
            name: [None if row.get(name) is None else str(row[name]) for row in rows] for name in names
        }
        catalog.insert(database, table, pa.table(columns))


def _lacks_until(path: Path) -> bool:
    try:
        return "until" not in pq.read_schema(path).names
    except UNREADABLE:
        return True


def _shortened(lines: list[str]) -> list[str]:
    if len(lines) <= _NAMED + 1:
        return lines
    return [*lines[:_NAMED], f"... and {len(lines) - _NAMED:,} more like this."]
