"""The option ``order=``: controllers with fewer states than the plant."""

from __future__ import annotations

import contextlib
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from ..._blocks.tunable import typical_entries
from ..._interface.errors import DesignError, DrcValueError
from ..._interface.inputs import as_count
from ..._interface.progress import Progress, relative_gap
from ..._interface.types import Seed
from ..._linalg.arrays import Array
from ..._linalg.realization import Realization, first_states, residualised, total
from ..descent.cost import Loop, LoopCost
from ..descent.free import Free, balanced_in_loop, harmless_feedthrough
from ..full_order.lmi_route import tuned_design
from ..full_order.pipeline import Outcome
from ..full_order.preparation import Design, Prepared
from .search import Effort, TuningProblem, confirmed, search

# A state added to a lower order's controller is coupled this weakly, in a start. Zero would be a saddle point.
_NUDGE = 0.03
# A controller within this share of the full order's cost has lost nothing. For an order to be no worse than the one
# below by more than that, the full order's own tol must be as small.
_LOSSLESS = FULL_ORDER_TOL = 4e-4
# Above this order, stepping through all lower ones takes long, and a reduction that has lost nothing skips it.
_STEPWISE = 4


class Order(NamedTuple):
    states: int
    effort: Effort

    @classmethod
    def checked(cls, order: int | None, rng: Seed, executor: Executor | None) -> Order | None:
        if order is None:
            if rng is not None or executor is not None:
                raise DrcValueError("rng and executor serve the search that order= asks for, but there is no order")
            return None
        return cls(as_count(order, "order"), Effort.checked(rng, executor))


def of_order(full: Outcome, order: Order, progress: Progress) -> Outcome:
    """The lower bound stays that of the full order, and the gap is what the order costs."""
    states, cost = min(order.states, len(full.design.K.A)), full.design.proof.cost
    is_full = states == len(full.design.K.A)
    is_rough = full.design.proof.parts and relative_gap(full.lower, cost) > _LOSSLESS
    if is_full and not (is_rough or 0 < states <= _STEPWISE):
        return full._replace(converged=True)
    with np.errstate(all="ignore"):
        design = _Orders(full, order.effort, progress).best(states)
    if is_full and cost <= design.proof.cost:
        return full._replace(converged=True)
    lower = full.lower if full.lower <= design.proof.cost else 0.0
    return Outcome(design, lower, True, full.plant, progress.iterations)


def reductions(full: Outcome, order: int) -> list[Realization]:
    """The full controller without its least important states, and with those at rest; for the conditioned plant."""
    plant, K = full.plant.conditioned.plant, full.plant.from_user(full.design.K)
    with contextlib.suppress(np.linalg.LinAlgError):
        K = balanced_in_loop(plant, K)
    found = [first_states(K, order)]
    with contextlib.suppress(np.linalg.LinAlgError):
        found.append(residualised(K, order, plant.discrete))
    return found


class _Orders:
    def __init__(self, full: Outcome, effort: Effort, progress: Progress):
        self._prepared: Prepared = full.plant
        self._effort, self._progress, objective = effort, progress, full.plant.objective
        self._plant, self._rate = full.plant.conditioned.plant, full.plant.conditioned.rate
        inputs = objective.ambiguity.normaliser
        self._terms = objective.terms(inputs, full.plant.conditioned.continuous_rate)
        self._direct = harmless_feedthrough(self._plant, inputs @ objective.noise)
        self._aim = max(objective.enough, full.design.proof.cost * (1 + _LOSSLESS))
        self._full = full

    def best(self, order: int) -> Design:
        """Each order builds on the one below, so it is never worse."""
        for start in reductions(self._full, order) if order > _STEPWISE else ():
            if self._tuning(order).loop_cost.run_at(self._free(order).parameters(start)).cost <= self._aim:
                with contextlib.suppress(DesignError):
                    return self._searched(order, [start], self._effort._replace(starts=0))[1]
        found: list[tuple[Realization, Design]] = []
        for k in range(order + 1):
            if found and found[0][1].proof.cost <= self._aim:
                break
            starts = reductions(self._full, k) + [self._extended(K, k, _NUDGE) for K, _ in found[:1]]
            try:
                found = sorted([*found, self._searched(k, starts, self._effort)], key=lambda pair: pair[1].proof.cost)
            except DesignError:
                if k == order and not found:
                    raise
        K, design = found[0]
        idle = self._verified(self._extended(K, order, 0.0)) if len(K.A) < order else None
        return idle._replace(proof=design.proof) if idle else design  # idle states change no transfer function

    def _verified(self, K: Realization) -> Design | None:
        return tuned_design(self._prepared, K, True)

    def _free(self, order: int) -> Free:
        return Free(order, *self._plant.counts, self._direct)

    def _tuning(self, order: int) -> TuningProblem:
        plant, free = self._plant, self._free(order)
        loop_cost = LoopCost(Loop(plant.whole(), *plant.counts, order, plant.discrete), free, self._terms)
        sizes = typical_entries(order, np.ones(plant.counts[::-1]), self._rate, plant.discrete)
        typical = free.parameters(sizes._replace(D=0 * sizes.D))
        return TuningProblem(
            loop_cost, np.where(typical > 0, typical, 1.0), self._rate, self._prepared.objective.enough
        )

    def _searched(self, order: int, starts: list[Realization], effort: Effort) -> tuple[Realization, Design]:
        self._progress.note(f"order {order}")
        free = self._free(order)
        points = search(self._tuning(order), [[free.parameters(K)] for K in starts], effort, self._progress)
        parameters, design = confirmed(points, lambda x: self._verified(free.controller(x)))
        return free.controller(parameters), design

    def _extended(self, K: Realization, order: int, coupling: float) -> Realization:
        added, rng = order - len(K.A), np.random.default_rng(self._effort.seed)
        rates: Array = self._rate * np.geomspace(1, 3, added)
        A = np.diag(np.exp(-rates) if self._plant.discrete else -rates)
        B, C = rates[:, None] * rng.normal(size=(added, K.D.shape[1])), coupling * rng.normal(size=(len(K.D), added))
        return total(K, Realization(A, B, C, 0 * K.D))
