import pickle

import numpy as np
import pytest
import reference
from marks import quick_then_slow
from reference import METHODS, SETS

from drctoolbox import DrcError, DrcWarning, drss, drwcgain, gelbrich, lsim, rss, ss, tf

COV = np.array([[2, 0.5], [0.5, 1]])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("radius", [0, 0.7])
@pytest.mark.parametrize(
    "T, h2, peak", [(tf([1, 2], [1, 0], 1), 5**0.5, 3), (tf(1, [1, 0.2, 1]), 2.5**0.5, 5 / 0.99**0.5), (ss(-4), 4, 4)]
)
def test_closed_forms(T, h2, peak, radius, method):
    for ambiguity, gain in zip(SETS, (h2, peak)):
        wcg, _, info = drwcgain(T, radius, 4, ambiguity=ambiguity, method=method)
        exact = (2 + radius) * gain
        assert exact * (1 - 1e-4) <= wcg.LowerBound <= exact * (1 + 1e-12)
        assert exact * (1 - 1e-12) <= wcg.UpperBound <= exact * (1 + 1e-4)
        assert info.method == method


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("ambiguity", SETS)
@pytest.mark.parametrize("seed", range(3))
def test_the_moment_problem_equals_its_dual(seed, ambiguity, method):
    T = drss(3, 2, 2, rng=seed)
    _, wcu, info = drwcgain(T, 0.6, COV, ambiguity=ambiguity, method=method)
    assert info.cost == pytest.approx(reference.moment_problem(T, COV, 0.6, ambiguity), rel=1e-4)

    S, step, out = wcu.moments, np.hstack([T.A, T.B, 0 * T.B]), np.hstack([T.C, T.D, 0 * T.D])
    np.testing.assert_allclose(step @ S @ step.T, S[:3, :3], atol=1e-9 * S.max())
    np.testing.assert_allclose(S[5:, 5:], COV)
    assert np.trace(out @ S @ out.T) == pytest.approx(info.lower_bound)
    assert np.trace(S[3:5, 3:5] + COV - 2 * S[3:5, 5:]) <= 0.36 * (1 + 1e-9)
    assert np.linalg.eigvalsh(S)[0] > -1e-9 * S.max()
    np.testing.assert_allclose(wcu.transport @ COV @ wcu.transport.T, wcu.cov, atol=1e-9)


@pytest.mark.parametrize("seed", quick_then_slow(range(25), quick=6))
def test_the_multiplier_proves_the_upper_bound(seed):
    rng = np.random.default_rng(seed)
    T, L = (rss if seed % 2 else drss)(4, 2, 3, rng=seed), rng.normal(size=(3, rng.integers(1, 4)))
    radius = rng.choice([0, 0.01, 1, 30])
    _, wcu, info = drwcgain(T, radius, L @ L.T)
    assert reference.largest_load(T, info.multiplier) <= 1 + 1e-7
    assert reference.support(info.multiplier, L @ L.T, radius) == pytest.approx(info.cost, rel=1e-6)
    assert gelbrich(wcu.cov, L @ L.T) <= radius + 1e-6


@pytest.mark.parametrize("ambiguity", SETS)
def test_simulation_reproduces_the_cost(ambiguity):
    T = ss([[0.5, 0.4], [-0.4, 0.5]], [[1, 0.3], [0, 1]], [[1, 0.5]], [[0.2, -0.4]], 0.1)
    _, wcu, info = drwcgain(T, 0.5, COV, ambiguity=ambiguity)
    w, x = wcu.sample(40, paths=40_000, rng=0), np.zeros((40_000, 2))
    for k in range(39):
        x = x @ T.A.T + w[:, k] @ T.B.T
    assert np.mean((x @ T.C.T + w[:, -1] @ T.D.T) ** 2) == pytest.approx(info.cost, rel=0.03)
    for k in (0, 17):
        assert gelbrich(np.cov(w[:, k].T), COV) <= 0.5 + 0.02
    assert np.array_equal(pickle.loads(pickle.dumps(wcu)).sample(3, rng=1), wcu.sample(3, rng=1))


def test_continuous_white_noise_is_sampled_with_its_intensity():
    T = tf(1, [1, 1])
    w = drwcgain(T, 1, ambiguity="independent").wcu.sample(100_000, rng=0, dt=0.05)[0]
    assert np.var(lsim(T, w, 0.05 * np.arange(len(w)), method="zoh", plot=False).y) == pytest.approx(2, rel=0.06)


@pytest.mark.parametrize("ambiguity", SETS)
def test_degenerate_loops(ambiguity):
    wcg, wcu, _ = drwcgain(tf(1, [1, -1], 1), 0.5, ambiguity=ambiguity)
    assert wcg == (np.inf, np.inf) and wcu is None
    for method in METHODS:
        assert drwcgain(ss(0.5, 1, 0, 0, 1), 0.5, ambiguity=ambiguity, method=method).wcg == (0, 0)


def test_a_continuous_feedthrough_is_named():
    T = ss(-1, [[1, 1]], 1, [[0, 2]], InputName=["wind", "noise"], OutputName="h")
    with pytest.warns(DrcWarning, match="'noise'.*'h'"):
        assert drwcgain(T, 0.1, ambiguity="independent").wcg.UpperBound == np.inf
    assert drwcgain(T, 0, [1, 0], ambiguity="independent").info.cost == pytest.approx(0.5)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"radius": -1}, "radius"),
        ({"radius": np.nan}, "radius"),
        ({"cov": [[1, 2], [2, 1]]}, "cov must be positive semidefinite"),
        ({"cov": [[1, 0.5], [0, 1]]}, "cov must be symmetric"),
        ({"cov": np.eye(3)}, "cov must have 2"),
        ({"cov": 0, "radius": 0}, "no disturbance"),
        ({"ambiguity": "white"}, "ambiguity"),
        ({"method": "fast"}, "method"),
        ({"method": "riccati", "solver": "cvxopt"}, "solver"),
        ({"tol": 0}, "tol"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(ValueError, match=words) as caught:
        drwcgain(drss(2, 1, 2, rng=0), **{"radius": 1, **options})
    assert isinstance(caught.value, DrcError)


def test_white_noise_in_continuous_time_prints_its_intensity_and_no_rms():
    lag = tf(1, [1, 1])
    assert "white noise of intensity 2.25" in repr(drwcgain(lag, 0.5, ambiguity="independent").wcu)  # (1 + 0.5)^2
    assert "RMS" not in repr(drwcgain(lag, 0.5, ambiguity="spectral").wcu)
    assert "RMS 1.5" in repr(drwcgain(lag, 0.5).wcu)
