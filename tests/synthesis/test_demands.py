"""Several plants, a low order, limits, a region and a margin, in any combination."""

import pickle

import numpy as np
import pytest
import scipy.optimize
from marks import slow_case
from reference import last_bit_scales, noisy_lag

from drctoolbox import (
    DesignError,
    DrcError,
    LimitsError,
    augw,
    damp,
    diskmargin,
    drh2struct,
    drh2syn,
    drwcgain,
    h2syn,
    hinfstruct,
    lft,
    makeweight,
    mixsyn,
    musyn,
    norm,
    pole,
    robgain,
    source,
    ss,
    tf,
    tunableGain,
    tunablePID,
    ultidyn,
    ureal,
    usample,
    uscale,
    usubs,
    wcgain,
)

s = tf("s")
CART = ss("[1 .1; 0 1]", "[.005 0 .005; .1 0 .1]", "[1 0; 0 0; 1 0]", "[0 0 0; 0 0 .1; 0 .1 0]", 0.1)
WHITE = [source(0, 0.5, ambiguity="independent"), source(1)]


def static_optimum(poles):
    """The lag under u = k y, in closed form: x has the variance (1.5^2 + k^2) / (1 - (a + k)^2)."""

    def cost(k):
        return max((2.25 + k**2) / (1 - (a + k) ** 2) * (1 + k**2) + k**2 for a in poles)

    bounds = -1 - min(poles) + 1e-6, 1 - max(poles) - 1e-6
    return scipy.optimize.minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": 1e-9}).fun


def test_a_list_and_a_range_reach_the_closed_form():
    best = static_optimum([-0.2, 1.2])
    _, loops, _, info = drh2syn([noisy_lag(0.5), noisy_lag(-0.2), noisy_lag(1.2)], 1, 1, WHITE, order=0)
    assert best <= info.cost <= 1.002 * best and info.lower_bound <= best and info.worst_plant in (1, 2)
    assert max(drwcgain(loop, WHITE).info.cost for loop in loops) == pytest.approx(info.cost)
    result = drh2syn(noisy_lag(ureal("a", 0.5, Range=[-0.2, 1.2])), 1, 1, WHITE, order=0, robust=True)
    _, CL, gam, info = pickle.loads(pickle.dumps(result))
    assert best <= gam**2 <= 1.03 * best and "worst_plant" in repr(result)
    assert max(drwcgain(G, WHITE).wcg.LowerBound for G in usample(CL, 20, rng=0).samples) <= gam
    assert drwcgain(usubs(CL, info.worst_plant), WHITE).wcg.LowerBound >= 0.98 * gam


def test_a_list_of_one_plant_is_the_plain_call():
    assert h2syn([CART], 1, 1).gam == h2syn(CART, 1, 1).gam == h2syn(CART, 1, 1, robust=True).gam


@pytest.mark.slow
def test_a_pi_that_is_stable_over_the_whole_range():
    P = augw(ureal("k", 1, Range=[0.5, 4]) / (s + 1) ** 3, makeweight(100, 1, 0.3))
    C, gam, _ = hinfstruct(P, tunablePID("C", "pi"), robust=True, starts=0)
    assert gam == pytest.approx(4.9169, rel=0.02) and (C.Kp.Value, C.Ki.Value) == pytest.approx(
        (0.707, 0.3732), rel=0.03
    )
    assert wcgain(lft(P, ss(C))).wcg.LowerBound <= gam


@pytest.mark.parametrize(
    ("demands", "order", "optimum"),
    [
        slow_case(dict(disk_margin=1), None, 0.24598),
        slow_case(dict(disk_margin=1, limits={1: 0.12}), None, 0.25639),
        slow_case(dict(disk_margin=1, limits={1: 0.12}), 1, 0.30917),
    ],
)
def test_the_cart_reaches_the_optima_over_the_youla_parameter(demands, order, optimum):
    K, CL, gam, info = result = drh2syn(CART, 1, 1, WHITE, order=order, **demands)
    assert 0.999 * optimum <= gam <= 1.01 * optimum and info.lower_bound <= 0.24598**2
    assert (
        1 <= diskmargin(-K * CART[2, 2]).MM.DiskMargin == pytest.approx(info.demands["disk_margin"].reached, rel=1e-5)
    )
    assert drwcgain(CL[1, :], WHITE).wcg.UpperBound <= demands.get("limits", {1: np.inf})[1]
    assert "asked 1, reached 1" in repr(result)


@pytest.mark.slow
@pytest.mark.parametrize("scale", last_bit_scales(6))
def test_an_idle_state_does_not_end_the_search_for_an_order(scale):
    """The order 2 is 1.9% above the optimum over the Youla parameter, and a third state easily stays idle."""
    P = ss(CART.A, scale * CART.B, CART.C, CART.D, CART.Ts)
    assert drh2syn(P, 1, 1, WHITE, disk_margin=1, limits={1: 0.12}).gam == pytest.approx(0.25639, rel=0.01)


def test_a_region_costs_no_more_than_a_design_for_shifted_poles():
    _, CL, gam, _ = h2syn(CART, 1, 1, region=dict(min_decay=3))
    assert (
        0.165 <= gam <= 0.1794 and abs(np.linalg.eigvals(CL.A)).max() <= np.exp(-0.3) and norm(CL) == pytest.approx(gam)
    )


@pytest.mark.slow
def test_a_discrete_plant_takes_damping_and_frequency_with_the_spectral_set():
    region = dict(min_damping=0.9, max_frequency=8)
    wn, zeta, _ = damp(drh2syn(CART, 1, 1, 0.3, ambiguity="spectral", region=region, order=1, rng=1).CL)
    assert wn.max() <= 8 and zeta.min() >= 0.9


@pytest.mark.slow
def test_demands_hold_over_the_uncertainty_with_blocks():
    P, demands = (
        noisy_lag(ureal("a", 0.7, Range=[0.4, 0.9])),
        dict(limits={1: 0.8}, region=dict(min_decay=0.4), disk_margin=1.1),
    )
    C, gam, _ = drh2struct(P, tunableGain("k", 1, 1), WHITE, robust=True, starts=1, **demands)
    for a in np.linspace(0.4, 0.9, 6):
        CL = lft(noisy_lag(a), ss(C))
        assert drwcgain(CL, WHITE).wcg.LowerBound <= gam and drwcgain(CL[1, :], WHITE).wcg.LowerBound <= 0.8
        assert abs(pole(CL)).max() <= np.exp(-0.4) and diskmargin(-ss(C) * noisy_lag(a)[2, 2]).MM.DiskMargin >= 1.1


def test_a_printed_design_says_when_its_proof_is_loose(monkeypatch):
    """Without a split of the range, each frequency gets the resonance that is worst for it."""

    def plant(stiffness):
        return ss([[0, 1], [-stiffness, -0.1]], "[0 0; 1 1]", "[1 0; 0 0; 0 1]", "[0 0; 0 10; 0 0]")

    monkeypatch.setattr("drctoolbox._worst_case.uncertain._EXPANSIONS", 0)
    result = h2syn(plant(ureal("k", 1, Percentage=50)), 1, 1, order=0, robust=True, display=False)
    # Under u = -g x' the variance of x is 1 / (2 c k) with c = 0.1 + g, and that of x' is 1 / (2 c).
    g = -result.K.D.item()
    worst = ((1 / 0.5 + (10 * g) ** 2) / (2 * (0.1 + g))) ** 0.5
    printed = " ".join(repr(result).split())
    assert float(printed.split("That plant gives only ")[1].split(",")[0]) == pytest.approx(worst, rel=1e-3)
    assert result.gam > 1.02 * worst
    assert "gives only" not in repr(h2syn([plant(0.5), plant(1.5)], 1, 1, order=0))


def test_a_failure_names_the_best_margin_and_the_plant_that_defeats_it():
    with pytest.raises(DesignError, match=r"tolerates 0\.\d+ times.*fails for a = "):
        h2syn(noisy_lag(ureal("a", 0, PlusMinus=1.5)), 1, 1, robust=True, order=0)
    with pytest.raises(LimitsError, match="disk_margin: asked 1.5, reached .*not met") as caught:
        h2syn(noisy_lag(2), 1, 1, disk_margin=1.5, order=0)
    assert caught.value.reached["disk_margin"] <= 2 / 3  # the gains that stabilise it lie between 1 and 3, at best


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: h2syn([CART, noisy_lag(1)], 1, 1), "plant 1 .* Ts = 1"),
        (lambda: h2syn(CART, 1, 1, disk_margin=2), "below 2"),
        (lambda: drh2syn(noisy_lag(ureal("a", 1)), 1, 1, 0.5), "robust=True"),
        (lambda: mixsyn((1 + ultidyn("D")) / s, 1, robust=True, region=dict(min_decay=1)), "ultidyn"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(DrcError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the integral term")
@pytest.mark.parametrize("scale", last_bit_scales(4))
def test_the_search_finds_gains_of_ten_thousand(scale):
    """The search starts with gains of at most 0.001, and must travel seven decades.

    Near the crossover the derivative term rules, and the loop is wc / s with wc = 0.6 Kd / 5.5. The weights are then
    1000 / s on S and s / 1000 on T, so the peak is the larger of 1000 / wc and wc / 1000. Its least value is 1.
    Kp and Ki hardly matter. Where the search stops along that flat valley depends on the last bits of the plant.
    """
    best_Kd = 1000 * 5.5 / 0.6
    miss = 0.1  # of the crossover, which costs the same fraction of the peak
    weight = (1 + 1e-6 * s) / (0.001 + s / 1000)
    P = augw(scale * 0.6 / (s * (5.5 * s - 1)), weight, None, 1 / weight)
    C, gam, _ = hinfstruct(P, tunablePID("C", "pid"), starts=1)
    assert C.Kd.Value == pytest.approx(best_Kd, rel=miss)
    assert gam == pytest.approx(1, rel=miss)


@pytest.mark.slow
def test_musyn_treats_a_real_parameter_as_real():
    P = augw(1 / (s + ureal("a", 1, PlusMinus=1.5)), makeweight(20, 1, 0.3), 0.1)
    K, CLperf, _ = musyn(P, order=1)
    assert len(K.A) <= 1 and wcgain(uscale(lft(P, K), 0.999 / CLperf)).wcg.LowerBound <= CLperf < 1
    loop, tuned, _ = musyn(lft(P, tunablePID("C", "pi")))
    assert loop.Blocks["C"].Kp.Value > 0.5 and robgain(loop, tuned).perfmarg.UpperBound >= 1 / tuned
