"""MATLAB's older calls, such as ``step(num, den, t)`` and ``bode(A, B, C, D)``."""

from __future__ import annotations

from itertools import takewhile

import numpy as np

from .._blocks.constructors import tf
from .._interface.errors import DrcTypeError
from .._interface.inputs import as_array
from .._interface.types import PlotArgument
from .._models.constructors import state_space
from .._models.convert import is_system

# Rising coefficients beyond this many are no denominator that anybody types.
_MAX_COEFFICIENTS = 10


def with_model_first(arguments: list[PlotArgument], missing: list[str]) -> list[PlotArgument]:
    """The arguments, with leading (num, den) or (A, B, C, D) as one model. `missing` is the data not given by name."""
    leading = [as_array(value, "each argument") for value in takewhile(_is_numeric, arguments[:6])]
    if len(leading) < 2 or any(map(is_system, arguments)):
        return arguments
    needed = len({"u", "t"} & set(missing)) if "u" in missing else int("x0" in missing and "t" in missing)
    if len(leading) >= 4 + needed:
        model, rest = state_space(leading[0], leading[1], leading[2], leading[3]), arguments[4:]
        if not needed and len(leading) > 4 and leading[4].ndim == 0:
            if model.shape[1] > 1 or leading[4] != 1:
                raise DrcTypeError("to choose an input or a final time, write step(ss(A, B, C, D)[:, 0], t)")
            rest = rest[1:]
        return [model, *rest]
    num, den = leading[:2]
    if len(leading) < 2 + needed or den.size < 2 or any(part.squeeze().ndim > 1 for part in (num, den)):
        return arguments
    is_gain = len(leading) == 2 and bool(missing) and _is_gain_with_grid(arguments[0], den.ravel())
    return arguments if is_gain else [tf(num.ravel(), den.ravel()), *arguments[2:]]


def _is_gain_with_grid(first: PlotArgument, second: np.ndarray) -> bool:
    """A rising vector is times or frequencies after a number or a matrix, or if it cannot well be a denominator."""
    is_flat = isinstance(first, str) or as_array(first, "num").ndim == 1
    return bool((np.diff(second) > 0).all() and (not is_flat or second[0] == 0 or len(second) > _MAX_COEFFICIENTS))


def _is_numeric(value: PlotArgument) -> bool:
    if isinstance(value, str):
        return "[" in value
    return isinstance(value, (int, float, np.number, np.ndarray, list))
