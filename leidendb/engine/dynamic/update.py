"""What a method is handed for one batch, and the run over the whole graph that all methods can ask for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..graph.adjacency import Adjacency, Batch
from ..graph.rows import ordered_sum
from ..ledger.adoption import adopt_all, evict_isolated
from ..ledger.journal import renew_worn_totals
from ..ledger.partition import Partition
from ..run_report import Report
from ..run_settings import Settings
from ..static.moving import Assignment
from ..static.multilevel import Focus


@dataclass
class Update:
    """The graph and the totals hold the batch already; the labels are still the old ones."""

    graph: Adjacency
    partition: Partition
    batch: Batch
    settings: Settings
    report: Report
    inertia: float = 0.0  # see `Rules`
    steady: bool = False  # its rules are in force
    revisited: bool = False  # every community was repaired, so the graph's totals start afresh

    @property
    def number(self) -> int:
        """Counts the updates, and so varies the random choices from one to the next."""
        return int(self.partition.totals["updates"])

    def begin_revisit(self) -> float:
        """Prepare for a run over every vertex that has edges, and return their exact total weight."""
        self.revisited = True
        evict_isolated(self.partition.ledger)
        renew_worn_totals(self.partition.ledger, self.graph.rows, self.partition.scratch.vertices)
        return 0.5 * ordered_sum(self.graph.degree)

    def present_assignment(self) -> Assignment:
        """The present labels, with the masses that were carried over the batch."""
        label = self.partition.label
        records = self.partition.ledger.communities[: len(label)]
        return Assignment(label, records["size" if self.settings.by_size else "volume"].astype(np.float64))

    def run_everywhere(
        self, *, warm: bool, iterations: int, salt: int = 0, focus: Focus | None = None
    ) -> None:
        """Run Leiden on the whole graph, from the present labels if `warm`, and adopt its result."""
        weight = self.begin_revisit()
        totals = self.partition.totals
        level = self.settings.level(self.graph.rows, self.graph.degree, int(totals["edges"]))
        start = self.present_assignment() if warm else None
        self.report.affected_vertices = int(
            np.count_nonzero(focus.affected) if focus else totals["live_vertices"]
        )
        self.report.lap("marking")
        leiden = self.settings.leiden(weight, weight, salt, self.report, self.inertia)
        adopt_all(self.partition, level, leiden.run(level, self.graph.degree, start, iterations, focus))
        self.report.lap("bookkeeping")
