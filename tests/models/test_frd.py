import numpy as np
import pytest

from drctoolbox import (
    DrcError,
    augw,
    block,
    bode,
    feedback,
    fitmagfrd,
    frd,
    freqresp,
    isstable,
    lft,
    margin,
    nichols,
    norm,
    nyquist,
    rss,
    sigma,
    step,
    sysic,
    tf,
    zero,
)

s, W = tf("s"), np.logspace(-2, 2, 400)
G, H = rss(3, 2, 2, rng=1) + 3 * np.eye(2), rss(2, 2, 2, rng=2)


@pytest.mark.parametrize(
    "formula",
    [
        lambda G: 2 * G * H - H + 1,
        lambda G: H / G + G**2 * s,
        lambda G: feedback(H, G).T[0, :],
        lambda G: lft(block([[G, H], [H, G]]), 0.1 * G),
        lambda G: augw(G, 1 / (s + 1), 0.1),
        lambda G: sysic({"G": G, "H": H}, "[r{2}]", "[G; H(1)]", {"G": "[r - H]", "H": "[G]"}),
    ],
)
def test_the_algebra_is_that_of_models(formula):
    assert formula(frd(G, W)).ResponseData == pytest.approx(freqresp(formula(G), W))


def test_data_are_sorted_converted_and_interpolated():
    data = frd([2j, 1], [2, 1], FrequencyUnit="Hz")
    assert (
        data.Frequency == pytest.approx([2 * np.pi, 4 * np.pi]) and freqresp(1j * data, [3 * np.pi]).item() == -1 + 0.5j
    )
    assert norm(data, np.inf) == 2


def test_margins_and_plots():
    data = frd(4 / (s + 1) ** 3, W)
    assert margin(data) == pytest.approx((2, 27.1416, 3**0.5, (4 ** (2 / 3) - 1) ** 0.5), rel=1e-3)
    assert bode(data, 1 / s)[0].phase[0, 0] == pytest.approx(-3 * np.degrees(np.arctan(W)))
    assert sigma(data, (0.1, 1)).w.max() <= 1 and nyquist(data).re.shape == nichols(data).mag.shape == (1, 1, 400)


@pytest.mark.parametrize(
    ("model", "order", "reldeg"),
    [((s**2 - 0.2 * s + 1) / (s**2 + 3 * s + 25), 2, 0), (5 * (s + 0.1) / ((s + 3) * (s**2 + s + 16)), 3, 2)],
)
def test_a_fit_of_the_true_order_is_exact_and_minimum_phase(model, order, reldeg):
    fit = fitmagfrd(frd(model, W), order, reldeg)
    assert abs(freqresp(fit, W)) == pytest.approx(abs(freqresp(model, W)), rel=1e-3)
    assert len(fit.A) == order and isstable(fit) and (zero(fit).real < 0).all()


def test_a_weight_covers_its_data_also_in_discrete_time():
    w = np.linspace(0.01, np.pi / 0.1, 80)
    data = frd(1 - np.exp(-0.05j * w) / (1 + 0.02j * w), w, 0.1)
    fit = fitmagfrd(data, 2, constraint={"LowerBound": data})
    ratios = abs(freqresp(fit, w) / data.ResponseData)
    assert fit.Ts == 0.1 and ratios.min() >= 1 - 1e-9 and ratios.max() < 1.3


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: frd([1, 2], [1, 2]) + frd([1, 2], [1, 3]), "different frequencies"),
        (lambda: frd([1, 2, 3], [1, 2]), "2 values"),
        (lambda: frd([1, 2], [1, 1]), "all different"),
        (lambda: frd(1 / s, [0, 1]), "not finite at 0"),
        (lambda: step(frd([1, 2], [1, 2])), "a model is needed"),
        (lambda: freqresp(frd([1, 2], [1, 2]), [3]), "cover only"),
        (lambda: 1 / frd([1, 0], [1, 2]), "inverse"),
        (lambda: fitmagfrd(frd([1, 0], [1, 2]), 1), "zero"),
    ],
)
def test_bad_data_are_named(call, cause):
    with pytest.raises(DrcError, match=cause):
        call()
