"""The ambiguity set's part of every LMI.

The paper charges the disturbance w and its nominal twin v with lambda |w - v|^2 + v'Q v. Since v enters nowhere else, a
Schur complement removes its rows and leaves a weight W on w alone. With cov = L L', the cost to minimise is

    lambda radius^2 + tr(L'W L + Q)   subject to   [ lambda I - W    .  ]
                                                   [ L'W             Q  ] >= 0.

White sources each have this inequality on their own diagonal block of W. The other blocks are free of cost, so the
gain inequality falls apart into one per source.

Bounds on the autocorrelation (the paper's appendix) add multipliers mu >= 0, which cost mu'bounds and turn the weight
into a quadratic form in [w(t-1); ...; w(t-lags); w(t)].
"""

from __future__ import annotations

import numpy as np

from .._ambiguity.ball import Ball
from .._ambiguity.sets import AmbiguitySet, Multiplier
from .._linalg.arrays import Array, hermitian, magnitude, whitener
from .solver import Program, Size, congruence, constant, identity, lower_blocks, trace, value

# Bounds that leave no slack (rho = 0) would let mu drift for free, which stalls the solver.
_DRIFT_PRICE = 1e-6


class Weight:
    """The variables (W, mu) and their cost, for the disturbance v with w = T v, in which the `rough` weight is I.

    `cost` is in units of `scale`. With `scalar`, W may only be a multiple of the rough one.
    """

    def __init__(self, program: Program, ambiguity: AmbiguitySet, rough: Array, scalar: bool = False):
        ball = ambiguity.ball
        m = ambiguity.size
        self._ambiguity = ambiguity
        self.T = whitener(rough)
        self._inverse = np.linalg.inv(self.T)
        self.scale = ball.support(rough).value
        self.W = W = program.matrix("gamma2", 1) * identity(m) if scalar else program.symmetric("W", m)
        L = self._inverse @ ball.factor / self.scale**0.5
        self.cost = trace(W * constant(L @ L.T))
        for k, (columns, part) in enumerate(ball.parts):
            if part.radius > 0:
                price = part.support(rough[np.ix_(columns, columns)]).price
                suffix = f"_{k}" if len(ball.parts) > 1 else ""
                self._add_ball(program, part, self._inverse[:, columns], price, suffix)
        # The weight as a quadratic form in [v(t-1); ...; v(t-lags); v(t)].
        size = m * (ambiguity.lags + 1)
        self.form = congruence(W, np.eye(m, size, size - m)) if ambiguity.lags else W
        if len(ambiguity.bounds):
            self._add_bounds(program)

    def _add_ball(self, program: Program, ball: Ball, inverse: Array, price: float, suffix: str) -> None:
        """Add one source, on the diagonal block of the user's W that `inverse` selects.

        The variable lambda is in units of `price`, its value for the rough weight.
        """
        lam = program.matrix("lambda" + suffix, 1)
        P = inverse / price**0.5
        L = inverse @ ball.factor / self.scale**0.5
        program.require(lam >= 0)
        inequality = lam * identity(ball.size) - congruence(self.W, P)
        self.cost += lam * (price * ball.radius**2 / self.scale)
        if L.size:
            Q = program.symmetric("Q" + suffix, L.shape[1])
            inequality = lower_blocks([inequality], [constant(L.T) * self.W * constant(P), Q])
            self.cost += trace(Q)
        program.require_psd(inequality)

    def _add_bounds(self, program: Program) -> None:
        """Add the multipliers mu of the bounds on the autocorrelation, each in a unit that makes its terms about 1."""
        M = self.T.T @ self._ambiguity.M @ self.T
        bounds = self._ambiguity.bounds / self.scale
        self._mu = mu = program.matrix("mu", len(M))
        self._mu_unit = np.array([1 / (np.hypot(magnitude(taps), bound) or 1.0) for taps, bound in zip(M, bounds)])
        program.require(mu >= 0)
        self.cost += constant((bounds * self._mu_unit)[None] + _DRIFT_PRICE) * mu
        flat_forms = history_forms(M).reshape(len(M), -1).T * self._mu_unit  # one column for each bound
        self.form = self.form + (constant(flat_forms) * mu).reshaped(self.form.shape)

    def solved_cost(self) -> float:
        """The cost at the variables' values, in the user's units."""
        return self.scale * value(self.cost).item()

    def multiplier(self) -> Multiplier:
        """The variables' values, in the user's units."""
        W = hermitian(self._inverse.T @ value(self.W) @ self._inverse)
        if len(self._ambiguity.bounds) == 0:
            return Multiplier(W)
        return Multiplier(W, np.maximum(value(self._mu).ravel(), 0) * self._mu_unit)


def history_forms(M: Array) -> Array:
    """Per bound, sum_k w(t)' M[k] w(t-k) as a quadratic form in [w(t-1); ...; w(t-lags); w(t)]."""
    count, taps, m, _ = M.shape
    forms = np.zeros((count, taps * m, taps * m))
    # The last block row is [M[1], ..., M[lags], M[0]].
    forms[:, -m:] = np.concatenate([M[:, k] for k in (*range(1, taps), 0)], axis=2)
    return hermitian(forms)


def weight_size(ambiguity: AmbiguitySet) -> Size:
    m = ambiguity.size
    return Size(m * (m + 1) + len(ambiguity.bounds), 4 * m * m)
