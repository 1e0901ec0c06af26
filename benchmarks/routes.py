"""Both routes against the paper's LMIs as printed, and the growth with the number of states."""

from collections import Counter

import numpy as np

import drctoolbox as drc

from . import plants
from .measure import RADIUS, best_time, isolated, riccati_unit

SETS = ("independent", "correlated")
ALL_SETS = (*SETS, "spectral")
ROUTES = ("riccati", "lmi", "printed")


def compare(named: dict[str, plants.Plant], timeout: float) -> None:
    print("Cost over the best of the three; time over the Riccati route's; peak memory of the process.")
    print(f"{'plant':18}{'n':>4} {'set':12}{'best cost':>12}{'riccati s':>10}" + "".join(f"{r:>28}" for r in ROUTES))
    solved: Counter[tuple[str, str]] = Counter()
    for name, plant in named.items():
        for ambiguity in SETS:
            runs = [isolated(plant, ambiguity, route, timeout) for route in ROUTES]
            best, unit = min(run.cost for run in runs), runs[0].seconds
            cells = [
                f"{run.cost / best:.5g} {run.seconds / unit:7.1f}x {run.megabytes:5.0f} MB"
                if run.status == "ok"
                else run.status
                for run in runs
            ]
            solved.update((ambiguity, route) for route, run in zip(ROUTES, runs) if run.cost < 1.001 * best)
            print(
                f"{name:18}{len(plant[0].A):4} {ambiguity:12}{best:12.6g}{unit:10.3f}"
                + "".join(f"{c:>28}" for c in cells),
                flush=True,
            )
    for ambiguity in SETS:
        counts = ", ".join(f"{route} {solved[ambiguity, route]}" for route in ROUTES)
        print(f"{ambiguity}, within 0.1% of the best, of {len(named)}: {counts}")


def growth(named: dict[str, plants.Plant], timeout: float) -> None:
    print("\nThe Riccati route, verification included. A unit is one scipy.linalg.solve_discrete_are for the plant.")
    print(f"{'plant':18}{'n':>4}{'unit s':>9}" + "".join(f"{ambiguity:>34}" for ambiguity in ALL_SETS))
    rows = []
    for name, plant in named.items():
        unit, runs = riccati_unit(plant), [isolated(plant, ambiguity, "riccati", timeout) for ambiguity in ALL_SETS]
        cells = [
            f"{run.seconds:.3f} s {run.seconds / unit:6.1f} units {run.megabytes:5.0f} MB"
            if run.status == "ok"
            else run.status
            for run in runs
        ]
        print(f"{name:18}{len(plant[0].A):4}{unit:9.4f}" + "".join(f"{cell:>34}" for cell in cells), flush=True)
        rows.append((len(plant[0].A), runs))
    small, large = next((row for row in rows if row[0] >= 40), rows[-1]), rows[-1]
    for ambiguity, a, b in zip(ALL_SETS, small[1], large[1]) if large[0] > small[0] else ():
        time, memory = np.log([b.seconds / a.seconds, b.megabytes / a.megabytes]) / np.log(large[0] / small[0])
        print(
            f"{ambiguity}, n = {small[0]} to {large[0]}: time grows like n^{time:.2f}, peak memory like n^{memory:.2f}"
        )


def channels(counts: tuple[int, ...], timeout: float) -> None:
    print("\nCorrelated designs for 20 states, by the number of disturbance channels. A unit is one Riccati equation.")
    print(f"{'channels':>8}{'default':>34}{'by CVXOPT, over the default':>30}")
    seconds = []
    for count in counts:
        plant = plants.shaken(count)
        run, lmi = (isolated(plant, "correlated", route, timeout) for route in ("auto", "lmi"))
        own = f"{run.seconds:.2f} s {run.seconds / riccati_unit(plant):6.0f} units {run.megabytes:5.0f} MB"
        print(f"{count:8}{own if run.status == 'ok' else run.status:>34}{lmi.seconds / run.seconds:30.1f}", flush=True)
        seconds.append(run.seconds)
    if len(counts) > 1:
        print(f"time grows like channels^{np.log(seconds[-1] / seconds[0]) / np.log(counts[-1] / counts[0]):.2f}")


def turbine() -> None:
    print("\nThe wind turbine, in milliseconds.")
    plant = plants.own()["turbine"]
    for ambiguity in ALL_SETS:
        CL = drc.drh2syn(*plant, RADIUS, ambiguity=ambiguity).CL
        calls = {
            "drh2syn": lambda a=ambiguity: drc.drh2syn(*plant, RADIUS, ambiguity=a),
            "drh2syn by CVXOPT": lambda a=ambiguity: drc.drh2syn(*plant, RADIUS, ambiguity=a, solver="cvxopt"),
            "drwcgain": lambda a=ambiguity, CL=CL: drc.drwcgain(CL, RADIUS, ambiguity=a),
        }
        if ambiguity not in SETS:
            del calls["drh2syn by CVXOPT"]
        print(f"{ambiguity:12}" + ", ".join(f"{name} {1e3 * best_time(call):.0f}" for name, call in calls.items()))
