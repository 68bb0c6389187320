"""Whether the edges show two groups to be distinct.

Modularity cannot say: in a large graph one stray edge makes any two small groups a gain to merge. So the two are
judged on their own edges alone, by a description-length test for a degree-corrected block model (see Peixoto,
"Parsimonious module inference in large networks", 2013). Evidence goes by distinct pairs, as repeated contact
between two friends says nothing more about their group.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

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
    by_weight, by_pairs = (
        coupling(group.inner, other.inner, weight),
        coupling(group.pairs, other.pairs, pairs),
    )
    if max(by_weight, by_pairs) >= limits.coupling:
        return True
    total, size = group.pairs + other.pairs + pairs, float(group.size + other.size)
    evidence = pairs * math.log(by_pairs)
    cost = 0.5 * math.log(total)
    for side in (group, other):
        evidence += side.pairs * math.log(4 * total * max(side.pairs, 1) / (2 * side.pairs + pairs) ** 2)
        cost += side.size * math.log(size / side.size)
    surplus = by_weight * (1 - expected / weight)
    has_tree = group.pairs < group.size or other.pairs < other.size
    return evidence <= cost * max(
        limits.tree_evidence if has_tree else limits.evidence, surplus / limits.surplus
    )
