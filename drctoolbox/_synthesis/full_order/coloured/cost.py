"""The worst case over the spectral set, or over sources that are not all white."""

from __future__ import annotations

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
from ..objective import Attempt, Attempter, Objective, probe_below
from ..regularisation import Regulariser
from .search import ColouredSearch

# The plant's order usually meets this. Only a smaller tol adds states.
DEFAULT_TOL = 1e-2
# The search leaves this fraction of tol for rounding.
_RESERVE = 0.17
# On a regularised plant it leaves this fraction, which also covers what the regularisation costs.
_REGULARISED_RESERVE = 0.35


class Coloured(Objective):
    has_lmi = False
    default_tol = DEFAULT_TOL
    ambiguity: Sources

    def __init__(self, ambiguity: Sources):
        self.ambiguity = ambiguity
        inputs = [group.inputs(ambiguity.size) for group in ambiguity.groups if group.is_noise]
        self.noise = np.hstack([np.zeros((ambiguity.size, 0)), *inputs])

    def restricted(self, basis: Array) -> Coloured:
        return Coloured(self.ambiguity.restricted(basis))

    def verify(self, T: Realization, discrete: bool, multiplier: Multiplier) -> Proof:
        groups = self.ambiguity.groups
        parts = [group.kind.prove(T.select(inputs=group.columns), discrete, group.set) for group in groups]
        return summed(parts, [group.inputs(self.ambiguity.size) for group in groups])

    def terms(self, inputs: Array, rate: float) -> list[CostTerm]:
        return [group.kind.term(inputs[:, group.columns], group.set, rate) for group in self.ambiguity.groups]

    def sinusoids(self) -> list[tuple[Array, float]]:
        powers = [(group, group.kind.sinusoid_power(group.set.ball)) for group in self.ambiguity.groups]
        return [(group.inputs(self.ambiguity.size), power) for group, power in powers if power]

    def attempter(
        self, regulariser: Regulariser, tol: float, progress: Progress, start: Multiplier | None
    ) -> Attempter:
        def attempt(epsilon: float) -> Attempt:
            plant = regulariser.regularised(epsilon)
            reserve = _REGULARISED_RESERVE if epsilon else _RESERVE
            aim = (1 - reserve) * tol
            search = ColouredSearch(plant, _terms(self, plant, regulariser.continuous_rate), aim, progress)
            search.run(may_grow=tol < DEFAULT_TOL)
            return self._attempt(search, regulariser, epsilon)

        return attempt

    def _attempt(self, search: ColouredSearch, regulariser: Regulariser, epsilon: float) -> Attempt:
        bound = search.bound
        due_to_epsilon = 0.0
        if bound and epsilon:  # the cost of the added inputs, and that on the added outputs
            W = bound.design.W
            added_inputs = search.plant.B1.shape[1] - self.ambiguity.size
            variances = bound.lqg.output_variances(bound.design, np.eye(len(W)))
            nz = len(regulariser.plant.C1)
            due_to_epsilon = float(np.diag(W)[len(W) - added_inputs :].sum() + variances[nz:].sum())

        def beaten(cost: float) -> bool:
            if bound is None:
                return False

            def is_cheaper(smaller_epsilon: float) -> bool:
                probe = Lqg(regulariser.regularised(smaller_epsilon).filtered(bound.filter))
                return bool(np.trace(probe.design(np.eye(len(bound.design.W))).W) < cost)

            return probe_below(epsilon, is_cheaper)

        candidates = [(search.best, self.ambiguity.neutral)]
        return Attempt(candidates, search.lower, search.upper, due_to_epsilon, beaten, is_stationary=bound is not None)


def _terms(objective: Coloured, plant: Plant, rate: float) -> list[CostTerm]:
    """For a conditioned plant. The inputs that regularisation has added are one more source, known and white."""
    m = objective.ambiguity.size
    added = plant.B1.shape[1] - m
    inputs = block_diagonal(objective.ambiguity.normaliser, np.eye(added))
    terms = objective.terms(inputs[:, :m], rate)
    if added:
        terms.append(WhiteTerm(inputs[:, m:], AmbiguitySet(Ball(np.eye(added), 0.0)), rate))
    return terms
