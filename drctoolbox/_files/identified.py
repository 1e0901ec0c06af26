"""Identified models and PID controllers, as the plain variables of a model. The noise models are left out."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._interface.inputs import as_array, as_scalar
from .._linalg.arrays import Array
from .._models.algebra import multiply
from .._models.connections import assemble_blocks
from .._models.constructors import transfer_function
from .._models.convert import as_kind, as_model
from .._models.lti import LTI, Model, TransferFunction
from .._models.pid import pid
from .._models.pid_gains import FORMULAS
from .fields import has_content, text_of
from .values import Fields, Opaque, Value, cell_of, is_cell


def _parts(value: Value) -> list[Value]:
    """Return the elements of an array of objects or of a cell, down the columns."""
    if isinstance(value, Opaque):
        return list(value.elements) or [value]
    if is_cell(value):
        return list(value.ravel("F"))
    return [value] if has_content(value) else []


def _fields(value: Value) -> Fields:
    return (value.properties if isinstance(value, Opaque) else None) or {}


def _number(value: Value) -> Array:
    """Return the value of a parameter object, or a plain array."""
    return as_array(_fields(value)["Value_"] if isinstance(value, Opaque) else value, "a parameter")


def _shape(fields: Fields) -> tuple[int, int]:
    p, m = as_array(fields["IOSize_"], "IOSize").ravel().astype(int)
    return p, m


def _as_cells(G: Model) -> dict[str, Value]:
    entries = [entry for column in zip(*as_kind(as_model(G), TransferFunction)._entries) for entry in column]
    return {part: cell_of([getattr(entry, part)[None] for entry in entries], G.shape) for part in ("num", "den")}


def _ratio(num: Array, den: Array, Ts: float) -> TransferFunction:
    """Discrete polynomials are in rising powers of 1 / z."""
    return transfer_function(num.ravel(), den.ravel(), Ts, rising=Ts != 0)


def _transfer_matrix(ratios: list[TransferFunction], outputs: int) -> LTI:
    """The entries run down the columns."""
    return as_model(assemble_blocks([ratios[i::outputs] for i in range(outputs)]))


def _idtf(fields: Fields) -> dict[str, Value]:
    p, m = _shape(fields)
    Ts = as_scalar(fields["Ts"], "Ts")
    parts = [_fields(one) for one in _parts(fields["Structure"])]
    if len(parts) != p * m:
        raise ValueError("its size")
    ratios = [_ratio(_number(one["Numerator"]), _number(one["Denominator"]), Ts) for one in parts]
    delays = np.reshape([_number(one["IODelay"]).item() for one in parts], (p, m), "F")
    return _as_cells(_transfer_matrix(ratios, p)) | {"IODelay": delays}


def _idss(fields: Fields) -> dict[str, Value]:
    structure = {key.upper(): value for key, value in _fields(fields["Structure"]).items()}
    return {key: _number(structure[key]) for key in "ABCD"}


def _idpoly(fields: Fields) -> dict[str, Value]:
    """A y = (B / F) u + (C / D) e"""
    p, m = _shape(fields)
    Ts = as_scalar(fields["Ts"], "Ts")
    structure = _fields(fields["Structure"])
    inverse_of_A = _inverse_of_A(_parts(structure["a"]), p, Ts)
    B = _polynomials(structure["b"], p * m)
    F = _polynomials(structure["f"], p * m)
    has_B = has_content(structure["b"]) or isinstance(structure["b"], Opaque)
    if not has_B or len(B) != p * m:
        raise ValueError("B, which a model of a time series does not have")
    delays = as_array(structure.get("ioDelay", np.zeros(1)), "ioDelay")
    if p > 1 and delays.any() and inverse_of_A.shape != (1, 1):
        raise ValueError("ioDelay beside a matrix A")
    ratios = [_ratio(b, f, Ts) for b, f in zip(B, F)]
    return _as_cells(multiply(inverse_of_A, _transfer_matrix(ratios, p))) | {"IODelay": delays}


def _inverse_of_A(parts: list[Value], outputs: int, Ts: float) -> Model:
    """The result is a scalar system if there is one output, or if all of A's polynomials are constants."""
    one = np.ones(1)
    if outputs > 1 and any(np.size(_number(part)) > 1 for part in parts):
        return _transfer_matrix([_ratio(_number(part), one, Ts) for part in parts], outputs) ** -1
    return _ratio(one, _number(parts[0]) if parts else one, Ts)


def _polynomials(value: Value, count: int) -> list[Array]:
    """If the model has none, each is 1."""
    return [_number(part) for part in _parts(value)] or [np.ones(1)] * count


def _pid(fields: Fields) -> dict[str, Value]:
    Kp, Ki, Kd, Tf, Ts = (as_scalar(fields[key], key) for key in ("Kp", "Ki", "Kd", "Tf", "Ts"))
    by_initial = {formula.name[0]: formula.name for formula in FORMULAS}
    formulas = {key: by_initial[text_of(fields[key], key)[:1]] for key in ("IFormula", "DFormula") if Ts}
    controller = pid(Kp, Ki, Kd, Tf, abs(Ts), **formulas)
    names = {key: [name] for key, name in formulas.items()}
    return {**_as_cells(controller), "ParallelPidGains": np.array([Kp, Ki, Kd, Tf]), **names}


AS_VARIABLES: dict[str, Callable[[Fields], dict[str, Value]]] = {
    "idtf": _idtf,
    "idss": _idss,
    "idpoly": _idpoly,
    "pid": _pid,
}
