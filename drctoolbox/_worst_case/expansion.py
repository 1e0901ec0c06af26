"""A bound on the cost over a box of real parameters, whose excess shrinks with the square of the box.

The root of every cost is a norm N of the loop. Around the centre of the box, the loop has the expansion

    T(Delta) = M22 + M21 Delta M12 + R,      R = M21 Delta (I - M11 Delta)^-1 M11 Delta M12.

The first two terms are affine in Delta, so their norm is largest at a corner. If the peak gain m of M11 is below 1, the
remainder has N(R) <= |M21|inf m / (1 - m) N(M12).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from .._linalg.arrays import Array, block_diagonal
from .._linalg.peak import sampled_peak
from .._linalg.realization import Realization, central_frequency, product, total
from .._linalg.response import Response, covering_grid
from .._mu.boxes import Box, real_delta
from .._mu.structure import DeltaStructure
from .sources import Group
from .verify import proven_peak

_BALANCING_GRID_POINTS = 20


def expansion_bound(
    M: Realization, discrete: bool, structure: DeltaStructure, groups: Sequence[Group], enough: float
) -> float:
    """A bound on the cost for all blocks of size at most 1. Raises LinAlgError.

    It is inf if the box is too large to be proven below `enough`.
    """
    M = _balance(M, discrete, structure.p)
    inner, outer = slice(structure.p), slice(structure.p, None)
    M11, M12 = M.select(inner, inner), M.select(inner, outer)
    M21, M22 = M.select(outer, inner), M.select(outer, outer)

    def norm(T: Realization) -> float:
        return (
            sum(group.kind.prove(T.select(inputs=group.columns), discrete, group.set).cost for group in groups) ** 0.5
        )

    # The sampled peak is cheap, and spares the proof for most boxes that are too large.
    if not sampled_peak(M11, discrete)[0] < 1:
        return np.inf
    m = proven_peak(M11, discrete)
    if m >= 1:
        return np.inf

    left, right = M21, M12
    noise_feeds_through = not discrete and any(group.is_noise and M12.D[:, group.columns].any() for group in groups)
    if noise_feeds_through:
        if M21.D.any():
            return np.inf
        left, right = _move_roll_off(M21, M12, central_frequency(M.A))
    remainder = proven_peak(left, discrete) * m / (1 - m) * norm(right) if m else 0.0
    if remainder**2 > enough:
        return np.inf

    corners = real_delta(structure, Box.whole(structure).corners(structure))
    affine = max(norm(total(M22, product(M21, M12.before(delta)))) for delta in corners)
    return (affine + remainder) ** 2


def _move_roll_off(M21: Realization, M12: Realization, a: float) -> tuple[Realization, Realization]:
    """M21 (s + a) and M12 / (s + a), for a strictly proper M21. They give the same R, but a finite N(M12)."""
    I = np.eye(len(M12.D))
    lag = Realization(-a * I, I, I, 0 * I)
    return M21._replace(C=M21.C @ M21.A + a * M21.C, D=M21.C @ M21.B), product(lag, M12)


def _balance(M: Realization, discrete: bool, p: int) -> Realization:
    """Make the peaks of M's entries alike, by diagonal scalings of its first p channels. These commute with Delta."""
    response = Response(M, discrete, entrywise=False)
    peaks: Array = abs(response(covering_grid(response.poles, discrete, _BALANCING_GRID_POINTS))).max(axis=0)
    # All performance channels together count as one more channel, whose gain is 1.
    nominal = peaks[p:, p:].max() or 1.0
    from_inputs = peaks[:p, p:].max(axis=1, keepdims=True)
    to_outputs = peaks[p:, :p].max(axis=0) / nominal
    couplings = np.block([[peaks[:p, :p], from_inputs], [to_outputs, np.zeros(1)]]) * (1 - np.eye(p + 1))
    _, (scales, _) = scipy.linalg.matrix_balance(couplings, permute=False, separate=True)
    d = scales[:p]
    outputs, inputs = M.D.shape
    left = block_diagonal(np.diag(1 / d), np.eye(outputs - p))
    right = block_diagonal(np.diag(d), np.eye(inputs - p))
    return M.before(left).after(right)
