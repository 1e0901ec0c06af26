"""Bounds on mu with complex scalar blocks, across the bands of a model with delays.

For any positive diagonal D, mu(M) is at most the largest singular value of D M D^-1. Each band gets the D that is best
in its middle, and that one D then bounds the whole band. Up to three blocks, the best D gives mu itself (Doyle, 1982).

A model with delays has no finite pencil, so a `Covering` cannot test its intervals. The search of `_delays.frequency`
takes its place. That encloses the response across each band in a *tube*, and splits the bands whose bound is too high.
"""

from __future__ import annotations

import numpy as np

from .._delays.frequency.peaks import gain_bounds
from .._delays.frequency.tubes import Tube
from .._linalg.arrays import Array
from .._linalg.peak import largest_gains
from .structure import DeltaStructure, Part
from .upper import mu_bounds, osborne_iteration

# The scalings of more than two blocks come from an LMI, which is solved to this relative gap.
LMI_GAP = 1e-4
# A coupling that is zero counts as this fraction of the largest, in their squares. `osborne_scales` adds far more,
# since it only prepares an LMI. Here the scales give the bound itself.
_MIN_COUPLING = 1e-100
_OSBORNE_SWEEPS = 8


def complex_scalars(count: int) -> DeltaStructure:
    return DeltaStructure([Part(real=False, rows=1, columns=1)] * count).checked()


def mu_bounds_in(tube: Tube, level: float) -> tuple[Array, Array]:
    """The bound at the centre of each tube, and one in all of it. Nothing below the level needs to be accurate."""
    sizes = abs(tube.centre) + tube.radius
    blocks = sizes.shape[1]
    throughout = gain_bounds(_scale_tube(tube, _balancing_scales(sizes)))[1]
    at_centre = np.zeros(len(throughout))

    matters = np.isfinite(sizes).all(axis=(1, 2)) & (throughout > level)
    high = Tube(*(field[matters] for field in tube))
    if blocks == 2:
        at_centre[matters] = largest_gains(_scale_tube(high, _balancing_scales(abs(high.centre))).centre)
    elif matters.any():
        best = mu_bounds(high.centre, complex_scalars(blocks), LMI_GAP, enough=level**2 / 4)
        scales = np.sqrt(abs(best.scaled.diagonal(0, 1, 2)[:, blocks:]))
        at_centre[matters] = best.least**0.5
        throughout[matters] = np.fmin(throughout[matters], gain_bounds(_scale_tube(high, scales))[1])
    return at_centre, throughout


def _scale_tube(tube: Tube, d: Array) -> Tube:
    """The tube of D M D^-1, for D = diag(d)."""
    return Tube(*(field * d[:, :, None] / d[:, None] for field in tube))


def _balancing_scales(sizes: Array) -> Array:
    """Osborne's scales, which make each row as long as its column. For two blocks, one sweep gives the best D."""
    blocks = sizes.shape[1]
    off_diagonal = 1 - np.eye(blocks)
    couplings = sizes**2 * off_diagonal
    floor = _MIN_COUPLING * couplings.max(axis=(1, 2), keepdims=True, initial=0) + 1e-200
    couplings += floor * off_diagonal
    return np.sqrt(osborne_iteration(couplings, 1 if blocks == 2 else _OSBORNE_SWEEPS))
