"""Connections and changes of state that lose nothing to cancellation: each entry is rounded once, at the end."""

from __future__ import annotations

import numpy as np
import scipy

from .arrays import Array, block_diagonal
from .compensated import Double, solved
from .realization import Realization, partitioned, system_matrix


def closed_loop(P: Realization, K: Realization) -> tuple[Realization, Array]:
    """The lower linear fractional transformation, and what rounding has taken from its A.

    With K's states among its signals, K is a static gain: M11 + M12 K (I - M22 K)^-1 M21.
    """
    (outer, left, right, inner), gain = around_gain(P, K.D.shape[1], len(K.D), len(K.A)), Double.of(system_matrix(K))
    measured = Double.of(right)
    if inner.any():
        measured = solved(Double.of(np.eye(len(inner))).minus(Double.of(inner).times(gain)), measured)
    high, low = Double.of(outer).plus(Double.of(left).times(gain.times(measured)))
    n = len(P.A) + len(K.A)
    return partitioned(high, n), low[:n, :n]


def around_gain(P: Realization, nmeas: int, ncon: int, order: int) -> tuple[Array, Array, Array, Array]:
    """M11, M12, M21 and M22 of the plant for which a controller of this order is the gain [[A, B], [C, D]]."""
    n, (p, m) = len(P.A), P.D.shape
    M = block_diagonal(system_matrix(P), np.kron([[0, 1], [1, 0]], np.eye(order)))
    sides = (p, nmeas), (m, ncon)
    rows, columns = (np.r_[:n, n + k : n + k + order, n : n + k - own] for k, own in sides)
    y, u = (np.r_[n + k + order : n + k + 2 * order, n + k - own : n + k] for k, own in sides)
    return M[rows][:, columns], M[rows][:, u], M[y][:, columns], M[y][:, u]


def in_states(G: Realization, T: Array) -> Realization:
    """The system in the state v with x = T v."""
    n, right = len(T), Double.of(block_diagonal(T, np.eye(G.D.shape[1])))
    M = Double.of(system_matrix(G)).times(right)
    top = solved(Double.of(T), Double(M.high[:n], M.low[:n]))
    return partitioned(np.vstack([top.high, M.high[n:]]), n)


def triangularised(G: Realization) -> tuple[Realization, Array]:
    """In the basis U of A's Schur form, and U. The entries that the Schur form sets to zero are kept.

    Rounding the others no longer moves the poles, so later steps keep their digits however far from normal A is.
    """
    U = scipy.linalg.schur(G.A)[1]
    return in_states(G, U), U
