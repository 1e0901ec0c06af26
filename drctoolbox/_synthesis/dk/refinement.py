"""A descent on the scalings' coefficients, with K optimal at each point.

D-K iteration stalls short of a minimum, since each K step makes the gain flat and leaves the D step nothing to gain.
The entropy -mean log det(I - T*T / gamma^2) is smooth, and the central controller minimises it (Mustafa and Glover,
1990). So BFGS can minimise log gamma^2 + tau entropy over gamma and D, with K held fixed in the gradient.
"""

from __future__ import annotations

import contextlib

import numpy as np

from ..._interface.progress import Progress
from ..._linalg.arrays import Array, whitener
from ..._linalg.lyapunov import decays, gramians_of
from ..._linalg.plant import Plant, split
from ..._linalg.realization import Realization, star, system_matrix
from ..._linalg.riccati import output_cost, solve_riccati
from ..descent.bfgs import descend
from ..descent.cost import stalled
from ..full_order.conditioning import Conditioned
from ..full_order.correlated.game import central_controller
from ..full_order.regularisation import Regulariser
from .scalings import DScalings

# Each weight tau of the entropy gets at most so many steps, and ends once a window of them gains less than this share.
WEIGHTS, _STEPS, _WINDOW, _GAIN = (0.02, 0.007), 60, 10, 1e-3
_EPSILON, _DIFFERENCE = 1e-4, 1e-7
# The start lies this far above the gain that the scalings are known to reach.
_CLEARANCE = 1.1


class Refinement:
    """On the bilinear image of the plant, which is regularised if it is singular."""

    def __init__(self, plant: Plant, scalings: DScalings):
        conditioned = Conditioned(plant, np.eye(plant.B1.shape[1]))
        regulariser = Regulariser(conditioned, _GAIN)
        self._scalings, self._counts, self._rate = scalings, plant.counts, 1.0 if plant.discrete else conditioned.rate
        self._P = regulariser.regularised(_EPSILON * bool(regulariser.defects)).on_circle(self._rate)[0].whole()

    def run(self, gain: float, weight: float, progress: Progress) -> None:
        """Moves the scalings, with which some controller reaches the `gain`."""
        values, start = [], np.append(self._scalings.parameters(), np.log(_CLEARANCE * gain))
        for point in descend(lambda x: self._smoothed(x, weight), start, _STEPS):
            values.append(np.exp(point.value))
            if stalled(values, _WINDOW, _GAIN) or progress.is_out_of_time():
                break
        self._scalings.move_to(point.x[:-1])

    def _scaled(self, G: Realization, x: Array, nmeas: int = 0) -> Realization:
        G = self._scalings.applied(G, self._rate, x[:-1])
        return G.before(np.diag(np.where(np.arange(len(G.D)) < len(G.D) - nmeas, np.exp(-x[-1]), 1)))

    def _smoothed(self, x: Array, weight: float) -> tuple[float, Array]:
        with contextlib.suppress(np.linalg.LinAlgError):
            if K := central_controller(split(self._scaled(self._P, x, self._counts[0]), *self._counts, True)[0]):
                loop = star(self._P, K, *self._counts[::-1])
                T = self._scaled(loop, x)
                entropy, gradient = _entropy(T)
                changes = (
                    system_matrix(self._scaled(loop, x + step)) - system_matrix(T)
                    for step in _DIFFERENCE * np.eye(len(x))
                )
                slopes = weight * np.array([np.vdot(gradient, change) for change in changes]) / _DIFFERENCE
                return 2 * x[-1] + weight * entropy, slopes + 2 * np.eye(len(x))[-1]
        return np.inf, 0 * x


def _entropy(T: Realization) -> tuple[float, Array]:
    """With its gradient, that of the mean square output under the spectrum (I - T*T)^-1. Raises LinAlgError."""
    solution = solve_riccati(output_cost(T, T.D.shape[1]), True, 0 * T.A, persist=False) if decays(T.A) else None
    if solution is None:
        raise np.linalg.LinAlgError("the gain is not below 1")
    X, F, U = solution.X, solution.F, whitener(-solution.R)
    P = gramians_of(solution.closed, True, solution.powers).driven(T.B @ U)
    moments = np.block([[P, P @ F.T], [F @ P, F @ P @ F.T + U @ U.T]])
    return 2 * float(np.log(np.diag(U)).sum()), 2 * system_matrix(T._replace(A=X @ T.A, B=X @ T.B)) @ moments
