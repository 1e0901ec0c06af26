"""A lag with a long dead time: a PI controller, and a Smith predictor with an exact and a wrong model of the delay."""

import numpy as np

from .. import allmargin, feedback, pidtune, step, stepinfo, tf
from ._output import show_or_save


def main() -> dict[str, float]:
    import matplotlib.pyplot as plt

    lag = tf(1, [4, 1])
    delay = tf(1, 1, InputDelay=8)
    fast = pidtune(lag, "pi", 0.4, PhaseMargin=75).C
    # The inner loop predicts what the output will be once the delay has passed.
    predictor = feedback(fast, lag * (1 - delay))
    loops = {
        "PI": pidtune(lag * delay, "pi").C * lag * delay,
        "Smith predictor": predictor * lag * delay,
        "Smith predictor, the delay 15% longer": predictor * tf(lag, InputDelay=9.2),
    }
    settling = {}
    for name, L in loops.items():
        settling[name] = stepinfo(feedback(L), 120).SettlingTime  # type: ignore[union-attr]
        print(f"{name:40} settles in {settling[name]:5.1f} s; delay margin {np.min(allmargin(L).DelayMargin):.2f} s")
    figure, axis = plt.subplots(figsize=(7, 4), layout="constrained")
    step(*map(feedback, loops.values()), t=80, ax=axis, labels=list(loops))
    show_or_save(figure, "smith_predictor.png")
    return settling


if __name__ == "__main__":
    main()
