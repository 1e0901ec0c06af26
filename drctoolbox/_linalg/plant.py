"""The generalized plant, partitioned, with D22 taken out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arrays import Array, block_diagonal
from .realization import Realization, product, star, to_circle, wired


class Plant(NamedTuple):
    """x+ = A x + B1 w + B2 u,  z = C1 x + D11 w + D12 u,  y = C2 x + D21 w."""

    A: Array
    B1: Array
    B2: Array
    C1: Array
    C2: Array
    D11: Array
    D12: Array
    D21: Array
    discrete: bool

    @property
    def T(self) -> Plant:
        """The dual plant, whose control problem is this one's filtering problem."""
        A, B1, B2, C1, C2, D11, D12, D21, discrete = self
        return Plant(A.T, C1.T, C2.T, B1.T, B2.T, D11.T, D21.T, D12.T, discrete)

    @property
    def counts(self) -> tuple[int, int]:
        """(nmeas, ncon)"""
        return len(self.C2), self.B2.shape[1]

    def to_z(self) -> Realization:
        """From [w; u] to z."""
        return Realization(self.A, np.hstack([self.B1, self.B2]), self.C1, np.hstack([self.D11, self.D12]))

    def whole(self) -> Realization:
        """From [w; u] to [z; y]."""
        A, B, C, D = self.to_z()
        return Realization(A, B, np.vstack([C, self.C2]), np.vstack([D, np.hstack([self.D21, np.zeros(self.counts)])]))

    def after(self, gain: Array) -> Plant:
        """With w = gain v."""
        return self._replace(B1=self.B1 @ gain, D11=self.D11 @ gain, D21=self.D21 @ gain)

    def filtered(self, G: Realization) -> Plant:
        """With w = G v. G's states come last."""
        I = np.eye(self.counts[1])  # u passes beside G
        both = Realization(G.A, block_diagonal(G.B, I[:0]), block_diagonal(G.C, I[:, :0]), block_diagonal(G.D, I))
        return split(product(self.whole(), both), *self.counts, self.discrete)[0]

    def with_gain(self, gain: Array) -> Plant:
        """With u = gain y + a new u."""
        B, D = self.B2 @ gain, self.D12 @ gain
        return self._replace(
            A=self.A + B @ self.C2, B1=self.B1 + B @ self.D21, C1=self.C1 + D @ self.C2, D11=self.D11 + D @ self.D21
        )

    def on_circle(self, a: float) -> tuple[Plant, Array]:
        """The bilinear image of a continuous plant, and its D22. A discrete plant is its own image."""
        if self.discrete:
            return self, np.zeros(self.counts)
        return split(to_circle(self.whole(), a), *self.counts, discrete=True)

    def closed(self, K: Realization) -> Realization:
        """From w to z, with u = K y."""
        nmeas, ncon = self.counts
        return star(self.whole(), K, ncon, nmeas)


def split(P: Realization, nmeas: int, ncon: int, discrete: bool) -> tuple[Plant, Array]:
    """The plant without D22, and D22."""
    A, B, C, D = P
    w, u = slice(-ncon), slice(-ncon, None)
    z, y = slice(-nmeas), slice(-nmeas, None)
    return Plant(A, B[:, w], B[:, u], C[z], C[y], D[z, w], D[z, u], D[y, w], discrete), D[y, u]


def absorb_feedthrough(K: Realization, D22: Array) -> Realization:
    """The controller that does to the plant with D22 what K does to the plant without."""
    return wired(K, -D22) if D22.any() else K


def observer_controller(plant: Plant, F: Array, G: Array, feedthrough: Array) -> Realization:
    """x+ = A x + B2 u + G (y - C2 x),  u = F x + feedthrough (y - C2 x)."""
    C = F - feedthrough @ plant.C2
    return Realization(plant.A - G @ plant.C2 + plant.B2 @ C, G + plant.B2 @ feedthrough, C, feedthrough)
