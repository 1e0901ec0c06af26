"""ss, tf and zpk."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from .._errors import DrcTypeError, DrcValueError
from .._inputs import as_array, as_matrix, as_square, as_vector
from .._linalg.arrays import Array
from .._linalg.realization import Realization
from .._pairs import takes_pairs
from .._types import (
    Matrix,
    Polynomials,
    SignalNames,
    System,
)
from .convert import as_kind, as_model, as_state_space, entries_of
from .entries import Factored, Ratio
from .guests import Guest, holds_guest, on_nominal
from .labels import Labels, checked_names, checked_sample_time, unnamed
from .lti import LTI, Model, StateSpace, TransferFunction, ZerosPolesGain

_Built = TypeVar("_Built")


@takes_pairs()
def ss(
    A: System,
    B: Matrix | None = None,
    C: Matrix | None = None,
    D: Matrix | None = None,
    Ts: float | None = None,
    *,
    InputName: SignalNames | None = None,
    OutputName: SignalNames | None = None,
    StateName: SignalNames | None = None,
    Name: str | None = None,
) -> StateSpace:
    """The state-space model ``dx = A x + B u, y = C x + D u``.

    ``ss(D)`` is a static gain, and ``ss(sys)`` converts or renames a system. `Ts` is 0 for continuous time (the
    default), the period, or -1 for an unspecified period. A matrix may be a string in MATLAB's syntax, and D may be 0.

    :param A: The state matrix; or alone, a gain or a system.
    :param B: The input matrix.
    :param C: The output matrix.
    :param D: The feedthrough, which may be 0.
    :param Ts: 0 for continuous time, the period, or -1 for an unspecified period.
    :param InputName: A name per input, or one that is numbered: u(1), u(2), ...
    :param OutputName: Likewise for the outputs.
    :param StateName: Likewise for the states.
    :param Name: The model's name, which legends show.
    :returns: The model.

    >>> ss("[0 1; -2 -3]", "[0; 1]", "[1 0]", 0, InputName="force")
    Continuous-time state-space model: 1 output, 1 input, 2 states
    <BLANKLINE>
      A =  x0  x1
       x0   0   1
       x1  -2  -3
    ...
    """
    if holds_guest((A, B, C, D)):
        from .generalized.building import with_state_names

        return with_state_names(_with_blocks(ss, (A, B, C, D), Ts, InputName, OutputName, Name, StateName), StateName)
    if B is None and C is None and D is None:
        model = as_state_space(A)
    elif B is None or C is None or D is None:
        raise DrcTypeError("ss takes A, B, C and D (which may be 0), or one gain, or one system")
    else:
        G = _checked_matrices(A, B, C, D)
        model = StateSpace(G, unnamed(checked_sample_time(0 if Ts is None else Ts), G.D.shape))
    states = model.StateName if StateName is None else checked_names(StateName, len(model.A), "StateName")
    return StateSpace(model._matrices, checked_labels(model, Ts, InputName, OutputName, Name), states)


def _checked_matrices(A: Any, B: Any, C: Any, D: Any) -> Realization:
    A, D = as_square(A, "A"), as_array(D, "D")
    if len(A) == 0 and all(as_array(M, name).shape in ((0,), (0, 0)) for M, name in ((B, "B"), (C, "C"))):
        return as_state_space(D, "D")._matrices
    B, C = as_matrix(B, "B", rows=len(A)), as_matrix(C, "C", columns=len(A))
    shape = len(C), B.shape[1]
    return Realization(A, B, C, np.zeros(shape) if D.size <= 1 and not D.any() else as_matrix(D, "D", *shape))


@takes_pairs()
def tf(
    num: System | Polynomials,
    den: Polynomials | None = None,
    Ts: float | None = None,
    *,
    InputName: SignalNames | None = None,
    OutputName: SignalNames | None = None,
    Name: str | None = None,
) -> TransferFunction:
    """The transfer function num / den, with coefficients from the highest power of s (or z) down.

    ``tf("s")`` and ``tf("z", Ts)`` are the variables, ``tf(gain)`` is static, and ``tf(sys)`` converts.
    For several channels, nest the vectors as [output][input]; one `den` may serve all. It may be improper.

    :param num: The numerator; or alone, a gain, a system, "s" or "z".
    :param den: The denominator.
    :param Ts: 0 for continuous time, the period, or -1 for an unspecified period.
    :param InputName: A name per input, or one that is numbered: u(1), u(2), ...
    :param OutputName: Likewise for the outputs.
    :param Name: The model's name, which legends show.
    :returns: The model.

    >>> s = tf("s")
    >>> (s + 2) / (s**2 + 3 * s + 5)
    Continuous-time transfer function: 1 output, 1 input
    <BLANKLINE>
          s + 2
      -------------
      s^2 + 3 s + 5
    """
    if holds_guest((num, den)):
        return _with_blocks(tf, (num, den), Ts, InputName, OutputName, Name)
    if isinstance(num, str) and num in ("s", "z"):
        model = _variable(num, den, Ts)
    elif den is None:
        model = _converted(as_model(num, "num"), TransferFunction)
    else:
        grids = _same_shape(num=_vectors(num, "num"), den=_vectors(den, "den"))
        entries = [[Ratio(n, d) for n, d in zip(*rows)] for rows in zip(*grids)]
        model = TransferFunction(entries, unnamed(checked_sample_time(0 if Ts is None else Ts), _shape(entries)))
    return model._relabelled(checked_labels(model, Ts, InputName, OutputName, Name))


@takes_pairs()
def zpk(
    zeros: System | Polynomials,
    poles: Polynomials | None = None,
    gain: Matrix | None = None,
    Ts: float | None = None,
    *,
    InputName: SignalNames | None = None,
    OutputName: SignalNames | None = None,
    Name: str | None = None,
) -> ZerosPolesGain:
    """The model ``gain (s - z1) (s - z2) ... / ((s - p1) (s - p2) ...)``. Complex roots come in conjugate pairs.

    ``zpk("s")``, ``zpk("z", Ts)``, ``zpk(gain)`` and ``zpk(sys)`` work as for `tf`.
    For several channels, nest the roots as [output][input] and give a matrix of gains.

    :param zeros: The zeros; or alone, a gain, a system, "s" or "z".
    :param poles: The poles.
    :param gain: The factor in front.
    :param Ts: 0 for continuous time, the period, or -1 for an unspecified period.
    :param InputName: A name per input, or one that is numbered: u(1), u(2), ...
    :param OutputName: Likewise for the outputs.
    :param Name: The model's name, which legends show.
    :returns: The model.

    >>> zpk([-1], [0, -2, -2], 5)
    Continuous-time zero-pole-gain model: 1 output, 1 input
    <BLANKLINE>
       5 (s + 1)
      -----------
      s (s + 2)^2
    """
    if (
        isinstance(zeros, Guest)
        and poles is None
        and gain is None
        and any(name is not None for name in (InputName, OutputName, Name))
    ):
        return _with_blocks(zpk, (zeros, None), Ts, InputName, OutputName, Name)
    if isinstance(zeros, str) and zeros in ("s", "z"):
        model = as_kind(_variable(zeros, poles, gain, Ts), ZerosPolesGain)
    elif poles is None and gain is None:
        model = _converted(on_nominal(as_model)(zeros), ZerosPolesGain)
    elif poles is None or gain is None:
        raise DrcTypeError("zpk takes zeros, poles and a gain, or one gain, or one system")
    else:
        Z, P = _vectors(zeros, "zeros", True), _vectors(poles, "poles", True)
        grids = _same_shape(zeros=Z, poles=P, gain=as_matrix(gain, "gain").tolist())
        entries = [[Factored(*parts) for parts in zip(*rows)] for rows in zip(*grids)]
        model = ZerosPolesGain(entries, unnamed(checked_sample_time(0 if Ts is None else Ts), _shape(entries)))
    return model._relabelled(checked_labels(model, Ts, InputName, OutputName, Name))


def _converted(model: LTI, kind: type[_Built]) -> _Built:
    """The entries are computed at once, so that any warning comes with the call that asked for them."""
    result = as_kind(model, kind)
    if result is not model:
        entries_of(result)
    return result


def _with_blocks(
    build: Callable[..., _Built], parts: tuple[object, ...], Ts: float | None, *names: SignalNames | None
) -> _Built:
    """Converting gives the nominal or current value, as in MATLAB. Building or renaming a model keeps its blocks."""
    from .generalized import building  # it needs the algebra, which needs this module

    first, given = parts[0], [part for part in parts if part is not None]
    if len(given) == len(parts):
        period = checked_sample_time(0 if Ts is None else Ts)
        model = (building.state_space if build is ss else building.transfer_function)(*parts, period)  # type: ignore[call-arg, arg-type]
    elif len(given) > 1:
        raise DrcTypeError("ss takes A, B, C and D (which may be 0), or one gain, or one system")
    elif not isinstance(first, Guest):
        model = building.as_coefficients(first, "the gain")
    elif any(name is not None for name in names) or (first._is_static and first._nominal() is not first):
        model = first
    else:
        return build(on_nominal(as_model)(first), Ts=Ts)
    return cast(_Built, model._relabelled(checked_labels(model, Ts, *names[:3])) if model._is_proper else model)


def _variable(letter: str, *others: Any) -> TransferFunction:
    given = [value for value in others if value is not None]
    if len(given) > 1:
        raise DrcTypeError(f"after the variable {letter!r} comes only the sample time")
    Ts = checked_sample_time(given[0] if given else 0 if letter == "s" else -1)
    if (letter == "s") != (Ts == 0):
        raise DrcValueError(f"the variable {letter!r} does not go with Ts = {Ts:g}")
    return TransferFunction([[Ratio(np.array([1.0, 0.0]), np.ones(1))]], unnamed(Ts, (1, 1)))


def _depth(value: Any) -> int:
    if isinstance(value, (list, tuple)):
        return 1 + max(map(_depth, value), default=0)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return _depth(value.tolist())
    return 1 if isinstance(value, str) else getattr(value, "ndim", 0)


def _vectors(value: Any, name: str, roots: bool = False) -> list[list[Array]]:
    """One vector, or a matrix of them."""
    rows = value if _depth(value) > 2 else [[value]]
    if any(_depth(row) < 1 or len(row) != len(rows[0]) for row in rows):
        raise DrcValueError(f"every row of {name} must have one vector per input")
    grid = [[as_vector(entry, name, allow_complex=roots) for entry in row] for row in rows]
    if not roots and any(entry.size == 0 for row in grid for entry in row):
        raise DrcValueError(f"{name} is empty")
    return grid


def _shape(grid: list[list[Any]]) -> tuple[int, int]:
    return len(grid), len(grid[0]) if grid else 0


def _same_shape(**grids: list[list[Any]]) -> list[list[list[Any]]]:
    """Those with one entry are repeated."""
    shapes = {name: _shape(grid) for name, grid in grids.items()}
    larger = set(shapes.values()) - {(1, 1)}
    if len(larger) > 1 or (0, 0) in larger:
        raise DrcValueError("the sizes differ: " + ", ".join(f"{name} is {p}x{m}" for name, (p, m) in shapes.items()))
    p, m = larger.pop() if larger else (1, 1)
    return [[grid[0] * m] * p if _shape(grid) == (1, 1) else grid for grid in grids.values()]


def checked_labels(model: Model, Ts: Any, inputs: Any, outputs: Any, name: Any) -> Labels:
    old = model._labels
    Ts = old.Ts if Ts is None else checked_sample_time(Ts)
    if (Ts == 0) != (old.Ts == 0) and not model._is_static:
        raise DrcValueError(f"Ts = {Ts:g} would change the time base of the system; use c2d or d2c")
    if not isinstance(name, (str, type(None))):
        raise DrcTypeError(f"Name must be a string, but is {name!r}")
    return old._replace(
        Ts=Ts,
        inputs=old.inputs if inputs is None else checked_names(inputs, model.shape[1], "InputName"),
        outputs=old.outputs if outputs is None else checked_names(outputs, model.shape[0], "OutputName"),
        name=old.name if name is None else name,
    )
