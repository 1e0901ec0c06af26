"""What a plot shows when it opens."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

import drctoolbox as drc
from drctoolbox import DrcError, bode, hold, margin, nichols, pid, rlocus, sgrid, step, tf, zgrid

s = tf("s")
DELAYED = pid(2, 0.3, 1, 0.1) * np.exp(-2 * s) / (10 * s + 1)


def curves(axis):
    return [line for line in axis.lines if line.get_zorder() > 1]


def grid_points(axis):
    return [line.get_xdata() + 1j * line.get_ydata() for line in axis.lines if line.get_linestyle() == "--"]


@pytest.mark.parametrize("plot", [bode, margin])
def test_the_phase_of_a_delay_does_not_dwarf_the_margin(plot):
    plot(DELAYED)
    low, high = plt.gcf().axes[1].get_ylim()
    assert -540 < low < -180 and -95 < high < 0


def test_frequencies_that_the_user_gives_are_shown_in_full():
    bode(DELAYED, (0.1, 100))
    assert plt.gcf().axes[1].get_ylim()[0] < -np.degrees(2 * 100)


def test_a_crossover_after_many_turns_stays_in_view():
    Wcp = margin(20 * np.exp(-s) / (s + 1)).Wcp
    assert plt.gcf().axes[1].get_ylim()[0] < -np.degrees(Wcp)


def test_a_nichols_chart_opens_on_the_first_critical_points():
    nichols(DELAYED)
    (crosses,) = [line for line in plt.gca().lines if line.get_marker() == "+"]
    assert crosses.get_xdata().tolist() == [-540, -180]
    assert plt.xlim()[0] > -600


def test_a_legend_comes_only_when_it_is_asked_for():
    step(1 / (s + 1), 2 / (s + 1))
    assert plt.gca().get_legend() is None
    assert [text.get_text() for text in plt.legend().get_texts()] == ["sys1", "sys2"]


@pytest.mark.parametrize("by_hand", [False, True])
@pytest.mark.parametrize("in_subplot", [False, True])
def test_no_legend_covers_a_curve(by_hand, in_subplot):
    if in_subplot:
        plt.subplot(1, 2, 1)
    names = ["a slow oscillation", "a fast oscillation"]
    step(1 / (s**2 + 1), 9 / (s**2 + 9), 40, labels=None if by_hand else names)
    legend = plt.legend(names) if by_hand else plt.gca().get_legend()
    plt.gcf().canvas.draw()
    box = legend.get_window_extent()
    assert not box.overlaps(plt.gca().bbox) and box.x1 <= plt.gcf().bbox.x1
    assert plt.legend(names, loc="center").get_window_extent().overlaps(plt.gca().bbox)


def test_the_key_of_samples_is_drawn_in_full():
    step(drc.usample(drc.ureal("k", 1) / (s + 1), 5, rng=0), "b", labels="samples")
    assert plt.gca().get_legend().get_lines()[0].get_alpha() == 1
    assert curves(plt.gca())[0].get_alpha() < 0.5


def test_colours_tell_branches_apart_unless_there_are_several_systems():
    rlocus(1 / (s * (s + 1) * (s + 2)))
    assert len({line.get_color() for line in curves(plt.gca())}) == 3
    rlocus(1 / (s * (s + 1) * (s + 2)), 1 / s**2)
    assert len({line.get_color() for line in curves(plt.gca())}) == 2


@pytest.mark.parametrize("lags", [(1, 20), (20, 1)])
def test_held_step_responses_run_to_the_end(lags):
    hold("on")
    results = [step(1 / (lag * s + 1)) for lag in lags]
    for lag, result, line in zip(lags, results, curves(plt.gca())):
        t, y = line.get_data()
        assert t[-1] == pytest.approx(plt.xlim()[1]) and result.t[-1] < 10 * lag
        assert y == pytest.approx(1 - np.exp(-t / lag))
    pickle.dumps(plt.gcf())


def test_given_times_and_unstable_responses_are_not_continued():
    hold("on")
    step(1 / (s + 1), 2)
    final_time = step(1 / (s - 1)).t[-1]
    step(1 / (100 * s + 1))
    assert [line.get_xdata()[-1] for line in curves(plt.gca())[:2]] == [2, final_time]


@pytest.mark.parametrize("plot", [drc.bodemag, drc.sigma])
def test_held_frequency_responses_fill_the_range(plot):
    hold("on")
    for corner in (1, 1e4):
        plot(corner / (s + corner), FreqUnits="Hz", MagUnits="abs")
    for corner, line in zip((1, 1e4), curves(plt.gca())):
        f, gain = line.get_data()
        assert (f[0], f[-1]) == pytest.approx(plt.xlim())
        assert gain == pytest.approx(abs(corner / (2j * np.pi * f + corner)))


def test_sgrid_draws_the_damping_and_the_frequency_and_keeps_the_view():
    rlocus(1 / (s * (s + 1) * (s + 5)))
    view = plt.axis()
    sgrid(0.6, [0, 2])
    assert plt.axis() == view
    plt.axis([-100, 1, -100, 100])
    upper_ray, lower_ray, *arcs = grid_points(plt.gca())
    assert -upper_ray[1:].real / abs(upper_ray[1:]) == pytest.approx(0.6)
    assert abs(upper_ray[-1]) > 100 and lower_ray == pytest.approx(upper_ray.conj())
    assert len(arcs) == 2 and abs(np.array(arcs)) == pytest.approx(2)
    assert {text.get_text() for text in plt.gca().texts} == {"0.6", "2"}


@pytest.mark.parametrize(("wn", "Ts"), [(4, 0.25), (1, None)])
def test_zgrid_draws_the_images_of_those_lines(wn, Ts):
    zgrid(0.6, wn, Ts)
    _, _, spiral, _, arc, _ = grid_points(plt.gca())
    poles = np.log(spiral[1:])
    assert -poles.real / abs(poles) == pytest.approx(0.6)
    assert abs(np.log(arc)) == pytest.approx(1)


def test_a_locus_is_drawn_on_a_grid_that_came_first():
    sgrid()
    rlocus(1 / (s * (s + 100)))
    assert len(plt.get_fignums()) == 1
    assert max(float(text.get_text()) for text in plt.gca().texts) >= 100


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sgrid(1.5, 1), "between 0 and 1"),
        (lambda: sgrid(0.5, -1), "must not be negative"),
        (lambda: sgrid("new"), "plt.figure"),
        (lambda: sgrid(ax=1), "one matplotlib axes"),
        (lambda: zgrid(0.5, 4), "pass Ts too"),
        (lambda: zgrid(0.5, 40, 0.1), "31.42 rad/s"),
        (lambda: (step(1 / s), sgrid()), "rlocus or pzmap first"),
    ],
)
def test_bad_input_to_a_grid_is_named(call, cause):
    with pytest.raises(DrcError, match=cause):
        call()


def test_a_delay_in_one_channel_does_not_cut_the_phase_of_another():
    drc.bode(drc.block([[drc.tf(1, [1, 2]), drc.tf(1, [5, 1], InputDelay=2)]]))
    assert plt.gcf().axes[2].get_ylim()[0] < -80
