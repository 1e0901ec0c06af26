"""Before the descent: lower the spectral abscissa until the loop is stable (Burke, Henrion, Lewis, Overton)."""

from __future__ import annotations

import numpy as np
import scipy

from ..._linalg.arrays import Array
from ..._linalg.realization import instability
from ..descent.bfgs import descend
from ..descent.landscape import Landscape

_MAX_STEPS, _WINDOW, _PROGRESS = 300, 30, 1e-4


def stabilised(landscape: Landscape, start: Array, units: Array, rate: float) -> tuple[Array, complex]:
    """The first stable point, or else the best, with its worst pole. `units` are the parameters' typical sizes."""
    loop, structure = landscape.loop, landscape.structure

    def worst_pole(parameters: Array) -> tuple[complex, Array]:
        """With its gradient, from the left and right eigenvectors."""
        T, left, right = loop.closed(structure.matrix(parameters))
        poles, U, V = scipy.linalg.eig(T.A, left=True)
        k, n = instability(poles, loop.discrete).argmax(), len(T.A)
        change = np.outer(U[:, k].conj() @ left[:n], right[:, :n] @ V[:, k]) / np.vdot(U[:, k], V[:, k])
        return poles[k], change.ravel() @ structure.jacobian(parameters)

    def abscissa(x: Array) -> tuple[float, Array]:
        try:
            pole, change = worst_pole(start + units * x)
        except (np.linalg.LinAlgError, ValueError):  # scipy raises the second for an entry that is not finite
            return np.inf, 0 * x
        outwards = pole / (abs(pole) or 1.0) if loop.discrete else 1.0
        slope = np.nan_to_num((change * np.conj(outwards)).real, posinf=0, neginf=0)
        return float(instability(np.array(pole), loop.discrete)) / rate, slope * units / rate

    values = []
    for point in descend(abscissa, 0 * start, _MAX_STEPS):
        values.append(point.value)
        if point.value < 0 and landscape.settled(start + units * point.x).cost < np.inf:
            break
        if len(values) > _WINDOW and values[-1 - _WINDOW] - point.value < _PROGRESS * abs(point.value):
            break
    reached = start + units * point.x
    return reached, worst_pole(reached)[0] if point.value < np.inf else np.inf
