"""The plants to measure on."""

from pathlib import Path

import numpy as np

import drctoolbox as drc
from drctoolbox.examples import wind_turbine

Plant = tuple[drc.StateSpace, int, int]


def chain(states: int, singular: bool = False) -> Plant:
    """Masses in a row, joined by springs and light dampers. A force shakes the last; u acts on the first.

    The first one's position is measured, with noise unless `singular`, in which case a force in the middle is added.
    """
    k = states // 2
    stiffness = 2 * np.eye(k) - np.eye(k, k=1) - np.eye(k, k=-1) + 0.1 * np.eye(k)
    A = np.block([[np.zeros((k, k)), np.eye(k)], [-stiffness, -0.02 * stiffness - 0.01 * np.eye(k)]])
    B, C, D = np.zeros((2 * k, 3)), np.zeros((3, 2 * k)), np.zeros((3, 3))
    B[-1, 0] = B[k, 2] = C[0, k // 2] = C[2, 0] = 1
    B[k + k // 2, 1], D[1, 2], D[2, 1] = singular, 0.3, 0.1 * (not singular)
    return drc.c2d(drc.ss(A, B, C, D), 0.2), 1, 1


def shaken(channels: int, states: int = 20) -> Plant:
    """The chain, with its sensor noise and `channels` - 1 forces that each act in a pattern of their own."""
    P, k = drc.ss(chain(states)[0]), states // 2
    patterns = np.cos(np.outer(np.arange(states) + 0.5, np.arange(1, channels)) * 1.1) / k
    B = np.hstack([0.2 * patterns, P.B[:, 1:]])
    return drc.ss(P.A, B, P.C, np.hstack([np.zeros((3, channels - 1)), P.D[:, 1:]]), P.Ts), 1, 1


def own() -> dict[str, Plant]:
    plants = {f"turbine{'-scaled' * scaled}": (wind_turbine.plant(scaled), 3, 1) for scaled in (False, True)}
    return plants | {f"chain{n}{'-singular' * s}": chain(n, s) for n in (4, 10, 20) for s in (False, True)}


def from_folder(folder: Path) -> dict[str, Plant]:
    """Every .mat file with A, B, C, D, Ts, nmeas and ncon."""
    from scipy.io import loadmat

    plants = {}
    for path in sorted(folder.glob("*.mat")):
        counts = loadmat(path, variable_names=["nmeas", "ncon"])
        plants[path.stem] = drc.loadsys(path), int(counts["nmeas"].item()), int(counts["ncon"].item())
    return plants
