"""A model's data as plain arrays, and as the systems of other packages."""

from __future__ import annotations

import numpy as np

from .._blocks.frd import FrequencyResponse
from .._blocks.nominal import on_nominal
from .._delays.model import is_delayed
from .._interface.errors import DrcError, DrcValueError
from .._interface.inputs import as_choice
from .._interface.types import Coefficients, ForeignSystem, System
from .._linalg.arrays import Array
from .._models.checks import warn_unless_coefficients_hold
from .._models.convert import as_kind, as_model, as_state_space
from .._models.lti import LTI, StateSpace, TransferFunction, ZerosPolesGain


@on_nominal
def ssdata(sys: System) -> tuple[Array, Array, Array, Array]:
    """Writable copies of ``(A, B, C, D)``. The sample time is ``sys.Ts``.

    A continuous dead time is left out, as in MATLAB; it stays in ``sys.InputDelay`` and its kin.

    :param sys: The system.
    :returns: ``A``, ``B``, ``C`` and ``D``.

    >>> A, B, C, D = ssdata(tf(1, [1, 2]))
    >>> A
    array([[-2.]])
    """
    A, B, C, D = map(np.array, as_state_space(_rational_part(sys))._matrices)
    return A, B, C, D


@on_nominal
def tfdata(sys: System, form: str = "v") -> tuple[Coefficients, Coefficients]:
    """``(num, den)`` from the highest power down, padded to equal length as in MATLAB.

    One channel gives two vectors; several give lists indexed [output][input], as does ``form="cell"``.
    A continuous dead time is left out, as in `ssdata`.

    :param sys: The system.
    :param form: ``"v"``, or ``"cell"`` for nested lists even with one channel.
    :returns: ``num`` and ``den``.

    >>> tfdata(tf(2, [1, 3]))
    (array([0., 2.]), array([1., 3.]))
    """
    model = as_kind(_rational_part(sys), TransferFunction)
    warn_unless_coefficients_hold(model._entries, model.Ts)
    num, den = (
        [
            [np.pad(getattr(e, part), (max(e.degrees) + 1 - len(getattr(e, part)), 0)) for e in row]
            for row in model._entries
        ]
        for part in ("num", "den")
    )
    return (num[0][0], den[0][0]) if _is_flat(model.shape, form) else (num, den)


@on_nominal
def zpkdata(sys: System, form: str = "v") -> tuple[Coefficients, Coefficients, float | Array]:
    """``(zeros, poles, gain)``. Several channels, or ``form="cell"``, give lists indexed [output][input].

    A continuous dead time is left out, as in `ssdata`.

    :param sys: The system.
    :param form: ``"v"``, or ``"cell"`` for nested lists even with one channel.
    :returns: ``zeros``, ``poles`` and ``gain``.

    >>> zpkdata(tf([2, 2], [1, 3]))
    (array([-1.]), array([-3.]), 2.0)
    """
    model = as_kind(_rational_part(sys), ZerosPolesGain)
    Z, P = ([[np.array(roots) for roots in row] for row in field] for field in (model.Z, model.P))
    return (Z[0][0], P[0][0], model.K.item()) if _is_flat(model.shape, form) else (Z, P, np.array(model.K))


def _rational_part(sys: System) -> LTI:
    """As in MATLAB, dead times are left to ``InputDelay`` and its kin. A discrete delay counts as poles at z = 0."""
    return sys._parts.rational if is_delayed(sys) and sys._parts else as_model(sys)


def _is_flat(shape: tuple[int, int], form: str) -> bool:
    return as_choice(form, "form", ("v", "cell")) == "v" and shape == (1, 1)


def to_control(sys: System) -> ForeignSystem:
    """The python-control system, with the names; a dot in the system's own becomes "_". That package must be installed.

    :param sys: The system.
    :returns: A ``control.StateSpace`` or ``control.TransferFunction``.

    >>> to_control(ss(-1, 1, 1, 0, InputName="force")).input_labels
    ['force']
    """
    try:
        import control
    except ImportError:
        raise DrcError("to_control needs python-control: pip install control") from None
    model = sys if isinstance(sys, FrequencyResponse) else as_model(sys)
    groups = {"inputs": model.InputName, "outputs": model.OutputName, "states": getattr(model, "StateName", ())}
    names = {
        key: [name or f"{letter}[{k}]" for k, name in enumerate(group)]
        for (key, group), letter in zip(groups.items(), "uyx")
        if any(group)
    }
    for key, group in names.items():
        if len(set(group)) < len(group) or any("." in name for name in group):
            raise DrcValueError(
                f"python-control takes no repeated names and none with a dot, but the {key} are {group}"
            )
    # There, a static gain with no time base joins either.
    dt = True if model.Ts < 0 else model.Ts or (None if model._is_static else 0)
    name = model.Name.replace(".", "_") or None
    if isinstance(model, FrequencyResponse):
        return control.frd(np.array(model.ResponseData), np.array(model.Frequency), dt=dt, name=name, **names)
    if isinstance(model, StateSpace):
        return control.ss(*ssdata(model), dt, name=name, **names)
    return control.tf(*tfdata(model, "cell"), dt, name=name, **names)


def to_scipy(sys: System) -> ForeignSystem:
    """The scipy.signal system of the same kind, or a state-space one for several channels. Names are not kept.

    :param sys: The system.
    :returns: A ``scipy.signal`` system.

    >>> to_scipy(tf(1, [1, 2])).den
    array([1., 2.])
    """
    from scipy import signal

    model = as_model(sys)
    period = {"dt": True if model.Ts < 0 else model.Ts} if model.Ts else {}
    if model.shape != (1, 1) or isinstance(model, StateSpace):
        return signal.StateSpace(*ssdata(model), **period)
    if isinstance(model, ZerosPolesGain):
        return signal.ZerosPolesGain(*zpkdata(model), **period)
    # scipy's constructor drops small leading coefficients; its setters do not.
    entry, result = as_kind(model, TransferFunction)._entries[0][0], signal.TransferFunction(1, 1, **period)
    warn_unless_coefficients_hold([[entry]], model.Ts)
    result.num, result.den = entry.num / entry.den[0], entry.den / entry.den[0]
    return result
