"""All that follows from a summed row, which stands for a pair's adds from `earliest` to `ts`, within one step.

It can be cancelled only as a whole, so no remove or clear may fall at a time t with earliest < t <= ts. It may hold
the adds of several sources of one ingest, lacks those that the log had cancelled, and equals no other row.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.errors import InputError, SettingsError
from leidendb.log.admission.receipt_book import Arrival, ReceiptBook, by_first_part
from leidendb.log.admission.staging import Staging
from leidendb.settings import Settings
from leidendb.sources.protocol import Receipt
from leidendb.sql.quoting import among
from leidendb.steps import AUTO, Calendar
from leidendb.store import catalog, log
from leidendb.store.catalog import Database
from leidendb.store.records import source_records
from leidendb.store.records.source_records import Part
from leidendb.store.transaction import Transaction
from leidendb.store.version_bounds import Steps

FAULT = "falls among adds that were summed on Spark, and cannot cancel only some of them"
REASON = f"it {FAULT}"
# No clear may fall in any pair's span, so the last part unites those that meet.
_SPANS = """
WITH own AS (
    SELECT least(src, dst) AS low, greatest(src, dst) AS high, epoch_us(earliest) AS earliest, epoch_us(ts) AS ts
    FROM {rows} AND (op <> 'add' OR earliest < ts)
), times AS (
    SELECT earliest, max(ts) AS ts, earliest > max(max(ts)) OVER (
        ORDER BY earliest ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS apart
    FROM own WHERE earliest IS NOT NULL GROUP BY earliest)
FROM own UNION ALL SELECT NULL, NULL, min(earliest), max(ts)
FROM (SELECT *, count(*) FILTER (apart) OVER (ORDER BY earliest) AS run FROM times) GROUP BY run
"""


def require_steps_fit(root: Path, database: Database, settings: Settings) -> None:
    """Raises unless a history with these settings can follow that store's log: no step may begin inside a sum."""
    manifest = catalog.read_manifest(database)
    old, first, last = manifest.settings, manifest.head.first_time, manifest.head.last_time
    if first is None or last is None or not source_records.parts(database, reduced=True, retracted=False):
        return
    if need := _need_of_raw_rows(settings):
        raise SettingsError(
            f"The log of {root} has rows that were summed on Spark, and {need}. Ingest the raw rows into a new store "
            "without Spark, or filter or pair them in Spark first."
        )
    if not _is_made_of(settings, old, first, last):
        raise SettingsError(
            f"The log of {root} is reduced to one row for each pair and {old.step} step in {old.timezone}, so "
            f"it cannot be cut into {settings.step} steps in {settings.timezone}. Use a step made of whole "
            "old steps, or ingest the raw rows into a new store."
        )


def summed_receipts(book: ReceiptBook, **filters: object) -> list[Receipt]:
    standing = book.stored_receipts(reduced=True, retracted=False, **filters) if book.any_reduced else []
    return [one for one in standing if one.source_id not in book.retracted]


def require_timelines_fit(arrival: Arrival, current: Transaction) -> None:
    for name, timeline in current.timelines.items():
        if arrival.reduced and (need := _need_of_raw_rows(timeline.settings)):
            raise InputError(
                f"{arrival.name}: Spark sums its rows for each pair, and in the timeline {name}, {need}. "
                "Ingest it without Spark."
            )
        if (
            arrival.reduced
            and arrival.span
            and not _is_made_of(timeline.settings, current.settings, *arrival.span)
        ):
            raise InputError(
                f"{arrival.name}: Spark sums its rows for each {current.settings.step} step, and the timeline {name} "
                f"cannot cut those into {timeline.settings.step} steps. Ingest it without Spark, or drop {name}."
            )


def _need_of_raw_rows(settings: Settings) -> str | None:
    if settings.project:
        return "`project` needs each row's direction, which a sum has lost"
    return settings.where and "`where` needs each row's own values, which a sum has lost"


def _is_made_of(settings: Settings, summed_by: Settings, first: int, last: int) -> bool:
    if settings.step == AUTO:  # it will be chosen among the multiples
        settings = replace(settings, step=summed_by.step, window=None)
    starts = Calendar(summed_by.step, summed_by.timezone).boundaries(first, last)
    steps = Steps(settings, int(starts[0]), int(starts[-1]) - 1)
    return bool(np.isin(steps.start(np.arange(2, steps.count + 1)), starts).all())


def folded_rows(book: ReceiptBook) -> int:
    """How many more rows the log would have, had none been summed."""
    raw = {
        one.source_id: one.position["raw_rows"] for one in summed_receipts(book) if "raw_rows" in one.position
    }
    return sum(raw[part.source_id] - part.rows for part in book.parts(source_id=[*raw])) if raw else 0


def repeated_by(arrival: Arrival, book: ReceiptBook, staging: Staging) -> dict[Part, int]:
    """Of the earlier reads of its path. Where rows cannot be compared, all in its span are taken for repeats."""
    if not (arrival.span and arrival.path and (arrival.reduced or book.any_reduced)):
        return {}
    parts, repeated = book.parts_by("path", arrival.path, retracted=False), {}
    summed = [one for one in parts if (one.reduced or arrival.reduced) and not arrival.continues(one)]
    for own in by_first_part(summed).values():
        query = f"""SELECT count(*) FROM {staging.scan(staging.stored)}
            WHERE source_id {among(part.source_id for part in own)}
              AND ts >= make_timestamptz(?) AND coalesce(earliest, ts) <= make_timestamptz(?)"""
        if rows := book.database.execute(query, arrival.span).fetchall()[0][0]:
            repeated[own[0]] = rows
    return repeated


def require_comparable(arrival: Arrival, overlapped: Sequence[Part]) -> None:
    if summed := [part for part in overlapped if part.reduced]:
        raise InputError(
            f"{arrival.name}: it overlaps {summed[0]}, and rows that were summed on Spark cannot be "
            "skipped. Use --on-overlap replace or count."
        )


def require_lines(arrival: Arrival, held: Sequence[Part]) -> None:
    """A read that fills holes leaves out the lines that other parts hold, and a sum does not say which those are."""
    if arrival.reduced or any(part.reduced for part in held):
        raise InputError(
            f"{held[0].name}: only some of its rows were retracted or lost, and the others cannot be left out where "
            "Spark sums them. Retract the whole file, and ingest it again."
        )


def require_none_cancelled(retracted: pa.Table, parts: Sequence[Part], book: ReceiptBook) -> None:
    """The adds that the retracted removes and clears kept out of later sums cannot be brought back."""
    summed = book.parts(reduced=True, retracted=False) if book.any_reduced else []
    summed += [book.part_of(one) for one in book.arrivals.values() if one.reduced]
    ids = pc.unique(retracted["source_id"].filter(pc.not_equal(retracted["op"], "add"))).to_pylist()
    for part, later in product((part for part in parts if part.source_id in ids), summed):
        if later.source_id > part.source_id and later.source_id not in book.retracted:
            raise InputError(
                f"{later.name}: it was summed on Spark after the removes or clears of {part}, which may "
                "have cancelled some of its rows. Retract both, and then ingest it again."
            )


def require_retracted_together(retracted: Sequence[Part], standing: Sequence[Part]) -> None:
    together = {part.read_at: part for part in retracted if part.reduced}
    for other in standing:
        if other.reduced and (part := together.get(other.read_at)):
            raise InputError(
                f"{part.name}: its rows were summed on Spark with those of {other}, and cannot be told apart. "
                f"Retract all of them with --commit {part.commit_id}, and ingest the right ones again."
            )


def spans(staging: Staging, first: int, last: int) -> Iterator[pa.RecordBatch]:
    """What new sums of the adds between these times must respect."""
    with staging.transaction.database.sql(_spans(staging, first, last)).to_arrow_reader() as batches:
        yield from batches


def cutting(rows: pa.Table, staging: Staging) -> np.ndarray:
    """Which of these log rows are removes or clears that would cut a stored sum."""
    if not len(times := log.instants(rows.filter(pc.not_equal(rows["op"], "add")))):
        return np.zeros(len(rows), bool)
    query = f"""SELECT position FROM arriving new SEMI JOIN ({_spans(staging, times.min(), times.max())}) span
        ON least(src, dst) IS NOT DISTINCT FROM low AND greatest(src, dst) IS NOT DISTINCT FROM high
            AND earliest < epoch_us(new.ts) AND epoch_us(new.ts) <= span.ts
        WHERE op <> 'add'"""
    return staging.positions(rows, query)


def _spans(staging: Staging, first: int, last: int) -> str:
    settings = staging.transaction.settings
    end = Calendar(settings.step, settings.timezone).boundaries(last, last)[-1]
    scan = staging.scan([file for file in staging.stored if file.last >= first and file.first < end])
    return _SPANS.format(
        rows=f"{scan} WHERE ts >= make_timestamptz({first}) AND ts < make_timestamptz({end})"
    )
