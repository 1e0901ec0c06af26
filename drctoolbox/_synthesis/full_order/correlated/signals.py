"""Disturbances that no controller can handle, built from the two Riccati solutions of a discrete game.

Let w leave y = 0 until time 0, inclusive. Then u = 0 as long, whatever the controller, and afterwards u can at best be
optimal with w known. So a valid weight charges every such w at least the energy of that z (Arveson's distance formula).
The filter equation, with the solution Y, gives the most dangerous pasts. The control equation, with the solution X,
gives the most dangerous futures.

A signal has four pieces. Before time 0 it follows the filter game's equilibrium, backwards from the dual state p0.
At time 0 it may deviate from that equilibrium, and at time 1 from the control game's. From time 2 on it follows the
control game's equilibrium, from the state x2. A few such signals span a subspace, in which the Rayleigh-Ritz method
finds those with the highest ratio of output energy to input energy.
"""

from __future__ import annotations

import numpy as np

from ...._linalg.arrays import Array, block_diagonal, hermitian, psd_factor
from ...._linalg.lyapunov import stein_sum
from ...._linalg.plant import Plant
from .game import Game

# A direction is normalised by its eigenvalue of X Y, but by no less than this.
_MIN_COUPLING = 1e-6
# A signal is normalised by its energy, but by no less than this, so that a faint one stays faint.
_MIN_ENERGY = 1e-2
# Combinations of normalised signals with less energy than this are dropped, since they would amplify rounding.
_DEPENDENT = 1e-4


class Signals:
    """Up to `count` dangerous signals, of unit energy. `loads` are their ratios |z|^2 / |w|^2, largest first.

    `coupling` is the largest eigenvalue of X Y. In all matrices of signals, each column belongs to one signal.
    """

    def __init__(self, plant: Plant, control: Game, filter: Game, count: int):
        self._plant = plant
        self._future = future = control.solution
        self._past = past = filter.solution
        X, Y = future.X, past.X
        n, nw = plant.B1.shape

        # A signal starts from a state where X Y is large, or from a deviation that costs w little in either game.
        self.coupling, coupled_states = _most_coupled(X, Y, count)
        starts = block_diagonal(
            coupled_states, _cheapest_deviations(filter, count), _cheapest_deviations(control, count)
        )
        states, deviations0, deviations1 = np.vsplit(starts, [n, n + len(filter.slack)])

        # Time 0 is one step of the dual plant, whose output is w.
        dual = plant.T.to_z()
        self._past_w = dual.C + dual.D @ past.F
        dual_inputs = past.F @ states + np.vstack([deviations0, filter.reply @ deviations0])
        p0 = dual.A @ states + dual.B @ dual_inputs
        w0 = dual.C @ states + dual.D @ dual_inputs
        x0 = Y @ p0
        z0 = plant.C1 @ x0 + plant.D11 @ w0

        # From time 1 on, u replies to w.
        G = plant.to_z()
        x1 = plant.A @ x0 + plant.B1 @ w0
        inputs1 = future.F @ x1 + np.vstack([deviations1, control.reply @ deviations1])
        w1 = inputs1[:nw]
        x2 = G.A @ x1 + G.B @ inputs1

        # The quadratic forms |w|^2 - |z|^2 and |w|^2, summed over all time.
        surplus = p0.T @ x0 + w0.T @ w0 - z0.T @ z0 - x1.T @ X @ x1 + deviations1.T @ control.slack @ deviations1
        future_w = future.F[:nw]
        past_energy = p0.T @ stein_sum(past.powers, self._past_w.T @ self._past_w) @ p0
        future_energy = x2.T @ stein_sum(future.powers, future_w.T @ future_w) @ x2
        energy = w0.T @ w0 + w1.T @ w1 + past_energy + future_energy

        basis = _orthonormal(energy)
        surpluses, ritz_vectors = np.linalg.eigh(hermitian(basis.T @ surplus @ basis))
        basis = basis @ ritz_vectors[:, :count]
        self.loads = 1 - surpluses[:count]
        self._p0 = p0 @ basis
        self._x2 = x2 @ basis
        u0 = np.zeros_like(inputs1[nw:])
        self._at_times_0_and_1 = [np.vstack([x0, w0, u0]) @ basis, np.vstack([x1, inputs1]) @ basis]

    def moments(self, probe: Array) -> Array:
        """[a, b] holds the sum over time of s_a s_b', symmetrised in a and b, for the outputs s = probe [x; w; u]."""
        past, future = self._past, self._future
        count = len(self.loads)
        n, nu = self._plant.B2.shape
        a, b = np.triu_indices(count)
        total = np.sum([_outer(probe @ present, a, b) for present in self._at_times_0_and_1], axis=0)

        # The past and the future are free responses, so their sums are Gramians.
        past_output = probe @ np.vstack([past.X @ past.closed, self._past_w, np.zeros((nu, n))])
        future_output = probe @ np.vstack([np.eye(n), future.F])
        for start, solution, output in ((self._p0, past, past_output), (self._x2, future, future_output)):
            gramians = stein_sum((power.T for power in solution.powers), _outer(start, a, b))
            total = total + output @ gramians @ output.T

        moments = np.empty((count, count, len(probe), len(probe)))
        moments[a, b] = moments[b, a] = hermitian(total)
        return moments


def _most_coupled(X: Array, Y: Array, count: int) -> tuple[float, Array]:
    """The largest eigenvalue of X Y, and the eigenvectors of the `count` that are largest in size."""
    L = psd_factor(Y)
    values, vectors = np.linalg.eigh(L.T @ X @ L)
    largest = np.argsort(-abs(values))[:count]
    states = X @ L @ vectors[:, largest] / np.sqrt(np.maximum(abs(values[largest]), _MIN_COUPLING))
    return float(values.max(initial=0)), states


def _cheapest_deviations(game: Game, count: int) -> Array:
    """The directions in which w loses least by leaving its equilibrium."""
    _, vectors = np.linalg.eigh(game.slack)
    return vectors[:, :count]


def _outer(columns: Array, a: Array, b: Array) -> Array:
    """For each k, the outer product of the columns a[k] and b[k]."""
    return columns.T[a, :, None] * columns.T[b, None, :]


def _orthonormal(gram: Array) -> Array:
    """Orthonormal combinations of the signals with this Gram matrix, without faint and nearly dependent ones."""
    scale = 1 / np.sqrt(np.maximum(np.diag(gram), _MIN_ENERGY))
    values, vectors = np.linalg.eigh(hermitian(gram * scale * scale[:, None]))
    kept = values > _DEPENDENT
    return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
