"""Records as loggers and spreadsheets write them give the clean fit, or a message that names the cause."""

import io

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from reference import seeds

from drctoolbox import DrcError, DrcWarning, drfit, drh2syn, drsweep, drwcgain, source, ss

ROWS = 4000
COUNT = np.arange(ROWS)
SECONDS = 0.5 * COUNT
STAMPS = pd.Timestamp("2024-01-31 23:45") + pd.to_timedelta(500 * COUNT, "ms")  # midnight and the month end within


def red(seed, rows=ROWS, pole=0.9):
    return scipy.signal.lfilter([1], [1, -pole], np.random.default_rng(seed).normal(size=rows)).round(4)


WAVE, FORCE = red(0), red(1, pole=0.5)
TABLE = pd.DataFrame({"time": SECONDS, "wave": WAVE, "force": FORCE})
CSV = TABLE.to_csv(index=False)


def read(text):
    return pd.read_csv(io.StringIO(text))


def with_times(**times):
    return read(pd.DataFrame({**times, "wave": WAVE, "force": FORCE}).to_csv(index=False))


def assert_clean(table, Ts):
    """The variances are those of the two channels, and the radius that of the bare array."""
    fit = drfit(table, order=0)
    assert fit.filter.Ts == pytest.approx(Ts, rel=1e-9)
    assert pytest.approx(np.cov(WAVE, FORCE, bias=True)) == fit.filter.D @ fit.filter.D.T
    assert fit.radius == pytest.approx(drfit(np.column_stack([WAVE, FORCE]), order=0).radius)


@pytest.mark.parametrize(
    "times, Ts",
    [
        ({"time (seconds)": SECONDS}, 0.5),
        ({"time_ns": 1_700_000_000 * 10**9 + 10**5 * COUNT}, 1e-4),
        ({"time_stamp": SECONDS}, 0.5),
        ({"Unnamed: 0": COUNT}, -1),
        ({"Unnamed: 0": COUNT, "t": SECONDS}, 0.5),
        ({"Elapsed Time [µs]": 250 * COUNT}, 250e-6),
        ({"elapsedTime": SECONDS}, 0.5),
        ({"millis": 20 * COUNT}, 0.02),
        ({"hours": 0.25 * COUNT}, 900),
        ({"timestamp": 1_700_000_000_000 + 500 * COUNT}, 0.5),
        ({"time": 43200 + SECONDS}, 0.5),
        ({"time_ms": np.rint(COUNT * 1000 / 128).astype(int)}, 1 / 128),
        ({"time": (COUNT / 30).round(2)}, 1 / 30),
        ({"time_ms": np.rint(COUNT * 1000 / 512)}, 1 / 512),
        ({"when": STAMPS}, 0.5),
        ({"when": STAMPS.tz_localize("Europe/Berlin")}, 0.5),
        ({"when": STAMPS.strftime("%d.%m.%Y %H:%M:%S,%f")}, 0.5),
        ({"when": STAMPS.strftime("%m/%d/%Y %I:%M:%S.%f %p")}, 0.5),
        ({"time": STAMPS.time}, 0.5),
        ({"time": STAMPS.strftime("%M:%S.%f")}, 0.5),
        ({"Time (mm:ss)": [f"{k // 60}:{k % 60:02}" for k in COUNT]}, 1),
        ({"time": STAMPS - STAMPS[0]}, 0.5),
        ({"when": STAMPS.strftime("%y/%m/%d %H:%M:%S.%f")}, 0.5),
        ({"date": STAMPS.date, "time": STAMPS.time}, 0.5),
        ({"Uhrzeit": STAMPS.time, "Datum": STAMPS.strftime("%d/%m/%Y")}, 0.5),
        ({"date": STAMPS.floor("s"), "time (s)": SECONDS}, 0.5),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else None,
)
def test_times_are_no_channel_and_give_the_sample_time(times, Ts):
    assert_clean(with_times(**times), Ts)


@pytest.mark.parametrize("name, Ts", [("time (minutes)", 30), ("Zeit [h]", 1800), ("t_ms", 5e-4), (None, 0.5)])
def test_an_index_is_read_in_its_unit(name, Ts):
    assert_clean(TABLE.set_index("time").rename_axis(name), Ts)


@pytest.mark.parametrize(
    "times",
    [
        {"time (ticks)": COUNT},
        {"Time (10 ms)": 10 * COUNT},
        {"timestamp": 638_400_000_000_000_000 + 10**6 * COUNT},
        {"time": [f"{k // 60}:{k % 60:02}" for k in COUNT]},
    ],
)
def test_an_unknown_unit_is_not_guessed(times):
    table = with_times(**times)
    with pytest.raises(DrcError, match="unit of the times.*pass Ts"):
        drfit(table, order=1)
    assert drfit(table, order=1, Ts=0.1).filter.Ts == 0.1


def test_a_spreadsheets_day_numbers_warn():
    with pytest.warns(DrcWarning, match="spreadsheet's dates.*days"):
        drfit(with_times(timestamp=45000 + COUNT / 144), order=1)
    assert_clean(with_times(**{"timestamp (days)": 45000 + COUNT / 144}), 600)


@pytest.mark.parametrize("name", ["T", "t_min", "T_amb", "rise time", "stamp force"])
def test_a_channel_with_a_name_like_a_time_stays_one(name):
    assert_clean(TABLE.rename(columns={"force": name}), 0.5)


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + CSV.replace("\n", "\r\n"),
        CSV.replace(",", ", "),
        CSV.replace("\n", ",\n"),
        CSV + ",,\n,,\n",
        CSV.replace("\n10.0,", "\n,,\n10.0,"),
        TABLE.to_csv(),
        TABLE.set_index("time").rename_axis(None).to_csv(),
        TABLE[["wave", "force", "time"]].to_csv(index=False, quoting=1),
    ],
    ids=["Windows", "spaces", "empty column", "empty rows", "spacer", "counter", "saved index", "quoted"],
)
def test_harmless_variants_of_a_file_give_the_clean_fit(text):
    assert_clean(read(text), 0.5)


def changed(row, column, value):
    table = TABLE.astype({column: object})
    table.loc[row, column] = value
    return table.to_csv(index=False)


@pytest.mark.parametrize("order", [None, 1])
@pytest.mark.parametrize(
    "text, message",
    [
        (TABLE.to_csv(index=False, sep=";", decimal=","), 'sep=";", decimal=","'),
        (TABLE.to_csv(index=False, sep=";"), 'sep=";"'),
        (TABLE.to_csv(index=False, sep="\t", decimal=","), r'sep="\\t"'),
        (TABLE.to_csv(index=False, sep=" "), "sep="),
        (TABLE.to_csv(index=False, decimal=","), 'decimal=","'),
        (TABLE[["wave"]].to_csv(index=False, sep=";", decimal=","), 'decimal=","'),
        (TABLE[["wave", "force"]].to_csv(index=False).replace(".", ","), 'decimal=","'),
        ("Buoy 7\n" + CSV, "skiprows="),
        (CSV.replace("force\n", "force\ns,m,kN\n"), "'s' in row 0.*skiprows="),
        (CSV.replace("\n", ",\n").replace("force,", "force"), "index_col=False"),
        (changed(7, "wave", "#DIV/0!"), "'wave'.*'#DIV/0!' in row 7"),
        (changed(7, "force", None), "row 7.*'force'"),
        (changed(7, "force", -1.7e308), r"1.7e\+308.*row 7.*'force'"),
        (TABLE.rename(columns={"time": "sample"}).to_csv(index=False), "'sample'.*rises steadily"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_a_misread_file_is_refused_with_its_cause(text, message, order):
    with pytest.raises(DrcError, match=message):
        drfit(read(text), order=order)


@pytest.mark.parametrize(
    "table, message",
    [
        (read(changed(0, "time", np.inf)), "cannot be read: row 0"),
        (read(changed(5, "time", None)), "time of row 5.*missing"),
        (with_times(date=pd.date_range("2001", periods=ROWS).strftime("%Y%m%d")), "dates written as digits"),
        (with_times(time=STAMPS + pd.to_timedelta(1 * (COUNT > 9), "h")), "one hour between rows 9 and.*clocks"),
        (with_times(time=np.rint(10 * WAVE)), "up and down.*decimal commas"),
        (with_times(time=SECONDS // 10), "too coarse.*pass Ts"),
        (with_times(time=SECONDS % 500), "between rows 999 and 1000.*split"),
        (with_times(time_ms=np.rint((COUNT + (COUNT > 99)) * 1000 / 128)), "gap between rows 99 and 100"),
        (with_times(time_ms=np.cumsum(7 + (COUNT > 2000))), "uneven"),
        (with_times(date=(STAMPS + pd.to_timedelta(1 * (COUNT > 9), "D")).date, time=STAMPS.time), "gap.*rows 9 and"),
        (read(TABLE.drop(index=9, columns="time").to_csv()), "gap between rows 8 and 9"),
    ],
)
def test_faulty_times_are_refused_with_their_place(table, message):
    with pytest.raises(DrcError, match=message):
        drfit(table, order=1)


def test_series_of_any_names_and_shuffled_counts_are_read():
    fit = drfit([TABLE["wave"], TABLE["force"]], order=0, segment=200)
    assert fit.mean == pytest.approx((WAVE + FORCE).mean() / 2)
    counts = pd.DataFrame({"adc": np.rint(100 * (FORCE - FORCE.mean()))}).sample(frac=1, random_state=0)
    assert drfit(counts).cov == pytest.approx(np.mean(counts.to_numpy() ** 2))


def test_a_first_row_that_became_the_header_warns():
    with pytest.warns(DrcWarning, match="header=None"):
        drfit(read(TABLE[["wave"]].to_csv(index=False, header=False)), order=1)


@pytest.mark.parametrize("order", [None, 2])
@pytest.mark.parametrize("times", [SECONDS, COUNT // 10, 1.7e9 + COUNT + 10**6 * (COUNT > 3000)])
def test_a_rising_column_of_an_array_is_refused(times, order):
    with pytest.raises(DrcError, match="column 1 of samples rises steadily"):
        drfit(np.column_stack([WAVE, times]), order=order)


def test_a_counter_that_starts_again_warns():
    with pytest.warns(DrcWarning, match="column 0.*starts again"):
        drfit(np.column_stack([COUNT % 256 / 50, WAVE]), order=1)


@pytest.mark.parametrize(
    "scale, offset, marks",
    [(1, 0, [-9999]), (1, 1013, [0]), (30, 0, [-999]), (1, 20, [0] * 100), (1, 0, [9999, -9999, 1e30] * 100)],
)
def test_a_mark_for_a_missing_value_warns_with_its_place(scale, offset, marks):
    force = scale * WAVE + offset
    force[1777 : 1777 + len(marks)] = marks
    table = TABLE.assign(force=force)[["time", "force"]]
    with pytest.warns(DrcWarning, match=rf"samples\[1\] has {marks[0]} in row 777 of column 'force'"):
        drfit([table[:1000], table[1000:]], order=1, segment=200)


def test_marks_in_white_noise_and_in_spectra_warn():
    rng = np.random.default_rng(0)
    with pytest.warns(DrcWarning, match="-9999 in row 50"):
        drfit(np.insert(rng.normal(size=99), 50, -9999))
    with pytest.warns(DrcWarning, match="999, first row 3"):
        drfit(np.insert(rng.uniform(1, 50, (30, 3)), 3, 999, axis=0), order=1, frequencies=[0, 0.2, 0.4], Ts=1)


@pytest.mark.parametrize("pieces, drift, place", [(1, 22, "samples"), (1, -6, "samples"), (40, 15, "first record")])
def test_a_trend_warns_with_its_size(pieces, drift, place):
    with pytest.warns(DrcWarning, match=f"{place}.* has a trend") as caught:
        drfit(np.split(red(0, 20000) + np.linspace(0, drift, 20000), pieces), order=1)
    assert float(str(caught[0].message).split("drifts by ")[1].split(". ")[0]) == pytest.approx(drift, abs=1)


@given(seeds, st.sampled_from(["red", "heavy", "burst", "quantised", "sparse"]))
def test_ordinary_records_raise_no_alarm(seed, kind):
    rng, x = np.random.default_rng(seed), red(seed, pole=0.99)
    x = {
        "red": x,
        "heavy": rng.standard_t(4, ROWS),
        "burst": rng.normal(size=ROWS) * (0.01 + np.exp(-abs(COUNT - 900) / 60)),
        "quantised": np.rint(x / 5).clip(-2, 2),
        "sparse": rng.normal(size=ROWS) * (rng.random(ROWS) < 0.02),
    }[kind]
    assert drfit(x, order=1).mean == pytest.approx(x.mean())


@pytest.mark.parametrize("order, factor", [(1, 1e-3), (None, 1e4)])
def test_channels_in_mixed_units_warn(order, factor):
    noise = np.random.default_rng(0).normal(size=(ROWS, 2))
    with pytest.warns(DrcWarning, match="differ in scale.*'b'.*like units"):
        drfit(pd.DataFrame(noise * [1, factor], columns=["a", "b"]), order=order)


@pytest.mark.parametrize("constant", [0, 7.3, -1e9 / 3])
def test_any_constant_channel_is_refused(constant):
    with pytest.raises(DrcError, match="column 'battery' of samples is constant"):
        drfit(TABLE.assign(battery=constant), order=1)


@pytest.mark.parametrize("Ts, other, factors", [(0.1, 0.25, (2, 5)), (1 / 128, 0.01, (25, 32))])
def test_the_advice_for_mixed_rates_works(Ts, other, factors):
    slow = pd.Series(FORCE, index=other * COUNT)
    with pytest.raises(DrcError, match=rf"samples\[1\] by scipy.signal.resample_poly\(x, {factors[0]}, {factors[1]},"):
        drfit([slow, pd.Series(WAVE, index=Ts * COUNT)], order=1)
    resampled = scipy.signal.resample_poly(WAVE, *factors, padtype="mean")
    assert len(resampled) * other == pytest.approx(ROWS * Ts)
    assert drfit([slow, resampled], order=1, segment=200).filter.Ts == other


# z is a + b / 10, and the control does nothing to it.
NAMED = ss([[1, 0.1, 0], [0, 0, 1], [0, 0, 0]], Ts=1, InputName=["a", "b", "u"])
A, B = np.random.default_rng(0).normal(size=(2, ROWS)) * [[1], [3]]


@pytest.mark.parametrize("order", [None, 0, 1])
@pytest.mark.parametrize("names", [("b", "a"), ("B [kN]", " a (m)"), ("b_kN", "a/m")])
def test_columns_go_to_the_inputs_of_their_names(order, names):
    fit = drfit(pd.DataFrame(dict(zip(names, (B, A)))), order=order)
    ordered = drfit(np.column_stack([A, B]), order=order)
    T = NAMED[0, :2]
    expected = drwcgain(T, source([0, 1], ordered)).wcg.UpperBound
    assert np.std(A + B / 10) < expected < 0.6 * np.std(B + A / 10)
    for w in (source(["a", "b"], fit), source(["b", "a"], fit), source([0, 1], **fit), source(slice(None), fit)):
        assert drwcgain(T, w).wcg.UpperBound == pytest.approx(expected, rel=1e-3)
    if order is None:
        assert drwcgain(T, **fit).info.cost == pytest.approx(drwcgain(T, **ordered).info.cost, rel=1e-3)


def test_tables_in_a_list_and_in_a_replay_go_by_name_too():
    table = pd.DataFrame({"b": B + 5, "a": A - 2})
    fit = drfit([table[:2000], table[2000:][["a", "b"]]], order=0, segment=200)
    assert fit.mean == pytest.approx([B.mean() + 5, A.mean() - 2])
    P = ss(0.5, "[0 0 1]", "[0; 0; 1]", "[1 0.1 0; 0 0 1; 1 1 0]", 1, InputName=["a", "b", "u"])
    w = source(["a", "b"], fit)
    assert np.mean(drh2syn(P, 1, 1, w).info.replayed ** 2) == pytest.approx(np.var(A + B / 10), rel=1e-3)
    for held_out in (table, table[["a", "b"]], table[["a", "b"]].to_numpy()):
        sweep = drsweep(P, 1, 1, [0], sources=w, records={("a", "b"): held_out}, plot=False)
        assert sweep.replayed.item() == pytest.approx(np.std(A + B / 10), rel=1e-3)


def test_a_column_in_the_place_of_another_input_is_refused():
    fit = drfit(pd.DataFrame({"b": B, "wind": A}), order=0)
    with pytest.raises(DrcError, match=r"'b'.*named after an input in another position.*\['a'\]"):
        drwcgain(NAMED[0, :2], source(["a", "b"], fit))


def test_the_name_of_a_file_is_no_record(tmp_path):
    for name in ("wind.csv", tmp_path / "wind"):
        with pytest.raises(DrcError, match="read_csv"):
            drfit(name, order=1)


def test_a_spare_column_is_named():
    fit = drfit(pd.DataFrame({"wind": red(0), "temp": red(1)}), order=1)
    with pytest.raises(DrcError, match=r"the columns \['wind', 'temp'\]"):
        drwcgain(ss(0.5, 1, 1, 0, 1, InputName="wind"), [source("wind", fit)])
