"""Brings a timeline up to date with the log: finds its first version that differs, and has it written from there."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from leidendb.store import checkpoints, compaction
from leidendb.store.stored_timeline import StoredTimeline
from leidendb.store.transaction import Transaction
from leidendb.store.version_bounds import Steps

if TYPE_CHECKING:
    from leidendb.timeline.follower import Follower


class Update(NamedTuple):
    versions: int
    replayed_from: int | None  # the first closed version that was rewritten


class Updater:
    """Keeps the follower warm from one commit to the next. After a failed commit it must be thrown away."""

    def __init__(self) -> None:
        self._followers: dict[str, Follower] = {}

    def update(
        self, current: Transaction, span: tuple[int, int] | None, since: int | None, threads: int | None
    ) -> Update:
        """The log now spans these instants, and its rows differ from `since` on."""
        stored = StoredTimeline(current)
        if span is None:
            self._followers.clear()
            checkpoints.drop_from(stored, 0)
            compaction.cut_history(stored, 1)
            stored.replace_versions(1)
            return Update(0, 1 if stored.versions else None)
        steps = Steps(stored.settings, *span)
        first, replayed_from = _first_to_write(stored, steps, since)
        if first <= steps.count:
            from leidendb.timeline.history_run import HistoryRun  # and with it the engine

            run = HistoryRun(stored, steps, threads)
            self._followers["main"] = run.rewrite(first, self._followers.pop("main", None))
        return Update(steps.count, replayed_from)


def _first_to_write(stored: StoredTimeline, steps: Steps, since: int | None) -> tuple[int, int | None]:
    """The first version to compute, and the same again if it was closed."""
    if not stored.versions:
        return 1, None
    if steps.version_of(stored.transaction.head.first_time) != 1:  # all are numbered anew
        return 1, 1
    first = stored.versions + 1 if steps.count >= stored.versions else steps.count
    if since is not None:
        first = min(first, int(steps.version_of(since)))
    return first, first if first < stored.versions else None
