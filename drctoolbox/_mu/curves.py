"""Bounds at each of some frequencies, from scalings without any splitting."""

from __future__ import annotations

import numpy as np

from .._linalg.arrays import Array
from .loop import UncertainLoop
from .peaks import PeakSearch
from .upper import gain_bounds

# A performance margin is bisected so often within this range, and a perturbation looked for this share beyond it.
_BISECTIONS, _RANGE, _BEYOND, _GAP = 14, (1e-4, 1e4), 0.01, 2e-3


def _at(loop: UncertainLoop, performance: bool, point: float) -> tuple[float, float]:
    """What a perturbation attains of mu or of the gain, and the upper bound."""
    axis = loop.axis(performance)
    axis.band = (point, point)
    search, w = PeakSearch(axis, loop.structure, performance), np.array([point])
    search.perturbation(w, found := search.bounds(axis(w), 0.0))
    return search.best.value, max(found.least[0] ** 0.5, search.best.value)


def bounds_over_frequency(loop: UncertainLoop, gamma: float | None, points: Array) -> Array:
    """A row (lower, upper) per point: on the worst gain if `gamma` is None, and otherwise on the margin."""
    found = np.array([_at(loop, gamma is None, point) for point in points])
    if gamma is None:
        return found
    margins = 1 / found[:, ::-1]
    if gamma == np.inf:
        return margins
    values = loop.axis(True)(points)
    low, high = np.full(len(points), _RANGE[0]), np.clip(margins[:, 0], *_RANGE)
    for _ in range(_BISECTIONS):
        scaled, size = values.copy(), np.sqrt(low * high)
        scaled[:, : loop.structure.p] *= size[:, None, None]
        holds = gain_bounds(scaled, loop.structure, _GAP, gamma**2).least <= gamma**2
        low, high = np.where(holds, size, low), np.where(holds, high, size)
    high = high * (1 + _BEYOND)
    reached = [_at(loop.scaled(size), True, point)[0] >= gamma for size, point in zip(high, points)]
    return np.column_stack([low * (low > _RANGE[0]), np.minimum(np.where(reached, high, np.inf), margins[:, 1])])
