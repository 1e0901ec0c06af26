"""The LMI of `weight`, in the form that our own interior-point method takes."""

from __future__ import annotations

import numpy as np

from .._ambiguity.sets import AmbiguitySet, Multiplier
from .._linalg.arrays import Array, hermitian, whitener
from .._linalg.interior_point import KroneckerTerm, LmiBlocks, to_matrix, to_vector

# Bounds that leave no slack (rho = 0) let mu drift without limit. This cap, in units of the weight, stops it.
_MU_CAP = 1e4
# A search starts at these multiples of the centre and of its price lambda, well inside the ball's inequality.
_START, _START_PRICE = 1.5, 3.0


class MultiplierSpace:
    """x = (W, mu, lambda, Q), scaled so that the centre's mean weight is I and its cost about 1."""

    def __init__(self, ambiguity: AmbiguitySet, centre: Multiplier):
        self.ambiguity, self.mean = ambiguity, ambiguity.taps(centre)[0]
        self.support = ambiguity.ball.support(self.mean)
        self.T = whitener(self.mean)
        self.inverse = np.linalg.inv(self.T)
        M = self.T.T @ ambiguity.M @ self.T
        sizes = np.hypot(np.sqrt((M * M).sum(axis=(1, 2, 3))), ambiguity.bounds / self.support.value)
        self.mu_unit = 1 / np.where(sizes > 0, sizes, 1.0)
        self.M = ambiguity.M * self.mu_unit[:, None, None, None]
        entries = ambiguity.size * (ambiguity.size + 1) // 2
        self.W, self.mu = slice(0, entries), slice(entries, entries + len(sizes))
        self.centre = np.concatenate([to_vector(self.T.T @ centre.W @ self.T), centre.mu / self.mu_unit])

    def multiplier(self, x: Array) -> Multiplier:
        W = self.inverse.T @ to_matrix(x[self.W], self.ambiguity.size) @ self.inverse
        return Multiplier(hermitian(W), np.maximum(x[self.mu], 0) * self.mu_unit)

    def objective(self) -> tuple[Array, list[LmiBlocks]]:
        """sigma(W) = min lambda radius^2 + tr(cov W + Q) with [[lambda I - W, W L], [L' W, Q]] >= 0, cov = L L'."""
        ball, cost = self.ambiguity.ball, self.support.value
        L, (m, rank), end = self.inverse @ ball.factor / cost**0.5, ball.factor.shape, self.mu.stop
        c, groups = [to_vector(L @ L.T), self.ambiguity.bounds * self.mu_unit / cost], []
        if len(self.M):
            I = np.eye(len(self.M))[:, :, None, None]
            offsets = np.repeat([0.0, 1.0], len(I))[:, None, None]
            groups.append(LmiBlocks(offsets, self.mu, np.concatenate([I, -I / _MU_CAP], axis=1)))
        if ball.radius > 0:
            price, P = self.support.price, self.inverse / self.support.price**0.5
            c += [np.array([price * ball.radius**2 / cost]), to_vector(np.eye(rank))]
            terms = [KroneckerTerm(self.W, np.hstack([P, 0 * L])[None], np.hstack([-P, 2 * L])[None])]
            if rank:
                corner = np.eye(rank, m + rank, m)[None]
                terms.append(KroneckerTerm(slice(end + 1, end + 1 + len(c[-1])), corner, corner))
            lam = np.diag(np.arange(m + rank) < m)[None, None] * 1.0
            groups.append(LmiBlocks(0 * lam[0], slice(end, end + 1), lam, tuple(terms)))
            if len(self.M):  # otherwise lambda >= W >= 0 already
                groups.append(LmiBlocks(np.zeros((1, 1, 1)), slice(end, end + 1), np.ones((1, 1, 1, 1))))
        return np.concatenate(c), groups

    def start(self) -> Array:
        ball = self.ambiguity.ball
        rest: Array = (
            np.append(_START_PRICE, to_vector(np.eye(ball.factor.shape[1]))) if ball.radius > 0 else np.zeros(0)
        )
        return np.append(_START * self.centre, rest)
