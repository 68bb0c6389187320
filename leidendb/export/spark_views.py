"""One commit's history as Spark views over the store's Parquet. They mean what their namesakes in DuckDB do."""

from __future__ import annotations

import re

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sql

from leidendb.errors import SettingsError
from leidendb.progress import logger
from leidendb.settings import MAIN
from leidendb.sources.spark.session import is_session
from leidendb.sources.spark.tasks import read_parquet
from leidendb.sql.feed import upgrade_advice
from leidendb.store import catalog
from leidendb.store.layout import INTERVALS, KINDS
from leidendb.store.reading import Address, connect_as_main

_PRIVATE = ("vertex", "inner_pairs", "pair_ends", "measured_strength")


def create_views(address: Address, session: SparkSession, prefix: str) -> int:
    if not is_session(session):
        raise SettingsError(f"{session!r} is not a SparkSession. Give the session that is to have the views.")
    if not (isinstance(prefix, str) and re.fullmatch(r"([A-Za-z_][A-Za-z0-9_]*)?", prefix)):
        raise SettingsError(
            f"prefix {prefix!r} is invalid. Use letters, digits and underscores, as in calls_."
        )
    with connect_as_main(address) as database:
        manifest = catalog.read_manifest(database)
        versions = database.sql("FROM versions").to_arrow_table()
        advice = upgrade_advice(database)

    def scan(kind: str) -> DataFrame:
        paths = [
            address.root / one.path for one in manifest.files if (one.kind, one.timeline) == (kind, MAIN)
        ]
        return read_parquet(session, paths, KINDS[kind].schema)

    def intervals(kind: str) -> DataFrame:
        ends = scan(f"{kind}_ends").withColumnRenamed("valid_to", "ended")
        joined = scan(kind).join(ends, [INTERVALS[kind], "valid_from"], "left")
        closed = joined.withColumn("valid_to", sql.coalesce("valid_to", "ended"))
        return closed.select([name for name in KINDS[kind].schema.names if name not in _PRIVATE])

    membership, stats = intervals("membership"), intervals("stats")
    starts = scan("confirmed").where("event IN ('birth', 'split')")
    views = {
        "versions": session.createDataFrame(versions),
        "membership": membership,
        "current_membership": membership.where("valid_to IS NULL").select("node", "community"),
        "communities": stats.groupBy("community")
        .agg(
            sql.expr("min(valid_from) AS born"),
            sql.expr("CASE WHEN count(valid_to) = count(*) THEN max(valid_to) END AS died"),
            sql.expr("max(CASE WHEN valid_to IS NULL THEN size ELSE 0 END) AS size"),
            sql.expr("max(size) AS peak_size"),
        )
        .join(starts.selectExpr("community", "confirmed_version AS established"), "community", "left"),
        "community_stats": stats,
        "flows": scan("flows"),
        "events": scan("events"),
    }
    if advice:
        logger.warning("%s", advice)
    else:
        views["confirmed_events"] = scan("confirmed")
    for name, view in views.items():
        view.createOrReplaceTempView(prefix + name)
    return manifest.head.commit_id
