"""How clearly a community's edges show it to be a group. sql/confirmed.sql has the same formula.

It goes by the counts of pairs, or by what `measuring` found if that is more.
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


@inlined
def evidence_needed(size: int, nodes: int, pairs: int) -> float:
    return _MARGIN * naming_cost(size, nodes, pairs + 1)


@kernel
def fill_strengths(
    figures: NDArray, measured: NDArray, nodes: int, pairs: int, min_size: int, strengths: NDArray
) -> int:
    """A strength of 1 or more is solid. Returns how many of at least `min_size` are.

    `figures` are records of community, size, inner_pairs and pair_ends, the sum of the members' numbers of
    neighbours. No count includes self-loops. `measured` has records of strength by id, as far as there are any.
    """
    solid = 0
    for row in range(len(figures)):
        one, strength = figures[row], 0.0
        if pairs:
            evidence = max(block_evidence(one.inner_pairs, one.pair_ends, pairs), 0.0)
            strength = evidence / evidence_needed(one.size, nodes, pairs)
            if one.community < len(measured):
                strength = max(strength, measured[one.community].strength)
            strength = min(strength, one.inner_pairs / (one.size + 1))
        strengths[row] = strength
        solid += strength >= 1 and one.size >= min_size
    return solid
