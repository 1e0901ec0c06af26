"""Before the descent: lower the spectral abscissa until the loop is stable (Burke, Henrion, Lewis, Overton)."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy

from ..._linalg.arrays import Array
from ..._linalg.lyapunov import gramians_of
from ..._linalg.realization import instability
from ..descent.bfgs import Point, descend
from ..descent.cost import LoopCost

_MAX_STEPS, _WINDOW, _PROGRESS = 300, 30, 1e-4
# The discount lies this share above the abscissa.
_ROOM = 0.1


def stabilised(loop_cost: LoopCost, start: Array, units: Array, rate: float) -> tuple[Array, complex]:
    """The first stable point, or else the best, with its worst pole. `units` are the parameters' typical sizes."""
    discrete, structure = loop_cost.loop.discrete, loop_cost.structure

    def worst_pole(parameters: Array) -> tuple[complex, Array]:
        """With its gradient, from the left and right eigenvectors."""
        K = structure.matrix(parameters)
        closed = [loop.closed(K) for loop in loop_cost.loops]
        if len(closed) > 1:
            closed.sort(key=lambda parts: instability(np.linalg.eigvals(parts[0].A), discrete).max())
        T, left, right = closed[-1]
        poles, U, V = scipy.linalg.eig(T.A, left=True)
        k, n = instability(poles, discrete).argmax(), len(T.A)
        change = np.outer(U[:, k].conj() @ left[:n], right[:, :n] @ V[:, k]) / np.vdot(U[:, k], V[:, k])
        return poles[k], change.ravel() @ structure.jacobian(parameters)

    def abscissa(x: Array) -> tuple[float, Array]:
        try:
            pole, change = worst_pole(start + units * x)
        except (np.linalg.LinAlgError, ValueError):  # scipy raises the second for an entry that is not finite
            return np.inf, 0 * x
        outwards = pole / (abs(pole) or 1.0) if discrete else 1.0
        slope = np.nan_to_num((change * np.conj(outwards)).real, posinf=0, neginf=0)
        return float(instability(np.array(pole), discrete)) / rate, slope * units / rate

    def energy(x: Array, shift: float) -> tuple[float, Array]:
        """The logarithm of the free responses' energy, discounted at a rate above the abscissa."""
        K, total = structure.matrix(start + units * x), 0.0
        slope = np.zeros(K.shape)
        for loop in loop_cost.loops:
            try:
                T, left, right = loop.closed(K)
                I, n = np.eye(len(T.A)), len(T.A)
                A = T.A / (1 + shift * rate) if discrete else T.A - shift * rate * I
                gramians = gramians_of(A, discrete)
            except np.linalg.LinAlgError:
                return np.inf, 0 * x
            P, Q = gramians.seen(I), gramians.driven(I)
            slope += left[:n].T @ (2 * (P @ A @ Q / (1 + shift * rate) if discrete else P @ Q)) @ right[:, :n].T
            total += np.trace(P)
        if not total > 0:
            return np.inf, 0 * x
        return float(np.log(total)), slope.ravel() @ structure.jacobian(start + units * x) * units / total

    def points() -> Iterator[Point]:
        """The abscissa stalls where poles meet. The energy is smooth there (Vanbiervliet and others, 2009)."""
        values = []
        for best in descend(abscissa, 0 * start, _MAX_STEPS):
            yield best
            values.append(best.value)
            if len(values) > _WINDOW and values[-1 - _WINDOW] - best.value < _PROGRESS * abs(best.value):
                break
        while 0 < best.value < np.inf:
            *_, (x, _, _) = descend(partial(energy, shift=(1 + _ROOM) * best.value), best.x, _WINDOW)
            if not (reached := Point(x, *abscissa(x))).value < (1 - _ROOM / 2) * best.value:
                return
            yield (best := reached)

    for point in points():
        if point.value < 0 and loop_cost.run_at(start + units * point.x).cost < np.inf:
            break
    reached = start + units * point.x
    return reached, worst_pole(reached)[0] if point.value < np.inf else np.inf
