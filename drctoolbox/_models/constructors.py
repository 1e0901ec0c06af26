"""Ordinary models from their matrices, coefficients or roots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._interface.errors import DrcTypeError, DrcValueError
from .._interface.inputs import as_array, as_matrix, as_square, as_vector
from .._linalg.arrays import Array
from .._linalg.realization import Realization
from .convert import as_state_space
from .entries import Factored, Ratio
from .labels import Labels, checked_names, checked_sample_time, unnamed
from .lti import Model, StateSpace, TransferFunction, ZerosPolesGain


def state_space(A: object, B: object, C: object, D: object, Ts: float | None = None) -> StateSpace:
    G = _checked_matrices(A, B, C, D)
    return StateSpace(G, _unnamed(Ts, G.D.shape))


def transfer_function(num: object, den: object, Ts: float | None = None, rising: bool = False) -> TransferFunction:
    """With `rising`, the coefficients are those of 1, 1 / z, 1 / z^2, ..."""
    grids = _same_shape(num=_vectors(num, "num"), den=_vectors(den, "den"))
    ratio = _ratio_of_rising_powers if rising else Ratio
    entries = [[ratio(n, d) for n, d in zip(*rows)] for rows in zip(*grids)]
    return TransferFunction(entries, _unnamed(Ts, _shape(entries)))


def _ratio_of_rising_powers(num: Array, den: Array) -> Ratio:
    """Both are multiplied by the power of z that makes polynomials of them."""
    length = max(len(num), len(den))
    return Ratio(np.pad(num, (0, length - len(num))), np.pad(den, (0, length - len(den))))


def zero_pole_gain(zeros: object, poles: object, gain: object, Ts: float | None = None) -> ZerosPolesGain:
    Z = _vectors(zeros, "zeros", are_roots=True)
    P = _vectors(poles, "poles", are_roots=True)
    grids = _same_shape(zeros=Z, poles=P, gain=as_matrix(gain, "gain").tolist())
    entries = [[Factored(*parts) for parts in zip(*rows)] for rows in zip(*grids)]
    return ZerosPolesGain(entries, _unnamed(Ts, _shape(entries)))


def _unnamed(Ts: float | None, shape: Sequence[int]) -> Labels:
    """Without a sample time, a model is continuous."""
    return unnamed(checked_sample_time(0 if Ts is None else Ts), shape)


def _checked_matrices(A: object, B: object, C: object, D: object) -> Realization:
    A = as_square(A, "A")
    D = as_array(D, "D")
    has_inputs = _is_given(B, "B")
    has_outputs = _is_given(C, "C")
    if len(A) == 0 and not (has_inputs or has_outputs):
        return as_state_space(D, "D")._matrices
    B = as_matrix(B, "B", rows=len(A)) if has_inputs else np.zeros((len(A), 0))
    C = as_matrix(C, "C", columns=len(A)) if has_outputs else np.zeros((0, len(A)))
    shape = len(C), B.shape[1]
    if D.size <= 1 and not D.any():  # 0 and [] stand for a zero matrix of any size
        return Realization(A, B, C, np.zeros(shape))
    return Realization(A, B, C, as_matrix(D, "D", *shape))


def _is_given(matrix: object, name: str) -> bool:
    """MATLAB's [] has no size of its own, and takes the one that fits."""
    return as_array(matrix, name).shape not in ((0,), (0, 0))


def variable(letter: str, *others: Any) -> TransferFunction:
    """Return the transfer function s or z. The other arguments of `tf` may hold only its sample time."""
    given = [value for value in others if value is not None]
    if len(given) > 1:
        raise DrcTypeError(f"after the variable {letter!r} comes only the sample time")
    default = 0 if letter == "s" else -1
    Ts = checked_sample_time(given[0] if given else default)
    if (letter == "s") != (Ts == 0):
        raise DrcValueError(
            f'the variable {letter!r} does not go with Ts = {Ts:g}; write tf("s") for continuous time, or tf("z", Ts) '
            "for discrete time"
        )
    return TransferFunction([[Ratio(np.array([1.0, 0.0]), np.ones(1))]], unnamed(Ts, (1, 1)))


def _depth(value: Any) -> int:
    """Count the levels of nesting. A string counts as a vector."""
    if isinstance(value, (list, tuple)):
        return 1 + max(map(_depth, value), default=0)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return _depth(value.tolist())
    return 1 if isinstance(value, str) else getattr(value, "ndim", 0)


def _vectors(value: Any, name: str, are_roots: bool = False) -> list[list[Array]]:
    """Return vectors indexed [output][input], from one vector or from such a matrix of them."""
    rows = value if _depth(value) > 2 else [[value]]
    if any(_depth(row) < 1 or len(row) != len(rows[0]) for row in rows):
        raise DrcValueError(f"every row of {name} must have one vector per input")
    grid = [[as_vector(entry, name, allow_complex=are_roots) for entry in row] for row in rows]
    if not are_roots and any(entry.size == 0 for row in grid for entry in row):
        raise DrcValueError(f"{name} is empty")
    return grid


def _shape(grid: list[list[Any]]) -> tuple[int, int]:
    return len(grid), len(grid[0]) if grid else 0


def _same_shape(**grids: list[list[Any]]) -> list[list[list[Any]]]:
    """Bring the grids to one shape, by repeating those that have a single entry."""
    shapes = {name: _shape(grid) for name, grid in grids.items()}
    larger = set(shapes.values()) - {(1, 1)}
    if len(larger) > 1 or (0, 0) in larger:
        raise DrcValueError("the sizes differ: " + ", ".join(f"{name} is {p}x{m}" for name, (p, m) in shapes.items()))
    p, m = larger.pop() if larger else (1, 1)
    return [[grid[0] * m] * p if _shape(grid) == (1, 1) else grid for grid in grids.values()]


def checked_labels(model: Model, Ts: Any, inputs: Any, outputs: Any, name: Any) -> Labels:
    """Return the model's labels with these changes. None leaves a label as it is."""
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
