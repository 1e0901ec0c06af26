"""The units in which a descent measures its steps, so that no scaling of the plant or of the controller matters.

A change dK of the controller's matrix changes the loop by L(jw) dK R(jw). The weighted sum of |L dK R|^2 over a grid
is the Gauss-Newton matrix of an H2 cost. In the coordinates of its inverse root, a step of length 1 changes the loop
by about its own size, in any direction.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..._linalg.arrays import Array, adjoint

# Up to this many parameters the whole Gauss-Newton matrix is worth its cost; beyond, its diagonal serves.
_MAX_DENSE = 1200
# This fraction of its diagonal is added, since a change of the controller's states does not change the loop.
_DAMPING = 1e-9
# A state of K that hardly counts would otherwise take steps that make it unstable. This weighs that risk.
_CAUTION = 1e-6


class Effect(NamedTuple):
    """L and R at each point of a grid, and the weight of that point."""

    left: Array
    right: Array
    weights: Array


class StepUnits:
    """The linear map from steps to changes of the parameters.

    `loop_gains` has the peak gain from each output of the controller's matrix, around the loop, to each of its inputs.
    `jacobian` is that of the matrix's entries, row by row.
    """

    def __init__(
        self, effects: Sequence[Effect], loop_gains: Array, order: int, jacobian: Array | scipy.sparse.csr_array
    ):
        squares = jacobian * jacobian
        caution = _CAUTION * _fragility(loop_gains, order).ravel() @ squares
        if max(jacobian.shape) > _MAX_DENSE:
            diagonal = sum(map(_gauss_newton_diagonal, effects)) @ squares
            self._root = scipy.sparse.diags(1 / _floored(np.sqrt(diagonal + caution)))
        else:
            matrix = jacobian.T @ (sum(map(_gauss_newton, effects)) @ jacobian)
            self._root = _inverse_root(matrix + np.diag(caution))

    def change(self, step: Array) -> Array:
        return self._root.T @ step

    def slope(self, gradient: Array) -> Array:
        """From a gradient for the parameters to that for the step."""
        return self._root @ gradient


def _gauss_newton(effect: Effect) -> Array:
    L, R, weights = effect
    products = np.tensordot(adjoint(L) @ L * weights[:, None, None], (R @ adjoint(R)).conj(), (0, 0)).real
    size = L.shape[2] * R.shape[1]
    return products.swapaxes(1, 2).reshape(size, size)


def _gauss_newton_diagonal(effect: Effect) -> Array:
    L, R, weights = effect
    return (((abs(L) ** 2).sum(axis=1).T * weights) @ (abs(R) ** 2).sum(axis=2)).ravel()


def _inverse_root(H: Array) -> Array:
    sizes = _floored(np.sqrt(abs(np.diag(H))))
    factor = np.linalg.cholesky(H / sizes / sizes[:, None] + _DAMPING * np.eye(len(H)))
    return np.linalg.solve(factor, np.diag(1 / sizes))


def _fragility(loop_gains: Array, order: int) -> Array:
    """Per entry of K, the inverse square of the change that could make the loop unstable, by the small gain theorem."""
    gains = loop_gains.T.copy()
    own = np.diag(gains)[:order]
    gains[:order, :order] = np.maximum(gains[:order, :order], np.outer(own, own) ** 0.5)
    return gains**2


def _floored(sizes: Array) -> Array:
    """A parameter without effect stays put until the next descent."""
    return np.where(sizes > 0, sizes, np.inf)
