"""What `forget` means for timelines with `where` or `project`.

A condition may name the id, and may give another answer for a row whose id is a token and whose kept values are gone.
The history must still follow from the log, so such a timeline replays.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.errors import InputError
from leidendb.progress import logger
from leidendb.store import log
from leidendb.store.layout import File
from leidendb.store.records import timelines
from leidendb.store.row_filter import RowFilter
from leidendb.store.transaction import Transaction

_IDENTITY = ["ts", "source_id", "line"]


def adapt_timelines(current: Transaction, tokens: Mapping[str, str]) -> dict[str, int]:
    """Call it once the log is rewritten. Returns, by timeline, the first time at which other rows count."""
    since = {}
    for name, (settings, _) in dict(current.timelines).items():
        if settings.project:  # only its saved graph holds names
            current.drop(file for file in current.files_of("graph") if file.timeline == name)
        if not settings.where:
            continue
        old = RowFilter(settings, current.published_files)
        if (where := old.condition.replaced(("src", "dst"), tokens)) != settings.where:
            timelines.set_settings(current, name, replace(settings, where=where))
            logger.warning("The timeline %s now has where %r.", name, where)
        if any(re.search(rf"'[^']*(?<![^\W_]){re.escape(node)}(?![^\W_])", where) for node in tokens):
            logger.warning(
                "The where of the timeline %s keeps the same text, since it is not just compared with src or dst. "
                "To be rid of it, drop the timeline, or for main use `leidendb rebuild`.",
                name,
            )
        new = RowFilter(current.timelines[name].settings, current.files)
        if (first := _first_difference(current, name, old, new)) is not None:
            since[name] = first
    return since


def _first_difference(current: Transaction, name: str, old: RowFilter, new: RowFilter) -> int | None:
    before, after = set(current.published_files), set(current.files)
    try:
        rows = [
            *_counting(current.root, before - after, old, -1),
            *_counting(current.root, after - before, new, 1),
        ]
    except InputError as error:
        raise InputError(
            f"Nothing was forgotten. The timeline {name} cannot judge the node's rows under its token, though with "
            f"--rows they would go: {error}"
        ) from None
    if not rows:
        return None
    net = pa.concat_tables(rows).group_by(_IDENTITY).aggregate([("sign", "sum")])
    return pc.min(net["ts"].filter(pc.not_equal(net["sign_sum"], 0)).cast(pa.int64())).as_py()


def _counting(root: Path, files: Iterable[File], row_filter: RowFilter, sign: int) -> Iterator[pa.Table]:
    for file in (file for file in files if file.kind == "log"):
        rows = log.read_whole(root, file)
        rows = rows.select(_IDENTITY).filter(row_filter.counts(rows))
        yield rows.append_column("sign", [np.full(len(rows), sign, np.int8)])
