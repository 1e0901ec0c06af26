"""MATLAB's ss, tf, zpk and frd objects as models."""

from __future__ import annotations

import numpy as np

from .._blocks.constructors import ss, tf, zpk
from .._blocks.frd import FrequencyResponse, frd
from .._interface.errors import DrcValueError, warn
from .._interface.inputs import as_array
from .._models.lti import LTI, StateSpace, TransferFunction
from .fields import from_fields, has_content, text_of
from .values import Opaque, Value, records

# For each class that is read, the property that plays each role.
_ROLES = {
    "ss": {"A": "a", "B": "b", "C": "c", "D": "d", "E": "e", "StateName": "StateName"},
    "tf": {"num": "num", "den": "den"},
    "zpk": {"Z": "z", "P": "p", "K": "k"},
    "frd": {"response": "Response", "frequencies": "Frequency"},
}
_LABELS = {"Ts": "Ts", "InputName": "InputName_", "OutputName": "OutputName_", "Name": "Name_"}
_OTHER_MODELS = {"pid", "pidstd", "pid2", "pidstd2", "genss", "genfrd", "uss", "ufrd", "sparss", "mechss"}
_OTHER_MODELS |= {"idss", "idtf", "idpoly", "idproc", "idfrd", "idgrey", "lpvss", "ltvss"}
# A month and a year are MATLAB's: a twelfth of, and all of, 365.25 days.
_SECONDS = {"nanoseconds": 1e-9, "microseconds": 1e-6, "milliseconds": 1e-3, "seconds": 1.0, "minutes": 60.0}
_SECONDS |= {"hours": 3600.0, "days": 86400.0, "weeks": 604800.0, "months": 2629800.0, "years": 31557600.0}


def is_model(value: Value) -> bool:
    """Also one that is refused, so that it is never passed over."""
    return isinstance(value, Opaque) and value.classname in {*_ROLES, *_OTHER_MODELS}


def require_readable(value: Opaque, label: str) -> None:
    if value.classname not in _ROLES:
        raise DrcValueError(f"{label!r} is of the class {value.classname}; only ss, tf, zpk and frd objects are read")
    if not value.in_store:
        raise DrcValueError(
            f"{label!r} is an object of Octave or an old MATLAB. There, run: "
            f"[A,B,C,D,Ts] = ssdata({label}); save('-v7', 'model.mat', 'A', 'B', 'C', 'D', 'Ts')"
        )


def from_object(value: Value, label: str, Ts: float | None) -> LTI | FrequencyResponse:
    outer = value.properties if isinstance(value, Opaque) else None
    data = (outer or {}).get("Data_")
    if any(isinstance(part, Opaque) and part.is_array for part in (value, data)):
        raise DrcValueError(f"{label!r} is an array of models, which is not supported; save one of them by itself")
    if not (isinstance(value, Opaque) and outer and isinstance(data, Opaque) and data.properties):
        raise DrcValueError(f"{label!r} is damaged: the object has no data")
    fields, roles = {**outer, **data.properties}, _ROLES[value.classname]
    if missing := [key for key in (*roles.values(), "Ts") if key not in fields and key not in ("e", "StateName")]:
        raise DrcValueError(f"{label!r} is damaged: the object lacks {', '.join(missing)}")
    for kind, delay in (records(fields.get("Delay")) or [{}])[0].items():
        if has_content(delay) and as_array(delay, "a delay").any() or (kind == "Internal" and has_content(delay)):
            raise DrcValueError(f"{label!r} has a delay ({kind}Delay), which is not supported. In MATLAB, apply pade")
    if value.classname == "frd":
        model: LTI | FrequencyResponse = _from_data(fields, Ts)
    else:
        model = from_fields(fields, {role: key for role, key in (roles | _LABELS).items() if key in fields}, Ts)
    unit = text_of(fields.get("TimeUnit_"), "TimeUnit") or "seconds"
    if unit not in _SECONDS:
        raise DrcValueError(f"{label!r} has the unknown time unit {unit!r}")
    if unit == "seconds" or Ts is not None and Ts != 0:
        return model
    warn(f"{label!r} has the time unit {unit}, and is converted to seconds")
    return _in_seconds(model, _SECONDS[unit])


def _from_data(fields: dict[str, Value], Ts: float | None) -> FrequencyResponse:
    """The frequencies are stored in rad per time unit, whichever unit MATLAB shows, unless old data name their own."""
    unit = text_of(fields.get("FreqUnits"), "FreqUnits") or "rad/s"
    data = frd(
        as_array(fields["Response"], "Response", allow_complex=True),
        as_array(fields["Frequency"], "Frequency"),
        FrequencyUnit=unit,
    )
    roles = {role: key for role, key in _LABELS.items() if key in fields}
    gain = from_fields(
        {**fields, "a": np.zeros((1, 1)), "b": np.zeros((1, data.shape[1])), "c": np.zeros((data.shape[0], 1))},
        {"A": "a", "B": "b", "C": "c", **roles},
        Ts,
    )
    return data._relabelled(gain._labels)


def _in_seconds(model: LTI | FrequencyResponse, unit: float) -> LTI | FrequencyResponse:
    """G(unit s) in continuous time, and a longer sample time otherwise."""
    rate, Ts = (1.0, model.Ts * unit if model.Ts > 0 else model.Ts) if model.Ts else (1 / unit, 0.0)
    if isinstance(model, FrequencyResponse):
        return FrequencyResponse(model.ResponseData, model.Frequency / unit, model._labels._replace(Ts=Ts))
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
