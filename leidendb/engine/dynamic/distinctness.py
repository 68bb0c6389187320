"""Whether the edges show two groups to be distinct.

Modularity cannot say: in a large graph one stray edge makes any two small groups a gain to merge. So the two are
judged on their own edges alone. Evidence goes by distinct pairs, as repeated contact between two friends says nothing
more about their group.

Where most pairs are linked, they show nothing, and every gain is a small share of the weight. So under the evidence
`weights`, a gain that is too small to count by itself is held against the measured scatter of the weights.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from leidendb.evidence import block_evidence, naming_cost
from leidendb.kernels.intrinsics import signed
from leidendb.kernels.jit import inlined, subroutine

from ..graph.rows import Rows
from ..ledger.records import Ledger
from ..tuning import DENSE, LEAST_SCATTER, TO_JOIN, TO_STAY

_LOOSE, _TIGHT = TO_STAY["tie"], TO_JOIN["tie"]  # between these, modularity is undecided


class Limits(NamedTuple):
    """Two groups belong together if they are tied by more than `tie`, and not distinct by the rest."""

    tie: float  # times the weight that modularity expects between them
    coupling: float  # distinct groups are coupled less than this, by weight and by pairs
    evidence: float  # and the evidence is over so many times the cost of naming the division
    tree_evidence: float  # or so many, if either has no cycle: whatever is connected has that many edges
    surplus: float  # and over that cost again for each so much coupling beyond modularity's expectation
    dense: float  # weights have a say where more than this share of the pairs between them are linked

    def at(self, resolution: float) -> Limits:
        """A lower resolution asks for larger communities, and so lets fewer groups count as distinct."""
        return self._replace(coupling=self.coupling * min(resolution, 1.0), surplus=self.surplus * resolution)


@inlined
def coupling(first: float, second: float, between: float) -> float:
    """What lies between two groups with these inner totals, as a share of what would if they were one."""
    return between / (2 * first + between) + between / (2 * second + between)


@subroutine
def belong_together(group: Any, other: Any, expected: float, limits: Limits) -> bool:
    """`other` holds the weight and the pairs between the two, as `link_weight` and `link_pairs`."""
    weight, pairs = other.link_weight, float(other.link_pairs)
    # With fewer links than members, their scatter cannot be measured.
    is_dense = pairs > max(limits.dense * group.size * other.size, float(group.size + other.size))
    if is_dense and _LOOSE * expected < weight <= _TIGHT * expected:
        if not _is_tied_by_weights(group, other, expected, limits):
            return False
    elif weight <= limits.tie * expected:
        return False
    by_weight = coupling(group.inner, other.inner, weight)
    # A dense group has few pairs left to link, so pairs overstate what lies outside it.
    by_pairs = (
        0.0
        if _is_dense(group, limits) and _is_dense(other, limits)
        else coupling(group.pairs, other.pairs, pairs)
    )
    if max(by_weight, by_pairs) >= limits.coupling:
        return True
    total = group.pairs + other.pairs + pairs
    evidence = block_evidence(group.pairs, 2 * group.pairs + pairs, total)
    cost = naming_cost(group.size, group.size + other.size, total)
    surplus = by_weight * (1 - expected / weight)
    has_tree = group.pairs < group.size or other.pairs < other.size
    return evidence <= cost * max(
        limits.tree_evidence if has_tree else limits.evidence, surplus / limits.surplus
    )


@inlined
def _is_dense(group: Any, limits: Limits) -> bool:
    return group.pairs > max(limits.dense * group.size * (group.size - 1) / 2, float(group.size))


@inlined
def _is_tied_by_weights(group: Any, other: Any, expected: float, limits: Limits) -> bool:
    """If joining gains beyond chance; or, for two that are together already, unless their weights set them apart."""
    weight, possible = other.link_weight, group.size * other.size
    cost = limits.evidence * naming_cost(group.size, group.size + other.size, possible)
    misfit = _misfit(weight, other.link_squares, group.volume * other.volume)
    if weight > expected and (weight - expected) ** 2 > 2 * cost * weight * misfit / possible:
        return True
    if limits.tie > 1:
        return False
    for side in (group, other):
        if side.pairs:
            inside = side.size * (side.size - 1) // 2
            volumes = side.volume * side.volume * inside / (side.size * side.size)
            misfit += _misfit(side.inner, side.squares, volumes)
            possible += inside
    total = group.inner + other.inner + weight
    return block_evidence(group.inner, 2 * group.inner + weight, total) <= cost * misfit / possible


@subroutine
def is_clear_move(
    ledger: Ledger, rows: Rows, degree: np.ndarray, vertex: int, target: int, gain: float
) -> bool:
    """Whether the gain is beyond chance, even for the luckiest vertex. It must be linked to most of each side."""
    variance, edges = 0.0, 0
    for label in (signed(ledger.label[vertex]), target):
        weight, squares, linked = 0.0, 0.0, 0
        for entry in range(rows.start[vertex], rows.stop[vertex]):
            other = rows.neighbor[entry]
            if ledger.label[other] == label and other != vertex:
                weight, linked = weight + rows.weight[entry], linked + 1
                squares += rows.weight[entry] * (rows.weight[entry] / degree[other])
        community, is_own = ledger.communities[label], signed(label != target)
        volume, possible = community.volume - degree[vertex] * is_own, community.size - is_own
        if linked <= DENSE * possible:
            return False
        variance += weight * _misfit(weight, squares, volume) / possible
        edges += linked
    needed = 2 * naming_cost(1, ledger.totals[0].live_vertices, 1)
    return gain * gain > needed * variance and edges > needed  # a few edges may agree by chance


@inlined
def _misfit(weight: float, squares: float, volumes: float) -> float:
    """Pearson's chi-square of a block of pairs, if each weight should go by the degrees of its ends.

    `volumes` sums the product of those over all its pairs, linked or not, and `squares` each weight's square over it.
    """
    return max(squares * (volumes / weight) - weight, LEAST_SCATTER * weight)
