"""Bounds at each of some given frequencies, from scalings alone. No box is split, so they can be wide.

Each curve has a row (lower, upper) for each point on the axis. The nominal loop must be stable.
"""

from __future__ import annotations

import contextlib

import numpy as np

from .._interface.progress import Progress
from .._linalg.arrays import Array
from .local_search import REAL_TOLERANCE, Perturbation, closed_loop_gain
from .loop import UncertainLoop
from .peaks import PeakSearch
from .upper import gain_bounds

# A performance margin is bisected so often within this range.
_BISECTIONS = 14
_LEAST_MARGIN = 1e-4
_LARGEST_MARGIN = 1e4
# A perturbation that reaches gamma is looked for this fraction beyond the proven margin.
_BEYOND_MARGIN = 0.01
# This is the relative gap of the scalings in the bisection. A start that is as near to its bound needs no search.
_GAP = 2e-3
# The ends of a band move by less than this fraction on their way to rad/s and back.
_BAND_ROUNDING = 1e-9


def worst_gain_curve(loop: UncertainLoop, points: Array, progress: Progress) -> Array:
    return _pointwise_bounds(loop, points, np.ones(len(points)), progress, performance=True)


def stability_margin_curve(loop: UncertainLoop, points: Array, progress: Progress) -> Array:
    mu = _pointwise_bounds(loop, points, np.ones(len(points)), progress, performance=False)
    return 1 / mu[:, ::-1]


def performance_margin_curve(loop: UncertainLoop, gamma: float, points: Array, progress: Progress) -> Array:
    """The size of the blocks is bisected at all points at once, up to the stability margin."""
    stability = stability_margin_curve(loop, points, progress)
    values = loop.axis(performance=True)(points)
    low = np.full(len(points), _LEAST_MARGIN)
    high = np.clip(stability[:, 0], _LEAST_MARGIN, _LARGEST_MARGIN)
    for step in range(_BISECTIONS):
        progress.remind(f"bounds over frequency: bisection {step + 1} of {_BISECTIONS}")
        sizes = np.sqrt(low * high)
        holds = gain_bounds(_scale_blocks(loop, values, sizes), loop.structure, _GAP, gamma**2).least <= gamma**2
        low = np.where(holds, sizes, low)
        high = np.where(holds, high, sizes)

    high *= 1 + _BEYOND_MARGIN
    attained_gains = _pointwise_bounds(loop, points, high, progress, performance=True, enough=gamma)[:, 0]
    lower = np.where(low > _LEAST_MARGIN, low, 0)
    upper = np.minimum(np.where(attained_gains >= gamma, high, np.inf), stability[:, 1])

    # Outside the band only stability counts. The critical frequency can lie there.
    start, end = loop.band
    is_in_band = (start * (1 - _BAND_ROUNDING) <= points) & (points <= end * (1 + _BAND_ROUNDING))
    return np.where(is_in_band[:, None], np.column_stack([lower, upper]), stability)


def _scale_blocks(loop: UncertainLoop, values: Array, sizes: Array) -> Array:
    """The loop's values, with all blocks so many times as large at each point."""
    scaled = values.copy()
    scaled[:, : loop.structure.p] *= sizes[:, None, None]
    return scaled


def _pointwise_bounds(
    loop: UncertainLoop, points: Array, sizes: Array, progress: Progress, performance: bool, enough: float = np.inf
) -> Array:
    """Bounds on mu, or with `performance` on the worst gain, for blocks of these sizes.

    The scalings and the starts are found for all points at once. A local search follows only where the start falls
    short both of the upper bound and of `enough`.
    """
    search = PeakSearch(loop.axis(performance), loop.structure, performance=performance)
    values = _scale_blocks(loop, search.axis(points), sizes)
    bounds = search.bounds(values, enough=0.0)
    upper = np.sqrt(bounds.least)
    lower = np.zeros(len(points))
    for k, start in enumerate(search.starts(values, points, bounds.critical, bounds.least)):
        progress.remind(f"bounds over frequency: point {k + 1} of {len(points)}")
        lower[k] = _attained_value(values[k], loop.structure.assemble(start.blocks), performance)
        if lower[k] < min(enough, (1 - _GAP) * upper[k]):
            scaled_loop = loop if sizes[k] == 1 else loop.scaled(sizes[k])
            lower[k] = max(lower[k], _search_at_one_frequency(scaled_loop, start, performance))
    return np.column_stack([lower, np.maximum(lower, upper)])


def _attained_value(M: Array, delta: Array, performance: bool) -> float:
    """The gain of the loop closed by delta, or the largest real eigenvalue of M delta."""
    with contextlib.suppress(np.linalg.LinAlgError):
        if performance:
            return float(closed_loop_gain(M, delta).value.real)
        eigenvalues = np.linalg.eigvals(M @ delta)
        is_real = abs(eigenvalues.imag) <= REAL_TOLERANCE * abs(eigenvalues)
        return float(abs(eigenvalues[is_real]).max(initial=0))
    return 0.0


def _search_at_one_frequency(loop: UncertainLoop, start: Perturbation, performance: bool) -> float:
    axis = loop.axis(performance)
    axis.band = (start.frequency, start.frequency)
    search = PeakSearch(axis, loop.structure, performance=performance)
    search.search_from(start)
    return search.best.value
