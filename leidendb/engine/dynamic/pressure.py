"""Which communities are due for repair, by the weight that has changed at their members."""

from __future__ import annotations

import numpy as np

from leidendb.kernels.jit import kernel

from ..ledger.records import Ledger
from ..tuning import (
    DUE_SHARE,
    LEAST_TURNOVER,
    THINNING_BUDGET,
    THINNING_LEAST_EDGES,
    THINNING_NET_SHARE,
    THINNING_SHARE,
)


@kernel
def weigh_pressure(ledger: Ledger, turnover: float) -> tuple[float, float]:
    """Weigh what the batch added to each community's pressure. Return the volume and the pressure of those due.

    A net gain or loss, inside a community or across its border, counts in full. Weight that only replaces other
    weight, or repeats inner edges, counts `turnover` times its mixing squared: the more of a community's weight
    leads outside, the closer its rivals are.

    A community that is losing inner weight fast is made due early, as far as a fixed budget goes: in a large graph
    a split pays only when nearly the whole cut is gone, so the last few edges decide.
    """
    totals = ledger.totals[0]
    edge_volume = 2 * totals.weight / totals.edges
    budget, volume, pressure = THINNING_BUDGET * edge_volume, 0.0, 0.0
    for index in range(totals.noted_communities):
        now, before = ledger.communities[ledger.noted_labels[index]], ledger.community_notes[index]
        added, lost = now.pressure - before.pressure, 2 * (before.inner - now.inner)
        if added <= 0.0:
            continue
        gained = 2 * now.inner * max(now.pairs - before.pairs, 0) / max(now.pairs, 1)
        net = min(
            added, (lost if lost > 0.0 else min(-lost, gained)) + abs(now.volume - before.volume + lost)
        )
        mixing = min(1 - 2 * now.inner / now.volume, 1.0) if now.volume > 0.0 else 1.0
        now.pressure = before.pressure + net + (added - net) * max(turnover * mixing * mixing, LEAST_TURNOVER)
        if now.pressure > DUE_SHARE * now.volume > 0.0:
            volume += now.volume
            pressure += now.pressure
        elif (
            lost > max(2 * THINNING_SHARE * before.inner, THINNING_NET_SHARE * added)
            and now.pressure >= THINNING_LEAST_EDGES * edge_volume
            and now.volume <= budget
        ):
            budget -= now.volume
            now.pressure = max(now.pressure, now.volume)
    return volume, pressure


@kernel
def list_due(ledger: Ledger, due: np.ndarray) -> int:
    """List the communities that this update touched and that are due. Return their number."""
    count = 0
    for index in range(ledger.totals[0].noted_communities):
        community = ledger.communities[ledger.noted_labels[index]]
        if community.pressure > max(DUE_SHARE * community.volume, 0.0):
            due[count] = ledger.noted_labels[index]
            count += 1
    return count
