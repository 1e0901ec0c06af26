"""Measured responses, arrays of models, and MATLAB's short forms."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.io
from matplotlib.colors import to_rgba

import drctoolbox
from drctoolbox import (
    DrcError,
    DrcWarning,
    bandwidth,
    block,
    bode,
    c2d,
    dcgain,
    diskmargin,
    evalfr,
    feedback,
    fitfrd,
    fitmagfrd,
    frd,
    freqresp,
    hinfnorm,
    isstable,
    lft,
    lftdata,
    loadsys,
    lsim,
    margin,
    pole,
    robstab,
    savesys,
    series,
    ss,
    step,
    tf,
    to_control,
    ucover,
    ultidyn,
    ureal,
    usample,
    usubs,
    wcgain,
    zpk,
)

s = tf("s")
W = np.logspace(-2, 2, 400)
L = 4 / (s + 1) ** 3


def test_data_from_magnitude_and_phase_have_the_margins_of_the_model():
    mag, phase, _ = bode(L, W, plot=False)
    data = frd(20 * np.log10(mag.ravel()), W / (2 * np.pi), Phase=phase.ravel(), MagUnits="dB", FrequencyUnit="Hz")
    assert data.ResponseData == pytest.approx(4 / (1j * W[None, None] + 1) ** 3)
    assert margin(mag, phase, W, plot=False) == pytest.approx(margin(L, plot=False), rel=1e-3)
    assert diskmargin(data).DM.DiskMargin == pytest.approx(diskmargin(L).DM.DiskMargin, rel=2e-3)
    assert bandwidth(data) == pytest.approx((10**0.1 - 1) ** 0.5, rel=1e-3)
    assert to_control(data).omega == pytest.approx(W)
    with pytest.warns(DrcWarning, match="decibels"):
        frd(20 * np.log10(mag.ravel()), W)
    with pytest.raises(DrcError, match="Phase="):
        frd(W, mag.ravel(), phase.ravel())


@pytest.mark.parametrize("Ts", [0, 0.01])
def test_fitfrd_recovers_an_unstable_model_with_a_zero_on_the_right(Ts):
    G = zpk([2, -8], [1, -0.2 + 3j, -0.2 - 3j, -20], 50)
    G = c2d(G, Ts, "tustin") if Ts else G
    noise = 1 + 0.01 * np.random.default_rng(0).normal(size=(len(W), 2)) @ [1, 1j]
    data = frd(freqresp(G, W) * noise, W, Ts)
    fit = fitfrd(data, 4, 0 if Ts else 2, 1 / data)
    assert abs(freqresp(fit, W) / freqresp(G, W) - 1).max() < 0.01 and not isstable(fit)
    assert np.sort_complex(pole(fit)) == pytest.approx(np.sort_complex(pole(G)), rel=0.01)


@pytest.mark.parametrize("kind", ["InputMult", "Additive"])
def test_ucover_covers_a_family_of_lags_tightly(kind):
    family, nominal = [k / (T * s + 1) for k in (0.8, 1.2) for T in (0.5, 1, 1.5)], 1 / (s + 1)
    usys, info = ucover(family, nominal, 3, kind)
    w = np.logspace(-4, 4, 3001)
    errors = np.max([abs(freqresp(G - nominal, w)) for G in family], axis=0) / (
        abs(freqresp(nominal, w)) if kind == "InputMult" else 1
    )
    ratio = (abs(freqresp(info.W1, w)) / errors).ravel()
    assert ratio.min() >= 1 and ratio[w < (np.inf if kind == "InputMult" else 30)].max() < 1.2
    assert freqresp(usys.Nominal, w) == pytest.approx(freqresp(nominal, w))
    with pytest.raises(DrcError, match="without bound"):
        ucover(family, 1 / (s + 1) ** 2, 2)


def test_data_mix_with_blocks():
    k, family = ureal("k", 1, Percentage=50), [frd(gain * L, W) for gain in (0.7, 1.2)]
    T = feedback(k * frd(L, W) * (1 + 0.1 * ultidyn("D")))
    model = feedback(k * L * (1 + 0.1 * ultidyn("D")))
    assert usubs(T, k=1.2, D=0.5).ResponseData == pytest.approx(freqresp(feedback(1.26 * L), W))
    assert frd(model, W).NominalValue.ResponseData == pytest.approx(T.NominalValue.ResponseData)
    assert robstab(T).stabmarg[:2] == pytest.approx(robstab(model).stabmarg[:2], rel=0.02)
    assert wcgain(T).wcg.UpperBound == pytest.approx(wcgain(model).wcg.UpperBound, rel=0.02)
    assert bode(T).mag == pytest.approx(abs(T.NominalValue.ResponseData))
    assert robstab(feedback(ucover(family, frd(L, W), 0).usys)).stabmarg.LowerBound == pytest.approx(
        1 / 0.3 / hinfnorm(feedback(L)).peak, rel=0.01
    )


def test_lists_and_samples_are_arrays():
    drawn, K = usample(ureal("k", 2) / (s + 1), 4, rng=0), tf(3, [1, 2])
    gains = np.array([own.k for own in drawn.values])
    for result, expected in ((feedback(drawn * K), 1 - 1 / (1 + 1.5 * gains)), (1 - K * drawn / 2, 1 - 0.75 * gains)):
        assert [dcgain(G) for G in result.samples] == pytest.approx(expected) and result.values == drawn.values
    assert [dcgain(G) for G in series([K, 2 * K], [K, K])] == pytest.approx([2.25, 4.5])
    assert [G.Frequency[0] for G in frd(drawn.samples, W)] == [0.01] * 4
    with pytest.raises(DrcError, match="equally long"):
        feedback([K, K], drawn)
    assert len(step(drawn.samples, "b", K, "r")) == 5
    legend = plt.legend(["samples", "nominal"])
    assert [to_rgba(line.get_color()) for line in legend.get_lines()] == [to_rgba("b"), to_rgba("r")]
    assert [to_rgba(line.get_color()) for line in plt.gca().lines[:5]] == list(map(to_rgba, "bbbbr"))
    plt.grid()
    assert plt.gca().xaxis.get_gridlines()[0].get_visible()
    step(drawn)
    assert len({line.get_alpha() for line in plt.gca().lines[:4]}) == 1


def test_units_change_the_picture_and_not_the_result():
    _, axes = plt.subplots(2)
    w = bode(L * np.exp(-s), [2 * np.pi], ax=axes, FreqUnits="Hz", MagUnits="abs", PhaseWrapping=True).w
    assert axes[0].lines[0].get_xydata()[0] == pytest.approx([1, 4 / abs(1 + 2j * np.pi) ** 3]) and w == 2 * np.pi
    assert axes[1].lines[0].get_ydata() == pytest.approx(360 - 3 * np.degrees(np.arctan(2 * np.pi)))
    with pytest.raises(DrcError, match="no option 'Grid'"):
        bode(L, Grid="on")


def test_short_forms():
    a, b = ureal("a", 2, Range=[1, 5]), ureal("b", 3)
    G = a / (s + b)
    assert dcgain(usubs(G, "a", "Nom", "b", 4)) == 0.5 == dcgain(usubs(G, b=4).nom)
    assert 0.25 <= dcgain(usubs(G, a="random", b=4)) <= 1.25
    assert dcgain(usubs(usubs(G, a=2 * b), b=2.2)) == pytest.approx(2)
    M, Delta, *_ = lftdata(G, "a")
    assert list(M.Uncertainty) == ["b"] and dcgain(usubs(lft(Delta, M), aNormalized=1, b=2)) == pytest.approx(2.5)
    assert evalfr(tf([1], [1, -0.5], 0.1, Variable="z^-1"), 2) == pytest.approx(1 / 0.75)
    data = frd(L, W)
    assert (abs(freqresp(fitmagfrd(data, 1, None, None, 1), W)) >= abs(data.ResponseData)).all()
    assert dcgain(fitmagfrd(data, 3, 3, LowerBound=-np.inf)) == pytest.approx(4, rel=1e-3)
    assert ss("a =\n      x1  x2\n  x1   0   1\n  x2  -2  -3").D.tolist() == [[0, 1], [-2, -3]]
    assert lsim(tf(1, [1, 0], 0.01), np.arange(50), np.round(1.7e9 + 0.01 * np.arange(50), 6), plot=False).y[-1] == 48
    with pytest.raises(DrcError, match="block"):
        G[0, 0] = 1
    with pytest.raises(AttributeError, match="musyn"):
        drctoolbox.dksyn  # noqa: B018


@pytest.mark.parametrize(
    "G",
    [
        tf([[[1], [2]]], [[[1, 1], [1, 3]]], IODelay=[[1, 2.5]], OutputName="y"),
        feedback(ss(np.exp(-s) / s), 2),
        zpk([], [0.5], 1, 0.1, OutputDelay=3),
        frd(block([[L, 2 * L], [3 * L, 1]]), W, InputName=["a", "b"]),
    ],
)
def test_files_keep_delays_and_data_and_others_stay_in_the_first_format(G):
    savesys("new.mat", {"G": G, "plain": L})
    savesys("old.mat", L)
    back = loadsys("new.mat", "G")
    assert freqresp(back, W[:99]) == pytest.approx(freqresp(G, W[:99])) and back._labels == G._labels
    assert [scipy.io.loadmat(name)["drctoolbox_format"].flat[0] for name in ("new.mat", "old.mat")] == [2, 1]
