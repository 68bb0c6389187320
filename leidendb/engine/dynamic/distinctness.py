"""Whether the edges show two groups to be distinct.

Modularity cannot say: in a large graph one stray edge makes any two small groups a gain to merge. So the two are
judged on their own edges alone. Evidence goes by distinct pairs, as repeated contact between two friends says nothing
more about their group.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from leidendb.evidence import block_evidence, naming_cost
from leidendb.kernels.jit import inlined, subroutine


class Limits(NamedTuple):
    """Two groups belong together if they are tied by more than `tie`, and not distinct by the rest."""

    tie: float  # times the weight that modularity expects between them
    coupling: float  # distinct groups are coupled less than this, by weight and by pairs
    evidence: float  # and the evidence is over so many times the cost of naming the division
    tree_evidence: float  # or so many, if either has no cycle: whatever is connected has that many edges
    surplus: float  # and over that cost again for each so much coupling beyond modularity's expectation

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
    if weight <= limits.tie * expected:
        return False
    by_weight = coupling(group.inner, other.inner, weight)
    if max(by_weight, coupling(group.pairs, other.pairs, pairs)) >= limits.coupling:
        return True
    total = group.pairs + other.pairs + pairs
    evidence = block_evidence(group.pairs, 2 * group.pairs + pairs, total)
    cost = naming_cost(group.size, group.size + other.size, total)
    surplus = by_weight * (1 - expected / weight)
    has_tree = group.pairs < group.size or other.pairs < other.size
    return evidence <= cost * max(
        limits.tree_evidence if has_tree else limits.evidence, surplus / limits.surplus
    )
