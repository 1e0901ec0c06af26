"""Searches for instability in the real parameters themselves: along rays from the origin, and uphill on the poles.

Real mu can jump between two frequencies, so a search over frequency can miss its peak. These searches look at the poles
instead, and need no frequency at all. Each takes a bounded number of steps.
"""

from __future__ import annotations

import numpy as np
import scipy

from .._linalg.arrays import Array
from .._linalg.realization import Realization
from .boxes import Box, as_blocks, real_delta
from .local_search import Perturbation
from .structure import DeltaStructure

_POINTS_PER_RAY = 12
# This is one bisection for each bit of a float.
_BISECTIONS = 52
# Closer to singular than this, I - D Delta sends a pole through infinity.
_ILL_POSED = 1e-7
_UPHILL_OPTIONS = {"maxfun": 60, "ftol": 1e-14, "gtol": 1e-10}
# This is the step of the difference quotients, as a fraction of the box's half-width.
_DIFFERENCE_STEP = 1e-6


class PoleSearch:
    """For the loop around a stable continuous M. A point has an entry for each block, and the complex blocks are 0."""

    def __init__(self, M: Realization, structure: DeltaStructure):
        self._M = M
        self._structure = structure

    def first_crossing(self, directions: Array, low: float, high: float) -> Perturbation | None:
        """The smallest multiple of any direction that is on the boundary of stability, if one is found up to `high`.

        The rays are sampled from the size `low` on, and the first step that ends at an unstable point is bisected.
        """
        directions = directions[abs(directions).max(axis=1) > 0]
        if len(directions) == 0:
            return None
        directions = directions / abs(directions).max(axis=1, keepdims=True)
        ill_posed = self._first_ill_posed(directions, high)
        if ill_posed:
            high = (1 - _ILL_POSED) / ill_posed.value
        stable_size = 0.0
        for size in np.geomspace(min(low, high), high, _POINTS_PER_RAY):
            is_unstable = self.instability(size * directions) >= 0
            if is_unstable.any():
                return self._bisect(directions[is_unstable], stable_size, size)
            stable_size = size
        return ill_posed

    def least_stable_point(self, box: Box) -> Array:
        """A point of the box, by a local search from the worst of its centre and its corners."""
        points = np.vstack([box.centre, box.corners(self._structure)])
        values = self.instability(points)
        worst = points[values.argmax()]
        if values.max() >= 0:
            return worst
        first_damping = -values.max()
        start = (worst - box.centre) / np.maximum(box.half, 1e-300)
        steps = np.vstack([np.zeros(len(start)), _DIFFERENCE_STEP * np.eye(len(start))])

        def damping_and_gradient(x: Array) -> tuple[float, Array]:
            damping = -self.instability(box.centre + box.half * (x + steps)) / first_damping
            return damping[0], (damping[1:] - damping[0]) / _DIFFERENCE_STEP

        bounds = [(-1, 1)] * len(start)
        best = scipy.optimize.minimize(
            damping_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=_UPHILL_OPTIONS
        )
        return box.centre + box.half * best.x

    def instability(self, points: Array) -> Array:
        """Minus the least damping ratio at each point. Unlike the real part, it lets no slow mode hide a fast one."""
        poles = self._poles(points)
        return (poles.real / (abs(poles) + 1e-300)).max(axis=1, initial=-1)

    def _poles(self, points: Array) -> Array:
        """The eigenvalues of A + B Delta (I - D Delta)^-1 C. A loop that is ill posed gets unstable ones."""
        A, B, C, D = self._M
        I = np.eye(self._structure.p)
        delta = real_delta(self._structure, points)
        loops = I - D @ delta
        is_singular = np.linalg.slogdet(loops)[0] == 0
        loops[is_singular] = I
        poles = np.linalg.eigvals(A + B @ delta @ np.linalg.solve(loops, np.broadcast_to(C, (len(points), *C.shape))))
        return np.where(is_singular[:, None], 1.0, poles)

    def _first_ill_posed(self, directions: Array, high: float) -> Perturbation | None:
        """The smallest multiple of any direction, below the size `high`, that makes I - D Delta singular."""
        D = self._M.D
        eigenvalues = np.linalg.eigvals(D @ real_delta(self._structure, directions))
        largest_real = np.where(eigenvalues.imag == 0, eigenvalues.real, 0).max(axis=1, initial=0)
        mu = largest_real.max()
        if mu * high <= 1:
            return None
        direction = directions[largest_real.argmax()]
        loop = np.eye(self._structure.p) - D @ real_delta(self._structure, direction / mu)
        if np.linalg.svd(loop, compute_uv=False)[-1] < _ILL_POSED:
            return Perturbation(float(mu), np.inf, as_blocks(self._structure, direction))
        return None

    def _bisect(self, directions: Array, stable_size: float, unstable_size: float) -> Perturbation:
        for _ in range(_BISECTIONS):
            middle = (stable_size + unstable_size) / 2
            is_unstable = self.instability(middle * directions) >= 0
            if is_unstable.any():
                directions = directions[is_unstable]
                unstable_size = middle
            else:
                stable_size = middle
        poles = self._poles(unstable_size * directions[:1])[0]
        frequency = abs(poles[poles.real.argmax()].imag)
        size = stable_size or unstable_size
        return Perturbation(1 / size, float(frequency), as_blocks(self._structure, directions[0]))
