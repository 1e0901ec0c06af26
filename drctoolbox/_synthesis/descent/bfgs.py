"""BFGS with a weak Wolfe line search, which also converges at kinks (Lewis and Overton, 2013)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array, magnitude

# A step must gain this fraction of what the slope promises (Armijo's condition).
_ARMIJO = 1e-4
# And it must flatten the slope to this fraction (Wolfe's condition).
_WOLFE = 0.9
# Until the line search has a bracket, it stretches or shrinks the step by this factor.
_STEP_FACTOR = 3
_MAX_SHORTENINGS = 30
_MAX_STRETCHES = 8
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
        self.scale = 1.0
        self._count = 0

    def times(self, v: Array) -> Array:
        s = self._s[: self._count]
        a = self._a[: self._count]
        return self.scale * v + (a @ v) @ s + (s @ v) @ a

    def update(self, s: Array, y: Array) -> None:
        """For a step s that has changed the gradient by y."""
        curvature = float(s @ y)
        if curvature > 0:
            if self._count == 0:
                self.scale = float(s @ s) / curvature
            Hy = self.times(y)
            self._s[self._count] = s
            self._a[self._count] = ((y @ Hy / curvature + 1) / 2 * s - Hy) / curvature
            self._count += 1


def descend(function: Function, x: Array, steps: int) -> Iterator[Point]:
    """The start and then ever lower points, until the line search fails or the steps run out."""
    point = Point(x, *function(x))
    H = _InverseHessian(len(x), steps)
    yield point
    if point.value == np.inf or not point.gradient.any():
        return
    H.scale = min(1.0, _FIRST_STEP / magnitude(point.gradient))
    for _ in range(steps):
        found = _line_search(function, point, -H.times(point.gradient))
        if found is None:
            return
        H.update(found.x - point.x, found.gradient - point.gradient)
        point = found
        yield point


def _line_search(function: Function, start: Point, direction: Array) -> Point | None:
    """A point that meets both conditions, or else the last that met Armijo's."""
    slope = float(start.gradient @ direction)
    best = None
    too_short = 0.0
    too_long = np.inf
    t = 1.0
    shortenings = 0
    stretches = 0
    while slope < 0 and shortenings < _MAX_SHORTENINGS and stretches < _MAX_STRETCHES:
        x = start.x + t * direction
        trial = Point(x, *function(x))
        if not trial.value < start.value + _ARMIJO * t * slope:
            too_long = t
        elif trial.gradient @ direction < _WOLFE * slope:
            too_short = t
            best = trial
        else:
            return trial
        if too_long == np.inf:
            t *= _STEP_FACTOR
            stretches += 1
        else:
            t = (too_short + too_long) / 2 if too_short else too_long / _STEP_FACTOR
            shortenings += 1
    return best
