"""The intervals that a step opens and closes: of each vertex's stay, and of each community's statistics."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from leidendb.kernels.jit import inlined, kernel
from leidendb.tracking.arrays import Columns
from leidendb.tracking.transition import Moves, Partition

_NOISE = 1e-9


def member_intervals(
    moves: Moves, old: NDArray, new: NDArray, member_from: NDArray, version: int
) -> tuple[Columns, Columns, int]:
    """Who joined, who left, and how many did both. `old` and `new` are by slot, and `member_from` by vertex."""
    table = np.empty((4, len(moves.vertex)), np.int32)
    joins, leaves, moved = _change_members(moves, old, new, member_from, version, table)
    joined: Columns = {"vertex": table[0, :joins].copy(), "community": table[1, :joins].copy()}
    return joined, {"vertex": table[2, :leaves].copy(), "valid_from": table[3, :leaves].copy()}, moved


@kernel
def _change_members(
    moves: Moves, old: NDArray, new: NDArray, member_from: NDArray, version: int, table: NDArray
) -> tuple[int, int, int]:
    joins = leaves = moved = 0
    for move in range(len(moves.vertex)):
        vertex, before, after = moves.vertex[move], old[moves.source[move]].id, new[moves.target[move]].id
        if before != after:
            table[0, joins], table[1, joins] = vertex, after
            table[2, leaves], table[3, leaves] = vertex, member_from[vertex]
            joins, leaves, moved = joins + (after > 0), leaves + (before > 0), moved + (before * after > 0)
            member_from[vertex] = version * (after > 0)
    return joins, leaves, moved


def stats_intervals(
    slots: NDArray, old: NDArray, new: NDArray, involved: NDArray, partition: Partition, version: int
) -> tuple[Columns, Columns]:
    """Those opened and those closed. `new` comes with each predecessor's figures, and gets its own."""
    live = involved[slots["new_size"] > 0] - 1
    _, inner, volume = partition.totals(live) if len(live) else np.zeros((3, 0))
    keys = np.empty((2, len(slots)), np.int64)
    opens, closes = _change_stats(slots, old, new, inner, volume, version, keys)
    opened, closed = _by_id(new, keys[0, :opens]), _by_id(old, keys[1, :closes])
    figures = {name: opened[name] for name in ("size", "internal_weight", "volume")}
    return {"community": opened["id"], **figures}, {
        "community": closed["id"].copy(),
        "valid_from": closed["stats_from"].copy(),
    }


@kernel
def _change_stats(
    slots: NDArray, old: NDArray, new: NDArray, inner: NDArray, volume: NDArray, version: int, keys: NDArray
) -> tuple[int, int]:
    """`inner` and `volume` are of the slots that have members. A key is an id, and then its slot."""
    live = opens = closes = 0
    for number in range(len(slots)):
        slot, community = slots[number], new[number]
        if slot.new_size > 0:
            differs = _differ(inner[live], community.internal_weight) or _differ(
                volume[live], community.volume
            )
            if differs or slot.new_size != community.size or slot.predecessor == 0:
                community.internal_weight, community.volume = inner[live], volume[live]
                community.stats_from, keys[0, opens] = version, community.id << 32 | number
                opens += 1
            else:
                slots[slot.predecessor].unchanged = True
            live += 1
        community.size = slot.new_size
    for number in range(len(slots)):
        keys[1, closes] = old[number].id << 32 | number
        closes += old[number].id > 0 and not slots[number].unchanged
    return opens, closes


@inlined
def _differ(first: float, second: float) -> bool:
    return abs(first - second) > _NOISE * abs(second)


def _by_id(communities: NDArray, keys: NDArray) -> NDArray:
    keys.sort()
    return communities.take(keys.astype(np.int32))
