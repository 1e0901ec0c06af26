"""The frequencies at which a scalar response with delays has a given gain, or is real and negative."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._blocks.delay_equations import DelayEquations
from ..._interface.errors import warn
from ..._linalg.arrays import Array
from .search import Unsettled, first_edges, search
from .tubes import BandBounds, Bands, Tube, delay_tube, enclose

# The phase of a delay crosses over without end, so only so many gain margins are listed.
LISTED = 10
# A function is straight in a band if its remainder is below this fraction of its slope. Its root is then known to
# about the square of that, relatively.
_STRAIGHT = 1e-5
# A root at the end of a band is found from both sides, at frequencies that differ by less than this fraction.
_SAME_ROOT = 1e-11
# A function that stays this close to 0, relative to the response, touches 0 but does not cross it.
_TOUCHING = 1e-12
# Gain margins whose logarithms differ by less than this are equal, and the one at the lower frequency counts.
_TIE = 1e-6
# Towards a pole at s = 0 the search ends once that pole has raised the gain to this, well inside the series there.
_HUGE_GAIN = 1e8
_INSIDE = 1e-3
# At infinite frequency the delays alone are left. They are followed for so many turns of their sum.
_TURNS_AT_INFINITY = 40


class _Roots(NamedTuple):
    """Of a real function, band by band."""

    is_open: Array  # it may have roots that are not located yet
    is_found: Array
    t: Array  # where, in the band


def _roots_in(function: Tube, noise: Array) -> _Roots:
    centre, slope, radius = function
    may_vanish = ~(abs(centre) > abs(slope) + radius) & ~(abs(slope) + radius <= noise)
    is_straight = radius < _STRAIGHT * abs(slope)
    return _Roots(may_vanish & ~is_straight, may_vanish & is_straight, -centre / slope)


def _distinct(frequencies: Array) -> Array:
    """The indices that sort them, without the second copy of a root."""
    order = np.argsort(frequencies)
    return order[np.diff(frequencies[order], prepend=0) > _SAME_ROOT * frequencies[order]]


def _edges(equations: DelayEquations, end: float = np.inf) -> Array:
    start = 0.0
    if equations.has_root_at_origin and equations.series.has_pole:
        power, coefficient = (term.item() for term in equations.series.leading_terms())
        start = equations.series.radius * min((_HUGE_GAIN / abs(coefficient)) ** (1 / power), _INSIDE)
    return first_edges(equations, start, end)


def _warn_if_unsettled(unsettled: Unsettled, what: str) -> None:
    """Bands that are too narrow to split hold a pole, and no crossover."""
    if unsettled.is_out_of_work or (unsettled.bands.high == np.inf).any():
        lowest = unsettled.bands.low.min() if unsettled.is_out_of_work else unsettled.bands.low.max()
        warn(
            f"{what} may be missing above {lowest:.4g} rad/s, where the gain does not roll off and the delays keep it "
            "swinging; give the controller a filter, or the plant a lag"
        )


class _Level:
    """Looks for the roots of |G|^2 - level^2, the lowest first. The rank of a band is its frequency."""

    def __init__(self, level: float, count: int):
        self.found = np.zeros(0)
        self._level = level
        self._count = count

    @property
    def cutoff(self) -> float:
        return self.found[self._count - 1] if len(self.found) >= self._count else np.inf

    def ranks(self, bands: Bands, bounds: BandBounds) -> Array:
        G = bounds.tube.entry()
        square = G.times(G.conjugate())
        excess = Tube(square.centre.real - self._level**2, square.slope.real, square.radius)
        roots = _roots_in(excess, self._level * (bounds.noise[:, 0, 0] + _TOUCHING * self._level))
        is_last = bands.high == np.inf
        found = np.append(self.found, (bands.middle + roots.t * bands.half_width)[roots.is_found & ~is_last])
        self.found = found[_distinct(found)]
        is_apart = (G.least() > self._level) | (G.largest() < self._level)
        return np.where((roots.is_open | roots.is_found & is_last) & ~is_apart, bands.low, np.inf)


def level_crossings(equations: DelayEquations, level: float, count: int) -> Array:
    """The first `count` frequencies at which the gain crosses the level, or all if there are fewer."""
    question = _Level(level, count)
    _warn_if_unsettled(search(equations, question, _edges(equations)), "a crossing of the gain")
    return question.found[:count]


class _PhaseCrossovers:
    """Looks for the negative values of G exp(-T s) that are nearest to -1. The rank is about |log |G||.

    Ranks are capped at `limit`, which crossovers may approach without end. So of those the first ones count.
    """

    def __init__(self, dead_time: float, limit: float, turn: float):
        self.frequencies = np.zeros(0)
        self.gains = np.zeros(0)
        self._dead_time = dead_time
        self._limit = limit
        self._scale = LISTED * turn

    def _rank(self, distances: Array, w: Array) -> Array:
        return np.minimum(distances, self._limit) + 2 * _TIE * w / (w + self._scale)

    @property
    def cutoff(self) -> float:
        if len(self.gains) < LISTED:
            return np.inf
        return float(self._rank(abs(np.log(self.gains)), self.frequencies).max())

    def note(self, frequencies: Array, gains: Array) -> None:
        frequencies, gains = np.append(self.frequencies, frequencies), np.append(self.gains, gains)
        kept = np.append(np.flatnonzero(frequencies == 0)[:1], _distinct(frequencies))
        kept = kept[np.sort(np.argsort(self._rank(abs(np.log(gains[kept])), frequencies[kept]))[:LISTED])]
        self.frequencies, self.gains = frequencies[kept], gains[kept]

    def ranks(self, bands: Bands, bounds: BandBounds) -> Array:
        G, noise = bounds.tube.entry(), bounds.noise[:, 0, 0]
        L = G.times(Tube(*(field[:, 0] for field in delay_tube(bands, np.array([self._dead_time])))))
        roots = _roots_in(Tube(L.centre.imag, L.slope.imag, L.radius), noise + _TOUCHING * abs(L.centre))
        gains = -(L.centre + roots.t * L.slope).real
        frequencies = bands.middle + roots.t * bands.half_width
        # The response is always real at frequency 0, and where it passes through 0 it does not cross over.
        is_found = roots.is_found & (gains > L.radius + noise) & (frequencies > 2 * _STRAIGHT * bands.half_width)
        is_found &= bands.high < np.inf
        self.note(frequencies[is_found], gains[is_found])
        is_clear = (L.centre.real > abs(L.slope.real) + L.radius) | (G.largest() <= 1e3 * noise)
        distances = np.nan_to_num(np.maximum(np.log(G.least()), -np.log(G.largest())), nan=0).clip(0)
        return np.where(roots.is_open & ~is_clear, self._rank(distances, bands.low), np.inf)


def phase_crossovers(equations: DelayEquations, dead_time: float) -> tuple[Array, Array]:
    """The frequencies and the gains of those nearest to -1, for these equations times exp(-dead_time s).

    Where the gain does not roll off, crossovers may approach a limit. That is listed at the frequency inf.
    """
    turn = 2 * np.pi / (equations.total_delay + abs(dead_time))
    is_proper = not equations.is_derivative.any()
    limit, envelope = _gains_at_infinity(equations, dead_time, turn) if is_proper and not equations.Ts else (0.0, 0.0)
    with np.errstate(divide="ignore"):
        question = _PhaseCrossovers(dead_time, abs(np.log(envelope)), turn)
    unsettled = _searched(equations, question, dead_time)
    frequencies = question.frequencies
    gains = abs(equations.response(frequencies)[:, 0, 0])
    if is_proper:
        _warn_if_unsettled(unsettled, "gain margins")
    distances = abs(np.log(gains))
    if limit and abs(np.log(limit)) < distances.max(initial=np.inf if not len(gains) else 0) - 2 * _TIE:
        frequencies, gains = np.append(frequencies[: LISTED - 1], np.inf), np.append(gains[: LISTED - 1], limit)
    if envelope and abs(np.log(envelope)) < abs(np.log(gains)).min(initial=np.inf) - 100 * _TIE:
        warn(
            f"the gain margin may be as near as {1 / envelope:.4g} at high frequency, where the gain does not roll off "
            "and depends on the exact ratios of the delays; give the controller a filter, or the plant a lag"
        )
    return frequencies, gains


def _searched(
    equations: DelayEquations, question: _PhaseCrossovers, dead_time: float, end: float = np.inf
) -> Unsettled:
    """At both ends of the axis the curve meets its mirror image, so there it need only touch the real axis."""
    if -np.inf < (gain := equations.dcgain().item()) < 0:
        question.note(np.zeros(1), np.array([-gain]))
    edges = _edges(equations, end)
    if equations.Ts:
        near = np.array([0.9, 1]) * edges[-1]
        beside, value = equations.response(near)[:, 0, 0] * np.exp(-1j * near * dead_time)
        if -np.inf < value.real < -_TOUCHING * abs(beside):
            question.note(near[1:], np.array([-value.real]))
    return search(equations, question, edges)


def _gains_at_infinity(equations: DelayEquations, dead_time: float, turn: float) -> tuple[float, float]:
    """The gain nearest to 1 at which the delays alone cross over, and the nearest that the bounds allow; or 0."""
    static = equations.at_infinity()
    with np.errstate(all="ignore"):
        G = enclose(static, Bands(np.ones(1), np.full(1, np.inf))).tube.entry()
        least, largest = G.least().item(), G.largest().item()
    if not largest or (not dead_time and G.centre.real > G.radius):
        return 0.0, 0.0
    envelope = float(np.clip(1, least, largest))
    if least == largest and dead_time:
        return envelope, envelope
    question = _PhaseCrossovers(dead_time, np.inf, turn)
    _searched(static, question, dead_time, _TURNS_AT_INFINITY * turn)
    return min(question.gains, key=lambda gain: abs(np.log(gain)), default=0.0), envelope
