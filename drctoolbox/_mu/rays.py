"""Instability that is looked for in the real parameters themselves: along rays, and uphill on the poles."""

from __future__ import annotations

import numpy as np
import scipy

from .._linalg.arrays import Array
from .._linalg.realization import Realization
from .boxes import Box, as_blocks, real_delta
from .local_search import Perturbation
from .structure import DeltaStructure

_STEPS, _BISECTIONS, _UPHILL = 12, 52, 60
# Closer to singular than this, I - D Delta sends a pole through infinity.
_ILL_POSED = 1e-7


class Poles:
    """Of the loop around a stable continuous M, with the complex blocks at 0."""

    def __init__(self, M: Realization, structure: DeltaStructure):
        self._M, self._structure = M, structure

    def _loops(self, points: Array) -> tuple[Array, Array]:
        delta = real_delta(self._structure, points)
        return delta, np.eye(self._structure.p) - self._M.D @ delta

    def at(self, points: Array) -> Array:
        (A, B, C, _), (delta, loops) = self._M, self._loops(points)
        singular = np.linalg.slogdet(loops)[0] == 0
        loops[singular] = np.eye(self._structure.p)
        poles = np.linalg.eigvals(A + B @ delta @ np.linalg.solve(loops, np.broadcast_to(C, (len(points), *C.shape))))
        return np.where(singular[:, None], 1.0, poles)

    def instability(self, points: Array) -> Array:
        """Minus the least damping ratio, so that slow modes do not hide fast ones."""
        poles = self.at(points)
        return (poles.real / (abs(poles) + 1e-300)).max(axis=1, initial=-1)

    def first_crossing(self, directions: Array, low: float, high: float) -> Perturbation | None:
        """The smallest multiple of any direction, between these sizes, that is on the boundary of stability."""
        directions = directions[abs(directions).max(axis=1) > 0]
        directions = directions / abs(directions).max(axis=1, keepdims=True)
        found = self._ill_posed(directions, high)
        high, stable = (1 - _ILL_POSED) / found.value if found else high, 0.0
        for size in np.geomspace(min(low, high), high, _STEPS) if len(directions) else ():
            if (unstable := self.instability(size * directions) >= 0).any():
                return self._bisected(directions[unstable], stable, size)
            stable = size
        return found

    def _ill_posed(self, directions: Array, high: float) -> Perturbation | None:
        values = np.linalg.eigvals(self._M.D @ real_delta(self._structure, directions))
        sizes = np.where(values.imag == 0, values.real, 0).max(axis=1, initial=0)
        if sizes.max(initial=0) * high <= 1:
            return None
        blocks = as_blocks(self._structure, directions[sizes.argmax()])
        is_singular = (
            np.linalg.svd(self._loops(directions[sizes.argmax()] / sizes.max())[1], compute_uv=False)[-1] < _ILL_POSED
        )
        return Perturbation(float(sizes.max()), np.inf, blocks) if is_singular else None

    def _bisected(self, directions: Array, low: float, high: float) -> Perturbation:
        for _ in range(_BISECTIONS):
            if (unstable := self.instability((middle := (low + high) / 2) * directions) >= 0).any():
                directions, high = directions[unstable], middle
            else:
                low = middle
        poles = self.at(high * directions[:1])[0]
        frequency = abs(poles[poles.real.argmax()].imag)
        return Perturbation(1 / (low or high), float(frequency), as_blocks(self._structure, directions[0]))

    def least_stable(self, box: Box) -> Array:
        """A point of the box, by a local search from the worst of its centre and corners."""
        points = np.vstack([box.centre, box.corners(self._structure)])
        values = self.instability(points)
        if values.max() >= 0:
            return points[values.argmax()]
        unit, start = -values.max(), (points[values.argmax()] - box.centre) / np.maximum(box.half, 1e-300)
        steps = np.vstack([0 * start, 1e-6 * np.eye(len(start))])

        def damping(x: Array) -> tuple[float, Array]:
            found = -self.instability(box.centre + box.half * (x + steps)) / unit
            return found[0], (found[1:] - found[0]) / 1e-6

        options = {"maxfun": _UPHILL, "ftol": 1e-14, "gtol": 1e-10}
        best = scipy.optimize.minimize(
            damping, start, jac=True, method="L-BFGS-B", bounds=[(-1, 1)] * len(start), options=options
        )
        return box.centre + box.half * best.x
