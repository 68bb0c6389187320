"""Passes ids from old communities to new ones: along related pairs, one to one, most shared nodes first."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from leidendb.tracking.transition import Overlaps

_FEW_PAIRS = 32


def related(shared: NDArray, old_size: NDArray, new_size: NDArray) -> NDArray:
    return 2 * shared >= np.minimum(old_size, new_size)


def main_partners(
    slot: NDArray, partner_id: NDArray, shared: NDArray, size: NDArray
) -> tuple[NDArray, NDArray]:
    """By slot, the community that shares half or more of its nodes (0: none), and how many it shares.

    Of two that share exactly half each, the lower id counts.
    """
    major = (2 * shared >= size[slot]) & (partner_id > 0)
    slot = slot[major]
    partner, count = np.zeros((2, len(size)), np.int64)
    partner[slot] = np.iinfo(np.int64).max
    np.minimum.at(partner, slot, partner_id[major])
    count[slot] = shared[major]
    return partner, count


def match(pairs: Overlaps, old_id: NDArray, new_rank: NDArray) -> Overlaps:
    """The pairs that win. `old_id` and `new_rank` are given for each pair, and break ties in that order."""
    waiting = np.lexsort((new_rank, old_id, -pairs.shared))
    winners = []
    # A pair that comes first for both its ends wins whatever the rest do, so a round settles many at once.
    while len(waiting) > _FEW_PAIRS:
        source, target = (
            np.unique(side[waiting], return_index=True, return_inverse=True)[1:]
            for side in (pairs.source, pairs.target)
        )
        leader_of_source, leader_of_target = (first[inverse] for first, inverse in (source, target))
        wins = leader_of_source == leader_of_target
        winners.append(waiting[wins])
        before, waiting = len(waiting), waiting[~(wins[leader_of_source] | wins[leader_of_target])]
        if 8 * len(waiting) > 7 * before:
            break  # a chain in which each pair waits for the one before: rounds would take quadratic time
    winners.append(_match_in_turn(pairs, waiting))
    return pairs.where(np.concatenate(winners))


def _match_in_turn(pairs: Overlaps, waiting: NDArray) -> NDArray:
    sources, targets, winners = set(), set(), []
    for pair, source, target in zip(
        waiting.tolist(), pairs.source[waiting].tolist(), pairs.target[waiting].tolist(), strict=True
    ):
        if source not in sources and target not in targets:
            sources.add(source)
            targets.add(target)
            winners.append(pair)
    return np.array(winners, np.intp)
