"""The commands that look after a store."""

from __future__ import annotations

import sys
from dataclasses import asdict
from datetime import timedelta
from typing import Any

import click

import leidendb
from leidendb.cli import flags
from leidendb.export.query_results import printable, to_json
from leidendb.progress import logger
from leidendb.results import Status, counted


@click.command()
@flags.store_argument
@click.option("--format", type=click.Choice(["table", "json"]), default="table", help="Default: table.")
@click.option("--json", "as_json", is_flag=True, help="The same as --format json.")
@click.option("--max-lag", metavar="DURATION", help="It is a problem if the newest row is older than this.")
@click.option(
    "--max-rejected", type=int, metavar="N", help="It is a problem if more rows than this were rejected."
)
@flags.timeline_flag
def status(path: str, format: str, as_json: bool, timeline: str, **limits: Any) -> None:
    """Show the last commit, lag, rejected rows and size.

    Exits with 3 if there is a problem: a missing file, a time in the future, or a limit that was passed.
    """
    store = leidendb.open(path)
    history = store if timeline == "main" else store.timeline(timeline)
    found, settings = history.status(**limits), asdict(history.settings)
    if as_json or format == "json":
        click.echo(to_json({**asdict(found), "settings": settings}))
    else:
        for label, text in _describe(found, timeline, settings):
            click.echo(f"{label:<13}{printable(text)}")
    if found.problems:
        sys.exit(flags.NEEDS_ATTENTION)


@click.command()
@flags.store_argument
@click.option(
    "--samples", type=int, default=12, metavar="N", help="Versions to rebuild and compare. Default: 12."
)
@click.option("--all", "every", is_flag=True, help="Rebuild and compare every version.")
@click.option(
    "--timeline", default="main", metavar="NAME", help="The only timeline to rebuild. Default: all."
)
def check(path: str, samples: int, every: bool, timeline: str) -> None:
    """Verify checksums, and that each node has one connected community.

    Exits with 3 if there is a fault.
    """
    from leidendb.store import catalog, damage, reading

    try:
        with damage.diagnosed(reading.locate(path)):
            result = leidendb.open(path).timeline(timeline).check(samples=None if every else samples)
    except leidendb.StoreError as error:
        if catalog.DAMAGE_ADVICE not in str(error):
            raise
        click.echo(printable(str(error)), err=True)
        sys.exit(flags.NEEDS_ATTENTION)
    for line in result.notes + result.faults:
        click.echo(printable(line))
    checked = f"{counted(result.files, 'file')} and {counted(result.versions, 'version')}"
    click.echo(f"{counted(len(result.faults), 'fault')} in {checked}.")
    if result.faults:
        sys.exit(flags.NEEDS_ATTENTION)


@click.command()
@flags.store_argument
@click.option(
    "--grace", metavar="DURATION", help="Keep replaced files this long, for open readers. Default: 1d."
)
@flags.resource_flags
def compact(path: str, grace: str | None, **resources: Any) -> None:
    """Merge small files, and delete replaced ones."""
    result = leidendb.open(path, **resources).compact(grace=grace)
    logger.info(
        "The store had %s, and now has %d.", counted(result.files_before, "data file"), result.files_after
    )


@click.command()
@flags.store_argument
@flags.resource_flags
def migrate(path: str, **resources: Any) -> None:
    """Upgrade a store to the format of this release."""
    logger.info("%s is at format %d.", path, leidendb.open(path, **resources).migrate())


def _describe(found: Status, timeline: str, settings: dict[str, Any]) -> list[tuple[str, str]]:
    chosen = ", ".join(f"{name} {'none' if value is None else value}" for name, value in settings.items())
    commit = f"{found.commit_id}, at {found.committed_at:%F %T %Z}" if found.committed_at else "none"
    lines = [
        ("store", f"{found.path} (format {found.format_version})"),
        *([("timeline", f"{timeline}, of {', '.join(found.timelines)}")] if found.timelines[1:] else []),
        ("settings", chosen),
        ("last commit", commit),
        ("rows", f"{found.rows:,}, and {found.rejected_rows:,} rejected"),
    ]
    if found.lag_seconds is not None:
        lag = timedelta(seconds=abs(round(found.lag_seconds)))
        ahead = " in the future" if found.lag_seconds < 0 else ""
        sizes = f"{found.nodes:,} nodes, {found.edges:,} edges, {found.communities:,} communities"
        lines += [
            ("lag", f"{lag}{ahead} (the newest row is of {found.last_row_time:%F %T %Z})"),
            ("versions", f"{found.versions:,}; the newest is open until {found.as_of:%F %T %Z}"),
            ("graph", sizes),
            ("verdict", found.verdict),
        ]
    lines.append(("size", f"{found.bytes / 1e6:,.1f} MB on disk, {counted(found.files, 'file')} in use"))
    return lines + [("problem", problem) for problem in found.problems]
