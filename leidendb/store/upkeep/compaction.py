"""Merges small files into larger ones, and cuts the history back for a replay."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from leidendb.errors import StoreError
from leidendb.progress import logger
from leidendb.store import catalog, damage, intervals, kept_columns, log
from leidendb.store.layout import HISTORY, INTERVALS, File
from leidendb.store.records.stored_timeline import StoredTimeline
from leidendb.store.transaction import Transaction

FAN_IN = 8
SMALL_ROWS = 20_000  # rewriting this many costs no more than opening a few files


def cut_history(stored: StoredTimeline, first_dropped: int) -> None:
    transaction = stored.transaction
    reaching = [file for file in stored.files_of(*HISTORY) if file.last >= first_dropped]
    for file in reaching:
        if file.first < first_dropped:
            rows = intervals.until(file.kind, log.read_whole(transaction.root, file), first_dropped - 1)
            intervals.add(transaction, stored.name, file.kind, file.first, first_dropped - 1, rows)
    transaction.drop(reaching)


def compact(transaction: Transaction, thorough: bool = False) -> None:
    """Unless `thorough`, a row is rewritten only when its file at least doubles, which keeps commits cheap."""
    if thorough:
        with catalog.opening(transaction.root):
            catalog.verify(transaction.database)
    journals = transaction.files_of("journal")
    if thorough and (
        any(one.first > 1 for one in journals)
        or not all(damage.is_whole(transaction.root, one) for one in journals)
    ):
        transaction.drop(journals)  # `publish` writes them again, as one
    _merge(transaction, transaction.files_of("log"), thorough)
    try:
        _merge(transaction, transaction.files_of("rejected"), thorough)
        for name in transaction.timelines:
            _compact_history(StoredTimeline(transaction, name), thorough)
    except StoreError as error:
        if thorough:
            raise
        # New rows need only the log, so damage elsewhere must not stop a feed.
        logger.warning("Small files are not being merged. %s", error)


def _compact_history(stored: StoredTimeline, thorough: bool) -> None:
    transaction = stored.transaction

    def closed() -> dict[tuple[str, bool], list[File]]:
        found = defaultdict(list)
        for file in stored.files_of(*HISTORY):
            if file.last < stored.versions:
                found[file.kind, file.sealed].append(file)
        return found

    files = closed()
    for kind in INTERVALS:
        opened, ends = files[kind, False], files[f"{kind}_ends", False]
        # Every query joins the ends to the open intervals, so they must stay few.
        crowded = sum(file.rows for file in ends) > max(SMALL_ROWS, sum(file.rows for file in opened) // 16)
        if crowded or (thorough and len(opened) + len(ends) > 1):
            intervals.fold_ends(transaction, kind, opened, ends)
    for alike in closed().values():
        _merge(transaction, alike, thorough)


def _merge(transaction: Transaction, files: list[File], thorough: bool) -> None:
    """The files are of one kind."""
    size = partial(log.bulk, transaction.root)
    small = [file for file in files if file.rows < log.FILE_ROWS // 2 and size(file) < log.FILE_ROWS // 2]
    small.sort(key=lambda file: (file.last, file.path))
    files = small if thorough else small[len(small) - _due([*map(size, small)]) :]
    while len(files) > 1:
        group: list[File] = []
        while files and sum(map(size, group)) < log.FILE_ROWS // 2:
            group.append(files.pop(0))
        kind, span = group[0].kind, (min(file.first for file in group), group[-1].last)
        rows = kept_columns.joined(kind, (log.read_whole(transaction.root, file) for file in group))
        if kind == "log":
            log.append(transaction, rows)
        elif kind == "rejected":
            transaction.add_parquet(kind, *span, [intervals.in_order(kind, rows)])
        else:
            intervals.add(transaction, group[0].timeline, kind, *span, intervals.in_order(kind, rows))
        transaction.drop(group)


def _due(sizes: Sequence[int]) -> int:
    """How many of the last files to merge now; 0 for none."""
    total = count = 0
    for size in reversed(sizes):
        if count >= FAN_IN and size > max(total, SMALL_ROWS):
            break
        total, count = total + size, count + 1
    largest = max(sizes[-count:], default=0)
    return count if count >= FAN_IN and largest <= max(total - largest, SMALL_ROWS) else 0
