"""D-K iteration (Doyle, 1985; Skogestad and Postlethwaite, Multivariable Feedback Control, section 8.12).

The peak of mu is at most the peak gain of D lft(P, K) D^-1. A K step minimises that gain over the controller, by
H-infinity synthesis. A D step minimises it over the scalings at each frequency, and fits a rational D to them. The two
alternate until they gain little, and a fixed number of runs of `Refinement` follows.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._interface.errors import DrcError
from ..._interface.progress import Progress
from ..._linalg.plant import absorb_feedthrough, split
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
from .refinement import ENTROPY_WEIGHTS, Refinement
from .scalings import DScalings

# This is the relative gap in gamma^2 of each K step. A finer one gains little, and makes K's gains large.
_K_STEP_GAP = 4e-3
# The mu of a controller is measured more finely than it was designed.
_MU_GAP = _K_STEP_GAP / 4
_FIT_GRID_POINTS = 120
_MAX_ALTERNATIONS = 8
# The alternation ends once a pair of steps lowers the gain by less than this fraction.
_MIN_IMPROVEMENT = 0.03
# States are dropped from a controller as long as that raises mu by no more than this fraction.
_REDUCTION_TOLERANCE = 3e-3


class DKIterate(NamedTuple):
    mu: float  # its peak on a grid, which is not proven between the points
    K: Realization


def dk_iterates(problem: Problem, structure: DeltaStructure, fit_order: int, progress: Progress) -> Iterator[DKIterate]:
    """The controller of each K step. A failure after the first step ends the iteration.

    The problem's model has the channels of Delta first. The last block of the structure is that of the performance.
    """
    P = problem.model._matrices
    K, gain = _k_step(problem, P)
    grid = closed_loop_axis(problem, K).grid(_FIT_GRID_POINTS)[1:-1]
    scalings = DScalings(_as_independent_blocks(structure), grid, fit_order)
    rate = 1.0 if problem.discrete else None
    yield DKIterate(_mu_on_grid(problem, structure, K), K)

    with contextlib.suppress(DrcError, np.linalg.LinAlgError):
        for _ in range(_MAX_ALTERNATIONS):
            gain_before = gain
            scalings.fit(closed_loop_axis(problem, K)(grid))
            K, gain = _k_step(problem, scalings.scale(P, scalings.parameters(), rate))
            yield DKIterate(_mu_on_grid(problem, structure, K), K)
            if gain > (1 - _MIN_IMPROVEMENT) * gain_before:
                break

        plant, _ = split(P, problem.nmeas, problem.ncon, problem.discrete)
        refinement = Refinement(plant, scalings)
        for weight in ENTROPY_WEIGHTS:
            refinement.run(gain, weight, progress)
            K, gain = _k_step(problem, scalings.scale(P, scalings.parameters(), rate))
            yield DKIterate(_mu_on_grid(problem, structure, K), K)


def reduce_controller(problem: Problem, structure: DeltaStructure, iterate: DKIterate) -> Realization:
    """The controller with the fewest states that keeps the iterate's mu.

    The states are balanced in the closed loop. For each order, the others are first truncated and then residualised.
    """
    with contextlib.suppress(DrcError, np.linalg.LinAlgError):
        plant, D22 = split(problem.model._matrices, problem.nmeas, problem.ncon, problem.discrete)
        balanced = balanced_in_loop(plant, absorb_feedthrough(iterate.K, -D22))
        for order in range(len(iterate.K.A)):
            with contextlib.suppress(DrcError, np.linalg.LinAlgError):
                for reduced in (first_states(balanced, order), residualised(balanced, order, problem.discrete)):
                    K = absorb_feedthrough(reduced, D22)
                    if _mu_on_grid(problem, structure, K) <= iterate.mu * (1 + _REDUCTION_TOLERANCE):
                        return K
    return iterate.K


def closed_loop_axis(problem: Problem, K: Realization) -> Axis:
    loop = star(problem.model._matrices, K, problem.ncon, problem.nmeas)
    return Axis(on_axis(loop, problem.model.Ts))


def _as_independent_blocks(structure: DeltaStructure) -> DeltaStructure:
    """Each copy of each block becomes a complex block of its own, for which D is a scalar."""
    parts = []
    for part in structure.parts:
        parts += [Part(real=False, rows=part.rows, columns=part.columns)] * part.copies
    return DeltaStructure(parts)


def _k_step(problem: Problem, scaled_plant: Realization) -> tuple[Realization, float]:
    """The H-infinity controller for the scaled plant, and its gain."""
    scaled = problem._replace(model=StateSpace(scaled_plant, problem.model._labels))
    options = Options("riccati", solver=None, tol=_K_STEP_GAP)
    design = synthesise(scaled, peak_objective(np.eye(scaled.nw)), options, Progress(display=False)).design
    return design.K, design.proof.cost**0.5


def _mu_on_grid(problem: Problem, structure: DeltaStructure, K: Realization) -> float:
    """It is inf if the loop is not stable."""
    axis = closed_loop_axis(problem, K)
    if np.linalg.eigvals(axis.system.A).real.max(initial=-1) >= 0:
        return np.inf
    return float(mu_bounds(axis(axis.grid()), structure, _MU_GAP).least.max()) ** 0.5
