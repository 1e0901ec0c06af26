import numpy as np
import pytest
from hypothesis import given
from reference import seeds, value_at
from scipy import signal

from drctoolbox import (
    DrcError,
    DrcWarning,
    c2d,
    d2c,
    dcgain,
    evalfr,
    freqresp,
    pid,
    rss,
    ss,
    ssdata,
    tf,
    tfdata,
    zpk,
    zpkdata,
)

Z = 0.5 + 0.9j
s = tf("s")


@pytest.mark.parametrize("method, theirs", [("zoh", "zoh"), ("foh", "foh"), ("tustin", "bilinear")])
@given(seed=seeds)
def test_agrees_with_scipy_and_inverts(method, theirs, seed):
    G = rss(3, 2, 2, rng=seed)
    expected = value_at(ss(*signal.cont2discrete(ssdata(G), 0.05, theirs)), Z)
    for kind in (ss, zpk):
        sampled = c2d(kind(G), 0.05, method)
        np.testing.assert_allclose(evalfr(sampled, Z), expected, rtol=1e-6)
        np.testing.assert_allclose(evalfr(d2c(sampled, method), Z), value_at(G, Z), rtol=1e-5)


def test_matched_keeps_an_integrators_gain():
    zeros, poles, gain = zpkdata(c2d((s + 2) / s, 0.1, "matched"))
    np.testing.assert_allclose([zeros[0], poles[0], gain], [np.exp(-0.2), 1, 1.103331], rtol=1e-6)
    G = zpk([], [-1, -2, -3], 6)
    assert dcgain(c2d(G, 0.1, "matched")) == pytest.approx(1)
    assert evalfr(d2c(c2d(G, 0.1, "matched"), "matched"), Z) == pytest.approx(6 / ((Z + 1) * (Z + 2) * (Z + 3)))


def test_prewarp_is_exact_at_its_frequency():
    assert freqresp(c2d(1 / (s**2 + s + 4), 0.5, "tustin", prewarp=2), 2).item() == pytest.approx(1 / 2j)


def test_tustin_takes_improper_systems():
    w = 20 * (Z - 1) / (Z + 1)
    assert evalfr(c2d(pid(1, 2, 3), 0.1, "tustin"), Z) == pytest.approx(1 + 2 / w + 3 * w)


def test_fine_sampling():
    G = 1 / (s + 1) ** 4
    with pytest.warns(DrcWarning, match="coefficients cannot hold"):
        tfdata(c2d(G, 1e-4))
    assert dcgain(c2d(G, 1e-4)) == pytest.approx(1, rel=1e-9)
    assert dcgain(c2d(ss(G), 1e-4)) == pytest.approx(1, rel=1e-9)
    assert dcgain(c2d(zpk(G), 1e-4)) == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: c2d(1 / s, 0), "Ts"),
        (lambda: c2d(1 / s, 1, "euler"), "method"),
        (lambda: c2d(tf(1, [1, 0], 1), 1), "already"),
        (lambda: c2d(s, 1), "improper"),
        (lambda: c2d(ss(2, 1, 1, 0), 1, "tustin"), "infinity"),
        (lambda: c2d(ss(1e4, 1, 1, 0), 1), "overflows"),
        (lambda: d2c(tf(1, [1, 0.5], 1)), "no continuous counterpart"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(DrcError, match=words):
        call()
