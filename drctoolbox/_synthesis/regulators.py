"""State feedback: linear-quadratic regulators and pole placement."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._analysis.equations import ctrb, stabilising_solution
from .._interface.display import readable
from .._interface.errors import DesignError, DrcTypeError, DrcValueError, warn
from .._interface.inputs import as_covariance, as_matrix, as_square, as_vector
from .._interface.misuse import not_a_matrix
from .._interface.types import Matrix, System
from .._linalg.arrays import Array, magnitude
from .._linalg.minimal import minimal
from .._linalg.polynomials import conjugate_pairs, from_roots
from .._linalg.realization import Realization, equilibrated
from .._models.convert import as_state_space, is_system
from .._models.lti import StateSpace

# `place` refuses only what is out of reach to within rounding; a gain that is merely huge is checked afterwards.
_UNCONTROLLABLE = 1e-13
# Singular values of B this far below the largest count as zero.
_INPUT_RANK = 1e-12
# `place` warns if a pole misses its aim by more than this fraction.
_POLE_TOLERANCE = 0.1
# A pole at or near 0 may also miss it by this fraction of the size of A.
_POLE_FLOOR = 0.01


@not_a_matrix("K = lqr(...).K")
@readable("State feedback u = -K x", K="gain", S="Riccati solution", poles="closed-loop poles")
class Regulator(NamedTuple):
    K: Array
    S: Array
    poles: Array


def lqr(A: System, B: Matrix, Q: Matrix, R: Matrix | None = None, N: Matrix | None = None) -> Regulator:
    """Design the linear-quadratic regulator, the optimal state feedback u = -K x.

    Call it as::

        K, S, poles = lqr(A, B, Q, R)
        K, S, poles = lqr(A, B, Q, R, N)
        K, S, poles = lqr(sys, Q, R, N)

    The gain minimises the integral of ``x'Q x + u'R u + 2 x'N u`` for ``dx/dt = A x + B u``. If `sys` is discrete, the
    result is the discrete regulator, as from `dlqr`.

    :param A: The state matrix. Or a system, which then stands for both A and B.
    :param B: The input matrix.
    :param Q: The weighting matrix Q of the state.
    :param R: The weighting matrix R of the input.
    :param N: The weighting matrix N of the product of state and input; 0 by default.
    :returns: ``K``, the gain. ``S``, the solution of the Riccati equation. ``poles``, the eigenvalues of A - B K.

    >>> lqr([[0, 1], [0, 0]], [0, 1], np.eye(2), 1).K.round(4)
    array([[1.    , 1.7321]])
    """
    if not is_system(A):
        return _regulator(A, B, Q, R, N, discrete=False)
    if N is not None and R is not None:
        raise DrcTypeError("with a system, the arguments are (sys, Q, R, N)")
    model = as_state_space(A)
    # The arguments have moved up by one, but the cross term may have been given by its name.
    return _regulator(model.A, model.B, Q=B, R=Q, N=R if N is None else N, discrete=model.Ts != 0)


def dlqr(A: Matrix, B: Matrix, Q: Matrix, R: Matrix, N: Matrix | None = None) -> Regulator:
    """Design the linear-quadratic regulator u = -K x for a discrete plant.

    Call it as::

        K, S, poles = dlqr(A, B, Q, R)
        K, S, poles = dlqr(A, B, Q, R, N)

    The gain minimises the sum over time of ``x'Q x + u'R u + 2 x'N u`` for ``x(t+1) = A x + B u``.

    :param A: The state matrix.
    :param B: The input matrix.
    :param Q: The weighting matrix Q of the state.
    :param R: The weighting matrix R of the input.
    :param N: As in `lqr`.
    :returns: ``K``, the gain. ``S``, the solution of the Riccati equation. ``poles``, the eigenvalues of A - B K.

    >>> dlqr(2, 1, 0, 1).K.round(9)
    array([[1.5]])
    """
    return _regulator(A, B, Q, R, N, discrete=True)


def lqi(sys: System, Q: Matrix, R: Matrix, N: Matrix | None = None) -> Regulator:
    """Design a linear-quadratic regulator with integral action, u = -K [x; xi].

    Call it as::

        K, S, poles = lqi(sys, Q, R)
        K, S, poles = lqi(sys, Q, R, N)

    The extra state xi is the integral of the tracking error r - y. In discrete time, ``xi(t+1) = xi + Ts (r - y)``. The
    cost is that of `lqr`, with [x; xi] as the state.

    :param sys: The plant, as a state-space model.
    :param Q: The weighting matrix of [x; xi]. A vector stands for a diagonal matrix.
    :param R: The weighting matrix R of the input.
    :param N: As in `lqr`.
    :returns: ``K``, the gain. ``S``, the solution of the Riccati equation. ``poles``, the poles of the closed loop.

    >>> lqi(ss(0, 1, 1, 0), [0, 1], 1).K.round(4)
    array([[ 1.4142, -1.    ]])
    """
    model = as_state_space(sys)
    return _regulator(*with_integrators(model), Q, R, N, discrete=model.Ts != 0)


def with_integrators(model: StateSpace) -> tuple[Array, Array]:
    """A and B of the state [x; xi]."""
    A, B, C, D = model._matrices
    p, n = C.shape
    period = model._time_unit
    integrators = np.eye(p) if model.Ts else np.zeros((p, p))
    return np.block([[A, np.zeros((n, p))], [-period * C, integrators]]), np.vstack([B, -period * D])


def _regulator(A: System, B: Matrix, Q: Matrix, R: Matrix | None, N: Matrix | None, *, discrete: bool) -> Regulator:
    if R is None:
        raise DrcTypeError("R, the weight on u, is needed")
    A = as_square(A, "A")
    B = as_matrix(B, "B", rows=len(A))
    Q = as_covariance(Q, "Q", len(A))
    R = as_covariance(R, "R", B.shape[1])
    S, poles, K = stabilising_solution(A, B, Q, R, N, discrete, hidden="u cannot reach")
    return Regulator(K, S, poles)


def place(A: Matrix, B: Matrix, poles: Matrix) -> Array:
    """Compute the state feedback u = -K x that puts the eigenvalues of A - B K at the given poles.

    Call it as::

        K = place(A, B, poles)
        L = place(A.T, C.T, poles).T  # the gain of an observer

    With several inputs, the method of Tits and Yang chooses a gain for which the poles are insensitive to errors. With
    one input, the poles may repeat. A warning says if rounding moves the poles by more than 10%.

    :param A: The state matrix.
    :param B: The input matrix.
    :param poles: The desired poles, one per state. Complex poles must come in conjugate pairs.
    :returns: The gain K, with a row per input and a column per state.

    >>> place([[0, 1], [0, 0]], [0, 1], [-1, -2]).round(9)
    array([[2., 3.]])
    """
    from scipy.optimize import linear_sum_assignment

    A = as_square(A, "A")
    n = len(A)
    B = as_matrix(B, "B", rows=n)
    wanted = conjugate_pairs(as_vector(poles, "poles", n, allow_complex=True))
    if wanted is None:
        raise DrcValueError("complex poles must come in conjugate pairs")
    controllable = minimal(Realization(A, B, np.eye(n), 0 * B), discrete=False, tol=_UNCONTROLLABLE)
    if len(controllable.A) < n:
        raise DesignError("(A, B) is not controllable, so not every pole can be moved")
    scaled, state_units, input_units, _ = equilibrated(Realization(A, B, np.zeros((1, n)), np.zeros((1, B.shape[1]))))
    K = input_units[:, None] * _placing_gain(scaled.A, scaled.B, wanted) / state_units
    distances = abs(wanted[:, None] - np.linalg.eigvals(A - B @ K))
    errors = distances[linear_sum_assignment(distances)]
    if (errors > _POLE_TOLERANCE * abs(wanted) + _POLE_FLOOR * magnitude(scaled.A)).any():
        warn("the poles of A - B K are more than 10% off those asked for: the problem is ill conditioned")
    return K


def acker(A: Matrix, B: Matrix, poles: Matrix) -> Array:
    """Compute the state feedback u = -K x that places the poles of a plant with a single input.

    Call it as::

        K = acker(A, B, poles)

    With a single input the gain is unique, so the result is that of `place`. The poles may repeat.

    :param A: The state matrix.
    :param B: The input matrix, which has one column.
    :param poles: As in `place`.
    :returns: The gain K, as a row.

    >>> acker([[0, 1], [0, 0]], [0, 1], [-1, -1]).round(9)
    array([[1., 2.]])
    """
    return place(A, as_matrix(B, "B", len(as_square(A, "A")), 1), poles)


def _placing_gain(A: Array, B: Array, poles: Array) -> Array:
    """Place the poles with an orthonormal basis of B's range, since B's own columns may be dependent."""
    from scipy.signal import place_poles

    U, sizes, V = np.linalg.svd(B, full_matrices=False)
    rank = int((sizes > _INPUT_RANK * sizes[0]).sum())
    repeats = np.unique(poles, return_counts=True)[1].max()
    if repeats > rank > 1:
        raise DrcValueError(f"a pole may repeat at most as often as B has independent columns ({rank})")
    try:
        if repeats > rank:
            gain = _ackermann(A, U[:, :1], poles)
        else:
            # With rtol = 0, scipy does not warn that its measure of robustness is still improving.
            gain = place_poles(A, U[:, :rank], poles, rtol=0).gain_matrix
    except (ValueError, np.linalg.LinAlgError):
        raise DesignError("these poles cannot be placed: (A, B) is too close to uncontrollable") from None
    return V[:rank].T / sizes[:rank] @ gain


def _ackermann(A: Array, B: Array, poles: Array) -> Array:
    """Ackermann's formula K = [0 ... 0 1] ctrb(A, B)^-1 p(A), with the wanted polynomial p in Horner's form."""
    row = np.linalg.solve(ctrb(A, B).T, np.eye(len(A))[-1])
    gain = np.zeros(len(A))
    for coefficient in from_roots(poles):
        gain = gain @ A + coefficient * row
    return gain[None]
