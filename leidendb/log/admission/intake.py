"""Admits the rows of sources to the log, and records where they came from and what was refused."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.errors import InputError
from leidendb.log.admission import summed_rows, unread_sources
from leidendb.log.admission.kept_types import stored_types
from leidendb.log.admission.overlap import Overlaps
from leidendb.log.admission.receipt_book import Arrival, ReceiptBook
from leidendb.log.admission.staging import Staging
from leidendb.log.admission.time_checks import TimeChecks
from leidendb.log.admission.withdrawal import Withdrawal
from leidendb.progress import logger, progress
from leidendb.results import counted
from leidendb.sources import scanned_files
from leidendb.sources.columns.same_ends import has_ends
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import Batch, LogView, ReadContext, Receipt, Source, Sources, StoreCalendar
from leidendb.sql.quoting import among
from leidendb.store import kept_columns
from leidendb.store.records.commit_records import Change
from leidendb.store.records.source_records import Part, storable
from leidendb.store.row_ops import OPS
from leidendb.store.transaction import Transaction


@dataclass(frozen=True)
class Policy:
    """What the caller said about the rows of an ingest."""

    options: ReadOptions
    allow_gaps: bool = False


class Intake:
    def __init__(self, transaction: Transaction, policy: Policy, tell_readings: bool = True) -> None:
        self.book, self.staging = ReceiptBook(transaction), Staging(transaction)
        self._options, self._allow_gaps, self._tell_readings = (
            policy.options,
            policy.allow_gaps,
            tell_readings,
        )
        self._fits = partial(has_ends, given=policy.options.columns)
        self._calendar = StoreCalendar(transaction.settings, transaction.head.last_time)
        self._scanned = scanned_files.stamps_in(summed_rows.summed_receipts(self.book, kind="frame"))
        self._kept = stored_types(self.staging)
        self._unread: list[tuple[str, Receipt]] = []  # each with the receipt of its content
        self._held_lines: np.ndarray | None = None

    def take(self, sources: Sources) -> Change | None:
        with sources(self._view()) as prepared:
            stamps = [source.stamp() for source in prepared]
            unchanged = self.book.by_stamp(stamps, self._fits)
            for source, stamp in zip(prepared, stamps, strict=True):
                if (known := unchanged.get(stamp)) and not (known.lacking and source.named):
                    self._unread.append((source.name, known))
                else:
                    self._kept.is_last_source = source is prepared[-1]
                    self._read(source, stamp)
        self.staging.flush()
        for arrival in self.book.arrivals.values():
            summed_rows.require_timelines_fit(arrival, self.staging.transaction)
        change = self._admit() if self.book.arrivals else None
        unread_sources.tell(self.book, self._unread)
        return change

    def _admit(self) -> Change:
        """Rows are compared with earlier ones before their time is judged, so that a correction is not late."""
        book, staging, arrivals = self.book, self.staging, self.book.arrivals.values()
        withdrawal = Withdrawal(staging, book)
        Overlaps(staging, book, withdrawal).resolve()
        if any(arrival.keyed for arrival in arrivals):
            for source_id, count in staging.remove_known_keys(book.forgotten).items():
                book.arrivals[source_id].rows -= count
                book.arrivals[source_id].repeated_rows += count
        self._judge_times(self._checks)
        replaced = withdrawal.finish()
        book.save()
        times = (replaced.since, *(file.first for file in staging.files))
        return Change(
            "ingest",
            min((time for time in times if time is not None), default=None),
            sum(one.rows for one in arrivals) + replaced.rows,
            sum(one.rejected_rows for one in arrivals),
            sum(one.repeated_rows for one in arrivals),
            replaced.retracted_rows,
            is_summed=any(one.reduced for one in arrivals),
            is_numbered=any("(step numbers" in one.receipt.reading for one in arrivals),
        )

    @cached_property
    def _checks(self) -> TimeChecks:
        """Against the log as it is when a time is first judged."""
        return TimeChecks(self.staging, self.book, self._options.skip_bad_rows, self._allow_gaps)

    def _view(self) -> LogView:
        return LogView(
            self.staging.transaction.settings,
            self.staging.transaction.head.last_time,
            self.staging.scratch,
            lambda: [*filter(self._fits, self.book.stored_receipts())],
            lambda: self._checks.cutoff,
            lambda clusters: self._checks.judge(clusters),
            partial(summed_rows.spans, self.staging),
        )

    def _read(self, source: Source, stamp: str | None) -> None:
        book, self._held_lines = self.book, None
        arrival = Arrival(book.first_new + len(book.arrivals), reduced=source.summed_rows is not None)
        arrival.on_overlap = self._options.on_overlap
        resume = partial(self._resume, arrival, source)
        context = ReadContext(
            self._calendar,
            lambda identity: [*filter(self._fits, book.receipts(identity))],
            logger.warning,
            resume,
            book.last_layout,
            self._options.on_overlap,
            book.forgotten.as_stored,
            self._kept,
        )
        first_fault = None
        with progress(f"Reading {source.name}", "rows") as count:
            for batch in source.read(context):
                self._stage(batch, arrival)
                count(len(batch.rows))
                if first_fault is None and batch.rejected is not None and len(batch.rejected):
                    first_fault = batch.rejected.sort_by("line")[:1].to_pylist()[0]
        arrival.name, arrival.unit = source.name, source.unit
        if (receipt := source.receipt) is None:
            if arrival.follows and not source.held_back:
                self._unread.append((source.name, arrival.follows))
            return
        if first_fault and not (source.summed_rows or arrival.span):
            self._refuse_if_all_new(arrival, "{} {line:,}: {reason}".format(source.unit, **first_fault))
        if receipt.kind == "database" and book.any_lost:
            self._find_lost(arrival, book.parts_by("name", source.name, lost=True), "skip")
        scanned_files.refuse_file(source.name, receipt, self._scanned)
        book.add(arrival, receipt, stamp if stamp == source.stamp() else None)
        if self._tell_readings:
            logger.info("%s: %s", source.name, receipt.reading)
        unread_sources.tell_beginning(book, arrival)

    def _resume(self, arrival: Arrival, source: Source, receipt: Receipt) -> bool:
        arrival.follows = receipt
        if not receipt.lacking:
            return True
        parts = self.book.parts(first_part=receipt.first_part)
        covered = [*filter(arrival.continues, parts)]
        none_retracted = not any(part.retracted for part in covered)
        arrival.restores = source.named or none_retracted or self._has_changed_back(source, receipt)
        if arrival.restores:
            arrival.stands_for = min(part.read_at for part in parts)
            if lost := [part for part in covered if part.lost]:
                skipped = any(part.on_overlap == "skip" for part in lost)
                self._find_lost(arrival, lost, "skip" if skipped else "count")
            if held := [part for part in covered if not part.retracted]:
                summed_rows.require_lines(arrival, held)
                self._held_lines = self._lines_of([part.source_id for part in held])
        return not arrival.restores

    def _find_lost(self, arrival: Arrival, lost: list[Part], on_overlap: str) -> None:
        """Rows that `recover` could not save are judged as when they first came, whatever is asked now."""
        if lost:
            arrival.finds, arrival.on_overlap, arrival.stands_for = lost, on_overlap, lost[0].read_at

    def _has_changed_back(self, source: Source, receipt: Receipt) -> bool:
        """A file that was last read with other content has been written again, as a watch may catch it halfway."""
        newer = self.book.parts_by(
            "name", storable(source.name), receipt.source_id, kind="file", retracted=False
        )
        return any(part.first_part != receipt.first_part for part in newer)

    def _lines_of(self, held: list[int]) -> np.ndarray:
        scans = (self.staging.scan(self.staging.transaction.files, kind) for kind in ("log", "rejected"))
        query = " UNION ".join(f"SELECT line FROM {scan} WHERE source_id {among(held)}" for scan in scans)
        return np.sort(self.book.database.execute(query).fetchnumpy()["line"])

    def _stage(self, batch: Batch, arrival: Arrival) -> None:
        rows = self._own(batch.rows, arrival)
        if batch.rejected is not None:
            rejected = batch.rejected
            for field in kept_columns.fields_in(rows.schema):  # tells `forget` that the text has kept values
                rejected = rejected.append_column(field.name, pa.nulls(len(rejected)))
            rejected = self._own(rejected, arrival)
            arrival.rejected_rows += len(rejected)
            self.staging.add("rejected", rejected)
        if len(batch.rows):
            times = [batch.rows[name] for name in ("ts", "earliest") if name in rows.column_names]
            found = pc.min_max(pa.chunked_array([chunk for column in times for chunk in column.chunks]))
            bounds = [*(arrival.span or ()), found["min"].value, found["max"].value]
            arrival.span = min(bounds), max(bounds)
        arrival.rows += len(rows)
        arrival.keyed |= rows["key"].null_count < len(rows)
        self.staging.add(
            "log", rows.set_column(rows.column_names.index("op"), "op", pa.array(OPS).take(rows["op"]))
        )

    def _own(self, rows: pa.Table, arrival: Arrival) -> pa.Table:
        """With their source, and without forgotten names or the lines that its earlier parts still hold."""
        if self.book.forgotten.entries and (given := len(rows)):
            rows = self.book.forgotten.applied(rows)
            if dropped := given - len(rows):
                logger.warning(
                    "Left out %s of nodes that were forgotten with --rows.", counted(dropped, "row")
                )
        if self._held_lines is not None:
            rows = rows.filter(~np.isin(rows["line"].to_numpy(), self._held_lines))
        return rows.append_column("source_id", pa.repeat(arrival.source_id, len(rows)))

    def _judge_times(self, checks: TimeChecks) -> None:
        checks.apply()
        self.staging.flush()
        for source_id, count in checks.rejected.items():
            arrival = self.book.arrivals[source_id]
            if checks.strays[source_id] == arrival.rows and not (arrival.repeated_rows or arrival.reduced):
                self._refuse_if_all_new(arrival, "the times are far from the other rows; see --allow-gaps")
            arrival.rows, arrival.rejected_rows = arrival.rows - count, arrival.rejected_rows + count

    def _refuse_if_all_new(self, arrival: Arrival, fault: str) -> None:
        """A receipt would keep a retry with the right flags from reading it. A log may well grow by a bad line."""
        if self._options.skip_bad_rows and (arrival.follows is None or arrival.restores):
            raise InputError(
                f"{arrival.name}: every row is bad, so nothing of it was stored ({fault.rstrip('.')}). "
                "Correct it or its flags, and ingest it again; --dry-run shows how it is read."
            )
