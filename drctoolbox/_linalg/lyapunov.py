"""Lyapunov and Sylvester equations."""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy

from .arrays import EPS, Array, flushed, hermitian, magnitude
from .compensated import Double, product
from .realization import Realization, are_stable, balanced, matrix_scales, to_axis

# 2^48 steps resolve poles to within 1e-13 of the unit circle.
MAX_DOUBLINGS = 48
# What is left of a sum is quadratic in the last power, so this is below rounding.
_NEGLIGIBLE_POWER = 1e-9
# No transient of a stable system in floats grows this far.
_DIVERGED = 1e60
# A mode that decays this much more slowly than |A| has lost five digits.
_STIFF = 1e-5
# Refinement ends with a step of this relative size. If so many steps do not get there, it has failed.
_SETTLED, _REFINEMENTS = 1e-9, 12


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

    def __init__(self, A: Array, discrete: bool, powers: list[Array] | None = None):
        self._powers = (powers or list(squares(A))) if discrete else None if len(A) else []
        if self._powers is None:
            self._T, _, real, imaginary, self._U, _, failed = scipy.linalg.lapack.dgees(lambda *_: None, A)
            if failed or not are_stable(real + 1j * imaginary, False):
                raise np.linalg.LinAlgError("the matrix is not stable")

    def seen(self, C: Array) -> Array:
        """The observability Gramian."""
        if self._powers is not None:
            return hermitian(stein_sum(self._powers, C.T @ C))
        return self._by_schur(C @ self._U, "T", "N")

    def driven(self, B: Array) -> Array:
        """The controllability Gramian."""
        if self._powers is not None:
            return hermitian(stein_sum((power.T for power in self._powers), B @ B.T))
        return self._by_schur(B.T @ self._U, "N", "T")

    def _by_schur(self, C: Array, left: str, right: str) -> Array:
        P, scale, _ = scipy.linalg.lapack.dtrsyl(self._T, self._T, -C.T @ C, trana=left, tranb=right)
        return hermitian(self._U @ P @ self._U.T) / scale


def stable_gramian(G: Realization, discrete: bool) -> Array | None:
    """The observability Gramian, or None if G is not stable.

    The Schur method is slower than `stein_sum`, but does not suffer from large transients.
    Raises LinAlgError if G is too stiff for floats.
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

    def solved(Q: Array) -> Array:
        P, scale, _ = scipy.linalg.lapack.dtrsyl(T, T, -Q, trana="T")
        return hermitian(U @ P @ U.T) / scale

    C = G.C @ U
    P = solved(C.T @ C)
    if -real.max() > _STIFF * abs(T).max():
        return P
    # The Schur form errs by EPS |A|, which a slow mode feels. The residual in the given states does not.
    A, Q, precise = Double.of(G.A), product(G.C.T, G.C), Double.of(P)
    for _ in range(_REFINEMENTS):
        PA = precise.times(A)
        step = solved(U.T @ PA.plus(PA.T).plus(Q).high @ U)
        precise = precise.plus(Double.of(step))
        P = precise.high
        # Where the output cancels, as for the difference of two equal systems, the terms set the scale.
        energy = max(magnitude(G.B.T @ P @ G.B), EPS * magnitude(abs(G.B.T) @ abs(P) @ abs(G.B)))
        if magnitude(step) <= _SETTLED * magnitude(P) and magnitude(G.B.T @ step @ G.B) <= _SETTLED * energy:
            return P
    raise np.linalg.LinAlgError("rounding hides the slowest modes")


def observability_gramian(G: Realization, discrete: bool) -> Array:
    """As `stable_gramian`, but raises LinAlgError where that gives None."""
    P = stable_gramian(G, discrete)
    if P is None:
        raise np.linalg.LinAlgError("the system is not stable")
    return P


def white_noise_weight(G: Realization, discrete: bool) -> Array:
    """W such that white noise of covariance S gives the mean square output tr(W S). Continuous time ignores D."""
    _, B, _, D = G = balanced(G)
    return hermitian(B.T @ observability_gramian(G, discrete) @ B + discrete * D.T @ D)


def summed_weight(G: Realization) -> Array:
    """`white_noise_weight` of a discrete system by Smith's iteration, which proves stability by converging."""
    A, B, C, D = balanced(G)
    return hermitian(B.T @ stein_sum(squares(A), C.T @ C) @ B + D.T @ D)


def doubly_summed_weight(G: Realization) -> Array:
    """`summed_weight` in twice the precision, which outlasts large transients."""
    A, B, C, D = map(Double.of, balanced(G))
    P = C.T.times(C)
    for _ in range(MAX_DOUBLINGS):
        if magnitude(A.high) < _NEGLIGIBLE_POWER:
            return hermitian(B.T.times(P).times(B).plus(D.T.times(D)).high)
        if not magnitude(A.high) < _DIVERGED:
            break
        P, A = P.plus(A.T.times(P).times(A)), A.times(A)
    raise np.linalg.LinAlgError("the matrix is not stable")


def solve_sylvester(A: Array, B: Array, C: Array, discrete: bool) -> Array:
    """A X + X B + C = 0, or A X B - X + C = 0, column by column in the Schur forms (Bartels and Stewart).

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

    X = solved(C)
    for _ in range(_REFINEMENTS if abs(pivots).min() < _STIFF * size else 0):
        change = (
            product(A, X).times(Double.of(B)).plus(Double.of(-X)) if discrete else product(A, X).plus(product(X, B))
        )
        X = X + (step := solved(change.plus(Double.of(C)).high))
        if magnitude(step) <= _SETTLED * magnitude(X):
            break
    return X
