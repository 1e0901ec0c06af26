"""Exercise: balance a pendulum on a cart with an LQG controller, from noisy readings of position and angle."""

import numpy as np

from .. import feedback, initial, kalman, lqgreg, lqr, pole, ss
from ._output import show_or_save


def main() -> dict[str, float]:
    import matplotlib.pyplot as plt

    cart = 1.0  # kg
    bob = 0.2  # kg
    length = 0.6  # m
    gravity = 9.81
    A = [
        [0, 1, 0, 0],
        [0, 0, -bob * gravity / cart, 0],
        [0, 0, 0, 1],
        [0, 0, (cart + bob) * gravity / (cart * length), 0],
    ]
    B = np.array([[0], [1 / cart], [0], [-1 / (cart * length)]])
    G = ss(A, B, [[1, 0, 0, 0], [0, 0, 1, 0]], 0, InputName="force", OutputName=["position (m)", "angle (rad)"])

    K = lqr(G, np.diag([10, 1, 100, 1]), 0.5).K
    # The disturbance is a force on the cart, so it enters as a second copy of the input.
    estimator = kalman(G[:, [0, 0]], 1.0, np.diag([1e-5, 1e-5])).kest
    with_sensors = feedback(G, lqgreg(estimator, K), +1)
    with_state = ss(G.A - B @ K, B, G.C, 0)
    figures = {"open loop": float(pole(G).real.max()), "LQG loop": float(pole(with_sensors).real.max())}
    print("\n".join(f"rightmost pole, {name:10}{value:8.3f}" for name, value in figures.items()))

    figure, axes = plt.subplots(2, 1, figsize=(7, 5), sharex=True, layout="constrained")
    tilt = [0, 0, 0.1, 0]
    initial(with_state, "--", tilt, 5, ax=axes, labels="state feedback")
    initial(with_sensors, tilt + [0] * 4, 5, ax=axes, labels="LQG")
    show_or_save(figure, "lqg_pendulum.png")
    return figures


if __name__ == "__main__":
    main()
