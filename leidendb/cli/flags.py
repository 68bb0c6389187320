"""Flags that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

Command = Callable[..., Any]
NEEDS_ATTENTION = 3  # an exit code; 1 is an error, and 2 a wrong command line

_SETTINGS = {
    "step": ("DURATION", "Length of a version: 30s, 15m, 1h, 1d, 1w, 1mo, 1y. Default: 1d."),
    "window": (
        "DURATION",
        "How long an edge counts, in whole steps. auto lets the first rows choose it, and the step. Default: none.",
    ),
    "timezone": ("ZONE", "Zone of the steps, and of times without an offset. Default: UTC."),
    "method": ("NAME", "adaptive (default), static, naive-dynamic, delta-screening or dynamic-frontier."),
    "objective": ("NAME", "modularity (default) or cpm."),
    "resolution": ("NUMBER", "Higher gives smaller communities. Default: 1."),
    "repeats": ("NAME", "sum (default) adds up a pair's rows; once gives every edge the weight 1."),
    "min_size": ("N", "Smallest community that has events. Default: 3."),
    "revive": ("STEPS", "How long a dead community can return with its id. Default: 3."),
    "max_lateness": ("DURATION", "Reject rows this much older than the store's latest time. Default: none."),
    "seed": ("N", "Seed of the engine. Default: 0."),
    "steady": (None, "Keep distinct groups apart, and do not merge or split over noise. Default: on."),
    "settle": ("STEPS", "How long a change must hold before it is confirmed. Default: 3."),
    "recall": (
        "DURATION",
        "How long an established community that ended can get its id back. Default: none.",
    ),
    "max_size": ("N", "Divide a community with more nodes into parts, and those again. Default: none."),
    "elastic": (None, "Stretch the window while few rows come. Default: on with --window auto, else off."),
    "evidence": ("NAME", "What shows a group: weights (default), or pairs alone, as in older stores."),
    "where": ("SQL", "Count only the rows that meet this condition, such as 'amount > 1000'. Default: none."),
    "project": ("SIDE", "src links the src nodes that share a dst, such as a device; dst is the reverse."),
    "max_shared": ("N", "With --project, a thing that more nodes share links nobody. Default: 100."),
}


def together(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _setting_flag(name: str, metavar: str | None, text: str) -> Callable[[Command], Command]:
    """A setting without a metavar is on or off."""
    flag = name.replace("_", "-")
    return click.option(
        f"--{flag}" if metavar else f"--{flag}/--no-{flag}", metavar=metavar, default=None, help=text
    )


store_argument = click.argument("path", metavar="STORE")
schema_flag = click.option(
    "--schema", metavar="NAME", help="The schema of the mirror. Default: the connection's own."
)
timeline_flag = click.option(
    "--timeline", default="main", metavar="NAME", help="The timeline to read. Default: main."
)
setting_flags = together(*(_setting_flag(name, *described) for name, described in _SETTINGS.items()))
resource_flags = together(
    click.option("--threads", type=int, metavar="N", help="Threads to use. Default: every core."),
    click.option(
        "--memory-limit", metavar="SIZE", help="Memory for DuckDB, such as 2GB; it spills the rest to disk."
    ),
    click.option(
        "--wait",
        type=float,
        metavar="SECONDS",
        help="Longest wait for another writer; 0 fails at once. Default: no limit.",
    ),
)
database_flags = together(
    click.option("--table", metavar="NAME", help="Table or view to read, where SOURCE is a database URL."),
    click.option("--query", metavar="SQL", help="Query to read instead of a table."),
    click.option("--cursor", metavar="COL", help="Its column that rises as rows are added, such as an id."),
    click.option(
        "--overlap",
        metavar="N|DURATION",
        help="Look this far back along the cursor for rows that were committed out of order.",
    ),
)
allow_gaps_flag = click.option(
    "--allow-gaps", is_flag=True, help="Accept rows dated far from all the others."
)
spreadsheet_flag = click.option(
    "--spreadsheet",
    is_flag=True,
    help="Write CSV for a spreadsheet: text that looks like a formula stays text.",
)
result_flags = together(
    click.option(
        "--format",
        type=click.Choice(["table", "csv", "json", "parquet"]),
        help="Default: by the output's extension, or else table.",
    ),
    click.option("-o", "--output", metavar="FILE", help="Write to this file instead of standard output."),
    spreadsheet_flag,
)


def take_settings(flags: dict[str, Any]) -> dict[str, Any]:
    """Removes the settings from `flags`, and returns those that were given."""
    return {name: value for name in _SETTINGS if (value := flags.pop(name)) is not None}


def take_resources(flags: dict[str, Any]) -> dict[str, Any]:
    return {name: flags.pop(name) for name in ("threads", "memory_limit", "wait")}
