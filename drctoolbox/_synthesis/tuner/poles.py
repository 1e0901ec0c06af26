"""A smooth stand-in for the worst pole of a loop, by which the tuner moves its poles into a region.

The largest real part of some numbers u has a kink where two of them meet, and that is just where the best controllers
put their poles. With m[i, j] = (u[i] + conj(u[j])) / 2, the root t of

    sum 1 / (t - m[i, j]) = 1 / width

lies above the largest real part, and tends to it with the width. It is symmetric and analytic in the poles, so it is
smooth in the loop's matrix even where they meet. It is the smoothed spectral abscissa of Vanbiervliet and others
(2009), with the trace of exp(A t) in place of its norm, so that the choice of states does not matter.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._linalg.arrays import EPS, Array
from ..._lmi.regions import Region
from ..descent.cost import Loop

_MAX_NEWTON_STEPS = 40
_ROOT_ACCURACY = 1e-7


class Loops:
    """The matrices A of several loops of the same order, as a stack."""

    def __init__(self, loops: Sequence[Loop]):
        self._open = np.array([loop.open for loop in loops])
        self._left = np.array([loop.left for loop in loops])
        self._right = np.array([loop.right for loop in loops])
        self._inner = np.array([loop.inner for loop in loops])
        self._has_inner = bool(self._inner.any())

    def poles(self, K: Array, with_vectors: bool = True) -> LoopPoles:
        """Raises LinAlgError if a loop is ill posed."""
        left, right = self._left, self._right
        if self._has_inner:
            inverse = np.linalg.inv(np.eye(len(K.T)) - self._inner @ K)
            right = inverse @ right
            left = left + left @ K @ inverse @ self._inner
        return LoopPoles(self._open + self._left @ K @ right, left, right, with_vectors)


class LoopPoles:
    """`values` has a row per loop. A change dK of the controller's matrix changes A by left dK right."""

    def __init__(self, A: Array, left: Array, right: Array, with_vectors: bool):
        self._A = A
        self._left = left
        self._right = right
        values, self._vectors = np.linalg.eig(A) if with_vectors else (np.linalg.eigvals(A), A[:0])
        self.values = values.astype(complex)

    def with_vectors(self) -> LoopPoles:
        return LoopPoles(self._A, self._left, self._right, with_vectors=True)

    def gradient(self, slopes: Array) -> Array:
        """For K, of a function that changes by the real part of the sum of `slopes` times the changes of the poles."""
        rows = np.linalg.solve(self._vectors, self._left) * slopes[:, :, None]
        return (self._right @ self._vectors @ rows).real.sum(axis=0).T

    def jacobian(self) -> Array:
        """Of each pole of each loop, for the entries of K."""
        rows = np.linalg.solve(self._vectors, self._left)
        columns = (self._right @ self._vectors).swapaxes(1, 2)
        return (rows[..., None] * columns[:, :, None]).reshape(*self.values.shape, -1)


class Pairs:
    """The matrices m, one per loop, and the derivative of m[i, j] for pole i. The worst pole has the top m[i, i]."""

    def __init__(self, values: Array, slopes: Array):
        self._values = values
        self._slopes = slopes
        self.largest = float(values.diagonal(0, 1, 2).real.max(initial=-np.inf))

    @classmethod
    def of_half_plane(cls, u: Array, slopes: Array) -> Pairs:
        """For Re u < 0."""
        return cls((u[:, :, None] + u[:, None].conj()) / 2, slopes[:, :, None] / 2)

    @classmethod
    def of_disc(cls, z: Array, radius: float, unit: float) -> Pairs:
        """For |z| < radius. Near the circle, m[i, i] is log(|z| / radius) / unit."""
        slopes = z[:, None].conj() / (2 * unit * radius**2)
        return cls(z[:, :, None] * slopes - 1 / (2 * unit), slopes)

    def smoothed(self, width: float) -> tuple[float, Array]:
        """The root t, and its slopes for the poles. The sum is log-convex, so Newton's method rises to the root."""
        if self._values.size == 0:
            return -1.0, self._values.sum(axis=2)
        t = self.largest + width
        for _ in range(_MAX_NEWTON_STEPS):
            terms = 1 / (t - self._values)
            squares = terms * terms
            total = terms.sum().real
            descent = squares.sum().real
            step = np.log(total * width) * total / descent
            t += step
            if not abs(step) > _ROOT_ACCURACY * width:
                break
        return float(t), 2 * (squares * self._slopes).sum(axis=2) / descent


def region_pairs(region: Region, poles: Array) -> list[Pairs]:
    """Per bound that is asked for, in fractions of it. The poles are stable."""
    period = region.period
    s = region.continuous(poles)
    s_slopes = 1 / (period * np.where(poles == 0, EPS**2, poles)) if period else np.ones_like(s)
    # The real part of log(-s) is the logarithm of the frequency, and its imaginary part the angle to the real axis.
    logs = np.log(-s)
    log_slopes = s_slopes / s
    found = []
    if region.max_frequency < np.inf:
        found.append(Pairs.of_half_plane(logs - np.log(region.max_frequency), log_slopes))
    if region.min_decay and period:
        found.append(Pairs.of_disc(poles, np.exp(-region.min_decay * period), min(region.min_decay * period, 1.0)))
    elif region.min_decay:
        found.append(Pairs.of_half_plane(1 + s / region.min_decay, s_slopes / region.min_decay))
    if region.min_damping:
        # The unit makes a change of the angle count as the fraction by which it changes the damping.
        angle = np.arccos(region.min_damping)
        unit = min(1 / np.tan(angle), angle)
        found.append(Pairs.of_half_plane((1j * logs - angle) / unit, 1j * log_slopes / unit))
    return found
