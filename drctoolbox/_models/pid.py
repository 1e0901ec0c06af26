"""pid and pidstd: transfer functions that know their gains."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, TypedDict, overload

from .._interface.display import escaped, html_panel
from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_scalar
from .._interface.pairs import takes_pairs
from .._interface.types import SignalNames, System
from .catalogue import Coefficient, as_coefficient
from .constructors import checked_labels, transfer_function
from .convert import as_siso, is_system
from .labels import Labels, checked_sample_time
from .lti import LTI, Kind, Model, TransferFunction
from .pid_gains import Formulas, Gains, ParallelGains, StandardGains, forward_gains, with_other_formulas

if TYPE_CHECKING:
    from typing_extensions import Unpack


class _PidOptions(TypedDict, total=False):
    IFormula: str | None
    DFormula: str | None
    InputName: SignalNames | None
    OutputName: SignalNames | None
    Name: str | None


class PidController(TransferFunction):
    """A transfer function that knows its gains. Build one with `pid` or `pidstd`.

    Whatever is computed from it, such as ``2 * C``, is a plain transfer function.
    """

    _gains: Gains
    _formulas: Formulas

    def __init__(self, gains: Gains, formulas: Formulas, labels: Labels):
        total = _sum_of_terms(*gains.parallel(), formulas, labels.Ts)
        assert isinstance(total, TransferFunction)
        super().__init__(total._entries, labels)
        vars(self).update(_gains=gains, _formulas=formulas)

    @property
    def Kp(self) -> float:
        return self._gains.Kp

    @property
    def Ki(self) -> float:
        return self._gains.parallel().Ki

    @property
    def Kd(self) -> float:
        return self._gains.parallel().Kd

    @property
    def Tf(self) -> float:
        return self._gains.parallel().Tf

    @property
    def Ti(self) -> float:
        return self._gains.standard().Ti

    @property
    def Td(self) -> float:
        return self._gains.standard().Td

    @property
    def N(self) -> float:
        return self._gains.standard().N

    @property
    def IFormula(self) -> str:
        """Empty in continuous time."""
        return self._formulas.integral.name if self.Ts else ""

    @property
    def DFormula(self) -> str:
        return self._formulas.derivative.name if self.Ts else ""

    def _plain(self) -> TransferFunction:
        return TransferFunction(self._entries, self._labels)

    def _constructor(self, keyword: str) -> str | None:
        if not keyword.endswith("Name") or keyword == "StateName":
            return super()._constructor(keyword)
        return "pidstd" if isinstance(self._gains, StandardGains) else "pid"

    def _as_pid(self) -> PidController:
        return self

    def _selected(self, rows: list[int], columns: list[int], labels: Labels) -> TransferFunction:  # type: ignore[override]
        if rows == columns == [0] and labels.Ts == self.Ts:
            return PidController(self._gains, self._formulas, labels)
        return self._plain()._selected(rows, columns, labels)

    def _gains_as_text(self) -> str:
        _, names = self._gains.terms(self.Ts != 0)
        return ", ".join(f"{name} = {getattr(self._gains, name):.4g}" for name in names)

    def _headline(self) -> str:
        time_base = "Discrete" if self.Ts else "Continuous"
        form = "standard" if isinstance(self._gains, StandardGains) else "parallel"
        title = f"{time_base}-time {self._gains.parallel().kind.upper()} controller"
        if self.Name:
            title += f" {self.Name!r}"
        title += f" in {form} form"
        if self.InputName[0] or self.OutputName[0]:
            title += f", from {self.InputName[0] or 'u0'} to {self.OutputName[0] or 'y0'}"
        return f"{title}, Ts = {self.Ts:g}" if self.Ts else title

    def _brief(self) -> str:
        return self._gains_as_text()

    def _lines(self) -> list[str]:
        formula, _ = self._gains.terms(self.Ts != 0)
        lines = [formula, f"with {self._gains_as_text()}"]
        for symbol, integrator in zip(("I(z)", "D(z)"), self._formulas):
            if symbol in formula:
                lines.append(f"and {symbol} = {integrator.text}")
        return lines

    def __repr__(self) -> str:
        return "\n  ".join([self._headline(), *self._lines()])

    def _repr_html_(self) -> str:
        return html_panel(self._headline(), "<br>".join(map(escaped, self._lines())))


@overload
def pid(
    Kp: float | LTI,
    Ki: float = ...,
    Kd: float = ...,
    Tf: float = ...,
    Ts: float = ...,
    **options: Unpack[_PidOptions],
) -> PidController: ...
@overload
def pid(
    Kp: Coefficient[Kind],
    Ki: Coefficient[Kind] = ...,
    Kd: Coefficient[Kind] = ...,
    Tf: Coefficient[Kind] = ...,
    Ts: float = ...,
    **options: Unpack[_PidOptions],
) -> Kind: ...
@takes_pairs()
def pid(
    Kp: System,
    Ki: System = 0,
    Kd: System = 0,
    Tf: System = 0,
    Ts: float = 0,
    *,
    IFormula: str | None = None,
    DFormula: str | None = None,
    InputName: SignalNames | None = None,
    OutputName: SignalNames | None = None,
    Name: str | None = None,
) -> Model:
    """Build a PID controller in parallel form, ``Kp + Ki / s + Kd s / (Tf s + 1)``.

    Call it as::

        C = pid(Kp, Ki, Kd, Tf)
        C = pid(Kp, Ki, Kd, Tf, Ts)  # discrete
        C = pid(sys)                 # find the gains of a model

    A derivative term without the filter Tf gives the controller more zeros than poles. ``pid(sys)`` works for any model
    that is a PID controller, such as ``2 * C``, ``c2d(C, Ts)`` or a tuned `tunablePID`. If a gain is uncertain or
    tunable, the result is such a model too, and does not have the gains as attributes.

    :param Kp: The proportional gain. As the only argument, it may be a model to convert.
    :param Ki: The integral gain.
    :param Kd: The derivative gain.
    :param Tf: The time constant of the filter on the derivative, in seconds. The default, 0, means no filter.
    :param Ts: The sample time in seconds. The default, 0, means continuous time.
    :param IFormula: What replaces 1 / s in the integral term of a discrete controller. The default, ``"ForwardEuler"``,
        is Ts / (z - 1). The others are ``"BackwardEuler"`` and ``"Trapezoidal"``.
    :param DFormula: What replaces 1 / s in the derivative term Kd / (Tf + 1 / s) of a discrete controller. The choices
        and the default are those of `IFormula`.
    :param InputName: The name of the input, for `connect`.
    :param OutputName: The name of the output.
    :param Name: As in `ss`.
    :returns: The controller. It is a transfer function with the attributes ``Kp``, ``Ki``, ``Kd`` and ``Tf``, and also
        ``Ti``, ``Td`` and ``N`` of the standard form in `pidstd`.

    >>> pid(2, 3, 0.5, 0.1)
    Continuous-time PIDF controller in parallel form
      Kp + Ki / s + Kd s / (Tf s + 1)
      with Kp = 2, Ki = 3, Kd = 0.5, Tf = 0.1
    >>> pid(c2d(pid(2, 3), 0.1, "tustin"), IFormula="Trapezoidal")
    Discrete-time PI controller in parallel form, Ts = 0.1
      Kp + Ki I(z)
      with Kp = 2, Ki = 3
      and I(z) = Ts (z + 1) / (2 (z - 1))
    """
    controller: Model
    if _is_controller(Kp):
        _require_alone("pid", [Ki, Kd, Tf], [0, 0, 0])
        controller = _converted(Kp, Ts, IFormula, DFormula, is_standard=False)
    else:
        controller = _from_parallel_gains(
            as_coefficient(Kp, "Kp"),
            as_coefficient(Ki, "Ki"),
            as_coefficient(Kd, "Kd"),
            as_coefficient(Tf, "Tf", is_time=True),
            Formulas().changed_to(IFormula, DFormula),
            Ts,
        )
    return _named(controller, InputName, OutputName, Name)


@overload
def pidstd(
    Kp: float | LTI,
    Ti: float = ...,
    Td: float = ...,
    N: float = ...,
    Ts: float = ...,
    **options: Unpack[_PidOptions],
) -> PidController: ...
@overload
def pidstd(
    Kp: Coefficient[Kind],
    Ti: Coefficient[Kind] = ...,
    Td: Coefficient[Kind] = ...,
    N: Coefficient[Kind] = ...,
    Ts: float = ...,
    **options: Unpack[_PidOptions],
) -> Kind: ...
@takes_pairs()
def pidstd(
    Kp: System,
    Ti: System = math.inf,
    Td: System = 0,
    N: System = math.inf,
    Ts: float = 0,
    *,
    IFormula: str | None = None,
    DFormula: str | None = None,
    InputName: SignalNames | None = None,
    OutputName: SignalNames | None = None,
    Name: str | None = None,
) -> Model:
    """Build a PID controller in standard form, ``Kp (1 + 1 / (Ti s) + Td s / (Td / N s + 1))``.

    Call it as::

        C = pidstd(Kp, Ti, Td, N)
        C = pidstd(Kp, Ti, Td, N, Ts)  # discrete
        C = pidstd(sys)                # convert a PID controller

    Tuning rules such as Ziegler and Nichols' are stated in this form. A controller can be converted to it only if all
    its gains have the same sign.

    :param Kp: As in `pid`.
    :param Ti: The integral time in seconds. The default, inf, means no integral action.
    :param Td: The derivative time in seconds.
    :param N: The filter on the derivative has the time constant Td / N. The default, inf, means no filter.
    :param Ts: As in `pid`.
    :param IFormula: As in `pid`.
    :param DFormula: As in `pid`.
    :param InputName: The name of the input, for `connect`.
    :param OutputName: The name of the output.
    :param Name: As in `ss`.
    :returns: The controller. It is a transfer function with the attributes ``Kp``, ``Ti``, ``Td`` and ``N``, and also
        ``Ki``, ``Kd`` and ``Tf`` of the parallel form in `pid`.

    >>> pidstd(pid(2, 0.5, 2, 0.1))
    Continuous-time PIDF controller in standard form
      Kp (1 + 1 / (Ti s) + Td s / (Td / N s + 1))
      with Kp = 2, Ti = 4, Td = 1, N = 10
    """
    controller: Model
    if _is_controller(Kp):
        _require_alone("pidstd", [Ti, Td, N], [math.inf, 0, math.inf])
        controller = _converted(Kp, Ts, IFormula, DFormula, is_standard=True)
    else:
        controller = _from_standard_gains(
            as_coefficient(Kp, "Kp"),
            _as_divisor(Ti, "Ti"),
            as_coefficient(Td, "Td", is_time=True),
            _as_divisor(N, "N"),
            Formulas().changed_to(IFormula, DFormula),
            Ts,
        )
    return _named(controller, InputName, OutputName, Name)


def _named(controller: Model, inputs: SignalNames | None, outputs: SignalNames | None, name: str | None) -> Model:
    if inputs is None and outputs is None and name is None:
        return controller
    return controller._relabelled(checked_labels(controller, None, inputs, outputs, name))


def _is_controller(value: object) -> bool:
    """A static model with blocks is a parameter, which may serve as a gain."""
    if isinstance(value, Model) and not isinstance(value, LTI):
        return not value._is_static or value._as_pid() is not None
    return is_system(value)


def _require_alone(function: str, given: list[System], defaults: list[float]) -> None:
    if any(not isinstance(value, (int, float)) or value != default for value, default in zip(given, defaults)):
        raise DrcTypeError(f"{function} takes either gains or one model to convert, but got a model and a gain")


def _as_divisor(value: object, name: str) -> float | Model:
    if isinstance(value, Model):
        return as_coefficient(value, name)
    number = as_scalar(value, name, allow_inf=True)
    if number <= 0:
        raise DrcValueError(f"{name} must be positive, or inf to leave its term out, but is {number:g}")
    return number


def _labels_for(Ts: float, formulas: Formulas) -> Labels:
    Ts = checked_sample_time(Ts)
    if Ts < 0:
        raise DrcValueError("a discrete PID controller needs a known sample time Ts")
    if Ts == 0 and formulas != Formulas():
        raise DrcValueError("IFormula and DFormula choose discrete integrators, so they need a sample time Ts")
    return Labels(Ts, ("",), ("",))


def _from_parallel_gains(
    Kp: float | Model, Ki: float | Model, Kd: float | Model, Tf: float | Model, formulas: Formulas, Ts: float
) -> Model:
    labels = _labels_for(Ts, formulas)
    if isinstance(Kp, Model) or isinstance(Ki, Model) or isinstance(Kd, Model) or isinstance(Tf, Model):
        return _sum_of_terms(Kp, Ki, Kd, Tf, formulas, labels.Ts)
    return PidController(ParallelGains(Kp, Ki, Kd, Tf), formulas, labels)


def _from_standard_gains(
    Kp: float | Model, Ti: float | Model, Td: float | Model, N: float | Model, formulas: Formulas, Ts: float
) -> Model:
    labels = _labels_for(Ts, formulas)
    if isinstance(Kp, Model) or isinstance(Ti, Model) or isinstance(Td, Model) or isinstance(N, Model):
        lag = 0.0 if isinstance(N, float) and math.isinf(N) else Td / N
        return Kp * _sum_of_terms(1.0, 1 / Ti, Td, lag, formulas, labels.Ts)
    return PidController(StandardGains(Kp, Ti, Td, N), formulas, labels)


def _sum_of_terms(
    Kp: float | Model, Ki: float | Model, Kd: float | Model, Tf: float | Model, formulas: Formulas, Ts: float
) -> Model:
    """In discrete time, s stands for the forward difference (z - 1) / Ts, from which each formula is an offset."""
    s = transfer_function([1 / Ts, -1 / Ts] if Ts else [1, 0], 1, Ts)
    integrator = 1 / s + formulas.integral.offset * Ts if formulas.integral.offset else 1 / s
    lag = Tf + formulas.derivative.offset * Ts if formulas.derivative.offset else Tf
    if isinstance(Kd, Model):  # a block must multiply a whole term, since Kd s alone is improper
        return Kp + Ki * integrator + Kd * (s / (lag * s + 1))
    return Kp + Ki * integrator + Kd * s / (lag * s + 1)


def _converted(sys: System, Ts: float, IFormula: str | None, DFormula: str | None, is_standard: bool) -> PidController:
    """The same transfer function, with the gains that it has in this form and with these formulas."""
    given = sys._as_pid() if isinstance(sys, Model) else None
    if not isinstance(given, PidController):
        model = as_siso(sys)
        _labels_for(model.Ts, Formulas())
        given = PidController(forward_gains(model), Formulas(), model._labels)
    if Ts and Ts != given.Ts and not given._is_static:
        raise DrcValueError(f"sys has Ts = {given.Ts:g}, which a conversion cannot change; use c2d or d2c first")
    formulas = given._formulas.changed_to(IFormula, DFormula)
    labels = given._labels._replace(Ts=_labels_for(Ts or given.Ts, formulas).Ts)
    gains = given._gains
    if formulas != given._formulas:
        gains = with_other_formulas(gains.parallel(), given._formulas, formulas, labels.Ts)
    return PidController(gains.standard() if is_standard else gains.parallel(), formulas, labels)
