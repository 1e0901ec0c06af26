"""Whether two models have the same response, across the frequencies at which their poles and zeros act."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arrays import EPS, Array

# The frequencies reach this factor beyond the slowest and the fastest root.
MARGIN = 10.0
# The response is smooth between resonances, and rounding shows most at the sharpest of those.
_PER_DECADE, _RESONANCES = 3, 40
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
    return s[abs(s) > _AT_ONE * discrete]


def boundary_distance(roots: Array, others: Array, discrete: bool) -> Array:
    """About how near the points of a `CheckGrid` come to each root, in a model that has the `others` too."""
    sizes = abs(corners(others, discrete))
    lowest, own = min(sizes.min(initial=np.inf), 1.0 if discrete or not len(sizes) else np.inf), abs(roots - discrete)
    apart = np.maximum(abs(abs(roots) - 1) if discrete else abs(roots.real), _OFF_BOUNDARY * own)
    return np.where(own > _AT_ONE * discrete, apart, lowest / MARGIN)


class Deviation(NamedTuple):
    size: float  # relative
    frequency: float  # in rad/s, or rad/sample if discrete


class CheckGrid:
    """Points beside the stability boundary: a logarithmic grid over all the roots, and the sharpest resonances."""

    def __init__(self, roots: Array, discrete: bool, sharpest: int = _RESONANCES):
        s = corners(roots, discrete)
        sizes = abs(s) if len(s) else np.ones(1)
        top = _TOP if discrete else MARGIN * sizes.max()
        low = min(sizes.min(), top) / MARGIN
        count = int(_PER_DECADE * np.log10(top / low)) + 2
        s = s[(s.imag > abs(s.real)) & (s.imag < top)]
        resonances = s.imag[np.argsort(abs(s.real) / s.imag)[:sharpest]]
        self.frequencies = np.append(low * (top / low) ** (np.arange(count) / (count - 1)), resonances)
        self.points = (1j + _OFF_BOUNDARY) * self.frequencies
        self.points = np.exp(self.points) if discrete else self.points

    def scale(self, values: Array, floor: float = FLOOR, absolute: bool = False, noise: Array | None = None) -> Array:
        """What an error in each entry of `values`, of shape (points, outputs, inputs), is measured against.

        That is the entry's own size, but at least `floor` times its peak: the peak within MARGIN of the frequency,
        or with `absolute` over all of them. A model whose states mix all its modes cannot do better than the latter.
        An empty entry is measured against its row and column. With the `noise` known, it must be no more than that.
        """
        sizes = np.where(np.isfinite(values), abs(values), 0)
        peaks = sizes.max(axis=0)
        around = np.minimum.outer(peaks.max(axis=1, initial=0), peaks.max(axis=0, initial=0))
        nearby = peaks
        if not absolute:
            ratios = self.frequencies[:, None] / self.frequencies
            nearby = np.array([sizes[near].max(axis=0) for near in np.maximum(ratios, ratios.T) <= 2 * MARGIN])
        share = FLOOR if absolute and noise is None else _EMPTY
        empty = peaks <= np.fmin(share * around, np.inf if noise is None else noise.max(axis=0))
        return np.maximum(np.maximum(sizes, floor * nearby), around * empty)

    def deviation(self, found: Array, values: Array, scale: Array, allowed: float = 0.0) -> Deviation:
        """The largest error of `found` beyond an `allowed` one, where the true `values` are within floats' range."""
        with np.errstate(all="ignore"):
            errors = abs(found - values) - allowed
            relative = np.where((errors <= 0) | ~np.isfinite(values), 0, errors / scale)
        worst = np.where(np.isnan(relative), np.inf, relative).max(axis=(1, 2), initial=0)
        return Deviation(float(worst.max()), float(self.frequencies[worst.argmax()]))
