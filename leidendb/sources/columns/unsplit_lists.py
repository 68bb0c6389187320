"""Notices dst cells that hold several ids although no separator was given. Each would become a node."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from leidendb.sources.columns.id_lists import QUOTED_LIST, Positions, split_ids
from leidendb.sources.columns.values import (
    Mask,
    Values,
    as_text,
    byte_range,
    has_byte,
    mask,
    matches,
    shown,
    whole,
)

_QUOTES, _SEPARATORS = "'\"", ";|, "
_ADDRESS = r"[^\s@]@[^\s@]+\.\w"
_CELLS_JUDGED = 200


class Unsplit(NamedTuple):
    row: int
    separator: str
    sure: bool

    def advice(self, cells: Values, separators: Sequence[str]) -> str:
        flags = " ".join(f"--dst-separator {mark!r}" for mark in (*separators, self.separator))
        otherwise = "--exact-ids" if separators else "--dst-separator ''"
        return (
            f"the dst {shown(cells[self.row].as_py())} looks like a list of ids. For a row for each, give {flags}; "
            f"if it is one id, give {otherwise}."
        )


def find_unsplit(
    cells: Values, src: Callable[[], Values], separators: Sequence[str], harmless: set[str]
) -> Unsplit | None:
    """A list shows by its quotes, or by parts that are addresses or ids of the same source.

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
        if lists.any() and not matches(as_text(src()), QUOTED_LIST).any():
            return Unsplit(int(lists.argmax()), ",", True)
    for mark in present("".join(mark for mark in _SEPARATORS if mark not in "".join(separators))):
        if (mark not in harmless or present("@")) and (
            found := _unsplit_at(mark, cells, as_text(src()), separators, harmless)
        ):
            return found
    return None


def _unsplit_at(
    mark: str, cells: Values, src: Values, separators: Sequence[str], harmless: set[str]
) -> Unsplit | None:
    """A mark that the src has too is no sign, except between addresses."""
    if (in_src := has_byte(src, mark)) and not has_byte(cells, "@"):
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
    if in_src or mark in harmless or not len(parts):
        return None
    if len(rows) == _CELLS_JUDGED:  # unless they are found to be lists, which is then said once
        harmless.add(mark)
    sizes, in_dst = count(np.ones(len(parts), bool)), among(cells)
    if (all_known := (count(in_dst | among(src)) == sizes) & (sizes > 1)).mean() >= 0.5:
        return found(all_known, bool(all_known.sum() > 1 and mark != " "))  # one may be `Paris, Texas`
    some_known = (count(in_dst) > 0) & (sizes > 1)
    return found(some_known, False) if some_known.mean() >= 0.5 and mark != " " else None
