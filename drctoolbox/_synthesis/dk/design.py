"""The searches behind `musyn`: D-K iteration for complex blocks, and the tuner for real ones and for a given order.

Both searches are local, and both judge a controller on a grid or on a sample of plants. So a controller counts only
once `stability_peak` has verified its mu at every frequency.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._interface.errors import DesignError, DrcValueError
from ..._interface.progress import Progress
from ..._linalg.enclosure import is_proven_stable
from ..._linalg.realization import Realization
from ..._models.lti import Model
from ..._mu.branching import stability_peak
from ..._mu.local_search import Perturbation
from ..._mu.loop import DEFAULT_GAP, UncertainLoop
from ..._mu.peaks import PeakBounds
from ..._mu.structure import Part
from ..full_order.choice import peak_objective
from ..full_order.objective import Objective
from ..full_order.problem import Problem
from ..tuner.block_design import BlockTask
from ..tuner.candidates import Candidate
from ..tuner.design import full_order, guides_from, log_gam
from ..tuner.job import Job, Request, Scenario
from ..tuner.ladder import climb
from ..tuner.orders import FreeOrders
from ..tuner.search import Effort, Tuner
from .iteration import DKIterate, closed_loop_axis, dk_iterates, reduce_controller

# Figures of mu within this fraction of each other count as the same.
SAME_MU = 0.01
# A design of a given order starts from so many steps of D-K iteration.
_GUIDE_ITERATIONS = 4
# Where the tuner finds nothing stable, it divides the size of the real parameters by this factor.
_RETREAT_FACTOR = 3.0
_MAX_RETREATS = 4
# That size is right once it is within this fraction of 1 / mu.
_SIZE_TOLERANCE = 0.004
# The logarithm of mu times the size is taken to grow with that of the size at this slope, until it has been measured.
_FIRST_SLOPE = 1.7
_SLOPE_RANGE = (1.0, 20.0)


class VerifiedController(NamedTuple):
    mu: PeakBounds
    K: Realization
    candidate: Candidate | None  # if it comes from the tuner


class _TunedController(NamedTuple):
    mu: float  # as the tuner estimates it
    K: Realization
    candidate: Candidate


class MuDesign:
    """It makes at most `iterations` iterations of either search, and stops at a mu below `target`.

    `history` has the estimate of mu from each iteration.
    """

    def __init__(
        self, P: Model, nmeas: int | None, ncon: int | None, iterations: int, target: float, progress: Progress
    ):
        self._P = P
        self._iterations = iterations
        self._target = target
        self.progress = progress
        self.plant = UncertainLoop(P, "P")
        self.nominal = Problem.checked(self.plant.at(self.plant.values(None)), nmeas, ncon)
        # In this problem the channels of Delta stand before w and z, which get a complex block of their own.
        self._problem = self.nominal._replace(model=self.plant.M)
        performance_block = Part(real=False, rows=self.nominal.nw, columns=self.nominal.nz)
        self._structure = self.plant.structure.beside(performance_block).checked()
        self.history: list[float] = []
        self._verified: list[VerifiedController] = []
        progress.note(f"{'iter':>5} {'peak of mu':>12} {'order':>6} {'seconds':>8}")

    def search_controller(self, order: int | None, fit_order: int, effort: Effort) -> None:
        """Search for a controller with at most `order` states, or with any number."""
        guides = []
        if not self.plant.structure.is_real:
            guides.append(self._run_dk_iteration(fit_order) if order is None else self._dk_guide(fit_order))
        if order is None and not self._needs_tuner():
            return
        nominal = full_order(self.nominal, self._objective(), self.progress)
        guides += guides_from(nominal)

        def search(tuner: Tuner) -> Candidate | None:
            return climb(tuner, FreeOrders(tuner, guides).ladder(order, log_gam(self._target**2)))

        self._tune(self._make_tuner(effort, frees_loop=True), search, nominal.lower if nominal else 0.0)

    def search_blocks(self, task: BlockTask, effort: Effort) -> Tuner:
        """Search for the values of tunable blocks. Return the tuner that has done it."""
        nominal = full_order(self.nominal, self._objective(), self.progress)

        def search(tuner: Tuner) -> Candidate | None:
            return task.tuned(tuner, nominal, self._target**2)

        tuner = self._make_tuner(effort, frees_loop=False)
        self._tune(tuner, search, nominal.lower if nominal else 0.0)
        return tuner

    def best(self) -> VerifiedController:
        """Of the controllers with nearly the least mu, the one with the fewest states."""
        least = min((one.mu.upper for one in self._verified), default=np.inf)
        if least == np.inf:
            advice = "try more states, other starts with rng=, or less uncertainty by uscale"
            if self.progress.was_stopped:
                advice = self.progress.time_limit_text
            raise DesignError(f"no controller was found whose mu could be verified; {advice}")
        close = [one for one in self._verified if one.mu.upper <= least * (1 + SAME_MU)]
        return min(close, key=lambda one: (len(one.K.A), one.mu.upper))

    def _needs_tuner(self) -> bool:
        """D-K iteration takes real parameters for complex ones. So the tuner goes on if it misses the target, or 1."""
        is_good_enough = min(self.history, default=np.inf) < (self._target or 1)
        if is_good_enough or not self.plant.structure.has_real:
            return False
        return not (self._verified and self.progress.is_out_of_time())

    def _objective(self) -> Objective:
        return peak_objective(np.eye(self.nominal.nw))

    def _record(self, mu: float, K: Realization) -> None:
        self.history.append(mu)
        self.progress.note(f"{len(self.history):5} {mu:12.5g} {len(K.A):6} {self.progress.seconds:8.2f}")
        self.progress.remind(f"iteration {len(self.history)}: mu = {mu:.5g} at order {len(K.A)}")

    def _should_stop(self, mu: float) -> bool:
        return mu < self._target or self.progress.is_out_of_time()

    def _verify(self, K: Realization, candidate: Candidate | None = None) -> PeakBounds:
        """Bound the peak of mu, and keep the controller if its nominal loop is stable."""
        self.progress.remind(f"verifying order {len(K.A)}")
        axis = closed_loop_axis(self._problem, K)
        if not is_proven_stable(axis.system.A, discrete=False):
            return PeakBounds(np.inf, Perturbation(0.0, 0.0, []))
        mu = stability_peak(axis, self._structure, DEFAULT_GAP / 2, Progress(display=False))
        self._verified.append(VerifiedController(mu, K, candidate))
        return mu

    def _dk_iterates(self, fit_order: int, count: int) -> Iterator[DKIterate]:
        for iterate in islice(dk_iterates(self._problem, self._structure, fit_order, self.progress), count):
            yield iterate
            if self._should_stop(iterate.mu):
                break

    def _dk_guide(self, fit_order: int) -> Realization:
        """The best controller from a few steps of D-K iteration, as a start for the tuner."""
        return min(self._dk_iterates(fit_order, _GUIDE_ITERATIONS), key=lambda iterate: iterate.mu).K

    def _run_dk_iteration(self, fit_order: int) -> Realization:
        """The best controller of D-K iteration. It is reduced, if the verified mu confirms that this costs nothing."""
        iterates = []
        for iterate in self._dk_iterates(fit_order, self._iterations):
            iterates.append(iterate)
            self._record(iterate.mu, iterate.K)
        best = min(iterates, key=lambda iterate: iterate.mu)
        reduced = best.K if self.progress.was_stopped else reduce_controller(self._problem, self._structure, best)
        is_confirmed = self._verify(reduced).upper <= best.mu * (1 + SAME_MU)
        if is_confirmed or reduced is best.K:
            return reduced
        self._verify(best.K)
        return best.K

    def _make_tuner(self, effort: Effort, frees_loop: bool) -> Tuner:
        job = Job.checked([self._P], self.nominal.nmeas, self.nominal.ncon, Request())
        return Tuner(job, self._objective(), effort, self.progress, frees_loop, is_mu=True)

    def _tune(self, tuner: Tuner, search: Callable[[Tuner], Candidate | None], nominal_cost: float) -> None:
        """The tuner minimises mu for the complex blocks, at the worst point of a box of the real parameters.

        If that is g for a box of the size r, the whole mu is at most max(g, 1 / r). So r is adjusted until g r = 1, and
        the controller is then verified. If that finds a worse plant, the tuner gets it and goes on.
        """
        has_real = self.plant.structure.has_real
        # No mu is below the best nominal gain, so a box larger than its reciprocal is of no use.
        candidate, size = self._first_candidate(tuner, search, size=1 / max(nominal_cost**0.5, 1.0))
        if candidate is None:
            return
        sizes = _SizeSearch(size)
        tried: list[_TunedController] = []
        while candidate.cost < np.inf and len(tried) < self._iterations:
            K = candidate.structure.controller(candidate.parameters)
            mu = np.exp(candidate.cost)
            if has_real:
                mu = max(mu, 1 / sizes.size)
            self._record(mu, K)
            tried.append(_TunedController(mu, K, candidate))
            if self._should_stop(mu):
                break
            if has_real and not sizes.is_settled(candidate.cost):
                candidate = sizes.step(tuner, candidate, log_gam(self._target**2))
                continue
            worst = self._verify(K, candidate).perturbation
            if worst.value <= mu * (1 + SAME_MU) or not self._add_plant(tuner, worst, candidate):
                return
            candidate = tuner.polish(candidate)
        if tried:
            best = min(tried, key=lambda one: one.mu)
            self._verify(best.K, best.candidate)

    def _first_candidate(
        self, tuner: Tuner, search: Callable[[Tuner], Candidate | None], size: float
    ) -> tuple[Candidate | None, float]:
        """Shrink the box of the real parameters until the search finds a stable loop. Also return the box's size."""
        candidate = None
        retreats = _MAX_RETREATS if self.plant.structure.has_real else 0
        for _ in range(1 + retreats):
            with contextlib.suppress(DrcValueError):  # the plant has no value at a corner of this box
                tuner.resize(size)
                candidate = search(tuner)
            if (candidate and candidate.cost < np.inf) or self.progress.is_out_of_time():
                break
            size /= _RETREAT_FACTOR
        return candidate, size

    def _add_plant(self, tuner: Tuner, worst: Perturbation, candidate: Candidate) -> bool:
        """Give the tuner the real parameters of this perturbation. Return whether they are new to it."""
        values = self.plant.values(worst, 1 / worst.value)
        return tuner.add_plants([tuner.sampler.at_real_values(Scenario(0, values))], candidate)


class _SizeSearch:
    """The secant method for log(g r) = 0, in the unknown log(r). That function rises with a slope of at least 1.

    r is the `size` of the box of the real parameters, and g is the mu that the tuner reaches on that box.
    """

    def __init__(self, size: float):
        self.size = size
        self._previous: tuple[float, float] | None = None

    def is_settled(self, log_mu: float) -> bool:
        return abs(log_mu + np.log(self.size)) < _SIZE_TOLERANCE

    def step(self, tuner: Tuner, candidate: Candidate, enough: float) -> Candidate:
        """Move to the next size, and return the controller for it. Where none is stable, the step is shortened."""
        log_size = np.log(self.size)
        step = self._secant_step(log_size, residual=candidate.cost + log_size)
        found = candidate._replace(figures=np.full(1, np.inf))
        for _ in range(_MAX_RETREATS):
            self.size = np.exp(log_size + step)
            with contextlib.suppress(DrcValueError):  # the plant has no value at a corner of this box
                tuner.resize(self.size)
                found = tuner.polish(candidate, enough)
            if found.cost < np.inf:
                break
            step /= _RETREAT_FACTOR
        return found

    def _secant_step(self, log_size: float, residual: float) -> float:
        slope = _FIRST_SLOPE
        if self._previous:
            previous_log_size, previous_residual = self._previous
            if previous_log_size != log_size:
                slope = np.clip((residual - previous_residual) / (log_size - previous_log_size), *_SLOPE_RANGE)
        self._previous = log_size, residual
        longest = np.log(_RETREAT_FACTOR)
        return np.clip(-residual / slope, -longest, longest)
