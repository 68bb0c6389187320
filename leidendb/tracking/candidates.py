"""The communities that are not established but might become so, with how often each has been solid."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from leidendb.kernels.jit import kernel
from leidendb.tracking.arrays import Columns
from leidendb.tracking.strength import can_be_solid

_FIGURES = ("community", "size", "inner_pairs", "pair_ends")
CANDIDATE = np.dtype([(name, np.int64) for name in (*_FIGURES, "solid_versions", "ended")])


def as_candidates(opened: Columns) -> NDArray:
    rows = np.zeros(len(opened["community"]), CANDIDATE)
    for name in _FIGURES:
        rows[name] = opened[name]
    return rows


def relisted(known: NDArray, closed: NDArray, opened: NDArray, version: int, absence: int) -> NDArray:
    """A new list, by id, after some ids' figures `closed` and others `opened`. Both are ascending.

    One that has been solid stays listed, with a size of 0 for `absence` versions after it has ended.
    """
    rows = np.empty(len(known) + len(opened), CANDIDATE)
    return rows[: _merge(known, closed, opened, version, absence, rows)]


@kernel
def _merge(
    known: NDArray, closed: NDArray, opened: NDArray, version: int, absence: int, rows: NDArray
) -> int:
    old = new = shut = count = 0
    while old < len(known) or new < len(opened):
        row = rows[count]
        if old == len(known) or (new < len(opened) and opened[new].community <= known[old].community):
            rows[count], new = opened[new], new + 1
            if old < len(known) and known[old].community == row.community:
                row.solid_versions, old = known[old].solid_versions, old + 1
            count += row.solid_versions > 0 or can_be_solid(row.size, row.inner_pairs)
            continue
        rows[count], old = known[old], old + 1
        while shut < len(closed) and closed[shut] < row.community:
            shut += 1
        if shut < len(closed) and closed[shut] == row.community:
            row.size, row.inner_pairs, row.pair_ends, row.ended = 0, 0, 0, version
        count += row.size > 0 or (row.solid_versions > 0 and row.ended >= version - absence)
    return count
