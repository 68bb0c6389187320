"""What a watch remembers of its sources between looks, so that it reads and reports only what is new.

None of it is saved: the receipts in the store alone make ingestion happen once.
"""

from __future__ import annotations

import os
import stat
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from threading import Event
from typing import TypeGuard

from leidendb.errors import InputError, SettingsError, SourceUnavailableError
from leidendb.progress import logger
from leidendb.sources.buckets.client import BucketDown, is_bucket, require_cloud, split_url
from leidendb.sources.buckets.objects import ObjectSource
from leidendb.sources.columns.values import shown
from leidendb.sources.database_options import is_database
from leidendb.sources.files.listing import Listing
from leidendb.sources.kinds import list_sources, resolve_sources
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import Batch, ReadContext, Source

HELD_BYTES = 64 << 20
_REST_PER_SECOND = 20  # an unchanged file that keeps failing may take up one part in this many of the time

Signature = tuple[object, ...]


class Stopped(Exception):
    """The watch was told to stop before its commit had all its rows."""


class Spoiled(Exception):
    """A source failed after the commit had taken some of its rows."""


class Reports:
    """Says each thing about a subject once, for as long as it stays true."""

    def __init__(self) -> None:
        self._said: dict[str, Sequence[str]] = {}

    def update(self, subject: str, *messages: str) -> None:
        said = self._said.pop(subject, ())
        for message in messages:
            if message not in said:
                logger.warning("%s", message)
        if messages:
            self._said[subject] = messages

    def keep_only(self, subjects: set[str]) -> None:
        self._said = {subject: said for subject, said in self._said.items() if subject in subjects}


class Attempt(Source):
    """One read of a source. Its first rows are held, so that it can mostly fail without failing the commit."""

    named = False

    def __init__(self, source: Source, signature: Signature | None, stop: Event) -> None:
        self.source, self.signature = source, signature
        self.name, self.unit = source.name, source.unit
        self.error: InputError | None = None
        self.notes: list[str] = []
        self.seconds = 0.0
        self._stop = stop

    def stamp(self) -> str | None:
        return self.source.stamp()

    def read(self, context: ReadContext) -> Iterator[Batch]:
        self.receipt, self.error, self.notes = None, None, []
        held: list[Batch] = []
        size, started = 0, time.monotonic()
        try:
            for batch in self._batches(replace(context, notify=self.notes.append)):
                held.append(batch)
                size += batch.rows.nbytes + (0 if batch.rejected is None else batch.rejected.nbytes)
                while held and size > HELD_BYTES:
                    yield held.pop(0)
        except InputError as error:
            self.error = error
            if size > HELD_BYTES:
                raise Spoiled from None
            return
        finally:
            self.seconds, self.held_back = (
                time.monotonic() - started,
                bool(self.error or self.source.held_back),
            )
            self.name = self.source.name  # a database may learn it only on connecting
        yield from held
        self.receipt = self.source.receipt

    def _batches(self, context: ReadContext) -> Iterator[Batch]:
        try:
            batches = self.source.read(context)
            while not self._stop.is_set():
                if (batch := next(batches, None)) is None:
                    return
                self.unit = self.source.unit
                yield batch
        except InputError as error:
            if isinstance(error.__context__, OSError) and error.__context__.errno:  # the machine's fault
                raise SourceUnavailableError(str(error)) from None
            raise
        except SettingsError:
            raise
        except Exception as error:  # whatever one source does, the others must go on
            cause = f"{type(error).__name__}: {shown(error, 300)}"
            raise SourceUnavailableError(f"{self.name}: it cannot be read ({cause}).") from None
        raise Stopped


@dataclass(frozen=True, slots=True)
class _Known:
    signature: Signature
    due: float  # on the monotonic clock: when to read it again, even unchanged


class Watched:
    def __init__(self, inputs: Sequence[object], options: ReadOptions, stop: Event) -> None:
        """Each input is a path, a folder or a glob, or a source that can be read again and again."""
        if not inputs:
            raise SettingsError("There is nothing to watch. Name a file, a folder, a glob or a database.")
        inputs = [resolve_sources([one], options)[0] if is_database(one) else one for one in inputs]
        for given in inputs:
            if not (isinstance(given, Source) or (isinstance(given, str | os.PathLike) and given != "-")):
                raise SettingsError("Only files, folders, globs and databases can be watched. Use ingest.")
            if is_bucket(given):  # it may be down for now, but a wrong URL stays wrong
                split_url(str(given))
                require_cloud()
            elif isinstance(given, str) and "://" in given:
                resolve_sources([given], options, growing=True)  # refuses a web address, without showing it
        at = str(options.at).strip()
        if at in ("now", "next") and not options.snapshot and any(map(_is_path, inputs)):
            raise SettingsError(
                f"With --at {at}, a watched file would count again each time it is read. "
                "Give the rows a time column, or use --snapshot if each file is the whole graph."
            )
        self._inputs, self._options, self._stop = inputs, options, stop
        self.one_at_a_time = at == "next"  # or a file's step would depend on what came with it
        self._known: dict[str, _Known] = {}
        self._reports = Reports()
        self._passed_over: dict[str, dict[str, int]] = {}  # for each input, how many looks have found each
        self.all_reachable = True  # at the last look, every folder was listed and every database answered

    def forget(self) -> None:
        self._known.clear()

    def due(self) -> list[Attempt]:
        """The files that are new or changed or were unfinished, and every database."""
        self.all_reachable = True
        attempts, present, now = [], set(), time.monotonic()
        subjects = [f"input {number}" for number in range(len(self._inputs))]
        for subject, given in zip(subjects, self._inputs, strict=True):
            for source in self._listed(subject, given):
                if source.name in present:
                    continue
                present.add(source.name)
                if source.path is None and not isinstance(source, ObjectSource):
                    attempts.append(Attempt(source, None, self._stop))
                elif signature := self._signature(source):
                    known = self._known.get(source.name)
                    if known is None or known.signature != signature or known.due <= now:
                        attempts.append(Attempt(source, signature, self._stop))
        if self.all_reachable:
            self._known = {name: known for name, known in self._known.items() if name in present}
            self._reports.keep_only(present.union(subjects))
        return attempts

    def record(self, attempts: Sequence[Attempt]) -> None:
        """Call this once each attempt has failed, or its rows are committed."""
        for attempt in attempts:
            self._record(attempt)

    def _record(self, attempt: Attempt) -> None:
        error, held_back = attempt.error, attempt.source.held_back
        if isinstance(error, BucketDown):  # said once, and not for each object; all stay due
            self.all_reachable = False
            self._reports.update("buckets", str(error))
            return
        if not held_back:  # a half-written last line is normal, and no news
            self._reports.update(attempt.name, *attempt.notes, *([str(error)] if error else []))
        if attempt.signature is None:
            self.all_reachable &= error is None
            return
        due, former = float("inf"), self._known.get(attempt.name)
        if held_back or isinstance(error, SourceUnavailableError):
            stuck = error and not held_back and former and former.signature == attempt.signature
            due = time.monotonic() + (attempt.seconds * _REST_PER_SECOND if stuck else 0)
        self._known[attempt.name] = _Known(attempt.signature, due)

    def _listed(self, subject: str, given: object) -> list[Source]:
        if not _is_path(given) or is_database(given):
            return resolve_sources([given], self._options, growing=True)
        try:
            listing = list_sources(os.fsdecode(given), self._options, growing=True)
        except InputError as error:
            self.all_reachable = False
            self._reports.update(subject, str(error))
            return []
        if listing.files or listing.passed_over or os.path.isdir(os.path.expanduser(str(given))):
            self._tell_passed_over(subject, listing)
        else:
            self._reports.update(subject, f"{shown(given, 300)}: nothing is there yet.")
        return listing.files

    def _tell_passed_over(self, subject: str, listing: Listing[Source]) -> None:
        """Each once, and only when a second look finds it: a file under a temporary name is soon renamed."""
        looks = self._passed_over.get(subject, {})
        looks = {path: looks.get(path, 0) + 1 for paths in listing.passed_over.values() for path in paths}
        self._passed_over[subject] = looks
        due = {
            why: [path for path in paths if looks[path] == 2] for why, paths in listing.passed_over.items()
        }
        self._reports.update(
            subject, *Listing([], {why: paths for why, paths in due.items() if paths}).notes()
        )

    def _signature(self, source: Source) -> Signature | None:
        """Taken before the read, so that what is written meanwhile shows as a change."""
        if isinstance(source, ObjectSource):
            return source.version
        try:
            status = os.stat(str(source.path))
        except OSError:
            return None  # gone since it was listed
        if not stat.S_ISREG(status.st_mode):
            self._reports.update(source.name, f"{source.name}: a pipe or a device cannot be watched.")
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _is_path(given: object) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(given, str | os.PathLike)
