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
    """Convert the coefficients of a transfer function to state-space matrices in controller canonical form.

    Call it as::

        A, B, C, D = tf2ss(num, den)

    This form is badly scaled at high order, where ``ss(tf(num, den))`` is the better choice.

    :param num: The coefficients of the numerator from the highest power down, with a row per output.
    :param den: The coefficients of the denominator, which all outputs share.
    :returns: The matrices ``A``, ``B``, ``C`` and ``D``. The first row of A holds the coefficients of the denominator
        with a minus sign, and B is [1; 0; ...].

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
    """Convert state-space matrices to the coefficients of the transfer function from one input.

    Call it as::

        num, den = ss2tf(A, B, C, D)
        num, den = ss2tf(A, B, C, D, input)

    :param A: The state matrix.
    :param B: The input matrix.
    :param C: The output matrix.
    :param D: The feedthrough matrix.
    :param input: The index of the input, if there are several. It counts from 0, unlike in MATLAB.
    :returns: ``num``, the coefficients of the numerators, with a row per output. ``den``, the coefficients of det(sI -
        A). Both run from the highest power down, and have the same length.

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
