"""The commands that add to a history."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Any

import click

import leidendb
from leidendb.cli import flags
from leidendb.cli.read_flags import read_flags
from leidendb.export.query_results import format_table, printable
from leidendb.progress import logger
from leidendb.results import Preview, counted


@click.command()
@flags.store_argument
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@flags.setting_flags
@read_flags
@flags.database_flags
@flags.allow_gaps_flag
@click.option("--spark", metavar="MASTER", help="Check and reduce the rows on Spark, as in local[4] or yarn.")
@click.option(
    "--spark-staging", metavar="FOLDER", help="A folder that Spark's executors share. Default: in the store."
)
@click.option("--dry-run", is_flag=True, help="Show how the sources would be read, and write nothing.")
@flags.resource_flags
def ingest(path: str, sources: tuple[str, ...], dry_run: bool, **options: Any) -> None:
    """Add edges to a store, creating it if need be.

    A SOURCE is a file, a folder, a glob, the URL of a bucket or a database, or - for standard input. Settings are
    fixed when the store is created.
    """
    from leidendb import api
    from leidendb.store.transaction import instances

    settings, resources = flags.take_settings(options), flags.take_resources(options)
    with instances.starting(resources.get("threads")):
        from leidendb.writer.dry_run import preview  # and with it all that reads a source

    if dry_run:
        _show(preview(path, settings, sources, **options))
        return
    with api.provisional(path, settings, **resources) as store:
        store.ingest(*sources, **options)


@click.command()
@flags.store_argument
@click.option("--to", metavar="TIME", required=True, help="An ISO time, or now.")
@flags.resource_flags
def advance(path: str, to: str, **resources: Any) -> None:
    """Let time pass without rows, so that edges leave the window."""
    logger.info("%s", leidendb.open(path, **resources).advance(to))


@click.command()
@flags.store_argument
@click.argument("sources", metavar="[SOURCE]...", nargs=-1)
@click.option("--source-id", type=int, multiple=True, metavar="N", help="A row of the relation sources.")
@click.option("--commit", type=int, multiple=True, metavar="N", help="All that a commit read, or an advance.")
@flags.resource_flags
def retract(
    path: str, sources: tuple[str, ...], source_id: tuple[int, ...], commit: tuple[int, ...], **resources: Any
) -> None:
    """Take the rows of sources, or an advance, out of the store again.

    A SOURCE is a file, a folder, a glob, a bucket or a database that was ingested. A watch or a folder does not
    bring the rows back; naming their file in an ingest does, with any flags.
    """
    leidendb.open(path, **resources).retract(*sources, source_id=source_id, commit=commit)


@click.command()
@flags.store_argument
@click.argument("new_store")
@flags.setting_flags
@flags.resource_flags
def rebuild(path: str, new_store: str, **options: Any) -> None:
    """Make a new store from the same log, under other settings.

    Settings that are not given stay as they are in STORE.
    """
    status = (
        leidendb.open(path, **flags.take_resources(options))
        .rebuild(new_store, **flags.take_settings(options))
        .status()
    )
    logger.info(
        "Rebuilt into %s: %s, %s.",
        new_store,
        counted(status.rows, "row"),
        counted(status.versions, "version"),
    )
    if status.versions:
        logger.info("%s", status.verdict)


def _show(preview: Preview) -> None:
    for reading in preview.readings:
        click.echo(printable(reading))
    zone = preview.first_time.tzinfo if preview.first_time else UTC
    rows = [
        [value.astimezone(zone) if isinstance(value, datetime) else value for value in row.values()]
        for row in preview.first_rows.to_pylist()
    ]
    click.echo(f"\n{format_table(preview.first_rows.column_names, rows)}\n")
    click.echo(f"{counted(preview.rows, 'row')} would be added, and {preview.rejected_rows:,} rejected.")
    if preview.repeated_rows or preview.retracted_rows:
        repeats = counted(preview.repeated_rows, "row")
        click.echo(f"{repeats} would be dropped as repeats, and {preview.retracted_rows:,} retracted.")
    if preview.choice:
        click.echo(preview.choice.replace("Chose", "It would choose", 1))
    if preview.versions:
        span = f"from {preview.first_time} to {preview.last_time}"
        click.echo(f"The store would have {counted(preview.versions, 'version')}, {span}.")
    if (degree := preview.typical_degree) is not None:
        click.echo(f"A typical active node would have {degree:g} edge{'s' * (degree != 1)} in a window.")
    logger.info("This was a dry run: nothing was written.")
