"""The exact frequency response of a model with delays."""

from __future__ import annotations

import numpy as np

from .._linalg.arrays import Array
from .._models.evaluation import evaluator
from .delay import Delayed


def delayed_values(model: Delayed, points: Array) -> Array:
    """At complex points s or z, with the shape (outputs, inputs, points); inf at a pole."""
    if (parts := model._parts) is None:
        return np.moveaxis(model._equations.values(points), 0, -1)
    lengths = parts.total[..., None]
    with np.errstate(all="ignore"):
        values = evaluator(parts.rational)(points)
        factors = points**-lengths if model.Ts else np.exp(-lengths * points)
        return np.where(np.isfinite(values), values * factors, np.inf)
