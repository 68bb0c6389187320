"""Sets aside the staged rows whose time the store cannot take: too late, stray, or among summed adds."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from functools import partial

import numpy as np
import pyarrow as pa

from leidendb.errors import InputError
from leidendb.log.admission import summed_rows
from leidendb.log.admission.lateness import LATE_REASON, MOST_OUTVOTED, Lateness, StoredRow
from leidendb.log.admission.receipt_book import ReceiptBook
from leidendb.log.admission.staging import Staging, count_by_source, span_of
from leidendb.progress import logger
from leidendb.sources.stray_times import STRAY_REASON, Cluster, Strays
from leidendb.steps import DAY, EARLIEST, LATEST, Calendar
from leidendb.store import log
from leidendb.store.layout import File
from leidendb.store.records.commit_records import advanced_to, last_time_before


class TimeChecks:
    """Of the rows that arrive, against the log as it is when this is made."""

    def __init__(self, staging: Staging, book: ReceiptBook, skip_bad_rows: bool, allow_gaps: bool) -> None:
        self.rejected: Counter[int] = Counter()  # by source
        self.strays: Counter[int] = Counter()
        self._staging, self._book = staging, book
        self._skip_bad_rows, self._allow_gaps = skip_bad_rows, allow_gaps
        settings = staging.transaction.settings
        self._calendar, self._lateness = Calendar(settings.step, settings.timezone), Lateness(settings)
        self._is_judged, stored = False, None
        if span := span_of(staging.stored):
            advance = advanced_to(book.database) if book.retracted else staging.transaction.head.last_time
            rows = sum(file.rows for file in staging.stored) + summed_rows.folded_rows(book)
            stored = Cluster(span[0], span[1] if advance is None else max(span[1], advance), rows)
        self._strays = Strays(settings, stored)
        self.cutoff = self._lateness.cutoff(stored.last if stored else None, book.now)

    def judge(self, clusters: Iterable[Cluster]) -> tuple[int, int]:
        """The times that will be taken, for sources that must know before they give their rows."""
        self._strays.clusters += clusters
        self._is_judged = True
        first, last = self._accepted_times()
        return max(first, self.cutoff), last

    def _accepted_times(self) -> tuple[int, int]:
        """From the first to the last that is not stray."""
        main, strays = self._strays.divide()
        if main is None or not strays or self._allow_gaps:
            return EARLIEST, LATEST
        if not self._skip_bad_rows:
            raise InputError(self._strays.describe(strays[0], main))
        return main.first, main.last

    def apply(self) -> None:
        staging = self._staging
        if any(file.first < self.cutoff for file in staging.files):
            self._reject_late(self.cutoff if self._is_judged else self._cutoff_after_vote())
        # A row that is too late must not stop the ingest as a stray, so these come second.
        for file in () if self._is_judged else staging.files:
            if not self._strays.take_in(file.first, file.last, file.rows):
                rows = staging.columns(file, "ts", "source_id", "line")
                self._strays.note(log.instants(rows), partial(self._place, rows))
        first, last = self._accepted_times()
        for file in [file for file in staging.files if file.first < first or file.last > last]:
            times = log.instants(staging.columns(file, "ts"))
            self.strays += self._reject(file, (times < first) | (times > last), STRAY_REASON)
        if self._book.any_reduced:
            self._reject_inside_sums()
        self._tell_future()

    def _tell_future(self) -> None:
        """Once, when the store's time gets there. A day's grace covers a feed that is read in the wrong zone."""
        tomorrow, stored = self._book.now + DAY, span_of(self._staging.stored)
        newest = max(self._staging.files, key=lambda file: file.last, default=None)
        if newest and newest.last > tomorrow and not (self._allow_gaps or (stored and stored[1] > tomorrow)):
            rows = self._staging.columns(newest, "ts", "source_id", "line")
            logger.warning(
                "%s: the time %s is in the future, and closes every version before it. If it is wrong, correct it, "
                "after `leidendb retract` if the source is stored.",
                self._place(rows, int(log.instants(rows).argmax())),
                self._calendar.format(newest.last),
            )

    def _place(self, rows: pa.Table, position: int) -> str:
        source = self._book.arrivals[rows["source_id"][position].as_py()]
        return f"{source.name}, {source.unit} {rows['line'][position].as_py():,}"

    def _reject_late(self, cutoff: int) -> None:
        """A source that takes another's place is judged as of when that one came."""
        first_new, arrivals = self._book.first_new, self._book.arrivals.values()
        cutoffs = np.array([min(cutoff, self._cutoff_at(one.stands_for)) for one in arrivals])
        for file in [file for file in self._staging.files if file.first < cutoff]:
            rows = self._staging.columns(file, "ts", "source_id")
            late = log.instants(rows) < cutoffs[rows["source_id"].to_numpy() - first_new]
            self._reject(file, late, self._lateness.reason(cutoff))

    def _cutoff_at(self, then: int | None) -> int:
        return self._lateness.cutoff(last_time_before(self._book.database, then), then) if then else LATEST

    def _cutoff_after_vote(self) -> int:
        staging, database, now = self._staging, self._book.database, self._book.now
        files = sorted(staging.stored, key=lambda file: -file.last)[: MOST_OUTVOTED + 1]
        query = (
            f"SELECT epoch_us(ts), source_id FROM {staging.scan(files)} ORDER BY ts DESC, source_id LIMIT ?"
        )
        rows = database.execute(query, [MOST_OUTVOTED + 1]).fetchall()
        read_at = {
            part.source_id: part.read_at for part in self._book.parts(source_id={row[1] for row in rows})
        }
        newest = [StoredRow(time, read_at[source], source) for time, source in rows if source in read_at]
        if len(newest) > MOST_OUTVOTED and newest[-1].time >= self.cutoff:
            return self.cutoff
        query = f"""SELECT epoch_us(ts) AS ts FROM {staging.scan(staging.transaction.files, "rejected")}
            WHERE ts IS NOT NULL AND starts_with(reason, '{LATE_REASON}')"""
        late = [
            log.instants(staging.columns(file, "ts")) for file in staging.files if file.first < self.cutoff
        ]
        waiting = np.concatenate([database.execute(query).fetchnumpy()["ts"], *late])
        cutoff = self._lateness.cutoff_after_vote(newest, advanced_to(database), waiting, now)
        if cutoff < self.cutoff:
            logger.warning(
                "Source %d has a row dated %s, far ahead of the feed, so lateness does not count from it. If that "
                "time is wrong, take the source back with `leidendb retract`.",
                newest[0].source_id,
                self._calendar.format(newest[0].time),
            )
        return cutoff

    def _reject_inside_sums(self) -> None:
        staging = self._staging
        for file in list(staging.files):
            rows = staging.columns(file, "ts", "src", "dst", "op", "source_id", "line")
            inside = summed_rows.cutting(rows, staging)
            if inside.any() and not self._skip_bad_rows:
                first = rows.filter(inside).sort_by([("source_id", "ascending"), ("line", "ascending")])
                raise InputError(
                    f"{self._place(first, 0)}: the {first['op'][0]} at "
                    f"{self._calendar.format(first['ts'][0].value)} {summed_rows.FAULT}. Ingest "
                    "it together with those adds into a new store, or use --skip-bad-rows to set such rows aside."
                )
            self._reject(file, inside, summed_rows.REASON)

    def _reject(self, file: File, unwanted: np.ndarray, reason: str) -> Counter[int]:
        rows: pa.Table = self._staging.remove(file, unwanted)
        self._staging.reject(rows, reason)
        counts = count_by_source(rows)
        self.rejected += counts
        return counts
