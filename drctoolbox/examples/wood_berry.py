"""Wood and Berry's distillation column (Chemical Engineering Science, 1973) under two PI controllers, in minutes."""

import numpy as np

from .. import Delayed, append, diskmargin, feedback, isstable, pid, step, tf
from ._output import show_or_save


def column() -> Delayed:
    return tf(
        [[[12.8], [-18.9]], [[6.6], [-19.4]]],
        np.array([[[16.7, 1], [21, 1]], [[10.9, 1], [14.4, 1]]]).tolist(),
        IODelay=[[1, 3], [7, 3]],
        InputName=["reflux", "steam"],
        OutputName=["top", "bottom"],
    )


def main() -> np.ndarray:
    import matplotlib.pyplot as plt

    L = column() * append(pid(0.375, 0.375 / 8.29), pid(-0.075, -0.075 / 23.6))  # Luyben's BLT tuning
    T = feedback(L)
    print(f"Stable: {isstable(T)}. Disk margin of both loops together: {diskmargin(L).MM.DiskMargin:.2f}")
    figure, axes = plt.subplots(2, 2, figsize=(8, 5), sharex=True, layout="constrained")
    y = step(T, t=np.linspace(0, 100, 501), ax=axes).y
    for axis in axes[-1]:
        axis.set_xlabel("Time (min)")
    show_or_save(figure, "wood_berry.png")
    return y


if __name__ == "__main__":
    main()
