"""The spectral ball around a filter's spectrum."""

import pickle

import numpy as np
import pytest
import scipy.optimize
from reference import noisy_lag

from drctoolbox import (
    DrcError,
    append,
    autocorr_bounds,
    block,
    c2d,
    d2c,
    drh2struct,
    drh2syn,
    drspectrum,
    drwcgain,
    freqresp,
    h2syn,
    lft,
    norm,
    source,
    ss,
    ssdata,
    tf,
    tunableGain,
    ureal,
)
from drctoolbox._ambiguity.ball import Ball
from drctoolbox._linalg.realization import partitioned, system_matrix
from drctoolbox._worst_case.worst_spectrum import worst_spectrum

LAG = noisy_lag(0.9, Ts=0.1)
SLOW = tf([0.6, 0], [1, -0.8], 0.1)


def spring():
    G = tf(1, [1, 0.2, 4])
    return c2d(ss(block([[G, 0, G], [0, 0, 0.3], [G, 0.3, G]])), 0.1)


def on_grid(G):
    """Values, and the weights of the mean over the circle or of the integral over the axis in Hz."""
    angles = (np.arange(6000) + 0.5) * np.pi / 6000
    w, weights = (angles, np.ones(6000)) if G.Ts else (np.tan(angles / 2), 0.5 / np.cos(angles / 2) ** 2)
    return np.moveaxis(np.reshape(freqresp(G, w), (*G.shape, -1)), -1, 0), weights / 6000


def by_quadrature(T, F, radius):
    (T, weights), (F, _) = on_grid(T), on_grid(F)
    x, V = np.linalg.eigh(T.conj().swapaxes(1, 2) @ T)
    loads = (abs(V.conj().swapaxes(1, 2) @ F) ** 2).sum(axis=2) * weights[:, None]

    def bound(log):
        price = x.max() * (1 + np.exp(log))
        return price * radius**2 + (loads * x / (1 - x / price)).sum()

    return scipy.optimize.minimize_scalar(bound, bounds=(-12, 12), method="bounded").fun


def random_pair(seed, kind):
    rng = np.random.default_rng(seed)

    def model(n, p, m, direct):
        A = rng.normal(size=(n, n))
        A = 0.8 * A / abs(np.linalg.eigvals(A)).max() - (kind != "discrete") * np.eye(n)
        return ss(
            A,
            rng.normal(size=(n, m)),
            rng.normal(size=(p, n)),
            direct * rng.normal(size=(p, m)),
            int(kind == "discrete"),
        )

    m = 1 + seed % 2
    return model(3, 2, m, kind != "white part"), model(2, m, 1 + seed % 3, kind != "feedthrough")


KINDS = ["discrete", "white part", "feedthrough"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_the_cost_is_that_of_quadrature_and_the_disturbance_attains_it(kind, seed):
    T, F = random_pair(seed, kind)
    wcg, wcu, info = drwcgain(T, source(slice(None), 0.4, filter=F))
    assert info.cost == pytest.approx(by_quadrature(T, F, 0.4), rel=1e-4)
    if wcu.frequencies is None:
        (G, weights), (nominal, _) = on_grid(wcu.filter), on_grid(F)
        overlap = np.linalg.svd(G.conj().swapaxes(1, 2) @ nominal, compute_uv=False).sum(axis=1)
        distance = ((abs(G) ** 2).sum(axis=(1, 2)) + (abs(nominal) ** 2).sum(axis=(1, 2)) - 2 * overlap) @ weights
        assert distance**0.5 == pytest.approx(0.4, rel=2e-3)
        assert (abs(on_grid(T)[0] @ G) ** 2).sum(axis=(1, 2)) @ weights == pytest.approx(wcg.LowerBound**2, rel=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_the_gradient_is_the_difference_quotient(kind):
    T, F = (G._matrices for G in random_pair(1, kind))
    discrete = kind == "discrete"
    ball, M = Ball.around(F, discrete, 0.4), system_matrix(T)
    step = 1e-5 * np.random.default_rng(0).normal(size=M.shape)
    step[3:, 3:] *= kind != "white part"
    above, below = (worst_spectrum(partitioned(M + sign * step, 3), discrete, ball, 1e-9).cost for sign in (1, -1))
    slope = np.vdot(worst_spectrum(T, discrete, ball, 1e-9).gradient(T, discrete), step)
    assert slope == pytest.approx((above - below) / 2, rel=1e-4)


def test_reference_costs():
    two = ss(0.5, "[1 0.5]", 1, "[0.3 -1]", 1), ss("[.7 .2; 0 -.4]", np.eye(2), "[1 0; .5 1]", "[.2 0; 0 .1]", 1)
    for T, F, radius, cost in (
        (tf(1, [1, -0.5], 1), tf([0.6, 0], [1, -0.8], 1), 0.5, 7.327098),
        (tf(1, [1, 1]), tf(2, [1, 2]), 0.5, 1.012468),
        (*two, 0.6, 19.299145),
        (*two, 0, norm(two[0] * two[1]) ** 2),
        (2, tf(2, [1, 2]), 0.5, 9),
    ):
        info = drwcgain(T, source(slice(None), radius, filter=F)).info
        assert (info.lower_bound, info.cost) == pytest.approx((cost, cost), rel=2e-6)


@pytest.mark.parametrize("tol", [None, 1e-3])
@pytest.mark.parametrize(
    ("P", "F", "optima"),
    [
        (LAG, SLOW, {0: 2.918185, 0.2: 3.878008, 0.5: 5.540794}),
        (spring(), tf([0.2, 0, 0], [1, -1.8, 0.85], 0.1), {0: 0.446678, 0.2: 0.550053, 0.5: 0.721978}),
    ],
)
def test_designs_reach_the_optima_over_the_youla_parameter(P, F, optima, tol):
    for radius, optimum in optima.items():
        K, CL, _, info = drh2syn(P, 1, 1, [source(0, radius, filter=F), source(1)], tol=tol)
        assert info.lower_bound <= optimum * (1 + 1e-6) and optimum * (1 - 1e-6) <= info.cost <= optimum * (
            1 + (tol or 0.01)
        )
        assert CL.shape == (2, 2) and len(CL.A) == len(P.A) + len(K.A)


@pytest.mark.parametrize(("P", "F"), [(LAG, SLOW), (d2c(spring()), tf(2, [1, 2]))])
def test_radius_zero_is_lqg_with_the_filter(P, F):
    lqg, ours = h2syn(P * append(ss(F), np.eye(2)), 1, 1), drh2syn(P, 1, 1, [source(0, filter=F), source(1)])
    assert ours.gam == pytest.approx(lqg.gam, rel=1e-6)
    assert norm(ours.K - lqg.K, np.inf) < 1e-5 * norm(lqg.K, np.inf)


def test_a_coloured_disturbance_may_feed_through_in_continuous_time():
    G, F = tf(1, [1, 1]), tf(1, [1, 0.3])
    P = ss(block([[1, 0, G], [0, 0, 0.5], [1, 0.2, G]]))
    K, CL, gam, _ = drh2syn(P, 1, 1, [source(0, 0.3, filter=F), source(1)])
    assert gam**2 == pytest.approx(by_quadrature(CL[:, 0], F, 0.3) + norm(CL[:, 1]) ** 2, rel=1e-4)


def test_a_constant_filter_is_cov():
    assert drwcgain(SLOW, source(0, 0.5, filter=-3)).info.cost == drwcgain(SLOW, source(0, 0.5, cov=9)).info.cost


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:K is verified")
def test_it_works_wherever_sources_do():
    w = pickle.loads(pickle.dumps([source(0, 0.5, filter=SLOW), source(1)]))
    for K, gam in (drh2syn(LAG, 1, 1, w, order=0)[::2], drh2struct(LAG, tunableGain("k", 1, 1), w, starts=1)[:2]):
        CL = ss(lft(LAG, K), Ts=0.1)
        expected = by_quadrature(ss(*ssdata(CL[:, 0]), 1), ss(*ssdata(SLOW), 1), 0.5) + norm(CL[:, 1]) ** 2
        assert gam**2 == pytest.approx(expected, rel=1e-4)
    assert drwcgain(drh2syn(LAG, 1, 1, w, limits={0: 1.65}).CL[0, :], w).wcg.UpperBound <= 1.65
    gain = drwcgain(ureal("k", 1, Range=[0.5, 2]) * tf(1, [1, -0.5], 0.1), w[0]).wcg
    assert (
        gain.LowerBound**2 == pytest.approx(4 * 7.327098, rel=1e-4)
        and gain.LowerBound <= gain.UpperBound < 1.02 * gain.LowerBound
    )


def test_the_spectrum_shows_the_nominal():
    import matplotlib.pyplot as plt

    _, axes = plt.subplots(2)
    drspectrum(SLOW, drwcgain(SLOW, source(0, 0.5, filter=SLOW)).wcu, ax=axes)
    w, density = next(line for line in axes[0].lines if line.get_label() == "nominal").get_data()
    assert density == pytest.approx(0.36 / abs(np.exp(0.1j * w) - 0.8) ** 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(filter=SLOW, cov=2), "both"),
        (dict(filter=SLOW, ambiguity="independent"), "spectral set"),
        (dict(filter=tf(1, [1, -1], 0.1)), "stable"),
        (dict(filter=tf(1, [1, 0], 0.2)), "Ts = 0.2.*Ts = 0.1"),
        (dict(filter=tf(1, [1, 1])), "c2d"),
        (dict(filter=append(SLOW, SLOW)), "1 outputs"),
    ],
)
def test_a_filter_that_does_not_fit_is_refused(options, message):
    with pytest.raises(DrcError, match=message):
        drwcgain(SLOW, source(0, 0.5, **options))


@pytest.mark.filterwarnings("ignore:K is verified")
def test_a_source_with_autocorr_beside_another_has_a_useful_bound():
    info = drh2syn(LAG, 1, 1, [source(0, 0.3, autocorr=autocorr_bounds(1, 1, 0.3)), source(1)], tol=0.05).info
    moving = tf([1, 1 / 3], [1, 0], 0.1)  # its correlation is 0.3, so it is in the set
    known = h2syn(LAG * append(ss(1.3 * moving / norm(moving)), np.eye(2)), 1, 1).gam ** 2
    assert known <= info.cost <= 1.05 * info.lower_bound
