"""Stabilising solutions of algebraic Riccati equations, checked before they are returned.

The cost is [x; u]' [[Q, S], [S', R]] [x; u]. R may be indefinite and, in discrete time, singular.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from .arrays import Array, flushed, hermitian, magnitude, unit_diagonal
from .lyapunov import MAX_DOUBLINGS, squares
from .realization import Realization, are_stable, central_frequency, to_circle, typical_frequency

# Relative residuals: below the first a solution is final, above the second it is none.
_ACCURATE, _ACCEPTABLE = 1e-12, 1e-7
# Feedback that enlarges A by more than this comes from a nearly singular R, and would lose more than it saves.
_MODERATE = 10.0


class Equation(NamedTuple):
    A: Array
    B: Array
    Q: Array
    R: Array
    S: Array

    def shifted(self, X: Array) -> Equation:
        """The discrete equation whose solution is this one's less X."""
        A, B, Q, R, S = self
        XA, XB = X @ A, X @ B
        return Equation(A, B, Q + A.T @ XA - X, hermitian(R + B.T @ XB), S + A.T @ XB)

    def gain(self, X: Array, discrete: bool) -> tuple[Array, Array]:
        """F and R of a `StabilisingSolution` for this X, unchecked."""
        R, S = self.shifted(X)[3:] if discrete else (self.R, self.S + X @ self.B)
        return -_solve_scaled(R, S.T), R


class StabilisingSolution(NamedTuple):
    X: Array
    F: Array  # the optimal input is F x
    R: Array  # R + B'XB in discrete time
    closed: Array  # A + B F
    powers: list[Array]  # the squares of `closed`, in discrete time
    residual: float


def output_cost(G: Realization, maximisers: int = 0) -> Equation:
    """The equation for the cost |output|^2 - |first `maximisers` inputs|^2."""
    R = G.D.T @ G.D
    R[range(maximisers), range(maximisers)] -= 1
    return Equation(G.A, G.B, G.C.T @ G.C, R, G.C.T @ G.D)


def solve_output_cost(
    G: Realization, maximisers: int, discrete: bool, start: Array | None, persist: bool = True
) -> StabilisingSolution | None:
    """Solve the equation of `output_cost`, with the feedback that is best for `start`, or for X = 0, closed first.

    That leaves X as it is. But an output that the feedback can cancel then cancels before it is squared. Otherwise
    its rounding error would act like a signal of size EPS^0.5, which a weight with a gain of 1e8 makes count.
    """
    F, own = np.zeros(G.B.T.shape), G.select(inputs=slice(maximisers, None))
    with contextlib.suppress(np.linalg.LinAlgError):
        F[maximisers:] = output_cost(own).gain(0 * G.A if start is None else start, discrete)[0]
    if start is None and not magnitude(G.B @ F) <= _MODERATE * magnitude(G.A):
        F = np.zeros(F.shape)
    closed = Realization(G.A + G.B @ F, G.B, G.C + G.D @ F, G.D)
    solution = solve_riccati(output_cost(closed, maximisers), discrete, start, persist)
    return solution and solution._replace(F=solution.F + F)


def solve_riccati(
    equation: Equation, discrete: bool, start: Array | None = None, persist: bool = True
) -> StabilisingSolution | None:
    """The stabilising solution, or None. Slower methods follow where doubling fails.

    A search that expects discrete equations without a solution turns `persist` off.
    """
    with np.errstate(all="ignore"):
        if discrete:
            return _solve_discrete(equation, start, persist)
        return _solve_continuous(equation, start)


def _solve_discrete(equation: Equation, start: Array | None, persist: bool) -> StabilisingSolution | None:
    best = None
    for X in _attempts(equation, start, persist):
        solution = _refined(equation, X)
        if solution and (best is None or solution.residual < best.residual):
            best = solution
        if best and best.residual < 1e3 * _ACCURATE:
            break
    return best if best and best.residual < _ACCEPTABLE else None


def _attempts(equation: Equation, start: Array | None, persist: bool) -> Iterator[Array | None]:
    A, B, Q, R, S = equation
    if len(A) == 0:
        yield Q
        return
    # A positive start makes R + B'XB invertible and reaches unstable modes that the cost does not see.
    positive = (magnitude(Q) or magnitude(R) / (magnitude(B) ** 2 or 1.0)) / len(A) * np.eye(len(A))
    if start is not None:
        yield _doubling(equation, start)
        if not persist:
            return
    elif abs(np.linalg.eigvalsh(unit_diagonal(R)[0])).min(initial=1) > 1e-6:
        yield _doubling(equation, 0 * Q)
    yield _doubling(equation, positive)
    if persist:
        yield by_qz(equation, True)


def _doubling(equation: Equation, start: Array) -> Array | None:
    """The Riccati recursion from `start`, 2^k steps at a time (Chu, Fan, Lin and Wang's doubling algorithm)."""
    A, B, Q, R, S = equation.shifted(start)
    n = len(A)
    try:
        F, G = np.hsplit(_solve_scaled(R, np.hstack([S.T, B.T])), [n])
        A, G, H, I = A - B @ F, hermitian(B @ G), hermitian(Q - S @ F), np.eye(n)
        size = np.inf
        for _ in range(MAX_DOUBLINGS):
            M = np.linalg.inv(I + G @ H)
            MA = M @ A
            step = A.T @ (H @ MA)
            H = H + (step + step.T) / 2
            size, before = magnitude(MA), size
            # A slow mode only halves the size at each step; the error is its square once it falls faster.
            if size < 1e-12 or size < min(1e-6, 0.1 * before):
                return start + H
            if not size < 1e60:
                break
            G = G + A @ (M @ G) @ A.T
            A = flushed(A @ MA)
    except np.linalg.LinAlgError:
        pass
    return None


def by_qz(equation: Equation, discrete: bool) -> Array | None:
    """scipy's solution, unchecked."""
    A, B, Q, R, S = equation
    solver = scipy.linalg.solve_discrete_are if discrete else scipy.linalg.solve_continuous_are
    try:
        return solver(A, B, hermitian(Q), hermitian(R), s=S)
    except (np.linalg.LinAlgError, ValueError):
        return None


def _refined(equation: Equation, X: Array | None) -> StabilisingSolution | None:
    """Restart the recursion from X while that lowers the residual."""
    best = None
    for restarts_left in (2, 1, 0):
        if X is None:
            break
        solution = _checked(equation, X)
        if best and not (solution and solution.residual < best.residual):
            break
        best = solution
        if restarts_left == 0 or (best and best.residual < _ACCURATE):
            break
        X = _doubling(equation, X)
    return best


def _checked(equation: Equation, X: Array) -> StabilisingSolution | None:
    A, B, Q, R, S = equation.shifted(X)
    try:
        F = -_solve_scaled(R, S.T)
        closed = A + B @ F
        residual = magnitude(Q + S @ F) / (magnitude(X) + magnitude(equation.Q) + magnitude(S @ F) or 1.0)
        return StabilisingSolution(X, F, R, closed, list(squares(closed)), residual)
    except np.linalg.LinAlgError:
        return None


def _solve_continuous(equation: Equation, start: Array | None) -> StabilisingSolution | None:
    A, B, Q, R, _ = equation
    a = central_frequency(A, default=magnitude(B) * (magnitude(Q) / (magnitude(R) or 1.0)) ** 0.5 or 1.0)
    best = _by_bilinear_map(equation, a, start)
    if best and best.residual < 1e3 * _ACCURATE:
        return best
    # A nearly singular R makes the loop far faster than A, and the map must resolve the loop.
    found = [best, _checked_continuous(equation, by_qz(equation, False))]
    guide = next(filter(None, found), None)
    for b in (
        [typical_frequency(np.linalg.eigvals(guide.closed), np.linalg.eigvals(A))] if guide else [97 * a, 9973 * a]
    ):
        found.append(_by_bilinear_map(equation, b, start))
    # R^-1 inflates the residual of a nearly singular equation, so more is accepted than in discrete time.
    return min((s for s in found if s and s.residual < 1e3 * _ACCEPTABLE), key=lambda s: s.residual, default=None)


def _by_bilinear_map(equation: Equation, a: float, start: Array | None) -> StabilisingSolution | None:
    """The map keeps X and does not invert R."""
    A, B, Q, R, S = equation
    n, m = B.shape
    image = to_circle(Realization(A, B, np.eye(n + m, n), np.eye(n + m, m, -n)), a)
    E = np.hstack([image.C, image.D])
    cost = hermitian(E.T @ np.block([[Q, S], [S.T, R]]) @ E)
    discrete = _solve_discrete(Equation(image.A, image.B, cost[:n, :n], cost[n:, n:], cost[:n, n:]), start, False)
    return _checked_continuous(equation, discrete.X if discrete else None)


def _checked_continuous(equation: Equation, X: Array | None) -> StabilisingSolution | None:
    if X is None:
        return None
    A, B, Q, R, S = equation
    try:
        F = equation.gain(X, False)[0]
        if not are_stable(np.linalg.eigvals(A + B @ F), False):
            return None
    except np.linalg.LinAlgError:
        return None
    XA, LF = X @ A, (S + X @ B) @ F
    residual = magnitude(XA + XA.T + Q + LF) / (magnitude(X) * magnitude(A) + magnitude(Q) + magnitude(LF) or 1.0)
    return StabilisingSolution(X, F, R, A + B @ F, [], residual)


def _solve_scaled(R: Array, right: Array) -> Array:
    R, d = unit_diagonal(R)
    return np.linalg.solve(R, right / d[:, None]) / d[:, None]
