"""Frequency grids for models with delays, and the continuous phase of one whose delays lie inside."""

from __future__ import annotations

import numpy as np

from ..._interface.errors import DrcValueError
from ..._linalg.arrays import Array
from ..._linalg.response import distinct
from ..dead_times import shortest_paths
from ..loop import node_delays
from ..model import Delayed
from .search import first_edges, search
from .stability import settles
from .tubes import BandBounds, Bands

# A grid follows the phase of the delays for so many radians.
_FOLLOWED = 450.0
# The phase turns by about so many radians from point to point: in a plot, and where it is only unwrapped.
_PLOTTED_TURN = 0.2
_UNWRAPPED_TURN = 0.9
# A band of this relative width holds an undamped pole.
_UNDAMPED = 1e-6
# The phase is unwrapped from this fraction of the radius of the series about s = 0.
_START = 1e-4
_POINTS_PER_DECADE = 30
# Where it turns by more than this between two points, so many are put in between, at most so often.
_MAX_TURN = np.pi / 3
_INSERTED = 7
_MAX_REFINEMENTS = 10
# At most so many places are refined at a time.
_MAX_PLACES = 3000
# A zero or pole on the axis counts as stable, so the phase is followed this far to the right of it, relatively.
_BESIDE_AXIS = 1e-8


def longest_path(model: Delayed) -> float:
    """In seconds: how fast the phase can turn with the frequency, through the delays alone."""
    if model._parts:
        return float(abs(model._parts.total).max()) * model._time_unit
    return model._equations.total_delay


class _Resonances:
    """Splits the bands beside lightly damped poles."""

    cutoff = 1.0

    def __init__(self, turn: float):
        self._turn = turn
        self.frequencies: list[Array] = []

    def ranks(self, bands: Bands, bounds: BandBounds) -> Array:
        is_resolved = (bounds.turn_bound < self._turn) & np.isfinite(bounds.tube.radius).all(axis=(1, 2))
        is_resolved |= bands.half_width < _UNDAMPED * bands.low
        self.frequencies.append(bands.middle[is_resolved])
        return is_resolved.astype(float)


def refined_grid(model: Delayed, grid: Array, turn: float = _PLOTTED_TURN) -> Array:
    """With even steps where the grid's own are too long for the delays, and with points across each resonance."""
    if not (length := longest_path(model)):
        return grid
    step = turn / length
    start = grid[:-1][np.diff(grid) > step].min(initial=grid[-1])
    end = min(grid[-1], start + _FOLLOWED / length)
    grid = np.append(grid, np.arange(start, end, step))
    if model._parts is None and 0 < grid[0] < end:
        resonances = _Resonances(turn)
        search(model._equations, resonances, first_edges(model._equations, grid[0], end))
        grid = np.concatenate([grid, *resonances.frequencies])
    return distinct(grid)


def continuous_delayed_phase(model: Delayed, w: Array, values: Array) -> Array:
    """The phase of `values` in degrees, on the branch that is continuous from frequency 0.

    What is followed is the response without the delay of each channel's shortest path. Once the gains around the
    delays have rolled off, that turns no more, so a logarithmic grid is enough there.
    """
    equations = model._equations
    leads = shortest_paths(model._loop, node_delays(model._loop)) * model._time_unit
    leads = np.where(np.isfinite(leads), leads, 0)[..., None]

    def phases(w: Array) -> Array:
        s = 1j * w + _BESIDE_AXIS * np.minimum(w, 1 / longest_path(model))
        return np.angle(np.moveaxis(equations.values(equations.point(s)), 0, -1) * np.exp(1j * w * leads))

    powers, leading = equations.series.leading_terms()
    low = min(_START * equations.series.radius, w[w > 0].min(initial=np.inf))
    high = max(abs(w).max(initial=0), 2 * low)
    grid = refined_grid(
        model, np.geomspace(low, high, 2 + int(_POINTS_PER_DECADE * np.log10(high / low))), _UNWRAPPED_TURN
    )
    followed = _FOLLOWED / longest_path(model)
    angles = phases(grid)
    for _ in range(_MAX_REFINEMENTS):
        turns = abs(np.angle(np.exp(1j * np.diff(angles)))).max(axis=(0, 1))
        steep = np.flatnonzero((turns > _MAX_TURN) & (grid[1:] < followed))[:_MAX_PLACES]
        if not len(steep):
            break
        inserted = np.linspace(grid[steep], grid[steep + 1], _INSERTED + 2)[1:-1].T.ravel()
        places = np.repeat(steep + 1, _INSERTED)
        grid, angles = np.insert(grid, places, inserted), np.insert(angles, places, phases(inserted), axis=2)
    whole = np.unwrap(np.nan_to_num(angles))
    start = powers * np.pi / 2 + np.where(leading.real < 0, _half_turn(model, leading), 0)
    whole += 2 * np.pi * np.round((start[..., None] - whole[..., :1]) / (2 * np.pi))
    guide = np.sign(w + (w == 0)) * np.apply_along_axis(lambda channel: np.interp(abs(w), grid, channel), 2, whole)
    guide -= w * leads
    phase = np.where(np.isfinite(values) & (values != 0), np.angle(values), guide)
    return np.degrees(phase + 2 * np.pi * np.round((guide - phase) / (2 * np.pi)))


def _half_turn(model: Delayed, leading: Array) -> float:
    """As without delays, a negative gain adds -180 degrees if the model is unstable, and otherwise 180."""
    if not (leading.real < 0).any() or model._predicts:
        return np.pi
    try:
        return np.pi if settles(model, but_for_integrators=True) else -np.pi
    except DrcValueError:  # the stability cannot be decided
        return np.pi
