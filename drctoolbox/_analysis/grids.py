"""Frequency grids that miss no feature of a response, for plots and for finding where it crosses a level.

All of them come from `resolving_grid`, which is logarithmic with extra points across each resonance. The two grids of
`_linalg` are far coarser, because they serve inner loops: `covering_grid` starts a search for a peak, and `CheckGrid`
compares two models.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._blocks.frd import FrequencyResponse
from .._delays.frequency.phase import longest_path, refined_grid
from .._delays.model import Delayed
from .._interface.errors import DrcValueError
from .._interface.inputs import as_vector
from .._interface.types import Matrix
from .._linalg.arrays import Array
from .._linalg.factoring import system_zeros
from .._linalg.fidelity import as_continuous
from .._linalg.response import distinct
from .._linalg.spectrum import snap_poles
from .._models.convert import as_computed, factored_entries
from .._models.lti import LTI, StateSpace
from .frequency import AT_ORIGIN

Drawable = LTI | FrequencyResponse | Delayed

# A curve with so many points looks smooth, however few decades it spans.
_LEAST_POINTS = 200
# A root with a damping ratio below this gets extra points.
_RESONANT_DAMPING = 0.3
# They lie at these multiples of its real part on either side, which are even steps around its Nyquist circle.
_RESONANCE_OFFSETS = np.tan(np.linspace(0.1, 1.55, 16))
# A root with even less damping gets the points that this damping would give.
_LEAST_DAMPING = 1e-6
# Below this damping the response counts as infinite at the root's own frequency, which is then left out.
_UNDAMPED = 1e-9
# A root below this fraction of the fastest is an integrator with a rounding error.
_NEGLIGIBLE_ROOT = 1e-11


def resolving_grid(s: Array, low: float, high: float, per_decade: int = 40) -> Array:
    """A logarithmic grid, with extra points across the resonance of every lightly damped root in `s`."""
    count = max(_LEAST_POINTS, int(per_decade * (np.log10(high) - np.log10(low))))
    resonant = s[(s.imag > 0) & (abs(s.real) < _RESONANT_DAMPING * abs(s))]
    widths = np.maximum(abs(resonant.real), _LEAST_DAMPING * abs(resonant))
    flanks = resonant.imag[:, None] + widths[:, None] * np.append(-_RESONANCE_OFFSETS, _RESONANCE_OFFSETS)
    centres = resonant.imag[abs(resonant.real) > _UNDAMPED * abs(resonant)]
    extra = np.append(flanks, centres)
    return distinct(np.append(np.geomspace(low, high, count), extra[(extra > low) & (extra < high)]))


def spanning_grid(s: Array, nyquist: float, beyond: float, per_decade: int) -> Array:
    """A `resolving_grid` that reaches the factor `beyond` past the roots `s`. In discrete time it ends at `nyquist`."""
    slowest, fastest = root_range(s, nyquist)
    high = nyquist if nyquist < np.inf else fastest * beyond
    return resolving_grid(s, slowest / beyond, high, per_decade)


def root_range(s: Array, nyquist: float) -> tuple[float, float]:
    """The sizes of the slowest root, but at most `nyquist`, and of the fastest. Without roots both are 1."""
    sizes = abs(s) if len(s) else np.ones(1)
    return min(sizes.min(), nyquist), sizes.max()


def plotting_grids(models: Sequence[Drawable], w: Matrix | None) -> list[Array]:
    """A grid for each model: the user's frequencies `w`, or one over the tuple (low, high) or over all the features."""
    is_range = isinstance(w, tuple) and len(w) == 2
    if w is not None and not is_range:
        return [as_vector(w, "w")] * len(models)
    roots = [shaping_roots(model) for model in models]
    tops = [nyquist_frequency(model) for model in models]
    if w is None:
        low, high = _whole_decades(roots, tops)
    else:
        low, high = as_vector(w, "the range w", 2)
        if not 0 < low < min(high, *tops):
            raise DrcValueError(f"the range w = (low, high) needs 0 < low < high, and low below pi/Ts, but is {w}")
    grids = []
    for model, s, top in zip(models, roots, tops):
        if isinstance(model, FrequencyResponse):
            own = model.Frequency[model.Frequency > 0]
            grids.append(own[(low <= own) & (own <= high)] if is_range else own)
        else:
            grids.append(refine_for_delays(model, resolving_grid(s, low, min(high, top))))
    return grids


def _whole_decades(roots: list[Array], tops: list[float]) -> tuple[float, float]:
    """Powers of ten that lie about a decade or more beyond all roots, and that take in the Nyquist frequencies."""
    sizes = abs(np.concatenate([*roots, [top / 10 for top in tops if top < np.inf]]))
    decades = np.log10(sizes) if len(sizes) else np.zeros(1)
    # Just under a decade is added, so that a rounding error in a root at a power of ten does not add another.
    return 10.0 ** np.floor(decades.min() - 0.99), 10.0 ** np.ceil(decades.max() + 0.99)


def refine_for_delays(model: Drawable, grid: Array) -> Array:
    """The grid with the points that the model's delays need, if it has any."""
    return refined_grid(model, grid) if isinstance(model, Delayed) else grid


def grid_beside(sample: Drawable, grid: Array) -> Array:
    """The grid of the nominal model, with points across the resonances of one of its samples."""
    if not isinstance(sample, StateSpace) or len(grid) < 2:
        return grid
    own = resolving_grid(_in_s_plane(np.linalg.eigvals(sample.A), sample), grid[0], grid[-1])
    return distinct(np.append(grid, own)) if len(own) > _LEAST_POINTS else grid


def shaping_roots(model: Drawable) -> Array:
    """The poles and zeros that shape the response, as points of the s-plane."""
    if isinstance(model, FrequencyResponse):  # a plot reaches a decade beyond these
        w = model.Frequency[model.Frequency > 0]
        return np.sort(np.append(10 * w[:1], w[-1:] / 10)) + 0j
    if isinstance(model, Delayed):
        if model._parts is None:
            return model._equations.rough_poles + 0j
        length = longest_path(model)
        return np.append(shaping_roots(model._parts.rational), [-1 / length] if length else [])
    if model.shape != (1, 1):
        G = as_computed(model)
        if isinstance(G, StateSpace):
            poles = snap_poles(np.linalg.eigvals(G.A), G.A, G.Ts != 0)
            zeros, _ = system_zeros(G._matrices, G.Ts != 0, rough=True)
            return _in_s_plane(np.append(poles, zeros), model)
    entries = [entry for row in factored_entries(model, faithful=False, rough=True) for entry in row]
    return _in_s_plane(np.concatenate([np.append(entry.poles, entry.zeros) for entry in entries]), model)


def _in_s_plane(roots: Array, model: LTI) -> Array:
    """The roots in rad/s, without those at the origin."""
    s = as_continuous(roots, model.Ts != 0) / model._time_unit
    s = s[abs(s) > _NEGLIGIBLE_ROOT * abs(s).max(initial=0)]
    return s[abs(s) * abs(model.Ts) > AT_ORIGIN] if model.Ts else s


def nyquist_frequency(model: Drawable) -> float:
    return np.pi / abs(model.Ts) if model.Ts else np.inf
