"""drfit with an order, and the replay of records."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from reference import noisy_lag

from drctoolbox import (
    DrcError,
    DrcWarning,
    append,
    drfit,
    drh2syn,
    drsweep,
    h2syn,
    lft,
    lsim,
    norm,
    pole,
    source,
    ss,
    ssdata,
)

LAG = noisy_lag(0.9, Ts=0.1, InputName=["wind", "noise", "u"])


def gusts(rng, rows, pole=0.8, gain=1.0):
    return scipy.signal.lfilter([gain], [1, -pole], rng.normal(size=rows))


def test_a_known_process_of_two_channels_is_recovered():
    a, L = np.array([[0.7, 0.3], [-0.2, 0.5]]), np.array([[1, 0], [0.5, 2]])
    truth = ss(a, L, a, L, 0.1)
    w = lsim(truth, np.random.default_rng(0).normal(size=(60000, 2)), plot=False).y + [5, -3]
    fit = drfit(w, order="auto", Ts=0.1)
    assert len(fit.filter.A) == 2 and fit.filter.Ts == 0.1 and fit.mean == pytest.approx([5, -3], abs=0.1)
    assert norm(fit.filter - truth) < 0.02 * norm(truth) and fit.radius < 0.1 * norm(truth)
    assert "rests on 20 records" in repr(fit)


def test_the_radius_of_scaled_spectra_is_a_difference_of_deviations():
    hertz, scales = np.linspace(0, 5, 400), np.linspace(0.5, 1.5, 99)
    density = 0.2 / abs(np.exp(0.2j * np.pi * hertz) - 0.6) ** 2  # its variance is 1 / 0.64
    fit = drfit(np.outer(scales**2, density), 0.9, order=1, frequencies=hertz, Ts=0.1)
    nominal = np.sqrt(np.mean(scales**2))
    assert norm(fit.filter) == pytest.approx(nominal / 0.8, rel=1e-3) and pole(fit.filter) == pytest.approx(
        0.6, abs=1e-3
    )
    assert fit.radius == pytest.approx(np.sort(abs(scales - nominal))[89] / 0.8, rel=2e-3)


@pytest.mark.slow
def test_gam_holds_for_new_records_at_the_stated_confidence():
    rng, covered, near = np.random.default_rng(0), [], []

    def family(count):
        return [gusts(rng, rng.integers(800, 1200), rng.uniform(0.6, 0.9), rng.uniform(0.5, 1.5)) for _ in range(count)]

    for _ in range(6):
        fit = drfit(family(30), 0.8, order=2, Ts=0.1)
        _, CL, gam, _ = drh2syn(LAG, 1, 1, [source("wind", fit), source("noise")])
        rms = [np.sqrt((lsim(CL[:, 0], w, plot=False).y ** 2).sum() / len(w) + norm(CL[:, 1]) ** 2) for w in family(50)]
        covered.append(np.mean(np.array(rms) <= gam))
        near.append(gam / np.quantile(rms, 0.8))
    assert np.mean(covered) >= 0.8 and np.mean(near) < 1.25


def test_every_form_of_the_same_records_gives_the_same_fit():
    w, t = gusts(np.random.default_rng(0), 4000), 0.1 * np.arange(4000)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(100 * np.arange(4000), "ms")
    expected = drfit(w, order=2, Ts=0.1, segment=200)
    for form in (
        pd.Series(w, index=t),
        pd.DataFrame({"wind": w}, index=dates),
        pd.DataFrame({"Time [s]": t, "wind": w}),
        pd.DataFrame({"wind": w, "time_ms": 100 * np.arange(4000)}),
        pd.DataFrame({"stamp": dates, "wind": w}),
        pd.DataFrame({"timestamp": dates.strftime("%Y-%m-%d %H:%M:%S.%f"), "wind": w}),
        [pd.Series(w[:600], index=t[:600]), w[600:]],
    ):
        fit = drfit(form, order=2, segment=200)
        assert fit.filter.Ts == 0.1 and fit.radius == pytest.approx(expected.radius)
    white = np.random.default_rng(0).normal(size=4000)
    assert drfit(pd.DataFrame({"time": t, "wind": white})).cov == pytest.approx(np.mean(white**2))


def _table(change):
    table = pd.DataFrame({"time": 0.1 * np.arange(2000), "wind": gusts(np.random.default_rng(0), 2000)})
    return change(table)


@pytest.mark.parametrize(
    ("records", "options", "message"),
    [
        (_table(lambda x: x.drop(range(70, 80))), {}, "gap between rows 69 and 70.*split"),
        (_table(lambda x: x.drop(range(70, 80))[["wind"]]), {}, "gap between rows 69 and 70"),
        (_table(lambda x: x.assign(wind=x.wind.mask(x.index == 7))), {}, "missing.*row 7.*'wind'.*interpolate"),
        (_table(lambda x: x.assign(time=x.time + 0.03 * (x.index == 9))), {}, "uneven between rows 8 and 9.*resample"),
        (_table(lambda x: x[::-1]), {}, "do not rise"),
        (_table(lambda x: x.assign(site="north")), {}, "'site'"),
        (_table(lambda x: x), dict(Ts=0.2), "0.1 s apart.*Ts = 0.2"),
        ([np.arange(500.0), np.ones((500, 2))], {}, r"samples\[1\] has 2"),
        ([np.arange(18.0), np.arange(17.0)], {}, "typical record has 18 rows, but needs 20"),
        (np.ones(5000), {}, "constant"),
        (np.ones((20, 500)), {}, "list of them"),
        (np.ones((20, 3)), dict(frequencies=[0, 1, 9], Ts=0.1), "Nyquist"),
        (np.ones((20, 3)), dict(frequencies=[0, 1, 2]), "Ts is needed"),
        (np.arange(500.0), dict(lags=2), "lags"),
    ],
)
def test_faulty_records_get_the_place_and_the_remedy(records, options, message):
    with pytest.raises(DrcError, match=message):
        drfit(records, order=2, **options)


def test_too_few_records_and_too_much_colour_warn():
    rng = np.random.default_rng(0)
    with pytest.warns(DrcWarning, match="5 records are too few.*83%.*19"):
        drfit([gusts(rng, 500) for _ in range(5)], order=1)
    with pytest.warns(DrcWarning, match='order="auto"$'):
        drfit(gusts(rng, 50000, 0.99))


def test_the_replay_is_a_simulation_less_the_mean_plus_the_other_sources():
    rng = np.random.default_rng(0)
    fit, held_out = drfit(gusts(rng, 20000) + 7, order=1, Ts=0.1), [gusts(rng, rows) + 7 for rows in (300, 500)]
    w = [source("wind", fit), source("noise")]
    sweep = drsweep(LAG, 1, 1, [0, 1], sources=w, records={"wind": held_out})
    assert len(sweep) == 6 and sweep.worst_cost[1] == pytest.approx(drh2syn(LAG, 1, 1, w).info.cost)
    assert sweep.h2_nominal_cost[0] == pytest.approx(
        h2syn(LAG * append(fit.filter, np.eye(2)), 1, 1).gam ** 2, rel=1e-5
    )
    for K, row in zip(sweep.K, sweep.replayed):
        CL = lft(LAG, K)
        z = [scipy.signal.dlsim((*ssdata(CL[:, 0]), 0.1), one - fit.mean)[1] for one in held_out]
        assert row**2 == pytest.approx([(one**2).sum() / len(one) + norm(CL[:, 1]) ** 2 for one in z])
    with pytest.raises(DrcError, match="Ts = 0.2.*Ts = 0.1"):
        drsweep(LAG, 1, 1, [1], sources=w, records={"wind": pd.Series(held_out[0], index=0.2 * np.arange(300))})
    with pytest.raises(DrcError, match="1 channels, but stands for 2"):
        drsweep(LAG, 1, 1, [1], records=held_out)
