"""The wind turbine with uncertain wind and known sensors, simulated under gusts that no design was told about."""

import numpy as np

from .. import Source, StateSpace, c2d, covar, drh2syn, drwcgain, h2syn, lsim, source, ss
from ._output import show_or_save
from .wind_turbine import RADIUS, plant

_NMEAS = 3
_NCON = 1
_SECONDS = 30  # of the simulation
# The flap's resonance in rad/s, and each gust as (frequency, damping, its RMS beside that of the nominal wind).
_FLAP = 6.28
GUSTS = {
    "none": (1.0, 1.0, 0.0),
    "slow": (0.5, 0.7, 0.3),
    "broad": (_FLAP, 0.3, 0.3),
    "at the flap": (_FLAP, 0.02, 0.3),
}


def _sources(ambiguity: str) -> list[Source]:
    """The other channels are the small noises on the states and the sensors, which are white and known."""
    return [source("wind", RADIUS, ambiguity=ambiguity), source(slice(2, None))]


def weather(frequency: float, damping: float, size: float, Ts: float) -> StateSpace:
    """From unit white noise to w: the nominal noise, and in its last input a gust that hits both winds alike."""
    gust = ss(c2d(ss([[0, 1], [-(frequency**2), -2 * damping * frequency]], [[0], [1]], [[1, 0]], 0), Ts))
    into_wind = np.eye(12, 2).sum(axis=1, keepdims=True) * size / np.sqrt(covar(gust, 1).P)
    return ss(gust.A, np.hstack([np.zeros((2, 12)), gust.B]), into_wind @ gust.C, np.eye(12, 13), Ts)


def main() -> dict[str, dict[str, float]]:
    import matplotlib.pyplot as plt

    P = plant(scaled=True)
    loops = {"H2": h2syn(P, _NMEAS, _NCON).CL}
    loops |= {name: drh2syn(P, _NMEAS, _NCON, _sources(name)).CL for name in ("spectral", "correlated")}
    skies = {name: weather(*gust, P.Ts) for name, gust in GUSTS.items()}
    table = {
        name: {design: float(np.trace(covar(CL * sky, 1).P)) for design, CL in loops.items()}
        for name, sky in skies.items()
    }
    table["worst spectral"] = {design: drwcgain(CL, _sources("spectral")).info.cost for design, CL in loops.items()}
    print(f"{'mean square of z, by gust':28}" + "".join(f"{design:>12}" for design in loops))
    for name, row in table.items():
        print(f"{name:28}" + "".join(f"{cost:12.2f}" for cost in row.values()))

    figure, axes = plt.subplots(2, 1, sharex=True, figsize=(9, 6), layout="constrained")
    noise = np.random.default_rng(0).standard_normal((round(_SECONDS / P.Ts), 13))
    for design, CL in loops.items():
        run = lsim(CL[["h", "u"], :] * skies["at the flap"], noise, plot=False)
        assert not isinstance(run, list)  # one system gives one response
        axes[0].plot(run.t, run.y[:, 0] / 5, label=design, linewidth=1)  # the plant weights h by 5
        axes[1].plot(run.t, run.y[:, 1], linewidth=1)
    axes[0].set(title="Gusts at the flap's resonance", ylabel="Flapwise displacement h (m)")
    axes[1].set(xlabel="Time (s)", ylabel="Pitch command u")
    axes[0].legend(ncols=3)
    show_or_save(figure, "turbine_gusts.png")
    return table


if __name__ == "__main__":
    main()
