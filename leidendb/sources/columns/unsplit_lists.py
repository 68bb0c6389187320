"""Notices dst cells that hold several ids although no separator was given. Each would become a node."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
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
_CELLS_JUDGED = 1_000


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


def find_unsplit(cells: Values, src: Values, separators: Sequence[str]) -> Unsplit | None:
    """A list shows by its quotes, or by parts that are addresses or ids of the same source."""
    least, most = byte_range(cells)
    marks = [mark for mark in _QUOTES + _SEPARATORS if least <= ord(mark) <= most and has_byte(cells, mark)]
    if not marks:
        return None
    src = src if src.type == pa.string() else as_text(src)
    if marks[0] in _QUOTES and not separators:
        lists = matches(cells, QUOTED_LIST)
        if lists.any() and not matches(src, QUOTED_LIST).any():
            return Unsplit(int(lists.argmax()), ",", True)
    unsaid = (mark for mark in marks if mark not in _QUOTES + "".join(separators))
    return next(filter(None, (_unsplit_at(mark, cells, src, separators) for mark in unsaid)), None)


def _unsplit_at(mark: str, cells: Values, src: Values, separators: Sequence[str]) -> Unsplit | None:
    """A mark that the src has too is no sign, except between addresses."""
    if (in_src := has_byte(src, mark)) and not has_byte(cells, "@"):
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
    if in_src or not len(parts):
        return None
    sizes, in_dst = count(np.ones(len(parts), bool)), among(cells)
    if (all_known := (count(in_dst | among(src)) == sizes) & (sizes > 1)).mean() >= 0.5:
        return found(all_known, bool(all_known.sum() > 1 and mark != " "))  # one may be `Paris, Texas`
    some_known = (count(in_dst) > 0) & (sizes > 1)
    return found(some_known, False) if some_known.mean() >= 0.5 and mark != " " else None
