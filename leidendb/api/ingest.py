"""The methods of a Store that add to its history."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import partial
from threading import Event
from typing import Any, Literal, Unpack, overload

from leidendb.api.handle import checked_threads
from leidendb.api.keywords import IngestKeywords, ReadKeywords, SourceKeywords
from leidendb.api.timeline import TimelineMethods
from leidendb.errors import SettingsError
from leidendb.progress import logger
from leidendb.results import Commit, ConfirmedEvent, Preview
from leidendb.settings import MAIN, whole_number
from leidendb.sql.feed import upgrade_advice
from leidendb.sql.verdict import verdict
from leidendb.steps import Calendar
from leidendb.store import catalog


class IngestMethods(TimelineMethods):
    @overload
    def ingest(
        self, *sources: object, dry_run: Literal[False] = False, **options: Unpack[IngestKeywords]
    ) -> Commit: ...
    @overload
    def ingest(
        self, *sources: object, dry_run: Literal[True], **options: Unpack[IngestKeywords]
    ) -> Preview: ...
    def ingest(
        self,
        *sources: object,
        dry_run: bool = False,
        allow_gaps: bool = False,
        threads: int | None = None,
        **options: Unpack[SourceKeywords],
    ) -> Commit | Preview:
        """Adds the rows of files, folders, buckets, frames or databases in one commit. Known content adds nothing.

        The options are the flags of `leidendb ingest`, such as `time="sent_at"` or `skip_bad_rows=True`.
        With `spark`, a master URL or a session, or with a Spark DataFrame, the rows are reduced on Spark first.
        """
        from leidendb.log.inputs import resolve
        from leidendb.writer.dry_run import preview

        if dry_run:
            return preview(self.path, {}, sources, allow_gaps, **options)
        resolved, policy = resolve(self.path, self.settings, sources, allow_gaps, options)
        resources = (
            self._resources if threads is None else replace(self._resources, threads=checked_threads(threads))
        )
        commit = self._writing().ingest(resolved, resources, policy)
        logger.info("%s", commit)
        if commit.rows and logger.isEnabledFor(logging.INFO) and self._is_first_with_rows(commit):
            logger.info("%s", verdict(self._reading(), self.settings).verdict)
        return commit

    def _is_first_with_rows(self, commit: Commit) -> bool:
        query = "FROM commits WHERE rows > 0 AND commit_id < ? LIMIT 1"
        return not self._reading().execute(query, [commit.commit_id]).fetchall()

    def watch(
        self,
        *sources: object,
        every: str | timedelta | None = None,
        cron: str | None = None,
        advance: bool = False,
        on_commit: Callable[[Commit], object] | None = None,
        stop: Event | None = None,
        allow_gaps: bool = False,
        on_event: Callable[[ConfirmedEvent], object] | None = None,
        timeline: str = MAIN,
        publish: Any = None,
        schema: str | None = None,
        **options: Unpack[ReadKeywords],
    ) -> None:
        """Ingests what is new, at once and then on a schedule, until `stop` is set. Takes the options of `ingest`.

        A bad source or a failed write does not end it, but is logged once as a warning of the logger `leidendb`.
        `on_event` gets each event of `timeline` that is confirmed from now on, once its version has closed.
        With `publish`, a URL or an Engine, that timeline is mirrored there after each commit.
        """
        from leidendb.log.admission.intake import Policy
        from leidendb.log.inputs import inputs_and_options
        from leidendb.watch.announcer import Announcer
        from leidendb.watch.loop import Watch
        from leidendb.watch.schedule import Schedule
        from leidendb.watch.watched_sources import Watched

        schedule, stop = Schedule(every, cron, self.settings.timezone), stop or Event()
        inputs, reading = inputs_and_options(self.path, self.settings, sources, options)
        announced = self.timeline(timeline)
        if schema is not None and publish is None:
            raise SettingsError("--schema says where to publish. Add --publish URL, or leave it out.")
        if (on_event or publish) and upgrade_advice(self._reading()):
            self._writing().migrate(self._resources)
        Watch(
            self.path,
            self._writing(),
            Watched(inputs, reading, stop),
            self._resources,
            Policy(reading, allow_gaps),
            self._calendars if advance else None,
            on_commit,
            stop,
            on_event and Announcer(announced._reading, on_event),
            None if publish is None else partial(announced.publish, publish, schema=schema),
        ).run(schedule)

    def _calendars(self) -> list[Calendar]:
        timelines = catalog.read_manifest(self._reading()).timelines.values()
        return [Calendar(one.settings.step, one.settings.timezone) for one in timelines]

    def advance(self, to: datetime | date | str) -> Commit:
        """Lets time pass without rows: the step that holds `to` becomes the open version."""
        instant = Calendar(self.settings.step, self.settings.timezone).instant(to)
        return self._writing().advance(instant, self._resources)

    def retract(
        self,
        *sources: object,
        source_id: int | Iterable[int] | None = None,
        commit: int | Iterable[int] | None = None,
    ) -> Commit:
        """Takes rows out of the log in one commit, and replays as if the store had never had them.

        A source is a file, folder, glob, bucket, frame or database that was ingested. `commit` may also be an advance.
        """
        from leidendb.log.retraction import Target

        if len(sources) == 1 and isinstance(sources[0], list | tuple):
            sources = tuple(sources[0])
        target = Target(sources, _ids("--source-id", source_id), _ids("--commit", commit))
        if not (target.sources or target.source_ids or target.commit_ids):
            raise SettingsError("Say what to retract: a SOURCE, --source-id or --commit.")
        done = self._writing().retract(target, self._resources)
        logger.info("%s", done if done.commit_id else "There is nothing left of that to retract.")
        return done


def _ids(flag: str, given: int | Iterable[int] | None) -> list[int]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    numbers: Any = given if several else [] if given is None else [given]
    return [whole_number(flag, number, 1, 2**63 - 1) for number in numbers]
