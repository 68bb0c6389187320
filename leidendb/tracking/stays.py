"""The last few communities of each vertex: enough to tell when a group came together, and from where."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from leidendb.kernels.jit import kernel
from leidendb.tracking.arrays import Columns, JournaledArray, highest

_KEPT = 4  # so a member may have been away once, and its origin is still known
_STAYS = np.dtype([("community", np.uint32, _KEPT), ("since", np.int32, _KEPT)])  # newest first; 0 is outside
_VERSION_BITS = 21


class Stays(JournaledArray):
    def __init__(self) -> None:
        super().__init__(_STAYS)

    def community(self, vertices: NDArray) -> NDArray:
        return self.values["community"][vertices, 0].astype(np.int64)

    def joined(self, vertices: NDArray) -> NDArray:
        """The version in which each entered its community."""
        return self.values["since"][vertices, 0]

    def move(self, version: int, joined: Columns, leavers: NDArray) -> tuple[NDArray, NDArray]:
        """Both are ascending. Returns the vertices of either, and the communities that they left."""
        joiners = joined["vertex"]
        vertices = np.concatenate((joiners, leavers))
        self.reserve(highest(vertices) + 1)
        stays, left = self.opened(vertices).view(np.int32), np.empty(len(vertices), np.int64)
        count = _move(stays, version, joiners, joined["community"], leavers, vertices, left)
        return vertices[:count], left[:count]

    def gathered(self, members: NDArray, group: NDArray, size: NDArray) -> NDArray:
        """By group: the first version from which its community has held half of these, its present members."""
        stays = self.read(members)
        inside = stays["community"] == stays["community"][:, :1]
        # Each stay begins where the one before it ends.
        change = inside.astype(np.int8)
        change[:, :-1] -= inside[:, 1:]
        member, stay = change.nonzero()
        moments, moment = np.unique(
            group[member] << _VERSION_BITS | stays["since"][member, stay], return_inverse=True
        )
        net = np.bincount(moment, change[member, stay])
        owner = moments >> _VERSION_BITS
        held = net.cumsum() - (size.cumsum() - size)[owner]
        crosses = (2 * held >= size[owner]) & (2 * (held - net) < size[owner])
        start = np.zeros(len(size), np.int64)
        np.maximum.at(start, owner[crosses], moments[crosses] & (2**_VERSION_BITS - 1))
        return start

    def former(self, members: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """A row for each member, newest first: its earlier communities (0 for the present one), entered and left."""
        stays = self.read(members)
        earlier = stays["community"][:, 1:].astype(np.int64)
        return earlier * (earlier != stays["community"][:, :1]), stays["since"][:, 1:], stays["since"][:, :-1]

    def state(self) -> Columns:
        used = int(self.values["since"][:, 0].nonzero()[0].max(initial=-1)) + 1
        return {f"stay_{name}": self.values[name][:used].T.copy() for name in ("community", "since")}

    def restore(self, state: Mapping[str, NDArray]) -> None:
        used = state["stay_since"].shape[1]
        self.reserve(used)
        for name in ("community", "since"):
            self.values[name][:used] = state[f"stay_{name}"].T


@kernel
def _move(
    stays: NDArray,
    version: int,
    joiners: NDArray,
    communities: NDArray,
    leavers: NDArray,
    vertices: NDArray,
    left: NDArray,
) -> int:
    """`stays` has each vertex's record as plain numbers."""
    joins = leaves = count = 0
    while joins < len(joiners) or leaves < len(leavers):
        is_joiner = leaves == len(leavers) or (joins < len(joiners) and joiners[joins] <= leavers[leaves])
        vertex = joiners[joins] if is_joiner else leavers[leaves]
        record = stays[2 * _KEPT * vertex :]
        vertices[count], left[count] = vertex, record[0]
        for place in range(2 * _KEPT - 1, 0, -1):
            record[place] = record[place - 1]
        record[0], record[_KEPT] = communities[joins] if is_joiner else 0, version
        joins, count = joins + is_joiner, count + 1
        leaves += leaves < len(leavers) and leavers[leaves] == vertex
    return count
