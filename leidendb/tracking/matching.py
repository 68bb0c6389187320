"""Passes ids from old communities to new ones: along related pairs, one to one, most shared nodes first."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from leidendb.kernels.jit import kernel
from leidendb.tracking.arrays import highest, tally
from leidendb.tracking.transition import Overlaps


def related(shared: NDArray, old_size: NDArray, new_size: NDArray) -> NDArray:
    return 2 * shared >= np.minimum(old_size, new_size)


def main_partners(
    slot: NDArray, partner_id: NDArray, shared: NDArray, size: NDArray
) -> tuple[NDArray, NDArray]:
    """By slot, the community that shares half or more of its nodes (0: none), and how many it shares.

    Of two that share exactly half each, the lower id counts.
    """
    found = np.zeros((2, len(size)), np.int64)
    slot, partner_id, shared, size = (
        np.ascontiguousarray(one, np.int64) for one in (slot, partner_id, shared, size)
    )
    _find_partners(slot, partner_id, shared, size, found)
    return found[0], found[1]


def majority(group: NDArray, community: NDArray, size: NDArray) -> NDArray:
    """By group, the community that half or more of its rows name, or 0."""
    pairs, shared = tally(group << 32 | community)
    return main_partners(pairs >> 32, pairs & (2**32 - 1), shared, size)[0]


@kernel
def _find_partners(
    slot: NDArray, partner_id: NDArray, shared: NDArray, size: NDArray, found: NDArray
) -> None:
    for pair in range(len(slot)):
        own, partner = slot[pair], partner_id[pair]
        if 2 * shared[pair] >= size[own] and partner > 0 and not 0 < found[0, own] < partner:
            found[0, own], found[1, own] = partner, shared[pair]


def match(pairs: Overlaps, old_id: NDArray, new_rank: NDArray) -> Overlaps:
    """The pairs that win. `old_id` and `new_rank` are given for each pair, and break ties in that order."""
    order = np.lexsort((new_rank, old_id, -pairs.shared))
    taken = np.zeros((2, max(highest(pairs.source), highest(pairs.target)) + 1), bool)
    return pairs.where(order[: _win_in_turn(pairs.source, pairs.target, order, taken)])


@kernel
def _win_in_turn(source: NDArray, target: NDArray, order: NDArray, taken: NDArray) -> int:
    """Moves the winners to the front of `order`, and returns their number."""
    count = 0
    for pair in order:
        if not (taken[0, source[pair]] or taken[1, target[pair]]):
            taken[0, source[pair]] = taken[1, target[pair]] = True
            order[count] = pair
            count += 1
    return count
