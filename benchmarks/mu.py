"""mussv beside SLICOT's AB13MD, which gives an upper bound only."""

import numpy as np

import drctoolbox as drc

from .measure import best_time

# Per block, its size and whether it is real. AB13MD takes no repeated or rectangular ones.
STRUCTURES = {
    "2 complex": [(1, False)] * 2,
    "2 complex, 1 full": [(1, False), (1, False), (2, False)],
    "6 real": [(1, True)] * 6,
    "3 real, 2 full": [(1, True)] * 3 + [(2, False), (3, False)],
    "8 full": [(2, False)] * 8,
}


def compare() -> None:
    from slycot import ab13md

    print("\nmussv over 100 frequencies of a random system: our time and upper bound over AB13MD's.")
    print(f"{'structure':20}{'time':>7}{'least':>9}{'largest':>9}{'median lower / upper':>22}")
    for name, blocks in STRUCTURES.items():
        sizes, real = np.array(blocks).T
        M = drc.freqresp(drc.rss(12, sizes.sum(), sizes.sum(), rng=0), np.logspace(-1, 1, 100))
        structure = [[-1, 0] if is_real else [size, size] for size, is_real in blocks]

        def theirs(M=M, sizes=sizes, real=real):
            return np.array([ab13md(value, sizes, 2 - real)[0] for value in np.moveaxis(M, 2, 0)])

        upper, lower = drc.mussv(M, structure).bounds[0]
        time, ratios = best_time(lambda M=M, rows=structure: drc.mussv(M, rows)) / best_time(theirs), upper / theirs()
        print(f"{name:20}{time:7.2f}{ratios.min():9.4f}{ratios.max():9.4f}{np.median(lower / upper):22.3f}", flush=True)
