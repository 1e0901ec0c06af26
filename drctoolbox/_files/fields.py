"""A model as plain variables or the fields of a struct: A, B, C, D or num, den or Z, P, K, with Ts and names."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TypeAlias, cast

import numpy as np
import scipy

from .._blocks.constructors import ss, zpk
from .._blocks.frd import FrequencyResponse, frd
from .._delays.loop import Delay, DelayLoop, without_zero_delays
from .._delays.model import Delayed, model_of_loop, with_delays
from .._interface.errors import DrcError, DrcValueError
from .._interface.inputs import as_array, as_count, as_matrix, as_scalar, as_square, as_vector
from .._linalg.arrays import Array
from .._models.constructors import checked_labels, state_space, transfer_function, zero_pole_gain
from .._models.convert import as_state_space
from .._models.labels import unnamed
from .._models.lft import Lft
from .._models.lti import LTI, Model, StateSpace, TransferFunction
from .._models.pid import PidController, pid, pidstd
from .._models.pid_gains import StandardGains
from .values import Fields, Value, is_cell, require_size, shape_of

# From each role ("A", "num", "Ts") to the variable that plays it.
Roles = Mapping[str, str]

# After its rows and columns are scaled, an E with a larger condition number leaves no four digits of the model.
_SINGULAR = 1e12


DELAYS = ("InputDelay", "OutputDelay", "IODelay")
# A PID controller has one of the two vectors of gains beside its num and den. A reader may ignore them.
PID_FIELDS = ("ParallelPidGains", "StandardPidGains", "IFormula", "DFormula")
# The gains describe the coefficients if they give them to this relative error.
_SAME_COEFFICIENTS = 1e-9
Stored: TypeAlias = LTI | Delayed | FrequencyResponse


def to_fields(model: Stored) -> dict[str, object]:
    fields: dict[str, object]
    if isinstance(model, Delayed):
        model._require_causal()
        if typed := model._typed:
            return to_fields(typed.rational) | dict(zip(DELAYS, typed[1:]))
        # As in MATLAB's getDelayModel, the delays' channels come last.
        M, k = model._causal_loop().opened(), len(model._lengths)
        rows, columns = (np.roll(np.arange(size), -k) for size in M.shape)
        return to_fields(M[rows, columns]) | {"InternalDelay": model._lengths}
    if isinstance(model, FrequencyResponse):
        fields = {"ResponseData": model.ResponseData.reshape(-1, len(model.Frequency)), "Frequency": model.Frequency}
    elif isinstance(model, StateSpace):
        fields = {**model._matrices._asdict(), "StateName": [[name] for name in model.StateName]}
    elif isinstance(model, TransferFunction):
        fields = {"num": model.Numerator, "den": model.Denominator}
    else:
        fields = {key: [[roots[:, None] for roots in row] for row in getattr(model, key)] for key in "ZP"}
        fields["K"] = zpk(model).K
    if isinstance(model, PidController):
        form = "StandardPidGains" if isinstance(model._gains, StandardGains) else "ParallelPidGains"
        fields |= {form: np.array(model._gains), "IFormula": model.IFormula, "DFormula": model.DFormula}
    names = {key: [[name] for name in getattr(model, key)] for key in ("InputName", "OutputName")}
    partition = dict(zip(("nmeas", "ncon"), model._labels.partition or ()))
    return {**fields, "Ts": model.Ts, **names, "Name": model.Name, **partition}


def from_fields(fields: Fields, roles: Roles, Ts: float | None) -> Stored:
    """A given `Ts` overrules the file's."""
    found = {role: fields[key] for role, key in roles.items()}
    period = Ts if Ts is not None else as_scalar(found["Ts"], "Ts") if has_content(found.get("Ts")) else 0
    model: LTI | FrequencyResponse
    if "ResponseData" in found:
        model = _data(found, period)
    elif "A" in found:
        model = ss(state_space(*_state_space(found), Ts=period), StateName=_texts(found.get("StateName"), "StateName"))
    elif "num" in found:
        model = transfer_function(_numbers(found["num"], "num"), _numbers(found["den"], "den"), period)
        model = _with_pid_gains(model, found)
    else:
        model = zero_pole_gain(_numbers(found["Z"], "Z"), _numbers(found["P"], "P"), _numbers(found["K"], "K"), period)
    if has_content(found.get("InternalDelay")):
        model = cast(LTI, _closed(as_state_space(model), as_vector(found["InternalDelay"], "InternalDelay")))
    inputs, outputs, name = (_texts(found.get(key), key) for key in ("InputName", "OutputName", "Name"))
    if isinstance(model, Delayed):  # the delays' channels may have empty names
        inputs, outputs = (
            names[:size] if isinstance(names, list) else names
            for names, size in zip((inputs, outputs), model.shape[::-1])
        )
    model = model._relabelled(checked_labels(model, None, inputs, outputs, " ".join(name or [])))
    model = cast(LTI, behind_delays(model, *(found.get(key) for key in DELAYS)))
    if "nmeas" not in found or "ncon" not in found:
        return model
    partition = as_count(found["nmeas"], "nmeas"), as_count(found["ncon"], "ncon")
    return model._relabelled(model._labels._replace(partition=partition))


def _with_pid_gains(model: TransferFunction, found: Fields) -> TransferFunction:
    """The coefficients decide. Gains that no longer fit them, as after an edit or with another Ts, are left out."""
    is_standard = "StandardPidGains" in found
    stored = found.get("StandardPidGains" if is_standard else "ParallelPidGains")
    if stored is None or model.shape != (1, 1):
        return model
    try:
        formulas = {key: text_of(found.get(key), key) or None for key in ("IFormula", "DFormula")}
        gains = as_array(stored, "the gains", allow_inf=True).ravel().tolist()
        build: Callable[..., PidController] = pidstd if is_standard else pid
        controller = build(*gains, Ts=model.Ts, **formulas)
    except DrcError:
        return model
    own, given = (G._entries[0][0] for G in (controller, model))
    left, right = np.polymul(own.num, given.den), np.polymul(given.num, own.den)
    fits = left.shape == right.shape and abs(left - right).max() <= _SAME_COEFFICIENTS * abs(left).max()
    return controller if fits else model


def _data(found: Fields, Ts: float) -> FrequencyResponse:
    """The response has a row per channel, output by output; or it is MATLAB's array of three dimensions."""
    values, w = (
        as_array(found["ResponseData"], "ResponseData", allow_complex=True),
        as_vector(found["Frequency"], "Frequency"),
    )
    outputs = len(_texts(found.get("OutputName"), "OutputName") or [""])
    is_flat = values.ndim == 2 and values.shape[1] == len(w) and len(values) % outputs == 0
    return frd(values.reshape(outputs, -1, len(w)) if is_flat else values + 0j, w, Ts)


def _closed(M: StateSpace, lengths: Array) -> Model:
    if len(lengths) >= min(M.shape) or lengths.min() < 0:
        raise DrcValueError("the internal delays do not fit the matrices")
    rows, columns = (np.roll(np.arange(size), len(lengths)) for size in M.shape)
    labels = unnamed(M.Ts, (M.shape[0] - len(lengths), M.shape[1] - len(lengths)))
    loop: DelayLoop = Lft(M._matrices.select(rows, columns), tuple(map(Delay, lengths.tolist())), labels, M.StateName)
    return model_of_loop(without_zero_delays(loop))


def behind_delays(model: Model, *lengths: Value | None) -> Model:
    """Those of the inputs, the outputs and the channels. Data take them as factors."""
    inputs, outputs, entries = (as_array(T, key) if has_content(T) else None for T, key in zip(lengths, DELAYS))
    if not any(T is not None and T.any() for T in (inputs, outputs, entries)):
        return model
    if not isinstance(model, FrequencyResponse):
        return with_delays(model, inputs, outputs, entries if entries is not None and entries.any() else None)
    ones = transfer_function(np.ones((*model.shape, 1)).tolist(), 1, model.Ts)
    factors = frd(with_delays(ones, inputs, outputs, entries), model.Frequency).ResponseData
    return FrequencyResponse(model.ResponseData * factors, model.Frequency, model._labels)


def has_content(value: Value | None) -> bool:
    return value is not None and 0 not in shape_of(value)


def _state_space(found: Fields) -> tuple[object, object, object, object]:
    A, B, C = (_numbers(found[key], key) for key in "ABC")
    if has_content(found.get("E")):
        square = as_square(A, "A")
        E = as_square(_numbers(found["E"], "E"), "the descriptor matrix E", len(square))
        A, B = np.hsplit(_divided(E, np.hstack([square, as_matrix(B, "B", len(square))])), [len(E)])
    return A, B, C, _numbers(found["D"], "D") if "D" in found else 0


def _divided(E: Array, M: Array) -> Array:
    """E^-1 M, which turns E x' = A x + B u into an explicit model with the same states."""
    if np.count_nonzero(E) == np.count_nonzero(np.diag(E)) == len(E):
        return M / np.diag(E)[:, None]
    if E.any(axis=0).all() and E.any(axis=1).all():
        rows = abs(E).max(axis=1, keepdims=True)
        columns = abs(E / rows).max(axis=0)
        scaled = E / rows / columns
        lu, pivots, singular = scipy.linalg.lapack.dgetrf(scaled)
        if not singular and scipy.linalg.lapack.dgecon(lu, abs(scaled).sum(axis=0).max())[0] * _SINGULAR > 1:
            return scipy.linalg.lu_solve((lu, pivots), M / rows) / columns[:, None]
    raise DrcValueError("the descriptor matrix E is singular, and descriptor systems are not supported")


def _numbers(value: Value, name: str) -> object:
    """A cell of vectors becomes nested lists."""
    if hasattr(value, "toarray"):
        require_size(8 * math.prod(shape_of(value)), f"the sparse {name}")
    if is_cell(value) and value.ndim == 2:
        return [[np.ravel(entry) for entry in row] for row in value]
    return value


def _texts(value: Value | None, key: str) -> list[str] | str | None:
    """From a cell of strings or a padded character matrix. A single string may name a whole vector."""
    if not has_content(value):
        return None
    if isinstance(value, list):
        rows = [row for row in value if isinstance(row, str)]
        if rows:
            return [row.rstrip() for row in rows] if len(rows) > 1 else rows if key == "Name" else rows[0]
    elif is_cell(value):
        names = [
            cell[0] if isinstance(cell, list) and cell else cell if has_content(cell) else "" for cell in value.flat
        ]
        if all(isinstance(name, str) for name in names):
            return names
    raise DrcValueError(f"{key} must be text")


def text_of(value: Value | None, key: str) -> str:
    return "".join(_texts(value, key) or "")
