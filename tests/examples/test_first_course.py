"""Ten exercises of a first course, written as a student would from MATLAB habit. Each answer has a closed form."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

from drctoolbox import *  # noqa: F403

# ruff: noqa: F405
s = tf("s")


def test_a_gain_from_the_root_locus():
    G = 1 / (s * (s + 2) * (s + 4))
    r, k = rlocus(G)
    sgrid(0.5, 0)
    plt.axis([-6, 1, -3, 3])
    point = -2 / 3 + 2j / 3**0.5
    gain = 1 / abs(evalfr(G, point))
    wn, zeta, p = damp(feedback(gain * G, 1))
    assert (gain, zeta[0]) == pytest.approx((224 / 27, 0.5))


def test_a_lead_compensator():
    G = 40 / (s * (s + 2))
    Gm, Pm, Wcg, Wcp = margin(G)
    lead = np.radians(55 - Pm)
    alpha = (1 - np.sin(lead)) / (1 + np.sin(lead))
    mag, phase, w = bode(G, np.logspace(0, 2, 2000))
    wm = np.interp(-mag2db(np.sqrt(alpha)), -mag2db(np.squeeze(mag)), w)
    C = (s / (wm * np.sqrt(alpha)) + 1) / (s * np.sqrt(alpha) / wm + 1)
    hold("on")
    bode(C * G)
    plt.legend(["before", "after"])
    Gm, Pm, Wcg, Wcp = margin(C * G)
    assert Pm == pytest.approx(np.degrees(lead + np.arctan(2 / wm)), abs=0.01)
    assert db2mag(mag2db(Gm)) == np.inf


def test_the_rules_of_ziegler_and_nichols():
    G = 1 / (s + 1) ** 3
    Ku, _, Wu, _ = margin(G)
    Tu = 2 * np.pi / Wu
    C = pidstd(0.6 * Ku, Tu / 2, Tu / 8)
    parallel_form = pid(C)
    T = feedback(C * G, 1)
    step(T, feedback(pidtune(G, C).C * G, 1))
    assert (parallel_form.Kp, parallel_form.Ki) == pytest.approx((4.8, 4.8 * 3**0.5 / np.pi))
    assert 30 < stepinfo(T).Overshoot < 50


def test_internal_model_control():
    K, tau, theta, lam = 2, 10, 2, 3
    G = tf(K, [tau, 1], "InputDelay", theta)
    model = pade(G, 1)
    Q = (tau * s + 1) * (theta / 2 * s + 1) / (K * (lam * s + 1))
    C = pidstd(minreal(Q / (1 - Q * model)))
    assert C.Kp == pytest.approx((tau + theta / 2) / (K * (lam + theta / 2)))
    assert (C.Ti, C.Td) == pytest.approx((tau + theta / 2, tau * theta / (2 * tau + theta)))
    assert allmargin(C * G).Stable


def test_a_smith_predictor():
    P = tf(5.6, [40.2, 1], "OutputDelay", 93.9, "InputName", "u", "OutputName", "y")
    Gp = tf(5.6, [40.2, 1], "InputName", "u", "OutputName", "yp")
    Dp = tf(np.exp(-totaldelay(P) * s), "InputName", "yp", "OutputName", "y1")
    C = pidstd(0.5, 40.2, "InputName", "e", "OutputName", "u")
    T = connect(P, Gp, Dp, C, sumblk("e = r - yp - y + y1"), "r", "y")
    y, t, _ = step(T, 400)
    assert y == pytest.approx(1 - np.exp(-np.maximum(t - 93.9, 0) * 0.5 * 5.6 / 40.2), abs=1e-4)


def test_cascade_control():
    inner, outer = 3 / (s + 2), 10 / (s + 1) ** 3
    C2, _ = pidtune(inner, pidstd(1, 1), 2)
    loop2 = feedback(inner * C2, 1)
    C1, info = pidtune(loop2 * outer, pidstd(1, 1), 0.2)
    cascade = feedback(outer * loop2 * C1, 1)
    single = feedback(outer * inner * pidtune(outer * inner, "PI", 0.2).C, 1)
    step(single, "r", cascade, "b")
    assert abs(evalfr(C1 * loop2 * outer, 0.2j)) == pytest.approx(1)
    assert info.PhaseMargin >= 59.5 and dcgain(cascade) == pytest.approx(1)


def test_an_observer():
    A, B, C = np.array([[0, 1], [20.6, 0]]), np.array([[0], [1]]), np.array([[1, 0]])
    G = ss(A, B, C, 0)
    K = acker(A, B, [-1.8 + 2.4j, -1.8 - 2.4j])
    L = acker(A.T, C.T, [-8, -8]).T
    observer = estim(G, L, 0, 0)
    regulator = reg(G, K, L)
    initial(feedback(G, regulator, +1), [1, 0, 0, 0], 4)
    assert np.poly(pole(observer)) == pytest.approx([1, 16, 64])
    assert np.concatenate(tfdata(-regulator)) == pytest.approx([0, 778.16, 3690.72, 1, 19.6, 151.2])


def test_an_lqg_servo():
    G = c2d(ss("[0 1; -2 -3]", "[0; 1]", "[1 0]", 0), 0.1)
    kest, L, P, *_ = kalman(ss(G.A, np.hstack([G.B, G.B]), G.C, 0, G.Ts), 1, 0.01)
    K = lqi(G, np.diag([1, 1, 100]), 1).K
    servo = lqgtrack(kest, K)
    T = feedback(G * servo, 1, 1, 0, +1)[0, 0]
    u, t = gensig("square", 20, 40, 0.1)
    y, t, _ = lsim(T, u, t)
    assert y[[199, 299]] == pytest.approx([1, 0], abs=1e-3)


def test_canonical_forms():
    G = ss(tf([1, 3], [1, 6, 11, 6]))
    modal, T = canon(G, "modal")
    assert (modal.B.ravel() * modal.C.ravel())[:2] == pytest.approx([1, -1])
    A, B, C, D = tf2ss([1, 3], [1, 6, 11, 6])
    companion, T = canon(ss(A, B, C, D), "companion")
    assert companion.A[:, -1] == pytest.approx([-6, -11, -6])
    Abar, Bbar, Cbar, T, k = obsvf(A, B, C)
    assert (sum(k), Abar[0, 0], sum(ctrbf(A, B, C).k)) == pytest.approx((2, -3, 3))


def test_mixed_sensitivity_and_a_check_of_robustness():
    G = 200 / ((10 * s + 1) * (0.05 * s + 1) ** 2)
    W1, W3 = makeweight(db2mag(40), 5, db2mag(-6)), makeweight(0.2, 30, 10)
    K, CL, gam, info = mixsyn(G, W1, 0.1, W3)
    loops = loopsens(G, K)
    sigma(loops.So, "b", gam / W1, "b--", loops.To, "r", gam / W3, "r--")
    reduced = balred(K, [2, 3])
    step(feedback(G * reduced, 1))
    stabmarg, wcu, _ = robstab(feedback(G * (1 + W3 * ultidyn("Delta", [1, 1])) * K, 1))
    assert stabmarg.UpperBound == pytest.approx(1 / norm(W3 * loops.To, np.inf), rel=1e-3)
    assert stabmarg.LowerBound >= 1 / gam
