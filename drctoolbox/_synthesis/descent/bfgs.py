"""BFGS with a weak Wolfe line search, which also converges at kinks (Lewis and Overton, 2013)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array, magnitude

# A step must gain this share of what the slope promises, and flatten the slope to the second.
_ARMIJO, _WOLFE = 1e-4, 0.9
_MAX_HALVINGS, _MAX_DOUBLINGS = 30, 8
# The first step is no longer than this, in units that make 1 a change as large as the loop itself.
_FIRST_STEP = 0.1

# From a point to the value and the gradient. The value is inf where the function is not defined.
Function = Callable[[Array], tuple[float, Array]]


class Point(NamedTuple):
    x: Array
    value: float
    gradient: Array


class _InverseHessian:
    """scale I + the sum of s a' + a s' over all steps s. It is never formed, so thousands of parameters are cheap."""

    def __init__(self, size: int, steps: int):
        self._s, self._a = np.zeros((2, steps, size))
        self.scale, self._count = 1.0, 0

    def times(self, v: Array) -> Array:
        s, a = self._s[: self._count], self._a[: self._count]
        return self.scale * v + (a @ v) @ s + (s @ v) @ a

    def update(self, s: Array, y: Array) -> None:
        if (curvature := float(s @ y)) > 0:
            if self._count == 0:
                self.scale = float(s @ s) / curvature
            Hy = self.times(y)
            self._s[self._count], self._a[self._count] = s, ((y @ Hy / curvature + 1) / 2 * s - Hy) / curvature
            self._count += 1


def descend(function: Function, x: Array, steps: int) -> Iterator[Point]:
    """The start and then ever lower points, until the line search fails or the steps run out."""
    point, H = Point(x, *function(x)), _InverseHessian(len(x), steps)
    yield point
    if point.value == np.inf or not point.gradient.any():
        return
    H.scale = min(1.0, _FIRST_STEP / magnitude(point.gradient))
    for _ in range(steps):
        found = _line_search(function, point, -H.times(point.gradient))
        if found is None:
            return
        H.update(found.x - point.x, found.gradient - point.gradient)
        yield (point := found)


def _line_search(function: Function, start: Point, direction: Array) -> Point | None:
    slope, best = float(start.gradient @ direction), None
    low, high, t, halvings, doublings = 0.0, np.inf, 1.0, 0, 0
    while slope < 0 and halvings < _MAX_HALVINGS and doublings < _MAX_DOUBLINGS:
        x = start.x + t * direction
        trial = Point(x, *function(x))
        if not trial.value < start.value + _ARMIJO * t * slope:
            high = t
        elif trial.gradient @ direction < _WOLFE * slope:
            low, best = t, trial
        else:
            return trial
        if high == np.inf:
            t, doublings = 3 * t, doublings + 1
        else:
            t, halvings = (low + high) / 2 if low else high / 3, halvings + 1
    return best
