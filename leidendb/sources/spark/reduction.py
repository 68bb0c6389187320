"""Reduces staged rows to what decides the graph at the end of each step.

For a step that is its last clear, each pair's last remove, and for each pair one add: the sum of those that no
remove or clear of the step cancels, be it new or in the store. A step's last row always stays, and a step
loses its adds only to a row of its own, so the versions and the store's latest time are those of the raw rows.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial, reduce
from operator import and_
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as sql

from leidendb.sources.protocol import SPANS
from leidendb.sources.spark.parts import STAGED, Job, Part, staged_writer, step_starts
from leidendb.sources.spark.sums import LIMB_NAMES, to_weights
from leidendb.sources.spark.tasks import on_partitions, read_parquet
from leidendb.store.row_ops import ADD

REDUCED = pa.schema(
    [
        *(STAGED.field(name) for name in ("ts", "src", "dst", "weight", "op", "source", "place")),
        ("residue", pa.float64()),
        ("earliest", pa.int64()),
    ]
)
_SPANS = SPANS.append(STAGED.field("step"))
_GROUP = ["step", "low", "high"]  # a clear has no pair


def reduce_rows(
    session: SparkSession,
    job: Job,
    parts: list[Part],
    accepted: tuple[int, int],
    stored: Iterable[pa.RecordBatch],
) -> list[Path]:
    """Files of REDUCED rows, in order of source and time.

    Rows outside the `accepted` times, and removes and clears that would cut a reduced row of the `stored`
    ones, come out as they were and affect no others: the store is going to refuse them.
    """
    rows = read_parquet(session, [part.staged for part in parts if part.staged], STAGED)
    rows = rows.withColumns({"low": sql.least("src", "dst"), "high": sql.greatest("src", "dst")})
    inside = sql.col("ts").between(*accepted)
    stored_cancels, stored_spans = _stage_stored(session, job, stored)
    results, cancels = [], [] if stored_cancels is None else [stored_cancels]

    outside = (one.first < accepted[0] or one.last > accepted[1] for part in parts for one in part.clusters)
    if any(outside) or any(part.late for part in parts):
        results.append(_unchanged(rows.where(~inside)))
    if any(part.cancels for part in parts):
        new = rows.where(inside & (sql.col("op") != ADD))
        if stored_spans is not None:
            cuts = _cuts(new, stored_spans)
            results.append(_unchanged(new.join(stored_spans, cuts, "left_semi")))
            new = new.join(stored_spans, cuts, "left_anti")
        results.append(_last_cancels(new))
        cancels.append(new.select(*_GROUP, "ts"))
    adds = rows.where(inside & (sql.col("op") == ADD))
    results.append(_summed(_uncancelled(adds, _union(cancels)) if cancels else adds))

    return on_partitions(_union(results).orderBy("source", "ts"), partial(_write, job.folder))


def _stage_stored(
    session: SparkSession, job: Job, stored: Iterable[pa.RecordBatch]
) -> list[DataFrame | None]:
    """The store's removes and clears, and the spans of its sums. Executors need not see the store."""
    calendar, cancels, spans = job.calendar, 0, 0
    with staged_writer(job.folder, _SPANS) as (path, write):
        for rows in map(pa.table, stored):
            write(rows.append_column("step", [step_starts(calendar, rows["ts"].to_numpy())]).cast(_SPANS))
            cancels += rows["earliest"].null_count
            spans += len(rows) - rows["earliest"].null_count
    staged, is_cancel = read_parquet(session, [path], _SPANS), sql.isnull("earliest")
    return [staged.where(is_cancel) if cancels else None, staged.where(~is_cancel) if spans else None]


def _cuts(cancels: DataFrame, stored: DataFrame) -> Column:
    same = reduce(and_, (cancels[name].eqNullSafe(stored[name]) for name in _GROUP))
    return same & (stored["earliest"] < cancels["ts"]) & (cancels["ts"] <= stored["ts"])


def _unchanged(rows: DataFrame) -> DataFrame:
    return rows.drop(*_GROUP, *LIMB_NAMES)


def _last_cancels(cancels: DataFrame) -> DataFrame:
    last = sql.min(sql.struct((-sql.col("ts")).alias("age"), *_unchanged(cancels).columns))
    return cancels.groupBy(_GROUP).agg(last.alias("last")).select("last.*").drop("age")


def _uncancelled(adds: DataFrame, cancels: DataFrame) -> DataFrame:
    """At one instant, removes and clears come before adds."""
    clears = cancels.where(sql.isnull("low")).groupBy("step").agg(sql.max("ts").alias("cleared"))
    removes = cancels.where(sql.isnotnull("low")).groupBy(_GROUP).agg(sql.max("ts").alias("removed"))
    joined = adds.join(sql.broadcast(clears), "step", "left").join(removes, _GROUP, "left")
    return joined.where(sql.col("ts") == sql.greatest("ts", "cleared", "removed"))


def _summed(adds: DataFrame) -> DataFrame:
    """A sum is put down to the source and line of the first of its adds to be read."""
    sums = adds.groupBy(_GROUP).agg(
        sql.max("ts").alias("ts"),
        sql.min("ts").alias("earliest"),
        *(sql.min(name).alias(name) for name in ("source", "place")),
        *(sql.sum(name).alias(name) for name in LIMB_NAMES),
    )
    constants = {"op": sql.lit(ADD).cast("byte"), "weight": sql.lit(None).cast("double")}
    return sums.withColumnsRenamed({"low": "src", "high": "dst"}).withColumns(constants).drop("step")


def _union(frames: list[DataFrame]) -> DataFrame:
    return reduce(lambda one, other: one.unionByName(other, allowMissingColumns=True), frames)


def _write(folder: Path, _: int, batches: Iterator[pa.RecordBatch]) -> list[Path]:
    with staged_writer(folder, REDUCED) as (path, write):
        for batch in batches:
            write(_with_weights(pa.table(batch)))
    return [path]


def _with_weights(rows: pa.Table) -> pa.Table:
    summed = rows["earliest"].is_valid()
    sums, others = rows.filter(summed), rows.filter(pc.invert(summed))
    positions, weights, residues = to_weights(np.stack([sums[name].to_numpy() for name in LIMB_NAMES]))
    sums = sums.take(positions).drop_columns("weight")
    tables = (
        sums.append_column("weight", [weights]).append_column("residue", [residues]),
        others.append_column("residue", pa.nulls(len(others), pa.float64())),
    )
    return pa.concat_tables(table.select(REDUCED.names).cast(REDUCED) for table in tables).sort_by("source")
