"""How clearly a community's edges show it to be a group. `_leidendb.strength` in confirmed.sql is the same in SQL.

It is a description-length test for a degree-corrected block model with two blocks, the community and the rest (after
Peixoto): what the division explains of the edges, over what it costs to name. Leiden picks communities to look good,
and that cost is what allows for it. Pairs are counted, not weights, or one busy friendship would pass for a group.
"""

from __future__ import annotations

import math

from numpy.typing import NDArray

from leidendb.kernels.jit import inlined, kernel

_MARGIN = 1.3  # Leiden's best finds in random graphs come close to 1 without it


@inlined
def can_be_solid(size: int, inner_pairs: int) -> bool:
    """A tree or a single cycle shows nothing, since any connected community has about that many edges."""
    return inner_pairs > size


@kernel
def measure(figures: NDArray, nodes: int, pairs: int, min_size: int, strengths: NDArray) -> int:
    """Fills `strengths`, where 1 or more is solid. Returns how many of at least `min_size` are.

    `figures` are records of size, inner_pairs and pair_ends, the sum of the members' numbers of neighbours.
    No count includes self-loops.
    """
    solid = 0
    for row in range(len(figures)):
        one = figures[row]
        strengths[row] = _strength(one.size, one.inner_pairs, one.pair_ends, nodes, pairs) if pairs else 0.0
        solid += strengths[row] >= 1 and one.size >= min_size
    return solid


@inlined
def _strength(size: int, inner_pairs: int, pair_ends: int, nodes: int, pairs: int) -> float:
    inside = min(pair_ends / (2 * pairs), 1.0)
    outside, crossing, expected = 1 - inside, pair_ends - 2 * inner_pairs, pairs * (inside * inside)
    if inner_pairs <= expected:
        return 0.0
    evidence = (
        _surprise(inner_pairs, expected)
        + _surprise(crossing, pairs * (2 * inside * outside))
        + _surprise(pairs - inner_pairs - crossing, pairs * (outside * outside))
    )
    cost = math.log(pairs + 1) / 2 - _surprise(size, float(nodes)) - _surprise(nodes - size, float(nodes))
    return min(max(evidence, 0.0) / (_MARGIN * cost), inner_pairs / (size + 1))


@inlined
def _surprise(seen: int, expected: float) -> float:
    return seen * math.log(seen / expected) if seen > 0 and expected > 0 else 0.0
