"""The worst case over white disturbances, by both routes."""

from __future__ import annotations

import contextlib

import numpy as np

from ..._ambiguity.ball import aligned_roots
from ..._ambiguity.sets import AmbiguitySet, Multiplier
from ..._linalg.arrays import Array, hermitian
from ..._linalg.realization import Realization
from ..._lmi import synthesis as lmi
from ..._lmi.solver import Size
from ..._progress import Progress
from ..._worst_case.verify import Proof, prove_white
from ..objective import PROBES, ROUGH_EPSILON, Attempt, Attempter
from ..regularisation import Regulariser
from .covariance_search import CovarianceSearch


class White:
    """H2 is the ball of radius 0 around I."""

    white, enough = True, 0.0

    def __init__(self, ambiguity: AmbiguitySet):
        self.ambiguity = ambiguity

    def restricted(self, basis: Array) -> White:
        return White(self.ambiguity.restricted(basis))

    def verify(self, T: Realization, discrete: bool, multiplier: Multiplier) -> Proof:
        return prove_white(T, discrete, self.ambiguity.ball, strict=True)

    def lmi_is_faster(self, size: Size) -> bool:
        """Never: the search takes less time than PICOS needs to build the problem."""
        return False

    def by_riccati(self, regulariser: Regulariser, tol: float, progress: Progress) -> Attempter:
        return lambda epsilon: self._attempt(self._searched(regulariser, epsilon, tol, progress), regulariser, epsilon)

    def by_lmi(self, regulariser: Regulariser, tol: float, progress: Progress, solver: str, blur: float) -> Attempter:
        ambiguity, ball = self.ambiguity, self.ambiguity.ball
        rough = self._searched(regulariser, ROUGH_EPSILON, 0.5, Progress(False))
        inverse, m = ambiguity.normaliser, ball.size
        W0 = inverse.T @ (rough.best.W[:m, :m] + 0.01 * (rough.upper or 1.0) / m * np.eye(m)) @ inverse
        solution = lmi.solve_white(regulariser.plant, ambiguity, hermitian(W0), solver, blur)
        root, dual_root = aligned_roots(ball.cov, solution.covariance)

        def attempt(epsilon: float) -> Attempt:
            """The LQG designs for the LMI's primal and dual worst cases stand beside its own controller."""
            search = CovarianceSearch(regulariser.regularised(epsilon), ambiguity, tol, progress)
            with contextlib.suppress(np.linalg.LinAlgError):
                search.visit(ball.support(solution.multiplier.W).factor)
            if ball.radius and solution.covariance.any():
                search.visit(search.on_surface(dual_root - root))
            if search.upper == np.inf:
                raise np.linalg.LinAlgError("no LQG design")
            found = self._attempt(search, regulariser, epsilon)
            own = [(solution.K, solution.multiplier)] if solution.K and len(regulariser.plant.A) else []
            return found._replace(candidates=[*found.candidates, *own])

        return attempt

    def _searched(self, regulariser: Regulariser, epsilon: float, tol: float, progress: Progress) -> CovarianceSearch:
        plant = regulariser.regularised(epsilon)
        search = CovarianceSearch(plant, self.ambiguity, tol / 2, progress)
        search.run()
        return search

    def _attempt(self, search: CovarianceSearch, regulariser: Regulariser, epsilon: float) -> Attempt:
        def beaten(cost: float) -> bool:
            for factor in PROBES:
                with contextlib.suppress(np.linalg.LinAlgError):
                    probe = CovarianceSearch(
                        regulariser.regularised(epsilon / factor), self.ambiguity, 0, Progress(False)
                    )
                    return probe.visit(search.worst[1])[0] < cost
            return False

        share = search.share(len(regulariser.plant.C1))
        return Attempt([(search.best.K, self.ambiguity.neutral)], search.lower, search.upper, share, beaten)
