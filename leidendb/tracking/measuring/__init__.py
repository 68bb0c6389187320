"""Measures the strength of communities whose counts of pairs fall short, by reading their members' edges.

The counts are always at hand, and a measurement is not. So one holds until the community has changed by about as
many edges as it has, which keeps the cost with the change.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from leidendb.evidence import block_evidence
from leidendb.kernels.intrinsics import signed
from leidendb.kernels.jit import inlined, kernel
from leidendb.tracking.arrays import Columns, JournaledArray
from leidendb.tracking.measuring.contrast import SIDE, weigh
from leidendb.tracking.measuring.recurrence import MEMORY, PAIR, PairsById, merge_pairs, winnings
from leidendb.tracking.strength import can_be_solid, evidence_needed
from leidendb.tracking.tracker import Labelled, Step, Tracker
from leidendb.tracking.transition import Partition

if TYPE_CHECKING:
    from leidendb.engine.graph.rows import Rows

_MOVED = 0.25  # of the inner weight, or of the members, counts as much as a change to every edge
_CLEAR = 1.5  # the strength by counts at which measuring stops; above 1, so that one near 1 keeps its past
_USEFUL = 0.2  # of strength; a measurement that adds less to the counts is left out, and repeated less often
_LONGEST_WAIT = 16.0  # in changes to every edge
_RECORD = np.dtype(
    [
        ("strength", np.float64),
        ("internal_weight", np.float64),  # when it was measured
        ("wait", np.float64),  # how many changes to every edge that holds for; 0 if it is not being measured
        ("changes", np.int64),  # ends of edges, since then
        ("count", np.int64),  # of the measurements in its running mean
    ]
)


class _Opened(NamedTuple):
    """The communities whose figures changed in a version, and the graph's figures."""

    label: NDArray  # as the tracker stores it
    inner_pairs: NDArray
    pair_ends: NDArray
    nodes: int
    pairs: int


class _Changed(NamedTuple):
    src: NDArray
    dst: NDArray
    joined: NDArray  # vertices
    closed: NDArray  # ids


class Measurements:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self.records = JournaledArray(_RECORD)  # by id
        self._pairs = PairsById()
        self._changes = JournaledArray(np.int64)  # by stored label; scratch for one step
        self.journaled = self.records, self._pairs

    def update(
        self, step: Step, labels: NDArray, src: NDArray, dst: NDArray, partition: Partition
    ) -> NDArray:
        """The measured strength, or 0, of each community of `step.stats_opened`, whose `labels` are given.

        The tracker has taken the step. `src` and `dst` are the pairs whose weights changed in it.
        """
        stats, now, ids = step.stats_opened, self._tracker.labelled(), step.stats_opened["community"]
        self.records.reserve(len(now.holder))
        self._changes.reserve(len(now.communities))
        totals = partition.num_live_vertices, partition.num_pairs
        opened = _Opened(labels + 1, stats["inner_pairs"], stats["pair_ends"], *totals)
        changed = _Changed(src, dst, step.joined["vertex"], step.stats_closed["community"])
        records, lists = self.records.opened(ids), np.empty((2, len(ids) + len(changed.closed)), np.int64)
        due, done = _review(opened, changed, partition.graph.rows, now, records, self._changes.values, lists)
        if done:
            self.records.write(lists[1, :done], np.zeros(done, _RECORD))
            for id in lists[1, :done].tolist():
                self._pairs.put(id, None)
        if due:
            self._measure(opened, lists[0, :due], stats, partition, now)
        return records["strength"][ids]

    def state(self) -> Columns:
        ids = self.records.values["wait"].nonzero()[0]
        return {"ids": ids, "records": self.records.read(ids).view(np.int64), **self._pairs.state()}

    def restore(self, state: Mapping[str, NDArray]) -> None:
        self.records.load(state["ids"], state["records"].view(_RECORD))
        self._pairs.restore(state)

    def _measure(
        self, opened: _Opened, due: NDArray, stats: Columns, partition: Partition, now: Labelled
    ) -> None:
        ids, graph = stats["community"][due].tolist(), partition.graph
        # Sorted, since sums must not depend on the order in which the members came.
        members = due.repeat(stats["size"][due]) << 32 | partition.members(opened.label[due] - 1)
        members.sort()
        old, bounds = self._pairs.joined(ids)
        new = np.empty(len(old) + opened.inner_pairs[due].sum(), PAIR)
        pairs, sides = (old, new, bounds), np.zeros(2, SIDE)
        _measure(
            opened,
            due,
            members.astype(np.int32),
            graph.rows,
            graph.degree,
            now,
            self.records.values,
            *pairs,
            sides,
        )
        for id, (start, stop) in zip(ids, pairwise(bounds.tolist()), strict=True):
            self._pairs.put(id, new[start:stop].copy() if start < stop else None)


@kernel
def _review(
    opened: _Opened,
    changed: _Changed,
    rows: Rows,
    now: Labelled,
    records: NDArray,
    changes: NDArray,
    lists: NDArray,
) -> tuple[int, int]:
    """Lists the rows of `opened` that are due, and the ids that need no more measuring. Returns their numbers."""
    _count_changes(opened, changed, rows, now, records, changes)
    due = done = 0
    for id in changed.closed:
        lists[1, done] = id
        done += records[id].wait > 0 and now.holder[id] == 0
    for row in range(len(opened.label)):
        community, ends = now.communities[opened.label[row]], opened.pair_ends[row]
        record = records[community.id]
        if record.wait:
            record.changes += changes[opened.label[row]]
            before, after = record.internal_weight, community.internal_weight
            has_moved = abs(after - before) > record.wait * _MOVED * min(before, after)
            if record.changes < record.wait * ends and not has_moved:
                continue
        if can_be_solid(community.size, opened.inner_pairs[row]):
            limit = evidence_needed(community.size, opened.nodes, opened.pairs) * (
                _CLEAR if record.wait else 1.0
            )
            if block_evidence(opened.inner_pairs[row], ends, opened.pairs) < limit:
                lists[0, due], due = row, due + 1
                continue
        lists[1, done] = community.id
        done += record.wait > 0
    return due, done


@inlined
def _count_changes(
    opened: _Opened, changed: _Changed, rows: Rows, now: Labelled, records: NDArray, changes: NDArray
) -> None:
    any_measured = False
    for label in opened.label:
        changes[label] = 0
        any_measured |= records[now.communities[label].id].wait > 0
    if any_measured:
        for pair in range(len(changed.src)):
            changes[now.label[changed.src[pair]]] += 1
            changes[now.label[changed.dst[pair]]] += 1
        for vertex in changed.joined:
            changes[now.label[vertex]] += int(
                (signed(rows.stop[vertex]) - signed(rows.start[vertex])) / _MOVED
            )


@kernel
def _measure(
    opened: _Opened,
    due: NDArray,
    all_members: NDArray,
    rows: Rows,
    degree: NDArray,
    now: Labelled,
    records: NDArray,
    old: NDArray,
    new: NDArray,
    bounds: NDArray,
    sides: NDArray,
) -> None:
    """`bounds` parts the pairs by community: first in `old`, and afterwards in `new`."""
    first = read = 0
    for place in range(len(due)):
        row, start = due[place], bounds[place]
        community = now.communities[opened.label[row]]
        record, size = records[community.id], community.size
        members, known = all_members[first : first + size], old[read : bounds[place + 1]]
        first, read = first + size, bounds[place + 1]
        needed = evidence_needed(size, opened.nodes, opened.pairs)
        by_counts = max(block_evidence(opened.inner_pairs[row], opened.pair_ends[row], opened.pairs), 0.0)
        by_weights, variance = weigh(rows, degree, now.label, members, opened.nodes, sides)
        by_pairs, most = by_counts / variance, MEMORY * by_counts / variance
        record.count, bounds[place + 1] = record.count + 1 if len(known) else 1, start
        if most + by_weights >= needed:
            length = merge_pairs(rows, now.label, members, opened.pairs, record.count, known, new[start:])
            by_pairs = max(by_pairs, min(winnings(new[start : start + length], size), most))
            bounds[place + 1] += length
        evidence = by_pairs + by_weights
        is_useful = evidence - by_counts > _USEFUL * needed or by_counts < needed <= evidence
        record.strength = evidence / needed * is_useful
        if is_useful or by_counts / variance < by_pairs < needed:  # or it is adding up
            record.wait = 1.0
        else:
            record.wait = 2.0 if record.wait < 2 else min(4 * record.wait, _LONGEST_WAIT)
        record.internal_weight, record.changes = community.internal_weight, 0
