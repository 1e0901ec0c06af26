"""Kalman filters, and LQG controllers built from them."""

from __future__ import annotations

from typing import Any, NamedTuple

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
    if known is None:
        known = slice(max(model.shape[1] - max(as_array(Qn, "Qn").shape, default=1), 0))
    rows = positions(slice(None) if sensors is None else sensors, model.OutputName, "output")
    u = positions(known, model.InputName, "input")
    return rows, u, [j for j in range(model.shape[1]) if j not in u]


def _filter(A: Any, G: Any, C: Any, H: Any, Q: Any, R: Any, N: Any, discrete: bool) -> _Filter:
    """For x+ = A x + G w and y = C x + H w + v."""
    A = as_square(A, "A")
    G, C = as_matrix(G, "G", rows=len(A)), as_matrix(C, "C", columns=len(A))
    H = np.zeros((len(C), G.shape[1])) if H is None else H
    Q, R = as_covariance(Q, "the process noise Q", G.shape[1]), as_covariance(R, "the measurement noise R", len(C))
    N = as_cross_covariance(N, "N", *H.T.shape)
    noise, cross = hermitian(R + H @ Q @ H.T + H @ N + N.T @ H.T), G @ (Q @ H.T + N)
    P, poles, gain = stabilising_solution(
        A.T, C.T, hermitian(G @ Q @ G.T), noise, cross, discrete, "y does not see", "the noise does not excite"
    )
    inverse = np.linalg.inv(C @ P @ C.T + noise) if discrete else 0 * noise
    return _Filter(gain.T, P, poles, P @ C.T @ inverse, (C @ P @ C.T + H @ Q @ H.T + H @ N) @ inverse)


def lqe(A: Matrix, G: Matrix, C: Matrix, Q: Matrix, R: Matrix, N: Matrix | None = None) -> Estimator:
    """``(L, P, poles)``: the Kalman gain and error covariance for ``dx = A x + G w, y = C x + v``.

    Q, R and N are the intensities of w, of v and between them. The poles are those of A - L C.

    :param A: The state matrix.
    :param G: The matrix by which w enters.
    :param C: The output matrix.
    :param Q: The covariance of w.
    :param R: The covariance of v.
    :param N: That between them; 0 by default.
    :returns: ``L``, the gain; ``P``, the covariance of the error; and ``poles``.

    >>> lqe(0, 1, 1, 4, 1).L.round(9)
    array([[2.]])
    """
    return Estimator(*_filter(A, G, C, None, Q, R, N, False)[:3])


def dlqe(A: Matrix, G: Matrix, C: Matrix, Q: Matrix, R: Matrix) -> DiscreteEstimator:
    """``(M, P, Z, poles)`` for ``x(t+1) = A x + G w, y = C x + v``: M updates the estimate with the current y.

    P and Z are the error covariances before and after that update. The poles are those of A - A M C.

    :param A: The state matrix.
    :param G: The matrix by which w enters.
    :param C: The output matrix.
    :param Q: The covariance of w.
    :param R: The covariance of v.
    :returns: ``M``, ``P``, ``Z`` and ``poles``.

    >>> dlqe(2, 1, 1, 0, 1).M.round(9)
    array([[0.75]])
    """
    _, P, poles, M, _ = _filter(A, G, C, None, Q, R, None, True)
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
    """``(kest, L, P, M, Z)``: the Kalman filter for `sys`, whose last inputs are noise of covariance Qn.

    :param sys: The plant, whose last inputs are noise.
    :param Qn: The covariance of that noise.
    :param Rn: The covariance of further noise on the measurements.
    :param Nn: The covariance between the two; 0 by default.
    :param sensors: The measured outputs; all by default.
    :param known: The known inputs; by default all that `Qn` leaves.
    :param kind: In discrete time, ``"current"`` or ``"delayed"``.
    :returns: ``kest``, the filter from [u; y] to [estimated y; estimated x]; ``L``, the gain that predicts; ``P``, the
        covariance of the prediction's error; ``M``, the gain that updates; and ``Z``, the covariance after that. The
        last two are None in continuous time.

    >>> kalman(ss(0, [[1, 1]], 1, 0), 4, 1).L.round(9)
    array([[2.]])
    """
    model, current = as_state_space(sys), as_choice(kind, "kind", ("current", "delayed")) == "current"
    rows, u, noise = signal_roles(model, Qn, sensors, known)
    A, G, C, H = model._matrices.select(rows, noise)
    L, P, _, M, My = _filter(A, G, C, H, Qn, Rn, Nn, model.Ts != 0)
    kest = observer(model, rows, u, L, np.vstack([My, M]) if current else None)
    return Kalman(kest, L, P, M, hermitian(P - M @ C @ P)) if model.Ts else Kalman(kest, L, P, None, None)


def lqg(sys: System, QXU: Matrix, QWV: Matrix, *options: Matrix, kind: str = "delayed") -> StateSpace:
    """The LQG regulator from y to u, for positive feedback around ``dx = A x + B u + w, y = C x + D u + v``.

    QXU weighs [x; u], and QWV is the covariance of [w; v]. In discrete time ``kind="current"`` lets u use the
    current measurement; "delayed" is MATLAB's default.

    ``lqg(sys, QXU, QWV, QI)`` is a servo from [r; y] to u, where QI weighs the integral of r - y as in `lqi`.
    With ``"1dof"`` after QI, its input is r - y alone.

    :param sys: The system.
    :param QXU: The weight on [x; u].
    :param QWV: The covariance of [w; v].
    :param options: QI; ``"1dof"`` or ``"2dof"``; the kind.
    :param kind: ``"delayed"`` or ``"current"``.
    :returns: The regulator.

    >>> lqg(ss(0, 1, 1, 0), np.eye(2), np.eye(2)).A.round(9)
    array([[-2.]])
    """
    words = [as_choice(kind, "kind", ("current", "delayed"))]
    words += [as_choice(word, "kind", ("current", "delayed", "1dof", "2dof")) for word in options if _is_word(word)]
    integral = [weight for weight in options if not _is_word(weight)]
    if len(integral) > 1 or (not integral and {"1dof", "2dof"} & set(words)):
        raise DrcTypeError('a servo needs one weight on the integrals, as in lqg(sys, QXU, QWV, QI, "1dof")')
    model = as_state_space(sys)
    (A, B, C, D), n, (p, m) = model._matrices, len(model.A), model.shape
    cost, noise = as_covariance(QXU, "QXU", n + m), as_covariance(QWV, "QWV", n + p)
    Q, R, N = cost[:n, :n], cost[n:, n:], cost[:n, n:]
    L, _, _, M, _ = _filter(A, np.eye(n), C, None, noise[:n, :n], noise[n:, n:], noise[:n, n:], model.Ts != 0)
    if integral:  # the integrators are states of the estimator that it knows exactly
        (A, B), C = with_integrators(model), padded(C, 0, p)
        L, M, N = np.vstack([L, -model._time_unit * np.eye(p)]), padded(M, p, 0), padded(N, p, 0)
        Q = padded(Q, p, p) + np.pad(as_covariance(integral[0], "QI", p), (n, 0))
    K, S, _ = (dlqr if model.Ts else lqr)(A, B, Q, R, N)
    direct = np.zeros((m, p))
    if "current" in words and model.Ts:
        # The innovation also reveals the part of w that is correlated with v.
        direct = -K @ M - np.linalg.solve(R + B.T @ S @ B, B.T @ S @ (L - A @ M))
    output = -K - direct @ C
    regulator = wired(Realization(A - L @ C + B @ output, L + B @ direct, output, direct), -D)
    if not integral:
        return StateSpace(regulator, Labels(model.Ts, model.OutputName, model.InputName))
    if "1dof" in words:
        return StateSpace(regulator.after(-np.eye(p)), Labels(model.Ts, ("",) * p, model.InputName))
    reference = model._time_unit * np.eye(n + p)[:, n:]
    servo = regulator._replace(B=np.hstack([reference, regulator.B]), D=np.pad(regulator.D, ((0, 0), (p, 0))))
    return StateSpace(servo, Labels(model.Ts, ("",) * p + model.OutputName, model.InputName))


def _is_word(option: Matrix) -> bool:
    return isinstance(option, str) and option[-1:].isalpha()
