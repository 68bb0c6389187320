"""The Store, and the ways to get one. Heavy modules are imported where they are used, so queries start fast."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any, Literal, Self, overload

import duckdb

from leidendb.errors import SettingsError, StoreError
from leidendb.results import Check, Commit, Compaction, EventFeed, Preview, Status
from leidendb.settings import Settings, changed, require_same, whole_number
from leidendb.sql.feed import read_feed
from leidendb.store import catalog
from leidendb.store.layout import CATALOG, FORMAT_VERSION
from leidendb.store.reading import connect, locate
from leidendb.store.transaction import Resources, discard_if_empty, initialize, transaction
from leidendb.timeline import Calendar, Duration

if TYPE_CHECKING:
    from leidendb.export.outbound import AdjacencyMatrix
    from leidendb.writer import Writer

StrPath = str | os.PathLike[str]


class Store:
    """An edge log and the history of its communities. Get one from `create` or `open`.

    It holds no lock between calls, and keeps the engine warm from one ingest to the next until it is closed.
    """

    def __init__(
        self,
        path: StrPath,
        *,
        threads: int | None = None,
        memory_limit: str | None = None,
        wait: float | None = None,
    ) -> None:
        self.path = locate(path)
        self._resources = _resources(threads, memory_limit, wait)
        self._writer: Writer | None = None
        self._reader: tuple[object, duckdb.DuckDBPyConnection] | None = None
        self.settings = _relinked_settings(self.path)

    @overload
    def ingest(self, *sources: object, dry_run: Literal[False] = False, **options: Any) -> Commit: ...
    @overload
    def ingest(self, *sources: object, dry_run: Literal[True], **options: Any) -> Preview: ...
    def ingest(
        self,
        *sources: object,
        dry_run: bool = False,
        allow_gaps: bool = False,
        threads: int | None = None,
        **options: Any,
    ) -> Commit | Preview:
        """Adds the rows of files, folders, globs, frames or databases in one commit. Known content adds nothing.

        The options are the flags of `leidendb ingest`, such as `time="sent_at"` or `skip_bad_rows=True`.
        With `spark`, a master URL or a session, or with a Spark DataFrame, the rows are reduced on Spark first.
        """
        from leidendb.inputs import explain_known, preview_ingest, resolve

        if dry_run:
            return preview_ingest(self.path, {}, sources, allow_gaps, **options)
        resolved, skip_bad_rows = resolve(self.path, self.settings, sources, options)
        resources = (
            self._resources if threads is None else replace(self._resources, threads=_threads(threads))
        )
        commit = self._writing().ingest(resolved, resources, skip_bad_rows, allow_gaps)
        if commit.commit_id is None and len(resolved) == 1:
            explain_known(self.path, resolved[0])
        return commit

    def watch(
        self,
        *sources: object,
        every: str | timedelta | None = None,
        cron: str | None = None,
        advance: bool = False,
        on_commit: Callable[[Commit], object] | None = None,
        stop: Event | None = None,
        allow_gaps: bool = False,
        **options: Any,
    ) -> None:
        """Ingests what is new, at once and then on a schedule, until `stop` is set. Takes the options of `ingest`.

        A bad source or a failed write does not end it, but is logged once as a warning of the logger `leidendb`.
        """
        from leidendb.ingest.watch_schedule import Schedule
        from leidendb.ingest.watch_sources import Watched
        from leidendb.inputs import inputs_and_options
        from leidendb.watching import Watch

        schedule, stop = Schedule(every, cron, self.settings.timezone), stop or Event()
        inputs, reading = inputs_and_options(self.path, self.settings, sources, options)
        Watch(
            self.path,
            self._writing(),
            Watched(inputs, reading, stop),
            self._resources,
            reading.skip_bad_rows,
            allow_gaps,
            Calendar(self.settings.step, self.settings.timezone) if advance else None,
            on_commit,
            stop,
        ).run(schedule)

    def advance(self, to: datetime | date | str) -> Commit:
        """Lets time pass without rows: the step that holds `to` becomes the open version."""
        instant = Calendar(self.settings.step, self.settings.timezone).instant(to)
        return self._writing().advance(instant, self._resources)

    def sql(
        self, query: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None
    ) -> duckdb.DuckDBPyRelation:
        """Queries the newest commit. The query can name your own data frames, as in DuckDB itself."""
        if (result := self._reading().sql(query, params=parameters)) is None:
            raise SettingsError("The query is empty. Try: FROM events")
        return result

    def events(
        self,
        since: int = 0,
        type: str | Iterable[str] | None = None,
        *,
        since_commit: int | None = None,
        include_open: bool = False,
    ) -> EventFeed:
        """The events of the closed versions after `since`."""
        since_commit = None if since_commit is None else whole_number("since_commit", since_commit, 0)
        return read_feed(self._reading(), whole_number("since", since, 0), since_commit, type, include_open)

    def report(
        self,
        path: StrPath,
        *,
        start: datetime | date | str | None = None,
        end: datetime | date | str | None = None,
        title: str | None = None,
        names: Mapping[int, str] | None = None,
        max_communities: int = 20,
    ) -> Path:
        """Draws the versions with `start < as_of <= end` as one HTML file. `names` labels community ids."""
        from leidendb.report.page import write_report

        return write_report(self.path, path, start, end, title, names, max_communities)

    def export(
        self,
        path: StrPath,
        *,
        at: datetime | date | str | None = None,
        format: str | None = None,
        spreadsheet: bool = False,
    ) -> Path:
        """Writes the graph as of `at`, or the newest, with its communities: graphml, gexf, csv or parquet."""
        from leidendb.export.files import export

        return export(self.path, path, at, format, spreadsheet)

    def to_networkx(self, at: datetime | date | str | None = None) -> Any:
        """The graph as of `at`, or the newest, with the attributes `community` and `weight`."""
        from leidendb.export import outbound, snapshot

        return outbound.build_networkx(*snapshot.read_snapshot(self.path, at))

    def to_igraph(self, at: datetime | date | str | None = None) -> Any:
        """The graph as of `at`, or the newest, with the attributes `name`, `community` and `weight`."""
        from leidendb.export import outbound, snapshot

        return outbound.build_igraph(*snapshot.read_snapshot(self.path, at))

    def to_scipy(self, at: datetime | date | str | None = None) -> AdjacencyMatrix:
        """The graph as of `at`, or the newest, as a sparse matrix with the id and community of each row."""
        from leidendb.export import outbound, snapshot

        nodes, communities, *edges = snapshot.read_snapshot(self.path, at)
        return outbound.AdjacencyMatrix(outbound.build_matrix(len(nodes), *edges), nodes, communities)

    def create_spark_views(self, spark: Any, *, prefix: str = "") -> int:
        """Gives a SparkSession temporary views of the newest commit's history, and returns that commit's id."""
        from leidendb.spark import require_spark

        require_spark()
        from leidendb.spark.views import create_views

        return create_views(self.path, spark, prefix)

    def status(self, *, max_lag: str | None = None, max_rejected: int | None = None) -> Status:
        """The last commit, lag and size. A limit that is passed, or a missing file, is listed in `problems`."""
        from leidendb.store.status import status

        with connect(self.path) as database:
            return status(self.path, database, max_lag, max_rejected)

    def check(self, *, samples: int | None = 12) -> Check:
        """Verifies every checksum, and rebuilds `samples` versions (None for all) to verify their communities."""
        from leidendb.store.check import check

        with connect(self.path) as database:
            return check(
                self.path, database, None if samples is None else whole_number("samples", samples, 1)
            )

    def compact(self, *, grace: str | None = None) -> Compaction:
        """Merges small files, and deletes those that were replaced more than `grace` ago (a day by default)."""
        kept = (
            None if grace is None else timedelta(microseconds=Duration.parse(grace, "grace", least=0).length)
        )
        return self._writing().compact(self._resources, kept)

    def migrate(self) -> int:
        """Upgrades the store to this release's format, as any write would, and returns that format's number."""
        with transaction(self.path, self._resources):
            return FORMAT_VERSION

    def rebuild(self, path: StrPath, **settings: Any) -> Store:
        """Makes a new store from the same log. Settings that are not given stay as they are here."""
        with connect(self.path) as database:
            manifest = catalog.read_manifest(database)
            sources = database.sql("FROM _leidendb.sources").to_arrow_table()
        wanted = changed(manifest.settings, settings)
        # An empty store is what a killed rebuild leaves, and may be filled.
        if (locate(path) / CATALOG).exists() and Store(path).status().commit_id:
            raise StoreError(f"{path} is a store already. Name a new folder to rebuild into.")
        with provisional(path, vars(wanted), **vars(self._resources)) as store:
            store._writing().adopt(self.path, manifest, sources, self._resources)
        return store

    def close(self) -> None:
        """Frees the engine's memory. Relations that were handed out go on working."""
        self._writer = self._reader = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Store({str(self.path)!r})"

    def _repr_html_(self) -> str:
        from leidendb.report.notebook import summary_html

        return summary_html(self.status(), self.settings)

    def _writing(self) -> Writer:
        from leidendb.writer import Writer

        self._writer = self._writer or Writer(self.path, self.settings)
        return self._writer

    def _reading(self) -> duckdb.DuckDBPyConnection:
        catalog.require_store(self.path)
        file = (self.path / CATALOG).stat()
        identity = file.st_ino, file.st_ctime_ns, file.st_size
        if self._reader is None or self._reader[0] != identity:
            self._reader = identity, connect(self.path)
            self._reader[1].execute("SET python_scan_all_frames = true")
        return self._reader[1]


def create(
    path: StrPath,
    *,
    threads: int | None = None,
    memory_limit: str | None = None,
    wait: float | None = None,
    **settings: Any,
) -> Store:
    """Makes a store with these settings, or opens the one that is there if it does not contradict them."""
    with provisional(path, settings, threads=threads, memory_limit=memory_limit, wait=wait) as store:
        return store


def open(
    path: StrPath,
    *,
    threads: int | None = None,
    memory_limit: str | None = None,
    wait: float | None = None,
    **settings: Any,
) -> Store:
    """Opens a store. A write waits up to `wait` seconds for another writer; None waits for ever."""
    store = Store(path, threads=threads, memory_limit=memory_limit, wait=wait)
    require_same(store.settings, settings, store.path)
    return store


@contextmanager
def provisional(path: StrPath, settings: Mapping[str, Any], **resources: Any) -> Iterator[Store]:
    """Opens or makes the store. If it was made and the block fails, nothing is left behind."""
    root = locate(path)
    had_folder = root.exists()
    made = not (root / CATALOG).exists() and initialize(
        root, changed(Settings(), settings), _resources(**resources)
    )
    try:
        yield open(root, **resources, **settings)
    except BaseException:
        if made:
            discard_if_empty(root, keep_folder=had_folder)
        raise


def _relinked_settings(root: Path) -> Settings:
    """Reads the settings, and points a moved or copied catalog at its own files for plain DuckDB clients."""
    with catalog.new_database() as database, catalog.published(database, root) as stamp:
        settings = catalog.read_settings(database)
    if stamp.root != str(root) and stamp.format_version == FORMAT_VERSION and os.access(root, os.W_OK):
        # A store that is busy or cannot be written is relinked in memory by each reader instead.
        with suppress(StoreError), transaction(root, Resources(wait=0)):
            pass
    return settings


def _resources(threads: int | None, memory_limit: str | None, wait: float | None) -> Resources:
    if wait is not None and not (isinstance(wait, int | float) and wait >= 0):
        raise SettingsError(f"wait {wait!r} is invalid. Give a number of seconds, or 0 to fail at once.")
    return Resources(_threads(threads), memory_limit, wait)


def _threads(threads: int | None) -> int | None:
    return None if threads is None else whole_number("threads", threads, 1, 1_024)
