"""The time limit, the reports of progress and the printed margin. The clock is a fake, so no test is timed."""

import itertools
import pickle
import re
from types import SimpleNamespace

import numpy as np
import pytest
from reference import noisy_lag

from drctoolbox import (
    DesignError,
    DrcError,
    DrcWarning,
    augw,
    drh2struct,
    drh2syn,
    drwcgain,
    h2syn,
    hinfstruct,
    hinfsyn,
    lft,
    makeweight,
    mixsyn,
    musyn,
    norm,
    ss,
    tf,
    tunableGain,
    tunablePID,
    ultidyn,
    ureal,
    uscale,
    wcgain,
)
from drctoolbox._interface import progress
from drctoolbox._synthesis.tuner.rounds import Rounds

s = tf("s")
G = 1 / (s + 1) ** 3
WEIGHT = makeweight(100, 0.2, 0.5)
P = augw(G, WEIGHT, 0.1)
SAMPLED = noisy_lag(0.9, Ts=0.1)


@pytest.fixture
def readings(monkeypatch):
    """Each look at the clock takes a tenth of a second. The fixture counts them."""
    counter = itertools.count()
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(counter) / 10))
    return counter


def peak_with(K):
    return norm(lft(P, ss(K)), np.inf)


def worst_rms_with(K):
    return drwcgain(lft(SAMPLED, ss(K)), 0.3).wcg.LowerBound


@pytest.mark.parametrize(
    ("design", "judge"),
    [
        (lambda **options: hinfsyn(P, order=2, **options), peak_with),
        (lambda **options: mixsyn(G, WEIGHT, 0.1, order=2, **options), peak_with),
        (lambda **options: hinfstruct(P, tunablePID("C"), **options), peak_with),
        (lambda **options: h2syn(SAMPLED, 1, 1, disk_margin=1.6, **options), lambda K: norm(lft(SAMPLED, K))),
        (lambda **options: drh2syn(SAMPLED, 1, 1, 0.3, disk_margin=0.8, **options), worst_rms_with),
        (lambda **options: drh2struct(SAMPLED, tunablePID("C", "pd", 0.1), 0.3, **options), worst_rms_with),
    ],
)
def test_max_time_returns_a_verified_design_soon_after(readings, design, judge):
    with pytest.warns(DrcWarning) as warnings:
        result = design(max_time=6, display=False)
    assert any("stopped at max_time = 6 s" in str(one.message) for one in warnings)
    assert result.gam == pytest.approx(judge(result[0]), rel=1e-3)
    assert next(readings) < 130


@pytest.mark.parametrize("factor", [1 + 0.3 * ultidyn("D"), ureal("k", 1, Percentage=30)])
def test_max_time_stops_musyn_too(readings, factor):
    uncertain = augw(factor / (s + 1), WEIGHT, 0.1)
    with pytest.warns(DrcWarning, match="max_time"):
        K, CLperf, _ = musyn(uncertain, order=1, max_time=3, display=False)
    assert wcgain(uscale(lft(uncertain, K), 0.999 / CLperf)).wcg.LowerBound <= CLperf


def test_a_time_limit_keeps_clear_of_the_lmis_which_cannot_be_interrupted():
    _, CL, _, info = h2syn(SAMPLED, 1, 1, region=dict(min_decay=15), max_time=1e4)
    assert info.lmi is None
    assert abs(np.linalg.eigvals(CL.A)).max() <= np.exp(-1.5)


def test_max_time_also_ends_the_screening_of_many_starts(readings, monkeypatch):
    merit, calls = Rounds.merit, []
    monkeypatch.setattr(Rounds, "merit", lambda *arguments: calls.append(1) or merit(*arguments))
    with pytest.warns(DrcWarning, match="max_time"):
        hinfstruct(P, tunableGain("k"), starts=1000, max_time=8, display=False)
    assert len(calls) < 400


def test_without_a_stable_loop_the_error_asks_for_more_time(readings):
    with pytest.raises(DesignError, match="max_time.*more time"):
        hinfstruct(augw(1 / (s - 1) ** 3, 1, 0.1), tunablePID("C", "p"), max_time=0.1)


@pytest.mark.parametrize("max_time", [0, -1, np.nan, "long"])
def test_a_bad_time_is_named(max_time):
    with pytest.raises(DrcError, match="max_time"):
        hinfsyn(P, order=1, max_time=max_time)


def test_a_long_design_reports_its_true_cost_unless_told_not_to(readings, capsys):
    gam = h2syn(SAMPLED, 1, 1, order=0, disk_margin=1.6).gam
    out, err = capsys.readouterr()
    within_demands = [float(text) for text in re.findall(r"order 0: gam = ([\d.]+)$", err, re.MULTILINE)]
    assert out == ""
    assert min(within_demands) == pytest.approx(gam, rel=0.05)
    assert min(within_demands) >= 0.999 * gam
    h2syn(SAMPLED, 1, 1, order=0, disk_margin=1.6, display=False)
    assert capsys.readouterr() == ("", "")


def test_a_quick_design_is_silent(monkeypatch, capsys):
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: 0.0))
    hinfsyn(P, order=0)
    assert capsys.readouterr() == ("", "")


def margin_on_a_grid(K, plant):
    points = 1j * np.geomspace(1e-3, 1e3, 20_000)
    L = -np.polyval(tf(K).num[0][0], points) / np.polyval(tf(K).den[0][0], points) * plant(points)
    return 1 / abs(1 / (1 + L) - 0.5).max()


def test_doyles_lqg_design_is_called_fragile():
    doyle = ss("[1 1; 0 1]", "[10 0 0; 10 0 1]", "[10 10; 0 0; 1 0]", "[0 0 0; 0 0 1; 0 1 0]")
    result = h2syn(doyle, 1, 1)
    assert "disk_margin" not in vars(result.info)
    margin = margin_on_a_grid(result.K, lambda points: 1 / (points - 1) ** 2)
    printed = " ".join(repr(result).split())
    assert f"{margin:.3g} at the controls. This loop is fragile: ask for more with disk_margin" in printed
    assert pickle.loads(pickle.dumps(result)).info.disk_margin == pytest.approx(margin, rel=1e-3)


def test_a_sound_loop_shows_its_margin_and_no_hint():
    result = hinfstruct(P, tunablePID("C", "pi"))
    margin = margin_on_a_grid(ss(result.C), lambda points: -1 / (points + 1) ** 3)
    assert result.info.disk_margin == pytest.approx(margin, rel=1e-4)
    assert f"{margin:.3g} at the outputs of the tuned blocks" in repr(result)
    assert "fragile" not in repr(result)
