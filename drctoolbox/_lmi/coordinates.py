"""State coordinates in which an interior-point solver can handle the LMIs: those in which the unknowns are near I.

In synthesis, X and Y each get coordinates of their own. The identity that couples them becomes Ty Tx.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._ambiguity.sets import delay_line
from .._linalg.arrays import Array, block_diagonal, magnitude, padded, psd_factor
from .._linalg.enclosure import observability_gramian
from .._linalg.lqg import Lqg
from .._linalg.plant import Plant, split
from .._linalg.realization import Realization, balanced

# The eigenvalues of a Gramian are raised to this fraction of the largest, to keep it invertible.
_GRAMIAN_FLOOR = 1e-12
# Those of a Riccati solution are raised to this fraction.
_RICCATI_FLOOR = 1e-14


def with_a_state(G: Realization, discrete: bool) -> Realization:
    """PICOS has no empty matrices, so a static gain gets one idle state."""
    if len(G.A):
        return G
    stable_pole = 0.0 if discrete else -1.0
    return Realization(np.array([[stable_pole]]), np.zeros((1, G.D.shape[1])), np.zeros((len(G.D), 1)), G.D)


def with_history(G: Realization, lags: int, channels: int | None = None) -> Realization:
    """G with the states w(t-1), ..., w(t-lags) appended, where w is its first `channels` inputs, or all."""
    A, B = delay_line(channels or G.D.shape[1], lags)
    B = np.vstack([G.B, padded(B, 0, G.B.shape[1] - B.shape[1])])
    return Realization(block_diagonal(G.A, A), B, padded(G.C, 0, len(A)), G.D)


def in_gramian_states(T: Realization, discrete: bool, floor: float) -> Realization:
    """T in the states whose observability Gramian is I.

    A direction that matters less than `floor`, when all are driven alike, is scaled as if it mattered that much.
    """
    T = balanced(T)
    reach = _factor(observability_gramian(T.T, discrete), _GRAMIAN_FLOOR)  # of the controllability Gramian
    root = _factor(reach.T @ observability_gramian(T, discrete) @ reach, floor).T @ np.linalg.inv(reach)
    return T.transformed(root, np.linalg.inv(root))


def _factor(M: Array, floor: float = _RICCATI_FLOOR) -> Array:
    """An invertible L for which L L' is about M, or I where M is zero."""
    return psd_factor(M, floor) if np.diag(M).max() > 0 else np.eye(len(M))


@dataclass(frozen=True)
class Coordinates:
    """Y belongs to the state Ty x, and X to the state Tx^-1 x. The last `lags` blocks of both are w's history."""

    plant: Plant
    Ty: Array
    Tx: Array
    lags: int

    @classmethod
    def of_rough_design(cls, plant: Plant, noise: float, lags: int, *, white: bool) -> Coordinates:
        """The coordinates from an LQG design with this much `noise`, and as much cost, on everything.

        Y is near the inverse of that design's control solution. X is near its loop's observability Gramian, or for
        correlated disturbances near the inverse of its filter solution.
        """
        plant = split(with_a_state(plant.whole(), plant.discrete), *plant.counts, plant.discrete)[0]
        n = len(plant.A)
        noisy = _with_rough_noise(_with_rough_noise(plant, noise).T, noise).T
        lqg = Lqg(noisy)
        design = lqg.design(np.eye(noisy.B1.shape[1]))
        if white:
            gramian = observability_gramian(noisy.closed(design.K), plant.discrete)
            Tx = np.linalg.inv(_factor(gramian[:n, :n]).T)
        else:
            Tx = _factor(design.filter.X)
        return cls(plant, _factor(lqg.control.X).T, Tx, lags)

    def centred_on(self, X: Array, Y: Array) -> Coordinates:
        """The coordinates in which a solution that was found in these is I."""
        n = len(self.plant.A)
        to_y = np.linalg.inv(_factor(Y[:n, :n]))
        to_x = np.linalg.inv(_factor(X[:n, :n]))
        return Coordinates(self.plant, to_y @ self.Ty, self.Tx @ to_x.T, self.lags)

    @cached_property
    def y(self) -> Plant:
        """The plant, with its history, in the coordinates of Y."""
        return self._in_states(self.Ty, np.linalg.inv(self.Ty))

    @cached_property
    def x(self) -> Plant:
        """The plant, with its history, in the coordinates of X."""
        return self._in_states(np.linalg.inv(self.Tx), self.Tx)

    @property
    def coupling(self) -> Array:
        return block_diagonal(self.Ty @ self.Tx, np.eye(self.history))

    @property
    def history(self) -> int:
        """The number of states that hold w's history."""
        return self.lags * self.plant.B1.shape[1]

    def _in_states(self, left: Array, right: Array) -> Plant:
        plant = self.plant
        G = with_history(plant.whole().transformed(left, right), self.lags, plant.B1.shape[1])
        return split(G, *plant.counts, plant.discrete)[0]


def _with_rough_noise(plant: Plant, level: float) -> Plant:
    """With a little noise on every state and measurement, so that the filter solution is definite."""
    size = magnitude(plant.B1) or 1.0
    y_sizes = np.linalg.norm(plant.C2, axis=1)
    on_y = size * y_sizes + np.linalg.norm(plant.D21, axis=1)
    on_y[y_sizes == 0] += 1  # a measurement that sees no state gets noise too
    noise = level * block_diagonal(size * np.eye(len(plant.A)), np.diag(on_y))
    B, D = np.vsplit(noise, [len(plant.A)])
    return plant._replace(
        B1=np.hstack([plant.B1, B]), D11=padded(plant.D11, 0, len(noise)), D21=np.hstack([plant.D21, D])
    )
