"""The set of correlated disturbances: a ball for the covariance, and bounds on the autocorrelation.

A multiplier (W, mu) gives the weight Pi(z) = W + sum_i mu_i Psi_i(z). If T*T <= Pi on the unit circle,
no disturbance in the set costs more than sigma(W) + sum_i mu_i bound_i.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, hermitian, whitener
from .._linalg.realization import Realization, static
from .._linalg.response import covering_grid
from .._linalg.riccati import Equation, solve_riccati
from .ball import Ball

_GRID_POINTS = 60
# Each lag of the bounds lets the weight swing once more around the circle.
_POINTS_PER_LAG = 8


class Multiplier(NamedTuple):
    W: Array
    mu: Array = np.zeros(0)

    def scaled(self, factor: float) -> Multiplier:
        return Multiplier(factor * self.W, factor * self.mu)

    def towards(self, other: Multiplier, fraction: float) -> Multiplier:
        return Multiplier(*(a + fraction * (b - a) for a, b in zip(self, other)))

    def raised(self, extra: Array) -> Multiplier:
        return Multiplier(self.W + extra, self.mu)


class AmbiguitySet:
    """A ball, and the demands sum_k tr(E[w(t-k) w(t)'] M[i, k]) <= bounds[i]. Its kind is kept beside it."""

    def __init__(self, ball: Ball, M: Array | None = None, bounds: Array | None = None):
        self.ball = ball
        self.size = ball.size
        self.M = np.zeros((0, 1, ball.size, ball.size)) if M is None else M
        self.bounds = np.zeros(0) if bounds is None else bounds
        self.lags = self.M.shape[1] - 1
        self.spread = ball.spread()
        self.normaliser = np.linalg.inv(self.spread)  # from w to a disturbance of unit size
        # The weight that treats all directions of that disturbance alike.
        self.neutral = Multiplier(self.normaliser.T @ self.normaliser, np.zeros(len(self.bounds)))

    def cost(self, multiplier: Multiplier) -> float:
        return self.ball.support(multiplier.W).value + float(multiplier.mu @ self.bounds)

    def taps(self, multiplier: Multiplier) -> Array:
        """The weight's coefficients: it is the Hermitian part of sum_k taps[k] z^-k. taps[0] is its mean."""
        taps = np.tensordot(multiplier.mu, self.M, 1)
        taps[0] = hermitian(taps[0] + multiplier.W)
        return taps

    def margin(self, multiplier: Multiplier) -> Array:
        """A positive definite matrix that raises the cost by at most 1 when added to W."""
        neutral = self.neutral.W / self.ball.support(self.neutral.W).value
        mean = self.taps(multiplier)[0]
        if np.linalg.eigvalsh(self.spread.T @ mean @ self.spread)[0] <= 0:
            return neutral
        return (mean / self.ball.support(mean).value + neutral) / 2

    def whitening_filter(self, multiplier: Multiplier) -> Realization:
        """The stable filter w = G v with G* Pi G = I. Its state is w(t-1), ..., w(t-lags).

        Raises LinAlgError unless the weight is positive definite on the whole circle.
        """
        taps = self.taps(multiplier)
        m = self.size
        T = whitener(taps[0])
        if self.lags == 0:
            return static(T)
        A, B = delay_line(m, self.lags)
        cross = np.hstack(list(T.T @ taps[1:] @ T)).T / 2
        # The Riccati equation of the spectral factorisation.
        equation = Equation(A, B, 0 * A, np.eye(m), cross)
        solution = solve_riccati(equation, discrete=True, start=0 * A, persist=False)
        if solution is None:
            raise np.linalg.LinAlgError("the weight is not positive definite")
        U = whitener(solution.R)
        history = np.kron(np.eye(self.lags), T)
        G = Realization(solution.closed, B @ U, T @ solution.F, T @ U)
        return G.transformed(history, np.linalg.inv(history))

    def first_frequencies(self) -> Array:
        """Where a search first bounds the weight. At fewer, one with so many lags could fall without bound between."""
        return np.linspace(0, np.pi, 2 * self.lags + 2)

    def grid(self, poles: Array) -> Array:
        """On which to look for the peaks of a discrete loop with these poles, divided by a weight of this set."""
        return covering_grid(poles, discrete=True, points=_GRID_POINTS + _POINTS_PER_LAG * self.lags)

    def restricted(self, basis: Array) -> AmbiguitySet:
        """The set of v, where w = `basis` v and the basis is orthonormal."""
        return self if basis.shape[1] == self.size else self.in_basis(basis)

    def in_basis(self, basis: Array) -> AmbiguitySet:
        ball = Ball(hermitian(basis.T @ self.ball.cov @ basis), self.ball.radius)
        return AmbiguitySet(ball, basis.T @ self.M @ basis, self.bounds)

    def reach(self) -> Array:
        """An orthonormal basis of the directions that w can take: all, unless cov is singular at radius 0."""
        if self.ball.radius > 0 or self.ball.filter or self.ball.factor.shape[1] == self.size:
            return np.eye(self.size)
        return np.linalg.qr(self.ball.factor)[0]


def delay_line(size: int, lags: int) -> tuple[Array, Array]:
    return np.eye(size * lags, k=-size), np.eye(size * lags, size)


def on_circle(taps: Array, frequencies: Array) -> Array:
    """The Hermitian part of sum_k taps[..., k, :, :] exp(-j k frequency), with frequency as the third-last axis."""
    shifts = np.exp(-1j * np.outer(frequencies, np.arange(taps.shape[-3])))
    return hermitian(np.einsum("fk,...kij->...fij", shifts, taps))
