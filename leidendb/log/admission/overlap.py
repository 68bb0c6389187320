"""Does with the rows of a new source that an earlier source has too as `--on-overlap` says.

Rows are compared as rows, so nothing depends on a source's name, format or order. They can be the same only where
sources overlap in time, so a feed that moves forward is hardly compared at all. Rows that are alike show that a
source was corrected, even in all its weights; only equal ones are ever skipped.
"""

from __future__ import annotations

import math
import os
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from leidendb.errors import InputError
from leidendb.log.admission import summed_rows
from leidendb.log.admission.duplicate_rows import Duplicates, find_duplicates, shared_spans
from leidendb.log.admission.receipt_book import Arrival, ReceiptBook, by_first_part
from leidendb.log.admission.staging import Staging
from leidendb.log.admission.withdrawal import Withdrawal
from leidendb.progress import logger
from leidendb.results import counted
from leidendb.store.records.source_records import Part

_MOST_NAMED = 3
_DEVIATIONS = 4
_WAYS = (
    "--on-overlap replace to take the earlier rows back, skip to add only the new ones, or count to keep both"
)


class Share(NamedTuple):
    """What a new source has in common with an earlier one."""

    alike: int = 0  # rows
    room: int = 0  # the most that there could be, at the instants where there are any
    # Of the distinct rows that the two have an even number of times between them: how many are shared out evenly.
    even: int = 0
    uneven: int = 0

    def is_beyond_chance(self, smaller_source: int) -> bool:
        """Chance shares a row out evenly at most half of the time, however common it is. A copy always does.

        A few rows are evidence only if they are most of what the sources have at their times, and one only if it
        is half of a source.
        """
        lead = self.even - self.uneven
        if lead > _DEVIATIONS * math.sqrt(self.even + self.uneven):
            return True
        least = 1 if 2 * self.alike >= smaller_source else 2
        return 2 * self.alike >= self.room and lead >= least + _DEVIATIONS * math.sqrt(self.uneven)


class Overlap(NamedTuple):
    """Of a new source with the parts of one earlier source."""

    parts: list[Part]  # but those that it continues
    repeated: int
    of: int
    same_path: bool
    beyond_chance: bool

    @property
    def is_edit(self) -> bool:
        return self.same_path and 2 * self.repeated >= self.of

    def __str__(self) -> str:
        more = f" and {counted(len(self.parts) - 1, 'later part')} of it" if self.parts[1:] else ""
        return f"{self.repeated:,} of the {counted(self.of, 'row')} of {self.parts[0]}{more}"


class Overlaps:
    def __init__(self, staging: Staging, book: ReceiptBook, withdrawal: Withdrawal) -> None:
        self._staging, self._book, self._withdrawal = staging, book, withdrawal
        self._files = staging.transaction.files_of("log")
        self._duplicates: Duplicates | None = None
        self._parts: dict[int, list[Part]] = {}  # by first part
        self._skipped: dict[int, list[np.ndarray]] = defaultdict(list)  # positions, by place in `_files`
        self._warnings: list[str] = []

    def resolve(self) -> None:
        arrivals = [one for one in self._book.arrivals.values() if one.on_overlap != "count"]
        spans = shared_spans([one.span for one in arrivals if one.span], self._staging.stored)
        self._duplicates = find_duplicates(self._staging.transaction.root, self._files, spans)
        for arrival in arrivals:
            compared = self._compared(arrival)
            shares = self._unseen_shares(arrival) | (_shares(*compared) if compared else {})
            if overlaps := self._overlaps(arrival, shares):
                self._resolve(arrival, overlaps, compared)
        for place, positions in self._skipped.items():
            file = self._files[place]
            self._staging.remove(file, np.isin(np.arange(file.rows), np.concatenate(positions)))
        for warning in self._warnings:  # only now is it sure that nothing is refused
            logger.warning("%s", warning)

    def _compared(self, arrival: Arrival) -> tuple[Duplicates, Duplicates, np.ndarray] | None:
        """Its duplicates, those of earlier sources in its span, and the first part of each of these."""
        if self._duplicates is None or arrival.span is None:
            return None
        duplicates = self._duplicates.within(arrival.span)
        mine, earlier = (
            duplicates.part(duplicates.source == arrival.source_id),
            duplicates.source < arrival.source_id,
        )
        if self._keys_decide(arrival):
            earlier &= ~duplicates.is_keyed
        theirs = duplicates.part(earlier)
        sources = np.unique(theirs.source[np.isin(theirs.alike, mine.alike[mine.is_edge])])
        if not len(sources):
            return None
        first_parts = np.zeros(arrival.source_id, np.int64)
        for part in self._parts_with(set(sources.tolist())):
            if part.source_id < arrival.source_id and _may_repeat(arrival, part):
                first_parts[part.source_id] = part.first_part
        theirs = theirs.part(first_parts[theirs.source] != 0)
        return mine, theirs, first_parts[theirs.source]

    def _keys_decide(self, arrival: Arrival) -> bool:
        """Between rows that both have one. To replace is to correct rows whose keys are known."""
        return arrival.keyed and arrival.on_overlap != "replace"

    def _parts_with(self, source_ids: set[int]) -> list[Part]:
        """The standing parts of these sources' files and databases, and maybe of others."""
        if unknown := source_ids - {part.source_id for parts in self._parts.values() for part in parts}:
            self._parts |= by_first_part(self._book.parts_beside(unknown))
        return [part for first_part in self._parts for part in self._standing(first_part)]

    def _standing(self, first_part: int) -> list[Part]:
        return [
            part for part in self._parts.get(first_part, ()) if part.source_id not in self._book.retracted
        ]

    def _overlaps(self, arrival: Arrival, shares: dict[int, Share]) -> list[Overlap]:
        found, own_paths = [], set()
        if shares and arrival.path:
            as_stored = self._book.forgotten.as_stored
            own_paths = as_stored(arrival.path) | as_stored(os.path.realpath(arrival.path))
        for first_part, share in sorted(shares.items()):
            earlier = [part for part in self._standing(first_part) if part.source_id < arrival.source_id]
            if parts := [part for part in earlier if not arrival.continues(part)]:
                total = sum(part.rows for part in earlier)
                repeated = share.alike + total - sum(part.rows for part in parts)
                paths = {part.path for part in parts if part.path and own_paths}
                same_path = bool(own_paths & {*paths, *map(os.path.realpath, paths)})
                suspect = share.is_beyond_chance(min(total, arrival.rows))
                found.append(Overlap(parts, repeated, total, same_path, suspect))
        return found

    def _unseen_shares(self, arrival: Arrival) -> dict[int, Share]:
        """What was read from an arrival's path, and is repeated although no row shows it.

        That is so if the file goes on from an earlier part than its last, or if either has summed rows.
        """
        if arrival.path is None or self._keys_decide(arrival):
            return {}
        book, follows, unseen = self._book, arrival.follows, {}
        if follows and follows.source_id + 1 < book.first_new:
            later = book.parts_by(
                "path", arrival.path, follows.source_id, first_part=follows.first_part, retracted=False
            )
            unseen = dict.fromkeys(later[:1], 0)
        unseen |= summed_rows.repeated_by(arrival, book, self._staging)
        self._parts_with({part.source_id for part in unseen})
        return {part.first_part: Share(rows) for part, rows in unseen.items()}

    def _resolve(
        self,
        arrival: Arrival,
        overlaps: list[Overlap],
        compared: tuple[Duplicates, Duplicates, np.ndarray] | None,
    ) -> None:
        if arrival.on_overlap == "skip":
            summed_rows.require_comparable(arrival, [part for one in overlaps for part in one.parts])
            if compared:
                self._skip(arrival, overlaps, compared[0], compared[1])
        elif arrival.on_overlap == "refuse":
            raise InputError(
                f"{arrival.name}: it repeats {_listed(overlaps)}, and --on-overlap is refuse. Use {_WAYS}."
            )
        elif arrival.on_overlap == "replace":
            self._replace(arrival, overlaps)
        elif edits := [overlap for overlap in overlaps if overlap.is_edit]:
            raise InputError(
                f"{arrival.name}: it was changed after it was ingested, and repeats {_listed(edits)}, which would "
                f"count twice. Use {_WAYS}. With --key from the first ingest on, a file may be rewritten."
            )
        elif suspect := [overlap for overlap in overlaps if overlap.beyond_chance]:
            self._warnings.append(
                f"{arrival.name}: it repeats {_listed(suspect)}. They are counted twice. If they should not be, "
                f"use --on-overlap skip or replace, after `leidendb retract STORE --source-id {arrival.source_id}`."
            )

    def _replace(self, arrival: Arrival, overlaps: list[Overlap]) -> None:
        """A few rows that recur by chance are no reason to take back a source of another name."""
        replaced = [one for one in overlaps if one.same_path or one.beyond_chance]
        if kept := [one for one in overlaps if one not in replaced]:
            self._warnings.append(
                f"{arrival.name}: it repeats {_listed(kept)}. That may be chance, so they count twice and "
                "--on-overlap replace took nothing back there; `leidendb retract` does."
            )
        if parts := [part for one in replaced for part in one.parts]:
            arrival.stands_for = min(part.read_at for part in parts)
            self._withdrawal.take_out(parts)
            logger.info("%s replaces %s.", arrival.name, ", ".join(str(one.parts[0]) for one in replaced))

    def _skip(self, arrival: Arrival, overlaps: list[Overlap], mine: Duplicates, theirs: Duplicates) -> None:
        """Of equal rows, as many go as the store has."""
        mine, held = mine.part(np.argsort(mine.equal, kind="stable")), np.sort(theirs.equal)
        copy = np.arange(len(mine.equal)) - np.searchsorted(mine.equal, mine.equal)
        copies_held = np.searchsorted(held, mine.equal, "right") - np.searchsorted(held, mine.equal)
        gone = mine.part(copy < copies_held)
        for place in np.unique(gone.file).tolist():
            self._skipped[place].append(gone.position[gone.file == place])
        if duplicates := self._duplicates:  # a later source must not meet them
            self._duplicates = duplicates.part(
                ~np.isin(duplicates.file << 32 | duplicates.position, gone.file << 32 | gone.position)
            )
        skipped = len(gone.ts)
        arrival.rows, arrival.repeated_rows = arrival.rows - skipped, arrival.repeated_rows + skipped
        logger.info(
            "%s: %s skipped; it repeats %s.", arrival.name, counted(skipped, "row"), _listed(overlaps)
        )
        changed = int(np.isin(mine.alike[copies_held == 0], theirs.alike).sum())
        if changed and any(one.is_edit or one.beyond_chance for one in overlaps):
            self._warnings.append(
                f"{arrival.name}: it has {counted(changed, 'row')} with the time and ends of an earlier one, but "
                "another weight or end. Both count; --on-overlap replace would keep only the new one."
            )


def _may_repeat(arrival: Arrival, part: Part) -> bool:
    """A source that is read again for its lost rows meets only what it met at first, and what is left of it."""
    if not arrival.finds:
        return not arrival.continues(part)
    last = arrival.finds[-1]
    met = last.on_overlap == "skip" and part.source_id < last.source_id
    return (met or (part.kind, part.name) == ("database", last.name)) and not arrival.continues(part)


def _shares(mine: Duplicates, theirs: Duplicates, first_parts: np.ndarray) -> dict[int, Share]:
    """By the first part of each earlier source that has an edge in common."""
    values, first, counts = np.unique(mine.alike, return_index=True, return_counts=True)
    own_even = int(np.count_nonzero(counts % 2 == 0))
    order = np.argsort(first_parts, kind="stable")
    names, starts = np.unique(first_parts[order], return_index=True)
    shares = {}
    for first_part, chosen in zip(names.tolist(), np.split(order, starts[1:]), strict=False):
        its_values, its_first, other = np.unique(theirs.alike[chosen], return_index=True, return_counts=True)
        _, here, there = np.intersect1d(values, its_values, assume_unique=True, return_indices=True)
        own, its, edges = counts[here], other[there], mine.is_edge[first[here]]
        if edges.any():
            lone = own_even + np.count_nonzero(other % 2 == 0) - np.count_nonzero(np.r_[own, its] % 2 == 0)
            room = min(
                _rows_at_instants(mine, first[here]), _rows_at_instants(theirs, chosen[its_first[there]])
            )
            even, uneven = (own == its) & edges, (own != its) & ((own + its) % 2 == 0)
            figures = np.minimum(own, its).sum(), room, even.sum(), uneven.sum() + lone
            shares[first_part] = Share(*map(int, figures))
    return shares


def _rows_at_instants(duplicates: Duplicates, chosen: np.ndarray) -> int:
    """The rows of their source at the instants of these."""
    return int(duplicates.at_instant[chosen][np.unique(duplicates.ts[chosen], return_index=True)[1]].sum())


def _listed(overlaps: list[Overlap]) -> str:
    largest = sorted(overlaps, key=lambda overlap: -overlap.repeated)
    more = f", and rows of {len(largest) - _MOST_NAMED:,} more" if largest[_MOST_NAMED:] else ""
    return ", and ".join(map(str, largest[:_MOST_NAMED])) + more
