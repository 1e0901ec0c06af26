"""Starts for tunable blocks: the parameters with which they best imitate the optimal controller."""

from __future__ import annotations

import contextlib

import numpy as np
import scipy

from ..._blocks.tunable import SS
from ..._interface.errors import DrcValueError
from ..._linalg.arrays import Array
from ..._linalg.realization import Realization, balanced, partitioned, static, system_matrix
from ..._linalg.response import Response, covering_grid
from ..descent.cost import Loop
from ..full_order.pipeline import Outcome
from ..full_order.problem import Problem
from .blocks import Blocks
from .orders import reductions

_GRID_POINTS, _FITS, _EVALUATIONS = 60, 8, 40
# The fits begin this many times larger and smaller than the typical sizes.
_SCATTER = 2.0
# K counts at the frequencies where its effect is above this share of the largest.
_FELT = 0.1
# A fit covers this factor below its frequency and above. Further down, an integrator's error would swamp the rest.
_BELOW, _ABOVE = 100.0, 10.0
# With more parameters than this, the difference quotients take longer than the search.
_MOST = 80


def imitations(full: Outcome, blocks: Blocks, gains: Array, seed: int) -> list[Array]:
    """`gains` are the typical sizes of the controller's entries."""
    if len(blocks.diagonal) == 1 and isinstance(blocks.diagonal[0], SS) and blocks.order <= len(full.design.K.A):
        with contextlib.suppress(np.linalg.LinAlgError, DrcValueError):
            models = (_modal(full.plant.for_user(K)) for K in reductions(full, blocks.order))
            return [np.concatenate([M.ravel() for M in K])[blocks.free] for K in models]
    return _fits(full.plant.problem, full.design.K, blocks, gains, seed)


def _modal(K: Realization) -> Realization:
    """With blocks of size 1 and 2 on the diagonal of A, which fits a tridiagonal structure."""
    A, V = scipy.linalg.cdf2rdf(*np.linalg.eig(K.A))
    return balanced(Realization(A, np.linalg.solve(V, K.B), K.C @ V, K.D))


def _fits(problem: Problem, K: Realization, blocks: Blocks, gains: Array, seed: int) -> list[Array]:
    """Least squares on a grid, weighted as an error of K changes the optimal loop to first order."""
    discrete, n, rng = problem.discrete, len(K.A), np.random.default_rng(seed)
    to_z, from_w, _ = Loop(problem.model._matrices, *problem[1:], n, discrete).paths(
        system_matrix(K), static(np.eye(problem.nw))
    )
    left, right = (
        Response(to_z.select(inputs=slice(n, None)), discrete),
        Response(from_w.select(slice(n, None)), discrete),
    )
    grid = covering_grid(left.poles, discrete, _GRID_POINTS)[1:]
    points = (np.exp(1j * grid) if discrete else 1j * grid)[:, None, None]
    L, R, target = np.linalg.qr(left(grid), mode="r"), right(grid), Response(K, discrete)(grid)
    effect = np.linalg.norm(L @ target @ R, axis=(1, 2))
    unit, band = effect.max() or 1.0, np.flatnonzero(effect >= _FELT * effect.max())

    def errors(parameters: Array, near: Array) -> Array:
        A, B, C, D = partitioned(blocks.matrix(parameters), blocks.order)
        values = C @ np.linalg.solve(points[near] * np.eye(len(A)) - A, B[None] + 0j) + D
        weighted = (L[near] @ (values - target[near]) @ R[near]).ravel().view(float) / unit
        return np.nan_to_num(weighted, nan=1e6).clip(-1e6, 1e6)

    def fitted(start: Array, units: Array, near: Array) -> Array:
        """Those with a unit of 0 stay."""
        basis, zero = np.diag(units)[:, units != 0], np.zeros(np.count_nonzero(units))
        fit = scipy.optimize.least_squares(
            lambda x: errors(start + basis @ x, near), zero, max_nfev=_EVALUATIONS, ftol=1e-3
        )
        return start + basis @ fit.x

    fits = []
    for k in band[np.linspace(0, len(band) - 1, _FITS).astype(int)] if 0 < blocks.free.sum() <= _MOST else ():
        # The poles begin near one frequency, and stay there while the gains are fitted.
        typical = blocks.typical(gains * (abs(target[k] / gains).mean() or 1.0), grid[k])
        start = typical * _SCATTER ** rng.normal(size=len(typical)) * ~blocks.are_gains
        near = (grid[k] / _BELOW <= grid) & (grid <= grid[k] * _ABOVE)
        with contextlib.suppress(np.linalg.LinAlgError, ValueError):
            fits.append(fitted(start, typical * blocks.are_gains, near))
            fits.append(fitted(fits[-1], np.maximum(typical, abs(fits[-1])), near))
            # A gain that hardly counts in this band may have got a sign that makes the loop unstable outside it.
            fits += [abs(fits[-1]) * np.where(blocks.are_gains, sign, 1) for sign in (1, -1)]
    return fits
