"""Bounds at each of some frequencies, from scalings without any splitting."""

from __future__ import annotations

import contextlib

import numpy as np

from .._interface.progress import Progress
from .._linalg.arrays import Array
from .local_search import Perturbation, gain
from .loop import UncertainLoop
from .peaks import PeakSearch
from .upper import gain_bounds

# A performance margin is bisected so often within this range.
_BISECTIONS = 14
_LEAST_MARGIN = 1e-4
_LARGEST_MARGIN = 1e4
# A perturbation that reaches gamma is looked for this fraction beyond the proven margin.
_BEYOND = 0.01
# The relative gap of the scalings in the bisection. A start that is as near to its bound needs no search.
_GAP = 2e-3
# An eigenvalue with a smaller imaginary part, relatively, is real.
_REAL = 1e-9
# The ends of a band move by less than this fraction on their way to rad/s and back.
_ROUNDING = 1e-9


def bounds_over_frequency(loop: UncertainLoop, gamma: float | None, points: Array, progress: Progress) -> Array:
    """A row (lower, upper) per point: on the worst gain if `gamma` is None, and otherwise on the margin."""
    if not loop.is_stable:
        return np.full((len(points), 2), np.inf if gamma is None else 0.0)
    unscaled = np.ones(len(points))
    if gamma is None:
        return _bounds(loop, points, unscaled, progress, performance=True)
    margins = 1 / _bounds(loop, points, unscaled, progress, performance=False)[:, ::-1]
    if gamma == np.inf:
        return margins
    values = loop.axis(True)(points)
    low = np.full(len(points), _LEAST_MARGIN)
    high = np.clip(margins[:, 0], _LEAST_MARGIN, _LARGEST_MARGIN)
    for step in range(_BISECTIONS):
        progress.remind(f"bounds over frequency: bisection {step + 1} of {_BISECTIONS}")
        sizes = np.sqrt(low * high)
        holds = gain_bounds(_scaled(loop, values, sizes), loop.structure, _GAP, gamma**2).least <= gamma**2
        low = np.where(holds, sizes, low)
        high = np.where(holds, high, sizes)
    high *= 1 + _BEYOND
    is_reached = _bounds(loop, points, high, progress, performance=True, enough=gamma)[:, 0] >= gamma
    lower = np.where(low > _LEAST_MARGIN, low, 0)
    upper = np.minimum(np.where(is_reached, high, np.inf), margins[:, 1])
    # Outside the band only stability counts. The critical frequency can lie there.
    is_in_band = (loop.band[0] * (1 - _ROUNDING) <= points) & (points <= loop.band[1] * (1 + _ROUNDING))
    return np.where(is_in_band[:, None], np.column_stack([lower, upper]), margins)


def _scaled(loop: UncertainLoop, values: Array, sizes: Array) -> Array:
    """The loop's values, with all blocks so many times as large at each point."""
    scaled = values.copy()
    scaled[:, : loop.structure.p] *= sizes[:, None, None]
    return scaled


def _bounds(
    loop: UncertainLoop, points: Array, sizes: Array, progress: Progress, performance: bool, enough: float = np.inf
) -> Array:
    """Per point, what a perturbation attains of mu or of the gain, and the upper bound.

    The scalings and the starts are found for all points at once. Only a start that falls short is searched from.
    """
    search = PeakSearch(loop.axis(performance), loop.structure, performance)
    values = _scaled(loop, search.axis(points), sizes)
    bounds = search.bounds(values, 0.0)
    upper = np.sqrt(bounds.least)
    lower = np.zeros(len(points))
    for k, start in enumerate(search.starts(values, points, bounds.critical, bounds.least)):
        progress.remind(f"bounds over frequency: point {k + 1} of {len(points)}")
        lower[k] = _attained(values[k], loop.structure.assembled(start.blocks), performance)
        if lower[k] < min(enough, (1 - _GAP) * upper[k]):
            own = loop if sizes[k] == 1 else loop.scaled(sizes[k])
            lower[k] = max(lower[k], _searched(own, start, performance))
    return np.column_stack([lower, np.maximum(lower, upper)])


def _attained(M: Array, delta: Array, performance: bool) -> float:
    """The gain of the loop closed by delta, or the largest real eigenvalue of M delta."""
    with contextlib.suppress(np.linalg.LinAlgError):
        if performance:
            return float(gain(M, delta)[0].real)
        eigenvalues = np.linalg.eigvals(M @ delta)
        return float(abs(eigenvalues[abs(eigenvalues.imag) <= _REAL * abs(eigenvalues)]).max(initial=0))
    return 0.0


def _searched(loop: UncertainLoop, start: Perturbation, performance: bool) -> float:
    axis = loop.axis(performance)
    axis.band = (start.frequency, start.frequency)
    search = PeakSearch(axis, loop.structure, performance)
    search.offer(start)
    return search.best.value
