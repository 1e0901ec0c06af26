"""Observers for a given gain, and the regulators and servos that feed back their estimates."""

from __future__ import annotations

import numpy as np

from .._interface.errors import DrcValueError
from .._interface.inputs import as_choice, as_matrix
from .._interface.types import Matrix, Signals, System
from .._linalg.arrays import Array, block_diagonal
from .._linalg.realization import Realization, stacked, wired
from .._models.convert import as_state_space
from .._models.labels import Labels, positions
from .._models.lti import StateSpace


def estim(sys: System, L: Matrix, sensors: Signals | None = None, known: Signals | None = None) -> StateSpace:
    """Build the state observer of a plant from the observer's gain L.

    Call it as::

        est = estim(sys, L)
        est = estim(sys, L, sensors, known)

    The estimate follows ``dx = A x + B u + L (y - C x - D u)``.

    As in MATLAB, the inputs of `sys` count as unknown noise unless `known` lists them. So the textbook's observer for
    a plant with one control input is ``estim(sys, L, known=0)``.

    :param sys: The plant, as a state-space model with the states to which L refers.
    :param L: The observer's gain, such as ``place(A.T, C.T, poles).T``.
    :param sensors: The measured outputs y, by name or by index from 0; all by default.
    :param known: The known inputs u, by name or by index from 0; none by default.
    :returns: The observer, from [u; y] to the estimates of [y; x].

    >>> observer = estim(ss(1, 1, 1, 0), 3, known=0)
    >>> observer.A, observer.B
    (array([[-2.]]), array([[1., 3.]]))
    """
    model = _with_states(sys)
    rows = _signals(sensors, model.OutputName, "output", default=slice(None))
    inputs = _signals(known, model.InputName, "input", default=[])
    return observer(model, rows, inputs, as_matrix(L, "L", len(model.A), len(rows)))


def reg(
    sys: System,
    K: Matrix,
    L: Matrix,
    sensors: Signals | None = None,
    known: Signals | None = None,
    controls: Signals | None = None,
) -> StateSpace:
    """Build an observer-based controller from a state feedback K and an observer's gain L.

    Call it as::

        C = reg(sys, K, L)
        C = reg(sys, K, L, sensors, known, controls)

    The controller applies u = -K x to the observer's estimate of x. It contains the minus sign, so close the loop with
    ``feedback(sys, C, +1)``. The poles of that loop are the eigenvalues of A - B K and of A - L C.

    :param sys: The plant, as a state-space model with the states to which K and L refer.
    :param K: The gain of the state feedback, as from `place` or `lqr`.
    :param L: As in `estim`.
    :param sensors: As in `estim`.
    :param known: The inputs that are known but not controlled; none by default. They become the first inputs of the
        controller.
    :param controls: The inputs u that the controller drives. By default they are all that are not `known`.
    :returns: The controller, from the known inputs and y to u.

    >>> G = ss(1, 1, 1, 0)
    >>> np.sort(pole(feedback(G, reg(G, 3, 5), +1))).round(6)
    array([-4., -2.])
    """
    model = _with_states(sys)
    others = _signals(known, model.InputName, "input", default=[])
    remaining = [j for j in range(model.shape[1]) if j not in others]
    u = _signals(controls, model.InputName, "input", default=remaining)
    if set(u) & set(others):
        raise DrcValueError("an input must not be among both the controls and the known inputs")
    return lqgreg(estim(model, L, sensors, u + others), as_matrix(K, "K", len(u), len(model.A)))


def _with_states(sys: System) -> StateSpace:
    model = as_state_space(sys)
    if len(model.A) == 0:
        raise DrcValueError("sys has no states to estimate; pass the plant as ss(A, B, C, D)")
    return model


def _signals(chosen: Signals | None, names: tuple[str, ...], what: str, default: slice | list[int]) -> list[int]:
    found = positions(default if chosen is None else chosen, names, what)
    if len(set(found)) < len(found):
        raise DrcValueError(f"an {what} is listed twice in {chosen!r}")
    return found


def observer(model: StateSpace, rows: list[int], known: list[int], L: Array, update: Array | None = None) -> StateSpace:
    """The observer from the `known` inputs and the measured `rows` to the estimates of [y; x].

    A current estimator adds `update` times the innovation to these estimates.
    """
    A, B, C, D = model._matrices.select(rows, known)
    n, p = L.shape
    if update is None:
        update = np.zeros((p + n, p))
    innovation = np.hstack([-D, np.eye(p)])
    direct = np.block([[D, np.zeros((p, p))], [np.zeros((n, len(known) + p))]])
    estimator = Realization(
        A - L @ C,
        np.hstack([B, 0 * L]) + L @ innovation,
        np.vstack([C, np.eye(n)]) - update @ C,
        direct + update @ innovation,
    )
    measured = tuple(model.OutputName[i] for i in rows)
    estimates = tuple(name and f"{name}_e" for name in measured + model.StateName)
    return StateSpace(estimator, Labels(model.Ts, tuple(model.InputName[j] for j in known) + measured, estimates))


def lqgreg(kest: System, K: Matrix) -> StateSpace:
    """Build the LQG regulator from a Kalman filter and a state feedback.

    Call it as::

        C = lqgreg(kest, K)

    The regulator applies u = -K x to the filter's estimate of x. It contains the minus sign, so close the loop with
    ``feedback(G, C, +1)``. The controls are the first known inputs of the filter. Any other known inputs become inputs
    of the regulator, before y.

    :param kest: The Kalman filter, which is the first result of `kalman`.
    :param K: The gain of the state feedback, as from `lqr`.
    :returns: The regulator, from y to u.

    >>> kest = kalman(ss(0, [[1, 1]], 1, 0), 1, 1).kest
    >>> np.sort(pole(feedback(tf(1, [1, 0]), lqgreg(kest, 3), +1))).round(6)
    array([-3., -1.])
    """
    estimator = as_state_space(kest, "kest")
    p, m = estimator.shape
    n = len(estimator.A)
    K = as_matrix(K, "K", columns=n)
    if p <= n or len(K) > m - (p - n):
        raise DrcValueError(f"kest must come from kalman, with at least as many known inputs as K has rows ({len(K)})")
    to_estimate = estimator._matrices.select(slice(p - n, None))
    loop = wired(to_estimate.before(-K), np.eye(m, len(K)))
    labels = Labels(estimator.Ts, estimator.InputName[len(K) :], estimator.InputName[: len(K)])
    return StateSpace(loop.select(inputs=slice(len(K), None)), labels)


def lqgtrack(kest: System, K: Matrix, dof: str = "2dof") -> StateSpace:
    """Build an LQG servo controller with integral action from a Kalman filter and the gain of `lqi`.

    Call it as::

        C = lqgtrack(kest, K)          # from [r; y] to u
        C = lqgtrack(kest, K, "1dof")  # from r - y to u, for feedback(G * C, 1)

    The controller applies u = -K [x; xi], where x is the filter's estimate and xi is the integral of r - y. Its output
    goes to the plant without a change of sign. The controls are the first known inputs of the filter. Any other known
    inputs become inputs of the controller, before r.

    :param kest: The filter from `kalman`, or an observer from `estim`.
    :param K: The gain from `lqi`.
    :param dof: With ``"2dof"`` the controller gets r and y separately, and with ``"1dof"`` only the error r - y.
    :returns: The controller, as a state-space model.

    >>> G = ss(-1, 1, 1, 0)
    >>> kest = kalman(G[:, [0, 0]], 1, 1).kest     # the noise enters where u does
    >>> C = lqgtrack(kest, lqi(G, np.eye(2), 1).K, "1dof")
    >>> round(dcgain(feedback(G * C)), 9)
    1.0
    """
    has_one_input = as_choice(dof, "dof", ("2dof", "1dof")) == "1dof"
    estimator = as_state_space(kest, "kest")
    n = len(estimator.A)
    sensors = estimator.shape[0] - n
    known = estimator.shape[1] - sensors
    K = as_matrix(K, "K")
    if sensors < 1 or len(K) > known:
        raise DrcValueError(f"kest must come from kalman, with at least as many known inputs as K has rows ({len(K)})")
    if K.shape[1] != n + sensors:
        raise DrcValueError(
            f"K must have {n + sensors} columns, for {n} states and {sensors} integrals, but has {K.shape[1]}; "
            "lqi gives such a gain"
        )
    I = np.eye(sensors)
    integrators = Realization(I if estimator.Ts else 0 * I, estimator._time_unit * I, I, 0 * I)
    parts = stacked(estimator._matrices.select(slice(sensors, None)), integrators).before(-K)
    servo = wired(parts, np.eye(known + 2 * sensors, len(K))).select(inputs=slice(len(K), None))
    # So far its last inputs are the filter's y and the integrators' r - y.
    if has_one_input:
        wiring = np.vstack([-I, I])
        names = ("",) * sensors
    else:
        wiring = np.block([[0 * I, I], [I, -I]])
        names = ("",) * sensors + estimator.InputName[known:]
    labels = Labels(estimator.Ts, estimator.InputName[len(K) : known] + names, estimator.InputName[: len(K)])
    return StateSpace(servo.after(block_diagonal(np.eye(known - len(K)), wiring)), labels)
