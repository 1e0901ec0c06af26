"""The lines that ``display=True`` prints, and the relative gap that they show."""

import math
import time

from .inputs import as_flag


def relative_gap(lower: float, upper: float) -> float:
    if upper == lower:
        return 0.0
    return (upper - lower) / upper if 0 < upper < math.inf else 1.0


class Progress:
    """Counts iterations, and prints each if asked to."""

    def __init__(self, display: bool):
        self.iterations, self._display, self._start = 0, as_flag(display, "display"), time.perf_counter()

    def note(self, text: str) -> None:
        if self._display:
            print(text, flush=True)

    def bounds(self, lower: float, upper: float) -> None:
        if self.iterations == 0:
            self.note(f"{'iter':>5} {'lower bound':>14} {'upper bound':>14} {'gap':>9} {'seconds':>8}")
        self.iterations += 1
        seconds = time.perf_counter() - self._start
        self.note(f"{self.iterations:5} {lower:14.7g} {upper:14.7g} {relative_gap(lower, upper):9.1e} {seconds:8.2f}")
