"""Remembers what established communities looked like, so that a group that forms again gets its id back.

A *portrait* is the members that an established community had in a version in which it was solid. An id gets another
when it has drifted from all of its own, so a class keeps its portrait while its id wanders off with a lunch crowd.
A step reads the members of each community whose members changed.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leidendb.tracking.arrays import Columns, JournaledArray, highest, tally
from leidendb.tracking.graveyard import Graves, Graveyard

# Likeness is Jaccard's. Above a half, a portrait fits at most one community.
_RECOGNISED = 0.5
_STILL_TRUE = 0.7  # below this, a solid community sits for a new portrait
_LOYALTY = 0.1  # how much better another id's portrait must fit, so that ids do not flip
_NEVER = 2**31 - 1
# `last` is the version in which it stopped standing for its id, which then ended or took another portrait.
_PORTRAIT = np.dtype([("community", np.int64), ("last", np.int32)])


class Groups(NamedTuple):
    """Some communities' members. `group` is each vertex's place in the other two."""

    vertex: NDArray
    group: NDArray
    community: NDArray  # the id that each has, or would carry on; 0 for none
    size: NDArray


class _Fits(NamedTuple):
    group: NDArray
    portrait: NDArray
    community: NDArray
    likeness: NDArray

    def where(self, index: NDArray) -> _Fits:
        return _Fits(*(column[index] for column in self))

    def best_by(self, key: NDArray, *preferences: NDArray) -> _Fits:
        order = np.lexsort((*preferences[::-1], key))
        return self.where(order[np.unique(key[order], return_index=True)[1]])


class Album(NamedTuple):
    next_number: int = 1  # portraits are numbered from 1, oldest first
    members: Graveyard = Graveyard()  # its `community` is the portrait's number


class Recall:
    def __init__(self, steps: int) -> None:
        self._steps = steps
        self.portraits = JournaledArray(_PORTRAIT)
        self.current = JournaledArray(np.int32)  # by id
        self.album = Album()

    def recognise(self, version: int, groups: Groups) -> tuple[NDArray, NDArray]:
        """The groups that resemble a portrait, and the id that each should have."""
        fits = self._fits(version, groups)
        fits = fits.where(fits.likeness > _RECOGNISED)
        own = fits.community == groups.community[fits.group]
        fits = fits.best_by(fits.group, -fits.likeness - _LOYALTY * own, fits.portrait)
        # Of two that resemble portraits of one id, the older is what the id stood for first.
        winners = fits.best_by(fits.community, fits.portrait)
        return winners.group, winners.community

    def portray(self, version: int, groups: Groups, solid: NDArray) -> None:
        """`groups` are established, and have their ids."""
        self.current.reserve(highest(groups.community) + 1)
        fits = self._fits(version, groups)
        fits = fits.where((fits.community == groups.community[fits.group]) & (fits.likeness > _RECOGNISED))
        fits = fits.best_by(fits.group, -fits.likeness, fits.portrait)
        chosen, likeness = self.current.read(groups.community), np.zeros(len(solid))
        chosen[fits.group], likeness[fits.group] = fits.portrait, fits.likeness
        sitting = solid & (likeness < _STILL_TRUE)
        count = self.album.next_number + int(sitting.sum())
        chosen[sitting] = np.arange(self.album.next_number, count)
        self.portraits.reserve(count)
        self.retire(version, groups.community)
        self._write(chosen, groups.community, _NEVER)
        self.current.write(groups.community, chosen)
        if sitting.any():
            rows = sitting[groups.group].nonzero()[0]
            rows = rows[groups.vertex[rows].argsort()]
            group = groups.group[rows]
            graves = Graves(
                groups.vertex[rows], chosen[group], np.full(len(rows), version), groups.size[group]
            )
            self.album = Album(count, self.album.members.adding(graves, self._remembered(version)))

    def retire(self, version: int, ids: NDArray) -> None:
        """Their present portraits are remembered for `steps` from now."""
        self.current.reserve(highest(ids) + 1)
        self._write(self.current.read(ids), ids, version)
        self.current.write(ids, 0)

    def state(self, version: int) -> Columns:
        graves = self.album.members.all(self._remembered(version))
        numbers = tally(graves.community)[0]
        return {
            "count": np.array([self.album.next_number]),
            "numbers": numbers,
            **{f"portrait_{name}": self.portraits.values[name][numbers] for name in ("community", "last")},
            **graves._asdict(),
        }

    def restore(self, state: Mapping[str, NDArray]) -> None:
        numbers, ids, last = state["numbers"], state["portrait_community"], state["portrait_last"]
        self.album = Album(
            int(state["count"][0]), Graveyard((Graves(*(state[name] for name in Graves._fields)),))
        )
        self.portraits.reserve(self.album.next_number)
        self._write(numbers, ids, last)
        self.current.load(ids[last == _NEVER], numbers[last == _NEVER])

    def _write(self, numbers: NDArray, ids: NDArray, last: NDArray | int) -> None:
        portraits = np.zeros(len(numbers), _PORTRAIT)
        portraits["community"], portraits["last"] = ids, last
        self.portraits.write(numbers[numbers > 0], portraits[numbers > 0])

    def _remembered(self, version: int) -> Callable[[Graves], NDArray]:
        return lambda graves: self.portraits.read(graves.community)["last"] >= version - self._steps

    def _fits(self, version: int, groups: Groups) -> _Fits:
        order = groups.vertex.argsort()
        vertices = groups.vertex[order]
        graves = self.album.members.holding(vertices, self._remembered(version))
        group = groups.group[order[vertices.searchsorted(graves.vertex)]]
        _, row, shared = np.unique(
            graves.community * len(groups.size) + group, return_index=True, return_counts=True
        )
        group, portrait = group[row], graves.community[row]
        likeness = shared / (graves.size[row] + groups.size[group] - shared)
        return _Fits(group, portrait, self.portraits.read(portrait)["community"], likeness)
