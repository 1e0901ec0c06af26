"""Sums, products and inverses of models of any kinds. The result is ss if an operand is, else zpk, else tf."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, cast, overload

import numpy as np

from .._interface.errors import DrcValueError
from .._interface.inputs import MAX_ORDER, as_scalar, require_model_room, shape_text
from .._interface.types import Numbers, System
from .._linalg import realization
from .._linalg.arrays import Array, is_singular
from .._linalg.factoring import factors
from .._linalg.minimal import minimal
from .arrays import ModelList, members, over_arrays
from .convert import (
    as_computed,
    as_kind,
    as_model,
    as_state_space,
    entries_of,
    factored_entries,
    is_system,
    with_origin,
)
from .entries import Factored
from .kinds import Ordinary
from .labels import Labels, Names, common_sample_time, unnamed
from .lti import LTI, OPERATORS, Entrywise, Kind, Leader, Model, StateSpace, TransferFunction, ZerosPolesGain

Formula = Callable[..., realization.Realization]


def joint_sample_time(*models: Model) -> float:
    """Return the sample time of a connection of these models. Static gains join any time base."""
    dynamic = [model.Ts for model in models if not model._is_static]
    if dynamic:
        return common_sample_time(dynamic)
    return next((model.Ts for model in models if model.Ts), 0.0)


class Algebra:
    """The steps that all connections are made of, here for ordinary models.

    Another family of models brings a subclass. Where families meet, the one of the highest `rank` does the work.
    """

    rank = 0.0
    members: tuple[type[Model], ...] = (LTI,)  # the classes of the family
    reads_lists_as_matrices = False

    def __init__(self, models: Sequence[Model]):
        """A family may need to know the models that meet."""

    def operand(self, value: object, name: str = "an operand") -> Model:
        return as_model(value, name)

    def realized(self, value: object, name: str = "an operand") -> Model:
        """Return the operand in the form that `connected` takes."""
        model = self.operand(value, name)
        return as_state_space(model, name) if isinstance(model, LTI) else model

    def connected(self, formula: Formula, parts: Sequence[Model], labels: Labels) -> Model:
        """Apply a formula to the matrices of the parts. It must keep their states in the order of the parts."""
        models = [as_state_space(part) for part in parts]
        states: Names = sum((model.StateName for model in models), ())
        return StateSpace(formula(*(model._matrices for model in models)), labels, states)

    def applied(self, operation: Callable[..., Model], operands: Sequence[object]) -> Model:
        """Return operation(Ts, *models), after the operands have been made models of one kind."""
        if not self.rank:
            return _apply_to_ordinary_models(operation, operands)
        parts = [self.realized(operand) for operand in operands]
        return operation(joint_sample_time(*parts), *parts)

    def add(self, left: object, right: object) -> Model:
        return self.applied(_sum, [left, right])

    def multiply(self, left: object, right: object) -> Model:
        """A product with a plain number keeps the signal names of the model."""
        result = self.applied(_product, [left, right])
        for factor, other in ((left, right), (right, left)):
            if isinstance(other, Model) and self._is_plain_number(factor):
                return result._relabelled(other._labels._replace(Ts=result.Ts, name=""))
        return result

    def _is_plain_number(self, value: object) -> bool:
        return not any(map(is_system, leaves(value))) and self.operand(value).shape == (1, 1)

    def divide(self, left: object, right: object) -> Model:
        return self.multiply(left, inverse(right))

    def inverse(self, model: Model, labels: Labels) -> Model:
        return _inverse_of_ordinary_model(as_model(model), labels)

    def transpose(self, model: Model, labels: Labels) -> Model:
        G = as_computed(as_model(model))
        if isinstance(G, Entrywise):
            return type(G)(list(zip(*G._entries)), labels)
        return as_kind(StateSpace(as_state_space(G)._matrices.T, labels), type(model))


def _apply_to_ordinary_models(operation: Callable[..., Model], operands: Sequence[object]) -> LTI:
    """Compute in the kind of model that suits the operands, and convert the result to the kind that leads."""
    models = [as_model(operand, "an operand") for operand in operands]
    kind = _leading_kind([model for model, operand in zip(models, operands) if is_system(operand)])
    working_kind = _working_kind(models, kind)
    if working_kind is kind:
        parts = [as_kind(model, kind) for model in models]
    else:
        parts = [as_kind(as_computed(model), working_kind) for model in models]
    result = as_model(operation(joint_sample_time(*models), *parts))

    went_through_state_space = working_kind is StateSpace and kind is not StateSpace
    if went_through_state_space and isinstance(result, StateSpace) and result.shape == (1, 1):
        # A scalar tf or zpk would keep every state as a pole, also those that only other channels showed.
        result = StateSpace(minimal(result._matrices, result.Ts != 0), result._labels)
    if kind is StateSpace and not result._is_proper:
        return as_kind(result, ZerosPolesGain)
    return as_kind(result, kind)


def _leading_kind(systems: Sequence[LTI]) -> type[LTI]:
    """ss leads zpk, and zpk leads tf. Plain matrices alone give ss."""
    kinds = {type(system) for system in systems}
    return next((kind for kind in (StateSpace, ZerosPolesGain, TransferFunction) if kind in kinds), StateSpace)


def _working_kind(models: Sequence[LTI], leading_kind: type[LTI]) -> type[LTI]:
    """Work in state space if an operand has a realization already, unless an improper operand rules that out."""
    has_realization = leading_kind is StateSpace or any(as_computed(model) is not model for model in models)
    if has_realization and all(model._is_proper for model in models):
        return StateSpace
    return ZerosPolesGain if leading_kind is StateSpace else leading_kind


def leaves(value: object) -> Iterator[object]:
    """Yield what nested lists and dicts hold, except plain numbers."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, Mapping):
        parts = list(value.values())
    elif isinstance(value, (list, tuple)) and not hasattr(value, "_fields"):
        parts = list(value)
    else:
        yield value
        return
    for part in parts:
        if not isinstance(part, (int, float)):
            yield from leaves(part)


def algebra_of(*operands: object) -> Algebra:
    """Return the algebra of the highest rank among the families that the operands belong to."""
    models = [part for part in leaves(operands) if isinstance(part, Model)]
    present = (kind for kind in Algebra.__subclasses__() if any(isinstance(model, kind.members) for model in models))
    return max(present, key=lambda kind: kind.rank, default=Algebra)(models)


def connected(formula: Formula, parts: Sequence[Model], labels: Labels) -> Model:
    return algebra_of(*parts).connected(formula, parts, labels)


def common_names(*groups: Names) -> Names:
    """For each signal, return the name on which all groups that name it agree. It is empty if they disagree."""
    given = [set(names) - {""} for names in zip(*groups)]
    return tuple(names.pop() if len(names) == 1 else "" for names in given)


def _gain_like(model: Model, gain: Array) -> LTI:
    """Return a static gain as a model of the same kind."""
    return as_kind(as_model(gain), type(model._plain()) if isinstance(model, LTI) else StateSpace)


def diagonal(Ts: float, *models: Any) -> Model:
    """Return the block-diagonal system of models of one kind."""
    inputs = sum((G.InputName for G in models), ())
    outputs = sum((G.OutputName for G in models), ())
    labels = Labels(Ts, inputs, outputs)
    if not isinstance(models[0], Entrywise):
        return connected(realization.stacked, models, labels)
    zero = models[0]._entry.constant(0)
    rows = []
    columns_before = 0
    for G in models:
        columns_after = len(inputs) - columns_before - G.shape[1]
        rows += [[zero] * columns_before + list(row) + [zero] * columns_after for row in G._entries]
        columns_before += G.shape[1]
    return type(models[0])(rows, labels)


def _repeated(model: Model, count: int) -> Model:
    """Return a scalar system times the identity of this size."""
    result = diagonal(model.Ts, *[model] * count) if count else _gain_like(model, np.zeros((0, 0)))
    return result._relabelled(unnamed(model.Ts, result.shape))


def _product(Ts: float, G: Model, H: Model) -> Model:
    """Return G H for two models of one kind. A scalar multiplies every entry of the other."""
    if H.shape == (1, 1) and G.shape != (1, 1):
        return _product(Ts, H, G)
    labels = Labels(Ts, H.InputName, G.OutputName)
    if G.shape == (1, 1) and H.shape != (1, 1):
        labels = Labels(Ts, H.InputName, H.OutputName)
        # A scalar commutes, so it goes to the side that needs fewer copies of its states.
        outputs, inputs = H.shape
        if outputs <= inputs:
            G = _repeated(G, outputs)
        else:
            G, H = H, _repeated(G, inputs)
    if G.shape[1] != H.shape[0]:
        raise DrcValueError(f"cannot multiply a {shape_text(G)} system by a {shape_text(H)} one")
    if isinstance(G, Entrywise) and isinstance(H, Entrywise):
        return _product_of_transfer_matrices(G, H, labels)
    return connected(realization.product, [G, H], labels)


def _product_of_transfer_matrices(G: Entrywise, H: Entrywise, labels: Labels) -> Entrywise:
    zero = G._entry.constant(0)
    columns = list(zip(*H._entries))
    entries = [[reduce(operator.add, map(operator.mul, row, column), zero) for column in columns] for row in G._entries]
    result = type(G)(entries, labels)
    # Entries that are sums of products repeat poles, and only a realization knows which of them are shared.
    has_several_sums = len(entries) * len(columns) > 1 and G.shape[1] > 1
    if has_several_sums and all(X._is_proper and not X._is_static for X in (G, H)):
        return with_origin(result, realization.product(as_state_space(G)._matrices, as_state_space(H)._matrices))
    return result


def _sum(Ts: float, G: Model, H: Model) -> Model:
    """Return G + H for two models of one kind. As in MATLAB, a scalar is added to every entry."""
    if G.shape == (1, 1) and H.shape != (1, 1):
        G = _filled(G, H.shape)
    elif H.shape == (1, 1) and G.shape != (1, 1):
        H = _filled(H, G.shape)
    if G.shape != H.shape:
        raise DrcValueError(f"cannot add a {shape_text(G)} system and a {shape_text(H)} one")
    labels = Labels(Ts, common_names(G.InputName, H.InputName), common_names(G.OutputName, H.OutputName))
    if isinstance(G, Entrywise) and isinstance(H, Entrywise):
        return type(G)([list(map(operator.add, *rows)) for rows in zip(G._entries, H._entries)], labels)
    return connected(realization.total, [G, H], labels)


def _filled(model: Model, shape: tuple[int, int]) -> Model:
    """Return the system of this shape that has the scalar model in every entry."""
    return model._selected([0] * shape[0], [0] * shape[1], unnamed(model.Ts, shape))


def _inverse_of_ordinary_model(model: LTI, labels: Labels) -> LTI:
    """The inverse is of the same kind, except that an improper inverse of an ss model is a zpk model."""
    if model.shape == (1, 1) and isinstance(model, Entrywise) and not model._entries[0][0].is_zero:
        return type(model)([[model._entries[0][0].inverse()]], labels)
    if model._is_proper:
        G = as_state_space(model)._matrices
        if not is_singular(G.D):
            return as_kind(StateSpace(realization.inverse(G), labels), type(model))
    result = _inverse_by_cofactors(model)._relabelled(labels)
    if isinstance(model, StateSpace) and not result._is_proper:
        return result
    return as_kind(result, type(model))


def _inverse_by_cofactors(model: LTI) -> LTI:
    """Apply Cramer's rule. Each entry is a ratio of two determinants, whose roots are invariant zeros.

    An improper G has no realization. So G / s^k is inverted instead, and G^-1 = (G / s^k)^-1 / s^k.
    """
    excess = 0
    if not model._is_proper:
        excess = max(np.subtract(*entry.degrees) for row in entries_of(model) for entry in row)
    integrators = Factored(np.zeros(0), np.zeros(excess), 1.0)
    proper = model
    if excess:
        divided = [[entry * integrators for entry in row] for row in factored_entries(model)]
        proper = ZerosPolesGain(divided, model._labels)
    G = as_state_space(proper)._matrices
    size = len(G.D)
    discrete = model.Ts != 0
    determinant = factors(G, discrete, faithful=False)
    if determinant.gain == 0:
        raise DrcValueError("the system is singular at every frequency, so it has no inverse")

    def entry_of_inverse(i: int, j: int) -> Factored:
        if size == 1:
            return Factored(determinant.poles, determinant.zeros, 1 / determinant.gain) * integrators
        minor = factors(G.select(np.arange(size) != j, np.arange(size) != i), discrete, faithful=False)
        gain = (-1) ** (i + j) * minor.gain / determinant.gain
        return (Factored(minor.zeros, determinant.zeros, gain) * integrators).cancelled(discrete)

    entries = [[entry_of_inverse(i, j) for j in range(size)] for i in range(size)]
    return ZerosPolesGain(entries, unnamed(model.Ts, model.shape))


def multiply(left: object, right: object) -> Model:
    return algebra_of(left, right).multiply(left, right)


def add(left: object, right: object) -> Model:
    return algebra_of(left, right).add(left, right)


def subtract(left: object, right: object) -> Model:
    model = algebra_of(left, right).operand(right)
    if isinstance(model, StateSpace) and not is_system(right):
        return add(left, -model.D)  # a plain matrix stays one, so that it does not decide the kind of the result
    return add(left, -model)


def divide(left: object, right: object) -> Model:
    return algebra_of(left, right).divide(left, right)


def inverse(sys: object) -> Model | Array:
    algebra = algebra_of(sys)
    model = algebra.operand(sys, "sys")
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
    if count == 0:
        return _gain_like(model, np.eye(model.shape[0]))._relabelled(unnamed(model.Ts, model.shape))
    factor = model if count > 0 else cast(Model, inverse(model))
    return reduce(multiply, [factor] * int(abs(count)))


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
    """Whether the value counts as an array of models when it meets the other operand."""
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
            f"a list of models with one channel each cannot be combined with a {shape_text(other)} system. For a row "
            "of systems write block([[G1, G2]]). To use them one at a time, write a loop such as [G * H for G in (G1, "
            "G2)]"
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
    """Invert a system or a matrix.

    Call it as::

        isys = inv(sys)

    If the D of a state-space model is singular, its inverse has more zeros than poles, and is returned as a zpk model.
    To close a loop, prefer `feedback` to ``inv(1 + L)``.

    :param sys: A system with as many inputs as outputs, or a square matrix.
    :returns: The inverse system, or the inverse matrix.

    >>> dcgain(inv(tf(2, [1, 4])))
    2.0
    """
    return inverse(sys)
