"""The commands that show a history, or hand it to other tools."""

from __future__ import annotations

from typing import Any

import click

import leidendb
from leidendb.cli import flags
from leidendb.progress import logger


def _names(_context: click.Context, _flag: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    if wrong := [pair for pair in pairs if "=" not in pair]:
        raise click.BadParameter(
            f"{wrong[0]!r} has no =. Write a community's id and its name, as in 3=Sales."
        )
    return dict(pair.split("=", 1) for pair in pairs)


@click.command()
@flags.store_argument
@click.option(
    "-o", "--output", metavar="FILE", required=True, help="The page to write (.html), or its timeline (.svg)."
)
@click.option("--start", metavar="TIME", help="Only versions that end after this time.")
@click.option("--end", metavar="TIME", help="Only versions that end at this time or before.")
@click.option("--title", metavar="TEXT", help="The heading. Default: from the store's name.")
@click.option(
    "--name",
    "names",
    metavar="ID=TEXT",
    multiple=True,
    callback=_names,
    help="Label a community. Repeatable.",
)
@click.option(
    "--max-communities",
    type=int,
    default=20,
    metavar="N",
    help="Most communities drawn at one time; the rest are pooled. Default: 20.",
)
@click.option(
    "--nodes", metavar="FILE", help="A table of node ids and attributes, in place of the store's own."
)
@click.option(
    "--label-by",
    metavar="COL",
    help="The attribute that names and colours the communities: a name, or a position counted from 1.",
)
@flags.timeline_flag
def report(path: str, output: str, timeline: str, **options: Any) -> None:
    """Draw the history as one HTML file that works offline, or as a figure."""
    logger.info(
        "Wrote %s. Open it in a browser.", leidendb.open(path).timeline(timeline).report(output, **options)
    )


@click.command()
@flags.store_argument
@click.option("-o", "--output", metavar="FILE", required=True, help="The file to write.")
@click.option(
    "--at", metavar="TIME", help="The newest version that ends by this time. Default: the newest of all."
)
@click.option(
    "--format",
    type=click.Choice(["graphml", "gexf", "csv", "parquet", "graphrag"]),
    help="Default: by the file's extension. graphrag writes GraphRAG's communities.parquet.",
)
@click.option("--entities", metavar="FILE", help="GraphRAG's entities.parquet. Default: beside the output.")
@click.option(
    "--relationships", metavar="FILE", help="GraphRAG's relationships.parquet. Default: beside the output."
)
@click.option(
    "--history", is_flag=True, help="Every version up to --at, as a dynamic GEXF that Gephi can play."
)
@flags.spreadsheet_flag
@flags.timeline_flag
def export(path: str, output: str, timeline: str, **options: Any) -> None:
    """Write the graph at a time, with its communities, for Gephi and other tools."""
    logger.info("Wrote %s.", leidendb.open(path).timeline(timeline).export(output, **options))


@click.command()
@flags.store_argument
@click.argument("url")
@flags.schema_flag
@click.option("--replace", is_flag=True, help="Take over a mirror of another store or timeline.")
@flags.timeline_flag
def publish(path: str, url: str, timeline: str, **options: Any) -> None:
    """Mirror the history as plain tables in PostgreSQL, MySQL or SQLite.

    One transaction brings the mirror to the newest commit, and sends only what changed.
    """
    logger.info("%s", leidendb.open(path).timeline(timeline).publish(url, **options))


@click.command()
@click.argument("path", metavar="[STORE]", default="demo")
def demo(path: str) -> None:
    """Ingest a synthetic story, show what was found, and write a report.

    The store is ./demo and the report demo.html, unless you name another STORE.
    """
    leidendb.demo(path)
