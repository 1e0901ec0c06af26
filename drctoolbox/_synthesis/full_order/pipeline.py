"""Every synthesis is the same steps: check and scale the plant, solve by a route, and keep what the verifier confirms.

The Riccati route always runs, since only it proves a lower bound. Which route's controller is returned depends on
what the user has asked for:

- By default, Riccati equations come first, and the LMIs are tried only if the gap stays open.
- If a solver is named, the LMIs come first, and Riccati equations stand in only where those fail.
- A region for the poles needs the LMIs, unless the unconstrained optimum happens to meet it.
"""

from __future__ import annotations

from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._interface.errors import DesignError, SolverError
from ..._interface.progress import Progress, relative_gap
from ..._linalg.spectrum import eigenvalues
from ..._lmi.solver import InfeasibleError, LmiReport, chosen_solver
from ..._lmi.synthesis import Task
from ..._worst_case.options import Options
from .conditioning import HIDDEN, NEARLY_HIDDEN
from .lmi_route import LmiResult, solve_lmis, task_for
from .objective import Objective
from .preparation import Design, Prepared
from .problem import Problem
from .riccati_route import Record, run_riccati_route

# The SDP's own controller has failed if Riccati equations beat it by more than this fraction, and by more than tol.
_MAX_LMI_EXCESS = 9e-4
# Where only regularisation holds the gap open, the LMIs seldom help, and get this much Size.work: about a second.
_LONG_SHOT_WORK = 5e7
# The LMIs are solved again in other coordinates until this much Size.work is spent: about a minute.
_RETRY_WORK = 3e10
# The user is told before the LMIs of a region take more than this much Size.work: a few seconds.
_NOTICED_WORK = 2e9
# With a region there is no bound to aim for. A solution stands if its controller is within this fraction of its value.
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
        """The better design of the two, with the higher lower bound that it does not refute."""
        best = min(self, other, key=lambda outcome: outcome.design.proof.cost)
        cost = best.design.proof.cost
        lower = max([0.0] + [bound for bound in (self.lower, other.lower) if bound <= cost])
        return best._replace(lower=lower, converged=relative_gap(lower, cost) <= tol, iterations=other.iterations)


def synthesise(problem: Problem, objective: Objective, options: Options, progress: Progress) -> Outcome:
    with np.errstate(all="ignore"):
        plant = Prepared(problem, objective, options.tol)
        plant.conditioned.require_stabilisable(HIDDEN)
        if options.region:
            return _within_region(plant, options, progress)
        if options.solver:
            return _lmi_first(plant, options.solver, progress)
        return _riccati_first(plant, options, progress)


def _riccati_first(plant: Prepared, options: Options, progress: Progress) -> Outcome:
    record = Record()
    has_solved_regularised = run_riccati_route(plant, record, progress)
    if plant.conditioned.by_gains and not record.is_finished(plant):  # gains can mislead too
        run_riccati_route(plant.scaled_by_matrices(), record, progress)

    must_stop = record.best and progress.was_stopped
    if record.is_finished(plant) or options.method != "auto" or must_stop:
        return _outcome(plant, record, record.best, progress)

    task = task_for(plant, region=None)
    is_worth_trying = not has_solved_regularised or task.size().work <= _LONG_SHOT_WORK
    if not (options.affords_second_try(task.size()) and is_worth_trying):
        return _outcome(plant, record, record.best, progress)

    result = next(solve_lmis(plant, task, chosen_solver(None), progress))
    if isinstance(result, SolverError):
        return _outcome(plant, record, record.best, progress)
    record.offer(result.design)
    if not (plant.objective.white or plant.objective.scalar):  # its weight is a new start for the cuts
        run_riccati_route(plant, record, progress, result.solution.multiplier)
    return _outcome(plant, record, record.best, progress, result)


def _lmi_first(plant: Prepared, solver: str, progress: Progress) -> Outcome:
    """Riccati equations start from the LMI's weight to prove the bound. Their controller is only a last resort."""
    record = Record()
    task = task_for(plant, region=None)
    task.size().require_fit(solver)
    best, failure = None, None
    for result in islice(solve_lmis(plant, task, solver, progress), 1 + _affordable_retries(task)):
        if isinstance(result, SolverError):
            failure = result
            continue
        if best is None:
            run_riccati_route(plant, record, progress, result.solution.multiplier)
        if not record.accepts(result.cost, plant):
            result = result.with_tight_proof(plant)
        record.offer(result.design)
        if best is None or result.cost < best.cost:
            best = result
        # If Riccati equations leave the same gap, then the bound is at fault, and other coordinates will not help.
        is_as_good_as_riccati = best.cost <= record.upper * (1 + plant.tol)
        if record.accepts(best.cost, plant) or (is_as_good_as_riccati and not record.is_finished(plant)):
            break
    if best is None:
        plant.conditioned.require_stabilisable(NEARLY_HIDDEN)
        raise SolverError(f'{failure}. Try method="riccati"')

    is_close = best.cost <= record.upper * (1 + max(_MAX_LMI_EXCESS, plant.tol))
    if best.design and (record.accepts(best.cost, plant) or is_close):
        return _outcome(plant, record, best.design, progress, best)
    return _outcome(plant, record, record.best, progress, best)._replace(repaired=solver)


def _within_region(plant: Prepared, options: Options, progress: Progress) -> Outcome:
    """One P for the cost and the region is conservative, so the bound is the unconstrained one and no gap warns."""
    assert options.region
    solver = options.solver or chosen_solver(None)
    task = task_for(plant, options.region)
    task.size().require_fit(solver)
    record = Record()
    run_riccati_route(plant, record, progress)
    free = record.best
    if options.method == "auto" and free and options.region.holds(eigenvalues(free.loop.A, plant.problem.discrete)):
        return _outcome(plant, record, free, progress)._replace(converged=True)

    best, failure = _best_in_region(plant, task, solver, progress)
    if best is None:
        if failure and not isinstance(failure, InfeasibleError) and free is None:
            raise failure
        reason = f" ({failure})" if failure else ""
        raise DesignError(
            f"no controller was found that keeps the poles in the region{reason}. Widen the region, or leave out "
            "solver= and method=, so that a local search is tried too"
        )
    record.offer(best.design)
    return _outcome(plant, record, best.design, progress, best)._replace(converged=True)


def _best_in_region(
    plant: Prepared, task: Task, solver: str, progress: Progress
) -> tuple[LmiResult | None, SolverError | None]:
    """The best result whose controller meets the region, and the solver's last failure."""
    if task.size().work > _NOTICED_WORK:
        progress.announce("solving the LMIs of the region, which may take minutes")
    best, failure = None, None
    for result in islice(solve_lmis(plant, task, solver, progress), 2 + _affordable_retries(task)):
        if isinstance(result, SolverError):
            failure = result
        elif result.design:
            result = result.with_tight_proof(plant)
            if best is None or result.cost < best.cost:
                best = result
            if result.solution.status == "optimal" and result.cost <= result.solution.value * (1 + _AS_PROMISED):
                break
    return best, failure


def _affordable_retries(task: Task) -> int:
    return int(_RETRY_WORK / task.size().work)


def _outcome(
    plant: Prepared, record: Record, design: Design | None, progress: Progress, lmi: LmiResult | None = None
) -> Outcome:
    if design is None:
        plant.conditioned.require_stabilisable(NEARLY_HIDDEN)
        raise DesignError(
            "no controller could be verified: each one that was tried left the loop unstable, or rounding errors made "
            "its cost unreliable. P is probably very close to a plant that cannot be stabilised, or its poles lie "
            "extremely far apart. Look for an unstable pole that a zero nearly cancels, and for very slow or fast poles"
        )
    report = None
    if lmi:
        report = LmiReport(lmi.solution.value, lmi.solution.status, own_controller=design.method == "lmi")
    converged = record.accepts(design.proof.cost, plant)
    return Outcome(design, record.lower, converged, plant, progress.iterations, report)
