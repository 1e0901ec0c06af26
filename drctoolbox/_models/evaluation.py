"""The transfer matrix of any kind of LTI model at many points."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._linalg.arrays import EPS, Array
from .._linalg.response import Response
from .convert import as_computed, entries_of
from .lti import LTI, Model, StateSpace


def evaluator(model: LTI) -> Callable[[Array], Array]:
    """Return the function from complex points to values of shape (outputs, inputs, points). It is inf at a pole."""
    model = as_computed(model)
    if isinstance(model, StateSpace):
        response = Response(model._matrices, model.Ts != 0)
        return lambda points: np.moveaxis(response.at(points), 0, -1)

    def values(points: Array) -> Array:
        with np.errstate(all="ignore"):
            found = np.array([[entry.at(points) for entry in row] for row in entries_of(model)], complex)
        return np.where(np.isfinite(found), found, np.inf)

    return values


def on_boundary(model: Model, w: Array) -> Array:
    """Return the points s = jw, or z = exp(jw Ts). The Nyquist frequency gives exactly z = -1."""
    if not model.Ts:
        return 1j * w
    angles = w * abs(model.Ts)
    return np.where(abs(angles - np.pi) < 4 * EPS, -1, np.exp(1j * angles))
