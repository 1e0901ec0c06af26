"""D-K iteration (Doyle, 1985; Skogestad and Postlethwaite, Multivariable Feedback Control, section 8.12)."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from ..._interface.errors import DrcError
from ..._interface.progress import Progress
from ..._linalg.plant import around, split
from ..._linalg.realization import Realization, first_states, residualised, star
from ..._models.lti import StateSpace
from ..._mu.covering import Axis
from ..._mu.loop import on_axis
from ..._mu.structure import DeltaStructure, Part
from ..._mu.upper import mu_bounds
from ..._worst_case.options import Options
from ..descent.free import balanced_in_loop
from ..full_order.choice import peak_objective
from ..full_order.pipeline import synthesise
from ..full_order.problem import Problem
from .refinement import WEIGHTS, Refinement
from .scalings import DScalings

# The gap in gamma^2 of each K step. A finer one gains little, and makes K's gains large.
_K_GAP = 4e-3
_GRID_POINTS = 120
# Plain iterations end once one gains less than this share, or after so many.
_SLOW, _PLAIN = 0.03, 8
# States that lower mu by less than this share do not pay.
_PAYS = 3e-3


def closed_axis(M: StateSpace, K: Realization, problem: Problem) -> Axis:
    return Axis(on_axis(star(M._matrices, K, problem.ncon, problem.nmeas), M.Ts))


def iterates(
    problem: Problem, whole: DeltaStructure, order: int, progress: Progress
) -> Iterator[tuple[float, Realization]]:
    """Controllers, each with the peak of its mu on a grid. A failure after the first ends them."""
    M = problem.model
    separate = DeltaStructure(
        [Part(False, part.rows, part.columns) for part in whole.parts for _ in range(part.copies)]
    )
    K, gain = _best_for(problem, M._matrices)
    grid = closed_axis(M, K, problem).grid(_GRID_POINTS)[1:-1]
    scalings = DScalings(separate, grid, order)

    def measured(K: Realization) -> tuple[float, Realization]:
        return _grid_peak(problem, whole, K), K

    def k_step() -> tuple[Realization, float]:
        return _best_for(problem, scalings.applied(M._matrices, float(problem.discrete), scalings.parameters()))

    yield measured(K)
    with contextlib.suppress(DrcError, np.linalg.LinAlgError):
        for _ in range(_PLAIN):
            scalings.fit(closed_axis(M, K, problem)(grid))
            before, (K, gain) = gain, k_step()
            yield measured(K)
            if gain > (1 - _SLOW) * before:
                break
        refinement = Refinement(split(M._matrices, *problem[1:], problem.discrete)[0], scalings)
        for weight in WEIGHTS:
            refinement.run(gain, weight, progress)
            K, gain = k_step()
            yield measured(K)


def _best_for(problem: Problem, P: Realization) -> tuple[Realization, float]:
    """The H-infinity controller, and its gain."""
    scaled, options = problem._replace(model=StateSpace(P, problem.model._labels)), Options("riccati", None, _K_GAP)
    design = synthesise(scaled, peak_objective(np.eye(scaled.nw)), options, Progress(False)).design
    return design.K, design.proof.cost**0.5


def _grid_peak(problem: Problem, whole: DeltaStructure, K: Realization) -> float:
    axis = closed_axis(problem.model, K, problem)
    if np.linalg.eigvals(axis.system.A).real.max(initial=-1) >= 0:
        return np.inf
    return float(mu_bounds(axis(axis.grid()), whole, _K_GAP / 4).least.max()) ** 0.5


def reduced(problem: Problem, whole: DeltaStructure, K: Realization, mu: float) -> Realization:
    """The fewest of K's states that keep its mu, in the order of their share in the loop."""
    with contextlib.suppress(DrcError, np.linalg.LinAlgError):
        plant, D22 = split(problem.model._matrices, *problem[1:], problem.discrete)
        inner = balanced_in_loop(plant, around(K, -D22))
        for order in range(len(K.A)):
            with contextlib.suppress(DrcError, np.linalg.LinAlgError):
                for part in (first_states(inner, order), residualised(inner, order, problem.discrete)):
                    if _grid_peak(problem, whole, around(part, D22)) <= mu * (1 + _PAYS):
                        return around(part, D22)
    return K
