"""Designs over a range of radii."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from .._ambiguity.ball import Ball
from .._ambiguity.sets import AmbiguitySet
from .._ambiguity.sources import Sources
from .._interface.display import brief, readable
from .._interface.errors import DrcValueError, warn
from .._interface.progress import Progress
from .._linalg.arrays import Array
from .._models.lti import StateSpace
from .._worst_case.gain import worst_case
from .._worst_case.options import Options
from .._worst_case.replay import Replay, nominal_cost
from .full_order.choice import objective_for
from .full_order.objective import EXACT_TOL, Objective
from .full_order.pipeline import synthesise
from .full_order.problem import Problem
from .full_order.results import packaged
from .tuner.executors import checked_executor, in_order


class _SweepFields(NamedTuple):
    radii: Array
    nominal_cost: Array  # of the robust design under the nominal disturbance
    worst_cost: Array  # of the robust design over the set
    h2_nominal_cost: Array  # the same two for the H2 design for the nominal disturbance
    h2_worst_cost: Array
    K: list[StateSpace]


@readable
class Sweep(_SweepFields):
    """Mean square values of z, one per radius. `replayed` has the RMS per radius and record."""

    replayed: Array | None = None

    def _notes(self) -> list[tuple[str, str]]:
        return [] if self.replayed is None else [("replayed", brief(self.replayed))]


class _Point(NamedTuple):
    nominal: float
    worst: float
    h2_worst: float
    K: StateSpace
    CL: StateSpace
    converged: bool
    is_repaired: bool


def _nominal(ambiguity: AmbiguitySet) -> AmbiguitySet:
    return ambiguity.nominal() if isinstance(ambiguity, Sources) else AmbiguitySet(Ball(ambiguity.ball.cov, 0.0))


def _point(problem: Problem, objective: Objective, options: Options, h2_loop: StateSpace) -> _Point:
    """At module level, and free of warnings, so that it can run in another process."""
    outcome, disturbances = synthesise(problem, objective, options, Progress(False)), objective.ambiguity
    K, CL, _, info = packaged(problem, outcome)
    baseline = worst_case(
        h2_loop, disturbances, objective.white, Options("riccati", None, min(options.tol, EXACT_TOL)), Progress(False)
    )
    nominal = nominal_cost(CL, _nominal(disturbances))
    return _Point(nominal, info.cost, baseline.info.cost, K, CL, outcome.converged, bool(outcome.repaired))


def swept(
    problem: Problem,
    radii: Array,
    designs: list[tuple[Objective, Options]],
    executor: Executor | None,
    progress: Progress,
    replay: Replay | None,
) -> Sweep:
    executor, tols = checked_executor(executor), [options.tol for _, options in designs]
    nominal = _nominal(designs[0][0].ambiguity)
    if not nominal.ball.factor.size:
        raise DrcValueError("cov is zero, so there is no nominal disturbance to compare with")
    h2_options = Options("riccati" if isinstance(nominal, Sources) else "auto", None, min(*tols, EXACT_TOL))
    h2 = packaged(
        problem,
        synthesise(problem, objective_for(nominal, getattr(nominal, "white", True)), h2_options, Progress(False)),
    )
    points = []
    for radius, point in zip(radii, in_order(_point, [(problem, *pair, h2.CL) for pair in designs], executor)):
        points.append(point)
        progress.note(
            f"{len(points)}/{len(radii)}  radius {radius:<8g} nominal {point.nominal:<12.6g} worst {point.worst:.6g}"
        )
    if not all(point.converged for point in points):
        loose = [float(radius) for radius, point in zip(radii, points) if not point.converged]
        warn(f"the designs for the radii {loose} are verified, but their gap is above tol = {max(tols):g}")
    if repaired := [float(radius) for radius, point in zip(radii, points) if point.is_repaired]:
        warn(f"the designs for the radii {repaired} are from Riccati equations, since the LMIs gave none as good")
    costs = np.array([point[:3] for point in points]).T
    sweep = Sweep(radii, costs[0], costs[1], np.full(len(radii), h2.info.cost), costs[2], [point.K for point in points])
    if replay:
        sweep.replayed = np.array([replay(point.CL) for point in points])
    return sweep
