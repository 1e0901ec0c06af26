"""What MATLAB scripts say."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import drctoolbox as drc
from drctoolbox import DrcError, evalfr, hinfnorm, hinfsyn, lqg, lqi, lqr, pole, ss, sysic, tf

A, B = np.array([[0.0, 1], [0, 0]]), np.array([[0.0], [1]])
s = tf("s")


def random_system(rng, n, p, m, Ts=0):
    return ss(*(rng.normal(size=shape) for shape in ((n, n), (n, m), (p, n), (p, m))), Ts)


@given(st.integers(0, 1000))
def test_sysic_equals_the_algebra_of_its_diagram(seed):
    rng = np.random.default_rng(seed)
    G, K = random_system(rng, 3, 2, 3), random_system(rng, 2, 2, 2)
    loop = sysic({"G": G, "K": K}, "[ r{2}; d ]", "[G(2,1); 2.5*K(1) - d; r]", {"G": "[K(1:2); -d]", "K": "[r - G]"})
    g, k, r, d = evalfr(G, 1j), evalfr(K, 1j), np.eye(3)[:2], np.eye(3)[2:]
    y = np.linalg.solve(np.eye(2) + g[:, :2] @ k, g[:, :2] @ k @ r - g[:, 2:] @ d)
    assert np.allclose(evalfr(loop, 1j), np.vstack([y[::-1], 2.5 * (k @ (r - y))[:1] - d, r]))
    assert loop.InputName == ("r(1)", "r(2)", "d")


@pytest.mark.parametrize(
    "inputvar, drive, words",
    [
        ("[r]", "[r - H]", "no signal 'H'"),
        ("[r{2}]", "[r]", "G has 1 inputs"),
        ("[r{2}]", "[r - G]", "sizes"),
        ("[r]", "[G(0)]", "channels 1 to 1"),
        ("[r]", "[r G]", "not a sum"),
        ("[G]", "[G]", "repeats"),
    ],
)
def test_sysic_names_the_slip(inputvar, drive, words):
    with pytest.raises(DrcError, match=words):
        sysic({"G": 1 / s}, inputvar, "[G]", {"G": drive})


@given(st.integers(0, 1000), st.integers(1, 5))
def test_companion_forms_agree_with_scipy(seed, n):
    rng = np.random.default_rng(seed)
    num, den = rng.normal(size=(2, n + 1)), rng.normal(size=n + 1)
    assert all(np.allclose(*pair) for pair in zip(drc.tf2ss(num, den), signal.tf2ss(num, den)))
    matrices = drc.ssdata(drc.append(random_system(rng, n, 1, 1), random_system(rng, 2, 1, 1)))
    assert all(np.allclose(*pair) for pair in zip(drc.ss2tf(*matrices, 1), signal.ss2tf(*matrices, 1)))


def test_short_field_names():
    G = tf([1, 2], [1, 3])
    assert (G.num[0][0].tolist(), G.den[0][0].tolist(), drc.zpk(G).p[0][0].item()) == ([1, 2], [1, 3], -3)
    lag = ss(-1, 2, 3, 4)
    assert [M.item() for M in (lag.a, lag.b, lag.c, lag.d)] == [-1, 2, 3, 4]


def test_the_options_of_hinfsyn():
    P = ss(0, "[1 0 1]", "[1; 0; 1]", "[0 0 0; 0 0 1; 0 1 0]")
    for result in (
        hinfsyn(P, 1, 1, 0.1, 10, 1e-4),
        hinfsyn(P, 1, 1, RelTol=1e-4, method="ric"),
        hinfsyn(P, 1, 1, "GMIN", 0.1, "GMAX", 10, "TOLGAM", 1e-4, "DISPLAY", "off"),
    ):
        assert result.gam == pytest.approx(2**0.5, rel=1.1e-4)
    with pytest.raises(DrcError, match="not reached"):
        hinfsyn(P, 1, 1, 0.1, 1.2, 1e-3)
    assert drc.norm(1 / (s + 2), np.inf, 1e-6) == pytest.approx(0.5)


@pytest.mark.parametrize("Ts, kind", [(0, "delayed"), (0.1, "delayed"), (0.1, "current")])
def test_a_servo_separates_and_tracks(Ts, kind):
    G = random_system(np.random.default_rng(1), 2, 1, 1, Ts)
    one, two = (lqg(G, np.eye(3), np.eye(3), 4, dof, kind) for dof in ("1dof", "2dof"))
    estimator = (drc.dlqr if Ts else lqr)(G.A.T, G.C.T, np.eye(2), 1).poles
    wanted = np.poly(np.append(lqi(G, [1, 1, 4], 1).poles, estimator))
    for loop in (drc.feedback(G * one, 1), sysic({"G": G, "K": two}, "r", "G", {"G": "K", "K": "r; G"})):
        assert np.allclose(np.poly(pole(loop)), wanted) and drc.dcgain(loop) == pytest.approx(1)


@pytest.mark.parametrize(
    "slip, advice",
    [
        (lambda: A - B @ lqr(A, B, 1, 1), r"lqr\(...\).K"),
        (lambda: -lqr(A, B, 1, 1), r"lqr\(...\).K"),
        (lambda: ss(1) * lqr(A, B, 1, 1), r"lqr\(...\).K"),
        (lambda: drc.lqgreg(drc.kalman(ss(0, [[1, 1]], 1, 0), 1, 1).kest, lqr(0, 1, 1, 1)), r"lqr\(...\).K"),
        (lambda: hinfnorm(1 / (s + 1)) < 1, r"\.peak"),
        (lambda: 1 / hinfnorm(1 / (s + 1)), r"\.peak"),
        (lambda: s ^ 2, r"G\*\*2"),
        (lambda: math.exp(-2 * s), r"np.exp\(-2\*s\)"),
        (lambda: drc.ss2tf(-1, 1, 1, 0, 1), "counts from 0"),
        (lambda: drc.acker(A, np.eye(2), [-1, -2]), "1 column"),
    ],
)
def test_where_python_cannot_follow_the_error_gives_the_line(slip, advice):
    with pytest.raises(DrcError, match=advice):
        slip()
