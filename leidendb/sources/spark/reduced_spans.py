"""Protects reduced rows. One stands for adds from `earliest` to `ts`, and can be cancelled only as a whole.

So a remove or clear at time t cannot be applied if earliest < t <= ts: nobody knows which adds came before it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.steps import Calendar, Instants
from leidendb.store import log
from leidendb.store.layout import File

FAULT = "falls among adds that were summed on Spark, and cannot cancel only some of them"
SPANS = pa.schema({"low": pa.string(), "high": pa.string(), "earliest": pa.int64(), "latest": pa.int64()})


def stored_rows(
    root: Path, files: Sequence[File], calendar: Calendar, first: int, last: int
) -> Iterator[pa.Table]:
    """The log files that may have rows from `first` to the end of the step that holds `last`."""
    end = calendar.boundaries(last, last)[-1]
    for file in files:
        if file.kind == "log" and file.last >= first and file.first < end:
            yield log.read_whole(root, file)


def spans_of(rows: pa.Table) -> pa.Table:
    """Where a pair must not be removed. Those without a pair are where no clear may fall."""
    rows = rows.filter(pc.less(rows["earliest"], rows["ts"]))
    if not len(rows):
        return SPANS.empty_table()
    earliest, latest = log.instants(rows, "earliest"), log.instants(rows)
    order = np.argsort(earliest)
    starts, reach = earliest[order], np.maximum.accumulate(latest[order])
    apart = starts[1:] > reach[:-1]
    nobody = pa.nulls(apart.sum() + 1, pa.string())
    united = [nobody, nobody, starts[np.r_[True, apart]], reach[np.r_[apart, True]]]
    return pa.concat_tables(
        pa.table(columns, schema=SPANS) for columns in ([*pair_of(rows), earliest, latest], united)
    )


def pair_of(rows: pa.Table) -> tuple[pa.ChunkedArray, pa.ChunkedArray]:
    return pc.min_element_wise(rows["src"], rows["dst"]), pc.max_element_wise(rows["src"], rows["dst"])


def inside_spans(rows: pa.Table, root: Path, files: Sequence[File], calendar: Calendar) -> np.ndarray:
    """Which of these log rows are removes or clears that would cut a row of the files."""
    inside = np.zeros(len(rows), bool)
    positions = np.flatnonzero(pc.not_equal(rows["op"], "add").to_numpy())
    if not len(positions):
        return inside
    rows = rows.take(positions)
    times = log.instants(rows)
    for stored in stored_rows(root, files, calendar, int(times.min()), int(times.max())):
        if len(spans := spans_of(stored)):
            inside[positions] |= _covered(pair_of(rows), times, spans)
    return inside


def _covered(pair: tuple[pa.ChunkedArray, pa.ChunkedArray], times: Instants, spans: pa.Table) -> np.ndarray:
    """Sweeps each pair's time line, counting the spans that have begun and not ended."""
    count = len(times)
    ends = [
        pa.chunked_array([*own.chunks, *spans[name].chunks * 2])
        for own, name in zip(pair, ("low", "high"), strict=True)
    ]
    instants = np.r_[times, spans["earliest"].to_numpy(), spans["latest"].to_numpy()]
    marks = pa.table([*ends, instants], ["low", "high", "ts"])
    # The sort is stable, so at one instant a remove comes before a span's first or last add.
    order = pc.sort_indices(marks, [(name, "ascending") for name in marks.column_names]).to_numpy()
    depth = np.empty(len(order), np.int64)
    depth[order] = np.cumsum(np.repeat([0, 1, -1], [count, len(spans), len(spans)])[order])
    return depth[:count] > 0
