"""Controllers whose every entry is free, and their reduction to a lower order."""

from __future__ import annotations

import numpy as np
import scipy

from ..._linalg.arrays import Array, psd_factor
from ..._linalg.lyapunov import gramians_of
from ..._linalg.plant import Plant
from ..._linalg.realization import Realization, balanced, partitioned, system_matrix

# Directions of D that feed less than this fraction of the noise through count as free of it.
_RANK = 1e-10
# The Gramians are floored at this fraction, so that states without effect keep a transformation that can be inverted.
_FLOOR = 1e-12
# Up to so many entries of the controller, a dense product is quicker than a sparse one.
_MAX_DENSE = 400


class Free:
    """The parameters are the entries of A, B and C, and the coordinates of D in the basis `direct`."""

    def __init__(self, order: int, nmeas: int, ncon: int, direct: Array):
        self.order = order
        self._shape = (order + ncon, order + nmeas)
        in_D = np.zeros(self._shape, bool)
        in_D[order:, order:] = True
        I = scipy.sparse.identity(in_D.size, format="csc")
        parts = [I[:, np.flatnonzero(~in_D)], I[:, np.flatnonzero(in_D)] @ scipy.sparse.csc_array(direct)]
        self._basis = scipy.sparse.csr_array(scipy.sparse.hstack(parts))
        if in_D.size <= _MAX_DENSE:
            self._basis = self._basis.toarray()

    def matrix(self, parameters: Array) -> Array:
        return (self._basis @ parameters).reshape(self._shape)

    def jacobian(self, parameters: Array) -> Array | scipy.sparse.csr_array:
        return self._basis

    def controller(self, parameters: Array) -> Realization:
        return partitioned(self.matrix(parameters), self.order)

    def parameters(self, K: Realization) -> Array:
        return system_matrix(K).ravel() @ self._basis


def harmless_feedthrough(plant: Plant, noise: Array) -> Array:
    """An orthonormal basis of the D, row by row, that pass none of these inputs straight to z. All, if discrete."""
    paths = np.kron(plant.D12, (plant.D21 @ noise).T)
    if plant.discrete or not paths.any():
        return np.eye(paths.shape[1])
    return scipy.linalg.null_space(paths, _RANK)


def balanced_in_loop(plant: Plant, K: Realization) -> Realization:
    """K with its states in the order of their importance in the closed loop, so that truncation keeps what counts.

    It balances the controller's blocks of the loop's Gramians (Ceton, Wortelboer and Bosgra, 1993), and so works for
    an unstable K too. Raises LinAlgError if the loop is not stable.
    """
    if len(K.A) == 0:
        return K
    K = balanced(K)
    T = plant.closed(K)
    own = slice(len(plant.A), None)
    gramians = gramians_of(T.A, plant.discrete)
    R = psd_factor(gramians.controllability(T.B)[own, own], _FLOOR)
    L = psd_factor(gramians.observability(T.C)[own, own], _FLOOR)
    _, hankel_values, V = np.linalg.svd(L.T @ R)
    if hankel_values[0] == 0:
        return K
    right = R @ V.T / np.maximum(hankel_values, _FLOOR * hankel_values[0]) ** 0.5
    return K.transformed(np.linalg.inv(right), right)
