"""Whether two models have the same response, across the frequencies at which their poles and zeros act."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arrays import EPS, Array

# The frequencies reach this factor beyond the slowest and the fastest root.
MARGIN = 10.0
# The response is smooth between resonances, so a few points in a decade suffice.
_POINTS_PER_DECADE = 3
# Rounding shows most at the sharpest resonances, so that many of them get a point each.
_RESONANCES = 40
# The points lie this damping ratio off the boundary, where an undamped mode leaves the response finite.
_OFF_BOUNDARY = 1e-4
# The last frequency, in rad/sample. Tustin's map puts multiple zeros at pi itself.
_TOP = 0.9 * np.pi
# Roots this close to z = 1 are on it, as far as floats can tell.
_AT_ONE = 64 * EPS
# A gain this far below the peak is itself at the level of the peak's rounding, once six digits are asked of it.
FLOOR = 1e-8
# An entry that stays this far below the rest of both its row and its column is a zero with rounding errors.
_EMPTY = 1e-12


def as_continuous(roots: Array, discrete: bool) -> Array:
    """The s with z = exp(s) for discrete roots, leaving out z = 0."""
    return np.log(roots[abs(roots) > 1e-12].astype(complex)) if discrete else roots


def corners(roots: Array, discrete: bool) -> Array:
    """The roots as points of the s-plane, without those at its origin."""
    s = as_continuous(roots, discrete)
    return s[abs(s) > _origin_tolerance(discrete)]


def _origin_tolerance(discrete: bool) -> float:
    return _AT_ONE if discrete else 0.0


def boundary_distance(roots: Array, others: Array, discrete: bool) -> Array:
    """About how near the points of a `CheckGrid` come to each root, in a model that has the `others` too."""
    sizes = abs(corners(others, discrete))
    slowest = sizes.min(initial=np.inf)
    if discrete or len(sizes) == 0:
        slowest = min(slowest, 1.0)
    from_origin = abs(roots - 1) if discrete else abs(roots)
    from_boundary = abs(abs(roots) - 1) if discrete else abs(roots.real)
    distances = np.maximum(from_boundary, _OFF_BOUNDARY * from_origin)
    # An integrator is nearest to the grid's first point.
    return np.where(from_origin > _origin_tolerance(discrete), distances, slowest / MARGIN)


class Deviation(NamedTuple):
    size: float  # relative
    frequency: float  # in rad/s, or rad/sample if discrete


class CheckGrid:
    """Points beside the stability boundary: a logarithmic grid over all the roots, and the sharpest resonances.

    These points serve to compare two models. Unlike the frequencies of `response.covering_grid`, which serve to find a
    peak, they are few, unsorted and off the boundary, so that a model with undamped poles can be compared too.
    """

    def __init__(self, roots: Array, discrete: bool, sharpest: int = _RESONANCES):
        s = corners(roots, discrete)
        sizes = abs(s) if len(s) else np.ones(1)
        top = _TOP if discrete else MARGIN * sizes.max()
        low = min(sizes.min(), top) / MARGIN
        count = int(_POINTS_PER_DECADE * np.log10(top / low)) + 2
        logarithmic = low * (top / low) ** (np.arange(count) / (count - 1))
        resonant = s[(s.imag > abs(s.real)) & (s.imag < top)]
        by_damping = np.argsort(abs(resonant.real) / resonant.imag)
        self.frequencies = np.append(logarithmic, resonant.imag[by_damping[:sharpest]])
        points = (1j + _OFF_BOUNDARY) * self.frequencies
        self.points = np.exp(points) if discrete else points

    def scale(self, values: Array, floor: float = FLOOR, absolute: bool = False, noise: Array | None = None) -> Array:
        """What an error in each entry of `values`, of shape (points, outputs, inputs), is measured against.

        That is the entry's own size, but at least `floor` times its peak: the peak within MARGIN of the frequency,
        or with `absolute` over all of them. A model whose states mix all its modes cannot do better than the latter.
        An empty entry is measured against its row and column. With the `noise` known, it must be no more than that.
        """
        sizes = np.where(np.isfinite(values), abs(values), 0)
        peaks = sizes.max(axis=0)
        if absolute:
            nearby_peaks = peaks
        else:
            ratios = self.frequencies[:, None] / self.frequencies
            are_near = np.maximum(ratios, ratios.T) <= 2 * MARGIN
            nearby_peaks = np.array([sizes[is_near].max(axis=0) for is_near in are_near])
        # This is the peak of an entry's row or that of its column, whichever is less.
        surrounding = np.minimum.outer(peaks.max(axis=1, initial=0), peaks.max(axis=0, initial=0))
        if noise is None:
            is_empty = peaks <= (FLOOR if absolute else _EMPTY) * surrounding
        else:
            is_empty = peaks <= np.fmin(_EMPTY * surrounding, noise.max(axis=0))
        return np.maximum(np.maximum(sizes, floor * nearby_peaks), np.where(is_empty, surrounding, 0))

    def deviation(self, found: Array, values: Array, scale: Array, allowed: float = 0.0) -> Deviation:
        """The largest error of `found` beyond an `allowed` one, where the true `values` are within floats' range."""
        with np.errstate(all="ignore"):
            errors = abs(found - values) - allowed
            relative = np.where((errors <= 0) | ~np.isfinite(values), 0, errors / scale)
        worst = np.where(np.isnan(relative), np.inf, relative).max(axis=(1, 2), initial=0)
        return Deviation(float(worst.max()), float(self.frequencies[worst.argmax()]))
