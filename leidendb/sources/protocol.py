"""What every source of edges gives the store, and what it may ask of it."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from leidendb.settings import Settings
from leidendb.sources.stray_times import Cluster
from leidendb.steps import Calendar
from leidendb.store.records.source_records import Receipt as Receipt

# The loader sums weights exactly, in fixed point; this is the range that it holds.
MIN_WEIGHT, MAX_WEIGHT = 1e-18, 1e21
LASTS = 2**63 - 1  # the `until` of a row whose end is open; DuckDB shows it as infinity

ROWS = pa.schema(
    [
        ("ts", pa.timestamp("us", "UTC")),
        ("src", pa.string()),  # null in a clear
        ("dst", pa.string()),
        ("weight", pa.float64()),  # null in a remove or a clear
        ("op", pa.int8()),
        ("key", pa.string()),  # null unless the caller named a key column
        ("line", pa.int64()),  # counted from 1, for messages
        ("until", pa.timestamp("us", "UTC")),  # null unless it is an add of a source with ends
    ]
)
REJECTED = pa.schema([("line", pa.int64()), ("reason", pa.string()), ("content", pa.string())])
# Where stored sums allow no remove; without `earliest`, a stored remove. Rows without a pair are about clears.
SPANS = pa.schema({"low": pa.string(), "high": pa.string(), "earliest": pa.int64(), "ts": pa.int64()})

# How the last source was read whose ends were in two columns of these names, as JSON.
LastLayout = Callable[[str, str], dict[str, Any] | None]


class Batch(NamedTuple):
    """Checked rows in any order, and the bad rows that were set aside among them."""

    rows: pa.Table  # ROWS, and then any kept columns under their stored names
    rejected: pa.Table | None = None


@dataclass
class KeptTypes:
    """The types of the kept columns, by name. Sources widen them as they are read."""

    stored: dict[str, pa.DataType] = field(default_factory=dict)  # as of the last commit
    has_large: Callable[[str], bool] = lambda name: False  # whole numbers that a double would round
    relation: str = "edges"
    reserved: Collection[str] = (*ROWS.names, "source_id", "side")  # the last is of `community_edges`
    is_last_source: bool = True  # then a column that no source has had is a slip

    def __post_init__(self) -> None:
        self.current = dict(self.stored)
        self.large: set[str] = set()

    def spelling(self, name: str) -> str:
        """SQL does not tell upper from lower case, so the first spelling stays."""
        return next((known for known in self.current if known.lower() == name.lower()), name)


@dataclass(frozen=True)
class ReadContext:
    """The store, as a source sees it."""

    calendar: Calendar
    receipts: Callable[[str], list[Receipt]]  # by identity, newest first; includes the running ingest's
    notify: Callable[[str], None]  # tells the user one line
    # A source calls this with the receipt of the content that it begins with, and goes on after that content.
    # On False it starts afresh, since rows of it were retracted and are wanted again.
    resume: Callable[[Receipt], bool] = lambda receipt: True
    last_layout: LastLayout = lambda src, dst: None
    on_overlap: str | None = None
    as_stored: Callable[[str], set[str]] = lambda text: {text}  # in a receipt, where ids may be forgotten
    kept: KeptTypes | None = None  # None where rows are summed, and so keep no columns


class StoreCalendar(Calendar):
    """Knows the time `next`, the step after the newest version. An empty store begins where numbered steps do."""

    def __init__(self, settings: Settings, last_time: int | None) -> None:
        super().__init__(settings.step, settings.timezone)
        self._last_time = last_time

    def instant(self, time: datetime | date | str) -> int:
        if not is_next(time):
            return super().instant(time)
        if self._last_time is None:
            return int(self.start_of_numbered(np.zeros(1, np.int64))[0])
        return int(self.boundaries(self._last_time, self._last_time)[-1])


class Source(ABC):
    """A source declares what it is by these attributes. The store asks nothing else about it."""

    name: str  # for messages and `sources`; never holds a password
    unit = "row"  # what `line` counts: "line" or "row"
    path: Path | None = None  # of the local file that it reads
    named = True  # False for what a folder, a glob or a watch turned up: that brings no retracted rows back
    summed_rows: int | None = None  # if it gives sums, with `earliest` and `residue`: the sound rows it had
    # Set once `read` is exhausted.
    receipt: Receipt | None = None  # None if there was nothing new
    held_back = False  # some of it was left for a later read

    @abstractmethod
    def read(self, context: ReadContext) -> Iterator[Batch]:
        """Yield the rows that the store does not have yet, or raise InputError."""

    def stamp(self) -> str | None:
        """If this gives what it gave at a whole read, nothing is new. None says that only a read can tell."""
        return None


class LogView(NamedTuple):
    """The log, for sources that are prepared together before any is read."""

    settings: Settings
    last_time: int | None
    scratch: Path
    receipts: Callable[[], list[Receipt]]  # all of them, newest first
    cutoff: Callable[[], int]  # rows before it are too late
    judge: Callable[[Iterable[Cluster]], tuple[int, int]]  # the first and last time that will be taken
    spans: Callable[[int, int], Iterator[pa.RecordBatch]]  # SPANS, in the steps of two times


# The sources of one ingest. They are read in their order, within the context.
Sources = Callable[[LogView], AbstractContextManager[Sequence[Source]]]


def as_given(sources: Sequence[Source]) -> Sources:
    return lambda _: nullcontext(sources)


def is_next(at: object) -> bool:
    return isinstance(at, str) and at.strip() == "next"


def ends_of(receipt: Receipt) -> set[str]:
    """The names of the columns that were read as src and dst."""
    return {name for role, name in receipt.ends.items() if role in ("src", "dst")}


def identity_of(data: bytes, at: int | None) -> str:
    """The same content dated differently is different content."""
    return hashlib.sha256(f"{at}\n".encode() + data).hexdigest()[:32]
