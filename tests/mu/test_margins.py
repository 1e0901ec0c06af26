import numpy as np
import pytest
from marks import quick_then_slow
from reference import is_stable

import drctoolbox as drc
from drctoolbox import (
    DrcError,
    DrcWarning,
    append,
    block,
    c2d,
    diskmargin,
    drss,
    drwcgain,
    feedback,
    hinfnorm,
    lft,
    pid,
    pole,
    robstab,
    rss,
    source,
    ss,
    tf,
    ucomplex,
    ultidyn,
    ureal,
    usample,
    usubs,
    wcgain,
)
from drctoolbox._mu.covering import Axis, Covering
from drctoolbox._mu.structure import DeltaStructure, Part
from drctoolbox._mu.upper import mu_bounds

s = tf("s")


def random_model(seed, Ts, size=0.25):
    """A few blocks of any kind around a stable system, which has two more inputs and one more output."""
    rng = np.random.default_rng(seed)
    a, b = ureal("a", 0), ureal("b", 0)
    choices = [a, a, b, ucomplex("c", 0), ultidyn("D"), ultidyn("E", [2, 1])]
    Delta = append(*(choices[k] for k in rng.choice(6, rng.integers(1, 4))))
    shape = Delta.shape[1] + 1, Delta.shape[0] + 2
    M = drss(3, *shape, Ts=Ts, rng=rng) if Ts else rss(3, *shape, rng=rng)
    if not Ts:
        M = ss(M.A, M.B, M.C, np.zeros(shape))
    return lft(Delta, M * (size / hinfnorm(M).peak))


def test_figures_from_independent_computations():
    S = feedback(1, (1 / s + ultidyn("Delta", [1, 1], "Bound", 0.4)) * pid(2, 0, -0.04, 0.02))
    assert wcgain(S).wcg[:2] == pytest.approx((5.10423, 5.10423), rel=1e-3)
    G = tf(18, [1, 1.8, ureal("k", 10, Percentage=40)]) * (1 + 0.5 * ultidyn("Delta"))
    stabmarg = robstab(feedback(G * pid(2.3, 3, 0.38, 0.001), 1)).stabmarg
    assert stabmarg[:2] == pytest.approx((1.59926, 1.59926), rel=1e-3) and stabmarg[2] == pytest.approx(4.86, rel=5e-3)
    assert diskmargin(25 / (s**3 + 10 * s**2 + 10 * s + 10)).DM.DiskMargin == pytest.approx(0.45809, rel=1e-4)
    L = ss([[0, 10], [-10, 0]], np.eye(2), [[1, 10], [-10, 1]], 0) * np.array([[1, -2], [0, 1]])
    assert diskmargin(L).MM.DiskMargin == pytest.approx(0.37615, rel=1e-3)


@pytest.mark.filterwarnings("ignore:.* lies between")
@pytest.mark.parametrize("Ts", [0, 0.1])
@pytest.mark.parametrize("seed", quick_then_slow(range(13), quick=2))
def test_no_sample_beats_the_worst_gain_and_wcu_attains_it(seed, Ts):
    model = random_model(seed, Ts, 0.9)
    wcg, wcu, info = wcgain(model)
    assert hinfnorm(usubs(model, wcu)).peak == pytest.approx(wcg.LowerBound)
    if info.blocks.get("E", 0) < 2:  # scalings are conservative for a full block that occurs twice
        assert wcg.LowerBound > 0.9 * wcg.UpperBound
    assert all(abs(v) <= 1 + 1e-9 if np.isscalar(v) else hinfnorm(v).peak <= 1 + 1e-8 for v in wcu.values())
    assert max(hinfnorm(G).peak for G in usample(model, 20, rng=seed).samples) <= wcg.UpperBound


@pytest.mark.filterwarnings("ignore:.* lies between")
@pytest.mark.parametrize("Ts", [0, 0.1])
@pytest.mark.parametrize("seed", quick_then_slow(range(13), quick=6))
def test_wcu_destabilises_and_no_smaller_sample_does(seed, Ts):
    model, rng = random_model(seed, Ts), np.random.default_rng(seed)
    (lower, upper, w), wcu, _ = robstab(model)
    assert lower <= upper and np.isfinite(w)  # the continuous models have no feedthrough
    poles = np.linalg.eigvals(ss(usubs(model, wcu)).A)
    assert abs(poles - (np.exp(1j * w * Ts) if Ts else 1j * w)).min() <= 1e-6 * max(w, 1)
    assert max(abs(v) if np.isscalar(v) else hinfnorm(v).peak for v in wcu.values()) == pytest.approx(upper)
    for _ in range(20):
        values = {k: 0.999 * lower * rng.choice([-1, 1, rng.uniform(-1, 1)]) for k in model.Uncertainty}
        assert is_stable(ss(usubs(model, values)))


@pytest.mark.parametrize("zeta", [0.2, 1e-4])
def test_real_mu_that_is_nonzero_at_one_frequency_only(zeta):
    stabmarg, wcu, _ = robstab(tf(1, [1, ureal("c", 2 * zeta * 3.7, Percentage=50), 3.7**2]))
    assert stabmarg == pytest.approx((2, 2, 3.7), rel=1e-3) and wcu.c == pytest.approx(0, abs=1e-8)


def test_the_covering_finds_a_jump_between_its_nodes():
    structure, M = DeltaStructure([Part(True, 1, 1)]), ss(s / (s**2 + s + 7))  # real at the root of 7 only, and 1 there
    covering = Covering(
        Axis(M._matrices),
        lambda values, level: mu_bounds(values, structure, 1e-4, level),
        np.array([0, 1, 9, np.inf]),
        0.01,
    )
    assert covering.bounds.least.max() < 0.01 and covering.proven_level(0.01, 1e-3) == pytest.approx(1.001, rel=1e-3)


@pytest.mark.parametrize("frequency", [0.003, 2.2, 700])
def test_the_covering_finds_a_resonance_that_no_sample_of_it_hits(frequency):
    structure, width = DeltaStructure([Part(False, 1, 1)]), 1e-7 * frequency
    M = ss(width * s / (s**2 + width * s + frequency**2) + 0.01)
    nodes = np.array([0, 1, 9, np.inf])
    covering = Covering(Axis(M._matrices), lambda values, level: mu_bounds(values, structure, 1e-4, level), nodes, 0.01)
    assert 1.01**2 <= covering.proven_level(0.01, 1e-3) < 1.03


def test_two_real_parameters_by_routh():
    a, b = ureal("a", 3), ureal("b", 3)  # s^3 + a s^2 + b s + 1 is stable while a b > 1
    assert robstab(tf(1, [1, a, b, 1])).stabmarg == pytest.approx((2, 2, 1), rel=1e-3)


def test_unstable_and_unconditionally_stable_models_get_a_clear_answer():
    with pytest.warns(DrcWarning, match="nominal values, so its margin is 0"):
        assert robstab(tf(1, [1, ureal("a", -2)])).stabmarg[:2] == (0, 0)
    with pytest.warns(DrcWarning, match="nominal values, so its gain is infinite"):
        assert wcgain(tf(1, [1, ureal("a", -2)])).wcg[:2] == (np.inf, np.inf)
    with pytest.warns(DrcWarning, match="0.5 times the modelled"):
        assert wcgain(tf(1, [1, ureal("a", 0.5)])).wcu.a == pytest.approx(0, abs=1e-9)
    lower, upper, _ = robstab(ureal("k", 1) / (s + 1)).stabmarg
    assert lower > 1e5 and upper == np.inf
    with pytest.raises(DrcError, match="too large"):
        robstab(append(*(ureal(f"p{k}", 1) for k in range(33))))


@pytest.mark.parametrize("Ts", [0, 0.2])
@pytest.mark.parametrize("skew", [0, 1, -0.5])
def test_the_worst_factor_of_a_disk_margin_makes_the_loop_oscillate(Ts, skew):
    G = ss(block([[2 / (s + 1) ** 3, 0.3 / (s + 2)], [0, 1 / (s * (s + 1))]]))
    L = c2d(G, Ts) if Ts else G
    DM, MM = diskmargin(L, skew)
    poles = pole(feedback(L * MM.WorstPerturbation, np.eye(2)))
    assert abs(poles - (np.exp(1j * MM.Frequency * Ts) if Ts else 1j * MM.Frequency)).min() < 1e-6
    assert MM.DiskMargin <= min(own.DiskMargin for own in DM) * 1.001
    for factor in (*DM[0].GainMargin, np.exp(1j * np.radians(DM[0].PhaseMargin[1]))):
        if 0 < abs(factor) < np.inf:
            assert abs((factor - 1) / ((1 - skew) / 2 + (1 + skew) / 2 * factor)) == pytest.approx(DM[0].DiskMargin)
    assert (
        diskmargin(L, np.eye(2)).MM.DiskMargin < diskmargin(L).MM.DiskMargin and diskmargin(-9 * L).MM.DiskMargin == 0
    )


SETS = ["independent", "spectral", "correlated"]


@pytest.mark.parametrize("ambiguity", SETS)
def test_an_uncertain_lag_is_worst_where_it_is_slowest(ambiguity):
    wcg, wcu, info = drwcgain(tf(1, [1, ureal("a", 0.3, Range=[0.1, 0.6])]), 0.5, ambiguity=ambiguity)
    expected = drwcgain(tf(1, [1, 0.1]), 0.5, ambiguity=ambiguity).wcg.UpperBound
    assert wcg.LowerBound == pytest.approx(expected, rel=1e-4) and expected <= wcg.UpperBound < 1.01 * expected
    assert info.worst_plant == {"a": 0.1} and wcu is not None


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* lies between")
@pytest.mark.parametrize("Ts", [0, 0.1])
@pytest.mark.parametrize(("seed", "kind"), list(enumerate([*SETS, "sources"])))
def test_no_sampled_plant_beats_the_joint_worst_case(seed, Ts, kind):
    model, options = random_model(seed, Ts, 0.6), {} if kind == "sources" else {"ambiguity": kind}
    radius = [source(1, 0.5, ambiguity="correlated"), source(0, 0.2)] if kind == "sources" else 0.5
    wcg, _, info = drwcgain(model, radius, **options)
    assert drwcgain(usubs(model, info.worst_plant), radius, **options).wcg.LowerBound == pytest.approx(
        wcg.LowerBound, rel=1e-4
    )
    assert (
        max(drwcgain(G, radius, **options).wcg.LowerBound for G in usample(model, 5, rng=0).samples) <= wcg.UpperBound
    )
    assert wcg.UpperBound < 1.5 * wcg.LowerBound


@pytest.mark.slow
def test_bounds_that_stay_apart_say_so():
    with pytest.warns(DrcWarning, match="lies between"):
        drwcgain(tf(1, [1, 0.01, ureal("k", 4)]) * (1 + 0.1 * ultidyn("D")), 0.1, ambiguity="independent")


def test_the_bounds_over_frequency_of_a_complex_block_include_both_ends_of_the_axis():
    """The block sees W(s) = (s + 2) / (4 s + 4) times a unitary matrix, so the margin at each frequency is 1 / |W|."""
    W = drc.tf([1, 2], [4, 4])
    info = drc.robstab(drc.feedback(W * np.array([[0.6, 0.8], [-0.8, 0.6]]), drc.ultidyn("D", [2, 2]))).info
    w = np.minimum(info.Frequency, 1e100)
    assert (w[0], w[-1]) == (0, 1e100)
    assert info.Bounds == pytest.approx(np.outer(abs((4j * w + 4) / (1j * w + 2)), [1, 1]), rel=3e-3)


def test_the_bounds_over_frequency_of_real_and_complex_blocks_together():
    """At frequency 0 the loop is its integrator, which no small perturbation makes unstable."""
    plant = drc.tf(1, [drc.ureal("m", 3, Percentage=40), 1, drc.ureal("k", 2, Percentage=30)])
    actuator = 1 + drc.makeweight(0.05, 9, 10) * drc.ultidyn("D")
    stabmarg, _, info = drc.robstab(drc.feedback(1, plant * actuator * drc.pid(3, 1, 4, 0.05)))
    assert info.Bounds.min(axis=0) == pytest.approx(stabmarg[:2], rel=0.01)
    assert info.Bounds[0, 0] > stabmarg.UpperBound


@pytest.mark.parametrize("display", [None, False])
def test_a_wait_is_reported_unless_display_is_off(display, monkeypatch, capsys):
    monkeypatch.setattr("drctoolbox._interface.progress._SILENT_SECONDS_OF_ANALYSIS", -1)
    info = drc.robgain(drc.tf(1, [1, drc.ureal("a", 2, PlusMinus=1)]), 2, display=display).info
    assert list(info.Sensitivity) == ["a"] and info.Bounds.shape[1] == 2
    drc.pidtune(drc.tf(1, [1, 2, 1]), display=display)
    out, err = capsys.readouterr()
    for words in ("the stability margin", "sensitivity to a, block 1 of 1", "bounds over frequency", "checking Kp"):
        assert (words in err) == (display is None)
    assert out == ""


def test_outside_the_band_the_bounds_of_robgain_are_those_of_stability():
    """The gain stays below 0.05 in the band, and the pole crosses at frequency 0 when k has fallen by 4."""
    info = drc.robgain(tf(1, [1, drc.ureal("k", 4, PlusMinus=2)]), 0.1, (20, 100)).info
    assert info.Frequency[0] == 0
    assert info.Bounds[0] == pytest.approx([2, 2], rel=0.01)


def test_the_bounds_of_a_nominally_unstable_loop_do_not_look_safe():
    loop = feedback(drc.ureal("k", 12, PlusMinus=6) * tf(1, [1, 3, 3, 1]))
    with pytest.warns(DrcWarning, match="nominal values"):
        assert not robstab(loop).info.Bounds.any()
    with pytest.warns(DrcWarning, match="nominal values"):
        assert np.isinf(drc.wcgain(loop).info.Bounds).all()


@pytest.mark.filterwarnings("ignore:the (margin|result) lies between")
def test_a_printed_margin_says_what_it_leaves_out():
    loop = feedback(drc.ureal("k", 7, PlusMinus=3) * tf(1, [1, 3, 3, 1]))
    assert "only poles that cross between 10 and 100 rad/s" in repr(robstab(loop, (10, 100)))
    assert "only at the frequencies of the data" in repr(robstab(drc.frd(loop, [1, 2, 3])))
    assert "only" not in repr(robstab(loop))
    assert "range of k is not symmetric" in repr(robstab(drc.ureal("k", 1, Range=[0.5, 3]) * tf(1, [1, 1])))


def test_an_integrator_bears_any_gain():
    assert diskmargin(tf(1, [1, 0])).DM.GainMargin.tolist() == [0, np.inf]
