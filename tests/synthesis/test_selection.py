"""drsweep lets the records choose a design."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pytest
from families import FAMILIES, case, coloured, resonance, simulated, worst_fifth
from marks import slow_case
from reference import noisy_lag

from drctoolbox import (
    DrcError,
    DrcWarning,
    LimitsError,
    append,
    diskmargin,
    drfit,
    drh2syn,
    drsweep,
    drwcgain,
    h2syn,
    hinfnorm,
    lft,
    norm,
    pole,
    source,
    ss,
    tf,
    ureal,
    usubs,
)
from drctoolbox.examples.from_samples import platform, seas

LAG = noisy_lag(0.9, Ts=1)


def fitted(records, confidence=0.95, order=1):
    """The sources, and the records less their mean."""
    fit = drfit(records, confidence, order=order)
    return [source(0, fit), source(1)], [x - fit.mean for x in records]


def gusts(count=20, rows=400):
    rng = np.random.default_rng(0)
    return [coloured(rng, [1, -rng.uniform(0.5, 0.9)], rows) for _ in range(count)]


def lqg_loop(P, w):
    return lft(P, h2syn(P * append(w[0].filter, np.eye(2)), 1, 1).K)


@pytest.mark.parametrize("count, confidence, rank", [(19, 0.95, 19), (40, 0.95, 39), (30, 0.8, 25)])
def test_best_share_and_bound_follow_from_simulations(count, confidence, rank):
    rng = np.random.default_rng(0)
    w, records = fitted([coloured(rng, resonance(0.9, rng.uniform(0.1, 1)), 300) for _ in range(count)], confidence, 2)
    sweep = pickle.loads(pickle.dumps(drsweep(LAG, 1, 1, sources=w, plot=False)))
    rms = np.array([simulated(lft(LAG, K), records) for K in sweep.K])
    best = np.argmin([worst_fifth(row) for row in rms])
    assert len(sweep) == 6 and (sweep.radii[0], sweep.radii[-1]) == (0, 1)
    assert sweep.replayed == pytest.approx(rms) and rms[0] == pytest.approx(
        simulated(lqg_loop(LAG, w), records), rel=1e-3
    )
    assert sweep.share == sweep.radii[best] and sweep.best.info.replayed == pytest.approx(rms[best])
    assert sweep.bound == pytest.approx(np.sort(rms[best])[rank - 1])


def test_with_too_few_records_the_bound_is_the_proven_one():
    with pytest.warns(DrcWarning, match="too few"):
        w, _ = fitted(gusts(18))
    sweep = drsweep(LAG, 1, 1, [0, 0.25], sources=w, plot=False)
    assert sweep.bound == pytest.approx(drwcgain(sweep.best.CL, w).wcg.UpperBound, rel=1e-4)
    assert "too few for a bound" in repr(sweep)


@pytest.mark.parametrize("pole, effort", [(0.99, 0.05), (0.98, 0.02)])
@pytest.mark.slow
def test_the_user_learns_that_lqg_is_better(pole, effort):
    rng = np.random.default_rng(0)
    w, records = fitted([rng.uniform(0.5, 1.5) * coloured(rng, [1, -pole], 2000) for _ in range(40)], order=2)
    P = ss(0, "[0 0 1]", "[1; 0; 1]", [[1, 0, 0], [0, 0, effort], [1, 0.1, 0]], 1)
    sweep = drsweep(P, 1, 1, sources=w)
    assert simulated(sweep.best.CL, records) == pytest.approx(simulated(lqg_loop(P, w), records), rel=1e-3)
    for text in (repr(sweep), sweep._repr_html_(), plt.gca().get_title()):
        assert "Robustness gains nothing over LQG here" in text
    robust = drsweep(P, 1, 1, [1], sources=w, plot=False)
    assert worst_fifth(simulated(robust.best.CL, records)) > 1.2 * worst_fifth(sweep.replayed[0])
    assert "None of these designs is as good as LQG" in repr(robust)
    assert "LQG is better" in repr(drh2syn(P, 1, 1, w))


@pytest.mark.slow
def test_the_print_and_the_plot_give_the_gain_over_lqg():
    P = platform()
    logged = seas(40)
    w, records = fitted(logged, order=8)
    sweep = drsweep(P, 1, 1, [0.5], sources=w, records={"sea": logged})
    gain = 1 - worst_fifth(simulated(sweep.best.CL, records)) / worst_fifth(simulated(lqg_loop(P, w), records))
    title = plt.gca().get_title()
    assert gain > 0.01 and title.startswith("Use the design for 0.5 times the radius")
    percent = title.split("\n")[1].split("%")[0]
    assert float(percent) == pytest.approx(100 * gain, abs=0.1)
    assert f"{percent}% lower over the worst fifth" in " ".join(repr(sweep).split())
    assert "LQG is better" not in repr(drh2syn(P, 1, 1, [source(0, w[0].radius / 2, filter=w[0].filter), w[1]]))


def test_a_finer_filter_is_chosen_where_it_wins_on_new_records():
    rng, echo = np.random.default_rng(0), np.r_[1, np.zeros(11), -0.8]
    w, _ = fitted([coloured(rng, echo, 1000) for _ in range(20)])
    P = noisy_lag(0.2, Ts=1)
    sweep, new = drsweep(P, 1, 1, sources=w), [coloured(rng, echo, 1000) for _ in range(20)]
    ideal = lqg_loop(P, [source(0, filter=tf(np.eye(13)[0], echo, 1))])
    assert simulated(sweep.best.CL, new) == pytest.approx(simulated(ideal, new), rel=0.01)
    assert list(sweep.radii[:2]) == [0, 0] and sweep.K[1] is sweep.best.K and "filter of order 12" in repr(sweep)
    assert len(drsweep(P, 1, 1, [0, 1], sources=w, plot=False).best.K.A) == 2


def test_a_finer_filter_of_two_channels_knows_which_one_leads():
    rng = np.random.default_rng(0)
    leads = rng.normal(size=(20, 1003))
    records = list(np.stack([leads[:, 3:], leads[:, :-3] + 0.1 * rng.normal(size=(20, 1000))], axis=2))
    # z = (w2 + u, u / 10), and y = w1, which runs three samples ahead of w2.
    P = ss("[0 1 0 1; 0 0 0 0.1; 1 0 0.01 0]", Ts=1)
    sweep = drsweep(P, 1, 1, sources=[source([0, 1], drfit(records, order=1)), source(2)], plot=False)
    # That leaves the noise in w2, the price of the control, and the first three samples, which nothing announces.
    expected = 0.1**2 + 1 / 101 + 3 / 1000
    assert np.mean(simulated(sweep.best.CL, records) ** 2) == pytest.approx(expected, rel=0.05)


def test_the_order_and_the_demands_hold_for_every_design():
    w, records = fitted(gusts())
    peak = dict(outputs=1, inputs=1, limit=0.4)
    sweep = drsweep(LAG, 1, 1, [0, 1], sources=w, order=0, disk_margin=1.2, peaks=peak, region={"min_decay": 0.2})
    for K, rms in zip(sweep.K, sweep.replayed):
        CL = lft(LAG, K)
        assert len(K.A) == 0 and diskmargin(-K * LAG[2, 2])[0].DiskMargin >= 1.2
        assert hinfnorm(CL[1, 1])[0] <= 0.4 and -np.log(abs(pole(CL))).max() >= 0.2
        assert rms == pytest.approx(simulated(CL, records))
    assert "nominal design" in repr(sweep)


def test_only_the_minimised_part_is_replayed():
    w, records = fitted(gusts())
    sweep = drsweep(LAG, 1, 1, [0.5], sources=w, order=0, minimize=dict(outputs=0), limits={1: 1.5}, plot=False)
    assert sweep.replayed[0] == pytest.approx(simulated(sweep.best.CL[0, :], records))


@pytest.mark.slow
def test_a_share_that_cannot_meet_the_limits_is_left_out():
    w, _ = fitted(gusts())
    P = ss("[1 0 1; 0 0 1; 1 0.1 0]", Ts=1)  # z = (w + u, u), so one of the two is at least half of w
    limit = 0.5 * (norm(w[0].filter) + 0.4 * w[0].radius)
    sweep = drsweep(P, 1, 1, sources=w, limits={0: limit, 1: limit}, plot=False, display=False)
    assert sweep.radii.max() == 0.25 and "shares 0.5, 0.75, 1" in " ".join(repr(sweep).split())
    with pytest.raises(LimitsError):
        drsweep(P, 1, 1, [0, 1], sources=w, limits={0: limit, 1: limit}, plot=False, display=False)


@pytest.mark.parametrize("is_list", [True, slow_case(False)])
def test_several_plants_count_with_their_worst(is_list):
    w, records = fitted(gusts())
    uncertain = noisy_lag(ureal("a", 0.8, plusminus=0.1), Ts=1)
    plants = [usubs(uncertain, {"a": a}) for a in (0.7, 0.9)]
    options = dict(sources=w, order=0, plot=False, display=False)
    sweep = drsweep(plants if is_list else uncertain, 1, 1, [0, 1], robust=True, **options)
    for K, rms in zip(sweep.K, sweep.replayed):
        assert rms == pytest.approx(np.max([simulated(lft(P, K), records) for P in plants], axis=0), rel=1e-3)
    assert sweep.h2_worst_cost[1] == pytest.approx(drwcgain(lft(plants[1], sweep.K[0]), w).info.cost, rel=0.05)
    with pytest.raises(DrcError, match="robust=True"):
        drsweep(uncertain, 1, 1, **options)


@pytest.mark.slow
def test_the_records_may_hurt_another_plant_than_the_worst_spectrum_does():
    """The robust design makes both ends of the range equally bad for the worst spectrum, but not for the records."""

    def plant(gain):
        A = [[2 * 0.95 * np.cos(0.45), -(0.95**2)], [1, 0]]
        return ss(A, [[0.2, 0, 0.2 * gain], [0, 0, 0]], "[1 0; 0 0; 1 0]", "[0 0 0; 0 0 0.3; 0 0.3 0]", 1)

    rng = np.random.default_rng(1)
    logged = [coloured(rng, resonance(0.98, rng.uniform(0.5, 0.9)), 1000) for _ in range(20)]
    w, records = fitted([x / x.std() for x in logged], order=4)
    uncertain = plant(ureal("gain", 1, Range=[0.6, 1.5]))
    sweep = drsweep(uncertain, 1, 1, [1], sources=w, order=2, robust=True, plot=False, display=False)
    on_a_grid = [simulated(lft(plant(gain), sweep.best.K), records) for gain in np.linspace(0.6, 1.5, 19)]
    assert sweep.replayed[0] == pytest.approx(np.max(on_a_grid, axis=0), rel=5e-3)
    assert "no proof for other plants" in " ".join(repr(sweep).split())


def test_the_print_counts_the_records_that_exceed_a_limit():
    w, records = fitted(gusts())
    options = dict(sources=w, order=0, minimize=dict(outputs=0), limits={1: 1.5}, plot=False)
    nominal = drsweep(LAG, 1, 1, [0], **options)
    effort = simulated(nominal.best.CL[1, :], records)
    misses = (effort > 1.001 * 1.5).sum()
    printed = " ".join(repr(nominal).split())
    assert f"Under {misses} of the records, sweep.best exceeds the limit of 1.5 on the output 1" in printed
    assert f"up to {effort.max():.3g}." in printed
    assert "exceeds" not in repr(drsweep(LAG, 1, 1, [1], **options))


def test_the_plot_for_given_shares_shows_the_records_too():
    w, records = fitted(gusts())
    sweep = drsweep(LAG, 1, 1, [0, 1], sources=w)
    dots = plt.gcf().axes[0].lines[0].get_ydata()
    assert dots == pytest.approx(np.ravel([simulated(lft(LAG, K), records) for K in sweep.K]))


def test_an_executor_and_a_time_limit():
    w, records = fitted(gusts())
    with ThreadPoolExecutor(2) as pool:
        sweep = drsweep(LAG, 1, 1, [0, 1], sources=w, executor=pool, plot=False)
    assert sweep.replayed[1] == pytest.approx(simulated(drh2syn(LAG, 1, 1, w).CL, records))
    with pytest.warns(DrcWarning, match="stopped.*max_time"):
        hurried = drsweep(platform(), 1, 1, [1], sources=w, max_time=1e-9, plot=False)
    assert hurried.best.gam == pytest.approx(drwcgain(hurried.best.CL, w).wcg.UpperBound, rel=1e-3)


def test_a_sweep_without_records_has_no_best():
    sweep = drsweep(LAG, 1, 1, sources=[source(0, 0.5), source(1)], plot=False)
    assert sweep.replayed is None and sweep.radii[-1] == 1 and repr(sweep).splitlines()[-7].split()[0] == "0"
    with pytest.raises(DrcError, match="no records to choose by"):
        _ = sweep.best
    with pytest.raises(DrcError, match="by keyword"):
        drsweep(LAG, 1, 1, [source(0, 0.5), source(1)])


def on_new_records(family, seed):
    """The fractions that bound and gam cover, and the RMS of the best design over LQG's on the worst fifth."""
    P, draw = case(family, seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the shortest records|the designs for the radii")
        fit = drfit([draw() for _ in range(39)], 0.9, order="auto")
        w = [source(0, fit), source(1)]
        sweep = drsweep(P, 1, 1, sources=w, plot=False, display=False)
    new = [draw() - fit.mean for _ in range(100)]
    best, robust, lqg = (simulated(CL, new) for CL in (sweep.best.CL, lft(P, sweep.K[-1]), lqg_loop(P, w)))
    return (
        np.mean(best <= sweep.bound),
        np.mean(robust**2 <= sweep.worst_cost[-1]),
        worst_fifth(best) / worst_fifth(lqg),
    )


@pytest.mark.parametrize(
    "family, cases", [(FAMILIES[2], 2), (FAMILIES[5], 2), *(slow_case(family, 17) for family in FAMILIES)]
)
def test_the_promises_hold_on_new_records(family, cases):
    by_bound, by_gam, ratios = np.transpose([on_new_records(family, seed) for seed in range(cases)])
    # The true coverage of the 36th of 39 values has a beta distribution, and 100 new records add their own scatter.
    error = 3 * np.sqrt(0.9 * 0.1 * (1 / 41 + 1 / 100) / cases)
    assert by_bound.mean() == pytest.approx(0.9, abs=error)
    assert by_gam.mean() >= 0.9 - error
    assert (ratios <= 1.03).mean() >= 0.95
