"""The exact frequency response of a model with delays."""

from __future__ import annotations

import contextlib

import numpy as np

from .._linalg.arrays import Array
from .._linalg.realization import Realization, balanced, partitioned, system_matrix
from .._models.evaluation import evaluator
from .delay import Delayed

_ENTRIES_AT_ONCE = 2_000_000


def delayed_values(model: Delayed, points: Array) -> Array:
    """At complex points s or z, with the shape (outputs, inputs, points); inf at a pole."""
    if parts := model._parts:
        with np.errstate(all="ignore"):
            values = evaluator(parts.rational)(points)
            return np.where(np.isfinite(values), values * _factors(model, parts.total, points), np.inf)
    proper = Delayed(model._given)
    _, B, C, D = system = _system(proper)
    found = np.full((len(points), *D.shape), np.inf, complex)
    for some in _batches(len(points), len(B)):
        matrices, gains = _characteristic(proper, points[some])
        regular = np.linalg.slogdet(matrices)[0] != 0
        with contextlib.suppress(np.linalg.LinAlgError):
            inner = np.linalg.solve(matrices[regular], np.broadcast_to(system.B, (regular.sum(), *B.shape)))
            found[some[regular]] = C * gains[regular, None] @ inner + D
    return (
        np.moveaxis(found, 0, -1) * (points + (model.Ts == 0)) ** model._excess
        if model._excess
        else np.moveaxis(found, 0, -1)
    )


def characteristic_signs(model: Delayed, points: Array) -> Array:
    """The directions of det [[s I - A, -B Delta], [-C, I - D Delta]], whose zeros are the poles."""
    size = len(model._loop.states) + len(model._lengths)
    return np.concatenate(
        [np.linalg.slogdet(_characteristic(model, points[some])[0])[0] for some in _batches(len(points), size)]
    )


def _batches(count: int, size: int) -> list[Array]:
    return np.array_split(np.arange(count), 1 + count * size**2 // _ENTRIES_AT_ONCE)


def _factors(model: Delayed, lengths: Array, points: Array) -> Array:
    return points ** -lengths[..., None] if model.Ts else np.exp(-lengths[..., None] * points)


def _system(model: Delayed) -> Realization:
    """With the delays' signals among the states, all well scaled."""
    return balanced(partitioned(system_matrix(model._loop.M), len(model._loop.states) + len(model._lengths)))


def _characteristic(model: Delayed, points: Array) -> tuple[Array, Array]:
    """The matrix in (x, z), and the gains from those to (x, w)."""
    n, A = len(model._loop.states), _system(model).A
    gains = np.hstack([np.ones((len(points), n)), _factors(model, model._lengths, points).T])
    diagonal = np.where(np.arange(len(A)) < n, points[:, None], 1)
    return diagonal[:, None] * np.eye(len(A)) - A * gains[:, None], gains
