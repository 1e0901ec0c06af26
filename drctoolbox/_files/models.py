"""loadsys and savesys."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from .._blocks.frd import FrequencyResponse
from .._blocks.model import Generalized
from .._delays.model import Delayed
from .._interface.errors import DrcError, DrcFileError, DrcTypeError, DrcValueError, warn
from .._interface.inputs import as_array, as_count
from .._interface.types import FilePath, System
from .._models.convert import as_model
from .._models.lti import StateSpace
from .._models.pid import PidController
from .fields import Stored, from_fields, to_fields
from .objects import from_object, needs_store, require_readable
from .reader import Workspace
from .search import Found, chosen, doubt_about_choice, root_of, walk
from .values import Opaque, Value
from .writer import write_variables

# Format 2 has delays and frequency-response data. A file without them is written as format 1, which all releases read.
FORMAT = 2
# It holds [version, number of variables] and comes first, so that a file cut between two variables is noticed.
_STAMP = "drctoolbox_format"
# MATLAB's keywords cannot name a variable.
_RESERVED = {_STAMP, "break", "case", "catch", "classdef", "continue", "else", "elseif", "end", "for", "function"}
_RESERVED |= {"global", "if", "otherwise", "parfor", "persistent", "return", "spmd", "switch", "try", "while"}
# Variables of these names show that a script has sampled some model, so that Ts may belong to that one.
_SAMPLED = re.compile(r"a_?(d|z|k|dis\w*)|phi|(num|sys|g|p)_?(d|z|dis\w*)", re.IGNORECASE)

# The poles are looked at up to this order.
_MAX_INSPECTED_ORDER = 500
# Rounding moves a triple pole this far from 1.
_AT_ONE = 1e-5
# Sampling crowds all poles to the right of this.
_LEAST_SAMPLED_POLE = 0.5


def savesys(path: FilePath, sys: System | Mapping[str, System]) -> None:
    """Write one model or several to a .mat file that MATLAB, Octave and `loadsys` can read.

    Call it as::

        savesys(path, sys)
        savesys(path, {"G": G, "K": K})

    One model is stored as the variables A, B, C, D (or num, den, or Z, P, K), together with Ts and the names of its
    signals. A dict is stored as one struct per model. A PID controller keeps its gains. A tunable model is saved at its
    current value, with a warning. If saving fails, an existing file is left as it was.

    :param path: The name of the file. A name without a suffix gets ".mat".
    :param sys: A model, or a dict from variable names to models.

    >>> savesys("loop.mat", {"G": tf(1, [1, 1]), "K": ss(2)})
    >>> loadsys("loop.mat", "K").D
    array([[2.]])
    """
    target = _path(path)
    if isinstance(sys, Mapping):
        for name in sys or [""]:  # an empty dict is refused as an empty name is
            _require_variable_name(name)
        variables: dict[str, object] = {name: to_fields(_stored(model, name)) for name, model in sys.items()}
        models = list(sys.values())
    else:
        variables = to_fields(_stored(sys, "sys"))
        models = [sys]
    if not target.suffix and not os.path.lexists(target) and target.name:
        target = target.with_suffix(".mat")
    needs_new_format = any(isinstance(G, (Delayed, FrequencyResponse)) for G in models)
    stamp = np.array([FORMAT if needs_new_format else 1, len(variables)])
    write_variables(target, {_STAMP: stamp, **variables})


def _require_variable_name(name: object) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", name) or name in _RESERVED:
        raise DrcValueError(f"each model needs a name that is valid for a MATLAB variable, but got {name!r}")


def _stored(sys: System, name: str) -> Stored:
    if isinstance(sys, (Delayed, FrequencyResponse, PidController)):
        return sys
    if fields := getattr(sys, "_fields", None):
        raise DrcTypeError(
            f"savesys stores only models, but {name} is a whole result with the fields {', '.join(fields)}. "
            "Pass a model from it, or keep the whole result with Python's pickle"
        )
    model = as_model(sys, name)
    if isinstance(sys, Generalized):
        warn(
            f"the file keeps {name} only at the current values of its tunable blocks ({', '.join(sys.Blocks)}), and "
            f"the blocks are lost. Save ss({name}) if that is meant, or keep the blocks with Python's pickle"
        )
    return model


def loadsys(
    path: FilePath, name: str | Sequence[str] | None = None, *, Ts: float | None = None
) -> Stored | list[Stored]:
    """Read a model from a .mat file that MATLAB, Octave or `savesys` has written.

    Call it as::

        sys = loadsys(path)
        sys = loadsys(path, "G")                   # one of several models
        sys = loadsys(path, "Ad, Bd, Cd", Ts=0.1)  # from matrices with other names

    The file may hold an ss, tf, zpk, frd, pid or identified object, or an array of these. An object without a name gets
    the name of its variable. The file may also hold plain variables, or fields of a struct, named A, B, C, D or num,
    den or Z, P, K. Among those, D, Ts, the delays, InputName, OutputName, StateName, nmeas and ncon are optional.

    Objects and v7.3 files need the extra ``matlab``: ``pip install "drctoolbox[matlab]"``. Nothing in the file is
    executed.

    :param path: The name of the file.
    :param name: Which model to read if there are several: a variable such as "G", a field such as "plants.G_cart", or
        the model's matrices, as in "Ad, Bd, Cd".
    :param Ts: A sample time to use in place of the one in the file. The value 0 means continuous time.
    :returns: The model, or a list of models if the file holds an array of them.

    >>> savesys("plant.mat", ss(-1, 1, 1, 0, InputName="force"))
    >>> loadsys("plant.mat").InputName
    ('force',)
    """
    source = _path(path)
    if not source.suffix and not os.path.exists(source) and source.name:
        source = source.with_suffix(".mat")
    try:
        workspace = Workspace(source)
        _check_stamp(workspace)
        found = chosen(workspace, name, os.fsdecode(path))
        if name is None and (doubt := doubt_about_choice(workspace, found)):
            warn(f"{source}: {doubt}. To settle it, name the model, as in loadsys(path, {found.label!r})")
        if found.stored:
            return from_object(_decoded_object(workspace, found.stored, found.label), found.label, Ts)
        model = from_fields(found.fields, found.roles, Ts)
    except (DrcError, MemoryError) as error:
        raise DrcFileError(f"{source}: {error}") from None
    if Ts is None and (doubt := _doubt_about_time(found, model)):
        warn(f"{source}: {doubt}. To settle it, pass Ts=0 for a continuous model, or its sample time")
    return model


def _decoded_object(workspace: Workspace, stored: Opaque, label: str) -> Value:
    require_readable(stored, label)
    if not needs_store(stored):
        return stored
    root = root_of(label)
    return dict(walk(root, workspace.with_objects(root))).get(label, [])


def _doubt_about_time(found: Found, model: Stored) -> str | None:
    """Say why the model's sample time may be wrong, if there is a reason."""
    first = next(iter(found.roles.values()))
    Ts_name = found.roles.get("Ts", "")
    if not model.Ts:
        if not Ts_name and (_SAMPLED.fullmatch(first) or _has_discrete_poles(model)):
            return f"{first} looks discrete, but there is no Ts, so it is taken as continuous"
        return None
    sampled = [name for name in found.fields if _SAMPLED.fullmatch(name)]
    # In a workspace, dt is as often a simulation's step, and ts a settling time.
    has_other_meaning = Ts_name.lower() == "dt" or (Ts_name == "ts" and first[0].isupper())
    is_ambiguous = has_other_meaning and isinstance(found.fields, Workspace)
    if first not in sampled and (sampled or is_ambiguous or not found.is_usual):
        owner = sampled[0] if sampled else "something else"
        return f"{Ts_name} = {model.Ts:g} is taken as the sample time of {first}, but may belong to {owner}"
    return None


def _has_discrete_poles(model: Stored) -> bool:
    """Whether the poles lie as no continuous plant has them.

    They are then within the unit circle, and either one is an integrator's at 1, or all are to the right.
    """
    if not isinstance(model, StateSpace) or not 1 < len(model.A) <= _MAX_INSPECTED_ORDER:
        return False
    poles = np.linalg.eigvals(model.A)
    at_one = abs(poles - 1) <= _AT_ONE
    return bool((at_one | (abs(poles) < 1)).all() and (at_one.any() or poles.real.min() > _LEAST_SAMPLED_POLE))


def _path(path: FilePath) -> Path:
    if not isinstance(path, (str, bytes, os.PathLike)):
        raise DrcTypeError(f"path must be a string or a path, but got {type(path).__name__}")
    return Path(os.path.expanduser(os.fsdecode(path)))


def _check_stamp(variables: Workspace) -> None:
    if _STAMP not in variables:
        return
    stamp = [as_count(number, _STAMP) for number in as_array(variables[_STAMP], _STAMP).ravel()]
    if stamp and stamp[0] > FORMAT:
        raise DrcValueError(f"it has the format {stamp[0]}, but this release reads up to {FORMAT}; upgrade drctoolbox")
    if len(stamp) > 1 and len(variables) - 1 < stamp[1]:
        raise DrcValueError(f"it is cut short: {len(variables) - 1} of its {stamp[1]} variables are left")
    variables.unpack_all()
