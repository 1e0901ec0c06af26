"""A size beyond its limit, or an argument of the wrong kind, is refused with its cause."""

import numpy as np
import pytest

import drctoolbox as drc

HUGE = 10**6
s = drc.tf("s")
k = drc.ureal("k", 2)
UNCERTAIN = drc.tf(k, [1, k])
PLANT = drc.augw(UNCERTAIN, drc.makeweight(10, 1, 0.5), 0.1)
NOISE = np.random.default_rng(0).normal(size=(50_000, 1))
DATA = drc.frd(1 / (s + 1), np.linspace(1, 2, 2000))
ROOM = "more than 100,000,000 numbers"


def worst_disturbance():
    return drc.drwcgain(drc.tf(1, [1, -0.5], 1), 0.5).wcu


SIZES = {
    "usample": (lambda: drc.usample(UNCERTAIN, 10**8), "count must be at most 1000000"),
    "rss": (lambda: drc.rss(HUGE), f"1000000 states.*{ROOM}"),
    "drss": (lambda: drc.drss(1, HUGE, HUGE), ROOM),
    "sumblk": (lambda: drc.sumblk("e = r - y", HUGE), f"size 1000000.*{ROOM}"),
    "sysic": (lambda: drc.sysic({"G": 1 / s}, "[u(1000000)]", "[G]", {"G": "[u(1)]"}), ROOM),
    "power": (lambda: drc.rss(500, rng=0) ** 1000, f"500000 states.*{ROOM}"),
    "ultidyn": (lambda: drc.ultidyn("d", HUGE), ROOM),
    "ultidyn's samples": (lambda: drc.ultidyn("d", SampleStateDimension=HUGE), ROOM),
    "tunableGain": (lambda: drc.tunableGain("K", HUGE, HUGE), ROOM),
    "tunableSS": (lambda: drc.tunableSS("K", HUGE, 1, 1), ROOM),
    "tunableTF's poles": (lambda: drc.tunableTF("K", 1, HUGE), "poles must be at most 1000"),
    "tunableTF's zeros": (lambda: drc.tunableTF("K", HUGE, 1), "zeros must be at most 1000"),
    "makeweight": (lambda: drc.makeweight(10, 1, 0.1, 0, HUGE), "order must be at most 1000"),
    "pade": (lambda: drc.pade(1, 10**10), "order must be at most 1000"),
    "autocorr_bounds": (lambda: drc.autocorr_bounds(1, HUGE, 0.5), f"1000000 lags.*{ROOM}"),
    "drfit's lags": (lambda: drc.drfit(NOISE, lags=12_000), f"12000 lags.*{ROOM}"),
    "drfit's order": (lambda: drc.drfit(np.ones((3, 3)), order=HUGE, frequencies=[0, 1, 2], Ts=0.1), "at most 1000"),
    "sample": (lambda: worst_disturbance().sample(HUGE, HUGE), f"1000000 paths.*{ROOM}"),
    "starts": (lambda: drc.hinfstruct(PLANT.NominalValue, drc.tunableGain("K"), starts=HUGE), "at most 10000"),
    "fit_order": (lambda: drc.musyn(PLANT, fit_order=HUGE), "fit_order must be at most 100"),
    "fitfrd": (lambda: drc.fitfrd(DATA, 1900), "order must be at most 500"),
    "ucover": (lambda: drc.ucover([2 / s], 1 / s, HUGE), "order must be at most 40"),
}
CAUSES = {
    "pade of a model": (lambda: drc.pade(np.exp(-s), 1000), "order = 1000 is too high for a delay of 1 s"),
    "pade of a long delay": (lambda: drc.pade(1e6, 100), "range of floats"),
    "tunableTF": (lambda: drc.tunableTF("K", 1, 200), "order 200 is too high"),
    "tunableSS": (lambda: drc.tunableSS("K", 200, 1, 1, Astruct="companion"), "order 200 is too high"),
    "makeweight": (lambda: drc.makeweight(10, 100, 0, 0, 200), "order = 200 is too high"),
    "empty loop": (lambda: drc.diskmargin([]), "L is empty"),
    "empty plant": (lambda: drc.diskmargin([], []), "L is empty"),
    "saved fit": (lambda: drc.savesys("m.mat", drc.drfit(NOISE)), "only models.*radius, cov, autocorr"),
    "saved filter fit": (lambda: drc.savesys("m.mat", {"w": drc.drfit(NOISE, order=1)}), "w is a whole result"),
    "fit as a model": (lambda: drc.pole(drc.drfit(NOISE)), "must be a system, but is a whole result"),
    "musyn of a list": (lambda: drc.musyn([PLANT, PLANT]), "one uncertain plant, but P is a list"),
    "robstab of a list": (lambda: drc.robstab([PLANT, PLANT]), "one system, but is a list of 2"),
    "hold": (lambda: drc.c2d(UNCERTAIN, 0.1), '"zoh" cannot keep this uncertainty exactly. Use method="tustin"'),
    "tunable states": (lambda: drc.c2d(UNCERTAIN * drc.tunablePID("C", "pi"), 0.1, "tustin"), "block 'C' has states"),
}


@pytest.mark.parametrize(("call", "words"), SIZES.values(), ids=SIZES)
def test_a_size_beyond_its_limit(call, words):
    with pytest.raises(drc.DrcError, match=words):
        call()


@pytest.mark.parametrize(("call", "words"), CAUSES.values(), ids=CAUSES)
def test_the_message_names_the_cause(call, words):
    with pytest.raises(drc.DrcError, match=words):
        call()


def test_large_sizes_that_are_cheap_are_taken():
    assert drc.rss(1, 100_000, 1, rng=0).shape == (100_000, 1)
    assert worst_disturbance().sample(200_000).shape == (1, 200_000, 1)
    assert len(drc.tfdata(drc.pade(1, 134))[1]) == 135
    assert drc.tunableTF("K", 1, 169).Denominator.Value.size == 170
