"""The README's example: a robust controller for a mass on a spring, beside LQG."""

import numpy as np

from .. import StateSpace, bodemag, drh2syn, drwcgain, h2syn, ss
from ._output import show_or_save

RADIUS = 1.0
# The loops are judged at these radii too, since nobody knows the true one.
_TRUE_RADII = np.linspace(0, 1.5, 7)


def plant() -> StateSpace:
    """The inputs are a force, the sensor's noise and the control. The outputs are the position, the control and y."""
    A = np.array([[0, 1], [-4, -0.2]])
    B = np.array([[0, 0, 0], [1, 0, 1]])
    C = np.array([[1, 0], [0, 0], [1, 0]])
    D = np.array([[0, 0, 0], [0, 0, 1], [0, 0.1, 0]])
    return ss(A, B, C, D)


def main() -> dict[str, list[float]]:
    """Draw the figure, and return each design's worst RMS at the radii from 0 to 1.5."""
    import matplotlib.pyplot as plt

    P = plant()
    loops = {"LQG": h2syn(P, 1, 1).CL, "robust": drh2syn(P, 1, 1, RADIUS, ambiguity="spectral").CL}
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")

    lqg, robust = (CL[0, 0] for CL in loops.values())
    bodemag(lqg, robust, P[0, 0], "k:", w=(0.3, 10), ax=left, labels=[*loops, "no control"])
    left.set_title("From the force to the position")

    worst = {}
    for name, CL in loops.items():
        worst[name] = [drwcgain(CL, radius, ambiguity="spectral").wcg.UpperBound for radius in _TRUE_RADII]
        right.plot(_TRUE_RADII, worst[name], "o-", label=name)
    right.set(title="Worst RMS of z", xlabel="How far the noise is from its model (radius)", ylabel="RMS")
    right.grid(alpha=0.3)
    right.legend()
    show_or_save(figure, "first_design.png")
    return worst


if __name__ == "__main__":
    main()
