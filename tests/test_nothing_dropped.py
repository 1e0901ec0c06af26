"""An argument is used, or the call says that it is not."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference import noisy_lag

import drctoolbox as drc
from drctoolbox import DrcError, DrcWarning, dcgain, source, ss, tf, tunableGain, ureal, usubs, zpk

s = tf("s")
LAG = noisy_lag(0.9, Ts=0.1)


def test_a_set_beside_sources_must_agree_with_them():
    for call in (lambda *a, **k: drc.drh2syn(LAG, 1, 1, *a, **k), lambda *a, **k: drc.drwcgain(LAG[:2, :2], *a, **k)):
        with pytest.raises(DrcError, match="give each source its own ambiguity"):
            call([source(0, 0.5), source(1)], ambiguity="correlated")
    agreeing = drc.drwcgain(tf(1, [1, -0.5], 1), [source(0, 0.5, ambiguity="correlated")], ambiguity="correlated")
    assert agreeing.wcg.UpperBound == pytest.approx(3, rel=1e-4)


def test_usubs_sets_tunable_blocks():
    a = tunableGain("a", 1)
    F = a / (s + a)
    assert drc.pole(usubs(F, {"a": 5})) == pytest.approx([-5])
    loop = tunableGain("a", 7) * ureal("k", 2)
    assert drc.pole(usubs(F, loop.Blocks)) == pytest.approx([-7])
    assert list(usubs(F * ureal("k", 2), loop.Blocks).Blocks) == ["k"]


def test_naming_keeps_the_blocks():
    U = tf(1, [1, ureal("a", 2)])
    for named in (ss(U, StateName=["x"]), zpk(U, InputName="u"), tf(U, InputName="u")):
        assert dcgain(usubs(named, a=4)) == pytest.approx(0.25)
    assert usubs(ss(U, StateName=["a"]), a=4).StateName == ("a",)


@pytest.mark.parametrize("call", [lambda C: drc.c2d(C, 0.1), drc.minreal, drc.balreal, lambda C: drc.balred(C, 1)])
def test_freezing_a_tunable_block_warns(call):
    with pytest.warns(DrcWarning, match="freezes the tunable blocks"):
        call(drc.tunableTF("C", 1, 2))


def test_tuning_only_the_nominal_plant_warns():
    P = ss(ureal("a", 0.5, PlusMinus=0.1), [[1, 0, 1]], [[1], [0], [1]], LAG.D, 0.1)
    with pytest.warns(DrcWarning, match="only the nominal plant"):
        drc.hinfstruct(P, tunableGain("k", 1, 1), starts=0)
    with pytest.warns(DrcWarning, match="only the nominal plant"):
        drc.drh2struct(P, tunableGain("k", 1, 1), 0.1, ambiguity="independent", starts=0)


def test_the_columns_of_a_table_go_to_the_inputs_of_their_names():
    pd = pytest.importorskip("pandas")
    G = ss([[1, 10]], InputName=["a", "b"])
    assert drc.lsim(G, pd.DataFrame({"b": [1, 1], "a": [2, 3]}), [0, 1], plot=False).y.tolist() == [12, 13]
    with pytest.raises(DrcError, match="'b' of u is named after an input in another position"):
        drc.lsim(G, pd.DataFrame({"b": [1, 1], "c": [2, 3]}), [0, 1], plot=False)


def test_a_plant_that_stands_twice_is_blamed_and_not_the_weight():
    G, W = ss(1 / (s - 1)) * (1 + 0.1 * drc.ultidyn("D")), ss(1 / (s + 1))
    with pytest.raises(DrcError, match="stands twice"):
        drc.musyn(drc.block([[W, W * G], [1, G]]), 1, 1)


def test_a_held_plot_keeps_the_users_legend_entry():
    plt.plot([0, 1], [0, 1], label="measured")
    plt.legend()
    drc.hold("on")
    drc.step(tf(1, [1, 1], Name="model"))
    assert [text.get_text() for text in plt.gca().get_legend().get_texts()] == ["measured", "model"]


def test_data_at_as_many_frequencies_as_channels():
    G, w = drc.rss(3, 2, 2, rng=0), [1, 2]
    closed = drc.feedback(2 * drc.frd(G, w), np.eye(2)).ResponseData
    for k, L in enumerate(2 * drc.freqresp(G, w).transpose(2, 0, 1)):
        np.testing.assert_allclose(closed[:, :, k], np.linalg.solve(np.eye(2) + L, L))


@pytest.mark.parametrize("form", [tf, zpk, ss])
def test_a_delay_does_not_drop_the_uncertainty_in_silence(form):
    with pytest.warns(DrcWarning, match="given to the nominal model"):
        G = form(tf(1, [1, ureal("k", 2)]), InputDelay=3)
    assert drc.evalfr(G, 1j) == pytest.approx(np.exp(-3j) / (2 + 1j))


@pytest.mark.parametrize(
    ("model", "field", "advice"),
    [
        (tf(1, [1, -0.5], 0.1), "num", r"tf\(num, sys.den, sys.Ts\)"),
        (tf(1, [1, -0.5], 0.1), "Ts", r"c2d\(d2c\(sys\), Ts\)"),
        (drc.pid(1, 2, Ts=0.1, IFormula="Trapezoidal"), "Kp", "sys.Ts, IFormula=sys.IFormula"),
        (ureal("k", 2), "Range", "build a new block"),
        (tf(1, [1, ureal("k", 2)]), "InputDelay", r"sys \* pade"),
    ],
)
def test_the_line_for_an_assignment_keeps_what_the_model_has(model, field, advice):
    with pytest.raises(DrcError, match=advice):
        setattr(model, field, 2)
