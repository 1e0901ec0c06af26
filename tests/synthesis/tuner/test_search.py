"""The search finds what is known to be there, and ends at the same place whatever the last bits of its plant are."""

import warnings

import numpy as np
import pytest
import scipy.optimize
from marks import quick_then_slow
from reference import closed_loop, last_bit_scales

from drctoolbox import (
    DrcWarning,
    augw,
    drh2struct,
    drh2syn,
    feedback,
    freqresp,
    h2syn,
    hinfstruct,
    hinfsyn,
    lft,
    makeweight,
    musyn,
    norm,
    source,
    ss,
    tf,
    tunableGain,
    tunablePID,
    ultidyn,
    ureal,
)

s = tf("s")
WEIGHT = makeweight(100, 0.2, 0.5)
WHITE = [source(0), source(1)]


def with_effort_and_noise(A, b_load, b_control, c):
    """The plant from [load; noise; u] to [c x; u; c x + noise / 100]."""
    B = np.column_stack([b_load, np.zeros(len(A)), b_control])
    return ss(A, B, [c, np.zeros(len(A)), c], [[0, 0, 0], [0, 0, 1], [0, 0.01, 0]])


def three_lags(scale=1):
    last = np.eye(3)[2]
    return with_effort_and_noise(scale * (np.eye(3, k=1) - np.eye(3)), last, last, np.eye(3)[0])


def two_masses(scale=1):
    """Wie and Bernstein's benchmark (1992)."""
    A = np.block([[np.zeros((2, 2)), np.eye(2)], [scale * np.array([[-1, 1], [1, -1]]), np.zeros((2, 2))]])
    return with_effort_and_noise(A, np.eye(4)[3], np.eye(4)[2], np.eye(4)[1])


def sampled_lag(pole):
    return ss(pole, [[0.5, 0, 0.5]], [[1], [0], [-1]], [[0, 0, 0], [0, 0, 1], [0, -0.1, 0]], 0.1)


def unstable_lag(scale=1):
    factor = 1 + ultidyn("D") * (4 * s + 8) / (s + 32)
    return augw(scale * factor / (s - 1), (s / 4 + 0.433) / (s + 0.00433))


def decay(loop):
    return -np.linalg.eigvals(loop.A).real.max()


def test_a_region_that_pole_placement_meets_is_met_at_a_lower_cost():
    placed = closed_loop(three_lags(), ss(-tf([894.375, 3763.375, 4601.5], [1, 24.5, 224.75])))
    assert decay(placed) > 4
    K, _, gam, _ = hinfsyn(three_lags(), 1, 1, order=2, region=dict(min_decay=4))
    assert decay(closed_loop(three_lags(), K)) >= 4
    assert gam <= norm(placed, np.inf)


def test_three_states_place_the_poles_of_two_masses():
    K = hinfsyn(two_masses(), 1, 1, order=3, region=dict(min_decay=1.5)).K
    assert decay(closed_loop(two_masses(), K)) >= 1.5


@pytest.mark.slow
def test_a_first_order_controller_is_no_worse_than_a_lead_by_hand():
    """From a lag, a descent stops near 1.85."""
    P = augw(1 / (s + 1) ** 3, makeweight(100, 1, 0.3))
    lead = ss(70 * (0.7 * s + 1) / (s / 1e4 + 1))
    assert hinfsyn(P, order=1).gam <= norm(closed_loop(ss(P), lead), np.inf) < 1.6


def best_proportional_rms(poles):
    """Under u = -k (x + noise / 10), x has the variance (1 + k^2 / 100) / 4 / (1 - (pole - k / 2)^2)."""

    def rms(k):
        variance = max((1 + k**2 / 100) / 4 / (1 - (pole - k / 2) ** 2) for pole in poles)
        return (variance * (1 + k**2) + k**2 / 100) ** 0.5

    return scipy.optimize.minimize_scalar(rms, bounds=(0, 2), method="bounded").fun


def test_an_integrator_that_does_not_pay_is_dropped_with_a_warning():
    P = sampled_lag(ureal("p", 0.7, Range=[0.5, 0.9]))
    with pytest.warns(DrcWarning, match="integral term of C does not lower the cost"):
        C, gam, _ = drh2struct(P, tunablePID("C", "pi", 0.1), WHITE, robust=True)
    assert C.Ki.Value == 0
    assert len(ss(C).A) == 0
    assert 1 <= gam / best_proportional_rms([0.5, 0.9]) <= 1.02


def test_a_minimum_keeps_the_integrator_without_a_warning():
    C0 = tunablePID("C", "pi", 0.1)
    C0.Ki.Minimum = 0.05
    C = drh2struct(sampled_lag(0.9), C0, WHITE).C
    assert C.Ki.Value == pytest.approx(0.05, rel=0.05)


def test_an_integrator_outside_the_loop_is_named_as_the_cause():
    C = tunablePID("C", "pi")
    S = feedback(1, C / (s + 1))
    with pytest.warns(DrcWarning, match="no stable loop was found with the integrator of C.*feedback"):
        hinfstruct(WEIGHT * S + 0.1 * C * S, starts=1)


def test_a_gain_is_no_higher_than_it_need_be():
    """The weight is 0.5 at high frequencies, where S is 1. From the gain 199 on, that is the peak."""
    P = augw(1 / (s + 1), (s / 2 + 1) / (s + 0.01))
    for K, gam in (hinfsyn(P, order=0)[::2], hinfstruct(P, tunableGain("k", 250.0))[:2]):
        assert gam == pytest.approx(0.5, rel=1e-3)
        assert ss(K).D.item() < 3 * 199


@pytest.mark.parametrize("sign", [1, -1])
def test_a_static_gain_is_found_in_a_second_interval_of_stability(sign):
    """This loop is conditionally stable: its locus leaves the left half plane at middle gains, and comes back."""
    G = sign * (s + 5) ** 2 / (s + 0.5) ** 3
    P = ss(augw(G, 1 / (s + 1), 1e-3))
    loops = [closed_loop(P, ss(sign * k)) for k in np.geomspace(0.01, 1000, 60)]
    assert not all(decay(loop) > 0 for loop in loops)
    assert hinfsyn(P, 1, 1, order=0).gam <= min(norm(loop, np.inf) for loop in loops if decay(loop) > 0)


def bandwidth_of(L):
    w = np.geomspace(0.01, 1000, 2000)
    return w[(abs(freqresp(feedback(1, L), w)).ravel() > 0.5**0.5).argmax()]


@pytest.mark.slow
def test_musyn_tunes_a_true_pid_for_an_unstable_lag():
    loop, CLperf, _ = musyn(lft(unstable_lag(), tunablePID("C", "pid")))
    C = loop.Blocks["C"]
    assert CLperf <= 0.655
    assert C.Tf.Value <= 1 / bandwidth_of(ss(C) / (s - 1))


@pytest.mark.filterwarnings("ignore:the derivative term")
def test_a_derivative_filter_is_slower_than_the_loop_only_if_the_user_allows_it():
    """This weight asks for an integrator, which a PD controller can imitate with a slow filter and a negative Kd."""
    G = 1 / (s + 1)
    P, C0 = augw(G, WEIGHT, 0.1), tunablePID("C", "pd")
    C, gam, _ = hinfstruct(P, C0)
    assert C.Kd.Value == 0 or C.Tf.Value <= 1 / bandwidth_of(ss(C) * G)
    C0.Tf.Maximum = 1000
    C, lower, _ = hinfstruct(P, C0)
    assert C.Tf.Value > 10 / bandwidth_of(ss(C) * G)
    assert lower < 0.9 * gam


def test_the_search_finds_the_worst_plants_before_the_proof_does(capsys):
    """A proof also hands back its worst plant, but costs far more than the search's own look."""
    P = augw(ureal("k", 1, Range=[0.5, 2]) / (s + ureal("a", 1, Percentage=50)) / (s + 1), WEIGHT, 0.1)
    hinfsyn(P, order=0, robust=True, display=True)
    assert capsys.readouterr().out.count("verifying") == 1


@pytest.mark.filterwarnings("ignore:the (integral|derivative) term")
@pytest.mark.parametrize("seed", quick_then_slow(range(8), quick=1))
def test_a_richer_structure_is_never_worse(seed):
    rng = np.random.default_rng(seed)
    lag, damping, zero = rng.uniform([0.1, 0.1, -0.3], [3, 1, 0.3])
    G = (1 + zero * s) / ((lag * s + 1) * (s**2 + 2 * damping * s + 1))
    P = augw(G, makeweight(rng.choice([3, 100]), 0.2, 0.5), 0.1)
    gam = {kind: hinfstruct(P, tunablePID("C", kind)).gam for kind in ("p", "pi", "pd", "pid")}
    unpaid = 1.003  # a term that gains less is dropped
    assert max(gam["pi"], gam["pd"]) <= unpaid * gam["p"]
    assert gam["pid"] <= unpaid * min(gam["pi"], gam["pd"])


DESIGNS = {
    "order 1": lambda k: h2syn(three_lags(k), 1, 1, order=1).gam,
    "PID": lambda k: hinfstruct(augw(k / (s + 1) ** 3, WEIGHT, 0.1), tunablePID("C")).gam,
    "order 2": lambda k: hinfsyn(augw(k / (s + 1) ** 3, WEIGHT, 0.1), order=2).gam,
    "two masses": lambda k: hinfsyn(two_masses(k), 1, 1, order=2).gam,
    "region": lambda k: hinfsyn(three_lags(k), 1, 1, order=2, region=dict(min_damping=0.8)).gam,
    "margin": lambda k: h2syn(two_masses(k), 1, 1, order=3, disk_margin=0.4).gam,
    "peak": lambda k: h2syn(three_lags(k), 1, 1, order=2, peaks=dict(outputs=0, inputs=0, limit=0.6)).gam,
    "list": lambda k: drh2syn([sampled_lag(0.5 * k), sampled_lag(1.1 * k)], 1, 1, 0.3, order=1).gam,
    "robust": lambda k: hinfsyn(augw(ureal("k", k, Range=[0.5, 2]) / (s + 1) ** 3, WEIGHT), order=1, robust=True).gam,
    "musyn": lambda k: musyn(lft(unstable_lag(k), tunablePID("C", "pid"))).CLperf,
}


@pytest.mark.parametrize("name", quick_then_slow(DESIGNS, quick=1))
def test_the_last_bits_of_the_plant_move_gam_by_under_half_a_percent(name):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the (integral|derivative) term")
        gams = [DESIGNS[name](scale) for scale in last_bit_scales(4)]
    assert max(gams) <= 1.005 * min(gams)
