"""From a job to its result."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np

from ..._interface.errors import DesignError, DrcValueError, LimitsError, SolverError
from ..._interface.progress import Progress, relative_gap
from ..._models.connections import lft
from ..._worst_case.certificate import WorstPlant
from ..._worst_case.options import Options
from ..full_order.best import best_outcome
from ..full_order.choice import options_for
from ..full_order.limits import within_limits
from ..full_order.lmi_route import tuned_design
from ..full_order.objective import EXACT_TOL, Objective
from ..full_order.pipeline import Outcome
from ..full_order.preparation import Prepared
from ..full_order.problem import Problem
from ..full_order.results import Synthesis, SynthesisInfo, packaged, warn_of_repair
from ..tuner.search import Effort
from .job import Job
from .tuner import Tuned, Tuner, rank
from .verdict import Figures

# The gap to which a lower bound is found. It only says what the structure or the demands cost.
_BOUND_TOL = 1e-3
# So many of the plants that were met last get a bound of their own.
_BOUNDED = 4


def full_order(problem: Problem, objective: Objective) -> Outcome | None:
    options = options_for(objective, "riccati", None, None)
    with contextlib.suppress(DesignError, SolverError):
        options = options._replace(tol=max(options.tol, _BOUND_TOL))
        return best_outcome(problem, objective, options, Progress(False), lambda tol: tol)
    return None


def designed(
    job: Job, objective: Objective, options: Options, order: int | None, effort: Effort, display: bool
) -> Synthesis:
    """Weights or LMIs go first where they can meet the demands. The tuner starts from there, and the better wins."""
    progress, first = Progress(display), None
    is_convex = job.has_one_plant and not job.disk_margin and order is None
    is_convex &= not (job.limits and objective.is_norm)
    is_convex &= not job.region or (job.region.is_convex and objective.has_lmi and options.method != "riccati")
    if options.solver and job.region and not job.region.is_convex:
        raise DrcValueError("in discrete time only min_decay is a convex region; leave the solver out for the others")
    if options.solver and not is_convex:  # the LMIs give the start
        outcome = best_outcome(job.problem, objective, options, progress, lambda tol: tol)
        warn_of_repair(outcome)
        first = packaged(job.problem, outcome)
    elif is_convex:
        try:
            first = _by_convex_route(job, objective, options._replace(region=job.region), display)
        except DesignError as error:
            if options.solver or (isinstance(error, LimitsError) and error.impossible):
                raise
    with np.errstate(all="ignore"):
        tuner = Tuner(job, objective, effort, progress)
        if first and is_convex:
            lower, verdict = first.info.lower_bound, tuner.judge.verdict(first.K._matrices)
            first = _with_verdict(job, first, verdict._replace(cost=first.info.cost), lower)
            if options.solver or first.info.gap <= options.tol:
                return first
            better = tuner.improved(first.K._matrices, first.info.cost)
            is_better = better and rank(better) < (1.0, first.info.cost)
            return result_of(tuner, objective, better, lower, progress) if better and is_better else first
        free = full_order(job.problem, objective)
        guides = [one.K._matrices for one in [first] if one] + [one.design.K for one in [free] if one]
        found = tuned(tuner, lambda: tuner.of_order(order, guides))
        return result_of(tuner, objective, found, free.lower if free else 0.0, progress)


def _by_convex_route(job: Job, objective: Objective, options: Options, display: bool) -> Synthesis:
    if job.limits:
        return within_limits(job.problem, objective, options, job.limits, display)
    outcome = best_outcome(job.problem, objective, options, Progress(display), lambda tol: tol)
    warn_of_repair(outcome)
    return packaged(job.problem, outcome)


def tuned(tuner: Tuner, search: Callable[[], Tuned]) -> Tuned:
    """The search's controller if it meets the demands. Raises DesignError."""
    try:
        found = search()
    except DesignError as error:
        raise tuner.failure(error, None) from None
    if rank(found)[0] > 1:
        raise tuner.failure(None, found)
    return found


def result_of(tuner: Tuner, objective: Objective, found: Tuned, lower: float, progress: Progress) -> Synthesis:
    """The multiplier is that of the worst plant. No controller beats the best one for any single plant."""
    job, verdict = tuner.job, found.verdict
    assert verdict
    problem = job.problem._replace(model=job.at(verdict.worst)._relabelled(job.problem.model._labels))
    plant = Prepared(problem, objective, EXACT_TOL)
    if (design := tuned_design(plant, found.K, False)) is None:
        raise DesignError("the search found stable loops, but none could be verified: all are at the mercy of rounding")
    for scenario in [] if job.has_one_plant else [verdict.worst] + [one for one, _ in tuner.active[1:][-_BOUNDED:]]:
        if own := full_order(problem._replace(model=job.at(scenario)), objective):
            lower = max(lower, own.lower)
    result = packaged(problem, Outcome(design, 0.0, True, plant, progress.iterations))
    if not job.has_one_plant:
        loops = [lft(P, result.K) for P in job.plants]  # type: ignore[call-overload]
        result = result._replace(CL=loops if len(loops) > 1 else loops[0])  # type: ignore[arg-type]
    return _with_verdict(job, result, verdict._replace(cost=max(verdict.cost, result.info.cost)), lower)


def _with_verdict(job: Job, result: Synthesis, verdict: Figures, lower: float) -> Synthesis:
    (k, values), lower = verdict.worst, lower * (lower <= verdict.cost)
    worst: WorstPlant = values if len(job.plants) == 1 else (k, values) if values else k
    limits = {limit.key: demand.reached for limit, demand in zip(job.limits, verdict.demands)}
    fields = result.info._replace(
        cost=verdict.cost, lower_bound=lower, gap=relative_gap(lower, verdict.cost), limits=result.info.limits or limits
    )
    info = SynthesisInfo.of(result.info._provenance._replace(worst_plant=worst, demands=verdict.demands), *fields)
    return result._replace(gam=verdict.cost**0.5, info=info)
