"""The analysis of loops with delays, beside the same calls without the delay."""

import pickle
from collections.abc import Callable

import numpy as np

import drctoolbox as drc

from .prompt import cold_time

s = drc.tf("s")
TIMES = np.linspace(0, 60, 2001)

Loop = drc.LTI | drc.Delayed
OF_OPEN_LOOP: dict[str, Callable[[Loop], object]] = {
    "margin": lambda L: drc.margin(L, plot=False),
    "allmargin": drc.allmargin,
    "diskmargin": drc.diskmargin,
}
OF_CLOSED_LOOP: dict[str, Callable[[Loop], object]] = {
    "dcgain": drc.dcgain,
    "isstable": drc.isstable,
    "bandwidth": drc.bandwidth,
    "hinfnorm": drc.hinfnorm,
    "norm": drc.norm,
    "bode": lambda T: drc.bode(T, plot=False),
    "step": lambda T: drc.step(T, plot=False),
    "stepinfo": drc.stepinfo,
    "lsim": lambda T: drc.lsim(T, np.sin(TIMES), TIMES, plot=False),
}


def _first_call_time(call: Callable[[Loop], object], model: Loop) -> float:
    """A model remembers its equations, so each call gets a fresh copy."""
    stored = pickle.dumps(model)
    return cold_time(lambda: call(pickle.loads(stored)))


def _extremes() -> dict[str, Callable[[], object]]:
    def sampled() -> drc.Delayed:
        return drc.c2d(np.exp(-2.5 * s) / (4 * s + 1), 0.001)

    def tiny() -> drc.Delayed:
        return drc.feedback(np.exp(-1e-4 * s) / (s * (s + 1)))

    return {
        "step, 5000 samples behind a delay of 1000": lambda: drc.step(
            drc.tf(0.001, [1, -0.99], 1, InputDelay=1000), 5000, plot=False
        ),
        "margin, a delay of 2500 samples": lambda: drc.margin(sampled(), plot=False),
        "bode, a delay of 2500 samples": lambda: drc.bode(sampled(), plot=False),
        "lsim, 20,000 samples behind a delay of 2500": lambda: drc.lsim(sampled(), np.ones(20_000), plot=False),
        "step, a loop around a delay of 0.1 ms": lambda: drc.step(tiny(), plot=False),
        "stepinfo, a loop around a delay of 0.1 ms": lambda: drc.stepinfo(tiny()),
    }


def compare() -> None:
    print("\nA filtered PID around exp(-s) / (10 s + 1): the time over that without the delay, and in milliseconds.")
    L = drc.pid(4, 0.5, 1.3, 0.05) / (10 * s + 1)
    for calls, build in ((OF_OPEN_LOOP, lambda L: L), (OF_CLOSED_LOOP, drc.feedback)):
        for name, call in calls.items():
            delayed = _first_call_time(call, build(L * np.exp(-s)))
            plain = _first_call_time(call, build(L))
            print(f"{name:12}{delayed / plain:7.1f} {1e3 * delayed:8.1f}", flush=True)
    print("\nVery long and very short delays, in milliseconds.")
    for name, extreme in _extremes().items():
        print(f"{name:46}{1e3 * cold_time(extreme):8.1f}", flush=True)
