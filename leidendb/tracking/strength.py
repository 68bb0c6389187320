"""How clearly a community's edges show it to be a group. sql/confirmed.sql has the same formula.

Pairs are counted, not weights, or one busy friendship would pass for a group.
"""

from __future__ import annotations

from numpy.typing import NDArray

from leidendb.evidence import block_evidence, naming_cost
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
    evidence = max(block_evidence(inner_pairs, pair_ends, pairs), 0.0)
    return min(evidence / (_MARGIN * naming_cost(size, nodes, pairs + 1)), inner_pairs / (size + 1))
