import numpy as np
import pytest
import reference
import scipy.linalg as la
from hypothesis import given
from reference import seeds, value_at

import drctoolbox as drc
from drctoolbox import DrcError, kalman, lqg, lqr, place, ss


@given(seeds)
def test_gains_against_scipy(seed):
    rng = np.random.default_rng(seed)
    A, B, Q, R = rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), np.diag([1.0, 2, 3]), np.diag([0.5, 2])
    N = 0.1 * rng.normal(size=(3, 2))
    X, Y = la.solve_continuous_are(A, B, Q, R, s=N), la.solve_discrete_are(A, B, Q, R)
    K = np.linalg.solve(R, B.T @ X + N.T)
    for found, expected in (
        (lqr(A, B, Q, R, N).K, K),
        (lqr(ss(A, B, np.eye(3), 0), Q, R, N).S, X),
        (drc.lqe(A.T, np.eye(3), B.T, Q, R, N).L, K.T),
        (lqr(ss(A, B, np.eye(3), 0, 1), Q, R).S, Y),
        (drc.dlqr(A, B, Q, R).K, np.linalg.solve(R + B.T @ Y @ B, B.T @ Y @ A)),
        (drc.dlqe(A.T, np.eye(3), B.T, Q, R).M, Y @ B @ np.linalg.inv(R + B.T @ Y @ B)),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-6 * abs(expected).max())


@pytest.mark.parametrize("Ts, kind", [(0, "current"), (1, "current"), (1, "delayed")])
def test_the_filters_error_has_the_stated_covariance_and_ignores_u(Ts, kind):
    G = (drc.drss if Ts else drc.rss)(3, 2, 2, rng=1)
    kest, _, P, _, Z = kalman(G, 2, np.diag([0.5, 1]), kind=kind)
    # From (u, w, v) to the filter's inputs (u, y), and to the state.
    measured = drc.block([[np.eye(1, 2), 0], [G, np.eye(2)]])
    error = kest[2:, :] * measured - ss(G.A, G.B, np.eye(3), 0, G.Ts) * np.eye(2, 4)
    np.testing.assert_allclose(value_at(error, 0.3 + 2j)[:, 0], 0, atol=1e-10)
    found = reference.white_weight((error[:, 1:] * np.diag([2, 0.5, 1]) ** 0.5).T)
    np.testing.assert_allclose(found, Z if Ts and kind == "current" else P, atol=1e-9)


@pytest.mark.parametrize("Ts", [0, 1])
def test_lqg_is_the_h2_controller(Ts):
    rng = np.random.default_rng(2)
    A, B, C, D, E, F = (rng.normal(size=shape) for shape in ((2, 2), (2, 1), (1, 2), (1, 1), (3, 3), (3, 3)))
    G = ss(A, B, C, D, Ts)
    P = ss(A, np.hstack([F[:2], B]), np.vstack([E[:, :2], C]), np.block([[np.zeros((3, 3)), E[:, 2:]], [F[2:], D]]), Ts)
    np.testing.assert_allclose(value_at(lqg(G, E.T @ E, F @ F.T, "current"), 2j), value_at(drc.h2syn(P, 1, 1).K, 2j))
    noisy = ss(A, np.hstack([B, np.eye(2)]), C, np.hstack([D, [[0, 0]]]), Ts)
    assembled = drc.lqgreg(kalman(noisy, np.eye(2), 1, kind="delayed").kest, lqr(G, 1, 1).K)
    np.testing.assert_allclose(value_at(assembled, 2j), value_at(lqg(G, 1, 1), 2j))


@given(seeds)
def test_place(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(3, 3))
    for inputs, poles in ((1, [-1, -1, -1]), (1, [-1 + 1j, -1 - 1j, -2]), (2, [-1, -1, -3])):
        B = rng.normal(size=(3, inputs))
        np.testing.assert_allclose(np.poly(A - B @ place(A, B, poles)), np.poly(poles), rtol=1e-6)


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: place(np.eye(2), [1, 1], [-1, -2]), "not controllable"),
        (lambda: place(np.eye(2, k=1), [0, 1], [1j, -2]), "conjugate"),
        (lambda: lqr(np.diag([1, -1]), [0, 1], 1, 1), "u cannot reach the mode at 1"),
        (lambda: lqr(1, 1, -1, 1), "Q must be positive"),
        (lambda: drc.lqe(np.diag([1, -1]), np.eye(2), [0, 1], 1, 1), "y does not see the mode at 1"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(DrcError, match=words):
        call()
