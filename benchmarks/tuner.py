"""The tuner on design problems from the literature: the cost that it reaches, and its time."""

import time
import warnings
from collections.abc import Callable

import numpy as np

import drctoolbox as drc
from drctoolbox.examples.distillation import GAIN

from .measure import best_time

s = drc.tf("s")
# Times are given as multiples of one product of two square matrices of this size.
_UNIT_SIZE = 1500


def pid_on_three_lags() -> float:
    P = drc.augw(1 / (s + 1) ** 3, drc.makeweight(100, 0.2, 0.5), 0.1)
    return drc.hinfstruct(P, drc.tunablePID("C"), display=False).gam


def first_order_for_a_range_of_gains() -> float:
    gain = drc.ureal("gain", 1, Range=[0.5, 4])
    P = drc.augw(gain / (s + 1) ** 3, drc.makeweight(100, 1, 0.3))
    return drc.hinfsyn(P, order=1, robust=True, display=False).gam


def mu_of_a_pid_on_an_unstable_lag() -> float:
    error = drc.ultidyn("error") * (4 * s + 8) / (s + 32)
    P = drc.augw((1 + error) / (s - 1), (s / 4 + 0.433) / (s + 0.00433))
    return drc.musyn(drc.lft(P, drc.tunablePID("C")), display=False).CLperf


def robust_pid_on_a_motor() -> float:
    """The speed of a DC motor with four uncertain parameters, under a margin and a limit on the effort."""
    resistance = drc.ureal("resistance", 2, Percentage=40)
    inductance = drc.ureal("inductance", 0.5, Percentage=40)
    constant = drc.ureal("constant", 0.015, Percentage=40)
    friction = drc.ureal("friction", 0.2, Percentage=40)
    inertia = 0.02
    current_row = [-resistance / inductance, -constant / inductance]
    speed_row = [constant / inertia, -friction / inertia]
    motor = drc.ss([current_row, speed_row], [[1 / inductance], [0]], [[0, 1]], 0)
    P = drc.augw(motor, (0.5 * s + 1) / (s + 0.001), 0.005)
    return drc.hinfstruct(P, drc.tunablePID("C"), robust=True, disk_margin=1.2, limits={1: 0.5}, display=False).gam


def mu_of_the_column_at_order_4() -> float:
    """Skogestad's distillation column, with 20% of error at each input."""
    column = drc.ss(-np.eye(2) / 75, np.eye(2) / 75, GAIN, 0)
    valves = [1 + drc.ultidyn(name) * (2 * s + 0.4) / (s + 2) for name in ("reflux", "boilup")]
    P = drc.augw(column * drc.append(*valves), (0.5 * s + 0.05) / (s + 1e-5))
    return drc.musyn(P, order=4, display=False).CLperf


def h2_under_a_peak_of_15() -> float:
    """From Scherer, Gahinet and Chilali (1997). The optimum over a Youla parameter is 8.421."""
    A = [[0, 10, 2], [-1, 1, 0], [0, 2, -5]]
    C = np.vstack([np.eye(3), [0, 0, 0], [0, 1, 0]])
    P = drc.ss(A, [[1, 0], [0, 1], [1, 0]], C, [[0, 0], [0, 0], [0, 0], [0, 1], [2, 0]])
    peak = dict(outputs=[0, 3], limit=15)
    return drc.h2syn(P, 1, 1, minimize=dict(outputs=[1, 2, 3]), peaks=[peak], display=False).gam


DESIGNS: list[Callable[[], float]] = [
    pid_on_three_lags,
    first_order_for_a_range_of_gains,
    mu_of_a_pid_on_an_unstable_lag,
    robust_pid_on_a_motor,
    mu_of_the_column_at_order_4,
    h2_under_a_peak_of_15,
]


def compare() -> None:
    matrix = np.random.default_rng(0).normal(size=(_UNIT_SIZE, _UNIT_SIZE))
    unit = best_time(lambda: matrix @ matrix, budget=2)
    print(f"\nThe tuner. One product of two {_UNIT_SIZE} x {_UNIT_SIZE} matrices takes {unit:.2f} s.")
    print(f"{'design':36}{'gam or mu':>10}{'seconds':>9}{'products':>10}")
    for design in DESIGNS:
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cost = design()
        seconds = time.perf_counter() - start
        print(f"{design.__name__.replace('_', ' '):36}{cost:10.4f}{seconds:9.1f}{seconds / unit:10.1f}", flush=True)
