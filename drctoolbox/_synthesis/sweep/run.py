"""A sweep from start to end: the designs, their replay, and the choice of the best."""

from __future__ import annotations

import contextlib
import math
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from ..._ambiguity.conformal import conformal_bound, records_needed
from ..._ambiguity.sets import AmbiguitySet
from ..._interface.errors import DesignError, DrcValueError, warn
from ..._interface.progress import Progress
from ..._linalg.arrays import Array
from ..._models.connections import lft
from ..._models.lti import StateSpace
from ..._worst_case.certificate import WorstPlant
from ..._worst_case.own_records import count_misses, kept_records, replay_own_records
from ..._worst_case.replay import Replay, nominal_cost
from ..._worst_case.sources import Sources
from ..full_order.objective import Objective
from ..tuner.executors import in_order
from ..tuner.job import Scenario
from ..tuner.samples import spread_scenarios
from .designs import (
    DesignRules,
    SweepDesign,
    SweepTask,
    design_for,
    is_nominal,
    nominal_of,
    nominal_task,
    proven_cost,
    with_finer_filters,
)
from .result import Sweep
from .selection import BrokenLimit, Selection, worst_fifth

# The confidence of the bound, if no fit states one.
_DEFAULT_CONFIDENCE = 0.95
# A finer filter gives K more states, so it must lower the RMS of the worst records by this fraction.
_WORTH_MORE_STATES = 0.02


class SweepPlan(NamedTuple):
    rules: DesignRules
    tasks: list[SweepTask]
    full: Objective  # at the full radius
    replay: Replay | None  # of records that the user gives in place of the fits' own
    has_sources: bool  # then the radii are shares of theirs
    chooses_radii: bool  # then it leaves out those at which the demands cannot be met, and tries finer filters


class _Row(NamedTuple):
    radius: float
    design: SweepDesign
    baseline_cost: float  # the worst case, at this radius, of the design that is not robust
    finer_order: int | None = None  # of the filter, if it is not the user's


def swept(plan: SweepPlan, executor: Executor | None, progress: Progress) -> Sweep:
    nominal = nominal_of(plan.full.ambiguity)
    if not nominal.ball.factor.size:
        raise DrcValueError("cov is zero, so there is no nominal disturbance to compare with")
    baseline = design_for(plan.rules, nominal_task(plan.rules, nominal, plan.tasks[0].options))
    rows = []
    arguments = [(plan.rules, task, baseline, plan.chooses_radii) for task in plan.tasks]
    for k, row in enumerate(in_order(_row, arguments, executor)):
        outcome = f"gam {row.design.result.gam:.6g}" if row else "no design meets the demands"
        progress.status(f"{k + 1}/{len(plan.tasks)}  radius {plan.tasks[k].radius:<8g} {outcome}")
        if row:
            rows.append(row)
    trials = _Trials(plan, [baseline, *(row.design for row in rows)])
    if not (plan.replay or kept_records(nominal)):
        sweep = _sweep_of(plan, rows, baseline, trials)
    else:
        of_baseline = trials.replayed(baseline)
        replayed = [of_baseline if row.design is baseline else trials.replayed(row.design) for row in rows]
        if finer := _finer_lqg(plan, nominal, trials, float(worst_fifth(np.array(replayed)).min()), progress):
            rows.insert(1, _Row(0.0, finer.design, baseline.result.info.cost, finer.order))
            replayed.insert(1, finer.replayed)
        sweep = _sweep_of(plan, rows, baseline, trials)
        sweep.replayed = np.array(replayed)
        sweep._selection = _selection(plan, rows, sweep.replayed, of_baseline, trials)
    _warn_of_shortfalls(plan, rows, sweep._selection)
    return sweep


def _row(rules: DesignRules, task: SweepTask, baseline: SweepDesign, is_optional: bool) -> _Row | None:
    """At module level, so that it can run in another process. None if an optional radius is left out."""
    if is_nominal(task.objective) and not task.options.solver:
        return _Row(task.radius, baseline, baseline.result.info.cost)
    try:
        design = design_for(rules, task)
    except DesignError:
        if is_optional and rules.job.has_demands and task.radius > 0:
            return None
        raise
    return _Row(task.radius, design, proven_cost(rules.job, baseline.result, task.objective, task.options.tol))


class _Trials:
    """Tries designs on the same plants: a grid over the real parameters, and the worst that any design has found.

    Those worst plants alone would not do. They are worst for the worst spectrum, and a record may hurt another more.
    """

    def __init__(self, plan: SweepPlan, designs: list[SweepDesign]):
        self._plan = plan
        self._job = job = plan.rules.job
        scenarios = list(spread_scenarios(job))
        if job.has_uncertain_plants:
            scenarios += [_scenario(design.result.info.worst_plant) for design in designs]
        self._plants = [job.at(scenario) for scenario in scenarios]

    def nominal_cost(self, design: SweepDesign) -> float:
        nominal = nominal_of(self._plan.full.ambiguity)
        return max(nominal_cost(loop, nominal) for loop in self._loops(design, self._job.outputs))

    def replayed(self, design: SweepDesign) -> Array:
        """The RMS of the cost under each record, on the plant that is worst for it."""
        return self._replayed(self._loops(design, self._job.outputs))

    def broken_limits(self, design: SweepDesign) -> list[BrokenLimit]:
        """A design keeps its limits within its own radius, but records may lie beyond that."""
        broken = []
        for limit in self._job.limits:
            replayed = self._replayed(self._loops(design, np.array([limit.row])))
            if misses := count_misses(replayed, limit.rms):
                broken.append(BrokenLimit(limit.key, limit.rms, misses, float(replayed.max())))
        return broken

    def _replayed(self, loops: list[StateSpace]) -> Array:
        if self._plan.replay:
            return np.max([self._plan.replay(loop) for loop in loops], axis=0)
        return np.max(np.array([replay_own_records(loop, self._plan.full.ambiguity) for loop in loops]), axis=0)

    def _loops(self, design: SweepDesign, outputs: Array) -> list[StateSpace]:
        """From the disturbances to these outputs, for each plant."""
        if self._job.has_one_plant:
            loops = [design.result.CL]
        else:
            loops = [lft(plant, design.result.K) for plant in self._plants]
        return [loop[outputs, self._job.inputs] for loop in loops]


def _scenario(worst: WorstPlant) -> Scenario:
    if isinstance(worst, tuple):
        return Scenario(*worst)
    return Scenario(worst) if isinstance(worst, int) else Scenario(0, worst)


class _FinerLqg(NamedTuple):
    order: int
    design: SweepDesign
    replayed: Array


def _finer_lqg(
    plan: SweepPlan, nominal: AmbiguitySet, trials: _Trials, to_beat: float, progress: Progress
) -> _FinerLqg | None:
    """LQG with a filter of higher order, if that pays. On real records it often gains more than any radius does."""
    if not (plan.chooses_radii and plan.rules.is_lqg_at_zero and isinstance(nominal, Sources)):
        return None
    best = None
    for order, sources in with_finer_filters(nominal):
        with contextlib.suppress(DesignError):  # a design that cannot be verified is no candidate
            design = design_for(plan.rules, nominal_task(plan.rules, sources, plan.tasks[0].options))
            replayed = trials.replayed(design)
            progress.status(f"LQG with a filter of order {order}: gam {design.result.gam:.6g}")
            if worst_fifth(replayed) < (1 - _WORTH_MORE_STATES) * to_beat:
                best = _FinerLqg(order, design, replayed)
                to_beat = float(worst_fifth(replayed))
    return best


def _sweep_of(plan: SweepPlan, rows: list[_Row], baseline: SweepDesign, trials: _Trials) -> Sweep:
    radii = [row.radius for row in rows]
    costs = [row.design.result.info.cost for row in rows]
    sweep = Sweep(
        np.array(radii),
        np.array([cost if row.finer_order else trials.nominal_cost(row.design) for row, cost in zip(rows, costs)]),
        np.array(costs),
        np.full(len(rows), baseline.result.info.cost),
        np.array([row.baseline_cost for row in rows]),
        [row.design.result.K for row in rows],
    )
    sweep._radius_name = "share" if plan.has_sources else "radius"
    sweep._left_out = tuple(task.radius for task in plan.tasks if task.radius not in radii)
    return sweep


def _selection(plan: SweepPlan, rows: list[_Row], replayed: Array, baseline: Array, trials: _Trials) -> Selection:
    """`baseline` is the replay of the design that is not robust."""
    best = int(worst_fifth(replayed).argmin())
    row = rows[best]
    fits = kept_records(plan.full.ambiguity)
    confidence = max((fit.confidence for fit in fits), default=_DEFAULT_CONFIDENCE)
    count = len(baseline) if plan.replay else min(fit.size for fit in fits)
    has_enough = count >= records_needed(confidence)
    if has_enough:
        bound = conformal_bound(replayed[best], confidence)
    else:
        bound = math.sqrt(proven_cost(plan.rules.job, row.design.result, plan.full))
    return Selection(
        row=best,
        design=row.design.result,
        name=_name_of(row, plan),
        finer_order=row.finer_order,
        replayed=replayed[best],
        baseline=baseline,
        baseline_name="LQG" if plan.rules.is_lqg_at_zero else "the nominal design",
        bound=bound,
        confidence=confidence if has_enough else None,
        has_uncertain_plants=plan.rules.job.has_uncertain_plants,
        broken_limits=trials.broken_limits(row.design),
    )


def _name_of(row: _Row, plan: SweepPlan) -> str:
    if row.finer_order:
        return f"LQG with a filter of order {row.finer_order}"
    if plan.has_sources:
        return f"the design for {row.radius:g} times the radius"
    return f"the design for the radius {row.radius:g}"


def _warn_of_shortfalls(plan: SweepPlan, rows: list[_Row], selection: Selection | None) -> None:
    """Of radii that the user has not asked for, only the best one's gap matters."""
    of_interest = [rows[selection.row]] if plan.chooses_radii and selection else rows
    tol = max(task.options.tol for task in plan.tasks)
    if loose := [row.radius for row in of_interest if row.design.has_open_gap and row.design.result.info.gap > tol]:
        warn(
            f"the designs for the radii {loose} are verified, but may not be optimal: their gap is above tol = "
            f"{tol:g}. Call drh2syn with one of these radii to see the reason"
        )
    if repaired := [row.radius for row in rows if row.design.is_repaired]:
        warn(f"the designs for the radii {repaired} are from Riccati equations, since the LMIs gave none as good")
    if stopped := [row.radius for row in rows if row.design.was_stopped]:
        warn(
            f"the searches for the radii {stopped} were stopped, each after its part of max_time, "
            f"{plan.rules.max_time:.3g} s. The designs are verified, but more time may give better ones"
        )
