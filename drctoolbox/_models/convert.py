"""From whatever a user passes as a system to a model, and from one kind of model to another."""

from __future__ import annotations

import sys
from functools import cached_property
from typing import Any

import numpy as np

from .._interface.errors import DrcTypeError, DrcValueError, warn
from .._interface.inputs import as_matrix, as_vector
from .._interface.types import ForeignSystem
from .._linalg.arrays import Array
from .._linalg.factoring import factors
from .._linalg.minimal import connected, minimal
from .._linalg.realization import Realization, static
from .entries import Entry, Factored, Ratio, warn_unless_kept
from .labels import Labels, checked_sample_time, unnamed
from .lti import LTI, Entrywise, Model, StateSpace, TransferFunction, ZerosPolesGain
from .realize import realized

# A pole and a zero this close, relatively, are a mode that a channel does not show.
_HIDDEN = 1e-11


def is_system(value: Any) -> bool:
    """Whether it is a model of ours, of python-control or of scipy.signal."""
    return isinstance(
        value, (Model, *_classes("control", "InputOutputSystem", "LTI"), *_classes("scipy.signal", "lti", "dlti"))
    )


def _classes(module: str, *names: str) -> list[type]:
    """A package's object can only exist if the user has imported it, so nothing is imported here."""
    return [getattr(sys.modules[module], name) for name in names if hasattr(sys.modules.get(module), name)]


def as_model(value: Any, name: str = "sys") -> LTI:
    """Return an ss, tf or zpk model. Numbers and arrays are static gains."""
    if isinstance(value, LTI):
        return value._plain()
    if isinstance(value, Model):
        return value._as_lti(name)
    if is_system(value):
        return _from_foreign(value, name)
    if isinstance(value, np.ndarray) and value.ndim == 3:
        raise DrcValueError(
            f"{name} must be a system or a matrix, but has 3 dimensions, as a result of freqresp or bode has. "
            "For the gain at one frequency w, write abs(evalfr(sys, 1j * w))"
        )
    gain = _as_gain(value, name)
    return StateSpace(static(gain), unnamed(0.0, gain.shape))


def _as_gain(value: Any, name: str) -> Array:
    """As `as_matrix`, with messages for an argument that should have been a system."""
    try:
        return as_matrix(value, name)
    except DrcValueError:
        if hasattr(value, "_fields"):
            fields = ", ".join(value._fields)
            raise DrcTypeError(f"{name} must be a system, but is a whole result with the fields {fields}") from None
        raise
    except DrcTypeError:
        if hasattr(value, "_fields"):  # a whole result, whose own message says what to take from it
            raise
        if isinstance(value, (list, tuple)) and all(map(is_system, value)):
            raise DrcTypeError(
                f"{name} must be one system, but is a list of {len(value)}. Pass them one at a time, or "
                "use block([[G1, G2], ...]) for a matrix of systems"
            ) from None
        hint = "; use block([[G1, G2], ...]) for a matrix of systems" if isinstance(value, list) else ""
        raise DrcTypeError(f"{name} must be a system or a real matrix, but got {type(value).__name__}{hint}") from None


def as_fixed(value: Any, operation: str) -> LTI:
    """As `as_model`, with a warning where a user may expect the operation's result to stay tunable."""
    model = as_model(value)
    if hasattr(value, "Blocks") and model is not value:
        warn(f"{operation} freezes the tunable blocks at their current values; pass ss(sys) if that is meant")
    return model


def as_siso(value: Any, name: str = "sys") -> LTI:
    model = as_model(value, name)
    require_siso(model, name)
    return model


def require_siso(model: Model, name: str = "sys") -> None:
    if model.shape != (1, 1):
        raise DrcValueError(f"{name} must have one input and one output; select a channel with {name}[i, j]")


def as_state_space(value: Any, name: str = "sys") -> StateSpace:
    model = as_model(value, name)
    if isinstance(model, StateSpace):
        return model
    if isinstance(model, Entrywise) and model._origin:
        return StateSpace(model._origin.minimal(), model._labels)
    require_proper(model, name)
    return StateSpace(realized(entries_of(model), model.shape, model.Ts), model._labels)


def as_computed(model: LTI) -> LTI:
    """Return the most accurate form: for a transfer matrix that comes from a realization, that realization."""
    return StateSpace(model._origin.G, model._labels) if isinstance(model, Entrywise) and model._origin else model


def require_proper(model: LTI, name: str = "sys") -> None:
    if not model._is_proper:
        raise DrcValueError(
            f"{name} is improper (more zeros than poles), so it has no state-space form; add a fast pole"
        )


def entries_of(model: LTI) -> list[list[Entry]]:
    """Return the entries as they are stored, or those of a state-space model in factored form."""
    if isinstance(model, Entrywise):
        return [list(row) for row in model._entries]
    return [list(row) for row in factored_entries(model)]


def factored_entries(model: LTI, faithful: bool = True, rough: bool = False) -> list[list[Factored]]:
    """Return the zeros, poles and gain of each entry.

    With `faithful`, the roots must reproduce the response; otherwise they are what rounding most likely started from.
    With `rough`, they need only be good enough for a plot.
    """
    if rough:
        model = as_computed(model)
    if isinstance(model, Entrywise):
        return [[entry.factored(model.Ts != 0, faithful) for entry in row] for row in model._entries]
    return _factored_channels(as_state_space(model), faithful, rough)


def _factored_channels(model: StateSpace, faithful: bool, rough: bool) -> list[list[Factored]]:
    """If the model has several channels, each keeps only the poles that it shows."""
    discrete = model.Ts != 0
    p, m = model.shape
    has_several = p * m > 1
    deviations = []

    def factor_channel(i: int, j: int) -> Factored:
        G = model._matrices.select([i], [j])
        found = factors(connected(G) if has_several else G, discrete, faithful, rough)
        deviations.append(found.deviation)
        entry = Factored(found.zeros, found.poles, found.gain)
        return entry.cancelled(discrete, _HIDDEN) if has_several else entry

    entries = [[factor_channel(i, j) for j in range(m)] for i in range(p)]
    if faithful and deviations:
        advice = "its zeros are ill conditioned; keep it as ss"
        warn_unless_kept(max(deviations), model.Ts, "factoring the model", advice)
    return entries


class _Origin:
    """Entries alone cannot tell a pole that they share from two that are close, so their realization is kept."""

    def __init__(self, G: Realization, Ts: float, kind: type):
        self.G = G
        self._Ts = Ts
        self._kind = kind
        self._minimal: Realization | None = None

    @cached_property
    def entries(self) -> list[list[Entry]]:
        return _entries_as(StateSpace(self.G, unnamed(self._Ts, self.G.D.shape)), self._kind)

    def minimal(self) -> Realization:
        self._minimal = self._minimal or minimal(self.G, self._Ts != 0)
        return self._minimal

    def selected(self, rows: list[int], columns: list[int]) -> _Origin:
        p, m = self.G.D.shape
        is_whole = rows == list(range(p)) and columns == list(range(m))
        return self if is_whole else _Origin(self.G.select(rows, columns), self._Ts, self._kind)


def as_kind(model: LTI, kind: type) -> Any:
    """Convert to ss, tf or zpk. A transfer matrix keeps the realization that it comes from."""
    if isinstance(model, kind):
        return model
    if kind is StateSpace:
        return as_state_space(model)
    model = as_computed(model)
    if isinstance(model, StateSpace) and model.D.size > 1 and len(model.A):
        return kind((), model._labels, _Origin(model._matrices, model.Ts, kind))
    return kind(_entries_as(model, kind), model._labels)


def with_origin(model: Entrywise, G: Realization) -> Entrywise:
    """Return the same entries, with a realization that knows which poles they share."""
    origin = _Origin(G, model.Ts, type(model))
    origin.entries = entries_of(model)
    return type(model)((), model._labels, origin)


def _entries_as(model: LTI, kind: type) -> list[list[Entry]]:
    rows = factored_entries(model)
    return [[entry if kind is ZerosPolesGain else entry.ratio(model.Ts != 0) for entry in row] for row in rows]


def _from_foreign(value: Any, name: str) -> LTI:
    Ts = _foreign_sample_time(value)
    model: LTI
    if hasattr(value, "A"):
        D = as_matrix(np.atleast_2d(value.D), f"{name}.D")
        n = np.shape(value.A)[0]
        sizes = (n, n), (n, D.shape[1]), (len(D), n)
        A, B, C = (as_matrix(getattr(value, letter), f"{name}.{letter}", *size) for letter, size in zip("ABC", sizes))
        states = _given(getattr(value, "state_labels", None), "x", n)
        model = StateSpace(Realization(A, B, C, D), unnamed(Ts, D.shape), states)
    elif hasattr(value, "gain"):
        zeros, poles = (as_vector(roots, name, allow_complex=True) for roots in (value.zeros, value.poles))
        gain = as_matrix(value.gain, name, rows=1, columns=1).item()
        model = ZerosPolesGain([[Factored(zeros, poles, gain)]], unnamed(Ts, (1, 1)))
    elif hasattr(value, "num"):
        if hasattr(value, "input_labels"):  # python-control has a ratio per channel
            pairs = [list(zip(nums, dens)) for nums, dens in zip(value.num, value.den)]
        else:  # scipy has one input and one denominator
            pairs = [[(num, value.den)] for num in np.atleast_2d(value.num)]
        entries = [[Ratio(as_vector(num, name), as_vector(den, name)) for num, den in row] for row in pairs]
        model = TransferFunction(entries, unnamed(Ts, (len(entries), len(entries[0]))))
    else:
        raise DrcTypeError(f"{name} is a {type(value).__name__}, which has no state-space or rational form")
    return model._relabelled(foreign_labels(value, model.shape))


def _foreign_sample_time(system: ForeignSystem) -> float:
    return -1.0 if system.dt is True else checked_sample_time(system.dt or 0)


def foreign_labels(system: ForeignSystem, shape: tuple[int, int]) -> Labels:
    """Return the sample time and the names of another package's system."""
    inputs = _given(getattr(system, "input_labels", None), "u", shape[1])
    outputs = _given(getattr(system, "output_labels", None), "y", shape[0])
    title = getattr(system, "name", None) or ""
    return Labels(_foreign_sample_time(system), inputs, outputs, "" if title.startswith("sys[") else title)


def _given(labels: list[str] | None, letter: str, count: int) -> tuple[str, ...]:
    """Return python-control's labels, without those that it made up."""
    return tuple("" if label == f"{letter}[{k}]" else label for k, label in enumerate(labels or [""] * count))


def split_into_powers(model: LTI) -> list[LTI]:
    """Write a scalar model as G_0(s) + g_1 s + g_2 s^2 + ..., with G_0 proper, and return [G_0, g_1, g_2, ...]."""
    if model._is_proper:
        return [model]
    is_discrete = model.Ts != 0
    ratio = entries_of(model)[0][0].factored(is_discrete).ratio(is_discrete)
    quotient = np.polydiv(ratio.num, ratio.den)[0]
    improper_part = np.polymul(np.append(quotient[:-1], 0), ratio.den)
    remainder: Array = np.polysub(ratio.num, improper_part)[-len(ratio.den) :]
    proper = TransferFunction([[Ratio(remainder, ratio.den)]], unnamed(model.Ts, (1, 1)))
    return [proper, *map(as_model, quotient[-2::-1])]
