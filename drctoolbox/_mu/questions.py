"""The three questions about an uncertain model: its worst gain, its stability margin and its performance margin.

Each is a class that knows how to answer it. The result of an analysis keeps its question, so that it can be asked again
with larger blocks or at single frequencies.
"""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._analysis.norms import hinfnorm
from .._blocks.uncertain import Value
from .._interface.display import Named, readable
from .._interface.errors import DrcValueError
from .._interface.progress import Progress, relative_gap
from .._linalg.arrays import Array
from .._linalg.peak import largest_gains
from .branching import stability_peak, worst_gain_peak
from .covering import WHOLE_AXIS, Axis
from .curves import performance_margin_curve, stability_margin_curve, worst_gain_curve
from .local_search import Perturbation
from .loop import DEFAULT_GAP, UncertainLoop, in_rad_per_s, on_axis

# The search for a performance margin tries so many sizes of the blocks, and none beyond _MAX_SIZE.
_MAX_TRIALS = 12
_MAX_SIZE = 1e6
# A proof is tried at most this fraction below the size that is known to fail.
_MAX_SHORTFALL = 0.5
# The size at which a perturbation reaches gamma is bracketed among so many sizes, and bisected to this relative width.
_SCANNED_SIZES = 17
_SIZE_TOLERANCE = 1e-7
# Those sizes start at this fraction of the largest, which is smaller if no size is known to fail.
_SCAN_START = 1e-2
_BLIND_SCAN_START = 1e-8
_BAND_GRID_POINTS = 200


@readable("Bounds on the result", LowerBound="at least", UpperBound="at most", CriticalFrequency="in rad/s")
class Range(NamedTuple):
    LowerBound: float
    UpperBound: float
    CriticalFrequency: float


@dataclasses.dataclass(frozen=True)
class RobustnessQuestion(ABC):
    loop: UncertainLoop
    grid: Array | None  # the user's frequencies in rad/s, if any

    @abstractmethod
    def answer(self, tol: float, progress: Progress) -> tuple[Range, Named[Value]]:
        """The bounds, and the worst values of the blocks. The nominal loop must be stable."""

    @abstractmethod
    def attained(self, bounds: Range) -> float:
        """The one of the two bounds that the worst values attain."""

    @abstractmethod
    def worsening(self, before: float, after: float) -> float:
        """The fraction by which the second result is worse than the first."""

    @abstractmethod
    def curve(self, points: Array, progress: Progress) -> Array:
        """A row (lower, upper) for each of these points on the axis."""

    @abstractmethod
    def caveats(self, bounds: Range) -> Iterator[str]:
        """Sentences that the printed result needs."""

    def attained_on(self, loop: UncertainLoop, progress: Progress) -> float:
        """The attained bound, if the same is asked about another loop."""
        bounds, _ = dataclasses.replace(self, loop=loop).answer(DEFAULT_GAP, progress)
        return self.attained(bounds)

    def _caveat_of_band(self, subject: str) -> Iterator[str]:
        if self.loop.band != WHOLE_AXIS:
            low, high = (in_rad_per_s(end, self.loop.Ts) for end in self.loop.band)
            yield f"This result considers only {subject} between {low:.4g} and {high:.4g} rad/s."


class WorstGainQuestion(RobustnessQuestion):
    def answer(self, tol: float, progress: Progress) -> tuple[Range, Named[Value]]:
        loop = self.loop
        upper, perturbation = worst_gain_peak(loop.axis(performance=True), loop.structure, tol, progress)
        lower, frequency = peak_in_band(loop, perturbation)
        # A finite bound at all frequencies shows stability by itself, but one within a band does not.
        is_stable = loop.is_robustly_stable or loop.band == WHOLE_AXIS
        upper = max(upper, lower) if is_stable else np.inf
        return Range(lower, upper, frequency), loop.values(perturbation)

    def attained(self, bounds: Range) -> float:
        return bounds.LowerBound

    def attained_on(self, loop: UncertainLoop, progress: Progress) -> float:
        destabilising, _ = loop.instability()
        return np.inf if destabilising else super().attained_on(loop, progress)

    def worsening(self, before: float, after: float) -> float:
        return after / before - 1

    def curve(self, points: Array, progress: Progress) -> Array:
        if not self.loop.is_stable:
            return np.full((len(points), 2), np.inf)
        return worst_gain_curve(self.loop, points, progress)

    def caveats(self, bounds: Range) -> Iterator[str]:
        return self._caveat_of_band("the gain")


class _MarginQuestion(RobustnessQuestion):
    """A margin is a size of the blocks, in units of the modelled one. A smaller margin is worse."""

    def attained(self, bounds: Range) -> float:
        return bounds.UpperBound

    def worsening(self, before: float, after: float) -> float:
        return before / after - 1

    def _caveats_of_ranges(self, bounds: Range) -> Iterator[str]:
        for name in self.loop.infinite_at(bounds.UpperBound):
            yield (
                f"The range of {name} is not symmetric, and becomes infinite at UpperBound. "
                "The margin ends there even if the model stays stable."
            )


class StabilityQuestion(_MarginQuestion):
    def answer(self, tol: float, progress: Progress) -> tuple[Range, Named[Value]]:
        loop = self.loop
        mu, perturbation = stability_peak(loop.axis(performance=False), loop.structure, tol, progress)
        if not perturbation.value:
            return Range(1 / mu, np.inf, np.nan), loop.values(None)
        size = 1 / perturbation.value
        return Range(1 / mu, size, in_rad_per_s(perturbation.frequency, loop.Ts)), loop.values(perturbation, size)

    def curve(self, points: Array, progress: Progress) -> Array:
        if not self.loop.is_stable:
            return np.zeros((len(points), 2))
        return stability_margin_curve(self.loop, points, progress)

    def caveats(self, bounds: Range) -> Iterator[str]:
        yield from self._caveat_of_band("poles that cross")
        yield from self._caveats_of_ranges(bounds)


@dataclasses.dataclass(frozen=True)
class PerformanceQuestion(_MarginQuestion):
    gamma: float

    def answer(self, tol: float, progress: Progress) -> tuple[Range, Named[Value]]:
        """The stability margin is the first upper bound. Each trial then bounds the gain for one size of the blocks.

        If that gain is below gamma, the size is a lower bound. The trial's worst perturbation is also scaled until its
        gain is gamma, which gives an upper bound. The next trial lies just below the best of those. If a trial improves
        neither bound, the next one keeps twice the distance.
        """
        loop, gamma = self.loop, self.gamma
        stability, wcu = self._stability_margin(tol / 2, progress.of_step("finding the stability margin"))
        stable_size, upper, frequency = stability
        lower = 0.0
        shortfall = tol / 2
        size = min(1.0, stable_size / 2)
        fine_tol = tol / 10
        for _ in range(_MAX_TRIALS):
            axis = loop.scaled(size).axis(performance=True)
            step = progress.of_step(f"the margin lies between {lower:.5g} and {upper:.5g}")
            proven_gain, perturbation = worst_gain_peak(axis, loop.structure, fine_tol, step, enough=gamma)
            if proven_gain <= gamma:
                lower = max(lower, size)

            failing_size = self._size_that_reaches_gamma(perturbation, min(upper, _MAX_SIZE))
            if failing_size < upper * (1 - fine_tol):
                upper = failing_size
                _, frequency = peak_in_band(loop, perturbation, failing_size)
                wcu = loop.values(perturbation, failing_size)
            elif proven_gain > gamma:
                shortfall = min(2 * shortfall, _MAX_SHORTFALL)

            progress.bounds(lower, upper)
            size = min(upper * (1 - shortfall), stable_size, _MAX_SIZE)
            if size <= lower or relative_gap(lower, upper) <= tol:
                break
        return Range(lower, upper, frequency), wcu

    def _stability_margin(self, tol: float, progress: Progress) -> tuple[Range, Named[Value]]:
        """For stability all frequencies count, whatever the band."""
        unrestricted = self.loop.scaled(1.0)
        unrestricted.band = WHOLE_AXIS
        return StabilityQuestion(unrestricted, grid=None).answer(tol, progress)

    def _size_that_reaches_gamma(self, perturbation: Perturbation, largest: float) -> float:
        """A multiple of the perturbation at which the gain reaches gamma, or inf if none is found up to `largest`."""

        def reaches_gamma(size: float) -> bool:
            return peak_in_band(self.loop, perturbation, size)[0] >= self.gamma

        start = _BLIND_SCAN_START if largest == _MAX_SIZE else _SCAN_START
        low = 0.0
        for high in largest * np.geomspace(start, 1, _SCANNED_SIZES):
            if reaches_gamma(high):
                break
            low = high
        else:
            return np.inf
        while high - low > _SIZE_TOLERANCE * high:
            middle = (low + high) / 2
            if reaches_gamma(middle):
                high = middle
            else:
                low = middle
        return float(high)

    def curve(self, points: Array, progress: Progress) -> Array:
        if not self.loop.is_stable:
            return np.zeros((len(points), 2))
        return performance_margin_curve(self.loop, self.gamma, points, progress)

    def caveats(self, bounds: Range) -> Iterator[str]:
        yield from self._caveat_of_band("the gain")
        yield from self._caveats_of_ranges(bounds)


def peak_in_band(loop: UncertainLoop, perturbation: Perturbation | None, size: float = 1.0) -> tuple[float, float]:
    """The peak gain of the user's model with `size` times the perturbation, and its frequency in rad/s.

    `hinfnorm` knows no bands. The result serves only as a lower bound, so within a band a grid is enough. It includes
    the frequency for which the perturbation was found.
    """
    try:
        T = loop.at(loop.values(perturbation, size))
    except DrcValueError:  # the loop is ill posed
        return np.inf, np.inf
    peak, frequency = hinfnorm(T)
    if loop.band == WHOLE_AXIS or peak == np.inf:
        return peak, frequency
    axis = Axis(on_axis(T._matrices, loop.Ts), loop.band)
    of_perturbation = perturbation.frequency if perturbation else 0
    of_peak = loop.points(np.array([frequency]))[0]
    grid = np.append(axis.grid(_BAND_GRID_POINTS), [of_perturbation, of_peak]).clip(*loop.band)
    gains = largest_gains(axis(grid))
    return float(gains.max()), in_rad_per_s(grid[gains.argmax()], loop.Ts)
