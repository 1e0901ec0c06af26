"""From whatever a user passes as a system to a model, and from one kind of model to another."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from .._errors import DrcTypeError, DrcValueError, warn
from .._inputs import as_matrix, as_vector
from .._linalg.arrays import EPS
from .._linalg.realization import Realization, stacked, static
from .._linalg.structure import minimal
from .entries import Entry, Factored, Ratio
from .labels import Labels, checked_sample_time, unnamed
from .lti import LTI, Entrywise, StateSpace, TransferFunction, ZerosPolesGain


def is_system(value: Any) -> bool:
    """Whether it is a model of ours, of python-control or of scipy.signal."""
    return isinstance(
        value, (LTI, *_classes("control", "InputOutputSystem", "LTI"), *_classes("scipy.signal", "lti", "dlti"))
    )


def _classes(module: str, *names: str) -> list[type]:
    """A package's object can only exist if the user has imported it, so nothing is imported here."""
    return [getattr(sys.modules[module], name) for name in names if hasattr(sys.modules.get(module), name)]


def as_model(value: Any, name: str = "sys") -> LTI:
    """Numbers and arrays are static gains."""
    if isinstance(value, LTI):
        return value
    if is_system(value):
        return _from_foreign(value, name)
    try:
        gain = as_matrix(value, name)
    except DrcTypeError:
        hint = "; use block([[G1, G2], ...]) for a matrix of systems" if isinstance(value, list) else ""
        raise DrcTypeError(f"{name} must be a system or a real matrix, but got {type(value).__name__}{hint}") from None
    return StateSpace(static(gain), unnamed(0.0, gain.shape))


def as_siso(value: Any, name: str = "sys") -> LTI:
    model = as_model(value, name)
    if model.shape != (1, 1):
        raise DrcValueError(f"{name} must have one input and one output; select a channel with {name}[i, j]")
    return model


def as_state_space(value: Any, name: str = "sys") -> StateSpace:
    """A transfer matrix gets a minimal realization, since its entries repeat the same poles; a scalar one keeps all."""
    model = as_model(value, name)
    if isinstance(model, StateSpace):
        return model
    if not model._is_proper:
        raise DrcValueError(
            f"{name} is improper (more zeros than poles), so it has no state-space form; add a fast pole"
        )
    (p, m), parts = model.shape, [entry.realized() for row in entries_of(model) for entry in row]
    if len(parts) <= 1:
        return StateSpace(parts[0] if parts else static(np.zeros((p, m))), model._labels)
    G = stacked(*parts).after(np.tile(np.eye(m), (p, 1))).before(np.repeat(np.eye(p), m, axis=1))
    return StateSpace(minimal(G), model._labels)


def entries_of(model: LTI, reduce: bool = True) -> list[list[Entry]]:
    """With `reduce`, an entry of a state-space matrix keeps only the poles that it shows."""
    if isinstance(model, Entrywise):
        return [list(row) for row in model._entries]
    G, (p, m) = as_state_space(model)._matrices, model.shape
    parts = [[G.select([i], [j]) for j in range(m)] for i in range(p)]
    return [[Factored.of(minimal(part) if reduce and p * m > 1 else part) for part in row] for row in parts]


def as_kind(model: LTI, kind: type) -> Any:
    if isinstance(model, kind):
        return model
    if kind is StateSpace:
        return as_state_space(model)
    entries = entries_of(model)
    if kind is ZerosPolesGain:
        return kind([[entry.factored() for entry in row] for row in entries], model._labels)
    if model.Ts and any(_crowds_one(entry.factored()) for row in entries for entry in row):
        warn("polynomial coefficients cannot hold poles or zeros this close to z = 1; use ss or zpk")
    return kind([[entry.ratio() for entry in row] for row in entries], model._labels)


def _crowds_one(entry: Factored) -> bool:
    """Whether rounding the coefficients changes the low-frequency gain by more than a millionth."""
    for roots in (entry.zeros, entry.poles):
        roots = roots[abs(1 - roots) > 1e-7]
        if np.log((1 + abs(roots)) / abs(1 - roots)).sum() > np.log(1e-6 / EPS):
            return True
    return False


def _from_foreign(value: Any, name: str) -> LTI:
    Ts = -1.0 if value.dt is True else checked_sample_time(value.dt or 0)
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
        model = ZerosPolesGain(
            [[Factored(zeros, poles, as_matrix(value.gain, name, 1, 1).item())]], unnamed(Ts, (1, 1))
        )
    elif hasattr(value, "num"):
        if hasattr(value, "input_labels"):
            pairs = [list(zip(nums, dens)) for nums, dens in zip(value.num, value.den)]
        else:
            pairs = [[(num, value.den)] for num in np.atleast_2d(value.num)]
        entries = [[Ratio(as_vector(num, name), as_vector(den, name)) for num, den in row] for row in pairs]
        model = TransferFunction(entries, unnamed(Ts, (len(entries), len(entries[0]))))
    else:
        raise DrcTypeError(f"{name} is a {type(value).__name__}, which has no state-space or rational form")
    inputs = _given(getattr(value, "input_labels", None), "u", model.shape[1])
    return model._relabelled(Labels(Ts, inputs, _given(getattr(value, "output_labels", None), "y", model.shape[0])))


def _given(labels: list[str] | None, letter: str, count: int) -> tuple[str, ...]:
    """python-control's labels, without those that it made up."""
    return tuple("" if label == f"{letter}[{k}]" else label for k, label in enumerate(labels or [""] * count))
