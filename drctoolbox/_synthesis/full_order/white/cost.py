"""The worst case over white disturbances."""

from __future__ import annotations

import numpy as np

from ...._ambiguity.sets import AmbiguitySet, Multiplier
from ...._interface.progress import Progress
from ...._linalg.arrays import Array, hermitian
from ...._linalg.lqg import Lqg
from ...._linalg.realization import Realization
from ...._worst_case.kinds.independent import WhiteTerm
from ...._worst_case.kinds.kind import CostTerm
from ...._worst_case.verify import Proof, prove_white
from ..objective import ROUGH_EPSILON, ROUGH_FLOOR, Attempt, Attempter, Objective, probe_below
from ..regularisation import Regulariser
from .covariance_search import CovarianceSearch

# The gap at which the search for a rough weight stops.
_ROUGH_TOL = 0.5


class White(Objective):
    """H2 is the ball of radius 0 around I."""

    white = True

    def __init__(self, ambiguity: AmbiguitySet):
        self.ambiguity = ambiguity
        self.noise = np.eye(ambiguity.size)

    def restricted(self, basis: Array) -> White:
        return White(self.ambiguity.restricted(basis))

    def verify(self, T: Realization, discrete: bool, multiplier: Multiplier) -> Proof:
        return prove_white(T, discrete, self.ambiguity.ball)

    def terms(self, inputs: Array, rate: float) -> list[CostTerm]:
        return [WhiteTerm(inputs, self.ambiguity, rate)]

    def rough_weight(self, regulariser: Regulariser) -> Array:
        search = self._search(regulariser, ROUGH_EPSILON, _ROUGH_TOL, Progress(display=False))
        m = self.ambiguity.size
        normaliser = self.ambiguity.normaliser
        definite = search.best.W[:m, :m] + ROUGH_FLOOR * (search.upper or 1.0) / m * np.eye(m)
        return hermitian(normaliser.T @ definite @ normaliser)

    def attempter(
        self, regulariser: Regulariser, tol: float, progress: Progress, start: Multiplier | None
    ) -> Attempter:
        """The search is too quick to need a start."""
        return lambda epsilon: self._attempt(regulariser, epsilon, tol, progress)

    def _attempt(self, regulariser: Regulariser, epsilon: float, tol: float, progress: Progress) -> Attempt:
        search = self._search(regulariser, epsilon, tol, progress)

        def is_beaten(bound: float) -> bool:
            def costs_less(smaller: float) -> bool:
                lqg = Lqg(regulariser.regularised(smaller))
                probe = CovarianceSearch(lqg, self.ambiguity, tol=0, progress=Progress(display=False))
                cost, _ = probe.visit(search.worst_factor)
                return cost < bound

            return probe_below(epsilon, costs_less)

        candidates = [(search.best.K, self.ambiguity.neutral)]
        regularisation = search.regularisation(nz=len(regulariser.plant.C1))
        return Attempt(candidates, search.lower, search.upper, regularisation, is_beaten)

    def _search(self, regulariser: Regulariser, epsilon: float, tol: float, progress: Progress) -> CovarianceSearch:
        search = CovarianceSearch(Lqg(regulariser.regularised(epsilon)), self.ambiguity, tol / 2, progress)
        search.run()
        return search
