"""Sums, products and inverses of models of any kinds. The result is ss if an operand is, else zpk, else tf."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, cast, overload

import numpy as np

from .._interface.errors import DrcValueError
from .._interface.inputs import as_scalar, shape_text
from .._interface.limits import MAX_ORDER, require_model_room
from .._interface.types import Numbers, System
from .._linalg import realization
from .._linalg.arrays import Array
from .._linalg.minimal import minimal
from .arrays import ModelList, members, over_arrays
from .convert import as_computed, as_kind, as_model, as_state_space, is_system, with_origin
from .inversion import inverse_model
from .kinds import Ordinary
from .labels import Labels, Names, common_sample_time, unnamed
from .lti import LTI, OPERATORS, Entrywise, Kind, Leader, Model, StateSpace, TransferFunction, ZerosPolesGain

Formula = Callable[..., realization.Realization]


def joint_sample_time(*models: Model) -> float:
    """Static gains join any time base."""
    dynamic = [model.Ts for model in models if not model._is_static]
    return common_sample_time(dynamic) if dynamic else next((model.Ts for model in models if model.Ts), 0.0)


class Algebra:
    """The steps that all connections are made of, here for ordinary models.

    Another family of models brings a subclass. Where families meet, the one of the highest `rank` does the work.
    """

    rank, members = 0.0, cast(tuple[type[Model], ...], (LTI,))
    reads_lists_as_matrices = False

    def __init__(self, models: Sequence[Model]):
        """A family may need to know the models that meet."""

    def operand(self, value: object, name: str = "an operand") -> Model:
        return as_model(value, name)

    def realized(self, value: object, name: str = "an operand") -> Model:
        """As `connected` takes it."""
        model = self.operand(value, name)
        return as_state_space(model, name) if isinstance(model, LTI) else model

    def connected(self, formula: Formula, parts: Sequence[Model], labels: Labels) -> Model:
        """The formula gets the matrices of each part, and keeps their states in that order."""
        models = [as_state_space(part) for part in parts]
        states: Names = sum((model.StateName for model in models), ())
        return StateSpace(formula(*(model._matrices for model in models)), labels, states)

    def applied(self, operation: Callable[..., Model], operands: Sequence[object]) -> Model:
        """operation(Ts, *models). Ordinary models are first made of one kind; improper ones force that to be zpk."""
        if self.rank:
            parts = [self.realized(operand) for operand in operands]
            return operation(joint_sample_time(*parts), *parts)
        models = [as_model(operand, "an operand") for operand in operands]
        kinds = {type(model) for model, operand in zip(models, operands) if is_system(operand)} or {StateSpace}
        kind = next(kind for kind in (StateSpace, ZerosPolesGain, TransferFunction) if kind in kinds)
        is_realized = kind is StateSpace or any(as_computed(model) is not model for model in models)
        is_proper = all(model._is_proper for model in models)
        working = StateSpace if is_realized and is_proper else ZerosPolesGain if kind is StateSpace else kind
        parts = [as_kind(as_computed(model) if working is not kind else model, working) for model in models]
        result = as_model(operation(joint_sample_time(*models), *parts))
        if isinstance(result, StateSpace) and working is StateSpace is not kind and result.shape == (1, 1):
            result = StateSpace(minimal(result._matrices, result.Ts != 0), result._labels)
        return as_kind(result, kind if result._is_proper or kind is not StateSpace else ZerosPolesGain)

    def add(self, left: object, right: object) -> Model:
        return self.applied(_sum, [left, right])

    def multiply(self, left: object, right: object) -> Model:
        result = self.applied(_product, [left, right])
        for number, other in ((left, right), (right, left)):
            if (
                isinstance(other, Model)
                and not any(map(is_system, leaves(number)))
                and self.operand(number).shape == (1, 1)
            ):
                return result._relabelled(other._labels._replace(Ts=result.Ts, name=""))
        return result

    def divide(self, left: object, right: object) -> Model:
        return self.multiply(left, inverse(right))

    def inverse(self, model: Model, labels: Labels) -> Model:
        return inverse_model(as_model(model), labels)

    def transpose(self, model: Model, labels: Labels) -> Model:
        if isinstance(G := as_computed(as_model(model)), Entrywise):
            return type(G)(list(zip(*G._entries)), labels)
        return as_kind(StateSpace(as_state_space(G)._matrices.T, labels), type(model))


def leaves(value: object) -> Iterator[object]:
    """What nested lists and dicts hold, but for plain numbers."""
    value = value.tolist() if isinstance(value, np.ndarray) and value.dtype == object else value
    if isinstance(value, Mapping) or (isinstance(value, (list, tuple)) and not hasattr(value, "_fields")):
        for part in value.values() if isinstance(value, Mapping) else value:
            if not isinstance(part, (int, float)):
                yield from leaves(part)
    else:
        yield value


def algebra_of(*operands: object) -> Algebra:
    models = [part for part in leaves(operands) if isinstance(part, Model)]
    present = (kind for kind in Algebra.__subclasses__() if any(isinstance(model, kind.members) for model in models))
    return max(present, key=lambda kind: kind.rank, default=Algebra)(models)


def connected(formula: Formula, parts: Sequence[Model], labels: Labels) -> Model:
    return algebra_of(*parts).connected(formula, parts, labels)


def _agreed(one: Names, other: Names) -> Names:
    return tuple(a or b if a == b or not (a and b) else "" for a, b in zip(one, other))


def _gain_like(model: Model, gain: Array) -> LTI:
    return as_kind(as_model(gain), type(model._plain()) if isinstance(model, LTI) else StateSpace)


def diagonal(Ts: float, *models: Any) -> Model:
    """Models of one kind side by side, unconnected."""
    labels = Labels(Ts, sum((G.InputName for G in models), ()), sum((G.OutputName for G in models), ()))
    if not isinstance(models[0], Entrywise):
        return connected(realization.stacked, models, labels)
    zero, rows, before = models[0]._entry.constant(0), [], 0
    for G in models:
        rows += [[zero] * before + list(row) + [zero] * (len(labels.inputs) - before - len(row)) for row in G._entries]
        before += G.shape[1]
    return type(models[0])(rows, labels)


def _repeated(model: Model, count: int) -> Model:
    """A scalar system times the identity."""
    result = diagonal(model.Ts, *[model] * count) if count else _gain_like(model, np.zeros((0, 0)))
    return result._relabelled(unnamed(model.Ts, result.shape))


def _product(Ts: float, G: Any, H: Any) -> Model:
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
    if not isinstance(G, Entrywise):
        return connected(realization.product, [G, H], labels)
    zero, columns = G._entry.constant(0), list(zip(*H._entries))
    entries = [[reduce(operator.add, map(operator.mul, row, column), zero) for column in columns] for row in G._entries]
    result = type(G)(entries, labels)
    if len(entries) * len(columns) > 1 and G.shape[1] > 1 and all(X._is_proper and not X._is_static for X in (G, H)):
        return with_origin(result, realization.product(as_state_space(G)._matrices, as_state_space(H)._matrices))
    return result


def _sum(Ts: float, G: Any, H: Any) -> Model:
    if (G.shape == (1, 1)) != (H.shape == (1, 1)):  # as in MATLAB, a scalar is added to every entry
        G, H = (X if X.shape != (1, 1) else _spread(X, other.shape) for X, other in ((G, H), (H, G)))
    if G.shape != H.shape:
        raise DrcValueError(f"cannot add a {shape_text(G)} system and a {shape_text(H)} one")
    labels = Labels(Ts, _agreed(G.InputName, H.InputName), _agreed(G.OutputName, H.OutputName))
    if not isinstance(G, Entrywise):
        return connected(realization.total, [G, H], labels)
    return type(G)([list(map(operator.add, *rows)) for rows in zip(G._entries, H._entries)], labels)


def _spread(model: Model, shape: tuple[int, int]) -> Model:
    return model._selected([0] * shape[0], [0] * shape[1], unnamed(model.Ts, shape))


def multiply(left: object, right: object) -> Model:
    return algebra_of(left, right).multiply(left, right)


def add(left: object, right: object) -> Model:
    return algebra_of(left, right).add(left, right)


def subtract(left: object, right: object) -> Model:
    model = algebra_of(left, right).operand(right)
    return add(left, -model.D if isinstance(model, StateSpace) and not is_system(right) else -model)


def divide(left: object, right: object) -> Model:
    return algebra_of(left, right).divide(left, right)


def inverse(sys: object) -> Model | Array:
    model = (algebra := algebra_of(sys)).operand(sys, "sys")
    _require_square(model, "an inverse")
    result = algebra.inverse(model, Labels(model.Ts, model.OutputName, model.InputName))
    return np.array(result.D) if isinstance(result, StateSpace) and not is_system(sys) else result


def power(model: Model, exponent: float) -> Model:
    count = as_scalar(exponent, "the exponent")
    if count != int(count) or abs(count) > MAX_ORDER:
        raise DrcValueError(f"the exponent must be a whole number of size at most {MAX_ORDER}, but is {count:g}")
    _require_square(model, "a power")
    if isinstance(model, StateSpace):
        require_model_room(len(model.A) * int(abs(count)), *model.shape)
    one = _gain_like(model, np.eye(model.shape[0]))._relabelled(unnamed(model.Ts, model.shape))
    return reduce(multiply, [model if count >= 0 else cast(Model, inverse(model))] * int(abs(count)) or [one])


def transpose(model: Model) -> Model:
    return algebra_of(model).transpose(model, unnamed(model.Ts, model.shape[::-1]))


def _taking_lists(operation: Callable[[object, object], Model]) -> Callable[[object, object], Model]:
    """A list of models beside an operator gives a list of results."""

    def apply(left: object, right: object) -> Model:
        if _is_array_beside(left, right):
            return over_arrays(operation)(ModelList(cast(list[Model], left)), right)
        if _is_array_beside(right, left):
            return over_arrays(operation)(left, ModelList(cast(list[Model], right)))
        return operation(left, right)

    return apply


def _is_array_beside(value: object, other: object) -> bool:
    listed = members(value)
    if not listed or not isinstance(other, Model):
        return False
    if isinstance(value, ModelList):
        return True
    algebra = algebra_of(listed)
    if algebra.reads_lists_as_matrices:
        return False
    if other.shape != (1, 1) and all(algebra.operand(member).shape == (1, 1) for member in listed):
        raise DrcValueError(
            f"a list of models with one channel meets a {shape_text(other)} system. For a row of systems write "
            "block([[G1, G2]]). To use them one at a time, write a loop such as [G * H for G in (G1, G2)]"
        )
    return True


OPERATORS.update(power=power, transpose=transpose)
OPERATORS.update({operation.__name__: _taking_lists(operation) for operation in (add, subtract, multiply, divide)})


def _require_square(model: Model, purpose: str) -> None:
    if model.shape[0] != model.shape[1]:
        raise DrcValueError(f"{purpose} needs as many inputs as outputs, but the system is {shape_text(model)}")


@overload
def inv(sys: Leader[Kind, int]) -> Kind: ...
@overload
def inv(sys: Numbers) -> Array: ...
@overload
def inv(sys: Ordinary) -> LTI: ...
def inv(sys: System) -> Model | Array:
    """The inverse system; for a plain matrix, the inverse matrix.

    An ss model with a singular D has an improper inverse, which is returned as zpk.

    :param sys: A square system or matrix.
    :returns: Its inverse.

    >>> dcgain(inv(tf(2, [1, 4])))
    2.0
    """
    return inverse(sys)
