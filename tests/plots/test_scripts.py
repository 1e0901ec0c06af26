"""Plots that follow a MATLAB script."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex

from drctoolbox import (
    DrcError,
    DrcWarning,
    bode,
    bodemag,
    hold,
    lsim,
    nichols,
    nyquist,
    pzmap,
    rlocus,
    sigma,
    ss,
    step,
    tf,
)

G, H = tf(1, [1, 1]), tf(2, [1, 1, 3])
COUPLED = ss(-np.eye(2), np.eye(2), [[1, 2e-4], [0, 1]], 0)
PLOTS = [bode, bodemag, sigma, nyquist, nichols, step, pzmap, rlocus]
RED_BLUE = ["#ff0000", "#0000ff"]


def colours(owner):
    return [to_hex(line.get_color()) for line in owner.get_lines()]


def shown(kind):
    return [artist for artist in plt.gcf().findobj(kind) if artist.get_visible()]


@pytest.mark.parametrize("plot", PLOTS)
def test_an_empty_axes_is_used_and_a_full_one_is_left_alone(plot):
    axis = plt.subplot(2, 1, 2)
    plot(G)
    assert len(plt.get_fignums()) == 1 and axis.lines
    plot(G)
    assert len(plt.get_fignums()) == 2


@pytest.mark.parametrize("in_subplot", [False, True])
@pytest.mark.parametrize("plot", PLOTS)
def test_hold_overlays_and_the_legend_has_a_line_per_system(plot, in_subplot):
    if in_subplot:
        plt.subplot(1, 2, 1)
    plot(COUPLED if plot is sigma else G, "r", labels="old")
    hold("on")
    plot(H, "b")
    legend = plt.legend(["a", "b"])
    assert colours(legend) == RED_BLUE
    assert shown(type(legend)) == [legend] and len(plt.get_fignums()) == 1
    hold("off")
    plot(H)
    assert len(plt.get_fignums()) == 2


@pytest.mark.parametrize("system", [G, COUPLED])
def test_title_replaces_the_title(system):
    bode(system)
    assert "Bode diagram" in [text.get_text() for text in shown(plt.Text)]
    plt.title("Mine")
    texts = [text.get_text() for text in shown(plt.Text)]
    assert "Mine" in texts and "Bode diagram" not in texts and ("From u0" in texts) == (system is COUPLED)


def test_a_panel_of_a_bode_plot_stands_for_the_whole():
    bode(G, "r")
    bode(H, "b", ax=plt.gca())
    assert [colours(axis) for axis in shown(plt.Axes)] == [RED_BLUE] * 2
    hold()
    with pytest.raises(DrcError, match="needs 2x2 panels"):
        step(COUPLED)


def test_a_held_view_keeps_the_first_curve():
    nyquist(10 * G)
    hold()
    nyquist(G)
    assert plt.xlim()[1] > 10


def test_the_nyquist_curve_meets_its_mirror_image():
    nyquist(G)
    assert plt.gca().lines[0].get_xydata()[0].tolist() == [1, 0]


def test_step_panels_in_a_row_share_their_scale():
    step(COUPLED)
    assert [axis.get_ylim()[1] > 0.99 for axis in plt.gcf().axes] == [True] * 4


def test_a_discrete_root_locus_is_no_sliver():
    rlocus(tf([1, 3.5], [1, -1.5, 0.5], 0.1))
    assert 0.7 < np.ptp(plt.ylim()) / np.ptp(plt.xlim()) < 1.5


def test_a_cancelled_unstable_pole_does_not_end_the_response():
    P = ss(tf(1, [1, -5]))
    y, t, x = step(5.5 * P / (1 + 5.5 * P), plot=False)
    assert np.allclose(y, 11 * (1 - np.exp(-t / 2))) and y[-1] > 10.9 and x.shape[1] == 2
    assert abs(step(ss(tf([1, -5 - 1e-7], [1, -4, -5])), [0, 10], plot=False).y[-1]) > 1e9


def test_coefficients_and_matrices_stand_for_a_system():
    t = np.linspace(0, 2, 5)
    for system in ((2, [1, 2]), ([2], [1, 2]), ("[0 2]", "[1 2]"), (-2, 1, 2, 0)):
        assert np.allclose(step(*system, t, plot=False).y, 1 - np.exp(-2 * t))
        assert np.allclose(lsim(*system, 1 + 0 * t, t, plot=False).y, 1 - np.exp(-2 * t))
        assert bode(*system, [2], plot=False).phase.item() == pytest.approx(-45)
    assert step(1, [1, 2, 1], plot=False).y[-1] == pytest.approx(1, abs=0.01)
    assert np.allclose(lsim(COUPLED, [0 * t, 1 + 0 * t], t, plot=False).y[:, 1], 1 - np.exp(-t))


@pytest.mark.parametrize("gain, w", [(2, [1, 2, 4]), ([[2, 3]], [1, 2, 4]), ([2], np.logspace(0, 1, 50))])
def test_a_gain_before_its_grid_stays_a_gain(gain, w):
    with pytest.warns(DrcWarning, match="static gain"):
        assert bode(gain, w, plot=False).mag[0, 0].tolist() == [2] * len(w)
