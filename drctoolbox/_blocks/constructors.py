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
    """Build the state-space model ``dx/dt = A x + B u, y = C x + D u``, or convert a model to state space.

    Call it as::

        sys = ss(A, B, C, D)
        sys = ss(A, B, C, D, Ts)        # discrete: x(t+1) = A x + B u
        sys = ss(D)                     # a static gain
        sys = ss(other, InputName="u")  # convert or rename a model

    A matrix may be a numpy array, a nested list, or a string in MATLAB's syntax such as ``"[0 1; -2 -3]"``. A model
    cannot be changed once it is built, so pass its names and delays here.

    :param A: The state matrix. As the only argument, it is a static gain or a model to convert.
    :param B: The input matrix, or ``[]`` for a model without inputs.
    :param C: The output matrix, or ``[]`` for a model without outputs.
    :param D: The feedthrough matrix. A plain 0 stands for a zero matrix of the right size.
    :param Ts: The sample time in seconds. The default, 0, means continuous time, and -1 means discrete time with an
        unspecified sample time.
    :param InputName: A list with a name for each input. A single name such as "u" for several inputs gives u(1), u(2),
        ...
    :param OutputName: A list with a name for each output. A single name such as "y" for several outputs gives y(1),
        y(2), ...
    :param StateName: A list with a name for each state, or a single name that is numbered.
    :param Name: The name of the model, which the legends of plots show.
    :param InputDelay: The delay at the inputs, as one number for all or one for each. It is in seconds, or in samples
        for a discrete model.
    :param OutputDelay: The delay at the outputs, as one number for all or one for each. It is in seconds, or in samples
        for a discrete model.
    :returns: The model, whose matrices are the attributes ``A``, ``B``, ``C`` and ``D``.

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
    """Build the transfer function num / den, or convert a model to a transfer function.

    Call it as::

        sys = tf(num, den)
        sys = tf(num, den, Ts)  # discrete
        s = tf("s")             # then write 1 / (s**2 + s + 1)
        z = tf("z", Ts)
        sys = tf(other)         # convert a model or a static gain

    The coefficients run from the highest power of s or z down, so ``[1, 3, 5]`` is s^2 + 3 s + 5. For several inputs or
    outputs, nest these lists as [output][input]. One denominator may serve all channels. The model may have more zeros
    than poles.

    :param num: The coefficients of the numerator. As the only argument, it is a static gain, a model to convert, "s" or
        "z".
    :param den: The coefficients of the denominator.
    :param Ts: As in `ss`.
    :param InputName: As in `ss`.
    :param OutputName: As in `ss`.
    :param Name: As in `ss`.
    :param InputDelay: As in `ss`.
    :param OutputDelay: As in `ss`.
    :param IODelay: The delay of each channel, as a matrix with a row per output and a column per input. It is in
        seconds, or in samples for a discrete model.
    :param Variable: The variable of the polynomials. ``"s"`` and ``"p"`` are for continuous time. ``"z"`` and ``"q"``
        make the model discrete, even without `Ts`. ``"z^-1"`` and ``"q^-1"`` also make it discrete, and the
        coefficients are then those of rising powers of 1 / z.
    :returns: The model. `tfdata` gives its coefficients back.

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
    """Build a model from its zeros, its poles and its gain, or convert a model to that form.

    Call it as::

        sys = zpk(zeros, poles, gain)
        sys = zpk(zeros, poles, gain, Ts)  # discrete
        s = zpk("s")                       # or z = zpk("z", Ts)
        sys = zpk(other)                   # convert a model or a static gain

    The model is ``gain (s - z1) (s - z2) ... / ((s - p1) (s - p2) ...)``. Complex zeros and poles must come in
    conjugate pairs. For several inputs or outputs, nest the lists as [output][input], and give a matrix of gains.

    :param zeros: The list of zeros, which may be ``[]``. As the only argument, it is a static gain, a model to convert,
        "s" or "z".
    :param poles: The list of poles.
    :param gain: The factor in front of the fraction. It is not the DC gain.
    :param Ts: As in `ss`.
    :param InputName: As in `ss`.
    :param OutputName: As in `ss`.
    :param Name: As in `ss`.
    :param InputDelay: As in `ss`.
    :param OutputDelay: As in `ss`.
    :param IODelay: As in `tf`.
    :returns: The model. `zpkdata` gives its zeros, poles and gain back.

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
