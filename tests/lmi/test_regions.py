import numpy as np
import pytest
import reference
from marks import quick_then_slow
from reference import P_DISCRETE, P_SINGULAR, SETS, closed_loop, random_plant

from drctoolbox import DrcError, damp, drh2syn, feedback, h2syn, hinfsyn, mixsyn, pole, ss, tf

s = tf("s")


@pytest.mark.parametrize("ambiguity", SETS)
@pytest.mark.parametrize("seed", quick_then_slow(range(3), quick=1))
def test_the_poles_lie_in_the_region_and_the_cost_is_the_loops_own(ambiguity, seed):
    P, region = random_plant(seed, Ts=0, feedthrough=False), {"max_frequency": 20, "min_decay": 0.8, "min_damping": 0.7}
    K, _, gam, info = drh2syn(P, 1, 1, 0.5, ambiguity=ambiguity, region=region, solver="cvxopt")
    loop = closed_loop(P, K)
    wn, zeta, poles = damp(loop)
    assert wn.max() <= 20 and zeta.min() >= 0.7 and poles.real.max() <= -0.8
    W = info.multiplier if ambiguity == "correlated" else reference.white_weight(loop)
    assert ambiguity == "independent" or reference.largest_load(loop, W) <= 1 + 1e-6
    assert reference.support(W, np.eye(2), 0.5) == pytest.approx(gam**2, rel=1e-5) and gam**2 <= info.lmi.value * 1.001
    assert info.lower_bound == pytest.approx(drh2syn(P, 1, 1, 0.5, ambiguity=ambiguity).info.cost, rel=2e-4)


@pytest.mark.parametrize("design, best", [(h2syn, (2**0.5 - 1) ** 0.5), (hinfsyn, 0.5**0.5)])
def test_a_singular_plant_gets_a_controller_that_can_be_built(design, best):
    _, CL, gam, _ = design(P_SINGULAR, 1, 1, region={"max_frequency": 100}, tol=1e-4)
    assert abs(pole(CL)).max() <= 100 and best <= gam <= 1.02 * best


def test_mixsyn_takes_a_region():
    G, W = 200 / ((10 * s + 1) * (0.05 * s + 1) ** 2), (s / 1.5 + 10) / (s + 0.001)
    _, CL, gam, _ = mixsyn(G, W, 1, region={"max_frequency": 200})
    assert abs(pole(CL)).max() <= 200 and 1.365 <= gam <= 1.5


def test_a_decay_rate_in_discrete_time_is_per_second():
    P = ss(P_DISCRETE, Ts=0.1)
    assert (
        abs(pole(h2syn(P, 1, 1).CL)).max() > np.exp(-2) >= abs(pole(h2syn(P, 1, 1, region={"min_decay": 20}).CL)).max()
    )


def test_a_design_that_is_in_the_region_anyway_is_the_optimum():
    assert h2syn(P_DISCRETE, 1, 1, region={"min_decay": 0.1}).gam ** 2 == pytest.approx(15.326238)


def test_a_region_leaves_the_pole_of_a_weight_alone():
    G = 1 / (s + 1)
    K, CL, _, _ = mixsyn(G, (s + 1) / (s + 0.01), 1, region={"min_decay": 0.5})
    assert np.linalg.eigvals(feedback(G * K).A).real.max() <= -0.5
    assert np.linalg.eigvals(CL.A).real.max() == pytest.approx(-0.01)


@pytest.mark.parametrize(
    "P, options, words",
    [
        (P_SINGULAR, {"region": {"max_freq": 1}}, "no bound 'max_freq'"),
        (P_SINGULAR, {"region": 100}, "dict"),
        (P_SINGULAR, {"region": {"min_damping": 1}}, "min_damping"),
        (P_SINGULAR, {"region": {"max_frequency": -1}}, "positive"),
        (P_SINGULAR, {"region": {"max_frequency": 1, "min_decay": 2}}, "empty"),
        (P_DISCRETE, {"region": {"min_damping": 0.5}, "solver": "cvxopt"}, "convex"),
    ],
)
def test_refusals(P, options, words):
    with pytest.raises(DrcError, match=words):
        h2syn(P, 1, 1, **options)
