"""Short forms from MATLAB scripts: lists of models, the resolvent of an uncertain matrix, and nominal values."""

import numpy as np
import pytest

import drctoolbox as drc
from drctoolbox import DrcError, block, dcgain, evalfr, feedback, inv, pole, ss, tf, ultidyn, ureal, usubs

s = tf("s")
POINT = 0.5 + 2j
LAGS = [1 / (s + 1), 3 * np.exp(-s) / (s + 2)]
VALUES = np.array([1 / (POINT + 1), 3 * np.exp(-POINT) / (POINT + 2)])


def values(models):
    return [evalfr(G, POINT) for G in models]


def test_arithmetic_applies_to_each_model_of_a_list():
    C = 2 / POINT
    L = LAGS * (2 / s)
    assert values(L / (1 + L)) == pytest.approx(C * VALUES / (1 + C * VALUES))
    assert values(1 - feedback(2 * L)) == pytest.approx(1 / (1 + 2 * C * VALUES))
    assert values(2 / s - LAGS) == pytest.approx(C - VALUES)
    L *= 2
    assert values(-L) == pytest.approx(-2 * C * VALUES)


def test_a_list_that_may_mean_a_row_is_refused():
    with pytest.raises(DrcError, match=r"block\(\[\[G1, G2\]\]\)"):
        LAGS * block([[1 / s], [1]])


def test_a_list_with_blocks_stays_a_matrix():
    assert (1 / s * [ureal("k", 2) / s, 1 / s]).shape == (1, 2)


def test_connect_takes_a_list():
    plants = [tf(G, InputName="e", OutputName="y") for G in LAGS]
    assert values(drc.connect(plants, drc.sumblk("e = r - y"), "r", "y")) == pytest.approx(VALUES / (1 + VALUES))


def test_balred_takes_several_orders():
    G = drc.rss(6, rng=0)
    reduced = drc.balred(G, [2, 4])
    assert [len(H.A) for H in reduced] == [2, 4]
    hankel = drc.hsvd(G)
    for order, error in zip([2, 4], G - reduced):
        assert hankel[order] <= drc.norm(error, np.inf) <= 2.001 * hankel[order:].sum()


def test_totaldelay():
    G = tf([[[1], [1]], [[1], [1]]], [1, 1], InputDelay=[1, 2], OutputDelay=[10, 20], IODelay=[[0, 0.5], [0, 0]])
    assert drc.totaldelay(G).tolist() == [[11, 12.5], [21, 22]]
    assert drc.totaldelay(np.exp(-s) * LAGS[1]) == 2
    assert drc.totaldelay(drc.c2d(LAGS[1], 0.1)) == 10
    assert drc.totaldelay(LAGS[0]) == 0
    with pytest.raises(DrcError, match="inside a loop"):
        drc.totaldelay(feedback(LAGS[1]))


@pytest.mark.parametrize("variable", [s, tf("z", 0.1)])
def test_the_resolvent_of_an_uncertain_matrix(variable):
    k, m = ureal("k", 2), ureal("m", 3)
    A, B, C = block([[0, 1], [-k / m, -0.5]]), np.array([[0], [1]]), np.array([[1, 0]])
    G = C * inv(variable * np.eye(2) - A) * B
    assert G.Ts == variable.Ts
    assert evalfr(usubs(G, k=2.5, m=2), POINT) == pytest.approx(1 / (POINT**2 + 0.5 * POINT + 1.25))
    assert len(pole(G)) == 2


def test_the_inverse_of_a_mechanical_impedance():
    k, m = ureal("k", 2), ureal("m", 3)
    G = inv(block([[m, 0], [0, 1]]) * s**2 + 0.1 * s * np.eye(2) + block([[k, -k], [-k, k + 1]]))
    impedance = np.diag([4, 1]) * POINT**2 + 0.1 * POINT * np.eye(2) + [[1, -1], [-1, 2]]
    assert evalfr(usubs(G, k=1, m=4), POINT) == pytest.approx(np.linalg.inv(impedance))


@pytest.mark.parametrize(
    "call",
    [lambda X: X * ss(-np.eye(2), np.eye(2), np.eye(2), 0), lambda X: X[0, 0], drc.step, lambda X: X + np.eye(3)],
)
def test_an_improper_matrix_refuses_the_rest(call):
    with pytest.raises(DrcError, match=r"improper|cannot add"):
        call(s * np.eye(2) - ureal("a", 1) * np.eye(2))


@pytest.mark.parametrize("kind", ["InputMult", "OutputMult", "Additive"])
def test_the_nominal_value_of_a_cover_is_the_nominal_model(kind):
    usys, info = drc.ucover([1 / ((s + 1) * (0.1 * s + 1)), 1.2 / (s + 1)], 1 / (s + 1), 2, kind)
    assert len(info.W1.A) > 0 and dcgain(info.W2) == 1
    assert pole(usys.NominalValue) == pytest.approx([-1])


def test_a_nominal_value_keeps_the_states_of_the_plant_and_of_an_unstable_weight():
    plant = ss(np.diag([-1, -2]), block([[1], [ureal("b", 0, PlusMinus=1)]]), [1, 1], 0)
    for weight_pole, poles in ((-5, [-2, -1]), (5, [-2, -1, 5])):
        usys = plant * (1 + ultidyn("D") / (s - weight_pole))
        assert np.sort(pole(usys.NominalValue)) == pytest.approx(poles)


def test_a_frequency_response_as_a_gain_is_sent_to_evalfr():
    with pytest.raises(DrcError, match="evalfr"):
        LAGS[0] / abs(drc.freqresp(LAGS[0], 1))
