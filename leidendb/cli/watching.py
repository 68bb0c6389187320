"""The command that keeps a store up to date."""

from __future__ import annotations

import _thread
import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

import click

from leidendb.cli import flags
from leidendb.cli.read_flags import read_flags
from leidendb.export.query_results import to_json
from leidendb.progress import logger
from leidendb.results import Commit, ConfirmedEvent

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


@click.command()
@flags.store_argument
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@click.option("--every", metavar="DURATION", help="Look at the sources this often, as 30s or 5m.")
@click.option("--cron", metavar="EXPR", help="Look at these times, in the store's zone, as '0 * * * *'.")
@click.option("--advance", is_flag=True, help="Let time pass with the clock, even when no rows come.")
@click.option("--json", "as_json", is_flag=True, help="Log each commit as a line of JSON on standard output.")
@click.option("--events", is_flag=True, help="Log each confirmed event as a line too.")
@click.option(
    "--timeline",
    default="main",
    metavar="NAME",
    help="The timeline for --events and --publish. Default: main.",
)
@click.option(
    "--publish", metavar="URL", help="Keep a mirror in this database current, as the command publish does."
)
@flags.schema_flag
@flags.setting_flags
@read_flags
@flags.database_flags
@flags.allow_gaps_flag
@flags.resource_flags
def watch(path: str, sources: tuple[str, ...], as_json: bool, events: bool, **options: Any) -> None:
    """Ingest what is new, now and then on a schedule, until stopped.

    A SOURCE is a file, a folder, a quoted glob, or the URL of a bucket or a database. A bad file is reported once,
    and read again when it changes. SIGTERM or Ctrl-C stops the watch cleanly; a second one ends it at once, which
    is also safe.
    """

    def log(news: Commit | ConfirmedEvent) -> None:
        now = datetime.now(UTC).replace(microsecond=0)
        if as_json:
            click.echo(to_json({"time": now, **asdict(news)}))
        else:
            click.echo(f"{now:%FT%TZ} {news}", err=True)

    with _stop_on_signal() as stop:
        from leidendb import api

        settings, resources = flags.take_settings(options), flags.take_resources(options)
        logger.setLevel(logging.WARNING)  # how each file was read stands in `sources`
        with api.provisional(path, settings, keep_empty=False, **resources) as store:
            store.watch(*sources, on_commit=log, on_event=log if events else None, stop=stop, **options)


@contextmanager
def _stop_on_signal() -> Iterator[threading.Event]:
    stop = threading.Event()

    def on_signal(*_: object) -> None:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        # The interrupted thread may hold the event's own lock, so another must set it.
        _thread.start_new_thread(stop.set, ())

    former = {number: signal.signal(number, on_signal) for number in _STOP_SIGNALS}
    try:
        yield stop
    finally:
        for number, handler in former.items():
            signal.signal(number, handler)
