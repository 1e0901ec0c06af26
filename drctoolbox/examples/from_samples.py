"""Design from 50 recorded disturbances, then see out of sample where robustness pays and where it does not."""

import numpy as np

from .. import StateSpace, block, drfit, drh2syn, norm, tf
from ._output import show_or_save
from .three_designs import plant

SAMPLES = 50


def _true_cost(loop: StateSpace, persistence: float, frequency: float) -> float:
    """The exact mean square of z, for white sensor noise and a force of unit variance with a spectral peak."""
    Ts = loop.Ts
    colour = tf([1, 0, 0], [1, -2 * persistence * np.cos(frequency * Ts), persistence**2], Ts)
    return norm(loop * block([[colour / norm(colour), 0], [0, 1]])) ** 2


def main() -> dict[str, dict[str, float]]:
    import matplotlib.pyplot as plt

    P, fit = plant(), drfit(np.random.default_rng(1).standard_normal((SAMPLES, 2)))
    print(f"From {SAMPLES} samples: radius {fit.radius:.3f}, variances {np.diag(fit.cov).round(3)} (the truth is 1)")
    loops = {
        "H2": drh2syn(P, 1, 1, 0, fit.cov, ambiguity="independent").CL,  # radius 0 trusts the fitted covariance
        "DR independent": drh2syn(P, 1, 1, **fit, ambiguity="independent").CL,
        "DR correlated": drh2syn(P, 1, 1, **fit).CL,
    }
    worlds = {
        "white, as recorded": (0, 0),
        "slow drift": (0.9, 0),
        "gusts near resonance": (0.995, 2),
        "fast chatter": (0.9, 15),
    }
    table = {world: {name: _true_cost(CL, *shape) for name, CL in loops.items()} for world, shape in worlds.items()}
    print(f"{'true mean square of z':24}" + "".join(f"{name:>16}" for name in loops) + "   best")
    for world, costs in table.items():
        print(
            f"{world:24}"
            + "".join(f"{cost:16.4f}" for cost in costs.values())
            + f"   {min(costs, key=costs.__getitem__)}"
        )

    figure, axis = plt.subplots(figsize=(7, 4), layout="constrained")
    frequencies = np.geomspace(0.2, 20, 60)
    for name, CL in loops.items():
        axis.semilogx(frequencies, [_true_cost(CL, 0.995, w) for w in frequencies], label=name)
    axis.set(xlabel="Frequency of the gusts (rad/s)", ylabel="True mean square of z", title="Out of sample")
    axis.legend()
    show_or_save(figure, "from_samples.png")
    return table


if __name__ == "__main__":
    main()
