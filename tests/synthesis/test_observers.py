"""Observers, regulators and servos, judged by the separation principle."""

import numpy as np
import pytest

from drctoolbox import DrcError, dcgain, drss, estim, evalfr, feedback, kalman, lft, lqgtrack, lqi, pole, reg, rss, ss

POINT = 0.4 + 1.3j


@pytest.fixture(params=["continuous", "discrete"])
def plant(request):
    """Four states, two outputs and three inputs, with a feedthrough."""
    G = rss(4, 2, 3, rng=3) if request.param == "continuous" else drss(4, 2, 3, Ts=0.1, rng=3)
    D = np.random.default_rng(0).normal(size=(2, 3))
    return ss(G.A, G.B, G.C, D, G.Ts, InputName=["u0", "d", "u1"], OutputName=["y0", "y1"])


def gain(*shape):
    return 0.3 * np.random.default_rng(1).normal(size=shape)


def assert_poles(system, *matrices):
    expected = np.concatenate([np.linalg.eigvals(M) for M in matrices])
    assert np.poly(pole(system)) == pytest.approx(np.poly(expected), abs=1e-8)


def test_an_observer_reproduces_the_state_that_known_inputs_cause(plant):
    A, B, C, D = plant.A, plant.B[:, [2, 0]], plant.C[1:], plant.D[1:, [2, 0]]
    observer = estim(plant, gain(4, 1), "y1", ["u1", "u0"])
    x = np.linalg.solve(POINT * np.eye(4) - A, B)
    y = C @ x + D
    assert evalfr(observer, POINT) @ np.vstack([np.eye(2), y]) == pytest.approx(np.vstack([y, x]))
    assert observer.InputName == ("u1", "u0", "y1")
    assert_poles(observer, A - gain(4, 1) @ C)


def test_by_default_an_observer_knows_no_input(plant):
    assert pytest.approx(gain(4, 2)) == estim(plant, gain(4, 2)).B


def test_a_regulator_separates(plant):
    K, L = gain(3, 4), gain(4, 2)
    assert_poles(feedback(plant, reg(plant, K, L), +1), plant.A - plant.B @ K, plant.A - L @ plant.C)


def test_a_regulator_with_a_known_disturbance_acts_as_the_state_feedback(plant):
    K, L, A, B = gain(2, 4), gain(4, 1), plant.A, plant.B
    regulator = reg(plant, K, L, sensors=0, known="d")
    assert (regulator.InputName, regulator.OutputName) == (("d", "y0"), ("u0", "u1"))
    R, G = evalfr(regulator, POINT), evalfr(plant[0, :], POINT)
    u = np.linalg.solve(np.eye(2) - R[:, 1:] @ G[:, [0, 2]], R[:, :1] + R[:, 1:] @ G[:, 1:2])
    assert u == pytest.approx(-K @ np.linalg.solve(POINT * np.eye(4) - A + B[:, [0, 2]] @ K, B[:, 1:2]))


@pytest.mark.parametrize("kind", ["current", "delayed"])
def test_a_servo_has_the_poles_of_its_two_designs_and_tracks(plant, kind):
    G = plant[:, ["u0", "u1"]]
    kest, L, *_ = kalman(plant[:, ["u0", "u1", "d"]], 1, 1, kind=kind)
    K, _, regulator_poles = lqi(G, 1, 1)
    with_error_alone = feedback(G * lqgtrack(kest, K, "1dof"), np.eye(2))
    servo = lqgtrack(kest, K)
    loop = G * lft(servo[[0, 1, 0, 1], :], G)
    for T in (with_error_alone, loop):
        assert dcgain(T) == pytest.approx(np.eye(2), abs=1e-8)
    assert_poles(with_error_alone, np.diag(regulator_poles), G.A - L @ G.C)
    # The reference does not excite the filter's error, so the loop follows it as the state feedback does.
    integrator = G.Ts / (POINT - 1) if G.Ts else 1 / POINT
    x = np.linalg.solve(POINT * np.eye(4) - G.A, G.B)
    y = G.C @ x + G.D
    u = np.linalg.solve(np.eye(2) + K[:, :4] @ x - integrator * K[:, 4:] @ y, -integrator * K[:, 4:])
    assert evalfr(loop, POINT) == pytest.approx(y @ u)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda G: estim(G, gain(2, 4)), "L must have 4 rows"),
        (lambda G: estim(G, gain(4, 1), "y2"), "no output is named"),
        (lambda G: estim(G, gain(4, 2), [0, 0]), "listed twice"),
        (lambda G: estim(G.A, gain(4, 2)), "no states"),
        (lambda G: reg(G, gain(2, 4), gain(4, 2)), "K must have 3 rows"),
        (lambda G: reg(G, gain(1, 4), gain(4, 2), known=0, controls=0), "both"),
        (lambda G: lqgtrack(estim(G, gain(4, 2), known=0), gain(1, 4)), "lqi gives such a gain"),
        (lambda G: lqgtrack(estim(G, gain(4, 2)), gain(1, 6)), "known inputs"),
        (lambda G: lqgtrack(estim(G, gain(4, 2), known=0), gain(1, 6), "3dof"), "dof must be one of"),
    ],
)
def test_bad_input_is_named(plant, call, cause):
    with pytest.raises(DrcError, match=cause):
        call(plant)
