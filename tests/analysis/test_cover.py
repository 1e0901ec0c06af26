"""ucover's weight covers at every frequency, and is tight. The errors are closed forms, evaluated by numpy."""

import numpy as np
import pytest

from drctoolbox import DrcError, block, frd, freqresp, hinfnorm, isstable, ss, tf, ucover, zero

s = tf("s")
W = np.concatenate([[0], np.geomspace(1e-9, 1e9, 3001), np.linspace(0.7, 1.3, 6001)])
MODES = (0.8, 0.9, 1.1, 1.2)


def mode(frequency, x=s, damping=0.02):
    return frequency**2 / (x * x + 2 * damping * frequency * x + frequency**2)


def gain(weight, w):
    return abs(freqresp(weight, w)[0, 0])


def mode_weight(order):
    return ucover([mode(frequency) for frequency in MODES], mode(1), order).info.W1


def test_shifted_resonances_get_a_weight_near_their_peak():
    errors = np.max([abs(mode(frequency, 1j * W) / mode(1, 1j * W) - 1) for frequency in MODES], axis=0)
    weight = mode_weight(3)
    assert (gain(weight, W) >= errors).all() and 1.2**2 - 1 <= abs(weight.D.item()) < 0.6
    assert 11 <= hinfnorm(weight).peak < 12.5
    assert isstable(weight) and (zero(weight).real < 0).all()


@pytest.mark.slow
def test_a_higher_order_is_never_worse():
    w = np.geomspace(0.8 / 300, 1.2 * 300, 2000)
    gains = [np.log(gain(mode_weight(order), w)) for order in range(6)]
    costs = [values.mean() + 2 * values.max() for values in gains]
    assert (np.diff(costs) < 0).all()
    assert np.exp(gains[0]) == pytest.approx(11, rel=1e-3)


def test_an_error_of_first_order_is_met_exactly_and_with_one_state():
    weight = ucover([1.2 / (0.5 * s + 1)], 1 / (s + 1), 4).info.W1
    errors = abs((0.7j * W + 0.2) / (0.5j * W + 1))
    ratios = gain(weight, W) / errors
    assert len(weight.A) == 1 and ratios.min() >= 1 and ratios.max() < 1.001


@pytest.mark.parametrize("kind", ["InputMult", "OutputMult"])
def test_a_peak_far_from_every_pole_and_zero_is_covered(kind):
    """The two channels never vanish together, so the model has no zero at 1.37 rad/s."""
    nominal = ss(block([[(s * s + 1.37**2) / (s + 1) ** 2, 1e-4]]))
    family = [1.5 * nominal, nominal + np.array([[0, 1e-3]])]
    if kind == "OutputMult":
        nominal, family = nominal.T, [G.T for G in family]
    weight = ucover(family, nominal, 0, kind).info.W1
    assert 10 <= abs(weight.D.item()) < 10.001


def test_a_sampled_family_is_covered_up_to_the_nyquist_frequency():
    poles, w = (0.5, 0.8), np.linspace(0, np.pi / 0.1, 4001)
    weight = ucover([tf(1, [1, -pole], 0.1) for pole in poles], tf(1, [1, -0.7], 0.1), 2).info.W1
    z = np.exp(0.1j * w)
    ratios = gain(weight, w) / np.max([abs((z - 0.7) / (z - pole) - 1) for pole in poles], axis=0)
    assert weight.Ts == 0.1 and ratios.min() >= 1 and ratios.max() < 1.2


def test_an_uncertain_delay_gets_the_textbook_weight():
    weight = ucover([tf(1, [1, 1], InputDelay=0.3)], 1 / (s + 1), 1).info.W1
    assert (gain(weight, W) >= abs(np.exp(-0.3j * W) - 1)).all() and 2 <= abs(weight.D.item()) < 2.4


def test_data_may_start_at_zero():
    w = np.linspace(0, 5, 30)
    weight = ucover([frd(1.2 / (0.5j * w + 1), w)], 1 / (s + 1), 1).info.W1
    ratios = gain(weight, w) / abs((0.7j * w + 0.2) / (0.5j * w + 1))
    assert ratios.min() >= 1 and ratios.max() < 1.1


def test_an_undamped_zero_of_the_nominal_model_is_named():
    with pytest.raises(DrcError, match="without bound near 2 rad/s"):
        ucover([(s * s + 4.1) / (s + 1) ** 3], (s * s + 4) / (s + 1) ** 3, 1)


def test_a_delayed_nominal_model_is_refused_with_the_remedy():
    nominal = tf(1, [1, 1], InputDelay=1)
    with pytest.raises(DrcError, match=r"Pass pade\(nominal, 3\)"):
        ucover([1.1 * nominal], nominal, 2)


def test_a_sampled_nominal_model_may_have_a_delay():
    nominal = tf(1, [1, -0.5], 0.1, InputDelay=2)
    assert ucover([1.1 * nominal], nominal, 0).info.W1.D.item() == pytest.approx(0.1, rel=1e-4)


def test_a_delayed_member_is_covered_between_the_points_of_any_grid():
    # The delay turns some 300 times across the resonance, far more often than a grid can follow.
    resonance = tf([100], [1, 4, 100]) * tf([1e4], [1, 10, 1e4])
    member = tf(resonance, InputDelay=500)
    w = np.linspace(9, 10.2, 2_000_001)
    errors = abs(1e6 * np.exp(-500j * w) / ((100 + 4j * w - w**2) * (1e4 + 10j * w - w**2)) - 1)
    W = ucover([member], tf(1, 1), 0).info.W1
    assert errors.max() <= W.D.item() <= errors.max() * (1 + 1e-5)
