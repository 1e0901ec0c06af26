"""pidtune on plants that the usual shapes of controller do not suit."""

import numpy as np
import pytest
from delayed_loops import reference_of
from marks import quick_then_slow
from precise import watched

from drctoolbox import DesignError, DrcWarning, c2d, pidtune, tf


def exact_loop(den, delay, info):
    return reference_of(1.0, np.array(den, float), delay, (info.Kp, info.Ki, info.Kd, info.Tf))


@pytest.mark.parametrize(("delay", "kind"), [(0.7, "pi"), (1.8, "pd")])
def test_a_narrow_range_of_stabilising_gains_is_found(delay, kind):
    with pytest.warns(DrcWarning, match="phase margin"):
        info = pidtune(tf(1, [1, -1], InputDelay=delay), kind).info
    assert exact_loop([1, -1], delay, info).is_stable()


def test_no_pi_stabilises_an_unstable_lag_behind_a_longer_delay():
    with pytest.raises(DesignError, match="stabilises"):
        pidtune(tf(1, [1, -1], InputDelay=1.05), "pi")


@pytest.mark.parametrize(("den", "delay"), [([12.6736, 0.113208, 1], 2.371), ([1, 0.02, 1], 1)])
def test_a_resonance_behind_a_delay_gets_a_sound_pi(den, delay):
    loop = exact_loop(den, delay, pidtune(tf(1, den, InputDelay=delay), "pi").info)
    assert loop.is_stable()
    assert loop.peak(lambda L: 1 / (1 + L)) <= 2


def test_a_proportional_gain_below_one_needs_no_crossover():
    info = pidtune(tf(1, [0.1, 1], InputDelay=10), "p").info
    assert 0.3 < info.Kp <= 0.5  # the peak of the sensitivity is about 1 / (1 - Kp)
    assert info.PhaseMargin == np.inf


def test_a_sampled_unstable_plant():
    with pytest.warns(DrcWarning, match="phase margin"):
        info = pidtune(c2d(tf(1, [1, -1], InputDelay=0.6), 0.1), "pi").info
    a = np.exp(0.1)
    loop = np.polyadd(np.append(np.poly([a, 1]), np.zeros(6)), (a - 1) * np.array([info.Kp, 0.1 * info.Ki - info.Kp]))
    assert abs(np.roots(loop)).max() < 1


@pytest.mark.parametrize("kind", ["pd", "pid"])
def test_a_sampled_delay_makes_up_for_an_unfiltered_derivative(kind):
    G = c2d(tf(1, [4, 1], InputDelay=2.3), 0.5)
    info = pidtune(G, kind).info
    # Kp + Ki / d + Kd d, with the forward difference d = (z - 1) / Ts
    d = np.poly1d([2, -2])
    above, below = (info.Kd * d * d + info.Kp * d + info.Ki, d) if info.Ki else (info.Kd * d + info.Kp, 1)
    loop = below * np.poly1d(np.append(G.den[0][0], np.zeros(5))) + above * np.poly1d(G.num[0][0])
    assert info.Kd > 0
    assert abs(loop.roots).max() < 1


@pytest.mark.parametrize("seed", quick_then_slow(range(70), quick=2))
def test_every_stable_plant_gets_a_sane_peak_of_the_sensitivity(seed):
    rng = np.random.default_rng(seed)
    lag, damping, delay = 10 ** rng.uniform([-1, -2, -1.5], [1, 0.3, 1])
    den = [[lag, 1], [lag**2, 2 * damping * lag, 1]][seed % 2]
    kind = rng.choice(["p", "pi", "pd", "pid", "pidf"]).item()
    (_, info), _ = watched(lambda: pidtune(tf(1, den, InputDelay=delay), kind))
    loop = exact_loop(den, delay, info)
    assert loop.is_stable()
    assert loop.peak(lambda L: 1 / (1 + L)) < 2.1
