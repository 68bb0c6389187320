"""Brings the timelines up to date with the log: finds the first version of each that differs, and writes from there."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from leidendb.errors import LeidenDBError
from leidendb.settings import MAIN
from leidendb.store import checkpoints
from leidendb.store.records.commit_records import Change
from leidendb.store.records.stored_timeline import StoredTimeline
from leidendb.store.row_filter import RowFilter
from leidendb.store.transaction import Transaction
from leidendb.store.upkeep import compaction
from leidendb.store.version_bounds import Steps

if TYPE_CHECKING:
    from leidendb.timeline.follower import Follower


class Update(NamedTuple):
    versions: int
    replayed_from: int | None  # the first closed version that was rewritten


class Updater:
    """Keeps the followers warm from one commit to the next. After a failed commit it must be thrown away."""

    def __init__(self) -> None:
        self._followers: dict[str, Follower] = {}

    def update(
        self, current: Transaction, span: tuple[int, int] | None, change: Change, threads: int | None
    ) -> dict[str, Update]:
        """The log now spans these instants."""
        self._followers = {
            name: one for name, one in self._followers.items() if span and name in current.timelines
        }
        updates = {}
        for name in current.timelines:
            stored = StoredTimeline(current, name)
            try:
                updates[name] = self._follow(stored, span, change, threads) if span else _emptied(stored)
            except LeidenDBError as error:
                if name == MAIN:
                    raise
                raise type(error)(
                    f"Timeline {name}: {error} Nothing was committed, to any timeline."
                ) from error
            stored.record_commit(*updates[name])
        return updates

    def _follow(
        self, stored: StoredTimeline, span: tuple[int, int], change: Change, threads: int | None
    ) -> Update:
        steps = Steps(stored.settings, *span)
        times = change.since, change.since_in.get(stored.name)
        since = min((time for time in times if time is not None), default=None)
        if stored.settings.where and _has_new_columns(stored, change):
            self._followers.pop(stored.name, None)  # it holds rows that were chosen by the old ones
            since = span[0]
        first, replayed_from = _first_to_write(stored, steps, since)
        if first <= steps.count:
            from leidendb.timeline.history_run import HistoryRun  # and with it the engine

            run = HistoryRun(stored, steps, threads)
            self._followers[stored.name] = run.rewrite(first, self._followers.pop(stored.name, None))
        return Update(steps.count, replayed_from)


def _has_new_columns(stored: StoredTimeline, change: Change) -> bool:
    """Whether a column of its `where` came, went or got a wider type. That can change the answer for any row."""
    current = stored.transaction
    old, new = (RowFilter(stored.settings, files) for files in (current.published_files, current.files))
    if differs := not stored.versions or old.columns != new.columns:
        # A timeline that is only carried along must not stop a new store from being made.
        is_carried = change.action in ("rebuild", "recover") and stored.name != MAIN
        new.verify(needs_columns=not (stored.versions or is_carried))
    return differs


def _emptied(stored: StoredTimeline) -> Update:
    checkpoints.drop_from(stored, 0)
    compaction.cut_history(stored, 1)
    stored.replace_versions(1)
    return Update(0, 1 if stored.versions else None)


def _first_to_write(stored: StoredTimeline, steps: Steps, since: int | None) -> tuple[int, int | None]:
    """The first version to compute, and the same again if it was closed."""
    first_time = stored.transaction.head.first_time
    if first_time is None:
        return 1, None
    # All are numbered anew; or it was just added, and a reader of the feed may know a dropped one of its name.
    if steps.version_of(first_time) != 1 or not stored.versions:
        return 1, 1
    first = stored.versions + 1 if steps.count >= stored.versions else steps.count
    if since is not None:
        first = min(first, int(steps.version_of(since)))
    return first, first if first < stored.versions else None
