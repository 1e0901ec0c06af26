"""ss, tf and zpk, whose arguments may have blocks in them."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias, TypedDict, overload

from .._delays.model import Delayed, with_delays
from .._interface.errors import DrcTypeError, DrcValueError, warn
from .._interface.inputs import as_choice
from .._interface.pairs import takes_pairs
from .._interface.types import Matrix, Numbers, Polynomials, SignalNames, System
from .._models.constructors import checked_labels, state_space, transfer_function, variable, zero_pole_gain
from .._models.convert import as_kind, as_model, entries_of
from .._models.kinds import Ordinary
from .._models.labels import checked_names, checked_sample_time
from .._models.lti import LTI, Entrywise, Model, StateSpace, TransferFunction, ZerosPolesGain
from .block_algebra import holds_blocks
from .building import (
    as_coefficients,
    state_space_with_blocks,
    transfer_function_with_blocks,
    zero_pole_gain_with_blocks,
)
from .improper import Polynomial
from .model import Generalized, lft_of, model_of
from .nominal import nominal

if TYPE_CHECKING:
    from typing_extensions import Unpack

_Data: TypeAlias = Numbers | None
_Names: TypeAlias = SignalNames | None

# What tf takes as its Variable.
_CONTINUOUS = ("s", "p")
_INVERSE = ("z^-1", "q^-1")
_DISCRETE = ("z", "q", *_INVERSE)


class _Signals(TypedDict, total=False):
    InputName: _Names
    OutputName: _Names
    Name: str | None


class _Delays(_Signals, total=False):
    InputDelay: Matrix
    OutputDelay: Matrix
    IODelay: Matrix


class _States(_Signals, total=False):
    StateName: _Names


@overload
def ss(
    A: Ordinary, B: _Data = ..., C: _Data = ..., D: _Data = ..., Ts: float | None = ..., **names: Unpack[_States]
) -> StateSpace: ...
@overload
def ss(A: Model, /) -> StateSpace: ...
@overload
def ss(
    A: System,
    B: System | None = ...,
    C: System | None = ...,
    D: System | None = ...,
    Ts: float | None = ...,
    **names: Unpack[_States],
) -> Generalized: ...
@overload
def ss(
    A: System,
    B: _Data = ...,
    C: _Data = ...,
    D: _Data = ...,
    Ts: float | None = ...,
    *,
    InputDelay: Matrix = ...,
    OutputDelay: Matrix = ...,
    **names: Unpack[_States],
) -> Delayed: ...
@takes_pairs()
def ss(
    A: System,
    B: System | None = None,
    C: System | None = None,
    D: System | None = None,
    Ts: float | None = None,
    *,
    InputName: SignalNames | None = None,
    OutputName: SignalNames | None = None,
    StateName: SignalNames | None = None,
    Name: str | None = None,
    InputDelay: Matrix | None = None,
    OutputDelay: Matrix | None = None,
) -> Model:
    """The state-space model ``dx = A x + B u, y = C x + D u``.

    ``ss(D)`` is a static gain, and ``ss(sys)`` converts or renames a system. `Ts` is 0 for continuous time (the
    default), the period, or -1 for an unspecified period. A matrix may be a string in MATLAB's syntax, and D may be 0.

    :param A: The state matrix; or alone, a gain or a system.
    :param B: The input matrix, or ``[]`` for a model without inputs.
    :param C: The output matrix, or ``[]`` for a model without outputs.
    :param D: The feedthrough, which may be 0.
    :param Ts: 0 for continuous time, the period, or -1 for an unspecified period.
    :param InputName: A name per input, or one that is numbered: u(1), u(2), ...
    :param OutputName: Likewise for the outputs.
    :param StateName: Likewise for the states.
    :param Name: The model's name, which legends show.
    :param InputDelay: One for all inputs, or one each: in seconds, or in samples if discrete.
    :param OutputDelay: Likewise for the outputs.
    :returns: The model.

    >>> ss("[0 1; -2 -3]", "[0; 1]", "[1 0]", 0, InputName="force")
    Continuous-time state-space model: 1 output, 1 input, 2 states
    <BLANKLINE>
      A =  x0  x1
       x0   0   1
       x1  -2  -3
    ...
    """
    names = InputName, OutputName, Name
    if B is None and C is None and D is None:
        _warn_of_lost_uncertainty(A, InputDelay, OutputDelay)
        model = _converted(A, StateSpace, *names, StateName)
    elif B is None or C is None or D is None:
        raise DrcTypeError("ss takes A, B, C and D (which may be 0), or one gain, or one system")
    elif holds_blocks((A, B, C, D)):
        model = state_space_with_blocks(A, B, C, D, checked_sample_time(0 if Ts is None else Ts))
    else:
        model = state_space(A, B, C, D, Ts)
    if StateName is not None:
        lft = lft_of(model)
        model = model_of(replace(lft, states=checked_names(StateName, len(lft.states), "StateName")))
    return with_delays(_labelled(model, Ts, *names), InputDelay, OutputDelay, None)


@overload
def tf(num: Ordinary, den: _Data = ..., Ts: float | None = ..., **names: Unpack[_Signals]) -> TransferFunction: ...
@overload
def tf(num: Model, /) -> TransferFunction: ...
@overload
def tf(num: System, den: System | None = ..., Ts: float | None = ..., **names: Unpack[_Signals]) -> Generalized: ...
@overload
def tf(num: System, den: _Data = ..., Ts: float | None = ..., **names: Unpack[_Delays]) -> Delayed: ...
@takes_pairs()
def tf(
    num: System | Polynomials,
    den: System | Polynomials | None = None,
    Ts: float | None = None,
    *,
    InputName: SignalNames | None = None,
    OutputName: SignalNames | None = None,
    Name: str | None = None,
    InputDelay: Matrix | None = None,
    OutputDelay: Matrix | None = None,
    IODelay: Matrix | None = None,
    Variable: str | None = None,
) -> Model:
    """The transfer function num / den, with coefficients from the highest power of s (or z) down.

    ``tf("s")`` and ``tf("z", Ts)`` are the variables, ``tf(gain)`` is static, and ``tf(sys)`` converts.
    For several channels, nest the vectors as [output][input]; one `den` may serve all. It may be improper.

    :param num: The numerator; or alone, a gain, a system, "s" or "z".
    :param den: The denominator.
    :param Ts: As in `ss`.
    :param InputName: As in `ss`.
    :param OutputName: Likewise for the outputs.
    :param Name: The model's name, which legends show.
    :param InputDelay: As in `ss`.
    :param OutputDelay: Likewise for the outputs.
    :param IODelay: Likewise for each channel, as a matrix.
    :param Variable: ``"s"`` or ``"p"`` in continuous time. ``"z"`` or ``"q"`` makes the model discrete, also without
        `Ts`. So does ``"z^-1"`` or ``"q^-1"``, with which the coefficients are those of rising powers of 1 / z.
    :returns: The model.

    >>> s = tf("s")
    >>> (s + 2) / (s**2 + 3 * s + 5)
    Continuous-time transfer function: 1 output, 1 input
    <BLANKLINE>
          s + 2
      -------------
      s^2 + 3 s + 5
    """
    model: Model
    letter = None if Variable is None else as_choice(Variable, "Variable", _CONTINUOUS + _DISCRETE)
    rising = letter in _INVERSE
    if isinstance(num, str) and num in ("s", "z"):
        model = variable(num, den, Ts)
    elif den is None:
        _warn_of_lost_uncertainty(num, InputDelay, OutputDelay, IODelay)
        model = _converted(num, TransferFunction, InputName, OutputName, Name)
        if Ts is None and letter in _DISCRETE and model._is_static:
            Ts = model.Ts or -1
    else:
        if Ts is None or (rising and not Ts):
            Ts = -1 if letter in _DISCRETE else 0
        if holds_blocks((num, den)):
            model = transfer_function_with_blocks(num, den, checked_sample_time(Ts), rising)
        else:
            model = transfer_function(num, den, Ts, rising)
    if letter is not None:
        _require_time_base(letter, model.Ts if Ts is None else checked_sample_time(Ts))
    return with_delays(_labelled(model, Ts, InputName, OutputName, Name), InputDelay, OutputDelay, IODelay)


@overload
def zpk(
    zeros: Ordinary, poles: _Data = ..., gain: _Data = ..., Ts: float | None = ..., **names: Unpack[_Signals]
) -> ZerosPolesGain: ...
@overload
def zpk(zeros: Model, /) -> ZerosPolesGain: ...
@overload
def zpk(
    zeros: System,
    poles: System | None = ...,
    gain: System | None = ...,
    Ts: float | None = ...,
    **names: Unpack[_Signals],
) -> Generalized: ...
@overload
def zpk(
    zeros: System, poles: _Data = ..., gain: _Data = ..., Ts: float | None = ..., **names: Unpack[_Delays]
) -> Delayed: ...
@takes_pairs()
def zpk(
    zeros: System | Polynomials,
    poles: System | Polynomials | None = None,
    gain: System | None = None,
    Ts: float | None = None,
    *,
    InputName: SignalNames | None = None,
    OutputName: SignalNames | None = None,
    Name: str | None = None,
    InputDelay: Matrix | None = None,
    OutputDelay: Matrix | None = None,
    IODelay: Matrix | None = None,
) -> Model:
    """The model ``gain (s - z1) (s - z2) ... / ((s - p1) (s - p2) ...)``. Complex roots come in conjugate pairs.

    ``zpk("s")``, ``zpk("z", Ts)``, ``zpk(gain)`` and ``zpk(sys)`` work as for `tf`.
    For several channels, nest the roots as [output][input] and give a matrix of gains.

    :param zeros: The zeros; or alone, a gain, a system, "s" or "z".
    :param poles: The poles.
    :param gain: The factor in front.
    :param Ts: As in `ss`.
    :param InputName: As in `ss`.
    :param OutputName: Likewise for the outputs.
    :param Name: The model's name, which legends show.
    :param InputDelay: As in `ss`.
    :param OutputDelay: Likewise for the outputs.
    :param IODelay: As in `tf`.
    :returns: The model.

    >>> zpk([-1], [0, -2, -2], 5)
    Continuous-time zero-pole-gain model: 1 output, 1 input
    <BLANKLINE>
       5 (s + 1)
      -----------
      s (s + 2)^2
    """
    model: Model
    if isinstance(zeros, str) and zeros in ("s", "z"):
        model = as_kind(variable(zeros, poles, gain, Ts), ZerosPolesGain)
    elif poles is None and gain is None:
        _warn_of_lost_uncertainty(zeros, InputDelay, OutputDelay, IODelay)
        model = _converted(zeros, ZerosPolesGain, InputName, OutputName, Name)
    elif poles is None or gain is None:
        raise DrcTypeError("zpk takes zeros, poles and a gain, or one gain, or one system")
    elif holds_blocks((zeros, poles, gain)):
        model = zero_pole_gain_with_blocks(zeros, poles, gain, checked_sample_time(0 if Ts is None else Ts))
    else:
        model = zero_pole_gain(zeros, poles, gain, Ts)
    return with_delays(_labelled(model, Ts, InputName, OutputName, Name), InputDelay, OutputDelay, IODelay)


def _require_time_base(letter: str, Ts: float) -> None:
    if letter in _DISCRETE and Ts == 0:
        raise DrcValueError(f"Variable={letter!r} is for discrete time, but the model is continuous (Ts = 0)")
    if letter in _CONTINUOUS and Ts != 0:
        raise DrcValueError(f"Variable={letter!r} is for continuous time, but the model is discrete (Ts = {Ts:g})")


def _warn_of_lost_uncertainty(value: object, *delays: Matrix | None) -> None:
    if isinstance(value, Generalized) and value.Uncertainty and any(delay is not None for delay in delays):
        warn(
            "a model with delays cannot be uncertain, so the delay is given to the nominal model. "
            "To keep the uncertainty write sys * pade(T, n), and otherwise pass sys.NominalValue"
        )


def _converted(value: object, kind: type[LTI], *names: _Names) -> Model:
    """Converting gives the nominal or current value, as in MATLAB. Naming a model, or a gain, keeps its blocks."""
    if isinstance(value, Delayed):
        parts = value._shown
        return value if parts is None else Delayed(parts._replace(rational=as_kind(parts.rational, kind)))
    is_renamed = any(name is not None for name in names)
    if isinstance(value, Model) and not isinstance(value, LTI) and is_renamed:
        return value
    if holds_blocks(value) and not isinstance(value, Model):
        return as_coefficients(value, "the gain")
    if isinstance(value, Generalized) and value._is_static and value.Uncertainty and kind is not ZerosPolesGain:
        return value
    model = as_model(nominal(value), "num" if kind is TransferFunction else "sys")
    result = as_kind(model, kind)
    if isinstance(result, Entrywise):
        entries_of(result)  # at once, so that any warning comes with the call that asked for them
    return result


def _labelled(model: Model, Ts: float | None, *names: _Names) -> Model:
    return model if isinstance(model, Polynomial) else model._relabelled(checked_labels(model, Ts, *names))
