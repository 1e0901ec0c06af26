"""The single designs of a sweep, and their costs under other disturbances than their own."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from ..._ambiguity.ball import Ball
from ..._ambiguity.filter_order import FilterOrders
from ..._ambiguity.sets import AmbiguitySet
from ..._interface.progress import Progress
from ..._linalg.realization import balanced
from ..._models.convert import as_state_space
from ..._mu.loop import UncertainLoop
from ..._worst_case.gain import worst_case
from ..._worst_case.kinds.spectral import SPECTRAL
from ..._worst_case.options import Options
from ..._worst_case.sources import Group, Sources
from ..._worst_case.uncertain import uncertain_worst_case
from ..full_order.best import best_outcome
from ..full_order.choice import objective_for
from ..full_order.objective import EXACT_TOL, Objective
from ..full_order.results import Synthesis, package_result
from ..tuner.design import of_order, with_demands, with_whole_loops
from ..tuner.job import Job, as_list, is_uncertain
from ..tuner.search import Effort

# Finer filters are tried at these fractions of the highest order that the records support.
_FINER_ORDERS = (0.25, 0.5, 1)


class DesignRules(NamedTuple):
    """What all designs of a sweep have in common."""

    job: Job
    order: int | None
    effort: Effort
    max_time: float  # of each design

    @property
    def is_lqg_at_zero(self) -> bool:
        return self.job.is_plain and self.order is None


class SweepTask(NamedTuple):
    radius: float
    objective: Objective
    options: Options


class SweepDesign(NamedTuple):
    result: Synthesis
    was_stopped: bool
    has_open_gap: bool = False
    is_repaired: bool = False


def design_for(rules: DesignRules, task: SweepTask) -> SweepDesign:
    """As `drh2syn` makes it, but its warnings are left to the caller."""
    job = rules.job
    progress = Progress.of_design(display=False, max_time=rules.max_time)
    if not job.is_plain:
        result = with_demands(job, task.objective, task.options, rules.order, rules.effort, progress)
        return SweepDesign(result, progress.was_stopped)
    outcome = best_outcome(job.problem, task.objective, task.options, progress, lambda tol: tol)
    is_repaired = bool(outcome.repaired)
    if rules.order is not None:
        outcome = of_order(job, outcome, rules.order, rules.effort, progress)
    result = with_whole_loops(job, package_result(job.problem, outcome))
    return SweepDesign(result, progress.was_stopped, not (outcome.converged or progress.was_stopped), is_repaired)


def nominal_of(disturbances: AmbiguitySet) -> AmbiguitySet:
    if isinstance(disturbances, Sources):
        return disturbances.nominal()
    return AmbiguitySet(Ball(disturbances.ball.cov, 0.0))


def is_nominal(objective: Objective) -> bool:
    """Even at the radius 0 the correlated set allows any colour."""
    disturbances = objective.ambiguity
    if isinstance(disturbances, Sources):
        return disturbances.ball.radius == 0 and all(group.kind.is_noise for group in disturbances.groups)
    return disturbances.ball.radius == 0 and objective.white


def nominal_task(rules: DesignRules, nominal: AmbiguitySet, options: Options) -> SweepTask:
    """The H2 design for the nominal disturbance, with the same order and demands."""
    has_filters = isinstance(nominal, Sources) and not nominal.white
    if rules.is_lqg_at_zero:
        options = Options("riccati" if isinstance(nominal, Sources) else "auto", None, min(options.tol, EXACT_TOL))
    return SweepTask(0.0, objective_for(nominal, not has_filters), options)


def with_finer_filters(nominal: Sources) -> Iterator[tuple[int, Sources]]:
    """The sources with filters of ever higher order for the same records, each after the highest order in it."""
    orders = [
        FilterOrders(group.records.spectra, group.records.floor) if group.records else None for group in nominal.groups
    ]
    for fraction in _FINER_ORDERS:
        groups = []
        raised = []
        for group, own in zip(nominal.groups, orders):
            order = int(fraction * own.for_lqg()) if own else 0
            if own and order * len(group.columns) > len(group.set.ball.nominal.A):
                group = _with_filter(group, own, order)
                raised.append(order)
            groups.append(group)
        if raised:
            yield max(raised), Sources(groups, nominal.Ts)


def _with_filter(group: Group, orders: FilterOrders, order: int) -> Group:
    ball = Ball.around(balanced(orders.filter(order).realization()), discrete=True, radius=0.0)
    return group._replace(kind=SPECTRAL, set=AmbiguitySet(ball))


def proven_cost(job: Job, design: Synthesis, objective: Objective, tol: float = EXACT_TOL) -> float:
    """The worst case of a design over these disturbances, and over all plants."""
    options = Options("riccati", None, min(tol, EXACT_TOL))
    arguments = (objective.ambiguity, objective.white, options, Progress(display=False))
    costs = []
    for CL in as_list(design.CL):
        part = CL[job.outputs, job.inputs]  # type: ignore[index,call-overload]
        if is_uncertain(part):
            costs.append(uncertain_worst_case(UncertainLoop(part, "P"), *arguments).info.cost)
        else:
            costs.append(worst_case(as_state_space(part), *arguments).info.cost)
    return max(costs)
