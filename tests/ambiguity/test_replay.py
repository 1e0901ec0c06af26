"""What a fit keeps of its records, and whether its radius sees what a loop sees."""

import pickle

import numpy as np
import pytest
import scipy.signal
from families import coloured, resonance, simulated
from hypothesis import given
from hypothesis import strategies as st
from reference import noisy_lag, seeds

from drctoolbox import (
    DrcWarning,
    drfit,
    drh2struct,
    drh2syn,
    drss,
    drsweep,
    drwcgain,
    lft,
    source,
    ss,
    tf,
    tunableGain,
    ureal,
    usubs,
)

LAG = noisy_lag(0.9, Ts=1)


def mode(radius, angle):
    A = [[2 * radius * np.cos(angle), -(radius**2)], [1, 0]]
    return ss(A, "[.01 0 .01; 0 0 0]", "[1 0; 0 0; 1 0]", "[0 0 0; 0 0 3; 0 .1 0]", 1)


def reds(count=20, rows=600, seed=0):
    rng = np.random.default_rng(seed)
    return [coloured(rng, [1, -0.8], rows) for _ in range(count)]


def less_mean(records):
    return [X - np.concatenate(records).mean(axis=0) for X in records]


@given(seeds, st.integers(1, 3), st.sampled_from([200, 1500, 9000]))
def test_the_replay_is_a_simulation_from_rest(seed, channels, longest):
    rng = np.random.default_rng(seed)
    mixing = np.eye(channels) + 0.3 * rng.normal(size=(channels, channels))
    records = []
    for rows in (longest, longest - 7, longest // 3):
        x = coloured(rng, resonance(0.95, 0.6), rows + channels)
        records.append(
            np.column_stack([x[k : k + rows] for k in range(channels)]) + rng.normal(size=(rows, channels)) @ mixing + 3
        )
    T = drss(4, 2, channels + 1, rng=seed)
    T = ss(T.A * 0.98 / max(abs(np.linalg.eigvals(T.A))), T.B, T.C, T.D, 1)
    w = [source(range(channels), drfit(records, 0.5, order=1)), source(channels)]
    assert drwcgain(T, w).info.replayed == pytest.approx(simulated(T, less_mean(records)), rel=5e-3)


def test_the_abrupt_end_of_a_smooth_record_is_not_replayed():
    rng = np.random.default_rng(0)
    records = [coloured(rng, np.poly([0.995, 0.99]), 3000) for _ in range(20)]
    difference = ss(tf([1, -1], [1, 0], 1))
    expected = [np.sqrt(np.mean(np.diff(x, prepend=0) ** 2)) for x in less_mean(records)]
    assert drwcgain(difference, drfit(records, order=2)).info.replayed == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("pole", [0.5, -0.9, 0.9999])
def test_measured_spectra_are_replayed_by_their_integral(pole):
    levels = np.linspace(1, 2, 20)
    fit = drfit(np.outer(levels, [0.2, 0.2]), order=0, frequencies=[0, 5], Ts=0.1)  # white, of variance `levels`
    assert drwcgain(tf(1, [1, -pole], 0.1), fit).info.replayed ** 2 == pytest.approx(levels / (1 - pole**2), rel=2e-3)


@pytest.mark.parametrize("radius", [0.999, 0.99999])
def test_a_resonance_between_the_kept_frequencies_counts_in_full(radius):
    fit = drfit(np.full((20, 2), 2.0), order=0, frequencies=[0, 0.5], Ts=1)
    _, a, b = resonance(radius, 1.234)
    variance = (1 + b) / ((1 - b) * ((1 + b) ** 2 - a**2))  # of an autoregression of order 2
    assert drwcgain(tf(1, [1, a, b], 1), fit).info.replayed ** 2 == pytest.approx(np.full(20, variance), rel=5e-3)


def test_a_fit_does_not_grow_with_the_length_of_its_records():
    rng = np.random.default_rng(0)
    short, long = (len(pickle.dumps(drfit(rng.normal(size=20 * rows), order=2))) for rows in (5000, 100_000))
    assert long < 1.05 * short < 20 * 70_000


@pytest.mark.slow
def test_every_call_that_takes_a_fit_replays_it():
    records = reds()
    fit = pickle.loads(pickle.dumps(drfit(records, order=1)))
    for wind in (source(0, fit), source(0, **fit), source(0, fit.radius / 2, filter=fit.filter)):
        result = drh2syn(LAG, 1, 1, [wind, source(1)])
        assert result.info.replayed == pytest.approx(simulated(result.CL, less_mean(records)), rel=1e-6)
    w = [source(0, fit), source(1)]
    for options in (dict(order=0), dict(disk_margin=1), dict(limits={1: 1.8})):
        result = pickle.loads(pickle.dumps(drh2syn(LAG, 1, 1, w, **options)))
        assert result.info.replayed == pytest.approx(simulated(result.CL, less_mean(records)), rel=1e-6)
    C, _, info = drh2struct(LAG, tunableGain("k", 1, 1), w)
    assert info.replayed == pytest.approx(simulated(lft(LAG, ss(C)), less_mean(records)), rel=1e-6)
    assert "The fit's 20 records give" in repr(info)
    assert drh2syn(LAG, 1, 1, 0.5).info.replayed is None
    assert np.isinf(drwcgain(tf(1, [1, -2], 1), fit).info.replayed).all()


def test_an_uncertain_loop_is_replayed_at_its_worst_plant():
    records = reds()
    T = ss(ureal("a", 0.5, plusminus=0.2), 1, 1, 0, 1)
    info = drwcgain(T, drfit(records, order=1)).info
    assert info.worst_plant["a"] == pytest.approx(0.7)
    assert info.replayed == pytest.approx(simulated(usubs(T, {"a": 0.7}), less_mean(records)), rel=1e-4)


def test_two_fits_are_replayed_side_by_side():
    first, second = reds(20), reds(30, seed=1)
    w = [source(0, drfit(first, order=1)), source(1, drfit(second, order=0))]
    squares = [np.mean(np.square(less_mean(records)), axis=1) for records in (first, second)]
    expected = np.sqrt(np.append(squares[0], squares[0][:10]) + 4 * squares[1])
    assert drwcgain(ss([[1, 2]], Ts=1), w).info.replayed == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("lag", [0, 30])
def test_two_fits_of_correlated_records_warn(lag):
    first, others = reds(), reds(seed=1)
    second = [0.6 * np.roll(x, lag) + 0.8 * other for x, other in zip(first, others)]
    fits = [drfit(records, order=1) for records in (first, second, others)]
    T = ss([[1, 1]], Ts=1)
    with pytest.warns(DrcWarning, match=r"sources 0 and 1 are correlated, by up to 0\.[56].*one source"):
        drwcgain(T, [source(0, fits[0]), source(1, fits[1])])
    for uncorrelated in (fits[2], fits[0]):
        drwcgain(T, [source(0, fits[0]), source(1, uncorrelated)])


@pytest.mark.parametrize(
    "size, angle, radius, order", [(1, 0.1, 0.99, "auto"), (1, 0.1, 0.99, 2), (0.2, 1.3, 0.995, 0)]
)
def test_gam_covers_a_tone_on_the_plants_resonance(size, angle, radius, order):
    rng = np.random.default_rng(0)
    records = [rng.normal(size=5000) + size * np.sin(angle * np.arange(5000)) for _ in range(40)]
    fit = drfit(records, order=order)
    _, CL, gam, _ = drh2syn(mode(radius, angle), 1, 1, [source(0, fit), source(1)])
    rms = simulated(CL, records)
    assert np.sort(rms)[-2] < gam < 1.6 * rms.max()
    if order == 2:  # the filter has none of the line, so the line's RMS is the distance
        assert fit.radius == pytest.approx(0.5**0.5, rel=0.1)


@pytest.mark.parametrize("stub, order", [(19, "auto"), (3, 8)])
def test_a_short_record_does_not_blunt_the_others(stub, order):
    rng = np.random.default_rng(0)
    records = [scipy.signal.lfilter([1], [1, -1.67, 0.9], rng.normal(size=rows)) for rows in [2000] * 40 + [stub]]
    without, whole = (drfit(chosen, order=order) for chosen in (records[:-1], records))
    _, CL, gam, _ = drh2syn(mode(0.95, 0.5), 1, 1, [source(0, whole), source(1)])
    assert len(whole.filter.A) == len(without.filter.A) and whole.radius < 1.2 * without.radius
    assert np.sort(simulated(CL, records))[-2] < gam < 0.95


def test_short_records_that_set_the_radius_warn():
    with pytest.warns(DrcWarning, match="Record 20 has 4 rows, where a typical one has 5000"):
        drfit([*reds(20, 5000), np.array([6.0, 5, 7, 6])], order=1)


@pytest.mark.parametrize("lag", [1, 24, 48])
def test_the_order_goes_as_high_as_an_echo_needs(lag):
    denominator = np.r_[1, np.zeros(lag - 1), -0.7]
    fit = drfit(coloured(np.random.default_rng(0), denominator, 40000), order="auto")
    assert -fit.filter.C[0] == pytest.approx(denominator[1:], abs=0.03)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_units_of_the_records_do_not_matter(scale):
    fit, scaled = (drfit([k * x for x in reds()], order="auto") for k in (1, scale))
    assert scaled.distances == pytest.approx(scale * fit.distances, rel=1e-4, abs=0)


def test_a_gam_that_misses_the_records_warns():
    fit = drfit(reds(40), order=1)
    w = [source(0, fit._replace(radius=0.0)), source(1)]
    with pytest.warns(DrcWarning, match="of the fit's own 40 records give an RMS above.*only 5%") as caught:
        _, CL, gam, _ = drh2syn(LAG, 1, 1, w)
    assert int(str(caught[0].message).split()[0]) == (simulated(CL, less_mean(reds(40))) > 1.001 * gam).sum()
    with pytest.warns(DrcWarning, match="own 40 records"):
        drwcgain(CL, w)
    with pytest.warns(DrcWarning, match="own 40 records"):
        drh2struct(LAG, tunableGain("k", 1, 1), w)
    assert drh2syn(LAG, 1, 1, [source(0, filter=fit.filter), source(1)]).gam == pytest.approx(gam)  # no promise


@pytest.mark.parametrize(
    "rows, pole, message", [(3000, 0.9999, "rings for more"), (30000, 0.999, "near 1 rad.*sharper")]
)
def test_a_replay_that_the_fit_cannot_resolve_warns(rows, pole, message):
    rng = np.random.default_rng(0)
    fit = drfit([rng.normal(size=rows) + np.sin(np.arange(rows)) for _ in range(20)], order=2)
    with pytest.warns(DrcWarning, match=message):
        drwcgain(tf(1, resonance(pole, 1), 1), fit)


@pytest.mark.parametrize("unpacked", [False, True])
@pytest.mark.parametrize("offset", [1, 0, 30])
def test_the_fits_mean_is_taken_off_every_record(offset, unpacked):
    (x,) = reds(1, 8000)
    fit = drfit(10 + x, order=1)
    w = [source(0, **fit) if unpacked else source(0, fit), source(1)]
    with pytest.warns(DrcWarning, match="The fit's mean is taken off every record"):
        sweep = drsweep(LAG, 1, 1, [0], sources=w, records={0: offset + x}, plot=False)
    assert sweep.replayed[0] == pytest.approx(simulated(sweep.best.CL, [offset + x - 10 - x.mean()]))
