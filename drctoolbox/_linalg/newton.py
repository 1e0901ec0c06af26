"""Newton's method for an ill-conditioned Riccati equation (Kleinman 1968; Hewer 1971), from any stabilising X.

Each step closes the loop with the feedback of the present X, and solves that loop's Lyapunov equation for a correction.
"""

from __future__ import annotations

import numpy as np

from .arrays import EPS, Array, hermitian, magnitude
from .compensated import Double, congruent, product
from .lyapunov import solve_sylvester
from .realization import are_stable
from .riccati import Equation

# Far from the solution each step only halves the error.
_MAX_STEPS = 50
# The search ends after this many steps that were no shorter than the shortest.
_MAX_FAILURES = 4


def refined(equation: Equation, X: Array, discrete: bool) -> tuple[Array, float]:
    """The best iterate, and its relative error, which is inf if X does not stabilise.

    The residual is computed in twice the precision, so only the correction suffers from the conditioning.
    """
    best = X
    least_error = np.inf
    failures = 0
    for _ in range(_MAX_STEPS):
        try:
            step = _newton_step(equation, X, discrete)
        except np.linalg.LinAlgError:
            break
        error = magnitude(step) / (magnitude(X) or 1.0)
        X = X + step
        if error < least_error:
            best, least_error = X, error
            failures = 0
        else:
            failures += 1
        if error <= EPS or failures == _MAX_FAILURES:
            break
    return best, least_error


def _newton_step(equation: Equation, X: Array, discrete: bool) -> Array:
    """Raises LinAlgError if the feedback F of X does not stabilise."""
    A, B, Q, R, S = equation
    F, _ = equation.gain(X, discrete)
    signals = np.vstack([np.eye(len(A)), F])  # [x; u] = signals x
    closed = product(np.hstack([A, B]), signals)
    if not are_stable(np.linalg.eigvals(closed.high), discrete):
        raise np.linalg.LinAlgError("the feedback does not stabilise")
    cost = congruent(Double.of(np.block([[Q, S], [S.T, R]])), signals)
    XA = Double.of(X).times(closed)
    image = closed.T.times(XA).plus(Double.of(-X)) if discrete else XA.plus(XA.T)
    step, _ = solve_sylvester(closed.high.T, closed.high, image.plus(cost).high, discrete)
    return hermitian(step)
