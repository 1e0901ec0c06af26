"""Models whose modes span many decades, or whose matrices are far from normal."""

import numpy as np
import pytest
from marks import quick_then_slow
from precise import frequencies, points, random_ss, random_zpk, response, watched

import drctoolbox as drc
from drctoolbox import DrcError, dcgain, hinfnorm, hsvd, minreal, pole, ss, stepinfo, tf, tzero, zpk

s = tf("s")


def three_modes(fastest):
    return ss(np.diag([-1e-3, -3e-3, -fastest]), [1e-3, 1e-3, fastest], [[1, -2.5, 1]], 0)


def test_minreal_keeps_slow_modes_and_still_removes_their_copies():
    G = three_modes(1e7)
    assert dcgain(minreal(G)) == pytest.approx(7 / 6, rel=1e-12)
    np.testing.assert_allclose(np.sort(pole(minreal(G + G))), [-1e7, -3e-3, -1e-3], rtol=1e-9)


def test_minreal_removes_a_mode_that_only_rounding_connects():
    assert pole(minreal(ss(np.diag([-1, -2]), [1, 1e-17], [1, 1], 0))) == pytest.approx([-1])


def test_hankel_values_of_slow_modes():
    # From scipy's Gramians.
    np.testing.assert_allclose(hsvd(three_modes(1e6)), [0.5, 0.273657, 0.190324], rtol=3e-6)


def test_a_root_at_zero_cancels_within_a_given_tolerance():
    assert pole(minreal(tf([1, 1e-6], [1, -0.5, 0], 0.1), 1e-3)) == pytest.approx([0.5])  # as in Octave
    G = (s + 1e-6) / (s * (s + 1))
    assert pole(minreal(G, 1e-3)) == pytest.approx([-1]) and len(pole(minreal(G))) == 2


def test_a_pair_near_one_cancels_only_if_the_response_allows():
    assert dcgain(minreal(zpk([1 - 2e-9], [1 - 1e-9], 1, 1))) == pytest.approx(2, rel=1e-6)


def test_the_peak_of_a_servo_loop():
    P = drc.augw(tf(11.2, [1, 0.12]) * tf(1, [1, 1e-5]), (s / 1.5 + 20) / (s + 2e-7), 1)
    A = [[-2e-7, 0, 0], [604087.3493144622, -273777.4403963261, -1509861.1070752244], [0, 2, 0]]
    K = ss(A, [4, 0, 0], [302043.6746572311, -136888.66019316306, -754930.5535373122], 0)
    assert hinfnorm(drc.lft(P, K)).peak == pytest.approx(4.463229, rel=2e-7)  # computed with 40 digits


@pytest.mark.parametrize("order", [16, 24])
def test_the_dc_gain_of_a_companion_form(order):
    poles = np.geomspace(1e-3, 1e4, order)
    assert dcgain(ss(tf(1, np.poly(-poles)))) * poles.prod() == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("seed", quick_then_slow(range(25), quick=8))
def test_responses_are_as_accurate_as_a_plain_solve(seed):
    rng = np.random.default_rng(seed)
    n, decades = rng.integers(10, 31), rng.choice([1, 4, 7, 10])
    if seed % 2:
        G, poles = random_ss(rng, n, decades, (2, 2), True)
    else:
        Z = random_zpk(rng, n, decades)
        G, poles = watched(lambda: ss(tf(Z)))[0], Z.P[0][0]
    w = frequencies(poles)
    true = response(G, points(w, 0))
    plain = np.array([G.C @ np.linalg.solve(1j * x * np.eye(n) - G.A, G.B) + G.D for x in w])
    assert abs(np.moveaxis(drc.freqresp(G, w), -1, 0) / true - 1).max() <= max(1e-8, 3 * abs(plain / true - 1).max())
    if poles.all():
        peak, where = hinfnorm(G)
        assert np.linalg.norm(true, 2, axis=(1, 2)).max() <= peak * (1 + 1e-7)
        attained = response(G, points([where], 0))[0] if where < np.inf else G.D
        assert np.linalg.norm(attained, 2) == pytest.approx(peak, rel=1e-7, abs=0)


def test_norms_and_gramians_of_a_stiff_loop():
    # 1 / (s^2 + a s + b) has the squared H2 norm 1 / (2 a b). The states mix its poles near -1e-6 and -1e6.
    T = np.array([[1.0, 1], [1, 2]])
    G = ss(T @ [[0, 1], [-1, -(2.0**20)]] @ [[2, -1], [-1, 1]], T[:, 1], [2, -1], 0)
    assert drc.norm(G) ** 2 == pytest.approx(2.0**-21, rel=1e-9, abs=0)
    np.testing.assert_allclose(drc.lyap(G.A, G.B @ G.B.T), 2.0**-21 * T @ T.T, rtol=1e-9)
    assert pole(G).prod() == pytest.approx(1, rel=1e-12)


def test_the_zeros_of_a_system_whose_transfer_function_vanishes():
    assert tzero(ss([[2, -1, 0], [0, 0, 0], [-1, 0, 0]], [0, 0, 1], [0, -1, 0], 0)) == pytest.approx([2])


def test_slow_zeros_of_several_channels():
    g, h = (s + 1e-5) / ((s + 1e-3) * (s + 1e6)), (s - 2e-4) / ((s + 1) * (s + 1e5))
    square = np.array([[1, 2], [3, 4]]) * drc.append(ss(g), ss(h)) * np.array([[1, 1], [0, 1]])
    np.testing.assert_allclose(np.sort(tzero(square)), [-1e-5, 2e-4], rtol=1e-6)
    np.testing.assert_allclose(tzero(drc.block([[g], [g * h]])), [-1e-5], rtol=1e-6)


@pytest.mark.parametrize("zero", [30, 1000])
def test_a_small_undershoot(zero):
    # y = 1 - (1 + a t) exp(-t) with a = 1 + 1 / zero is least at t = 1 - 1 / a. For 30, that is 0.05319 percent.
    a = 1 + 1 / zero
    assert stepinfo((1 - s / zero) / (s + 1) ** 2).Undershoot == pytest.approx(100 * (a * np.exp(1 / a - 1) - 1), 1e-4)


def test_a_long_chain_settles():
    from scipy.special import gammaincinv

    assert stepinfo(zpk([], [-1] * 20, 1)).SettlingTime == pytest.approx(gammaincinv(20, 0.98), rel=1e-6)


@pytest.mark.parametrize("n", [28, 30])
def test_an_ill_conditioned_riccati_equation(n):
    # The optimal poles of n integrators are Butterworth's, whose polynomial ends in 1.
    X = drc.care(np.eye(n, k=1), np.eye(n)[:, -1], np.diag([1] + [0] * (n - 1)), 1).X
    assert X[0, -1] == pytest.approx(1, rel=1e-6)


def test_a_riccati_failure_gives_its_true_reason():
    with pytest.raises(DrcError, match="ill conditioned"):
        drc.care(np.eye(60, k=1), np.eye(60)[:, -1], np.diag([1] + [0] * 59), 1)
    with pytest.raises(DrcError, match="eigenvalues on the stability boundary"):
        drc.care(-1, 1, -4, 1)
