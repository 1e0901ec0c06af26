"""MATLAB's LTI objects as models."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from .._blocks.constructors import ss, tf, zpk
from .._blocks.frd import FrequencyResponse, rad_per_s
from .._delays.dead_times import DeadTimes
from .._delays.loop import Delay
from .._delays.model import Delayed
from .._interface.errors import DrcValueError, warn
from .._interface.inputs import as_array
from .._linalg.arrays import Array
from .._models.lti import LTI, StateSpace, TransferFunction
from .fields import Stored, from_fields, text_of
from .identified import AS_VARIABLES
from .values import Fields, Opaque, Value, first_record, is_cell

# For each class that is read, the property that plays each role.
_ROLES = {
    "ss": {"A": "a", "B": "b", "C": "c", "D": "d", "E": "e", "StateName": "StateName"},
    "tf": {"num": "num", "den": "den"},
    "zpk": {"Z": "z", "P": "p", "K": "k"},
}
_FRD_ROLES = {"ResponseData": "Response", "Frequency": "Frequency"}
_OPTIONAL_PROPERTIES = ("e", "StateName")
# For each kind of delay, its field in the property Delay.
_DELAY_FIELDS = {"InputDelay": "Input", "OutputDelay": "Output", "IODelay": "IO", "InternalDelay": "Internal"}
# The properties that held those fields until 2005.
_OLD_DELAYS = {"Input": "InputDelay", "Output": "OutputDelay", "IO": "ioDelay"}
_LABELS = {"Ts": "Ts", "InputName": "InputName_", "OutputName": "OutputName_", "Name": "Name_"}
READABLE = {*_ROLES, "frd", "idfrd", *AS_VARIABLES}
_OTHER_MODELS = {"pidstd", "pid2", "pidstd2", "genss", "genfrd", "uss", "ufrd", "sparss", "mechss"}
_OTHER_MODELS |= {"idproc", "idgrey", "idnlarx", "idnlhw", "idnlgrey", "lpvss", "ltvss"}
# A month and a year are MATLAB's: a twelfth of, and all of, 365.25 days.
_SECONDS = {"nanoseconds": 1e-9, "microseconds": 1e-6, "milliseconds": 1e-3, "seconds": 1.0, "minutes": 60.0}
_SECONDS |= {"hours": 3600.0, "days": 86400.0, "weeks": 604800.0, "months": 2629800.0, "years": 31557600.0}


def is_model(value: Value) -> bool:
    """Whether it is of a class of models. One that cannot be read counts too, so that it is never passed over."""
    return isinstance(value, Opaque) and value.classname in READABLE | _OTHER_MODELS


def require_readable(value: Opaque, label: str) -> None:
    if value.classname not in READABLE:
        raise DrcValueError(f"{label!r} is of the class {value.classname}; only {', '.join(sorted(READABLE))} are read")
    if not (value.in_store or {"Data", "Ts"} & set(_properties(value.properties, "lti"))):
        raise DrcValueError(
            f"{label!r} is an object of Octave or an old MATLAB. There, run: "
            f"[A,B,C,D,Ts] = ssdata({label}); save('-v7', 'model.mat', 'A', 'B', 'C', 'D', 'Ts')"
        )


def needs_store(value: Opaque) -> bool:
    """Whether mat-io has yet to decode it. Objects from before 2006 are plain structs, and never need that."""
    return value.properties is None or "Data" in _properties(value.properties, "lti")


def _properties(fields: Fields | None, key: str) -> Fields:
    inside = (fields or {}).get(key)
    return (inside.properties if isinstance(inside, Opaque) else None) or {}


def _in_current_layout(value: Opaque) -> Fields:
    """Return the properties as today's MATLAB has them. Until 2010 the data and the names lay in parent objects."""
    parent = _properties(value.properties, "lti")
    if not parent:
        return value.properties or {}
    inherited = {**parent, **_properties(parent, "dynamicsys")}
    if "Data" not in parent:
        inherited["Data"] = _data_of_oldest_layout(value, parent)
    return {f"{key}_": inherited[key] for key in ("Data", "InputName", "OutputName", "Name") if key in inherited}


def _data_of_oldest_layout(value: Opaque, parent: Fields) -> Opaque:
    """Until 2005 there was no object for the data, and each matrix lay in a cell."""
    own = dict(value.properties or {})
    if value.classname == "ss":
        for key in "abce":
            cell = own.get(key)
            if is_cell(cell) and cell.size == 1:
                own[key] = cell.flat[0]
    delays = {field: parent[old] for field, old in _OLD_DELAYS.items() if old in parent}
    return Opaque("data", properties={**own, "Ts": parent["Ts"], "Delay": [delays]})


def from_object(value: Value, label: str, Ts: float | None) -> Stored | list[Stored]:
    """An array of models is a list, down its columns."""
    outer = _in_current_layout(value) if isinstance(value, Opaque) else {}
    data = outer.get("Data_")
    if not (isinstance(value, Opaque) and isinstance(data, Opaque)):
        raise DrcValueError(f"{label!r} is damaged: the object has no data")
    models = [_from_data(value.classname, outer, one, label, Ts) for one in data.elements or [data]]
    unit = text_of(outer.get("TimeUnit_"), "TimeUnit") or "seconds"
    if unit not in _SECONDS:
        raise DrcValueError(f"{label!r} has the unknown time unit {unit!r}")
    if unit != "seconds" and not Ts:
        warn(f"{label!r} has the time unit {unit}, and is converted to seconds")
        models = [_in_seconds(model, _SECONDS[unit]) for model in models]
    models = [model._relabelled(model._labels._replace(name=model.Name or label)) for model in models]
    return models if data.elements else models[0]


def _from_data(classname: str, outer: Fields, data: Value, label: str, Ts: float | None) -> Stored:
    if not (isinstance(data, Opaque) and data.properties):
        raise DrcValueError(f"{label!r} is damaged: the object has no data")
    fields = {**outer, **data.properties}
    delays = first_record(fields.get("Delay"))
    fields |= {role: delays[key] for role, key in _DELAY_FIELDS.items() if key in delays}
    if classname in AS_VARIABLES:
        variables = _as_variables(classname, fields, label)
        fields |= variables
        roles = {key: key for key in variables}
    else:
        roles = _ROLES.get(classname, _FRD_ROLES)
        _require_properties(fields, [*roles.values(), "Ts"], label)
    if roles is _FRD_ROLES:  # its frequencies are in rad per time unit, unless old data name their own
        unit = text_of(fields.get("FreqUnits"), "FreqUnits") or "rad/s"
        fields["Frequency"] = as_array(fields["Frequency"], "Frequency") * rad_per_s(unit)
    roles = roles | _LABELS | {role: role for role in _DELAY_FIELDS}
    return from_fields(fields, {role: key for role, key in roles.items() if key in fields}, Ts)


def _require_properties(fields: Fields, keys: list[str], label: str) -> None:
    if missing := [key for key in keys if key not in fields and key not in _OPTIONAL_PROPERTIES]:
        raise DrcValueError(f"{label!r} is damaged: the object lacks {', '.join(missing)}")


def _as_variables(classname: str, fields: Fields, label: str) -> dict[str, Value]:
    _require_properties(fields, ["Ts"], label)
    try:
        return AS_VARIABLES[classname](fields)
    except (LookupError, ValueError) as error:
        raise DrcValueError(f"{label!r} is damaged: the {classname} lacks a part, or has one amiss ({error})") from None


def _in_seconds(model: Stored, unit: float) -> Stored:
    """Convert from a time unit of so many seconds. That gives G(unit s), or in discrete time a longer period."""
    rate = 1.0 if model.Ts else 1 / unit
    Ts = model.Ts * unit if model.Ts > 0 else model.Ts
    labels = model._labels._replace(Ts=Ts)
    if isinstance(model, FrequencyResponse):
        return FrequencyResponse(model.ResponseData, model.Frequency / unit, labels)
    if not isinstance(model, Delayed):
        return _sped_up(model, rate, Ts)._relabelled(labels)
    if typed := model._typed:
        rational = cast(LTI, _in_seconds(typed.rational, unit))
        return Delayed(DeadTimes(rational, *(lengths / rate for lengths in typed[1:])))
    loop = model._loop
    M = ss(_in_seconds(loop.opened(), unit))
    blocks = tuple(Delay(block.length / rate) for block in loop.blocks)
    return Delayed(replace(loop, M=M._matrices, blocks=blocks, labels=loop.labels._replace(Ts=Ts)))


def _sped_up(model: LTI, rate: float, Ts: float) -> LTI:
    """Return G(s / rate), as a model of the same kind."""
    if isinstance(model, StateSpace):
        return ss(model.A * rate, model.B * rate, model.C, model.D, Ts)
    if isinstance(model, TransferFunction):
        return tf(_scaled_coefficients(model.Numerator, rate), _scaled_coefficients(model.Denominator, rate), Ts)
    factored = zpk(model)
    excess = np.array([[len(entry.poles) - len(entry.zeros) for entry in row] for row in factored._entries])
    Z = [[zeros * rate for zeros in row] for row in factored.Z]
    P = [[poles * rate for poles in row] for row in factored.P]
    return zpk(Z, P, factored.K * rate**excess, Ts)


def _scaled_coefficients(polynomials: list[list[Array]], rate: float) -> list[list[Array]]:
    """Divide the coefficient of s^k by rate^k."""
    return [[p * rate ** np.arange(1.0 - len(p), 1) for p in row] for row in polynomials]
