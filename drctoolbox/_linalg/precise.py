"""Connections and changes of state that lose nothing to cancellation: each entry is rounded once, at the end."""

from __future__ import annotations

import numpy as np
import scipy

from .arrays import Array, block_diagonal
from .compensated import Double, solve_refined
from .realization import Realization, partitioned, system_matrix


def closed_loop(P: Realization, K: Realization) -> tuple[Realization, Array]:
    """The lower linear fractional transformation, and what rounding has taken from its A.

    With K's states among its signals, K is a static gain: M11 + M12 K (I - M22 K)^-1 M21.
    """
    ncon, nmeas = K.D.shape
    M11, M12, M21, M22 = around_gain(P, nmeas, ncon, order=len(K.A))
    gain = Double.of(system_matrix(K))
    measured = Double.of(M21)
    if M22.any():
        return_difference = Double.of(np.eye(len(M22))).minus(Double.of(M22).times(gain))
        measured = solve_refined(return_difference, measured)
    high, low = Double.of(M11).plus(Double.of(M12).times(gain.times(measured)))
    n = len(P.A) + len(K.A)
    return partitioned(high, n), low[:n, :n]


def around_gain(P: Realization, nmeas: int, ncon: int, order: int) -> tuple[Array, Array, Array, Array]:
    """M11, M12, M21 and M22 of the plant for which a controller of this order is the gain [[A, B], [C, D]]."""
    n = len(P.A)
    p, m = P.D.shape
    # The plant gets two more groups of signals, which pass the controller's state and its update straight through.
    M = block_diagonal(system_matrix(P), np.kron([[0, 1], [1, 0]], np.eye(order)))

    def outer_and_inner(signals: int, to_controller: int) -> tuple[Array, Array]:
        """The rows or columns of M that remain in the closed loop, and those that lead to the controller."""
        end = n + signals
        outer = np.r_[:n, end : end + order, n : end - to_controller]
        inner = np.r_[end + order : end + 2 * order, end - to_controller : end]
        return outer, inner

    z, y = outer_and_inner(p, nmeas)
    w, u = outer_and_inner(m, ncon)
    return M[z][:, w], M[z][:, u], M[y][:, w], M[y][:, u]


def in_states(G: Realization, T: Array) -> Realization:
    """The system in the state v with x = T v."""
    n = len(T)
    right = Double.of(block_diagonal(T, np.eye(G.D.shape[1])))
    M = Double.of(system_matrix(G)).times(right)
    top = solve_refined(Double.of(T), Double(M.high[:n], M.low[:n]))
    return partitioned(np.vstack([top.high, M.high[n:]]), n)


def triangularised(G: Realization) -> tuple[Realization, Array]:
    """In the basis U of A's Schur form, and U. The entries that the Schur form sets to zero are kept.

    Rounding the others no longer moves the poles, so later steps keep their digits however far from normal A is.
    """
    U = scipy.linalg.schur(G.A)[1]
    return in_states(G, U), U
