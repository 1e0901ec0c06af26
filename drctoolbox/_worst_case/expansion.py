"""A bound on the cost over a box of real parameters, whose excess shrinks with the square of the box.

The root of every cost is a norm N of the loop. Around the box's centre

    T(Delta) = M22 + M21 Delta M12 + R,      R = M21 Delta (I - M11 Delta)^-1 M11 Delta M12.

A norm of the affine part is largest at a corner. With m = |M11|inf < 1, N(R) <= |M21|inf m / (1 - m) N(M12).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from .._ambiguity.sources import Group
from .._linalg.arrays import Array, block_diagonal
from .._linalg.peak import sampled_peak
from .._linalg.realization import Realization, central_frequency, product, total
from .._linalg.response import Response, covering_grid
from .._mu.boxes import Box, real_delta
from .._mu.structure import DeltaStructure
from .routes import prove_group
from .verify import proven_peak


def expansion_bound(
    M: Realization, discrete: bool, structure: DeltaStructure, groups: Sequence[Group], enough: float
) -> float:
    """Over the blocks of size 1. It is inf if the box is too large to be proven below `enough`. Raises LinAlgError."""
    M, p = _balanced(M, discrete, structure.p), structure.p
    inner, outer = slice(p), slice(p, None)
    M11, M12, M21, M22 = (M.select(rows, columns) for rows in (inner, outer) for columns in (inner, outer))

    def norm(T: Realization) -> float:
        return sum(prove_group(T.select(inputs=group.columns), discrete, group).cost for group in groups) ** 0.5

    if not sampled_peak(M11, discrete)[0] < 1 or (m := proven_peak(M11, discrete)) >= 1:
        return np.inf
    left, right = M21, M12
    if not discrete and any(group.is_noise and M12.D[:, group.columns].any() for group in groups):
        if M21.D.any():
            return np.inf
        # Noise feeds through M12, so the roll-off moves over from M21.
        a, I = central_frequency(M.A), np.eye(p)
        left = M21._replace(C=M21.C @ M21.A + a * M21.C, D=M21.C @ M21.B)
        right = product(Realization(-a * I, I, I, 0 * I), M12)
    rest = proven_peak(left, discrete) * m / (1 - m) * norm(right) if m else 0.0
    if rest**2 > enough:
        return np.inf
    deltas = real_delta(structure, Box.whole(structure).corners(structure))
    return (max(norm(total(M22, product(M21, M12.before(delta)))) for delta in deltas) + rest) ** 2


def _balanced(M: Realization, discrete: bool, p: int) -> Realization:
    """With diagonal scalings, which commute with real parameters, that make the peaks of M's entries alike."""
    response = Response(M, discrete, entrywise=False)
    peaks: Array = abs(response(covering_grid(response.poles, discrete, 20))).max(axis=0)
    unit = peaks[p:, p:].max() or 1.0
    links = np.block(
        [[peaks[:p, :p], peaks[:p, p:].max(axis=1, keepdims=True)], [peaks[p:, :p].max(axis=0) / unit, np.zeros(1)]]
    )
    d = scipy.linalg.matrix_balance(links * (1 - np.eye(p + 1)), permute=False, separate=True)[1][0][:p]
    rows, columns = (np.eye(size - p) for size in M.D.shape)
    return M.before(block_diagonal(np.diag(1 / d), rows)).after(block_diagonal(np.diag(d), columns))
