import numpy as np
import pytest

from drctoolbox import DrcError, impulse, lsim, rss, ss, step, stepinfo, tf

s = tf("s")


def test_shapes_drop_trailing_ones():
    t = np.linspace(0, 1, 5)
    shapes = [step(rss(3, p, m, rng=0), t, plot=False).y.shape for p, m in ((1, 1), (2, 1), (1, 2))]
    assert shapes == [(5,), (5, 2), (5, 1, 2)]


def test_static_gain():
    assert set(step(tf(3), plot=False).y) == {3}


def test_uneven_times_that_start_late():
    t = np.array([0.5, 0.6, 2, 7])
    np.testing.assert_allclose(step(1 / (s + 1), t, plot=False).y, 1 - np.exp(-t))
    np.testing.assert_allclose(lsim(1 / s, t, t, plot=False).y, (t**2 - 0.25) / 2)
    np.testing.assert_allclose(lsim(1 / s, [1, 2, 3], [0, 1, 3], method="zoh", plot=False).y, [0, 1, 5])
    np.testing.assert_allclose(impulse(tf(1, [1, -0.5], 0.5), [1, 1.5], plot=False).y, [1, 0.5])


@pytest.mark.parametrize(
    "G, settled", [(1 / (s + 1), 4), (1 / (s**2 + 0.02 * s + 1), 390), (ss(np.diag([-1e-4, -1]), [1, 1], [0, 1], 0), 4)]
)
def test_default_time_shows_the_settling_and_little_more(G, settled):
    t = step(G, plot=False).t
    assert settled < t[-1] < 3 * settled and t[1] < 0.3


def test_stepinfo_closed_forms():
    first = stepinfo(1 / (s + 1))
    assert (first.RiseTime, first.SettlingTime, first.Overshoot) == pytest.approx((np.log(9), np.log(50), 0), rel=1e-6)
    assert stepinfo(1e6 / ((s + 1) * (s + 1e6))).RiseTime == pytest.approx(np.log(9), rel=1e-5)
    second, damped = stepinfo(-1 / (s**2 + 0.6 * s + 1)), (1 - 0.09) ** 0.5
    assert second.Overshoot == pytest.approx(100 * np.exp(-0.3 * np.pi / damped), rel=1e-6)
    assert second.PeakTime == pytest.approx(np.pi / damped, rel=1e-4)
    assert stepinfo((1 - s) / (1 + s)).Undershoot == pytest.approx(100)
    # 1 - 0.5^k passes 10% at k = 1, 90% at k = 4 and 98% at k = 6.
    assert stepinfo(tf(0.5, [1, -0.5], 0.1))[:2] == pytest.approx((0.3, 0.6))


def test_stepinfo_of_data():
    t = np.linspace(0, 10, 2000)
    assert stepinfo(1 - np.exp(-t), t, 1).RiseTime == pytest.approx(np.log(9), rel=1e-4)


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: lsim(1 / s, [1, 2], [0, 1, 2]), "u must be 3x1"),
        (lambda: lsim(1 / s, [1, 2], [1, 0]), "rising"),
        (lambda: lsim(1 / s, [1, 2]), "t is needed"),
        (lambda: lsim(tf(1, [1, 0], 0.1), [1, 2], [0, 1]), "sample time"),
        (lambda: step(1 / (s - 1), 1e4), "overflows"),
        (lambda: step(tf(1, [1, 0], 1e-9), 1e3), "samples"),
        (lambda: step(s), "improper"),
        (lambda: stepinfo(1 / s), "not stable"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(DrcError, match=words):
        call()
