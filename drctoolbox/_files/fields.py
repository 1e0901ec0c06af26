"""A model as plain variables or the fields of a struct: A, B, C, D or num, den or Z, P, K, with Ts and names."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import scipy

from .._blocks.constructors import ss, zpk
from .._interface.errors import DrcValueError
from .._interface.inputs import as_count, as_matrix, as_scalar, as_square
from .._linalg.arrays import Array
from .._models.constructors import checked_labels, state_space, transfer_function, zero_pole_gain
from .._models.lti import LTI, StateSpace, TransferFunction
from .values import Fields, Value, is_cell, require_size, shape_of

# From each role ("A", "num", "Ts") to the variable that plays it.
Roles = Mapping[str, str]

# After its rows and columns are scaled, an E with a larger condition number leaves no four digits of the model.
_SINGULAR = 1e12


def to_fields(model: LTI) -> dict[str, object]:
    fields: dict[str, object]
    if isinstance(model, StateSpace):
        fields = {**model._matrices._asdict(), "StateName": [[name] for name in model.StateName]}
    elif isinstance(model, TransferFunction):
        fields = {"num": model.Numerator, "den": model.Denominator}
    else:
        fields = {key: [[roots[:, None] for roots in row] for row in getattr(model, key)] for key in "ZP"}
        fields["K"] = zpk(model).K
    names = {key: [[name] for name in getattr(model, key)] for key in ("InputName", "OutputName")}
    partition = dict(zip(("nmeas", "ncon"), model._labels.partition or ()))
    return {**fields, "Ts": model.Ts, **names, "Name": model.Name, **partition}


def from_fields(fields: Fields, roles: Roles, Ts: float | None) -> LTI:
    """A given `Ts` overrules the file's."""
    found = {role: fields[key] for role, key in roles.items()}
    period = Ts if Ts is not None else as_scalar(found["Ts"], "Ts") if has_content(found.get("Ts")) else 0
    model: LTI
    if "A" in found:
        model = ss(state_space(*_state_space(found), Ts=period), StateName=_texts(found.get("StateName"), "StateName"))
    elif "num" in found:
        model = transfer_function(_numbers(found["num"], "num"), _numbers(found["den"], "den"), period)
    else:
        model = zero_pole_gain(_numbers(found["Z"], "Z"), _numbers(found["P"], "P"), _numbers(found["K"], "K"), period)
    inputs, outputs, name = (_texts(found.get(key), key) for key in ("InputName", "OutputName", "Name"))
    model = model._relabelled(checked_labels(model, None, inputs, outputs, " ".join(name or [])))
    if "nmeas" not in found or "ncon" not in found:
        return model
    partition = as_count(found["nmeas"], "nmeas"), as_count(found["ncon"], "ncon")
    return model._relabelled(model._labels._replace(partition=partition))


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
