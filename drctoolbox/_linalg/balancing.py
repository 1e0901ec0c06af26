"""Balancing by the square-root method (Laub, Heath, Paige and Ward, 1987), for modes on any time scales."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from .arrays import EPS, Array
from .lyapunov import squares
from .realization import Realization, instability, rescaled, state_scales, to_circle, typical_frequency
from .spectrum import eigenvalues_with_exact_integrators

# Modes with less damping than this are kept whole with the unstable ones.
_LEAST_DAMPING = 1e-8
# A Hankel singular value below this fraction of the largest is lost in rounding.
_RESOLVED = 1e-13


class Balancing(NamedTuple):
    """`left` and `right` are the balancing transformation and its inverse, for the states that `g` resolves."""

    g: Array
    left: Array
    right: Array
    poles: Array


def balancing(G: Realization, discrete: bool) -> Balancing:
    """With the Gramians R R' and L L', g holds the singular values of L' R. Modes that are not stable come first.

    A continuous system is balanced through its bilinear image, which has the same Gramians. Centred between the
    slowest and the fastest mode, the map leaves only the square root of their ratio as the condition number.
    """
    if len(G.A) == 0:
        return Balancing(np.zeros(0), G.A, G.A, np.zeros(0))
    d = state_scales(G.A, G.B, G.C)
    G = rescaled(G, d)
    poles = images = eigenvalues_with_exact_integrators(G.A, discrete)
    origin = 1.0 if discrete else 0.0
    is_unstable = instability(poles, discrete) >= -_LEAST_DAMPING * abs(poles - origin) - 16 * EPS * origin
    if not discrete and not is_unstable.all():
        sizes = abs(poles[poles != 0])
        a = typical_frequency(np.array([sizes.min(), sizes.max()]), poles)
        G = to_circle(G, a)
        images = (a + poles) / (a - poles)
    k, left, right = _separated(G.A, images, is_unstable)
    stable = G.transformed(left[k:], right[:, k:])
    R, L = _gramian_factor(stable), _gramian_factor(stable.T)
    V, g, W = np.linalg.svd(L.T @ R) if len(R) else (R, np.zeros(0), R)
    kept = g > _RESOLVED * g.max(initial=0)
    root = np.sqrt(g[kept])
    left = np.vstack([left[:k], (L @ V[:, kept] / root).T @ left[k:]])
    right = np.hstack([right[:, :k], right[:, k:] @ R @ W[kept].T / root])
    # Rounding in the weak states' directions must not keep the two from being inverses.
    left = np.linalg.solve(left @ right, left)
    return Balancing(np.append(np.full(k, np.inf), g), left / d, d[:, None] * right, poles)


def truncated(G: Realization, discrete: bool, accuracy: float, most: int | None = None) -> Realization:
    """The balanced states whose Hankel singular values exceed the fraction `accuracy` of the largest finite one."""
    g, left, right, _ = balancing(G, discrete)
    kept = np.flatnonzero(g[: len(left)] > accuracy * g[np.isfinite(g)].max(initial=0))[:most]
    return G.transformed(left[kept], right[:, kept])


def _separated(A: Array, poles: Array, first: Array) -> tuple[int, Array, Array]:
    """The number of the `first` poles, and a transformation that makes A block diagonal with those in front."""
    I = np.eye(len(A))
    if first.all() or not first.any():
        return int(first.sum()), I, I
    T, U, k = scipy.linalg.schur(A, sort=lambda real, imag: first[abs(poles - complex(real, imag)).argmin()])
    shear = I.copy()
    if 0 < k < len(A):
        shear[:k, k:] = scipy.linalg.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
    return k, (2 * I - shear) @ U.T, U @ shear


def _gramian_factor(G: Realization) -> Array:
    """A square R with R R' = sum A^k B B' A'^k, by Smith's iteration on the factor, which keeps twice the digits."""
    R = _square_factor(np.hstack([G.B, 0 * G.A]))
    for power in squares(G.A):
        R = _square_factor(np.hstack([R, power @ R]))
    return R


def _square_factor(wide: Array) -> Array:
    return np.asarray(np.linalg.qr(wide.T, mode="r")).T if len(wide) else wide[:, :0]
