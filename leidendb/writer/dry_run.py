"""A dry run: the ingest's own admission of rows, in a temporary folder and never published."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from leidendb.log.admission.fit import Fit
from leidendb.log.admission.intake import Intake
from leidendb.log.admission.staging import Staging
from leidendb.log.inputs import resolve
from leidendb.progress import logger
from leidendb.results import Preview
from leidendb.settings import Settings, changed, require_same
from leidendb.steps import LATEST, load_zone, to_datetime
from leidendb.store import catalog, damage, log
from leidendb.store.layout import CATALOG, SCRATCH, File
from leidendb.store.reading import connect, locate
from leidendb.store.transaction import Resources, Transaction, explained, initialize
from leidendb.store.transaction.draft import Draft
from leidendb.store.version_bounds import Steps
from leidendb.writer import time_span

SHOWN_ROWS = 10


class _Rehearsal(Transaction):
    """Reads the store's files where they are, and writes its own into `folder`. It needs no lock."""

    def __init__(self, folder: Path, root: Path, database: catalog.Database) -> None:
        super().__init__(folder, Draft(folder, database))
        self.files = [file._replace(path=str(root / file.path)) for file in self.files]
        (folder / SCRATCH).mkdir()

    def drop(self, files: Iterable[File]) -> None:
        dropped = set(files)
        self.files = [file for file in self.files if file not in dropped]

    def insert(self, table: str, rows: pa.Table) -> None:
        """Its catalog is the published one."""


def preview(
    path: str | os.PathLike[str],
    settings: Mapping[str, Any],
    inputs: Sequence[object],
    allow_gaps: bool,
    **options: Any,
) -> Preview:
    """Against the store if there is one, and otherwise against an empty one with these settings."""
    with explained(Path(tempfile.gettempdir())), tempfile.TemporaryDirectory() as name:
        root, folder = locate(path), Path(name)
        if not (root / CATALOG).exists():
            initialize(root := folder, changed(Settings(), settings), Resources())
        with damage.diagnosed(root), connect(root) as database:
            rehearsal = _Rehearsal(folder, root, database)
            require_same(rehearsal.settings, settings, path)
            sources, policy = resolve(locate(path), rehearsal.settings, inputs, allow_gaps, options)
            intake = Intake(rehearsal, policy, tell_readings=False)
            intake.take(sources)
            return _outcome(rehearsal, intake)


def _outcome(rehearsal: Transaction, intake: Intake) -> Preview:
    readings = [f"{one.name}: {one.receipt.reading}" for one in intake.book.arrivals.values() if one.receipt]
    outcome = Preview(
        readings,
        _first_rows(intake.staging),
        intake.total("rows") + intake.withdrawal.readmitted,
        intake.total("rejected_rows"),
        first_time=None,
        last_time=None,
        versions=0,
        repeated_rows=intake.total("repeated_rows"),
        retracted_rows=intake.withdrawal.rows,
    )
    if (span := time_span(rehearsal)) is None:
        return outcome
    first, last = (to_datetime(time).astimezone(load_zone(rehearsal.settings.timezone)) for time in span)
    outcome = replace(
        outcome, first_time=first, last_time=last, versions=Steps(rehearsal.settings, *span).count
    )
    if not intake.staging.files:
        return outcome
    degree = (fit := Fit(intake.staging)).typical_degree()
    warnings = [*fit.waste(), *fit.misfits(degree)] if rehearsal.head.versions <= 1 else []
    for warning in warnings:
        logger.warning("%s", warning)
    return replace(outcome, typical_degree=degree, warnings=warnings)


def _first_rows(staging: Staging) -> pa.Table:
    """In the order in which they were read, and with their ends if they have any."""
    query = f"FROM {staging.scan(staging.files)} ORDER BY source_id, line, op = 'add' LIMIT {SHOWN_ROWS}"
    rows = staging.transaction.database.sql(query).to_arrow_table().cast(log.SCHEMA)
    shown = rows.select(["ts", "src", "dst", "weight", "op"])
    if rows["until"].null_count == len(rows):
        return shown
    lasting = pc.greater(rows["until"].cast(pa.int64()), LATEST)  # no datetime holds infinity
    return shown.append_column("until", pc.if_else(lasting, None, rows["until"]))
