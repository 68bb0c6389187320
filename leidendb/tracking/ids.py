"""Hands out fresh ids, and knows which ids of dead communities may come back."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from leidendb.tracking.arrays import Columns, JournaledArray
from leidendb.tracking.graveyard import Graves, Graveyard, Keep

# Given vertices, the new community of each, and the sizes of those: the ones that have an id already, and their ids.
Bequests = Callable[[NDArray, NDArray, NDArray], tuple[NDArray, NDArray]]


class Ids:
    def __init__(self, revive: int) -> None:
        self.revive = revive
        self.version = 0
        self.next_id = 1
        self.bequests: Bequests | None = None
        self.graveyard = Graveyard()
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

    def bury(self, vertex: NDArray, community: NDArray, size: NDArray) -> None:
        """Keep the last members, ascending, of the communities that die in this version."""
        died = np.full(len(vertex), self.version, np.int32)
        self.graveyard = self.graveyard.adding(
            Graves(vertex.astype(np.int32), community, died, size), _died_from(self.since)
        )

    def open_graves(self, vertices: NDArray) -> Graves:
        """The rows of these vertices, for the communities that can come back in this version."""
        graves = self.graveyard.holding(vertices, _died_from(self.since))
        return graves.where(self.vanished.read(graves.community) == graves.died)

    def state(self) -> Columns:
        graves = self.graveyard.all(_died_from(self.since + 1))
        return {
            "counters": np.array([self.version, self.next_id], np.int64),
            **{f"grave_{name}": column for name, column in graves._asdict().items()},
            "grave_vanished": self.vanished.read(graves.community),
        }

    def load(self, state: Mapping[str, NDArray]) -> None:
        self.version, self.next_id = state["counters"].tolist()
        graves = Graves(*(np.array(state[f"grave_{name}"]) for name in Graves._fields))
        self.graveyard = Graveyard((graves,))
        self.vanished.reserve(self.next_id)
        self.vanished.write(graves.community, state["grave_vanished"])


def _died_from(version: int) -> Keep:
    return lambda graves: graves.died >= version
