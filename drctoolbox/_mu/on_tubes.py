"""Bounds on mu with complex scalar blocks, across the bands of a model with delays.

For any positive diagonal D, mu(M) is at most the largest singular value of D M D^-1. Each band gets the D that is best
in its middle, and that one D then bounds the whole band. Up to three blocks, the best D gives mu itself (Doyle, 1982).
"""

from __future__ import annotations

import numpy as np

from .._delays.frequency.peaks import gain_bounds
from .._delays.frequency.tubes import Tube
from .._linalg.arrays import Array
from .._linalg.peak import largest_gains
from .structure import DeltaStructure, Part
from .upper import mu_bounds

# The scalings of more than two blocks come from an LMI, which is solved to this relative gap.
LMI_GAP = 1e-4
# A coupling that is zero counts as this fraction of the largest, in their squares.
_NO_COUPLING = 1e-100
_BALANCINGS = 8


def complex_scalars(count: int) -> DeltaStructure:
    return DeltaStructure([Part(False, 1, 1)] * count).checked()


def mu_bounds_in(tube: Tube, level: float) -> tuple[Array, Array]:
    """The bound at the centre of each tube, and one in all of it. Nothing below the level needs to be accurate."""
    sizes = abs(tube.centre) + tube.radius
    is_bounded = np.isfinite(sizes).all(axis=(1, 2))
    count = sizes.shape[1]
    bounds = gain_bounds(_scaled(tube, _balancing(sizes)))[1]
    values = np.zeros(len(bounds))
    matters = is_bounded & (bounds > level)
    some = Tube(*(field[matters] for field in tube))
    if count == 2:
        values[matters] = largest_gains(_scaled(some, _balancing(abs(some.centre))).centre)
    elif matters.any():
        best = mu_bounds(some.centre, complex_scalars(count), LMI_GAP, level**2 / 4)
        scales = np.sqrt(abs(best.scaled.diagonal(0, 1, 2)[:, count:]))
        values[matters] = best.least**0.5
        bounds[matters] = np.fmin(bounds[matters], gain_bounds(_scaled(some, scales))[1])
    return values, bounds


def _scaled(tube: Tube, d: Array) -> Tube:
    return Tube(*(field * d[:, :, None] / d[:, None] for field in tube))


def _balancing(sizes: Array) -> Array:
    """Osborne's scales, which make each row as long as its column. For two blocks they are the best."""
    links = sizes**2 * (1 - np.eye(sizes.shape[1]))
    links += (_NO_COUPLING * links.max(axis=(1, 2), keepdims=True, initial=0) + 1e-200) * (1 - np.eye(sizes.shape[1]))
    squares = np.ones(sizes.shape[:2])
    for _ in range(1 if sizes.shape[1] == 2 else _BALANCINGS):
        for k in range(sizes.shape[1]):
            squares[:, k] = np.sqrt((links[:, :, k] * squares).sum(axis=1) / (links[:, k] / squares).sum(axis=1))
    return np.sqrt(squares)
