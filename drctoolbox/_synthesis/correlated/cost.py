"""The worst case over correlated disturbances, by both routes."""

from __future__ import annotations

import contextlib

import numpy as np

from ..._ambiguity.sets import AmbiguitySet, Multiplier
from ..._linalg.arrays import Array, whitener
from ..._linalg.realization import Realization
from ..._lmi import synthesis as lmi
from ..._lmi.solver import Size
from ..._progress import Progress
from ..._worst_case.master import affordable_rounds
from ..._worst_case.verify import Proof, prove_correlated
from ..objective import PROBES, ROUGH_EPSILON, Attempt, Attempter
from ..regularisation import Regulariser
from .bundle import cheapest_multiplier
from .level_search import least_level
from .oracle import Bracket, Oracle

# Shares of tol: the gap at which a search stops, and the step back from the boundary that keeps K's gains moderate.
_SEARCH, _BACK_OFF = 0.65, 0.15
# Errors in the cuts were seen at up to ten times the noise that one comparison shows.
_DISTRUST = 15.0


class Correlated:
    """With `scalar` the weight is gamma^2 I, which is H-infinity."""

    white = False

    def __init__(self, ambiguity: AmbiguitySet, scalar: bool = False, enough: float = 0.0):
        self.ambiguity, self.enough = ambiguity, enough
        self._scalar = scalar or (ambiguity.size == 1 and len(ambiguity.bounds) == 0)
        self._rounds = 0 if self._scalar else affordable_rounds(ambiguity)

    def restricted(self, basis: Array) -> Correlated:
        return Correlated(self.ambiguity.restricted(basis), self._scalar, self.enough)

    def verify(self, T: Realization, discrete: bool, multiplier: Multiplier) -> Proof:
        return prove_correlated(T, discrete, self.ambiguity, multiplier)

    def lmi_is_faster(self, size: Size) -> bool:
        """Both sides are seconds, fitted to COMPleib plants. Where the LMIs can win, states hardly slow the cuts."""
        m, bounds = self.ambiguity.size, len(self.ambiguity.bounds)
        return not self._scalar and 0.3 + size.work / 6e8 < 0.05 * m**2 + (m / 13) ** 5 + 0.15 * bounds

    def by_riccati(self, regulariser: Regulariser, tol: float, progress: Progress) -> Attempter:
        shape, level, last_round = self.ambiguity.neutral, None, progress.iterations + self._rounds

        def attempt(epsilon: float) -> Attempt:
            """Each attempt starts from the last one's result."""
            nonlocal shape, level
            rounds = last_round - progress.iterations
            if not self._scalar and rounds < 5:
                raise np.linalg.LinAlgError("the rounds are used up")
            oracle = self._oracle(regulariser, epsilon)
            found = self._stretched(oracle, shape, level, tol / 2 if self._scalar else 0.03 if level else 0.3, progress)
            if not self._scalar:
                found = cheapest_multiplier(oracle, found, _SEARCH * tol, progress, rounds)
                found = found._replace(multiplier=found.multiplier.scaled(1 + _BACK_OFF * tol))
            shape, level = found.shape, found.level
            return self._attempt(regulariser, oracle, found, epsilon)

        return attempt

    def by_lmi(self, regulariser: Regulariser, tol: float, progress: Progress, solver: str, blur: float) -> Attempter:
        ambiguity, rough = self.ambiguity, self._rough(regulariser)
        image = regulariser.plant.on_circle(regulariser.rate)[0]
        solved = lmi.solve_correlated(image, ambiguity, rough.W, self._scalar, solver, blur)
        # Where the optimum is zero, the solver's weight can be slightly negative.
        T = whitener(rough.W)
        solved = solved.raised(max(-2 * np.linalg.eigvalsh(T.T @ ambiguity.taps(solved)[0] @ T)[0], 1e-12) * rough.W)
        cost = abs(ambiguity.cost(solved))
        solved = solved.raised(0.1 * tol * cost * ambiguity.margin(solved))
        level = max(ambiguity.ball.support(ambiguity.taps(solved)[0]).value, cost) / ambiguity.size

        def attempt(epsilon: float) -> Attempt:
            """The controller comes from the LMI's multiplier. Cuts around it only serve to prove the lower bound."""
            oracle = self._oracle(regulariser, epsilon)
            found = self._stretched(oracle, solved.scaled(1 / level), level * (1 + tol / 4), tol / 4, progress)
            if not self._scalar:
                proven = cheapest_multiplier(oracle, found, _SEARCH * tol, progress, min(self._rounds // 4, 30))
                found = found._replace(lower=proven.lower, share=proven.share)
            return self._attempt(regulariser, oracle, found, epsilon)

        return attempt

    def _rough(self, regulariser: Regulariser) -> Multiplier:
        """The H2 loop's weight, stretched until it is feasible."""
        oracle, shape, m = self._oracle(regulariser, ROUGH_EPSILON), self.ambiguity.neutral, self.ambiguity.size
        if not self._scalar:
            inverse, W = self.ambiguity.normaliser, oracle.white_weight[:m, :m]
            shape = shape._replace(W=inverse.T @ (m * W / (np.trace(W) or 1.0) + 0.01 * np.eye(m)) @ inverse)
        return self._stretched(oracle, shape, None, 0.3, Progress(False)).multiplier

    def _oracle(self, regulariser: Regulariser, epsilon: float) -> Oracle:
        return Oracle(regulariser.regularised(epsilon), regulariser.rate, self.ambiguity, len(regulariser.plant.C1))

    def _stretched(
        self, oracle: Oracle, shape: Multiplier, guess: float | None, tol: float, progress: Progress
    ) -> Bracket:
        """Its lower bound holds for all multipliers only in the scalar case, so only that is shown."""
        return least_level(oracle, shape, tol, progress if self._scalar else Progress(False), guess, self.enough)

    def _attempt(self, regulariser: Regulariser, oracle: Oracle, found: Bracket, epsilon: float) -> Attempt:
        shape, cost = found.shape, self.ambiguity.cost(found.multiplier)
        candidates = ((K, found.multiplier) for K in oracle.controllers(shape, found.level))
        # Nearly singular equations lose digits, and a cut that is too deep would give a false bound.
        doubt = _DISTRUST * oracle.noise(shape, found.level) * cost if epsilon or oracle.is_stiff else 0.0

        def beaten(bound: float) -> bool:
            for factor in PROBES:
                with contextlib.suppress(np.linalg.LinAlgError):
                    probe = self._oracle(regulariser, epsilon / factor)
                    return probe.test(shape, found.level * bound / cost, 1).feasible
            return False

        return Attempt(candidates, found.lower, cost, found.share, beaten, doubt)
