"""Disturbances that no controller can handle, built from the two Riccati solutions of a discrete game.

Let w leave y = 0 up to time 0. Then u = 0 up to time 0, whatever the controller, and afterwards u can at best be
optimal with w known. So a valid weight charges every such w at least the energy of that z (Arveson's distance formula).
The filter equation gives the most dangerous pasts, the control equation the most dangerous futures.
"""

from __future__ import annotations

import numpy as np

from ...._linalg.arrays import Array, block_diagonal, hermitian, psd_factor
from ...._linalg.lyapunov import stein_sum
from ...._linalg.plant import Plant
from .game import Game


class Signals:
    """The `count` most dangerous signals, of unit energy. `loads` are their ratios |z|^2 / |w|^2, largest first."""

    def __init__(self, plant: Plant, control: Game, filter: Game, count: int):
        self._plant, self._future, self._past = plant, control.solution, filter.solution
        X, Y, (n, nw) = control.solution.X, filter.solution.X, plant.B1.shape
        L = psd_factor(Y)
        ratios, directions = np.linalg.eigh(L.T @ X @ L)
        strongest = np.argsort(-abs(ratios))[:count]
        self.coupling = float(ratios.max(initial=0))
        # Three kinds: from a state where X and Y collide, or from a kick in which either equation has least slack.
        collisions = X @ L @ directions[:, strongest] / np.sqrt(np.maximum(abs(ratios[strongest]), 1e-6))
        states, kicks_before, kicks_after = np.vsplit(
            block_diagonal(collisions, *(_weakest(game, count) for game in (filter, control))),
            [n, n + len(filter.slack)],
        )
        dual, G = plant.T.to_z(), plant.to_z()
        self._past_inputs = dual.C + dual.D @ self._past.F
        moves = self._past.F @ states + np.vstack([kicks_before, filter.reply @ kicks_before])
        p0, w0 = dual.A @ states + dual.B @ moves, dual.C @ states + dual.D @ moves
        x0 = Y @ p0
        x1, z0 = plant.A @ x0 + plant.B1 @ w0, plant.C1 @ x0 + plant.D11 @ w0
        inputs1 = self._future.F @ x1 + np.vstack([kicks_after, control.reply @ kicks_after])
        x2, w1 = G.A @ x1 + G.B @ inputs1, inputs1[:nw]
        surplus = p0.T @ x0 + w0.T @ w0 - z0.T @ z0 - x1.T @ X @ x1 + kicks_after.T @ control.slack @ kicks_after
        energy = w0.T @ w0 + w1.T @ w1
        for start, solution, output in ((p0, self._past, self._past_inputs), (x2, self._future, self._future.F[:nw])):
            energy = energy + start.T @ stein_sum(solution.powers, output.T @ output) @ start
        basis = _orthonormal(energy)
        slacks, ritz = np.linalg.eigh(hermitian(basis.T @ surplus @ basis))
        basis = basis @ ritz[:, :count]
        self.loads = 1 - slacks[:count]
        self._p0, self._x2 = p0 @ basis, x2 @ basis
        self._present = [np.vstack([x0, w0, 0 * inputs1[nw:]]) @ basis, np.vstack([x1, inputs1]) @ basis]

    def moments(self, probe: Array) -> Array:
        """[a, b] holds the sum over time of s_a s_b', symmetrised in a and b, for the outputs s = probe [x; w; u]."""
        past, future, count = self._past, self._future, len(self.loads)
        n, nu = self._plant.B2.shape
        a, b = np.triu_indices(count)
        total = np.sum([_outer(probe @ now, a, b) for now in self._present], axis=0)
        for start, solution, output in (
            (self._p0, past, probe @ np.vstack([past.X @ past.closed, self._past_inputs, np.zeros((nu, n))])),
            (self._x2, future, probe @ np.vstack([np.eye(n), future.F])),
        ):
            total = total + output @ stein_sum((power.T for power in solution.powers), _outer(start, a, b)) @ output.T
        moments = np.empty((count, count, len(probe), len(probe)))
        moments[a, b] = moments[b, a] = hermitian(total)
        return moments


def _weakest(game: Game, count: int) -> Array:
    return np.linalg.eigh(game.slack)[1][:, :count]


def _outer(columns: Array, a: Array, b: Array) -> Array:
    return columns.T[a, :, None] * columns.T[b, None, :]


def _orthonormal(gram: Array) -> Array:
    """Combinations with unit energy. Faint and nearly dependent ones are dropped, since they would amplify rounding."""
    scale = 1 / np.sqrt(np.maximum(np.diag(gram), 1e-2))
    values, vectors = np.linalg.eigh(hermitian(gram * scale * scale[:, None]))
    return scale[:, None] * vectors[:, values > 1e-4] / np.sqrt(values[values > 1e-4])
