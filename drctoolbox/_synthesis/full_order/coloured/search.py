"""The best controller against coloured disturbances. Its order is infinite, but the plant's comes very close.

The search closes a gap from both sides. From above, BFGS improves a controller, which starts as the best on the way
from LQG to H-infinity. From below, the worst disturbance of that controller's loop gives a bound: no controller beats
LQG for it. That LQG controller, reduced, is in turn a candidate. If the gap stays open, the descent is repeated more
finely, and then with more states. Each stage has a fixed number of steps, so the search ends in any case.
"""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np

from ...._interface.progress import Progress, relative_gap
from ...._linalg.arrays import Array
from ...._linalg.balancing import truncated
from ...._linalg.lqg import Lqg
from ...._linalg.peak import sampled_peak
from ...._linalg.plant import Plant
from ...._linalg.realization import Realization, first_states
from ...._worst_case.kinds.correlated import LinesTerm, PeakTerm
from ...._worst_case.kinds.kind import CostTerm, joint_filter
from ...descent.cost import Loop, LoopCost, affordable_steps, stalled
from ...descent.free import Free, balanced_in_loop, harmless_feedthrough
from ..correlated.game import central_controller
from .bound import Bound, bounds

# A correlated source's kinks are rounded off this much in turn.
_SMOOTHINGS = (0.1, 0.02, 0.004, 0.0)
# A descent ends once so many steps together gain too little.
_WINDOW = 10
# Too little is the first fraction of tol at first, and the second if the gap then stays open.
_ROUGH_IMPROVEMENT = 0.05
_FINE_IMPROVEMENT = 0.002
# With kinks, a smaller fraction of the cost than this takes thousands of steps.
_LEAST_KINKED_IMPROVEMENT = 2e-5
_MAX_STEPS = 200
_MAX_BOUNDS = 8
# Around a coloured nominal, designs are compared with LQG to a percent, so bounds go on to this fraction of tol.
_FITTED_GAP = 0.2
# States of a loop whose Hankel singular values are below this fraction of tol do not change its cost.
_NEGLIGIBLE_STATE = 1e-6
# States are added in pairs, which can be a resonance, and at most so many times.
_MAX_GROWTHS = 3

# With bounds on the autocorrelation each cost is an SDP, so there is less of everything.
_AUTOCORR_SMOOTHINGS = _SMOOTHINGS[:2]
_AUTOCORR_STEPS = 15
_AUTOCORR_WINDOW = 4
_AUTOCORR_BOUNDS = 2
# The controller then gets at most so many more states, for the history of w.
_MAX_HISTORY_STATES = 4
# With those it is a start only if it costs less than this multiple of the best.
_PROMISING = 1.5

# The first controller is the best of at most so many central ones.
_MAX_LEVELS = 8
# A trial lies this far into the wider side of the bracket, as in a golden section search.
_SECTION = 0.4


class ColouredSearch:
    """`best` is the controller, `upper` its cost on this plant, and `bound` the highest lower bound."""

    def __init__(self, plant: Plant, terms: Sequence[CostTerm], tol: float, progress: Progress):
        self.plant = plant
        self._terms = terms
        self._unsmoothed_terms = copy.deepcopy(terms)
        self._tol = tol
        self._progress = progress
        self._has_kinks = any(isinstance(term, PeakTerm) for term in terms)
        self._gap_for_bounds = _FITTED_GAP * tol if any(term.ball.filter for term in terms) else tol
        no_inputs = plant.B1.T[:, :0]
        noise = np.hstack([no_inputs, *(term.inputs for term in terms if term.is_noise)])
        self._allowed_feedthrough = harmless_feedthrough(plant, noise)

        typical = plant.filtered(joint_filter(terms, (term.typical() for term in terms)))
        K, self.upper = _best_central(typical, self._cost, tol / 2)
        self.best = self._admissible(K)
        self.bound: Bound | None = None

    @property
    def lower(self) -> float:
        return self.bound.cost if self.bound else 0.0

    def run(self, may_grow: bool) -> None:
        if any(isinstance(term, LinesTerm) for term in self._terms):
            self._run_with_autocorr()
            return
        if not self._has_kinks:
            self._raise_bound(self.best, [np.zeros(0)] * len(self._terms), _MAX_BOUNDS)
        if not self._is_closed(self._tol):
            self._descend(self.best, _ROUGH_IMPROVEMENT, bound_count=1)
        if not self._is_closed(self._tol):
            self._descend(self.best, _FINE_IMPROVEMENT, _MAX_BOUNDS)
        if may_grow:
            self._grow()

    def _grow(self) -> None:
        for _ in range(_MAX_GROWTHS):
            if self.bound is None or self._is_closed(self._tol):
                return
            before = self.upper
            self._descend(self._reduced_lqg(self.bound, len(self.best.A) + 2), _FINE_IMPROVEMENT, _MAX_BOUNDS)
            if self.upper == before:
                return

    def _descend(self, K: Realization, improvement: float, bound_count: int) -> None:
        """From K, with ever less smoothing. After each descent, up to `bound_count` lower bounds are tried."""
        least_gain = improvement * self._tol
        smoothings: Sequence[float] = [0.0]
        if self._has_kinks:
            least_gain = max(least_gain, _LEAST_KINKED_IMPROVEMENT)
            smoothings = _SMOOTHINGS

        def is_enough(costs: list[float]) -> bool:
            is_closed = relative_gap(self.lower, costs[-1]) <= self._tol
            return is_closed or stalled(costs, _WINDOW, least_gain) or self._progress.is_out_of_time()

        with contextlib.suppress(np.linalg.LinAlgError):
            K = balanced_in_loop(self.plant, K)
            loop_cost, free = self._cost_of_order(K)
            run = loop_cost.run_at(free.parameters(K))
            for smoothing in smoothings:
                loop_cost.smooth(smoothing)
                run = loop_cost.descended(run, affordable_steps(_MAX_STEPS, loop_cost.loop.states), is_enough)
                K = free.controller(run.parameters)
                if run.cost < self.upper:
                    self.best = K
                    self.upper = run.cost
                # At a kink the worst disturbance is a sinusoid, which no filter gives.
                has_worst_filter = smoothing > 0 or not self._has_kinks
                if run.cost < np.inf and has_worst_filter and not self._is_closed(self._tol):
                    self._raise_bound(K, run.own, bound_count)

    def _run_with_autocorr(self) -> None:
        def is_enough(costs: list[float]) -> bool:
            return stalled(costs, _AUTOCORR_WINDOW, _ROUGH_IMPROVEMENT * self._tol)

        K = self.best
        for smoothing in _AUTOCORR_SMOOTHINGS:
            with contextlib.suppress(np.linalg.LinAlgError):
                loop_cost, free = self._cost_of_order(K)
                loop_cost.smooth(smoothing)
                if self.bound is None:
                    self._raise_bound(K, loop_cost.run_at(free.parameters(K)).own, _MAX_BOUNDS)
                    K = self._with_history(K)
                    loop_cost, free = self._cost_of_order(K)
                run = loop_cost.descended(loop_cost.run_at(free.parameters(K)), _AUTOCORR_STEPS, is_enough)
                K = free.controller(run.parameters)
                self._offer(K)
                if run.cost < np.inf:
                    self._raise_bound(K, run.own, _AUTOCORR_BOUNDS)
            if self._is_closed(self._tol):
                break

    def _with_history(self, K: Realization) -> Realization:
        """A start with more states, from the first lower bound. It is K itself unless that start is promising."""
        if self.bound is None:
            return K
        history = sum(term.ambiguity.lags * term.ambiguity.size for term in self._terms)
        grown = self._reduced_lqg(self.bound, len(K.A) + min(history, _MAX_HISTORY_STATES))
        return grown if self._cost(grown) < _PROMISING * self.upper else K

    def _raise_bound(self, K: Realization, own: list[Array], count: int) -> None:
        """Try up to `count` bounds from the loop with K. Each better one also gives a candidate."""
        with contextlib.suppress(np.linalg.LinAlgError):
            for bound in islice(bounds(self.plant, self._terms, own, self.plant.closed(K), self._tol), count):
                if self.lower < bound.cost < np.inf:
                    self.bound = bound
                    self._offer(self._reduced_lqg(bound, len(self.best.A)))
                self._progress.cost_bounds(self.lower, self.upper)
                has_converged = relative_gap(bound.cost, bound.blended) < _ROUGH_IMPROVEMENT * self._tol
                if self._is_closed(self._gap_for_bounds) or has_converged:
                    break

    def _reduced_lqg(self, bound: Bound, order: int) -> Realization:
        """At the saddle point, LQG for the worst spectrum is the optimum, and few of its states count."""
        with contextlib.suppress(np.linalg.LinAlgError):
            return first_states(balanced_in_loop(bound.lqg.plant, bound.design.K), order)
        return self.best

    def _offer(self, K: Realization) -> None:
        K = self._admissible(K)
        cost = self._cost(K)
        if cost < self.upper:
            self.best = K
            self.upper = cost

    def _is_closed(self, gap: float) -> bool:
        """Or else there is no time to close it."""
        return relative_gap(self.lower, self.upper) <= gap or self._progress.is_out_of_time()

    def _parametrisation(self, K: Realization) -> Free:
        """Of all controllers with as many states as K that feed no white noise through."""
        return Free(len(K.A), *self.plant.counts, self._allowed_feedthrough)

    def _cost_of_order(self, K: Realization) -> tuple[LoopCost, Free]:
        """The cost as a function of all controllers with as many states as K, and their parametrisation."""
        free = self._parametrisation(K)
        loop = Loop(self.plant.whole(), *self.plant.counts, free.order, self.plant.discrete)
        return LoopCost(loop, free, self._terms), free

    def _admissible(self, K: Realization) -> Realization:
        """Without the part of its direct term that would feed white noise through."""
        free = self._parametrisation(K)
        return free.controller(free.parameters(K))

    def _cost(self, K: Realization) -> float:
        """Through a balanced loop, since a high gain in observer form has transients that spoil the equations."""
        loop_cost, free = self._cost_of_order(K)
        with contextlib.suppress(np.linalg.LinAlgError):
            T = truncated(loop_cost.closed(free.parameters(K)), self.plant.discrete, _NEGLIGIBLE_STATE * self._tol)
            parts = [(term, T.after(term.inputs)) for term in self._unsmoothed_terms]
            return sum(term(G, term.start(G)).cost for term, G in parts)
        return np.inf


def _best_central(plant: Plant, cost: Callable[[Realization], float], tol: float) -> tuple[Realization, float]:
    """The best of the central H-infinity controllers, which are LQG at an infinite level. The plant's w has unit size.

    The search runs over x = (the LQG loop's peak gain / level)^2, so LQG is at 0. It doubles x until the cost rises,
    and then narrows the bracket until the cost is flat to `tol`. Raises LinAlgError if LQG fails.
    """
    lqg = Lqg(plant).design(np.eye(plant.B1.shape[1])).K
    lqg_cost = cost(lqg)
    lqg_peak, _ = sampled_peak(plant.closed(lqg), plant.discrete)
    if lqg_cost == np.inf:
        raise np.linalg.LinAlgError("the LQG loop is not stable")
    if not 0 < lqg_peak < np.inf:
        return lqg, lqg_cost
    tried = {0.0: (lqg, lqg_cost)}
    x = 1.0
    for _ in range(_MAX_LEVELS):
        with_scaled_z = plant.T.after(np.eye(len(plant.C1)) * x**0.5 / lqg_peak).T
        central = central_controller(with_scaled_z)
        tried[x] = (central, cost(central)) if central else (lqg, np.inf)
        points = sorted(tried)
        costs = [tried[point][1] for point in points]
        k = int(np.argmin(costs))
        left = max(k - 1, 0)
        if k == len(points) - 1:
            x = 2 * points[k]
        elif max(costs[left : k + 2]) <= costs[k] * (1 + tol):
            break
        else:
            wider_side = max(points[k + 1] - points[k], points[left] - points[k], key=abs)
            x = points[k] + _SECTION * wider_side
    return min(tried.values(), key=lambda pair: pair[1])
