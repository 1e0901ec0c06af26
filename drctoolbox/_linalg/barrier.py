"""Many small generalized eigenvalue problems at once, by a barrier method (Boyd and El Ghaoui, 1993).

Each minimises a level subject to a few LMIs sum_i x_i (A_i + level B_i) > 0, in which sum_i x_i B_i >= 0. These are
homogeneous in x, so the barrier gets the term |x|^2 / 2, which also keeps x moderate where that costs little.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .arrays import EPS, Array, adjoint

_MAX_STEPS = 200
# The weight of the barrier falls by the first factor once the squared Newton decrement is below the second.
_SHRINK, _CENTRED = 0.2, 0.5
# The path can end in a long valley, along which a light barrier only crawls. So after this many steps without reaching
# a centre, its weight rises again.
_LOST = 10
# A step goes at most this share of the way to the boundary.
_INSIDE = 0.8
_TRIALS = np.array([0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1.0])
# A level this far below the first counts as zero.
_ZERO = 1e-12
# Below a level that is enough, the gap may be this share of the distance to it.
_ROOM = 0.2
# A problem ends once rounding changes its LMI by this share.
_NOISY = 1e-4


class Pencil(NamedTuple):
    """Hermitian matrices of shape (problems, unknowns, size, size)."""

    A: Array
    B: Array

    def take(self, problems: Array) -> Pencil:
        return Pencil(self.A[problems], self.B[problems])


def combined(x: Array, terms: Array) -> Array:
    count, unknowns, *shape = terms.shape
    return (x[:, None] @ terms.reshape(count, unknowns, -1)).reshape(count, *shape)


class _Frame(NamedTuple):
    """One LMI at the current point, in coordinates that make it the identity."""

    terms: Array  # its derivatives for x and then the level
    whitener: Array


def _frames(pencils: Sequence[Pencil], x: Array, level: Array) -> list[_Frame]:
    """Raises LinAlgError if rounding has led outside."""
    frames = []
    for A, B in pencils:
        count, unknowns, m, _ = A.shape
        terms = np.empty((count, unknowns + 1, m, m), A.dtype)
        np.add(A, level[:, None, None, None] * B, out=terms[:, :-1])
        terms[:, -1] = combined(x, B)
        T = adjoint(np.linalg.inv(np.linalg.cholesky(combined(x, terms[:, :-1]))))
        half = adjoint((terms.reshape(count, -1, m) @ T).reshape(terms.shape))
        frames.append(_Frame((half.reshape(count, -1, m) @ T).reshape(terms.shape), T))
    return frames


def least_levels(
    pencils: Sequence[Pencil], x: Array, level: Array, gap: float, enough: Array | float = 0.0
) -> tuple[Array, Array]:
    """From a strictly feasible start: x, and the least level at which that x is feasible.

    It ends within the share `gap` of the optimum, or sooner where that is well below the level `enough`.
    """
    x, level, order = x.copy(), level.copy(), sum(pencil.A.shape[-1] for pencil in pencils)
    x *= order**0.5 / np.linalg.norm(x, axis=1, keepdims=True)
    floor, weight = _ZERO * level, np.full(len(x), 0.3 / order)
    enough = np.broadcast_to(enough, level.shape)
    since = np.zeros(len(x), int)
    active, own = np.arange(len(x)), list(pencils)
    for _ in range(_MAX_STEPS):
        here, at = x[active], level[active]
        x[active], level[active], decrement = _step(own, here, at, weight[active] * at)
        centred, error = decrement < _CENTRED, weight[active] * order
        done = centred & (error <= np.maximum(gap, _ROOM * (enough[active] / at - 1)))
        done |= (level[active] <= np.maximum(floor, enough / 4)[active]) | np.isnan(decrement)
        weight[active] = np.where(centred, np.maximum(_SHRINK * weight[active], 0.99 * gap / order), weight[active])
        since[active] = np.where(centred, 0, since[active] + 1)
        lost = since == _LOST
        weight[lost], since[lost] = np.minimum(weight[lost] / _SHRINK, 0.3 / order), 0
        if done.all():
            break
        if done.any():
            active, own = active[~done], [pencil.take(~done) for pencil in own]
    tops = [np.linalg.eigvalsh(frame.terms[:, -1])[:, -1] for frame in _frames(pencils, x, level)]
    return x, np.maximum(level - 1 / np.max(tops, axis=0), 0.0)


def _newton(frames: list[_Frame], x: Array, price: Array) -> tuple[Array, Array]:
    """The step in x and the level for level / price - log det + |x|^2 / 2, and its squared decrement."""
    count, unknowns = x.shape
    gradient = np.column_stack([x, 1 / price])
    hessian = np.zeros((count, 1, 1)) + np.diag(np.arange(unknowns + 1) < unknowns)
    for terms, _ in frames:
        flat = terms.reshape(count, unknowns + 1, -1).view(float)
        hessian += flat @ flat.swapaxes(1, 2)
        gradient -= np.trace(terms, axis1=2, axis2=3).real
    sizes = np.sqrt(np.diagonal(hessian, axis1=1, axis2=2))
    hessian = hessian / sizes[:, None] / sizes[:, :, None] + 1e-14 * np.eye(unknowns + 1)
    sides = np.stack([-gradient / sizes, 0 * gradient + np.eye(unknowns + 1)[-1]], axis=2)
    step, against = np.moveaxis(np.linalg.solve(hessian, sides), 2, 0) / sizes
    # The level never rises. At a fixed level the barrier is convex, so it has no second minimum to fall back into.
    step -= against * (np.maximum(step[:, -1], 0) / against[:, -1])[:, None]
    return step, -(gradient * step).sum(axis=1)


def _step(pencils: Sequence[Pencil], x: Array, level: Array, price: Array) -> tuple[Array, Array, Array]:
    """The next point, and the decrement here: NaN where rounding bars the way."""
    frames, count = _frames(pencils, x, level), len(x)
    step, decrement = _newton(frames, x, price)
    dx, change = step[:, :-1], step[:, -1]
    rates = np.concatenate([np.linalg.eigvalsh(combined(step, terms)) for terms, _ in frames], axis=1)
    # The level multiplies B. If that grows by this share, dividing the level's step by as much keeps the LMI linear.
    gains = [np.einsum("kij,kij->k", T.conj(), combined(dx, B) @ T).real for (_, B), (_, T) in zip(pencils, frames)]
    growth = np.sum(gains, axis=0) / sum(np.trace(terms[:, -1], axis1=1, axis2=2).real for terms, _ in frames)
    # The level and B stay positive, as if they were further inequalities.
    fastest = np.max([-rates.min(axis=1), -growth, -growth - change / level], axis=0)
    t = np.minimum(_INSIDE / np.maximum(fastest, 1e-300), 2.0)[:, None] * _TRIALS
    values = t * (change / price)[:, None] / (1 + t * growth[:, None])
    values -= np.log1p(t[..., None] * rates[:, None]).sum(axis=2)
    values += t * (x * dx).sum(axis=1)[:, None] + t**2 * (dx * dx).sum(axis=1)[:, None] / 2
    t = t[np.arange(count), values.argmin(axis=1)]
    # B does not grow alike in all directions, so the new point is tested.
    doubtful = np.arange(count)
    is_lost = np.max([_noise(pencil, T, x, level) for pencil, (_, T) in zip(pencils, frames)], axis=0) > _NOISY
    t[is_lost], decrement[is_lost] = 0, np.nan
    for _ in range(12):
        new_x, new_level = x + t[:, None] * dx, level + t * change / (1 + t * growth)
        margins = [
            _margin(
                pencil.take(doubtful) if len(doubtful) < count else pencil,
                frame.whitener[doubtful],
                new_x[doubtful],
                new_level[doubtful],
            )
            for pencil, frame in zip(pencils, frames)
        ]
        doubtful = doubtful[np.min(margins, axis=0) < (1 - _INSIDE) / 2]
        if len(doubtful) == 0:
            return new_x, new_level, decrement
        t[doubtful] *= 0.6
    new_x[doubtful], new_level[doubtful], decrement[doubtful] = x[doubtful], level[doubtful], np.nan
    return new_x, new_level, decrement


def _noise(pencil: Pencil, T: Array, x: Array, level: Array) -> Array:
    """How much rounding may change the LMI, as a share of itself."""
    sizes = combined(abs(x), abs(pencil.A)) + level[:, None, None] * abs(combined(x, pencil.B))
    return EPS * (abs(T) * (sizes @ abs(T))).sum(axis=(1, 2))


def _margin(pencil: Pencil, T: Array, x: Array, level: Array) -> Array:
    S = combined(x, pencil.A) + level[:, None, None] * combined(x, pencil.B)
    return np.linalg.eigvalsh(adjoint(T) @ S @ T)[:, 0]
