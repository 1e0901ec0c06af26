"""The wind turbine with a flap frequency that is known to 15%, a limit on the pitch, and a controller of order 1."""

import numpy as np

from .. import Generalized, drh2syn, drwcgain, lft, source, ureal, uss
from ._output import show_or_save
from .wind_turbine import RADIUS, plant

FLAP = 6.28  # the nominal frequency of the flap, in rad/s
SPREAD = 0.15  # its relative uncertainty
PITCH = 0.5  # the limit on the RMS of the pitch command


def uncertain_plant() -> Generalized:
    """Sampling would change an uncertain block, so the sampled matrices are interpolated: a parabola through three."""
    low, middle, high = (plant(scaled=True, flap=FLAP * (1 + SPREAD * x)) for x in (-1, 0, 1))
    x = (ureal("flap", FLAP, Percentage=100 * SPREAD) / FLAP - 1) / SPREAD
    M = [np.hstack([P.A, P.B]) for P in (low, middle, high)]
    # Only the rows of the flap and of its rate change noticeably.
    rows = np.eye(7)[:, 1:3]
    slope = rows.T @ (M[2] - M[0]) / 2
    curvature = rows.T @ (M[2] + M[0] - 2 * M[1]) / 2
    AB = M[1] + rows @ (x * (slope + x * curvature))
    return uss(
        AB[:, :7], AB[:, 7:], middle.C, middle.D, middle.Ts, InputName=middle.InputName, OutputName=middle.OutputName
    )


def main() -> dict[str, np.ndarray]:
    import matplotlib.pyplot as plt

    w = [source("wind", RADIUS, ambiguity="independent"), source(slice(2, None))]
    designs = {
        "for the nominal flap": drh2syn(plant(scaled=True), 3, 1, w, order=1, limits={"u": PITCH}),
        "robust": drh2syn(uncertain_plant(), 3, 1, w, order=1, limits={"u": PITCH}, robust=True),
    }
    flaps = FLAP * (1 + SPREAD * np.linspace(-1, 1, 9))
    table = {}
    figure, axes = plt.subplots(2, 1, figsize=(7, 6), sharex=True, layout="constrained")
    for name, design in designs.items():
        loops = [lft(plant(scaled=True, flap=flap), design.K) for flap in flaps]
        table[name] = np.array([[drwcgain(T, w).wcg.UpperBound for T in (CL, CL["u", :])] for CL in loops])
        z, pitch = table[name].max(axis=0)
        print(f"{name}: gam {design.gam:.4f}; over the range, z {z:.4f} and pitch {pitch:.4f}")
        for axis, values in zip(axes, table[name].T):
            axis.plot(flaps, values, "o-", label=name)
    axes[1].axhline(PITCH, color="k", linestyle=":")
    axes[0].set(ylabel="Worst-case RMS of z", title="Wind turbine, order 1")
    axes[1].set(xlabel="Flap frequency (rad/s)", ylabel="Worst-case RMS of the pitch")
    axes[0].legend()
    show_or_save(figure, "turbine_robust.png")
    return table


if __name__ == "__main__":
    main()
