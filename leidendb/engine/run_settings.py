"""What a run is asked to optimise, checked once."""

from __future__ import annotations

import numbers
from dataclasses import dataclass

import numpy as np

from leidendb.kernels.shuffling import next_seed

from .argument_checks import whole_number
from .graph.rows import Rows
from .ledger.records import Objective
from .run_report import Report
from .static.level import Level
from .static.multilevel import Leiden
from .value_bounds import MAX_RESOLUTION

OBJECTIVES = ("modularity", "cpm")
EVIDENCE = ("weights", "pairs")


@dataclass
class Settings:
    objective: str
    resolution: float
    seed: int
    threads: int | None
    steady: bool = False
    evidence: str = "pairs"  # as in a pickle from before there was a choice

    def __post_init__(self) -> None:
        if self.objective not in OBJECTIVES:
            raise ValueError(f"Unknown objective {self.objective!r}. Choose from: {', '.join(OBJECTIVES)}.")
        if not isinstance(self.resolution, numbers.Real) or isinstance(self.resolution, bool):
            raise TypeError(f"resolution must be a number, not {self.resolution!r}.")
        if not 0 <= float(self.resolution) <= MAX_RESOLUTION:
            raise ValueError(f"resolution must be from 0 to {MAX_RESOLUTION:g}, not {self.resolution}.")
        self.resolution = float(self.resolution)
        if not isinstance(self.steady, bool | np.bool_):
            raise TypeError(f"steady must be True or False, not {self.steady!r}.")
        if self.evidence not in EVIDENCE:
            raise ValueError(f"Unknown evidence {self.evidence!r}. Choose from: {', '.join(EVIDENCE)}.")
        self.seed = whole_number("seed", self.seed)
        if self.threads is not None:
            self.threads = whole_number("threads", self.threads, least=1)

    @property
    def by_size(self) -> bool:
        return self.objective == "cpm"

    @property
    def modularity_resolution(self) -> float:
        """CPM's resolution is a density, which means nothing to modularity."""
        return 1.0 if self.by_size else self.resolution

    def objective_at(self, total_weight: float) -> Objective:
        if self.by_size or total_weight <= 0:
            return Objective(self.resolution, self.by_size)
        return Objective(self.resolution / (2 * total_weight), False)

    def level(self, rows: Rows, degree: np.ndarray, num_edges: int) -> Level:
        return Level(rows, np.ones(len(degree)) if self.by_size else degree, 2 * num_edges)

    def leiden(
        self, total_weight: float, weight_in_play: float, salt: int, report: Report, inertia: float = 0.0
    ) -> Leiden:
        penalty = self.objective_at(total_weight).penalty
        return Leiden(penalty, inertia, weight_in_play, next_seed(self.seed, salt), self.threads, report)
