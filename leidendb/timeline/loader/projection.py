"""The pairs of nodes that share things, kept exactly as their rows enter and leave the window.

A *tie* joins a node to a thing, and comes and goes as an edge does. A thing with k ties gives each pair of its nodes
1 / (k - 1), as in Newman, "Scientific collaboration networks II" (2001), so a node gets 1 from each thing in all.
When a thing's ties change, its old shares are taken back and its new ones added. `Pairs` sums them without rounding,
so a weight depends on the present ties alone.

A node and a thing may have the same id. In a tie they are told apart as 2 * key and 2 * key + 1.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from leidendb.engine.graph.adjacency import Adjacency
from leidendb.kernels.intrinsics import signed
from leidendb.kernels.jit import kernel
from leidendb.kernels.sorting import stable_order
from leidendb.settings import Settings
from leidendb.store.memory import require_room_for_shares
from leidendb.timeline.loader.log_rows import NO_ROWS, Reals, Rows, Words, pack, unpack
from leidendb.timeline.loader.names import Names, Numbers
from leidendb.timeline.loader.pairs import Pairs

_OF_TIES = ("pair", "ending_pair")  # the arrays of a loader's state that hold ties


class Journal(NamedTuple):
    ties: Words
    pairs: Words
    changed: Words  # the ties that came or went, sorted
    present: Reals  # 1 for those that came


@kernel
def _list_shares(nodes: np.ndarray, starts: Words, sizes: Words, pairs: Words, weights: Reals) -> None:
    """A thing's nodes are a sorted run of `nodes`."""
    count = 0
    for thing in range(len(starts)):
        end, share = starts[thing] + sizes[thing], 1.0 / (sizes[thing] - 1)
        for one in range(starts[thing], end):
            for other in range(one + 1, end):
                pairs[count] = signed(nodes[one]) >> 1 << 32 | signed(nodes[other]) >> 1
                weights[count] = share
                count += 1


class ProjectedPairs:
    """Stands in for `Pairs`: it takes rows of ties, and holds pairs of nodes."""

    def __init__(self, settings: Settings) -> None:
        self._max_shared = settings.max_shared
        self.ties, self._pairs = Pairs(once=True), Pairs(settings.repeats == "once")
        self._graph = Adjacency.empty()  # of the ties, to find a thing's nodes

    def __len__(self) -> int:
        return len(self._pairs)

    def pairs(self) -> Words:
        return self._pairs.pairs()

    def weights(self) -> Reals:
        return self._pairs.weights()

    def apply(self, entering: Rows, leaving: Rows) -> tuple[Words, Reals, Journal]:
        ties, present, tie_journal = self.ties.apply(entering, leaving)
        order = stable_order(ties)
        ties, present = ties.take(order), present.take(order)
        pairs, weights, pair_journal = self._project(ties, present)
        return pairs, weights, Journal(tie_journal, pair_journal, ties, present)

    def undo(self, journal: Journal) -> None:
        self.ties.undo(journal.ties)
        self._pairs.undo(journal.pairs)
        self._graph.assign(*unpack(journal.changed), 1 - journal.present, threads=1)

    def restore(self, ties: Words, sums: dict[str, Words]) -> None:
        """For one that is still empty."""
        self.ties.restore(ties, sums)
        self._project(np.sort(ties), np.ones(len(ties)))

    def _project(self, ties: Words, present: Reals) -> tuple[Words, Reals, Words]:
        low, high = unpack(ties)
        self._graph.resize(max(self._graph.num_vertices, int(high.max(initial=-1)) + 1))
        things = np.sort(np.where(low & 1, low, high))
        things = things[np.diff(things, prepend=-1) != 0]
        old = self._shares(things)
        self._graph.assign(low, high, present, threads=1)
        return self._pairs.apply(self._shares(things), old)

    def _shares(self, things: Numbers) -> Rows:
        """What these things give to pairs, as adds. The nodes of one that too many share are not read."""
        rows = self._graph.rows
        starts = rows.start.take(things).astype(np.int64)
        sizes = rows.stop.take(things) - starts
        linking = (sizes > 1) & (sizes <= self._max_shared)
        starts, sizes = starts[linking], sizes[linking]
        if not (count := int((sizes * (sizes - 1) // 2).sum())):
            return NO_ROWS
        require_room_for_shares(count)
        pairs, weights = np.empty(count, np.int64), np.empty(count)
        _list_shares(rows.neighbor, starts, sizes, pairs, weights)
        return Rows(np.zeros(count, np.int64), pairs, weights, np.zeros(count), np.zeros(count, np.int8))


def packing(settings: Settings) -> Callable[[Numbers, Numbers], Words]:
    """How the keys of a row's src and dst make its pair, or its tie."""
    if not settings.project:
        return pack
    return lambda src, dst: pack(2 * src + (settings.project == "dst"), 2 * dst + (settings.project == "src"))


def with_names(state: dict[str, np.ndarray], names: Names) -> dict[str, np.ndarray]:
    """Keys hold in one process only, and a thing has no vertex. So a saved state numbers its own list of names."""
    ends = {name: unpack(state[name]) for name in _OF_TIES if name in state}
    is_used = np.zeros(names.num_keys, bool)
    for end in (end for both in ends.values() for end in both):
        is_used[end >> 1] = True
    number = is_used.cumsum(dtype=np.int32) - 1
    return (
        state | {name: _renumbered(state[name], number) for name in ends} | names.spell(is_used.nonzero()[0])
    )


def with_keys(state: dict[str, np.ndarray], names: Names) -> dict[str, np.ndarray]:
    """Takes `with_names` back."""
    keys = names.keys_of_spelled(state)
    return state | {name: _renumbered(state[name], keys) for name in _OF_TIES if name in state}


def _renumbered(ties: Words, numbers: Numbers) -> Words:
    return pack(*(2 * numbers.take(end >> 1) + (end & 1) for end in unpack(ties)))
