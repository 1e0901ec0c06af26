"""From records to a controller, against LQG with the same filter, on records that neither has seen."""

import time
import warnings
from pathlib import Path

import numpy as np

import drctoolbox as drc
from drctoolbox.examples.from_samples import TS, platform, seas

SHARES = (0, 0.25, 0.5, 1)


def compare(folder: Path | None) -> None:
    """A folder has a text file per record: the sea's elevation in metres, every half second. Half are held out."""
    records = [np.loadtxt(path) for path in sorted(folder.glob("*.txt"))] if folder else seas(200)
    fit = drc.drfit(records[::2], order=8, Ts=TS)
    print(f"\n{'period':>8}{'share':>8}{'mean':>8}{'worst':>8}{'covered':>9}{'gam/99%':>9}{'time':>8}   (over LQG's)")
    for period in (8, 16):
        w, rows = [drc.source("sea", fit), drc.source("noise")], []
        sweep = drc.drsweep(platform(period), 1, 1, SHARES, sources=w, records={"sea": records[1::2]}, plot=False)
        for share, gam, z in zip(SHARES, np.sqrt(sweep.worst_cost), sweep.replayed):
            start = time.perf_counter()
            drc.drh2syn(platform(period), 1, 1, [drc.source("sea", share * fit.radius, filter=fit.filter), w[1]])
            rows.append((np.linalg.norm(z), z.max(), time.perf_counter() - start))
            mean, worst, taken = np.divide(rows[-1], rows[0])
            promise = f"{(z <= gam).mean():9.2f}{gam / np.quantile(z, 0.99):9.2f}"
            print(f"{period:8}{share:8}{mean:8.3f}{worst:8.3f}{promise}{taken:8.1f}")
    print(f"\n{'samples':>10}{'seconds to fit':>16}{'per sample, over the first':>28}")
    first = None
    for count in (10**5, 10**6, 10**7):
        noise, start = np.random.default_rng(0).normal(size=count), time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            drc.drfit(noise, order=8, segment=1200)
        taken = time.perf_counter() - start
        first = first or taken / count
        print(f"{count:10}{taken:16.2f}{taken / count / first:28.2f}")
