"""Exercise: make a lagging drive follow commands up to 8 rad/s, without asking much of its input."""

import numpy as np

from .. import loopsens, makeweight, margin, mixsyn, sigma, step, stepinfo, tf
from ._output import show_or_save


def main() -> dict[str, float]:
    import matplotlib.pyplot as plt

    s = tf("s")
    G = 40 / ((s + 0.5) * (s + 4) * (0.02 * s + 1))
    W1 = makeweight(200, 8, 0.5)  # on the error
    W2 = 0.02  # on the input
    W3 = makeweight(0.5, 60, 50)  # on the output
    K, _, gam, _ = mixsyn(G, W1, W2, W3)
    loops = loopsens(G, K)
    tracking = stepinfo(loops.To)
    assert not isinstance(tracking, list)  # as it would be for several channels
    figures = {
        "gamma": gam,
        "phase margin (deg)": margin(loops.Lo, plot=False).Pm,
        "rise time (s)": tracking.RiseTime,
        "overshoot (%)": tracking.Overshoot,
    }
    print("\n".join(f"{name:20}{value:8.3f}" for name, value in figures.items()))

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    labels = ["S", "gamma / W1", "T", "gamma / W3"]
    sigma(
        loops.So,
        "C0",
        gam / W1,
        "C0--",
        loops.To,
        "C1",
        gam / W3,
        "C1--",
        np.logspace(-2, 3, 300),
        ax=left,
        labels=labels,
    )
    step(loops.To, ax=right)
    show_or_save(figure, "mixed_sensitivity.png")
    return figures


if __name__ == "__main__":
    main()
