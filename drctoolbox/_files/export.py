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
from .._models.convert import as_kind, as_model, as_state_space
from .._models.entries import Ratio, warn_unless_coefficients_hold
from .._models.lti import LTI, Model, StateSpace, TransferFunction, ZerosPolesGain


@on_nominal
def ssdata(sys: System) -> tuple[Array, Array, Array, Array]:
    """Get the state-space matrices of a system.

    Call it as::

        A, B, C, D = ssdata(sys)

    The sample time is not among the results; it is ``sys.Ts``. As in MATLAB, a continuous delay is left out.
    `totaldelay` gives it.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :returns: The matrices ``A``, ``B``, ``C`` and ``D``, as copies that you may change.

    >>> A, B, C, D = ssdata(tf(1, [1, 2]))
    >>> A
    array([[-2.]])
    """
    A, B, C, D = map(np.array, as_state_space(_rational_part(sys))._matrices)
    return A, B, C, D


@on_nominal
def tfdata(sys: System, form: str = "v") -> tuple[Coefficients, Coefficients]:
    """Get the coefficients of the numerator and the denominator of a system.

    Call it as::

        num, den = tfdata(sys)
        num, den = tfdata(sys, "cell")

    As in MATLAB, the numerator is padded with zeros to the length of the denominator, and a continuous delay is left
    out.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :param form: With ``"v"``, the default, a system with one channel gives plain vectors. With ``"cell"``, it gives
        nested lists, as a system with several channels always does.
    :returns: ``num`` and ``den``, the coefficients from the highest power down. Nested lists are indexed
        [output][input].

    >>> tfdata(tf(2, [1, 3]))
    (array([0., 2.]), array([1., 3.]))
    """
    model = as_kind(_rational_part(sys), TransferFunction)
    warn_unless_coefficients_hold(model._entries, model.Ts)
    num = [[_padded(entry.num, entry) for entry in row] for row in model._entries]
    den = [[_padded(entry.den, entry) for entry in row] for row in model._entries]
    return (num[0][0], den[0][0]) if _is_flat(model.shape, form) else (num, den)


def _padded(coefficients: Array, entry: Ratio) -> Array:
    """Add leading zeros, up to the length of the longer of the entry's two polynomials."""
    return np.pad(coefficients, (max(entry.degrees) + 1 - len(coefficients), 0))


@on_nominal
def zpkdata(sys: System, form: str = "v") -> tuple[Coefficients, Coefficients, float | Array]:
    """Get the zeros, the poles and the gain of a system.

    Call it as::

        zeros, poles, gain = zpkdata(sys)
        zeros, poles, gain = zpkdata(sys, "cell")

    As in MATLAB, a continuous delay is left out.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :param form: As in `tfdata`.
    :returns: ``zeros`` and ``poles``, as vectors or as nested lists indexed [output][input]. ``gain``, the factor in
        front of the factored transfer function, or a matrix of these factors.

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
    """Convert a system to the package python-control, which must be installed.

    Call it as::

        G = to_control(sys)

    The names of the signals and of the system are kept, but a dot in the system's name becomes "_". The other direction
    needs no conversion, since the toolbox accepts the systems of python-control as they are.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :returns: A ``control.StateSpace`` or ``control.TransferFunction``.

    >>> to_control(ss(-1, 1, 1, 0, InputName="force")).input_labels
    ['force']
    """
    try:
        import control
    except ImportError:
        raise DrcError("to_control needs python-control: pip install control") from None
    model = sys if isinstance(sys, FrequencyResponse) else as_model(sys)
    names = _names_for_control(model)
    dt = _foreign_dt(model)
    if not model.Ts and model._is_static:
        dt = None  # in python-control, such a gain joins either time base
    name = model.Name.replace(".", "_") or None
    if isinstance(model, FrequencyResponse):
        return control.frd(np.array(model.ResponseData), np.array(model.Frequency), dt=dt, name=name, **names)
    if isinstance(model, StateSpace):
        return control.ss(*ssdata(model), dt, name=name, **names)
    return control.tf(*tfdata(model, "cell"), dt, name=name, **names)


def _names_for_control(model: Model) -> dict[str, list[str]]:
    """Return python-control's keywords for the signals' names. Missing names are filled in as that package would."""
    groups = [
        ("inputs", "u", model.InputName),
        ("outputs", "y", model.OutputName),
        ("states", "x", getattr(model, "StateName", ())),
    ]
    keywords = {}
    for key, letter, given in groups:
        if not any(given):
            continue
        names = [name or f"{letter}[{k}]" for k, name in enumerate(given)]
        if len(set(names)) < len(names) or any("." in name for name in names):
            raise DrcValueError(
                f"python-control takes no repeated names and none with a dot, but the {key} are {names}"
            )
        keywords[key] = names
    return keywords


def _foreign_dt(model: Model) -> float | None:
    """Both python-control and scipy write True for a period that is not specified."""
    if model.Ts < 0:
        return True
    return model.Ts or 0


def to_scipy(sys: System) -> ForeignSystem:
    """Convert a system to scipy.signal.

    Call it as::

        G = to_scipy(sys)

    The names of the signals are lost. The other direction needs no conversion, since the toolbox accepts the systems of
    scipy.signal as they are.

    :param sys: The system, such as a model from `ss`, `tf` or `zpk`.
    :returns: A ``scipy.signal`` system in the same form (ss, tf or zpk). With several channels, it is always in state
        space.

    >>> to_scipy(tf(1, [1, 2])).den
    array([1., 2.])
    """
    from scipy import signal

    model = as_model(sys)
    period = {"dt": _foreign_dt(model)} if model.Ts else {}
    if model.shape != (1, 1) or isinstance(model, StateSpace):
        return signal.StateSpace(*ssdata(model), **period)
    if isinstance(model, ZerosPolesGain):
        return signal.ZerosPolesGain(*zpkdata(model), **period)
    # scipy's constructor drops small leading coefficients; its setters do not.
    entry = as_kind(model, TransferFunction)._entries[0][0]
    result = signal.TransferFunction(1, 1, **period)
    warn_unless_coefficients_hold([[entry]], model.Ts)
    result.num = entry.num / entry.den[0]
    result.den = entry.den / entry.den[0]
    return result
