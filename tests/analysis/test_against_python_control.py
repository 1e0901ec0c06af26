"""Seeded random systems, where python-control is a sound reference."""

import numpy as np
import pytest
from hypothesis import given
from reference import random_plant, seeds

import drctoolbox as drc

control = pytest.importorskip("control")
pytest.importorskip("slycot")
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:control", "ignore::FutureWarning")


def close(found, expected, rtol=1e-6):
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=rtol * np.abs(expected).max(initial=0))


def both(seed, states=5, outputs=2, inputs=2):
    models = drc.rss(states, outputs, inputs, rng=seed), drc.drss(states, outputs, inputs, Ts=0.1, rng=seed)
    return [(G, drc.to_control(G)) for G in models]


@given(seeds)
def test_frequency_domain(seed):
    w = np.logspace(-1, 1.4, 7)
    for G, g in both(seed) + both(seed, 30, 3, 4):
        close(drc.freqresp(G, w), control.frequency_response(g, w).frdata)
        close(drc.dcgain(G), control.dcgain(g))
        close(drc.norm(G, np.inf), control.linfnorm(g, 1e-10)[0])
        close(drc.norm(G - G.D), control.norm(control.ss(g.A, g.B, g.C, 0 * g.D, g.dt), 2))


@given(seeds)
def test_poles_zeros_and_gramians(seed):
    for G, g in both(seed):
        close(np.poly(drc.tzero(G)), np.poly(g.zeros()))
        close(drc.damp(G).wn, np.sort(control.damp(g, doprint=False)[0]))
        close(drc.gram(G, "c"), control.gram(g, "c"))
        close(drc.gram(G, "o"), control.gram(g, "o"))
        close(drc.ctrb(G), control.ctrb(g.A, g.B))
        close(drc.obsv(G), control.obsv(g.A, g.C))


@given(seeds)
def test_time_domain(seed):
    t, rng = np.arange(30) * 0.1, np.random.default_rng(seed)
    u, x0 = rng.normal(size=(30, 2)), rng.normal(size=5)
    for G, g in both(seed):
        close(drc.lsim(G, u, t, x0, plot=False).y, control.forced_response(g, t, u.T, x0).outputs.T)
        close(drc.step(G, t, plot=False).y, np.moveaxis(control.step_response(g, t).outputs, -1, 0))
        close(drc.impulse(G - G.D, t, plot=False).y, np.moveaxis(control.impulse_response(g - g.D, t).outputs, -1, 0))
        close(drc.initial(G, x0, t, plot=False).y, control.initial_response(g, t, x0).outputs.T)


@given(seeds)
def test_margins(seed):
    G = drc.rss(4, rng=seed)
    G = 5 * drc.tf(G - G.D) / drc.tf("s")
    gm, pm, _, wg, wp, _ = control.stability_margins(drc.to_control(G), returnall=True)
    found = drc.allmargin(G)
    close(found.PMFrequency, wp)
    close(found.PhaseMargin, pm)
    close(found.GainMargin, gm[(wg > 0) & np.isfinite(gm)])


@given(seeds)
def test_reduction(seed):
    G, g = both(seed)[0]
    close(drc.hsvd(G), control.hsvd(g).real)
    for method in ("matchdc", "truncate"):
        close(drc.evalfr(drc.balred(G, 2, method), 1j), control.balred(g, 2, method)(1j))


@pytest.mark.parametrize("seed", range(6))
def test_regular_continuous_synthesis(seed):
    P = random_plant(seed, Ts=0, feedthrough=False)
    p = drc.to_control(P)
    # Its loop does not always achieve the gamma it claims; the optimum lies between the two.
    _, loop, claimed, _ = control.hinfsyn(p, 1, 1)
    assert claimed <= 1.0001 * drc.hinfsyn(P, 1, 1, tol=1e-5).gam <= 1.0002 * control.linfnorm(loop)[0]
    close(drc.h2syn(P, 1, 1).gam, control.norm(p.lft(control.h2syn(p, 1, 1)), 2))
