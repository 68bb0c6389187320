"""`analyze`: from sources to a summary and a report, with settings that the rows choose."""

from __future__ import annotations

import logging
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, Unpack

from leidendb.api import Store, provisional
from leidendb.api.handle import StrPath
from leidendb.api.keywords import SourceKeywords
from leidendb.errors import InputError, NoTimes, SettingsError
from leidendb.export.target import reading
from leidendb.log.inputs import resolve
from leidendb.progress import logger
from leidendb.report.page import is_figure
from leidendb.report.summary import Summary
from leidendb.results import Analysis, Commit
from leidendb.settings import Settings, is_undecided
from leidendb.sources.graph_objects import is_graph
from leidendb.sql.verdict import NEW_TIMELINE
from leidendb.steps import AUTO
from leidendb.store import catalog
from leidendb.store.reading import locate
from leidendb.timeline.choice import Choice


def analyze(
    *sources: object,
    store: StrPath | None = None,
    output: StrPath | None = None,
    allow_gaps: bool = False,
    threads: int | None = None,
    memory_limit: str | None = None,
    wait: float | None = None,
    **options: Unpack[SourceKeywords],
) -> Analysis:
    """Reads the sources with `window="auto"`, writes a report to `output`, and tells in words what it found.

    The options are the settings and the reading flags of `ingest`. Only with `store` is the history kept.
    """
    if not sources:
        raise SettingsError("Name a file, a folder, a data frame or a database to analyze.")
    name, flags = _name_of(sources[0]), dict[str, Any](options)
    output = f"{name}-report.html" if output is None else output
    given = {field.name: flags.pop(field.name) for field in fields(Settings) if field.name in flags}
    with ExitStack() as stack:
        root = locate(stack.enter_context(tempfile.TemporaryDirectory()) if store is None else store)
        _require_writable(output)
        wanted = given if catalog.exists(root) else {"step": AUTO, "window": AUTO, **given}
        resources: dict[str, Any] = {"threads": threads, "memory_limit": memory_limit, "wait": wait}
        opened = stack.enter_context(stack.enter_context(provisional(root, wanted, **resources)))
        commit = _ingest(opened, sources, allow_gaps, flags, given.get("settle", 1))
        if not commit.versions:
            raise InputError("The sources hold no rows, so there is nothing to analyze.")
        with reading(opened._address) as database:
            text = str(Summary(database, commit.choice, NEW_TIMELINE if store else "leidendb analyze SOURCE"))
        report = opened.report(output, title=f"Communities of {name}")
        return Analysis(text, opened.settings, report, None if store is None else root)


def _ingest(
    store: Store, sources: Sequence[object], allow_gaps: bool, flags: dict[str, Any], settle: int
) -> Commit:
    """Rows of one time, or of none, are one graph. Its only version must be enough to establish a community."""
    rows, policy = resolve(store.path, store.settings, sources, allow_gaps, flags)
    try:
        with _choice_unlogged():
            return store._writing().ingest(rows, store._resources, policy, {"window": None, "settle": settle})
    except NoTimes:
        # Several files may each be a snapshot, and a stream cannot be read again.
        is_one = len(sources) == 1 and (
            is_graph(one := sources[0]) or hasattr(one, "columns") or _is_file(one)
        )
        if not (is_one and is_undecided(store.settings)):
            raise
        return _ingest(store, sources, allow_gaps, flags | {"at": "1970-01-01"}, settle)


def _is_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and os.path.isfile(source)


def _name_of(source: object) -> str:
    """Of a file or a folder, without its extensions. A URL may hold a password, and names nothing."""
    if not (isinstance(source, str | os.PathLike) and os.path.exists(source)):
        return "edges"
    name = Path(os.path.abspath(source)).name
    return re.sub(r"(?<=.)(\.\w{1,7}){1,2}$", "", name)


def _require_writable(output: StrPath) -> None:
    """Before the long work."""
    is_figure(output)
    path = Path(output).expanduser()
    if output == "-" or path.is_dir() or not os.access(path.absolute().parent, os.W_OK):
        raise SettingsError(
            f"The report cannot be written to {output}. Name a file in a writable folder with -o."
        )


@contextmanager
def _choice_unlogged() -> Iterator[None]:
    """The summary tells it."""

    def is_other(record: logging.LogRecord) -> bool:
        return not (isinstance(record.args, tuple) and record.args and isinstance(record.args[0], Choice))

    logger.addFilter(is_other)
    try:
        yield
    finally:
        logger.removeFilter(is_other)
