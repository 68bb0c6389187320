"""The changes that the log takes. Each says from when the log differs, or gives None if there is nothing to commit."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial
from pathlib import Path

from leidendb.errors import SettingsError, StoreError
from leidendb.log import retraction
from leidendb.log.admission import summed_rows
from leidendb.log.admission.fit import Fit
from leidendb.log.admission.intake import Intake, Policy
from leidendb.log.admission.readmit_rejected import Readmission
from leidendb.log.admission.receipt_book import ReceiptBook
from leidendb.log.admission.staging import Staging, span_of
from leidendb.log.admission.withdrawal import Withdrawal
from leidendb.progress import logger
from leidendb.settings import is_undecided
from leidendb.sources.files.listing import named_files
from leidendb.sources.protocol import Sources
from leidendb.steps import DAY, Calendar, now, to_datetime
from leidendb.store import catalog
from leidendb.store.catalog import Database
from leidendb.store.files import FileAccess
from leidendb.store.layout import GIVEN
from leidendb.store.records import commit_records, source_records
from leidendb.store.records.commit_records import Advance, Change
from leidendb.store.records.forgotten import Forgotten
from leidendb.store.transaction import Transaction

_FURTHEST_ADVANCE = 3_653 * DAY


def ingest(current: Transaction, sources: Sources, policy: Policy) -> Change | None:
    intake = Intake(current, policy)
    change = intake.take(sources)
    # It is still cheap to start again.
    if current.head.versions <= 1 and intake.staging.files and not is_undecided(current.settings):
        for warning in Fit(intake.staging).waste():
            logger.warning("%s", warning)
    return change


def advance(current: Transaction, to: int) -> Change | None:
    if current.head.last_time is None:
        return None
    if to <= current.head.last_time:  # it moves no time now, but will if what came later is retracted
        if not commit_records.has_advance(current.database, to):
            commit_records.add_advances(current, [Advance(None, now(), to)])
            current.publish()
        return None
    if to > max(current.head.last_time, now()) + _FURTHEST_ADVANCE:
        raise SettingsError(
            f"{to_datetime(to):%F} is more than ten years ahead. "
            "Check the year; if it is right, advance in several stages."
        )
    return Change("advance", advanced_to=to)


def retract(current: Transaction, target: retraction.Target) -> Change | None:
    book = ReceiptBook(current)
    parts, advances = retraction.find(
        target, book, Calendar(current.settings.step, current.settings.timezone)
    )
    if not (parts or advances):
        return None
    if parts:
        logger.info("Retracting %s.", named_files([*map(str, parts)], 5))
    withdrawal = Withdrawal(Staging(current), book)
    withdrawal.take_out(parts)
    change = withdrawal.finish(advances)
    book.save()
    return change


def adopt(current: Transaction, root: Path, other: Database, action: str) -> Change:
    """Fills an empty store with the log of the one at `root`, and its receipts, so that no source counts twice."""
    if current.head.commit_id:
        raise StoreError(f"{current.root} already has commits. Name a new folder to {action} into.")
    summed_rows.require_steps_fit(root, other, current.settings)
    for file in catalog.read_files(other):
        if file.kind in GIVEN:
            FileAccess(current).copy_in(root, file)
    commit_records.adopt(current, other)
    advances = commit_records.advances(other)
    Readmission(current, source_records.parts(other, retracted=False), advances).readmit(
        Forgotten.read(other)
    )
    taken, rejected = (sum(file.rows for file in current.files_of(kind)) for kind in ("log", "rejected"))
    # An advance is kept only up to now, so that a mistyped one can be undone.
    if kept := [Advance(1, one.made_at, min(one.to, now())) for one in advances if taken]:
        commit_records.add_advances(current, kept)
    since = min((file.first for file in current.files_of("log")), default=None)
    return Change(action, since, taken, rejected, advanced_to=max((one.to for one in kept), default=None))


def time_span(
    current: Transaction, advance: int | None = None, retracted: Collection[int] = ()
) -> tuple[int, int] | None:
    """From the log's first row to its last, or to the latest advance. The end of an edge moves no time."""
    if (span := span_of(current.files_of("log"))) is None:
        return None
    stored = partial(commit_records.advanced_to, current.database, retracted)
    moves = advance, stored() if retracted else current.recall("advance", stored)
    latest = max((to for to in moves if to is not None), default=None)
    current.remember("advance", latest)
    return span[0], span[1] if latest is None else max(span[1], latest)
