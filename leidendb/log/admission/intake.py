"""Admits the rows of sources to the log, and records where they came from and what was refused."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.errors import InputError
from leidendb.log.admission import unread_sources
from leidendb.log.admission.overlap import Overlaps
from leidendb.log.admission.receipt_book import Arrival, ReceiptBook, among, storable, stored_parts
from leidendb.log.admission.staging import Staging
from leidendb.log.admission.time_checks import TimeChecks
from leidendb.log.admission.withdrawal import Withdrawal
from leidendb.progress import logger, progress
from leidendb.sources.protocol import Batch, ReadContext, Receipt, Source, StoreCalendar, is_named, stamp_of
from leidendb.sources.spark import scanned_files
from leidendb.store.forgotten import screen
from leidendb.store.row_ops import OPS
from leidendb.store.transaction import Transaction

if TYPE_CHECKING:
    from leidendb.sources.spark.spark_source import SparkReduction


@dataclass(frozen=True)
class Policy:
    """What to do with doubtful rows."""

    skip_bad_rows: bool = False
    allow_gaps: bool = False
    on_overlap: str | None = None


class Intake:
    def __init__(self, transaction: Transaction, policy: Policy, tell_readings: bool = True) -> None:
        self.book = ReceiptBook(transaction)
        self.staging = Staging(transaction)
        self.withdrawal = Withdrawal(self.staging, self.book)
        self._transaction, self._policy, self._tell_readings = transaction, policy, tell_readings
        self._calendar = StoreCalendar(transaction.settings, transaction.head.last_time)
        self._scanned = scanned_files.stored_stamps(transaction.database) if self.book.any_reduced else set()
        self._screen = screen(transaction)
        self._unread: list[tuple[str, Receipt]] = []  # each with the receipt of its content
        self._held_lines: np.ndarray | None = None

    def total(self, count: str) -> int:
        return sum(getattr(arrival, count) for arrival in self.book.arrivals.values())

    def take(self, sources: Sequence[Source] | SparkReduction) -> None:
        """Rows are compared with earlier ones before their time is judged, so that a correction is not late."""
        if isinstance(sources, Sequence):
            checks = None
            self._read_new(sources)
        else:
            checks = self._read_reduced(sources)
        self.staging.flush()
        if arrivals := self.book.arrivals:
            Overlaps(self.staging, self.book, self._policy.on_overlap, self.withdrawal.take_out).resolve()
            if any(arrival.keyed for arrival in arrivals.values()):
                for source_id, count in self.staging.remove_known_keys().items():
                    arrivals[source_id].rows -= count
                    arrivals[source_id].repeated_rows += count
            self._judge_times(checks or self._time_checks())
            self.withdrawal.finish()
            self.book.save(self._policy.on_overlap)
        unread_sources.tell(self.book, self._unread)

    def _read_new(self, sources: Sequence[Source]) -> None:
        stamps = [*map(stamp_of, sources)]
        unchanged = self.book.by_stamp(stamps)
        for source, stamp in zip(sources, stamps, strict=True):
            known = unchanged.get(stamp)
            if known and not (known.lacking and is_named(source)):
                self._unread.append((source.name, known))
            else:
                self._read(source, stamp)

    def _read_reduced(self, reduction: SparkReduction) -> TimeChecks:
        checks = self._time_checks()
        receipts = self.book.every_receipt()
        sources = reduction.sources(self._transaction, receipts, checks.cutoff, checks.accepted_times)
        with closing(sources):
            for source in sources:
                self._read(source, None)
        return checks

    def _time_checks(self) -> TimeChecks:
        return TimeChecks(self.staging, self.book, self._policy.skip_bad_rows, self._policy.allow_gaps)

    def _read(self, source: Source, stamp: str | None) -> None:
        book, self._held_lines = self.book, None
        arrival = Arrival(book.first_new + len(book.arrivals))
        resume = partial(self._resume, arrival, source)
        context = ReadContext(
            self._calendar, book.receipts, logger.warning, resume, book.last_layout, self._policy.on_overlap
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
            if arrival.follows and not (getattr(source, "error", None) or getattr(source, "held_back", None)):
                self._unread.append((source.name, arrival.follows))
            return
        if first_fault and not getattr(source, "raw_rows", arrival.span):
            self._refuse_if_all_new(
                arrival, f"{source.unit} {first_fault['line']:,}: {first_fault['reason']}"
            )
        scanned_files.refuse_file(source.name, receipt, self._scanned)
        arrival.stamp = stamp if stamp == stamp_of(source) else None
        book.add(arrival, receipt)
        if self._tell_readings:
            logger.info("%s: %s", source.name, receipt.reading)
        unread_sources.tell_beginning(arrival)

    def _resume(self, arrival: Arrival, source: Source, receipt: Receipt) -> bool:
        arrival.follows = receipt
        arrival.restores = receipt.lacking and (is_named(source) or self._has_changed_back(source, receipt))
        if arrival.restores:
            query = "SELECT epoch_us(min(read_at)) FROM _leidendb.sources WHERE first_part = ?"
            (arrival.stands_for,) = self.book.database.execute(query, [receipt.first_part]).fetchall()[0]
            parts = self.book.parts_beside([receipt.source_id])
            if held := [part.source_id for part in parts if arrival.continues(part)]:
                self._held_lines = self._lines_of(held)
        return not arrival.restores

    def _has_changed_back(self, source: Source, receipt: Receipt) -> bool:
        """A file that was last read with other content has been written again, as a watch may catch it halfway."""
        newer = "source = ? AND source_id > ? AND first_part <> ? AND kind = 'file' AND retracted_by IS NULL"
        place = storable(source.name), receipt.source_id, receipt.first_part
        return bool(stored_parts(self.book.database, newer, *place))

    def _lines_of(self, source_ids: list[int]) -> np.ndarray:
        scans = (self.staging.scan(self._transaction.files, kind) for kind in ("log", "rejected"))
        query = " UNION ".join(
            f"SELECT line FROM {scan} WHERE source_id {among(source_ids)}" for scan in scans
        )
        return np.sort(self.book.database.execute(query).fetchnumpy()["line"])

    def _stage(self, batch: Batch, arrival: Arrival) -> None:
        rows = self._own(batch.rows, "log", arrival)
        if batch.rejected is not None:
            rejected = self._own(batch.rejected, "rejected", arrival)
            arrival.rejected_rows += len(rejected)
            self.staging.add("rejected", rejected)
        arrival.reduced |= "earliest" in rows.column_names
        if arrival.reduced and self._held_lines is not None:
            raise InputError(
                "Only some parts of a file were retracted, and Spark cannot leave out the others. "
                "Retract the whole file, or ingest it without Spark."
            )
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

    def _own(self, rows: pa.Table, kind: str, arrival: Arrival) -> pa.Table:
        """With their source, and without forgotten names or the lines that its earlier parts still hold."""
        if self._screen and len(rows):
            rows = self._screen(rows, kind)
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
        if self._policy.skip_bad_rows and (arrival.follows is None or arrival.restores):
            raise InputError(
                f"{arrival.name}: every row is bad, so nothing of it was stored ({fault.rstrip('.')}). "
                "Correct it or its flags, and ingest it again; --dry-run shows how it is read."
            )
