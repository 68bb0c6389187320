"""Turns row groups of the log into numbers, and keeps those that will be needed again.

A row is needed when it enters the window, when it leaves, and at every commit while its step is open.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from leidendb.store.log import LogReader, RowGroup
from leidendb.store.memory import require_room_for_rows
from leidendb.store.row_ops import ADD, CLEAR, FOREVER, NO_END, REMOVE
from leidendb.timeline.loader.log_rows import (
    ADD_UNTIL,
    NO_ENDS,
    NO_ROWS,
    Ends,
    Rows,
    Table,
    Words,
    chosen,
    joined,
)
from leidendb.timeline.loader.names import Names, Numbers

WAITING_ROWS = 1_000_000  # kept until they leave the window; any more are read a second time


class Decoder:
    def __init__(self, names: Names, pack: Callable[[Numbers, Numbers], Words]) -> None:
        """`pack` makes `Rows.pair` of the keys of src and dst."""
        self._names, self._pack = names, pack
        self._decoded: dict[RowGroup, tuple[Rows, Ends]] = {}

    def read(self, log: LogReader, groups: Sequence[RowGroup], start: int, end: int) -> tuple[Rows, Ends]:
        """These groups' rows in [start, end) by time, with the removes and clears of an instant before its adds."""
        require_room_for_rows(
            sum(group.rows for group in groups if start <= group.first and group.last < end)
        )
        for group in groups:
            if group not in self._decoded:
                self._decoded[group] = self._decode(log, group)
        parts = [self._decoded[group] for group in groups]
        rows = joined([NO_ROWS, *(_between(rows, start, end) for rows, _ in parts)])
        ends = joined([NO_ENDS, *(_between(ends, start, end) for _, ends in parts if len(ends.ts))])
        cancels = (rows.op == REMOVE) | (rows.op == CLEAR)
        return _sorted(rows, 2 * rows.ts - cancels if cancels.any() else rows.ts), _sorted(ends, ends.ts)

    def keep_only(self, log: LogReader, needed: Sequence[RowGroup], waiting_from: int = FOREVER) -> None:
        """Forgets all but these groups, and the first of those that reach `waiting_from`."""
        kept, files, room = set(needed), set(log.files), WAITING_ROWS
        for group in sorted(self._decoded.keys() - kept, key=lambda group: group.first):
            if group.file in files and group.last >= waiting_from and group.rows <= room:
                room -= group.rows
            else:
                del self._decoded[group]

    def _decode(self, log: LogReader, group: RowGroup) -> tuple[Rows, Ends]:
        columns = log.read(group)
        pair = self._pack(self._names.keys(columns["src"]), self._names.keys(columns["dst"]))
        rows = Rows(columns["ts"], pair, columns["weight"], columns["residue"], columns["op"])
        if log.latest_end(group) == NO_END:
            return rows, NO_ENDS
        ending = (columns["until"] != NO_END) & (rows.op == ADD)
        until = columns["until"][ending]
        # The end itself is not covered, unless the row is only that instant.
        last = np.maximum(rows.ts[ending], until - (until != FOREVER))
        ends = Ends(*chosen(rows, ending)[:-1], last)
        return rows._replace(op=np.where(ending, np.int8(ADD_UNTIL), rows.op)), ends


def _between(table: Table, start: int, end: int) -> Table:
    return chosen(table, slice(*np.searchsorted(table.ts, [start, end])))


def _sorted(table: Table, rank: np.ndarray) -> Table:
    return table if (rank[1:] >= rank[:-1]).all() else chosen(table, np.argsort(rank, kind="stable"))
