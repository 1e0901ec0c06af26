import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import seeds, spectral_cost, support, white_weight

from drctoolbox import DrcError, DrcWarning, append, c2d, drfit, drspectrum, drwcgain, hinfnorm, source, ss, ss2ss, tf


def stable_loop(seed, Ts, nw=2):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(3, 3))
    A *= 0.8 / max(abs(np.linalg.eigvals(A)))
    D = rng.normal(size=(2, nw)) * (Ts != 0)
    return ss(A - (Ts == 0) * np.eye(3), rng.normal(size=(3, nw)), rng.normal(size=(2, 3)), D, Ts)


def cost(*args, **options):
    return drwcgain(*args, **options).info.cost


def test_the_value_by_brute_force():
    assert cost(tf(1, [1, -0.5], 1), 0.5, ambiguity="spectral") == pytest.approx(3.848685, rel=1e-6)


@given(seeds, st.sampled_from([0, 1]), st.sampled_from([1e-6, 0.3, 3]))
def test_it_agrees_with_quadrature_and_its_filter_attains_it(seed, Ts, radius):
    T, cov = stable_loop(seed, Ts), np.array([[2, 0.5], [0.5, 0.3]])
    wcg, wcu, info = drwcgain(T, radius, cov, ambiguity="spectral")
    assert info.cost == pytest.approx(spectral_cost(T, cov, radius), rel=1e-6) and info.gap < 1e-5
    assert np.trace(white_weight(ss(T * wcu.filter))) == pytest.approx(wcg.LowerBound**2, rel=1e-5)


@given(seeds, st.floats(0.01, 3))
def test_the_sets_are_nested(seed, radius):
    white, spectral, correlated = (
        cost(stable_loop(seed, 1), radius, ambiguity=name) for name in ("independent", "spectral", "correlated")
    )
    assert white <= spectral * (1 + 1e-6) and spectral <= correlated * (1 + 1e-6)


@pytest.mark.parametrize("Ts", [0, 1])
def test_the_ends_are_h2_and_h_infinity(Ts):
    T = stable_loop(1, Ts)
    assert cost(T, 0, ambiguity="spectral") == pytest.approx(np.trace(white_weight(T)))
    assert cost(T, 2, 0, ambiguity="spectral") == pytest.approx(4 * hinfnorm(T).peak ** 2, rel=1e-4)


def test_a_channel_without_nominal_noise_gets_a_sinusoid():
    T = append(tf(0.1, 1, 1), tf(1, [1, 0.5], 1))
    _, wcu, info = drwcgain(T, 1, [1, 0], ambiguity="spectral")
    assert info.cost == pytest.approx(4 + 0.01 / (1 - 0.01 / 4), rel=1e-5) and info.gap < 1e-5
    assert wcu.frequencies == pytest.approx([np.pi])


@given(seeds, st.sampled_from(["independent", "spectral", "correlated"]))
def test_one_source_is_the_plain_call(seed, name):
    T = stable_loop(seed, 1)
    whole = source([1, 0], 0.4, [1, 3], ambiguity=name)
    assert cost(T, [whole]) == pytest.approx(cost(T, 0.4, [3, 1], ambiguity=name), rel=1e-6)


MIXED = [source(2, 0.5), source(0, 0.2, 4, ambiguity="correlated"), source(1, 0.3, ambiguity="independent")]


@pytest.mark.parametrize("Ts", [0, 1])
def test_sources_add_up(Ts):
    T = stable_loop(2, Ts, 3)
    expected = [
        spectral_cost(T[:, 2], np.eye(1), 0.5),
        (2.2 * hinfnorm(T[:, 0]).peak) ** 2,
        support(white_weight(T[:, 1]), np.eye(1), 0.3),
    ]
    info = drwcgain(T, MIXED).info
    assert [part.cost for part in info.sources] == pytest.approx(expected, rel=1e-4)
    assert info.cost == pytest.approx(sum(expected), rel=1e-4) and [part.channels for part in info.sources] == [2, 0, 1]


@pytest.mark.parametrize("Ts", [0, 1])
@pytest.mark.parametrize("sources", [MIXED, [source([0, 1, 2], 1)]])
def test_sampled_paths_reproduce_the_cost(Ts, sources):
    T, steps, dt = stable_loop(3, Ts, 3), 300, 0.1
    _, wcu, info = drwcgain(T, sources)
    G = T if Ts else c2d(T, dt)
    x, squares = np.zeros((3000, 3)), []
    for w in wcu.sample(steps, len(x), rng=0, dt=None if Ts else dt).swapaxes(0, 1):
        squares.append(((x @ G.C.T + w @ G.D.T) ** 2).sum(axis=1).mean())
        x = x @ G.A.T + w @ G.B.T
    assert np.mean(squares[steps // 2 :]) == pytest.approx(info.cost, rel=0.06)


def test_the_drawn_density_is_that_of_the_formula():
    T = tf(1, [1, -0.5], 1)
    _, wcu, info = drwcgain(T, 0.5, ambiguity="spectral")
    w, density = drspectrum(T, wcu)
    assert density == pytest.approx((1 - abs(np.exp(1j * w) - 0.5) ** -2 / info.multiplier.item()) ** -2, rel=1e-6)


def test_a_fit_makes_a_source():
    samples, T = np.random.default_rng(0).normal(size=(300, 2)), stable_loop(0, 1)
    assert cost(T, [source([0, 1], drfit(samples))]) == cost(T, **drfit(samples), ambiguity="spectral")
    assert cost(T, [source([0, 1], **drfit(samples, lags=1))]) == cost(T, **drfit(samples, lags=1))


def test_infinite_costs():
    assert cost(tf(1, [1, -2], 1), 0.5, ambiguity="spectral") == np.inf
    with pytest.warns(DrcWarning, match="input 1 feeds straight"):
        assert cost(ss(-1, [[1, 1]], 1, [[1, 1]]), [source(0, ambiguity="correlated"), source(1, 0.1)]) == np.inf


@pytest.mark.parametrize(
    ("sources", "options", "cause"),
    [
        ([source("a")], {}, "left out: 1 .'b'."),
        ([source("a"), source([0, 1])], {}, "named twice: 0"),
        ([source("a"), source("gust")], {}, "is named 'gust'"),
        ([source("a", cov=np.eye(2)), source("b")], {}, r"source\('a'\): cov must have 1 row"),
        ([source(["a", "b"])], {"cov": 1}, "cov cannot be passed together with a list of sources"),
        ([source("a"), 0.5], {}, "entry 1"),
        ([source(["a", "b"], cov=0)], {}, "no disturbance"),
        ([source("a", 1), source("b")], {"method": "lmi"}, "no LMI"),
    ],
)
def test_bad_sources_are_named(sources, options, cause):
    with pytest.raises(DrcError, match=cause):
        drwcgain(ss(0.5, [[1, 1]], 1, 0, 1, InputName=["a", "b"]), sources, **options)


def test_only_large_transients_need_other_states(monkeypatch):
    from drctoolbox._worst_case import worst_spectrum as spectral

    T = stable_loop(0, 1)
    Q, expected = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0], spectral_cost(T, np.eye(2), 0.5)
    skewed = ss2ss(T, Q @ np.diag([1, 300, 1e5]) @ Q.T)
    assert cost(skewed, 0.5, ambiguity="spectral") == pytest.approx(expected, rel=2e-6)
    monkeypatch.setattr(spectral, "in_states", None)
    assert cost(T, 0.5, ambiguity="spectral") == pytest.approx(expected)
