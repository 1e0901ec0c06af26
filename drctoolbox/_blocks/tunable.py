"""Controllers of a given structure, whose parameters `hinfstruct` and `drh2struct` tune."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from .._interface.display import brief
from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import MAX_ORDER, as_array, as_choice, as_count, require_model_room, shape_text
from .._interface.types import Matrix, System
from .._linalg.arrays import Array
from .._linalg.realization import Realization, partitioned, system_matrix
from .._models.convert import as_kind, as_model, as_siso, as_state_space, is_system
from .._models.labels import Names, checked_names, checked_sample_time, unnamed
from .._models.lft import Lft
from .._models.lti import LTI, TransferFunction
from .._models.pid import PidController
from .._models.pid_gains import Formulas, ParallelGains, forward_gains
from .model import NamedBlock, checked_name

_PID_TYPES = ("p", "pi", "pd", "pid")
# The integral gain starts small but not at zero, where no loop with the integrator is stable.
_FIRST_KI = 0.001
_FIELDS = ("Value", "Free", "Minimum", "Maximum")

_Value = TypeVar("_Value", float, Array)
_Read = TypeVar("_Read", covariant=True)


class Settable(Protocol[_Read]):
    """For type checkers: an attribute that is read as this type, and set to any numbers."""

    def __get__(self, owner: object, kind: type) -> _Read: ...

    def __set__(self, owner: object, value: Matrix) -> None: ...


class Parameter(Generic[_Value]):
    """``Value``, ``Free``, ``Minimum`` and ``Maximum``, each a number or an array, to be set whole or by entry."""

    Value: Settable[_Value]
    Free: Settable[_Value]
    Minimum: Settable[_Value]
    Maximum: Settable[_Value]

    def __init__(self, name: str, value: _Value, free: Matrix = True, minimum: float = -np.inf):
        vars(self).update(Name=name, _shape=np.shape(value))
        self.Value = value
        self.Free = free
        self.Minimum = minimum
        self.Maximum = np.inf

    def __setattr__(self, field: str, given: Matrix) -> None:
        name = f"{vars(self)['Name']}.{field}"
        shape = vars(self)["_shape"]
        if field not in _FIELDS:
            raise DrcTypeError(f"{name} does not exist; a parameter has {', '.join(_FIELDS)}")
        array = as_array(given, name, allow_inf=field in ("Minimum", "Maximum"))
        if array.size == 1:
            array = np.full(shape, array.item())
        elif array.squeeze().shape != np.empty(shape).squeeze().shape:
            raise DrcValueError(f"{name} must be one number or of shape {shape}, but is {shape_text(array)}")
        array = array.reshape(shape).astype(bool if field == "Free" else float)
        vars(self)[field] = array if shape else array.item()

    def _columns(self) -> Array:
        """The four fields, a row each."""
        return np.array([np.ravel(getattr(self, field)) for field in _FIELDS], float)

    def __repr__(self) -> str:
        return f"Parameter({', '.join(f'{field}={np.array(getattr(self, field)).tolist()}' for field in _FIELDS)})"


class Tunable(NamedBlock):
    """Its parameters may be changed. A connection takes a copy, as in MATLAB.

    A kind of tunable block is a subclass that writes `_matrix` and `_typical`.
    """

    _is_uncertain = False
    _is_affine = True  # its matrices are, in the parameters
    _gains = ("Gain", "Kp", "Ki", "Kd", "Numerator", "C", "D")  # the parameters that its output is proportional to
    if TYPE_CHECKING:
        InputName: Settable[Names]
        OutputName: Settable[Names]

    def __init__(self, name: str, shape: tuple[int, int], Ts: float, parameters: Iterable[Parameter]):
        own = unnamed(checked_sample_time(Ts), shape)._replace(name=checked_name(name))
        vars(self).update({vars(one)["Name"]: one for one in parameters}, _labels=own)

    @property
    def _parameters(self) -> dict[str, Parameter]:
        return {name: value for name, value in vars(self).items() if isinstance(value, Parameter)}

    @property
    def _lft(self) -> Lft[NamedBlock]:
        return Lft.around(copy.deepcopy(self), self._labels)

    def __setattr__(self, name: str, value: Matrix) -> None:
        if name in ("InputName", "u"):
            vars(self).update(_labels=self._labels._replace(inputs=checked_names(value, self.shape[1], name)))
        elif name in ("OutputName", "y"):
            vars(self).update(_labels=self._labels._replace(outputs=checked_names(value, self.shape[0], name)))
        elif name in self._parameters:
            self._parameters[name].Value = value
        else:
            raise DrcTypeError(f"{name} cannot be set; only {', '.join(self._parameters)}, InputName and OutputName")

    def _table(self) -> Array:
        """The rows Value, Free, Minimum and Maximum, with a column per entry of each parameter."""
        return np.hstack([parameter._columns() for parameter in self._parameters.values()])

    def _split(self, values: Array) -> list[Array]:
        shapes = [np.shape(parameter.Value) for parameter in self._parameters.values()]
        parts = np.split(values, np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes)]

    def _with(self, values: Array) -> Tunable:
        result = copy.deepcopy(self)
        for parameter, value in zip(result._parameters.values(), self._split(values)):
            parameter.Value = value
        return result

    def _matrix(self, values: Array) -> Array:
        """[[A, B], [C, D]] for these entries. They may be complex, which gives exact derivatives."""
        raise NotImplementedError

    def _typical(self, gains: Array, rate: float) -> Array:
        """The likely size of each entry, where the controller's entries have these `gains` at the frequency `rate`."""
        raise NotImplementedError

    def _default_in_loop(self) -> Realization:
        with np.errstate(all="ignore"):
            M = self._matrix(self._table()[0])
        if not np.isfinite(M).all():
            raise DrcValueError(f"the block {self.Name!r} is improper or not finite; a derivative needs Tf > 0")
        return partitioned(M, len(M) - self.shape[0])

    def _definition(self) -> Iterable[ArrayLike]:
        return self._table(), self.Ts, self.shape

    def _headline(self) -> str:
        values = ", ".join(f"{name} = {brief(parameter.Value)}" for name, parameter in self._parameters.items())
        if self.Ts:
            values += f", Ts = {self.Ts:g}"
        return f"Tunable {type(self).__name__} {self.Name!r}: {values}"


class Gain(Tunable):
    Gain: Settable[Parameter[Array]]

    def _matrix(self, values: Array) -> Array:
        return values.reshape(self.shape)

    def _typical(self, gains: Array, rate: float) -> Array:
        return gains.ravel()


class PID(Tunable):
    Kp: Settable[Parameter[float]]
    Ki: Settable[Parameter[float]]
    Kd: Settable[Parameter[float]]
    Tf: Settable[Parameter[float]]
    _is_affine = False

    def _as_pid(self) -> PidController:
        Kp, Ki, Kd, Tf = self._table()[0].tolist()
        return PidController(ParallelGains(Kp, Ki, Kd, Tf if Kd else 0.0), Formulas(), self._labels)

    def _matrix(self, values: Array) -> Array:
        Kp, Ki, Kd, Tf = values
        has_I = self.Ki.Free or self.Ki.Value
        has_D = self.Kd.Free or self.Kd.Value
        # A state that integrates u obeys dx/dt = 0 x + u, or x+ = x + Ts u.
        hold, step = (1, self.Ts) if self.Ts else (0, 1)
        if not has_D:
            return np.array([[hold, step], [Ki, Kp]] if has_I else [[Kp]])
        lag = step / Tf
        direct = Kd / Tf
        if not has_I:
            return np.array([[hold - lag, lag], [-direct, Kp + direct]])
        return np.array([[hold, 0, step], [0, hold - lag, lag], [Ki, -direct, Kp + direct]])

    def _typical(self, gains: Array, rate: float) -> Array:
        """The integral acts a decade below the `rate`, and the derivative a decade above it."""
        rate = rate / (self.Ts or 1.0)
        return np.append(gains.item() * np.array([1, rate / 10, 0.1 / rate]), max(0.1 / rate, self.Ts))


class TF(Tunable):
    Numerator: Settable[Parameter[Array]]
    Denominator: Settable[Parameter[Array]]
    _is_affine = False

    def _matrix(self, values: Array) -> Array:
        """The controllable canonical form."""
        num, den = self._split(values)
        n = len(den) - 1
        num = np.append(np.zeros(n + 1 - len(num)), num) / den[0]
        den = den / den[0]
        top = np.vstack([np.append(-den[1:], 1), np.eye(n, n + 1)])[:n]
        return np.vstack([top, np.append(num[1:] - num[0] * den[1:], num[0])])

    def _typical(self, gains: Array, rate: float) -> Array:
        powers = (1.0 if self.Ts else rate) ** np.arange(len(self.Denominator.Value))
        return np.append(gains.item() * powers[-len(self.Numerator.Value) :], powers)


class SS(Tunable):
    if TYPE_CHECKING:
        A = B = C = D = cast(Settable[Parameter[Array]], None)  # type: ignore[assignment]

    def _matrix(self, values: Array) -> Array:
        return system_matrix(Realization(*self._split(values)))

    def _typical(self, gains: Array, rate: float) -> Array:
        return np.concatenate([part.ravel() for part in typical_entries(len(self.A.Value), gains, rate, self.Ts != 0)])


def typical_entries(order: int, gains: Array, rate: float, discrete: bool) -> Realization:
    """The sizes of A, B, C and D in a controller with these `gains`, a matrix of rank 1, at the frequency `rate`."""
    ones = np.ones(order)
    A = (1.0 if discrete else rate) * np.outer(ones, ones) / max(order, 1) ** 0.5
    return Realization(A, rate * np.outer(ones, gains[0] / gains[0, 0]), np.outer(gains[:, 0], ones), gains)


def tunableGain(name: str, outputs: int | Matrix = 1, inputs: int | None = None) -> Gain:
    """Create a static gain for `hinfstruct` or `drh2struct` to tune.

    Call it as::

        K = tunableGain(name, outputs, inputs)  # starts at zero
        K = tunableGain(name, G)                # starts at the matrix G

    The block has one parameter, ``K.Gain``. As in MATLAB, you can set its ``Value``, fix entries by setting ``Free`` to
    False, and bound entries by ``Minimum`` and ``Maximum``.

    :param name: The name of the block, under which the ``Blocks`` of a model list it.
    :param outputs: The number of outputs. If `inputs` is left out, this is the initial gain instead.
    :param inputs: The number of inputs. The gain may have up to 10^8 entries.
    :returns: The tunable block, which can be used wherever a model can.

    >>> K = tunableGain("K", 2, 2)
    >>> K.Gain.Free = np.eye(2)                    # keep it diagonal
    >>> K.Gain.Maximum[0, 0] = 5
    """
    if inputs is None:
        model = as_state_space(outputs, "the initial gain")
        if not model._is_static:
            raise DrcValueError("the initial gain must be a matrix; tunableSS takes a system")
        G = model.D
    else:
        shape = as_count(outputs, "outputs", 1), as_count(inputs, "inputs", 1)
        require_model_room(0, *shape)
        G = np.zeros(shape)
    return Gain(name, G.shape, 0, [Parameter("Gain", G)])


def tunablePID(name: str, kind: str | System = "pid", Ts: float | None = None) -> PID:
    """Create a PID controller for `hinfstruct` or `drh2struct` to tune.

    Call it as::

        C = tunablePID(name, "pi")
        C = tunablePID(name, "pid", Ts)  # discrete
        C = tunablePID(name, pid(2, 3))  # starts at these gains

    The controller is ``Kp + Ki / s + Kd s / (Tf s + 1)``. In discrete time, 1 / s is replaced as in `pid`. Once the
    block is tuned, ``pid(C)`` or ``pidstd(C)`` gives an ordinary PID controller.

    :param name: As in `tunableGain`.
    :param kind: The terms of the controller: ``"p"``, ``"pi"``, ``"pd"`` or ``"pid"``. Or a controller from `pid`,
        which gives both the terms and the initial gains.
    :param Ts: The sample time, which must be that of the plant. The default is continuous time.
    :returns: The tunable block. Each of its parameters ``Kp``, ``Ki``, ``Kd`` and ``Tf`` has a ``Value``, ``Free``,
        ``Minimum`` and ``Maximum`` that you can set.

    >>> C = tunablePID("C", pid(2, 3))
    >>> C.Kp.Maximum = 10
    >>> C
    Tunable PID 'C': Kp = 2, Ki = 3, Kd = 0, Tf = 1
    """
    if isinstance(kind, str):
        kind = as_choice(kind, "kind", _PID_TYPES)
        Ts = checked_sample_time(Ts or 0)
        has_I = "i" in kind
        has_D = "d" in kind
        start = ParallelGains(0.0, _FIRST_KI if has_I else 0.0, 0.0, max(1.0, Ts))
    else:
        model = as_siso(kind, "the initial controller")
        Ts = _sample_time_of(model, Ts)
        start = _starting_gains(model, Ts)
        has_I = start.Ki != 0
        has_D = start.Kd != 0
    if Ts < 0:
        raise DrcValueError("a discrete PID controller needs a known sample time Ts")
    parameters = [
        Parameter("Kp", start.Kp),
        Parameter("Ki", start.Ki, free=has_I),
        Parameter("Kd", start.Kd, free=has_D),
        Parameter("Tf", start.Tf, free=has_D, minimum=Ts / 2),  # a shorter Tf would make a discrete filter unstable
    ]
    return PID(name, (1, 1), Ts, parameters)


def _sample_time_of(model: LTI, given: float | None) -> float:
    """A static gain has none of its own, and takes the given one."""
    if model.Ts:
        return model.Ts
    Ts = checked_sample_time(given or 0)
    return Ts if model._is_static else 0.0


def _polynomials(model: LTI) -> tuple[Array, Array]:
    G = as_kind(model, TransferFunction)
    return G.Numerator[0][0], G.Denominator[0][0]


def _starting_gains(model: LTI, Ts: float) -> ParallelGains:
    gains = forward_gains(model, "the initial controller")
    if gains.Kd and not gains.Tf:
        raise DrcValueError("the initial controller must be a PID controller, and its derivative needs a filter Tf > 0")
    return gains._replace(Tf=gains.Tf or max(1.0, Ts))


def tunableTF(name: str, zeros: int | System, poles: int | None = None, Ts: float = 0) -> TF:
    """Create a transfer function with one input and one output for `hinfstruct` or `drh2struct` to tune.

    Call it as::

        C = tunableTF(name, zeros, poles)
        C = tunableTF(name, zeros, poles, Ts)  # discrete
        C = tunableTF(name, sys)               # starts at the model sys

    :param name: As in `tunableGain`.
    :param zeros: The number of zeros, which must not exceed the number of poles. Or the initial model.
    :param poles: The number of poles, at most 1000. In continuous time, the coefficients overflow with more than 169.
    :param Ts: As in `tunablePID`.
    :returns: The tunable block. Each of its parameters ``Numerator`` and ``Denominator`` has a ``Value``, ``Free``,
        ``Minimum`` and ``Maximum`` that you can set. The first coefficient of the denominator is fixed at 1.

    >>> lead = tunableTF("lead", 1, 1)
    >>> lead.Denominator.Free
    array([False,  True])
    """
    if poles is None:
        if not is_system(zeros):
            raise DrcTypeError("tunableTF takes the numbers of zeros and poles, or a system")
        num, den = _polynomials(as_siso(zeros))
        Ts = as_model(zeros).Ts
    else:
        Ts = checked_sample_time(Ts)
        den = _polynomial_of(_spread_poles(as_count(poles, "poles", most=MAX_ORDER), Ts))
        num = 0.01 * _polynomial_of(0.5 * _spread_poles(as_count(zeros, "zeros", most=MAX_ORDER), Ts))
    if len(num) > len(den):
        raise DrcValueError("a tunable transfer function must be proper, with no more zeros than poles")
    parameters = Parameter("Numerator", num / den[0]), Parameter("Denominator", den / den[0], np.arange(len(den)) > 0)
    return TF(name, (1, 1), Ts, parameters)


def _polynomial_of(roots: Array) -> Array:
    coefficients = np.atleast_1d(np.poly(roots))
    if not np.isfinite(coefficients).all():
        raise DrcValueError(
            f"the order {len(roots)} is too high for a polynomial, whose coefficients would leave the range of floats; "
            'use tunableSS with Astruct="tridiag"'
        )
    return coefficients


def _spread_poles(count: int, Ts: float) -> Array:
    rates = np.arange(1.0, count + 1)
    return 1 / (1 + rates) if Ts else -rates


def tunableSS(
    name: str,
    states: int | System,
    outputs: int | str | None = None,
    inputs: int | None = None,
    Ts: float | str = 0,
    Astruct: str | None = None,
) -> SS:
    """Create a state-space model for `hinfstruct` or `drh2struct` to tune.

    Call it as::

        K = tunableSS(name, states, outputs, inputs)
        K = tunableSS(name, states, outputs, inputs, Ts)  # discrete
        K = tunableSS(name, sys)                          # starts at the model sys

    :param name: As in `tunableGain`.
    :param states: The number of states, or the initial model. The matrices may have up to 10^8 entries in all.
    :param outputs: The number of outputs.
    :param inputs: The number of inputs.
    :param Ts: As in `tunablePID`.
    :param Astruct: Which entries of A are tuned: ``"tridiag"`` for the three middle diagonals, ``"full"`` for all, or
        ``"companion"`` for the first row. The default is ``"tridiag"``, or ``"full"`` for an initial model. An initial
        model is not transformed, so its other entries stay fixed at their values.
    :returns: The tunable block. Each of its parameters ``A``, ``B``, ``C`` and ``D`` has a ``Value``, ``Free``,
        ``Minimum`` and ``Maximum`` that you can set.

    >>> K = tunableSS("K", 3, 1, 2)
    >>> K.D.Free = False                           # keep it strictly proper
    >>> int(K.A.Free.sum())
    7
    """
    word = next((value for value in (Astruct, Ts, outputs) if isinstance(value, str)), None)
    pattern = as_choice(word or ("full" if inputs is None else "tridiag"), "Astruct", ("tridiag", "full", "companion"))
    if inputs is None:
        if not is_system(states):
            raise DrcTypeError("tunableSS takes the numbers of states, outputs and inputs, or a system")
        G = as_state_space(states)._matrices
        period = as_model(states).Ts
    else:
        n = as_count(states, "states")
        p = as_count(outputs, "outputs", 1)
        m = as_count(inputs, "inputs", 1)
        require_model_room(n, p, m)
        period = 0.0 if isinstance(Ts, str) else checked_sample_time(Ts)
        A = np.diag(_spread_poles(n, period))
        if pattern == "companion" and n:
            A = np.vstack([-_polynomial_of(np.diag(A))[1:], np.eye(n - 1, n)])
        G = Realization(A, np.full((n, m), 0.1), np.full((p, n), 0.1), np.zeros((p, m)))
    i, j = np.indices(G.A.shape)
    free = {"tridiag": abs(i - j) <= 1, "full": i >= 0, "companion": i == 0}[pattern]
    return SS(name, G.D.shape, period, [Parameter("A", G.A, free), *map(Parameter, "BCD", G[1:])])
