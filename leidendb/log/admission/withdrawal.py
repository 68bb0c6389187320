"""Takes the rows of sources, and advances, out of a store again."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from leidendb.log.admission import summed_rows
from leidendb.log.admission.readmit_rejected import Readmission
from leidendb.log.admission.receipt_book import ReceiptBook
from leidendb.log.admission.staging import Staging
from leidendb.progress import logger
from leidendb.results import counted
from leidendb.store.records import commit_records
from leidendb.store.records.commit_records import Change
from leidendb.store.records.source_records import Part


class Withdrawal:
    """Call `take_out` for each group of sources, and then `finish`."""

    def __init__(self, staging: Staging, book: ReceiptBook) -> None:
        self._rows = 0
        self._times: list[int] = []  # the earliest of each change
        self._staging, self._book = staging, book

    def take_out(self, parts: Sequence[Part]) -> None:
        staging, ids = self._staging, [part.source_id for part in parts]
        self._book.retracted.update(ids)
        staging.flush()
        for file in staging.transaction.files_of("log", "rejected") if ids else ():
            rows = staging.remove(
                file, np.isin(staging.columns(file, "source_id")["source_id"].to_numpy(), ids)
            )
            if file.kind == "log" and len(rows):
                summed_rows.require_none_cancelled(rows, parts, self._book)
                self._rows += len(rows)
                self._times.append(rows["ts"][0].value)

    def finish(self, advances: Collection[int] = ()) -> Change:
        """The advances of these commits go too."""
        book = self._book
        if not (book.retracted or advances):
            return Change("retract")
        every = book.parts(retracted=False)
        standing = [part for part in every if part.source_id not in book.retracted]
        summed_rows.require_retracted_together(
            [part for part in every if part.source_id in book.retracted], standing
        )
        readmission = Readmission(
            self._staging.transaction, standing, commit_records.advances(book.database, advances)
        )
        readmitted = readmission.readmit(book.forgotten)
        first = min(book.retracted, default=book.first_new)
        if later := [part for part in standing if part.repeated_rows and part.source_id > first]:
            logger.warning(
                "%s%s left out %s as repeats. Any that repeated the retracted rows are gone too; to have them, "
                "retract that source as well and ingest it again.",
                str(later[0]).replace("s", "S", 1),
                f" and {len(later) - 1:,} more" if later[1:] else "",
                counted(sum(part.repeated_rows for part in later), "row"),
            )
        since = min([*self._times, *(file.first for file in readmission.admitted.files)], default=None)
        return Change("retract", since, readmitted, retracted_rows=self._rows, retracted_advances=advances)
