"""Looks at sources on a schedule and commits what is new. Only a wrong option ends it; all else is tried again."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from threading import Event

from leidendb.errors import InputError, StoreError, StoreLockedError
from leidendb.log.admission.intake import Policy
from leidendb.progress import logger
from leidendb.results import Commit
from leidendb.sources.protocol import as_given
from leidendb.steps import Calendar, now
from leidendb.store.records.commit_records import NewestCommit
from leidendb.store.transaction import Resources, explained
from leidendb.store.transaction.lock import holder
from leidendb.timeline.choice import CannotChoose
from leidendb.watch.schedule import Schedule
from leidendb.watch.watched_sources import Attempt, Reports, Spoiled, Stopped, Watched
from leidendb.writer import Writer

_LOCK_POLL_SECONDS = 0.05


@dataclass
class Watch:
    root: Path
    writer: Writer
    sources: Watched
    resources: Resources
    policy: Policy
    steps: Callable[[], list[Calendar]] | None  # of the timelines, if time is to advance with the clock
    on_commit: Callable[[Commit], object] | None
    stop: Event
    on_change: Callable[[], object] | None = None  # after any commit, another writer's too
    publish: Callable[[], object] | None = None
    _is_published: bool = False
    _reports: Reports = field(default_factory=Reports)
    _advanced_to: int | None = None

    def __post_init__(self) -> None:
        self._newest = NewestCommit(self.root)

    def run(self, schedule: Schedule) -> None:
        with suppress(Stopped):
            while not self.stop.is_set():
                self.look()
                schedule.wait(self.stop)

    def look(self) -> None:
        try:
            self._follow_store()
            # Taken first: a step must not close on rows that arrived while the sources were read.
            looked = now()
            due = self.sources.due()
            for attempts in [[one] for one in due] if self.sources.one_at_a_time else [due]:
                self._ingest(attempts)
            if self.steps and self.sources.all_reachable:
                self._advance(max(int(one.boundaries(looked, looked)[0]) for one in self.steps()))
        except (StoreError, InputError) as error:
            self._reports.update("store", f"{error} The watch goes on.")
        else:
            self._reports.update("store")
        self._publish()

    def _publish(self) -> None:
        """A mirror that is down holds no ingest back, and catches up at a later look."""
        if self.publish and not self._is_published:
            try:
                self.publish()
            except StoreError as error:
                self._reports.update("mirror", f"{error} The watch goes on.")
            else:
                self._reports.update("mirror")
                self._is_published = True

    def _ingest(self, attempts: list[Attempt]) -> None:
        """One commit for all, since each commit of old rows is a replay."""
        while attempts:
            try:
                commit = self._write(partial(self.writer.ingest, as_given(attempts), policy=self.policy))
            except Spoiled:
                pass
            except CannotChoose:
                raise  # no source is to blame, and all are read again with those that come
            except InputError as error:
                if not _blame(attempts, error):
                    self._ingest(attempts[: len(attempts) // 2])
                    self._ingest(attempts[len(attempts) // 2 :])
                    return
            else:
                self.sources.record(attempts)
                self._announce(commit)
                return
            self.sources.record([attempt for attempt in attempts if attempt.error])
            attempts = [attempt for attempt in attempts if not attempt.error]

    def _advance(self, step_start: int) -> None:
        if step_start != self._advanced_to:
            commit = self._write(partial(self.writer.advance, step_start))
            self._advanced_to = step_start if commit.versions else None  # an empty store has no time yet
            self._announce(commit)

    def _write(self, change: Callable[[Resources], Commit]) -> Commit:
        """Waits for the lock here rather than in the writer, so that a stop is heard in time."""
        started, wait, told = time.monotonic(), self.resources.wait, False
        while not self.stop.is_set():
            try:
                return change(replace(self.resources, wait=0))
            except StoreLockedError:
                if wait is not None and time.monotonic() - started >= wait:
                    raise
            if not told:
                logger.warning("Waiting for %s to finish writing to %s.", holder(self.root), self.root)
            told = True
            self.stop.wait(_LOCK_POLL_SECONDS)
        raise Stopped

    def _announce(self, commit: Commit) -> None:
        if commit.commit_id is not None:
            logger.info("%s", commit)
            if self.on_commit:
                self.on_commit(commit)
        self._follow_store()

    def _follow_store(self) -> None:
        """If a backup took the store's place, the files that seemed done must be read again."""
        with explained(self.root):
            if not self._newest.has_changed():
                return
        self._is_published = False
        if self._newest.was_replaced:
            self.sources.forget()
            self._advanced_to = None
        if self.on_change:
            self.on_change()


def _blame(attempts: list[Attempt], error: InputError) -> bool:
    """Lays an error of the whole commit, such as a stray time, on the source that it names."""
    for attempt in attempts:
        named = str(error).startswith((f"{attempt.name}, {attempt.unit} ", f"{attempt.name}: "))
        if named or len(attempts) == 1:
            attempt.error = error if named else InputError(f"{attempt.name}: {error}")
            return True
    return False
