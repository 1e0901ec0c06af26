"""Conversions keep the system, or say that they do not."""

import numpy as np
import pytest
from conversions import of_rational, of_state_space
from hypothesis import given
from marks import quick_then_slow
from precise import random_ss, random_zpk
from reference import seeds

import drctoolbox as drc
from drctoolbox import DrcWarning, balreal, balred, block, c2d, d2c, dcgain, pole, ss, tf, tfdata, zpk

s = tf("s")
G6 = 1 / ((s**2 + s + 1) * (s + 1) ** 4)
# A computed tf keeps its roots, so these repeat the conversions of a zpk.
AS_FOR_ZPK = {"ss(tf)", "ss(discrete tf)"}


def lag(T):
    return 1 / (T * s + 1)


@pytest.mark.parametrize("source", [of_rational, of_state_space])
@pytest.mark.parametrize("seed", quick_then_slow(range(20), quick=6))
def test_textbook_models_convert_without_a_warning(source, seed):
    for name, error, warned in source(seed, "textbook"):
        assert error <= 1e-6 and not warned, name


@pytest.mark.parametrize("source", [of_rational, of_state_space])
@pytest.mark.parametrize("seed", quick_then_slow(range(20), quick=2))
def test_hard_models_convert_to_six_digits_or_warn(source, seed):
    results = list(source(seed, "hard"))
    assert [name for name, error, warned in results if not (error <= 1e-6 or warned)] == []
    assert sum(warned for name, _, warned in results if name not in AS_FOR_ZPK) <= 3


@pytest.mark.parametrize(
    "convert",
    [
        lambda: tf(balreal(G6).sys),
        lambda: balred(G6, 6),
        lambda: d2c(c2d(G6, 0.1)),
        lambda: d2c(c2d(G6, 0.1, "foh"), "foh"),
        lambda: tf(d2c(c2d(ss(G6), 1e-3))),
        lambda: tf(d2c(c2d(ss(G6), 0.1, "tustin"), "tustin")),
    ],
)
def test_a_round_trip_gives_the_same_polynomials(convert):
    result = convert()
    assert dcgain(result) == pytest.approx(1, rel=1e-8)
    np.testing.assert_allclose(result.Numerator[0][0], [1], rtol=1e-8)
    np.testing.assert_allclose(result.Denominator[0][0], [1, 5, 11, 14, 11, 5, 1], rtol=1e-8)


@pytest.mark.parametrize("order", [8, 20])
def test_sampling_a_long_chain_of_lags(order):
    assert dcgain(c2d(zpk([], [-1] * order, 1), 0.01)) == pytest.approx(1, rel=1e-10)


def test_sampled_integrators_have_the_eulerian_numerator():
    np.testing.assert_allclose(tfdata(c2d(1 / s**5, 1))[0] * 120, [0, 1, 26, 66, 26, 1], rtol=1e-12)


def test_an_integrator_stays_on_one_in_the_coefficients():
    assert np.count_nonzero(pole(c2d(1 / (s**2 * (s + 1)), 1e-3)) == 1) == 2


def test_a_stiff_transfer_matrix_keeps_its_slow_modes():
    G = ss(block([[lag(1000), lag(1e-6)], [lag(300), lag(1e-6) * lag(100)]]))
    np.testing.assert_allclose(dcgain(G), np.ones((2, 2)), rtol=1e-10)
    np.testing.assert_allclose(np.sort(pole(G)), [-1e6, -1e-2, -1 / 300, -1e-3], rtol=1e-9)


def test_an_integrator_beside_fast_poles_is_not_lost():
    g = 5e7 / ((s + 0.4) * (s + 5e3) * (s + 1e4))
    assert not drc.isstable(block([[s * g], [g / s]])) and not drc.isstable(ss(block([[s * g], [g / s]])))


def test_a_channel_far_weaker_than_the_rest_is_kept():
    G = ss(block([[lag(1), 1e-20 * lag(3)], [0, 1]]))
    assert drc.evalfr(G, 1j)[0, 1] == pytest.approx(1e-20 / (1 + 3j), rel=1e-9, abs=0)


def test_a_transfer_matrix_has_its_mcmillan_degree():
    states, channels = np.arange(1, 9), np.arange(1, 5)
    poles = -np.array([100, 30, 10, 3, 1, 0.3, 0.1, 0.01])
    G = ss(np.diag(poles[::-1]), np.cos(np.outer(states, channels)), np.sin(np.outer(channels, states)), 0)
    np.testing.assert_allclose(np.sort(pole(tf(G))), poles, rtol=1e-9)


@given(seeds)
def test_realizations_of_textbook_matrices_are_minimal(seed):
    rng = np.random.default_rng(seed)
    G, W, n = random_zpk(rng, 4, 2), random_zpk(rng, 2, 3), rng.integers(1, 7)
    assert len(ss(block([[W, -W * G], [0, 1], [1, -G]])).A) == 6
    assert len(ss(tf(random_ss(rng, n, 3, (2, 3), True)[0])).A) == n


@pytest.mark.parametrize("Ts", [0, 0.1])
def test_dense_states_do_not_add_zeros_or_move_integrators(Ts):
    G = ss((s + 3) / (s**2 * (s + 1) * (s + 2) * (s + 5)))
    G = drc.ss2ss(c2d(G, Ts) if Ts else G, np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0])
    zeros, poles, _ = drc.zpkdata(G)
    assert len(zeros) == (4 if Ts else 1) and np.count_nonzero(poles == bool(Ts)) == 2 and dcgain(G) == np.inf


def test_a_zero_far_beyond_the_poles_is_no_rounding_error():
    zeros = drc.zero(ss(zpk([-1e5, -2e5], [-1e-5, -2e-5, -3e-5], 1)))
    np.testing.assert_allclose(np.sort(zeros), [-2e5, -1e5], rtol=1e-6)


def test_large_models_are_factored_in_floats():
    G = drc.rss(80, rng=0)
    assert drc.evalfr(zpk(G), 1j) == pytest.approx((G.C @ np.linalg.solve(1j * np.eye(80) - G.A, G.B) + G.D).item())


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: tfdata(zpk([], np.outer(np.arange(50, 80), [-1e-3 + 1j, -1e-3 - 1j]).ravel(), 1)), "cannot hold"),
        (lambda: c2d(ss(lag(1e12)), 1), "rounding in c2d"),
        (lambda: ss(zpk([-1e-6] * 2, [-1e3, -1e4], 1)), "realizing"),
    ],
)
def test_what_floats_cannot_hold_warns_at_the_callers_line(call, words):
    with pytest.warns(DrcWarning, match=words) as caught:
        call()
    assert caught[0].filename == __file__


def test_tustin_has_matlabs_states():
    # With w = (1 - a Ts/2) x - b u Ts/2, as MATLAB's documentation of c2d defines them.
    G = c2d(ss(-2, 3, 5, 0), 0.1, "tustin")
    np.testing.assert_allclose([G.A, G.B, G.C, G.D], np.reshape([0.9, 0.3, 5, 0.75], (4, 1, 1)) / 1.1)
    np.testing.assert_allclose(drc.ssdata(d2c(G, "tustin")), np.reshape([-2, 3, 5, 0], (4, 1, 1)))
