"""Models with dead time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeGuard, cast

import numpy as np

from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_array, shape_text
from .._interface.types import Matrix, System
from .._linalg.arrays import Array, frozen
from .._linalg.realization import Realization, static
from .._models import text
from .._models.algebra import multiply
from .._models.convert import as_kind, as_model, entries_of
from .._models.evaluation import evaluator
from .._models.kinds import Ordinary
from .._models.labels import Labels, unnamed
from .._models.lti import LTI, Entrywise, Model, StateSpace, TransferFunction
from .dead_times import DeadTimes, as_loop, as_parts
from .equations import DelayEquations
from .loop import DelayLoop, derivatives_of, eliminate_derivatives, merge_repeats, transposed
from .sampling import sample_loop, sample_parts

# A discrete delay becomes states for a design. More than this many would take minutes there.
MAX_SAMPLES = 2000
_PRINTED_STATES = 30
# What a model with one delay per channel shows of its rational part.
_STATE_FIELDS = ("A", "B", "C", "D", "a", "b", "c", "d", "StateName")
_RATIONAL_FIELDS = (*_STATE_FIELDS, "Numerator", "Denominator", "num", "den", "Z", "P", "K", "z", "p", "k")


class Delayed(Model):
    """A model with time delays, which are kept exactly.

    Build one by passing ``InputDelay=``, ``OutputDelay=`` or ``IODelay=`` to `tf`, or by multiplying a model with
    ``np.exp(-2 * s)``. Closing a loop around a delay gives an internal delay, which ``InternalDelay`` lists. If every
    channel has a single delay, attributes such as ``Numerator`` describe the model without its delays.

    >>> G = np.exp(-2.5 * tf("s")) * tf(1, [4, 1])
    >>> isinstance(G, Delayed), G.InputDelay, feedback(G).InternalDelay
    (True, array([2.5]), array([2.5]))
    """

    _leads: Callable[[Delayed | Ordinary], Delayed]
    _as_result: Callable[[], Delayed]
    _is_static = False
    # The model is its `_loop`. One that was typed with dead times also remembers that form, so that it shows, saves
    # and samples the coefficients as they were typed.
    _typed: DeadTimes | None

    def __init__(self, given: DeadTimes | DelayLoop):
        if isinstance(given, DeadTimes):
            vars(self).update(_typed=given, _labels=given.rational._labels)
        else:
            vars(self).update(_typed=None, _loop=given, _labels=given.labels)

    @cached_property
    def _loop(self) -> DelayLoop:
        assert self._typed
        return as_loop(self._typed)

    @cached_property
    def _parts(self) -> DeadTimes | None:
        """None if some channel has several delays, or one in a loop."""
        if self._typed and not (self.Ts and self._is_proper and not self._typed.rational._is_proper):
            return self._typed
        return as_parts(self._loop)  # a discrete delay can make an improper part causal

    @property
    def _shown(self) -> DeadTimes | None:
        return self._typed or self._parts

    @cached_property
    def _equations(self) -> DelayEquations:
        return DelayEquations.of(merge_repeats(self._loop, states_too=False))

    @property
    def _is_proper(self) -> bool:
        return bool(self._typed and self._typed.rational._is_proper) or not derivatives_of(self._loop)

    @property
    def _predicts(self) -> bool:
        return bool((self._typed.total if self._typed else self._lengths).min(initial=0) < 0)

    @property
    def _lengths(self) -> Array:
        return np.array([block.length for block in self._loop.blocks if block.length])

    def _require_causal(self) -> None:
        if self._predicts:
            raise DrcValueError(
                "this quotient of delayed models predicts the future, since its divisor has the longer delay. So only "
                "its frequency response can be computed. For anything else, approximate the delays with pade before "
                "dividing"
            )

    def _causal_loop(self) -> DelayLoop:
        """One whose blocks are all true delays, so that it can be simulated."""
        self._require_causal()
        if not self._is_proper:
            raise DrcValueError("the model is improper (more zeros than poles), so it has no states; add a fast pole")
        return self._loop

    def _own(self, field: str, shape: tuple[int, ...]) -> Array:
        return frozen(getattr(self._shown, field) if self._shown else np.zeros(shape))

    @property
    def InputDelay(self) -> Array:
        return self._own("inputs", self.shape[1:])

    @property
    def OutputDelay(self) -> Array:
        return self._own("outputs", self.shape[:1])

    @property
    def IODelay(self) -> Array:
        return self._own("entries", self.shape)

    @property
    def InternalDelay(self) -> Array:
        return np.zeros(0) if self._parts else self._lengths

    def __getattr__(self, name: str) -> Array:
        if name in _RATIONAL_FIELDS and self._shown and hasattr(self._shown.rational, name):
            return getattr(self._shown.rational, name)
        raise _NoMatrixError(
            f"this model with delays has no {name}; pade, or c2d and absorbDelay, give an ordinary one"
        )

    def _as_lti(self, name: str) -> LTI:
        if not self.Ts:
            raise DrcTypeError(
                f"{name} has a delay, but a model with finitely many states is needed here; "
                "sample it with c2d, or approximate the delay with pade"
            )
        if (count := self._lengths.sum()) > MAX_SAMPLES:
            raise DrcValueError(
                f"the delays of {name} are {count:g} samples, and the limit is {MAX_SAMPLES}; sample more slowly"
            )
        return self._replaced(
            lambda k: Realization(np.eye(int(k), k=-1), np.eye(int(k), 1), np.eye(int(k))[-1:], np.zeros((1, 1)))
        )

    def _replaced(self, value_of: Callable[[float], Realization]) -> LTI:
        """With a system in the place of each delay. A scalar transfer function stays one."""
        self._require_causal()
        if self._typed and isinstance(self._typed.rational, Entrywise) and self.shape == (1, 1):
            G = self._typed.rational
            factor = StateSpace(value_of(self._typed.total.item()), unnamed(self.Ts, (1, 1)))
            return cast(LTI, G * as_kind(factor, type(G)))._relabelled(self._labels)
        return self._causal_loop().closed(lambda block: value_of(block.length)).opened()

    def _approximated(self, value_of: Callable[[float], Realization]) -> Model | None:
        if self.Ts:
            raise DrcValueError("a discrete delay needs no approximation; absorbDelay turns it into states")
        return self._replaced(value_of)

    def _selected(self, rows: list[int], columns: list[int], labels: Labels) -> Delayed:
        if typed := self._typed:
            part = typed.rational._selected(rows, columns, labels)
            return Delayed(DeadTimes(part, typed.inputs[columns], typed.outputs[rows], typed.entries[rows][:, columns]))
        return Delayed(eliminate_derivatives(self._loop.selected(rows, columns, labels)))

    def _sampled(self, Ts: float, method: str, sample: Callable[[StateSpace], StateSpace]) -> Model | None:
        """With Ts = 0 it is the way back."""
        if bool(Ts) == bool(self.Ts):
            raise DrcValueError(f"sys is {'discrete' if Ts else 'continuous'} already")
        self._require_causal()
        if Ts and self._parts:
            return delayed(sample_parts(self._parts, Ts, method, sample))
        if Ts:
            return model_of_loop(sample_loop(self._causal_loop(), Ts, method, sample))
        if self._shown is None:
            raise DrcValueError("c2d cannot be undone around internal delays; convert the parts before connecting them")
        rational, *lengths = self._shown
        return Delayed(DeadTimes(sample(cast(StateSpace, rational)), *(cast(Array, T) * self.Ts for T in lengths)))

    def _minimal(self, reduce: Callable[[StateSpace], StateSpace]) -> Model | None:
        if parts := self._shown:
            return Delayed(parts._replace(rational=reduce(cast(StateSpace, parts.rational))))
        loop = merge_repeats(self._loop, states_too=True)
        loop = transposed(merge_repeats(transposed(loop), states_too=True))
        M = reduce(loop.opened())
        return model_of_loop(replace(loop, M=M._matrices, states=M.StateName))

    def _constructor(self, keyword: str) -> str | None:
        return self._shown.rational._constructor(keyword) if self._shown else "ss"

    def _headline(self) -> str:
        return text.headline("model with delays", self._labels)

    def __repr__(self) -> str:
        if (parts := self._shown) is None:
            lengths = ", ".join(f"{length:g}" for length in self._lengths)
            unit = "samples" if self.Ts else "seconds"
            return "\n\n".join([f"{self._headline()}\n  Internal delays in {unit}: {lengths}", *self._without_delays()])
        G = parts.rational
        if isinstance(G, StateSpace) and (self._typed or len(G.A) > _PRINTED_STATES):
            fields = zip(("InputDelay", "OutputDelay", "IODelay"), parts[1:])
            return "\n".join([repr(G), "", *(f"  {name}: {value.tolist()}" for name, value in fields if value.any())])
        entries = entries_of(G if isinstance(G, Entrywise) else as_kind(G, TransferFunction))
        factors = [[self._factor_text(length) for length in row] for row in parts.total]
        return "\n\n".join([self._headline(), *text.entries_as_text(entries, self._labels, factors)])

    def _without_delays(self) -> list[str]:
        """The lines that show what is left when the delays are zero, unless that is large or ill posed."""
        if len(self._loop.states) > _PRINTED_STATES:
            return []
        try:
            G = as_kind(self._replaced(lambda length: static(np.eye(1))), TransferFunction)
        except DrcValueError:
            return []
        return ["  With these delays set to zero, it would be:", *text.entries_as_text(entries_of(G), self._labels)]

    def _factor_text(self, length: float) -> str:
        if not length:
            return ""
        return f"z^{-length:g}" if self.Ts else f"exp({-length:.4g} s)"


class _NoMatrixError(DrcTypeError, AttributeError):
    pass


def delayed(parts: DeadTimes) -> Model:
    return Delayed(parts) if parts.total.any() else parts.rational


def model_of_loop(loop: DelayLoop) -> Model:
    return Delayed(loop) if loop.blocks else loop.opened()


def is_delayed(value: object) -> TypeGuard[Delayed]:
    """In continuous time, where the delays cannot be absorbed."""
    return isinstance(value, Delayed) and value.Ts == 0


def as_model_with_delays(value: object, name: str = "sys") -> LTI | Delayed:
    """For a function that treats delays exactly."""
    return value if isinstance(value, Delayed) else as_model(value, name)


def with_delays(model: Model, inputs: Matrix | None, outputs: Matrix | None, entries: Matrix | None) -> Model:
    """Those that are given replace the model's own."""
    if inputs is None and outputs is None and entries is None:
        return model
    parts = DeadTimes.of(model, np.zeros(1)) if isinstance(model, LTI) else getattr(model, "_shown", None)
    if isinstance(model, Delayed) and parts is None and entries is None:
        wires = (StateSpace(static(np.eye(size)), unnamed(model.Ts, (size, size))) for size in model.shape)
        after, before = (with_delays(wire, lengths, None, None) for wire, lengths in zip(wires, (outputs, inputs)))
        return multiply(multiply(after, model), before)._relabelled(model._labels)
    if parts is None:
        raise DrcTypeError(
            "this model cannot be given these delays, since it has uncertain or tunable blocks, or internal delays; "
            "multiply it by pade(T, n) instead"
        )
    for field, name, value in zip(
        parts._fields[1:], ("InputDelay", "OutputDelay", "IODelay"), (inputs, outputs, entries)
    ):
        if value is not None:
            given, shape = as_array(value, name), getattr(parts, field).shape
            if given.size != 1 and given.squeeze().shape != np.zeros(shape).squeeze().shape:
                raise DrcValueError(
                    f"{name} must be one number or {'x'.join(map(str, shape))}, but is {shape_text(given)}"
                )
            if given.min(initial=0) < 0:
                raise DrcValueError(f"{name} must not be negative: that would be a prediction")
            if model.Ts and (given != np.round(given)).any():
                raise DrcValueError(
                    f"a discrete {name} counts whole samples; for a fraction, sample the model with c2d"
                )
            parts = parts._replace(**{field: np.resize(given, shape)})  # type: ignore[arg-type]
    return delayed(parts)


def delayed_values(model: Delayed, points: Array) -> Array:
    """The exact response at complex points s or z, with the shape (outputs, inputs, points); inf at a pole."""
    parts = model._parts
    if parts is None:
        return np.moveaxis(model._equations.values(points), 0, -1)
    lengths = parts.total[..., None]
    with np.errstate(all="ignore"):
        values = evaluator(parts.rational)(points)
        factors = points**-lengths if model.Ts else np.exp(-lengths * points)
        return np.where(np.isfinite(values), values * factors, np.inf)


def absorbDelay(sys: System) -> LTI:
    """Replace the delays of a discrete model by poles at z = 0.

    Call it as::

        G = absorbDelay(sys)

    A delay of k samples becomes k more states. For a continuous delay, first sample the model with `c2d`, or use `pade`
    instead.

    :param sys: A discrete model, with or without delays.
    :returns: A model with the same response, but without any delay attributes.

    >>> tfdata(absorbDelay(tf(2, [1, -0.5], 1, InputDelay=2)))[1]
    array([ 1. , -0.5,  0. ,  0. ])
    """
    return as_model(sys)


def hasdelay(sys: System) -> bool:
    """Tell whether a model has a time delay at its inputs, at its outputs or inside.

    Call it as::

        delayed = hasdelay(sys)

    :param sys: Any model.
    :returns: True if the model has a delay, and otherwise False.

    >>> hasdelay(np.exp(-tf("s"))), hasdelay(pade(1))
    (True, False)
    """
    model = sys if isinstance(sys, Model) else as_model(sys)
    return isinstance(model, Delayed) and (model._parts is None or bool(model._parts.total.any()))


def totaldelay(sys: System) -> float | Array:
    """Compute the total delay from each input of a model to each output.

    Call it as::

        delays = totaldelay(sys)

    :param sys: A model in which each channel has at most one delay. A delay inside a feedback loop is an error.
    :returns: A matrix with a row per output and a column per input, or a number if there is one channel. The delays are
        in seconds, or in samples for a discrete model.

    >>> totaldelay(tf(1, [5, 1], InputDelay=2, OutputDelay=0.5))
    2.5
    """
    model = sys if isinstance(sys, Model) else as_model(sys)
    total = np.zeros(model.shape)
    if isinstance(model, Delayed):
        if model._shown is None:
            raise DrcValueError(
                "sys has a delay inside a loop, or several in one channel, so it has no total delay; "
                "sys.InternalDelay lists them, and pade replaces them"
            )
        total += model._shown.total
    return total.item() if total.size == 1 else total
