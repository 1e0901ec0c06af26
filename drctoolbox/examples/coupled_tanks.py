"""Exercise: control two coupled tank levels separately. The generalized plant is drawn with `connect`."""

import numpy as np

from .. import connect, dcgain, feedback, hinfsyn, makeweight, ss, step, sumblk
from ._output import show_or_save


def main() -> dict[str, float]:
    import matplotlib.pyplot as plt

    # Each tank drains, the two exchange water, and each pump spills a third into the other tank.
    A = [[-0.15, 0.1], [0.1, -0.2]]
    B = [[0.2, 0.1], [0.1, 0.2]]
    G = ss(A, B, np.eye(2), 0, InputName="pump", OutputName="level")
    tracking = ss(makeweight(100, 0.3, 0.5) * np.eye(2), InputName="e", OutputName="ze")
    effort = ss(0.1 * np.eye(2), InputName="pump", OutputName="zu")
    P = connect(G, tracking, effort, sumblk("e = r - level", 2), ["r", "pump"], ["ze", "zu", "e"])

    K, _, gam, _ = hinfsyn(P, 2, 2)
    T = ss(feedback(G * K), InputName="r")
    figures = {"gamma": gam, "steady-state error": float(abs(dcgain(T) - np.eye(2)).max())}
    print("\n".join(f"{name:20}{value:8.4f}" for name, value in figures.items()))

    step(T, 20)
    show_or_save(plt.gcf(), "coupled_tanks.png")
    return figures


if __name__ == "__main__":
    main()
