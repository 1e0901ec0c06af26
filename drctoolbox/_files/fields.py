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
from .._models.labels import Names, unnamed
from .._models.lft import Lft
from .._models.lti import LTI, Model, StateSpace, TransferFunction
from .._models.pid import PidController, pid, pidstd
from .._models.pid_gains import StandardGains
from .values import Fields, Value, is_cell, require_size, shape_of

# From each role ("A", "num", "Ts") to the variable that plays it.
Roles = Mapping[str, str]

# After its rows and columns are scaled, an E with a larger condition number leaves no four digits of the model.
_MAX_CONDITION = 1e12


DELAYS = ("InputDelay", "OutputDelay", "IODelay")
# A PID controller has one of the two vectors of gains beside its num and den. A reader may ignore them.
PID_FIELDS = ("ParallelPidGains", "StandardPidGains", "IFormula", "DFormula")
# The gains describe the coefficients if they give them to this relative error.
_SAME_COEFFICIENTS = 1e-9
Stored: TypeAlias = LTI | Delayed | FrequencyResponse


def to_fields(model: Stored) -> dict[str, object]:
    """Return the variables that stand for the model in a file."""
    if isinstance(model, Delayed):
        return _fields_with_delays(model)
    fields = _fields_of_dynamics(model)
    if isinstance(model, PidController):
        form = "StandardPidGains" if isinstance(model._gains, StandardGains) else "ParallelPidGains"
        fields |= {form: np.array(model._gains), "IFormula": model.IFormula, "DFormula": model.DFormula}
    fields |= {
        "Ts": model.Ts,
        "InputName": _cell_column(model.InputName),
        "OutputName": _cell_column(model.OutputName),
        "Name": model.Name,
    }
    if model._labels.partition:
        fields["nmeas"], fields["ncon"] = model._labels.partition
    return fields


def _fields_with_delays(model: Delayed) -> dict[str, object]:
    model._require_causal()
    if typed := model._typed:
        return to_fields(typed.rational) | dict(zip(DELAYS, typed[1:]))
    # As in MATLAB's getDelayModel, the delays' channels come last.
    M = model._causal_loop().opened()
    rows, columns = (np.roll(np.arange(size), -len(model._lengths)) for size in M.shape)
    return to_fields(M[rows, columns]) | {"InternalDelay": model._lengths}


def _fields_of_dynamics(model: LTI | FrequencyResponse) -> dict[str, object]:
    if isinstance(model, FrequencyResponse):
        return {"ResponseData": model.ResponseData.reshape(-1, len(model.Frequency)), "Frequency": model.Frequency}
    if isinstance(model, StateSpace):
        return {**model._matrices._asdict(), "StateName": _cell_column(model.StateName)}
    if isinstance(model, TransferFunction):
        return {"num": model.Numerator, "den": model.Denominator}
    factored = zpk(model)
    return {
        "Z": [[zeros[:, None] for zeros in row] for row in factored.Z],
        "P": [[poles[:, None] for poles in row] for row in factored.P],
        "K": factored.K,
    }


def _cell_column(names: Names) -> list[list[str]]:
    return [[name] for name in names]


def from_fields(fields: Fields, roles: Roles, Ts: float | None) -> Stored:
    """Build the model from the variables that play these roles. A given `Ts` overrules the file's."""
    found = {role: fields[key] for role, key in roles.items()}
    if Ts is None:
        Ts = as_scalar(found["Ts"], "Ts") if has_content(found.get("Ts")) else 0
    model: Model = _dynamics(found, Ts)
    if has_content(found.get("InternalDelay")):
        model = _with_internal_delays(as_state_space(model), as_vector(found["InternalDelay"], "InternalDelay"))
    model = _with_names(model, found)
    model = _with_dead_times(model, found)
    if "nmeas" in found and "ncon" in found:
        partition = as_count(found["nmeas"], "nmeas"), as_count(found["ncon"], "ncon")
        model = model._relabelled(model._labels._replace(partition=partition))
    return cast(Stored, model)


def _dynamics(found: Fields, Ts: float) -> LTI | FrequencyResponse:
    if "ResponseData" in found:
        return _frequency_response(found, Ts)
    if "A" in found:
        return ss(state_space(*_explicit_matrices(found), Ts=Ts), StateName=_texts(found.get("StateName"), "StateName"))
    if "num" in found:
        model = transfer_function(_numbers(found["num"], "num"), _numbers(found["den"], "den"), Ts)
        return _with_pid_gains(model, found)
    return zero_pole_gain(_numbers(found["Z"], "Z"), _numbers(found["P"], "P"), _numbers(found["K"], "K"), Ts)


def _with_names(model: Model, found: Fields) -> Model:
    inputs = _texts(found.get("InputName"), "InputName")
    outputs = _texts(found.get("OutputName"), "OutputName")
    name = " ".join(_texts(found.get("Name"), "Name") or [])
    if isinstance(model, Delayed):  # the delays' channels may have empty names
        if isinstance(inputs, list):
            inputs = inputs[: model.shape[1]]
        if isinstance(outputs, list):
            outputs = outputs[: model.shape[0]]
    return model._relabelled(checked_labels(model, None, inputs, outputs, name))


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
    own = controller._entries[0][0]
    given = model._entries[0][0]
    left = np.polymul(own.num, given.den)
    right = np.polymul(given.num, own.den)
    fits = left.shape == right.shape and abs(left - right).max() <= _SAME_COEFFICIENTS * abs(left).max()
    return controller if fits else model


def _frequency_response(found: Fields, Ts: float) -> FrequencyResponse:
    """The response has a row per channel, output by output; or it is MATLAB's array of three dimensions."""
    values = as_array(found["ResponseData"], "ResponseData", allow_complex=True)
    w = as_vector(found["Frequency"], "Frequency")
    outputs = len(_texts(found.get("OutputName"), "OutputName") or [""])
    is_flat = values.ndim == 2 and values.shape[1] == len(w) and len(values) % outputs == 0
    return frd(values.reshape(outputs, -1, len(w)) if is_flat else values + 0j, w, Ts)


def _with_internal_delays(M: StateSpace, lengths: Array) -> Model:
    """Close the last channels of M through delays of these lengths."""
    if len(lengths) >= min(M.shape) or lengths.min() < 0:
        raise DrcValueError("the internal delays do not fit the matrices")
    rows, columns = (np.roll(np.arange(size), len(lengths)) for size in M.shape)
    labels = unnamed(M.Ts, (M.shape[0] - len(lengths), M.shape[1] - len(lengths)))
    loop: DelayLoop = Lft(M._matrices.select(rows, columns), tuple(map(Delay, lengths.tolist())), labels, M.StateName)
    return model_of_loop(without_zero_delays(loop))


def _with_dead_times(model: Model, found: Fields) -> Model:
    """Add the delays of the inputs, the outputs and the channels. Frequency-response data take them as factors."""
    inputs, outputs, entries = (as_array(found[key], key) if has_content(found.get(key)) else None for key in DELAYS)
    if not any(T is not None and T.any() for T in (inputs, outputs, entries)):
        return model
    if not isinstance(model, FrequencyResponse):
        return with_delays(model, inputs, outputs, entries if entries is not None and entries.any() else None)
    ones = transfer_function(np.ones((*model.shape, 1)).tolist(), 1, model.Ts)
    factors = frd(with_delays(ones, inputs, outputs, entries), model.Frequency).ResponseData
    return FrequencyResponse(model.ResponseData * factors, model.Frequency, model._labels)


def has_content(value: Value | None) -> bool:
    return value is not None and 0 not in shape_of(value)


def _explicit_matrices(found: Fields) -> tuple[object, object, object, object]:
    A, B, C = (_numbers(found[key], key) for key in "ABC")
    if has_content(found.get("E")):
        square = as_square(A, "A")
        E = as_square(_numbers(found["E"], "E"), "the descriptor matrix E", len(square))
        AB = np.hstack([square, as_matrix(B, "B", len(square))])
        A, B = np.hsplit(_solve_descriptor(E, AB), [len(E)])
    return A, B, C, _numbers(found["D"], "D") if "D" in found else 0


def _solve_descriptor(E: Array, M: Array) -> Array:
    """Return E^-1 M, which turns E x' = A x + B u into an explicit model with the same states."""
    if np.count_nonzero(E) == np.count_nonzero(np.diag(E)) == len(E):
        return M / np.diag(E)[:, None]
    if E.any(axis=0).all() and E.any(axis=1).all():
        rows = abs(E).max(axis=1, keepdims=True)
        columns = abs(E / rows).max(axis=0)
        scaled = E / rows / columns
        lu, pivots, singular = scipy.linalg.lapack.dgetrf(scaled)
        norm = abs(scaled).sum(axis=0).max()
        if not singular and scipy.linalg.lapack.dgecon(lu, norm)[0] * _MAX_CONDITION > 1:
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
    """Read a cell of strings or a padded character matrix. A single string may name a whole vector."""
    if not has_content(value):
        return None
    if isinstance(value, list):
        rows = [row for row in value if isinstance(row, str)]
        if len(rows) > 1:
            return [row.rstrip() for row in rows]
        if rows:
            return rows if key == "Name" else rows[0]
    elif is_cell(value):
        return [_text_in_cell(cell, key) for cell in value.flat]
    raise DrcValueError(f"{key} must be text")


def _text_in_cell(cell: Value, key: str) -> str:
    if not has_content(cell):
        return ""
    text = cell[0] if isinstance(cell, list) else cell
    if not isinstance(text, str):
        raise DrcValueError(f"{key} must be text")
    return text


def text_of(value: Value | None, key: str) -> str:
    return "".join(_texts(value, key) or "")
