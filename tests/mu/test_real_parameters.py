"""Bounds that meet, with real parameters."""

import pickle

import numpy as np
import pytest
from marks import quick_then_slow, slow_case
from reference import last_bit_scales

from drctoolbox import (
    DrcError,
    DrcWarning,
    block,
    c2d,
    drwcgain,
    feedback,
    freqresp,
    hinfnorm,
    lftdata,
    minreal,
    pade,
    pid,
    robgain,
    robstab,
    ss,
    tf,
    ultidyn,
    ureal,
    uscale,
    usubs,
    wcgain,
    zpk,
)

s = tf("s")
# A pole of size 2 with a smaller real part is on the axis but for some 10,000 rounding errors.
ON_THE_AXIS = 1e-11


def chain(seed):
    """Masses with two uncertain parameters, under a lead controller that is not collocated. With its plain A matrix."""
    rng = np.random.default_rng(seed)
    n, damping = rng.integers(2, 5), 10 ** rng.uniform(-3, -1)
    masses = rng.uniform(0.5, 2, n)
    springs = rng.uniform(0.5, 2, n)
    where = rng.integers(n, size=2)
    links, gain = np.eye(n) - np.eye(n, k=-1), damping * rng.uniform(0.3, 1)

    def matrix(m, k, join):
        stiffness = links.T @ np.diag(springs) @ links
        forces = np.hstack([-stiffness, -damping * stiffness - gain * np.outer(np.eye(n)[0], np.eye(n)[-1])])
        forces = forces - (k - 1) * np.hstack([springs[where[0]] * np.outer(*2 * [links[where[0]]]), np.zeros((n, n))])
        own = np.diag(np.eye(n)[where[1]])
        return join([[np.eye(n, 2 * n, n)], [(np.eye(n) + (1 / m - 1) * own) @ np.diag(1 / masses) @ forces]])

    A = matrix(ureal("m", 1, Percentage=30), ureal("k", 1, Percentage=30), block)
    return ss(A, np.eye(2 * n)[:, n : n + 1], np.eye(2 * n)[:1], 0), lambda m, k: matrix(m, k, np.block)


@pytest.mark.parametrize("seed", range(6))
def test_the_margins_of_lightly_damped_chains_close_and_hold(seed):
    G, matrix = chain(seed)
    (lower, upper, frequency), wcu, _ = robstab(G)
    assert upper <= lower / 0.98
    for m, k in 1 + 0.3 * lower * np.random.default_rng(seed).uniform(-1.3, 1.3, (300, 2)).clip(-1, 1):
        assert np.linalg.eigvals(matrix(m, k)).real.max() < 0
    assert max(abs(wcu.m - 1), abs(wcu.k - 1)) == pytest.approx(0.3 * upper)
    inside = matrix(1 + (wcu.m - 1) * (1 - 1e-5), 1 + (wcu.k - 1) * (1 - 1e-5))
    assert np.linalg.eigvals(inside).real.max() < 0
    if frequency < np.inf and wcu.m > 1e-6:
        assert abs(np.linalg.eigvals(matrix(wcu.m, wcu.k)) - 1j * frequency).min() < 1e-5


@pytest.mark.parametrize("scale", quick_then_slow(last_bit_scales(4), quick=1))
@pytest.mark.parametrize(("radius", "centre"), [(0.002, (1.5, 0.7)), (0.01, (0.6, 1.3))])
def test_a_small_unstable_island_is_found(radius, centre, scale):
    """By Hurwitz's test it is unstable exactly where (a - 1)^2 + (b - 1)^2 < radius^2 (Ackermann, Robust Control)."""
    a, b = ureal("a", centre[0], PlusMinus=0.6), ureal("b", centre[1], PlusMinus=0.6)
    denominator = [1, 2 + a + b, 2 + a + b, 2 + radius**2 + 6 * a + 6 * b + 2 * a * b]
    G = tf(1, [scale * coefficient for coefficient in denominator])
    (lower, upper, _), wcu, _ = robstab(G)
    exact = (abs(centre[0] - 1) - radius) / 0.6
    # At a distance d from (1, 1) two poles have the real part (radius^2 - d^2) / 40. So the shore is very flat,
    # and the poles lie on the axis, as far as floats can tell, in a strip of this width.
    shore = 40 * ON_THE_AXIS / (2 * radius)
    assert 0.98 * exact <= lower <= exact * (1 + 1e-9)
    assert exact - shore / 0.6 <= upper <= 1.02 * exact
    assert np.hypot(wcu.a - 1, wcu.b - 1) == pytest.approx(radius, abs=shore)
    with pytest.warns(DrcWarning, match="infinite"):
        assert wcgain(G).wcg.LowerBound == np.inf


def test_a_vanishing_mass_is_the_margin():
    G = tf(1, [ureal("m", 2, Percentage=25), 0.002, ureal("k", 1, Percentage=10)])
    assert robstab(G).stabmarg[1:] == (pytest.approx(4), np.inf)


@pytest.mark.slow
def test_a_parameter_is_not_refused_however_often_it_repeats():
    a = ureal("a", 1, Percentage=20)
    G = sum(ss(-k * a, 1, 1, 0) for k in range(1, 34))
    wcg, _, info = wcgain(G)
    exact = sum(1 / (0.8 * k) for k in range(1, 34))
    assert info.blocks == {"a": 33} and wcg.LowerBound == pytest.approx(exact) and wcg.UpperBound <= exact / 0.98


@pytest.mark.parametrize("ambiguity", ["independent", slow_case("spectral")])
def test_drwcgain_closes_on_a_moving_resonance(ambiguity):
    w = ureal("w", 2, Percentage=15)
    G = ss([[0, w], [-w, -0.1 * w]], [[0], [1]], [[1, 0]], 0)
    wcg = drwcgain(G, 0.3, ambiguity=ambiguity).wcg
    sampled = max(drwcgain(usubs(G, w=x), 0.3, ambiguity=ambiguity).wcg.LowerBound for x in np.linspace(1.7, 2.3, 7))
    assert sampled <= wcg.UpperBound <= sampled / 0.98
    assert ambiguity == "spectral" or wcg.LowerBound == pytest.approx(1.3 * (1 / (0.2 * 1.7)) ** 0.5)


def test_a_band_a_curve_and_sensitivities(capsys):
    G = ureal("k", 2, PlusMinus=1) / (s + ureal("a", 2, PlusMinus=1))
    wcg, wcu, info = pickle.loads(pickle.dumps(wcgain(G, [1, 2, 4], display=True)))
    assert wcg == pytest.approx((3 / 2**0.5, 3 / 2**0.5, 1), rel=2e-3) and wcu == {"a": 1, "k": 3}
    assert "upper bound" in capsys.readouterr().out and len(info) == 2
    assert info.Bounds == pytest.approx(np.outer(3 / np.hypot(1, info.Frequency), [1, 1]), rel=2e-3)
    assert wcgain(G).info.Sensitivity == pytest.approx({"a": 400 * (4 / 3 - 1), "k": 400 * (3.25 / 3 - 1)}, abs=0.1)
    loop = feedback(ureal("k", 4, PlusMinus=2) / (s + 1) ** 3, 1)  # a pole crosses at 0 for k = -1
    assert robstab(loop, (0, 1)).stabmarg[1:] == pytest.approx((2.5, 0))
    assert robstab(loop).info.Sensitivity == {"k": 100}
    assert robstab(loop).info.Bounds[:, 0].min() == pytest.approx(2, rel=1e-3)
    with pytest.raises(DrcError, match="band"):
        robstab(loop, 3)


@pytest.mark.parametrize("Ts", [0, 0.1])
def test_robgain_is_where_the_scaled_model_reaches_gamma(Ts):
    G = (1 + 0.2 * ultidyn("D")) / (s + ureal("a", 2, PlusMinus=1))
    G = c2d(G, Ts, "tustin") if Ts else G
    (lower, upper, _), wcu, info = robgain(G, 1, [0, 0.01, 30])
    assert info.Bounds[0] == pytest.approx([1 / 1.2] * 2, rel=0.02)
    assert 0.98 / 1.2 <= lower <= 1 / 1.2 <= upper * (1 + 1e-6) <= 1.02 / 1.2  # (1 + 0.2 t) / (2 - t) = 1
    assert hinfnorm(usubs(G, wcu)).peak == pytest.approx(1, rel=1e-5)
    assert wcgain(uscale(G, 1 / 1.2)).wcg.LowerBound == pytest.approx(1, rel=1e-5)
    with pytest.warns(DrcWarning, match="nominal"):
        assert robgain(G, 0.4).perfmarg.UpperBound == 0


def test_uscale_keeps_an_uneven_range_and_the_margin():
    G = feedback(ureal("k", 4, Range=[3, 6]) / (s + 1) ** 3, 1)
    assert uscale(G, robstab(G).stabmarg.UpperBound).Uncertainty.k.Range[1] == pytest.approx(8)
    with pytest.raises(DrcError, match="not symmetric"):
        uscale(G, 3)


def _builders():
    lag = 1 / (s + 1)
    return {
        "mode": (lambda a, b: tf(a**2, [1, 0.2 * b * a, a**2]), 2),
        "mode in s": (lambda a, b: a**2 / (s**2 + 0.2 * b * a * s + a**2), 2),
        "polynomial": (lambda a, b: (1 + 2 * a + 3 * a**2 + a**3) * b * lag, 3),
        "pade": (lambda a, b: pade(a, 3) * b, 3),
        "typed pade": (lambda a, b: b * tf([a**2, -6 * a, 12], [a**2, 6 * a, 12]), 2),
        "zpk": (lambda a, b: zpk([-b, -3], [-a, -1 + 1j, -1 - 1j], b), 1),
        "pid": (lambda a, b: pid(a, b, 2, 0.1 * b) * lag, 1),
        "minreal": (lambda a, b: minreal(ss(lag) * b * (1 + 0 * ss(lag)) * a), 1),
        "tustin": (lambda a, b: c2d(b / (s + a), 0.1, "tustin"), 1),
        "zoh": (lambda a, b: c2d(a * ss(lag) * b, 0.1), 1),
        "relative": (lambda a, b: tf(b, [a, 0.3, b]) / tf(1, [2, 0.3, 1]), None),
    }


@pytest.mark.parametrize("name", _builders())
def test_models_with_blocks_are_those_with_numbers_and_repeat_little(name):
    build, copies = _builders()[name]
    G, w = build(ureal("a", 2, Range=[1.5, 3]), ureal("b", 1, Percentage=30)), np.array([0.3, 1.1, 7])
    assert freqresp(usubs(G, a=2.7, b=0.8), w) == pytest.approx(freqresp(build(2.7, 0.8), w))
    assert copies in (None, lftdata(G).Blkstruct[0].Occurrences)


def test_a_hold_that_would_change_a_block_names_the_method_that_does_not():
    with pytest.raises(DrcError, match="tustin"):
        c2d(1 / (s + ureal("a", 2)), 0.1)
