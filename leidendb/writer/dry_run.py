"""A dry run: the ingest's own admission of rows, in a temporary folder and never published."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from leidendb.log.admission.fit import Fit
from leidendb.log.admission.intake import Intake
from leidendb.log.admission.staging import Staging
from leidendb.log.changes import time_span
from leidendb.log.inputs import resolve
from leidendb.progress import logger
from leidendb.results import Preview
from leidendb.settings import MAIN, Settings, changed, require_same
from leidendb.steps import LATEST, load_zone, to_datetime
from leidendb.store import kept_columns
from leidendb.store.catalog import TimelineHead
from leidendb.store.reading import locate
from leidendb.store.records.commit_records import Change
from leidendb.store.row_filter import RowFilter
from leidendb.store.transaction import Transaction
from leidendb.store.transaction.dry import dry_transaction
from leidendb.store.version_bounds import Steps
from leidendb.writer import auto_settings

SHOWN_ROWS = 10


def preview(
    path: str | os.PathLike[str],
    settings: Mapping[str, Any],
    inputs: Sequence[object],
    allow_gaps: bool,
    **options: Any,
) -> Preview:
    """Against the store if there is one, and otherwise against an empty one with these settings."""
    with dry_transaction(root := locate(path), lambda: changed(Settings(), settings)) as current:
        require_same(current.settings, settings, path)
        sources, policy = resolve(root, current.settings, inputs, allow_gaps, options)
        intake = Intake(current, policy, tell_readings=False)
        change = intake.take(sources) or Change("ingest")
        if current.settings.where and not current.head.versions:
            RowFilter(current.settings, current.files).verify(needs_columns=bool(change.rows))
        made = auto_settings.choices(current, current.database, change, None)
        current.timelines |= {name: TimelineHead(choice.settings) for name, choice in made.items()}
        outcome = _outcome(current, intake, change, MAIN in made)
        return replace(outcome, settings=current.settings, choice=" ".join(map(str, made.values())))


def _outcome(current: Transaction, intake: Intake, change: Change, is_chosen: bool) -> Preview:
    readings = [f"{one.name}: {one.receipt.reading}" for one in intake.book.arrivals.values()]
    outcome = Preview(
        readings,
        _first_rows(intake.staging),
        change.rows,
        change.rejected_rows,
        first_time=None,
        last_time=None,
        versions=0,
        repeated_rows=change.repeated_rows,
        retracted_rows=change.retracted_rows,
    )
    if (span := time_span(current)) is None:
        return outcome
    first, last = (to_datetime(time).astimezone(load_zone(current.settings.timezone)) for time in span)
    versions = Steps(current.settings, *span).count
    outcome = replace(outcome, first_time=first, last_time=last, versions=versions)
    if not intake.staging.files:
        return outcome
    degree = (fit := Fit(intake.staging)).typical_degree()
    warnings = [*fit.waste(), *fit.misfits(degree)] if current.head.versions <= 1 and not is_chosen else []
    for warning in warnings:
        logger.warning("%s", warning)
    return replace(outcome, typical_degree=degree, warnings=warnings)


def _first_rows(staging: Staging) -> pa.Table:
    """In the order in which they were read, with their ends and kept columns if they have any."""
    query = f"FROM {staging.scan(staging.files)} ORDER BY source_id, line, op = 'add' LIMIT {SHOWN_ROWS}"
    rows = staging.transaction.database.sql(query).to_arrow_table()
    rows = kept_columns.joined("log", [rows])
    shown = rows.select(["ts", "src", "dst", "weight", "op"])
    if rows["until"].null_count < len(rows):
        lasting = pc.greater(rows["until"].cast(pa.int64()), LATEST)  # no datetime holds infinity
        shown = shown.append_column("until", pc.if_else(lasting, None, rows["until"]))
    for field in kept_columns.fields_in(rows.schema):
        shown = shown.append_column(kept_columns.public_name(field.name), rows[field.name])
    return shown
