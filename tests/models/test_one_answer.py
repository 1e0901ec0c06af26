"""A system gives the same answers in every form."""

import pickle

import numpy as np
import pytest
import scipy.signal
from marks import quick_then_slow, slow_case
from precise import _matrix, watched
from routes import Exact, checks

import drctoolbox as drc
from drctoolbox import DrcWarning, block, c2d, d2c, dcgain, feedback, frd, margin, minreal, pid, pole, ss, tf, zero, zpk

s = tf("s")


@pytest.mark.parametrize("seed", quick_then_slow(range(24), quick=8))
def test_every_form_agrees_with_1000_bits(seed):
    """These models are ordinary, so a warning is no excuse here."""
    results = list(checks(seed))
    assert results
    assert [name for name, is_right, warned in results if warned or not is_right] == []


def lags(size):
    def entry(i, j):
        return (1 + (i == j)) / ((1 + size * i + j) * s + 1) / ((1.5 + i + size * j) * s + 1)

    return block([[entry(i, j) for j in range(size)] for i in range(size)])


def loop_poles(size):
    """From two states per entry, written down directly."""
    A, B, C = np.zeros((2 * size**2,) * 2), np.zeros((2 * size**2, size)), np.zeros((size, 2 * size**2))
    for k, (i, j) in enumerate(np.ndindex(size, size)):
        a, b = 1 / (1 + size * i + j), 1 / (1.5 + i + size * j)
        A[2 * k : 2 * k + 2, 2 * k : 2 * k + 2], B[2 * k, j], C[i, 2 * k + 1] = [[-a, 0], [b, -b]], a, 1 + (i == j)
    return np.linalg.eigvals(A - B @ C)


@pytest.mark.parametrize("kind", [tf, zpk, ss])
@pytest.mark.parametrize("size", [3, slow_case(4)])
def test_the_poles_of_a_loop_with_several_channels(size, kind):
    T = feedback(kind(lags(size)), np.eye(size))
    for same in (T, T.T, 2 * T, pickle.loads(pickle.dumps(T)), zpk(T), minreal(T)):
        np.testing.assert_allclose(np.sort_complex(pole(same)), np.sort_complex(loop_poles(size)), rtol=1e-7)
    assert size == 4 or pole(T).real.max() == pytest.approx(-0.115203, abs=1e-6)


@pytest.mark.parametrize("shape", [(2, 2), (5, 4)])
def test_typed_coefficients_have_their_mcmillan_degree(shape):
    G = drc.rss(9, *shape, rng=3)
    typed = tf(*drc.tfdata(G))
    np.testing.assert_allclose(np.sort_complex(pole(typed)), np.sort_complex(np.linalg.eigvals(G.A)), rtol=1e-7)
    np.testing.assert_allclose(drc.freqresp(ss(typed), [0.3, 3]), drc.freqresp(G, [0.3, 3]), rtol=1e-6)


def test_a_finely_sampled_loop():
    L = c2d(1 / (s * s + s + 1), 1e-4) * c2d(pid(2, 1, 0.5, 0.1), 1e-4, "tustin")
    assert margin(L, plot=False).Pm == pytest.approx(50.64, abs=0.005)
    assert dcgain(feedback(L)) == pytest.approx(1, rel=1e-10) and dcgain(1 - feedback(1, L)) == pytest.approx(1)


def test_a_sampled_product_is_right_and_says_that_its_coefficients_are_not():
    x = c2d(1 / (s + 1) ** 3, 0.01)
    assert drc.isstable(x * x * x) and dcgain(x * x * x) == pytest.approx(1, rel=1e-12)
    for export in (drc.tfdata, drc.to_scipy, drc.to_control, lambda G: G.den, lambda G: drc.savesys("G.mat", G)):
        with pytest.warns(DrcWarning, match="coefficients cannot hold"):
            export(x * x * x)


def test_a_long_recursion_keeps_its_numbers_short():
    x, y = c2d(1 / (s + 1) ** 2, 0.01), 0
    for _ in range(300):
        y = 0.9 * y + x if y else x
    assert dcgain(y) == pytest.approx(10, rel=1e-9) and len(pickle.dumps(y)) < 5000


def test_multiple_poles_are_whole_in_every_form():
    for kind in (tf, zpk, ss):
        np.testing.assert_allclose(pole(kind(1 / (s + 0.3) ** 5)), [-0.3] * 5, rtol=1e-12)
    crowded = np.prod([1 / (k * s + 1) for k in range(1, 21)])
    np.testing.assert_allclose(np.sort(pole(ss(crowded))), -1 / np.arange(1, 21), rtol=1e-9)


@pytest.mark.parametrize("count", [11, 1001, 5001])
def test_the_step_of_a_stiff_model_in_dense_states(count):
    rng = np.random.default_rng(0)
    A = np.diag([-0.03, -0.8, -15, -40, -1e4, -2e4]) + np.triu(rng.normal(size=(6, 6)), 1) * [0, 10, 100, 1e3, 1e8, 1e9]
    Q = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    G = ss(Q @ A @ Q.T, Q[:, 1], Q[:, 0], 0)
    true = Exact(*map(_matrix, drc.ssdata(G))).step(0, 10.0).item()
    t = np.linspace(0, 10, count)
    assert drc.step(G, t, plot=False).y[-1] == pytest.approx(true, rel=1e-6)
    assert drc.lsim(G, 1 + 0 * t, t, plot=False).y[-1] == pytest.approx(true, rel=1e-6)


def test_margins_at_the_ends_of_data():
    sampled = margin(frd(c2d(5 / (s + 1), 1), np.linspace(0.01, np.pi, 300)), plot=False)
    assert (sampled.Gm, sampled.Wcg) == pytest.approx(((1 + np.e) / (5 * (np.e - 1)), np.pi))
    assert margin(frd(2 / (s - 1), np.linspace(0, 10, 201)), plot=False).Gm == pytest.approx(0.5)
    coarse = margin(frd(5 / (10 * s + 1) / (s + 1), np.linspace(0, 100, 201)), plot=False)
    assert 0 < coarse.Wcp < 0.5 and coarse.Pm == pytest.approx(78.6, abs=3)
    with pytest.warns(DrcWarning, match="still above 1"):
        margin(frd(100 / (s + 1) ** 3, np.linspace(0.1, 1, 9)), plot=False)


def test_what_cancels_goes():
    G, N = ss(1 / (s + 1) ** 3), (s * s + 2.3) / (s * s + 0.7 * s + 2.3)
    assert len(minreal(G - G).A) == 0
    for product in (N * N / N, tf(*drc.tfdata(N * N / N))):
        np.testing.assert_allclose(drc.tfdata(minreal(product)), [[1, 0, 2.3], [1, 0.7, 2.3]], atol=1e-7)


@pytest.mark.parametrize("kind", [tf, zpk, ss, lambda G: tf(*drc.tfdata(G), G.Ts)])
def test_tustin_there_and_back_adds_no_zeros(kind):
    assert len(zero(d2c(kind(c2d(1 / (s + 1) ** 3, 0.01, "tustin")), "tustin"))) == 0


@pytest.mark.parametrize("G", [1 / s**3, 1 / (s**2 * (s + 1)), s**3 / (s + 9) ** 3, -1 / (s + 1), -1 / s, 1 / (s - 1)])
def test_data_have_the_phase_of_their_model(G):
    w = np.logspace(-2, 2, 50)
    np.testing.assert_allclose(drc.bode(frd(G, w), plot=False).phase, drc.bode(G, w, plot=False).phase, atol=1e-9)


def test_no_false_alarm():
    band = tf(c2d(ss(tf(*scipy.signal.butter(2, [1, 10], "bandpass", analog=True))), 0.01))
    assert not watched(lambda: drc.tfdata(band))[1]
    n = 100
    rod = ss(300 * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)), 300 * np.eye(n, 1), np.eye(n)[-1], 0)
    assert dcgain(ss(zpk(rod))) == pytest.approx(1 / (n + 1))


def test_couplings_that_are_rounding_errors_raise_no_alarm():
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    modes = ss(drc.append(*(gain / (s * s + 3 * s + k) for gain, k in ((1, 900), (1e-3, 2e3), (1e3, 5e3)))))
    G = ss(Q @ modes.A @ Q.T, Q @ modes.B, modes.C @ Q.T, 0)
    np.testing.assert_allclose(d2c(c2d(G, 1e-3)).A, G.A, atol=1e-8)


@pytest.mark.parametrize("form", [tf, zpk, ss])
@pytest.mark.parametrize("Ts", [0.5, 0.005])
def test_an_integrator_that_cancels_gives_no_false_peak(form, Ts):
    z = tf("z", Ts)
    points = np.exp(1j * np.geomspace(1e-7, np.pi, 20000))
    for lag in (0.5, 0.88, 0.9, 0.95):
        for samples in range(3):
            L = form(pid(0.6, 0.075 / Ts, Ts=Ts) * (1 - lag) / (z - lag) / z**samples)
            values = (0.6 + 0.075 / (points - 1)) * (1 - lag) / (points - lag) / points**samples
            expected = abs(values / (1 + values)).max()
            assert drc.norm(L / (1 + L), np.inf) == pytest.approx(expected, rel=1e-5)
            assert drc.norm(ss(L / (1 + L)), np.inf) == pytest.approx(expected, rel=1e-5)
