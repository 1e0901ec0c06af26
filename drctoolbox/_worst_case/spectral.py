"""The worst case over the spectral set (Kargin, Hajar, Malik and Hassibi, 2024), in state space.

With X = T*T and the nominal spectrum S = L L',

    cost = min over lambda > |T|inf^2 of  lambda (radius^2 + mean tr(S (Delta - I))),   Delta = (I - X / lambda)^-1,

and the worst disturbance is Delta L v, for unit white noise v. Every lambda proves an upper bound. The best one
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
from .._linalg.lyapunov import gramians_of
from .._linalg.minimal import connected
from .._linalg.peak import sampled_peak
from .._linalg.precise import in_states
from .._linalg.realization import Realization, balanced, system_matrix
from .._linalg.response import Response
from .._linalg.riccati import output_cost, solve_riccati
from .._linalg.sensitivity import line_gradient, strongest_input
from .verify import Proof, rounding_allowance

# lambda stays this share above the peak, where the Riccati equation keeps half its digits.
_NEAREST = 1e-7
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
    """The disturbance Delta L v for one lambda, the `price`. Raises LinAlgError unless that exceeds the peak of X.

    For T / price^0.5, the Riccati equation of the bounded real lemma gives Delta = Phi Phi*, where Phi has the
    matrix A + B F. Three Lyapunov equations with that matrix split w into its parts from v's past, present and future.
    """

    def __init__(self, T: Realization, discrete: bool, factor: Array, price: float):
        self.price, self._discrete, self._factor = price, discrete, factor
        self._T = _, B, _, D = T = T._replace(C=T.C / price**0.5, D=discrete * T.D / price**0.5)
        solution = solve_riccati(output_cost(T, len(factor)), discrete, 0 * T.A, persist=False)
        if solution is None:
            raise np.linalg.LinAlgError("lambda is below the peak gain")
        self._X, self._F, self._closed = X, F, closed = solution.X, solution.F, solution.closed
        U, gramians = whitener(-solution.R), gramians_of(closed, discrete, solution.powers)
        self._P, self._U = P, _ = gramians.driven(B @ U), U
        # The mean of Delta - I, written so that nothing cancels at a small radius.
        self._mean = F @ P @ F.T + U @ U.T @ (D.T @ D + B.T @ X @ B)
        self._H = H = closed @ P @ F.T + B @ U @ U.T if discrete else P @ F.T + B
        self._past, self._future = gramians.driven(H @ factor), gramians.seen(factor.T @ F)
        moved = np.vdot(F, F @ self._past) + np.vdot(H, self._future @ H)
        self.distance = max(float(moved) + discrete * magnitude(self._mean @ factor) ** 2, 0.0) ** 0.5
        self.excess = float(np.vdot(factor, self._mean @ factor))

    def bound(self, radius: float) -> float:
        return float(self.price * (radius**2 + self.excess))

    def transport(self) -> Transport:
        L, A, F, H = self._factor, self._closed, self._F, self._H
        past = Realization(A, H @ L, F, self._discrete * self._mean @ L)
        return Transport(L, past, Realization(A, H, L.T @ F, 0 * L.T), self._discrete)

    def _signals(self) -> tuple[Array, Array, Array]:
        """[p; z] and [x; w] as maps from uncorrelated parts, and the covariance of those.

        In continuous time w lacks its white part L v.
        """
        (A, B, C, D), X, F, P, H, L = self._T, self._X, self._F, self._P, self._H, self._factor
        I = np.eye(len(A))
        if self._discrete:
            inputs = np.block([[I, P @ F.T @ L, P @ self._closed.T], [F, L + self._mean @ L, H.T]])
            outputs = system_matrix(Realization(X @ A, X @ B, C, D)) @ inputs
        else:
            inputs = np.block([[I, 0 * B @ L, P], [F, 0 * L, H.T]])
            outputs = np.vstack([X, C]) @ inputs[: len(A)]
        outputs[: len(A), outputs.shape[1] - len(A) :] += I
        return outputs, inputs, block_diagonal(self._past, np.eye(L.shape[1]), self._future)

    def error(self) -> float:
        """What `bound` may lack, to first order in the residuals. Raises LinAlgError if they cannot be bounded.

        For w = F x + U e, the Riccati equation says that the storage x'X x changes by |w|^2 - |z|^2 - |e|^2. The rest
        is a quadratic form in (x, e), whose mean under this disturbance is the error.
        """
        (A, B, C, D), F, U, L, n = self._T, self._F, self._U, self._factor, len(self._X)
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
        moments[:n, n:] += 2 * abs(self._H @ L @ L.T) * (not self._discrete)  # the white part of w
        closed = Double(following.high[:, :n], following.low[:, :n])
        found = Lyapunov(closed.T, self._discrete).gramian(F.T @ L, (B @ U).T)
        direct = np.vdot(L, (U @ U.T @ (D.T @ D + congruent(X, B).high)) @ L)
        lacking = abs(np.trace(found.W) + direct - self.excess) + np.trace(found.error)
        return float(self.price * (np.vdot(abs(residual), moments) + lacking))

    def gradient(self) -> Array:
        outputs, inputs, cov = self._signals()
        moments, n = outputs @ cov @ inputs.T, len(self._X)
        if not self._discrete:
            moments[:n, n:] += self._X @ self._H @ self._factor @ self._factor.T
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
        return self.radius**2 - self.stretch.distance**2

    @property
    def clearance(self) -> float:
        """The share by which lambda exceeds the peak. It changes little from one loop to a similar one."""
        return self.stretch.price / self.peak - 1

    def attained(self, with_line: bool) -> float:
        return self.stretch.bound(self.stretch.distance) + with_line * self.unused * self.peak

    def gradient(self, T: Realization, discrete: bool) -> Array:
        return self.stretch.gradient() + self.unused * line_gradient(T, discrete, self.frequency)

    def process(self, T: Realization, discrete: bool, time_unit: float) -> tuple[Realization, tuple[Array, ...]]:
        """The filter that shapes w, and the sinusoid's frequency and power if it counts."""
        G = self.stretch.transport().reduced(_SHAPE_ACCURACY).causal()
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
    low, high, x, slope = np.log(_NEAREST), np.inf, np.log(max(clearance, 2 * _NEAREST)), _SLOPE
    best, before = None, None
    for _ in range(_MAX_TRIALS):
        try:
            stretch = Stretch(T, discrete, ball.factor, gain**2 * (1 + np.exp(x)))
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
