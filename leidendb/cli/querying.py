"""The commands that read a history."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import leidendb
from leidendb.cli import flags
from leidendb.export import query_results as formats
from leidendb.progress import logger
from leidendb.results import counted

if TYPE_CHECKING:
    import duckdb

_FORMATS = {"": "table", "txt": "table", "csv": "csv", "json": "json", "parquet": "parquet"}  # by extension
_CHANGES = ("CREATE", "INSERT", "UPDATE", "DELETE", "MERGE", "ALTER", "DROP")


@click.command()
@flags.store_argument
@click.argument("query")
@flags.timeline_flag
@flags.result_flags
def sql(path: str, query: str, timeline: str, **shape: Any) -> None:
    """Run a DuckDB query on the newest commit.

    Give - as the QUERY to read it from standard input. SHOW TABLES lists the relations. No query changes the store.
    """
    store = leidendb.open(path).timeline(timeline)
    with _query_errors():
        _require_an_answer(query := sys.stdin.read() if query == "-" else query)
        write_result(store.path, store.sql(query), **shape)


def _require_an_answer(query: str) -> None:
    """What a script makes lasts only while it runs. One that ends with a change meant it to be kept."""
    import duckdb

    if not re.search("|".join([*_CHANGES, "TRUNCATE"]), query, re.IGNORECASE):  # spares starting a parser
        return
    kinds = [statement.type.name.partition("_")[0] for statement in duckdb.extract_statements(query)]
    if kinds and kinds[-1] in _CHANGES and "ATTACH" not in kinds:
        raise click.ClickException(
            f"This {kinds[-1]} would be lost when the command ends, since no query changes the store. End the "
            "script with a query that uses it, save a result with -o, or add edges with `leidendb ingest`."
        )


@click.command()
@flags.store_argument
@click.option("--since", type=int, metavar="VERSION", help="Only versions after this one.")
@click.option(
    "--since-commit",
    type=int,
    metavar="COMMIT",
    help="The commit that you last read. Exit with 3 if a later one rewrote versions up to --since.",
)
@click.option(
    "--type",
    metavar="TYPES",
    help="Some of birth, split, merge, death, resurgence, grow, shrink, with commas.",
)
@click.option(
    "--include-open", is_flag=True, help="Include the newest version, whose events may still change."
)
@click.option(
    "--confirmed",
    is_flag=True,
    help="Only starts and ends that have held; --since counts in confirmed_version.",
)
@click.option("--min-size", type=int, metavar="N", help="Only communities with this many members or more.")
@flags.timeline_flag
@flags.result_flags
def events(
    path: str,
    since: int | None,
    since_commit: int | None,
    type: str | None,
    include_open: bool,
    confirmed: bool,
    min_size: int | None,
    timeline: str,
    **shape: Any,
) -> None:
    """List what happened to communities, in closed versions."""
    store = leidendb.open(path).timeline(timeline)
    with _query_errors():
        read = partial(store.events, type=type, confirmed=confirmed, min_size=min_size)
        feed = read(since or 0, since_commit=since_commit, include_open=include_open)
        write_result(store.path, feed.events, limit=None, **shape)
        if confirmed and since is None and not store.sql("FROM confirmed_events LIMIT 1").fetchall():
            logger.info("%s", store.status().verdict)
        if not include_open and (unsettled := len(read(feed.version, include_open=True).events)):
            logger.info(
                "The open version has %s so far; --include-open shows it.", counted(unsettled, "event")
            )
    if since is None:
        return
    if feed.rewritten_from is None:
        logger.info("Continue with --since %d --since-commit %d.", feed.version, feed.commit_id)
        return
    if since > feed.version + 1:
        logger.warning("--since %d is beyond the newest closed version, %d.", since, feed.version)
    logger.warning(
        "The history was rewritten from version %d. If you read those versions before that, discard their "
        "events and read again with --since %d.",
        feed.rewritten_from,
        feed.rewritten_from - 1,
    )
    if since_commit is not None:
        sys.exit(flags.NEEDS_ATTENTION)


@click.command()
@flags.store_argument
@click.argument("community", type=int)
@click.option("--at", metavar="TIME", help="Tell only what was known by this time. Default: all.")
@flags.timeline_flag
def explain(path: str, community: int, at: str | None, timeline: str) -> None:
    """Tell a community's origin, core, strength and end, in words."""
    click.echo(leidendb.open(path).timeline(timeline).explain(community, at=at))


@contextmanager
def _query_errors() -> Iterator[None]:
    import duckdb

    try:
        yield
    except duckdb.Error as error:
        raise click.ClickException(formats.printable_lines(str(error))) from error


def write_result(
    root: Path,
    result: duckdb.DuckDBPyRelation,
    format: str | None,
    output: str | None,
    spreadsheet: bool,
    limit: int | None = formats.TABLE_ROWS,
) -> None:
    from leidendb.export.target import replacing_outside

    output = None if output == "-" else output
    extension = Path(output or "").suffix.lower()[1:]
    if format is None and extension not in _FORMATS:
        raise click.UsageError(f"{output} does not say which format to write. Add --format, or use .csv.")
    format = format or ("csv" if spreadsheet and not extension else _FORMATS[extension])
    if format == "parquet" and output is None:
        raise click.UsageError("Parquet cannot go to standard output. Name a file with -o.")
    with ExitStack() as stack:
        stream = sys.stdout
        if output is not None:
            draft = stack.enter_context(replacing_outside(root, output))
            if format == "parquet":
                result.write_parquet(str(draft))
                return
            stream, limit = stack.enter_context(draft.open("w", encoding="utf-8", newline="")), None
        if format == "csv":
            formats.write_csv(result, stream, spreadsheet)
        elif format == "json":
            formats.write_json(result, stream)
        else:
            formats.write_table(result, stream, limit)
        stream.flush()  # before any message that follows it
