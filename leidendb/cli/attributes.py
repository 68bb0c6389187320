"""The command that gives nodes their attributes."""

from __future__ import annotations

from typing import Any

import click

import leidendb
from leidendb.cli import flags
from leidendb.cli.read_flags import file_flags


@click.command()
@flags.store_argument
@click.argument("source")
@click.option("--id", metavar="COL", help="Column of the node ids: a name, or a position counted from 1.")
@click.option("--id-prefix", metavar="TEXT", help="Put before each id, as --src-prefix or --dst-prefix was.")
@click.option(
    "--keep",
    metavar="COL",
    multiple=True,
    help="Column to take; also 'COL::TYPE' and 'COL as NAME'. Repeatable. Default: all.",
)
@click.option("--ignore", metavar="COL", multiple=True, help="Column to leave unread. Repeatable.")
@click.option("--null-id", metavar="TEXT", multiple=True, help="An id that means unknown, as NA. Repeatable.")
@click.option("--table", metavar="NAME", help="Table to read in a database.")
@click.option("--query", metavar="SQL", help="Query to read in a database, in place of a table.")
@file_flags
@flags.resource_flags
def nodes(path: str, source: str, **options: Any) -> None:
    """Add or replace attributes of nodes, from a table with a row for each.

    They are in the relation `nodes`, and reports, explanations and exports show them. No community changes.
    """
    leidendb.open(path, **flags.take_resources(options)).nodes(source, **options)
