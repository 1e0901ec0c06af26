"""Designs over a range of radii."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._display import readable
from .._errors import DrcTypeError, DrcValueError, warn
from .._inputs import as_vector
from .._linalg.arrays import Array
from .._models.lti import StateSpace
from .._progress import Progress
from .._robust.ambiguity import AmbiguitySet
from .._robust.ball import Ball
from .._robust.options import Options
from .._robust.worst_case import checked_disturbances, worst_case
from .correlated import Correlated
from .pipeline import synthesise
from .problem import Problem
from .results import packaged
from .white import White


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


def _nominal_cost(loop: StateSpace, nominal: AmbiguitySet) -> float:
    if loop.Ts == 0 and (loop.D @ nominal.ball.factor).any():
        return np.inf
    return worst_case(loop, nominal, True, Options("riccati", None, 0.5), Progress(False)).info.cost


def _point(problem: Problem, disturbances: AmbiguitySet, white: bool, options: Options, h2_loop: StateSpace) -> _Point:
    """At module level, and free of warnings, so that it can run in another process."""
    outcome = synthesise(problem, (White if white else Correlated)(disturbances), options, Progress(False))
    K, CL, _, info = packaged(problem, outcome)
    baseline = worst_case(h2_loop, disturbances, white, Options("riccati", None, options.tol), Progress(False))
    nominal = _nominal_cost(CL, AmbiguitySet(Ball(disturbances.ball.cov, 0.0)))
    return _Point(nominal, info.cost, baseline.info.cost, K, outcome.converged)


def sweep(
    problem: Problem,
    radii: Any,
    cov: Any,
    ambiguity: Any,
    autocorr: Any,
    options: Options,
    executor: Any,
    display: bool,
) -> Sweep:
    radii, progress = as_vector(radii, "radii"), Progress(display)
    if len(radii) == 0 or radii.min() < 0:
        raise DrcValueError("radii must be one or more numbers, none negative")
    if executor is not None and not hasattr(executor, "submit"):
        raise DrcTypeError(
            f"executor must have a submit method, as those of concurrent.futures do, but is {executor!r}"
        )
    sets = [checked_disturbances(problem.model, problem.nw, radius, cov, ambiguity, autocorr) for radius in radii]
    nominal = AmbiguitySet(Ball.checked(cov, 0, problem.nw))
    h2 = packaged(problem, synthesise(problem, White(nominal), Options("auto", None, options.tol), Progress(False)))
    points = []
    for radius, point in zip(radii, _results([(problem, *pair, options, h2.CL) for pair in sets], executor)):
        points.append(point)
        progress.note(
            f"{len(points)}/{len(radii)}  radius {radius:<8g} nominal {point.nominal:<12.6g} worst {point.worst:.6g}"
        )
    if not all(point.converged for point in points):
        loose = [float(radius) for radius, point in zip(radii, points) if not point.converged]
        warn(f"the designs for the radii {loose} are verified, but their gap is above tol = {options.tol:g}")
    costs = np.array([point[:3] for point in points]).T
    return Sweep(radii, costs[0], costs[1], np.full(len(radii), h2.info.cost), costs[2], [point.K for point in points])


def _results(tasks: list[tuple[Any, ...]], executor: Any) -> Iterator[_Point]:
    """In order. After an error or Ctrl-C, the tasks that have not started are cancelled."""
    if executor is None:
        yield from (_point(*task) for task in tasks)
        return
    futures = [executor.submit(_point, *task) for task in tasks]
    try:
        yield from (future.result() for future in futures)
    finally:
        for future in futures:
            future.cancel()
