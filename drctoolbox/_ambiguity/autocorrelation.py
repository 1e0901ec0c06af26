"""Bounds on the autocorrelation, as users give them."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_array, as_count, as_covariance, as_positive, as_scalar, require_room, shape_text
from .._interface.types import Matrix
from .._linalg.arrays import Array, hermitian
from .ball import Ball
from .sets import AmbiguitySet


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


def autocorr_bounds(nw: int, lags: int, rho: Matrix, cov: Matrix | None = None) -> list[tuple[Array, float]]:
    """Build the argument ``autocorr`` of `drh2syn` and `drwcgain` that bounds the correlations of w up to some lag.

    Call it as::

        autocorr = autocorr_bounds(nw, lags, rho)
        autocorr = autocorr_bounds(nw, lags, rho, cov)

    For one channel, the bounds are ``|E w(t) w(t-k)| <= rho E w(t)^2`` for k = 1, ..., lags. Between two channels, the
    right side is rho times the mean of their two variances. For this, each channel is divided by its nominal standard
    deviation from `cov`.

    :param nw: The number of disturbance channels.
    :param lags: The last lag that is bounded, in samples. ``lags nw^2`` may be at most 7000.
    :param rho: The largest correlation coefficient: one number, or one per lag. The value 0 allows no correlation at
        that lag.
    :param cov: As in `drh2syn`.
    :returns: A list of pairs (M, bound), to pass as ``autocorr=``.

    >>> T = tf([1, 1], [1, 0], 1)                  # z = w(t) + w(t-1)
    >>> wcg = drwcgain(T, 0, autocorr=autocorr_bounds(1, 1, 0.5)).wcg
    >>> round(wcg.UpperBound**2, 2)
    3.0
    """
    nw, lags = as_count(nw, "nw", 1), as_count(lags, "lags", 1)
    require_room_for_bounds(nw, lags)
    sizes = [as_positive(value, "rho", allow_zero=True) for value in as_array(rho, "rho").ravel()]
    if len(sizes) not in (1, lags):
        raise DrcValueError(f"rho must be one number or one per lag ({lags}), but has {len(sizes)} entries")
    largest = np.array(sizes)[:, None, None] * np.ones((lags, nw, nw))
    return correlation_bounds(-largest, largest, np.diag(as_covariance(cov, "cov", nw)))


def require_room_for_bounds(channels: int, lags: int) -> None:
    """Each lag and pair of channels has two bounds, and each bound a matrix per lag."""
    require_room(2 * lags * (lags + 1) * channels**4, f"bounds on {lags} lags of {channels} channels")


def correlation_bounds(least: Array, most: Array, variances: Array) -> list[tuple[Array, float]]:
    """Keep the correlation of w_i(t) and w_j(t-k) between least[k-1, i, j] and most[k-1, i, j].

    To stay linear, the product of the two deviations is replaced by a mean of the variances that agrees with it
    nominally.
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
