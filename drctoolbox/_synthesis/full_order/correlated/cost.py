"""The worst case over correlated disturbances, as an objective of the pipeline.

The cost of a loop T is that of the cheapest weight above T*T. An attempt first scales a given shape of weight until it
is just feasible (`level_search`), which settles a scalar weight. Otherwise `bundle` then improves the shape.
"""

from __future__ import annotations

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
from ..objective import ROUGH_EPSILON, ROUGH_FLOOR, ROUGH_NOISES, Attempt, Attempter, Objective, probe_below
from ..regularisation import Regulariser
from .bundle import cheapest_multiplier
from .level_search import least_level
from .oracle import Bracket, Oracle

# The bundle method stops at a gap of this fraction of tol.
_BUNDLE_GAP = 0.65
# Its result is raised by this fraction of tol, since at the boundary of the feasible set K's gains would be huge.
_BACK_OFF = 0.15
# The eliminated LMIs are solved to this fraction of tol, and their weight is then raised by as much.
_START_GAP = 0.1
# The level of a shape that is only a first guess is found to this gap, before the bundle method takes over.
_ROUGH_GAP = 0.3
# The level of a shape from an earlier attempt is found to this gap.
_WARM_GAP = 0.03
# An attempt with fewer rounds than this would not get far.
_MIN_ROUNDS = 5
# The Newton system of the eliminated LMIs then takes about 1 GB.
_MAX_UNKNOWNS = 6000
# Errors in the cuts were seen at up to ten times the rounding error that one comparison shows.
_ROUNDING_SAFETY = 15.0


class Correlated(Objective):
    """With `scalar` the weight is gamma^2 I, which is H-infinity."""

    def __init__(self, ambiguity: AmbiguitySet, scalar: bool = False, enough: float = 0.0):
        self.ambiguity = ambiguity
        self.enough = enough
        self.noise = np.zeros((ambiguity.size, 0))
        self.scalar = scalar or (ambiguity.size == 1 and len(ambiguity.bounds) == 0)
        self.max_rounds = 0 if self.scalar else affordable_rounds(ambiguity)  # of all attempts together

    def restricted(self, basis: Array) -> Correlated:
        return Correlated(self.ambiguity.restricted(basis), self.scalar, self.enough)

    def verify(self, T: Realization, discrete: bool, multiplier: Multiplier) -> Proof:
        return prove_correlated(T, discrete, self.ambiguity, multiplier)

    def terms(self, inputs: Array, rate: float) -> list[CostTerm]:
        if len(self.ambiguity.bounds):
            return [LinesTerm(inputs, self.ambiguity, rate)]
        return [PeakTerm(inputs, self.ambiguity, rate, self.scalar)]

    def rough_weight(self, regulariser: Regulariser) -> Array:
        return self._rough_multiplier(regulariser).W

    def attempter(
        self, regulariser: Regulariser, tol: float, progress: Progress, start: Multiplier | None
    ) -> Attempter:
        if start is None and self._lmis_are_faster(len(regulariser.plant.A)):
            progress.note("starting from the eliminated LMIs")
            start = self._solve_eliminated_lmis(regulariser, tol)
        return _Attempts(self, regulariser, tol, progress, start)

    def _lmis_are_faster(self, states: int) -> bool:
        """Both times are fitted to COMPleib plants. Where the LMIs can win, states hardly slow the cuts."""
        m = self.ambiguity.size
        bounds = len(self.ambiguity.bounds)
        unknowns = (states + m * self.ambiguity.lags) ** 2 + m**2 + bounds
        if self.scalar or unknowns > _MAX_UNKNOWNS:
            return False
        seconds_by_lmis = 0.25 + (unknowns / 900) ** 2 + (unknowns / 1500) ** 3
        seconds_by_cuts = 0.05 * m**2 + (m / 13) ** 5 + 0.15 * bounds
        return seconds_by_lmis < seconds_by_cuts

    def _solve_eliminated_lmis(self, regulariser: Regulariser, tol: float) -> Multiplier | None:
        image, _ = regulariser.plant.on_circle(regulariser.rate)
        try:
            rough = self._rough_multiplier(regulariser)
            return cheapest_weight(image, self.ambiguity, rough, ROUGH_NOISES[0], _START_GAP * tol)
        except np.linalg.LinAlgError:
            return None

    def _rough_multiplier(self, regulariser: Regulariser) -> Multiplier:
        """The H2 loop's weight, scaled until it is feasible."""
        oracle = _oracle(regulariser, self.ambiguity, ROUGH_EPSILON)
        shape = self.ambiguity.neutral
        if not self.scalar:
            m = self.ambiguity.size
            normaliser = self.ambiguity.normaliser
            W = oracle.white_weight[:m, :m]
            definite = m * W / (np.trace(W) or 1.0) + ROUGH_FLOOR * np.eye(m)
            shape = shape._replace(W=normaliser.T @ definite @ normaliser)
        silent = Progress(display=False)
        return least_level(oracle, shape, _ROUGH_GAP, silent, guess=None, enough=self.enough).multiplier


class _Attempts:
    """Makes an attempt for each epsilon that it is called with. Each starts from the result of the last."""

    def __init__(
        self, objective: Correlated, regulariser: Regulariser, tol: float, progress: Progress, start: Multiplier | None
    ):
        self._objective = objective
        self._regulariser = regulariser
        self._tol = tol
        self._progress = progress
        self._last_round = progress.iterations + objective.max_rounds
        self._has_start = start is not None
        self._shape = objective.ambiguity.neutral
        self._level: float | None = None
        if start is not None and abs(objective.ambiguity.cost(start)) > 0:
            self._shape, self._level = _shape_and_level(objective.ambiguity, start, tol)

    def __call__(self, epsilon: float) -> Attempt:
        objective, tol, progress = self._objective, self._tol, self._progress
        rounds = self._last_round - progress.iterations
        if not objective.scalar and rounds < _MIN_ROUNDS:
            raise np.linalg.LinAlgError("the rounds are used up")
        oracle = _oracle(self._regulariser, objective.ambiguity, epsilon)
        if objective.scalar:
            found = least_level(oracle, self._shape, tol / 2, progress, self._level, objective.enough)
        else:
            # The lower bound on this level holds for one shape only, so it is not shown.
            found = least_level(
                oracle, self._shape, self._level_gap(), progress.of_part(), self._level, objective.enough
            )
            found = cheapest_multiplier(oracle, found, _BUNDLE_GAP * tol, progress, rounds, is_near=self._has_start)
            found = found._replace(multiplier=found.multiplier.scaled(1 + _BACK_OFF * tol))
        self._shape = found.shape
        self._level = found.level
        return self._attempt(oracle, found, epsilon)

    def _level_gap(self) -> float:
        """The better the shape, the more accurately its level is worth finding."""
        if self._level is None:
            return _ROUGH_GAP
        return self._tol / 4 if self._has_start else _WARM_GAP

    def _attempt(self, oracle: Oracle, found: Bracket, epsilon: float) -> Attempt:
        ambiguity = self._objective.ambiguity
        shape = found.shape
        cost = ambiguity.cost(found.multiplier)
        candidates = ((K, found.multiplier) for K in oracle.controllers(shape, found.level))
        doubt = 0.0
        if epsilon or oracle.is_stiff:
            # Nearly singular equations lose digits, and a cut that is too deep would give a false bound.
            doubt = _ROUNDING_SAFETY * oracle.rounding_error(shape, found.level) * cost

        def is_beaten(bound: float) -> bool:
            def is_feasible(smaller: float) -> bool:
                probe = _oracle(self._regulariser, ambiguity, smaller)
                return probe.test(shape, found.level * bound / cost, count=1).feasible

            return probe_below(epsilon, is_feasible)

        return Attempt(candidates, found.lower, cost, found.regularisation, is_beaten, doubt)


def _oracle(regulariser: Regulariser, ambiguity: AmbiguitySet, epsilon: float) -> Oracle:
    return Oracle(regulariser.regularised(epsilon), regulariser.rate, ambiguity, nz=len(regulariser.plant.C1))


def _shape_and_level(ambiguity: AmbiguitySet, start: Multiplier, tol: float) -> tuple[Multiplier, float]:
    """Split an SDP's multiplier into a positive shape and a level just inside the feasible set."""
    cost = abs(ambiguity.cost(start))
    # Where the optimum is zero, the solver's weight can be slightly negative.
    least = np.linalg.eigvalsh(ambiguity.spread.T @ ambiguity.taps(start)[0] @ ambiguity.spread)[0]
    start = start.raised(max(-2 * least, 0) * ambiguity.neutral.W)
    start = start.raised(_START_GAP * tol * cost * ambiguity.margin(start))
    mean_weight = ambiguity.taps(start)[0]
    level = max(ambiguity.ball.support(mean_weight).value, cost) / ambiguity.size
    return start.scaled(1 / level), level * (1 + tol / 4)
