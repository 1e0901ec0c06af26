"""A cost on one part of the loop, under limits on the peak gains of others."""

import numpy as np
import pytest
from marks import slow_case
from reference import noisy_lag

from drctoolbox import (
    DrcError,
    LimitsError,
    drh2struct,
    drh2syn,
    drwcgain,
    h2syn,
    hinfstruct,
    hinfsyn,
    lft,
    norm,
    source,
    ss,
    tunableGain,
    ureal,
)

# Scherer, Gahinet and Chilali (1997), section VII.
SCHERER = ss(
    [[0, 10, 2], [-1, 1, 0], [0, 2, -5]],
    [[1, 0], [0, 1], [1, 0]],
    [[1, 0, 0], [0, 0, 0], [0, 1, 0], [0, 0, 1], [0, 1, 0]],
    [[0, 0], [0, 1], [0, 0], [0, 0], [2, 0]],
    OutputName=["x1", "effort", "x2", "x3", "y"],
)
COST = dict(outputs=["effort", "x2", "x3"])


def lag(a=0.9):
    """x+ = a x + load + u, and y = x + noise."""
    names = dict(InputName=["load", "noise", "u"], OutputName=["x", "effort", "y"])
    return noisy_lag(a, **names)


# Under u = k y, the peak from the noise to the effort is below this limit for the gains from BEST_GAIN to 0.
# Near that gain the peak is at z = -1, where it is |k| 1.9 / (1.9 + k).
LIMIT = 0.6
BEST_GAIN = -1.9 * LIMIT / (1.9 + LIMIT)
BEST_POLE = 0.9 + BEST_GAIN
PEAK = dict(outputs="effort", inputs="noise", limit=LIMIT)
LOAD_TO_X = dict(outputs="x", inputs="load")
BEST_RMS = (1 - BEST_POLE**2) ** -0.5


@pytest.mark.parametrize(
    ("design", "optimum"),
    [
        (lambda **options: h2syn(lag(), 1, 1, order=0, **options), BEST_RMS),
        (lambda **options: hinfsyn(lag(), 1, 1, order=0, **options), 1 / (1 - BEST_POLE)),
        (lambda **options: hinfstruct(lag(), tunableGain("k"), **options), 1 / (1 - BEST_POLE)),
        (lambda **options: drh2syn(lag(), 1, 1, 0.5, order=0, **options), 1.5 / (1 - BEST_POLE)),
        (lambda **options: drh2syn(lag(), 1, 1, 0.5, ambiguity="independent", order=0, **options), 1.5 * BEST_RMS),
        (lambda **options: drh2struct(lag(), tunableGain("k"), [source("load")], **options), BEST_RMS),
    ],
)
def test_every_cost_falls_until_the_peak_is_at_its_limit(design, optimum):
    result = design(minimize=LOAD_TO_X, peaks=[PEAK])
    assert optimum <= result.gam <= 1.002 * optimum
    assert result.info.lower_bound <= optimum**2
    assert 0.99 * LIMIT <= result.info.demands["peaks[0]"].reached <= LIMIT
    assert norm(lft(lag(), ss(result[0]))["effort", "noise"], np.inf) <= LIMIT


@pytest.mark.parametrize(("limit", "optimum"), [(100, 7.7484), slow_case(15, 8.421), slow_case(12, 10.306)])
def test_the_textbook_example_is_near_the_convex_optimum_over_the_youla_parameter(limit, optimum):
    _, CL, gam, info = h2syn(SCHERER, 1, 1, minimize=COST, peaks=dict(outputs=["x1", "effort"], limit=limit))
    assert 0.999 * optimum <= gam <= 1.02 * optimum
    assert info.lower_bound**0.5 == pytest.approx(7.7484, rel=1e-3)
    assert norm(CL[COST["outputs"], :]) == pytest.approx(gam)
    assert norm(CL[["x1", "effort"], :], np.inf) <= limit


def test_minimize_alone_is_the_design_for_that_part_with_the_whole_loop():
    _, CL, gam, _ = h2syn(SCHERER, 1, 1, minimize=COST)
    assert gam == pytest.approx(7.7484, rel=1e-4)
    assert CL.shape == (4, 1)


def test_a_limit_may_name_an_output_outside_the_cost():
    """The effort is k x, so its variance is k^2 / (1 - (0.9 + k)^2). That is 0.25 / 0.84 at k = -0.5."""
    limit = (0.25 / 0.84) ** 0.5
    K, _, gam, _ = h2syn(lag(), 1, 1, order=0, minimize=LOAD_TO_X, limits={"effort": limit})
    assert K.D.item() == pytest.approx(-0.5, rel=2e-3)
    assert gam == pytest.approx(0.84**-0.5, rel=2e-3)


@pytest.mark.slow
def test_a_peak_holds_over_the_uncertainty():
    P = lag(ureal("a", 0.8, Range=[0.7, 0.9]))
    K, _, gam, _ = drh2syn(P, 1, 1, [source(0, 0.2)], order=0, robust=True, minimize=LOAD_TO_X, peaks=[PEAK])
    loops = [lft(lag(a), K) for a in np.linspace(0.7, 0.9, 5)]
    assert 0.97 * LIMIT <= max(norm(loop["effort", "noise"], np.inf) for loop in loops) <= LIMIT
    assert max(drwcgain(loop["x", "load"], [source(0, 0.2)]).wcg.LowerBound for loop in loops) <= gam


def test_the_error_holds_the_closest_design_as_the_call_would_return_it():
    """With the pole 2, the peak from the load to x is 1 / (1 - |2 + k|). It is least at k = -2."""
    impossible = [dict(LOAD_TO_X, limit=0.5)]
    with pytest.raises(LimitsError, match=r"peaks\[0\]: asked 0.5, reached 1.*not met") as caught:
        hinfsyn(lag(2), 1, 1, order=0, peaks=impossible)
    K, CL, gam, _ = caught.value.closest
    assert K.D.item() == pytest.approx(-2, rel=1e-2)
    assert gam == pytest.approx(norm(CL, np.inf), rel=1e-5)
    with pytest.raises(LimitsError) as caught:
        hinfstruct(lag(2), tunableGain("k"), peaks=impossible)
    assert caught.value.closest.C.Gain.Value.item() == pytest.approx(-2, rel=1e-2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (dict(minimize=["x"]), "minimize must be a dict"),
        (dict(minimize=dict(output="x")), "no key 'output'"),
        (dict(minimize=dict(outputs="y")), "'y'"),
        (dict(minimize=dict(outputs=[])), "at least one"),
        (dict(minimize=dict(inputs=[0, 0])), "none twice"),
        (dict(peaks=3), "peaks must be a list"),
        (dict(peaks=[LOAD_TO_X]), "needs a limit"),
        (dict(peaks=[dict(limit=-1)]), r"limit of peaks\[0\]"),
        (dict(peaks=[dict(inputs=2, limit=1)]), r"input of w in peaks\[0\]"),
    ],
)
def test_a_bad_part_is_named(options, cause):
    with pytest.raises(DrcError, match=cause):
        h2syn(lag(), 1, 1, **options)
