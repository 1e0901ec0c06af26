"""Designs over a range of radii."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from .._ambiguity.ball import Ball
from .._ambiguity.sets import AmbiguitySet
from .._display import readable
from .._errors import DrcTypeError, DrcValueError, warn
from .._inputs import as_flag, as_vector
from .._linalg.arrays import Array
from .._models.lti import StateSpace
from .._pairs import takes_pairs
from .._plots.robust import draw_sweep
from .._progress import Progress
from .._types import (
    Autocorrelation,
    Axes,
    Matrix,
    System,
)
from .._worst_case.arguments import checked_disturbances
from .._worst_case.gain import worst_case
from .._worst_case.options import Options
from .choice import EXACT_TOL, objective_for, options_for
from .executors import checked_executor, in_order
from .objective import Objective
from .pipeline import synthesise
from .problem import Problem
from .results import packaged
from .white.cost import White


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


@takes_pairs()
def drsweep(
    P: System,
    nmeas: int | None = None,
    ncon: int | None = None,
    radii: Matrix | None = None,
    cov: Matrix | None = None,
    *,
    ambiguity: str | None = None,
    method: str = "auto",
    solver: str | None = None,
    tol: float | None = None,
    display: bool = False,
    autocorr: Autocorrelation | None = None,
    executor: Executor | None = None,
    plot: bool = True,
    ax: Axes | None = None,
) -> Sweep:
    """Run `drh2syn` for each of the `radii`, and draw what robustness costs nominally and gains in the worst case.

    The result holds mean square values per radius, for the robust designs ``K`` and for the H2 design.
    The nominal cost is under white noise of covariance `cov`; a continuous loop with a feedthrough has inf there.
    `display` prints a line per radius. `executor` is anything with ``submit``: a process pool, or a Dask client.

    :param P: The generalized plant, with the inputs [w; u] and the outputs [z; y].
    :param nmeas: The size of y. A plant from `augw` knows it.
    :param ncon: The size of u, likewise.
    :param radii: One design is made for each.
    :param cov: The nominal covariance: None (identity), a scalar, a vector (diagonal) or a matrix, perhaps singular.
    :param ambiguity: ``"correlated"``, the default, allows any spectrum, so even at radius 0 it is not H2.
        ``"independent"`` is white. ``"spectral"`` lies between them: colour uses up the radius.
    :param method: ``"riccati"``, ``"lmi"``, or ``"auto"``: the first, then the second if the gap stays open.
    :param solver: ``"cvxopt"``, ``"mosek"`` or another that PICOS knows; naming one means ``"lmi"``.
    :param tol: The relative gap between the cost and its lower bound to aim for. The default is that of `drh2syn`.
    :param display: Print a line per radius.
    :param autocorr: Pairs (M, bound) that demand ``sum_k tr(E[w(t-k) w(t)'] M[k]) <= bound``; see `autocorr_bounds`.
    :param executor: Anything with ``submit``: a process pool, or a Dask client.
    :param plot: False only computes.
    :param ax: The matplotlib axes to draw in: one, or one per panel.
    :returns: ``radii``; ``nominal_cost`` and ``worst_cost`` of the robust designs; the same two of the H2 design; and
        ``K``, the robust controllers.

    >>> P = ss(0.9, "[1 0 1]", "[1; 0; 1]", "[0 0 0; 0 0 1; 0 1 0]", 0.1)
    >>> result = drsweep(P, 1, 1, [0.1, 1], plot=False)
    >>> bool((result.worst_cost < result.h2_worst_cost).all())
    True
    """
    if radii is None:
        raise DrcTypeError("radii are needed, as in drsweep(P, nmeas, ncon, [0, 0.5, 1])")
    problem, radii = Problem.checked(P, nmeas, ncon), as_vector(radii, "radii")
    if len(radii) == 0 or radii.min() < 0:
        raise DrcValueError("radii must be one or more numbers, none negative")
    objectives = [
        objective_for(*checked_disturbances(problem.model, problem.nw, radius, cov, ambiguity, autocorr))
        for radius in radii
    ]
    designs = [(objective, options_for(objective, method, solver, tol)) for objective in objectives]
    result = _sweep(problem, radii, designs, executor, Progress(display))
    if as_flag(plot, "plot"):
        draw_sweep(ax, *result[:5])
    return result


def _sweep(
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
