"""Notices cells that hold several ids although no separator was given. Each would become a node."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.sources.chunks import Chunk, Origin
from leidendb.sources.columns.column_layout import Layout
from leidendb.sources.columns.id_lists import QUOTED_LIST, Positions, split_ids
from leidendb.sources.columns.values import (
    Mask,
    Values,
    byte_range,
    has_byte,
    mask,
    matches,
    shown,
    text_or_blank,
    whole,
)

_QUOTES, _SEPARATORS = "'\"", ";|, "
_ADDRESS = r"[^\s@]@[^\s@]+\.\w"
_CELLS_JUDGED = 200


class Unsplit(NamedTuple):
    row: int
    separator: str
    sure: bool


class ListCheck:
    """For one read of a source. Lists in a dst stop it if the signs are sure; all others bring one warning."""

    def __init__(self, origin: Origin, warn: Callable[[str], None]) -> None:
        self._origin, self._warn, self._warned = origin, warn, False
        self._harmless: dict[str, set[str]] = defaultdict(set)  # by role

    def __call__(self, chunk: Chunk, layout: Layout) -> None:
        for role in (*layout.dsts, "src"):
            cells = layout.column(chunk.table, role, self._origin)
            other = partial(layout.column, chunk.table, "dst" if role == "src" else "src", self._origin)
            separators = [] if role == "src" else layout.separators or []
            if cells.type != pa.string() or not (
                found := _find(cells, other, separators, self._harmless[role])
            ):
                continue
            flags = " ".join(f"--dst-separator {mark!r}" for mark in (*separators, found.separator))
            message = (
                f"the {role[:3]} {shown(cells[found.row].as_py())} looks like a list of ids. For a row for each, "
                f"{'make its column the --dst and ' * (role == 'src')}give {flags}; if it is one id, give "
                + ("--exact-ids." if layout.separators else "--dst-separator ''.")
            )
            if found.sure and role != "src":
                raise self._origin.error(message, chunk.lines[found.row])
            if not self._warned:
                self._warn(f"{message} It is read as one id; to change that, retract the source first.")
            self._warned = True


def _find(
    cells: Values, other: Callable[[], Values], separators: Sequence[str], harmless: set[str]
) -> Unsplit | None:
    """A list shows by its quotes, or by parts that are addresses or ids of the same source, at either end.

    `harmless` gathers the marks that many cells have shown to be part of the ids, so later rows are spared the check.
    """
    least, most = byte_range(cells)

    def present(marks: str) -> list[str]:
        return [mark for mark in marks if least <= ord(mark) <= most and has_byte(cells, mark)]

    if (
        not separators
        and present(_QUOTES)
        and any(pc.any(pc.ends_with(cells, end)).as_py() for end in present("])}"))
    ):
        lists = matches(cells, QUOTED_LIST)
        if lists.any() and not matches(text_or_blank(other()), QUOTED_LIST).any():
            return Unsplit(int(lists.argmax()), ",", True)
    for mark in present("".join(mark for mark in _SEPARATORS if mark not in "".join(separators))):
        if (mark not in harmless or present("@")) and (
            found := _unsplit_at(mark, cells, text_or_blank(other()), separators, harmless)
        ):
            return found
    return None


def _unsplit_at(
    mark: str, cells: Values, other: Values, separators: Sequence[str], harmless: set[str]
) -> Unsplit | None:
    """A mark that the other end has too is no sign, except between addresses."""
    if (in_other := has_byte(other, mark)) and not has_byte(cells, "@"):
        harmless.add(mark)
        return None
    rows = np.flatnonzero(mask(pc.match_substring(cells, mark)))[:_CELLS_JUDGED]
    ids, cell_of = split_ids(cells.take(rows), separators, False)
    marked = pc.unique(ids.filter(pc.match_substring(ids, mark)))
    parts, owners = split_ids(marked, [mark], False)
    filled = mask(pc.not_equal(parts, ""))
    parts, owners = whole(parts.filter(filled)), owners[filled]

    def count(chosen: Mask) -> Positions:
        return np.bincount(owners[chosen], minlength=len(marked))

    def among(column: Values) -> Mask:
        return mask(pc.is_in(parts, whole(column.filter(pc.is_in(column, parts)))))

    def found(lists: Mask, sure: bool) -> Unsplit:
        place = pc.index(ids, marked[int(lists.argmax())]).as_py()
        return Unsplit(int(rows[cell_of[place]]), mark, sure)

    # `ann@x.test <ann@x.test>` is one person, whose name is her address.
    if (
        addresses := count(matches(parts, _ADDRESS) & ~(matches(parts, r"^[<(\[]") & (mark == " "))) > 1
    ).any():
        return found(addresses, True)
    if in_other or mark in harmless or not len(parts):
        return None
    if len(rows) == _CELLS_JUDGED:  # unless they are found to be lists, which is then said once
        harmless.add(mark)
    sizes, here, there = count(np.ones(len(parts), bool)), among(cells), among(other)
    if (all_known := (count(here | there) == sizes) & (sizes > 1)).mean() >= 0.5:
        return found(all_known, bool(all_known.sum() > 1 and mark != " "))  # one may be `Paris, Texas`
    there &= ~matches(parts, r"^\d+$")  # the 12 of `Main St, 12` is a user by chance
    some_known = (count(here | there) > 0) & (sizes > 1)
    return found(some_known, False) if some_known.mean() >= 0.5 and mark != " " else None
