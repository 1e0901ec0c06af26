"""What a design minimises: how each route attempts it on a regularised plant, and how a loop is verified."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, hermitian
from .._linalg.realization import Realization
from .._progress import Progress
from .._robust.ambiguity import AmbiguitySet, Multiplier
from .._robust.ball import aligned_roots
from .._robust.verify import Proof, prove_correlated, prove_white
from . import lmi
from .bundle import cheapest_multiplier
from .conditioning import Conditioned
from .covariance_search import CovarianceSearch
from .level_search import least_level
from .oracle import Oracle

# Regularisation by epsilon raises the optimum by c epsilon^p, of which the added channels show the share p / 2.
# Taking this multiple of the share off the lower bound covers every p down to 1/5.
ALLOWANCE = 10.0
# The regularisation of the rough designs that only set the LMIs' coordinates.
_ROUGH_EPSILON = 1e-3


class Attempt(NamedTuple):
    candidates: Iterable[tuple[Realization, Multiplier]]  # for the conditioned plant, with their certificates
    lower: float  # bounds on the optimum of the regularised problem
    upper: float
    share: float  # what regularisation contributes to it


Attempter = Callable[[float], Attempt]


class White:
    """The worst case over white disturbances in a ball. H2 is the ball of radius 0 around I."""

    white, enough = True, 0.0

    def __init__(self, ambiguity: AmbiguitySet):
        self.ambiguity = ambiguity

    def restricted(self, basis: Array) -> White:
        return White(self.ambiguity.restricted(basis))

    def verify(self, T: Realization, discrete: bool, multiplier: Multiplier) -> Proof:
        return prove_white(T, discrete, self.ambiguity.ball, strict=True)

    def by_riccati(self, conditioned: Conditioned, tol: float, progress: Progress) -> Attempter:
        return lambda epsilon: self._attempt(self._searched(conditioned, epsilon, tol, progress), conditioned)

    def by_lmi(self, conditioned: Conditioned, tol: float, progress: Progress, solver: str, blur: float) -> Attempter:
        ambiguity, ball = self.ambiguity, self.ambiguity.ball
        rough = self._searched(conditioned, _ROUGH_EPSILON, 0.5, Progress(False))
        inverse, m = np.linalg.inv(ambiguity.spread), ball.size
        W0 = inverse.T @ (rough.best.W[:m, :m] + 0.01 * (rough.upper or 1.0) / m * np.eye(m)) @ inverse
        solution = lmi.solve_white(conditioned.plant, ambiguity, hermitian(W0), solver, blur)
        root, dual_root = aligned_roots(ball.cov, solution.covariance)

        def attempt(epsilon: float) -> Attempt:
            """The LQG designs for the LMI's primal and dual worst cases stand beside its own controller."""
            search = CovarianceSearch(conditioned.regularised(epsilon), ball, ambiguity.spread, tol, progress)
            with contextlib.suppress(np.linalg.LinAlgError):
                search.visit(ball.support(solution.multiplier.W).factor)
            if ball.radius and solution.covariance.any():
                search.visit(search.on_surface(dual_root - root))
            if search.upper == np.inf:
                raise np.linalg.LinAlgError("no LQG design")
            found = self._attempt(search, conditioned)
            own = [(solution.K, solution.multiplier)] if solution.K and len(conditioned.plant.A) else []
            return found._replace(candidates=[*found.candidates, *own])

        return attempt

    def _searched(self, conditioned: Conditioned, epsilon: float, tol: float, progress: Progress) -> CovarianceSearch:
        plant = conditioned.regularised(epsilon)
        search = CovarianceSearch(plant, self.ambiguity.ball, self.ambiguity.spread, tol / 2, progress)
        search.run()
        return search

    def _attempt(self, search: CovarianceSearch, conditioned: Conditioned) -> Attempt:
        share = search.share(len(conditioned.plant.C1))
        return Attempt([(search.best.K, self.ambiguity.neutral)], search.lower, search.upper, share)


class Correlated:
    """The worst case over correlated disturbances. With `scalar` the weight is gamma^2 I, which is H-infinity.

    The search stops at the cost `enough`.
    """

    white = False

    def __init__(self, ambiguity: AmbiguitySet, scalar: bool = False, enough: float = 0.0):
        self.ambiguity, self.enough = ambiguity, enough
        self._scalar = scalar or (ambiguity.size == 1 and len(ambiguity.bounds) == 0)

    def restricted(self, basis: Array) -> Correlated:
        return Correlated(self.ambiguity.restricted(basis), self._scalar, self.enough)

    def verify(self, T: Realization, discrete: bool, multiplier: Multiplier) -> Proof:
        return prove_correlated(T, discrete, self.ambiguity, multiplier)

    def by_riccati(self, conditioned: Conditioned, tol: float, progress: Progress) -> Attempter:
        shape, guess = self.ambiguity.neutral, None

        def attempt(epsilon: float) -> Attempt:
            """Each attempt starts from the last one's multiplier."""
            nonlocal shape, guess
            oracle = self._oracle(conditioned, epsilon)
            found = self._stretched(oracle, shape, guess, tol if self._scalar else 0.05 if guess else 0.5, progress)
            if not self._scalar:
                found = self._descended(oracle, found[0], found[1], tol, progress)
            shape, guess = found[0].scaled(1 / found[1]), found[1]
            return self._attempt(oracle, *found, 0.0 if self._scalar else 0.15 * tol)

        return attempt

    def by_lmi(self, conditioned: Conditioned, tol: float, progress: Progress, solver: str, blur: float) -> Attempter:
        ambiguity = self.ambiguity
        oracle, m = self._oracle(conditioned, _ROUGH_EPSILON), ambiguity.size
        shape = ambiguity.neutral
        if not self._scalar:
            inverse, W = np.linalg.inv(ambiguity.spread), oracle.white_weight[:m, :m]
            shape = shape._replace(W=inverse.T @ (m * W / (np.trace(W) or 1.0) + 0.01 * np.eye(m)) @ inverse)
        rough = self._stretched(oracle, shape, None, 0.5, Progress(False))[0]
        image = conditioned.plant.on_circle(conditioned.rate)[0]
        solved = lmi.solve_correlated(image, ambiguity, rough.W, self._scalar, solver, blur)
        cost = max(ambiguity.cost(solved), 1e-12 * ambiguity.cost(rough))
        solved = solved.raised(0.1 * tol * cost * ambiguity.margin(solved))
        level = max(ambiguity.ball.support(ambiguity.taps(solved)[0]).value, cost) / m

        def attempt(epsilon: float) -> Attempt:
            """The controller comes from the LMI's multiplier. Cuts around it only serve to prove the lower bound."""
            oracle = self._oracle(conditioned, epsilon)
            found = self._stretched(oracle, solved.scaled(1 / level), level * (1 + tol / 4), tol / 2, progress)
            if not self._scalar:
                found = (*found[:2], *self._descended(oracle, found[0], found[1], tol / 2, progress)[2:])
            return self._attempt(oracle, *found, 0.0)

        return attempt

    def _oracle(self, conditioned: Conditioned, epsilon: float) -> Oracle:
        return Oracle(conditioned.regularised(epsilon), conditioned.rate, self.ambiguity, len(conditioned.plant.C1))

    def _stretched(
        self, oracle: Oracle, shape: Multiplier, guess: float | None, tol: float, progress: Progress
    ) -> tuple[Multiplier, float, float, float]:
        """(multiplier, level, lower, share). Its lower bound holds for all multipliers only in the scalar case."""
        unit = self.ambiguity.cost(shape)
        shown = progress if self._scalar else Progress(False)
        level = least_level(
            oracle, shape, tol / 2, shown, unit, guess, (1 - 1e-6) * self.enough / unit if self.enough else 0.0
        )
        return shape.scaled(level.upper), level.upper, unit * level.lower, unit * level.share

    def _descended(
        self, oracle: Oracle, start: Multiplier, level: float, tol: float, progress: Progress
    ) -> tuple[Multiplier, float, float, float]:
        bracket = cheapest_multiplier(oracle, start, level, 0.65 * tol, progress, ALLOWANCE)
        return bracket.multiplier, level, bracket.lower, bracket.share

    def _attempt(
        self, oracle: Oracle, multiplier: Multiplier, level: float, lower: float, share: float, back_off: float
    ) -> Attempt:
        multiplier = multiplier.scaled(1 + back_off)
        controllers = oracle.controllers(multiplier.scaled(1 / level), level)
        return Attempt(((K, multiplier) for K in controllers), lower, self.ambiguity.cost(multiplier), share)


Objective = White | Correlated
