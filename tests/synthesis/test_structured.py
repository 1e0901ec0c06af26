import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg as la
from marks import slow_case
from reference import closed_loop, is_stable, noisy_lag, random_plant, spectral_cost, white_weight
from scipy.optimize import minimize_scalar

from drctoolbox import (
    DesignError,
    DrcError,
    DrcWarning,
    append,
    augw,
    blkdiag,
    block,
    c2d,
    drh2struct,
    drh2syn,
    drwcgain,
    feedback,
    freqresp,
    h2syn,
    hinfnorm,
    hinfstruct,
    hinfsyn,
    lft,
    makeweight,
    pid,
    ss,
    tf,
    tunableGain,
    tunablePID,
    tunableSS,
    tunableTF,
)
from drctoolbox._synthesis.tuner.blocks import Blocks

s = tf("s")
LAG = noisy_lag(0.9)
MIXED = augw(1 / (s + 1) ** 3, makeweight(100, 0.2, 0.5), 0.1)


def peak(G):
    w = np.linspace(0, np.pi, 400) if G.Ts else np.append(0, np.logspace(-3, 3, 600))
    points = (np.exp(1j * w) if G.Ts else 1j * w)[:, None, None]
    values = G.C @ np.linalg.solve(points * np.eye(len(G.A)) - G.A, G.B[None] + 0j) + G.D
    return np.linalg.svd(values, compute_uv=False).max()


@pytest.mark.parametrize("Ts", [0, 1])
@pytest.mark.parametrize("seed", range(3))
def test_static_state_feedback_is_lqr(seed, Ts):
    rng, I = np.random.default_rng(seed), np.eye(3)
    A, B = rng.normal(size=(3, 3)), rng.normal(size=(3, 2))
    P = ss(A, np.hstack([I, B]), np.vstack([I, 0 * B.T, I]), np.eye(8, 5) * [0, 0, 0, 1, 1], Ts)
    X = (la.solve_discrete_are if Ts else la.solve_continuous_are)(A, B, I, np.eye(2))
    K, _, gam, _ = h2syn(P, 3, 2, order=0)
    assert gam**2 == pytest.approx(np.trace(X), rel=1e-6)
    assert pytest.approx(la.solve(np.eye(2) + Ts * B.T @ X @ B, B.T @ X @ (A if Ts else I)), abs=2e-3) == -K.D


@pytest.mark.parametrize("Ts", [0, 1])
@pytest.mark.parametrize("kind", ["h2", slow_case("hinf"), slow_case("spectral")])
def test_a_higher_order_is_never_worse_and_every_claim_holds(kind, Ts):
    P = random_plant(11, Ts=Ts, feedthrough=Ts != 0)
    design, measure = {
        "h2": (lambda **more: h2syn(P, 1, 1, **more), lambda G: np.trace(white_weight(G))),
        "hinf": (lambda **more: hinfsyn(P, 1, 1, **more), lambda G: peak(G) ** 2),
        "spectral": (
            lambda **more: drh2syn(P, 1, 1, 0.3, ambiguity="spectral", **more),
            lambda G: spectral_cost(G, np.eye(2), 0.3),
        ),
    }[kind]
    costs = []
    for order in (1, 2, 3):
        K, _, gam, info = design(order=order)
        loop = closed_loop(P, K)
        assert len(K.A) == order and is_stable(loop) and measure(loop) == pytest.approx(gam**2, rel=2e-3)
        costs.append(info.cost)
    assert costs[2] <= costs[1] <= costs[0] and info.gap < 0.01


def test_a_static_gain_against_correlated_disturbances_matches_a_scalar_search():
    def cost(k):
        return drwcgain(lft(LAG, k), 0.5, tol=1e-6).info.cost

    best = minimize_scalar(cost, bounds=(-1.5, 0), method="bounded").fun
    info = drh2syn(LAG, 1, 1, 0.5, order=0).info
    assert info.cost == pytest.approx(best, rel=3e-4) and info.method == "descent"


@pytest.mark.slow
def test_a_tunable_model_of_full_order_reaches_the_optimum():
    larger = random_plant(7, states=5, Ts=0)
    assert hinfstruct(larger, tunableSS("K", 5, 1, 1), starts=1).info.gap < 3e-3
    P = random_plant(5, states=2)
    assert hinfstruct(P, tunableSS("K", 2, 1, 1, 1)).gam == pytest.approx(hinfsyn(P, 1, 1, tol=1e-4).gam, rel=5e-3)
    gam = drh2struct(P, tunableTF("K", 2, 2, 1), 0.3, ambiguity="independent").gam
    assert gam == pytest.approx(drh2syn(P, 1, 1, 0.3, ambiguity="independent").gam, rel=1e-3)


@pytest.mark.parametrize("kind", ["hinf", "independent", "spectral", "correlated"])
def test_a_pi_controller_beats_a_scan(kind):
    G = c2d(ss(1 / ((s + 1) * (0.5 * s + 1))), 0.2)
    P = augw(G, tf(0.2, [1, -0.99], 0.2), 0.3)
    measure = {
        "hinf": peak,
        "independent": lambda T: 1.2 * white_weight(T).item() ** 0.5,
        "spectral": lambda T: spectral_cost(T, np.eye(1), 0.2, 600) ** 0.5,
        "correlated": lambda T: 1.2 * peak(T),
    }[kind]
    C0 = tunablePID("C", "pi", 0.2)
    C, gam, _ = hinfstruct(P, C0) if kind == "hinf" else drh2struct(P, C0, 0.2, ambiguity=kind)
    factors = np.geomspace(0.3, 1 / 0.3, 9).tolist() + [0.99, 1.01]
    loops = [closed_loop(P, ss(1, 0.2, b * C.Ki.Value, a * C.Kp.Value, 0.2)) for a in factors for b in factors]
    assert gam == pytest.approx(min(measure(T) for T in loops if is_stable(T)), rel=3e-4)


def test_fixed_entries_and_bounds_are_kept_and_the_start_is_untouched():
    C0 = tunablePID("C", "pid")
    C0.Kp.Maximum, C0.Tf.Value, C0.Tf.Free = 0.4, 0.05, False
    C, gam, _ = hinfstruct(MIXED, C0)
    assert 0.399 < C.Kp.Value <= 0.4 and C.Tf.Value == 0.05 and C0.Kp.Value == 0
    assert peak(closed_loop(MIXED, ss(pid(C.Kp.Value, C.Ki.Value, C.Kd.Value, 0.05)))) == pytest.approx(gam, rel=1e-3)


@pytest.mark.slow
def test_a_loop_with_a_block_in_it_and_a_list_of_blocks():
    C0, G, W = tunablePID("C", "pi"), 1 / (s + 1) ** 3, makeweight(100, 0.2, 0.5)
    CL, gam, _ = hinfstruct(block([[W * feedback(1, G * C0)], [0.1 * feedback(C0, G)]]))
    assert gam == pytest.approx(hinfstruct(MIXED, C0).gam, rel=1e-4) == hinfnorm(CL).peak
    assert CL.Blocks["C"].Ki.Value > 0.01
    twice = append(LAG, LAG)[[0, 1, 3, 4, 2, 5], [0, 1, 3, 4, 2, 5]]
    (one, other), gam, _ = drh2struct(twice, [tunableGain("a", 1, 1), tunableGain("b", 1, 1)], 0, ambiguity="spectral")
    assert one.Gain.Value == pytest.approx(other.Gain.Value, rel=1e-3)
    assert gam**2 == pytest.approx(2 * h2syn(LAG, 1, 1, order=0).gam ** 2)


def test_a_gain_is_not_chased_to_infinity():
    P = ss(blkdiag(-1, -0.5), [[1, 0, 1], [0, 1, 0]], [[1, 0], [0, 1], [1, 0]], 0)  # it costs 1 + 1/(2 - 2k)
    K, _, gam, _ = h2syn(P, 1, 1, order=0)
    assert gam**2 < 1.0011 and 400 < -K.D.item() < 3000


@pytest.mark.slow
def test_the_search_is_deterministic_in_any_executor(capsys):
    C0 = tunableTF("C", 1, 1)
    with ThreadPoolExecutor(2) as pool:
        threaded = hinfstruct(MIXED, pickle.loads(pickle.dumps(C0)), executor=pool, display=True)
    assert threaded.gam == hinfstruct(MIXED, C0).gam and "start 5" in capsys.readouterr().out
    assert hinfstruct(MIXED, C0, rng=3).gam == pytest.approx(threaded.gam, rel=1e-3)


def test_the_error_names_the_best_pole_and_claims_no_more():
    pendulum = ss("[0 1; 1 0]", "[0 0; 1 1]", "[1 0; 1 0]", 0)
    with pytest.raises(DesignError, match="kept a pole at .* may still exist"):
        hinfsyn(pendulum, 1, 1, order=0)
    assert is_stable(closed_loop(pendulum, hinfsyn(pendulum, 1, 1, 5, order=1).K))


@pytest.mark.parametrize("Ts", [0, 0.01])
def test_an_unstable_start_is_stabilised_without_any_other(Ts):
    G = ss(1 / (s**2 - 0.5 * s - 4))
    P = augw(c2d(G, Ts) if Ts else G, 1, 0.01)
    assert is_stable(closed_loop(P, ss(hinfstruct(P, tunablePID("C", "pd", Ts), starts=0).C)))


def test_continuous_noise_must_not_feed_through():
    P = ss(-1, "[1 0 1]", "[1; 0; 1]", "[0 0 0; 0 0 1; 0 1 0]")
    with pytest.raises(DrcError, match="infinite"):
        drh2struct(P, tunableGain("k", 1, 1), 0.1, ambiguity="spectral")
    with pytest.warns(DrcWarning, match="C.Kp would pass white noise"):
        assert drh2struct(P, tunablePID("C", "pi"), 0.1, ambiguity="independent").C.Kp.Value == 0
    assert drh2struct(P, tunableSS("K", 1, 1, 1), 0, ambiguity="spectral").gam == pytest.approx(h2syn(P, 1, 1).gam)


@pytest.mark.parametrize("Ts", [0, 0.1])
def test_blocks_are_the_models_that_they_start_from(Ts):
    lead, w = tf([2, 1], [3, 1, 0.5], Ts), [0.3, 2]
    for block_, model in ((tunablePID, pid(1, 2, 3, 0.5, Ts)), (tunableTF, lead), (tunableSS, lead)):
        C = block_("C", model)
        assert freqresp(feedback(C * lead), w) == pytest.approx(freqresp(feedback(model * lead), w))
        blocks = Blocks([C, tunableGain("g", 2, 1), C], np.ones((4, 3)), 1.0, Ts != 0)
        x = blocks.parameters(blocks.values) + 0.1
        steps = [(blocks.matrix(x + h) - blocks.matrix(x - h)).ravel() / 2e-6 for h in 1e-6 * np.eye(len(x))]
        assert blocks.jacobian(x) == pytest.approx(np.array(steps).T, abs=1e-6)
    assert "Kp = 1, Ki = 2, Kd = 3, Tf = 0.5" in repr(tunablePID("C", pid(1, 2, 3, 0.5, Ts)))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: hinfstruct(MIXED, pid(1, 1)), "nothing to tune"),
        (lambda: hinfstruct(LAG, tunablePID("C", "pi")), "plant's Ts"),
        (lambda: hinfstruct(LAG, tunableGain("k", 3, 1)), "leaves no"),
        (lambda: tunableGain("k", 1) * tunableGain("k", 2), "two different blocks"),
        (lambda: tunableTF("C", 2, 1), "proper"),
        (lambda: tunablePID("C", pid(1, 1, 1)), "filter"),
        (lambda: setattr(tunableGain("k", 2, 2).Gain, "Free", [1, 0, 1]), "shape"),
        (lambda: h2syn(LAG, 1, 1, order=-1), "order"),
        (lambda: h2syn(LAG, 1, 1, rng=1), "no order"),
        slow_case(lambda: drh2syn(LAG, 1, 1, 1, order=0, limits={0: 1e-3}), "limit on 0"),
    ],
)
def test_bad_requests_are_named(call, cause):
    with pytest.raises(DrcError, match=cause):
        call()


@pytest.mark.parametrize("gain", [1, slow_case(1e-3)])
def test_a_pid_comes_close_to_the_full_order_where_that_is_nearly_one(gain):
    P = augw(gain * (1 - s) / (s + 1) ** 2, makeweight(100, 0.2, 0.5), 0.098 * gain)
    assert hinfstruct(P, tunablePID("C")).gam < 1.005 * hinfsyn(P, tol=1e-3).gam
