"""Autoregressive models w(t) = a_1 w(t-1) + ... + a_p w(t-p) + L v(t), from Yule and Walker's equations.

The model is stable and has exactly the autocovariances that it was made from. Among all such processes it has the
most entropy (Stoica and Moses, Spectral Analysis of Signals, section 3.4). Leading axes hold several models.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arrays import Array, hermitian
from .realization import Realization

# White noise of this share of each channel's variance is added, for channels that the others or the past predict.
_RIDGE = 1e-11


class Autoregression(NamedTuple):
    a: Array  # [a_1, ..., a_p] side by side
    L: Array

    @classmethod
    def matching(cls, R: Array) -> Autoregression:
        """R[..., k, :, :] is E w(t) w(t-k)', for k from 0 to the order."""
        *batch, count, m, _ = R.shape
        lag = np.arange(count) - np.arange(count)[:, None]
        blocks = R[..., abs(lag), :, :]
        blocks = np.where((lag < 0)[..., None, None], blocks.swapaxes(-1, -2), blocks)
        M = blocks.swapaxes(-3, -2).reshape(*batch, count * m, count * m) * (1 + _RIDGE * np.eye(count * m))
        a = np.linalg.solve(M[..., m:, m:], M[..., m:, :m]).swapaxes(-1, -2)
        return cls(a, np.linalg.cholesky(hermitian(M[..., :m, :m] - a @ M[..., m:, :m])))

    def values(self, angles: Array) -> Array:
        """Of the filter from v to w, with the angle as the third-last axis."""
        *batch, m, size = self.a.shape
        shifts = np.exp(-1j * np.outer(np.arange(1, size // m + 1), angles))
        lagged = np.moveaxis(self.a.reshape(*batch, m, size // m, m).swapaxes(-1, -2) @ shifts, -1, -3)
        L = np.broadcast_to(self.L[..., None, :, :], lagged.shape)
        return L / (1 - lagged) if m == 1 else np.linalg.solve(np.eye(m) - lagged, L)

    def realization(self) -> Realization:
        """Its state is w(t-1), ..., w(t-p)."""
        m, size = self.a.shape
        first = np.eye(size, m)
        return Realization(np.eye(size, k=-m) + first @ self.a, first @ self.L, self.a, self.L)
