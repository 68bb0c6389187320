"""Names the sources that added nothing because the store knows their content."""

from __future__ import annotations

import logging
from collections.abc import Sequence

from leidendb.log.admission.receipt_book import Arrival, ReceiptBook
from leidendb.progress import logger
from leidendb.results import counted
from leidendb.sources.files.file_source import receipt_path
from leidendb.sources.files.listing import named_files
from leidendb.sources.protocol import Receipt
from leidendb.store.records.source_records import storable

_MOST_LINES = 50


def tell(book: ReceiptBook, unread: Sequence[tuple[str, Receipt]]) -> None:
    """Each comes with the receipt of its content. What was ingested under its own name shares one line."""
    unread = [(name, receipt) for name, receipt in unread if receipt.kind != "database"]
    if not unread:
        return
    stored = book.parts(source_id={receipt.source_id for _, receipt in unread})
    parts = {part.source_id: part for part in [*stored, *map(book.part_of, book.arrivals.values())]}
    retracted, before, copies, as_stored = [], [], [], book.forgotten.as_stored
    for name, receipt in dict(unread).items():
        part = parts[receipt.source_id]
        if part.retracted:
            retracted.append(name)
        elif part.name not in as_stored(storable(name)) and part.path not in as_stored(receipt_path(name)):
            copies.append((name, part))
        elif part.source_id < book.first_new:
            before.append((name, receipt.reading))
    for name, part in copies[:_MOST_LINES]:
        logger.warning("%s: it is not read, since all its content is in %s.", name, part)
    if others := [name for name, _ in copies[_MOST_LINES:]]:
        logger.warning("Not read, since other sources had their content: %s.", ", ".join(others))
    if retracted:
        logger.warning(
            "Not read, since retracted: %s. Name a file itself to ingest it again.", named_files(retracted)
        )
    if before[1:]:
        logger.info("Not read, since ingested before: %s.", named_files([name for name, _ in before], 5))
    elif before:
        logger.info("%s was ingested before (%s). To read it in another way, retract it first.", *before[0])


def tell_beginning(book: ReceiptBook, arrival: Arrival) -> None:
    """Of a file that begins with all of another. That is usual for a rotated log, and may be chance without times."""
    follows, paths = arrival.follows, book.forgotten.as_stored(arrival.path) if arrival.path else [None]
    if follows and not arrival.restores and follows.position.get("path") not in paths:
        logger.log(
            logging.WARNING if "at" in follows.position["layout"] else logging.INFO,
            "%s: its first %s not read, since source %d had the same.",
            arrival.name,
            counted(follows.position["lines"], "line")
            + (" is" if follows.position["lines"] == 1 else " are"),
            follows.source_id,
        )
