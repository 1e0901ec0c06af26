"""The worst case over the spectral set (Kargin, Hajar, Malik and Hassibi, 2024).

With X = T*T and the nominal spectrum S = G G*,

    cost = min over lambda > |T|inf^2 of  lambda (radius^2 + mean tr(S (Delta - I))),   Delta = (I - X / lambda)^-1,

and the worst disturbance is Delta G v, for unit white noise v. Every lambda proves an upper bound. The best one
moves the disturbance by exactly the radius. `Stretch` evaluates one lambda in state space.
"""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from .._ambiguity.ball import Ball
from .._ambiguity.sets import Multiplier
from .._linalg.arrays import EPS, Array, psd_factor
from .._linalg.compensated import Double
from .._linalg.enclosure import Lyapunov
from .._linalg.minimal import connected
from .._linalg.peak import sampled_peak
from .._linalg.precise import in_states
from .._linalg.realization import Realization, balanced, system_matrix
from .._linalg.response import Response
from .._linalg.sensitivity import line_gradient, strongest_input
from .stretch import Stretch
from .verify import Proof, rounding_allowance

# How closely a search meets the radius. The cost errs by the square of this, and the gradient in proportion.
SEARCH_ACCURACY = 1e-4
# lambda stays this fraction above the peak, where the Riccati equation keeps half its digits.
_LEAST_CLEARANCE = 1e-7
# At radius 0 the best lambda is infinite. This multiple of the peak errs by its reciprocal; more would by rounding.
_LARGEST_PRICE = 1e7
# The distance falls like (lambda - peak)^-1 far from the peak, and like its power -3/4 close to it.
_FIRST_SLOPE = -0.85
_SLOPE_RANGE = (-2.0, -0.05)
# Until a lambda is large enough, the logarithm of the clearance rises by this much if the secant is of no use.
_BLIND_STEP = 2.0
_MAX_TRIALS = 40
# An allowance for rounding below this fraction of the cost is not worth a change of states.
_NEGLIGIBLE_DOUBT = 1e-6
# The allowance is of first order. This multiple of it covers the higher orders...
_DOUBT_FACTOR = 2.0
# ...as long as it stays below this fraction of the cost.
_LARGEST_DOUBT = 0.05
# The filter of the worst disturbance drops states whose Hankel singular values are below this fraction.
_FILTER_ACCURACY = 1e-9
# A sinusoid beside that filter is reported if it gives more than this fraction of the cost.
_FAINTEST_SINUSOID = 5e-7


def worst_spectrum(
    T: Realization, discrete: bool, ball: Ball, accuracy: float, clearance: float = 1.0
) -> WorstSpectrum:
    """Find the lambda whose disturbance lies at the radius. Raises LinAlgError if T is not stable, or is zero.

    The *clearance* is the fraction by which lambda exceeds the peak of X, and the argument is a first guess of it.
    Against the logarithm of the clearance, that of the distance is nearly a straight line. So this is the secant
    method on the two logarithms, with bisection where a step would leave the bracket. It ends when the distance is at
    most the fraction `accuracy` below the radius, or when the bracket has closed, as it does at the peak itself.
    """
    gain, frequency = sampled_peak(T, discrete)  # should it miss the peak, the Riccati equation says so
    if not 0 < gain < np.inf:
        raise np.linalg.LinAlgError("the loop is not stable")
    peak = gain**2
    if ball.radius == 0:
        return WorstSpectrum(Stretch(T, discrete, ball.nominal, _LARGEST_PRICE * peak), 0.0, peak, frequency)
    secant = _Secant(np.log(max(clearance, 2 * _LEAST_CLEARANCE)), accuracy)
    best = None
    for _ in range(_MAX_TRIALS):
        try:
            stretch = Stretch(T, discrete, ball.nominal, peak * (1 + np.exp(secant.x)))
            log_distance = np.log(max(stretch.distance / ball.radius, 1e-100))
        except np.linalg.LinAlgError:
            log_distance = np.inf
        error = log_distance + accuracy / 2  # it aims at the middle of the distances that it accepts
        is_within_radius = error <= accuracy / 2
        if is_within_radius:
            best = WorstSpectrum(stretch, ball.radius, peak, frequency)
        secant.narrow(is_within_radius)
        if abs(error) <= accuracy / 2 or secant.has_closed:
            break
        secant.step(error)
    if best is None:
        raise np.linalg.LinAlgError("no lambda passes the Riccati test")
    return best


class _Secant:
    """A secant iteration for the root of a falling function of x, the logarithm of the clearance."""

    def __init__(self, x: float, accuracy: float):
        self.x = x
        self._low = np.log(_LEAST_CLEARANCE)
        self._high = np.inf
        self._slope = _FIRST_SLOPE
        self._last: tuple[float, float] | None = None  # the last x with a finite error, and that error
        self._resolution = max(accuracy, _LEAST_CLEARANCE) / 2

    def narrow(self, is_above_root: bool) -> None:
        if is_above_root:
            self._high = self.x
        else:
            self._low = self.x

    @property
    def has_closed(self) -> bool:
        """Whether the two ends are the same lambda, to the accuracy."""
        return bool((self._high - self._low) * min(np.exp(self._high), 1) <= self._resolution)

    def step(self, error: float) -> None:
        if error < np.inf:
            if self._last and self.x != self._last[0]:
                last_x, last_error = self._last
                self._slope = float(np.clip((error - last_error) / (self.x - last_x), *_SLOPE_RANGE))
            self._last = self.x, error
        root = self.x - error / self._slope
        if self._low < root < self._high:
            self.x = root
        elif self._high < np.inf:
            self.x = (self._low + self._high) / 2
        else:
            self.x += _BLIND_STEP


class WorstSpectrum(NamedTuple):
    """A stretch within the radius. What it leaves of the radius goes into a sinusoid at the peak."""

    stretch: Stretch
    radius: float
    peak: float  # of X
    frequency: float  # of that peak

    @property
    def cost(self) -> float:
        return self.stretch.bound(self.radius)

    @property
    def sinusoid_power(self) -> float:
        return max(self.radius**2 - self.stretch.distance**2, 0.0)

    @property
    def clearance(self) -> float:
        return self.stretch.price / self.peak - 1

    def attained(self, with_sinusoid: bool) -> float:
        """The cost of the disturbance itself, which is a lower bound."""
        if self.radius == 0:
            return self.cost * (1 - 1 / _LARGEST_PRICE)
        cost = self.stretch.bound(self.stretch.distance)
        return cost + self.sinusoid_power * self.peak if with_sinusoid else cost

    def gradient(self, T: Realization, discrete: bool) -> Array:
        return self.stretch.gradient() + self.sinusoid_power * line_gradient(T, discrete, self.frequency)

    def process(self, T: Realization, discrete: bool, time_unit: float) -> tuple[Realization, tuple[Array, ...]]:
        """The filter that shapes w, and the sinusoid's frequency and power if it counts."""
        transport = self.stretch.transport()
        G = transport.reduced(_FILTER_ACCURACY).causal() if self.radius else transport.nominal
        if self.sinusoid_power * self.peak <= _FAINTEST_SINUSOID * self.cost:
            return G, ()
        power = self.sinusoid_power * strongest_input(Response(T, discrete)(np.array([self.frequency]))[0])
        return G, (np.array([self.frequency / time_unit]), power[None])


def prove_spectral(T: Realization, discrete: bool, ball: Ball, accuracy: float) -> tuple[Proof, WorstSpectrum]:
    """The Riccati solution is the proof, and its residual sets the allowance for rounding. Raises LinAlgError.

    The doubling algorithm loses digits to large transients. The states of a Lyapunov function have none, so those are
    tried if the allowance in the given states is not negligible.
    """
    T = balanced(T)
    lyapunov_function = Lyapunov(Double.of(T.A), discrete).margin
    found = []
    for states in (None, np.linalg.inv(psd_factor(lyapunov_function, EPS)).T):
        with contextlib.suppress(np.linalg.LinAlgError):
            worst, doubt = _with_doubt(T, states, discrete, ball, accuracy)
            if worst.cost > 0 and doubt <= _LARGEST_DOUBT * worst.cost:
                weight = Multiplier(worst.stretch.price * np.eye(ball.size))
                found.append((Proof(worst.cost + doubt, weight, doubt), worst))
                if doubt <= _NEGLIGIBLE_DOUBT * worst.cost:
                    break
    if not found:
        raise np.linalg.LinAlgError("the loop is too close to instability")
    return min(found, key=lambda pair: pair[0].doubt)


def _with_doubt(
    T: Realization, states: Array | None, discrete: bool, ball: Ball, accuracy: float
) -> tuple[WorstSpectrum, float]:
    """The worst spectrum, computed in other `states` if they are given, and the allowance for rounding."""
    G = T if states is None else in_states(T, states)
    worst = worst_spectrum(G, discrete, ball, accuracy)
    gradient = worst.gradient(G, discrete)
    if states is not None:  # it is T's own entries that are rounded
        n = len(states)
        gradient[:n] = np.linalg.solve(states.T, gradient[:n])
        gradient[:, :n] = gradient[:, :n] @ states.T
    return worst, _DOUBT_FACTOR * (worst.stretch.error() + rounding_allowance(T, gradient))


class SpectrumSearch:
    """The worst spectra of a sequence of similar loops, as in a descent. Each search starts from the last clearance."""

    def __init__(self, ball: Ball, discrete: bool):
        self._ball = ball
        self._discrete = discrete
        self._clearance = 1.0

    def cost_and_gradient(self, T: Realization) -> tuple[float, Array]:
        if is_zero(T):
            return 0.0, np.zeros_like(system_matrix(T))
        worst = self._worst(T)
        return worst.cost, worst.gradient(T, self._discrete)

    def worst_filter(self, T: Realization, accuracy: float) -> Realization:
        """From unit white noise to a disturbance that lies exactly at the radius, however rough the `accuracy`."""
        if is_zero(T) or self._ball.radius == 0:
            return self._ball.nominal
        return self._worst(T).stretch.transport().reduced(accuracy).at_distance(self._ball.radius).causal()

    def _worst(self, T: Realization) -> WorstSpectrum:
        worst = worst_spectrum(T, self._discrete, self._ball, SEARCH_ACCURACY, self._clearance)
        self._clearance = worst.clearance
        return worst


def is_zero(T: Realization) -> bool:
    """Whether no path leads from w to z."""
    return not (T.D.any() or len(connected(T).A))
