"""The best controller against coloured disturbances. Its order is infinite, but the plant's comes very close."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Sequence
from itertools import islice

import numpy as np

from ...._interface.progress import Progress, relative_gap
from ...._linalg.arrays import Array
from ...._linalg.balancing import truncated
from ...._linalg.plant import Plant
from ...._linalg.realization import Realization, first_states
from ...._worst_case.kinds.correlated import LinesTerm, PeakTerm
from ...._worst_case.kinds.kind import CostTerm, joint_filter
from ...descent.cost import Loop, LoopCost, affordable_steps, stalled
from ...descent.free import Free, balanced_in_loop, harmless_feedthrough
from .bound import Bound, bounds
from .start import best_central

# A correlated source's kinks are rounded off this much in turn.
_SMOOTHINGS = (0.1, 0.02, 0.004, 0.0)
# A descent ends once _WINDOW steps gain less than this share of tol: at first, and if the gap then stays open.
_WINDOW, _ROUGH, _FINE = 10, 0.05, 0.002
# Around a coloured nominal, designs are compared with LQG to a percent, so bounds go on to this share of tol.
_FITTED = 0.2
# With kinks, finer shares of the cost than this take thousands of steps.
_FINEST_KINKED = 2e-5
# States of a loop below this share of tol do not change its cost.
_RESOLVED = 1e-6
_MAX_STEPS, _MAX_BOUNDS = 200, 8
# With autocorr: the steps of a descent, the bounds after it, and the most states that are added for w's history.
_FEW_STEPS, _FEW_BOUNDS, _HISTORY = 15, 2, 4
# A controller with those states is a start only below this multiple of the best cost.
_PROMISING = 1.5
# States are added in pairs, which can be a resonance, and at most so many times.
_MAX_GROWTH = 3


class ColouredSearch:
    """`best` is the controller, `upper` its cost on this plant, and `bound` the highest lower bound."""

    def __init__(self, plant: Plant, terms: Sequence[CostTerm], tol: float, progress: Progress):
        self.plant, self._terms, self._tol, self._progress = plant, terms, tol, progress
        self.bound: Bound | None = None
        self._kinked = any(isinstance(term, PeakTerm) for term in terms)
        self._unsmoothed = copy.deepcopy(terms)
        self._aim = _FITTED if any(term.ball.filter for term in terms) else 1.0
        noise = [term.inputs for term in terms if term.is_noise]
        self._direct = harmless_feedthrough(plant, np.hstack([plant.B1.T[:, :0], *noise]))
        typical = plant.filtered(joint_filter(terms, (term.typical() for term in terms)))
        K, self.upper = best_central(typical, self._cost, tol / 2)
        free = self._landscape(K)[1]
        self.best = free.controller(free.parameters(K))

    @property
    def lower(self) -> float:
        return self.bound.cost if self.bound else 0.0

    def _is_closed(self, share: float = 1.0) -> bool:
        """Or else there is no time to close it."""
        return relative_gap(self.lower, self.upper) <= share * self._tol or self._progress.is_out_of_time()

    def _landscape(self, K: Realization) -> tuple[LoopCost, Free]:
        free = Free(len(K.A), *self.plant.counts, self._direct)
        loop = Loop(self.plant.whole(), *self.plant.counts, free.order, self.plant.discrete)
        return LoopCost(loop, free, self._terms), free

    def _cost(self, K: Realization) -> float:
        """Through a balanced loop, since a high gain in observer form has transients that spoil the equations."""
        loop_cost, free = self._landscape(K)
        with contextlib.suppress(np.linalg.LinAlgError):
            T = truncated(loop_cost.closed(free.parameters(K)), self.plant.discrete, _RESOLVED * self._tol)
            parts = [(term, T.after(term.inputs)) for term in self._unsmoothed]
            return sum(term(G, term.start(G)).cost for term, G in parts)
        return np.inf

    def _reduced(self, bound: Bound, order: int) -> Realization:
        """At the saddle point, LQG for the worst spectrum is the optimum, and few of its states count."""
        with contextlib.suppress(np.linalg.LinAlgError):
            return first_states(balanced_in_loop(bound.lqg.plant, bound.design.K), order)
        return self.best

    def _offer(self, K: Realization) -> None:
        free = self._landscape(K)[1]
        K = free.controller(free.parameters(K))
        if (cost := self._cost(K)) < self.upper:
            self.best, self.upper = K, cost

    def run(self, may_grow: bool) -> None:
        if any(isinstance(term, LinesTerm) for term in self._terms):
            return self._through_smoothings()
        if not self._kinked:
            self._raise_bound(self.best, [np.zeros(0)] * len(self._terms), _MAX_BOUNDS)
        for share in (_ROUGH, _FINE):
            if not self._is_closed():
                with contextlib.suppress(np.linalg.LinAlgError):
                    self._descend(self.best, share)
        for _ in range(_MAX_GROWTH * may_grow):
            before = self.upper
            if self.bound and not self._is_closed():
                with contextlib.suppress(np.linalg.LinAlgError):
                    self._descend(self._reduced(self.bound, len(self.best.A) + 2), _FINE)
            if self.upper == before:
                break

    def _through_smoothings(self) -> None:
        """Bounds on the autocorrelation make each cost an SDP, so the descents are short. K gets w's history too."""
        K, history = self.best, sum(term.ambiguity.lags * term.ambiguity.size for term in self._terms)
        for smoothing in _SMOOTHINGS[:2]:
            with contextlib.suppress(np.linalg.LinAlgError):
                loop_cost, free = self._landscape(K)
                loop_cost.smooth(smoothing)
                if self.bound is None:
                    self._raise_bound(K, loop_cost.run_at(free.parameters(K)).own, _MAX_BOUNDS)
                    grown = self._reduced(self.bound, len(K.A) + min(history, _HISTORY)) if self.bound else K
                    K = grown if self._cost(grown) < _PROMISING * self.upper else K
                    loop_cost, free = self._landscape(K)
                run = loop_cost.run_at(free.parameters(K))
                run = loop_cost.descended(run, _FEW_STEPS, lambda costs: stalled(costs, 4, _ROUGH * self._tol))
                self._offer(K := free.controller(run.parameters))
                if run.cost < np.inf:
                    self._raise_bound(K, run.own, _FEW_BOUNDS)
            if self._is_closed():
                break

    def _descend(self, K: Realization, share: float) -> None:
        K, gain = balanced_in_loop(self.plant, K), max(share * self._tol, self._kinked * _FINEST_KINKED)
        loop_cost, free = self._landscape(K)
        run = loop_cost.run_at(free.parameters(K))

        def is_enough(costs: list[float]) -> bool:
            is_closed = relative_gap(self.lower, costs[-1]) <= self._tol
            return is_closed or stalled(costs, _WINDOW, gain) or self._progress.is_out_of_time()

        for smoothing in _SMOOTHINGS if self._kinked else (0.0,):
            loop_cost.smooth(smoothing)
            run = loop_cost.descended(run, affordable_steps(_MAX_STEPS, loop_cost.loop.states), is_enough)
            K = free.controller(run.parameters)
            if run.cost < self.upper:
                self.best, self.upper = K, run.cost
            if run.cost < np.inf and (smoothing or not self._kinked) and not self._is_closed():
                self._raise_bound(K, run.own, 1 if share == _ROUGH else _MAX_BOUNDS)

    def _raise_bound(self, K: Realization, own: list[Array], count: int) -> None:
        with contextlib.suppress(np.linalg.LinAlgError):
            for bound in islice(bounds(self.plant, self._terms, own, self.plant.closed(K), self._tol), count):
                if self.lower < bound.cost < np.inf:
                    self.bound = bound
                    self._offer(self._reduced(bound, len(self.best.A)))
                self._progress.cost_bounds(self.lower, self.upper)
                if self._is_closed(self._aim) or relative_gap(bound.cost, bound.blended) < _ROUGH * self._tol:
                    break
