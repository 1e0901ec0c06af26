"""Lyapunov and Sylvester equations.

`gramians_of` serves searches, which solve several equations with one stable A and need speed. `solve_sylvester` takes
any A and B, and refines its solution. Where a Gramian needs a proven bound on its error, see `enclosure`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import scipy

from .arrays import EPS, Array, flush_tiny_entries, hermitian, magnitude
from .compensated import Double
from .realization import Realization, are_stable, matrix_scales

# 2^48 steps resolve poles to within 1e-13 of the unit circle.
MAX_DOUBLINGS = 48
# No transient of a stable system in floats grows this far.
DIVERGED = 1e60
# What is left of a sum is quadratic in the last power, so this is below rounding.
_NEGLIGIBLE_POWER = 1e-9
# A mode whose decay rate is this fraction of |A| has lost five digits.
_STIFF = 1e-5
# Iterative refinement ends with a step of this relative size.
_CONVERGED = 1e-9
# If so many steps do not get there, it has failed.
_MAX_REFINEMENTS = 12


def gramians_of(A: Array, discrete: bool, powers: list[Array] | None = None) -> Gramians:
    """The quickest solver for the Lyapunov equations of A. The `powers` are A's `squares`, if those are known."""
    if discrete:
        return SmithGramians(A, powers=powers)
    return SchurGramians(A, discrete=False)


def mean_square(G: Realization, discrete: bool) -> float:
    """The squared H2 norm, without a bound on its error. Continuous time ignores D."""
    P = gramians_of(G.A, discrete).observability(G.C)
    direct = np.vdot(G.D, G.D) if discrete else 0.0
    return float(np.vdot(G.B, P @ G.B) + direct)


class Gramians:
    """Lyapunov equations that share one matrix A, which is factored once. Raises LinAlgError unless A is stable."""

    def solve(self, Q: Array, dual: bool = False) -> Array:
        """The P with A'P + P A + Q = 0, or with A'P A - P + Q = 0. The `dual` equation has A and A' swapped."""
        raise NotImplementedError

    def observability(self, C: Array) -> Array:
        """The observability Gramian."""
        return self.solve(C.T @ C)

    def controllability(self, B: Array) -> Array:
        """The controllability Gramian."""
        return self.solve(B @ B.T, dual=True)


class SmithGramians(Gramians):
    """Smith's iteration, for a discrete A. It needs only products, but large transients ruin its accuracy."""

    def __init__(self, A: Array, powers: list[Array] | None = None):
        self._powers = powers or list(squares(A))

    def solve(self, Q: Array, dual: bool = False) -> Array:
        powers = [power.T for power in self._powers] if dual else self._powers
        return hermitian(stein_sum(powers, Q))


def stein_sum(powers: Iterable[Array], Q: Array) -> Array:
    """The sum of A'^k Q A^k over all k, from the `squares` of A. Each doubles the number of terms. Q may be a stack."""
    for A in powers:
        Q = Q + A.T @ Q @ A
    return Q


def squares(A: Array) -> Iterator[Array]:
    """A, A^2, A^4, ... until they vanish. Raises LinAlgError if they do not, which means A is not stable."""
    for _ in range(MAX_DOUBLINGS):
        size = magnitude(A)
        if size < _NEGLIGIBLE_POWER:
            return
        if not size < DIVERGED:
            break
        yield A
        A = flush_tiny_entries(A @ A)
    raise np.linalg.LinAlgError("the matrix is not stable")


def decays(A: Array) -> bool:
    """Whether the powers of A tend to 0, so that A is stable in discrete time."""
    try:
        for _ in squares(A):
            pass
    except np.linalg.LinAlgError:
        return False
    return True


class SchurGramians(Gramians):
    """The method of Bartels and Stewart, with the real Schur form A = U T U'. Large transients do it no harm.

    A discrete equation becomes a continuous one for the bilinear image M (A - I), where M = (I + A)^-1. Its solution
    is the same if Q is replaced by 2 M'Q M.
    """

    def __init__(self, A: Array, discrete: bool):
        I = np.eye(len(A))
        # In the Schur basis, the constant term is V'Q V, with one V for the equation and one for its dual.
        self._T = self._U = self._V = self._dual_V = I
        self.is_stiff = False
        if len(A) == 0:
            return
        if discrete:
            M = np.linalg.inv(I + A)
            A = M @ (A - I)
        self._T, _, real, imaginary, self._U, _, failed = scipy.linalg.lapack.dgees(
            lambda *_: None, A, lwork=64 * len(A)
        )
        s = real + 1j * imaginary
        if failed or real.max() >= 0 or not are_stable((1 + s) / (1 - s) if discrete else s, discrete):
            raise np.linalg.LinAlgError("the matrix is not stable")
        if discrete:
            self._V = 2**0.5 * M @ self._U
            self._dual_V = 2**0.5 * M.T @ self._U
        else:
            self._V = self._dual_V = self._U
        self.is_stiff = bool(-real.max() <= _STIFF * abs(self._T).max())

    def solve(self, Q: Array, dual: bool = False) -> Array:
        V = self._dual_V if dual else self._V
        return self._solve_in_schur_basis(V.T @ Q @ V, dual)

    def observability(self, C: Array) -> Array:
        """C is transformed before it is squared, so that what cancels in the new basis does so with all its digits."""
        factor = C @ self._V
        return self._solve_in_schur_basis(factor.T @ factor, dual=False)

    def controllability(self, B: Array) -> Array:
        factor = B.T @ self._dual_V
        return self._solve_in_schur_basis(factor.T @ factor, dual=True)

    def _solve_in_schur_basis(self, Q: Array, dual: bool) -> Array:
        """Q is given in the Schur basis, and the solution is returned in the original one."""
        if len(Q) == 0:
            return Q
        if dual:
            P, scale, _ = scipy.linalg.lapack.dtrsyl(self._T, self._T, -Q, trana="N", tranb="T")
        else:
            P, scale, _ = scipy.linalg.lapack.dtrsyl(self._T, self._T, -Q, trana="T", tranb="N")
        return hermitian(self._U @ P @ self._U.T) / scale


def solve_sylvester(A: Array, B: Array, C: Array, discrete: bool) -> tuple[Array, float]:
    """Solve A X + X B + C = 0, or A X B - X + C = 0, and return X with its relative error.

    X is refined with residuals in twice the precision, and the last correction is the estimate of its error.
    Raises LinAlgError if the solution is not unique.
    """
    solve = _sylvester_solver(A, B, discrete)
    left = Double.of(A)
    right = Double.of(B)
    X = Double.of(solve(C))
    previous_error = np.inf
    for _ in range(_MAX_REFINEMENTS):
        image = left.times(X).times(right).minus(X) if discrete else left.times(X).plus(X.times(right))
        correction = solve(image.plus(Double.of(C)).high)
        error = magnitude(correction) / (magnitude(X.high) or 1.0)
        if not error < previous_error:
            if previous_error > _CONVERGED**0.5:  # the refinement diverges, so no digit can be trusted
                return X.high, max(previous_error, 1.0)
            return X.high, previous_error
        X = X.plus(Double.of(correction))
        if error <= _CONVERGED:
            break
        previous_error = error
    return X.high, error


def _sylvester_solver(A: Array, B: Array, discrete: bool) -> Callable[[Array], Array]:
    """The map from C to X, by the method of Bartels and Stewart.

    After balancing by the diagonal scalings d and e, the complex Schur forms are A = U S U* and B = V T V*.
    T is triangular, so each column of Y = U* X V follows from the earlier ones by one triangular solve.
    """
    d = matrix_scales(A)
    e = matrix_scales(B)
    S, U = scipy.linalg.schur(A / d[:, None] * d, output="complex")
    T, V = scipy.linalg.schur(B / e[:, None] * e, output="complex")
    a = np.diag(S)[:, None]
    b = np.diag(T)
    pivots = a * b - 1 if discrete else a + b
    size = 1.0 if discrete else max(magnitude(S), magnitude(T))
    if abs(pivots).min() <= 8 * EPS * size:
        raise np.linalg.LinAlgError("the solution is not unique")
    I = np.eye(len(A))

    def solve(C: Array) -> Array:
        Y = -U.conj().T @ (C / d[:, None] * e) @ V
        for k in range(len(B)):
            known = Y[:, :k] @ T[:k, k]
            if discrete:
                Y[:, k] = scipy.linalg.solve_triangular(b[k] * S - I, Y[:, k] - S @ known, check_finite=False)
            else:
                Y[:, k] = scipy.linalg.solve_triangular(S + b[k] * I, Y[:, k] - known, check_finite=False)
        return (U @ Y @ V.conj().T).real * d[:, None] / e

    return solve
