"""The partition as kernels see it, and the few ways in which they may change it.

Every vertex has a label; one without edges is a community of its own. Each change is first noted in a
journal, which yields the update's result and can undo it. Member lists are in no fixed order, so
whatever adds up weights over members sorts them first.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from leidendb.kernels.intrinsics import signed
from leidendb.kernels.jit import inlined, subroutine

from ..graph.rows import NONE, Rows, Tally

UNLISTED = -2  # `next_free` of a label that is not on the stack of free labels
NOTED, REGROUPED = 1, 2  # how far a community's journal entry goes: totals, or members too

VERTEX = np.dtype(
    [
        ("next", np.int32),
        ("previous", np.int32),
        ("mark", np.int32),  # scratch, NONE between uses
        ("live", np.bool_),
        ("noted", np.bool_),
        ("queued", np.bool_),
    ],
    align=True,
)
COMMUNITY = np.dtype(
    [
        ("volume", np.float64),
        ("inner", np.float64),
        # The sum of all values that a total has held, which bounds its rounding error.
        ("volume_wear", np.float64),
        ("inner_wear", np.float64),
        ("pressure", np.float64),  # weight changed since the last repair
        ("fingerprint", np.uint64),  # a hash of those changes that is 0 again when they are undone
        ("size", np.int32),
        # Counts of edges, whatever their weights and without self-loops: those inside, and their members' ends.
        ("pairs", np.int32),
        ("ends", np.uint32),
        ("next_free", np.int32),
        ("head", np.int32),
        ("noted", np.int32),
    ],
    align=True,
)
VERTEX_NOTE = np.dtype([("vertex", np.int32), ("label", np.int32), ("live", np.bool_)], align=True)
TOTALS = np.dtype(
    [
        ("weight", np.float64),
        ("inner", np.float64),
        ("squares", np.float64),  # of each community's volume over `reference`, so that none overflows
        ("reference", np.float64),  # the total weight when everything was last revisited
        ("updates", np.int64),
        ("edges", np.int64),
        ("ends", np.int64),  # of edges other than self-loops
        ("live_vertices", np.int64),
        ("communities", np.int64),
        ("first_free", np.int64),
        ("noted_vertices", np.int64),
        ("noted_communities", np.int64),
    ]
)


class Ledger(NamedTuple):
    label: np.ndarray
    vertices: np.ndarray
    communities: np.ndarray
    totals: np.ndarray  # one record
    vertex_notes: np.ndarray
    noted_labels: np.ndarray
    community_notes: np.ndarray  # beside `noted_labels`: the record as it was


class Scratch(NamedTuple):
    """Working space, kept between updates so that a small one allocates nothing of the graph's size."""

    tally: Tally
    vertices: np.ndarray
    labels: np.ndarray
    nodes: np.ndarray


class Objective(NamedTuple):
    penalty: float
    by_size: bool  # CPM: a vertex's mass is 1, not its degree


@inlined
def community_mass(ledger: Ledger, objective: Objective, label: int) -> float:
    community = ledger.communities[label]
    return community.size if objective.by_size else community.volume


@inlined
def note_vertex(ledger: Ledger, vertex: int) -> None:
    record, totals = ledger.vertices[vertex], ledger.totals[0]
    if not record.noted:
        record.noted = True
        note = ledger.vertex_notes[totals.noted_vertices]
        note.vertex, note.label, note.live = vertex, ledger.label[vertex], record.live
        totals.noted_vertices += 1


@inlined
def note_community(ledger: Ledger, label: int) -> None:
    totals = ledger.totals[0]
    if not ledger.communities[label].noted:
        ledger.noted_labels[totals.noted_communities] = label
        ledger.community_notes[totals.noted_communities] = ledger.communities[label]
        ledger.communities[label].noted = NOTED
        totals.noted_communities += 1


@inlined
def add_to_totals(ledger: Ledger, label: int, volume: float, inner: float) -> None:
    """The community must be noted already."""
    community = ledger.communities[label]
    community.volume_wear += abs(community.volume) + abs(volume)
    community.volume += volume
    if inner != 0.0:
        community.inner_wear += abs(community.inner) + abs(inner)
        community.inner += inner


@inlined
def set_totals(ledger: Ledger, label: int, volume: float, inner: float) -> None:
    """The community must be noted already."""
    community = ledger.communities[label]
    community.volume, community.inner = volume, inner
    community.volume_wear = community.inner_wear = 0.0


@inlined
def clear_pressure(ledger: Ledger, label: int) -> None:
    """Record that the community has just been repaired."""
    note_community(ledger, label)
    ledger.communities[label].pressure = 0.0
    ledger.communities[label].fingerprint = 0


@inlined
def unlink(ledger: Ledger, vertex: int) -> None:
    record = ledger.vertices[vertex]
    if record.previous == NONE:
        ledger.communities[ledger.label[vertex]].head = record.next
    else:
        ledger.vertices[record.previous].next = record.next
    if record.next != NONE:
        ledger.vertices[record.next].previous = record.previous


@inlined
def link(ledger: Ledger, vertex: int, label: int) -> None:
    record, community = ledger.vertices[vertex], ledger.communities[label]
    record.previous, record.next = NONE, community.head
    if community.head != NONE:
        ledger.vertices[community.head].previous = vertex
    community.head = vertex
    ledger.label[vertex] = label


@subroutine
def relabel(ledger: Ledger, vertex: int, target: int) -> None:
    """Change the vertex's community. Its edges are left to the caller."""
    own = ledger.label[vertex]
    note_vertex(ledger, vertex)
    note_community(ledger, own)
    note_community(ledger, target)
    unlink(ledger, vertex)
    link(ledger, vertex, target)
    left, joined = ledger.communities[own], ledger.communities[target]
    left.noted = joined.noted = REGROUPED
    left.size -= 1
    joined.size += 1
    if left.size == 0:
        set_totals(ledger, own, 0.0, 0.0)
        clear_pressure(ledger, own)
        if left.next_free == UNLISTED:
            left.next_free = ledger.totals[0].first_free
            ledger.totals[0].first_free = own


@subroutine
def label_for_leaver(ledger: Ledger, vertex: int) -> int:
    """A label for a new community that starts with this vertex: its own if it is alone, else a free one.

    There are as many labels as vertices, so one is free whenever two vertices share one.
    """
    totals = ledger.totals[0]
    label = signed(ledger.label[vertex])
    if ledger.communities[label].size == 1:
        return label
    while ledger.communities[label].size > 0:  # a listed label may have been taken again
        label = totals.first_free
        note_community(ledger, label)
        totals.first_free = ledger.communities[label].next_free
        ledger.communities[label].next_free = UNLISTED
    return label


@subroutine
def move_vertex(ledger: Ledger, rows: Rows, vertex: int, target: int) -> None:
    """Change the vertex's community, and take its share of the totals and of the pressure along."""
    own = signed(ledger.label[vertex])
    if own == target:
        return
    degree = loop = to_own = to_target = 0.0
    ends = pairs_left = pairs_joined = 0
    for entry in range(rows.start[vertex], rows.stop[vertex]):
        neighbor, weight = rows.neighbor[entry], rows.weight[entry]
        degree += weight
        if neighbor == vertex:
            loop = weight
        else:
            label = ledger.label[neighbor]
            to_own += weight * (label == own)
            to_target += weight * (label == target)
            ends += 1
            pairs_left += label == own
            pairs_joined += label == target
    degree += loop
    note_community(ledger, own)
    note_community(ledger, target)
    left, joined = ledger.communities[own], ledger.communities[target]
    left.pairs, left.ends = left.pairs - pairs_left, left.ends - ends
    joined.pairs, joined.ends = joined.pairs + pairs_joined, joined.ends + ends
    pressure = left.pressure * (degree / left.volume if left.volume > degree else 1.0)
    left.pressure -= pressure
    joined.pressure += pressure
    add_to_totals(ledger, own, -degree, -(to_own + loop))
    add_to_totals(ledger, target, degree, to_target + loop)
    relabel(ledger, vertex, target)


@subroutine
def sorted_members(ledger: Ledger, label: int, members: np.ndarray) -> int:
    """Write the community's vertices in ascending order, and return their number."""
    size, vertex = 0, ledger.communities[label].head
    while vertex != NONE:
        members[size] = vertex
        size += 1
        vertex = ledger.vertices[vertex].next
    gap = size
    while gap > 1:  # Shell's sort, as Numba's own takes seconds to compile
        gap = gap // 3 + 1
        for position in range(gap, size):
            slot, value = position, members[position]
            while slot >= gap and members[slot - gap] > value:
                members[slot] = members[slot - gap]
                slot -= gap
            members[slot] = value
    return size
