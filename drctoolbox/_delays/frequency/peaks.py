"""The peak over frequency of the gain of a model with delays, or of another convex measure such as a bound on mu."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.peak import largest_gains, local_maxima
from ..equations import DelayEquations
from ..loop import SAME_DELAY
from .search import first_edges, search
from .tubes import BandBounds, Bands, Tube, enclose

# The search proves that no value exceeds the peak by more than this fraction. The peak itself is then refined locally.
PROVEN = 5e-7
# Bounds that are further apart than this fraction deserve a warning.
LOOSE = 1e-4
# Where the gain does not roll off, the delays are followed for so many turns.
_MANY_TURNS = 40
# A peak is refined within these multiples of the width of its band.
_BRACKET = np.array([0.25, 1, 4, 16, 64])
_ZOOMS = 6

# From tubes and a level below which nothing matters, to the measure of each centre and a bound in each tube.
Measure = Callable[[Tube, float], tuple[Array, Array]]


class ProvenPeak(NamedTuple):
    value: float  # attained at the frequency, or approached if that is inf
    frequency: float
    bound: float  # proven at all frequencies
    response: Array  # the transfer matrix there


def gain_bounds(tube: Tube, level: float = 0.0) -> tuple[Array, Array]:
    """The largest singular value is convex in t, and grows with the absolute values of the entries."""
    ends = np.maximum(largest_gains(tube.centre + tube.slope), largest_gains(tube.centre - tube.slope))
    return largest_gains(tube.centre), np.minimum(ends + largest_gains(tube.radius), largest_gains(tube.largest()))


class _Peak:
    """The rank of a band is minus its bound."""

    def __init__(self, measure: Measure, tolerance: float):
        self.value = 0.0
        self.frequency = 0.0
        self.width = 0.0
        # Beyond the frequency `far`, bands need not be bounded below the level `floor`.
        self.far = np.inf
        self.floor = 0.0
        self.measure = measure
        self._tolerance = tolerance

    @property
    def cutoff(self) -> float:
        return -self.value * (1 + self._tolerance)

    def ranks(self, bands: Bands, bounds: BandBounds) -> Array:
        # No band can be bounded below its rounding errors.
        tube = bounds.tube._replace(radius=(bounds.tube.radius - bounds.noise).clip(0))
        values, upper = self.measure(tube, self.value)
        values = np.where(bounds.is_exact & np.isfinite(values), values, 0)
        k = values.argmax()
        if values[k] > self.value * (1 + 1e-12):  # of equal peaks the first one stays
            self.value, self.frequency, self.width = values[k], bands.middle[k], bands.half_width[k]
        upper = np.where(np.isnan(upper), np.inf, upper)
        return np.where((bands.low >= self.far) & (upper <= self.floor), 0, -upper)


def peak_of(equations: DelayEquations, measure: Measure = gain_bounds, tolerance: float = PROVEN) -> ProvenPeak:
    """For a model that is proper or discrete."""
    if equations.has_root_at_origin and equations.series.has_pole:
        return ProvenPeak(np.inf, 0.0, np.inf, equations.dcgain())
    question = _Peak(measure, tolerance)
    if equations.Ts:
        return _searched(equations, question, first_edges(equations))
    limit = _peak_at_infinity(equations.at_infinity(), measure, tolerance)
    if not equations.is_state.any():
        return limit
    question.value, question.frequency = limit.value, np.inf
    # Free delays are bounded as if their phases were independent. If they are not, no search can get below that bound.
    envelope = _envelope(equations.at_infinity(), measure)
    if envelope > limit.value * (1 + max(LOOSE, tolerance)):
        question.far, question.floor = _MANY_TURNS * 2 * np.pi / equations.total_delay, envelope * (1 + LOOSE)
    found = _searched(equations, question, first_edges(equations))
    response = limit.response if found.frequency == np.inf else found.response
    return found._replace(bound=max(found.bound, question.floor), response=response)


def _peak_at_infinity(static: DelayEquations, measure: Measure, tolerance: float) -> ProvenPeak:
    """Without states the response repeats itself, so its peak comes back at ever higher frequencies.

    Delays with simple ratios give it a short period, and the search covers that. Others are followed for many turns.
    """
    if not static.total_delay:
        D = static.system.D + 0j
        with np.errstate(all="ignore"):
            value = measure(_points(D[None]), 0.0)[0].item()
        return ProvenPeak(value, 0.0, value, D)
    longest = abs(static.delays).max()
    ratios = [Fraction(delay / longest).limit_denominator(_MANY_TURNS) for delay in static.delays]
    turns = math.lcm(*(ratio.denominator for ratio in ratios))
    is_periodic = turns <= _MANY_TURNS and np.allclose(np.array(ratios, float) * longest, static.delays, SAME_DELAY, 0)
    end = 2 * np.pi / longest * (turns / 2 if is_periodic else _MANY_TURNS)
    found = _searched(static, _Peak(measure, tolerance), first_edges(static, end=end))
    return found if is_periodic else found._replace(bound=max(_envelope(static, measure), found.value))


def _envelope(static: DelayEquations, measure: Measure) -> float:
    """The bound with all delays free."""
    with np.errstate(all="ignore"):
        bound = measure(enclose(static, Bands(np.ones(1), np.full(1, np.inf))).tube, 0.0)[1].item()
    return np.inf if np.isnan(bound) else bound


def _is_pole(equations: DelayEquations, w: float) -> bool:
    return 0 < w < np.inf and equations.has_root_at(1j * w) and equations.series_about(1j * w).has_pole


def _points(values: Array) -> Tube:
    return Tube(values, np.zeros(values.shape), np.zeros(values.shape))


def _searched(equations: DelayEquations, question: _Peak, edges: Array) -> ProvenPeak:
    def measured(w: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(question.measure(_points(equations.response(w)), 0.0)[0], nan=np.inf, posinf=np.inf)

    ends = np.array([edges[-1], 0.0] if edges[-1] < np.inf else [0.0])
    for frequency, value in zip(ends, measured(ends)):
        if value >= question.value:
            question.value, question.frequency = value, frequency
    unsettled = search(equations, question, edges)
    value, frequency, bound = question.value, question.frequency, -unsettled.ranks.min(initial=question.cutoff)
    if 0 < question.width < np.inf:
        grid = np.unique((frequency + question.width * np.concatenate([-_BRACKET, [0], _BRACKET])).clip(0, edges[-1]))
        where, values = local_maxima(measured, grid, measured(grid), 1, _ZOOMS)
        value, frequency = values[0], where[0]
    # At a pole on the axis the search ends with a value that only rounding keeps finite.
    if _is_pole(equations, frequency):
        value = np.inf
    response = equations.response(np.array([frequency if frequency < np.inf else 0.0]))[0]
    return ProvenPeak(float(value), float(frequency), float(max(bound, value)), response)
