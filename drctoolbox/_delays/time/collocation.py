"""The response of a loop with delays to a constant input, as a polynomial on each step.

Each step is a collocation at Radau's points, which is stable for steps of any length (Hairer and Wanner, Solving
Ordinary Differential Equations II, section IV.5). A delayed signal comes from the polynomials of earlier steps. Where
the step is longer than the delay, it comes from the step's own polynomial, as one more unknown (Guglielmi and Hairer,
Implementing Radau IIA methods for stiff delay differential equations, 2001). The highest Chebyshev coefficients of the
signals estimate the error, and set the length of the next step.

A jump or a kink comes back after each delay. A step first tries to pass over such an *echo*, and ends at it only if
that fails. So echoes are followed for as long as they matter.
"""

from __future__ import annotations

import bisect
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..._interface.errors import DrcValueError
from ..._linalg.arrays import Array, power_of_two, solve_each
from ..._linalg.realization import Realization
from ..equations import DelayEquations
from ..loop import DelayLoop

DEGREE = 12
# The error of a step, relative to each signal's peak.
TOLERANCE = 1e-9
# The past has errors of its own, so a delayed signal may miss it by this multiple of the tolerance.
_PAST_ALLOWANCE = 4.0
# A signal that is the difference of far larger ones is measured against this fraction of those.
_CANCELLING = 1e-4
# The sizes of the signals are estimated along this ray of the s-plane, which is clear of stable and of real poles.
_RAY = np.exp(0.9j)
# The size of a signal that stays zero.
_TINY = 1e-290
# From one try to the next, a step's length changes by a factor between these.
_LEAST_FACTOR = 0.1
_MOST_FACTOR = 8.0
# A step aims at this fraction of the length that would just meet the tolerance.
_SAFETY = 0.8
# Times that differ by less than this fraction are the same.
SAME_TIME = 1e-13
# A delayed time lies within its own step if it is this fraction of the delay past the start.
_OWN_STEP = 1e-9
# So many tries take some ten seconds.
_MAX_TRIES = 60_000
_MAX_CACHED_ENTRIES = 20_000_000
_POINTS_AT_ONCE = 50_000


class _Rule(NamedTuple):
    """On the interval from 0 to 1."""

    points: Array  # 0, and Radau's points, of which the last is 1
    to_coefficients: Array  # from a signal at the points to its Chebyshev series
    integral: Array  # from a rate at the points to its integral up to each

    @classmethod
    def radau(cls, degree: int) -> _Rule:
        roots = np.sort(legendre.legroots([0] * (degree - 1) + [-1, 1]))
        x = np.concatenate([[-1], roots[:-1], [1]])
        antiderivatives = chebyshev.chebint(np.linalg.inv(chebyshev.chebvander(x[1:], degree - 1)), lbnd=-1, scl=0.5)
        integral = np.zeros((degree + 1, degree + 1))
        integral[1:, 1:] = chebyshev.chebvander(x[1:], degree) @ antiderivatives
        return cls((x + 1) / 2, np.linalg.inv(chebyshev.chebvander(x, degree)), integral)


_RULE = _Rule.radau(DEGREE)
# The first point of a step takes a signal's limit from the right, and the others that from the left.
_SIDES = np.append(1, -np.ones(DEGREE))
# Chebyshev's polynomials in the middle of a step.
_IN_THE_MIDDLE = np.cos(np.pi / 2 * np.arange(DEGREE + 1))


def _basis(fractions: Array, degree: int = DEGREE) -> Array:
    """Chebyshev's polynomials on the interval from 0 to 1, along a new last axis."""
    angles = np.arccos(np.minimum(np.maximum(2 * fractions - 1, -1), 1))
    return np.cos(angles[..., None] * np.arange(degree + 1))


class Piecewise(NamedTuple):
    """Signals that are polynomials between the edges, and zero before the first."""

    edges: Array
    series: Array  # Chebyshev's, with the shape (pieces, terms, signals, runs)

    def at(self, times: Array, side: int = 1) -> Array:
        """The limits from the right, or with side -1 from the left."""
        found = []
        for some in np.array_split(times, 1 + len(times) * self.series[0, 0].size // _POINTS_AT_ONCE):
            places = np.searchsorted(self.edges, some + side * SAME_TIME * abs(some), "right" if side > 0 else "left")
            pieces = (places - 1).clip(0, len(self.series) - 1)
            x = 2 * (some - self.edges[pieces]) / (self.edges[pieces + 1] - self.edges[pieces]) - 1
            basis = chebyshev.chebvander(x.clip(-1, 1), self.series.shape[1] - 1) * (places > 0)[:, None]
            found.append(np.einsum("tk,tksr->tsr", basis, self.series[pieces]))
        return np.concatenate(found)

    def sampled(self, count: int) -> tuple[Array, Array]:
        """Times and values, with `count` points in each piece. Both ends are among them, so that jumps show."""
        fractions = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        times = self.edges[:-1, None] * (1 - fractions) + self.edges[1:, None] * fractions
        values = np.einsum("ck,pksr->pcsr", _basis(fractions, self.series.shape[1] - 1), self.series)
        return times.ravel(), values.reshape(times.size, *self.series.shape[2:])

    def integral(self) -> Piecewise:
        series = chebyshev.chebint(self.series, lbnd=-1, axis=1) * np.diff(self.edges)[:, None, None, None] / 2
        series[1:, 0] += np.cumsum(series.sum(axis=1), axis=0)[:-1]
        return Piecewise(self.edges, series)

    def energies_of_rate(self) -> Array:
        """For each piece, the integral of the squares of all rates, by Gauss's rule."""
        rates = chebyshev.chebder(self.series, axis=1)
        x, weights = legendre.leggauss(rates.shape[1])
        values = np.einsum("ck,pksr->pcsr", chebyshev.chebvander(x, len(x) - 1), rates)
        return (values**2).sum(axis=(2, 3)) @ weights * 2 / np.diff(self.edges)

    def jumps(self) -> Array:
        """At the start of each piece."""
        starts = np.einsum("k,pksr->psr", (-1.0) ** np.arange(self.series.shape[1]), self.series)
        starts[1:] -= self.series[:-1].sum(axis=1)
        return starts


class Trajectory:
    """The states and outputs of a loop from x0 under a constant u, with a column per run. The past is zero."""

    def __init__(self, loop: DelayLoop, x0: Array, u: Array, horizon: float):
        """`horizon` is about how far the trajectory will be needed."""
        n = len(loop.states)
        nodes = n + len(loop.blocks)
        self._n = n
        self._delays = np.array([block.length for block in loop.blocks])
        self._z_rows = np.arange(n, nodes)
        # The rows are [dx/dt; z; y], and the columns [x; w]. Each signal is scaled to the size that it will reach in
        # the end. Balancing the matrix would leave the two ends of a long chain of lags many decades apart.
        A, B, C, D = loop.folded()
        start = np.vstack([x0, np.zeros((nodes - n, u.shape[1]))])
        equations = replace(DelayEquations.of(loop), system=Realization(A, B @ u, C, D @ u))
        lifetime = max(horizon, 1 / abs(equations.rough_poles).min(initial=np.inf))
        self._scales = power_of_two(_expected_peaks(equations, start, lifetime)[:nodes].max(axis=1, initial=0))
        rows = np.append(self._scales, np.ones(len(C)))[:, None]
        self._matrix = np.vstack([A, C]) * self._scales / rows
        self._forcing = np.vstack([B, D]) @ u / rows
        self._v = start / self._scales[:, None]
        self._peaks = _expected_peaks(equations, start, horizon) / rows + _TINY
        self._edges = np.zeros(64)
        self._series = np.zeros((64, DEGREE + 1, nodes + len(C), u.shape[1]))
        self._count = 0
        self._tries = 0
        self._solvers: dict[float, Array] = {}
        # Each echo has its time, and the length of step that followed its cause.
        self._echoes: list[tuple[float, float]] = []
        self._is_at_echo = True
        self._step = min(horizon, 2 / max(abs(np.linalg.eigvals(A[:n, :n])).max(initial=0), 1e-300))

    @property
    def end(self) -> float:
        return float(self._edges[self._count])

    def outputs(self) -> Piecewise:
        return Piecewise(self._edges[: self._count + 1], self._series[: self._count, :, len(self._scales) :])

    def states(self) -> Piecewise:
        scales = self._scales[: self._n, None]
        return Piecewise(self._edges[: self._count + 1], self._series[: self._count, :, : self._n] * scales)

    def advance(self, until: float) -> None:
        """Up to that time, and a little beyond, so that a jump at its very end shows."""
        with np.errstate(all="ignore"):
            while self.end <= until * (1 + 4 * SAME_TIME):
                self._take_step(2 * until)

    def _take_step(self, longest: float) -> None:
        t = self.end
        proposal = min(self._step, longest or self._step)
        step, echo = _rounded(proposal), None
        while True:
            series, v, error = self._try_step(t, step)
            factor = min(max(_SAFETY * max(error, 1e-100) ** (-1 / DEGREE), _LEAST_FACTOR), _MOST_FACTOR)
            if error <= 1 or step <= 100 * SAME_TIME * t:
                break
            if echo is None and self._echoes and self._echoes[0][0] < t + step:
                echo = self._echoes[0]
                step = echo[0] - t
            else:
                proposal = step = _rounded(step * factor)
                echo = None
        self._store(t + step, series, v)
        if self._is_at_echo:
            self._add_echoes(t, step * factor)
        passed = bisect.bisect(self._echoes, (self.end * (1 + SAME_TIME), np.inf))
        self._is_at_echo = passed > 0 and self._echoes[passed - 1][0] >= self.end * (1 - SAME_TIME)
        if echo:  # a step that was cut short says little about the next one
            self._step = min(proposal, 2 * echo[1])
        elif factor > 1:  # from the length before rounding, so that small gains add up
            self._step = proposal * factor
        else:
            self._step = step * factor
        del self._echoes[:passed]

    def _add_echoes(self, time: float, step: float) -> None:
        for delay in set(self._delays.tolist()):
            bisect.insort(self._echoes, (time + delay, step))

    def _store(self, end: float, series: Array, v: Array) -> None:
        if not np.isfinite(series).all():
            raise DrcValueError("the response of the unstable system overflows; choose a shorter time")
        if self._count + 1 == len(self._edges):
            self._edges = np.concatenate([self._edges, self._edges])
            self._series = np.concatenate([self._series, self._series])
        self._series[self._count] = series
        self._count += 1
        self._edges[self._count] = end
        self._v = v
        self._peaks = np.maximum(self._peaks, abs(series[:-2]).max(axis=0))

    def _try_step(self, t: float, step: float) -> tuple[Array, Array, float]:
        """The series of all signals, the last [x; w], and the error over the tolerance."""
        self._tries += 1
        if self._tries > _MAX_TRIES:
            raise DrcValueError(
                f"the response still swings or jumps at t = {t:.4g} s, after {self._count} steps; choose a shorter time"
            )
        # The unknowns are the changes from the start, so that rounding errors fade as the signals come to rest.
        n, start = self._n, self._v
        at_start = self._matrix @ start + self._forcing
        is_own = step * _RULE.points[:, None] > self._delays * (1 + _OWN_STEP)
        known = np.empty((DEGREE + 1, *start.shape))
        known[:, :n] = (step * _RULE.points)[:, None, None] * at_start[:n]
        known[:, n:] = np.where(is_own[:, :, None], at_start[n : len(start)], self._from_past(t, step)) - start[n:]
        changes = (self._solver(step, is_own) @ known.reshape(-1, start.shape[1])).reshape(known.shape)
        signals = self._matrix @ changes
        signals[:, :n], at_start[:n] = changes[:, :n], start[:n]
        series = (_RULE.to_coefficients @ signals.reshape(DEGREE + 1, -1)).reshape(signals.shape)
        series[0] += at_start
        peaks = np.maximum(self._peaks, abs(at_start + signals[-1]))
        # The integral leaves out the first point, so only w itself shows a jump just after the start.
        w = (_RULE.to_coefficients @ changes[:, n:].reshape(DEGREE + 1, -1)).reshape(changes[:, n:].shape)
        w[0] += start[n:]
        error = (abs(series[-2:]) / peaks).max()
        error = max(error, (abs(w[-2:]) / peaks[self._z_rows]).max(initial=0) / _PAST_ALLOWANCE)
        if error <= TOLERANCE:
            error = max(error, self._misfit(t, step, w) / _PAST_ALLOWANCE)
        if np.isnan(error):  # an overflow, which `_store` reports once the step is short
            error = np.inf if step > 1e-3 * t else 0
        return series, start + changes[-1], float(error) / TOLERANCE

    def _from_past(self, t: float, step: float) -> Array:
        """w at the points, where their delayed times lie before the step."""
        edges = self._edges[: self._count + 1]
        times = (t + step * _RULE.points)[:, None] - self._delays
        pieces = np.searchsorted(edges, times + (2 * SAME_TIME * (t + step)) * _SIDES[:, None]) - 1
        is_past = pieces >= 0
        pieces = np.maximum(np.minimum(pieces, self._count - 1), 0)
        starts = self._edges[pieces]
        basis = _basis((times - starts) / (self._edges[pieces + 1] - starts + 1e-300)) * is_past[:, :, None]
        return (basis[:, :, None] @ self._series[pieces, :, self._z_rows])[:, :, 0]

    def _misfit(self, t: float, step: float, w: Array) -> float:
        """How far w's series is from the past in the middle of each earlier step. A pulse may lie between points."""
        edges, worst = self._edges[: self._count + 1], 0.0
        for k, delay in enumerate(self._delays.tolist()):
            first, last = np.searchsorted(edges, (t - delay, t + step - delay)).tolist()
            if last - first > 1:
                middles = (edges[first : last - 1] + edges[first + 1 : last]) / 2
                fitted = _basis((middles + (delay - t)) / step) @ w[:, k]
                past = _IN_THE_MIDDLE @ self._series[first : last - 1, :, self._n + k]
                worst = max(worst, (abs(fitted - past) / self._peaks[self._n + k]).max())
        return worst

    def _solver(self, step: float, is_own: Array) -> Array:
        """The inverse of the step's equations for the changes of [x; w] at all points:

            x = known + step integral (A x + B w),   w = known + interpolation (C x + D w).

        `is_own` says for each point and delay whether the delayed time lies within the step.
        """
        if (key := float(f"{step:.12e}")) not in self._solvers:
            n, nodes = self._n, len(self._scales)
            weights = np.empty((nodes, DEGREE + 1, DEGREE + 1))
            weights[:n] = step * _RULE.integral
            interpolation = _basis(_RULE.points - self._delays[:, None] / step) @ _RULE.to_coefficients
            weights[n:] = interpolation * is_own.T[:, :, None]
            size = nodes * (DEGREE + 1)
            coupling = (weights.transpose(1, 0, 2)[..., None] * self._matrix[:nodes, None]).reshape(size, size)
            if len(self._solvers) * size**2 > _MAX_CACHED_ENTRIES:
                self._solvers.clear()
            self._solvers[key] = solve_each(np.eye(size)[None] - coupling, np.eye(size)[None])[0]
        return self._solvers[key]


def _expected_peaks(equations: DelayEquations, start: Array, horizon: float) -> Array:
    """About the size that [x; z; y] will reach in each run, from s times its Laplace transform.

    A signal that starts as slowly as t^20 cannot be measured against the size that it has so far.
    """
    A, B, C, D = equations.system
    matrix, forcing = np.vstack([A, C]), np.vstack([B, D])
    fastest = max(abs(equations.rough_poles).max(initial=0), 1 / horizon)
    s = np.geomspace(1 / horizon, fastest, 2 + int(np.log(fastest * horizon))) * _RAY
    num, den = equations.gains(s)
    with np.errstate(all="ignore"):
        R = solve_each(equations.characteristic(num, den), np.broadcast_to(np.eye(len(A)), (len(s), *A.shape)))
        v = R @ (num[:, :, None] * B + s[:, None, None] * start)
        terms = abs(matrix) @ abs(v) + abs(forcing)
        sizes = abs(matrix @ v + forcing) + _CANCELLING * terms
        of_states = abs(v) + _CANCELLING * abs(R) @ (abs(num)[:, :, None] * terms[:, : len(A)])
    n = equations.is_state.sum()
    sizes[:, :n] = of_states[:, :n]
    return np.nan_to_num(sizes, nan=0, posinf=0).max(axis=0)


def _rounded(step: float) -> float:
    """Down to a power of the square root of 2, so that steps share their equations."""
    return float(2 ** (np.floor(2 * np.log2(step) + 1e-9) / 2))
