"""The time and the gap of robstab and wcgain, against the number of real parameters and the repeats of one."""

import time
import warnings

import numpy as np

import drctoolbox as drc


def chain(stiffnesses: list[drc.Generalized]) -> drc.Generalized:
    """Unit masses between these springs, with a little feedback from the last velocity to the first mass."""
    n = len(stiffnesses)
    links = np.eye(n) - np.eye(n, k=-1)
    damping = 0.1 * np.eye(n) + 0.05 * np.outer(np.eye(n)[0], np.eye(n)[-1])
    A = drc.block([[np.zeros((n, n)), np.eye(n)], [-links.T @ drc.append(*stiffnesses) @ links, -damping]])
    return drc.ss(A, np.eye(2 * n)[:, -1:], np.eye(2 * n)[n - 1 : n], 0)


def compare(counts: tuple[int, ...] = (1, 2, 5, 10, 20)) -> None:
    print(
        f"\n{'springs':>8}{'parameters':>12}{'robstab: time, gap':>22}{'wcgain: time, gap':>22}   (time over the first)"
    )
    units: list[float] = []
    for repeated in (False, True):
        for count in counts[repeated:]:
            springs = [drc.ureal("k" if repeated else f"k{i}", 1, Percentage=10) for i in range(count)]
            G, row = chain(springs), f"{count:8}{1 if repeated else count:12}"
            for k, analysis in enumerate((drc.robstab, drc.wcgain)):
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    start, gap = time.perf_counter(), analysis(G).info.gap
                units += [time.perf_counter() - start] * (len(units) < 2)
                row += f"{(time.perf_counter() - start) / units[k]:14.0f}{gap:8.1%}"
            print(row, flush=True)
    print(f"The first took {units[0]:.2f} s and {units[1]:.2f} s.")
