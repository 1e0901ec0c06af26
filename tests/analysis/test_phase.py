"""The branch of the phase in `bode`, where the poles lie far apart."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drctoolbox import bode, c2d, ss, tf, zpk

s = tf("s")


@pytest.mark.parametrize("kind", [tf, zpk, ss])
def test_slow_lags_beside_a_fast_one_are_no_integrators(kind):
    G = kind(1 / ((s + 0.01) * (s + 1) ** 3 * (s / 1e7 + 1)))
    assert bode(G, [0.1, 1, 10], plot=False).phase[0, 0] == pytest.approx([-101.42, -224.43, -342.81], abs=0.01)


@given(st.lists(st.floats(-3, 8), min_size=2, max_size=9), st.integers(0, 2), st.sampled_from([tf, zpk]))
def test_the_phase_is_the_sum_of_the_angles(exponents, integrators, kind):
    corners, w = 10.0 ** np.array(exponents), np.geomspace(1e-4, 1e9, 14)
    zeros, poles = np.split(corners, [len(corners) // 3])
    angles = np.arctan(w[:, None] / zeros).sum(axis=1) - np.arctan(w[:, None] / poles).sum(axis=1)
    G = kind(zpk(-zeros, np.append(-poles, np.zeros(integrators)), 1))
    assert bode(G, w, plot=False).phase[0, 0] == pytest.approx(np.degrees(angles) - 90 * integrators, abs=1e-4)


def test_integrators_that_rounding_has_split_stay_integrators():
    G = ss(1 / (s**2 * (s + 1)))
    Q = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    dense = ss(Q @ G.A @ Q.T, Q @ G.B, G.C @ Q.T, 0)
    assert bode(dense, [1], plot=False).phase.item() == pytest.approx(-225)
    assert bode(c2d(dense, 0.01), [1], plot=False).phase.item() == pytest.approx(-225 - np.degrees(0.005), abs=0.01)


def test_a_range_of_six_hundred_decades():
    assert bode(1 / (s + 1), (1e-300, 1e300), plot=False).phase[0, 0, [0, -1]] == pytest.approx([0, -90])
