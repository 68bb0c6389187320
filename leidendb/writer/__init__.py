"""The changes that can be made to a store. Each is one transaction."""

from __future__ import annotations

import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from leidendb._version import __version__
from leidendb.errors import SettingsError, StoreError
from leidendb.log import retraction
from leidendb.log.admission.fit import Fit
from leidendb.log.admission.intake import Intake, Policy
from leidendb.log.admission.readmit_rejected import Readmission
from leidendb.log.admission.receipt_book import ReceiptBook, stored_parts
from leidendb.log.admission.staging import Staging, span_of
from leidendb.log.admission.time_checks import advanced_to, advances
from leidendb.log.admission.withdrawal import Withdrawal
from leidendb.progress import logger
from leidendb.results import Commit, Compaction
from leidendb.settings import Settings
from leidendb.sources.files.listing import named_files
from leidendb.sources.protocol import Source
from leidendb.steps import DAY, Calendar, to_datetime, to_instant
from leidendb.store import catalog, compaction, disk, log, memory
from leidendb.store.catalog import Database, Head, Manifest
from leidendb.store.layout import KINDS, TIME, File
from leidendb.store.transaction import Resources, Transaction, transaction
from leidendb.store.transaction.cleanup import sweep
from leidendb.store.version_bounds import Steps
from leidendb.timeline.update import Updater
from leidendb.timeline.upgrade import upgrade_history

_FURTHEST_ADVANCE = 3_653 * DAY
# What a rebuilt store takes from the other's catalog. All of it then belongs to its first commit.
_ADOPTED = {"sources": "1 AS commit_id, sign(retracted_by) AS retracted_by", "forgotten": "1 AS commit_id"}


@dataclass(frozen=True)
class Change:
    """What a commit does to the log and to time."""

    action: str
    since: int | None = None  # the earliest time whose rows changed
    rows: int = 0
    rejected_rows: int = 0
    repeated_rows: int = 0
    retracted_rows: int = 0
    advanced_to: int | None = None
    retracted_advances: Collection[int] = ()  # by commit


class Writer:
    def __init__(self, root: Path, settings: Settings) -> None:
        self._root, self._settings = root, settings
        self._warm: tuple[Head, Updater] | None = None  # valid while that commit is the newest
        self._started = 0.0

    def ingest(self, sources: Sequence[Source], resources: Resources, policy: Policy) -> Commit:
        with self.transaction(resources) as current:
            intake = Intake(current, policy)
            intake.take(sources)
            if not intake.book.arrivals:
                return Commit(None, current.head.versions)
            if current.head.versions <= 1 and intake.staging.files:  # it is still cheap to start again
                for warning in Fit(intake.staging).waste():
                    logger.warning("%s", warning)
            undone = _undoing("ingest", intake.withdrawal)
            change = replace(
                undone,
                since=_earliest(intake.staging.files, undone.since),
                rows=intake.total("rows") + undone.rows,
                rejected_rows=intake.total("rejected_rows"),
                repeated_rows=intake.total("repeated_rows"),
            )
            return self.commit(current, change, resources)

    def advance(self, to: int, resources: Resources) -> Commit:
        with self.transaction(resources) as current:
            if current.head.last_time is None or to <= current.head.last_time:
                return Commit(None, current.head.versions)
            if to > max(current.head.last_time, _now()) + _FURTHEST_ADVANCE:
                raise SettingsError(
                    f"{to_datetime(to):%F} is more than ten years ahead. "
                    "Check the year; if it is right, advance in several stages."
                )
            return self.commit(current, Change("advance", advanced_to=to), resources)

    def retract(self, target: retraction.Target, resources: Resources) -> Commit:
        with self.transaction(resources) as current:
            book = ReceiptBook(current)
            withdrawal = Withdrawal(Staging(current), book)
            calendar = Calendar(current.settings.step, current.settings.timezone)
            parts, withdrawal.advances = retraction.find(target, book, calendar)
            if not (parts or withdrawal.advances):
                return Commit(None, current.head.versions)
            if parts:
                logger.info("Retracting %s.", named_files([*map(str, parts)], 5))
            withdrawal.take_out(parts)
            withdrawal.finish()
            book.save(None)
            return self.commit(current, _undoing("retract", withdrawal), resources)

    def adopt(self, root: Path, other: Database, resources: Resources, action: str = "rebuild") -> Commit:
        """Fills this empty store with another's log, and with its receipts, so that no source counts twice."""
        manifest, parts = catalog.read_manifest(other), stored_parts(other, "retracted_by IS NULL")
        with self.transaction(resources) as current:
            if current.head.commit_id:
                raise StoreError(f"{self._root} already has commits. Name a new folder to {action} into.")
            if any(part.reduced for part in parts):
                _require_coarser(root, manifest, current.settings)
            for file in manifest.files:
                if file.kind in ("log", "rejected"):
                    _copy_in(current, log.verified(root, file), file)
            for table, columns in _ADOPTED.items():
                query = f"SELECT * REPLACE ({columns}) FROM _leidendb.{table}"
                if len(rows := other.sql(query).to_arrow_table()):
                    current.insert(table, rows)
            Readmission(current, parts, advances(other).values()).hold()
            taken, rejected = (
                sum(file.rows for file in current.files_of(kind)) for kind in ("log", "rejected")
            )
            # An advance is kept only up to now, so that a mistyped one can be undone.
            to = advanced_to(other) if taken else None
            since = _earliest(current.files_of("log"))
            change = Change(action, since, taken, rejected, advanced_to=to and min(to, _now()))
            return self.commit(current, change, resources)

    def compact(self, resources: Resources, grace: timedelta | None) -> Compaction:
        with self.transaction(resources) as current:
            before = len(current.files_of(*KINDS))
            sweep(self._root, current.database)
            compaction.compact(current, current.head.versions, thorough=True)
            current.grace = current.grace if grace is None else grace
            current.publish()
            return Compaction(before, len(current.files_of(*KINDS)))

    def migrate(self, resources: Resources) -> None:
        with self.transaction(resources):
            pass

    @contextmanager
    def transaction(self, resources: Resources) -> Iterator[Transaction]:
        while True:
            with transaction(self._root, resources) as current:
                if current.settings != self._settings:
                    raise StoreError(
                        f"{self._root} was replaced by a store with other settings. Open it again."
                    )
                if not upgrade_history(current):
                    self._started = time.perf_counter()
                    yield current
                    return

    def cool(self) -> None:
        """Throws the warm engine away, for a change that it cannot follow."""
        self._warm = None

    def commit(self, current: Transaction, change: Change, resources: Resources) -> Commit:
        """Brings the history up to date with the log as `current` has it, and publishes both."""
        old, span = current.head, time_span(current, change.advanced_to, change.retracted_advances)
        warm, self._warm = self._warm, None  # a failure must not leave an engine that is ahead of the store
        updater = warm[1] if warm and warm[0] == old else Updater()
        del warm
        if span is None:
            _end_history(current)
        memory.give_back(change.rows)
        versions, replayed_from = updater.update(current, span, change.since, resources.threads)
        with memory.handed_over(change.rows):
            compaction.compact(current, versions)
        head = Head(old.commit_id + 1, _now(), versions, *(span or (None, None)))
        current.insert("commits", _commit_row(head, change, replayed_from))
        current.publish()
        self._warm = head, updater
        counts = change.rows, change.rejected_rows, change.repeated_rows
        seconds = time.perf_counter() - self._started
        return Commit(head.commit_id, versions, *counts, replayed_from, seconds, change.retracted_rows)


def time_span(
    current: Transaction, advance: int | None = None, retracted: Collection[int] = ()
) -> tuple[int, int] | None:
    """From the log's first row to its last, or to the latest advance. The end of an edge moves no time."""
    if (span := span_of(current.files_of("log"))) is None:
        return None
    stored = partial(advanced_to, current.database, retracted)
    moves = advance, stored() if retracted else current.recall("advance", stored)
    latest = max((to for to in moves if to is not None), default=None)
    current.remember("advance", latest)
    return span[0], span[1] if latest is None else max(span[1], latest)


def _end_history(current: Transaction) -> None:
    """A store without rows has no versions, and no time that an advance could have moved."""
    current.edit(
        "UPDATE _leidendb.commits SET retracted_by = ? WHERE advanced_to IS NOT NULL AND retracted_by IS NULL",
        [current.head.commit_id + 1],
    )


def _now() -> int:
    return to_instant(datetime.now(UTC))


def _earliest(files: Sequence[File], time: int | None = None) -> int | None:
    return min((at for at in (time, *(file.first for file in files)) if at is not None), default=None)


def _undoing(action: str, done: Withdrawal) -> Change:
    return Change(
        action, done.since, done.readmitted, retracted_rows=done.rows, retracted_advances=done.advances
    )


def _commit_row(head: Head, change: Change, replayed_from: int | None) -> pa.Table:
    times = {name: getattr(head, name) for name in ("committed_at", "first_time", "last_time")}
    told = ("action", "rows", "rejected_rows", "repeated_rows", "retracted_rows")
    return pa.table(
        {
            "commit_id": [head.commit_id],
            "versions": [head.versions],
            "replayed_from": pa.array([replayed_from], pa.int32()),
            "release": [__version__],
            "advanced_to": pa.array([change.advanced_to], TIME),
            **{name: pa.array([time], TIME) for name, time in times.items()},
            **{name: [getattr(change, name)] for name in told},
        }
    )


def _copy_in(current: Transaction, source: Path, file: File) -> None:
    def write(path: Path) -> int:
        disk.copy(source, path)
        return file.rows

    current.add_file(
        file.kind, *((file.first, file.last) if file.kind == "log" else (1, 1)), write, file.format
    )


def _require_coarser(root: Path, manifest: Manifest, settings: Settings) -> None:
    """A reduced row stands for a whole step, so no new step may begin inside an old one."""
    old, head = manifest.settings, manifest.head
    if head.first_time is None or head.last_time is None:
        return
    starts = Calendar(old.step, old.timezone).boundaries(head.first_time, head.last_time)
    new = Steps(settings, int(starts[0]), int(starts[-1]) - 1)
    if not np.isin(new.start(np.arange(2, new.count + 1)), starts).all():
        raise SettingsError(
            f"The log of {root} is reduced to one row for each pair and {old.step} step in {old.timezone}, so "
            f"it cannot be cut into {settings.step} steps in {settings.timezone}. Use a step made of whole "
            "old steps, or ingest the raw rows into a new store."
        )
