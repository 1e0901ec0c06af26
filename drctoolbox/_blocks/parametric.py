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
from .model import Generalized, lft_of, model_of
from .uncertain import Real

# Two rational functions that agree to this relative tolerance at points in general position are the same.
_SAME = 1e-10
# Numbers without any special property: normalised values of a parameter, and points s in units of a pole's size.
_TRIAL_DELTAS = (0.37, -0.61)
_TRIAL_RADII = (0.7, 1.9)
_TRIAL_DIRECTION = 0.3 + 1j
# Multiples of the golden ratio never repeat, so they give each block a value of its own.
_GOLDEN = 0.618


def as_matrix_with_blocks(model: Model) -> Model:
    """The static model [[A, B], [C, D]]."""
    lft = lft_of(model)
    n = len(lft.states)
    nz, nw = lft.sizes
    M = _swap_leading(system_matrix(lft.M), (n, nz), (n, nw))
    return model_of(Lft(static(M), lft.blocks, unnamed(0.0, (len(M) - nz, M.shape[1] - nw)), ()))


def from_matrix(matrix: Model | Array, n: int, Ts: float) -> Model:
    """With the first n rows and columns turned into states."""
    lft = lft_of(matrix)
    nz, nw = lft.sizes
    M = _swap_leading(lft.M.D, (nz, n), (nw, n))
    labels = unnamed(Ts, (matrix.shape[0] - n, matrix.shape[1] - n))
    return model_of(Lft(partitioned(M, n), lft.blocks, labels, ("",) * n))


def _swap_leading(M: Array, rows: tuple[int, int], columns: tuple[int, int]) -> Array:
    """With its first two groups of rows exchanged, and those of columns. The pairs give their sizes."""

    def order(first: int, second: int, total: int) -> Array:
        return np.r_[first : first + second, :first, first + second : total]

    return M[order(*rows, M.shape[0])][:, order(*columns, M.shape[1])]


def in_general_position(matrix: Model, **given: float) -> Array:
    """Its value where the blocks have no special values, but for the given normalised ones."""
    lft = lft_of(matrix)
    names = sorted({block.Name for block in lft.blocks})
    values = {name: 0.1 + 0.2 * (_GOLDEN * (k + 1) % 1) for k, name in enumerate(names)} | given
    return closed_values(lft.M.D, block_diagonal(*(np.full(block.shape, values[block.Name]) for block in lft.blocks)))


def with_time_scale(model: Model) -> Model:
    """A parameter that only stretches time, as a mode's frequency or a delay does, is needed once per state."""
    if not isinstance(model, Generalized) or model.Ts != 0:
        return model
    parameters = [block for block in model.Blocks.values() if isinstance(block, Real)]
    if len(parameters) < len(model.Blocks):
        return model
    names = [block.Name for block in model._lft.blocks]
    for parameter in parameters:
        is_repeated = 0 < len(model._lft.states) < names.count(parameter.Name)
        if is_repeated and parameter.NominalValue:
            power = _power_of_time_scale(model, parameter)
            if power:
                return _rescale_time(model, parameter, power)
    return model


def _rescale_time(model: Generalized, parameter: Real, power: int) -> Model:
    """dx/dt = (parameter / nominal)^power (A x + B u), where A and B have the parameter at its nominal value."""
    n = len(model._lft.states)
    rest = model._lft.closed(lambda block: block._default_in_loop() if block.Name == parameter.Name else None)
    rate = multiply(parameter, 1 / parameter.NominalValue)
    if power < 0:
        rate = cast(Model, inverse(rate))
    rates = diagonal(0.0, *[rate] * n, as_model(np.eye(model.shape[0])))
    matrix = multiply(rates, as_matrix_with_blocks(model_of(rest)))
    return from_matrix(matrix, n, 0.0)._relabelled(model._labels)


def _power_of_time_scale(model: Generalized, parameter: Real) -> int:
    """1 if the model is a function of s / parameter, -1 if of s parameter, and otherwise 0."""
    matrix = as_matrix_with_blocks(model)
    n = len(model._lft.states)

    def at(delta: float) -> Realization:
        return partitioned(in_general_position(matrix, **{parameter.Name: delta}), n)

    def values(G: Realization, s: Array) -> Array:
        return G.C @ np.linalg.solve(s[:, None, None] * np.eye(n) - G.A, G.B[None] + 0j) + G.D

    nominal = at(0.0)
    moved = [at(delta) for delta in _TRIAL_DELTAS]
    ratios = [parameter._at_delta(delta) / parameter.NominalValue for delta in _TRIAL_DELTAS]
    if min(ratios) <= 0:
        return 0
    # The floor keeps the points off an integrator.
    pole_sizes = abs(np.linalg.eigvals(nominal.A)) + 1e-3 * abs(nominal.A).max() + 1e-300
    points = _TRIAL_DIRECTION * np.outer(pole_sizes, _TRIAL_RADII).ravel()
    expected = values(nominal, points)
    for power in (1, -1):
        errors = [values(G, points * ratio**power) - expected for G, ratio in zip(moved, ratios)]
        if (abs(np.array(errors)) <= _SAME * abs(expected)).all():
            return power
    return 0
