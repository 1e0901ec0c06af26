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
    u_to_z = Realization(plant.A, plant.B2, plant.C1, plant.D12)
    solution = solve_output_cost(u_to_z, maximisers=0, discrete=plant.discrete, start=start)
    if solution is None or not is_positive_definite(solution.R):
        raise np.linalg.LinAlgError("no stabilising Riccati solution")
    return solution


class Lqg:
    """Solves the control equation once, and a filter equation per covariance. Continuous time ignores D11."""

    def __init__(self, plant: Plant):
        self.plant = plant
        self.control = regulator(plant)
        self._start: Array | None = None  # the last solution of the filter equation, which starts the next
        X, R = self.control.X, self.control.R
        # With full information the control is u = F x + F0 w. In continuous time, white noise cannot be fed forward.
        if plant.discrete:
            self._F0 = -np.linalg.solve(R, plant.B2.T @ X @ plant.B1 + plant.D12.T @ plant.D11)
            D = plant.D11 + plant.D12 @ self._F0
        else:
            self._F0 = np.zeros((len(R), plant.B1.shape[1]))
            D = np.zeros(plant.D11.shape)
        B = plant.B1 + plant.B2 @ self._F0
        self._full_information = B.T @ X @ B + D.T @ D

    def design(self, factor: Array) -> LoopDesign:
        """The controller that is optimal if w has the covariance factor factor'."""
        plant, F, F0 = self.plant, self.control.F, self._F0
        noisy = plant.after(factor)
        dual = regulator(noisy.T, self._start)
        self._start = dual.X
        observer_gain = -dual.F.T
        if plant.discrete:  # the current innovation improves the estimate of F x + F0 w
            correlation = F @ dual.X @ plant.C2.T + F0 @ factor @ noisy.D21.T
            feedthrough = np.linalg.solve(dual.R, correlation.T).T
        else:
            feedthrough = np.zeros(plant.counts).T
        # The loop costs what full information would, plus the error in estimating that control, weighted by R = U'U.
        U = np.linalg.cholesky(self.control.R).T
        B = plant.B1 - observer_gain @ plant.D21
        C = U @ (F - feedthrough @ plant.C2)
        D = U @ (F0 - feedthrough @ plant.D21)
        if plant.discrete:
            P = stein_sum((power.T for power in dual.powers), C.T @ C)
        else:
            P = observability_gramian(Realization(dual.closed.T, B, C, D), discrete=False)
        W = hermitian(self._full_information + B.T @ P @ B + D.T @ D)
        return LoopDesign(observer_controller(plant, F, observer_gain, feedthrough), W, dual)

    def output_variances(self, design: LoopDesign, factor: Array) -> Array:
        """The variance of each z in a design's own loop. The estimate and its error are uncorrelated, so theirs add."""
        plant, control, dual = self.plant.after(factor), self.control, design.filter
        innovation_factor = np.linalg.cholesky(dual.R)
        y_to_z = plant.D12 @ design.K.D
        B = design.K.B @ innovation_factor
        C = plant.C1 + plant.D12 @ control.F
        if plant.discrete:
            P = stein_sum((power.T for power in control.powers), B @ B.T)
        else:
            estimate = Realization(control.closed, B, C, y_to_z @ innovation_factor)
            P = observability_gramian(estimate.T, discrete=False)
        error_to_z = plant.C1 + y_to_z @ plant.C2
        variances = ((C @ P) * C).sum(axis=1) + ((error_to_z @ dual.X) * error_to_z).sum(axis=1)
        if plant.discrete:
            noise_to_z = plant.D11 + y_to_z @ plant.D21
            variances += (noise_to_z * noise_to_z).sum(axis=1)
        return variances
