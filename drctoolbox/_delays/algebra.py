"""The steps of a connection, where an operand has delays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from .._interface.errors import DrcTypeError, DrcValueError
from .._models.algebra import Algebra, Formula, add, inverse, joint_sample_time, multiply
from .._models.constructors import transfer_function
from .._models.convert import as_kind, as_model
from .._models.labels import Labels
from .._models.lft import Lft
from .._models.lti import LTI, OPERATORS, Model, TransferFunction
from .dead_times import DeadTimes
from .loop import SAME_DELAY, DelayLoop, eliminate_derivatives, loop_of_rational, transposed
from .model import Delayed, delayed, model_of_loop
from .quotient import NO_INVERSE, quotient


def _typed_parts(model: Model) -> DeadTimes | None:
    if isinstance(model, Delayed):
        return model._typed
    return DeadTimes.of(as_model(model), np.zeros(1))


def _loop_of(model: Model) -> DelayLoop:
    return model._loop if isinstance(model, Delayed) else loop_of_rational(as_model(model))


class DelayAlgebra(Algebra):
    """A scalar factor with a dead time keeps its rational part as it is, so that transfer functions stay so."""

    rank = 0.5
    members = (Delayed,)

    def operand(self, value: object, name: str = "an operand") -> Model:
        return value if isinstance(value, Delayed) else as_model(value, name)

    def realized(self, value: object, name: str = "an operand") -> Model:
        model = self.operand(value, name)
        return super().realized(model, name) if model._is_proper else Delayed(_loop_of(model))

    def connected(self, formula: Formula, parts: Sequence[Model], labels: Labels) -> Model:
        loop = Lft.connected(formula, [_loop_of(part) for part in parts], labels)
        return model_of_loop(eliminate_derivatives(loop))

    def _scalar_parts(self, *operands: object) -> list[DeadTimes]:
        """Empty unless all were typed with dead times, and one is scalar."""
        models = [self.operand(operand) for operand in operands]
        parts = [_typed_parts(model) for model in models]
        return cast(list[DeadTimes], parts) if all(parts) and any(G.shape == (1, 1) for G in models) else []

    def _rational(self, operation: Callable[[object, object], Model], parts: list[DeadTimes], *operands: object) -> LTI:
        pairs = zip(parts, operands)
        return cast(LTI, operation(*(own.rational if isinstance(given, Delayed) else given for own, given in pairs)))

    def multiply(self, left: object, right: object) -> Model:
        if not (parts := self._scalar_parts(left, right)):
            return super().multiply(left, right)
        rational = self._rational(multiply, parts, left, right)
        a, b = parts
        p, m = rational.shape
        inputs = np.zeros(m) + a.inputs + b.inputs
        outputs = np.zeros(p) + a.outputs + b.outputs
        entries = np.zeros((p, m)) + a.entries + b.entries
        return delayed(DeadTimes(rational, inputs, outputs, entries))

    def add(self, left: object, right: object) -> Model:
        if (parts := self._scalar_parts(left, right)) and np.array_equal(parts[0].total, parts[1].total):
            return delayed(parts[0]._replace(rational=self._rational(add, parts, left, right)))
        return super().add(left, right)

    def divide(self, left: object, right: object) -> Model:
        N, D = self.operand(left), self.operand(right)
        is_right_fraction = N.shape[1] == D.shape[0] == D.shape[1]
        if not isinstance(D, Delayed) or not (is_right_fraction or D.shape == (1, 1)):
            return multiply(left, inverse(right))
        if D.shape == (1, 1) and (parts := self._scalar_parts(left, right)):
            rational = cast(LTI, multiply(parts[0].rational, inverse(parts[1].rational)))
            lead = parts[1].total.item()
            total = parts[0].total - lead
            result = delayed(DeadTimes.of(rational, np.where(abs(total) > SAME_DELAY * abs(lead), total, 0)))
        elif is_right_fraction:
            labels = Labels(joint_sample_time(N, D), D.OutputName, N.OutputName)
            result = model_of_loop(quotient(_loop_of(N), D._loop, labels))
        else:
            return multiply(left, inverse(right))
        # A ratio of two delayed models, such as a relative error, is wanted for its frequency response. Where only the
        # divisor has a delay, the user has most likely tried to invert a plant.
        if isinstance(result, Delayed) and result._predicts and not isinstance(N, Delayed):
            raise DrcValueError(NO_INVERSE)
        return result

    def inverse(self, model: Model, labels: Labels) -> Model:
        return self.divide(np.eye(model.shape[0]), model)._relabelled(labels)

    def transpose(self, model: Model, labels: Labels) -> Model:
        if parts := _typed_parts(model):
            return Delayed(DeadTimes(parts.rational.T, parts.outputs, parts.inputs, parts.entries.T))
        return Delayed(replace(transposed(_loop_of(model)), labels=labels))


def exponential(model: Model) -> Model:
    """exp(b - T s)"""
    is_rational = isinstance(model, LTI) and model.shape == (1, 1) and model.Ts == 0
    entry = as_kind(cast(LTI, model), TransferFunction)._entries[0][0] if is_rational else None
    if entry is None or len(entry.den) > 1 or len(entry.num) > 2:
        raise DrcTypeError(
            "numpy's exp applies only to -T * s with a number T, for a delay; for an uncertain T, write pade(T, 2)"
        )
    slope, offset = np.pad(entry.num, (2 - len(entry.num), 0)) / entry.den[0]
    if slope > 0:
        raise DrcValueError(f"exp({slope:g} s) is a negative delay: that would be a prediction")
    return delayed(DeadTimes.of(transfer_function(np.exp(offset), 1), np.array(-slope)))


OPERATORS["exp"] = exponential
