"""The LMI of `weight`, in the form that our own interior-point method takes.

It is stated twice because the two solvers need different things. `Weight` builds PICOS expressions, which users print
and extend. Here the unknowns are one vector and the terms are factors, since the master problem of the cuts is solved
too often for PICOS, and without importing it.
"""

from __future__ import annotations

import numpy as np

from .._ambiguity.sets import AmbiguitySet, Multiplier
from .._linalg.arrays import Array, hermitian, whitener
from .._linalg.interior_point import KroneckerTerm, LmiBlocks, to_matrix, to_vector

# Bounds that leave no slack (rho = 0) let mu drift without limit. This cap, in units of the weight, stops it.
_MU_CAP = 1e4
# A search starts at this multiple of the centre.
_START = 1.5
# Its lambda starts at this multiple of the centre's, which is well inside the ball's inequality.
_START_PRICE = 3.0


class MultiplierSpace:
    """The vector x = (W, mu, lambda, Q), scaled so that the centre's mean weight is I and its cost about 1.

    The attributes `W` and `mu` are the slices of x that hold these unknowns.
    """

    def __init__(self, ambiguity: AmbiguitySet, centre: Multiplier):
        self.ambiguity = ambiguity
        self.mean = ambiguity.taps(centre)[0]
        self.support = ambiguity.ball.support(self.mean)
        self.T = whitener(self.mean)
        self.inverse = np.linalg.inv(self.T)

        M = self.T.T @ ambiguity.M @ self.T
        sizes = np.hypot(np.sqrt((M * M).sum(axis=(1, 2, 3))), ambiguity.bounds / self.support.value)
        self.mu_unit = 1 / np.where(sizes > 0, sizes, 1.0)
        self.M = ambiguity.M * self.mu_unit[:, None, None, None]

        entries = ambiguity.size * (ambiguity.size + 1) // 2
        self.W = slice(0, entries)
        self.mu = slice(entries, entries + len(sizes))
        self.centre = np.concatenate([to_vector(self.T.T @ centre.W @ self.T), centre.mu / self.mu_unit])

    def multiplier(self, x: Array) -> Multiplier:
        W = self.inverse.T @ to_matrix(x[self.W], self.ambiguity.size) @ self.inverse
        return Multiplier(hermitian(W), np.maximum(x[self.mu], 0) * self.mu_unit)

    def objective(self) -> tuple[Array, list[LmiBlocks]]:
        """The vector c for which the cost is c'x, and the inequalities that go with it. With cov = L L', these are

        lambda radius^2 + tr(cov W + Q) + mu'bounds,     [[lambda I - W, W L], [L'W, Q]] >= 0,     0 <= mu <= cap.
        """
        ball = self.ambiguity.ball
        scale = self.support.value
        L = self.inverse @ ball.factor / scale**0.5
        costs = [to_vector(L @ L.T), self.ambiguity.bounds * self.mu_unit / scale]
        inequalities = []
        if len(self.M):
            inequalities.append(self._range_of_mu())
        if ball.radius > 0:
            costs.append(np.array([self.support.price * ball.radius**2 / scale]))
            costs.append(to_vector(np.eye(L.shape[1])))
            inequalities += self._ball_inequalities(L)
        return np.concatenate(costs), inequalities

    def start(self) -> Array:
        ball = self.ambiguity.ball
        if ball.radius == 0:
            return _START * self.centre
        Q = to_vector(np.eye(ball.factor.shape[1]))
        return np.concatenate([_START * self.centre, [_START_PRICE], Q])

    def _range_of_mu(self) -> LmiBlocks:
        """mu >= 0 and 1 - mu / cap >= 0, as blocks of one entry each."""
        count = len(self.M)
        I = np.eye(count)[:, :, None, None]
        constants = np.repeat([0.0, 1.0], count)[:, None, None]
        return LmiBlocks(constants, self.mu, np.concatenate([I, -I / _MU_CAP], axis=1))

    def _ball_inequalities(self, L: Array) -> list[LmiBlocks]:
        m, rank = L.shape
        lam = slice(self.mu.stop, self.mu.stop + 1)
        Q = slice(lam.stop, lam.stop + rank * (rank + 1) // 2)
        P = self.inverse / self.support.price**0.5
        # The symmetric part of [P 0]' W [-P 2L] holds all blocks with W.
        terms = [KroneckerTerm(self.W, np.hstack([P, 0 * L])[None], np.hstack([-P, 2 * L])[None])]
        if rank:
            corner = np.eye(rank, m + rank, m)[None]
            terms.append(KroneckerTerm(Q, corner, corner))
        of_lambda = np.diag(np.append(np.ones(m), np.zeros(rank)))[None, None]
        inequalities = [LmiBlocks(np.zeros((1, m + rank, m + rank)), lam, of_lambda, tuple(terms))]
        if len(self.M):  # otherwise lambda >= W >= 0 already
            inequalities.append(LmiBlocks(np.zeros((1, 1, 1)), lam, np.ones((1, 1, 1, 1))))
        return inequalities
