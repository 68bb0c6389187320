"""What runs on the executors: it checks one file or one partition, and stages its rows as Parquet.

Only a `Part` goes back to the driver. Every attempt writes under a new name, so a retried task counts once.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from leidendb._version import __version__
from leidendb.errors import InputError, LeidenDBError, SettingsError
from leidendb.settings import Settings
from leidendb.sources.chunks import Origin, to_chunks
from leidendb.sources.columns.column_layout import Layout
from leidendb.sources.files.file_source import FileSource
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import REJECTED, Batch, ReadContext, Receipt, StoreCalendar, ends_of
from leidendb.sources.spark.sums import LIMB_NAMES, to_limbs
from leidendb.sources.stray_times import Cluster, Strays
from leidendb.sources.table_reader import TableReader
from leidendb.steps import Calendar, Instants
from leidendb.store.log import instants
from leidendb.store.row_ops import ADD

LINE_BITS = 40  # a row's `place` is its part's number, then its line in that part
STAGED = pa.schema(
    {
        "ts": pa.int64(),
        "step": pa.int64(),  # its start
        "src": pa.string(),
        "dst": pa.string(),
        "weight": pa.float64(),
        "op": pa.int8(),
        "source": pa.int32(),
        "place": pa.int64(),
        **dict.fromkeys(LIMB_NAMES, pa.int32()),
    }
)
HASH_COLUMNS = 2  # that follow a frame's own
_STEPS_AT_A_TIME = 20_000
_ROW_GROUP = 1 << 18


@dataclass(frozen=True)
class Job:
    settings: Settings
    options: ReadOptions
    cutoff: int  # rows before it are too late
    folder: Path  # shared by the driver and the executors
    last_time: int | None = None  # of the store
    release: str = field(default_factory=lambda: __version__)

    @property
    def calendar(self) -> Calendar:
        return StoreCalendar(self.settings, self.last_time)


@dataclass
class Part:
    """What reading one file or partition came to."""

    number: int
    staged: Path | None = None
    rejected: Path | None = None
    rows: int = 0
    cancels: int = 0  # removes and clears
    late: int = 0
    clusters: list[Cluster] = field(default_factory=list)  # their `place` is a bare line number
    error: LeidenDBError | None = None
    # Of a file.
    unit: str = "row"
    receipt: Receipt | None = None
    follows: Receipt | None = None
    notes: list[str] = field(default_factory=list)
    answers: dict[str, list[Receipt]] = field(default_factory=dict)
    # Of a partition.
    lines: int = 0
    hashes: tuple[int, ...] = (0,) * HASH_COLUMNS
    layout: Layout | None = None


class RowError(InputError):
    """A fault at a line of a partition. Only the driver knows how many rows come before that."""


class Receipts:
    """The receipts of files, each with the number of its part, or -1 if the store has it."""

    def __init__(self, stored: Iterable[Receipt] = ()) -> None:
        """Oldest first."""
        self._filed: dict[str, list[tuple[int, Receipt]]] = {}
        self._layouts: dict[frozenset[str], dict[str, Any]] = {}
        for receipt in stored:
            self.add(-1, receipt)
            if not receipt.lacking and (ends := ends_of(receipt)):
                self._layouts[frozenset(ends)] = receipt.position["layout"]

    def add(self, number: int, receipt: Receipt) -> None:
        self._filed.setdefault(receipt.identity, []).append((number, receipt))

    def answer(self, identity: str, number: int) -> list[Receipt]:
        """As it would be had the files been read in turn; newest first."""
        return [receipt for filer, receipt in reversed(self._filed.get(identity, [])) if filer < number]

    def last_layout(self, src: str, dst: str) -> dict[str, Any] | None:
        """Without its key, which Spark cannot keep."""
        if (layout := self._layouts.get(frozenset((src, dst)))) is None:
            return None
        return layout | {"columns": {role: name for role, name in layout["columns"].items() if role != "key"}}


class _PartitionOrigin(Origin):
    def error(self, message: str, line: int | None = None) -> InputError:
        return RowError(message, line)


def read_file(job: Job, number: int, source: FileSource, receipts: Receipts) -> Part:
    """The part notes what was asked, so that the driver can tell if an earlier file changes an answer."""
    part = Part(number)

    def look_up(identity: str) -> list[Receipt]:
        return list(part.answers.setdefault(identity, receipts.answer(identity, number)))

    def resume(receipt: Receipt) -> bool:
        part.follows = receipt
        return not (source.named and receipt.lacking)

    policy = job.options.on_overlap
    context = ReadContext(job.calendar, look_up, part.notes.append, resume, receipts.last_layout, policy)
    with _errors_kept(job, part):
        _require_set_up(job)
        if source.path is None or not os.path.exists(source.path):
            raise InputError(
                f"{source.name}: a Spark executor cannot see it. Put it where every executor has the same path."
            )
        _stage(job, part, number, source.read(context))
        part.unit, part.receipt = source.unit, source.receipt
    return part


def read_partition(
    job: Job, number: int, source: int, names: list[str], layout: Layout, batches: Iterator[pa.RecordBatch]
) -> Part:
    part = Part(number)
    sums = np.zeros(HASH_COLUMNS, np.uint64)

    def own_columns() -> Iterator[pa.Table]:
        for batch in batches:
            part.lines += len(batch)
            sums[:] += [np.asarray(column).view(np.uint64).sum() for column in batch.columns[len(names) :]]
            yield pa.table(batch.columns[: len(names)], names)

    tables = own_columns()
    reader = TableReader(_PartitionOrigin(""), job.options, job.calendar, layout)
    with _errors_kept(job, part):
        _require_set_up(job)
        _stage(job, part, source, reader.read(to_chunks(tables)))
    for _ in tables:  # after an error, the frame may still prove to be known
        pass
    part.layout, part.hashes = reader.layout, tuple(sums.tolist())
    return part


def step_starts(calendar: Calendar, times: Instants) -> Instants:
    """The start of each time's step. A stray time must not make us list all the steps up to it."""
    if not len(times):
        return times
    first, last = int(times.min()), int(times.max())
    if last - first <= _STEPS_AT_A_TIME * calendar.step.length:
        boundaries = calendar.boundaries(first, last)
        return boundaries[np.searchsorted(boundaries, times, "right") - 1]
    starts, early = np.empty_like(times), times <= (first + last) // 2
    for half in (early, ~early):
        starts[half] = step_starts(calendar, times[half])
    return starts


@contextmanager
def staged_writer(folder: Path, schema: pa.Schema) -> Iterator[tuple[Path, Callable[[pa.Table], Any]]]:
    path = folder / f"{os.urandom(12).hex()}.parquet"
    repeating = [name for name in schema.names if name not in ("ts", "place", "line", "content")]
    with (
        pa.OSFile(str(path), "wb") as sink,
        pq.ParquetWriter(sink, schema, use_dictionary=repeating, write_statistics=False) as writer,
    ):
        yield path, lambda table: writer.write_table(table, _ROW_GROUP)


def unshared(folder: Path, cause: str) -> SettingsError:
    return SettingsError(
        f"Spark cannot stage rows in {folder.parent}: {cause}. Give --spark-staging a folder with free space "
        "that the driver and every executor can write under the same path."
    )


def _require_set_up(job: Job) -> None:
    if job.release != __version__:
        raise SettingsError(
            f"A Spark executor has leidendb {__version__}, and the driver {job.release}. Install one release."
        )
    if not job.folder.is_dir():
        raise unshared(job.folder, "an executor cannot see it")


@contextmanager
def _errors_kept(job: Job, part: Part) -> Iterator[None]:
    """Raised, an error would be retried and wrapped in Java's, and need not be that of the first bad row."""
    try:
        yield
    except LeidenDBError as error:
        part.error = error
    except OSError as error:
        part.error = unshared(job.folder, os.strerror(error.errno) if error.errno else str(error))


def _stage(job: Job, part: Part, source: int, batches: Iterable[Batch]) -> None:
    calendar, strays = job.calendar, Strays(job.settings, None)
    with ExitStack() as stack:
        for rows, rejected in batches:
            if rejected is not None and len(rejected):
                if part.rejected is None:
                    part.rejected, write_rejected = stack.enter_context(staged_writer(job.folder, REJECTED))
                write_rejected(rejected)
            if not len(rows):
                continue
            if rows["until"].null_count < len(rows):
                raise SettingsError(
                    "Edges with an end (--until) cannot be read on Spark, which sums the rows of a step into one. "
                    "Ingest them without Spark."
                )
            if part.staged is None:
                part.staged, write = stack.enter_context(staged_writer(job.folder, STAGED))
            times, lines = instants(rows), rows["line"].to_numpy()
            timely = times >= job.cutoff
            strays.note(times[timely], partial(_number_at, lines[timely]))
            part.rows += len(rows)
            part.late += int((~timely).sum())
            part.cancels += int((rows["op"].to_numpy() != ADD).sum())
            columns = [
                times,
                step_starts(calendar, times),
                *rows.select(["src", "dst", "weight", "op"]).columns,
                np.full(len(rows), source, np.int32),
                part.number << LINE_BITS | lines,
                *to_limbs(rows["weight"].fill_null(0).to_numpy()).astype(np.int32),
            ]
            write(pa.table(columns, schema=STAGED))
    part.clusters = strays.merged()


def _number_at(lines: Instants, position: int) -> str:
    return str(lines[position])
