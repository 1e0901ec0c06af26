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
from .._models.lti import LTI, StateSpace, TransferFunction
from .fields import DELAYS, Stored, from_fields, text_of
from .identified import AS_VARIABLES
from .values import Fields, Opaque, Value, is_cell, records

# For each class that is read, the property that plays each role.
_ROLES = {
    "ss": {"A": "a", "B": "b", "C": "c", "D": "d", "E": "e", "StateName": "StateName"},
    "tf": {"num": "num", "den": "den"},
    "zpk": {"Z": "z", "P": "p", "K": "k"},
}
_LABELS = {"Ts": "Ts", "InputName": "InputName_", "OutputName": "OutputName_", "Name": "Name_"}
READABLE = {*_ROLES, "frd", "idfrd", *AS_VARIABLES}
_OTHER_MODELS = {"pidstd", "pid2", "pidstd2", "genss", "genfrd", "uss", "ufrd", "sparss", "mechss"}
_OTHER_MODELS |= {"idproc", "idgrey", "idnlarx", "idnlhw", "idnlgrey", "lpvss", "ltvss"}
# A month and a year are MATLAB's: a twelfth of, and all of, 365.25 days.
_SECONDS = {"nanoseconds": 1e-9, "microseconds": 1e-6, "milliseconds": 1e-3, "seconds": 1.0, "minutes": 60.0}
_SECONDS |= {"hours": 3600.0, "days": 86400.0, "weeks": 604800.0, "months": 2629800.0, "years": 31557600.0}


def is_model(value: Value) -> bool:
    """Also one that is refused, so that it is never passed over."""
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
    """Unless it is decoded already. Those before 2006 are plain structs."""
    return value.properties is None or "Data" in _properties(value.properties, "lti")


def _properties(fields: Fields | None, key: str) -> Fields:
    inside = (fields or {}).get(key)
    return (inside.properties if isinstance(inside, Opaque) else None) or {}


def _as_of_today(value: Opaque) -> Fields:
    """Until 2010 the data and the names lay in parent objects. Until 2005 each matrix lay in a cell."""
    own, parent = dict(value.properties or {}), _properties(value.properties, "lti")
    if not parent:
        return own
    named = {**parent, **_properties(parent, "dynamicsys")}
    if "Data" not in parent:
        for key in "abce" if value.classname == "ss" else ():
            if is_cell(cell := own.get(key)) and cell.size == 1:
                own[key] = cell.flat[0]
        delays = {
            short: parent[long]
            for short, long in (("Input", "InputDelay"), ("Output", "OutputDelay"), ("IO", "ioDelay"))
            if long in parent
        }
        named["Data"] = Opaque("data", properties={**own, "Ts": parent["Ts"], "Delay": [delays]})
    return {
        "Data_": named["Data"],
        **{f"{key}_": named[key] for key in ("InputName", "OutputName", "Name") if key in named},
    }


def from_object(value: Value, label: str, Ts: float | None) -> Stored | list[Stored]:
    """An array of models is a list, down its columns."""
    outer = _as_of_today(value) if isinstance(value, Opaque) else {}
    if not (isinstance(value, Opaque) and isinstance(data := outer.get("Data_"), Opaque)):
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
    fields, roles = (
        {**outer, **data.properties},
        _ROLES.get(classname, {"ResponseData": "Response", "Frequency": "Frequency"}),
    )
    delays = (records(fields.get("Delay")) or [{}])[0]
    fields |= {
        role: delays[key]
        for role, key in zip((*DELAYS, "InternalDelay"), ("Input", "Output", "IO", "Internal"))
        if key in delays
    }
    needed = ["Ts"] if classname in AS_VARIABLES else [*roles.values(), "Ts"]
    if missing := [key for key in needed if key not in fields and key not in ("e", "StateName")]:
        raise DrcValueError(f"{label!r} is damaged: the object lacks {', '.join(missing)}")
    if classname in AS_VARIABLES:
        try:
            own = AS_VARIABLES[classname](fields)
        except (LookupError, ValueError) as error:
            raise DrcValueError(
                f"{label!r} is damaged: the {classname} lacks a part, or has one amiss ({error})"
            ) from None
        fields, roles = fields | own, {key: key for key in own}
    elif "ResponseData" in roles:  # its frequencies are in rad per time unit, unless old data name their own
        unit = text_of(fields.get("FreqUnits"), "FreqUnits") or "rad/s"
        fields["Frequency"] = as_array(fields["Frequency"], "Frequency") * rad_per_s(unit)
    roles = roles | _LABELS | {key: key for key in (*DELAYS, "InternalDelay")}
    return from_fields(fields, {role: key for role, key in roles.items() if key in fields}, Ts)


def _in_seconds(model: Stored, unit: float) -> Stored:
    """G(unit s) in continuous time, and a longer sample time otherwise."""
    rate, Ts = (1.0, model.Ts * unit if model.Ts > 0 else model.Ts) if model.Ts else (1 / unit, 0.0)
    if isinstance(model, FrequencyResponse):
        return FrequencyResponse(model.ResponseData, model.Frequency / unit, model._labels._replace(Ts=Ts))
    if isinstance(model, Delayed):
        if typed := model._typed:
            return Delayed(DeadTimes(cast(LTI, _in_seconds(typed.rational, unit)), *(T / rate for T in typed[1:])))
        loop = model._loop
        M, blocks = ss(_in_seconds(loop.opened(), unit)), tuple(Delay(block.length / rate) for block in loop.blocks)
        return Delayed(replace(loop, M=M._matrices, blocks=blocks, labels=loop.labels._replace(Ts=Ts)))
    scaled: LTI
    if isinstance(model, StateSpace):
        scaled = ss(model.A * rate, model.B * rate, model.C, model.D, Ts)
    elif isinstance(model, TransferFunction):
        num, den = (
            [[p * rate ** np.arange(1.0 - len(p), 1) for p in row] for row in part]
            for part in (model.Numerator, model.Denominator)
        )
        scaled = tf(num, den, Ts)
    else:
        factors = zpk(model)
        excess = np.array([[len(p) - len(z) for z, p in zip(*rows)] for rows in zip(factors.Z, factors.P)])
        Z, P = ([[roots * rate for roots in row] for row in part] for part in (factors.Z, factors.P))
        scaled = zpk(Z, P, factors.K * rate**excess, Ts)
    return scaled._relabelled(model._labels._replace(Ts=Ts))
