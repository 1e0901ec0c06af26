"""Lyapunov equations of stable systems."""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy

from .arrays import Array, hermitian, magnitude
from .realization import Realization, are_stable, balanced, to_axis

# 2^48 steps resolve poles to within 1e-13 of the unit circle.
MAX_DOUBLINGS = 48
# What is left of a sum is quadratic in the last power, so this is below rounding.
_NEGLIGIBLE_POWER = 1e-9


def squares(A: Array) -> Iterator[Array]:
    """A, A^2, A^4, ... until they vanish. Raises LinAlgError if they do not, which means A is not stable."""
    for _ in range(MAX_DOUBLINGS):
        size = magnitude(A)
        if size < _NEGLIGIBLE_POWER:
            return
        if not size < 1e60:
            break
        yield A
        A = A @ A
    raise np.linalg.LinAlgError("the matrix is not stable")


def decays(A: Array) -> bool:
    try:
        return all(True for _ in squares(A))
    except np.linalg.LinAlgError:
        return False


def stein_sum(powers: Iterable[Array], Q: Array) -> Array:
    """The sum of A'^k Q A^k over all k, from the `squares` of A (Smith's iteration). Q may be a stack."""
    for A in powers:
        Q = Q + A.T @ Q @ A
    return Q


def stable_gramian(G: Realization, discrete: bool) -> Array | None:
    """The observability Gramian, or None if G is not stable.

    The Schur method is slower than `stein_sum`, but does not suffer from large transients.
    """
    if len(G.A) == 0:
        return np.zeros((0, 0))
    try:
        G = to_axis(G, 1.0) if discrete else G
    except np.linalg.LinAlgError:  # a pole at -1
        return None
    T, _, real, imaginary, U, _, failed = scipy.linalg.lapack.dgees(lambda *_: None, G.A, lwork=64 * len(G.A))
    s = real + 1j * imaginary
    if failed or (s == 1).any() or not are_stable((1 + s) / (1 - s) if discrete else s, discrete):
        return None
    C = G.C @ U
    P, scale, _ = scipy.linalg.lapack.dtrsyl(T, T, -C.T @ C, trana="T")
    return hermitian(U @ P @ U.T) / scale


def observability_gramian(G: Realization, discrete: bool) -> Array:
    """As `stable_gramian`, but raises LinAlgError where that gives None."""
    P = stable_gramian(G, discrete)
    if P is None:
        raise np.linalg.LinAlgError("the system is not stable")
    return P


def white_noise_weight(G: Realization, discrete: bool, summed_in: type | None = None) -> Array:
    """W such that white noise of covariance S gives the mean square output tr(W S). Continuous time ignores D.

    By the Schur method, or for a discrete system by Smith's iteration in the precision `summed_in`.
    """
    A, B, C, D = G = balanced(G)
    P = stein_sum(squares(A.astype(summed_in)), C.T @ C) if summed_in else observability_gramian(G, discrete)
    return hermitian(B.T @ P @ B + discrete * D.T @ D).astype(float)
