"""Autoregressive models w(t) = a_1 w(t-1) + ... + a_p w(t-p) + L v(t), from Yule and Walker's equations.

The model is stable and has exactly the autocovariances that it was made from. Among all such processes it has the
most entropy (Stoica and Moses, Spectral Analysis of Signals, section 3.4).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arrays import Array, adjoint, hermitian
from .realization import Realization

# White noise of this fraction of each channel's variance is added, for channels that the others or the past predict.
_RIDGE = 1e-11


class Autoregression(NamedTuple):
    a: Array  # [a_1, ..., a_p] side by side
    L: Array

    @classmethod
    def matching(cls, R: Array) -> Autoregression:
        """R[k] is E w(t) w(t-k)', for k from 0 to the order."""
        count, m, _ = R.shape
        lag = np.arange(count) - np.arange(count)[:, None]
        blocks = np.where((lag < 0)[..., None, None], R[abs(lag)].swapaxes(2, 3), R[abs(lag)])
        # This is the covariance of [w(t); w(t-1); ...; w(t-p)], whose first block is regressed on the others.
        toeplitz = blocks.swapaxes(1, 2).reshape(count * m, count * m) * (1 + _RIDGE * np.eye(count * m))
        a = np.linalg.solve(toeplitz[m:, m:], toeplitz[m:, :m]).T
        return cls(a, np.linalg.cholesky(hermitian(toeplitz[:m, :m] - a @ toeplitz[m:, :m])))

    def spectrum(self, angles: Array) -> Array:
        """F F* at each angle, where F is the filter from v to w."""
        m, size = self.a.shape
        shift = np.exp(-1j * angles)[:, None, None]
        lagged = np.zeros((len(angles), m, m), complex)
        for first in reversed(range(0, size, m)):  # Horner's scheme
            lagged += self.a[:, first : first + m]
            lagged *= shift
        if m == 1:
            return self.L**2 / abs(1 - lagged) ** 2
        F = np.linalg.solve(np.eye(m) - lagged, self.L[None])
        return F @ adjoint(F)

    def poles(self) -> Array:
        return np.linalg.eigvals(self.realization().A)

    def realization(self) -> Realization:
        """Its state is w(t-1), ..., w(t-p)."""
        m, size = self.a.shape
        first = np.eye(size, m)
        return Realization(np.eye(size, k=-m) + first @ self.a, first @ self.L, self.a, self.L)
