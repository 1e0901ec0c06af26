"""Kalman filters, and LQG controllers built from them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._analysis.equations import stabilising_solution
from .._interface.display import Report, fields_of, prints_its_report, readable
from .._interface.errors import DrcTypeError
from .._interface.inputs import as_array, as_choice, as_covariance, as_matrix, as_square
from .._interface.misuse import not_a_matrix
from .._interface.types import Matrix, Signals, System
from .._linalg.arrays import Array, hermitian, padded
from .._linalg.realization import Realization, wired
from .._models.convert import as_state_space
from .._models.labels import Labels, positions
from .._models.lti import StateSpace
from .observers import observer
from .regulators import dlqr, lqr, with_integrators


@not_a_matrix("L = lqe(...).L")
@readable("Kalman filter", L="gain", P="covariance of the error", poles="poles of A - L C")
class Estimator(NamedTuple):
    L: Array
    P: Array
    poles: Array


@not_a_matrix("M = dlqe(...).M")
@readable(
    "Discrete Kalman filter",
    M="gain that updates",
    P="covariance of the error before that",
    Z="covariance of the error after it",
    poles="poles of A - A M C",
)
class DiscreteEstimator(NamedTuple):
    M: Array
    P: Array
    Z: Array
    poles: Array


@not_a_matrix("kest = kalman(...).kest")
@prints_its_report
class Kalman(NamedTuple):
    kest: StateSpace
    L: Array
    P: Array
    M: Array | None
    Z: Array | None

    def _report(self) -> Report:
        fields = fields_of(
            self,
            kest="filter",
            L="gain that predicts",
            P="covariance of its error",
            M="gain that updates",
            Z="covariance after the update",
        )
        return Report("Kalman filter from [u; y] to the estimates of [y; x]", fields)


class _Filter(NamedTuple):
    L: Array
    P: Array
    poles: Array
    M: Array  # updates the state with the current innovation
    My: Array  # and the output


def as_cross_covariance(N: Matrix | None, name: str, rows: int, columns: int) -> Array:
    """None, or a zero of any size, is no correlation."""
    return np.zeros((rows, columns)) if N is None or not as_array(N, name).any() else as_matrix(N, name, rows, columns)


def signal_roles(
    model: StateSpace, Qn: Matrix, sensors: Signals | None, known: Signals | None
) -> tuple[list[int], list[int], list[int]]:
    """The measured outputs, the known inputs, and the inputs that are noise."""
    if known is None:  # the last inputs are the noise, as many as Qn has rows
        noises = max(as_array(Qn, "Qn").shape, default=1)
        known = slice(max(model.shape[1] - noises, 0))
    rows = positions(slice(None) if sensors is None else sensors, model.OutputName, "output")
    u = positions(known, model.InputName, "input")
    return rows, u, [j for j in range(model.shape[1]) if j not in u]


def _filter(
    A: Matrix, G: Matrix, C: Matrix, Q: Matrix, R: Matrix, N: Matrix | None, *, discrete: bool, H: Array | None = None
) -> _Filter:
    """The Kalman filter for x+ = A x + G w and y = C x + H w + v, from the dual regulator problem."""
    A = as_square(A, "A")
    G = as_matrix(G, "G", rows=len(A))
    C = as_matrix(C, "C", columns=len(A))
    if H is None:
        H = np.zeros((len(C), G.shape[1]))
    Q = as_covariance(Q, "the process noise Q", G.shape[1])
    R = as_covariance(R, "the measurement noise R", len(C))
    N = as_cross_covariance(N, "N", G.shape[1], len(C))
    # The covariances of G w, of H w + v, and between the two.
    on_x = hermitian(G @ Q @ G.T)
    on_y = hermitian(R + H @ Q @ H.T + H @ N + N.T @ H.T)
    cross = G @ (Q @ H.T + N)
    P, poles, gain = stabilising_solution(
        A.T, C.T, on_x, on_y, cross, discrete, hidden="y does not see", unseen="the noise does not excite"
    )
    # The inverse of the innovation's covariance. A continuous filter has no update.
    inverse = np.linalg.inv(C @ P @ C.T + on_y) if discrete else 0 * on_y
    return _Filter(gain.T, P, poles, M=P @ C.T @ inverse, My=(C @ P @ C.T + H @ Q @ H.T + H @ N) @ inverse)


def lqe(A: Matrix, G: Matrix, C: Matrix, Q: Matrix, R: Matrix, N: Matrix | None = None) -> Estimator:
    """Compute the gain of the continuous Kalman filter for ``dx/dt = A x + G w, y = C x + v``.

    Call it as::

        L, P, poles = lqe(A, G, C, Q, R)
        L, P, poles = lqe(A, G, C, Q, R, N)

    The estimate follows ``dx/dt = A x + L (y - C x)``. To get the filter as a model, use `kalman`.

    :param A: The state matrix.
    :param G: The matrix through which the process noise w enters.
    :param C: The output matrix.
    :param Q: The intensity of the process noise w.
    :param R: The intensity of the sensor noise v.
    :param N: The cross-intensity of w and v; 0 by default.
    :returns: ``L``, the gain. ``P``, the covariance of the estimation error. ``poles``, the eigenvalues of A - L C.

    >>> lqe(0, 1, 1, 4, 1).L.round(9)
    array([[2.]])
    """
    L, P, poles, _, _ = _filter(A, G, C, Q, R, N, discrete=False)
    return Estimator(L, P, poles)


def dlqe(A: Matrix, G: Matrix, C: Matrix, Q: Matrix, R: Matrix) -> DiscreteEstimator:
    """Compute the gain of the discrete Kalman filter for ``x(t+1) = A x + G w, y = C x + v``.

    Call it as::

        M, P, Z, poles = dlqe(A, G, C, Q, R)

    The current measurement updates the predicted state x to ``x + M (y - C x)``. To get the filter as a model, use
    `kalman`.

    :param A: The state matrix.
    :param G: As in `lqe`.
    :param C: The output matrix.
    :param Q: The covariance of the process noise w.
    :param R: The covariance of the sensor noise v.
    :returns: ``M``, the gain of the update. ``P`` and ``Z``, the covariances of the estimation error before and after
        the update. ``poles``, the eigenvalues of A - A M C.

    >>> dlqe(2, 1, 1, 0, 1).M.round(9)
    array([[0.75]])
    """
    _, P, poles, M, _ = _filter(A, G, C, Q, R, N=None, discrete=True)
    return DiscreteEstimator(M, P, hermitian(P - M @ as_matrix(C, "C", columns=len(P)) @ P), poles)


def kalman(
    sys: System,
    Qn: Matrix,
    Rn: Matrix,
    Nn: Matrix | None = None,
    sensors: Signals | None = None,
    known: Signals | None = None,
    kind: str = "current",
) -> Kalman:
    """Design the steady-state Kalman filter for a plant with process noise and sensor noise.

    Call it as::

        kest, L, P, M, Z = kalman(sys, Qn, Rn)
        kest, L, P, M, Z = kalman(sys, Qn, Rn, Nn, sensors, known)

    The inputs of `sys` are [u; w], where u is known and w is the process noise. The size of `Qn` says how many of the
    last inputs are noise. The sensor noise is added to the outputs, and is not an input of `sys`.

    :param sys: The plant, whose last inputs are the process noise.
    :param Qn: The covariance of the process noise.
    :param Rn: The covariance of the sensor noise.
    :param Nn: The cross-covariance of the process noise and the sensor noise; 0 by default.
    :param sensors: The outputs that are measured, by name or by index from 0; all by default.
    :param known: The inputs that are known, by name or by index from 0. By default they are all but the last ones,
        which `Qn` describes.
    :param kind: In discrete time, ``"current"`` lets the estimate use the current measurement, and ``"delayed"`` only
        the earlier ones.
    :returns: ``kest``, the filter from [u; y] to the estimates of [y; x]. ``L``, the gain that predicts the state.
        ``P``, the covariance of the prediction's error. ``M``, the gain that updates the prediction with the current
        measurement. ``Z``, the covariance of the error after that update. M and Z are None in continuous time.

    >>> kalman(ss(0, [[1, 1]], 1, 0), 4, 1).L.round(9)
    array([[2.]])
    """
    model = as_state_space(sys)
    current = as_choice(kind, "kind", ("current", "delayed")) == "current"
    rows, u, noise = signal_roles(model, Qn, sensors, known)
    A, G, C, H = model._matrices.select(rows, noise)
    L, P, _, M, My = _filter(A, G, C, Qn, Rn, Nn, discrete=model.Ts != 0, H=H)
    kest = observer(model, rows, u, L, np.vstack([My, M]) if current else None)
    if not model.Ts:
        return Kalman(kest, L, P, M=None, Z=None)
    return Kalman(kest, L, P, M, Z=hermitian(P - M @ C @ P))


def lqg(sys: System, QXU: Matrix, QWV: Matrix, *options: Matrix, kind: str = "delayed") -> StateSpace:
    """Design the LQG controller, which is a Kalman filter followed by the optimal state feedback.

    Call it as::

        K = lqg(sys, QXU, QWV)              # a regulator from y to u
        K = lqg(sys, QXU, QWV, QI)          # a servo from [r; y] to u
        K = lqg(sys, QXU, QWV, QI, "1dof")  # a servo from r - y to u

    The plant is ``dx = A x + B u + w, y = C x + D u + v``, with the process noise w and the sensor noise v. The
    regulator contains the minus sign, so close the loop with ``feedback(sys, K, +1)``. A servo also integrates the
    tracking error r - y, as in `lqi`.

    :param sys: The plant from u to y, as a state-space model.
    :param QXU: The weighting matrix of [x; u] in the quadratic cost.
    :param QWV: The covariance of [w; v].
    :param options: For a servo, the weighting matrix QI of the integral of r - y, and then ``"1dof"`` or ``"2dof"``.
        The value of `kind` may stand here too.
    :param kind: In discrete time, ``"current"`` lets u use the current measurement. The default, ``"delayed"``, uses
        only the earlier ones, as in MATLAB.
    :returns: The controller, as a state-space model.

    >>> lqg(ss(0, 1, 1, 0), np.eye(2), np.eye(2)).A.round(9)
    array([[-2.]])
    """
    words = [as_choice(kind, "kind", ("current", "delayed"))]
    words += [as_choice(word, "kind", ("current", "delayed", "1dof", "2dof")) for word in options if _is_word(word)]
    integral = [weight for weight in options if not _is_word(weight)]
    if len(integral) > 1 or (not integral and {"1dof", "2dof"} & set(words)):
        raise DrcTypeError('a servo needs one weight on the integrals, as in lqg(sys, QXU, QWV, QI, "1dof")')
    model = as_state_space(sys)
    p, m = model.shape
    regulator = _lqg_regulator(model, QXU, QWV, integral, current="current" in words)
    if not integral:
        return StateSpace(regulator, Labels(model.Ts, model.OutputName, model.InputName))
    if "1dof" in words:
        return StateSpace(regulator.after(-np.eye(p)), Labels(model.Ts, ("",) * p, model.InputName))
    # The reference enters the integrators only, which are the last states.
    reference = model._time_unit * np.eye(len(regulator.A))[:, len(model.A) :]
    servo = regulator._replace(B=np.hstack([reference, regulator.B]), D=np.hstack([np.zeros((m, p)), regulator.D]))
    return StateSpace(servo, Labels(model.Ts, ("",) * p + model.OutputName, model.InputName))


def _is_word(option: Matrix) -> bool:
    """A matrix may be given as text too, such as "[1 0; 0 1]"."""
    return isinstance(option, str) and option[-1:].isalpha()


def _lqg_regulator(model: StateSpace, QXU: Matrix, QWV: Matrix, QI: list[Matrix], *, current: bool) -> Realization:
    """The regulator from y to u. `QI` holds the weight on the integrals of -y, or is empty if there are none."""
    A, B, C, D = model._matrices
    n = len(A)
    p, m = model.shape
    cost = as_covariance(QXU, "QXU", n + m)
    noise = as_covariance(QWV, "QWV", n + p)
    Q, R, N = cost[:n, :n], cost[n:, n:], cost[:n, n:]
    L, _, _, M, _ = _filter(A, np.eye(n), C, noise[:n, :n], noise[n:, n:], noise[:n, n:], discrete=model.Ts != 0)
    if QI:  # the integrators are states of the estimator that it knows exactly
        A, B = with_integrators(model)
        C = padded(C, 0, p)
        L = np.vstack([L, -model._time_unit * np.eye(p)])
        M = padded(M, p, 0)
        N = padded(N, p, 0)
        Q = padded(Q, p, p) + np.pad(as_covariance(QI[0], "QI", p), (n, 0))
    K, S, _ = dlqr(A, B, Q, R, N) if model.Ts else lqr(A, B, Q, R, N)
    from_y = np.zeros((m, p))
    if current and model.Ts:
        # The innovation also reveals the part of w that is correlated with v.
        from_y = -K @ M - np.linalg.solve(R + B.T @ S @ B, B.T @ S @ (L - A @ M))
    from_estimate = -K - from_y @ C
    # This regulator takes y - D u, which the outer loop supplies.
    inner = Realization(A - L @ C + B @ from_estimate, L + B @ from_y, from_estimate, from_y)
    return wired(inner, -D)
