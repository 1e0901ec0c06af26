"""Every synthesis is the same steps: check and scale the plant, solve by a route, and keep what the verifier confirms.

The Riccati route always runs, since only it proves a lower bound. Which route's controller is returned depends on
what the user has asked for.
"""

from __future__ import annotations

from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._interface.errors import DesignError, SolverError
from ..._interface.progress import Progress, relative_gap
from ..._linalg.spectrum import eigenvalues
from ..._lmi.solver import InfeasibleError, LmiReport, chosen_solver
from ..._worst_case.options import Options
from .conditioning import HIDDEN, NEARLY_HIDDEN
from .lmi_route import Try, task_for, tightened, tries
from .objective import Objective
from .preparation import Design, Prepared
from .problem import Problem
from .record import Record
from .riccati_route import by_riccati

# The SDP's own controller has failed if Riccati equations beat it by more than this share, and by more than tol.
_FAILED = 9e-4
# Where only regularisation holds the gap open, the LMIs seldom help, and get this much Size.work: about a second.
_LONG_SHOT_WORK = 5e7
# The LMIs are solved again in other coordinates until this much Size.work is spent: about a minute.
_RETRY_WORK = 3e10
# The user is told before the LMIs of a region take more than this much Size.work: a few seconds.
_NOTICED_WORK = 2e9
# With a region there is no bound to aim for. A solution stands if its controller is within this share of its value.
_AS_PROMISED = 1e-3


class Outcome(NamedTuple):
    design: Design
    lower: float
    converged: bool
    plant: Prepared
    iterations: int
    lmi: LmiReport | None = None
    repaired: str | None = None  # the solver that was asked for, if Riccati equations had to stand in

    def with_bound(self, bound: float, tol: float) -> Outcome:
        return self.with_best_of(self._replace(lower=bound), tol)

    def with_best_of(self, other: Outcome, tol: float) -> Outcome:
        best = min(self, other, key=lambda outcome: outcome.design.proof.cost)
        cost = best.design.proof.cost
        lower = max([0.0] + [bound for bound in (self.lower, other.lower) if bound <= cost])
        return best._replace(lower=lower, converged=relative_gap(lower, cost) <= tol, iterations=other.iterations)


def synthesise(problem: Problem, objective: Objective, options: Options, progress: Progress) -> Outcome:
    with np.errstate(all="ignore"):
        plant = Prepared(problem, objective, options.tol)
        plant.conditioned.require_stabilisable(HIDDEN)
        route = _within_region if options.region else _lmi_first if options.solver else _riccati_first
        return route(plant, Record(), options, progress)


def _riccati_first(plant: Prepared, record: Record, options: Options, progress: Progress) -> Outcome:
    only_singular, found = by_riccati(plant, record, progress), None
    if plant.conditioned.by_gains and not record.accepts(record.upper, plant):  # gains can mislead too
        by_riccati(plant.scaled_by_matrices(), record, progress)
    if (
        not record.accepts(record.upper, plant)
        and options.method == "auto"
        and not (record.best and progress.was_stopped)
    ):
        task = task_for(plant, None)
        if options.affords_second_try(task.size()) and (not only_singular or task.size().work <= _LONG_SHOT_WORK):
            first = islice(tries(plant, task, chosen_solver(None), progress), 1)
            found = next((one for one in first if isinstance(one, Try)), None)
    if found:
        record.offer(found.design)
        if not (plant.objective.white or plant.objective.scalar):  # its weight is a new start for the cuts
            by_riccati(plant, record, progress, found.solution.multiplier)
    return _outcome(plant, record, record.best, progress, found)


def _lmi_first(plant: Prepared, record: Record, options: Options, progress: Progress) -> Outcome:
    """Riccati equations start from the LMI's weight to prove the bound. Their controller is only a last resort."""
    assert options.solver
    task, best, failure = task_for(plant, None), None, None
    task.size().require_fit(options.solver)
    for found in islice(tries(plant, task, options.solver, progress), 1 + int(_RETRY_WORK / task.size().work)):
        if isinstance(found, SolverError):
            failure = found
            continue
        if best is None:
            by_riccati(plant, record, progress, found.solution.multiplier)
            if not record.lower:  # an optimal weight can be so nearly singular that no bound holds beside it
                by_riccati(plant, record, progress)
        if found.design and not record.accepts(found.design.proof.cost, plant):
            found = found._replace(design=tightened(plant, found.design))
        record.offer(found.design)
        best = min(best or found, found, key=_cost)
        unbeaten = _cost(best) <= record.upper * (1 + plant.tol) and not record.accepts(record.upper, plant)
        if record.accepts(_cost(best), plant) or unbeaten:
            break
    if best is None:
        plant.conditioned.require_stabilisable(NEARLY_HIDDEN)
        raise SolverError(f'{failure}. Try method="riccati"')
    holds = record.accepts(_cost(best), plant) or _cost(best) <= record.upper * (1 + max(_FAILED, plant.tol))
    if holds and best.design:
        return _outcome(plant, record, best.design, progress, best)
    return _outcome(plant, record, record.best, progress, best)._replace(repaired=options.solver)


def _within_region(plant: Prepared, record: Record, options: Options, progress: Progress) -> Outcome:
    """One P for the cost and the region is conservative, so the bound is the unconstrained one and no gap warns."""
    assert options.region
    solver, task = options.solver or chosen_solver(None), task_for(plant, options.region)
    task.size().require_fit(solver)
    by_riccati(plant, record, progress)
    free = record.best
    if options.method == "auto" and free and options.region.holds(eigenvalues(free.loop.A, plant.problem.discrete)):
        return _outcome(plant, record, free, progress, None)._replace(converged=True)
    if task.size().work > _NOTICED_WORK:
        progress.announce("solving the LMIs of the region, which may take minutes")
    best, failure = None, None
    for found in islice(tries(plant, task, solver, progress), 2 + int(_RETRY_WORK / task.size().work)):
        if isinstance(found, SolverError):
            failure = found
        elif found.design:
            found = found._replace(design=tightened(plant, found.design))
            best = min(best or found, found, key=_cost)
            if found.solution.status == "optimal" and _cost(found) <= found.solution.value * (1 + _AS_PROMISED):
                break
    if best is None:
        if failure and not isinstance(failure, InfeasibleError) and free is None:
            raise failure
        raise DesignError(
            f"no controller was found that keeps the poles in the region{f' ({failure})' if failure else ''}. "
            "Modes that u cannot reach or y does not see, such as those of weights, are poles of CL too; "
            "otherwise widen the region"
        )
    record.offer(best.design)
    return _outcome(plant, record, best.design, progress, best)._replace(converged=True)


def _cost(found: Try) -> float:
    return found.design.proof.cost if found.design else np.inf


def _outcome(plant: Prepared, record: Record, design: Design | None, progress: Progress, found: Try | None) -> Outcome:
    if design is None:
        plant.conditioned.require_stabilisable(NEARLY_HIDDEN)
        raise DesignError(
            "no controller could be verified: every candidate left the loop unstable or its cost at the mercy of "
            "rounding. P is probably very close to a plant that cannot be stabilised"
        )
    report = LmiReport(found.solution.value, found.solution.status, design.method == "lmi") if found else None
    converged = record.accepts(design.proof.cost, plant)
    return Outcome(design, record.lower, converged, plant, progress.iterations, report)
