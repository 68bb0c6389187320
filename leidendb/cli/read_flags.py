"""The flags that say how to read a source: one for each field of ReadOptions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from leidendb.cli.flags import together
from leidendb.sources.options import CHOICES, flag


def _choice(name: str, text: str) -> Callable[[Any], Any]:
    return click.option(flag(name), type=click.Choice(CHOICES[name]), help=text)


_FLAGS: list[Callable[[Any], Any]] = [
    click.option("--src", metavar="COL", help="Column of one end: a name, or a position counted from 1."),
    click.option(
        "--dst", metavar="COL", multiple=True, help="Column of the other end. Repeat it for a row for each."
    ),
    click.option(
        "--dst-separator",
        metavar="TEXT",
        multiple=True,
        help="What stands between several ids in one dst cell, as ';'. Repeatable.",
    ),
    click.option(
        "--null-id",
        metavar="TEXT",
        multiple=True,
        help="An id that means unknown, as NA, and makes no edge. Repeatable.",
    ),
    click.option(
        "--src-prefix", metavar="TEXT", help="Put before each src id, as user:, for two kinds of node."
    ),
    click.option(
        "--dst-prefix",
        metavar="TEXT",
        multiple=True,
        help="Put before each dst id, as item:. One for each --dst, or one for all.",
    ),
    click.option("--time", metavar="COL", help="Column of the times."),
    click.option(
        "--until", metavar="COL", help="Column of the times at which edges end; an empty one lasts."
    ),
    click.option("--weight", metavar="COL", help="Column of the weights."),
    click.option("--op", metavar="COL", help="Column that says add, remove or clear."),
    click.option("--key", metavar="COL", help="Column that identifies a row; a repeated key is dropped."),
    click.option(
        "--keep",
        metavar="COL",
        multiple=True,
        help="Column to keep in `edges`, or all for the rest; also 'COL::TYPE' and 'COL as NAME'. Repeatable.",
    ),
    click.option(
        "--ignore",
        metavar="COL",
        multiple=True,
        help="Column to leave unread; '--ignore weight' makes every row weigh 1. Repeatable.",
    ),
    click.option("--time-format", metavar="FMT", help="strptime format of the times, as '%d/%m/%Y %H:%M'."),
    click.option(
        "--time-unit",
        metavar="UNIT",
        help=f"What times written as numbers count: {', '.join(CHOICES['time_unit'])}.",
    ),
    _choice("date_order", "Order of day, month and year in dates such as 01/02/24."),
    click.option(
        "--at",
        metavar="TIME",
        help="Give every row this time: an ISO date or time, now, or next (the step after the newest version).",
    ),
    click.option("--snapshot", is_flag=True, help="The rows of each time are the whole graph."),
    click.option("--skip-bad-rows", is_flag=True, help="Put bad rows in rejected_rows instead of failing."),
    _choice("on_overlap", "What to do with a source that repeats rows of an earlier one."),
]
_FILE_FLAGS: list[Callable[[Any], Any]] = [
    click.option("--exact-ids", is_flag=True, help=r"Keep ids such as 7.0 and \N exactly as written."),
    _choice("format", "Format of the files, where their content misleads."),
    click.option("--encoding", metavar="NAME", help="Encoding of text that is not Unicode, as cp1252."),
    click.option("--delimiter", metavar="MARK", help="A mark, or tab, semicolon, comma, pipe or space."),
    click.option("--header/--no-header", default=None, help="Whether the first row names the columns."),
    click.option(
        "--comments/--no-comments", default=None, help="Whether lines that begin with # or % are comments."
    ),
    _choice("decimal", "Decimal mark of numbers."),
    click.option("--sheet", metavar="NAME", help="Sheet to read in a workbook that has several."),
    click.option("--member", metavar="NAME", help="File to read in a zip archive that has several."),
]

# The command receives them as keywords fit for `ReadOptions(**keywords)`.
read_flags = together(*_FLAGS, *_FILE_FLAGS)
file_flags = together(*_FILE_FLAGS)  # those that also suit a table of nodes
