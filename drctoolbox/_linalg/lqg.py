"""The LQG controller, with the current measurement in discrete time, for any covariance of w."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arrays import Array, hermitian, is_positive_definite
from .enclosure import observability_gramian
from .lyapunov import stein_sum
from .plant import Plant, observer_controller
from .realization import Realization
from .riccati import StabilisingSolution, solve_output_cost


class LoopDesign(NamedTuple):
    K: Realization
    W: Array  # white noise of covariance S costs tr(W S) in this loop
    filter: StabilisingSolution


def regulator(plant: Plant, start: Array | None = None) -> StabilisingSolution:
    """The state feedback that is best for z. Raises LinAlgError if the problem is singular."""
    solution = solve_output_cost(Realization(plant.A, plant.B2, plant.C1, plant.D12), 0, plant.discrete, start)
    if solution is None or not is_positive_definite(solution.R):
        raise np.linalg.LinAlgError("no stabilising Riccati solution")
    return solution


class Lqg:
    """Solves the control equation once, and a filter equation per covariance. Continuous time ignores D11."""

    def __init__(self, plant: Plant):
        self.plant, self.control = plant, regulator(plant)
        self._start: Array | None = None
        X, R = self.control.X, self.control.R
        self._F0 = -plant.discrete * np.linalg.solve(R, plant.B2.T @ X @ plant.B1 + plant.D12.T @ plant.D11)
        B, D = plant.B1 + plant.B2 @ self._F0, plant.discrete * (plant.D11 + plant.D12 @ self._F0)
        self._full_information = B.T @ X @ B + D.T @ D

    def design(self, factor: Array) -> LoopDesign:
        """For the covariance factor factor'."""
        plant, F, F0 = self.plant, self.control.F, self._F0
        noisy = plant.after(factor)
        dual = regulator(noisy.T, self._start)
        self._start, G = dual.X, -dual.F.T
        feedthrough = (
            plant.discrete * np.linalg.solve(dual.R, (F @ dual.X @ plant.C2.T + F0 @ factor @ noisy.D21.T).T).T
        )
        # The loop costs what full information would, plus the error in estimating that control.
        U = np.linalg.cholesky(self.control.R).T
        B, C, D = plant.B1 - G @ plant.D21, U @ (F - feedthrough @ plant.C2), U @ (F0 - feedthrough @ plant.D21)
        if plant.discrete:
            P = stein_sum((power.T for power in dual.powers), C.T @ C)
        else:
            P = observability_gramian(Realization(dual.closed.T, B, C, D), False)
        W = hermitian(self._full_information + B.T @ P @ B + D.T @ D)
        return LoopDesign(observer_controller(plant, F, G, feedthrough), W, dual)

    def output_variances(self, design: LoopDesign, factor: Array) -> Array:
        """Of each z in a design's own loop. The estimate and its error are uncorrelated."""
        plant, control, dual = self.plant.after(factor), self.control, design.filter
        innovation, direct = np.linalg.cholesky(dual.R), plant.D12 @ design.K.D
        C = plant.C1 + plant.D12 @ control.F
        estimate = Realization(control.closed, design.K.B @ innovation, C, direct @ innovation)
        error, noise = plant.C1 + direct @ plant.C2, plant.discrete * (plant.D11 + direct @ plant.D21)
        if plant.discrete:
            P = stein_sum((power.T for power in control.powers), estimate.B @ estimate.B.T)
        else:
            P = observability_gramian(estimate.T, False)
        return ((C @ P) * C).sum(axis=1) + ((error @ dual.X) * error).sum(axis=1) + (noise * noise).sum(axis=1)
