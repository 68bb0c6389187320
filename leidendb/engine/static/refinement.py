"""Refinement: break each community into connected parts, the vertices of the next level (`leidenRefine`).

One thread refines a whole community, so nothing races. A part is named by a position in the list of
grouped members, and each community owns a stretch of that list. Two communities therefore never share a
name, which is what the paper's subset renumbering is for, and one lookup tells both a neighbour's part
and whether it is in the same community.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from leidendb.kernels.intrinsics import prefetch, signed, unsigned
from leidendb.kernels.jit import inlined, kernel
from leidendb.kernels.shuffling import shuffle
from leidendb.kernels.threads import claim_groups, new_counter, run_together

from ..graph.rows import INDEX, NO_INDEX, Rows, Tally, add_to_tally, prefetch_rows
from ..tuning import CACHED_VERTICES
from .level import Groups, Level
from .move_gain import Move, better_move


class Parts(NamedTuple):
    """Parts are numbered community by community, after the fixed vertices, which stay as they are."""

    groups: Groups
    of_vertex: np.ndarray  # NO_INDEX for a vertex without edges
    mass: np.ndarray
    community: np.ndarray
    community_mass: np.ndarray


class Draft(NamedTuple):
    """`of_vertex` holds positions; the other arrays are indexed by position."""

    of_vertex: np.ndarray
    mass: np.ndarray
    size: np.ndarray
    joined: np.ndarray  # the part that the member at this position belongs to


def refine(
    level: Level, communities: Groups, selected: np.ndarray, penalty: float, seed: int, team: int
) -> Parts:
    """Refine the `selected` communities; each of the others becomes a single part. Reorders the members."""
    size = len(communities.members)
    draft = Draft(
        np.full(len(level.mass), NO_INDEX, INDEX),
        np.empty(size),
        np.empty(size, INDEX),
        np.empty(size, INDEX),
    )
    first_part = np.empty(len(selected) + 1, INDEX)
    first_part[0] = level.num_fixed
    counter, weights = new_counter(), np.zeros(size)

    def merge() -> None:
        tally = Tally(weights, np.empty(size + 1, INDEX))  # threads use different stretches of `weights`
        # A thread needs only its own communities' entries, and sharing the array would share cache lines.
        own = draft._replace(of_vertex=np.full(len(level.mass), NO_INDEX, INDEX)) if team > 1 else draft
        merge_members(
            level.rows, level.mass, communities, selected, own, first_part, tally, penalty, seed, counter
        )

    run_together(team, merge)
    first_part.cumsum(out=first_part)
    count = int(first_part[-1])
    groups = Groups(np.empty(count + 1, INDEX), np.empty(size, INDEX))
    parts = Parts(groups, draft.of_vertex, np.empty(count), np.empty(count, INDEX), np.empty(len(selected)))
    groups.offsets[count] = size
    counter = new_counter()
    # Threads that scatter into a small array only get in each other's way.
    run_together(
        team if size > CACHED_VERTICES else 1,
        lambda: number_parts(level.mass, communities, draft, first_part, parts, counter),
    )
    return parts


@kernel
def merge_members(
    rows: Rows,
    vertex_mass: np.ndarray,
    communities: Groups,
    selected: np.ndarray,
    draft: Draft,
    num_parts: np.ndarray,
    tally: Tally,
    penalty: float,
    seed: int,
    counter: np.ndarray,
) -> None:
    """Each member that is still alone joins its best part. Community c's count goes to `num_parts[c + 1]`."""
    offsets, members = communities
    while True:
        first, last = claim_groups(counter, offsets)
        if first == last:
            return
        for community in range(first, last):
            if selected[community]:
                shuffle(members, signed(offsets[community]), signed(offsets[community + 1]), seed)
        end = signed(offsets[last])
        for position in range(offsets[first], offsets[last]):
            if position + 16 < end:
                prefetch(draft.of_vertex, members[position + 16])
                prefetch(vertex_mass, members[position + 16])
            draft.of_vertex[members[position]] = draft.joined[position] = position
            draft.mass[position], draft.size[position] = vertex_mass[members[position]], 1

        for community in range(first, last):
            low, high = signed(offsets[community]), signed(offsets[community + 1])
            count = high - low
            for position in range(low, high):
                part = low
                if selected[community]:
                    prefetch_rows(rows, draft.of_vertex, members, position, end)
                    if draft.size[position] > 1:
                        continue
                    part = _best_part(rows, draft, tally, members[position], position, low, high, penalty)
                if part != position:
                    draft.of_vertex[members[position]] = draft.joined[position] = part
                    draft.mass[part] += draft.mass[position]
                    draft.size[part] += 1
                    draft.size[position] = 0
                    count -= 1
            num_parts[community + 1] = count


@inlined
def _best_part(
    rows: Rows, draft: Draft, tally: Tally, vertex: int, own: int, low: int, high: int, penalty: float
) -> int:
    count = 0
    for entry in range(rows.start[vertex], rows.stop[vertex]):
        part = signed(draft.of_vertex[rows.neighbor[entry]])
        inside = unsigned(part - low) < unsigned(high - low)
        count = add_to_tally(tally, count, part if inside else own, rows.weight[entry])
    cost = penalty * draft.mass[own]
    best = Move(own, -5e-324, 0.0)  # a gain of exactly 0 is taken
    for index in range(count):
        best = better_move(best, tally.weight, tally.keys[index], cost, draft.mass[tally.keys[index]], own)
    return best.target


@kernel
def number_parts(
    vertex_mass: np.ndarray,
    communities: Groups,
    draft: Draft,
    first_part: np.ndarray,
    parts: Parts,
    counter: np.ndarray,
) -> None:
    """Give the parts their final numbers, and list their members."""
    offsets, members = communities
    cursor = draft.size
    while True:
        first, last = claim_groups(counter, offsets)
        if first == last:
            return
        for community in range(first, last):
            parts.community_mass[community] = 0.0
            if community < first_part[0]:  # that of the fixed vertex of this number, which is a part too
                parts.of_vertex[community] = parts.community[community] = community
                parts.mass[community] = parts.community_mass[community] = vertex_mass[community]
                parts.groups.offsets[community] = 0
            part, filled = signed(first_part[community]), signed(offsets[community])
            for position in range(offsets[community], offsets[community + 1]):
                size = signed(draft.size[position])
                if size > 0:
                    parts.groups.offsets[part], cursor[position] = filled, filled
                    parts.mass[part], parts.community[part] = draft.mass[position], community
                    parts.community_mass[community] += draft.mass[position]
                    draft.mass[position] = part  # its mass is saved; now the slot holds its number
                    part += 1
                    filled += size
        for position in range(offsets[first], offsets[last]):
            if position + 16 < len(members):
                prefetch(parts.of_vertex, members[position + 16])
            part_name = draft.joined[position]
            parts.of_vertex[members[position]] = signed(draft.mass[part_name])
            parts.groups.members[cursor[part_name]] = members[position]
            cursor[part_name] += 1
