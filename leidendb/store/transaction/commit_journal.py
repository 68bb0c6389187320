"""A second copy of what only the catalog knows, kept among the data files for `recover`.

A journal file holds the catalog's rows of a run of commits, and the store's state after them. It is always written
from the catalog, never from other journal files, so one that is lost is simply written again.
"""

from __future__ import annotations

import json
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from leidendb.settings import MAIN, as_text
from leidendb.store.catalog import Database, TimelineHead, plain_rows
from leidendb.store.layout import FORMAT_VERSION, GIVEN, KINDS, File

TABLES = ("commits", "sources", "forgotten", "advances")  # each has the column commit_id
_FAN_IN = 8


class State(NamedTuple):
    format: int
    written_at: int  # nanoseconds
    settings: dict[str, str | None]
    files: list[File]  # of rows, and the journal's earlier files
    parent: str | None  # the journal file that was the newest before this one
    timelines: dict[str, dict[str, str | None]] | None = None  # the settings of those that were added


def first_commit(journals: Sequence[File], changed: int, newest: int) -> int:
    """Where the next file begins. Every 8th covers 8 commits, every 64th 64, and so on, so the files stay few."""
    span = 1
    while newest % (span * _FAN_IN) == 0:
        span *= _FAN_IN
    first = min(changed, newest - span + 1, max((file.last for file in journals), default=0) + 1)
    return min([first, *(file.first for file in journals if file.last >= first)])


def new_rows(tables: Mapping[str, pa.Table]) -> list[tuple[str, str]]:
    """The rows that a commit inserts, each as its table and JSON."""
    return [
        (name, json.dumps(dict(zip(rows.column_names, row, strict=True))))
        for name, rows in tables.items()
        if name in TABLES
        for row in plain_rows(rows)
    ]


def stored_rows(database: Database, first: int) -> list[tuple[str, str]]:
    """The same, for all commits from `first` on."""
    query = " UNION ALL ".join(
        f"SELECT '{table}', to_json(one) FROM _leidendb.{table} one WHERE commit_id >= {first:d}"
        for table in TABLES
    )
    return database.execute(query).fetchall()


def entries(
    timelines: Mapping[str, TimelineHead],
    files: Sequence[File],
    former: Sequence[File],
    rows: list[tuple[str, str]],
) -> pa.Table:
    """`former` are the journal's files before this transaction."""
    parent = max(former, key=lambda file: file.last).path if former else None
    kept = [file for file in files if file.kind in (*GIVEN, "journal")]
    settings = {name: as_text(timeline.settings) for name, timeline in timelines.items()}
    state = State(FORMAT_VERSION, time.time_ns(), settings.pop(MAIN), kept, parent, settings)
    columns = zip(("state", json.dumps(state._asdict())), *rows, strict=True)
    return pa.table([*columns], schema=KINDS["journal"].schema)


def read(path: Path) -> tuple[State, dict[str, list[dict[str, Any]]]]:
    """The state, and the rows by table."""
    with pq.ParquetFile(path, page_checksum_verification=True) as parquet:
        entries = parquet.read()
    tables = defaultdict(list)
    for entry in entries.to_pylist():
        tables[entry["subject"]].append(json.loads(entry["content"]))
    (state,) = tables.pop("state")
    return State(**state | {"files": [File(*file) for file in state["files"]]}), tables
