"""Frequency grids that miss no feature of a response."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._blocks.frd import FrequencyResponse
from .._delays.frequency.phase import longest_path, refined_grid
from .._delays.model import Delayed
from .._interface.errors import DrcValueError
from .._interface.inputs import as_vector
from .._linalg.arrays import Array
from .._linalg.factoring import system_zeros
from .._linalg.fidelity import as_continuous
from .._linalg.response import distinct
from .._linalg.spectrum import snapped_poles
from .._models.convert import as_computed, factored_entries
from .._models.lti import LTI, StateSpace
from .frequency import AT_ORIGIN

Drawable = LTI | FrequencyResponse | Delayed
_LEAST_POINTS = 200


def features(model: Drawable) -> Array:
    """The poles and zeros that shape the response, as points of the s-plane."""
    if isinstance(model, FrequencyResponse):  # a plot reaches a decade beyond these
        w = model.Frequency[model.Frequency > 0]
        return np.sort(np.append(10 * w[:1], w[-1:] / 10)) + 0j
    if isinstance(model, Delayed):
        if model._parts is None:
            return model._equations.rough_poles + 0j
        length = longest_path(model)
        return np.append(features(model._parts.rational), [-1 / length] if length else [])
    if model.shape != (1, 1) and isinstance(G := as_computed(model), StateSpace):
        poles = snapped_poles(np.linalg.eigvals(G.A), G.A, G.Ts != 0)
        return _in_plane(np.append(poles, system_zeros(G._matrices, G.Ts != 0, rough=True)[0]), model)
    entries = [entry for row in factored_entries(model, faithful=False, rough=True) for entry in row]
    return _in_plane(np.concatenate([np.append(entry.poles, entry.zeros) for entry in entries]), model)


def _in_plane(roots: Array, model: LTI) -> Array:
    s = as_continuous(roots, model.Ts != 0) / model._time_unit
    s = s[abs(s) > 1e-11 * abs(s).max(initial=0)]
    return s[abs(s) * abs(model.Ts) > AT_ORIGIN] if model.Ts else s


def nyquist_frequency(model: Drawable) -> float:
    return np.pi / abs(model.Ts) if model.Ts else np.inf


def resolving_grid(s: Array, low: float, high: float, per_decade: int = 40) -> Array:
    """Logarithmic, with extra points across the resonance of every lightly damped root in `s`."""
    sharp = s[(s.imag > 0) & (abs(s.real) < 0.3 * abs(s))]
    offsets = np.tan(np.linspace(0.1, 1.55, 16))  # even steps around the root's Nyquist circle
    widths = np.maximum(abs(sharp.real), 1e-6 * abs(sharp))[:, None]
    # The root's own frequency is left out where the response would be infinite there.
    centres = sharp.imag[abs(sharp.real) > 1e-9 * abs(sharp)]
    extra = np.append(sharp.imag[:, None] + widths * np.append(-offsets, offsets), centres)
    count = max(_LEAST_POINTS, int(per_decade * (np.log10(high) - np.log10(low))))
    return distinct(np.append(np.geomspace(low, high, count), extra[(extra > low) & (extra < high)]))


def plotting_grids(models: Sequence[Drawable], w: Any) -> list[Array]:
    """The user's frequencies, or per model a grid over the tuple (low, high) or over all the models' features."""
    if w is not None and not (isinstance(w, tuple) and len(w) == 2):
        return [as_vector(w, "w")] * len(models)
    roots = [features(model) for model in models]
    tops = [nyquist_frequency(model) for model in models]
    if w is None:
        sizes = abs(np.concatenate([*roots, [top / 10 for top in tops if top < np.inf]]))
        decades = np.log10(sizes) if len(sizes) else np.zeros(1)
        low, high = 10.0 ** np.floor(decades.min() - 0.99), 10.0 ** np.ceil(decades.max() + 0.99)
    else:
        low, high = as_vector(w, "the range w", 2)
        if not 0 < low < min(high, *tops):
            raise DrcValueError(f"the range w = (low, high) needs 0 < low < high, and low below pi/Ts, but is {w}")
    return [
        model.Frequency[(model.Frequency > 0) & ((w is None) | (low <= model.Frequency) & (model.Frequency <= high))]
        if isinstance(model, FrequencyResponse)
        else following(model, resolving_grid(s, low, min(high, top)))
        for model, s, top in zip(models, roots, tops)
    ]


def following(model: Drawable, grid: Array) -> Array:
    """With the points that the model's delays need, if it has any."""
    return refined_grid(model, grid) if isinstance(model, Delayed) else grid


def grid_beside(sample: Drawable, grid: Array) -> Array:
    """The grid of a sample's leader, with points across the sample's own resonances."""
    if not isinstance(sample, StateSpace) or len(grid) < 2:
        return grid
    own = resolving_grid(_in_plane(np.linalg.eigvals(sample.A), sample), grid[0], grid[-1])
    return distinct(np.append(grid, own)) if len(own) > _LEAST_POINTS else grid


def sign_changes(function: Callable[[Array], Array], grid: Array) -> Array:
    """The roots of a function between the grid points where its sign changes, by bisection of all at once."""
    values = function(grid)
    grid, values = grid[values != 0], values[values != 0]
    k = np.flatnonzero(np.sign(values[:-1]) * np.sign(values[1:]) < 0)
    left, right = grid[k], grid[k + 1]
    for _ in range(52 if len(k) else 0):
        middle = (left + right) / 2
        same = np.sign(function(middle)) == np.sign(values[k])
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    return (left + right) / 2


def search_grid(model: Drawable, roots: Array) -> Array:
    """Fine enough to find every crossing that the response makes."""
    sizes, top = abs(np.append(roots, 1.0) if len(roots) == 0 else roots), nyquist_frequency(model)
    return resolving_grid(roots, min(sizes.min(), top) / 1e4, top if model.Ts else 1e4 * sizes.max(), 100)
