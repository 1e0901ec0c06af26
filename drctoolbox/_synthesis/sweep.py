"""Designs over a range of radii."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._ambiguity.ball import Ball
from .._ambiguity.conformal import conformal_bound, records_needed
from .._ambiguity.sets import AmbiguitySet
from .._ambiguity.sources import Sources
from .._interface.errors import DesignError, DrcValueError, warn
from .._interface.progress import Progress
from .._linalg.arrays import Array
from .._models.connections import lft
from .._models.convert import as_state_space
from .._models.lti import StateSpace
from .._mu.loop import UncertainLoop
from .._worst_case.certificate import WorstPlant
from .._worst_case.gain import worst_case
from .._worst_case.options import Options
from .._worst_case.own_records import fitted_groups, replay_own_records
from .._worst_case.replay import Replay, nominal_cost
from .._worst_case.uncertain import uncertain_worst_case
from .full_order.best import best_outcome
from .full_order.choice import objective_for
from .full_order.objective import EXACT_TOL, Objective
from .full_order.results import Synthesis, packaged
from .selection import Selection, worst_fifth
from .sweep_result import Sweep
from .tuner.design import of_order, with_demands, with_whole_loops
from .tuner.executors import in_order
from .tuner.job import Job, Scenario, as_list, is_uncertain
from .tuner.search import Effort

# The confidence of the bound, if no fit states one.
_DEFAULT_CONFIDENCE = 0.95


class SweepTask(NamedTuple):
    """One design of a sweep."""

    radius: float
    objective: Objective
    options: Options


class SweepSettings(NamedTuple):
    """What all designs of a sweep have in common."""

    job: Job
    order: int | None
    effort: Effort  # its executor runs whole designs
    max_time: float  # of all designs together
    chooses_radii: bool  # then a radius at which the demands cannot be met is left out
    has_sources: bool  # then the radii are factors on theirs

    @property
    def is_lqg_at_zero(self) -> bool:
        return self.job.is_plain and self.order is None


class _Design(NamedTuple):
    result: Synthesis
    was_stopped: bool
    has_open_gap: bool = False
    is_repaired: bool = False


class _Point(NamedTuple):
    design: _Design
    baseline_cost: float  # the worst case of the design that is not robust


def swept(
    settings: SweepSettings, tasks: list[SweepTask], full: Objective, progress: Progress, replay: Replay | None
) -> Sweep:
    """`full` is the objective at the full radius."""
    nominal = _nominal(full.ambiguity)
    if not nominal.ball.factor.size:
        raise DrcValueError("cov is zero, so there is no nominal disturbance to compare with")
    executor = settings.effort.executor
    each = settings._replace(effort=settings.effort._replace(executor=None), max_time=settings.max_time / len(tasks))
    baseline = _design(each, _baseline_task(settings, nominal, tasks))
    points: dict[int, _Point] = {}
    for k, point in enumerate(in_order(_point, [(each, task, baseline) for task in tasks], executor)):
        outcome = f"gam {point.design.result.gam:.6g}" if point else "no design meets the demands"
        progress.status(f"{k + 1}/{len(tasks)}  radius {tasks[k].radius:<8g} {outcome}")
        if point:
            points[k] = point
    kept = [tasks[k] for k in points]
    designs = [point.design for point in points.values()]
    results = [design.result for design in designs]
    loops = _LoopsOnPlants(settings.job, [baseline.result, *results])
    sweep = Sweep(
        np.array([task.radius for task in kept]),
        np.array([max(nominal_cost(loop, nominal) for loop in loops.of(result)) for result in results]),
        np.array([result.info.cost for result in results]),
        np.full(len(kept), baseline.result.info.cost),
        np.array([point.baseline_cost for point in points.values()]),
        [result.K for result in results],
    )
    sweep._radius_name = "share" if settings.has_sources else "radius"
    sweep._left_out = tuple(task.radius for k, task in enumerate(tasks) if k not in points)
    if replay or fitted_groups(full.ambiguity):
        on_loop = replay or (lambda loop: np.asarray(replay_own_records(loop, full.ambiguity)))
        replayed = loops.replayed([baseline.result, *results], on_loop)
        sweep.replayed = replayed[1:]
        sweep._selection = _selection(settings, sweep.radii, results, replayed, full, are_own=replay is None)
    _warn_of_shortfalls(settings, kept, designs, sweep)
    return sweep


def _nominal(ambiguity: AmbiguitySet) -> AmbiguitySet:
    return ambiguity.nominal() if isinstance(ambiguity, Sources) else AmbiguitySet(Ball(ambiguity.ball.cov, 0.0))


def _baseline_task(settings: SweepSettings, nominal: AmbiguitySet, tasks: list[SweepTask]) -> SweepTask:
    """The H2 design for the nominal disturbance, with the same order and demands."""
    has_filters = isinstance(nominal, Sources) and not nominal.white
    objective = objective_for(nominal, not has_filters)
    options = tasks[0].options
    if settings.is_lqg_at_zero:
        options = Options("riccati" if isinstance(nominal, Sources) else "auto", None, min(options.tol, EXACT_TOL))
    return SweepTask(0.0, objective, options)


def _is_nominal(task: SweepTask) -> bool:
    """Even at the radius 0 the correlated set allows any colour."""
    disturbances = task.objective.ambiguity
    if isinstance(disturbances, Sources):
        return disturbances.ball.radius == 0 and all(group.kind != "correlated" for group in disturbances.groups)
    return disturbances.ball.radius == 0 and task.objective.white


def _point(settings: SweepSettings, task: SweepTask, baseline: _Design) -> _Point | None:
    """At module level, so that it can run in another process. None if the radius is left out."""
    if _is_nominal(task) and not task.options.solver:
        return _Point(baseline, baseline.result.info.cost)
    try:
        design = _design(settings, task)
    except DesignError:
        if settings.chooses_radii and settings.job.has_demands and task.radius > 0:
            return None
        raise
    return _Point(design, _proven_cost(settings.job, baseline.result, task.objective, task.options.tol))


def _design(settings: SweepSettings, task: SweepTask) -> _Design:
    """As `drh2syn` makes it, but its warnings are left to the caller."""
    job = settings.job
    progress = Progress.of_design(False, settings.max_time)
    if not job.is_plain:
        result = with_demands(job, task.objective, task.options, settings.order, settings.effort, progress)
        return _Design(result, progress.was_stopped)
    outcome = best_outcome(job.problem, task.objective, task.options, progress, lambda tol: tol)
    is_repaired = bool(outcome.repaired)
    if settings.order is not None:
        outcome = of_order(job, outcome, settings.order, settings.effort, progress)
    result = with_whole_loops(job, packaged(job.problem, outcome))
    return _Design(result, progress.was_stopped, not (outcome.converged or progress.was_stopped), is_repaired)


def _proven_cost(job: Job, design: Synthesis, objective: Objective, tol: float = EXACT_TOL) -> float:
    """The worst case of a design over all plants, for other disturbances than its own."""
    arguments = objective.ambiguity, objective.white, Options("riccati", None, min(tol, EXACT_TOL)), Progress(False)
    costs = []
    for CL in as_list(design.CL):
        part = CL[job.outputs, job.inputs]  # type: ignore[index,call-overload]
        if is_uncertain(part):
            costs.append(uncertain_worst_case(UncertainLoop(part, "P"), *arguments).info.cost)
        else:
            costs.append(worst_case(as_state_space(part), *arguments).info.cost)
    return max(costs)


class _LoopsOnPlants:
    """All designs are compared on the same plants: the given ones, and the worst that any of them has found."""

    def __init__(self, job: Job, designs: list[Synthesis]):
        self._job = job
        self._scenarios = [Scenario(k) for k in range(len(job.plants))]
        if job.has_uncertain_plants:
            self._scenarios += [_scenario(design.info.worst_plant) for design in designs]

    def of(self, design: Synthesis) -> list[StateSpace]:
        """The part of each loop that is the cost."""
        job = self._job
        if job.has_one_plant:
            return [design.CL[job.outputs, job.inputs]]
        return [lft(job.part(job.at(scenario), job.outputs).model, design.K) for scenario in self._scenarios]

    def replayed(self, designs: list[Synthesis], on_loop: Callable[[StateSpace], Array]) -> Array:
        """Per design and record, the RMS on the plant that is worst for that record."""
        return np.array([np.max([on_loop(loop) for loop in self.of(design)], axis=0) for design in designs])


def _scenario(worst: WorstPlant) -> Scenario:
    if isinstance(worst, tuple):
        return Scenario(*worst)
    return Scenario(worst) if isinstance(worst, int) else Scenario(0, worst)


def _selection(
    settings: SweepSettings, radii: Array, designs: list[Synthesis], replayed: Array, full: Objective, are_own: bool
) -> Selection:
    """The first row of `replayed` is the baseline's. `are_own` says whether its records are those of the fits."""
    best = int(worst_fifth(replayed[1:]).argmin())
    own = replayed[1 + best]
    fits = [group.records for group in fitted_groups(full.ambiguity) if group.records]
    confidence = max((fit.confidence for fit in fits), default=_DEFAULT_CONFIDENCE)
    count = min(fit.size for fit in fits) if are_own else len(own)
    has_enough = count >= records_needed(confidence)
    if has_enough:
        bound = conformal_bound(own, confidence)
    else:
        bound = math.sqrt(_proven_cost(settings.job, designs[best], full))
    share = float(radii[best])
    share_text = f"the share {share:g} of the radius" if settings.has_sources else f"the radius {share:g}"
    baseline_name = "LQG" if settings.is_lqg_at_zero else "the nominal design"
    return Selection(
        designs[best], share, share_text, own, replayed[0], baseline_name, bound, confidence if has_enough else None
    )


def _warn_of_shortfalls(settings: SweepSettings, tasks: list[SweepTask], designs: list[_Design], sweep: Sweep) -> None:
    """Of radii that the user has not asked for, only the best one's gap matters."""
    loose = [task.radius for task, design in zip(tasks, designs) if design.has_open_gap]
    if settings.chooses_radii and sweep._selection:
        loose = [radius for radius in loose if radius == sweep.share]
    if loose:
        tol = max(task.options.tol for task in tasks)
        warn(f"the designs for the radii {loose} are verified, but their gap is above tol = {tol:g}")
    repaired = [task.radius for task, design in zip(tasks, designs) if design.is_repaired]
    if repaired:
        warn(f"the designs for the radii {repaired} are from Riccati equations, since the LMIs gave none as good")
    stopped = [task.radius for task, design in zip(tasks, designs) if design.was_stopped]
    if stopped:
        warn(
            f"the searches for the radii {stopped} were stopped, to keep to max_time = {settings.max_time:g} s. "
            "The designs are verified, but more time may give better ones"
        )
