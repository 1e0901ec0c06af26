"""Margins, peaks and stability with delays, and the bounds that they rest on."""

import itertools

import numpy as np
import pytest
from delayed_loops import Loop
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize

import drctoolbox as drc
from drctoolbox import DrcWarning, allmargin, c2d, diskmargin, feedback, hinfnorm, isstable, margin, norm, pid, tf
from drctoolbox._delays.frequency.tubes import Bands, enclose

s = tf("s")


def delay(T):
    return np.exp(-T * s)


def highest(function, w):
    k = np.argmax([function(x) for x in w])
    return -optimize.minimize_scalar(lambda x: -function(x), w[k - 1 : k + 2].tolist(), tol=1e-10).fun


def mu(M):
    """Of up to three complex scalars, by the best diagonal scaling."""

    def scaled(logarithms):
        d = np.exp(np.append(0, logarithms))
        return np.linalg.norm(M * d[:, None] / d, 2)

    options = {"xatol": 1e-7, "fatol": 1e-11}
    return optimize.minimize(scaled, np.full(len(M) - 1, 0.5), method="Nelder-Mead", options=options).fun


@given(st.integers(0, 10**6), st.sampled_from([0, 0.1]))
def test_the_response_stays_inside_its_tube(seed, Ts):
    rng = np.random.default_rng(seed)
    G = drc.drss(3, 2, 2, Ts=Ts, rng=rng) if Ts else drc.rss(3, 2, 2, rng=rng)
    lengths = rng.integers(1, 40, 2) * (1 if Ts else 10 ** rng.uniform(-3, 1, 2))
    gain = 10 ** rng.uniform(-2, 0) * np.eye(2)
    low = 10 ** rng.uniform(-2, 1.1, 60)
    high = low * (1 + 10 ** rng.uniform(-3, 0, 60))
    t = np.linspace(-1, 0.99, 23)[:, None]
    w = (low + high) / 2 + t * (high - low) / 2
    if not Ts:
        low[0], high[0], w[:, 0] = 1e3, np.inf, 2e3 / (1 - t[:, 0])
    with np.errstate(all="ignore"):
        tube = enclose(feedback(drc.ss(G, InputDelay=lengths), gain)._equations, Bands(low, high)).tube
    x = (np.exp(1j * w * Ts) if Ts else 1j * w)[..., None, None]
    forward = (G.C @ np.linalg.inv(x * np.eye(3) - G.A) @ G.B + G.D) * np.exp(
        -1j * w[..., None, None] * lengths * (Ts or 1)
    )
    exact = np.linalg.solve(np.eye(2) + forward @ gain, forward)
    assert np.isfinite(tube.radius).any()
    assert (abs(exact - tube.centre - t[..., None, None] * tube.slope) <= tube.radius + 1e-9).all()


@pytest.mark.parametrize(
    ("gains", "lag"), [((4, 0.5, 1.3, 0.05), 10), ((4, 0.5, 1.3, 0), 10), ((1, 0.3, 0.4, 0.002), 2)]
)
def test_the_disk_margin_at_both_ends_of_a_pid_loop(gains, lag):
    def at(w):
        P = np.exp(-1j * w) / (lag * 1j * w + 1)
        C = gains[0] + gains[1] / (1j * w) + gains[2] * 1j * w / (gains[3] * 1j * w + 1)
        return mu(np.array([[1, -C], [P, 1]]) / (1 + P * C) - np.eye(2) / 2)

    exact = 1 / highest(at, np.geomspace(0.2, 12, 40))
    MM = diskmargin(delay(1) / (lag * s + 1), pid(*gains)).MM
    assert exact * (1 - 1e-5) < MM.LowerBound <= exact
    assert MM.UpperBound == pytest.approx(exact, rel=1e-6)


def test_the_disk_margin_of_three_loops():
    coupling, lengths = np.array([[1, 0.3, 0], [-0.2, 1, 0.4], [0.3, 0.1, 1]]), np.array([1, 0.7, 1.3])

    def at(w):
        return mu(np.linalg.inv(np.eye(3) + 0.4 * coupling * np.exp(-1j * w * lengths) / (1j * w)) - np.eye(3) / 2)

    MM = diskmargin(drc.ss(np.zeros((3, 3)), 0.4 * coupling, np.eye(3), 0, InputDelay=lengths)).MM
    exact = 1 / highest(at, np.geomspace(0.3, 2, 12))
    assert exact * (1 - 3e-3) < MM.LowerBound <= exact


@pytest.mark.parametrize(("gain", "length"), [(0.05, 1e-3), (1e-9, 2), (3e5, 1e-7)])
def test_the_margins_of_a_delayed_integrator_at_any_scale(gain, length):
    crossover = np.pi / 2 / length
    expected = crossover / gain, 90 - np.degrees(gain * length), crossover, gain
    assert margin(gain * delay(length) / s, plot=False) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("gain", [2e4, 7e6])
def test_a_crossover_after_thousands_of_turns(gain):
    every = allmargin(gain * delay(1) / (s + 1))
    assert every.PMFrequency == pytest.approx([(gain**2 - 1) ** 0.5])
    assert every.GMFrequency == pytest.approx(np.full(10, gain), abs=6 * 2 * np.pi)
    assert np.diff(every.GMFrequency) == pytest.approx(np.full(9, 2 * np.pi), rel=1e-4)
    assert every.Stable is False


@pytest.mark.parametrize(("damping", "length"), [(2e-4, 1e-4), (2e-3, 1e-4), (5e-4, 3e-4), (1e-6, 1e-7)])
def test_a_phase_that_crosses_over_at_a_shallow_slope(damping, length):
    # The lag of the delay, w T, makes up for the mode's lead over -180 degrees, damping w / (w^2 - 1).
    found = margin(delay(length) / (s**2 + damping * s + 1), plot=False)
    assert found[::2] == pytest.approx((damping / length, (1 + damping / length) ** 0.5), rel=1e-5)


def test_a_phase_that_stays_near_the_crossover_beside_two_integrators():
    Wcg = optimize.brentq(lambda w: np.arctan(1e-3 * w) - 0.999e-3 * w, 1, 100)
    found = margin((1 + 1e-3 * s) * delay(0.999e-3) / s**2, plot=False)
    assert found[::2] == pytest.approx((Wcg**2 / abs(1 + 1e-3j * Wcg), Wcg), rel=1e-7)


@pytest.mark.parametrize(("Kp", "Ki", "samples"), [(0.05, 0.001, 1), (0.05, 0.001, 2), (0.1, 0.003, 3)])
def test_the_gain_margin_of_a_sampled_level_loop(Kp, Ki, samples):
    Gm = margin(pid(Kp, Ki, Ts=1) * c2d(delay(samples) / s, 1), plot=False).Gm
    poles = np.roots(np.polyadd(np.append([1, -2, 1], np.zeros(samples)), Gm * np.array([Kp, Ki - Kp])))
    assert abs(poles).max() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("Ts", [0.04, 0.2])
def test_a_sampled_plant_whose_poles_crowd_around_one(Ts):
    G = c2d(0.3 / (s * (s + 3) * (s * s + 0.02 * s + 7.7)), Ts)
    L, num, den = tf(G, InputDelay=19), G.num[0][0], np.append(G.den[0][0], np.zeros(19))

    def gain(w):
        z = np.exp(1j * w * Ts)
        return abs(np.polyval(num, z) / np.polyval(np.polyadd(den, num), z))

    exact = optimize.brentq(lambda w: gain(w) - 10**-0.15, 1e-3, 0.1)
    assert drc.bandwidth(feedback(L)) == pytest.approx(exact, rel=1e-5)
    poles = np.roots(np.polyadd(den, margin(L, plot=False).Gm * num))
    assert abs(poles).max() == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("unit", [1e-6, 1e5])
def test_a_long_chain_of_lags_in_any_unit_of_time(unit):
    x, w = unit * s, np.linspace(0.01, 0.3, 300_000)
    L = (0.3 + 0.01 / x) * np.exp(-x) / (x + 1) ** 30
    exact = (0.3 + 0.01 / (1j * w)) * np.exp(-1j * w) / (1j * w + 1) ** 30
    assert hinfnorm(feedback(1, L)).peak == pytest.approx(abs(1 / (1 + exact)).max(), rel=1e-6)
    # The integral of the error is 1 / Ki.
    y, t, _ = drc.step(feedback(L), unit * np.linspace(0, 3000, 3001), plot=False)
    assert (1 - y).sum() - 1 / 2 == pytest.approx(100, rel=1e-6)


@pytest.mark.parametrize("unit", [1e8, 1e13])
def test_the_disk_margin_of_two_loops_does_not_depend_on_their_units(unit):
    coupling, lengths = np.array([[1, 0.5], [-0.7, 1]]), np.array([1, 0.7])

    def at(w):
        return mu(np.linalg.inv(np.eye(2) + 0.4 * coupling * np.exp(-1j * w * lengths) / (1j * w)) - np.eye(2) / 2)

    L = drc.ss(np.zeros((2, 2)), 0.4 * coupling / [unit, 1], np.diag([unit, 1]), 0, InputDelay=lengths)
    assert diskmargin(L).MM.DiskMargin == pytest.approx(1 / highest(at, np.geomspace(0.3, 2, 12)), rel=1e-5)


def test_equal_gain_margins_give_the_first_and_a_limit_is_at_infinity():
    assert margin(0.5 * delay(1), plot=False)[::2] == pytest.approx((2, np.pi))
    L = pid(0.1, 0.1, 0.8) * delay(1) / (s + 1)
    assert margin(L, plot=False)[::2] == pytest.approx((1.25, np.inf))
    assert hinfnorm(feedback(1, L)) == pytest.approx((5, np.inf))
    assert hinfnorm(feedback(0.5 * delay(1))) == pytest.approx((1, np.pi))


def test_a_negative_feedthrough_beside_a_delayed_path():
    # The curve winds around -0.5, and the first turn reaches furthest.
    Wcg = optimize.brentq(lambda w: w + np.arctan(w) - np.pi, 1, 3)
    found = margin(0.2 * delay(1) / (s + 1) - 0.5, plot=False)
    assert found[::2] == pytest.approx((1 / (0.5 + 0.2 / abs(1j * Wcg + 1)), Wcg))


def test_the_margins_of_a_loop_with_an_internal_delay():
    # With a Smith predictor around 1 / (s + 1), L = exp(-2 s) / (s + 1 - exp(-2 s)) for C = 1 + 1 / s.
    def L(w):
        return 1 / ((1j * w + 1) * np.exp(2j * w) - 1)

    Wcp = optimize.brentq(lambda w: abs(L(w)) - 1, 0.1, 1)
    Wcg = optimize.brentq(lambda w: L(w).imag, 0.8, 1.5)
    found = margin(feedback(1 + 1 / s, (1 - delay(2)) / (s + 1)) * delay(2) / (s + 1), plot=False)
    assert found == pytest.approx((1 / abs(L(Wcg)), np.degrees(np.angle(-L(Wcp))), Wcg, Wcp), rel=1e-8)


@pytest.mark.parametrize("T", [0.1, 30])
def test_a_hold_has_no_pole(T):
    Z = (1 - delay(T)) / (T * s)
    assert isstable(Z)
    assert norm(Z) == pytest.approx(T**-0.5)
    assert hinfnorm(Z * Z) == pytest.approx((1, 0))
    assert drc.freqresp(Z, [0, 1e-9])[0, 0] == pytest.approx([1, 1], abs=1e-7)
    assert drc.bandwidth(Z) == pytest.approx(
        optimize.brentq(lambda w: np.sinc(w * T / 2 / np.pi) - 10**-0.15, 0, 6 / T)
    )


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("gain", [0.3, 0.7])
def test_a_hold_anywhere_in_a_loop(order, gain):
    def loop(s):
        parts = [gain * (1 - np.exp(-s)) / s, np.exp(-2 * s), 1 / (s + 1)]
        return parts[order[0]] * parts[order[1]] * parts[order[2]]

    w = np.arange(0.001, 300, 0.002)
    gains, T = abs(1 / (1 + 1 / loop(1j * w))), feedback(loop(s))
    assert drc.dcgain(T) == pytest.approx(gain / (1 + gain))
    assert hinfnorm(T).peak == pytest.approx(gains.max(), rel=1e-4)
    assert norm(T) ** 2 == pytest.approx(0.002 * (gains**2).sum() / np.pi, rel=1e-5)


@pytest.mark.parametrize(("gain", "length"), list(itertools.product([0.1, 0.3, 0.7], [0.3, 2])))
def test_a_loop_of_a_hold_and_a_delay_alone(gain, length):
    T = feedback(gain * ((1 - delay(1)) / s) * delay(length))
    assert drc.dcgain(T) == pytest.approx(gain / (1 + gain))
    assert drc.stepinfo(T).Peak <= gain * (1 + 1e-7)


def test_a_moving_average_has_a_finite_norm():
    average = (1 - tf(1, 1, 1, InputDelay=4)) / (tf("z", 1) - 1) / 4
    assert norm(average) == pytest.approx(0.5)
    assert drc.loopsens(average, 0.1).Stable


def rotated(A, B, seed):
    """A chain from the first state to the last, in dense coordinates."""
    Q = np.linalg.qr(np.random.default_rng(seed).normal(size=A.shape))[0]
    return drc.ss(Q @ A @ Q.T, B * Q[:, :1], Q[:, -1:].T, 0)


@pytest.mark.parametrize("seed", range(5))
def test_dense_plants_with_integrators(seed):
    G = rotated(np.diag([-1, -2, -3, -4, 0.0]) + np.eye(5, k=-1), 5, seed)
    exact = Loop(np.array([5.0]), np.poly([-1, -2, -3, -4, 0]), 0.1)
    assert margin(G * delay(0.1), plot=False)[:2] == pytest.approx(exact.margins())
    G = rotated(np.diag([-1e-3, -0.5, 0, 0]) + np.diag([0.5, 1, 1], -1), 1e-3, seed)
    L = 1e-7 * (6000 * s + 1) / (400 * s + 1) * G * delay(5)
    exact = Loop(np.array([6e-4, 1e-7]), 8e5 * np.poly([-1 / 400, -1e-3, -0.5, 0, 0]), 5.0)
    assert margin(L, plot=False)[:2] == pytest.approx(exact.margins(), rel=1e-4)
    assert allmargin(L).GMFrequency.min() > 0
    assert norm(feedback(L)) == pytest.approx(exact.h2(), rel=1e-4)
    assert drc.bandwidth(feedback(L)) == pytest.approx(exact.bandwidth(), rel=1e-4)


@pytest.mark.parametrize("seed", [19, 20, 21])
def test_an_integrator_that_rounding_has_moved_has_no_final_value(seed):
    with pytest.raises(drc.DrcError, match="not stable"):
        drc.stepinfo(rotated(np.diag([-1 / 138, -1 / 1.16, 0]) + np.diag([1 / 1.16, 1], -1), 1 / 138, seed))


def test_the_disk_margin_with_a_hold():
    assert diskmargin(2 * (1 - delay(0.1)) / (0.1 * s) / (s + 1)).DM.DiskMargin == pytest.approx(1.716, abs=5e-4)


@pytest.mark.parametrize(
    ("model", "where"),
    [
        ((1 - np.e * delay(1)) / (s - 1), "s = 1 "),
        ((1 + delay(np.pi)) / (s * s + 1), r"s = 0\+1j"),
        (feedback(delay(1) / s * feedback(1, (1 - delay(1)) / s)), "s = 0 "),
        (feedback(drc.ss(1 / s, InputDelay=1) * drc.ss(s / (s + 2), InputDelay=2)), "s = 0 "),
    ],
)
def test_other_poles_that_cancel_count_and_are_named(model, where):
    with pytest.warns(DrcWarning, match=where):
        assert not isstable(model)


def test_a_pole_on_the_axis_has_an_infinite_peak_unless_it_cancels():
    assert drc.getPeakGain(feedback(np.pi / 2 * delay(1) / s)) == pytest.approx((np.inf, np.pi / 2))
    assert not isstable(feedback(np.pi / 2 * delay(1) / s))
    # |1 + exp(-j pi w)| / |1 - w^2| falls from 2, through pi / 2 at w = 1.
    shaped = (1 + delay(np.pi)) / (s * s + 1)
    assert drc.getPeakGain(shaped) == pytest.approx((2, 0))
    assert abs(drc.evalfr(shaped, 1j)) == pytest.approx(np.pi / 2)


def test_a_narrow_peak_far_beyond_the_delay_is_found():
    num, den = np.array([0.9 * 2e-4 * 900, 0]), np.array([1, 2e-4 * 900, 900**2])
    exact = Loop(num, den, 50.0)
    w = np.linspace(899.9, 900.1, 200_001)
    found = hinfnorm(feedback(1, tf(num, den, InputDelay=50)))
    assert found.peak == pytest.approx(abs(1 / (1 + exact.at(w))).max(), rel=1e-6)


def test_a_peak_that_cannot_be_proven_warns():
    assert drc.getPeakGain(1 + delay(1) - delay(2)).peak == pytest.approx(5**0.5)
    with pytest.warns(DrcWarning, match="could only be proven below 3"):
        assert 2.99 < drc.getPeakGain(1 + delay(1) - delay(2**0.5)).peak <= 3


@pytest.mark.parametrize(("gain", "length"), [(0.9, 3000), (0.5, 1e5)])
def test_the_h2_norm_around_a_very_long_delay(gain, length):
    # The echoes do not overlap, and the mean of |T|^2 over a turn is 1 / (w^2 + 1 - gain^2).
    exact = 0.5 / (1 - gain**2) ** 0.5
    assert norm(feedback(1 / (s + 1), gain * delay(length))) ** 2 == pytest.approx(exact, rel=1e-7)


@pytest.mark.slow
def test_the_h2_norm_counts_a_fast_mode_that_a_step_hardly_shows():
    # The mode has the gain 1e-5, and the energy gain^2 w / (4 damping). The lag's 1 / 2000 barely overlaps it.
    mode = 1e-5 * 30**2 / (s * s + 2 * 5e-4 * 30 * s + 30**2)
    G = delay(1) / (1000 * s + 1) + delay(2) * mode
    assert norm(G) ** 2 - 1 / 2000 == pytest.approx(1e-10 * 30 / (4 * 5e-4), rel=2e-2)


def test_the_h2_norm_of_a_difference_of_delays():
    exact = integrate.quad(lambda t: (np.exp(-t) - np.exp(0.01 - t) * (t > 0.01)) ** 2, 0, 40, points=[0.01])[0]
    assert norm((delay(1) - delay(1.01)) / (s + 1)) ** 2 == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("samples", [3, 2500])
def test_a_discrete_delay_of_any_length_is_analysed(samples):
    # z^(k + 1) - z^k + gain is stable below 2 sin(pi / (4 k + 2)) (Levin and May, 1976).
    limit = 2 * np.sin(np.pi / (4 * samples + 2))
    L = tf(limit / 2, [1, -1], 0.1, InputDelay=samples)
    assert margin(L, plot=False)[::2] == pytest.approx((2, np.pi / (2 * samples + 1) / 0.1))
    assert [isstable(feedback(gain * L)) for gain in (-0.1, 1.999, 2.001)] == [False, True, False]
    z = np.exp(1j * np.geomspace(1e-2 / samples, np.pi, 400_000))
    S = 1 / (1 + limit / 2 * z**-samples / (z - 1))
    assert hinfnorm(feedback(1, L)).peak == pytest.approx(abs(S).max(), rel=1e-6)
    assert diskmargin(L).DM.DiskMargin == pytest.approx(1 / abs(S - 0.5).max(), rel=1e-5)


def test_the_bode_data_and_the_norm_of_a_finely_sampled_delay():
    G = c2d(delay(2.5) / (4 * s + 1), 0.001)
    w = np.array([0.1, 3, 50])
    assert drc.bode(G, w, plot=False).phase[0, 0] == pytest.approx(-np.degrees(2.5005 * w + np.arctan(4 * w)), abs=1e-3)
    assert norm(feedback(tf(0.5, 1, 1, InputDelay=2500))) ** 2 == pytest.approx(1 / 3)


def test_the_phase_of_a_loop_stays_continuous_for_a_million_turns():
    w = np.array([0.01, 1, 30, 6e6])
    L = 0.5 * np.exp(-1j * w) / (1j * w + 1)
    exact = -np.degrees(w + np.arctan(w) + np.angle(1 + L))
    assert drc.bode(feedback(0.5 * delay(1) / (s + 1)), w, plot=False).phase[0, 0] == pytest.approx(exact, abs=1e-3)
