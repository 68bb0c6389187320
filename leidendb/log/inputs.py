"""From the arguments of `ingest` to sources, whatever their kind."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from leidendb.errors import SettingsError
from leidendb.log.admission.intake import Policy
from leidendb.progress import logger
from leidendb.settings import Settings, require_same
from leidendb.sources.database_options import DatabaseOptions, is_database
from leidendb.sources.kinds import resolve_sources
from leidendb.sources.options import ReadOptions
from leidendb.sources.protocol import Sources, as_given, is_next
from leidendb.sources.spark import is_spark_frame, require_spark


def resolve(
    root: Path, settings: Settings, inputs: Sequence[object], allow_gaps: bool, options: Mapping[str, Any]
) -> tuple[Sources, Policy]:
    options = dict(options)
    spark, staging = options.pop("spark", None), options.pop("spark_staging", None)
    inputs, read_options = inputs_and_options(root, settings, inputs, options)
    policy = Policy(read_options, allow_gaps)
    if spark is not None or any(map(is_spark_frame, inputs)):
        require_spark()
        from leidendb.sources.spark.spark_source import SparkReduction

        return SparkReduction(inputs, read_options, spark, staging), policy
    if staging is not None:
        raise SettingsError("--spark-staging is for an ingest on Spark. Add --spark, or leave it out.")
    sources = resolve_sources(inputs, read_options)
    if is_next(read_options.at) and sources[1:]:
        logger.info(
            "--at next puts all these sources into one step. For a step each, ingest them one by one."
        )
    return as_given(sources), policy


def inputs_and_options(
    root: Path, settings: Settings, inputs: Sequence[object], options: Mapping[str, Any]
) -> tuple[list[object], ReadOptions]:
    repeated = {name: value for name, value in options.items() if name in vars(settings)}
    require_same(settings, repeated, root)
    reading = {name: value for name, value in options.items() if name not in repeated}
    known = [field.name for field in fields(ReadOptions)]
    if unknown := sorted(set(reading) - set(known)):
        raise SettingsError(f"{unknown[0]!r} is not an option of ingest. The options are {', '.join(known)}.")
    if len(inputs) == 1 and isinstance(inputs[0], list | tuple):
        inputs = inputs[0]
    for_database = [field.name for field in fields(DatabaseOptions) if reading.get(field.name) is not None]
    if for_database and not any(map(is_database, inputs)):
        raise SettingsError(
            f"--{for_database[0]} is for a database, and no source is one. "
            "Give a URL such as sqlite:///calls.db or postgresql://user@host/name."
        )
    return list(inputs), ReadOptions(**reading)
