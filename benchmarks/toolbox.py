"""Everyday functions beside python-control with Slycot."""

from collections.abc import Callable
from typing import Any

import numpy as np

import drctoolbox as drc

from .measure import best_time

# python-control has no tolerance and bisects to about this one, which is also the finest that ours verifies reliably.
_HINF_TOL = 1e-7


def _pairs(states: int) -> dict[str, tuple[Callable[[], Any], Callable[[], Any]]]:
    import control

    G = drc.rss(states, 2, 2, rng=states)
    G = drc.ss(G.A, G.B, G.C, 0)
    # A regular problem, since python-control hangs on others.
    full = drc.rss(states, 3, 3, rng=states)
    P = drc.ss(
        full.A,
        full.B * [1, 0, 1] / states**0.5,
        full.C * [[1], [0], [1]] / states**0.5,
        np.eye(3)[[0, 2, 1]] * [0, 1, 1],
    )
    g, p = drc.to_control(G), drc.to_control(P)
    w, t = np.logspace(-2, 2, 1000), np.linspace(0, 20, 2000)
    u = np.column_stack([np.sin(t), np.cos(3 * t)])
    return {
        "freqresp": (lambda: drc.freqresp(G, w), lambda: g(1j * w)),
        "lsim": (lambda: drc.lsim(G, u, t, plot=False), lambda: control.forced_response(g, t, u.T)),
        "norm 2": (lambda: drc.norm(G), lambda: control.norm(g, 2, method="slycot")),
        "norm inf": (lambda: drc.norm(G, np.inf), lambda: control.norm(g, "inf", tol=1e-9, method="slycot")),
        "hinfsyn": (lambda: drc.hinfsyn(P, 1, 1, tol=_HINF_TOL), lambda: control.hinfsyn(p, 1, 1)),
    }


def _accuracy(name: str, calls: tuple[Callable[[], Any], Callable[[], Any]]) -> str:
    """Times compare only if the loops are equally good, so both are measured against our lower bound."""
    if name != "hinfsyn":
        return ""
    ours, theirs = (call() for call in calls)
    excess = np.array([ours.gam, drc.hinfnorm(theirs[1]).peak]) / ours.info.lower_bound**0.5 - 1
    return "   above the optimum by at most {:.0e} (ours), {:.0e} (theirs)".format(*excess)


def compare(sizes: tuple[int, ...]) -> None:
    print("\nOur time over python-control's (below 1 is faster), and ours in milliseconds.")
    for states in sizes:
        for name, calls in _pairs(states).items():
            ours, theirs = map(best_time, calls)
            print(
                f"{name:10}{states:4} states {ours / theirs:7.2f} {1e3 * ours:10.2f}{_accuracy(name, calls)}",
                flush=True,
            )
