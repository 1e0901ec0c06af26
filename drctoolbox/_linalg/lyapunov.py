"""Lyapunov and Sylvester equations."""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy

from .arrays import EPS, Array, flushed, hermitian, magnitude
from .compensated import Double
from .realization import Realization, are_stable, matrix_scales

# 2^48 steps resolve poles to within 1e-13 of the unit circle.
MAX_DOUBLINGS = 48
# What is left of a sum is quadratic in the last power, so this is below rounding.
_NEGLIGIBLE_POWER = 1e-9
# No transient of a stable system in floats grows this far.
_DIVERGED = 1e60
# A mode that decays this much more slowly than |A| has lost five digits.
_STIFF = 1e-5
# Refinement ends with a step of this relative size. If so many steps do not get there, it has failed.
_CONVERGED, _REFINEMENTS = 1e-9, 12


def squares(A: Array) -> Iterator[Array]:
    """A, A^2, A^4, ... until they vanish. Raises LinAlgError if they do not, which means A is not stable."""
    for _ in range(MAX_DOUBLINGS):
        size = magnitude(A)
        if size < _NEGLIGIBLE_POWER:
            return
        if not size < _DIVERGED:
            break
        yield A
        A = flushed(A @ A)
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


class Gramians:
    """Lyapunov equations that share one matrix A, which is factored once. Raises LinAlgError unless A is stable."""

    def solved(self, Q: Array, dual: bool = False) -> Array:
        """A'P + P A + Q = 0, or A'P A - P + Q = 0. The `dual` has A and A' swapped."""
        raise NotImplementedError

    def seen(self, C: Array) -> Array:
        """The observability Gramian."""
        return self.solved(C.T @ C)

    def driven(self, B: Array) -> Array:
        """The controllability Gramian."""
        return self.solved(B @ B.T, dual=True)


class SmithGramians(Gramians):
    def __init__(self, A: Array, discrete: bool = True, powers: list[Array] | None = None):
        self._powers = powers or list(squares(A))

    def solved(self, Q: Array, dual: bool = False) -> Array:
        return hermitian(stein_sum((power.T if dual else power for power in self._powers), Q))


class SchurGramians(Gramians):
    """Bartels and Stewart's method, on the bilinear image of a discrete A. Large transients do it no harm."""

    def __init__(self, A: Array, discrete: bool):
        I = np.eye(len(A))
        self._T = self._U = self._into = self._dual_into = I
        self.is_stiff = False
        if len(A):
            M = np.linalg.inv(I + A) if discrete else I
            self._T, _, real, imaginary, self._U, _, failed = scipy.linalg.lapack.dgees(
                lambda *_: None, M @ (A - I) if discrete else A, lwork=64 * len(A)
            )
            s = real + 1j * imaginary
            if failed or real.max() >= 0 or not are_stable((1 + s) / (1 - s) if discrete else s, discrete):
                raise np.linalg.LinAlgError("the matrix is not stable")
            self._into, self._dual_into = (2**0.5 * N @ self._U if discrete else self._U for N in (M, M.T))
            self.is_stiff = bool(-real.max() <= _STIFF * abs(self._T).max())

    def solved(self, Q: Array, dual: bool = False) -> Array:
        into = self._dual_into if dual else self._into
        return self._in_basis(into.T @ Q @ into, dual)

    def seen(self, C: Array) -> Array:
        """A factor that cancels in the new basis does so before it is squared."""
        return self._in_basis((factor := C @ self._into).T @ factor, False)

    def driven(self, B: Array) -> Array:
        return self._in_basis((factor := B.T @ self._dual_into).T @ factor, True)

    def _in_basis(self, Q: Array, dual: bool) -> Array:
        if len(Q) == 0:
            return Q
        P, scale, _ = scipy.linalg.lapack.dtrsyl(self._T, self._T, -Q, trana="TN"[dual], tranb="NT"[dual])
        return hermitian(self._U @ P @ self._U.T) / scale


def gramians_of(A: Array, discrete: bool, powers: list[Array] | None = None) -> Gramians:
    """By the quickest method."""
    return SmithGramians(A, True, powers) if discrete else SchurGramians(A, False)


def mean_square(G: Realization, discrete: bool) -> float:
    """The squared H2 norm, for a search. Continuous time ignores D."""
    return float(np.vdot(G.B, gramians_of(G.A, discrete).seen(G.C) @ G.B) + discrete * np.vdot(G.D, G.D))


def solve_sylvester(A: Array, B: Array, C: Array, discrete: bool) -> tuple[Array, float]:
    """A X + X B + C = 0, or A X B - X + C = 0, column by column in the Schur forms (Bartels and Stewart).

    With X comes its relative error: the last correction from a residual in twice the precision.
    Raises LinAlgError if the solution is not unique.
    """
    d, e, I = matrix_scales(A), matrix_scales(B), np.eye(len(A))
    (S, U), (T, V) = (scipy.linalg.schur(M / k[:, None] * k, output="complex") for M, k in ((A, d), (B, e)))
    a, b = np.diag(S)[:, None], np.diag(T)
    pivots, size = (a * b - 1, 1.0) if discrete else (a + b, max(magnitude(S), magnitude(T)))
    if abs(pivots).min() <= 8 * EPS * size:
        raise np.linalg.LinAlgError("the solution is not unique")

    def solved(C: Array) -> Array:
        Y = -U.conj().T @ (C / d[:, None] * e) @ V
        for k in range(len(B)):
            known = Y[:, :k] @ T[:k, k]
            matrix, known = (b[k] * S - I, S @ known) if discrete else (S + b[k] * I, known)
            Y[:, k] = scipy.linalg.solve_triangular(matrix, Y[:, k] - known, check_finite=False)
        return (U @ Y @ V.conj().T).real * d[:, None] / e

    left, right, X, error = Double.of(A), Double.of(B), Double.of(solved(C)), np.inf
    for _ in range(_REFINEMENTS):
        change = left.times(X).times(right).minus(X) if discrete else left.times(X).plus(X.times(right))
        step = solved(change.plus(Double.of(C)).high)
        error, before = magnitude(step) / (magnitude(X.high) or 1.0), error
        if not error < before:  # it diverges
            return X.high, max(before, 1.0) if before > _CONVERGED**0.5 else before
        X = X.plus(Double.of(step))
        if error <= _CONVERGED:
            break
    return X.high, error
