"""The frequencies at which a scalar response with delays has a given gain, or is real and negative.

Each is a root of a real function of the frequency. The search drops the bands in which that function cannot vanish,
and splits the others until it is straight there. Such a band holds a root if the signs at its ends differ. Beside a
pole at s = 0, the series of the response turns the function into a polynomial, whose roots need no search.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial

from ..._interface.errors import warn
from ..._linalg.arrays import EPS, Array
from ..equations import DelayEquations, Series
from .search import Unsettled, first_edges, search
from .tubes import BandBounds, Bands, Tube, delay_tube, enclose

# The phase of a delay crosses over without end, so only so many gain margins are listed.
LISTED = 10
# None is listed that lies this factor beyond the nearest. It means nothing, and may be lost in rounding.
_LISTED_RANGE = 1e6
# A function is straight in a band if its remainder is below the first of these fractions of its slope, or below the
# second of the response. Its root is then known to about ten digits.
_STRAIGHT = 1e-5
_NEGLIGIBLE = 1e-12
# One that changes by less than this fraction of the response is flat, and only rounding could change its sign.
_FLAT = 16 * EPS
# A gain within this factor of its rounding errors has no phase.
_ABOVE_NOISE = 1e3
# Gain margins whose logarithms differ by less than this are equal, and the one at the lower frequency counts.
_TIE = 1e-6
# At infinite frequency the delays alone are left. They are followed for so many turns of their sum.
_TURNS_AT_INFINITY = 40


def _roots_in(
    bands: Bands, tube: Tube, function: Callable[[Array], Array], size: Array, noise: Array, end: float
) -> tuple[Array, Array]:
    """The roots of a real function in the bands where it is straight, and which bands must be split further.

    At both ends of the axis the response meets its mirror image. A root there is no crossing.
    """
    centre, slope, radius = tube
    may_vanish = ~(abs(centre) > abs(slope) + radius + noise)
    is_straight = radius <= np.maximum(_STRAIGHT * abs(slope), _NEGLIGIBLE * size + noise)
    is_inner = (bands.low > 0) & (bands.high < end)
    low, high = bands.take(may_vanish & is_straight & is_inner & (abs(slope) > _FLAT * size))
    if not len(low):
        return low, may_vanish & ~is_straight
    at_low, at_high = np.split(function(np.append(low, high)), 2)
    roots = low + (high - low) * at_low / (at_low - at_high)
    return roots[(at_low > 0) != (at_high > 0)], may_vanish & ~is_straight


def _series_at_origin(equations: DelayEquations) -> Series | None:
    return equations.series if equations.has_root_at_origin else None


def _on_axis(series: Series) -> Array:
    """The coefficients of the response in powers of w / radius. Those of a real model are real or imaginary."""
    return series.coefficients[:, 0, 0].real * np.array([1, 1j, -1, -1j])[series.powers % 4]


def _roots_within(series: Series, coefficients: Array) -> Array:
    """The frequencies up to half the radius at which a series in w / radius vanishes."""
    coefficients = np.trim_zeros(coefficients)
    roots = polynomial.polyroots(coefficients) if len(coefficients) > 1 else np.zeros(0)
    return series.radius * np.sort(roots.real[(roots.imag == 0) & (roots.real > 0) & (roots.real <= 1 / 2)])


def _warn_if_unsettled(unsettled: Unsettled, what: str) -> None:
    """Bands that are too narrow to split hold a pole, and no crossover."""
    if unsettled.is_out_of_work or (unsettled.bands.high == np.inf).any():
        lowest = unsettled.bands.low.min() if unsettled.is_out_of_work else unsettled.bands.low.max()
        warn(
            f"{what} may be missing above {lowest:.4g} rad/s, where the response stays too close to crossing for the "
            "search to tell. If the gain does not roll off there, give the controller a filter; or look at bode"
        )


class _Level:
    """Looks for the roots of |G|^2 - level^2, the lowest first. The rank of a band is its frequency."""

    def __init__(self, equations: DelayEquations, level: float, count: int):
        self.found = np.zeros(0)
        self._equations = equations
        self._level = level
        self._count = count

    @property
    def cutoff(self) -> float:
        return self.found[self._count - 1] if len(self.found) >= self._count else np.inf

    def _excess(self, w: Array) -> Array:
        return abs(self._equations.response(w)[:, 0, 0]) ** 2 - self._level**2

    def ranks(self, bands: Bands, bounds: BandBounds) -> Array:
        G = bounds.tube.entry()
        square = G.times(G.conjugate())
        excess = Tube(square.centre.real - self._level**2, square.slope.real, square.radius)
        noise = 2 * self._level * bounds.noise[:, 0, 0]
        end = self._equations.nyquist_frequency
        roots, is_open = _roots_in(bands, excess, self._excess, abs(square.centre), noise, end)
        self.found = np.sort(np.append(self.found, roots))
        is_apart = (G.least() > self._level) | (G.largest() < self._level)
        return np.where(is_open & ~is_apart, bands.low, np.inf)


def level_crossings(equations: DelayEquations, level: float, count: int) -> Array:
    """The first `count` frequencies at which the gain crosses the level, or all if there are fewer."""
    question, start = _Level(equations, level, count), 0.0
    if series := _series_at_origin(equations):
        G = _on_axis(series)
        excess = np.convolve(G, G.conj()).real
        constant = -2 * series.powers[0]
        excess[constant] -= level**2
        if abs(excess[constant]) <= _NEGLIGIBLE * level**2:  # the gain starts at the level, and does not cross it
            excess[constant] = 0
        question.found, start = _roots_within(series, excess), series.radius / 2
    _warn_if_unsettled(search(equations, question, first_edges(equations, start)), "a crossing of the gain")
    return question.found[:count]


class _PhaseCrossovers:
    """Looks for the negative values of G exp(-T s) that are nearest to -1. The rank is about |log |G||.

    Ranks are capped at `limit`, which crossovers may approach without end. So of those the first ones count.
    """

    def __init__(self, equations: DelayEquations, dead_time: float, limit: float):
        self.frequencies = np.zeros(0)
        self.gains = np.zeros(0)
        self.turn = 2 * np.pi / (equations.total_delay + abs(dead_time))
        self._equations = equations
        self._dead_time = dead_time
        self._limit = limit

    def _rank(self, distances: Array, w: Array) -> Array:
        return np.minimum(distances, self._limit) + 2 * _TIE * w / (w + LISTED * self.turn)

    def _response(self, w: Array) -> Array:
        return self._equations.response(w)[:, 0, 0] * np.exp(-1j * w * self._dead_time)

    @property
    def cutoff(self) -> float:
        ranks = self._rank(abs(np.log(self.gains)), self.frequencies)
        cutoff = ranks.min(initial=np.inf) + np.log(_LISTED_RANGE)
        return float(min(cutoff, ranks.max()) if len(ranks) == LISTED else cutoff)

    def note(self, w: Array) -> None:
        """The response is real at these frequencies. Where it passes through 0 or infinity, it does not cross over."""
        if not len(w):
            return
        step = 1e-7 * np.minimum(w, self.turn)
        with np.errstate(all="ignore"):
            values, beside = np.split(self._response(np.append(w, w - step)), 2)
            is_crossover = (values.real < 0) & (abs(beside / values - 1) < 1 / 2)
        frequencies, gains = (
            np.append(self.frequencies, w[is_crossover]),
            np.append(self.gains, abs(values[is_crossover])),
        )
        ranks = self._rank(abs(np.log(gains)), frequencies)
        kept = np.argsort(ranks)[:LISTED]
        kept = kept[ranks[kept] <= ranks.min(initial=np.inf) + np.log(_LISTED_RANGE)]
        kept = kept[np.argsort(frequencies[kept])]
        self.frequencies, self.gains = frequencies[kept], gains[kept]

    def ranks(self, bands: Bands, bounds: BandBounds) -> Array:
        G, noise = bounds.tube.entry(), bounds.noise[:, 0, 0]
        L = G.times(Tube(*(field[:, 0] for field in delay_tube(bands, np.array([self._dead_time])))))
        is_clear = (L.centre.real > abs(L.slope.real) + L.radius) | (G.largest() <= _ABOVE_NOISE * noise)
        imaginary = Tube(np.where(is_clear, np.inf, L.centre.imag), L.slope.imag, np.where(is_clear, 0, L.radius))
        end = self._equations.nyquist_frequency
        roots, is_open = _roots_in(bands, imaginary, lambda w: self._response(w).imag, abs(L.centre), noise, end)
        self.note(roots)
        distances = np.nan_to_num(np.maximum(np.log(G.least()), -np.log(G.largest())), nan=0).clip(0)
        return np.where(is_open, self._rank(distances, bands.low), np.inf)

    def search(self, series: Series | None, end: float = np.inf) -> Unsettled:
        """At both ends of the axis the curve meets its mirror image, so there it need only touch the real axis."""
        equations, start = self._equations, 0.0
        if not (series and series.has_pole):
            self.note(np.zeros(1))
        if equations.Ts:
            self.note(np.array([equations.nyquist_frequency]))
        if series:
            self.note(_roots_within(series, _on_axis(series).imag))
            start = series.radius / 2
        return search(equations, self, first_edges(equations, start, end))


def phase_crossovers(whole: DelayEquations, equations: DelayEquations, dead_time: float) -> tuple[Array, Array]:
    """The frequencies and the gains of those nearest to -1. The `whole` loop is `equations` times exp(-dead_time s).

    Where the gain does not roll off, crossovers may approach a limit. That is listed at the frequency inf.
    """
    is_proper = not equations.is_derivative.any()
    limit, envelope = _gains_at_infinity(equations, dead_time) if is_proper and not equations.Ts else (0.0, 0.0)
    question = _PhaseCrossovers(equations, dead_time, abs(np.log(envelope)) if envelope else np.inf)
    unsettled = question.search(_series_at_origin(whole))
    frequencies, gains = question.frequencies, question.gains
    if is_proper or equations.Ts:
        _warn_if_unsettled(unsettled, "gain margins")
    if limit and (not len(gains) or abs(np.log(limit)) < abs(np.log(gains)).max() - 2 * _TIE):
        frequencies, gains = np.append(frequencies[: LISTED - 1], np.inf), np.append(gains[: LISTED - 1], limit)
    if envelope and abs(np.log(envelope)) < abs(np.log(gains)).min(initial=np.inf) - 100 * _TIE:
        warn(
            f"the gain margin may be as near as {1 / envelope:.4g} at high frequency, where the gain does not roll off "
            "and depends on the exact ratios of the delays; give the controller a filter, or the plant a lag"
        )
    return frequencies, gains


def _gains_at_infinity(equations: DelayEquations, dead_time: float) -> tuple[float, float]:
    """The gain nearest to 1 at which the delays alone cross over, and the nearest that the bounds allow; or 0."""
    static = equations.at_infinity()
    with np.errstate(all="ignore"):
        G = enclose(static, Bands(np.ones(1), np.full(1, np.inf))).tube.entry()
        least, largest = G.least().item(), G.largest().item()
    if not largest or (not dead_time and G.centre.real > G.radius):
        return 0.0, 0.0
    envelope = float(np.clip(1, least, largest))
    if not static.total_delay:
        return envelope, envelope
    question = _PhaseCrossovers(static, dead_time, np.inf)
    question.search(None, _TURNS_AT_INFINITY * question.turn)
    return min(question.gains, key=lambda gain: abs(np.log(gain)), default=0.0), envelope
