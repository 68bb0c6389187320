"""Keeps an established id with its long-standing members, when they part from a larger number of newcomers."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from leidendb.kernels.jit import kernel
from leidendb.tracking.arrays import tally
from leidendb.tracking.confirmation import SOLID, WEAK, Confirmer
from leidendb.tracking.tracker import NO_CLAIMS, Labelled, Tracker
from leidendb.tracking.transition import Claims, Partition

_LEAST_PART = 10  # the members are read only if one in so many move together, so the cost follows the change
_LEAST_MOVERS = 3  # fewer are no group
_LOW_BITS = 2**32 - 1


def long_standing_claims(
    joined_by: int,
    vertices: NDArray,
    labels: NDArray,
    tracker: Tracker,
    confirmer: Confirmer,
    partition: Partition,
) -> Claims:
    """Ask before the tracker takes in these moves.

    Members are long-standing if they had joined by that version, or when the id was established. A community claims
    the id if it has three in four of them, they are half of it or more, and another has as many of the id's members.
    """
    moves, now = np.empty((2, len(vertices)), np.int64), tracker.labelled()
    if (count := _list_moves(vertices, labels, now, confirmer.standing.values, moves)) < _LEAST_MOVERS:
        return NO_CLAIMS
    former, (moves, movers) = moves[0], tally(moves[1, :count])
    ids = moves >> 32
    ids = ids[movers >= np.maximum(now.communities["size"][now.holder[ids]] / _LEAST_PART, _LEAST_MOVERS)]
    if not len(ids):
        return NO_CLAIMS
    ids = tally(ids)[0]

    # Each of their members, with its id and its new label.
    holders = tracker.labels_of(ids)
    present, group = partition.members(holders), np.arange(len(ids)).repeat(partition.totals(holders)[0])
    stayed, moved = (
        tracker.ids_of(present) == ids[group],
        ids.take(ids.searchsorted(former), mode="clip") == former,
    )
    members = np.concatenate((vertices[moved], present[stayed]))
    id = np.concatenate((former[moved], ids[group[stayed]]))
    label = np.concatenate((labels[moved], holders[group[stayed]]))
    is_old = confirmer.stays.joined(members) <= confirmer.standing.read(id)["established"].clip(joined_by)
    num_old = np.bincount(ids.searchsorted(id), is_old)

    parts, part = np.unique((id << 32 | label)[label >= 0], return_inverse=True)
    shared, old = np.bincount(part), np.bincount(part, is_old[label >= 0])
    source, heir = ids.searchsorted(parts >> 32), (parts & _LOW_BITS).astype(np.int32)
    is_like = (4 * old >= 3 * num_old[source]) & (2 * old >= partition.totals(heir)[0])
    rival = np.zeros(len(ids), np.int64)
    np.maximum.at(rival, source[~is_like], shared[~is_like])
    claims = (is_like & (rival[source] >= shared)).nonzero()[0]
    claims = claims[np.unique(heir[claims], return_index=True)[1]]  # of two halves, the lower id
    return Claims(heir[claims], ids[source[claims]])


@kernel
def _list_moves(vertices: NDArray, labels: NDArray, now: Labelled, standing: NDArray, moves: NDArray) -> int:
    """Writes each one's id, and below them the moves from an established id to a label. Returns their number."""
    count = 0
    for place in range(len(vertices)):
        id = now.communities[now.label[vertices[place]]].id if vertices[place] < len(now.label) else 0
        moves[0, place], moves[1, count] = id, id << 32 | labels[place]
        count += labels[place] >= 0 and SOLID <= standing[id].state <= WEAK
    return count
