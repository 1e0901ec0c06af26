"""The steps of a connection, where an operand has delays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from .._interface.errors import DrcTypeError, DrcValueError
from .._linalg import realization
from .._linalg.arrays import is_singular
from .._models.algebra import Algebra, Formula, add, inverse, joint_sample_time, multiply
from .._models.constructors import transfer_function
from .._models.convert import as_kind, as_model, as_state_space, entries_of
from .._models.labels import Labels
from .._models.lti import LTI, OPERATORS, Model, TransferFunction
from .dead_times import SAME_DELAY, DeadTimes, Delay
from .delay import Delayed, delayed
from .lft import Lft


def _given_parts(model: Model) -> DeadTimes | None:
    if isinstance(model, Delayed):
        return model._given if isinstance(model._given, DeadTimes) else None
    return DeadTimes.of(as_model(model), np.zeros(1))


def _loop_of(model: Model) -> Lft[Delay]:
    return model._loop if isinstance(model, Delayed) else Lft.of(as_state_space(model))


def _lag(Ts: float, count: int) -> Model:
    """1 / (s + 1)^count, or 1 / z^count."""
    return transfer_function(1, [1, float(Ts == 0)], Ts) ** count


def _as_proper(model: Model) -> tuple[Model, int]:
    """A proper model, and the power of `_lag` that it is the given one times."""
    if model._is_proper:
        return model, 0
    if model.shape != (1, 1):
        raise DrcValueError("beside delays, an improper model must be scalar; add a fast pole")
    if parts := _given_parts(model):
        above, below = entries_of(parts.rational)[0][0].degrees
        return multiply(model, _lag(model.Ts, above - below)), above - below
    assert isinstance(model, Delayed)
    return Delayed(model._given), model._excess


def _with_excess(model: Model, excess: int) -> Model:
    """The model over that power of `_lag`, which is cancelled where the output or the input can be differentiated."""
    if excess <= 0 or not isinstance(model, Delayed):
        return multiply(model, _lag(model.Ts, -excess)) if excess else model
    loop, a = model._loop, float(model.Ts == 0)
    k = len(loop.blocks)
    for flip in (lambda G: G, lambda G: G.T):
        while excess and not (M := flip(loop.M)).D[k:].any():
            C, D = np.vstack([M.C[:k], M.C[k:] @ M.A + a * M.C[k:]]), np.vstack([M.D[:k], M.C[k:] @ M.B])
            loop, excess = replace(loop, M=flip(M._replace(C=C, D=D))), excess - 1
    return Delayed(loop, excess)


class DelayAlgebra(Algebra):
    """Scalar factors keep their rational form, so that transfer functions stay what they are."""

    rank, members = 0.5, (Delayed,)

    def operand(self, value: object, name: str = "an operand") -> Model:
        return value if isinstance(value, Delayed) else as_model(value, name)

    def applied(self, operation: Callable[..., Model], operands: Sequence[object]) -> Model:
        """A loop may have an ideal PID in it, which has no states."""
        parts = [self.realized(G) if G._is_proper else G for G in map(self.operand, operands)]
        return operation(joint_sample_time(*parts), *parts)

    def connected(self, formula: Formula, parts: Sequence[Model], labels: Labels) -> Model:
        return Delayed(Lft.connected(formula, [_loop_of(part) for part in parts], labels))

    def _scalar_parts(self, *operands: object) -> list[DeadTimes]:
        models = [self.operand(operand) for operand in operands]
        parts = [_given_parts(model) for model in models]
        return cast(list[DeadTimes], parts) if all(parts) and any(G.shape == (1, 1) for G in models) else []

    def _rational(self, operation: Callable[[object, object], Model], parts: list[DeadTimes], *operands: object) -> LTI:
        pairs = zip(parts, operands)
        return cast(LTI, operation(*(own.rational if isinstance(given, Delayed) else given for own, given in pairs)))

    def multiply(self, left: object, right: object) -> Model:
        if parts := self._scalar_parts(left, right):
            rational, (a, b) = self._rational(multiply, parts, left, right), parts
            zero = DeadTimes.of(rational, np.zeros(1))
            return delayed(DeadTimes(rational, *(x + y + z for x, y, z in zip(a[1:], b[1:], zero[1:]))))
        (G, j), (H, k) = (_as_proper(self.operand(value)) for value in (left, right))
        return _with_excess(super().multiply(G, H), j + k) if j + k else super().multiply(left, right)

    def divide(self, left: object, right: object) -> Model:
        parts = self._scalar_parts(left, right)
        if parts and isinstance(right, Delayed) and right.shape == (1, 1):
            lead, total = parts[1].total.item(), parts[0].total
            if total.min() >= lead * (1 - SAME_DELAY):
                G = cast(LTI, multiply(parts[0].rational, inverse(parts[1].rational)))
                return delayed(DeadTimes.of(G, np.where(total > lead * (1 + SAME_DELAY), total - lead, 0)))
        return multiply(left, inverse(right))

    def add(self, left: object, right: object) -> Model:
        if (parts := self._scalar_parts(left, right)) and np.array_equal(parts[0].total, parts[1].total):
            return delayed(parts[0]._replace(rational=self._rational(add, parts, left, right)))
        (G, j), (H, k) = (_as_proper(self.operand(value)) for value in (left, right))
        if not j + k:
            return super().add(left, right)
        G, H = (multiply(X, _lag(X.Ts or G.Ts or H.Ts, max(j, k) - own)) for X, own in ((G, j), (H, k)))
        return _with_excess(super().add(G, H), max(j, k))

    def inverse(self, model: Model, labels: Labels) -> Model:
        proper, excess = _as_proper(model)
        if is_singular(_loop_of(proper).folded().D):
            raise DrcValueError(
                "the inverse of this model would predict, or be improper around a delay; "
                "write a loop with feedback, or approximate the delay with pade"
            )
        return _with_excess(self.connected(realization.inverse, [proper], labels), -excess)

    def transpose(self, model: Model, labels: Labels) -> Model:
        if parts := _given_parts(model):
            return Delayed(DeadTimes(parts.rational.T, parts.outputs, parts.inputs, parts.entries.T))
        loop = _loop_of(model)
        return Delayed(replace(loop, M=loop.M.T, labels=labels))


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
