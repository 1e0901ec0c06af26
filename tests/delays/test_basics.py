"""Dead time."""

import pickle
import warnings

import numpy as np
import pytest

from drctoolbox import (
    DesignError,
    DrcError,
    DrcWarning,
    absorbDelay,
    allmargin,
    append,
    augw,
    bandwidth,
    block,
    bode,
    c2d,
    connect,
    d2c,
    dcgain,
    diskmargin,
    drwcgain,
    evalfr,
    feedback,
    freqresp,
    h2syn,
    hinfnorm,
    impulse,
    isstable,
    lsim,
    margin,
    norm,
    pade,
    pid,
    pidtune,
    pole,
    ss,
    step,
    stepinfo,
    sumblk,
    tf,
    ucover,
    ureal,
    zpk,
)

s = tf("s")
W = np.array([0.1, 0.9, 4.0])


def column():
    gains, lags = np.array([[12.8, -18.9], [6.6, -19.4]]), [[16.7, 21], [10.9, 14.4]]
    return tf(gains[..., None].tolist(), [[[T, 1] for T in row] for row in lags], IODelay=[[1, 3], [7, 3]])


def random_loop(seed):
    rng = np.random.default_rng(seed)
    G = zpk([], -rng.uniform(0.5, 2, 2), 1, InputDelay=rng.uniform(0.2, 1.5))
    return G * pid(rng.uniform(0.2, 0.6), rng.uniform(0.05, 0.2)) / dcgain(G)


@pytest.mark.parametrize(
    "expression",
    [
        lambda s, e: 2 * e(-2.5 * s) * (s + 3) / (4 * s + 1) ** 2,
        lambda s, e: 1 / (s + e(-s)),
        lambda s, e: (1 - e(-0.5 * s)) / s,
        lambda s, e: e(-s) / (s + 1) / (1 + e(-s) / (s + 1)),
        lambda s, e: (2 + s) * (e(-s) / (s**2 + 1) + e(-2 * s) / (s + 5) ** 2),
        lambda s, e: e(-3 * s) / e(-s) * e(0.5 - s) ** 2,
    ],
)
def test_expressions_have_their_exact_response(expression):
    G = pickle.loads(pickle.dumps(expression(s, np.exp)))
    assert freqresp(G, W)[0, 0] == pytest.approx(expression(1j * W, np.exp), rel=1e-9)
    assert dcgain(G) == pytest.approx(expression(1e-7, np.exp), rel=1e-5)
    # A path a little to the right of the axis passes undamped poles as stable ones.
    fine = np.linspace(1e-3, 5, 200_000)
    phase = np.degrees(np.unwrap(np.angle(expression((1j + 1e-4) * fine, np.exp))))
    assert np.diff(bode(G, fine[[0, -1]], plot=False).phase[0, 0]) == pytest.approx(phase[-1] - phase[0], abs=0.5)


def test_matrices_of_delays_connect_and_print():
    G, exact = column(), np.array([[12.8, -18.9], [6.6, -19.4]]) * np.exp(-0.2j * np.array([[1, 3], [7, 3]]))
    exact /= 1 + 0.2j * np.array([[16.7, 21], [10.9, 14.4]])
    rebuilt = block([[G[i, j] for j in range(2)] for i in range(2)])
    assert (
        evalfr(rebuilt.T, 0.2j) == pytest.approx(exact.T)
        and rebuilt.IODelay[1, 0] + rebuilt.InputDelay[0] + rebuilt.OutputDelay[1] == 7
    )
    assert evalfr(feedback(G, 0.01), 0.2j) == pytest.approx(np.linalg.solve(np.eye(2) + 0.01 * exact, exact))
    assert "exp(-2.5 s) * -------" in repr(tf(1, [4, 1], OutputDelay=2.5))
    named = tf(G[0, 0], InputName="u", OutputName="y")
    assert evalfr(connect(named, sumblk("u = r - y"), "r", "y"), 0.2j) == pytest.approx(exact[0, 0] / (1 + exact[0, 0]))


def test_reference_margins_and_norms():
    L = 2 * np.exp(-s) / (s + 1)
    assert margin(L) == pytest.approx((1.130913, 20.7608, 2.028758, 1.732051), rel=1e-5)
    assert hinfnorm(feedback(1, L)).peak == pytest.approx(9.051202, rel=1e-6)
    assert norm(1 / (s + np.exp(-s))) == pytest.approx(1.3054163, rel=1e-6) and norm(feedback(1, L)) == np.inf
    assert diskmargin(L).DM.DiskMargin == pytest.approx(diskmargin(pade(L, 8)).DM.DiskMargin, rel=1e-6)
    assert bandwidth(feedback(L)) == pytest.approx(bandwidth(pade(feedback(L), 10)), rel=1e-6)
    assert [isstable(feedback(k * np.pi / 2 * np.exp(-s) / s)) for k in (-0.1, 0.999, 1.001, 9)] == [
        False,
        True,
        False,
        False,
    ]
    assert [isstable(feedback(k * np.exp(-s))) for k in (0.9, 1.1)] == [True, False]
    assert [isstable(feedback(k * np.exp(-0.2 * s) / (s - 1))) for k in (0.9, 2, 8)] == [False, True, False]


def test_reference_time_responses():
    T = feedback(np.exp(-s) / s, 1)
    assert step(T, [2.5, 5, 10], plot=False).y == pytest.approx([1.375, 0.7916667, 0.9470266], abs=1e-4)
    assert impulse(T, [0.5, 1.5, 2.5], plot=False).y == pytest.approx([0, 1, 0.5], abs=1e-4)
    assert stepinfo(T).Peak == pytest.approx(1.5, abs=1e-4) and stepinfo(
        np.exp(-2 * s) / (s + 1)
    ).SettlingTime == pytest.approx(2 + np.log(50))
    C = append(pid(0.375, 0.375 / 8.29), pid(-0.075, -0.075 / 23.6))
    y = step(feedback(column() * C, np.eye(2)), [5, 20, 60], plot=False).y[:, :, 0]
    assert y == pytest.approx(np.array([[0.897188, 0], [0.945139, 0.231061], [0.993553, 0.090747]]), abs=1e-4)
    assert step(feedback(0.5 * np.exp(-s)), [0.5, 1, 2.5, 3.5], plot=False).y == pytest.approx([0, 0.5, 0.25, 0.375])
    ramp = lsim(tf(1, [1, 0], InputDelay=0.7), [0, 1, 3], [10, 11, 13], plot=False).y
    assert ramp == pytest.approx([0, 0.3**2 / 2, 2.3**2 / 2])


@pytest.mark.parametrize("seed", range(5))
def test_loops_agree_with_pade_and_with_fine_sampling_and_fail_at_the_delay_margin(seed):
    L, t = random_loop(seed), np.linspace(0, 12, 61)
    u = np.sin(t) * t
    y = lsim(feedback(L), u, t, plot=False).y
    errors = [abs(lsim(pade(feedback(L), order), u, t, plot=False).y - y).max() for order in (1, 3, 8)]
    assert errors[0] > errors[2] and errors[2] < 1e-4 * abs(y).max()
    sampled = step(feedback(c2d(L, 0.01)), 12, plot=False).y[::20]
    assert sampled == pytest.approx(step(feedback(L), t, plot=False).y, abs=5e-3)
    extra = allmargin(L).DelayMargin.min()
    assert [isstable(feedback(L * np.exp(-share * extra * s))) for share in (0.999, 1.001)] == [True, False]


def test_sampling_is_exact_for_fractions_and_designs_take_it():
    G = c2d(np.exp(-0.25 * s) / (s + 1), 0.1)
    assert (
        G.InputDelay == 3
        and G.num[0][0] == pytest.approx([0.04877058, 0.04639201])
        and G.den[0][0] == pytest.approx([1, -0.9048374])
    )
    t = 0.4 * np.arange(40)
    assert step(c2d(column(), 0.4), t, plot=False).y == pytest.approx(step(column(), t, plot=False).y, abs=1e-9)
    P, plain = (augw(H, tf(0.1, [1, -0.99], 0.1), 0.1) for H in (G, absorbDelay(G)))
    assert h2syn(P).gam == pytest.approx(h2syn(plain).gam, rel=1e-4)
    assert drwcgain(G, 0.5).wcg.UpperBound == pytest.approx(1.5, rel=1e-4)
    with pytest.warns(DrcWarning, match="not exact"):
        assert dcgain(c2d(feedback(np.exp(-s) / s), 0.1)) == pytest.approx(1)


@pytest.mark.parametrize("kind", ["p", "pi", "pd", "pid", "pidf"])
@pytest.mark.parametrize(
    "G",
    [np.exp(-2.5 * s) / (4 * s + 1) * 3, -1 / (s + 1) ** 3, 1 / (s * (s + 1) * (s + 4)), c2d(5 / (s + 1) ** 2, 0.1)],
)
def test_pidtune_reports_the_margin_of_a_stable_loop(G, kind):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        C, info = pidtune(G, kind)
    L = C * G
    assert isstable(feedback(pade(L, 8))) and (info.PhaseMargin > 59.5 or (caught and "i" not in kind))
    assert freqresp(L, [info.CrossoverFrequency]).item() == pytest.approx(-np.exp(1j * np.radians(info.PhaseMargin)))


def test_pidtune_keeps_the_crossover_or_says_why_not():
    assert pidtune(1 / (s + 1) ** 3, "pi", 0.5, PhaseMargin=50).info[1:3] == pytest.approx((0.5, 50), rel=1e-4)
    assert pidtune(np.exp(-0.1 * s) / (s - 1), "pidf").info.Stable
    with pytest.warns(DrcWarning, match="not 60"):
        pidtune(1 / (s + 1) ** 3, "pi", 1)
    with pytest.raises(DesignError, match="crossover at 5"):
        pidtune(np.exp(-s) / (s + 1), "pi", 5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: np.exp(2 * s), "negative delay"),
        (lambda: tf(1, [1, 1], InputDelay=-1), "negative"),
        (lambda: tf(1, [1, 1], 0.1, InputDelay=0.5), "whole samples"),
        (lambda: 1 / np.exp(-s), "predict"),
        (lambda: pole(tf(1, [1, 1], 0.1, InputDelay=10**6)), "limit is 2000"),
        (lambda: isstable(feedback(append(np.exp(-s), np.exp(-2 * s)), 0.6 * np.array([[1, 1], [1, -1]]))), "neutral"),
        (lambda: ureal("k", 1) * np.exp(-s), "pade"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(DrcError, match=message):
        call()


def test_an_ideal_pid_in_the_return_path_and_the_way_back_from_samples():
    G, C = np.exp(-2 * s) / (4 * s + 1) ** 2, pid(1, 0.2, 0.5)
    g, c = evalfr(G, 0.3j), evalfr(C, 0.3j)
    assert evalfr(ss(feedback(G, C), OutputDelay=1), 0.3j) == pytest.approx(g / (1 + g * c) * np.exp(-0.3j))
    assert evalfr(d2c(c2d(G, 0.5)), 0.3j) == pytest.approx(g) and not pade(G).InputDelay.any()
    assert pidtune(1 / s**2, "pidf").info[1:3] == pytest.approx((1, 60), rel=0.1)
    weight = ucover([tf(1, [1, 1], InputDelay=T) for T in (0.1, 0.3)], 1 / (s + 1), 2).info.W1
    w = np.geomspace(1e-3, 1e3, 5000)
    assert (abs(freqresp(weight, w)) >= abs(np.exp(-0.3j * w) - 1)).all()
