"""Gramians and responses with a bound on their own error, from residuals in twice the precision.

A solution in floats is put into its equation. The residual, times a bound on the inverse of the equation, then bounds
the error of that solution, however it was found.
See Rump, Verification methods: rigorous results using floating-point arithmetic, Acta Numerica, 2010.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy

from .arrays import EPS, Array, hermitian, unit_diagonal
from .compensated import Double, congruent, product, solve_refined
from .lyapunov import Gramians, SchurGramians, SmithGramians
from .realization import Realization, balanced, matrix_scales, system_matrix
from .response import Response

# A solution is refined until its relative error is proven to be below this.
_ACCURACY = 1e-10
_MAX_STEPS = 30
# Refinement also ends after so many steps in a row that have not halved the residual.
_MAX_SLOW_STEPS = 3
# Any residual below 1 proves stability. This one leaves the bounds within a third of the best.
_STABILITY_RESIDUAL = 0.25
# `bounded_response` corrects its values with y = C (s I - A)^-1, and allows for this relative error in y.
_COSTATE_ERROR = 0.1


class Gramian(NamedTuple):
    """The true B'PB lies between W - error and W + error, and the true P within `P_error` of P in norm."""

    P: Array
    W: Array
    error: Array
    P_error: float


class Lyapunov:
    """The equations L(P) + Q = 0, where L(P) = A'P + P A, or A'P A - P in discrete time.

    `margin` is a positive definite X with L(X) <= -I. It proves that A is stable, and that a solution with the
    residual R errs by at most |R| X. Raises LinAlgError if no such X is found.
    """

    def __init__(self, A: Double, discrete: bool):
        self._A = A
        self._discrete = discrete
        I = Double.of(np.eye(len(A.high)))
        for solver in _solvers(A.high, discrete):
            self.rough = solver  # it solves the equations in floats, without a bound
            X, residual = self._refine(I, lambda _, residual: residual <= _STABILITY_RESIDUAL)
            if residual <= _STABILITY_RESIDUAL and _is_positive_definite(X):
                self.margin = X.high / (1 - residual)
                return
        raise np.linalg.LinAlgError("the matrix is not stable, or rounding hides its slowest modes")

    def gramian(self, B: Array, C: Array) -> Gramian:
        """The solution P for Q = C'C, and W = B'PB. A residual of norm 1 would move them by at most X and B'XB."""
        X = self.margin
        P_sensitivity = _norm(X)
        W_sensitivity = hermitian(B.T @ X @ B)
        # Where B'XB cancels, its own rounding errors count.
        W_sensitivity += np.diag(_rounding(len(B)) * (abs(B.T) @ abs(X) @ abs(B)).sum(axis=1))

        def is_accurate(P: Array, residual: float) -> bool:
            W_diagonal = (B * (P @ B)).sum(axis=0)
            is_W_accurate = (residual * np.diag(W_sensitivity) <= _ACCURACY * W_diagonal).all()
            return bool(is_W_accurate and residual * P_sensitivity <= _ACCURACY * _norm(P))

        P, residual = self._refine(product(C.T, C), is_accurate)
        W = hermitian(congruent(P, B).high)
        return Gramian(hermitian(P.high), W, error=residual * W_sensitivity, P_error=residual * P_sensitivity)

    def _refine(self, Q: Double, is_enough: Callable[[Array, float], bool]) -> tuple[Double, float]:
        """The best solution that iterative refinement finds, and a bound on the norm of its residual."""
        best = Q
        least_residual = np.inf
        slow_steps = 0
        with np.errstate(all="ignore"):
            for P, residual in self._iterates(Q):
                slow_steps = 0 if residual < least_residual / 2 else slow_steps + 1
                if residual < least_residual:
                    best, least_residual = P, residual
                if slow_steps == _MAX_SLOW_STEPS or is_enough(P.high, residual):
                    break
        return best, least_residual

    def _iterates(self, Q: Double) -> Iterator[tuple[Double, float]]:
        """Solutions, each with a bound on its residual. The first residual is in floats, which is often enough."""
        A = self._A
        first = self.rough.solve(Q.high)
        residual, rounding_error = self._residual_in_floats(first, Q.high)
        P = Double.of(first)
        yield P, _norm(residual) + rounding_error
        for _ in range(_MAX_STEPS):
            PA = P.times(A)
            image = A.T.times(PA).minus(P) if self._discrete else PA.plus(PA.T)
            residual = image.plus(Q).high
            yield P, _norm(residual) + 4 * EPS * rounding_error
            P = P.plus(Double.of(self.rough.solve(hermitian(residual))))

    def _residual_in_floats(self, P: Array, Q: Array) -> tuple[Array, float]:
        """L(P) + Q, and a bound on the norm of its rounding error."""
        A = self._A.high
        PA = P @ A
        PA_sizes = abs(P) @ abs(A)
        if self._discrete:
            image = A.T @ PA - P
            term_sizes = abs(A.T) @ PA_sizes + abs(P)
        else:
            image = PA + PA.T
            term_sizes = PA_sizes + PA_sizes.T
        return image + Q, _rounding(len(P)) * _norm(term_sizes + abs(Q))


def _solvers(A: Array, discrete: bool) -> Iterator[Gramians]:
    """The solvers that accept A as stable. Smith's iteration is the faster, but large transients ruin it."""
    if discrete:
        with contextlib.suppress(np.linalg.LinAlgError):
            yield SmithGramians(A)
    with contextlib.suppress(np.linalg.LinAlgError):
        yield SchurGramians(A, discrete)


def _rounding(terms: int) -> float:
    """A bound on the relative error of two nested sums of products (Higham, Accuracy and Stability, section 3.5)."""
    return (terms + 2) * EPS


def _norm(M: Array) -> float:
    """The largest absolute row sum, which is at least the spectral norm of a symmetric matrix."""
    return float(abs(M).sum(axis=1).max(initial=0))


def _is_positive_definite(X: Double) -> bool:
    """A congruence in twice the precision decides where the condition number is beyond floats."""
    unit, d = unit_diagonal(X.high)
    noise = _rounding(len(d)) * _norm(unit)
    if np.linalg.eigvalsh(unit).min(initial=1) > noise:
        return True
    values, vectors = np.linalg.eigh(unit)
    whitener = vectors / np.maximum(values, noise) ** 0.5 / d[:, None]
    return bool(np.linalg.eigvalsh(congruent(X, whitener).high)[0] > noise)


def is_proven_stable(A: Array, discrete: bool, rest: Array | float = 0.0) -> bool:
    """Whether a Lyapunov function proves that A + rest is stable.

    A loop of high gain can have transients of 1e8 beside well damped poles. Floats then cannot solve its Lyapunov
    equation in the given states, however those are scaled. In Schur states a scaling removes the transients.
    """
    given = _scaled(Double(A, rest + np.zeros_like(A)), matrix_scales(A))
    try:
        Lyapunov(given, discrete)
    except np.linalg.LinAlgError:
        return _is_stable_in_schur_states(given, discrete)
    return True


def _is_stable_in_schur_states(A: Double, discrete: bool) -> bool:
    """Proves it for S = (U D)^-1 A U D, with the Schur vectors U and the diagonal D that balances S.

    S is computed in twice the precision, with an error E. If L(X) <= -I for S, then L(X) < 0 still holds for S + E
    as long as |X| |E| (2 |S| + |E|) < 1, or 2 |X| |E| < 1 in continuous time.
    """
    if not np.isfinite(A.high).all():
        return False
    try:
        U = Double.of(scipy.linalg.schur(A.high)[1])
        triangular = solve_refined(U, A.times(U))
        scales = matrix_scales(triangular.high)
        S = _scaled(triangular, scales)
        X = Lyapunov(S, discrete).margin
    except np.linalg.LinAlgError:
        return False
    error = _rounding(len(X)) ** 2 * np.linalg.norm(A.high) * scales.max() / scales.min()
    sensitivity = 2 * np.linalg.norm(S.high) + error if discrete else 2.0
    return bool(_norm(X) * error * sensitivity < 1)


def _scaled(A: Double, scales: Array) -> Double:
    """D^-1 A D, which is exact for scales that are powers of two."""
    return Double(A.high / scales[:, None] * scales, A.low / scales[:, None] * scales)


def bounded_gramian(G: Realization, discrete: bool) -> Gramian:
    """The observability Gramian, with D'D added to W in discrete time. Raises LinAlgError."""
    found = Lyapunov(Double.of(G.A), discrete).gramian(G.B, G.C)
    return found._replace(W=found.W + discrete * G.D.T @ G.D)


def observability_gramian(G: Realization, discrete: bool) -> Array:
    """The Gramian without a bound, which is refined only if G is stiff. Raises LinAlgError if G is not stable."""
    rough = SchurGramians(G.A, discrete)
    return bounded_gramian(G, discrete).P if rough.is_stiff else rough.observability(G.C)


def white_noise_weight(G: Realization, discrete: bool) -> Array:
    """W such that white noise of covariance S gives the mean square output tr(W S). Continuous time ignores D."""
    G = balanced(G)
    return hermitian(G.B.T @ observability_gramian(G, discrete) @ G.B + discrete * G.D.T @ G.D)


def bounded_response(G: Realization, discrete: bool, points: Array) -> tuple[Array, Array]:
    """The values at complex points, and a bound on the error of each that also covers the rounding of G's entries.

    With x = (s I - A)^-1 B and y = C (s I - A)^-1, any x whose residual is r gives the value C x + D + y r exactly.
    A change dM of [[A, B], [C, D]] changes it by [y, I] dM [x; I], to first order.
    """
    G = balanced(G)
    n = len(G.A)
    p, m = G.D.shape
    if n == 0:
        return np.tile(G.D + 0j, (len(points), 1, 1)), np.tile(EPS * abs(G.D), (len(points), 1, 1))
    x = _state_response(G.A, G.B, discrete, points)
    y = _state_response(G.A.T, G.C.T, discrete, points).swapaxes(1, 2)
    M = system_matrix(G)
    signals = np.concatenate([x, np.tile(np.eye(m), (len(x), 1, 1))], axis=1)
    # M [x; I] at all points is one real product in twice the precision.
    columns = np.ascontiguousarray(signals.swapaxes(0, 1)).reshape(n + m, -1)
    images = product(M, columns.view(float)).high.view(complex).reshape(n + p, -1, m).swapaxes(0, 1)
    residuals = images[:, :n] - points[:, None, None] * x
    values = images[:, n:] + y @ residuals
    rounding_errors = EPS * abs(M) @ abs(signals)
    errors = rounding_errors[:, n:] + abs(y) @ (rounding_errors[:, :n] + _COSTATE_ERROR * abs(residuals))
    return values, errors


def _state_response(A: Array, B: Array, discrete: bool, points: Array) -> Array:
    """(s I - A)^-1 B at each point s."""
    return Response(Realization(A, B, np.eye(len(A)), 0 * B), discrete, entrywise=False).at(points)
