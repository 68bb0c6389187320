"""Remembers what established communities looked like, so that a group that forms again gets its id back.

A *roster* is the members that an established community had in a version in which it was solid. An id gets another
when it has drifted from all of its own, so a class keeps its roster while its id wanders off with a lunch crowd.
A step reads the members of each community whose members changed.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leidendb.tracking.arrays import Columns, JournaledArray, highest, tally
from leidendb.tracking.rosters import RosterIndex, Rosters

# Likeness is Jaccard's. Above a half, a roster fits at most one community.
_RECOGNISED = 0.5
_STILL_TRUE = 0.7  # below this, a solid community gets a new roster
_LOYALTY = 0.1  # how much better another id's roster must fit, so that ids do not flip
_NEVER = 2**31 - 1
# `last` is the version in which it stopped standing for its id, which then ended or took another roster.
_ROSTER = np.dtype([("community", np.int64), ("last", np.int32)])


class Groups(NamedTuple):
    """Some communities' members. `group` is each vertex's place in the other two."""

    vertex: NDArray
    group: NDArray
    community: NDArray  # the id that each has, or would carry on; 0 for none
    size: NDArray


class _Fits(NamedTuple):
    group: NDArray
    roster: NDArray
    community: NDArray
    likeness: NDArray

    def where(self, index: NDArray) -> _Fits:
        return _Fits(*(column[index] for column in self))

    def best_by(self, key: NDArray, *preferences: NDArray) -> _Fits:
        order = np.lexsort((*preferences[::-1], key))
        return self.where(order[np.unique(key[order], return_index=True)[1]])


class Remembered(NamedTuple):
    next_number: int = 1  # rosters are numbered from 1, oldest first
    members: RosterIndex = RosterIndex()  # its `community` is the roster's number


class Recall:
    def __init__(self, steps: int) -> None:
        self._steps = steps
        self.rosters = JournaledArray(_ROSTER)
        self.current = JournaledArray(np.int32)  # by id
        self.journaled = self.rosters, self.current
        self.remembered = Remembered()

    def recognise(self, version: int, groups: Groups) -> tuple[NDArray, NDArray]:
        """The groups that resemble a roster, and the id that each should have."""
        fits = self._fits(version, groups)
        fits = fits.where(fits.likeness > _RECOGNISED)
        own = fits.community == groups.community[fits.group]
        fits = fits.best_by(fits.group, -fits.likeness - _LOYALTY * own, fits.roster)
        # Of two that resemble rosters of one id, the older is what the id stood for first.
        winners = fits.best_by(fits.community, fits.roster)
        return winners.group, winners.community

    def record(self, version: int, groups: Groups, solid: NDArray) -> None:
        """`groups` are established, and have their ids."""
        self.current.reserve(highest(groups.community) + 1)
        fits = self._fits(version, groups)
        fits = fits.where((fits.community == groups.community[fits.group]) & (fits.likeness > _RECOGNISED))
        fits = fits.best_by(fits.group, -fits.likeness, fits.roster)
        chosen, likeness = self.current.read(groups.community), np.zeros(len(solid))
        chosen[fits.group], likeness[fits.group] = fits.roster, fits.likeness
        drifted = solid & (likeness < _STILL_TRUE)
        count = self.remembered.next_number + int(drifted.sum())
        chosen[drifted] = np.arange(self.remembered.next_number, count)
        self.rosters.reserve(count)
        self.retire(version, groups.community)
        self._write(chosen, groups.community, _NEVER)
        self.current.write(groups.community, chosen)
        if drifted.any():
            at = drifted[groups.group].nonzero()[0]
            at = at[groups.vertex[at].argsort()]
            group = groups.group[at]
            rows = Rosters(groups.vertex[at], chosen[group], np.full(len(at), version), groups.size[group])
            self.remembered = Remembered(count, self.remembered.members.adding(rows, self._is_kept(version)))

    def retire(self, version: int, ids: NDArray) -> None:
        """Their present rosters are remembered for `steps` from now."""
        self.current.reserve(highest(ids) + 1)
        self._write(self.current.read(ids), ids, version)
        self.current.write(ids, 0)

    def state(self, version: int) -> Columns:
        rows = self.remembered.members.all(self._is_kept(version))
        numbers = tally(rows.community)[0]
        return {  # checkpoints call a roster a portrait
            "count": np.array([self.remembered.next_number]),
            "numbers": numbers,
            **{f"portrait_{name}": self.rosters.values[name][numbers] for name in ("community", "last")},
            **rows._asdict(),
        }

    def restore(self, state: Mapping[str, NDArray]) -> None:
        numbers, ids, last = state["numbers"], state["portrait_community"], state["portrait_last"]
        self.remembered = Remembered(
            int(state["count"][0]), RosterIndex((Rosters(*(state[name] for name in Rosters._fields)),))
        )
        self.rosters.reserve(self.remembered.next_number)
        self._write(numbers, ids, last)
        self.current.load(ids[last == _NEVER], numbers[last == _NEVER])

    def _write(self, numbers: NDArray, ids: NDArray, last: NDArray | int) -> None:
        rosters = np.zeros(len(numbers), _ROSTER)
        rosters["community"], rosters["last"] = ids, last
        self.rosters.write(numbers[numbers > 0], rosters[numbers > 0])

    def _is_kept(self, version: int) -> Callable[[Rosters], NDArray]:
        return lambda rows: self.rosters.read(rows.community)["last"] >= version - self._steps

    def _fits(self, version: int, groups: Groups) -> _Fits:
        order = groups.vertex.argsort()
        vertices = groups.vertex[order]
        rows = self.remembered.members.holding(vertices, self._is_kept(version))
        group = groups.group[order[vertices.searchsorted(rows.vertex)]]
        _, row, shared = np.unique(
            rows.community * len(groups.size) + group, return_index=True, return_counts=True
        )
        group, roster = group[row], rows.community[row]
        likeness = shared / (rows.size[row] + groups.size[group] - shared)
        return _Fits(group, roster, self.rosters.read(roster)["community"], likeness)
