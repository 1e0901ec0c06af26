"""What ss and tf make of arguments with uncertain or tunable entries."""

from __future__ import annotations

import numpy as np

from .._interface.errors import DrcValueError
from .._models.algebra import divide, inverse, multiply
from .._models.connections import assemble_blocks
from .._models.constructors import zero_pole_gain
from .._models.convert import as_model, as_state_space
from .._models.lti import LTI, Model
from .block_algebra import as_operand, holds_blocks
from .improper import polynomial
from .model import Generalized, lft_of, model_of
from .parametric import from_matrix


def as_coefficients(value: object, name: str) -> Model:
    """A matrix, perhaps a nested list with blocks among its entries."""
    model = as_operand(value, name)
    if not model._is_static:
        raise DrcValueError(f"the entries of {name} must be numbers or parameters, not systems")
    return model


def state_space_with_blocks(A: object, B: object, C: object, D: object, Ts: float) -> Model:
    """The matrix [[A, B], [C, D]] with its first rows and columns turned into states."""
    a, b, c, d = (as_coefficients(value, name) for value, name in zip((A, B, C, D), "ABCD"))
    n = a.shape[0]
    is_flat_list = b.shape == (1, n) and n > 1 and np.ndim(np.array(B, object)) == 1
    if is_flat_list:
        b = b.T
    if b.shape == (0, 0):
        b = as_model(np.zeros((n, 0)))
    if c.shape == (0, 0):
        c = as_model(np.zeros((0, n)))
    if a.shape != (n, n) or b.shape[0] != n or c.shape[1] != n:
        raise DrcValueError(f"A, B and C do not fit: they are {a.shape}, {b.shape} and {c.shape}")
    is_plain_zero = isinstance(d, LTI) and d.shape in ((0, 0), (1, 1)) and not as_state_space(d).D.any()
    feedthrough = np.zeros((c.shape[0], b.shape[1])) if is_plain_zero else d
    return from_matrix(assemble_blocks([[a, b], [c, feedthrough]]), n, Ts)


def transfer_function_with_blocks(num: object, den: object, Ts: float, rising: bool) -> Model:
    """With `rising`, the coefficients are those of 1, 1 / z, 1 / z^2, ..."""
    top = _row_of_coefficients(num, "num")
    bottom = _row_of_coefficients(den, "den")
    if rising:
        length = max(len(top), len(bottom))
        top += [as_model(0)] * (length - len(top))
        bottom += [as_model(0)] * (length - len(bottom))
    result = divide(polynomial(top[::-1], Ts), polynomial(bottom[::-1], Ts))
    return model_of(lft_of(result, Ts)) if isinstance(result, Generalized) else result


def _row_of_coefficients(value: object, name: str) -> list[Model]:
    row = as_coefficients(value, name)
    if row.shape[0] != 1:
        raise DrcValueError(
            f"with uncertain or tunable coefficients, {name} must be one row of coefficients; build each channel by "
            "itself, and join them with block"
        )
    count = row.shape[1]
    # An entry that is taken from the user's own list holds only its own blocks, and not those of the whole row.
    if isinstance(value, (list, tuple, np.ndarray)) and holds_blocks(value) and len(value) == count:
        return [as_coefficients(entry, name) for entry in value]
    return [as_coefficients(row[0, k], name) for k in range(count)]


def zero_pole_gain_with_blocks(zeros: object, poles: object, gain: object, Ts: float) -> Model:
    """For one channel. The roots with blocks in them are real."""
    plain_zeros, zero_factors = _split_roots(zeros, "zeros", Ts)
    plain_poles, pole_factors = _split_roots(poles, "poles", Ts)
    model: Model = zero_pole_gain(plain_zeros, plain_poles, 1, Ts)
    for factor in pole_factors:
        model = multiply(model, inverse(factor))
    for factor in zero_factors:
        model = multiply(model, factor)
    return multiply(model, as_coefficients(gain, "gain"))


def _split_roots(value: object, name: str, Ts: float) -> tuple[list[object], list[Model]]:
    """The roots that are numbers, and the factors s - root of those with blocks."""
    roots = list(value) if isinstance(value, (list, tuple, np.ndarray)) else [value]
    numbers = [root for root in roots if not holds_blocks(root)]
    factors = [polynomial([-as_coefficients(root, name), as_model(1)], Ts) for root in roots if holds_blocks(root)]
    return numbers, factors
