"""Stabilising solutions of algebraic Riccati equations, checked before they are returned.

The cost is [x; u]' [[Q, S], [S', R]] [x; u], and the equations are

    A'X A - X + Q - (S + A'X B) (R + B'X B)^-1 (S + A'X B)' = 0     in discrete time,
    A'X + X A + Q - (S + X B) R^-1 (S + X B)' = 0                   in continuous time.

R may be indefinite and, in discrete time, singular. The discrete equation is solved by doubling, and the continuous one
is brought to the discrete one by the bilinear map. Doubling is several times faster than scipy's QZ method and can
start from an earlier solution. QZ is the fallback where doubling fails.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from .arrays import Array, flush_tiny_entries, hermitian, magnitude, unit_diagonal
from .lyapunov import DIVERGED, MAX_DOUBLINGS, squares
from .realization import Realization, are_stable, central_frequency, to_circle, typical_frequency

# Below this relative residual, a solution is not refined.
_FINAL_RESIDUAL = 1e-12
# Below this one, no other start or method is tried.
_GOOD_RESIDUAL = 1e3 * _FINAL_RESIDUAL
# Above this one, X does not count as a solution of a discrete equation.
_MAX_DISCRETE_RESIDUAL = 1e-7
# R^-1 inflates the residual of a nearly singular continuous equation, so more is accepted there.
_MAX_CONTINUOUS_RESIDUAL = 1e3 * _MAX_DISCRETE_RESIDUAL
# Doubling is restarted from its own result at most so many times.
_MAX_RESTARTS = 2
# Doubling has converged when the closed loop's power has fallen to this norm.
_NEGLIGIBLE_POWER = 1e-12
# Doubling starts from X = 0 only if R, scaled to a unit diagonal, has no eigenvalue smaller than this.
_INVERTIBLE = 1e-6
# Feedback that enlarges A by more than this factor comes from a nearly singular R, and would lose more than it saves.
_MAX_FEEDBACK_GROWTH = 10.0
# Where the speed of the loop is unknown, the bilinear map is tried about 100 and 10,000 times above the plant's poles.
# The factors are not round, since the map is singular if its frequency is a pole.
_FASTER_MAPS = (97, 9973)


class Equation(NamedTuple):
    """The data of a Riccati equation."""

    A: Array
    B: Array
    Q: Array
    R: Array
    S: Array

    def shifted(self, X: Array) -> Equation:
        """The discrete equation whose solution is this one's less X."""
        A, B, Q, R, S = self
        XA = X @ A
        XB = X @ B
        return Equation(A, B, Q + A.T @ XA - X, hermitian(R + B.T @ XB), S + A.T @ XB)

    def gain(self, X: Array, discrete: bool) -> tuple[Array, Array]:
        """F and R of a `StabilisingSolution` for this X, unchecked."""
        if discrete:
            shifted = self.shifted(X)
            R, S = shifted.R, shifted.S
        else:
            R, S = self.R, self.S + X @ self.B
        return -_solve_scaled(R, S.T), R


class StabilisingSolution(NamedTuple):
    X: Array
    F: Array  # the optimal input is F x
    R: Array  # R + B'XB in discrete time
    closed: Array  # A + B F
    powers: list[Array]  # the squares of `closed`, in discrete time
    residual: float  # relative to the terms of the equation


def solve_riccati(
    equation: Equation, discrete: bool, start: Array | None = None, persist: bool = True
) -> StabilisingSolution | None:
    """The stabilising solution, or None. `start` is a guess at X, such as the solution of a nearby equation.

    With `persist`, slower methods follow where doubling fails. A search that expects discrete equations without a
    solution turns that off.
    """
    with np.errstate(all="ignore"):
        if discrete:
            return _solve_discrete(equation, start, persist)
        return _solve_continuous(equation, start)


def output_cost(G: Realization, maximisers: int = 0) -> Equation:
    """The equation for the cost |output|^2 - |first `maximisers` inputs|^2."""
    R = G.D.T @ G.D
    R[range(maximisers), range(maximisers)] -= 1
    return Equation(G.A, G.B, G.C.T @ G.C, R, G.C.T @ G.D)


def solve_output_cost(
    G: Realization, maximisers: int, discrete: bool, start: Array | None, persist: bool = True
) -> StabilisingSolution | None:
    """Solve the equation of `output_cost`, after closing the feedback that is best for `start`, or for X = 0.

    That leaves X as it is. But an output that the feedback can cancel then cancels before it is squared. Otherwise
    its rounding error would act like a signal of size EPS^0.5, which a weight with a gain of 1e8 makes count.
    """
    guess = 0 * G.A if start is None else start
    from_minimisers = G.select(inputs=slice(maximisers, None))
    F = np.zeros(G.B.T.shape)
    with contextlib.suppress(np.linalg.LinAlgError):
        F[maximisers:] = output_cost(from_minimisers).gain(guess, discrete)[0]
    if start is None and not magnitude(G.B @ F) <= _MAX_FEEDBACK_GROWTH * magnitude(G.A):
        F = np.zeros(F.shape)
    closed = Realization(G.A + G.B @ F, G.B, G.C + G.D @ F, G.D)
    solution = solve_riccati(output_cost(closed, maximisers), discrete, start, persist)
    if solution is None:
        return None
    return solution._replace(F=solution.F + F)


def _solve_discrete(equation: Equation, start: Array | None, persist: bool) -> StabilisingSolution | None:
    """Refine one candidate after another until one is good, and return the best."""
    best = None
    for X in _candidates(equation, start, persist):
        solution = _refine(equation, X)
        if solution and (best is None or solution.residual < best.residual):
            best = solution
        if best and best.residual < _GOOD_RESIDUAL:
            break
    return best if best and best.residual < _MAX_DISCRETE_RESIDUAL else None


def _candidates(equation: Equation, start: Array | None, persist: bool) -> Iterator[Array | None]:
    """Unchecked solutions of a discrete equation, the cheapest first. A method that fails gives None."""
    A, B, Q, R, _ = equation
    if len(A) == 0:
        yield Q
        return
    if start is not None:
        yield _by_doubling(equation, start)
        if not persist:
            return
    elif abs(np.linalg.eigvalsh(unit_diagonal(R)[0])).min(initial=1) > _INVERTIBLE:
        yield _by_doubling(equation, 0 * Q)
    # A positive start makes R + B'XB invertible and reaches unstable modes that the cost does not see.
    typical_size = magnitude(Q) or magnitude(R) / (magnitude(B) ** 2 or 1.0)
    yield _by_doubling(equation, typical_size / len(A) * np.eye(len(A)))
    if persist:
        yield by_qz(equation, discrete=True)


def _by_doubling(equation: Equation, start: Array) -> Array | None:
    """The limit of the Riccati recursion from `start`, by the doubling algorithm of Chu, Fan, Lin and Wang.

    Without its cross term the equation is X = H + A'X (I + G X)^-1 A, with G = B R^-1 B'. The update

        A <- A (I + G H)^-1 A,    G <- G + A (I + G H)^-1 G A',    H <- H + A'H (I + G H)^-1 A

    doubles the horizon, so after k updates H is the cost of 2^k steps. If the solution is stabilising, A vanishes like
    the 2^k-th power of the closed loop. Otherwise the result is None.
    """
    A, B, Q, R, S = equation.shifted(start)
    I = np.eye(len(A))
    try:
        cross_gain, weighted_B = np.hsplit(_solve_scaled(R, np.hstack([S.T, B.T])), [len(A)])
        A = A - B @ cross_gain
        G = hermitian(B @ weighted_B)
        H = hermitian(Q - S @ cross_gain)
        previous_size = np.inf
        for _ in range(MAX_DOUBLINGS):
            inverse = np.linalg.inv(I + G @ H)
            power = inverse @ A
            step = A.T @ (H @ power)
            H = H + (step + step.T) / 2
            size = magnitude(power)
            # A slow mode only halves the size at each step. Once the size falls faster, the error is its square.
            if size < _NEGLIGIBLE_POWER or size < min(_NEGLIGIBLE_POWER**0.5, 0.1 * previous_size):
                return start + H
            if not size < DIVERGED:
                break
            G = G + A @ (inverse @ G) @ A.T
            A = flush_tiny_entries(A @ power)
            previous_size = size
    except np.linalg.LinAlgError:
        pass
    return None


def by_qz(equation: Equation, discrete: bool) -> Array | None:
    """The solution by scipy's QZ method, unchecked."""
    A, B, Q, R, S = equation
    solver = scipy.linalg.solve_discrete_are if discrete else scipy.linalg.solve_continuous_are
    try:
        return solver(A, B, hermitian(Q), hermitian(R), s=S)
    except (np.linalg.LinAlgError, ValueError):
        return None


def _refine(equation: Equation, X: Array | None) -> StabilisingSolution | None:
    """Restart the doubling from X for as long as that lowers the residual."""
    best = None
    for restarts in range(_MAX_RESTARTS + 1):
        if X is None:
            break
        solution = _check_discrete(equation, X)
        if best and not (solution and solution.residual < best.residual):
            break
        best = solution
        if restarts == _MAX_RESTARTS or (best and best.residual < _FINAL_RESIDUAL):
            break
        X = _by_doubling(equation, X)
    return best


def _check_discrete(equation: Equation, X: Array) -> StabilisingSolution | None:
    """X with its feedback and its residual, or None if that feedback does not stabilise."""
    A, B, Q, R, S = equation.shifted(X)
    try:
        F = -_solve_scaled(R, S.T)
        closed = A + B @ F
        powers = list(squares(closed))
    except np.linalg.LinAlgError:
        return None
    SF = S @ F
    scale = magnitude(X) + magnitude(equation.Q) + magnitude(SF)
    return StabilisingSolution(X, F, R, closed, powers, residual=magnitude(Q + SF) / (scale or 1.0))


def _solve_continuous(equation: Equation, start: Array | None) -> StabilisingSolution | None:
    """Use the bilinear map at a frequency amid the plant's poles. If that is not good, try QZ and other frequencies."""
    A, B, Q, R, _ = equation
    integrator_bandwidth = magnitude(B) * (magnitude(Q) / (magnitude(R) or 1.0)) ** 0.5  # of the loop, if A = 0
    frequency = central_frequency(A, default=integrator_bandwidth or 1.0)
    first = _by_bilinear_map(equation, frequency, start)
    if first and first.residual < _GOOD_RESIDUAL:
        return first
    from_qz = _check_continuous(equation, by_qz(equation, discrete=False))
    # A nearly singular R makes the loop far faster than A, and the map must resolve the loop.
    guide = first or from_qz
    if guide:
        frequencies = [typical_frequency(np.linalg.eigvals(guide.closed), np.linalg.eigvals(A))]
    else:
        frequencies = [factor * frequency for factor in _FASTER_MAPS]
    others = [_by_bilinear_map(equation, other, start) for other in frequencies]
    accepted = [found for found in (first, from_qz, *others) if found and found.residual < _MAX_CONTINUOUS_RESIDUAL]
    return min(accepted, key=lambda found: found.residual, default=None)


def _by_bilinear_map(equation: Equation, frequency: float, start: Array | None) -> StabilisingSolution | None:
    """Substitute s = frequency (z - 1) / (z + 1). The discrete equation has the same X, and R is never inverted."""
    A, B, Q, R, S = equation
    n, m = B.shape
    # The system with the output [x; u] carries the cost through the map.
    image = to_circle(Realization(A, B, np.eye(n + m, n), np.eye(n + m, m, -n)), frequency)
    output = np.hstack([image.C, image.D])
    cost = hermitian(output.T @ np.block([[Q, S], [S.T, R]]) @ output)
    mapped = Equation(image.A, image.B, Q=cost[:n, :n], R=cost[n:, n:], S=cost[:n, n:])
    solution = _solve_discrete(mapped, start, persist=False)
    return _check_continuous(equation, solution.X) if solution else None


def _check_continuous(equation: Equation, X: Array | None) -> StabilisingSolution | None:
    """X with its feedback and its residual, or None if that feedback does not stabilise."""
    if X is None:
        return None
    A, B, Q, R, S = equation
    try:
        F, _ = equation.gain(X, discrete=False)
        closed = A + B @ F
        if not are_stable(np.linalg.eigvals(closed), discrete=False):
            return None
    except np.linalg.LinAlgError:
        return None
    XA = X @ A
    quadratic = (S + X @ B) @ F
    scale = magnitude(X) * magnitude(A) + magnitude(Q) + magnitude(quadratic)
    residual = magnitude(XA + XA.T + Q + quadratic) / (scale or 1.0)
    return StabilisingSolution(X, F, R, closed, powers=[], residual=residual)


def _solve_scaled(R: Array, right: Array) -> Array:
    """R^-1 right, with R scaled to a unit diagonal so that inputs in small units keep their digits."""
    R, d = unit_diagonal(R)
    return np.linalg.solve(R, right / d[:, None]) / d[:, None]
