"""The reference optima are by brute force over a Youla parameter."""

import warnings

import numpy as np
import pytest
from marks import quick_then_slow
from reference import (
    METHODS,
    P_SINGULAR,
    assert_lmi_did_it,
    closed_loop,
    is_stable,
    noisy_lag,
    random_plant,
    spectral_cost,
)

from drctoolbox import (
    DrcError,
    DrcWarning,
    drh2syn,
    drkalman,
    drlmi,
    drsweep,
    drwcgain,
    h2syn,
    kalman,
    norm,
    source,
    ss,
)
from drctoolbox.examples.three_designs import plant

PLANTS = plant(), noisy_lag(0.9)
WHITE = [source(0, 0.5, ambiguity="independent"), source(1, 0.1, ambiguity="independent")]


@pytest.mark.parametrize("k", [0, 1])
@pytest.mark.parametrize(
    ("sources", "optima"),
    [
        ([source([0, 1], 0.2)], (0.07198112, 2.995016)),
        ([source([0, 1], 1)], (0.4347567, 9.482398)),
        ([source(0, 0.5), source(1)], (0.1444259, 4.472256)),
    ],
)
def test_spectral_optima(k, sources, optima):
    fine, default = drh2syn(PLANTS[k], 1, 1, sources, tol=1e-4), drh2syn(PLANTS[k], 1, 1, sources)
    assert fine.info.cost == pytest.approx(optima[k], rel=1e-4)
    assert len(default.K.A) == len(PLANTS[k].A)
    for info in (fine.info, default.info):
        assert info.lower_bound <= optima[k] * (1 + 1e-6) <= info.cost * (1 + 2e-6)
        assert sum(part.cost for part in info.sources) == pytest.approx(info.cost)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("k", "optimum"), [(0, 0.05543088), (1, 3.954582)])
def test_white_sources_are_exact(k, optimum, method):
    info = drh2syn(PLANTS[k], 1, 1, WHITE, method=method).info
    assert info.cost == pytest.approx(optimum, rel=1e-4) and info.method == method
    assert_lmi_did_it(info, optimum)


def test_the_open_lmi_takes_white_sources_only():
    assert drlmi(PLANTS[1], 1, 1, WHITE).solve().info.cost == pytest.approx(3.954582, rel=1e-4)
    with pytest.raises(DrcError, match="no LMI"):
        drlmi(PLANTS[1], 1, 1, 0.5, ambiguity="spectral")
    with pytest.raises(DrcError, match="no LMI"):
        drh2syn(PLANTS[1], 1, 1, 0.5, ambiguity="spectral", solver="cvxopt")


@pytest.mark.slow
def test_a_correlated_source_beside_known_noise():
    sources = [source(0, 0.5, ambiguity="correlated"), source(1)]
    with pytest.warns(DrcWarning, match="below 0.01 gives K more states"):
        info = drh2syn(PLANTS[0], 1, 1, sources).info
    assert 0.97 * 0.4140 < info.lower_bound < 0.4141 < info.cost < 1.02 * 0.4140
    assert drh2syn(PLANTS[1], 1, 1, sources, tol=3e-3).info.cost == pytest.approx(5.920, rel=3e-3)


def test_state_feedback():
    P = ss(0.9, "[1 1]", "[1; 0; 1]", "[0 0; 0 1; 0 0]", 1)
    assert drh2syn(P, 1, 1, 0.5, ambiguity="spectral", tol=1e-4).info.cost == pytest.approx(3.626178, rel=1e-4)


@pytest.mark.parametrize("Ts", [0, 1])
@pytest.mark.parametrize("seed", quick_then_slow(range(4), quick=1))
def test_the_claim_holds_and_the_bound_is_below_other_designs(seed, Ts):
    P = random_plant(seed, Ts=Ts, feedthrough=Ts != 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DrcWarning)
        K, _, gam, info = drh2syn(P, 1, 1, 0.5, ambiguity="spectral")
    loop, rival = closed_loop(P, K), h2syn(P, 1, 1).CL
    assert is_stable(loop) and spectral_cost(loop, np.eye(2), 0.5, 40000) == pytest.approx(gam**2, rel=1e-3)
    assert 0.97 * info.cost < info.lower_bound <= spectral_cost(rival, np.eye(2), 0.5, 40000)


def test_radius_0_is_h2_and_a_sweep_starts_there():
    result = drsweep(PLANTS[0], 1, 1, [0, 0.2], ambiguity="spectral", plot=False)
    assert result.worst_cost == pytest.approx([result.h2_nominal_cost[0], 0.07198112], rel=5e-3)


def test_a_singular_plant():
    with pytest.warns(DrcWarning, match="singular"):
        info = drh2syn(P_SINGULAR, 1, 1, [source(0, 0.5), source(1, cov=0)]).info
    assert info.cost < 1e-3 and info.sources[1].cost == 0  # a free, noiseless loop removes the disturbance


def test_a_correlated_source_may_feed_through_in_continuous_time():
    P = ss(-1, "[1 0 0 1]", "[1; 0; 1]", "[0 0 1 0; 0 0 0 1; 0 1 0 0]")
    info = drh2syn(P, 1, 1, [source([0, 1]), source(2, 1, ambiguity="correlated")]).info
    assert info.cost == pytest.approx(h2syn(P[:, [0, 1, 3]], 1, 1).info.cost + 4, rel=1e-3)


def test_limits_with_sources():
    sources = [source(0, 0.2), source(1)]
    assert drwcgain(drh2syn(PLANTS[0], 1, 1, sources).CL[1, :], sources).wcg.LowerBound > 0.11
    _, CL, gam, info = drh2syn(PLANTS[0], 1, 1, sources, limits={1: 0.1})
    effort = spectral_cost(CL[1, 0], np.eye(1), 0.2) + norm(CL[1, 1]) ** 2
    assert 0.099 < effort**0.5 <= 0.1 and sum(part.cost for part in info.sources) == pytest.approx(gam**2)


PROCESS = ss([[0.9802, 0.0196], [0, 0.9802]], np.eye(2), [[1, -1]], 0, 1), [[1.9608, 0.0195], [0.0195, 1.9605]], 1


@pytest.mark.parametrize(("radius", "error"), [(0, 83.3256), ((0.5, 0.5), 153.2443), ((0.5, 0.1), 152.8672)])
def test_the_robust_filter_matches_the_sdp_of_jang_hakobyan_and_yang(radius, error):
    result = drkalman(*PROCESS, radius=radius)
    assert len(result) == 5 and np.trace(result.Z) == pytest.approx(error, rel=2e-6) == result.info.cost


@pytest.mark.parametrize("a", [0, 1.5])
def test_a_scalar_filter_of_an_unstable_process_inflates_both_noises(a):
    q, r = 1.5**2, 2.3**2
    assert drkalman(ss(a, 1, 1, 0), 1, 4, radius=(0.5, 0.3)).P.item() == pytest.approx(r * (a + (a * a + q / r) ** 0.5))


@pytest.mark.parametrize("kind", ["current", "delayed"])
def test_the_filter_at_radius_0_is_kalmans_with_all_its_options(kind):
    G = ss([[1, 0.1], [0, 1.1]], [[0, 1], [1, 0.5]], np.eye(2), [[0, 0.2], [0, 0]], 1)
    robust, plain = drkalman(G, 2, 1, 0.3, [0], [0], kind, radius=0), kalman(G, 2, 1, 0.3, [0], [0], kind)
    assert pytest.approx(plain.kest.D) == robust.kest.D and pytest.approx(plain.P) == robust.P
    assert robust.info.cost == pytest.approx(np.trace(plain.Z if kind == "current" else plain.P))


@pytest.mark.parametrize(
    ("radius", "C", "cause"), [(None, 1, "radius is needed"), (-1, 1, "radius"), ([1, 2, 3], 1, "pair"), (1, 0, "see")]
)
def test_bad_filters_are_refused(radius, C, cause):
    with pytest.raises(DrcError, match=cause):
        drkalman(ss(1, 1, C, 0), 1, 1, radius=radius)
