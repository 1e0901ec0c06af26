"""A model with delays is the same model, however it was written."""

import numpy as np
import pytest
from delayed_loops import checks
from hypothesis import given
from hypothesis import strategies as st

import drctoolbox as drc
from drctoolbox import DrcError, DrcWarning, bandwidth, c2d, dcgain, feedback, freqresp, isstable, pid, ss, stepinfo, tf

s = tf("s")
W = np.array([0.03, 0.7, 11.0])
QUICK_SEEDS = [1, 2, 5]


def delay(T):
    return np.exp(-T * s)


@pytest.mark.parametrize("seed", QUICK_SEEDS)
def test_every_form_of_a_random_loop_agrees_with_the_reference(seed):
    assert [name for name, is_right, warned in checks(seed) if warned or not is_right] == []


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 300, 50))
def test_no_answer_is_wrong_in_silence_and_few_are_withheld(first):
    answers = [(seed, *answer) for seed in range(first, first + 50) for answer in checks(seed)]
    assert [(seed, name) for seed, name, is_right, warned in answers if not (is_right or warned)] == []
    assert sum(warned for *_, warned in answers) < 0.02 * len(answers)


@pytest.mark.parametrize("keyword", ["InputDelay", "OutputDelay", "IODelay"])
@pytest.mark.parametrize("kind", [tf, drc.zpk])
def test_a_loop_written_as_a_quotient_has_no_hidden_integrator(keyword, kind):
    L = pid(1, 0.2, 0.3, 0.1) * kind(tf(1, [5, 1]), **{keyword: 1})
    assert dcgain(L / (1 + L)) == pytest.approx(1)
    assert bandwidth(L / (1 + L)) == pytest.approx(0.233102, rel=1e-5)
    assert isstable(L / (1 + L))


@pytest.mark.parametrize("reduce", [lambda T: T, drc.minreal])
def test_the_rise_time_of_a_quotient(reduce):
    L = (0.5 + 0.2 / s) * delay(1) / (2 * s + 1)
    assert stepinfo(reduce(L / (1 + L))).RiseTime == pytest.approx(9.279, rel=1e-4)


@pytest.mark.parametrize(
    "expression",
    [
        lambda C, G: C / (1 + C * G),
        lambda C, G: G / (1 + C * G),
        lambda C, G: 1 / (1 + G * C),
        lambda C, G: G * C / (1 + C * G),
        lambda C, G: 3 * C * G / (2 + 2 * G * C),
        lambda C, G: 1 / (1 / C + G),
    ],
)
@pytest.mark.parametrize("filter_time", [0, 0.05])
def test_every_closed_loop_map_around_an_unstable_plant_is_stable(expression, filter_time):
    C, G = pid(2.5, 0.4, 0.1, filter_time), ss(1, 1, 1, 0, OutputDelay=0.2)
    x = 1j * W
    exact = expression(2.5 + 0.4 / x + 0.1 * x / (filter_time * x + 1), np.exp(-0.2 * x) / (x - 1))
    assert freqresp(expression(C, G), W)[0, 0] == pytest.approx(exact, rel=1e-9)
    assert isstable(expression(C, G))


def test_a_quotient_of_matrices_and_one_around_an_inner_loop():
    G = tf([[[1], [0.3]], [[0.2], [1]]], [4, 1], IODelay=[[1, 2], [3, 1.5]]) * drc.append(pid(1, 0.2), pid(1, 0.2))
    assert isstable(G / (np.eye(2) + G))
    assert dcgain(G / (np.eye(2) + G)) == pytest.approx(np.eye(2))
    L = feedback(pid(2, 1), (1 - delay(2)) / (3 * s + 1)) * delay(2) / (3 * s + 1)
    assert isstable(L / (1 + L))


def test_a_product_with_an_inverse_keeps_its_poles_until_minreal():
    L = 0.5 * delay(1) / s
    for T in (L * drc.inv(1 + L), drc.inv(1 + L) * L):
        with pytest.warns(DrcWarning, match="pole at s = 0 that cancels"):
            assert not isstable(T)
        assert isstable(drc.minreal(T))
        assert dcgain(T) == pytest.approx(1)


@pytest.mark.parametrize("model", [lambda G, E: G * (1 - E), lambda G, E: (1 - E) * G, lambda G, E: G - G * E])
def test_a_smith_predictor_with_an_ideal_pid_takes_the_delay_out_of_the_loop(model):
    C, G = pid(2, 1, 0.5), 1 / (3 * s + 1)
    predictor, t = feedback(C, model(G, delay(2))), np.linspace(0, 12, 25)
    # C G / (1 + C G) = (0.5 s^2 + 2 s + 1) / (3.5 s^2 + 3 s + 1)
    pole = (-3 + 5**0.5 * 1j) / 7
    residue = np.polyval([0.5, 2, 1], pole) / (pole * (7 * pole + 3))
    exact = (1 + 2 * (residue * np.exp(pole * (t - 2))).real) * (t >= 2)
    for L in (predictor * G * delay(2), delay(2) * G * predictor):
        assert drc.step(feedback(L), t, plot=False).y == pytest.approx(exact, abs=1e-7)
        assert isstable(feedback(L))


def test_ideal_pids_in_the_forward_path_side_by_side_and_by_name():
    x = 1j * W
    c, g = 2 + 1 / x + 0.5 * x, np.exp(-2 * x) / (3 * x + 1)
    C, G = pid(2, 1, 0.5), delay(2) / (3 * s + 1)
    assert freqresp(feedback(C, G), W)[0, 0] == pytest.approx(c / (1 + c * g))
    assert freqresp(feedback(C, 1 + G), W)[0, 0] == pytest.approx(c / (1 + c + c * g))
    assert drc.step(feedback(C, 1 + G), [0], plot=False).y == pytest.approx(1)
    assert freqresp(feedback(drc.append(G, G) * drc.append(C, C), np.eye(2)), W)[1, 1] == pytest.approx(
        1 - 1 / (1 + c * g)
    )
    parts = tf(C, InputName="e", OutputName="u"), tf(G, InputName="u", OutputName="y"), drc.sumblk("e = r - y")
    both = drc.connect(*parts, "r", ["y", "u"])
    assert drc.step(both["y", "r"], [1.9, 2], plot=False).y == pytest.approx([0, 0.5 / 3])
    with pytest.raises(DrcError, match="improper"):
        drc.step(both)


@given(st.lists(st.tuples(st.sampled_from("+*/f"), st.integers(0, 5)), min_size=1, max_size=5))
def test_any_expression_has_the_response_of_its_formula(steps):
    def leaves(s):
        return [np.exp(-s), 2 + s, np.exp(-0.3 * s) / (s - 1), 0.4 / s, 3 + np.exp(-2 * s), 0.3 / (s * s + s + 2)]

    model, exact = delay(0.5) / (s + 2), np.exp(-0.5j * W) / (1j * W + 2)
    for operation, k in steps:
        other, value = leaves(s)[k], leaves(1j * W)[k]
        if operation == "+":
            model, exact = model + other, exact + value
        elif operation == "*":
            model, exact = other * model, exact * value
        elif operation == "/":
            model, exact = model / (1.7 + other), exact / (1.7 + value)
        else:
            model, exact = feedback(model, other), exact / (1 + exact * value)
    assert freqresp(model, W)[0, 0] == pytest.approx(exact, rel=1e-7)


def test_a_discrete_delay_makes_an_improper_part_causal():
    G = tf([1, 2, 3], 1, 0.1, InputDelay=2)
    assert (G.InputDelay.item(), G.num[0][0].tolist()) == (2, [1, 2, 3])
    assert drc.step(G, 0.3, plot=False).y == pytest.approx([1, 3, 6, 6])
    assert drc.norm(G) == pytest.approx(14**0.5)
    assert drc.hinfnorm(G).peak == pytest.approx(6)


def test_each_delayed_channel_of_a_state_space_model_keeps_only_its_own_states():
    G = tf([[[1], [2]], [[3], [4]]], [[[5, 1], [6, 1]], [[7, 1], [8, 1]]], IODelay=[[1, 2], [4, 3]])
    assert drc.step(feedback(ss(G), 0.01), 1, plot=False).x.shape[1] == 4


def test_loops_of_delays_alone_are_well_posed():
    assert dcgain(feedback(delay(1))) == pytest.approx(0.5)
    assert dcgain(feedback(1, 1 + delay(2) + delay(3))) == pytest.approx(0.25)
    assert drc.step(feedback(delay(1)), [0.5, 1.5, 2.5, 3.5], plot=False).y == pytest.approx([0, 1, 0, 1], abs=1e-9)
    # exp(-j w) / (1 + exp(-j w)) = exp(-j w / 2) / (2 cos(w / 2))
    mag, phase, w = drc.bode(feedback(delay(1)), plot=False)
    assert mag[0, 0, w < 3] == pytest.approx(1 / (2 * np.cos(w[w < 3] / 2)))
    assert phase[0, 0, w < 3] == pytest.approx(-np.degrees(w[w < 3]) / 2)
    assert drc.step(feedback(delay(1)), plot=False).t[-1] > 4


@pytest.mark.parametrize("length", [2, 2.5, 3])
@pytest.mark.parametrize("expression", [lambda P, Pn: (P - Pn) / Pn, lambda P, Pn: P / Pn - 1])
def test_the_relative_error_of_two_delayed_plants(length, expression):
    error = expression(2 * delay(length) / (3 * s + 1), 2.5 * delay(2.5) / (2.5 * s + 1))
    mag, _, w = drc.bodemag(error, plot=False)
    exact = 0.8 * (2.5j * w + 1) / (3j * w + 1) * np.exp(1j * w * (2.5 - length)) - 1
    assert mag[0, 0] == pytest.approx(abs(exact))


@pytest.mark.parametrize("call", [drc.step, isstable, drc.pade, stepinfo, lambda G: c2d(G, 0.1)])
def test_a_quotient_that_predicts_has_a_frequency_response_only(call):
    for ratio in (delay(1) / delay(2), (delay(1) - delay(2)) / delay(2)):
        with pytest.raises(DrcError, match="predicts"):
            call(ratio)


def test_a_dead_time_shows_its_rational_part():
    num, den = drc.tfdata(tf(1, [5, 1], InputDelay=1))
    assert num.tolist() == [0, 1]
    assert den.tolist() == [5, 1]
    G = ss(-2, 1, 3, 0, StateName="level", OutputDelay=1)
    assert (G.a.item(), G.c.item(), G.StateName) == (-2, 3, ("level",))
    assert drc.ssdata(G)[0].item() == -2
    assert drc.zpkdata(G)[2] == pytest.approx(3)
    with pytest.raises(DrcError, match="pade"):
        drc.tfdata(feedback(G))


@pytest.mark.parametrize(
    ("length", "Ts", "method", "samples"),
    [
        (0.25, 0.1, "matched", (2, 3)),
        (0.33, 0.1, "matched", (3,)),
        (0.001, 0.5, "tustin", (0,)),
        (0.9, 0.5, "foh", (2,)),
    ],
)
def test_methods_without_fractions_round_a_delay_to_the_nearest_sample(length, Ts, method, samples):
    with pytest.warns(DrcWarning, match="nearest whole sample"):
        sampled = c2d(delay(length) / (s + 1), Ts, method)
    assert sampled.InputDelay.item() in samples
    assert sampled.den[0][0][1] / sampled.den[0][0][0] == pytest.approx(-0.6 if method == "tustin" else -np.exp(-Ts))


def test_sampling_a_loop_around_a_tiny_delay_adds_no_sample():
    with pytest.warns(DrcWarning, match="not exact"):
        sampled = c2d(feedback(delay(0.001) / s), 0.5, "tustin")
    assert drc.pole(sampled) == pytest.approx([0.6])
    with pytest.raises(DrcError, match="internal delays"):
        c2d(feedback(delay(1) / s), 0.1, "matched")


def test_loops_with_an_ideal_pid_survive_a_file():
    T = feedback(delay(2) / (3 * s + 1) * feedback(pid(2, 1, 0.5), (1 - delay(2)) / (3 * s + 1)))
    drc.savesys("loop.mat", T)
    x = 1j * W
    exact = np.exp(-2 * x) * np.polyval([0.5, 2, 1], x) / np.polyval([3.5, 3, 1], x)
    assert freqresp(drc.loadsys("loop.mat"), W)[0, 0] == pytest.approx(exact)
