import numpy as np
import pytest
from scipy import signal

from drctoolbox import DrcError, evalfr, feedback, norm, ss, tf, to_control, to_scipy, zpk

control = pytest.importorskip("control")
S = 0.4 + 2j


@pytest.mark.parametrize(
    "foreign",
    [
        control.tf([2], [1, 0.5]),
        control.ss(-0.5, 1, 2, 0),
        control.tf([2], [1, 0.5], True),
        signal.lti([2], [1, 0.5]),
        signal.lti([], [-0.5], 2),
        signal.lti(-0.5, 1, 2, 0),
        signal.dlti([2], [1, 0.5], dt=0.1),
    ],
)
def test_foreign_systems_are_accepted(foreign):
    assert evalfr(feedback(tf(3) * foreign, 1), S) == pytest.approx(6 / (S + 6.5))
    assert ss(foreign).Ts == {None: 0, True: -1}.get(foreign.dt, foreign.dt)
    assert norm(foreign, np.inf) == pytest.approx(4)


@pytest.mark.parametrize("kind", [ss, tf, zpk])
@pytest.mark.parametrize("Ts", [0, -1, 0.1])
@pytest.mark.parametrize("convert", [to_control, to_scipy])
def test_round_trip(kind, Ts, convert):
    back = ss(convert(kind(tf([1e-15, 2e-15], [1, 3, 5], Ts, InputName="force"))))
    assert evalfr(back, S) == pytest.approx(1e-15 * (S + 2) / (S**2 + 3 * S + 5), rel=1e-9, abs=0)
    assert back.Ts == Ts and back.InputName == (("force",) if convert is to_control else ("",))


def test_transfer_matrices():
    G = control.tf([[[1], [2, 0]]], [[[1, 1], [1, 2]]])
    np.testing.assert_allclose(to_control(tf(G))(S), [[1 / (S + 1), 2 * S / (S + 2)]])


def test_frequency_data_is_refused():
    with pytest.raises(DrcError, match="no state-space"):
        ss(control.frd([1, 2], [1, 2]))


def test_a_static_gain_joins_a_discrete_loop_there_too():
    loop = control.feedback(control.tf(1, [1, 0], 0.1), to_control(tf(2)))
    assert loop.dt == 0.1 and loop.poles() == pytest.approx([-2])


def test_a_systems_name_travels_both_ways_unless_made_up():
    assert (
        to_control(tf(1, [1, 1], Name="motor")).name == "motor"
        and ss(control.tf(1, [1, 1], name="pump")).Name == "pump"
    )
    assert tf(to_control(tf(1, [1, 1]))).Name == ""
