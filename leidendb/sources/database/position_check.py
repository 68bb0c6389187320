"""Whether a table still is the one that a position was taken in.

Rows may be deleted at any time, so a missing row proves nothing. Another row under the cursor of one that was read
does, and so do more rows below the position than were ever read there.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from leidendb.sources.database.position import Landmark, Position, Stretch, as_written
from leidendb.sources.database.selection import COMES_AGAIN, CURSOR, Selection

_COUNTED_ROWS = (
    20_000  # how far back rows are always counted; every read pays for that, even if it finds nothing
)
_STRETCHES = 8


class Finding(Enum):
    SAME = auto()  # rows that were read are where they were
    EMPTIED = auto()  # nothing is left below the position, so nothing there can be missed
    UNKNOWN = auto()  # rows are left there, but the last of them cannot be recognised
    REPLACED = auto()  # other rows have taken the place of those that were read


class Checked(NamedTuple):
    finding: Finding
    held: list[Landmark]


def landmark_columns(layout: dict[str, dict[str, str]]) -> list[str]:
    columns = layout["columns"]
    return [columns[role] for role in ("src", "dst", "time", "clock") if role in columns]


def check(table: Selection, position: Position) -> Checked:
    held, replaced, lost = _landmarks(table, position)
    if lost or len(replaced) > max(len(held), 1):
        return Checked(Finding.REPLACED, [])
    if held:
        # If the table now ends among rows that are no landmarks, those could be new ones under old cursors.
        vouched = table.has(table.at_least(position.floor)) or table.highest() == held[-1].cursor
        return Checked(Finding.SAME if vouched else Finding.UNKNOWN, held)
    occupied = False
    with table.fetch(position, position.floor, position.top) as fetched:
        if not set(position.columns) <= set(fetched.names):
            return Checked(Finding.UNKNOWN, [])
        for mark in map(fetched.marker(position.columns, position.landmarks is None), fetched.result):
            if mark in position.seen:
                return Checked(Finding.SAME, [])
            occupied = True
    if not table.has(table.below(position.floor)):
        return Checked(Finding.EMPTIED, [])
    return Checked(Finding.REPLACED if occupied else Finding.UNKNOWN, [])


def passed_over(table: Selection, position: Position, held: list[Landmark]) -> tuple[int, list[Stretch]]:
    """At least this many rows have appeared below the floor, where no read looks; and the stretches as they are now."""
    counted = [
        one._replace(rows=table.count(table.at_least(one.low), table.below(one.high)))
        for one in position.stretches
    ]
    missed = sum(max(now.rows - then.rows, 0) for now, then in zip(counted, position.stretches, strict=True))
    near = [one for one in held if position.rows - one.row <= _COUNTED_ROWS + position.seen.total()]
    if near and (found := table.count(table.above(near[0].cursor), table.below(position.floor))):
        missed = max(missed, found - (position.rows - near[0].row - position.seen.total()))
    return missed, counted


def with_stretch(stretches: Sequence[Stretch], new: Stretch, is_sure: bool) -> list[Stretch]:
    """A long stretch is counted again only if the server could not say that it is complete."""
    if new.low == new.high or (is_sure and new.rows > _COUNTED_ROWS):
        return [*stretches]
    last = stretches[-1] if stretches else None
    if last and last.high == new.low and last.rows + new.rows <= _COUNTED_ROWS // _STRETCHES:
        return [*stretches[:-1], Stretch(last.low, new.high, last.rows + new.rows)]
    return [*stretches, new][-_STRETCHES:]


def _landmarks(table: Selection, position: Position) -> tuple[list[Landmark], list[Landmark], bool]:
    """Those that hold, those that another row has replaced, and whether new rows lie below the floor.

    They do if the newest landmark left there is replaced, and none holds above it: SQLite gives the rowids of
    deleted last rows to the next ones. One replaced among others that hold was merely corrected.
    """
    landmarks, columns = position.landmarks or [], landmark_columns(position.layout)
    marks: dict[str, set[bytes]] = defaultdict(set)
    read_again = set()
    if landmarks:
        wanted = table.among([one.cursor for one in landmarks])
        with table.fetch(position, position.floor, position.top, wanted) as fetched:
            if set(columns) <= set(fetched.names):
                mark = fetched.marker(columns)
                for row in fetched.result:
                    marks[cursor := as_written(row[CURSOR])].add(mark(row))
                    read_again |= {cursor} if row[COMES_AGAIN] else set()
    held, replaced, lost = [], [], False
    for one in landmarks:
        if one.mark in marks.get(cursor := as_written(one.cursor), ()):
            held.append(one)
            lost = False
        elif cursor in marks:
            replaced.append(one)
            lost |= cursor not in read_again
    return held, replaced, lost
