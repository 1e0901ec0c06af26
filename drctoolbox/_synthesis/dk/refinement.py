"""A descent on the coefficients of the scalings, with the best controller at each point.

D-K iteration stalls short of a minimum, since each K step makes the gain flat and leaves the D step nothing to gain.
For the scaled loop T, the entropy

    E = -mean log det(I - T*T / gamma^2)

is smooth, and the central H-infinity controller minimises it (Mustafa and Glover, 1990). So BFGS can minimise
log gamma^2 + weight * E over gamma and D. As K is optimal at each point, the gradient may hold it fixed. A descent ends
when it stalls, or after a fixed number of steps.
"""

from __future__ import annotations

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

# There is one descent for each of these weights. A smaller weight is less smooth, but nearer to the peak gain.
ENTROPY_WEIGHTS = (0.02, 0.007)
_MAX_STEPS = 60
# A descent has stalled once so many steps together gain less than _MIN_IMPROVEMENT.
_STALL_WINDOW = 10
_MIN_IMPROVEMENT = 1e-3
# A singular plant is regularised by this much.
_REGULARISATION = 1e-4
_DIFFERENCE_STEP = 1e-7
# The first gamma lies this factor above the gain that the scalings are known to reach.
_CLEARANCE = 1.1


class Refinement:
    """It works in discrete time, on the bilinear image of a continuous plant.

    The unknowns x are the parameters of the scalings, followed by log gamma.
    """

    def __init__(self, plant: Plant, scalings: DScalings):
        self._scalings = scalings
        self._nmeas, self._ncon = plant.counts
        conditioned = Conditioned(plant, np.eye(plant.B1.shape[1]))
        self._rate = 1.0 if plant.discrete else conditioned.rate
        regulariser = Regulariser(conditioned, _MIN_IMPROVEMENT)
        regular = regulariser.regularised(_REGULARISATION if regulariser.defects else 0.0)
        self._P = regular.on_circle(self._rate)[0].whole()

    def run(self, gain: float, weight: float, progress: Progress) -> None:
        """Improve the scalings. With the present ones, some controller must reach the `gain`."""
        start = np.append(self._scalings.parameters(), np.log(_CLEARANCE * gain))
        values = []
        for point in descend(lambda x: self._cost(x, weight), start, _MAX_STEPS):
            values.append(np.exp(point.value))
            if stalled(values, _STALL_WINDOW, _MIN_IMPROVEMENT) or progress.is_out_of_time():
                break
        self._scalings.move_to(point.x[:-1])

    def _cost(self, x: Array, weight: float) -> tuple[float, Array]:
        """log gamma^2 + weight * E, and its gradient. The cost is inf where no controller reaches gamma."""
        try:
            entropy, changes = self._entropy_and_changes(x)
        except np.linalg.LinAlgError:
            return np.inf, np.zeros(len(x))
        gradient = weight * changes / _DIFFERENCE_STEP
        gradient[-1] += 2
        return 2 * x[-1] + weight * entropy, gradient

    def _entropy_and_changes(self, x: Array) -> tuple[float, Array]:
        """E for the central controller, and its change for a step of _DIFFERENCE_STEP in each unknown.

        The gradient in the matrices of T is exact. Only their dependence on x is found by differences.
        """
        scaled_plant, _ = split(self._scale(self._P, x, self._nmeas), self._nmeas, self._ncon, discrete=True)
        K = central_controller(scaled_plant)
        if K is None:
            raise np.linalg.LinAlgError("no controller reaches gamma")
        loop = star(self._P, K, self._ncon, self._nmeas)
        T = self._scale(loop, x)
        entropy, gradient = _entropy(T)
        changes = []
        for step in _DIFFERENCE_STEP * np.eye(len(x)):
            change_of_T = system_matrix(self._scale(loop, x + step)) - system_matrix(T)
            changes.append(np.vdot(gradient, change_of_T))
        return entropy, np.array(changes)

    def _scale(self, G: Realization, x: Array, nmeas: int = 0) -> Realization:
        """D G D^-1, with all outputs but the last `nmeas` divided by gamma."""
        G = self._scalings.scale(G, x[:-1], self._rate)
        factors = np.ones(len(G.D))
        factors[: len(G.D) - nmeas] = np.exp(-x[-1])
        return G.before(np.diag(factors))


def _entropy(T: Realization) -> tuple[float, Array]:
    """-mean log det(I - T*T) for a discrete T, and its gradient in [A, B; C, D]. Raises LinAlgError.

    The bounded real Riccati equation gives the spectral factor of (I - T*T)^-1: it is the input w = F x + U e, for a
    white e. The entropy is log det U U'. Its gradient is that of the mean square output, with this spectrum held fixed.
    """
    solution = None
    if decays(T.A):
        solution = solve_riccati(output_cost(T, T.D.shape[1]), discrete=True, start=0 * T.A, persist=False)
    if solution is None:
        raise np.linalg.LinAlgError("the gain is not below 1")
    X, F = solution.X, solution.F
    U = whitener(-solution.R)
    P = gramians_of(solution.closed, discrete=True, powers=solution.powers).controllability(T.B @ U)
    covariance = np.block([[P, P @ F.T], [F @ P, F @ P @ F.T + U @ U.T]])  # of [x; w]
    gradient = 2 * system_matrix(T._replace(A=X @ T.A, B=X @ T.B)) @ covariance
    return 2 * float(np.log(np.diag(U)).sum()), gradient
