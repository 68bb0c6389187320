"""Hands out fresh ids, and knows which ids of dead communities may come back."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from leidendb.tracking.arrays import Columns, JournaledArray
from leidendb.tracking.rosters import Keep, RosterIndex, Rosters

# Given vertices, the new community of each, and the sizes of those: the ones that have an id already, and their ids.
InheritedIds = Callable[[NDArray, NDArray, NDArray], tuple[NDArray, NDArray]]


class Ids:
    def __init__(self, revive: int) -> None:
        self.revive = revive
        self.version = 0
        self.next_id = 1
        self.inherited_ids: InheritedIds | None = None
        self.dead = RosterIndex()
        # By id: when it died, if it has not come back and no remnant holds the id; else 0.
        self.vanished = JournaledArray(np.int32)

    @property
    def since(self) -> int:
        """The oldest death from which there is a way back in this version."""
        return self.version - self.revive

    def fresh(self, count: int) -> NDArray:
        self.next_id += count
        self.vanished.reserve(self.next_id)
        return np.arange(self.next_id - count, self.next_id)

    def remember(self, vertex: NDArray, community: NDArray, size: NDArray) -> None:
        """Keep the last members, ascending, of the communities that die in this version."""
        died = np.full(len(vertex), self.version, np.int32)
        self.dead = self.dead.adding(
            Rosters(vertex.astype(np.int32), community, died, size), _died_from(self.since)
        )

    def revivable(self, vertices: NDArray) -> Rosters:
        """The rows of these vertices, for the communities that can come back in this version."""
        rosters = self.dead.holding(vertices, _died_from(self.since))
        return rosters.where(self.vanished.read(rosters.community) == rosters.died)

    def state(self) -> Columns:
        rosters = self.dead.all(_died_from(self.since + 1))
        return {
            "counters": np.array([self.version, self.next_id], np.int64),
            **{f"grave_{name}": column for name, column in rosters._asdict().items()},
            "grave_vanished": self.vanished.read(rosters.community),
        }

    def load(self, state: Mapping[str, NDArray]) -> None:
        self.version, self.next_id = state["counters"].tolist()
        rosters = Rosters(*(np.array(state[f"grave_{name}"]) for name in Rosters._fields))
        self.dead = RosterIndex((rosters,))
        self.vanished.reserve(self.next_id)
        self.vanished.write(rosters.community, state["grave_vanished"])


def _died_from(version: int) -> Keep:
    return lambda rosters: rosters.died >= version
