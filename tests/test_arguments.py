"""No argument is dropped or misread in silence."""

import inspect
import pickle

import numpy as np
import pytest
from reference import P_DISCRETE

import drctoolbox as drc
from drctoolbox import DrcError, DrcWarning, c2d, dcgain, feedback, ss, step, stepinfo, tf, zpk

G = tf(1, [1, 1])


def test_name_and_value_pairs_work():
    assert stepinfo(G, "SettlingTimeThreshold", 0.05).SettlingTime == pytest.approx(np.log(20))
    assert stepinfo(G, "risetimelimits", [0, 0.5]).RiseTime == pytest.approx(np.log(2))
    assert stepinfo([0, 1, 1], [0, 1, 2], "RiseTimeLimits", [0.2, 0.8]).RiseTime == pytest.approx(0.6)
    H = tf(1, [1, 1], 0.1, "InputName", "Ts", "name", "InputName")
    assert (H.Ts, H.InputName, H.Name) == (0.1, ("Ts",), "InputName")
    assert ss(G, "StateName", "x").StateName == ("x",) and zpk("z", "Ts", 2).Ts == 2
    assert drc.freqresp(c2d(G, 1, "Method", "tustin", "PrewarpFrequency", 1), 1).item() == pytest.approx(1 / (1 + 1j))
    assert drc.balred(G / tf([1, 5], 1), 1, "StateElimMethod", "Truncate").Numerator[0][0].size == 1


def test_off_means_off(capsys):
    import matplotlib.pyplot as plt

    drc.h2syn(P_DISCRETE, 1, 1, "Display", "off")
    step(G, plot="off")
    assert capsys.readouterr().out == "" and not plt.get_fignums()


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: tf(1, [1, 1], "TimeUnit", "s"), "no option 'TimeUnit'"),
        (lambda: tf(1, [1, 1], TimeUnit="s"), "no option 'TimeUnit'"),
        (lambda: stepinfo(G, "SettlingTimeThreshold"), "no value"),
        (lambda: tf(1, [1, 1], 0.1, "Ts", 0.2), "two values"),
        (lambda: stepinfo([0, 1], [0, 1], 1, 0), "at most 3"),
        (lambda: tf("z", 0.1, 0.2), "only the sample time"),
        (lambda: zpk("z", 0.1, 2), "only the sample time"),
        (lambda: step(G, "LineWidth", 2, plot=False), "not a line style"),
        (lambda: drc.bode(G, "1 2 3", plot=False), "not a line style"),
        (lambda: drc.bode(G, ([1, 2], [3, 4]), plot=False), "range"),
        (lambda: feedback(G, 1, 1, sign=-1), "each once"),
        (lambda: drc.d2c(ss(2), "euler"), "method"),
        (lambda: stepinfo([1, 2, 3], [1, 3, 2]), "rising"),
        (lambda: drc.h2syn(P_DISCRETE, 1, 1, display="quiet"), "display"),
    ],
)
def test_anything_else_is_refused(call, words):
    with pytest.raises(DrcError, match=words):
        call()


def test_stepinfo_uses_the_times_and_the_final_value():
    assert stepinfo(G, 2).SettlingTime == np.inf
    assert stepinfo(G, np.linspace(0, 2, 9)).Peak == pytest.approx(1 - np.e**-2)
    assert stepinfo(G, yfinal=0.5).Overshoot == pytest.approx(100)


def test_feedin_by_keyword_is_not_the_sign():
    np.testing.assert_allclose(dcgain(feedback(ss([[1, 3]]), 1, feedin=1)), [[0.25, 0.75]])


def test_numbers_in_place_of_a_system_warn():
    with pytest.warns(DrcWarning, match=r"tf\(num, den\)"):
        assert step(4, [1, 2, 4], plot=False).y.tolist() == [4, 4, 4]
    with pytest.warns(DrcWarning, match=r"tf\(num, den\)"):
        drc.bode([[1, 2]], [1, 2, 4], plot=False)


def test_an_initial_state_of_a_transfer_function_warns():
    with pytest.warns(DrcWarning, match="no states"):
        drc.initial(G, 1, plot=False)


def test_functions_that_take_pairs_keep_their_help_and_pickle():
    assert "StateName" in inspect.signature(ss).parameters and pickle.loads(pickle.dumps(drc.h2syn)) is drc.h2syn
