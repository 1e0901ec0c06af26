"""Time responses with delays, against closed forms."""

import math

import numpy as np
import pytest
from marks import slow_case
from scipy import signal, special

import drctoolbox as drc
from drctoolbox import DrcError, c2d, feedback, initial, lsim, pid, ss, step, stepinfo, tf

s = tf("s")


def delay(T):
    return np.exp(-T * s)


def echoes(t, gain, T, integrations):
    """The response of gain exp(-T s) / s in a loop to a step, integrated so often: one power of t per echo."""
    orders = range(1, 2 + int(np.max(t) / T))
    return -sum(
        (-gain) ** k * (t - k * T).clip(0) ** (k + integrations) / math.factorial(k + integrations) for k in orders
    )


def test_a_slow_tail_does_not_hide_the_overshoot():
    info = stepinfo(feedback(pid(3, 0.001) * delay(0.4) / (s + 1)))
    assert info.Overshoot == pytest.approx(19.8, abs=0.01)
    # Until the first echo, y = 3 (1 - exp(-t)) but for the little integral action.
    assert info.RiseTime == pytest.approx(np.log(2.9 / 2.1), rel=1e-3)
    assert step(feedback(pid(3, 0.001) * delay(0.4) / (s + 1)), plot=False).y.max() == pytest.approx(1.198, abs=2e-3)


@pytest.mark.parametrize("Ki", [1e-3, 1e-7])
def test_the_settling_time_of_a_slow_tail(Ki):
    # The error decays like exp(-Ki t / 4) / 4.
    info = stepinfo(feedback(pid(3, Ki) * delay(0.4) / (s + 1)))
    assert info.SettlingTime == pytest.approx(4 / Ki * np.log(12.5), rel=1e-3)


@pytest.mark.parametrize("T", [1e-4, 1e-9])
def test_a_tiny_delay_needs_no_tiny_steps(T):
    y, t, _ = step(feedback(delay(T) / (s * (s + 1))), plot=False)
    # To first order in T, the loop is exp(-T s) / (s^2 + (1 - T) s + 1).
    damping = (1 - T) / 2
    w, since = (1 - damping**2) ** 0.5, (t - T).clip(0)
    assert y == pytest.approx(
        1 - np.exp(-damping * since) * (np.cos(w * since) + damping / w * np.sin(w * since)), abs=1e-7
    )
    assert 8 < t[-1] < 16
    overshoot = stepinfo(feedback(delay(T) / (s * (s + 1)))).Overshoot
    assert overshoot == pytest.approx(100 * np.exp(-np.pi * damping / w), rel=1e-6)


def test_echoes_of_a_fast_lag_around_a_long_delay():
    t = np.concatenate([1000 * k + np.array([0.3, 2, 9, 500]) for k in range(8)])
    exact = -sum((-0.8) ** k * special.gammainc(k, (t - 1000 * k).clip(0)) for k in range(1, 9))
    assert step(feedback(0.8 * delay(1000) / (s + 1)), t, plot=False).y == pytest.approx(exact, abs=1e-7)


def test_a_short_pulse_is_not_stepped_over():
    pulse = (delay(50) - delay(50.001)) / 0.001
    y = step(delay(30) / (10 * s + 1) * pulse, [200.0], plot=False).y
    assert y == pytest.approx(np.exp(-12) * np.expm1(1e-4) / 0.001, rel=1e-3)


def test_a_response_that_starts_very_slowly():
    t = np.linspace(0, 20, 9)
    y = step(feedback(0.5 * delay(12) * drc.zpk([], -np.ones(15), 1)), t, plot=False).y
    assert y == pytest.approx(0.5 * special.gammainc(15, (t - 12).clip(0)), abs=1e-8)


def test_stepinfo_of_a_staircase():
    # 0.5, 0.25, 0.375, ... towards 1 / 3, with the error halving in each step.
    info = stepinfo(feedback(0.5 * delay(1)))
    assert info == pytest.approx((0, 6, 0.25, 0.5, 50, 0, 0.5, 1), abs=1e-6)
    assert stepinfo(feedback(tf(0.5, 1, 0.1, InputDelay=10))) == pytest.approx(tuple(info), abs=1e-6)
    assert stepinfo(feedback(0.5 * delay(1)), 1.5).Peak == pytest.approx(0.5)


@pytest.mark.parametrize("gain", np.linspace(-0.87, 0.87, 8))
def test_a_level_peak_is_timed_where_it_begins(gain):
    assert stepinfo(np.sign(gain) * feedback(abs(gain) * delay(1.7))).PeakTime == pytest.approx(1.7)


def test_a_huge_final_time_does_not_blur_the_rise():
    assert stepinfo(1 / (s + 1), 1e15).RiseTime == pytest.approx(np.log(9))
    assert stepinfo(delay(2) / (s + 1), 1e9).RiseTime == pytest.approx(np.log(9), rel=1e-6)


def test_a_long_input_reaches_its_steady_state():
    t = np.linspace(0, 100, 600_000)
    y = lsim(feedback(pid(0.5, 0.1) * delay(2.5) / (4 * s + 1)), np.sin(t), t, plot=False).y
    L = (0.5 + 0.1 / 1j) * np.exp(-2.5j) / (4j + 1)
    assert y[-1000:] == pytest.approx((L / (1 + L) * np.exp(1j * t[-1000:])).imag, abs=1e-5)
    assert not y[t < 2.5].any()


@pytest.mark.parametrize("method", ["foh", "zoh"])
@pytest.mark.parametrize(("count", "jitter"), [(50, 0), (50, 0.4), slow_case(600, 0.4)])
def test_a_noisy_input_at_even_and_uneven_times(method, count, jitter):
    rng = np.random.default_rng(count)
    t = np.append(0, np.arange(1, count) + jitter * rng.uniform(-1, 1, count - 1)) * 6 / count
    u, since = rng.normal(size=count), t[:, None] - t
    if method == "zoh":
        exact = echoes(since, 0.7, 0.93, 0) @ np.diff(u, prepend=0)
    else:
        exact = echoes(t, 0.7, 0.93, 0) * u[0] - np.diff(echoes(since, 0.7, 0.93, 1)) @ (np.diff(u) / np.diff(t))
    L = ss(0, 0.7, 1, 0, InputDelay=0.93)
    y, _, x = lsim(feedback(L), u, t + 5, method=method, plot=False)
    assert y == pytest.approx(exact, abs=(1e-7 if count == 50 else 1e-4) * abs(exact).max())
    assert x[:, 0] == pytest.approx(y)
    assert lsim(feedback(1, L), u, t, method=method, plot=False).y == pytest.approx(u - exact, abs=1e-4)


def test_a_late_input_to_an_unstable_loop_keeps_its_digits():
    t = np.linspace(0, 200, 2001)
    y = lsim(feedback(5 * delay(1) / s), 1.0 * (t > 194.95), t, method="zoh", plot=False).y
    assert y == pytest.approx(np.append(np.zeros(1950), echoes(t[:51], 5, 1, 0)), abs=1e-5)


def test_an_initial_state_adds_to_the_forced_response():
    T, t = feedback(ss(0, 1, 1, 0, InputDelay=1)), np.linspace(0, 5, 11)
    free = 2 * (1 - echoes(t, 1, 1, 0))
    assert initial(T, [2], t, plot=False).y == pytest.approx(free)
    assert lsim(T, np.ones(11), t, [2], plot=False).y == pytest.approx(free + echoes(t, 1, 1, 0))
    assert abs(initial(T, [2], plot=False).y[-1]) < 0.02


def test_an_unstable_response_is_shown_growing_or_refused():
    y = step(feedback(3 * delay(1) / s), plot=False).y
    assert 10 < abs(y).max() < 1e6
    with pytest.raises(DrcError, match="overflows"):
        step(feedback(30 * delay(1) / s), 1000, plot=False)


@pytest.mark.slow
def test_a_barely_stable_loop_is_drawn_but_has_no_stepinfo():
    T = feedback(0.99999 * delay(1))
    with pytest.raises(DrcError, match="barely stable"):
        stepinfo(T)
    assert stepinfo(T, 10).Peak == pytest.approx(0.99999)
    assert step(T, plot=False).y.max() == pytest.approx(0.99999)


@pytest.mark.parametrize("samples", [1000, 10**9])
def test_a_discrete_delay_is_a_shift(samples):
    y, t, _ = step(tf(0.001, [1, -0.99], 1, InputDelay=samples), 5000, plot=False)
    assert y == pytest.approx(0.1 * (1 - 0.99 ** (t - samples).clip(0)))


def test_a_finely_sampled_plant_in_and_out_of_a_loop():
    G, u = c2d(delay(2.5) / (4 * s + 1), 0.001), np.sin(np.arange(9000) / 700)
    a = np.exp(-0.001 / 4)
    num, den = np.append(np.zeros(2501), 1 - a), np.append([1, -a], np.zeros(2500))
    assert lsim(G, u, plot=False).y == pytest.approx(signal.lfilter(num, den, u), abs=1e-10)
    assert lsim(feedback(G), u, plot=False).y == pytest.approx(signal.lfilter(num, den + num, u), abs=1e-10)


def test_the_samples_inside_a_discrete_delay_are_states_for_x_and_x0():
    G = feedback(ss(0.5, 1, 1, 0, 0.1, InputDelay=3, OutputDelay=2), 0.2)
    whole, x0 = drc.absorbDelay(G), np.arange(1.0, 7)
    for ours, absorbed in (
        (step(G, 2, plot=False), step(whole, 2, plot=False)),
        (drc.impulse(G, [0.5, 0.6], plot=False), drc.impulse(whole, [0.5, 0.6], plot=False)),
        (initial(G, x0, 2, plot=False), initial(whole, x0, 2, plot=False)),
        (initial(G, [1], 2, plot=False), initial(whole, np.eye(6)[0], 2, plot=False)),
    ):
        assert ours.y == pytest.approx(absorbed.y)
        assert ours.x == pytest.approx(absorbed.x)
