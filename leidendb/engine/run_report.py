"""What one run or update did, and where its time went."""

from __future__ import annotations

import time
from collections.abc import Sequence


class Report:
    def __init__(self) -> None:
        self.affected_vertices = 0
        self.changed_communities = 0
        self.seconds: dict[str, float] = {}
        self._since = time.perf_counter()

    def lap(self, phase: str) -> None:
        """Add the time since the last lap to `phase`."""
        now = time.perf_counter()
        self.seconds[phase] = self.seconds.get(phase, 0.0) + now - self._since
        self._since = now

    def shared_lap(self, phases: Sequence[str], ticks: Sequence[int]) -> None:
        """Divide the time since the last lap among the phases of one kernel, by the ticks that it counted."""
        now = time.perf_counter()
        tick = (now - self._since) / max(sum(ticks), 1)
        for phase, count in zip(phases, ticks, strict=True):
            self.seconds[phase] = self.seconds.get(phase, 0.0) + count * tick
        self._since = now
