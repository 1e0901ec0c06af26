"""A floating platform in waves: record the sea, fit it, let the records choose a design, and try it on new seas."""

import numpy as np

from .. import StateSpace, c2d, drfit, drsweep, lsim, norm, source, ss, tf
from ._output import show_or_save

TS = 0.5


def platform(period: float = 16.0) -> StateSpace:
    """It heaves with this natural period. A lagging actuator pushes it, and the heave is measured to within 5 cm."""
    w0 = 2 * np.pi / period
    A = [[0, 1, 0], [-(w0**2), -0.1 * w0, w0**2], [0, 0, -1]]
    B = [[0, 0, 0], [w0**2 / 2, 0, 0], [0, 0, 1]]
    C = [[1, 0, 0], [0, 0, 0], [1, 0, 0]]
    D = [[0, 0, 0], [0, 0, 1], [0, 0.05, 0]]
    P = ss(A, B, C, D, InputName=["sea", "noise", "u"], OutputName=["heave", "effort", "y"])
    return ss(c2d(P, TS))


def seas(count: int, seed: int = 0, rows: int = 2400) -> list[np.ndarray]:
    """Synthetic records of the elevation in metres. Each has a wind sea, and now and then a long swell."""
    rng = np.random.default_rng(seed)

    def waves(period: float, damping: float, rms: float) -> np.ndarray:
        w = 2 * np.pi / period
        shape = c2d(tf([1, 0], [1, 2 * damping * w, w**2]) ** 2, TS)
        return lsim(shape * (rms / norm(shape)), rng.normal(size=rows), plot=False).y

    return [
        waves(rng.uniform(6, 9), 0.3, rng.uniform(0.3, 0.6)) + waves(rng.uniform(10, 19), 0.1, rng.exponential(0.15))
        for _ in range(count)
    ]


def sea_log(count: int = 40) -> str:
    """The text of a logger's CSV file, with so many seas one after the other."""
    rows = [f"{TS * k:.1f},{elevation:.4f}" for k, elevation in enumerate(np.concatenate(seas(count)))]
    return "\n".join(["time (s),sea (m)", *rows])


def rms_under(CL: StateSpace, sea: np.ndarray) -> float:
    """The RMS of z, from a simulation of the sea and the exact contribution of the sensor's noise."""
    z = lsim(CL[:, "sea"], sea, plot=False).y
    return float(np.sqrt((z**2).sum() / len(z) + norm(CL[:, "noise"]) ** 2))


def main() -> dict[float, dict[str, float]]:
    import matplotlib.pyplot as plt

    fit = drfit(seas(40), order=8, Ts=TS)
    print(fit)
    w = [source("sea", fit), source("noise")]
    sweep = drsweep(platform(), 1, 1, sources=w)
    print(sweep)
    show_or_save(plt.gcf(), "from_samples.png")

    new_seas = seas(100, seed=1)
    z = np.array([rms_under(sweep.best.CL, sea - fit.mean) for sea in new_seas])
    print(f"\nUnder 100 new seas the bound of the best design holds for {np.mean(z <= sweep.bound):.0%}.")
    print("With the fit's own filter, those seas give:")
    check = drsweep(platform(), 1, 1, [0, 0.25, 0.5, 1], sources=w, records={"sea": new_seas}, plot=False)
    assert check.replayed is not None
    table = {
        float(fraction): {"gam": gam, "mean": (z**2).mean() ** 0.5, "worst": z.max(), "covered": (z <= gam).mean()}
        for fraction, gam, z in zip(check.radii, np.sqrt(check.worst_cost), check.replayed)
    }
    print("share of the radius (0 is LQG)" + "".join(f"{name:>10}" for name in table[0]))
    for fraction, row in table.items():
        print(f"{fraction:<30}" + "".join(f"{value:10.3f}" for value in row.values()))
    return table


if __name__ == "__main__":
    main()
