import numpy as np
import pytest

import drctoolbox as drc
from drctoolbox import DrcError, bode, dcgain, hinfnorm, margin, norm, ss, tf, zpk

s, z = tf("s"), tf("z", 0.1)
pytestmark = pytest.mark.parametrize("kind", [tf, zpk, ss])


@pytest.mark.parametrize(
    "G, w, expected",
    [
        (1 / (s + 1) ** 4, [3**0.5], [-240]),
        (1 / s**3, [1], [-270]),
        (1 / (s - 1), [1e-9, 1, 1e9], [-180, -135, -90]),
        (-1 / (s + 1), [1], [135]),
        ((1 - s) ** 3 / (1 + s) ** 3, [1e9, 1], [-540, -270]),
        (1 / (s**2 + 1) / (s + 1), [2], [-180 - np.degrees(np.arctan(2))]),
        (1 / z**5, [10 * np.pi / 2], [-450]),
        (1 / (z - 1) ** 2, [10 * np.pi / 2], [-270]),
    ],
)
def test_phase_does_not_depend_on_the_grid(kind, G, w, expected):
    np.testing.assert_allclose(bode(kind(G), w, plot=False).phase[0, 0], expected, atol=1e-5)


def test_default_grid_catches_a_sharp_resonance(kind):
    mag, phase, w = bode(kind(1 / (s**2 + 2e-5 * 7.3 * s + 7.3**2)), plot=False)
    assert mag.shape == phase.shape == (1, 1, len(w))
    assert mag.max() == pytest.approx(1 / (2e-5 * 7.3**2), rel=1e-3)
    assert bode(kind(1 / (z - 0.5)), plot=False).w[-1] == pytest.approx(10 * np.pi)


@pytest.mark.parametrize(
    "G, peak",
    [
        (1e-9 / (s + 1e-9), 1),
        (1 / (s**2 + 2e-4 * s + 1), 5000.000025),
        ((s**2 + 3 * s + 1) / (s**2 + 2.9 * s + 1), 30 / 29),
        ((z + 2) / z, 3),
        (s / (s + 1), 1),
        (0 * s, 0),
    ],
)
def test_peaks(kind, G, peak):
    assert hinfnorm(kind(G)).peak == pytest.approx(peak, rel=2e-9)


def test_norms(kind):
    assert norm(kind((z + 2) / z)) == pytest.approx(5**0.5)
    assert norm(kind(1 / (s + 1)) + kind(3 / (s + 1)) + kind(7 / (s + 1))) == pytest.approx(11 / 2**0.5)
    assert norm(kind(1 / (s - 2)), np.inf) == pytest.approx(0.5)
    assert hinfnorm(kind(1 / (z + 0.5))).frequency == pytest.approx(10 * np.pi)
    unbounded = (
        norm(kind(1 / (s - 2))),
        hinfnorm(kind(1 / (s - 2))).peak,
        norm(kind(s / (s + 1))),
        norm(kind(1 / s), "inf"),
    )
    assert unbounded == (np.inf,) * 4


def test_dcgain_is_a_limit(kind):
    assert dcgain(kind(2 * s / (s**2 + 4 * s))) == pytest.approx(0.5)
    assert dcgain(kind((z - 1) / ((z - 1) * (z - 0.6)))) == pytest.approx(2.5)
    np.testing.assert_allclose(dcgain(kind(drc.block([[-1 / s, 1 / (s + 2), 1 / s**2]]))), [[-np.inf, 0.5, np.inf]])
    np.testing.assert_allclose(abs(drc.freqresp(kind(drc.append(1 / s, 2)), 0)[:, :, 0]), [[np.inf, 0], [0, 2]])


@pytest.mark.parametrize(
    "L, Gm, Pm",
    [
        (0.5 / (z - 1), 4, 75.5225),
        (16 / (s + 1) ** 4, 0.25, -60),
        (2 / (s - 1), 0.5, 60),
        (0.5 / (s + 1), np.inf, np.inf),
        (1e-9 / s, np.inf, 90),
        (1 / s**2, np.inf, 0),
    ],
)
def test_margins(kind, L, Gm, Pm):
    assert margin(kind(L), plot=False)[:2] == pytest.approx((Gm, Pm), rel=1e-6, abs=1e-9)


def test_delay_margin_and_bandwidth(kind):
    assert drc.allmargin(kind(2 / s)).DelayMargin == pytest.approx([np.pi / 4])
    assert drc.bandwidth(kind(3 / (s + 5)), -10 * np.log10(2)) == pytest.approx(5)
    with pytest.raises(DrcError, match="DC gain"):
        drc.bandwidth(kind(1 / s))


def test_covar(kind):
    assert drc.covar(kind(z / (z - 0.5)), 3).P.item() == pytest.approx(4)
    assert drc.covar(kind(s / (s + 1)), 1).P.item() == drc.covar(kind(1 / s), 1).P.item() == np.inf


def test_root_locus(kind):
    r, k = drc.rlocus(kind(1 / (s * (s + 2))), plot=False)
    np.testing.assert_allclose(r**2 + 2 * r + k, 0, atol=1e-9)
    assert abs(np.diff(r)).max() < 0.2 and abs(r).max() > 4
