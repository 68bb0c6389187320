"""Whether edges show a set of nodes to be a group. Strength and `steady` both ask this.

It is a description-length test for a degree-corrected block model with two blocks, the set and the rest (see Peixoto,
"Parsimonious module inference in large networks", 2013): what the division explains, against what it costs to name.
Leiden picks its sets to look good, and that cost allows for it. Both are in nats.
"""

from __future__ import annotations

import math

from leidendb.kernels.jit import inlined


@inlined
def block_evidence(inner: float, ends: float, total: float) -> float:
    """`inner` of the `total` edges lie within the set, and `ends` of their ends."""
    inside = min(ends / (2 * total), 1.0)
    outside, crossing, expected = 1 - inside, ends - 2 * inner, total * (inside * inside)
    if inner <= expected:
        return 0.0
    return (
        _surprise(inner, expected)
        + _surprise(crossing, total * (2 * inside * outside))
        + _surprise(total - inner - crossing, total * (outside * outside))
    )


@inlined
def naming_cost(size: float, nodes: float, pairs: float) -> float:
    """Of saying which `size` of the `nodes` are meant, and how many of the `pairs` lie among them."""
    return math.log(pairs) / 2 - _surprise(size, nodes) - _surprise(nodes - size, nodes)


@inlined
def _surprise(seen: float, expected: float) -> float:
    return seen * math.log(seen / expected) if seen > 0 and expected > 0 else 0.0
