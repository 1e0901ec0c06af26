"""Sums, products and inverses of models of any kinds. The result is ss if an operand is, else zpk, else tf."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from .._errors import DrcValueError
from .._inputs import as_scalar, shape_text
from .._linalg import realization
from .._linalg.arrays import Array, is_singular
from .._linalg.factoring import factors
from .._linalg.minimal import minimal
from .._types import (
    System,
)
from .convert import as_computed, as_kind, as_model, as_state_space, entries_of, is_system, with_origin
from .entries import Factored
from .guests import Guest, holds_guest, hosts
from .labels import Labels, Names, common_sample_time, unnamed
from .lti import LTI, Model, StateSpace, TransferFunction, ZerosPolesGain

# A power builds one copy of the system per factor.
_MAX_POWER = 1000


def joint_sample_time(*models: Model) -> float:
    """Static gains join any time base."""
    dynamic = [model.Ts for model in models if not model._is_static]
    return common_sample_time(dynamic) if dynamic else next((model.Ts for model in models if model.Ts), 0.0)


def in_common_kind(operands: list[Any], operation: Callable[..., LTI]) -> LTI:
    """Apply operation(Ts, *models) to models of one kind. Improper operands force a detour through zpk."""
    models = [as_model(operand, "an operand") for operand in operands]
    kinds = {type(model) for model, operand in zip(models, operands) if is_system(operand)} or {StateSpace}
    kind = next(kind for kind in (StateSpace, ZerosPolesGain, TransferFunction) if kind in kinds)
    is_realized = kind is StateSpace or any(as_computed(model) is not model for model in models)
    is_proper = all(model._is_proper for model in models)
    working = StateSpace if is_realized and is_proper else ZerosPolesGain if kind is StateSpace else kind
    operands = [as_kind(as_computed(model) if working is not kind else model, working) for model in models]
    result = operation(joint_sample_time(*models), *operands)
    if working is StateSpace and kind is not StateSpace and result.shape == (1, 1):
        result = StateSpace(minimal(as_state_space(result)._matrices, result.Ts != 0), result._labels)
    return as_kind(result, kind if result._is_proper or kind is not StateSpace else ZerosPolesGain)


def _state_names(*models: Any) -> Names:
    return sum((model.StateName for model in models), ())


def _agreed(one: Names, other: Names) -> Names:
    return tuple(a or b if a == b or not (a and b) else "" for a, b in zip(one, other))


def _gain_like(model: LTI, gain: Array) -> LTI:
    return as_kind(as_model(gain), type(model))


def diagonal(Ts: float, *models: Any) -> LTI:
    """Models of one kind side by side, unconnected."""
    labels = Labels(Ts, sum((G.InputName for G in models), ()), sum((G.OutputName for G in models), ()))
    if isinstance(models[0], StateSpace):
        return StateSpace(realization.stacked(*(G._matrices for G in models)), labels, _state_names(*models))
    zero, rows, before = models[0]._entry.constant(0), [], 0
    for G in models:
        rows += [[zero] * before + list(row) + [zero] * (len(labels.inputs) - before - len(row)) for row in G._entries]
        before += G.shape[1]
    return type(models[0])(rows, labels)


def _repeated(model: LTI, count: int) -> LTI:
    """A scalar system times the identity."""
    result = diagonal(model.Ts, *[model] * count) if count else _gain_like(model, np.zeros((0, 0)))
    return result._relabelled(unnamed(model.Ts, result.shape))


def _product(Ts: float, G: Any, H: Any) -> LTI:
    inputs, outputs = H.InputName, G.OutputName
    if G.shape == (1, 1) != H.shape:
        # A scalar commutes, so it goes to the side that needs fewer copies of its states.
        inputs, outputs = H.InputName, H.OutputName
        G, H = (_repeated(G, H.shape[0]), H) if H.shape[0] <= H.shape[1] else (H, _repeated(G, H.shape[1]))
    elif H.shape == (1, 1) != G.shape:
        return _product(Ts, H, G)
    if G.shape[1] != H.shape[0]:
        raise DrcValueError(f"cannot multiply a {shape_text(G)} system by a {shape_text(H)} one")
    labels = Labels(Ts, inputs, outputs)
    if isinstance(G, StateSpace):
        return StateSpace(realization.product(G._matrices, H._matrices), labels, _state_names(G, H))
    zero, columns = G._entry.constant(0), list(zip(*H._entries))
    entries = [[reduce(operator.add, map(operator.mul, row, column), zero) for column in columns] for row in G._entries]
    result = type(G)(entries, labels)
    if len(entries) * len(columns) > 1 and G.shape[1] > 1 and all(X._is_proper and not X._is_static for X in (G, H)):
        return with_origin(result, realization.product(as_state_space(G)._matrices, as_state_space(H)._matrices))
    return result


def _sum(Ts: float, G: Any, H: Any) -> LTI:
    if (G.shape == (1, 1)) != (H.shape == (1, 1)):  # as in MATLAB, a scalar is added to every entry
        G, H = (X if X.shape != (1, 1) else _spread(X, other.shape) for X, other in ((G, H), (H, G)))
    if G.shape != H.shape:
        raise DrcValueError(f"cannot add a {shape_text(G)} system and a {shape_text(H)} one")
    labels = Labels(Ts, _agreed(G.InputName, H.InputName), _agreed(G.OutputName, H.OutputName))
    if isinstance(G, StateSpace):
        return StateSpace(realization.total(G._matrices, H._matrices), labels, _state_names(G, H))
    return type(G)([list(map(operator.add, *rows)) for rows in zip(G._entries, H._entries)], labels)


def _spread(model: LTI, shape: tuple[int, int]) -> LTI:
    return model._selected([0] * shape[0], [0] * shape[1], unnamed(model.Ts, shape))


@hosts
def multiply(left: Any, right: Any) -> LTI:
    result = in_common_kind([left, right], _product)
    for number, other in ((left, right), (right, left)):
        if isinstance(other, LTI) and not is_system(number) and as_model(number).shape == (1, 1):
            return result._relabelled(other._labels._replace(name=""))
    return result


@hosts
def add(left: Any, right: Any) -> LTI:
    return in_common_kind([left, right], _sum)


def subtract(left: Any, right: Any) -> LTI:
    if holds_guest(right):
        return add(left, multiply(-1, right))
    return add(left, -as_model(right) if is_system(right) else -as_state_space(right, "an operand").D)


def divide(left: Any, right: Any) -> LTI:
    if all(isinstance(part, Guest) and part._is_static and part.shape == (1, 1) for part in (left, right)):
        # A row such as [k / m, c / m] then ends in 1 / m throughout, and needs m only once.
        return multiply(inv(right), left)
    return multiply(left, inv(right))


def power(model: LTI, exponent: Any) -> LTI:
    count = as_scalar(exponent, "the exponent")
    if count != int(count) or abs(count) > _MAX_POWER:
        raise DrcValueError(f"the exponent must be a whole number of size at most {_MAX_POWER}, but is {count:g}")
    _require_square(model, "a power")
    if isinstance(model, Guest) and count:
        return reduce(multiply, [model if count > 0 else divide(1, model)] * int(abs(count)))
    one = _gain_like(model if isinstance(model, LTI) else as_model(1), np.eye(model.shape[0]))._relabelled(
        unnamed(model.Ts, model.shape)
    )
    return reduce(multiply, [model if count >= 0 else as_model(inv(model))] * int(abs(count)) or [one])


@hosts
def transpose(model: Any) -> LTI:
    labels = unnamed(model.Ts, model.shape[::-1])
    if isinstance(G := as_computed(model), StateSpace):
        return as_kind(StateSpace(G._matrices.T, labels), type(model))
    return type(model)(list(zip(*model._entries)), labels)


def _require_square(model: LTI, purpose: str) -> None:
    if model.shape[0] != model.shape[1]:
        raise DrcValueError(f"{purpose} needs as many inputs as outputs, but the system is {shape_text(model)}")


@hosts
def inv(sys: System) -> LTI | Array:
    """The inverse system; for a plain matrix, the inverse matrix.

    An ss model with a singular D has an improper inverse, which is returned as zpk.

    :param sys: A square system or matrix.
    :returns: Its inverse.

    >>> dcgain(inv(tf(2, [1, 4])))
    2.0
    """
    model = as_model(sys)
    _require_square(model, "an inverse")
    labels = Labels(model.Ts, model.OutputName, model.InputName)
    if (
        model.shape == (1, 1)
        and isinstance(model, (TransferFunction, ZerosPolesGain))
        and not model._entries[0][0].is_zero
    ):
        return type(model)([[model._entries[0][0].inverse()]], labels)
    if model._is_proper and not is_singular((G := as_state_space(model)._matrices).D):
        result = StateSpace(realization.inverse(G), labels)
        return as_kind(result, type(model)) if is_system(sys) else np.array(result.D)
    result_zpk = _by_cofactors(model)._relabelled(labels)
    return (
        as_kind(result_zpk, type(model)) if result_zpk._is_proper or not isinstance(model, StateSpace) else result_zpk
    )


def _by_cofactors(model: LTI) -> LTI:
    """Each entry is a ratio of two determinants, whose roots are invariant zeros."""
    excess = 0 if model._is_proper else max(np.subtract(*e.degrees) for row in entries_of(model) for e in row)
    lag = Factored(np.zeros(0), np.zeros(excess), 1.0)
    G = as_state_space(
        multiply(ZerosPolesGain([[lag]], unnamed(model.Ts, (1, 1))), model) if excess else model
    )._matrices
    size, discrete = len(G.D), model.Ts != 0
    whole = factors(G, discrete, False)
    if whole.gain == 0:
        raise DrcValueError("the system is singular at every frequency, so it has no inverse")

    def entry(i: int, j: int) -> Factored:
        if size == 1:
            return Factored(whole.poles, whole.zeros, 1 / whole.gain) * lag
        minor = factors(G.select(np.arange(size) != j, np.arange(size) != i), discrete, False)
        return (Factored(minor.zeros, whole.zeros, (-1) ** (i + j) * minor.gain / whole.gain) * lag).cancelled(discrete)

    return ZerosPolesGain([[entry(i, j) for j in range(size)] for i in range(size)], unnamed(model.Ts, model.shape))
