"""Every synthesis is the same five steps: check, scale, solve, recover, verify."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._ambiguity.sets import Multiplier
from .._errors import DesignError, DrcValueError, SolverError
from .._linalg.arrays import EPS
from .._linalg.plant import around, split
from .._linalg.realization import Realization, balanced, star, static, total
from .._lmi.synthesis import synthesis_size
from .._progress import Progress, relative_gap
from .._worst_case.options import Options
from .._worst_case.verify import Proof, lifted
from .conditioning import HIDDEN, NEARLY_HIDDEN, Conditioned
from .feedthrough import without_feedthrough
from .objective import ALLOWANCE, Attempter, Objective
from .problem import Problem
from .regularisation import Regulariser

_EPSILON_RANGE, _EPSILON_STEP = (1e-12, 0.2), 30.0
# The share of tol that is taken off every lower bound, for rounding in the Riccati solutions.
_ROUNDING_SHARE = 0.15
# With an allowance above this share of the cost, epsilon is too far from its limit 0 to give any bound.
_MAX_ALLOWANCE = 0.05
# Where only regularisation holds the gap open, the LMIs seldom help, and get this much Size.work: about a second.
_LONG_SHOT_WORK = 5e7
# How much the rough design that sets the LMIs' coordinates is smoothed. The next is tried while the gap is open.
_BLURS = (1e-3, 1e-5, 3e-2)


class Design(NamedTuple):
    K: Realization
    loop: Realization
    proof: Proof
    solver: str | None  # None on the Riccati route
    epsilon: float


class Outcome(NamedTuple):
    design: Design
    lower: float
    converged: bool
    conditioned: Conditioned
    iterations: int
    defects: list[str]  # what makes the plant singular

    def with_best_of(self, other: Outcome, tol: float) -> Outcome:
        design = min(self.design, other.design, key=lambda design: design.proof.cost)
        lower = max([0.0] + [bound for bound in (self.lower, other.lower) if bound <= design.proof.cost])
        converged = relative_gap(lower, design.proof.cost) <= tol
        return self._replace(design=design, lower=lower, converged=converged, iterations=other.iterations)


class _Report(NamedTuple):
    sound: bool  # the search closed its bracket, and the verifier confirmed it
    solved: bool  # which is within tol of the regularised optimum
    distortion: float  # what regularisation costs the lower bound, in units of tol


class _Run:
    """Holds the best verified design and the lower bounds found so far."""

    def __init__(self, problem: Problem, objective: Objective, options: Options, progress: Progress, by_gains: bool):
        self.problem, self.options, self.progress = problem, options, progress
        self.reach = objective.ambiguity.reach()
        self.objective = objective.restricted(self.reach)
        plant, self.D22 = split(problem.model._matrices, problem.nmeas, problem.ncon, problem.discrete)
        plant, self.direct_gain = plant.after(self.reach), np.zeros(self.D22.T.shape)
        self.needs_no_feedthrough = objective.white and not problem.discrete
        if self.needs_no_feedthrough:
            plant, self.direct_gain = without_feedthrough(plant, problem, self.reach)
        self.conditioned = Conditioned(plant, self.objective.ambiguity.spread, by_gains)
        self.regulariser = Regulariser(self.conditioned, options.tol)
        self.best: Design | None = None
        self.bounds: list[float] = []
        self.searched = np.inf  # the least optimum that a search has found, whether or not its controller held

    @property
    def upper(self) -> float:
        return self.best.proof.cost if self.best else np.inf

    @property
    def lower(self) -> float:
        """A bound that a verified design or another search beats was spoilt by rounding or regularisation."""
        ceiling = self.upper - 2 * self.best.proof.doubt if self.best else np.inf
        return max([0.0] + [min(bound, ceiling) for bound in self.bounds if bound <= min(self.upper, self.searched)])

    @property
    def converged(self) -> bool:
        """Costs at the level of rounding, against the size of the plant, count as zero."""
        if relative_gap(self.lower, self.upper) <= self.options.tol or self.upper <= self.objective.enough:
            return True
        rounding = 100 * EPS * (self.conditioned.rate if self.needs_no_feedthrough else 1.0)
        return (
            self.upper <= rounding * self.conditioned.z_size**2 and self.upper <= rounding * self.conditioned.z_gain**2
        )

    def regularise(self, attempter: Attempter, solver: str | None) -> bool:
        """Try the plant as given. Then lower epsilon while that helps, or raise it until the numerics hold.

        Returns whether some attempt solved its own regularised problem.
        """
        reports: list[_Report] = []

        def attempt(epsilon: float) -> _Report:
            reports.append(self._attempt(attempter, epsilon, solver))
            return reports[-1]

        if not self.regulariser.defects and attempt(0.0).sound and solver:
            return reports[0].solved
        first = epsilon = np.clip(self.options.tol / 10, 1e-5, 1e-3) / (10 if self.problem.discrete else 1)
        sound, misses = False, 0
        while not self.converged and epsilon > _EPSILON_RANGE[0] and misses < 2:
            before, report = self.upper - self.lower, attempt(epsilon)
            sound |= report.sound and epsilon == first
            if report.sound and report.distortion < 0.1:
                break
            misses += 0 if self.upper - self.lower < 0.9 * before else 1 if report.sound else 2
            epsilon /= np.clip(5 * report.distortion, 4, _EPSILON_STEP)
        epsilon = first * 10
        while not (self.converged or sound) and epsilon < _EPSILON_RANGE[1]:
            sound, epsilon = attempt(epsilon).sound, epsilon * 10
        return any(report.solved for report in reports)

    def _attempt(self, attempter: Attempter, epsilon: float, solver: str | None) -> _Report:
        self.progress.note(f"{'lmi' if solver else 'riccati'} route, regularisation {epsilon:.0e}")
        try:
            attempt = attempter(epsilon)
        except np.linalg.LinAlgError as error:
            self.progress.note(f"failed: {error}")
            return _Report(False, False, np.inf)
        cost, tol = np.inf, self.options.tol
        # White candidates differ in quality; correlated ones are all meant to achieve the same multiplier.
        good_enough = attempt.lower * (1 + tol / 2) if self.objective.white else attempt.upper * (1 + tol / 10)
        for K, multiplier in attempt.candidates:
            design = self._verified(K, multiplier, solver, epsilon)
            cost = min(cost, design.proof.cost if design else np.inf)
            if design and design.proof.cost < self.upper:
                self.best = design
            if cost <= good_enough:
                break
        # A verified cost below the regularised optimum shows regularisation's effect too.
        allowance = ALLOWANCE * max(abs(attempt.share), attempt.lower - cost if epsilon else 0.0)
        closed = solver is not None or attempt.upper <= attempt.lower * (1 + 2 * tol) + allowance
        sound = closed and cost <= attempt.upper * (1 + tol / 4)
        if closed:
            self.searched = min(self.searched, attempt.upper)
        if cost <= 2 * attempt.upper:
            # A nearly singular attempt that went wrong is trusted only to within its own gap.
            doubt = attempt.doubt + (abs(cost - attempt.lower) if epsilon and not sound else 0.0)
            bound = attempt.lower * (1 - _ROUNDING_SHARE * tol) - allowance - doubt
            if self.lower < bound <= self.searched and allowance <= _MAX_ALLOWANCE * cost:
                if epsilon and attempt.beaten(bound):
                    allowance = cost
                else:
                    self.bounds.append(bound)
        self.progress.note(f"verified on the given plant: {cost:.7g}; lower bound {self.lower:.7g}")
        return _Report(sound, cost <= attempt.lower * (1 + tol), allowance / (tol * cost) if cost else np.inf)

    def _verified(self, K: Realization, multiplier: Multiplier, solver: str | None, epsilon: float) -> Design | None:
        problem = self.problem
        if not all(np.isfinite(M).all() for M in K):
            return None
        try:
            K = balanced(around(total(self.conditioned.restored(K), static(self.direct_gain)), self.D22))
            loop = star(problem.model._matrices, K, problem.ncon, problem.nmeas)
            if self.needs_no_feedthrough:  # it cancels, but for rounding
                loop = loop._replace(D=loop.D - loop.D @ self.reach @ self.reach.T)
            proof = self.objective.verify(loop.after(self.reach), problem.discrete, multiplier)
        except (DrcValueError, np.linalg.LinAlgError):
            return None
        proof = lifted(proof, loop, problem.discrete, self.reach, self.objective.white, self.options.tol / 20)
        return Design(K, loop, proof, solver, float(epsilon))

    def by_lmi(self, solver: str) -> None:
        failures = []
        for blur in _BLURS:
            self.progress.note(f"solving the LMIs with {solver}")
            try:
                attempter = self.objective.by_lmi(self.regulariser, self.options.tol, self.progress, solver, blur)
            except (SolverError, np.linalg.LinAlgError) as error:
                failures.append(error)
                self.progress.note(f"failed: {error}")
                continue
            if self.regularise(attempter, solver) or self.converged or self.options.method == "auto":
                return
        if self.best is None and failures and self.options.method == "lmi":
            self.conditioned.require_stabilisable(NEARLY_HIDDEN)
            raise SolverError(f'{failures[-1]}. Try method="riccati"')

    def search(self) -> None:
        size = synthesis_size(self.conditioned.plant, self.objective.ambiguity, self.objective.white)
        only_singular = False
        for solver in self.options.routes(size, self.objective.lmi_is_faster(size)):
            if not solver:
                attempter = self.objective.by_riccati(self.regulariser, self.options.tol, self.progress)
                only_singular = self.regularise(attempter, None)
            elif not only_singular or size.work <= _LONG_SHOT_WORK:
                self.by_lmi(solver)
            if self.converged:
                break


def synthesise(problem: Problem, objective: Objective, options: Options, progress: Progress) -> Outcome:
    with np.errstate(all="ignore"):
        run = _Run(problem, objective, options, progress, True)
        run.conditioned.require_stabilisable(HIDDEN)
        run.search()
        if run.conditioned.by_gains and not run.converged:  # gains can mislead too, where y is free of noise
            before, run = run, _Run(problem, objective, options, progress, False)
            run.best, run.bounds, run.searched = before.best, before.bounds, before.searched
            run.search()
        if run.best is None:
            run.conditioned.require_stabilisable(NEARLY_HIDDEN)
            raise DesignError(
                "no controller could be verified: every candidate left the loop unstable or its cost at the mercy of "
                "rounding. P is probably very close to a plant that cannot be stabilised"
            )
    return Outcome(run.best, run.lower, run.converged, run.conditioned, progress.iterations, run.regulariser.defects)
