import numpy as np
import pytest
import reference
from reference import METHODS

from drctoolbox import DrcError, autocorr_bounds, drh2syn, drss, drwcgain, rss, ss, tf

Q = (2 + 0.5) ** 2
SUM = tf([1, 1], [1, 0], 1)
PREDICTION = ss(0, [[1, 0]], [[0], [1]], [[1, -1], [0, 0]], 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rho", [0.2, 0.9])
def test_closed_forms(rho, method):
    analysis = drwcgain(SUM, 0.5, 4, method=method, autocorr=[([-rho, 1], 0)]).info
    design = drh2syn(PREDICTION, 1, 1, 0.5, 4, method=method, autocorr=[([rho, -1], 0)]).info
    for info, exact in ((analysis, 2 * (1 + rho) * Q), (design, (1 - rho**2) * Q)):
        assert exact * (1 - 2e-4) <= info.lower_bound <= exact * (1 + 1e-6)
        assert exact * (1 - 1e-9) <= info.cost <= exact * (1 + 2e-4)


@pytest.mark.slow
def test_several_channels_against_a_program_over_spectra():
    T, rng = (
        ss([[0.5, 0.3], [-0.3, 0.4]], [[1, 0.3], [-0.5, 1]], np.eye(2), [[0.2, 0], [0.4, -0.3]], 1),
        np.random.default_rng(1),
    )
    bounds, cov = [(rng.normal(size=(3, 2, 2)) * [[[0]], [[1]], [[1]]], -0.3) for _ in range(3)], np.diag([1.0, 2])
    expected = reference.spectral_program(T, cov, 0.4, bounds)
    assert expected < 0.95 * drwcgain(T, 0.4, cov).info.cost
    for method in METHODS:
        _, wcu, info = drwcgain(T, 0.4, cov, autocorr=bounds, method=method)
        assert info.cost == pytest.approx(expected, rel=1e-3)
        w = wcu.sample(3, paths=100_000, rng=0)
        for M, bound in bounds:
            assert sum(np.trace(w[:, 2 - k].T @ w[:, 2] @ M[k]) for k in range(3)) / len(w) <= bound + 0.06


@pytest.mark.slow
def test_both_routes_design_alike_for_several_channels():
    P, bounds = reference.random_plant(1, states=2), autocorr_bounds(2, 1, 0.3)
    results = [drh2syn(P, 1, 1, 0.3, autocorr=bounds, method=method) for method in METHODS]
    assert results[0].gam == pytest.approx(results[1].gam, rel=1e-4)
    attacked = reference.spectral_program(reference.closed_loop(P, results[0].K), np.eye(2), 0.3, bounds, 60)
    assert 0.995 * results[0].info.cost <= attacked <= results[0].info.cost * (1 + 1e-6)


def test_whiteness_over_more_lags_leads_from_one_set_to_the_other():
    P = ss(0.6, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0.5, 0]], 1)
    costs = [drh2syn(P, 1, 1, 0.5, autocorr=autocorr_bounds(1, lags, 0)).info.cost for lags in (1, 2, 4, 8)]
    correlated, independent = (
        drh2syn(P, 1, 1, 0.5, ambiguity=name).info.cost for name in ("correlated", "independent")
    )
    assert (np.diff([correlated, *costs]) < 0).all() and independent <= costs[-1] < 1.02 * independent


def test_whiteness_by_the_lmi_route_over_many_lags():
    T = drss(2, 2, 2, rng=0)
    costs = [drwcgain(T, 0.3, autocorr=autocorr_bounds(2, 4, 0), method=method).info.cost for method in METHODS]
    assert costs[0] == pytest.approx(costs[1], rel=1e-4)


def test_a_bound_on_the_variance_alone():
    assert drwcgain(SUM, 0.5, autocorr=[([1], 0.36)]).info.cost == pytest.approx(4 * 0.36, rel=1e-4)


@pytest.mark.parametrize(
    "T, options, words",
    [
        (SUM, {"autocorr": [([1.2, -1], 0)]}, "no disturbance"),
        (SUM, {"autocorr": [([1], 0.2)]}, "no disturbance"),
        (SUM, {"autocorr": [([0, 1], -0.5), ([0, -1], -0.5)]}, "no disturbance"),
        (SUM, {"autocorr": [1, 2]}, "pairs"),
        (SUM, {"autocorr": autocorr_bounds(2, 1, 0)}, "1x1 matrices"),
        (SUM, {"autocorr": [([0, 1], 0)], "ambiguity": "independent"}, "correlated"),
        (rss(rng=0), {"autocorr": [([0, 1], 0)]}, "discrete"),
    ],
)
def test_refusals(T, options, words):
    with pytest.raises(DrcError, match=words):
        drwcgain(T, 0.5, **options)
