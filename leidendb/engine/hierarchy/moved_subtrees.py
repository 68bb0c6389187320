"""Finds the old communities that have come along to a new parent, so that they can go on there as its parts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Companies(NamedTuple):
    company: np.ndarray  # by arrival: the largest old community that mostly came with it, or 0
    host: np.ndarray  # the parents that get a company
    heir: np.ndarray  # the parents, ascending, that are mostly one old community, and most of it
    former: np.ndarray  # beside `heir`: that community. It is no company, and neither is one above it.
    likeness: np.ndarray  # beside `heir`: shared members, of all that either has


def former_companies(
    records: np.ndarray, old: np.ndarray, old_path: np.ndarray, parent: np.ndarray
) -> Companies:
    """`old_path` and `parent` are by arrival; `records` and `old` by slot."""
    keys = parent[:, None] << 32 | old_path
    pairs, pair_of, shared = np.unique(keys.ravel(), return_inverse=True, return_counts=True)
    target, source = pairs >> 32, pairs & 0xFFFFFFFF
    size, old_size = records["size"][target], old["size"][source]
    came = (source > 0) & (2 * shared > old_size)

    selves = (came & (2 * shared > size)).nonzero()[0]
    likeness = shared[selves] / (size + old_size - shared)[selves]
    order = np.argsort(-likeness, kind="stable")
    heir, first = np.unique(target[selves[order]], return_index=True)
    best = selves[order[first]]
    has_self = np.isin(target, heir)
    came[has_self] &= old_size[has_self] < old_size[best][heir.searchsorted(target[has_self])]

    usable = came[pair_of].reshape(keys.shape)
    company = old_path[np.arange(len(keys)), usable.argmax(axis=1)] * usable.any(axis=1)
    return Companies(company, target[came], heir, source[best], likeness[order[first]])
