"""Has the executors check the sources, and makes of their parts what reading in turn would have given."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any
from urllib.parse import unquote, urlsplit

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession, functions
from pyspark.sql.types import AtomicType, VariantType

from leidendb.errors import InputError
from leidendb.progress import logger
from leidendb.sources import scanned_files
from leidendb.sources.chunks import Origin, to_chunks
from leidendb.sources.columns.column_layout import Layout
from leidendb.sources.columns.values import shown
from leidendb.sources.files.file_source import FileSource
from leidendb.sources.protocol import Receipt, identity_of
from leidendb.sources.spark.parts import (
    HASH_COLUMNS,
    Job,
    Part,
    Receipts,
    RowError,
    read_file,
    read_partition,
)
from leidendb.sources.spark.tasks import on_partitions
from leidendb.sources.table_reader import TableReader

FRAME_NAME = "Spark DataFrame"
SAMPLE_ROWS = 10_000
_MOST_FILE_TASKS = 2_000
_OPEN_QUESTIONS = ("time_unit", "date_order", "decimal", "float_ids", "whole_ids", "bracketed")


@dataclass
class Checked:
    """A source that has something new."""

    number: int
    origin: Origin
    receipt: Receipt
    parts: list[Part]
    lines_before: list[int] = field(default_factory=lambda: [0])  # for each part
    follows: Receipt | None = None  # of the content that it begins with
    named: bool = True


class Checker:
    """Call `files` once, then `frame` for each frame. Parts and sources are numbered in that order."""

    def __init__(self, session: SparkSession, job: Job, receipts: list[Receipt]) -> None:
        self.sources: list[Checked] = []
        self.unchanged: list[tuple[str, Receipt]] = []  # sources that have nothing new, by name
        self._session, self._job = session, job
        self._known = receipts[::-1]  # oldest first
        self._next_number = 0

    def files(self, files: Sequence[FileSource]) -> None:
        """All at once. One that proves to be a copy or a continuation of an earlier one is read again."""
        parts: dict[int, Part] = {}
        while True:
            receipts = Receipts(self._known)
            stale = []
            for number in range(len(files)):
                part = parts.get(number)
                if not part or any(
                    receipts.answer(asked, number) != got for asked, got in part.answers.items()
                ):
                    stale.append(number)
                elif part.error and not stale:
                    raise part.error
                if part and part.receipt:
                    receipts.add(number, part.receipt)
            if not stale:
                break
            parts |= {part.number: part for part in self._read_files(files, stale, receipts)}
        for number, file in enumerate(files):
            part = parts[number]
            for note in part.notes:
                logger.warning("%s", note)
            if part.receipt:
                origin = Origin(file.name, part.unit)
                self._accept(Checked(number, origin, part.receipt, [part], [0], part.follows, file.named))
            elif part.follows:
                self.unchanged.append((file.name, part.follows))
        self._next_number = len(files)

    def frame(self, frame: DataFrame) -> None:
        origin, job, number = Origin(FRAME_NAME), self._job, self._next_number
        plain = frame.toDF(*(f"column{position}" for position in range(len(frame.columns))))
        sample = plain.limit(SAMPLE_ROWS).toArrow().rename_columns(frame.columns)
        reader = _first_reader(job, origin, sample, Receipts(self._known))
        if reader.layout is None:
            return self._empty_frame(reader, sample)
        while True:
            parts = self._read_frame(plain, frame.columns, reader.layout)
            settled = _settled(reader.layout, parts)
            if settled == reader.layout or not any(_disagrees(part, settled) for part in parts):
                break
            reader.layout = settled
        reader.layout = settled
        *lines_before, lines = accumulate((part.lines for part in parts), initial=0)
        hashes = [sum(part.hashes[place] for part in parts) % 2**64 for place in range(HASH_COLUMNS)]
        identity = identity_of(json.dumps([FRAME_NAME, frame.columns, lines, hashes]).encode(), reader.at)
        if self._is_known(identity):
            return None
        for part, before in zip(parts, lines_before, strict=True):
            if isinstance(part.error, RowError):
                message, line = part.error.args
                raise origin.error(message, None if line is None else before + line)
            if part.error:
                raise part.error
        if parts:
            receipt = Receipt(
                "frame",
                identity,
                reader.reading,
                {"rows": lines, "files": self._files_of(frame), "layout": settled.to_json()},
            )
            self._accept(Checked(number, origin, receipt, parts, lines_before, self._receipt(identity)))
        return None

    def _empty_frame(self, reader: TableReader, sample: pa.Table) -> None:
        """It adds nothing, unless it is the snapshot of an empty graph."""
        identity = identity_of(FRAME_NAME.encode(), reader.at)
        number, names = self._next_number, sample.column_names
        batch = pa.record_batch(
            {str(place): pa.array([], pa.int64()) for place in range(len(names) + HASH_COLUMNS)}
        )
        part = read_partition(self._job, number, number, names, Layout({}, reader.at), iter([batch]))
        if part.error:
            raise part.error
        if part.rows and not self._is_known(identity):
            receipt = Receipt("frame", identity, reader.reading, {"rows": 0})
            self._accept(Checked(number, reader.origin, receipt, [part], [0], self._receipt(identity)))

    def _is_known(self, identity: str) -> bool:
        if (receipt := self._receipt(identity)) is None or receipt.lacking:
            return False
        self.unchanged.append((FRAME_NAME, receipt))
        return True

    def _receipt(self, identity: str) -> Receipt | None:
        return next((receipt for receipt in reversed(self._known) if receipt.identity == identity), None)

    def _accept(self, source: Checked) -> None:
        self.sources.append(source)
        self._known.append(source.receipt)
        self._next_number = source.parts[-1].number + 1

    def _read_files(self, files: Sequence[FileSource], numbers: list[int], receipts: Receipts) -> list[Part]:
        job, wanted = self._job, [(number, _anchored(files[number])) for number in numbers]

        def work(_: int, batches: Iterator[pa.RecordBatch]) -> Iterator[Part]:
            for batch in batches:
                for position in batch["id"].to_pylist():
                    number, file = wanted[position]
                    yield read_file(job, number, file, receipts)

        return on_partitions(self._session.range(0, len(wanted), 1, min(len(wanted), _MOST_FILE_TASKS)), work)

    def _read_frame(self, frame: DataFrame, names: list[str], layout: Layout) -> list[Part]:
        job, number = self._job, self._next_number
        return on_partitions(
            _with_hashes(frame),
            lambda index, batches: [read_partition(job, number + index, number, names, layout, batches)],
        )

    def _files_of(self, frame: DataFrame) -> list[str]:
        """Stamps of the local files behind a new frame, none of which may have been ingested as a file."""
        paths = [unquote(url.path) for url in map(urlsplit, frame.inputFiles()) if url.scheme == "file"]
        standing = [receipt for receipt in self._known if not receipt.lacking]
        ingested = {receipt.position.get("path") for receipt in standing if receipt.kind == "file"}
        if both := {shown(path, 10_000) for path in paths} & ingested:
            raise InputError(
                f"{FRAME_NAME}: it reads {min(both)}, which was ingested as a file, so its rows would count "
                "twice. Give the files themselves with spark=, which adds only what is new."
            )
        stamps = scanned_files.stamps(paths)
        if scanned_files.stamps_in(standing) & {*stamps}:  # no error, as each query may pick other rows
            logger.warning(
                "%s: it reads files that an earlier one read, and any row that is in both counts twice. "
                "To add only the new files of a folder, give the folder itself with spark=.",
                FRAME_NAME,
            )
        return stamps


def _anchored(file: FileSource) -> FileSource:
    """Executors have other working folders. Messages keep the name as it was given."""
    file = copy(file)
    file.path = file.path and file.path.absolute()
    return file


def _first_reader(job: Job, origin: Origin, sample: pa.Table, known: Receipts) -> TableReader:
    """A reader with the layout of the first rows. The executors meet any other fault again, or settle it."""
    reader = TableReader(
        origin,
        replace(job.options, skip_bad_rows=True),
        job.calendar,
        None,
        logger.warning,
        known.last_layout,
    )
    try:
        list(reader.read(to_chunks([sample])))
    except InputError:
        if reader.layout is None:
            raise
    return reader


def _settled(layout: Layout, parts: list[Part]) -> Layout:
    """What the first rows left open is decided by the first partition that can, for all of them."""
    for name in _OPEN_QUESTIONS:
        answers = (getattr(one, name) for one in [layout, *(part.layout for part in parts)])
        first: Any = next((one for one in answers if one is not None), None)
        layout = replace(layout, **{name: first})
    return layout


def _disagrees(part: Part, layout: Layout) -> bool:
    own = ((getattr(part.layout, name), getattr(layout, name)) for name in _OPEN_QUESTIONS)
    return part.error is not None or any(mine not in (None, agreed) for mine, agreed in own)


def _with_hashes(frame: DataFrame) -> DataFrame:
    """Summed over the rows, these tell a frame whatever its order and partitions. Receipts depend on them."""
    values = []
    for column in frame.schema:
        hashable = isinstance(column.dataType, AtomicType) and not isinstance(column.dataType, VariantType)
        value = frame[column.name] if hashable else frame[column.name].cast("string")
        values += [value, value.isNull()]  # the hash passes over a null
    return frame.select(
        "*", *(functions.xxhash64(functions.lit(seed), *values) for seed in range(HASH_COLUMNS))
    )
