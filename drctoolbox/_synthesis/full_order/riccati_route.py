"""The Riccati route: one attempt at the plant as given, and then a search for the right amount of regularisation.

A large epsilon distorts the problem, and a small one makes its equations singular. So epsilon starts where the
distortion should be just below tol, falls while that closes the gap, and rises only if not even the start held.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._ambiguity.sets import Multiplier
from ..._interface.progress import Progress
from .objective import ALLOWANCE, Attempt, Attempter
from .preparation import Prepared
from .record import Record

# The first epsilon is tol / 10 within this range, and a tenth of that in discrete time, whose equations stand more.
_FIRST_RANGE, _DECADE = (1e-5, 1e-3), 10.0
_LEAST_EPSILON, _MOST_EPSILON = 1e-12, 0.2
# Each step divides epsilon by so many times the distortion, but by a factor in this range.
_STEP_PER_DISTORTION, _STEP_RANGE = 5.0, (4.0, 30.0)
# Where the optimum is 0 the cost falls like up to this power of epsilon. No step aims far below what is negligible,
# since a Gramian in double precision could not confirm such a cost.
_STEEPEST = 4
# Below this distortion, in units of tol, a smaller epsilon cannot close the gap.
_UNDISTORTED = 0.1
# A step has helped if it shrinks the gap to this share. The descent ends at the second that has not, or an unsound one.
_HELPED, _PATIENCE = 0.9, 2
# Shares of tol. A candidate this close to its aim ends the choice among the white or the correlated ones.
_WHITE_AIM, _CORRELATED_AIM = 0.5, 0.1
# A search has closed its bracket within the first; the verifier confirms it within the second.
_CLOSED, _CONFIRMED = 2.0, 0.25
# This much is taken off every lower bound, for rounding in the Riccati solutions.
_ROUNDING = 0.15
# An attempt whose controller costs this many times its promise has lost its digits, and gives no bound.
_GONE_WRONG = 2.0
# With an allowance above this share of the cost, epsilon is too far from its limit 0 to give any bound.
_MAX_ALLOWANCE = 0.05


class _Report(NamedTuple):
    sound: bool  # the search closed its bracket, and the verifier confirmed it
    solved: bool  # the design is within tol of the regularised optimum
    distortion: float  # what regularisation costs the lower bound, in units of tol
    final: bool = False  # no other epsilon will do better


def by_riccati(plant: Prepared, record: Record, progress: Progress, start: Multiplier | None = None) -> bool:
    """Adds its designs and bounds to the record. Returns whether some attempt solved its own regularised problem."""
    attempter = plant.objective.attempter(plant.regulariser, plant.tol, progress, start)
    reports: list[_Report] = []

    def attempt(epsilon: float) -> _Report:
        reports.append(_attempted(attempter, epsilon, plant, record, progress))
        return reports[-1]

    def is_done() -> bool:
        if reports and (record.accepts(record.upper, plant) or reports[-1].final):
            return True
        return record.best is not None and progress.is_out_of_time()

    if not plant.regulariser.defects:
        attempt(0.0)
    first = epsilon = float(np.clip(plant.tol / _DECADE, *_FIRST_RANGE)) / (_DECADE if plant.problem.discrete else 1)
    first_held, misses = False, 0
    while not is_done() and epsilon > _LEAST_EPSILON and misses < _PATIENCE:
        gap, report = record.upper - record.lower, attempt(epsilon)
        first_held |= report.sound and epsilon == first
        if report.sound and report.distortion < _UNDISTORTED:
            break
        if not record.upper - record.lower < _HELPED * gap:
            misses += 1 if report.sound else _PATIENCE
        to_zero = (2 * record.upper / plant.negligible) ** (1 / _STEEPEST) if plant.negligible else np.inf
        epsilon /= float(np.clip(min(_STEP_PER_DISTORTION * report.distortion, to_zero), *_STEP_RANGE))
    held, epsilon = first_held, first * _DECADE
    while not (is_done() or held) and epsilon < _MOST_EPSILON:
        held, epsilon = attempt(epsilon).sound, epsilon * _DECADE
    return any(report.solved for report in reports)


def _attempted(attempter: Attempter, epsilon: float, plant: Prepared, record: Record, progress: Progress) -> _Report:
    progress.note(f"riccati route, regularisation {epsilon:.0e}")
    try:
        attempt = attempter(epsilon)
    except np.linalg.LinAlgError as error:
        progress.note(f"failed: {error}")
        return _Report(False, False, np.inf)
    cost, tol = _best_candidate(attempt, epsilon, plant, record), plant.tol
    # A verified cost below the regularised optimum shows regularisation's effect too.
    allowance = ALLOWANCE * max(abs(attempt.share), attempt.lower - cost if epsilon else 0.0)
    closed = attempt.stationary or attempt.upper <= attempt.lower * (1 + _CLOSED * tol) + allowance
    sound = closed and cost <= attempt.upper * (1 + _CONFIRMED * tol)
    if closed:
        record.searched = min(record.searched, attempt.upper)
    # A nearly singular attempt that went wrong is trusted only to within its own gap.
    doubt = attempt.doubt + (abs(cost - attempt.lower) if epsilon and not sound else 0.0)
    bound = attempt.lower * (1 - _ROUNDING * tol) - allowance - doubt
    credible = cost <= _GONE_WRONG * attempt.upper and allowance <= _MAX_ALLOWANCE * cost
    if credible and record.lower < bound <= record.searched:
        if epsilon and attempt.beaten(bound):
            allowance = cost
        else:
            record.bounds.append(bound)
    gam, least = np.sqrt(np.maximum([cost, record.lower], 0))
    progress.note(f"verified on the given plant: gam = {gam:.7g}; lower bound {least:.7g}")
    distortion = allowance / (tol * cost) if cost else np.inf
    final = attempt.stationary and sound and distortion < _UNDISTORTED
    return _Report(sound, cost <= attempt.lower * (1 + tol), distortion, final)


def _best_candidate(attempt: Attempt, epsilon: float, plant: Prepared, record: Record) -> float:
    """The least verified cost. White candidates differ in quality; correlated ones all aim at the same multiplier."""
    white, cost = plant.objective.white, np.inf
    aim = attempt.lower * (1 + _WHITE_AIM * plant.tol) if white else attempt.upper * (1 + _CORRELATED_AIM * plant.tol)
    for K, multiplier in attempt.candidates:
        design = plant.verified(K, multiplier, epsilon)
        record.offer(design)
        cost = min(cost, design.proof.cost if design else np.inf)
        if cost <= aim:
            break
    return cost
