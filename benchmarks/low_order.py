"""Controllers of low order, against the norms that another tool has reached."""

import csv
import time
import warnings
from pathlib import Path

import numpy as np

import drctoolbox as drc

from .plants import from_folder

TABLE = "low_order.csv"


def compare(folder: Path, names: list[str] | None) -> None:
    """The folder's table has the columns name, norm (h2 or hinf), order and gam."""
    print(f"\nLow order. The ratio is our norm over that in {TABLE}.")
    print(f"{'plant':10}{'norm':>6}{'order':>6}{'theirs':>12}{'ours':>12}{'ratio':>9}{'seconds':>9}")
    plants, results = from_folder(folder), []
    with open(folder / TABLE, newline="") as table:
        rows = [row for row in csv.DictReader(table) if not names or row["name"] in names]
    for row in rows:
        design, start = {"h2": drc.h2syn, "hinf": drc.hinfsyn}[row["norm"]], time.perf_counter()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                gam = design(*plants[row["name"]], order=int(row["order"])).gam
        except drc.DrcError:
            gam = np.inf
        theirs, seconds = float(row["gam"]), time.perf_counter() - start
        results.append((gam / theirs, seconds))
        figures = f"{theirs:12.6g}{gam:12.6g}{gam / theirs:9.4f}{seconds:9.2f}"
        print(f"{row['name']:10}{row['norm']:>6}{row['order']:>6}{figures}", flush=True)
    if results:
        ratios, times = np.array(results).T
        print(
            f"Of {len(ratios)}: {(ratios <= 1.01).sum()} within 1% or better, {(ratios <= 1.001).sum()} within 0.1%, "
            f"{(ratios < 0.99).sum()} over 1% better. Worst ratio {ratios.max():.4f}, median {np.median(times):.2f} s"
        )
