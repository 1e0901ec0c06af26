"""Designs over a range of radii."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from .._ambiguity.ball import Ball
from .._ambiguity.sets import AmbiguitySet
from .._interface.display import readable
from .._interface.errors import warn
from .._interface.progress import Progress
from .._linalg.arrays import Array
from .._models.lti import StateSpace
from .._worst_case.gain import worst_case
from .._worst_case.options import Options
from .full_order.objective import EXACT_TOL, Objective
from .full_order.pipeline import synthesise
from .full_order.problem import Problem
from .full_order.results import packaged
from .full_order.white.cost import White
from .tuner.executors import checked_executor, in_order


@readable
class Sweep(NamedTuple):
    """Mean square values of z, one per radius."""

    radii: Array
    nominal_cost: Array  # of the robust design under white noise of covariance cov
    worst_cost: Array  # of the robust design over the set
    h2_nominal_cost: Array  # the same two for the H2 design for cov
    h2_worst_cost: Array
    K: list[StateSpace]


class _Point(NamedTuple):
    nominal: float
    worst: float
    h2_worst: float
    K: StateSpace
    converged: bool
    is_repaired: bool


def _nominal_cost(loop: StateSpace, nominal: AmbiguitySet) -> float:
    if loop.Ts == 0 and (loop.D @ nominal.ball.factor).any():
        return np.inf
    return worst_case(loop, nominal, True, Options("riccati", None, 0.5), Progress(False)).info.cost


def _point(problem: Problem, objective: Objective, options: Options, h2_loop: StateSpace) -> _Point:
    """At module level, and free of warnings, so that it can run in another process."""
    outcome, disturbances = synthesise(problem, objective, options, Progress(False)), objective.ambiguity
    K, CL, _, info = packaged(problem, outcome)
    baseline = worst_case(
        h2_loop, disturbances, objective.white, Options("riccati", None, min(options.tol, EXACT_TOL)), Progress(False)
    )
    nominal = _nominal_cost(CL, AmbiguitySet(Ball(disturbances.ball.cov, 0.0)))
    return _Point(nominal, info.cost, baseline.info.cost, K, outcome.converged, bool(outcome.repaired))


def swept(
    problem: Problem,
    radii: Array,
    designs: list[tuple[Objective, Options]],
    executor: Executor | None,
    progress: Progress,
) -> Sweep:
    executor, tols = checked_executor(executor), [options.tol for _, options in designs]
    nominal = AmbiguitySet(Ball.checked(designs[0][0].ambiguity.ball.cov, 0, problem.nw))
    h2_options = Options("auto", None, min(*tols, EXACT_TOL))
    h2 = packaged(problem, synthesise(problem, White(nominal), h2_options, Progress(False)))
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
    return Sweep(radii, costs[0], costs[1], np.full(len(radii), h2.info.cost), costs[2], [point.K for point in points])
