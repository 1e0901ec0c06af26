"""The theorem "Robust synthesis 1" with the controller eliminated by the projection lemma (Gahinet and Apkarian, 1994).

(K, L, M, N) exist exactly if

    diag(X, W) - [A Bw]' X [A Bw] - [Cz Dzw]' [Cz Dzw]  >= 0    on the kernel of [Cy Dyw],

    [ W                                                     ]
    [ [Bw; Dzw]     diag(Y, I) - [A; Cz] Y [A; Cz]'         ]  >= 0    on the kernel of [Bu' Dzu'],

    [ X     ]
    [ I   Y ]  >= 0.

This has a third of the unknowns and much smaller blocks. Every term is a product L' V R with a symmetric variable V, so
the inequalities are kept as lists of those factors: PICOS takes them, and so does an interior-point method that forms
its Newton system from Kronecker products. With a history h of w, the variable V = [[Y, G], [G', H]] takes Y's place.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from .._ambiguity.sets import delay_line
from .._linalg.arrays import Array, column_sizes, hermitian
from .coordinates import Coordinates


class MatrixTerm(NamedTuple):
    """The symmetric part of factor L' variable R."""

    variable: str  # "X", "V", or "W" for the weight's quadratic form
    factor: float
    L: Array
    R: Array


class Inequality(NamedTuple):
    """constant + products >= 0"""

    constant: Array
    products: list[MatrixTerm]


def eliminated(coordinates: Coordinates) -> list[Inequality]:
    """For a discrete plant."""
    inequalities = [_unseen(coordinates), _unreached(coordinates), _coupling(coordinates)]
    return [Inequality(M, [p for p in terms if p.L.any() and p.R.any()]) for M, terms in inequalities if M.size]


def _square(variable: str, factor: float, L: Array) -> MatrixTerm:
    return MatrixTerm(variable, factor, L, L)


def _kernel(M: Array) -> Array:
    return scipy.linalg.null_space(M / column_sizes(M.T)[:, None])


def _unseen(coordinates: Coordinates) -> Inequality:
    A, Bw, _, Cz, Cy, Dzw, _, Dyw, _ = coordinates.x
    N = _kernel(np.hstack([Cy, Dyw]))
    z, weighed = np.hstack([Cz, Dzw]) @ N, N[len(coordinates.plant.A) :]
    storage = [_square("X", 1, N[: len(A)]), _square("X", -1, np.hstack([A, Bw]) @ N)]
    return Inequality(-z.T @ z, [_square("W", 1, weighed), *storage])


def _unreached(coordinates: Coordinates) -> Inequality:
    y, n, k, m = coordinates.y, len(coordinates.plant.A), coordinates.history, coordinates.plant.B1.shape[1]
    A, Bw, Bu, Cz = y.A[:n, :n], y.B1[:n], y.B2[:n], y.C1[:, :n]
    N = _kernel(np.hstack([Bu.T, y.D12.T]))
    weighed, rest = np.vsplit(np.eye(k + m + N.shape[1]), [k + m])
    Nx, Nz = np.vsplit(N @ rest, [n])
    Y, H = np.hsplit(np.eye(n + k), [n])  # they pick the blocks of V
    before, after = Y @ (A.T @ Nx + Cz.T @ Nz), Y @ Nx
    now, following = H @ weighed[:k], H @ np.hstack(delay_line(m, coordinates.lags)) @ weighed
    history = [
        _square("V", 1, now),
        _square("V", -1, following),
        MatrixTerm("V", 2, before, now),
        MatrixTerm("V", -2, after, following),
    ]
    constant = Nz.T @ Nz + 2 * hermitian((Nx.T @ Bw + Nz.T @ y.D11) @ weighed[k:])
    return Inequality(constant, [_square("W", 1, weighed), _square("V", 1, after), _square("V", -1, before), *history])


def _coupling(coordinates: Coordinates) -> Inequality:
    n, k = len(coordinates.plant.A), coordinates.history
    of_x, of_y = np.vsplit(np.eye(2 * n + k), [n + k])
    Y, H = np.eye(n + k, n) @ of_y, np.eye(n + k, k, -n) @ of_x[n:]
    products = [_square("X", 1, of_x), _square("V", 1, Y), _square("V", -1, H), MatrixTerm("V", -2, Y, H)]
    return Inequality(2 * hermitian(of_y.T @ coordinates.coupling[:n] @ of_x), products)
