"""The model classes. They hold data and operators; functions do the work."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, Protocol, TypeVar, cast, overload

import numpy as np

from .._interface.errors import DrcError, DrcTypeError, DrcValueError
from .._interface.types import AnyModel, ForeignSystem, Numbers, System
from .._linalg.arrays import Array, frozen
from .._linalg.realization import Realization
from . import text
from .entries import Factored, Ratio, warn_unless_coefficients_hold
from .labels import Labels, Names, positions

# The functions behind the operators, by numpy's names. They need the classes below, so `algebra` fills this in.
OPERATORS: dict[str, Callable[..., Model]] = {}
Kind = TypeVar("Kind", bound="Model")
Lower = TypeVar("Lower")
_Result = TypeVar("_Result", covariant=True)
_Operand = TypeVar("_Operand", contravariant=True)
Grid = Sequence[Sequence[Any]]
_Model = TypeVar("_Model", bound="Model")
# What the constructors can change in a model that exists.
_KEYWORDS = ("InputName", "OutputName", "StateName", "Name", "InputDelay", "OutputDelay", "IODelay")
_BLOCK_SIZES = ("NominalValue", "Range", "PlusMinus", "Percentage", "Radius", "Bound")


class _ImmutableError(DrcError, AttributeError):
    pass


class _NoGainError(DrcError, AttributeError):
    pass


def refuse_change(model: Model, name: str, value: object = None) -> NoReturn:
    raise _ImmutableError(f"models are immutable, so {name} cannot be set; {_remedy(model, name, value)}")


def _remedy(model: Model, name: str, value: object) -> str:
    """The line that builds the model which an assignment to `name` was meant to give."""
    keywords = {keyword.lower(): keyword for keyword in _KEYWORDS} | {"u": "InputName", "y": "OutputName"}
    keyword = keywords.get(name.lower())
    shown = repr(value) if isinstance(value, (str, int, float, list)) else "..."
    if keyword and model._constructor(keyword):
        return f"write sys = {model._constructor(keyword)}(sys, {keyword}={shown})"
    if keyword and keyword.endswith("Delay") and getattr(model, "Uncertainty", None):
        return "an uncertain model takes a delay only as an approximation: write sys = sys * pade(T, n)"
    if keyword:
        return f"give {keyword} to the model from which this one was built"
    if name == "Ts" and model.Ts:
        return "write sys = c2d(d2c(sys), Ts) to sample it anew, or give Ts when you build it"
    if name == "Ts":
        return "write sys = c2d(sys, Ts) to sample it, or give Ts when you build it"
    if name in _BLOCK_SIZES:
        return 'build a new block, as in ureal("k", 2, Range=[1, 3]), and put it into a model with usubs'
    return f"build a new one from its parts, as in {_rebuilding(model, name)}"


def _rebuilding(model: Model, name: str) -> str:
    """A discrete model must keep its sample time, and a discrete PID controller its formulas."""
    period = ", sys.Ts" if model.Ts else ""
    formulas = ", IFormula=sys.IFormula, DFormula=sys.DFormula" if model.Ts else ""
    if name in ("Kp", "Ki", "Kd", "Tf"):
        return f"C = pid(Kp, Ki, Kd, Tf{period}{formulas})"
    if name in ("Ti", "Td", "N"):
        return f"C = pidstd(Kp, Ti, Td, N{period}{formulas})"
    if name in ("IFormula", "DFormula"):
        return f"C = pid(Kp, Ki, Kd, Tf, Ts, {name}=...)"
    return f"ss(A, sys.B, sys.C, sys.D{period}) or tf(num, sys.den{period})"


class Leader(AnyModel, Protocol[_Result, _Operand]):
    """For type checkers: with an operand of this type, on either side, arithmetic gives that result."""

    def _leads(self, other: _Operand, /) -> _Result: ...


if TYPE_CHECKING:

    @overload
    def _arithmetic(self: Leader[Kind, Lower], other: Lower) -> Kind: ...
    @overload
    def _arithmetic(self: Lower, other: Leader[Kind, Lower]) -> Kind: ...
    @overload
    def _arithmetic(self: LTI, other: LTI | Numbers) -> LTI: ...
    @overload
    def _arithmetic(self: Model, other: System) -> Model: ...
    def _arithmetic(self: object, other: object) -> object: ...

    @overload
    def _unary(self: Leader[Kind, int], exponent: float = ...) -> Kind: ...
    @overload
    def _unary(self: _Model, exponent: float = ...) -> _Model: ...
    def _unary(self: object, exponent: float = 0) -> object: ...


def _operator(name: str, reflected: bool = False) -> Callable[[Model, object], Model]:
    def apply(self: Model, other: object) -> Model:
        if isinstance(other, tuple) and hasattr(other, "samples"):  # `Samples` applies it to each sample
            return NotImplemented
        if reflected:
            return OPERATORS[name](other, self)
        return OPERATORS[name](self, other)

    return apply


class Model:
    """Labels and operators, which every kind of model has."""

    _labels: Labels
    __iter__ = None

    def _sampled(self, Ts: float, method: str, sample: Callable[[StateSpace], StateSpace]) -> Model | None:
        """`c2d`, or with Ts = 0 `d2c`, for a model that keeps its blocks. `sample` does that for an ordinary one."""
        return None

    def _approximated(self, value_of: Callable[[float], Realization]) -> Model | None:
        """Replace each delay by the system that `value_of` gives for its length. None if there are no delays."""
        return None

    def _minimal(self, reduce: Callable[[StateSpace], StateSpace]) -> Model | None:
        """`minreal` for a model that keeps its blocks. `reduce` does that for an ordinary one."""
        return None

    def _constructor(self, keyword: str) -> str | None:
        """The function that changes this keyword of such a model, if there is one."""
        return "ss" if keyword.endswith("Name") else None

    def _as_pid(self) -> TransferFunction | None:
        """Return the model as `pid` would, if it knows its gains."""
        return None

    @property
    def Ts(self) -> float:
        """The sample time: 0 in continuous time, -1 if discrete with no period."""
        return self._labels.Ts

    @property
    def InputName(self) -> Names:
        return self._labels.inputs

    @property
    def OutputName(self) -> Names:
        return self._labels.outputs

    @property
    def Name(self) -> str:
        """The model's name, which legends show."""
        return self._labels.name

    @property
    def shape(self) -> tuple[int, int]:
        """(outputs, inputs)"""
        return len(self.OutputName), len(self.InputName)

    @property
    def T(self: _Model) -> _Model:
        """The transposed system."""
        return cast(_Model, OPERATORS["transpose"](self))

    if TYPE_CHECKING:
        __add__ = __radd__ = __sub__ = __rsub__ = __truediv__ = __rtruediv__ = _arithmetic
        __mul__ = __rmul__ = __matmul__ = __rmatmul__ = _arithmetic
        __neg__ = __pow__ = _unary
    else:
        __add__ = _operator("add")
        __radd__ = _operator("add", reflected=True)
        __sub__ = _operator("subtract")
        __rsub__ = _operator("subtract", reflected=True)
        __mul__ = __matmul__ = _operator("multiply")
        __rmul__ = __rmatmul__ = _operator("multiply", reflected=True)
        __truediv__ = _operator("divide")
        __rtruediv__ = _operator("divide", reflected=True)
        __pow__ = _operator("power")

        def __neg__(self) -> Model:
            return -1 * self

        __setattr__ = __delattr__ = refuse_change

    def __getitem__(self: _Model, key: Any) -> _Model:
        if not isinstance(key, tuple) or len(key) != 2:
            raise DrcTypeError("select with two indices, as in sys[outputs, inputs]")
        rows = positions(key[0], self.OutputName, "output")
        columns = positions(key[1], self.InputName, "input")
        inputs = tuple(self.InputName[j] for j in columns)
        outputs = tuple(self.OutputName[i] for i in rows)
        return self._selected(rows, columns, Labels(self.Ts, inputs, outputs, self.Name))

    def __setitem__(self, key: object, value: object) -> NoReturn:
        raise DrcTypeError("models are immutable; build the new one with block([[G[0, 0], H], [G[1, 0], G[1, 1]]])")

    def __pos__(self: _Model) -> _Model:
        return self

    def __xor__(self, other: object) -> NoReturn:
        raise DrcTypeError("^ is not a power in Python; write G**2, or (s + 1)**2")

    __rxor__ = __xor__

    def __float__(self) -> NoReturn:
        raise DrcTypeError("a model is not a number; use dcgain(G) or evalfr(G, s). For a delay, write np.exp(-2*s)")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: object, **options: object) -> Model | bool:
        """numpy calls this for ``array * sys``, and for ``np.exp(sys)``."""
        name = ufunc.__name__ if method == "__call__" and not options else ""
        if name in ("equal", "not_equal"):
            is_same = operands[0] is operands[1]
            return is_same if name == "equal" else not is_same
        if name in ("add", "subtract", "multiply", "matmul", "divide", "exp"):
            return OPERATORS[name.replace("matmul", "multiply")](*operands)
        raise DrcTypeError(f"numpy's {ufunc.__name__} does not apply to a model")

    def _as_lti(self, name: str) -> LTI:
        """Convert for a function that needs an ordinary model. Raise a DrcError if that is impossible."""
        raise NotImplementedError

    def _selected(self: _Model, rows: list[int], columns: list[int], labels: Labels) -> _Model:
        raise NotImplementedError

    def _relabelled(self: _Model, labels: Labels) -> _Model:
        return self._selected(list(range(self.shape[0])), list(range(self.shape[1])), labels)

    @property
    def _time_unit(self) -> float:
        """The seconds in one sample; 1 in continuous time, or where the period is unspecified."""
        return abs(self.Ts) or 1.0

    @property
    def _is_static(self) -> bool:
        raise NotImplementedError

    @property
    def _is_proper(self) -> bool:
        return True


class LTI(Model):
    """The base class of the linear time-invariant models that `ss`, `tf` and `zpk` build.

    The operators ``+``, ``-``, ``*`` and ``/`` act as in MATLAB, also with a number or an array on either side. A power
    is written ``G**2``, and ``@`` means the same as ``*``. ``sys[outputs, inputs]`` selects channels by name, by slice
    or by index from 0.

    A model cannot be changed once it is built. To rename its signals, build a new one, as in
    ``ss(sys, InputName="u")``.

    >>> G = 2 * tf(1, [1, 1], InputName="u", OutputName="y")
    >>> isinstance(G, LTI), G["y", 0].shape
    (True, (1, 1))
    """

    InputDelay = property(lambda self: np.zeros(self.shape[1]), doc="Zeros: a model with delays is `Delayed`.")
    OutputDelay = property(lambda self: np.zeros(self.shape[0]))
    IODelay = property(lambda self: np.zeros(self.shape))

    def _plain(self) -> LTI:
        """Return it as an ss, tf or zpk model and nothing more, which is how functions work on it."""
        return self

    def _constructor(self, keyword: str) -> str | None:
        return "tf" if keyword == "IODelay" else "ss"

    if not TYPE_CHECKING:  # a type checker would take any attribute for granted

        def __getattr__(self, name: str) -> object:
            if name in ("Kp", "Ki", "Kd", "Tf", "Ti", "Td", "N") and self._as_pid() is None:
                raise _NoGainError(f"this model is not from pid or pidstd, so it has no {name}; write pid(sys).{name}")
            return object.__getattribute__(self, name)


class StateSpace(LTI):
    """A state-space model ``dx/dt = A x + B u, y = C x + D u``, or its discrete counterpart. Build one with `ss`.

    The attributes ``A``, ``B``, ``C`` and ``D`` are read-only arrays of floats. `ssdata` gives copies that you may
    change.

    >>> G = ss(-1, 1, 2, 0)
    >>> isinstance(G, StateSpace), G.C
    (True, array([[2.]]))
    """

    _matrices: Realization
    _states: Names

    def __init__(self, matrices: Realization, labels: Labels, states: Names | None = None):
        if not all(np.isfinite(M).all() for M in matrices):
            raise DrcValueError("the matrices of the result overflow")
        states = ("",) * len(matrices.A) if states is None else states
        vars(self).update(_matrices=Realization(*map(frozen, matrices)), _labels=labels, _states=states)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return StateSpace, (self._matrices, self._labels, self._states)

    @property
    def A(self) -> Array:
        return self._matrices.A

    @property
    def B(self) -> Array:
        return self._matrices.B

    @property
    def C(self) -> Array:
        return self._matrices.C

    @property
    def D(self) -> Array:
        return self._matrices.D

    a, b, c, d = A, B, C, D
    _leads: Callable[[LTI | ForeignSystem | Numbers], StateSpace]

    @property
    def StateName(self) -> Names:
        return self._states

    def _selected(self, rows: list[int], columns: list[int], labels: Labels) -> StateSpace:
        return StateSpace(self._matrices.select(rows, columns), labels, self._states)

    @property
    def _is_static(self) -> bool:
        return len(self.A) == 0

    def _headline(self) -> str:
        return text.headline("state-space model", self._labels, len(self.A))

    def __repr__(self) -> str:
        return "\n\n".join([self._headline(), *text.matrices_as_text(self._matrices, self._labels, self._states)])

    def _repr_html_(self) -> str:
        return text.matrices_as_html(self._headline(), self._matrices, self._labels, self._states)


class Origin(Protocol):
    """The realization that a transfer matrix was computed from."""

    G: Realization

    @property
    def entries(self) -> Grid: ...

    def minimal(self) -> Realization: ...

    def selected(self, rows: list[int], columns: list[int]) -> Origin: ...


class Entrywise(LTI):
    """A matrix of scalar rational functions. With an `_origin`, they are computed when they are first needed."""

    _origin: Origin | None = None
    _entry: Any  # the class of the entries
    _kind: str  # what the printed form calls it

    def __init__(self, entries: Grid, labels: Labels, origin: Origin | None = None):
        vars(self).update(_labels=labels, _origin=origin)
        if origin is None:
            vars(self).update(_entries=tuple(map(tuple, entries)))

    @cached_property
    def _entries(self) -> Grid:
        assert self._origin
        return self._origin.entries

    def _selected(self, rows: list[int], columns: list[int], labels: Labels) -> Any:
        if self._origin and len(rows) * len(columns) > 1:
            return type(self)((), labels, self._origin.selected(rows, columns))
        return type(self)([[self._entries[i][j] for j in columns] for i in rows], labels)

    @property
    def _is_static(self) -> bool:
        return not self._origin and all(entry.degrees == (0, 0) for row in self._entries for entry in row)

    @property
    def _is_proper(self) -> bool:
        return bool(self._origin) or all(entry.degrees[0] <= entry.degrees[1] for row in self._entries for entry in row)

    def _field(self, name: str) -> list[list[Any]]:
        return [[getattr(entry, name) for entry in row] for row in self._entries]

    def _headline(self) -> str:
        return text.headline(self._kind, self._labels)

    def __repr__(self) -> str:
        return "\n\n".join([self._headline(), *text.entries_as_text(self._entries, self._labels)])

    def _repr_html_(self) -> str:
        return text.entries_as_html(self._headline(), self._entries, self._labels)


class TransferFunction(Entrywise):
    """A transfer function, or a matrix of them, given by the coefficients of polynomials. Build one with `tf`.

    ``Numerator[i][j]`` and ``Denominator[i][j]`` hold the coefficients from input j to output i. The model may have
    more zeros than poles.

    >>> G = tf([1, 2], [1, 3, 5])
    >>> isinstance(G, TransferFunction), G.Numerator[0][0]
    (True, array([1., 2.]))
    """

    _entry = Ratio
    _kind = "transfer function"
    _leads: Callable[[TransferFunction | Numbers], TransferFunction]

    def _constructor(self, keyword: str) -> str | None:
        return "ss" if keyword == "StateName" else "tf"

    @property
    def Numerator(self) -> list[list[Array]]:
        """Coefficients from the highest power down, indexed [output][input]."""
        warn_unless_coefficients_hold(self._entries, self.Ts)
        return self._field("num")

    @property
    def Denominator(self) -> list[list[Array]]:
        warn_unless_coefficients_hold(self._entries, self.Ts)
        return self._field("den")

    num, den = Numerator, Denominator


class ZerosPolesGain(Entrywise):
    """A transfer function, or a matrix of them, given by its zeros, poles and gain. Build one with `zpk`.

    ``Z[i][j]``, ``P[i][j]`` and ``K[i, j]`` are the zeros, the poles and the gain from input j to output i. The model
    may have more zeros than poles.

    >>> G = zpk([], [-1, -2], 3)
    >>> isinstance(G, ZerosPolesGain), G.K
    (True, array([[3.]]))
    """

    _entry = Factored
    _kind = "zero-pole-gain model"
    _leads: Callable[[Entrywise | Numbers], ZerosPolesGain]

    def _constructor(self, keyword: str) -> str | None:
        return "ss" if keyword == "StateName" else "zpk"

    @property
    def Z(self) -> list[list[Array]]:
        """The zeros, indexed [output][input]."""
        return self._field("zeros")

    @property
    def P(self) -> list[list[Array]]:
        return self._field("poles")

    @property
    def K(self) -> Array:
        return frozen(np.array(self._field("gain")))

    z, p, k = Z, P, K
