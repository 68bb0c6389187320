"""Finds the old communities that have come along to a new parent, so that they can go on there as its parts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class MovedSubtrees(NamedTuple):
    subtree: np.ndarray  # by arrival: the largest old community that mostly came with it, or 0
    receiver: np.ndarray  # the parents that get such a subtree
    successor: np.ndarray  # the parents, ascending, that are mostly one old community, and most of it
    predecessor: np.ndarray  # beside `successor`: that community. Only what is below it counts as a subtree.
    jaccard: np.ndarray  # beside `successor`: shared members, of all that either has


def find_moved_subtrees(
    records: np.ndarray, old: np.ndarray, old_path: np.ndarray, parent: np.ndarray
) -> MovedSubtrees:
    """`old_path` and `parent` are by arrival; `records` and `old` by slot."""
    keys = parent[:, None] << 32 | old_path
    pairs, pair_of, shared = np.unique(keys.ravel(), return_inverse=True, return_counts=True)
    target, source = pairs >> 32, pairs & 0xFFFFFFFF
    size, old_size = records["size"][target], old["size"][source]
    came = (source > 0) & (2 * shared > old_size)

    matches = (came & (2 * shared > size)).nonzero()[0]
    jaccard = shared[matches] / (size + old_size - shared)[matches]
    order = np.argsort(-jaccard, kind="stable")
    successor, first = np.unique(target[matches[order]], return_index=True)
    best = matches[order[first]]
    has_predecessor = np.isin(target, successor)
    came[has_predecessor] &= (
        old_size[has_predecessor] < old_size[best][successor.searchsorted(target[has_predecessor])]
    )

    usable = came[pair_of].reshape(keys.shape)
    subtree = old_path[np.arange(len(keys)), usable.argmax(axis=1)] * usable.any(axis=1)
    return MovedSubtrees(subtree, target[came], successor, source[best], jaccard[order[first]])
