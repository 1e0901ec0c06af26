"""loadsys and savesys."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import DrcError, DrcFileError, DrcTypeError, DrcValueError
from .._inputs import as_array, as_count
from .._models.constructors import ss, tf, zpk
from .._models.convert import as_model
from .._models.lti import LTI, StateSpace, TransferFunction
from .._types import (
    FilePath,
    System,
)
from .reader import Opaque, read_variables
from .writer import write_variables

FORMAT = 1
# It holds [version, number of variables] and comes first, so that a file cut between two variables is noticed.
_STAMP = "drctoolbox_format"
# MATLAB's keywords cannot name a variable.
_RESERVED = {_STAMP, "break", "case", "catch", "classdef", "continue", "else", "elseif", "end", "for", "function"}
_RESERVED |= {"global", "if", "otherwise", "parfor", "persistent", "return", "spmd", "switch", "try", "while"}
_FORMS = {("A", "B", "C", "D"): ss, ("num", "den"): tf, ("Z", "P", "K"): zpk}
_ALIASES = {"num": "numerator", "den": "denominator", "Ts": "dt"}
_OBJECT_ADVICE = "[A,B,C,D,Ts] = ssdata({}); save('-v7', 'model.mat', 'A', 'B', 'C', 'D', 'Ts')"


def savesys(path: FilePath, sys: System | Mapping[str, System]) -> None:
    """Write a model, or a dict {name: model}, to a .mat file that MATLAB and Octave read.

    One model becomes the variables A, B, C, D (or num, den, or Z, P, K), Ts and the names; a dict becomes one struct
    per model. A path without a suffix gets ".mat". If saving fails, the old file stays whole.

    :param path: The file.
    :param sys: A model, or several by name.

    >>> savesys("loop.mat", {"G": tf(1, [1, 1]), "K": ss(2)})
    >>> loadsys("loop.mat", "K").D
    array([[2.]])
    """
    target = _path(path)
    if not isinstance(sys, Mapping):
        variables = _fields(as_model(sys))
    else:
        for name in sys or [""]:
            if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", name) or name in _RESERVED:
                raise DrcValueError(f"each model needs a name that is valid for a MATLAB variable, but got {name!r}")
        variables = {name: _fields(as_model(model, name)) for name, model in sys.items()}
    target = target if target.suffix or os.path.lexists(target) or not target.name else target.with_suffix(".mat")
    write_variables(target, {_STAMP: np.array([FORMAT, len(variables)]), **variables})


def _fields(model: Any) -> dict[str, Any]:
    if isinstance(model, StateSpace):
        fields = {**model._matrices._asdict(), "StateName": [[name] for name in model.StateName]}
    elif isinstance(model, TransferFunction):
        fields = {"num": model.Numerator, "den": model.Denominator}
    else:
        fields = {key: [[roots[:, None] for roots in row] for row in getattr(model, key)] for key in "ZP"} | {
            "K": model.K
        }
    names = {key: [[name] for name in getattr(model, key)] for key in ("InputName", "OutputName")}
    partition = dict(zip(("nmeas", "ncon"), model._labels.partition or ()))
    return {**fields, "Ts": model.Ts, **names, "Name": model.Name, **partition}


def loadsys(path: FilePath, name: str | None = None) -> LTI:
    """Read a model from a .mat file of MATLAB (up to -v7), Octave or `savesys`. Nothing in the file is executed.

    A model is the variables, or a struct with the fields, A, B, C, D or num, den or Z, P, K, in either case. Ts
    (missing means continuous), InputName, OutputName, StateName, nmeas and ncon are optional. `name` chooses among
    structs.

    :param path: The file.
    :param name: Which model, if there are several.
    :returns: The model.

    >>> savesys("plant.mat", ss(-1, 1, 1, 0, InputName="force"))
    >>> loadsys("plant.mat").InputName
    ('force',)
    """
    source = _path(path)
    if not source.suffix and not os.path.exists(source) and source.name:
        source = source.with_suffix(".mat")
    variables = read_variables(source)
    try:
        _check_stamp(variables)
        return _model(_chosen(variables, name))
    except (DrcError, MemoryError) as error:
        raise DrcFileError(f"{source}: {error}") from None


def _path(path: Any) -> Path:
    if not isinstance(path, (str, bytes, os.PathLike)):
        raise DrcTypeError(f"path must be a string or a path, but got {type(path).__name__}")
    return Path(os.path.expanduser(os.fsdecode(path)))


def _check_stamp(variables: dict[str, Any]) -> None:
    if _STAMP not in variables:
        return
    stamp = [as_count(number, _STAMP) for number in np.ravel(variables[_STAMP])]
    if stamp and stamp[0] > FORMAT:
        raise DrcValueError(f"it has the format {stamp[0]}, but this release reads up to {FORMAT}; upgrade drctoolbox")
    if len(stamp) > 1 and len(variables) - 1 < stamp[1]:
        raise DrcValueError(f"it is cut short: {len(variables) - 1} of its {stamp[1]} variables are left")


def _is_struct(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _chosen(variables: dict[str, Any], name: str | None) -> dict[str, Any]:
    found = {"": variables} if _forms(variables) else {}
    for key, value in variables.items():
        for k, fields in enumerate(value if _is_struct(value) else []):
            if _forms(fields):
                found[f"{key}({k + 1})" if len(value) > 1 else key] = fields
    objects = [key for key, value in variables.items() if isinstance(value, Opaque)]
    if name in objects or (objects and not found):
        key = name if name in objects else objects[0]
        raise DrcValueError(
            f"{key!r} is an object that only MATLAB or Octave can read. There, run: {_OBJECT_ADVICE.format(key)}"
        )
    if not found:
        held = ", ".join(
            f"{key} ({', '.join(value[0])})" if _is_struct(value) else key for key, value in variables.items()
        )
        raise DrcValueError(
            f"it holds no model: that needs A, B, C and D, or num and den, but it has {held or 'nothing'}"
        )
    if name is None and len(found) == 1:
        return next(iter(found.values()))
    if not isinstance(name, str) or name not in found:
        listed = ", ".join(repr(key) if key else "'' (the plain variables)" for key in found)
        raise DrcValueError(
            f"{'it holds several models' if name is None else f'it has no model {name!r}'}; name one of {listed}"
        )
    return found[name]


def _spellings(fields: dict[str, Any], key: str) -> list[str]:
    return [
        other for other in fields if other.lower() in (key.lower(), _ALIASES.get(key)) and not _is_struct(fields[other])
    ]


def _forms(fields: dict[str, Any]) -> list[tuple[str, ...]]:
    return [form for form in _FORMS if all(_spellings(fields, key) for key in form)]


def _field(fields: dict[str, Any], key: str) -> Any:
    """None if it is missing."""
    spellings = _spellings(fields, key)
    if len(spellings) > 1:
        raise DrcValueError(f"it is ambiguous: it has both {spellings[0]} and {spellings[1]}")
    return fields[spellings[0]] if spellings else None


def _model(fields: dict[str, Any]) -> LTI:
    forms = _forms(fields)
    if len(forms) > 1:
        raise DrcValueError(f"it is ambiguous: it has both {', '.join(forms[0])} and {', '.join(forms[1])}")
    descriptor: Any = _field(fields, "E") if "A" in forms[0] else None
    same_size = descriptor is not None and np.shape(descriptor) == np.shape(_field(fields, "A")) != (0, 0)
    if same_size and not np.array_equal(as_array(descriptor, "E"), np.eye(np.shape(descriptor)[0])):
        advice = _OBJECT_ADVICE.format("dss(A,B,C,D,E)")
        raise DrcValueError(f"it has a descriptor matrix E, which is not supported. In MATLAB, run: {advice}")
    Ts, keys = _field(fields, "Ts"), ["InputName", "OutputName"] + ["StateName"] * ("A" in forms[0])
    model = _FORMS[forms[0]](  # type: ignore[operator]
        *(_numbers(_field(fields, key)) for key in forms[0]),
        Ts=Ts if Ts is not None and 0 not in np.shape(Ts) else 0,
        Name=" ".join(_texts(_field(fields, "Name"), "Name") or []),
        **{key: _texts(_field(fields, key), key) for key in keys},
    )
    counts = [_field(fields, key) for key in ("nmeas", "ncon")]
    if any(count is None for count in counts):
        return model
    return model._relabelled(
        model._labels._replace(partition=(as_count(counts[0], "nmeas"), as_count(counts[1], "ncon")))
    )


def _numbers(value: Any) -> Any:
    """A cell of vectors becomes nested lists."""
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 2:
        return [[np.ravel(entry) for entry in row] for row in value]
    return value


def _texts(value: Any, key: str) -> Any:
    """From a cell of strings or a padded character matrix. A single string may name a whole vector."""
    if value is None or (isinstance(value, np.ndarray) and value.size == 0) or (isinstance(value, list) and not value):
        return None
    rows = (
        value
        if isinstance(value, list)
        else [cell or [""] if isinstance(cell, list) else cell for cell in np.ravel(value)]
    )
    if isinstance(value, list) and isinstance(value[0], str):
        return [row.rstrip() for row in value] if len(value) > 1 else value if key == "Name" else value[0]
    names = [row[0] if isinstance(row, list) else "" if np.size(row) == 0 else row for row in rows]
    if not all(isinstance(name, str) for name in names):
        raise DrcValueError(f"{key} must be text")
    return names
