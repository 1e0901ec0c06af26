"""Starts for tunable blocks: the gains with which they best imitate the optimal controller."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._linalg.arrays import Array, column_sizes
from ..._linalg.realization import Realization, static, system_matrix
from ..._linalg.response import Response, covering_grid
from ..descent.cost import Loop
from ..full_order.problem import Problem
from .batch import ControllerResponse

_GRID_POINTS = 40
_FITS = 6
# The fits lie around frequencies at which K's effect on the loop is above this fraction of the largest.
_FELT = 0.1
# A fit covers these factors below its frequency and above. Further down, an integrator's error would swamp the rest.
_BELOW = 100.0
_ABOVE = 10.0


class Imitation:
    """Least squares on a grid, weighted as an error of K changes the optimal loop to first order."""

    def __init__(self, problem: Problem, K: Realization):
        discrete, n = problem.discrete, len(K.A)
        loop = Loop(problem.model._matrices, problem.nmeas, problem.ncon, n, discrete)
        to_z, from_w, _ = loop.paths(system_matrix(K), static(np.eye(problem.nw)))
        left = Response(to_z.select(inputs=slice(n, None)), discrete, entrywise=False)
        right = Response(from_w.select(slice(n, None)), discrete, entrywise=False)
        self.grid = covering_grid(left.poles, discrete, _GRID_POINTS)[1:]
        self.target = Response(K, discrete, entrywise=False)(self.grid)
        self._points = left.points(self.grid)
        self._left = np.linalg.qr(left(self.grid), mode="r")
        self._right = right(self.grid)
        effect = np.linalg.norm(self._left @ self.target @ self._right, axis=(1, 2))
        felt = np.flatnonzero(effect >= _FELT * effect.max())
        self.centres = felt[np.linspace(0, len(felt) - 1, _FITS).astype(int)] if len(felt) else felt

    def fitted(self, matrix: Callable[[Array], Array], order: int, start: Array, gains: Array, centre: int) -> Array:
        """`start` with the best values of the parameters `gains`, in which the response is linear.

        They must be 0 in `start`. Raises LinAlgError if the response is not finite.
        """
        near = (self.grid[centre] / _BELOW <= self.grid) & (self.grid <= self.grid[centre] * _ABOVE)

        def weighted(values: Array) -> Array:
            return (self._left[near] @ values @ self._right[near]).ravel().view(float)

        def response(parameters: Array) -> Array:
            return ControllerResponse(matrix(parameters), order, self._points[near]).values

        fixed = response(start)
        columns = np.array([weighted(response(start + unit) - fixed) for unit in np.eye(len(start))[gains]]).T
        sizes = column_sizes(columns)
        if not np.isfinite(sizes).all():
            raise np.linalg.LinAlgError("the response is not finite")
        fit = start.copy()
        fit[gains] = np.linalg.lstsq(columns / sizes, weighted(self.target[near] - fixed), rcond=1e-8)[0] / sizes
        return fit
