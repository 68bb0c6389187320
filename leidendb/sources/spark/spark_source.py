"""An ingest on Spark: the executors check and reduce all sources together, and the store takes the result."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from leidendb.errors import InputError, SettingsError
from leidendb.progress import logger
from leidendb.results import counted
from leidendb.sources.chunks import CHUNK_ROWS
from leidendb.sources.files.file_source import FileSource
from leidendb.sources.kinds import resolve_sources
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import ROWS, Batch, LogView, ReadContext, Receipt, Source
from leidendb.sources.spark import is_spark_frame
from leidendb.sources.spark.checking import FRAME_NAME, Checked, Checker
from leidendb.sources.spark.parts import LINE_BITS, Job, unshared
from leidendb.sources.spark.reduction import reduce_rows
from leidendb.sources.spark.session import failure_explained, is_session, session_for
from leidendb.sources.stray_times import Cluster
from leidendb.store.layout import TIME

_LOG_ROWS = ROWS.append(pa.field("residue", pa.float64())).append(pa.field("earliest", TIME))


class SparkReduction:
    """`spark` is a master URL or a session. Frames bring their own."""

    def __init__(self, inputs: Sequence[Any], options: ReadOptions, spark: Any, staging: Any) -> None:
        if options.key is not None:
            raise SettingsError(
                "--key cannot be used on Spark: reduced rows keep no keys, so a later repeat would go unnoticed. "
                "Drop the repeats first, or ingest without Spark."
            )
        if options.keep is not None:
            raise SettingsError(
                "--keep cannot be used on Spark, which sums the rows of each pair and step, and so keeps no row's "
                "own values. Leave it out, or ingest without Spark."
            )
        if options.on_overlap == "skip":
            raise SettingsError(
                "--on-overlap skip cannot be used on Spark, which sums rows before the store sees them. "
                "Use replace, count or refuse, or ingest without Spark."
            )
        if not (spark is None or is_session(spark) or (isinstance(spark, str) and spark.strip())):
            raise SettingsError(
                f"spark {spark!r} is invalid. Give a SparkSession, or a master such as local[4]."
            )
        if not (staging is None or (isinstance(staging, str | os.PathLike) and Path(staging).is_dir())):
            raise SettingsError(f"--spark-staging {staging} is not a folder. Create it, or check the path.")
        self._frames = [_as_frame(given) for given in inputs if is_spark_frame(given)]
        others = resolve_sources([given for given in inputs if not is_spark_frame(given)], options)
        self._files = [*map(_as_file, others)]
        self._options, self._staging = options, staging
        self._spark = self._frames[0].sparkSession if self._frames else spark

    @contextmanager
    def __call__(self, log: LogView) -> Iterator[list[Source]]:
        with _staging_folder(self._staging or log.scratch) as folder:
            job = Job(log.settings, self._options, log.cutoff(), folder, log.last_time)
            with session_for(self._spark) as session, failure_explained():
                logger.info("Checking %s on Spark.", counted(len(self._files) + len(self._frames), "source"))
                checker = Checker(session, job, log.receipts())
                checker.files(self._files)
                for frame in self._frames:
                    checker.frame(frame)
                accepted = log.judge(_clusters(checker.sources))
                parts, paths = [part for source in checker.sources for part in source.parts], []
                if rows := sum(part.rows for part in parts):
                    logger.info("Reducing %s on Spark.", counted(rows, "row"))
                    times = [at for part in parts for one in part.clusters for at in (one.first, one.last)]
                    span = max(accepted[0], min(times, default=0)), min(accepted[1], max(times, default=0))
                    stored = log.spans(*span) if times else ()
                    paths = reduce_rows(session, job, parts, accepted, stored)
            reduced = _ReducedRows(paths)
            yield [
                *(_ReducedSource(source, reduced, accepted) for source in checker.sources),
                *(_KnownSource(name, receipt) for name, receipt in checker.unchanged),
            ]


def _as_frame(given: Any) -> Any:
    frame = given if hasattr(type(given), "mapInArrow") else given.to_spark()  # pandas on Spark
    if frame.isStreaming:
        raise InputError(f"{FRAME_NAME}: it is a stream. Ingest each of its batches, with foreachBatch.")
    return frame


def _as_file(source: Source) -> FileSource:
    if isinstance(source, FileSource) and source.path is not None and source.path.is_file():
        return source
    raise InputError(
        f"{source.name}: Spark's executors can read only files and Spark DataFrames. "
        "Save it as a file, or ingest it by itself without Spark."
    )


@contextmanager
def _staging_folder(shared: str | os.PathLike[str]) -> Iterator[Path]:
    folder = Path(shared).resolve() / f"leidendb-{os.urandom(8).hex()}"
    try:
        folder.mkdir(0o700)
        shutil.copymode(shared, folder)  # executors may be other users
    except OSError as error:
        raise unshared(folder, error.strerror or str(error)) from None
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _clusters(sources: list[Checked]) -> Iterator[Cluster]:
    for source in sources:
        place = "{}, {}".format(*source.origin)
        for part, before in zip(source.parts, source.lines_before, strict=True):
            yield from (replace(one, place=f"{place} {before + int(one.place):,}") for one in part.clusters)


class _ReducedRows:
    """Hands out the reduced rows source by source, in one pass over their files."""

    def __init__(self, paths: list[Path]) -> None:
        self._tables = (table for path in paths for table in _tables(path))
        self._rest = next(self._tables, None)

    def of(self, source: int) -> Iterator[pa.Table]:
        while self._rest is not None:
            rows = self._rest
            count = int(np.searchsorted(rows["source"].to_numpy(), source, "right"))
            yield rows[:count]
            if count < len(rows):
                self._rest = rows[count:]
                return
            self._rest = next(self._tables, None)


def _tables(path: Path) -> Iterator[pa.Table]:
    with pq.ParquetFile(path) as parquet:
        yield from map(pa.table, parquet.iter_batches(CHUNK_ROWS // 4))


class _KnownSource(Source):
    """Has nothing new, which the store tells the user."""

    named = False

    def __init__(self, name: str, known: Receipt) -> None:
        self.name, self._known = name, known

    def read(self, context: ReadContext) -> Iterator[Batch]:
        _resume(context, self._known)
        yield from ()


def _resume(context: ReadContext, found: Receipt | None) -> None:
    """An executor may have found the receipt of a source of this ingest, before the store had numbered it."""
    if found and not found.source_id:
        own = found.position.items()
        found = next((one for one in context.receipts(found.identity) if own <= one.position.items()), None)
    if found:
        context.resume(found)


class _ReducedSource(Source):
    def __init__(self, checked: Checked, reduced: _ReducedRows, accepted: tuple[int, int]) -> None:
        self.name, self.unit = checked.origin
        self.named, self.summed_rows = checked.named, sum(part.rows for part in checked.parts)
        reading = f"{checked.receipt.reading}; {counted(self.summed_rows, 'row')} reduced on Spark"
        clusters = (one for part in checked.parts for one in part.clusters)
        taken = sum(one.rows for one in clusters if accepted[0] <= one.first <= accepted[1])
        position = checked.receipt.position | {"raw_rows": taken}
        self.receipt = replace(checked.receipt, reading=reading, position=position)
        self._checked, self._reduced = checked, reduced

    def read(self, context: ReadContext) -> Iterator[Batch]:
        checked, nothing = self._checked, _LOG_ROWS.empty_table()
        _resume(context, checked.follows)
        for part, before in zip(checked.parts, checked.lines_before, strict=True):
            for rejected in _tables(part.rejected) if part.rejected else ():
                yield Batch(nothing, rejected.set_column(0, "line", [rejected["line"].to_numpy() + before]))
        numbers = np.array([part.number for part in checked.parts])
        lines_before = np.array(checked.lines_before)
        for rows in self._reduced.of(checked.number):
            parts, lines = np.divmod(rows["place"].to_numpy(), 2**LINE_BITS)
            rows = rows.append_column("line", [lines + lines_before[np.searchsorted(numbers, parts)]])
            rows = rows.append_column("key", pa.nulls(len(rows)))
            rows = rows.append_column("until", pa.nulls(len(rows)))
            yield Batch(rows.select(_LOG_ROWS.names).cast(_LOG_ROWS))
