"""Bounds on the frequency response of a model with delays over whole bands of frequencies.

The model is a loop of *nodes*, which are its states, delays and derivatives. Node i obeys den_i v_i = num_i (A v + B
u)_i, and y = C v + D u. One of num_i and den_i is 1. The other is the node's *gain*: s, z or exp(-T s). With the matrix
Q = diag(den) - diag(num) A, the response is G = C Q^-1 diag(num) B + D.

Across a band, each gain changes by delta_i = slope_i t + remainder_i, with t from -1 to 1. A change acts like an error
delta_i p_i in its node's equation, where p_i is the signal that the gain multiplies. Y leads from such errors to the
outputs, and H from them back to p. So the response is a linear fractional function of the changes,

    G = G0 + Y delta (I - H delta)^-1 p,

so its slope is known, and Neumann's series in the absolute values bounds the rest. That is a Taylor model of first
order (Neumaier, Taylor forms, 2003). A delay whose phase turns far within the band is *free*: it counts as any point
of the unit disc, so that one band can span a million turns, or reach to infinity.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import EPS, Array, solve_each
from ..equations import DelayEquations, Series

# A delay is free if its phase turns by more than this many radians from the middle of a band to its ends.
_FREE_TURN = 0.7
# The rounding error of each entry of the equations, as solving them magnifies it.
_NOISE = 4 * EPS


class Bands(NamedTuple):
    """Intervals of frequencies in rad/s. The last one may reach to infinity."""

    low: Array
    high: Array

    def take(self, index: Array) -> Bands:
        return Bands(self.low[index], self.high[index])

    @classmethod
    def joined(cls, parts: list[Bands]) -> Bands:
        return cls(*map(np.concatenate, zip(*parts)))

    @property
    def middle(self) -> Array:
        """Where t is 0. In a band that reaches to infinity, t is linear in 1 / w."""
        return np.where(self.high < np.inf, (self.low + self.high) / 2, 2 * self.low)

    @property
    def half_width(self) -> Array:
        return (self.high - self.low) / 2


class Tube(NamedTuple):
    """Entry by entry, the values lie within `radius` of centre + t slope. The radius is inf where nothing is known."""

    centre: Array
    slope: Array
    radius: Array

    def entry(self, row: int = 0, column: int = 0) -> Tube:
        return Tube(*(field[:, row, column] for field in self))

    def largest(self) -> Array:
        """A bound on the absolute value, which is convex in t."""
        return np.maximum(abs(self.centre + self.slope), abs(self.centre - self.slope)) + self.radius

    def least(self) -> Array:
        nearest = -(self.centre * self.slope.conj()).real / np.maximum(abs(self.slope) ** 2, 1e-300)
        return np.maximum(abs(self.centre + nearest.clip(-1, 1) * self.slope) - self.radius, 0)

    def times(self, other: Tube) -> Tube:
        """The product, entry by entry."""
        line = abs(self.centre) + abs(self.slope)
        radius = abs(self.slope * other.slope) + line * other.radius + self.radius * other.largest()
        slope = self.centre * other.slope + self.slope * other.centre
        return Tube(self.centre * other.centre, slope, np.where(np.isnan(radius), np.inf, radius))

    def conjugate(self) -> Tube:
        return Tube(self.centre.conj(), self.slope.conj(), self.radius)


class BandBounds(NamedTuple):
    """What is known of a model in each band."""

    tube: Tube  # of the transfer matrix
    noise: Array  # its rounding errors, which the radius does not include
    is_free: Array  # per band and node
    turn_bound: Array  # of det Q's phase, from the middle to any point, while the free delays are cut
    turn_rate: Array  # of that phase with t, in the middle

    @property
    def is_exact(self) -> Array:
        """Whether the tube's centre is the response in the middle of the band."""
        return np.asarray(~self.is_free.any(axis=1) & np.isfinite(self.tube.centre).all(axis=(1, 2)))


def delay_tube(bands: Bands, delays: Array) -> Tube:
    """Of exp(-j w T), with a column per delay. A free one has the centre 0."""
    turns = np.where(delays == 0, 0, bands.half_width[:, None]) * delays
    is_free = abs(turns) > _FREE_TURN
    turns = np.where(is_free, 0, turns)
    centre = np.where(is_free, 0, np.exp(-1j * bands.middle[:, None] * delays))
    return Tube(centre, -1j * turns * centre, np.where(is_free, 1, turns**2 / 2))


def _variable_tube(bands: Bands, Ts: float) -> Tube:
    """Of s or z, as a column. Towards infinity it is that of 1 / s."""
    if Ts:
        turn = bands.half_width[:, None] * Ts
        centre = np.exp(1j * bands.middle[:, None] * Ts)
        return Tube(centre, 1j * turn * centre, turn**2 / 2)
    is_last = bands.high == np.inf
    centre = np.where(is_last, 1 / (1j * bands.middle), 1j * bands.middle)
    slope = np.where(is_last, -centre, 1j * np.where(is_last, 0, bands.half_width))
    return Tube(centre[:, None], slope[:, None], np.zeros((len(centre), 1)))


def enclose(equations: DelayEquations, bands: Bands) -> BandBounds:
    """The caller must let numpy overflow in silence: a band with a pole in it gets an infinite radius."""
    A, B, C, D = equations.system
    I = np.eye(len(A))
    is_delay = equations.delays != 0
    k = int(is_delay.sum())
    shifts = delay_tube(bands, equations.delays)
    is_free = shifts.centre == 0
    gain, slope, remainder = (np.where(is_delay, *pair) for pair in zip(shifts, _variable_tube(bands, equations.Ts)))
    remainder[is_free] = 0
    # A state has its gain s in den, and a derivative in num. Towards infinity the gain is 1 / s, so they change places.
    is_in_den = np.where(bands.high[:, None] == np.inf, equations.is_derivative, equations.is_state)
    num = np.where(is_in_den, 1, gain)
    den = np.where(is_in_den, gain, 1)

    # In the middle of the band. The signals of the delays are the first inputs and outputs, for those that are free.
    Q = equations.characteristic(num, den)
    R = solve_each(Q, np.broadcast_to(I, (len(num), *I.shape)))
    X = np.concatenate([R[:, :, is_delay], R @ (num[:, :, None] * B)], axis=2)
    direct = np.hstack([np.zeros((len(A), k)), B])
    outputs = np.vstack([A[is_delay], C])
    feedthrough = np.vstack([direct[is_delay], np.hstack([np.zeros((len(C), k)), D])])
    centre = outputs @ X + feedthrough
    Y = outputs @ R
    noise = _NOISE * (abs(Y[:, k:]) @ (abs(Q) @ abs(X[:, :, k:])) + abs(D))

    # The changes of the gains act on p, and p changes in turn.
    p = np.where(is_in_den[:, :, None], -X, A @ X + direct)
    H = np.where(is_in_den[:, :, None], -R, A @ R)
    U = equations.basis_for_bounds  # it mixes only states, which all have the same delta, so it commutes with delta
    if (U != I).any():
        p, H, Y = U.T @ p, U.T @ H @ U, Y @ U
    linear = slope[:, :, None] * p
    beyond_linear = remainder[:, :, None] * abs(p)
    largest_change = abs(slope) + remainder
    loop = abs(H) * largest_change[:, None, :]
    change_of_p = _neumann_sum(loop, abs(H @ linear) + abs(H) @ beyond_linear)
    radius = abs(Y) @ (beyond_linear + largest_change[:, :, None] * change_of_p)
    opened = Tube(centre, Y @ linear, radius)

    tube = _with_free_delays(opened, is_free[:, is_delay])
    for series in equations.cancelled_on_axis:
        tube, noise = _near_cancelled_pole(series, bands, tube, noise)
    # det Q changes by the factor det(I - H delta). Its logarithm is minus the sum of tr (H delta)^k / k, and the same
    # series in `loop` bounds that term by term.
    turn_bound = np.where(np.isfinite(change_of_p).all(axis=(1, 2)), -np.linalg.slogdet(I - loop)[1], np.inf)
    turn_rate = -(H.diagonal(0, 1, 2) * slope).sum(axis=1).imag
    return BandBounds(tube, noise, is_free, turn_bound, turn_rate)


def _neumann_sum(loop: Array, start: Array) -> Array:
    """start + loop start + loop^2 start + ... for stacks of non-negative matrices; NaN where that diverges.

    It converges exactly if (I - loop) x = 1 has a positive solution, which is then at least 1.
    """
    ones = np.ones((*start.shape[:2], 1))
    sums = solve_each(np.eye(loop.shape[1]) - loop, np.concatenate([ones, start], axis=2))
    converges = sums[:, :, :1].min(axis=1, keepdims=True, initial=1) > 0.5
    return np.where(converges, abs(sums[:, :, 1:]), np.nan)


def _with_free_delays(opened: Tube, is_free: Array) -> Tube:
    """The free delays add at most |M21| (I - |M11|)^-1 |M12| to M22."""
    k = is_free.shape[1]
    centre, slope, radius = (field[:, k:, k:] for field in opened)
    if is_free.any():
        sizes = opened.largest()
        into_free = is_free[:, :, None] * sizes[:, :k]
        radius = radius + sizes[:, k:, :k] @ _neumann_sum(into_free[:, :, :k], into_free[:, :, k:])
    return Tube(centre, slope, np.where(np.isnan(radius), np.inf, radius))


def _near_cancelled_pole(series: Series, bands: Bands, tube: Tube, noise: Array) -> tuple[Tube, Array]:
    """Beside a pole that cancels, the signals are huge and the response is not. There the series bounds it.

    Within half of its radius, the terms beyond its last one are below rounding.
    """
    offsets = (1j * bands.middle - series.centre) / series.radius
    half_widths = bands.half_width / series.radius
    near = abs(offsets) + half_widths <= 1 / 2
    x = offsets[near, None]
    h = half_widths[near, None]
    powers = series.powers.clip(0)  # the negative ones have no coefficients, since the pole cancels
    curvature = powers * (powers - 1) * (abs(x) + h) ** (powers - 2).clip(0)
    centre, slope, radius = map(np.array, tube)
    centre[near] = np.tensordot(x**powers, series.coefficients, 1)
    slope[near] = np.tensordot(1j * h * powers * x ** (powers - 1).clip(0), series.coefficients, 1)
    radius[near] = np.tensordot(curvature * h**2 / 2, abs(series.coefficients), 1)  # Lagrange's remainder
    noise_of_series = _NOISE * abs(series.coefficients).sum(axis=0)
    return Tube(centre, slope, radius), np.where(near[:, None, None], noise_of_series, noise)
