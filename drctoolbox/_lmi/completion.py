"""The controller's variables from a solution of the eliminated LMIs, by Parrott's formula.

The LMI of "Robust synthesis 1" says that diag(P, I)^-1/2 [[A, B], [C, D]] diag(P, W)^-1/2 is a contraction. In
suitable bases (K, L, M, N) are one corner of that matrix, whose central value is -F21 (I - F11'F11)^-1 F11'F12.
"""

from __future__ import annotations

import numpy as np

from .._linalg.arrays import Array, block_diagonal, whitener
from .change_of_variables import ClosedLoop
from .history import ClosedLoopWithHistory
from .solver import Expression, assign, value


def complete(loop: ClosedLoop, X: Array, V: Array, form: Expression) -> None:
    """Give all the loop's variables values. Raises LinAlgError unless the solution is strictly feasible."""
    y, x, size = loop.coordinates.y, loop.coordinates.x, len(X)
    if isinstance(loop, ClosedLoopWithHistory):
        n = len(loop.coordinates.plant.A)
        Z = V[n:, n:] - np.eye(size - n)
        assign({loop.own_Y: V[:n, :n], loop.G: V[:n, n:], loop.Z: Z, loop.X: X - block_diagonal(0 * V[:n, :n], Z)})
    else:
        assign({loop.Y: V, loop.X: X})
    assign({variable: np.zeros(variable.shape) for variable in (loop.K, loop.L, loop.M, loop.N)})
    left, right = block_diagonal(whitener(value(loop.P)).T, np.eye(len(y.C1))), whitener(value(loop.supply(form)))
    known = left @ np.block([[value(loop.A), value(loop.B)], [value(loop.C), value(loop.D)]]) @ right
    # [[K, L], [M, N]] enters between these two.
    I, u, measured = np.eye(size), np.vstack([y.B2, 0 * y.B2, y.D12]) @ loop.U, loop.V @ np.hstack([x.C2, x.D21])
    into = left @ np.hstack([np.eye(len(u), size, -size), u])
    out_of = block_diagonal(I, measured) @ right
    (U, p), (W, q) = _with_complement(into), _with_complement(out_of.T)
    F = U.T @ known @ W
    F11, F12, F21 = F[p:, q:], F[p:, :q], F[:p, q:]
    corner = -F21 @ np.linalg.solve(np.eye(F11.shape[1]) - F11.T @ F11, F11.T @ F12)
    change = U[:, :p] @ (corner - F[:p, :q]) @ W[:, :q].T
    found = np.linalg.lstsq(out_of.T, np.linalg.lstsq(into, change, rcond=None)[0].T, rcond=None)[0].T
    (K, L), (M, N) = (np.hsplit(rows, [size]) for rows in np.vsplit(found, [size]))
    assign({loop.K: K, loop.L: L, loop.M: M, loop.N: N})


def _with_complement(M: Array) -> tuple[Array, int]:
    """An orthogonal matrix whose first columns span those of M, and how many they are."""
    M = M[:, M.any(axis=0)]
    return np.linalg.qr(M, mode="complete")[0], M.shape[1]
