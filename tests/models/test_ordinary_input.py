"""Input that a user may well type is taken in full: nothing of it is dropped, and nothing refused."""

import numpy as np
import pytest

from drctoolbox import (
    DrcError,
    DrcWarning,
    c2d,
    d2c,
    dcgain,
    evalfr,
    frd,
    initial,
    loadsys,
    lsim,
    pole,
    pzmap,
    savesys,
    ss,
    step,
    tf,
    tunableGain,
    tunablePID,
    ureal,
    usample,
    usubs,
)


def test_rising_powers_in_several_channels():
    G = tf([[[1], [2]]], [1, -0.5], 0.1, Variable="z^-1")
    assert G.shape == (1, 2) and evalfr(G, 2).ravel() == pytest.approx([1 / 0.75, 2 / 0.75])
    G = tf([[[0, 0, 1]], [[3]]], [[[1, 0.5]], [[1, 0, 0, 1]]], Variable="q^-1")
    assert G.Ts == -1 and evalfr(G, 2).ravel() == pytest.approx([0.25 / 1.25, 3 / 1.125])


def test_rising_powers_with_a_parameter():
    G = tf([ureal("k", 2)], [1, -0.5], 0.1, Variable="z^-1")
    assert evalfr(usubs(G, k=3), 2) == pytest.approx(3 / 0.75)


@pytest.mark.parametrize("letter", ["z", "q"])
def test_the_variable_z_makes_a_model_discrete(letter):
    G = tf([1], [1, -0.5], Variable=letter)
    assert G.Ts == -1 and dcgain(G) == pytest.approx(2)
    assert tf(2, Variable=letter).Ts == -1 and tf(tf(1, [1, 0], 0.1), Variable=letter).Ts == 0.1


@pytest.mark.parametrize(
    ("arguments", "letter"), [((1, [1, 2], 0), "z"), ((1, [1, 2], 0.1), "s"), ((tf(1, [1, 2]),), "z"), (("s",), "z")]
)
def test_a_variable_of_the_other_time_base_is_refused(arguments, letter):
    with pytest.raises(DrcError, match=f"Variable='{letter}' is for"):
        tf(*arguments, Variable=letter)


def test_uncertain_data_take_names():
    data = frd(tf(ureal("k", 2), [1, 1]), [1, 2], InputName="u", OutputName="y", Name="plant")
    for named in (data, data.NominalValue):
        assert (named.InputName, named.OutputName, named.Name) == (("u",), ("y",), "plant")
    with pytest.raises(DrcError, match="time base"):
        frd(tf(ureal("k", 2), [1, 1]), [1, 2], 0.1)


def test_data_of_python_control_keep_their_names():
    control = pytest.importorskip("control")
    theirs = control.frd([1, 1j], [1, 2], dt=0.1, inputs="force", outputs="speed", name="cart")
    data = frd(theirs, OutputName="v")
    assert (data.InputName, data.OutputName, data.Name, data.Ts) == (("force",), ("v",), "cart", 0.1)
    assert frd(control.frd([1, 1j], [1, 2])).InputName == ("",)


def test_saving_a_tunable_model_warns_that_the_blocks_are_lost():
    with pytest.warns(DrcWarning, match=r"tunable blocks \(C\), and the blocks are lost"):
        savesys("m.mat", tunablePID("C", "pi"))
    loop = tunableGain("k", 3) * tf(1, [1, 1])
    with pytest.warns(DrcWarning, match=r"keeps L only"):
        savesys("m.mat", {"G": tf(1, [1, 1]), "L": loop})
    assert dcgain(loadsys("m.mat", "L")) == pytest.approx(3)
    savesys("m.mat", ss(loop))


def test_a_model_without_inputs_has_a_free_response():
    y, t, _ = initial(ss(-1, [], 1, []), [1])
    assert y == pytest.approx(np.exp(-t))
    oscillator = ss([[0, 1], [-4, 0]], [], [1, 0], 0)
    assert initial(c2d(oscillator, 0.1), [1, 0], 2).y == pytest.approx(np.cos(0.2 * np.arange(21)))
    assert "1 output, 0 inputs, 2 states" in str(oscillator)
    assert sorted(pzmap(oscillator).p.imag) == pytest.approx([-2, 2])
    with pytest.raises(DrcError, match="no inputs.*initial"):
        step(oscillator)


def test_empty_matrices_take_the_size_that_fits():
    assert ss(-np.eye(2), [0, 1], [], []).shape == (0, 1)
    uncertain = ss(-ureal("a", 2), [], 1, [])
    assert uncertain.shape == (1, 0) and pole(usubs(uncertain, a=3)) == pytest.approx([-3])


def test_d2c_takes_a_list_or_samples():
    models = d2c([tf(1, [1, -np.exp(-rate)], 1) for rate in (1, 2)])
    assert [pole(G).item() for G in models] == pytest.approx([-1, -2])
    drawn = d2c(usample(ureal("k", 2) * tf(0.5, [1, -0.5], 1), 3, rng=0), "tustin")
    assert [dcgain(G) for G in drawn.samples] == pytest.approx([values["k"] for values in drawn.values])


@pytest.mark.parametrize("form", ["Index", "Series"])
def test_times_with_a_time_zone_count_across_a_change_of_the_clocks(form):
    pandas = pytest.importorskip("pandas")
    times = pandas.date_range("2024-03-31 00:00", periods=5, freq="60min", tz="Europe/Zurich")
    response = lsim(tf(1, [1, 0]), np.ones(5), getattr(pandas, form)(times), plot=False)
    assert response.y == pytest.approx(3600 * np.arange(5))
