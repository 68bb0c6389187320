"""Takes the rows of sources, and advances, out of a store again."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow.compute as pc

from leidendb.errors import InputError
from leidendb.log.admission.readmit_rejected import Readmission
from leidendb.log.admission.receipt_book import Part, ReceiptBook, among, stored_parts
from leidendb.log.admission.staging import Staging, span_of
from leidendb.log.admission.time_checks import advances
from leidendb.progress import logger
from leidendb.results import counted


class Withdrawal:
    """Call `take_out` for each group of sources, and then `finish`."""

    def __init__(self, staging: Staging, book: ReceiptBook) -> None:
        self.rows = 0
        self.readmitted = 0
        self.since: int | None = None  # the earliest time whose rows changed
        self.advances: set[int] = set()  # the commits that made them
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
                self._require_no_later_sums(parts, rows.filter(pc.not_equal(rows["op"], "add"))["source_id"])
                self.rows += len(rows)
                self._note_change([rows["ts"][0].value])

    def finish(self) -> None:
        transaction, book = self._staging.transaction, self._book
        if not (book.retracted or self.advances):
            return
        every = stored_parts(book.database, "retracted_by IS NULL")
        standing = [part for part in every if part.source_id not in book.retracted]
        _require_whole_sums([part for part in every if part.source_id in book.retracted], standing)
        moves = advances(book.database)
        readmission = Readmission(transaction, standing, (moves[one] for one in moves.keys() - self.advances))
        self.readmitted = readmission.hold()
        self._note_change(span_of(readmission.admitted.files) or ())
        transaction.edit(
            f"UPDATE _leidendb.commits SET retracted_by = ? WHERE commit_id {among(self.advances)}",
            [book.commit_id],
        )
        first = min(book.retracted, default=book.first_new)
        if later := [part for part in standing if part.repeated_rows and part.source_id > first]:
            logger.warning(
                "%s%s left out %s as repeats. Any that repeated the retracted rows are gone too; to have them, "
                "retract that source as well and ingest it again.",
                str(later[0]).replace("s", "S", 1),
                f" and {len(later) - 1:,} more" if later[1:] else "",
                counted(sum(part.repeated_rows for part in later), "row"),
            )

    def _note_change(self, times: Iterable[int]) -> None:
        self.since = min((time for time in (self.since, *times) if time is not None), default=None)

    def _require_no_later_sums(self, parts: Sequence[Part], cancelling: Iterable[object]) -> None:
        """Spark leaves out the adds that a stored remove or clear cancels, and they cannot be brought back."""
        book = self._book
        if not (book.any_reduced or any(one.reduced for one in book.arrivals.values())):
            return
        ids = {one.as_py() for one in pc.unique(cancelling)}
        summed = stored_parts(book.database, "reduced AND retracted_by IS NULL")
        summed += [book.part_of(one) for one in book.arrivals.values() if one.reduced]
        for part in (part for part in parts if part.source_id in ids):
            for later in summed:
                if later.source_id > part.source_id and later.source_id not in book.retracted:
                    raise InputError(
                        f"{later.name}: it was summed on Spark after the removes or clears of {part}, which may "
                        "have cancelled some of its rows. Retract both, and then ingest it again."
                    )


def _require_whole_sums(retracted: Sequence[Part], standing: Sequence[Part]) -> None:
    together = {part.read_at: part for part in retracted if part.reduced}
    for other in standing:
        if other.reduced and (part := together.get(other.read_at)):
            raise InputError(
                f"{part.name}: its rows were summed on Spark with those of {other}, and cannot be told apart. "
                f"Retract all of them with --commit {part.commit_id}, and ingest the right ones again."
            )
