"""The worst case over the spectral set (Kargin, Hajar, Malik and Hassibi, 2024), in state space.

With X = T*T and the nominal spectrum S = G G*,

    cost = min over lambda > |T|inf^2 of  lambda (radius^2 + mean tr(S (Delta - I))),   Delta = (I - X / lambda)^-1,

and the worst disturbance is Delta G v, for unit white noise v. Every lambda proves an upper bound. The best one
moves the disturbance by exactly the radius.
"""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from .._ambiguity.ball import Ball
from .._ambiguity.sets import Multiplier
from .._ambiguity.transport import Transport
from .._linalg.arrays import EPS, Array, block_diagonal, magnitude, psd_factor, whitener
from .._linalg.compensated import Double, congruent, product
from .._linalg.enclosure import Lyapunov
from .._linalg.lyapunov import gramians_of, solve_sylvester
from .._linalg.minimal import connected
from .._linalg.peak import sampled_peak
from .._linalg.precise import in_states
from .._linalg.realization import Realization, balanced, system_matrix
from .._linalg.realization import product as in_series
from .._linalg.response import Response
from .._linalg.riccati import output_cost, solve_riccati
from .._linalg.sensitivity import line_gradient, strongest_input
from .verify import Proof, rounding_allowance

# lambda stays this share above the peak, where the Riccati equation keeps half its digits.
_NEAREST = 1e-7
# At radius 0 the best lambda is infinite. This multiple of the peak errs by its reciprocal; more would by rounding.
_FARTHEST = 1e7
# The distance falls like (lambda - peak)^-1 far from the peak, and like its power -3/4 close to it.
_SLOPE, _SLOPE_RANGE = -0.85, (-2.0, -0.05)
_MAX_TRIALS = 40
# An allowance for rounding below this share is not worth a change of states.
_CLEAN = 1e-6
# The allowance is of first order. Up to this share of the cost, so many times it covers the higher orders.
_LINEAR, _SAFETY = 0.05, 2.0
# The filter of the worst disturbance drops states below this share, and a sinusoid counts above that share of the cost.
_SHAPE_ACCURACY, _FAINT = 1e-9, 5e-7


class Stretch:
    """The disturbance w = Delta G v for one lambda, the `price`. Raises LinAlgError unless that exceeds the peak of X.

    For T / price^0.5, the Riccati equation of the bounded real lemma gives Delta = Phi Phi*, where Phi has the
    matrix A + B F. So Delta - I is a causal system with the state s, plus its adjoint with the costate q. With G's
    state g, a Sylvester equation splits q into Y g and a rest r that depends on v's future alone. Then [s; g], v and r
    are uncorrelated, and Lyapunov equations give their covariances.
    """

    def __init__(self, T: Realization, discrete: bool, G: Realization, price: float):
        self.price, self._discrete, self._G, n = price, discrete, G, len(T.A)
        passes = discrete or not G.D.any()
        self._T = _, B, _, D = T = T._replace(C=T.C / price**0.5, D=passes * T.D / price**0.5)
        solution = solve_riccati(output_cost(T, len(G.D)), discrete, 0 * T.A, persist=False)
        if solution is None:
            raise np.linalg.LinAlgError("lambda is below the peak gain")
        self._X, self._F, self._closed = X, F, closed = solution.X, solution.F, solution.closed
        U, gramians = whitener(-solution.R), gramians_of(closed, discrete, solution.powers)
        self._P, self._U = P, _ = gramians.driven(B @ U), U
        self._H = H = (closed @ P if discrete else P) @ F.T + B @ U @ U.T
        # The part of Delta - I that neither lags nor leads, written so that nothing cancels at a small radius.
        direct = U @ U.T @ (D.T @ D + discrete * B.T @ X @ B) + discrete * F @ P @ F.T
        past = in_series(Realization(closed, H, F, direct), G)
        both, self._Y = gramians, np.zeros((n, 0))
        if len(G.A):
            both, coupling = gramians_of(past.A, discrete), 0 * past.A
            coupling[:n, n:] = F.T @ G.C
            self._Y = both.solved(coupling + coupling.T)[:n, n:]
        ahead, self._driving = self._ahead(self._Y)
        self._move = past = past._replace(
            C=past.C + np.hstack([0 * F, H.T @ ahead[:, : len(G.A)]]), D=past.D + H.T @ ahead[:, len(G.A) :]
        )
        self._past, self._future = both.driven(past.B), gramians.seen(self._driving.T)
        moved = np.vdot(past.C, past.C @ self._past) + np.vdot(H, self._future @ H)
        self.distance = max(float(moved) + discrete * magnitude(past.D) ** 2, 0.0) ** 0.5
        form, white = self._excess_terms(self._Y, B.T @ X @ B)
        self.excess = float(np.vdot(form, self._past[n:, n:]) + white + np.vdot(self._driving, P @ self._driving))

    def _ahead(self, Y: Array) -> tuple[Array, Array]:
        """What [g; v] tells of the next q, or in continuous time of q; and the matrix by which v drives r."""
        (A, B, _, D), F = self._G, self._F
        if self._discrete:
            return Y @ np.hstack([A, B]), self._closed.T @ Y @ B + F.T @ D
        return np.hstack([Y, 0 * Y @ B]), Y @ B + F.T @ D

    def _excess_terms(self, Y: Array, BXB: Array) -> tuple[Array, float]:
        """|Phi* G|^2 - |G|^2 but for the share of r: a quadratic form in g, and the share of v."""
        (_, B, _, D), G, UU, discrete = self._T, self._G, self._U @ self._U.T, self._discrete
        of_g, of_v = B.T @ self._ahead(Y)[0][:, : len(G.A)], B.T @ Y @ G.B
        form = G.C.T @ UU @ ((D.T @ D + discrete * BXB) @ G.C + 2 * of_g) + of_g.T @ UU @ of_g
        white = np.vdot(G.D, UU @ ((D.T @ D + BXB) @ G.D + 2 * of_v)) + discrete * np.vdot(of_v, UU @ of_v)
        return form, float(white)

    def bound(self, radius: float) -> float:
        return float(self.price * (radius**2 + self.excess))

    def transport(self) -> Transport:
        future = Realization(self._closed, self._H, self._driving.T, 0 * self._G.D.T)
        return Transport(self._G, self._move, future, self._discrete)

    def _signals(self) -> tuple[Array, Array, Array]:
        """[p; z] and [x; w] as maps from the uncorrelated parts [s; g; v; r], and the covariance of those.

        In continuous time w lacks its white part.
        """
        (A, B, C, D), G, X, move, discrete = self._T, self._G, self._X, self._move, self._discrete
        I = np.eye(len(A))
        following = np.hstack([0 * I, self._ahead(self._Y)[0], I])
        q = np.hstack([0 * I, self._Y, self._driving, self._closed.T]) if discrete else following
        w = np.hstack([move.C + np.hstack([0 * self._F, G.C]), discrete * (move.D + G.D), self._H.T])
        inputs = np.vstack([np.eye(*q.shape) + self._P @ q, w])
        outputs = system_matrix(Realization(X @ A, X @ B, C, D) if discrete else Realization(X, 0 * B, C, D)) @ inputs
        outputs[: len(A)] += following
        return outputs, inputs, block_diagonal(self._past, np.eye(G.D.shape[1]), self._future)

    def _white_moments(self) -> tuple[Array, Array]:
        """In continuous time, those of x and of q - F'w / 2 with the white part of w, which both jump with."""
        of_q = self._Y @ self._G.B @ self._G.D.T
        return self._H @ self._G.D @ self._G.D.T + self._P @ of_q, of_q

    def error(self) -> float:
        """What `bound` may lack, to first order in the residuals. Raises LinAlgError if they cannot be bounded.

        For w = F x + U e, the Riccati equation says that the storage x'X x changes by |w|^2 - |z|^2 - |e|^2. The rest
        is a quadratic form in (x, e), whose mean under this disturbance is the error.
        """
        (A, B, C, D), F, U, n = self._T, self._F, self._U, len(self._X)
        lift = np.block([[np.eye(n), 0 * B], [F, U]])
        following, z, X = product(np.hstack([A, B]), lift), product(np.hstack([C, D]), lift), Double.of(self._X)
        x, e, w = (Double.of(M) for M in (*np.vsplit(np.eye(len(lift)), [n]), lift[n:]))
        if self._discrete:
            change = following.T.times(X).times(following).minus(x.T.times(X).times(x))
        else:
            change = (half := x.T.times(X).times(following)).plus(half.T)
        residual = change.plus(z.T.times(z)).plus(e.T.times(e)).minus(w.T.times(w)).high
        _, inputs, cov = self._signals()
        signals = np.linalg.solve(lift, inputs)
        moments = abs(signals @ cov @ signals.T)
        moments[:n, n:] += 2 * abs(self._white_moments()[0]) * (not self._discrete)
        closed = Double(following.high[:, :n], following.low[:, :n])
        return float(self.price * (np.vdot(abs(residual), moments) + self._excess_error(closed)))

    def _excess_error(self, closed: Double) -> float:
        """The excess again, from solutions that are refined in twice the precision, and what those may lack."""
        G, B, discrete, Y, uncertain = self._G, self._T.B, self._discrete, self._Y, 0.0
        if Y.size:
            Y, uncertain = solve_sylvester(closed.high.T, G.A, self._F.T @ G.C, discrete)
        found = Lyapunov(closed.T, discrete).gramian(self._ahead(Y)[1], (B @ self._U).T)
        form, white = self._excess_terms(Y, congruent(Double.of(self._X), B).high)
        parts, error = [np.trace(found.W), white], np.trace(found.error)
        if len(G.A):
            states = Lyapunov(Double.of(G.A.T), discrete).gramian(np.eye(len(G.A)), G.B.T)
            parts.append(np.vdot(form, states.P))
            error += np.vdot(abs(form), len(G.A) * EPS * abs(states.P) + states.P_error)
        return float(abs(sum(parts) - self.excess) + error + uncertain * np.abs(parts).sum())

    def gradient(self) -> Array:
        outputs, inputs, cov = self._signals()
        moments, n = outputs @ cov @ inputs.T, len(self._X)
        if not self._discrete and self._G.D.any():
            of_x, of_q = self._white_moments()
            moments[:n, n:] += self._X @ of_x + of_q
            moments[n:, n:] = 0
        moments[n:] /= self.price**0.5
        return 2 * self.price * moments


class WorstSpectrum(NamedTuple):
    """A stretch within the radius. What it leaves of the radius goes into a sinusoid at the peak."""

    stretch: Stretch
    radius: float
    peak: float  # of X
    frequency: float

    @property
    def cost(self) -> float:
        return self.stretch.bound(self.radius)

    @property
    def unused(self) -> float:
        return max(self.radius**2 - self.stretch.distance**2, 0.0)

    @property
    def clearance(self) -> float:
        """The share by which lambda exceeds the peak. It changes little from one loop to a similar one."""
        return self.stretch.price / self.peak - 1

    def attained(self, with_line: bool) -> float:
        if self.radius == 0:
            return self.cost * (1 - 1 / _FARTHEST)
        return self.stretch.bound(self.stretch.distance) + with_line * self.unused * self.peak

    def gradient(self, T: Realization, discrete: bool) -> Array:
        return self.stretch.gradient() + self.unused * line_gradient(T, discrete, self.frequency)

    def process(self, T: Realization, discrete: bool, time_unit: float) -> tuple[Realization, tuple[Array, ...]]:
        """The filter that shapes w, and the sinusoid's frequency and power if it counts."""
        transport = self.stretch.transport()
        G = transport.reduced(_SHAPE_ACCURACY).causal() if self.radius else transport.nominal
        if self.unused * self.peak <= _FAINT * self.cost:
            return G, ()
        power = self.unused * strongest_input(Response(T, discrete)(np.array([self.frequency]))[0])
        return G, (np.array([self.frequency / time_unit]), power[None])


def is_zero(T: Realization) -> bool:
    """Whether no path leads from w to z."""
    return not (T.D.any() or len(connected(T).A))


def worst_spectrum(
    T: Realization, discrete: bool, ball: Ball, accuracy: float, clearance: float = 1.0
) -> WorstSpectrum:
    """A secant iteration on log(distance) against log(lambda - peak), which is nearly a straight line.

    The distance ends at most the share `accuracy` below the radius, unless lambda reaches the peak first.
    Raises LinAlgError if T is not stable, or zero.
    """
    gain, frequency = sampled_peak(T, discrete)  # should it miss the peak, the Riccati equation says so
    if not 0 < gain < np.inf:
        raise np.linalg.LinAlgError("the loop is not stable")
    if ball.radius == 0:
        return WorstSpectrum(Stretch(T, discrete, ball.nominal, _FARTHEST * gain**2), 0.0, gain**2, frequency)
    low, high, x, slope = np.log(_NEAREST), np.inf, np.log(max(clearance, 2 * _NEAREST)), _SLOPE
    best, before = None, None
    for _ in range(_MAX_TRIALS):
        try:
            stretch = Stretch(T, discrete, ball.nominal, gain**2 * (1 + np.exp(x)))
            error = np.log(max(stretch.distance / ball.radius, 1e-100)) + accuracy / 2
        except np.linalg.LinAlgError:
            error = np.inf
        if error <= accuracy / 2:
            best, high = WorstSpectrum(stretch, ball.radius, gain**2, frequency), x
        else:
            low = x
        if abs(error) <= accuracy / 2 or (best and (high - low) * min(np.exp(high), 1) <= max(accuracy, _NEAREST) / 2):
            break
        if before and error < np.inf and x != before[0]:
            slope = float(np.clip((error - before[1]) / (x - before[0]), *_SLOPE_RANGE))
        before = (x, error) if error < np.inf else before
        step = x - error / slope
        x = step if low < step < high else (low + high) / 2 if best else x + 2
    if best is None:
        raise np.linalg.LinAlgError("no lambda passes the Riccati test")
    return best


def prove_spectral(T: Realization, discrete: bool, ball: Ball, accuracy: float) -> tuple[Proof, WorstSpectrum]:
    """The Riccati solution is the proof, and its residual sets the allowance for rounding. Raises LinAlgError.

    The doubling algorithm loses digits to large transients. The states of a Lyapunov function have none.
    """
    T, found = balanced(T), []
    margin = Lyapunov(Double.of(T.A), discrete).margin
    for states in (unchanged := np.eye(len(T.A)), np.linalg.inv(psd_factor(margin, EPS)).T):
        with contextlib.suppress(np.linalg.LinAlgError):
            G = in_states(T, states) if states is not unchanged else T
            worst = worst_spectrum(G, discrete, ball, accuracy)
            gradient, n = worst.gradient(G, discrete), len(states)
            gradient[:n] = np.linalg.solve(states.T, gradient[:n])
            gradient[:, :n] = gradient[:, :n] @ states.T
            doubt = _SAFETY * (worst.stretch.error() + rounding_allowance(T, gradient))
            if worst.cost > 0 and doubt <= _LINEAR * worst.cost:
                weight = Multiplier(worst.stretch.price * np.eye(ball.size))
                found.append((Proof(worst.cost + doubt, weight, doubt), worst))
                if doubt <= _CLEAN * worst.cost:
                    break
    if not found:
        raise np.linalg.LinAlgError("the loop is too close to instability")
    return min(found, key=lambda pair: pair[0].doubt)
