"""Seeded mixed-sensitivity problems as courses set them: integrating plants, and weights with very slow poles."""

import numpy as np

from drctoolbox import augw, c2d, ss, tf

s = tf("s")


def coursework(seed):
    """The generalized plant, and whether it weighs the effort."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(f"{10 ** rng.uniform(low, high):.2g}")

    slow = rng.choice([0, 0, between(-7, -3)])
    a, b = between(-1.5, 1), between(0, 2)
    G = (
        between(-0.5, 1.5)
        * [
            1 / (s + slow),
            1 / ((s + slow) * (s + a)),
            b / ((s + slow) * (s + a) * (s + b)),
            (s + a) / (s + slow) ** 2,
            1 / ((s + slow) * (s**2 + 0.4 * a * s + a**2)),
            1 / (s + a),
            (10 * b - s) / ((s + slow) * (s + 10 * b)),
            1 / ((s + slow) * (s - a / 10)),
        ][rng.integers(8)]
    )
    crossover, floor = between(-1, 1.3), between(-8, -2)
    W1 = (s / rng.choice([1.5, 2]) + crossover) / (s + crossover * floor)
    W2 = [1, between(-2, 0), (s + crossover) / (s / 1e3 + 10 * crossover), None][rng.choice(4, p=[0.4, 0.3, 0.2, 0.1])]
    W3 = (s + 3 * crossover) / (s / 100 + 6 * crossover) if rng.random() < 0.3 else None
    Ts = 0.03 / crossover if rng.random() < 0.25 else 0
    if Ts:
        G, W1, W2, W3 = (c2d(ss(X), Ts) if hasattr(X, "Ts") else X for X in (G, W1, W2, W3))
    return augw(G, W1, W2, W3), W2 is not None
