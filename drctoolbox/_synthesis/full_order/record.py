"""The best verified design, and the lower bounds found so far."""

from __future__ import annotations

import numpy as np

from ..._interface.progress import relative_gap
from .preparation import Design, Prepared


class Record:
    def __init__(self) -> None:
        self.best: Design | None = None
        self.bounds: list[float] = []
        self.searched = np.inf  # the least optimum that a search has found, whether or not its controller held

    def offer(self, design: Design | None) -> None:
        if design and design.proof.cost < self.upper:
            self.best = design

    @property
    def upper(self) -> float:
        return self.best.proof.cost if self.best else np.inf

    @property
    def lower(self) -> float:
        """A bound that a verified design or another search beats was spoilt by rounding or regularisation."""
        ceiling = self.upper - 2 * self.best.proof.doubt if self.best else np.inf
        return max([0.0] + [min(bound, ceiling) for bound in self.bounds if bound <= min(self.upper, self.searched)])

    def accepts(self, cost: float, plant: Prepared) -> bool:
        """Whether a design of this cost is as good as the user has asked for."""
        return relative_gap(self.lower, cost) <= plant.tol or cost <= max(plant.objective.enough, plant.negligible)
