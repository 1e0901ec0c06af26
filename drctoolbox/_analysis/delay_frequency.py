"""Grids, phases and norms of continuous models with delays."""

from __future__ import annotations

import numpy as np

from .._blocks.delay import Delayed
from .._blocks.delay_response import delayed_values
from .._linalg.arrays import Array
from .._linalg.peak import largest_gains, local_maxima
from .._linalg.response import distinct
from .delay_stability import longest_path, resolved
from .grids import features, following, search_grid

# A search follows the delays' phase for so many points. Beyond them only the envelope of the response matters.
_SEARCHED = 20_000


def delay_grid(model: Delayed) -> Array:
    """From 0, with every turn of the phase up to far beyond the model's features, and every resonance."""
    grid = following(model, np.append(0, search_grid(model, features(model))), _SEARCHED)
    return grid if model._parts else resolved(Delayed(model._given), grid)[0]


def unwrapped_phase(model: Delayed, w: Array, values: Array, start: Array) -> Array:
    """In degrees. `start` is that of each channel at the lowest frequency of `delay_grid` above 0."""
    fine = delay_grid(model)[1:]
    fine = distinct(np.append(fine[fine <= max(w.max(initial=0), fine[0])], w[w > fine[0]]))
    whole, phase = np.degrees(np.unwrap(np.angle(delayed_values(model, 1j * fine)))), np.degrees(np.angle(values))
    whole += 360 * np.round((start - whole[..., :1]) / 360)
    guide = np.apply_along_axis(lambda channel: np.interp(w, fine, channel), 2, whole)
    return phase + 360 * np.round((guide - phase) / 360)


def delayed_peak(model: Delayed) -> tuple[float, float]:
    def gains(w: Array) -> Array:
        return largest_gains(np.moveaxis(delayed_values(model, 1j * w), -1, 0))

    if not model._is_proper:
        return np.inf, np.inf
    grid = delay_grid(model)
    grid = grid if np.isfinite(gains(grid[:1])).all() else grid[1:]
    where, peaks = local_maxima(gains, grid, gains(grid), 8, zooms=14)
    return float(peaks.max()), float(where[peaks.argmax()])


def delayed_energy(model: Delayed) -> float:
    """The squared H2 norm of a stable model, by Gauss's quadrature. Beyond the grid, the gain falls like 1 / w."""
    grid, (nodes, weights) = delay_grid(model), np.polynomial.legendre.leggauss(5)
    w = (grid[:-1, None] + np.diff(grid)[:, None] * (nodes + 1) / 2).ravel()
    far = grid[-1] + np.arange(1000) * 0.618 / longest_path(model) * 2 * np.pi
    power, tail = ((abs(delayed_values(model, 1j * x)) ** 2).sum(axis=(0, 1)) for x in (w, far))
    return float(power @ np.outer(np.diff(grid), weights).ravel() / 2 + (tail * far**2).mean() / grid[-1]) / np.pi
