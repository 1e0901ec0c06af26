"""The Riccati route: one attempt at the plant as given, and then a search for the right amount of regularisation.

A singular plant is made regular by noises and penalties of the size epsilon. A large epsilon distorts the problem, and
a small one makes its equations nearly singular. So epsilon starts where the distortion should be just below tol, and
falls while that closes the gap. It rises only if not even the first attempt was sound. Each step changes epsilon by a
factor of at least 4 within a fixed range, so the search ends.

Every controller is verified on the given plant. A lower bound is that of the regularised problem, less an allowance
for what regularisation has added to it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._ambiguity.sets import Multiplier
from ..._interface.progress import Progress, relative_gap
from .objective import ALLOWANCE, Attempt
from .preparation import Design, Prepared

_DECADE = 10.0
# The first epsilon is tol / 10 within this range, and a tenth of that in discrete time, whose equations stand more.
_FIRST_EPSILON_RANGE = (1e-5, 1e-3)
_MIN_EPSILON = 1e-12
_MAX_EPSILON = 0.2
# Each step divides epsilon by so many times the distortion.
_STEP_PER_DISTORTION = 5.0
_STEP_RANGE = (4.0, 30.0)
# Where the optimum is 0 the cost falls like up to this power of epsilon. No step aims far below what is negligible,
# since a Gramian in double precision could not confirm such a cost.
_STEEPEST_POWER = 4
# Below this distortion, in units of tol, a smaller epsilon cannot close the gap.
_UNDISTORTED = 0.1
# A step has helped if it shrinks the gap to this fraction.
_HELPED = 0.9
# Epsilon stops falling after so many steps that have not helped, or after one that was not even sound.
_MAX_FUTILE_STEPS = 2

# A candidate within this fraction of tol of the lower bound ends the choice among the white ones.
_WHITE_AIM = 0.5
# A correlated candidate must come within this fraction of tol of the cost of its multiplier.
_CORRELATED_AIM = 0.1
# An attempt has closed its bracket if that is within so many times tol.
_CLOSED = 2.0
# The verifier confirms an attempt if it finds the predicted cost within this fraction of tol.
_CONFIRMED = 0.25
# This fraction of tol is taken off every lower bound, for rounding in the Riccati solutions.
_ROUNDING = 0.15
# An attempt whose controller costs this many times its prediction has lost its digits, and gives no bound.
_GONE_WRONG = 2.0
# With an allowance above this fraction of the cost, epsilon is too far from its limit 0 to give any bound.
_MAX_ALLOWANCE = 0.05


def run_riccati_route(plant: Prepared, record: Record, progress: Progress, start: Multiplier | None = None) -> bool:
    """Add designs and bounds to the record. Returns whether some attempt solved its own regularised problem."""
    search = _EpsilonSearch(plant, record, progress, start)
    if not plant.regulariser.defects:
        search.attempt(0.0)
    first = float(np.clip(plant.tol / _DECADE, *_FIRST_EPSILON_RANGE))
    if plant.problem.discrete:
        first /= _DECADE
    was_first_sound = search.lower_epsilon(first)
    if not was_first_sound:
        search.raise_epsilon(first * _DECADE)
    return any(assessment.is_solved for assessment in search.assessments)


class Record:
    """The best verified design, and the lower bounds found so far."""

    def __init__(self) -> None:
        self.best: Design | None = None
        self.bounds: list[float] = []
        self.least_optimum = np.inf  # that any search has found, whether or not its controller was confirmed

    def offer(self, design: Design | None) -> None:
        if design and design.proof.cost < self.upper:
            self.best = design

    @property
    def upper(self) -> float:
        return self.best.proof.cost if self.best else np.inf

    @property
    def lower(self) -> float:
        """The best bound that holds. One that a design or a search beats was spoilt by rounding or regularisation."""
        unbeaten = [bound for bound in self.bounds if bound <= min(self.upper, self.least_optimum)]
        # The best design may really cost this little, since its proof allows for rounding.
        ceiling = self.upper - 2 * self.best.proof.doubt if self.best else np.inf
        return max([0.0] + [min(bound, ceiling) for bound in unbeaten])

    def accepts(self, cost: float, plant: Prepared) -> bool:
        """Whether a design of this cost is as good as the user has asked for."""
        return relative_gap(self.lower, cost) <= plant.tol or cost <= max(plant.objective.enough, plant.negligible)

    def is_finished(self, plant: Prepared) -> bool:
        return self.accepts(self.upper, plant)


class _Assessment(NamedTuple):
    """How an attempt has gone."""

    is_sound: bool  # it closed its bracket, and the verifier confirmed it
    is_solved: bool  # the design is within tol of the regularised optimum
    distortion: float  # what regularisation costs the lower bound, in units of tol
    is_final: bool  # no other epsilon will do better


_FAILURE = _Assessment(is_sound=False, is_solved=False, distortion=np.inf, is_final=False)


class _EpsilonSearch:
    def __init__(self, plant: Prepared, record: Record, progress: Progress, start: Multiplier | None):
        self._plant = plant
        self._record = record
        self._progress = progress
        self._attempter = plant.objective.attempter(plant.regulariser, plant.tol, progress, start)
        self.assessments: list[_Assessment] = []

    def lower_epsilon(self, first: float) -> bool:
        """Lower epsilon while that closes the gap. Returns whether the attempt at `first` was sound."""
        record = self._record
        epsilon = first
        was_first_sound = False
        futile_steps = 0
        while not self._is_done() and epsilon > _MIN_EPSILON and futile_steps < _MAX_FUTILE_STEPS:
            gap_before = record.upper - record.lower
            assessment = self.attempt(epsilon)
            if epsilon == first:
                was_first_sound = assessment.is_sound
            if assessment.is_sound and assessment.distortion < _UNDISTORTED:
                break
            has_helped = record.upper - record.lower < _HELPED * gap_before
            if not has_helped:
                if not assessment.is_sound:
                    break
                futile_steps += 1
            epsilon /= self._divisor(assessment.distortion)
        return was_first_sound

    def raise_epsilon(self, epsilon: float) -> None:
        """Raise epsilon until an attempt is sound."""
        while not self._is_done() and epsilon < _MAX_EPSILON:
            if self.attempt(epsilon).is_sound:
                return
            epsilon *= _DECADE

    def attempt(self, epsilon: float) -> _Assessment:
        self._progress.note(f"riccati route, regularisation {epsilon:.0e}")
        try:
            attempt = self._attempter(epsilon)
        except np.linalg.LinAlgError as error:
            self._progress.note(f"failed: {error}")
            assessment = _FAILURE
        else:
            cost = self._verify_candidates(attempt, epsilon)
            assessment = self._assess(attempt, epsilon, cost)
            gam, least = np.sqrt(np.maximum([cost, self._record.lower], 0))
            self._progress.note(f"verified on the given plant: gam = {gam:.7g}; lower bound {least:.7g}")
        self.assessments.append(assessment)
        return assessment

    def _is_done(self) -> bool:
        if self.assessments and (self._record.is_finished(self._plant) or self.assessments[-1].is_final):
            return True
        return self._record.best is not None and self._progress.is_out_of_time()

    def _divisor(self, distortion: float) -> float:
        """The factor by which epsilon falls next."""
        factor = _STEP_PER_DISTORTION * distortion
        negligible = self._plant.negligible
        if negligible:
            factor = min(factor, (2 * self._record.upper / negligible) ** (1 / _STEEPEST_POWER))
        return float(np.clip(factor, *_STEP_RANGE))

    def _verify_candidates(self, attempt: Attempt, epsilon: float) -> float:
        """The least verified cost. White candidates differ in quality; correlated ones all aim at one multiplier."""
        plant = self._plant
        if plant.objective.white:
            aim = attempt.lower * (1 + _WHITE_AIM * plant.tol)
        else:
            aim = attempt.upper * (1 + _CORRELATED_AIM * plant.tol)
        cost = np.inf
        for K, multiplier in attempt.candidates:
            design = plant.verify_conditioned(K, multiplier, epsilon)
            self._record.offer(design)
            if design:
                cost = min(cost, design.proof.cost)
            if cost <= aim:
                break
        return cost

    def _assess(self, attempt: Attempt, epsilon: float, cost: float) -> _Assessment:
        """Judge an attempt by the verified `cost` of its controller, and record its lower bound if that is credible."""
        record, tol = self._record, self._plant.tol
        effect = abs(attempt.regularisation)
        if epsilon:  # a verified cost below the regularised optimum shows regularisation's effect too
            effect = max(effect, attempt.lower - cost)
        allowance = ALLOWANCE * effect

        is_closed = attempt.is_stationary or attempt.upper <= attempt.lower * (1 + _CLOSED * tol) + allowance
        is_sound = is_closed and cost <= attempt.upper * (1 + _CONFIRMED * tol)
        if is_closed:
            record.least_optimum = min(record.least_optimum, attempt.upper)

        doubt = attempt.doubt
        if epsilon and not is_sound:  # a nearly singular attempt that went wrong is trusted only to within its own gap
            doubt += abs(cost - attempt.lower)
        bound = attempt.lower * (1 - _ROUNDING * tol) - allowance - doubt
        is_credible = cost <= _GONE_WRONG * attempt.upper and allowance <= _MAX_ALLOWANCE * cost
        if is_credible and record.lower < bound <= record.least_optimum:
            if epsilon and attempt.is_beaten(bound):
                allowance = cost  # for all that is known, the whole cost is due to regularisation
            else:
                record.bounds.append(bound)

        distortion = allowance / (tol * cost) if cost else np.inf
        is_solved = cost <= attempt.lower * (1 + tol)
        is_final = attempt.is_stationary and is_sound and distortion < _UNDISTORTED
        return _Assessment(is_sound, is_solved, distortion, is_final)
