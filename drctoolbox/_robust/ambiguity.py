"""The set of correlated disturbances: a ball for the covariance, and bounds on the autocorrelation.

A multiplier (W, mu) gives the weight Pi(z) = W + sum_i mu_i Psi_i(z). If T*T <= Pi on the unit circle,
no disturbance in the set costs more than sigma(W) + sum_i mu_i bound_i.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._errors import DrcTypeError, DrcValueError
from .._inputs import as_array, as_count, as_covariance, as_positive, as_scalar, shape_text
from .._linalg.arrays import Array, hermitian, whitener
from .._linalg.realization import Realization, static
from .._linalg.riccati import Equation, solve_riccati
from .ball import Ball


class Multiplier(NamedTuple):
    W: Array
    mu: Array = np.zeros(0)

    def scaled(self, factor: float) -> Multiplier:
        return Multiplier(factor * self.W, factor * self.mu)

    def towards(self, other: Multiplier, share: float) -> Multiplier:
        return Multiplier(*(a + share * (b - a) for a, b in zip(self, other)))

    def raised(self, extra: Array) -> Multiplier:
        return Multiplier(self.W + extra, self.mu)


class AmbiguitySet:
    """`M` has shape (bounds, lags + 1, nw, nw)."""

    def __init__(self, ball: Ball, M: Array | None = None, bounds: Array | None = None):
        self.ball, self.size = ball, ball.size
        self.M = np.zeros((0, 1, ball.size, ball.size)) if M is None else M
        self.bounds = np.zeros(0) if bounds is None else bounds
        self.lags = self.M.shape[1] - 1
        self.spread = ball.spread()
        inverse = np.linalg.inv(self.spread)
        self.neutral = Multiplier(inverse.T @ inverse, np.zeros(len(self.bounds)))

    def cost(self, multiplier: Multiplier) -> float:
        return self.ball.support(multiplier.W).value + float(multiplier.mu @ self.bounds)

    def taps(self, multiplier: Multiplier) -> Array:
        """The weight's coefficients: it is the Hermitian part of sum_k taps[k] z^-k. taps[0] is its mean."""
        taps = np.tensordot(multiplier.mu, self.M, 1)
        taps[0] = hermitian(taps[0] + multiplier.W)
        return taps

    def margin(self, multiplier: Multiplier) -> Array:
        """A positive definite matrix that raises the cost by at most 1 when added to W."""
        parts = self.taps(multiplier)[0], self.neutral.W
        values = [self.ball.support(part).value for part in parts]
        if np.linalg.eigvalsh(self.spread.T @ parts[0] @ self.spread)[0] <= 0:
            return parts[1] / values[1]
        return (parts[0] / values[0] + parts[1] / values[1]) / 2

    def whitening_filter(self, multiplier: Multiplier) -> Realization:
        """The stable filter w = G v with G* Pi G = I. Its state is w(t-1), ..., w(t-lags).

        Raises LinAlgError unless the weight is positive definite on the whole circle.
        """
        taps, m = self.taps(multiplier), self.size
        T = whitener(taps[0])
        if self.lags == 0:
            return static(T)
        A, B = delay_line(m, self.lags)
        cross = np.hstack(list(T.T @ taps[1:] @ T)).T / 2
        solution = solve_riccati(Equation(A, B, 0 * A, np.eye(m), cross), True, 0 * A, persist=False)
        if solution is None:
            raise np.linalg.LinAlgError("the weight is not positive definite")
        U, history = whitener(solution.R), np.kron(np.eye(self.lags), T)
        G = Realization(solution.closed, B @ U, T @ solution.F, T @ U)
        return G.transformed(history, np.linalg.inv(history))

    def restricted(self, basis: Array) -> AmbiguitySet:
        """The set of v, where w = `basis` v and the basis is orthonormal."""
        if basis.shape[1] == self.size:
            return self
        ball = Ball(hermitian(basis.T @ self.ball.cov @ basis), self.ball.radius)
        return AmbiguitySet(ball, basis.T @ self.M @ basis, self.bounds)

    def reach(self) -> Array:
        """An orthonormal basis of the directions that w can take: all, unless cov is singular at radius 0."""
        if self.ball.radius > 0 or self.ball.factor.shape[1] == self.size:
            return np.eye(self.size)
        return np.linalg.qr(self.ball.factor)[0]


def delay_line(size: int, lags: int) -> tuple[Array, Array]:
    return np.eye(size * lags, k=-size), np.eye(size * lags, size)


def on_circle(taps: Array, frequencies: Array) -> Array:
    """The Hermitian part of sum_k taps[..., k, :, :] exp(-j k frequency), with frequency as the third-last axis."""
    shifts = np.exp(-1j * np.outer(frequencies, np.arange(taps.shape[-3])))
    return hermitian(np.einsum("fk,...kij->...fij", shifts, taps))


def checked_set(ball: Ball, autocorr: Any) -> AmbiguitySet:
    if autocorr is None:
        return AmbiguitySet(ball)
    try:
        pairs = [(M, bound) for M, bound in autocorr]
    except (TypeError, ValueError):
        raise DrcTypeError("autocorr must be a list of pairs (M, bound), as autocorr_bounds returns") from None
    if not pairs:
        return AmbiguitySet(ball)
    stacks = [_checked_taps(M, f"autocorr[{i}]: M", ball.size) for i, (M, _) in enumerate(pairs)]
    M = np.zeros((len(pairs), max(map(len, stacks)), ball.size, ball.size))
    for row, stack in zip(M, stacks):
        row[: len(stack)] = stack
    M[:, 0] = hermitian(M[:, 0])
    bounds = np.array([as_scalar(bound, f"autocorr[{i}]: bound") for i, (_, bound) in enumerate(pairs)])
    return AmbiguitySet(ball, M, bounds)


def _checked_taps(value: Any, name: str, size: int) -> Array:
    M = as_array(value, name)
    if size == 1 and M.size and M.size == max(M.shape, default=1):
        return M.reshape(-1, 1, 1)
    if M.ndim != 3 or M.shape[1:] != (size, size) or len(M) == 0:
        raise DrcValueError(
            f"{name} must be a list of {size}x{size} matrices, one per lag from 0, but is {shape_text(M)}"
        )
    return M


def autocorr_bounds(nw: int, lags: int, rho: Any, cov: Any = None) -> list[tuple[Array, float]]:
    """The ``autocorr`` list for "correlations up to lag `lags` are at most `rho` in size".

    For one channel that is ``|E w(t) w(t-k)| <= rho E w(t)^2`` for k = 1..lags. Between channels i and j the right side
    is rho times the mean of the two variances, each channel measured in its nominal deviation from `cov`.
    `rho` is one number or one per lag; 0 demands whiteness.

    >>> T = tf([1, 1], [1, 0], 1)                  # z = w(t) + w(t-1)
    >>> wcg = drwcgain(T, 0, autocorr=autocorr_bounds(1, 1, 0.5)).wcg
    >>> round(wcg.UpperBound**2, 2)
    3.0
    """
    nw, lags = as_count(nw, "nw", 1), as_count(lags, "lags", 1)
    sizes = [as_positive(value, "rho", allow_zero=True) for value in as_array(rho, "rho").ravel()]
    if len(sizes) not in (1, lags):
        raise DrcValueError(f"rho must be one number or one per lag ({lags}), but has {len(sizes)} entries")
    largest = np.array(sizes)[:, None, None] * np.ones((lags, nw, nw))
    return correlation_bounds(-largest, largest, np.diag(as_covariance(cov, "cov", nw)))


def correlation_bounds(least: Array, most: Array, variances: Array) -> list[tuple[Array, float]]:
    """Keep the correlation of w_i(t) and w_j(t-k) between least[k-1, i, j] and most[k-1, i, j].

    To stay linear, the product of the two deviations is replaced by a mean of the variances that agrees with it nominally.
    """
    lags, size, _ = most.shape
    deviations = np.sqrt(np.where(variances > 0, variances, variances.max() or 1.0))
    pairs = []
    for k, i, j in np.ndindex(most.shape):
        for sign, rho in ((1, most[k, i, j]), (-1, least[k, i, j])):
            M = np.zeros((lags + 1, size, size))
            M[k + 1, i, j] = sign
            for a, b in ((i, j), (j, i)):
                M[0, a, a] -= sign * rho / 2 * deviations[b] / deviations[a]
            pairs.append((M, 0.0))
    return pairs
