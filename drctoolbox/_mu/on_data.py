"""robstab and wcgain of uncertain data, at their frequencies."""

from __future__ import annotations

import numpy as np

from .._blocks.frd import UncertainResponse
from .._blocks.uncertain import Uncertain, Value
from .._interface.display import Named
from .._linalg.arrays import Array
from .covering import Axis
from .peaks import PeakSearch, guarded
from .structure import DeltaStructure, Part


class _DataAxis(Axis):
    """Linear between the points."""

    def __init__(self, points: Array, values: Array):
        self._points, self._values, self.band = points, values, (points[0], points[-1])

    def __call__(self, frequencies: Array) -> Array:
        return np.apply_along_axis(lambda channel: np.interp(frequencies, self._points, channel), 0, self._values)

    def grid(self, points: int = 0) -> Array:
        return self._points


def bounds_on_data(sys: UncertainResponse, performance: bool) -> tuple[Array, float, float, Named[Value]]:
    """The upper bound on mu or on the gain at each frequency; what a perturbation attains, where, and its values."""
    blocks = [block for block in sys.Uncertainty.values() if isinstance(block, Uncertain)]
    places = [[k for k, other in enumerate(sys._blocks) if other.Name == block.Name] for block in blocks]
    structure = DeltaStructure([Part(b._is_real, *b.shape, len(own)) for b, own in zip(blocks, places)]).checked()
    values = np.moveaxis(sys._M.ResponseData, 2, 0)
    for axis in (1, 2):
        ends = np.cumsum([0] + [block.shape[2 - axis] for block in sys._blocks])
        first = [channel for own in places for k in own for channel in range(ends[k], ends[k + 1])]
        values = values.take(first + list(range(ends[-1], values.shape[axis] * performance)), axis)
    points = np.tan(np.minimum(sys.Frequency * abs(sys.Ts), np.pi - 1e-9) / 2) if sys.Ts else sys.Frequency
    with guarded():
        search = PeakSearch(_DataAxis(points, values), structure, performance)
        search.perturbation(points, bounds := search.bounds(values, 0.0))
    value, point, worst = search.best
    size = 1.0 if performance else 1 / value if value else 0.0
    wcu = Named((own.Name, own._value(size * block, point, sys.Ts)) for own, block in zip(blocks, worst))
    return bounds.least**0.5, value, float(np.interp(point, points, sys.Frequency)), wcu
