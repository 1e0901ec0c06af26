"""Stability of a continuous model with delays, by the argument principle (Stepan, Retarded Dynamical Systems, 1989)."""

from __future__ import annotations

import numpy as np

from .._blocks.delay import Delayed
from .._blocks.delay_response import characteristic_signs
from .._interface.errors import DrcValueError
from .._linalg.arrays import Array, is_singular
from .._linalg.realization import static
from .._linalg.response import Response, covering_grid, distinct
from .._models.catalogue import pade
from .._models.convert import as_model
from .._models.lti import LTI

# A grid takes steps of at most this many radians in the delays' own phase, and is refined until the characteristic
# function turns by less than the second between its points.
_STEP, _TURN = 0.4, np.pi / 8
# A root that so many halvings do not resolve is on the axis.
_HALVINGS, _MAX_POINTS = 36, 400_000


def stand_in(model: Delayed, order: int = 3) -> LTI:
    """A rational model with the same time scales and the same gain at frequency 0, for choosing grids."""
    return as_model(pade(model if model._is_proper or model._parts else Delayed(model._given), order))


def longest_path(model: Delayed) -> float:
    """How fast the phase can turn with the frequency, through the delays alone."""
    return float(model._parts.total.max() if model._parts else Delayed(model._given)._lengths.sum())


def _radius(M: Array) -> Array:
    return abs(np.linalg.eigvals(M)).max(axis=-1)


def resolved(model: Delayed, grid: Array) -> tuple[Array, Array | None]:
    """A finer grid, and the turn of the characteristic function in each step; None if a root is on the axis."""
    signs = characteristic_signs(model, 1j * grid)
    for _ in range(_HALVINGS):
        turns = np.angle(signs[1:] * signs[:-1].conj())
        if not len(k := np.flatnonzero(abs(turns) > _TURN)):
            return grid, turns if signs.all() else None
        middle = (grid[k] + grid[k + 1]) / 2
        grid, signs = np.insert(grid, k + 1, middle), np.insert(signs, k + 1, characteristic_signs(model, 1j * middle))
    return grid, None


def is_stable_loop(model: Delayed) -> bool:
    """Beyond the frequency where the delays' own loop M11 has a gain below 1, the phase has a closed form.

    Where the delays feed through to themselves the loop is neutral, and its high frequencies must die out too.
    """
    lengths = model._lengths
    M11 = model._loop.M.select(slice(len(lengths)), slice(len(lengths)))
    if (direct := _radius(abs(M11.D))) >= 1:
        if _radius(M11.D) >= 1:  # a chain of roots tends to the axis or beyond, or does for the least change of delays
            return False
        raise DrcValueError(
            "the stability of this neutral loop cannot be decided: it hangs on the exact ratios of its delays. "
            "Give the loop a lag, sample it with c2d, or approximate it with pade"
        )
    response = Response(M11, False, entrywise=False)
    poles = response.poles.astype(complex)
    coarse = covering_grid(np.append(poles, -1 / lengths), False, 400)
    coarse = np.append(coarse, coarse[-1] * np.geomspace(1, 1e8, 80))
    gains = _radius(np.nan_to_num(abs(response(coarse)), nan=1e100, posinf=1e100))
    high = np.flatnonzero(gains >= (1 + direct) / 2)
    top = max(coarse[min(high[-1] + 1, len(coarse) - 1)] if len(high) else 0, 1 / lengths.max())
    top = max(top, 1.1 * abs(poles.imag[abs(poles.real) < 1e-6 * abs(poles)]).max(initial=0))
    if (count := top * lengths.sum() / _STEP) > _MAX_POINTS:
        raise DrcValueError("the loop's gain stays high for too many turns of its delays to decide; use pade or c2d")
    grid, turns = resolved(model, distinct(np.append(np.linspace(0, top, int(count) + 20), coarse[coarse < top])))
    at_zero = model._loop.closed(lambda _: static(np.eye(1))).M.A
    if turns is None or (len(at_zero) and is_singular(at_zero)):
        return False
    loop = response(grid[-1:])[0] * np.exp(-1j * top * lengths)
    total = turns.sum() - np.angle(top + 1j * poles).sum() - np.angle(1 - np.linalg.eigvals(loop)).sum()
    return round(len(poles) / 2 - total / np.pi) == 0
