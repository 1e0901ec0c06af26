"""The ambiguity set's part of every LMI, and the analysis LMIs."""

from __future__ import annotations

import numpy as np

from .._ambiguity.sets import AmbiguitySet, Multiplier, delay_line
from .._linalg.arrays import Array, block_diagonal, hermitian, magnitude, psd_factor, whitener
from .._linalg.lyapunov import observability_gramian
from .._linalg.realization import Realization, balanced
from . import solver as sdp
from .solver import Expression, Program, Size, congruence, constant, lower_blocks


class Weight:
    """The variables (W, mu) and their cost, for the disturbance v with w = T v, in which the `rough` weight is I.

    With `scalar`, W may only be a multiple of the rough one.
    """

    def __init__(self, program: Program, ambiguity: AmbiguitySet, rough: Array, scalar: bool = False):
        ball, m = ambiguity.ball, ambiguity.size
        self.T, self._ambiguity = whitener(rough), ambiguity
        self._inverse, support = np.linalg.inv(self.T), ball.support(rough)
        self._scale = support.value
        self.W = W = program.matrix("gamma2", 1) * sdp.identity(m) if scalar else program.symmetric("W", m)
        L = self._inverse @ ball.factor / support.value**0.5
        self.cost = sdp.trace(W * constant(L @ L.T))
        if ball.radius > 0:
            # What is left of the paper's rows for the nominal disturbance after a Schur complement.
            lam, P = program.matrix("lambda", 1), self._inverse / support.price**0.5
            program.require(lam >= 0)
            corner = lam * sdp.identity(m) - congruence(W, P)
            self.cost += lam * (support.price * ball.radius**2 / support.value)
            if L.size:
                Q = program.symmetric("Q", L.shape[1])
                corner = lower_blocks([corner], [constant(L.T) * W * constant(P), Q])
                self.cost += sdp.trace(Q)
            program.require_psd(corner)
        # The weight as a quadratic form in [v(t-1); ...; v(t-lags); v(t)].
        size = m * (ambiguity.lags + 1)
        self.form = congruence(W, np.eye(m, size, size - m))
        if len(ambiguity.bounds):
            self._add_bounds(program)

    def _add_bounds(self, program: Program) -> None:
        M, bounds = self.T.T @ self._ambiguity.M @ self.T, self._ambiguity.bounds / self._scale
        self._mu = mu = program.matrix("mu", len(M))
        self._mu_unit = np.array([1 / (np.hypot(magnitude(taps), bound) or 1.0) for taps, bound in zip(M, bounds)])
        program.require(mu >= 0)
        # Bounds that leave no slack (rho = 0) would let mu drift for free, which stalls the solver.
        self.cost += constant((bounds * self._mu_unit)[None] + 1e-6) * mu
        m, size = self._ambiguity.size, self.form.shape[0]
        forms = np.zeros((len(M), size, size))
        forms[:, -m:] = np.concatenate(list(np.roll(M, -1, axis=1).swapaxes(0, 1)), axis=2)
        self.form += (constant(hermitian(forms).reshape(len(M), -1).T * self._mu_unit) * mu).reshaped((size, size))

    def multiplier(self) -> Multiplier:
        W = hermitian(self._inverse.T @ sdp.value(self.W) @ self._inverse)
        if len(self._ambiguity.bounds) == 0:
            return Multiplier(W)
        return Multiplier(W, np.maximum(sdp.value(self._mu).ravel(), 0) * self._mu_unit)

    def covariance(self, dual: Array) -> Array:
        """The covariance of w from the dual of a lower bound on W."""
        return self._scale * self.T @ dual @ self.T.T


def weight_size(ambiguity: AmbiguitySet) -> Size:
    m = ambiguity.size
    return Size(m * (m + 1) + len(ambiguity.bounds), 4 * m * m)


def analysis_size(states: int, ambiguity: AmbiguitySet) -> Size:
    n, own = states + ambiguity.size * ambiguity.lags, weight_size(ambiguity)
    return Size(own.unknowns + n * (n + 1) // 2, own.entries + (n + ambiguity.size) ** 2)


def with_history(G: Realization, lags: int) -> Realization:
    """G with the states w(t-1), ..., w(t-lags) appended."""
    A, B = delay_line(G.D.shape[1], lags)
    return Realization(block_diagonal(G.A, A), np.vstack([G.B, B]), np.hstack([G.C, np.zeros((len(G.C), len(A)))]), G.D)


def dissipation(G: Realization, P: Expression, weight: Weight, directions: Array) -> Expression:
    """The supplied weight, less the output's energy and the growth of x'Px, along `directions` of [x; w]."""
    now, following = directions[: len(G.A)], np.hstack([G.A, G.B]) @ directions
    z = np.hstack([G.C, G.D]) @ directions
    supplied = congruence(weight.form, directions[-weight.form.shape[0] :])
    return supplied - constant(z.T @ z) + congruence(P, now) - congruence(P, following)


def with_a_state(G: Realization, discrete: bool) -> Realization:
    """PICOS has no empty matrices, so a static gain gets one idle state."""
    if len(G.A):
        return G
    return Realization(np.array([[discrete - 1.0]]), np.zeros((1, G.D.shape[1])), np.zeros((len(G.D), 1)), G.D)


def analyse(
    T: Realization, discrete: bool, ambiguity: AmbiguitySet, white: bool, rough: Array, solver: str, floor: float
) -> Multiplier:
    """Solve the analysis LMIs of a stable loop, in states whose observability Gramian is I above the `floor`."""
    program = Program()
    weight = Weight(program, ambiguity, rough)
    T = balanced(with_a_state(T, discrete).after(weight.T))
    root = _gramian_root(T, discrete, floor)
    T = with_history(T.transformed(root, np.linalg.inv(root)), ambiguity.lags)
    n, m = T.B.shape
    P = program.symmetric("P", n)
    if not white:
        program.require_psd(dissipation(T, P, weight, np.eye(n + m)))
    else:
        growth = congruence(P, T.A) - P if discrete else constant(T.A.T) * P + P * constant(T.A)
        program.require_psd((-growth - constant(T.C.T @ T.C)) / (1.0 if discrete else magnitude(T.A)))
        program.require_psd(weight.W - congruence(P, T.B) - constant(T.D.T @ T.D))
    program.minimise(weight.cost, solver)
    return weight.multiplier()


def _gramian_root(T: Realization, discrete: bool, floor: float) -> Array:
    """Directions that hardly matter are floored in coordinates where the input reaches all states about equally."""
    reach = floored_factor(observability_gramian(T.T, discrete), 1e-12)
    return floored_factor(reach.T @ observability_gramian(T, discrete) @ reach, floor).T @ np.linalg.inv(reach)


def floored_factor(M: Array, floor: float) -> Array:
    return psd_factor(M, floor) if np.diag(M).max() > 0 else np.eye(len(M))
