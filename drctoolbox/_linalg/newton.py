"""Newton's method for an ill-conditioned Riccati equation (Kleinman 1968; Hewer 1971), from any stabilising X."""

from __future__ import annotations

import numpy as np

from .arrays import EPS, Array, hermitian, magnitude
from .compensated import Double, product
from .lyapunov import solve_sylvester
from .realization import are_stable
from .riccati import Equation

# Far from the solution each step only halves the error.
_MAX_STEPS = 50
# The search ends after this many steps that were no shorter than the shortest.
_PATIENCE = 4


def refined(equation: Equation, X: Array, discrete: bool) -> tuple[Array, float]:
    """The best iterate, and its relative error, which is inf if X does not stabilise.

    The residual is computed in twice the precision, so only the correction suffers from the conditioning.
    """
    A, B, Q, R, S = equation
    cost, best, misses = Double.of(np.block([[Q, S], [S.T, R]])), (X, np.inf), 0
    for _ in range(_MAX_STEPS):
        try:
            inputs = np.vstack([np.eye(len(A)), equation.gain(X, discrete)[0]])
            closed = product(np.hstack([A, B]), inputs)
            if not are_stable(np.linalg.eigvals(closed.high), discrete):
                break
            XA = Double.of(X).times(closed)
            change = closed.T.times(XA).plus(Double.of(-X)) if discrete else XA.plus(XA.T)
            residual = change.plus(Double.of(inputs.T).times(cost).times(Double.of(inputs))).high
            step = hermitian(solve_sylvester(closed.high.T, closed.high, residual, discrete)[0])
        except np.linalg.LinAlgError:
            break
        X, error = X + step, magnitude(step) / (magnitude(X) or 1.0)
        best, misses = ((X, error), 0) if error < best[1] else (best, misses + 1)
        if error <= EPS or misses == _PATIENCE:
            break
    return best
