"""Conversions between bare coefficients and bare matrices, as textbooks use them."""

from __future__ import annotations

import numpy as np

from .._interface.errors import DrcValueError
from .._interface.inputs import as_count, as_matrix, as_vector
from .._interface.types import Matrix
from .._linalg.arrays import Array
from .constructors import state_space
from .convert import factored_entries
from .realize import controller_form


def tf2ss(num: Matrix, den: Matrix) -> tuple[Array, Array, Array, Array]:
    """``(A, B, C, D)`` in controller canonical form: the first row of A holds the denominator, and B is [1; 0; ...].

    That form is badly scaled at high order, where ``ss(tf(num, den))`` is better.

    :param num: The numerator's coefficients, a row per output.
    :param den: Those of the common denominator.
    :returns: A, B, C and D.

    >>> tf2ss([1, 3], [1, 4, 5])[0]
    array([[-4., -5.],
           [ 1.,  0.]])
    """
    top = as_matrix(num, "num")
    bottom = np.trim_zeros(as_vector(den, "den"), "f")
    if len(bottom) == 0:
        raise DrcValueError("den must not be zero")
    if top[:, : -len(bottom)].any():
        raise DrcValueError("num has a higher degree than den, so there is no state-space form")
    A, B, C, D = controller_form(top[:, -len(bottom) :], bottom)
    return A + 0.0, B, C, D  # so that no zero prints as -0


def ss2tf(A: Matrix, B: Matrix, C: Matrix, D: Matrix, input: int | None = None) -> tuple[Array, Array]:
    """``(num, den)`` from one input: den is det(sI - A), and num has a row of the same length per output.

    :param A: The state matrix.
    :param B: The input matrix.
    :param C: The output matrix.
    :param D: The feedthrough.
    :param input: Which input, from 0, if there are several.
    :returns: num and den.

    >>> ss2tf(-2, 1, 3, 0)
    (array([[0., 3.]]), array([1., 2.]))
    """
    from scipy.optimize import linear_sum_assignment

    model = state_space(A, B, C, D)
    column = 0 if input is None else as_count(input, "input")
    if column >= model.shape[1] or (input is None and model.shape[1] > 1):
        raise DrcValueError(f"input must be given as one of 0 to {model.shape[1] - 1}: it counts from 0 here")
    poles = np.linalg.eigvals(model.A)
    num = np.zeros((model.shape[0], len(model.A) + 1))
    for row, (entry,) in zip(num, factored_entries(model[:, column])):
        # Over the common denominator, the poles that this output does not show become zeros as well.
        _, shown = linear_sum_assignment(abs(entry.poles[:, None] - poles))
        hidden = np.delete(poles, shown)
        coefficients = entry.gain * np.atleast_1d(np.poly(np.append(entry.zeros, hidden))).real
        row[-len(coefficients) :] = coefficients
    return num, np.atleast_1d(np.poly(poles)).real
