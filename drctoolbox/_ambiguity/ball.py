"""The ball of covariances in Gelbrich's distance, and its support function sigma(W)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._interface.errors import DrcValueError
from .._interface.inputs import as_array, as_covariance, as_positive, as_vector
from .._interface.types import Matrix
from .._linalg.arrays import EPS, Array, hermitian, magnitude, psd_factor, psd_root, unit_diagonal
from .._linalg.lyapunov import gramians_of
from .._linalg.realization import Realization, static


class Support(NamedTuple):
    value: float  # the largest tr(W Sigma) over the ball
    price: float  # the multiplier lambda of the radius
    factor: Array  # of the maximiser: Sigma = factor factor'


class Ball:
    """All covariances within `radius` of `cov`."""

    filter: Realization | None = None

    def __init__(self, cov: Array, radius: float):
        self.cov = cov
        self.radius = radius
        self.size = len(cov)
        correlation, deviations = unit_diagonal(cov)
        values, vectors = np.linalg.eigh(correlation)
        kept = values > 10 * EPS * self.size
        self.factor = deviations[:, None] * vectors[:, kept] * np.sqrt(values[kept])

    @classmethod
    def checked(cls, cov: Matrix | None, radius: object, size: int, allow_silent: bool = False) -> Ball:
        ball = cls(as_covariance(cov, "cov", size), as_positive(radius, "radius", allow_zero=True))
        if ball.radius == 0 and ball.factor.size == 0 and not allow_silent:
            raise DrcValueError("cov and radius are both zero, so there is no disturbance")
        return ball

    @classmethod
    def around(cls, F: Realization, discrete: bool, radius: float) -> Ball:
        """The spectra near that of F under unit white noise. `cov` then only says how large w is."""
        coloured = F.C @ gramians_of(F.A, discrete).controllability(F.B) @ F.C.T
        ball = cls(hermitian(coloured + F.D @ F.D.T), radius)
        ball.filter = F if coloured.any() else None
        return ball

    @property
    def nominal(self) -> Realization:
        """From unit white noise to the nominal disturbance."""
        return self.filter or static(self.factor)

    @property
    def has_white_part(self) -> bool:
        """Without one, a spectrum in continuous time has a finite variance, and may feed through to z."""
        return self.filter is None or bool(self.filter.D.any())

    @property
    def parts(self) -> list[tuple[Array, Ball]]:
        """The balls that it is the product of, each with its channels."""
        return [(np.arange(self.size), self)]

    def spread(self) -> Array:
        """A factor T of a typical covariance in the ball, so that w = T v makes v of unit size."""
        correlation, deviations = unit_diagonal(self.cov + self.radius**2 / self.size * np.eye(self.size))
        return deviations[:, None] * psd_factor(correlation, 1e-14) if correlation.any() else np.eye(self.size)

    def support(self, W: Array) -> Support:
        """Maximise tr(W Sigma). The maximiser is Delta cov Delta, with Delta = lambda (lambda I - W)^-1.

        lambda exceeds W's largest eigenvalue by the clearance at which that moves the covariance by the radius.
        """
        if self.radius == 0 or not W.any():
            return Support(float(np.vdot(self.factor, W @ self.factor)), np.inf, self.factor)
        w, U = np.linalg.eigh(hermitian(W))
        scale = abs(w).max()
        w = w / scale
        L = U.T @ self.factor
        variances = (L * L).sum(axis=1)  # along W's eigenvectors
        top = max(w[-1], 0.0)
        clearance = secular_root(np.sqrt(variances) * abs(w) / self.radius, top - w)
        price = top + clearance
        stretch = w / (top - w + clearance)  # the eigenvalues of Delta - I
        factor = self.factor + U @ (stretch[:, None] * L)
        unused = self.radius**2 - variances @ stretch**2
        if unused > 1e-12 * self.radius**2 and top > 0:
            # The trust-region "hard case": cov has nothing to stretch along W's top eigenvector.
            factor = np.hstack([factor, unused**0.5 * U[:, -1:]])
        return Support(float(scale * price * (self.radius**2 + variances @ stretch)), float(scale * price), factor)


class Balls(Ball):
    """Block diagonal covariances, each block in a ball of its own."""

    def __init__(self, parts: list[tuple[Array, Ball]]):
        self._parts = parts
        self.size = sum(ball.size for _, ball in parts)
        self.radius = magnitude(np.array([ball.radius for _, ball in parts]))
        self.cov = self.joined([ball.cov for _, ball in parts])
        self.factor = self._side_by_side([ball.factor for _, ball in parts])

    @property
    def parts(self) -> list[tuple[Array, Ball]]:
        return self._parts

    def joined(self, blocks: list[Array]) -> Array:
        """One square block per part, in its channels."""
        whole = np.zeros((self.size, self.size))
        for (columns, _), block in zip(self.parts, blocks):
            whole[np.ix_(columns, columns)] = block
        return whole

    def _side_by_side(self, factors: list[Array]) -> Array:
        return np.hstack([np.eye(self.size)[:, columns] @ L for (columns, _), L in zip(self.parts, factors)])

    def spread(self) -> Array:
        return self.joined([ball.spread() for _, ball in self.parts])

    def support(self, W: Array) -> Support:
        """Each part has a price of its own, so the whole has none."""
        found = [ball.support(W[np.ix_(columns, columns)]) for columns, ball in self.parts]
        return Support(sum(part.value for part in found), np.nan, self._side_by_side([part.factor for part in found]))


def secular_root(a: Array, gaps: Array) -> float:
    """The t > 0 with |a / (gaps + t)| = 1, or a tiny t if there is none. Newton's method rises to it monotonically."""
    t = max((a - gaps).max(), 1e-18)
    for _ in range(100):
        terms = (a / (gaps + t)) ** 2
        size = terms.sum()
        if size <= 1 + 4 * EPS:
            break
        t += (size**0.5 - 1) * size / (terms / (gaps + t)).sum()
    return float(t)


def aligned_roots(cov1: Array, cov2: Array) -> tuple[Array, Array]:
    """Factors L1, L2 for which (L1 v, L2 v), v standard normal, is the optimal coupling of the two Gaussians."""
    L1, L2 = psd_root(cov1), psd_root(cov2)
    U, _, V = np.linalg.svd(L2 @ L1)
    return L1, L2 @ U @ V


def gelbrich(cov1: Matrix, cov2: Matrix, mean1: Matrix | None = None, mean2: Matrix | None = None) -> float:
    """Compute the Gelbrich distance between two distributions from their covariances and means.

    Call it as::

        d = gelbrich(cov1, cov2)
        d = gelbrich(cov1, cov2, mean1, mean2)

    For Gaussian distributions this is the 2-Wasserstein distance, in which the radius of `drh2syn` is measured. Its
    square is ``|mean1 - mean2|^2 + tr(cov1 + cov2 - 2 (cov1^0.5 cov2 cov1^0.5)^0.5)``. For one channel and equal means,
    it is the difference of the standard deviations.

    :param cov1: The first covariance: a matrix, which may be singular; a vector, for a diagonal matrix; or a number,
        for a multiple of the identity.
    :param cov2: The second covariance, in any of the same forms.
    :param mean1: The mean of the first distribution; 0 by default.
    :param mean2: The mean of the second distribution; 0 by default.
    :returns: The distance, in the units of the signal.

    >>> round(gelbrich(9, 4), 6)
    1.0
    """
    given = [(cov1, "cov1"), (cov2, "cov2"), (mean1, "mean1"), (mean2, "mean2")]
    size = max((max(as_array(value, name).shape, default=1) for value, name in given if value is not None), default=1)
    L1, L2 = aligned_roots(as_covariance(cov1, "cov1", size), as_covariance(cov2, "cov2", size))
    m1, m2 = (np.zeros(size) if mean is None else as_vector(mean, name, size) for mean, name in given[2:])
    # A difference of factors keeps its digits for close covariances, where the trace formula cancels.
    return float(np.hypot(magnitude(L1 - L2), magnitude(m1 - m2)))
