"""Models whose blocks are all numbers, as the matrix [[A, B], [C, D]] with blocks in it."""

from __future__ import annotations

from typing import cast

import numpy as np

from .._linalg.arrays import Array, block_diagonal
from .._linalg.realization import Realization, partitioned, static, system_matrix
from .._models.algebra import diagonal, inverse, multiply
from .._models.convert import as_model
from .._models.labels import unnamed
from .._models.lft import Lft, closed_values
from .._models.lti import Model
from .model import Generalized, NamedBlock, lft_of, model_of
from .uncertain import Real

# Two rational functions that agree to this share at points in general position are the same.
_SAME = 1e-10


def as_matrix_with_blocks(model: Model) -> Model:
    lft = lft_of(model)
    M, n, (nz, nw) = system_matrix(lft.M), len(lft.states), lft.sizes
    M = M[np.r_[n : n + nz, :n, n + nz : len(M)]][:, np.r_[n : n + nw, :n, n + nw : M.shape[1]]]
    return model_of(Lft(static(M), lft.blocks, unnamed(0.0, (len(M) - nz, M.shape[1] - nw)), ()))


def from_matrix(matrix: Model | Array, n: int, Ts: float) -> Model:
    """With the first n rows and columns turned into states."""
    lft = lft_of(matrix)
    M, (nz, nw) = lft.M.D, lft.sizes
    M = M[np.r_[nz : nz + n, :nz, nz + n : len(M)]][:, np.r_[nw : nw + n, :nw, nw + n : M.shape[1]]]
    return model_of(
        Lft(partitioned(M, n), lft.blocks, unnamed(Ts, (matrix.shape[0] - n, matrix.shape[1] - n)), ("",) * n)
    )


def in_general_position(matrix: Model, **given: float) -> Array:
    """Its value where the blocks have no special values, but for the given normalised ones."""
    lft = lft_of(matrix)
    names = sorted({block.Name for block in lft.blocks})
    values = {name: 0.1 + 0.2 * (0.618 * (k + 1) % 1) for k, name in enumerate(names)} | given
    return closed_values(lft.M.D, block_diagonal(*(np.full(block.shape, values[block.Name]) for block in lft.blocks)))


def with_time_scale(model: Model) -> Model:
    """A parameter that only stretches time, as a mode's frequency or a delay does, is needed once per state."""
    if not (
        isinstance(model, Generalized) and model.Ts == 0 and all(isinstance(b, Real) for b in model.Blocks.values())
    ):
        return model
    n, names = len(model._lft.states), [block.Name for block in model._lft.blocks]
    for name, block in model.Blocks.items():
        if (
            isinstance(block, Real)
            and 0 < n < names.count(name)
            and block.NominalValue
            and (power := _stretch(model, block))
        ):
            rest = _without(model, name)
            rate = multiply(block, 1 / block.NominalValue)
            rates = diagonal(
                0.0, *[rate if power > 0 else cast(Model, inverse(rate))] * n, as_model(np.eye(model.shape[0]))
            )
            return from_matrix(multiply(rates, as_matrix_with_blocks(model_of(rest))), n, 0.0)._relabelled(
                model._labels
            )
    return model


def _without(model: Generalized, name: str) -> Lft[NamedBlock]:
    """With this block at its nominal value."""
    return model._lft.closed(lambda block: block._default() if block.Name == name else None)


def _stretch(model: Generalized, block: Real) -> int:
    """1 if the model is a function of s / block, -1 if of s block, and otherwise 0."""
    matrix, n = as_matrix_with_blocks(model), len(model._lft.states)
    nominal, *moved = (partitioned(in_general_position(matrix, **{block.Name: x}), n) for x in (0.0, 0.37, -0.61))
    ratios = [block._value(np.array(x), 0, 0) / block.NominalValue for x in (0.37, -0.61)]
    points = (0.3 + 1j) * np.outer(
        abs(np.linalg.eigvals(nominal.A)) + 1e-3 * abs(nominal.A).max() + 1e-300, [0.7, 1.9]
    ).ravel()

    def values(G: Realization, s: Array) -> Array:
        return G.C @ np.linalg.solve(s[:, None, None] * np.eye(n) - G.A, G.B[None] + 0j) + G.D

    for power in (1, -1) if min(ratios) > 0 else ():
        errors = [values(G, points * ratio**power) - values(nominal, points) for G, ratio in zip(moved, ratios)]
        if (abs(np.array(errors)) <= _SAME * abs(values(nominal, points))).all():
            return power
    return 0
