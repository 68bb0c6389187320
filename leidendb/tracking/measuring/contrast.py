"""What the members' present edges show, beyond their counts.

Weights are compared as logarithms, so they need no unit and one busy friendship counts for little. Each member's
inner edges are set against its own outer ones, so a busy member is no evidence either.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from leidendb.evidence import naming_cost
from leidendb.kernels.intrinsics import signed
from leidendb.kernels.jit import inlined, subroutine

if TYPE_CHECKING:
    from leidendb.engine.graph.rows import Rows

_LEAST_VARIANCE = 1e-9  # of a logarithm; less is rounding
# Sums over one member's edges on one side. `net` is the logarithm of a weight over the other end's mean weight.
SIDE = np.dtype([(name, np.float64) for name in ("edges", "logs", "net", "net_squares", "spread", "freedom")])


@subroutine
def weigh(
    rows: Rows, degree: NDArray, label: NDArray, members: NDArray, nodes: int, sides: NDArray
) -> tuple[float, float]:
    """The evidence of the weights, and the variance of the count of inner pairs over its mean. `sides` is scratch.

    The evidence is half the square of a stratified t statistic, halved again as each inner edge is met twice.
    The test by counts takes the variance to be 1. It is less where a node is linked to much of the graph: such links
    are nearly sure, and leave little to chance.
    """
    outer, inner = sides[0], sides[1]
    outer.spread = outer.freedom = inner.spread = inner.freedom = 0.0
    precision = lead = net_lead = arrangements = inner_ends = reach = 0.0
    for vertex in members:
        reach += _sum_sides(rows, degree, label, signed(vertex), sides)
        inner_ends += inner.edges
        if inner.edges and outer.edges:
            edges = inner.edges + outer.edges
            precision += inner.edges * outer.edges / edges
            lead += (inner.logs * outer.edges - outer.logs * inner.edges) / edges
            net_lead += (inner.net * outer.edges - outer.net * inner.edges) / edges
            arrangements += naming_cost(inner.edges, edges, 1.0)
    variance = max(1 - reach / (inner_ends * nodes), 1 / nodes)
    # Busy nodes lead by their weights alone, and quiet ones by the net weights alone. A group leads by both.
    lead = min(lead, net_lead)
    if lead <= _LEAST_VARIANCE * precision:
        return 0.0, variance
    noise = max(
        inner.spread / max(inner.freedom, 1.0), outer.spread / max(outer.freedom, 1.0), _LEAST_VARIANCE
    )
    # At best, the inner edges are each member's heaviest.
    return min(lead * lead / (4 * precision * noise), arrangements / 2), variance


@inlined
def _sum_sides(rows: Rows, degree: NDArray, label: NDArray, vertex: int, sides: NDArray) -> int:
    """Returns the sum, over its inner edges, of the larger end's number of neighbours."""
    for side in sides:
        side.edges = side.logs = side.net = side.net_squares = 0.0
    reach, own = 0, signed(rows.stop[vertex]) - signed(rows.start[vertex])
    for entry in range(rows.start[vertex], rows.stop[vertex]):
        other = signed(rows.neighbor[entry])
        if other == vertex:
            continue
        is_inner = signed(label[other] == label[vertex])
        side, neighbors = sides[is_inner], signed(rows.stop[other]) - signed(rows.start[other])
        net = math.log(rows.weight[entry] / degree[other] * neighbors)
        side.edges += 1
        side.logs += math.log(rows.weight[entry]) if rows.weight[entry] != 1 else 0.0
        side.net += net
        side.net_squares += net * net
        reach += is_inner * max(own, neighbors)
    for side in sides:
        if side.edges:
            side.spread += side.net_squares - side.net * side.net / side.edges
            side.freedom += side.edges - 1
    return reach
