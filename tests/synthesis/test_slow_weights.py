"""Integrating plants, and weights whose poles lie far from the loop's."""

import numpy as np
import pytest
from coursework import coursework
from marks import quick_then_slow
from precise import points, response, watched

import drctoolbox as drc
from drctoolbox import DrcWarning, augw, h2syn, hinfsyn, mixsyn, ss, tf

s = tf("s")
G, W = tf(11.2, [1, 0.12, 0]), (s / 1.5 + 20) / (s + 2e-7)


def achieved_peak(P, K):
    """On a grid, from P and K apart, in high precision."""
    w = np.geomspace(1e-10, np.pi / P.Ts if P.Ts else 1e8, 150)
    p, k = response(P, points(w, P.Ts)), response(K, points(w, P.Ts))
    return np.linalg.norm(p[:, :-1, :1] + p[:, :-1, 1:] * k / (1 - p[:, -1:, 1:] * k) * p[:, -1:, :1], axis=1).max()


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-4])
def test_an_integrating_plant_with_a_slow_weight(tol):
    # The next test's controller reaches 4.463265 with the integrator at -1e-5, which hardly changes the optimum.
    K, _, gam, info = mixsyn(G, W, 1, tol=tol)
    assert info.lower_bound**0.5 <= 4.46327 and achieved_peak(augw(G, W, 1), K) <= gam <= 4.46327 * (1 + tol)
    assert mixsyn(G, W, 1, gamma=5).gam <= 5


@pytest.mark.parametrize("seed", quick_then_slow(range(12), quick=4))
def test_the_lower_bound_holds_whatever_the_last_digits(seed):
    A = np.array([[0, 1, 0], [-1.2000000000000002e-6, -0.12000999999999999, 0], [-11.2, 0, -2e-7]])
    C = np.array([[-7.466666666666666, 0, 19.999999866666666], [0, 0, 0], [-11.2, 0, 0]])
    A, C = (M * (1 + 2e-16 * min(seed, 1) * np.random.default_rng(seed).integers(-3, 4, (3, 3))) for M in (A, C))
    P = ss(A, [[0, 0], [0, 1], [1, 0]], C, [[2 / 3, 0], [0, 1], [1, 0]])
    known = achieved_peak(P, drc.zpk([-1e-5, -0.12], [-2e-7, -11.03, -2.738e5], 1.2083e6))
    _, _, gam, info = hinfsyn(P, 1, 1, tol=1e-3)
    assert known == pytest.approx(4.463265, rel=1e-5) and info.lower_bound**0.5 <= known and gam <= 1.001 * known


@pytest.mark.parametrize("seed", quick_then_slow(reversed(range(24)), quick=3))
def test_no_bound_is_above_an_achieved_peak_and_a_smaller_tol_is_never_worse(seed):
    P, has_effort_weight = coursework(seed)
    runs = [watched(lambda tol=tol: hinfsyn(P, tol=tol, method="riccati")) for tol in (1e-2, 1e-3, 1e-4)]
    gams = [result.gam for result, _ in runs]
    assert achieved_peak(P, runs[-1][0].K) <= gams[-1] * (1 + 1e-7)
    assert max(result.info.lower_bound for result, _ in runs) ** 0.5 <= min(gams)
    assert gams[1] <= gams[0] * (1 + 1e-3) and gams[2] <= gams[1] * (1 + 1e-4)
    assert not (has_effort_weight and runs[0][1])


@pytest.mark.parametrize("seed", quick_then_slow([10, 24, 31, *range(6)], quick=3))
def test_no_h2_bound_is_above_an_achieved_cost(seed):
    P = coursework(seed)[0]
    P = P if P.Ts else P * drc.append(ss(30 / (s + 30)), 1)
    runs = [watched(lambda tol=tol: h2syn(P, 1, 1, tol=tol, method="riccati"))[0] for tol in (1e-2, 1e-4, 1e-6)]
    assert max(run.info.lower_bound for run in runs) <= min(run.info.cost for run in runs)
    assert runs[2].gam <= runs[1].gam * (1 + 1e-6) and runs[1].gam <= runs[0].gam * (1 + 1e-4)


@pytest.mark.parametrize("plant", [1 / (s + 1), 1 / (s * (s + 1))])
@pytest.mark.parametrize("pole", [5e6, 5e8])
def test_a_very_fast_weight_pole_changes_next_to_nothing(plant, pole):
    moderate, extreme = (mixsyn(plant, (s / 2 + 1) / (s + 0.01), (s + 1) / (s / p + 1)) for p in (1e4, pole))
    assert extreme.gam == pytest.approx(moderate.gam, rel=0.01) and extreme.info.lower_bound <= 1.001 * moderate.gam**2


@pytest.mark.slow
def test_a_warning_gives_gam_and_the_true_cause():
    with pytest.warns(DrcWarning, match=r"gam = 1\.7\d+, and no controller beats 1\.7.*decades") as caught:
        mixsyn(1 / (s + 1), (s / 2 + 1) / (s + 0.01), (s + 1) / (s / 5e6 + 1), tol=1e-8, method="riccati")
    assert "singular" not in str(caught[0].message)
    with pytest.warns(DrcWarning, match="singular .some control is free of cost"):
        mixsyn(1 / (s + 1) ** 3, (s / 2 + 1) / (s + 0.01), tol=1e-6, method="riccati")
