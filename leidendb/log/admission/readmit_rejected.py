"""Judges rows again that were set aside for their time, once the log or the settings have changed.

Each is judged as it would have been when it came, had the store held only the rows that it holds now.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa

from leidendb.log.admission import summed_rows
from leidendb.log.admission.lateness import LATE_REASON, MOST_OUTVOTED, Lateness, StoredRow
from leidendb.log.admission.staging import Staging, count_by_source, span_of
from leidendb.progress import logger
from leidendb.results import counted
from leidendb.sources.stray_times import STRAY_REASON, Cluster, Strays
from leidendb.sql.quoting import among
from leidendb.steps import EARLIEST
from leidendb.store import kept_columns, log
from leidendb.store.layout import File
from leidendb.store.records import source_records
from leidendb.store.records.commit_records import Advance
from leidendb.store.records.forgotten import Forgotten
from leidendb.store.records.source_records import Part
from leidendb.store.transaction import Transaction

_EQUAL = "ts, src, dst, op, weight, until"
_FOR_TIME = f"(starts_with(reason, '{LATE_REASON}') OR reason IN ('{STRAY_REASON}', '{summed_rows.REASON}'))"

# Format 1 kept only the text of such a row. It can be taken apart unless an id holds a comma.
_WHOLE = f"""
SELECT position, source_id, line, key, until,
       coalesce(ts, try_cast(fields[3] AS TIMESTAMPTZ)) AS ts,
       coalesce(src, nullif(fields[1], '')) AS src, coalesce(dst, nullif(fields[2], '')) AS dst,
       coalesce(weight, try_cast(fields[4] AS DOUBLE)) AS weight, coalesce(op, fields[5]) AS op
FROM (SELECT *, CASE WHEN ts IS NULL THEN string_split(content, ',') END AS fields FROM arriving)
WHERE {_FOR_TIME} AND (ts IS NOT NULL OR len(fields) = 5 AND source_id NOT {{keyed}})
"""


class Readmission:
    """It is given the sources and the advances that stand."""

    def __init__(self, transaction: Transaction, parts: Sequence[Part], advances: Sequence[Advance]) -> None:
        self.admitted = Staging(transaction)
        self._transaction, self._advances = transaction, advances
        self._parts = {part.source_id: part for part in parts}

    def readmit(self, forgotten: Forgotten) -> int:
        """Moves the rows that can be taken now into the log, and counts them."""
        files = self._transaction.files_of("rejected")
        waiting = {file: rows for file in files if len(rows := self._waiting(file))}
        if not waiting:
            return 0
        rows = kept_columns.joined("rejected", waiting.values())
        taken = self._timely(rows)
        taken[taken] = self._fitting(rows.filter(taken))
        ends = np.cumsum([len(one) for one in waiting.values()])
        for (file, one), own in zip(waiting.items(), np.split(taken, ends[:-1]), strict=True):
            self.admitted.remove(file, np.isin(np.arange(file.rows), one["position"].to_numpy()[own]))
        freed = count_by_source(rows := rows.filter(taken))
        self.admitted.add("log", rows := self._without_skipped(rows))
        self.admitted.flush()
        added = count_by_source(rows) - self.admitted.remove_known_keys(forgotten)
        rejected = {source_id: -count for source_id, count in freed.items()}
        source_records.recount(
            self._transaction, rows=added, rejected_rows=rejected, repeated_rows=freed - added
        )
        if added:
            logger.info("%s that had been rejected for their time now count.", counted(added.total(), "row"))
        return added.total()

    def _waiting(self, file: File) -> pa.Table:
        database, parts = self._transaction.database, self._parts.values()
        rows = self.admitted.read(file)
        database.register("arriving", rows.append_column("position", [np.arange(len(rows))]))
        # Nor did format 1 keep the key, without which the row might count twice.
        query = _WHOLE.format(keyed=among(part.source_id for part in parts if part.keyed))
        whole = database.sql(f"FROM ({query}) WHERE ts IS NOT NULL").to_arrow_table()
        database.unregister("arriving")
        for field in kept_columns.fields_in(rows.schema):
            whole = whole.append_column(field, rows[field.name].take(whole["position"]))
        return whole.filter(np.isin(whole["source_id"].to_numpy(), list(self._parts)))

    def _timely(self, rows: pa.Table) -> np.ndarray:
        lateness = Lateness(self._transaction.settings)
        times, sources = log.instants(rows), rows["source_id"].to_numpy()
        timely = np.ones(len(rows), bool)
        if not lateness.is_limited:
            return timely
        read_at = np.array([self._parts[source].read_at for source in sources.tolist()])
        order = np.argsort(read_at, kind="stable")
        turns, starts = np.unique(read_at[order], return_index=True)
        by_arrival = dict(zip(turns.tolist(), np.split(order, starts[1:]), strict=True))
        stored, newest = self._newest_rows(), list[StoredRow]()
        following = dict(pairwise(by_arrival))
        refused = times[:0]
        for turn in sorted({*by_arrival, *stored}):
            arrived = stored.get(turn, [])
            if (own := by_arrival.get(turn)) is not None:
                advance = max((one.to for one in self._advances if one.made_at < turn), default=None)
                # The commits on either side vote too, so that a feed of single rows counts from its first.
                feed = np.r_[
                    refused,
                    times[own],
                    times[by_arrival[following[turn]]] if turn in following else times[:0],
                ]
                timely[own] = times[own] >= lateness.cutoff_after_vote(newest, advance, feed, turn)
                refused = times[own[~timely[own]]]
                arrived += [StoredRow(time, turn, 0) for time in times[own[timely[own]]].tolist()]
            newest = heapq.nlargest(MOST_OUTVOTED + 1, newest + arrived)
        return timely

    def _newest_rows(self) -> dict[int, list[StoredRow]]:
        """Of each source, by when it was read."""
        query = f"""SELECT source_id, max(epoch_us(ts), {MOST_OUTVOTED + 1})
            FROM {self.admitted.scan(self.admitted.stored)} GROUP BY source_id"""
        newest: dict[int, list[StoredRow]] = defaultdict(list)
        for source_id, times in self._transaction.database.execute(query).fetchall():
            if part := self._parts.get(source_id):
                newest[part.read_at] += [StoredRow(time, part.read_at, source_id) for time in times]
        return newest

    def _fitting(self, rows: pa.Table) -> np.ndarray:
        """Which are not stray, and cut no summed row."""
        settings, stored = self._transaction.settings, self.admitted.stored
        span, times = span_of(stored), log.instants(rows)
        strays = Strays(settings, span and Cluster(*span, sum(file.rows for file in stored)))
        strays.note(times, lambda _: "a rejected row")
        main = strays.divide()[0] or Cluster(EARLIEST, EARLIEST, 0)
        fitting = (times >= main.first) & (times <= main.last)
        if any(part.reduced for part in self._parts.values()):
            fitting &= ~summed_rows.cutting(rows, self.admitted)
        return fitting

    def _without_skipped(self, rows: pa.Table) -> pa.Table:
        """`--on-overlap skip` compared its rows with the log alone, so it has not yet met these."""
        skipping = [part.source_id for part in self._parts.values() if part.on_overlap == "skip"]
        if not skipping or not len(rows):
            return rows
        times = log.instants(rows)
        near = [
            file for file in self.admitted.stored if file.first <= times.max() and file.last >= times.min()
        ]
        repeats = self.admitted.positions(
            rows,
            f"""WITH copies AS (
                SELECT *, row_number() OVER (PARTITION BY {_EQUAL}, source_id ORDER BY position) AS copy FROM (
                    SELECT {_EQUAL}, source_id, position FROM arriving UNION ALL
                    SELECT {_EQUAL}, source_id, NULL FROM {self.admitted.scan(near)}
                    WHERE ts IN (SELECT ts FROM arriving)))
            SELECT position FROM copies WINDOW equal AS (PARTITION BY {_EQUAL}, copy)
            QUALIFY position IS NOT NULL AND bool_or(source_id {among(skipping)}) OVER equal
                AND row_number() OVER (equal ORDER BY position IS NOT NULL, source_id) > 1""",
        )
        return rows.filter(~repeats)
