"""The worst case over white disturbances."""

from __future__ import annotations

import contextlib

import numpy as np

from ...._ambiguity.sets import AmbiguitySet, Multiplier
from ...._interface.progress import Progress
from ...._linalg.arrays import Array, hermitian
from ...._linalg.lqg import Lqg
from ...._linalg.realization import Realization
from ...._worst_case.kinds.independent import WhiteTerm
from ...._worst_case.kinds.kind import CostTerm
from ...._worst_case.verify import Proof, prove_white
from ..objective import PROBES, ROUGH_EPSILON, ROUGH_FLOOR, Attempt, Attempter, Objective
from ..regularisation import Regulariser
from .covariance_search import CovarianceSearch

# The gap at which the search for a rough weight stops.
_ROUGH_TOL = 0.5


class White(Objective):
    """H2 is the ball of radius 0 around I."""

    white = True

    def __init__(self, ambiguity: AmbiguitySet):
        self.ambiguity, self.noise = ambiguity, np.eye(ambiguity.size)

    def restricted(self, basis: Array) -> White:
        return White(self.ambiguity.restricted(basis))

    def verify(self, T: Realization, discrete: bool, multiplier: Multiplier) -> Proof:
        return prove_white(T, discrete, self.ambiguity.ball)

    def terms(self, inputs: Array, rate: float) -> list[CostTerm]:
        return [WhiteTerm(inputs, self.ambiguity, rate)]

    def rough_weight(self, regulariser: Regulariser) -> Array:
        rough, inverse, m = (
            self._searched(regulariser, ROUGH_EPSILON, _ROUGH_TOL, Progress(False)),
            self.ambiguity.normaliser,
            self.ambiguity.size,
        )
        return hermitian(
            inverse.T @ (rough.best.W[:m, :m] + ROUGH_FLOOR * (rough.upper or 1.0) / m * np.eye(m)) @ inverse
        )

    def attempter(
        self, regulariser: Regulariser, tol: float, progress: Progress, start: Multiplier | None
    ) -> Attempter:
        """The search is too quick to need a start."""
        return lambda epsilon: self._attempt(self._searched(regulariser, epsilon, tol, progress), regulariser, epsilon)

    def _searched(self, regulariser: Regulariser, epsilon: float, tol: float, progress: Progress) -> CovarianceSearch:
        plant = regulariser.regularised(epsilon)
        search = CovarianceSearch(Lqg(plant), self.ambiguity, tol / 2, progress)
        search.run()
        return search

    def _attempt(self, search: CovarianceSearch, regulariser: Regulariser, epsilon: float) -> Attempt:
        def beaten(cost: float) -> bool:
            for factor in PROBES:
                with contextlib.suppress(np.linalg.LinAlgError):
                    probe = CovarianceSearch(
                        Lqg(regulariser.regularised(epsilon / factor)), self.ambiguity, 0, Progress(False)
                    )
                    return probe.visit(search.worst[1])[0] < cost
            return False

        share = search.share(len(regulariser.plant.C1))
        return Attempt([(search.best.K, self.ambiguity.neutral)], search.lower, search.upper, share, beaten)
