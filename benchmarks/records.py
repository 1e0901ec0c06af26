"""From records to a controller, against LQG with the same filter, on records that neither has seen."""

import time
from pathlib import Path

import numpy as np

import drctoolbox as drc
from drctoolbox.examples.from_samples import TS, platform, rms_under, seas


def compare(folder: Path | None) -> None:
    """A folder has a text file per record: the sea's elevation in metres, every half second. Half are held out."""
    records = [np.loadtxt(path) for path in sorted(folder.glob("*.txt"))] if folder else seas(200)
    _designs(records[::2], records[1::2])
    _fitting()


def _designs(known: list[np.ndarray], held_out: list[np.ndarray]) -> None:
    """The bound is the sweep's for its best design, and gam for the others."""
    fit = drc.drfit(known, order=8, Ts=TS)
    w = [drc.source("sea", fit), drc.source("noise")]
    nominal = [drc.source("sea", filter=fit.filter), drc.source("noise")]
    print(f"\n{'period':>8}{'design':>13}{'mean':>8}{'worst':>8}{'time':>8}{'covered':>9}{'bound/95%':>11}")
    for period in (8, 16):
        P = platform(period)
        of_lqg = None
        for name in ("LQG", "full radius", "best"):
            start = time.perf_counter()
            if name == "best":
                sweep = drc.drsweep(P, 1, 1, sources=w, plot=False, display=False)
                CL, bound = sweep.best.CL, sweep.bound
            else:
                _, CL, bound, _ = drc.drh2syn(P, 1, 1, nominal if name == "LQG" else w)
            taken = time.perf_counter() - start
            z = np.array([rms_under(CL, sea - fit.mean) for sea in held_out])
            figures = (np.linalg.norm(z), z.max(), taken)
            of_lqg = of_lqg or figures
            mean, worst, slower = np.divide(figures, of_lqg)
            promise = f"{(z <= bound).mean():9.2f}{bound / np.quantile(z, 0.95):11.2f}"
            print(f"{period:8}{name:>13}{mean:8.3f}{worst:8.3f}{slower:8.1f}{promise}")
    print("The mean, the worst and the time are over LQG's.")


def _fitting() -> None:
    print(f"\n{'samples':>10}{'segment':>9}{'seconds to fit':>16}{'per sample, over the first':>28}")
    first = None
    for segment in (1200, None):
        for count in (10**5, 10**6, 10**7):
            noise = np.random.default_rng(0).normal(size=count)
            start = time.perf_counter()
            drc.drfit(noise, order=8, segment=segment)
            taken = time.perf_counter() - start
            first = first or taken / count
            print(f"{count:10}{segment!s:>9}{taken:16.2f}{taken / count / first:28.2f}")
