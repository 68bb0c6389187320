"""Rosters: the members that communities had at some time, to be looked up by vertex."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Rosters(NamedTuple):
    """A row for each member. `died` is the version in which the roster was taken."""

    vertex: NDArray
    community: NDArray
    died: NDArray
    size: NDArray

    def where(self, index: NDArray) -> Rosters:
        return Rosters(*(column[index] for column in self))


Keep = Callable[[Rosters], NDArray]
_NO_ROSTERS = Rosters(
    np.zeros(0, np.int32), np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0, np.int64)
)


def _joined(runs: list[Rosters]) -> Rosters:
    return Rosters(*map(np.concatenate, zip(_NO_ROSTERS, *runs, strict=True)))


def _merged(runs: list[Rosters], keep: Keep) -> Rosters:
    rosters = _joined(runs)
    rosters = rosters.where(keep(rosters))
    return rosters.where(rosters.vertex.argsort(kind="stable"))


class RosterIndex(NamedTuple):
    """Runs sorted by vertex, oldest run first, each under half the length of the one before.

    So a look-up searches few runs however long rows are kept, and a small roster never rewrites a large one.
    It is immutable: a savepoint just keeps the old one. `keep` says which rows still count.
    """

    runs: tuple[Rosters, ...] = ()

    def adding(self, rosters: Rosters, keep: Keep) -> RosterIndex:
        runs = [*self.runs, rosters]
        while len(runs) > 1 and 2 * len(runs[-1].vertex) >= len(runs[-2].vertex):
            runs[-2:] = [_merged(runs[-2:], keep)]
        return RosterIndex(tuple(runs))

    def holding(self, vertices: NDArray, keep: Keep) -> Rosters:
        """The rows of these vertices."""
        found = []
        for run in self.runs:
            starts, ends = run.vertex.searchsorted(vertices), run.vertex.searchsorted(vertices, "right")
            counts = ends - starts
            if total := counts.sum():
                found.append(run.where(np.arange(total) + (ends - counts.cumsum()).repeat(counts)))
        return _merged(found, keep) if found else _NO_ROSTERS

    def all(self, keep: Keep) -> Rosters:
        """Every row, by vertex and then by age."""
        return _merged(list(self.runs), keep)
