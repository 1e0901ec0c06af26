"""The distillation column of Skogestad and Postlethwaite, Multivariable Feedback Control, sections 8.11 and 8.12.

The plant is ill conditioned. A controller that inverts it is nominally excellent and robustly stable, yet a 20% error
in each valve ruins its performance. `musyn` finds one that performs for every plant.
"""

import numpy as np

from .. import (
    append,
    augw,
    feedback,
    frd,
    hinfnorm,
    lft,
    lftdata,
    mussv,
    musyn,
    robstab,
    ss,
    step,
    tf,
    ultidyn,
    usubs,
    wcgain,
)
from ._output import show_or_save

GAIN = np.array([[87.8, -86.4], [108.2, -109.6]])


def main() -> dict[str, dict[str, float]]:
    import matplotlib.pyplot as plt

    s = tf("s")
    error = (s + 0.2) / (0.5 * s + 1)
    valves = np.eye(2) + append(error * ultidyn("reflux"), error * ultidyn("boilup"))
    G = ss(GAIN * (1 / (75 * s + 1))) * valves
    P = augw(G, 0.5 * (10 * s + 1) / (10 * s + 1e-5))
    controllers = {
        "inverse": ss(0.7 * (75 * s + 1) / (s + 1e-5) * np.linalg.inv(GAIN)),
        "musyn": musyn(P, display=True).K,
    }

    figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
    table = {}
    w = np.logspace(-3, 2, 150)
    for (name, K), axis in zip(controllers.items(), axes[1:]):
        CL = lft(P, K)
        M = frd(lftdata(CL).M, w).ResponseData
        blocks = [[1, 0], [1, 0], [2, 2]]  # one for each valve, and a full one for the performance
        mu = np.real(mussv(M, blocks).bounds)[0, 0]  # type: ignore[arg-type]
        table[name] = {
            "nominal gain": hinfnorm(CL).peak,
            "stability margin": robstab(CL).stabmarg.LowerBound,
            "peak of mu": float(mu.max()),
            "worst gain": wcgain(CL).wcg.UpperBound,
        }
        axes[0].semilogx(w, mu, label=name)
        response = feedback(G * K, np.eye(2))[0, 0] * (1 / (5 * s + 1))
        step(response, usubs(response, reflux=1, boilup=-1), "--", 100, ax=axis, labels=["nominal", "+20% and -20%"])
        axis.set(title=f"{name}: a step in the top composition", xlabel="Time (min)")
    axes[0].set(xlabel="Frequency (rad/min)", ylabel="mu for robust performance")
    axes[0].legend()
    print(f"\n{'':18}" + "".join(f"{name:>10}" for name in table))
    for row in table["inverse"]:
        print(f"{row:18}" + "".join(f"{figures[row]:10.3f}" for figures in table.values()))
    show_or_save(figure, "distillation.png")
    return table


if __name__ == "__main__":
    main()
