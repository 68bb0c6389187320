"""The commands that add, drop and list a store's timelines."""

from __future__ import annotations

from typing import Any

import click

import leidendb
from leidendb.cli import flags
from leidendb.cli.querying import write_result
from leidendb.progress import logger
from leidendb.results import counted


@click.group()
def timeline() -> None:
    """Keep several histories of one log, each under its own settings."""


@timeline.command()
@flags.store_argument
@click.argument("name")
@flags.setting_flags
@flags.resource_flags
def add(path: str, name: str, **options: Any) -> None:
    """Compute another history from the log, and keep it current from now on.

    Settings that are not given are those of the timeline main.
    """
    store = leidendb.open(path, **flags.take_resources(options))
    status = store.add_timeline(name, **flags.take_settings(options)).status()
    logger.info("Timeline %s has %s.", name, counted(status.versions, "version"))
    if status.versions:
        logger.info("%s", status.verdict)


@timeline.command()
@flags.store_argument
@click.argument("name")
@flags.resource_flags
def drop(path: str, name: str, **resources: Any) -> None:
    """Delete a timeline's history. The log and the other timelines stay."""
    leidendb.open(path, **resources).drop_timeline(name)
    logger.info("Dropped timeline %s.", name)


@timeline.command("list")
@flags.store_argument
@flags.result_flags
def list_timelines(path: str, **shape: Any) -> None:
    """List the timelines and their settings."""
    store = leidendb.open(path)
    write_result(store.path, store.sql("FROM timelines"), **shape)
