"""The command that goes from a file to an answer."""

from __future__ import annotations

import shutil
import sys
import textwrap
from typing import Any

import click

import leidendb
from leidendb.cli import flags
from leidendb.cli.read_flags import read_flags
from leidendb.progress import logger


@click.command()
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@click.option(
    "--store", metavar="PATH", help="Keep the history in this store. Default: only the report stays."
)
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="The report (.html or .svg). Default: NAME-report.html, after the source.",
)
@flags.setting_flags
@read_flags
@flags.database_flags
@flags.allow_gaps_flag
@flags.resource_flags
def analyze(sources: tuple[str, ...], **options: Any) -> None:
    """Find the communities of a file and what happened to them, and write a report.

    The rows choose the step and the window, unless you give them.
    """
    settings = flags.take_settings(options)
    found = leidendb.analyze(*sources, **settings, **options)
    width = min(shutil.get_terminal_size().columns, 110)
    for line in ["", *found.text.splitlines(), ""][not sys.stdout.isatty() :]:
        indent = "  " * line.startswith("- ")
        click.echo(textwrap.fill(line, width, subsequent_indent=indent) if sys.stdout.isatty() else line)
    kept = (
        f"The history is in {options['store']}."
        if found.store
        else "With --store PATH, you can also query it."
    )
    logger.info("Wrote %s. Open it in a browser. %s", found.report, kept)
