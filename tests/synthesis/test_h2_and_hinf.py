import re

import numpy as np
import pytest
import reference
from marks import quick_then_slow
from reference import METHODS, P_DISCRETE, P_INTEGRATOR, P_SINGULAR, closed_loop, last_bit_scales

from drctoolbox import DesignError, h2syn, hinfsyn, mixsyn, pole, ss, ss2ss, tf

s = tf("s")
G, W1 = 200 / ((10 * s + 1) * (0.05 * s + 1) ** 2), (s / 1.5 + 10) / (s + 0.001)
by_both_methods = pytest.mark.parametrize("method", METHODS)


@by_both_methods
@pytest.mark.parametrize("P, best", [(P_SINGULAR, 0.5**0.5), (P_INTEGRATOR, 2**0.5)])
@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_hinfsyn_closed_forms(P, best, tol, method):
    K, _, gam, info = hinfsyn(P, 1, 1, tol=tol, method=method)
    assert info.lower_bound**0.5 <= best <= gam <= best * (1 + tol)
    assert reference.largest_load(closed_loop(P, K), gam**2 * np.eye(2)) <= 1 + 1e-8
    assert P is P_SINGULAR or abs(pole(K)).max() < 10 / tol


@by_both_methods
@pytest.mark.parametrize("P, best", [(P_SINGULAR, 2**0.5 - 1), (P_DISCRETE, 15.326238), (P_INTEGRATOR, 2)])
def test_h2syn_closed_forms(P, best, method):
    K, _, gam, info = h2syn(P, 1, 1, method=method)
    assert gam**2 == pytest.approx(best, rel=1e-4) and info.lower_bound <= best
    assert np.trace(reference.white_weight(closed_loop(P, K))) == pytest.approx(gam**2, rel=1e-6)


@by_both_methods
@pytest.mark.parametrize(
    "matrices, peak, h2",
    [
        (("[1.1 .3; 0 .5]", "[1 0 .2; .5 0 1]", "[1 0; 0 0; 1 1]", "[0 0 0; 0 0 1; 0 1 0]"), 3.19017088, 2.3523796108),
        (
            (
                "[.9 .2 0; -.2 .9 .1; 0 0 1.05]",
                "[1 0 0; 0 0 .5; .3 0 1]",
                "[1 0 1; 0 0 0; 0 1 1]",
                "[.2 0 0; 0 0 .5; .1 .4 .3]",
            ),
            6.76782007,
            2.649654344,
        ),
    ],
)
def test_discrete_designs_against_octave(matrices, peak, h2, method):
    """From Octave 7.3 with control 3.4.0: hinfsyn with tolgam 1e-7, and h2syn with D11 = 0, which it requires."""
    P = ss(*matrices, 0.1)
    assert hinfsyn(P, 1, 1, tol=1e-5, method=method).gam == pytest.approx(peak, rel=2e-5)
    assert h2syn(P - np.diag([P.D[0, 0], 0, 0]), 1, 1, method=method).gam == pytest.approx(h2, rel=1e-6)


@by_both_methods
def test_mixsyn(method):
    K, _, gam, _ = mixsyn(G, W1, 1, method=method)
    assert 1.3658 <= gam <= 1.3659 * 1.01
    assert method == "lmi" or not K.D.any()  # the central controller is strictly proper; an SDP picks any


# Without a weight on the effort, S can be made as small as W1's gain at infinity allows, by ever larger gains.
INFIMUM = 2 / 3


@pytest.mark.parametrize("scale", quick_then_slow(last_bit_scales(8), quick=1))
def test_mixsyn_without_a_weight_on_the_effort(scale):
    assert INFIMUM <= mixsyn(scale * G, W1, method="riccati").gam <= 1.01 * INFIMUM


@pytest.mark.filterwarnings("ignore:K is from Riccati equations", "ignore:K is verified")
@pytest.mark.parametrize("scale", quick_then_slow(last_bit_scales(8), quick=1))
def test_the_lmi_finds_an_infimum_that_no_controller_attains(scale):
    """The SDP's variables diverge, so the last bits decide whether they give a controller within tol, or a warning."""
    tol = 0.01
    _, _, gam, info = mixsyn(scale * G, W1, method="lmi", tol=tol)
    assert info.lmi.value**0.5 == pytest.approx(INFIMUM, rel=tol)
    assert info.lower_bound**0.5 <= INFIMUM <= gam <= (1 + 2 * tol) * INFIMUM


def test_targets_and_ranges():
    assert 1.5 < hinfsyn(P_INTEGRATOR, 1, 1, 3).gam <= 3
    assert 1.5 < hinfsyn(P_INTEGRATOR, 1, 1, (3, 9)).gam <= 3
    assert hinfsyn(P_INTEGRATOR, 1, 1, (0.1, 9)).gam <= 1.01 * 2**0.5
    assert hinfsyn(P_INTEGRATOR, 1, 1, 1.415).gam <= 1.415
    with pytest.raises(DesignError, match="none can beat 1.41"):
        hinfsyn(P_INTEGRATOR, 1, 1, 1.2)


def test_a_continuous_feedthrough_that_the_controller_can_cancel():
    # u = -y + v leaves x' = -x + v and z = (x, v), and then v = 0 costs nothing but the second noise.
    P = ss(-1, [[1, 1, 1]], [[1], [0], [0]], [[0, 0, 0], [1, 0, 1], [1, 0, 0]])
    K, CL, gam, _ = h2syn(P, 1, 1)
    assert K.D.item() == pytest.approx(-1) and not CL.D.any() and gam**2 == pytest.approx(0.5)


def test_a_rotated_double_integrator_does_not_set_the_time_scale():
    P = ss(
        [[0, 1, 0], [0, 0, 0], [0, 0, -1]],
        [[0, 0, 0], [1, 0, 1], [0, 0, 1]],
        [[1, 0, 0], [0, 0, 0], [1, 0, 0]],
        reference.REGULAR_D,
    )
    rotated = ss2ss(P, np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0])
    assert hinfsyn(rotated, 1, 1, tol=1e-4).gam == pytest.approx(hinfsyn(P, 1, 1, tol=1e-4).gam, rel=1e-4)
    assert h2syn(rotated, 1, 1).gam ** 2 == pytest.approx(6 * 2**0.5)


def test_an_integrator_that_no_noise_excites():
    # The infimum is approached by ever slower observers.
    P = ss(
        np.diag([1, 0.5]),
        [[0, 0, 1], [1, 0, 0]],
        [[1, 0], [0, 1], [0, 0], [1, 0]],
        [[0, 0, 0], [0, 0, 0], [0, 0, 1], [0, 1, 0]],
        1,
    )
    K, _, gam, _ = h2syn(P, 1, 1)
    assert gam**2 == pytest.approx(4 / 3, rel=1e-4) and reference.is_stable(closed_loop(P, K))


@pytest.mark.parametrize("method", ["riccati", "lmi"])
def test_a_design_displays_and_prints_its_figures_on_the_scale_of_gam(method, capsys):
    """The least peak gain of this plant is 10 sqrt(2)."""
    P = ss(0, "[10 0 1]", "[1; 0; 1]", "[0 0 0; 0 0 1; 0 10 0]")
    result = hinfsyn(P, 1, 1, method=method, display=True)
    last_line = [line for line in capsys.readouterr().out.splitlines() if "verified" in line][-1]
    figures = re.findall(r"\d+\.\d+", last_line + repr(result).partition("H-infinity norm")[2].partition("The disk")[0])
    assert [float(figure) for figure in figures] == pytest.approx([10 * 2**0.5] * 4, rel=0.02)
