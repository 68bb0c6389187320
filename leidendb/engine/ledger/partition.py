"""Owns the ledger's arrays: growing them, reading them, and saving and restoring them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from leidendb.kernels.jit import kernel

from ..graph.adjacency import enlarged
from ..graph.rows import INDEX, Rows, new_tally, ordered_sum
from ..static.components import Communities
from .journal import close_journal, link_all, undo_journal
from .reconnection import NODE
from .records import COMMUNITY, NONE, TOTALS, UNLISTED, VERTEX, VERTEX_NOTE, Ledger, Scratch

State = dict[str, np.ndarray]

_SAVED_BY_COMMUNITY = ("volume", "inner", "volume_wear", "inner_wear", "pressure", "fingerprint")
_SAVED_SUMS = ["weight", "inner", "squares", "reference"]
_SAVED_COUNTS = ["updates", "edges", "live_vertices", "communities", "first_free"]


class Change(NamedTuple):
    """What an update changed. A vertex without edges has label -1 here."""

    vertices: np.ndarray
    labels: np.ndarray
    touched: np.ndarray  # labels whose members or totals may have changed
    relabelled: np.ndarray  # vertices whose entry in `Partition.label` changed


class Partition:
    """The communities of the vertices `0 .. num_vertices - 1`."""

    def __init__(self, capacity: int = 0) -> None:
        self.num_vertices = 0
        totals = np.zeros(1, TOTALS)
        totals["first_free"] = NONE
        self.totals = totals[0]
        self._allocate(capacity, np.empty(0, INDEX), np.empty(0, VERTEX), np.empty(0, COMMUNITY), totals)

    def _allocate(
        self, size: int, label: np.ndarray, vertices: np.ndarray, communities: np.ndarray, totals: np.ndarray
    ) -> None:
        self.scratch = Scratch(
            new_tally(size), np.empty(size, INDEX), np.empty(size, np.int32), np.empty(2 * size, NODE)
        )
        kept = enlarged(label, size), enlarged(vertices, size), enlarged(communities, size)
        notes = np.empty(size, VERTEX_NOTE), np.empty(size, INDEX), np.empty(size, COMMUNITY)
        self.ledger = Ledger(*kept, totals, *notes)

    @classmethod
    def from_communities(cls, rows: Rows, communities: Communities, num_edges: int) -> Partition:
        size, count = len(communities.label), len(communities.volume)
        self = cls(size)
        records = self.ledger.communities
        records["volume"][:count], records["inner"][:count] = communities.volume, communities.inner
        records["next_free"][:count] = UNLISTED
        if count < size:
            records["next_free"][count:] = np.append(np.arange(count + 1, size), NONE)
            self.totals["first_free"] = count
        self._enter(rows, communities.label)
        self.totals["edges"] = num_edges
        self.totals["live_vertices"] = np.count_nonzero(rows.stop > rows.start)
        self.totals["communities"] = np.count_nonzero(communities.volume)
        self._recount(np.flatnonzero(communities.volume))
        return self

    @classmethod
    def from_state(cls, rows: Rows, state: State) -> Partition:
        self = cls(len(state["label"]))
        records = self.ledger.communities
        records["next_free"] = state["next_free"]
        for name in _SAVED_BY_COMMUNITY:
            records[name][state["community"]] = state[name]
        for name, value in zip(_SAVED_SUMS + _SAVED_COUNTS, [*state["sums"], *state["counts"]], strict=True):
            self.totals[name] = value
        self._enter(rows, state["label"])
        return self

    def state(self) -> State:
        records = self.ledger.communities[: self.num_vertices]
        in_use = np.flatnonzero(records["volume"]).astype(np.int32)
        return {
            "label": self.label.astype(np.int32),
            "next_free": records["next_free"].copy(),
            "community": in_use,
            **{name: records[name][in_use] for name in _SAVED_BY_COMMUNITY},
            "sums": np.array([self.totals[name] for name in _SAVED_SUMS]),
            "counts": np.array([self.totals[name] for name in _SAVED_COUNTS]),
        }

    def _enter(self, rows: Rows, labels: np.ndarray) -> None:
        """Add vertices with these labels, which must be as new as the vertices."""
        self.ledger.label[self.num_vertices : len(rows.start)] = labels
        link_all(self.ledger, rows, self.num_vertices)
        self.num_vertices = len(rows.start)

    @property
    def label(self) -> np.ndarray:
        return self.ledger.label[: self.num_vertices]

    @property
    def noted_labels(self) -> np.ndarray:
        """Of the communities that this update has touched so far."""
        return self.ledger.noted_labels[: self.totals["noted_communities"]]

    def forget_journal(self) -> None:
        self.totals["noted_vertices"] = self.totals["noted_communities"] = 0

    def grow(self, rows: Rows) -> None:
        """Make each new vertex a community of its own. It must have no edge yet, and the journal be empty."""
        first, size = self.num_vertices, len(rows.start)
        if size > len(self.ledger.label):
            self._allocate(size + first // 2, *self.ledger[:4])
        self.ledger.communities[first:size].view(np.uint8).fill(0)
        self.ledger.communities["next_free"][first:size] = UNLISTED
        self._enter(rows, np.arange(first, size))

    def close(self, rows: Rows, revisited: bool) -> Change:
        """End the update. The journal stays, for `undo`."""
        ledger, scratch = self.ledger, self.scratch
        num_changed, num_touched = close_journal(ledger, rows, scratch.vertices, scratch.labels)
        vertices = scratch.vertices[:num_changed].astype(np.int32)
        if revisited:
            self._recount(np.sort(self.noted_labels[ledger.communities["volume"][self.noted_labels] > 0]))
        vertices.sort()
        labels, relabelled = np.empty(num_changed, np.int32), np.empty(num_changed, np.int32)
        num_relabelled = _decode(ledger.label, rows, vertices, labels, relabelled)
        return Change(vertices, labels, scratch.labels[:num_touched].copy(), relabelled[:num_relabelled])

    def undo(self, totals: bytes, num_vertices: int) -> None:
        undo_journal(self.ledger)
        self.ledger.totals[:] = np.frombuffer(totals, TOTALS)
        self.num_vertices = num_vertices

    def members(self, labels: np.ndarray) -> np.ndarray:
        """The vertices of these communities, leaving out any without edges."""
        found = np.empty(_count_members(self.ledger, labels), np.int32)
        return found[: _list_members(self.ledger, labels, found)]

    def sorted_members(self, labels: np.ndarray) -> np.ndarray:
        """The same, ascending."""
        return np.sort(self.members(labels))

    def _recount(self, labels: np.ndarray) -> None:
        """Add up the graph's totals from all its communities, and make its present weight the reference."""
        totals, volume = self.totals, self.ledger.communities["volume"][labels]
        totals["weight"] = totals["reference"] = ordered_sum(0.5 * volume)
        totals["inner"] = ordered_sum(self.ledger.communities["inner"][labels])
        totals["squares"] = ordered_sum((volume / totals["reference"]) ** 2)


@kernel
def _decode(
    label: np.ndarray, rows: Rows, vertices: np.ndarray, labels: np.ndarray, relabelled: np.ndarray
) -> int:
    """Turn the codes of `close_journal` into vertices, in place. Return how many were relabelled."""
    count = 0
    for position in range(len(vertices)):
        code = vertices[position]
        vertex = vertices[position] = relabelled[count] = code >> 1
        labels[position] = label[vertex] if rows.stop[vertex] > rows.start[vertex] else NONE
        count += code & 1
    return count


@kernel
def _count_members(ledger: Ledger, labels: np.ndarray) -> int:
    count = 0
    for label in labels:
        count += ledger.communities[label].size
    return count


@kernel
def _list_members(ledger: Ledger, labels: np.ndarray, found: np.ndarray) -> int:
    count = 0
    for label in labels:
        vertex = ledger.communities[label].head
        while vertex != NONE:
            found[count] = vertex
            count += ledger.vertices[vertex].live
            vertex = ledger.vertices[vertex].next
    return count
