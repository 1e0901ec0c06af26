"""Gramians and responses with a bound on their own error, from residuals in twice the precision.

See Rump, Verification methods: rigorous results using floating-point arithmetic, Acta Numerica, 2010.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy

from .arrays import EPS, Array, hermitian, unit_diagonal
from .compensated import Double, congruent, product, solved
from .lyapunov import SchurGramians, SmithGramians
from .realization import Realization, balanced, matrix_scales, system_matrix
from .response import Response

# A solution is refined until its error is proven to be below this share.
_ACCURACY = 1e-10
# Refinement ends after so many steps, or after so many in a row that have not halved the residual.
_MAX_STEPS, _PATIENCE = 30, 3
# Any residual below 1 proves stability. This one leaves the bounds within a third of the best.
_STABILITY_RESIDUAL = 0.25
# The share by which y may err.
_UNSURE = 0.1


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
        self._A, self._discrete, I = A, discrete, np.eye(len(A.high))
        # Smith's iteration is the faster, but large transients ruin it.
        for method in (SmithGramians, SchurGramians) if discrete else (SchurGramians,):
            try:
                self.rough = method(A.high, discrete)
            except np.linalg.LinAlgError:
                continue
            X, residual = self._refined(Double.of(I), lambda _, size: size <= _STABILITY_RESIDUAL)
            if residual <= _STABILITY_RESIDUAL and _is_positive_definite(X):
                self.margin = X.high / (1 - residual)
                return
        raise np.linalg.LinAlgError("the matrix is not stable, or rounding hides its slowest modes")

    def gramian(self, B: Array, C: Array) -> Gramian:
        """For Q = C'C."""
        reach, size = hermitian(B.T @ self.margin @ B), _norm(self.margin)
        # Where B'XB cancels, its own rounding errors count.
        reach += np.diag(_rounding(len(B)) * (abs(B.T) @ abs(self.margin) @ abs(B)).sum(axis=1))

        def is_accurate(P: Array, residual: float) -> bool:
            channels = residual * np.diag(reach) <= _ACCURACY * (B * (P @ B)).sum(axis=0)
            return bool(channels.all() and residual * size <= _ACCURACY * _norm(P))

        P, residual = self._refined(product(C.T, C), is_accurate)
        return Gramian(hermitian(P.high), hermitian(congruent(P, B).high), residual * reach, residual * size)

    def _refined(self, Q: Double, is_enough: Callable[[Array, float], bool]) -> tuple[Double, float]:
        """The best solution, and a bound on the norm of its residual."""
        best, misses = (Q, np.inf), 0
        with np.errstate(all="ignore"):
            for P, residual in self._iterates(Q):
                misses = 0 if residual < best[1] / 2 else misses + 1
                best = (P, residual) if residual < best[1] else best
                if misses == _PATIENCE or is_enough(P.high, residual):
                    break
        return best

    def _iterates(self, Q: Double) -> Iterator[tuple[Double, float]]:
        """The first residual is computed in floats, which is often enough."""
        A, rough = self._A, self.rough.solved(Q.high)
        size = abs(rough) @ abs(A.high)
        size = abs(A.high.T) @ size + abs(rough) if self._discrete else size + size.T
        rounding, change = _rounding(len(rough)), rough @ A.high
        noise, P = rounding * _norm(size + abs(Q.high)), Double.of(rough)
        yield P, _norm((A.high.T @ change - rough if self._discrete else change + change.T) + Q.high) + noise
        for _ in range(_MAX_STEPS):
            PA = P.times(A)
            residual = (A.T.times(PA).minus(P) if self._discrete else PA.plus(PA.T)).plus(Q).high
            yield P, _norm(residual) + 4 * EPS * noise
            P = P.plus(Double.of(self.rough.solved(hermitian(residual))))


def _rounding(terms: int) -> float:
    """A bound on the relative error of two nested sums of products (Higham, Accuracy and Stability, section 3.5)."""
    return (terms + 2) * EPS


def _norm(M: Array) -> float:
    """At least the spectral norm of a symmetric matrix."""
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
        triangular = solved(U, A.times(U))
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
    """For a search, which needs no bound unless G is stiff. Raises LinAlgError if it is not stable."""
    rough = SchurGramians(G.A, discrete)
    return bounded_gramian(G, discrete).P if rough.is_stiff else rough.seen(G.C)


def white_noise_weight(G: Realization, discrete: bool) -> Array:
    """W such that white noise of covariance S gives the mean square output tr(W S). Continuous time ignores D."""
    _, B, _, D = G = balanced(G)
    return hermitian(B.T @ observability_gramian(G, discrete) @ B + discrete * D.T @ D)


def bounded_response(G: Realization, discrete: bool, points: Array) -> tuple[Array, Array]:
    """The values at complex points, and a bound on the error of each that also covers the rounding of G's entries.

    With x = (s I - A)^-1 B and y = C (s I - A)^-1, any x whose residual is r gives the value C x + D + y r exactly.
    A change dM of [[A, B], [C, D]] changes it by [y, I] dM [x; I], to first order.
    """
    (A, B, C, D), (p, m) = balanced(G), G.D.shape
    n, M = len(A), system_matrix(Realization(A, B, C, D))
    if n == 0:
        return np.tile(D + 0j, (len(points), 1, 1)), np.tile(EPS * abs(D), (len(points), 1, 1))
    states, costates = (
        Response(Realization(a, b, np.eye(n), 0 * b), discrete, entrywise=False) for a, b in ((A, B), (A.T, C.T))
    )
    x, y = states.at(points), costates.at(points).swapaxes(1, 2)
    signals = np.concatenate([x, np.tile(np.eye(m), (len(x), 1, 1))], axis=1)
    columns = np.ascontiguousarray(signals.swapaxes(0, 1)).reshape(n + m, -1)
    images = product(M, columns.view(float)).high.view(complex).reshape(n + p, -1, m).swapaxes(0, 1)
    residuals = images[:, :n] - points[:, None, None] * x
    terms = EPS * abs(M) @ abs(signals)
    return images[:, n:] + y @ residuals, terms[:, n:] + abs(y) @ (terms[:, :n] + _UNSURE * abs(residuals))
