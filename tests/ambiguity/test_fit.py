import numpy as np
import pytest
from marks import slow_case
from scipy import signal

from drctoolbox import DrcError, DrcWarning, drfit, drwcgain, gelbrich, tf


@pytest.mark.filterwarnings("ignore:samples have a clearly nonzero mean")
@pytest.mark.parametrize("deviations, confidence", [([2], 0.95), slow_case([3, 1, 0.2], 0.8), slow_case([1, 1], 0.95)])
def test_the_ball_holds_the_truth_at_about_the_confidence(deviations, confidence):
    rng, truth = np.random.default_rng(0), np.square(deviations)
    fits = (drfit(rng.normal(size=(50, len(truth))) * deviations, confidence) for _ in range(300))
    assert np.mean([gelbrich(fit.cov, truth) <= fit.radius for fit in fits]) == pytest.approx(confidence, abs=0.05)


def test_fitted_correlations_cover_an_ar1_process_and_tighten_the_cost():
    w = signal.lfilter([0.75**0.5], [1, -0.5], np.random.default_rng(0).normal(size=5000))
    # z = w(t) + w(t-1) has the variance 2 (1 + 0.5); without bounds the cost would be above 4.
    assert 3 < drwcgain(tf([1, 1], [1, 0], 1), **drfit(w, lags=2)).info.cost < 3.5


def test_a_dead_channel_is_allowed():
    fit = drfit(np.random.default_rng(0).normal(size=(100, 2)) * [1, 0])
    assert fit.cov[1, 1] == 0 and 0.1 < fit.radius < 0.2


def test_a_mean_warns():
    with pytest.warns(DrcWarning, match="mean"):
        drfit(np.random.default_rng(0).normal(1, 1, size=(50, 2)))


@pytest.mark.parametrize(
    "samples, words",
    [
        (np.ones((2, 50)), "transposed"),
        (np.ones((3, 2)), "at least 4 rows"),
        ([1, 2, np.nan, 4], "NaN at index"),
        (np.zeros(9), "zero"),
    ],
)
def test_refusals(samples, words):
    with pytest.raises(DrcError, match=words):
        drfit(samples)


@pytest.mark.parametrize("lags", [0, 1])
def test_dependence_beyond_the_lags_warns_and_says_how_many_to_take(lags):
    w = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=2000))
    with pytest.warns(DrcWarning, match=r"pass lags=\d+") as caught:
        drfit(w, lags=lags)
    fit = drfit(w, lags=int(str(caught[0].message).split("lags=")[1].split()[0]))
    assert gelbrich(fit.cov, 1 / 0.19) <= fit.radius
