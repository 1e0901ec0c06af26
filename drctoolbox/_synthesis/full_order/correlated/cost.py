"""The worst case over correlated disturbances."""

from __future__ import annotations

import contextlib

import numpy as np

from ...._ambiguity.sets import AmbiguitySet, Multiplier
from ...._interface.progress import Progress
from ...._linalg.arrays import Array
from ...._linalg.realization import Realization
from ...._lmi.elimination import cheapest_weight
from ...._worst_case.kinds.correlated import LinesTerm, PeakTerm
from ...._worst_case.kinds.kind import CostTerm
from ...._worst_case.master import affordable_rounds
from ...._worst_case.verify import Proof, prove_correlated
from ..objective import PROBES, ROUGH_EPSILON, ROUGH_FLOOR, ROUGH_NOISES, Attempt, Attempter, Objective
from ..regularisation import Regulariser
from .bundle import cheapest_multiplier
from .level_search import least_level
from .oracle import Bracket, Oracle

# Shares of tol: the gap at which a search stops, and the step back from the boundary that keeps K's gains moderate.
_SEARCH, _BACK_OFF = 0.65, 0.15
# The share of tol to which the eliminated LMIs are solved, and by which their weight is then raised.
_START_GAP = 0.1
# The gaps to which a shape is stretched before the cuts take over: a first guess, and an earlier attempt's result.
_ROUGH_GAP, _WARM_GAP = 0.3, 0.03
# An attempt with fewer rounds than this would not get far.
_FEWEST_ROUNDS = 5
# The Newton system of the eliminated LMIs then takes about 1 GB.
_MAX_UNKNOWNS = 6000
# Errors in the cuts were seen at up to ten times the noise that one comparison shows.
_DISTRUST = 15.0


class Correlated(Objective):
    """With `scalar` the weight is gamma^2 I, which is H-infinity."""

    def __init__(self, ambiguity: AmbiguitySet, scalar: bool = False, enough: float = 0.0):
        self.ambiguity, self.enough, self.noise = ambiguity, enough, np.zeros((ambiguity.size, 0))
        self.scalar = scalar or (ambiguity.size == 1 and len(ambiguity.bounds) == 0)
        self._rounds = 0 if self.scalar else affordable_rounds(ambiguity)

    def restricted(self, basis: Array) -> Correlated:
        return Correlated(self.ambiguity.restricted(basis), self.scalar, self.enough)

    def verify(self, T: Realization, discrete: bool, multiplier: Multiplier) -> Proof:
        return prove_correlated(T, discrete, self.ambiguity, multiplier)

    def terms(self, inputs: Array, rate: float) -> list[CostTerm]:
        if len(self.ambiguity.bounds):
            return [LinesTerm(inputs, self.ambiguity, rate)]
        return [PeakTerm(inputs, self.ambiguity, rate, self.scalar)]

    def rough_weight(self, regulariser: Regulariser) -> Array:
        return self._rough(regulariser).W

    def attempter(
        self, regulariser: Regulariser, tol: float, progress: Progress, start: Multiplier | None
    ) -> Attempter:
        if start is None and self._lmis_are_faster(len(regulariser.plant.A)):
            start = self._by_structured_lmis(regulariser, tol, progress)
        shape, level = self._split(start, tol) or (self.ambiguity.neutral, None)
        last_round = progress.iterations + self._rounds

        def attempt(epsilon: float) -> Attempt:
            """Each attempt starts from the last one's result."""
            nonlocal shape, level, start
            rounds = last_round - progress.iterations
            if not self.scalar and rounds < _FEWEST_ROUNDS:
                raise np.linalg.LinAlgError("the rounds are used up")
            oracle = self._oracle(regulariser, epsilon)
            gap = tol / 2 if self.scalar else _ROUGH_GAP if level is None else _WARM_GAP if start is None else tol / 4
            found = self._stretched(oracle, shape, level, gap, progress)
            if not self.scalar:
                found = cheapest_multiplier(oracle, found, _SEARCH * tol, progress, rounds, start is not None)
                found = found._replace(multiplier=found.multiplier.scaled(1 + _BACK_OFF * tol))
            shape, level = found.shape, found.level
            return self._attempt(regulariser, oracle, found, epsilon)

        return attempt

    def _lmis_are_faster(self, states: int) -> bool:
        """Both sides are seconds, fitted to COMPleib plants. Where the LMIs can win, states hardly slow the cuts."""
        m, bounds = self.ambiguity.size, len(self.ambiguity.bounds)
        unknowns = (states + m * self.ambiguity.lags) ** 2 + m**2 + bounds
        by_cuts = 0.05 * m**2 + (m / 13) ** 5 + 0.15 * bounds
        return (
            not self.scalar
            and unknowns <= _MAX_UNKNOWNS
            and 0.25 + (unknowns / 900) ** 2 + (unknowns / 1500) ** 3 < by_cuts
        )

    def _by_structured_lmis(self, regulariser: Regulariser, tol: float, progress: Progress) -> Multiplier | None:
        progress.note("starting from the eliminated LMIs")
        image = regulariser.plant.on_circle(regulariser.rate)[0]
        with contextlib.suppress(np.linalg.LinAlgError):
            return cheapest_weight(image, self.ambiguity, self._rough(regulariser), ROUGH_NOISES[0], _START_GAP * tol)
        return None

    def _split(self, start: Multiplier | None, tol: float) -> tuple[Multiplier, float] | None:
        """An SDP's multiplier as a positive shape and a level just inside the feasible set."""
        ambiguity = self.ambiguity
        if start is None or not (cost := abs(ambiguity.cost(start))) > 0:
            return None
        # Where the optimum is zero, the solver's weight can be slightly negative.
        least = np.linalg.eigvalsh(ambiguity.spread.T @ ambiguity.taps(start)[0] @ ambiguity.spread)[0]
        start = start.raised(max(-2 * least, 0) * ambiguity.neutral.W)
        start = start.raised(_START_GAP * tol * cost * ambiguity.margin(start))
        level = max(ambiguity.ball.support(ambiguity.taps(start)[0]).value, cost) / ambiguity.size
        return start.scaled(1 / level), level * (1 + tol / 4)

    def _rough(self, regulariser: Regulariser) -> Multiplier:
        """The H2 loop's weight, stretched until it is feasible."""
        oracle, shape, m = self._oracle(regulariser, ROUGH_EPSILON), self.ambiguity.neutral, self.ambiguity.size
        if not self.scalar:
            inverse, W = self.ambiguity.normaliser, oracle.white_weight[:m, :m]
            shape = shape._replace(W=inverse.T @ (m * W / (np.trace(W) or 1.0) + ROUGH_FLOOR * np.eye(m)) @ inverse)
        return self._stretched(oracle, shape, None, _ROUGH_GAP, Progress(False)).multiplier

    def _oracle(self, regulariser: Regulariser, epsilon: float) -> Oracle:
        return Oracle(regulariser.regularised(epsilon), regulariser.rate, self.ambiguity, len(regulariser.plant.C1))

    def _stretched(
        self, oracle: Oracle, shape: Multiplier, guess: float | None, tol: float, progress: Progress
    ) -> Bracket:
        """Its lower bound holds for all multipliers only in the scalar case, so only that is shown."""
        return least_level(oracle, shape, tol, progress if self.scalar else progress.of_part(), guess, self.enough)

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
