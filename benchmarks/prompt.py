"""Calls on transfer functions that should feel instant, beside python-control with Slycot."""

from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np

import drctoolbox as drc
from drctoolbox._linalg import products, spectrum

from .measure import best_time


def cold_time(call: Callable[[], object]) -> float:
    """Roots are remembered between calls, which a first call cannot use."""

    def forgetful() -> None:
        products._rounded_factor.cache_clear()
        spectrum._exact_spectrum.cache_clear()
        call()

    return best_time(forgetful, 0.5)


def _typed(G: drc.LTI) -> Callable[[], drc.LTI]:
    """From bare coefficients, so that the model knows no more than python-control's."""
    entries = drc.tf(G)._entries
    num, den = ([[getattr(entry, part) for entry in row] for row in entries] for part in ("num", "den"))
    return lambda: drc.tf(num, den)


def _pairs(states: int) -> dict[str, tuple[Callable[[], object], Callable[[], object]]]:
    import control

    G, g = _typed(drc.rss(states, 2, 2, rng=states)), _typed(drc.rss(states, rng=states))
    H, h = drc.to_control(G()), drc.to_control(g())
    return {
        "ss, 2 x 2": (lambda: drc.ss(G()), lambda: control.ss(H)),
        "feedback, 2 x 2": (lambda: drc.feedback(G(), np.eye(2)), lambda: control.ss(H).feedback(np.eye(2))),
        "c2d": (lambda: drc.c2d(g(), 0.1), lambda: control.c2d(h, 0.1)),
        "minreal": (lambda: drc.minreal(g()), h.minreal),
    }


def _drawn(sys: object) -> None:
    drc.bode(sys)
    plt.gcf().canvas.draw()
    plt.close()


def _waits() -> None:
    """A mass on a spring, with three uncertain parameters and an uncertain actuator, under a PID controller."""
    s = drc.tf("s")
    mass = drc.ureal("mass", 3, Percentage=40)
    friction = drc.ureal("friction", 1, Percentage=20)
    stiffness = drc.ureal("stiffness", 2, Percentage=30)
    actuator = 1 + drc.makeweight(0.05, 9, 10) * drc.ultidyn("error")
    S = drc.feedback(1, drc.tf(1, [mass, friction, stiffness]) * actuator * drc.pid(3, 1, 4, 0.05))
    calls: dict[str, Callable[[], object]] = {
        "robstab": lambda: drc.robstab(S, display=False),
        "robstab and info.Sensitivity": lambda: drc.robstab(S, display=False).info.Sensitivity,
        "robstab and info.Bounds": lambda: drc.robstab(S, display=False).info.Bounds,
        "robgain": lambda: drc.robgain(S, 2, display=False),
        "pidtune, a lag with a delay": lambda: drc.pidtune(np.exp(-2 * s) / (10 * s + 1), "pidf", display=False),
    }
    times = {name: best_time(call, 0.5) for name, call in calls.items()}
    print("\nWaits on a textbook loop: the time over that of robstab, and in seconds.")
    for name, time in times.items():
        print(f"{name:30}{time / times['robstab']:6.1f}{time:7.2f}")


def compare(sizes: tuple[int, ...]) -> None:
    print("\nTransfer functions: our time over python-control's, and ours in milliseconds.")
    for states in sizes:
        for name, (ours, theirs) in _pairs(states).items():
            time = cold_time(ours)
            print(f"{name:16}{states:4} states {time / best_time(theirs, 0.5):7.2f} {1e3 * time:10.1f}", flush=True)
    s, wide = drc.tf("s"), _typed(drc.rss(12, 10, 8, rng=0))
    lags = [
        [(1 + (i == j)) / ((1 + 4 * i + j) * s + 1) / ((1.5 + i + 4 * j) * s + 1) for j in range(4)] for i in range(4)
    ]
    print(f"pole of a 4 x 4 loop of 32 lags: {1e3 * cold_time(lambda: drc.pole(drc.feedback(drc.block(lags)))):.0f} ms")
    print(f"pole of a 10 x 8 tf of 12 states: {1e3 * cold_time(lambda: drc.pole(wide())):.0f} ms")
    U = drc.feedback(drc.rss(42, rng=1) * drc.ureal("k", 0.01, Percentage=30) * (1 + 0.1 * drc.ultidyn("D")))
    certain = cold_time(lambda: _drawn(U.NominalValue))
    print(f"bode of an uncertain loop of 45 states over a certain one: {cold_time(lambda: _drawn(U)) / certain:.1f}")
    _waits()
