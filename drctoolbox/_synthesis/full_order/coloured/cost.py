"""The worst case over the spectral set, or over sources that are not all white."""

from __future__ import annotations

import contextlib

import numpy as np

from ...._ambiguity.ball import Ball
from ...._ambiguity.sets import AmbiguitySet, Multiplier
from ...._interface.progress import Progress
from ...._linalg.arrays import Array, block_diagonal
from ...._linalg.lqg import Lqg
from ...._linalg.plant import Plant
from ...._linalg.realization import Realization
from ...._worst_case.kinds.independent import WhiteTerm
from ...._worst_case.kinds.kind import CostTerm
from ...._worst_case.sources import Sources
from ...._worst_case.verify import Proof, summed
from ..objective import PROBES, Attempt, Attempter, Objective
from ..regularisation import Regulariser
from .search import ColouredSearch

# The plant's order usually meets this. Only a smaller tol adds states.
DEFAULT_TOL = 1e-2
# The share of tol that the search leaves for rounding, and for regularisation too.
_RESERVES = 0.17, 0.35


class Coloured(Objective):
    has_lmi, default_tol = False, DEFAULT_TOL
    ambiguity: Sources

    def __init__(self, ambiguity: Sources):
        self.ambiguity = ambiguity
        inputs = [group.inputs(ambiguity.size) for group in ambiguity.groups if group.is_noise]
        self.noise = np.hstack([np.zeros((ambiguity.size, 0)), *inputs])

    def restricted(self, basis: Array) -> Coloured:
        return Coloured(self.ambiguity.restricted(basis))

    def verify(self, T: Realization, discrete: bool, multiplier: Multiplier) -> Proof:
        groups, size = self.ambiguity.groups, self.ambiguity.size
        parts = [group.kind.prove(T.select(inputs=group.columns), discrete, group.set) for group in groups]
        return summed(parts, [group.inputs(size) for group in groups])

    def terms(self, inputs: Array, rate: float) -> list[CostTerm]:
        return [group.kind.term(inputs[:, group.columns], group.set, rate) for group in self.ambiguity.groups]

    def sinusoids(self) -> list[tuple[Array, float]]:
        powers = [(group, group.kind.sinusoid_power(group.set.ball)) for group in self.ambiguity.groups]
        return [(group.inputs(self.ambiguity.size), power) for group, power in powers if power]

    def attempter(
        self, regulariser: Regulariser, tol: float, progress: Progress, start: Multiplier | None
    ) -> Attempter:
        def attempt(epsilon: float) -> Attempt:
            plant, aim = regulariser.regularised(epsilon), (1 - _RESERVES[epsilon > 0]) * tol
            search = ColouredSearch(plant, _terms(self, plant, regulariser.continuous_rate), aim, progress)
            search.run(may_grow=tol < DEFAULT_TOL)
            return self._attempt(search, regulariser, epsilon)

        return attempt

    def _attempt(self, search: ColouredSearch, regulariser: Regulariser, epsilon: float) -> Attempt:
        bound, share, nz = search.bound, 0.0, len(regulariser.plant.C1)
        extra = search.plant.B1.shape[1] - self.ambiguity.size
        if bound and epsilon:
            W = bound.design.W
            outputs = bound.lqg.output_variances(bound.design, np.eye(len(W)))
            share = float(np.diag(W)[len(W) - extra :].sum() + outputs[nz:].sum())

        def beaten(cost: float) -> bool:
            for factor in PROBES if bound else ():
                with contextlib.suppress(np.linalg.LinAlgError):
                    assert bound
                    probe = Lqg(regulariser.regularised(epsilon / factor).filtered(bound.filter))
                    return bool(np.trace(probe.design(np.eye(len(bound.design.W))).W) < cost)
            return False

        candidates = [(search.best, self.ambiguity.neutral)]
        return Attempt(candidates, search.lower, search.upper, share, beaten, stationary=bound is not None)


def _terms(objective: Coloured, plant: Plant, rate: float) -> list[CostTerm]:
    """For a conditioned plant. The inputs that regularisation has added are one more source, known and white."""
    m, extra = objective.ambiguity.size, plant.B1.shape[1] - objective.ambiguity.size
    inputs = block_diagonal(objective.ambiguity.normaliser, np.eye(extra))
    added = [WhiteTerm(inputs[:, m:], AmbiguitySet(Ball(np.eye(extra), 0.0)), rate)] if extra else []
    return objective.terms(inputs[:, :m], rate) + added
