"""The bounds of `robstab` and `wcgain` for uncertain frequency response data.

Nothing is known between the frequencies of the data, so no `Covering` can be proven. The upper bound is computed at
those frequencies alone. The lower bound comes from the same `PeakSearch` as for a model, on interpolated data.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._blocks.frd import UncertainResponse
from .._blocks.uncertain import Uncertain, Value
from .._interface.display import Named
from .._linalg.arrays import Array
from .covering import Axis
from .peaks import PeakSearch, reporting_failures
from .structure import DeltaStructure, Part

# The Nyquist frequency lies at infinity on the axis, where nothing can be interpolated. So angles end just before pi.
_MAX_ANGLE = np.pi - 1e-9


class DataBounds(NamedTuple):
    """Bounds on mu, or on the worst gain."""

    upper: Array  # at each frequency of the data
    attained: float
    frequency: float  # at which that is attained, in rad/s
    wcu: Named[Value]


def bounds_on_data(sys: UncertainResponse, performance: bool) -> DataBounds:
    blocks = [block for block in sys.Uncertainty.values() if isinstance(block, Uncertain)]
    occurrences = [[k for k, other in enumerate(sys._blocks) if other.Name == block.Name] for block in blocks]
    parts = [Part(block._is_real, *block.shape, len(own)) for block, own in zip(blocks, occurrences)]
    structure = DeltaStructure(parts).checked()
    values = _with_copies_adjacent(sys, [k for own in occurrences for k in own], performance)
    points = np.tan(np.minimum(sys.Frequency * abs(sys.Ts), _MAX_ANGLE) / 2) if sys.Ts else sys.Frequency

    with reporting_failures():
        search = PeakSearch(_DataAxis(points, values), structure, performance=performance)
        bounds = search.bounds(values, enough=0.0)
        search.search_peaks(points, bounds)

    attained, point, worst = search.best
    if performance:
        size = 1.0
    elif attained:
        size = 1 / attained
    else:
        size = 0.0  # nothing destabilises the loop, so the values are nominal
    wcu = Named((own.Name, own._value(size * block, point, sys.Ts)) for own, block in zip(blocks, worst))
    return DataBounds(bounds.least**0.5, attained, float(np.interp(point, points, sys.Frequency)), wcu)


def _with_copies_adjacent(sys: UncertainResponse, order: list[int], performance: bool) -> Array:
    """M's values, with the channels of its blocks in this order. With `performance`, the other channels follow."""

    def channels(sizes: list[int], total: int) -> list[int]:
        starts = np.cumsum([0, *sizes])
        indices = [channel for k in order for channel in range(starts[k], starts[k + 1])]
        if performance:
            indices += range(starts[-1], total)
        return indices

    values = np.moveaxis(sys._M.ResponseData, 2, 0)
    # M has a row for each column of a block, and a column for each row.
    rows = channels([block.shape[1] for block in sys._blocks], values.shape[1])
    columns = channels([block.shape[0] for block in sys._blocks], values.shape[2])
    return values.take(rows, axis=1).take(columns, axis=2)


class _DataAxis(Axis):
    """Its values are linear between the points of the data, which are also its grid."""

    def __init__(self, points: Array, values: Array):
        self._points = points
        self._values = values
        self.band = (points[0], points[-1])

    def __call__(self, frequencies: Array) -> Array:
        return np.apply_along_axis(lambda channel: np.interp(frequencies, self._points, channel), 0, self._values)

    def grid(self, points: int = 0) -> Array:
        return self._points
