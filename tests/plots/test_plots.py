import matplotlib.pyplot as plt
import numpy as np
import pytest

import drctoolbox as drc
from drctoolbox import DrcError, bode, step, tf

G, H = tf(1, [1, 0.2, 1], Name="plant"), tf(0.5, [1, -0.5], 0.1)
PLOTS = [bode, drc.bodemag, drc.sigma, drc.nyquist, step, drc.impulse, drc.pzmap, drc.rlocus]


@pytest.mark.parametrize("plot", PLOTS)
def test_systems_styles_and_legend(plot):
    assert len(plot(G, "r--", H)) == 2
    axis = plt.gcf().axes[0]
    assert [text.get_text() for text in axis.get_legend().get_texts()] == ["plant", "sys2"]
    assert axis.lines[0].get_color() == "r" and (plot is drc.pzmap or axis.lines[0].get_linestyle() == "--")


@pytest.mark.parametrize("plot", [*PLOTS, drc.margin])
def test_figures_are_made_only_on_request(plot):
    plot(G, plot=False)
    assert not plt.get_fignums()
    _, axis = plt.subplots()
    plot(G, ax=axis)
    panels = axis.child_axes or [axis]
    assert len(plt.get_fignums()) == 1 and all(panel.lines for panel in panels)


@pytest.mark.parametrize("plot", [*PLOTS, drc.margin])
@pytest.mark.parametrize("model", [tf(3), tf(0), tf(1, [1, 0, 1]), tf(1, [1, 0, 0]), tf(1, [1, -1]), tf(1, [1, 0], -1)])
def test_awkward_systems_draw_within_readable_limits(plot, model):
    """No response here needs more than a few hundred decibels, degrees or seconds, although some are unbounded."""
    plot(model)
    panels = plt.gcf().axes
    assert panels and all(panel.lines for panel in panels)
    assert np.abs([panel.axis() for panel in panels]).max() < 1000


def test_what_is_drawn_is_what_is_returned():
    mag, phase, w = bode(G)
    top, bottom = plt.gcf().axes
    np.testing.assert_allclose(top.lines[0].get_xydata().T, [w, 20 * np.log10(mag[0, 0])])
    np.testing.assert_allclose(bottom.lines[0].get_ydata(), phase[0, 0])
    y, t, _ = drc.lsim(H, [1, 0, 0])
    np.testing.assert_allclose(plt.gca().lines[0].get_xydata().T, [t, y])


@pytest.mark.parametrize("plot", [bode, step, drc.nyquist])
def test_names_are_never_read_as_formulas(plot):
    name = r"_cost in $\oops{ and $"
    plot(drc.ss(drc.rss(2, 2, 2, rng=0), InputName=[name, "b"], OutputName=[name, "d"], Name=name))
    figure = plt.gcf()
    figure.canvas.draw()
    first = figure.axes[0]
    assert all(
        name in text for text in (first.get_title(), first.get_ylabel(), first.get_legend().get_texts()[0].get_text())
    )


@pytest.mark.parametrize("ambiguity", ["independent", "correlated"])
def test_spectrum(ambiguity):
    w, power = drc.drspectrum(G, drc.drwcgain(G, 0.5, ambiguity=ambiguity).wcu)
    if ambiguity == "correlated":
        assert power.sum() == pytest.approx(2.25, rel=1e-3) and w[power.argmax()] == pytest.approx(0.98**0.5, rel=1e-2)
    else:
        np.testing.assert_allclose(power, 2.25)
    assert [bool(axis.lines) for axis in plt.gcf().axes] == [True, True]


@pytest.mark.parametrize(
    "call",
    [bode, lambda: bode(G, "nonsense"), lambda: bode(G, (2, 1)), lambda: bode(G, [1], w=[2]), lambda: bode(G, ax=3)],
)
def test_bad_arguments_leave_no_figure(call):
    with pytest.raises(DrcError):
        call()
    assert not plt.get_fignums()
